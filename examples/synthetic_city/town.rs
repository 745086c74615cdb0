//! A made-up town whose riders are followed one by one. It shares no code with the product, and its
//! journeys take lognormal times, so the tests can hold a fit against it.
//!
//! People ride from homes to the centre in the morning, and back in the evening. Each weekday starts
//! with the homes' stations two-thirds full, and those in the centre one-third.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use jiff::civil::{Weekday, date};

/// Kilometres between neighbours.
const SPACING: f64 = 0.6;
/// The stations that a rider considers.
const REACH: usize = 60;

pub struct Station {
    place: [f64; 2],
    is_central: bool,
    pub docks: u32,
    bustle: f64,
    /// The nearest first, which is itself.
    near: Vec<usize>,
}

pub struct Town {
    pub stations: Vec<Station>,
    dice: u64,
}

/// A trip's start and end in seconds of its day, and its two stations.
type Trip = (u32, u32, usize, usize);

fn distance(a: [f64; 2], b: [f64; 2]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

impl Station {
    /// Customers in a minute, in each 20 minutes of the day.
    pub fn demand(&self, slot: usize) -> f64 {
        let hour = (slot as f64 + 0.5) / 3.0;
        let peak = |at: f64, width: f64| (-((hour - at) / width).powi(2)).exp();
        let [morning, evening] = if self.is_central { [0.3, 1.6] } else { [1.0, 0.25] };
        self.bustle
            * (0.002
                + 0.025 * peak(14.0, 6.0)
                + 0.12 * (morning * peak(8.2, 1.1) + evening * peak(17.6, 1.4)))
    }
}

impl Town {
    /// SplitMix64.
    fn uniform(&mut self) -> f64 {
        self.dice = self.dice.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mix = |z: u64, shift: u32, factor: u64| (z ^ (z >> shift)).wrapping_mul(factor);
        let z = mix(mix(self.dice, 30, 0xbf58_476d_1ce4_e5b9), 27, 0x94d0_49bb_1331_11eb);
        (((z ^ (z >> 31)) >> 11) as f64 + 0.5) / (1u64 << 53) as f64
    }

    pub fn new(size: usize, seed: u64) -> Self {
        let (mut town, side) =
            (Self { stations: Vec::new(), dice: seed }, (size as f64).sqrt().ceil() as usize);
        for at in 0..size {
            let cell = [at % side, at / side];
            let place = cell.map(|step| SPACING * (step as f64 + 0.5 * town.uniform()));
            let is_central = cell.iter().all(|step| matches!(step % 4, 1 | 2));
            let (docks, bustle) = (
                if is_central { 30 } else { 14 } + (8.0 * town.uniform()) as u32,
                0.6 + 0.8 * town.uniform(),
            );
            town.stations.push(Station { place, is_central, docks, bustle, near: Vec::new() });
        }
        for at in 0..size {
            let gap =
                |other: &usize| distance(town.stations[at].place, town.stations[*other].place);
            let mut near: Vec<_> = (0..size).collect();
            near.sort_by_cached_key(|other| gap(other).to_bits());
            near.truncate(REACH);
            town.stations[at].near = near;
        }
        town
    }

    fn destination(&mut self, from: usize, second: u32) -> usize {
        let (luck, origin) = (self.uniform(), &self.stations[from]);
        let pull = |&to: &usize| {
            let other = &self.stations[to];
            let purpose = if other.is_central == (second < 12 * 3600) { 4.0 } else { 1.0 };
            purpose
                * if to == from { 0.1 } else { (-distance(origin.place, other.place) / 1.5).exp() }
        };
        let mut left = luck * origin.near.iter().map(pull).sum::<f64>();
        let is_reached = |to: &&usize| {
            left -= pull(to);
            left <= 0.0
        };
        *origin.near.iter().find(is_reached).unwrap_or(&from)
    }

    fn seconds(&mut self, from: usize, to: usize) -> u32 {
        let normal =
            (-2.0 * self.uniform().ln()).sqrt() * (std::f64::consts::TAU * self.uniform()).cos();
        ((150.0 + 300.0 * distance(self.stations[from].place, self.stations[to].place))
            * (0.35 * normal).exp()) as u32
    }

    /// `look` sees the bikes every so many seconds.
    fn day(
        &mut self,
        every: u32,
        mut look: impl FnMut(u32, &[u32]) -> io::Result<()>,
    ) -> io::Result<Vec<Trip>> {
        let mut bikes: Vec<_> = self
            .stations
            .iter()
            .map(|station| station.docks * if station.is_central { 1 } else { 2 } / 3)
            .collect();
        // A time, a station, and for a rider the start and the origin.
        let mut agenda = BinaryHeap::new();
        for (at, slot) in (0..bikes.len()).flat_map(|at| (0..72).map(move |slot| (at, slot))) {
            let mut minute = -self.uniform().ln() / self.stations[at].demand(slot);
            while minute < 20.0 {
                agenda.push(Reverse(((60.0 * (20.0 * slot as f64 + minute)) as u32, at, None)));
                minute -= self.uniform().ln() / self.stations[at].demand(slot);
            }
        }
        let (mut trips, mut looks) = (Vec::new(), (0..86_400).step_by(every as usize).peekable());
        while let Some(Reverse((now, at, rider))) = agenda.pop() {
            while let Some(time) = looks.next_if(|&time| time < now) {
                look(time, &bikes)?;
            }
            let has_room = |at: &usize| bikes[*at] < self.stations[*at].docks;
            let (next, rider) = match rider {
                None if bikes[at] == 0 => continue,
                None => {
                    bikes[at] -= 1;
                    (self.destination(at, now), (now, at))
                }
                Some((start, from)) if has_room(&at) => {
                    bikes[at] += 1;
                    trips.push((start, now, from, at));
                    continue;
                }
                Some(rider) => {
                    (self.stations[at].near.iter().copied().find(has_room).unwrap_or(at), rider)
                }
            };
            agenda.push(Reverse((now + self.seconds(at, next), next, Some(rider))));
        }
        looks.try_for_each(|time| look(time, &bikes))?;
        trips.sort_unstable();
        Ok(trips)
    }

    /// So many weekdays from 24 March 2025 on, in London's time, with a snapshot every so many minutes.
    pub fn write(&mut self, folder: &Path, days: usize, every: u32) -> io::Result<()> {
        fs::create_dir_all(folder)?;
        let mut list = BufWriter::new(File::create(folder.join("stations.csv"))?);
        writeln!(list, "station_id,name,lat,lon,capacity")?;
        for (id, Station { place: [east, north], is_central, docks, .. }) in
            (1..).zip(&self.stations)
        {
            let (kind, lat, lon) = (
                if *is_central { "Centre" } else { "Homes" },
                54.0 + north / 111.2,
                -2.0 + east / 65.4,
            );
            writeln!(list, "S{id},{kind} {id},{lat:.5},{lon:.5},{docks}")?;
        }
        list.flush()?;
        let open = |name: &str| {
            File::create(folder.join(name))
                .map(|file| BufWriter::new(GzEncoder::new(file, Compression::default())))
        };
        let (mut trips, mut status) = (open("trips.csv.gz")?, open("status.csv.gz")?);
        writeln!(trips, "started_at,ended_at,start_station_id,end_station_id")?;
        writeln!(status, "time,station_id,num_bikes_available,num_docks_available")?;
        let dates = date(2025, 3, 24).series(jiff::Span::new().days(1));
        let docks: Vec<_> = self.stations.iter().map(|station| station.docks).collect();
        for date in dates
            .filter(|date| !matches!(date.weekday(), Weekday::Saturday | Weekday::Sunday))
            .take(days)
        {
            let midnight =
                date.in_tz("Europe/London").map_err(io::Error::other)?.timestamp().as_second();
            let day = self.day(60 * every, |second, bikes| {
                let time = midnight + i64::from(second);
                (1..).zip(bikes).zip(&docks).try_for_each(|((id, bikes), docks)| {
                    writeln!(status, "{time},S{id},{bikes},{}", docks - bikes)
                })
            })?;
            let local = |second: u32| {
                (date.at(0, 0, 0, 0) + jiff::SignedDuration::from_secs(second.into()))
                    .strftime("%F %T")
            };
            day.into_iter().try_for_each(|(start, end, from, to)| {
                writeln!(trips, "{},{},S{},S{}", local(start), local(end), from + 1, to + 1)
            })?;
        }
        [trips, status].into_iter().try_for_each(|file| file.into_inner()?.finish().map(drop))
    }
}
