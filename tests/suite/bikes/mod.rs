//! Bike sharing, on made-up towns whose truth is known.

mod days;
mod files;
mod fitting;
mod forecasts;
mod layouts;
#[path = "../../../examples/synthetic_city/town.rs"]
mod town;

use std::path::PathBuf;

use paloma_gpu::bikes::{City, Data, Fit};
use serde_json::{Value, json};
use tempfile::TempDir;

const ZONE: &str = "Europe/London";

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn file(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        path
    }

    /// Each station is `(docks, bikes, pickups in a minute, destination)`. A journey is two phases of a
    /// minute, and the neighbours are all the others.
    fn city(&self, stations: &[(u32, u32, f64, usize)]) -> City {
        let station = |(at, &(docks, bikes, rate, to)): (usize, &(u32, u32, f64, usize))| {
            let arrivals: f64 =
                stations.iter().filter(|other| other.3 == at).map(|other| other.2).sum();
            json!({
                "id": format!("S{at}"), "name": format!("Station {at}"), "aliases": {}, "position": null,
                "docks": docks, "docks_assumed": false, "stock": vec![bikes; 24],
                "pickups": vec![rate; 72], "arrivals": vec![arrivals; 72], "observed": vec![rate; 72],
                "neighbours": (0..stations.len()).filter(|&other| other != at).collect::<Vec<_>>(),
                "journeys": [[0, to, 2, 1.0]],
            })
        };
        let file = json!({
            "format_version": 1, "timezone": ZONE, "days": "all", "dates": ["2025-01-01"], "trips": 1, "skipped": {},
            "slot_minutes": 20, "phase_minutes": 1.0, "bands": vec![[1.0]; 72],
            "stations": stations.iter().enumerate().map(station).collect::<Value>(),
        });
        City::load(self.file("city.json", file.to_string())).unwrap()
    }
}

fn example() -> Data {
    Data::new()
        .trips("models/city/trips.csv.gz")
        .stations("models/city/stations.csv")
        .status("models/city/status.csv.gz")
}

/// Fitted to all but the last three days.
fn example_city() -> City {
    Fit::new(example(), ZONE).to("2025-04-08").run().unwrap()
}

fn contents(city: &City) -> Value {
    let mut bytes = Vec::new();
    city.write(&mut bytes).unwrap();
    serde_json::from_slice(&bytes).unwrap()
}

fn unzipped(path: impl AsRef<std::path::Path>) -> String {
    std::io::read_to_string(flate2::read::GzDecoder::new(std::fs::File::open(path).unwrap()))
        .unwrap()
}
