//! Writes the files of a made-up bike-sharing system, as in `models/city`.
//!
//! Usage: `cargo run --release --example synthetic_city -- FOLDER [STATIONS] [DAYS]`

mod town;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let folder = arguments
        .next()
        .ok_or("give a folder, and perhaps the numbers of stations and of weekdays")?;
    let mut number = |usual: usize| arguments.next().map_or(Ok(usual), |text| text.parse());
    let (stations, days) = (number(16)?, number(15)?);
    Ok(town::Town::new(stations.max(2), 1).write(folder.as_ref(), days, 15)?)
}
