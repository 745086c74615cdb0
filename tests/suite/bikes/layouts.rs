//! Layouts that the reader has never been told of, and feeds that misbehave. All rows here are made up.

use paloma_gpu::Error;
use paloma_gpu::bikes::{City, Data, Fit, Forecaster, Predictor};
use serde_json::{Value, json};

use super::{Folder, ZONE, contents};

const STATIONS: &str = "station_id,name,lat,lon,capacity\n1,Quay,51.5,-0.1,10\n2,Mill,51.6,-0.1,12\n3,Park,51.7,-0.1,9\n";
const NAMES: [&str; 3] = ["Quay", "Mill", "Park"];
/// Each has its day of June 2024, its minute after 08:00, its length, and its stations.
const TRIPS: [(u32, u32, u32, usize, usize); 5] =
    [(3, 5, 7, 1, 2), (3, 20, 11, 2, 3), (14, 10, 9, 3, 1), (14, 45, 13, 1, 3), (17, 30, 4, 1, 2)];

/// Fills a row's pattern in for each trip.
fn rows(pattern: &str) -> Vec<String> {
    let row = |&(day, minute, length, from, to): &(u32, u32, u32, usize, usize)| {
        let epoch = |minute: u32| 1_717_225_200 + 86_400 * (day - 1) + 60 * minute;
        let parts = [
            ("{d}", format!("{day:02}")),
            ("{t0}", format!("08:{minute:02}")),
            ("{t1}", format!("08:{:02}", minute + length)),
            ("{e0}", epoch(minute).to_string()),
            ("{e1}", epoch(minute + length).to_string()),
            ("{min}", length.to_string()),
            ("{sec}", (60 * length).to_string()),
            ("{i0}", from.to_string()),
            ("{i1}", to.to_string()),
            ("{n0}", NAMES[from - 1].into()),
            ("{n1}", NAMES[to - 1].into()),
            ("{k0}", (minute % 2).to_string()),
            ("{k1}", (1 - minute % 2).to_string()),
        ];
        parts.iter().fold(pattern.to_owned(), |row, (mark, text)| row.replace(mark, text))
    };
    TRIPS.iter().map(row).collect()
}

fn fit(trips: &str) -> Result<City, Error> {
    let folder = Folder::new();
    let data =
        Data::new().trips(folder.file("trips", trips)).stations(folder.file("list", STATIONS));
    Fit::new(data, ZONE).run()
}

fn table(header: &str, pattern: &str) -> Result<City, Error> {
    fit(&format!("{header}\n{}", rows(pattern).join("\n")))
}

fn usual() -> City {
    table("started_at,ended_at,start_id,end_id", "2024-06-{d} {t0},2024-06-{d} {t1},{i0},{i1}")
        .unwrap()
}

#[test]
fn columns_are_found_by_their_contents() {
    let layouts = [
        ("p,q,r,s", "2024-06-{d} {t1},{i1},2024-06-{d} {t0},{i0}", "start_id=s, end_id=q"),
        (
            "T_ON,T_OFF,DOCKPOINTOUT,DOCKPOINTBACK,X_ORIGIN,SITEDESTINATION",
            "2024-06-{d} {t0},2024-06-{d} {t1},{k0},{k1},{i0},{i1}",
            "end_id=SITEDESTINATION",
        ),
        // The end comes first, and only the times' headers show which words mean what.
        (
            "Loppu_aika,Alku_aika,Asema_Loppu,Asema_Alku",
            "2024-06-{d} {t1},2024-06-{d} {t0},{i1},{i0}",
            "start_id=Asema_Alku",
        ),
        (
            "Dia_Sale,Hora_Sale,Sitio_Sale,Dia_Llega,Hora_Llega,SitioLlega",
            "{d}/06/2024,{t0},00{i0},{d}/06/2024,{t1},00{i1}",
            "end_date=Dia_Llega",
        ),
        (
            "day;unlocked;locked_at;bay_unlock;place_unlock;bay_lock;place_lock",
            "2024-06-{d};{t0};{t1};{k0};{n0};{k1};{n1}",
            "start_name=place_unlock",
        ),
        (
            "PICKUPTIMEMS,DROPOFFTIMEMS,PICKUPSITE,DROPOFFSITE,BIKE",
            "{e0}000,{e1}000,{n0},{n1},1717225200",
            "end_time=DROPOFFTIMEMS",
        ),
        ("when,ride_minutes,a,b", "2024-06-{d}T{t0},{min},{i0},{i1}", "duration=ride_minutes"),
        (
            "start_date,pk_start,end_date,pk_end,member",
            "2024-06-{d} {t0},{i0},2024-06-{d} {t1},{i1},1",
            "start_id=pk_start, end_id=pk_end",
        ),
    ];
    for (header, pattern, words) in layouts {
        let city = table(header, pattern).unwrap_or_else(|error| panic!("{header}: {error}"));
        assert!(contents(&city) == contents(&usual()), "{header}: {:?}", city.warnings());
        assert!(city.warnings()[0].message().contains(words), "{:?}", city.warnings());
    }
}

#[test]
fn contents_that_leave_a_doubt_are_refused() {
    let layouts = [
        ("t,u,v,a,b", "2024-06-{d} {t0},2024-06-{d} {t1},2024-06-{d} 09:00,{i0},{i1}", "E005"),
        ("ride_end,ride_start,a,b", "2024-06-{d} {t0},2024-06-{d} {t1},{i0},{i1}", "E005"),
        ("when,length,a,b", "2024-06-{d} {t0},{min},{i0},{i1}", "E005"),
        ("t,u,bike,fare", "2024-06-{d} {t0},2024-06-{d} {t1},{i0},{sec}", "E005"),
        // An American operator has this header for durations too.
        (
            "Start date,Start station,End date,End station,Total duration (ms)",
            "6/3/2024 {t0},{n0},6/3/2024 {t1},{n1},{sec}000",
            "E006",
        ),
    ];
    for (header, pattern, code) in layouts {
        assert_eq!(table(header, pattern).unwrap_err().code(), code, "{header}");
    }
}

#[test]
fn times_that_are_rounded_to_the_hour_keep_their_durations() {
    let header = "Departure,Return,Departure station,Return station,Duration (sec.)";
    let city =
        table(header, "2024-06-{d} 8:00,2024-06-{d} 8:00,000{i0} {n0},000{i1} {n1},{sec}").unwrap();
    let (own, due) = (contents(&city), contents(&usual()));
    assert_eq!((&own["trips"], &own["phase_minutes"]), (&due["trips"], &due["phase_minutes"]));
    assert!(city.warnings().iter().any(|it| it.message().contains("rounded to the hour")));
    let has_trips = |slot: usize| (0..3).any(|at| own["stations"][at]["observed"][slot] != 0.0);
    assert_eq!([23, 24, 25, 26, 27].map(has_trips), [false, true, true, true, false]);
}

#[test]
fn trips_may_be_a_whole_list_in_json() {
    let trips = rows(
        r#"{"started_at": {e0}, "ended_at": {e1}, "start_station_id": {i0}, "end_station_id": "{i1}"}"#,
    );
    let list = format!("[\n{}\n]", trips.join(",\n"));
    for text in [list.clone(), trips.join("\n"), format!(r#"{{"trips": {list}}}"#)] {
        assert!(contents(&fit(&text).unwrap()) == contents(&usual()), "{text}");
    }
    for lost in [1, 9] {
        assert_eq!(fit(&list[..list.len() - lost]).unwrap_err().code(), "E001");
    }
}

/// Its time, each station's bikes and docks, and the warnings.
fn snapshot(status: &str) -> (String, Vec<(u32, usize)>, String) {
    let (folder, city) = (Folder::new(), usual());
    let forecaster = Forecaster::new(&city, Data::new().status(folder.file("status", status)));
    let found =
        forecaster.horizons([5.0]).predictor(Predictor::Persistence).forecast(None).unwrap();
    let stations = found.forecasts.iter().map(|one| (one.bikes, one.distribution.len() - 1));
    let warnings = found.warnings.iter().map(|warning| warning.render(false)).collect();
    (found.time.clone(), stations.collect(), warnings)
}

const NOW: u32 = 1_718_694_000;

fn each(station: impl Fn(u32) -> Value) -> Value {
    (1..=3).map(station).collect()
}

fn gbfs(time: u32, more: u32) -> Value {
    let station = |id| json!({"station_id": id, "num_bikes_available": id + more, "num_docks_available": 5, "last_reported": time - 60});
    json!({"last_updated": time, "data": {"stations": each(station)}})
}

#[test]
fn a_snapshot_may_be_any_list_in_json() {
    let property = |key: &str, value: u32| json!({"key": key, "value": value.to_string(), "modified": "2024-06-18T07:00:00Z"});
    let earlier = |id: u32| NOW - 3000 * (id - 1);
    let history = (0..6).map(|at| json!({"station": at % 3 + 1, "time": NOW - 600 * (at / 3), "bikes": at + 1, "docks": 5}));
    let feeds = [
        json!({"lastUpdatedOther": NOW, "data": gbfs(NOW, 0)["data"]}),
        each(
            |id| json!({"number": id, "bike_stands": 30, "available_bikes": id, "available_bike_stands": 5, "last_update": 1000 * u64::from(earlier(id))}),
        ),
        json!({"network": {"stations": each(|id| json!({"id": id, "free_bikes": id, "extra": {"empty_slots": 5}, "timestamp": earlier(id)}))}}),
        each(
            |id| json!({"id": format!("BikePoints_{id}"), "commonName": NAMES[id as usize - 1], "additionalProperties": [property("NbBikes", id), property("NbEmptyDocks", 5)]}),
        ),
        history.collect(),
    ];
    for feed in feeds {
        let due = ("2024-06-18T08:00:00+01:00".into(), vec![(1, 6), (2, 7), (3, 8)], String::new());
        assert_eq!(snapshot(&format!("{feed:#}")), due, "{feed}");
    }
}

#[test]
fn a_recording_outlasts_bad_replies() {
    let [first, second, third] = [0, 1, 2].map(|nth| gbfs(NOW + 300 * nth, nth).to_string());
    let replies =
        [&first, r#"{"error": "busy"}"#, &first[..40], "<html>502</html>", &second, &third[..90]];
    let (time, stations, warnings) = snapshot(&replies.join("\n"));
    assert_eq!((&*time, stations), ("2024-06-18T08:05:00+01:00", vec![(2, 7), (3, 8), (4, 9)]));
    for words in [
        "1 replies of a feed have no station, such as reply 2",
        "2 replies of a feed are cut short",
    ] {
        assert!(warnings.contains(words), "{warnings}");
    }
}

#[test]
fn a_silent_station_is_named_and_a_large_count_is_read() {
    let mut feed = gbfs(NOW, 0);
    let stations = &mut feed["data"]["stations"];
    (stations[0]["last_reported"], stations[1]["last_reported"]) =
        (json!(86_400), json!(NOW - 50_000));
    (stations[1]["num_bikes_available"], stations[2]["num_docks_available"]) =
        (json!(12_000), json!(1e12));
    let (_, stations, warnings) = snapshot(&feed.to_string());
    assert_eq!(stations, [(1, 6), (12_000, 12_005), (3, 10_003)]);
    assert!(warnings.contains("had not reported for 12 hours: `1`, `2`\n"), "{warnings}");
}
