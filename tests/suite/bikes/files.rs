//! Operators' layouts, and what becomes of them on the way. All rows here are made up.

use std::io::Write;

use paloma_gpu::Error;
use paloma_gpu::bikes::{City, Data, DateOrder, Days, Fit, Forecaster, Predictor};
use serde_json::Value;

use super::{Folder, ZONE, contents};

const STATIONS: &str = "station_id,name,lat,lon,capacity,terminal_name\n1,\"Quay, Öst\",51.5,-0.1,10,001020\n2,Mill,51.6,-0.1,12,000001\n";
/// On Monday 3 June 2024, in summer time.
const TRIPS: &str = "started_at,ended_at,start_station_id,end_station_id\n2024-06-03 08:05:00,2024-06-03 08:15:00,1,2\n2024-06-03 17:30:00,2024-06-03 17:45:00,2,1\n";

fn fit_with(
    trips: impl AsRef<[u8]>,
    stations: &str,
    change: impl Fn(Data) -> Data,
) -> Result<City, Error> {
    let folder = Folder::new();
    let data =
        Data::new().trips(folder.file("trips", trips)).stations(folder.file("stations", stations));
    Fit::new(change(data), ZONE).run()
}

fn fit(trips: impl AsRef<[u8]>) -> Result<City, Error> {
    fit_with(trips, STATIONS, |data| data)
}

fn assert_same(city: Result<City, Error>, context: &str) {
    let city = city.unwrap_or_else(|error| panic!("{context}\n{error}"));
    assert!(
        contents(&city) == contents(&fit(TRIPS).unwrap()) && city.warnings().is_empty(),
        "{context}\n{:?}",
        city.warnings()
    );
}

#[test]
fn every_operators_layout_gives_the_same_city() {
    let layouts = [
        "Trip Duration,Start Time,Stop Time,Start Station ID,End Station ID\r\n600,2024-06-03 08:05:00,2024-06-03 08:15:00,1,2\r\n900,2024-06-03 17:30:00,2024-06-03 17:45:00,2,1",
        "trip_id,starttime,stoptime,tripduration,from_station_id,to_station_id\n7,6/3/2024 08:05,6/3/2024 08:15,600,1,2\n8,6/3/2024 17:30,6/3/2024 17:45,900,2,1",
        "Rental Id,End Date,EndStation Id,Start Date,StartStation Id,,\n7,03/06/2024 08:15,2,03/06/2024 08:05,1,,\n8,03/06/2024 17:45,1,03/06/2024 17:30,2,,",
        "Number,Start date,Start station number,End date,End station number,Total duration (ms)\n7,03/06/2024 08:05,1020,03/06/2024 08:15,1,6\n8,03/06/2024 17:30,1,03/06/2024 17:45,1020,9",
        "Start station,Start time,End station,End time\n1,2024-06-03 09:05:00 +0200,2,2024-06-03 09:15:00 +0200\n2,2024-06-03 16:30:00.5+00:00,1,2024-06-03T16:45:00Z",
        "Departure,Return,Departure station id,Return station id\n2024-06-03T08:05:00,2024-06-03T08:15:00,001,002\n2024-06-03T17:30:00,2024-06-03T17:45:00,2.0,1.0",
        "Data wynajmu,Data zwrotu,Stacja wynajmu,Stacja zwrotu\n2024-06-03 08:05,2024-06-03 08:15,\"Quay , Öst\",Mill\n2024-06-03 17:30,2024-06-03 17:45,MILL,\"Quay, Öst\"",
        "sep=;\nTrips in June\n\nStart Date;Start Time;Duration;Start Id;End Id\n3.6.2024;8:05;600;1;2\n;;;;\n3.6.2024;5:30 PM;900;2;1",
        "start_time\tend_time\tstart_id\tend_id\r1717398300\t1717398900\t1\t2\rend_id\tstart_id\tend_time\tstart_time\r1\t2\t1717433100000\t1717432200000\r",
    ];
    layouts.iter().for_each(|layout| assert_same(fit(layout), layout));
    let renamed = TRIPS.replace("started_at", "Beginn").replace("end_station_id", "Ziel");
    assert_same(
        fit_with(renamed, STATIONS, |data| {
            data.column("start_time", "Beginn").column("end_id", "ziel")
        }),
        "--column",
    );
}

#[test]
fn encodings_and_archives_change_nothing() {
    let named = TRIPS
        .replace("_id", "_name")
        .replace(",1", ",\"Quay, Öst\"")
        .replace(",2\n", ",Mill\n")
        .replace(",2,", ",Mill,");
    let wide: Vec<_> = named.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let zipped = |entries: &[(&str, &[u8])]| {
        let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        for (name, bytes) in entries {
            archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
            archive.write_all(bytes).unwrap();
        }
        archive.finish().unwrap().into_inner()
    };
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(named.as_bytes()).unwrap();
    let packed = packed.finish().unwrap();
    let archive = zipped(&[("__MACOSX/._a.csv", b"\0\x05"), ("june/a.csv", named.as_bytes())]);
    let forms = [
        [b"\xef\xbb\xbf", named.as_bytes()].concat(),
        [&[0xff, 0xfe], &wide[..]].concat(),
        wide,
        named.chars().map(|letter| letter as u8).collect(),
        zipped(&[("year.zip", &archive)]),
        archive.clone(),
        packed.clone(),
    ];
    forms.iter().enumerate().for_each(|(at, form)| assert_same(fit(form), &format!("form {at}")));
    for cut in [&packed[..packed.len() - 9], &archive[..archive.len() - 30]] {
        assert_eq!(fit(cut).unwrap_err().code(), "E001");
    }
    let with_licence =
        fit(zipped(&[("README.txt", b"Terms"), ("a.csv", TRIPS.as_bytes())])).unwrap();
    assert!(with_licence.warnings()[0].message().contains("README.txt"));
}

#[test]
fn what_is_ambiguous_is_named_and_not_guessed() {
    let slashes = TRIPS.replace("2024-06-03", "03/06/2024");
    let table = [
        (slashes.clone(), "E006", "`03/06/2024 08:05:00` at line 2 of"),
        (slashes.replace('\n', "\r\n"), "E006", "`03/06/2024 08:05:00` at line 2 of"),
        (
            format!("{slashes}13/06/2024 08:00,06/13/2024 08:10,1,2"),
            "E006",
            "has the day first, but",
        ),
        (
            TRIPS.replace("ended_at", "ended_at,Ended At"),
            "E006",
            "columns 2 and 3 could both be `end_time`",
        ),
        (TRIPS.replacen(",1,", ",\"1,", 1), "E006", "a quote at line 2"),
        (
            TRIPS.replace("started_at", "Beginn").replace(":", "h"),
            "E005",
            "no column was found for start_time",
        ),
        (String::new(), "E005", "is empty"),
        (
            TRIPS.replace(",1", ",8").replace(",2\n", ",9\n").replace(",2,", ",9,"),
            "E408",
            "none of the trips' stations",
        ),
        (TRIPS.replace("2024-06-03", "soon"), "E408", "no trip that can be read"),
    ];
    for (trips, code, words) in table {
        let error = fit(&trips).unwrap_err();
        assert!(error.code() == code && error.to_string().contains(words), "{trips}\n{error}");
    }
    assert_same(
        fit_with(&slashes, STATIONS, |data| data.date_order(DateOrder::DayFirst)),
        "--date-order",
    );
    assert_eq!(
        fit_with(TRIPS, STATIONS, |data| data.column("start_time", "Begin")).unwrap_err().code(),
        "E005"
    );
}

#[test]
fn skipped_rows_and_assumptions_are_reported() {
    let rows = [
        "a,2024-06-03 08:05,2024-06-03 08:15,1,2",
        "a,2024-06-03 08:05,2024-06-03 08:15,1,2",
        "b,2024-06-03 08:05,2024-06-03 08:15,1,2",
        "c,2024-06-03 25:05,2024-06-03 08:15,1,2",
        "d,2024-03-31 01:30,2024-03-31 03:15,1,2",
        "e,2024-06-03 08:05,2024-06-03 08:15,1,",
        "f,2024-06-03 08:05,2024-06-03 08:15,77,2",
        "g,2024-06-03 08:05,2024-06-03 08:01,1,2",
        "h,2024-06-03 08:05",
        "i,2024-06-03 08:05,2024-06-03 08:15,1,2,3",
    ];
    let trips = format!("ride_id,started_at,ended_at,start_id,end_id\n{}", rows.join("\n"));
    let city = fit_with(trips, &STATIONS.replace(",12,", ",,"), |data| data).unwrap();
    let skipped = serde_json::json!({
        "trips end at no listed station, and count only as pickups": 1,
        "trips have a date or a local time that does not exist": 1,
        "trips have a time that cannot be read": 1,
        "trips have no end after their start, and count only as pickups": 1,
        "trips have too few or too many cells": 2,
        "trips repeat an earlier row": 1,
        "trips start at no listed station, and count only as arrivals": 1,
    });
    assert_eq!((&contents(&city)["skipped"], city.trips()), (&skipped, 4));
    let warnings: Vec<_> = city.warnings().iter().map(|warning| warning.message()).collect();
    assert_eq!(
        warnings[2],
        "1 of the stations have no capacity, and are taken to have the median of 10 docks: `2`"
    );
}

#[test]
fn a_row_of_totals_is_no_station_and_an_idle_one_is_reported() {
    let stations =
        STATIONS.replacen('\n', "\nunit,,deg,deg,,\n", 1) + "3,Far,52,1,9,\nTotal,,,,31,";
    let city = fit_with(TRIPS, &stations, |data| data).unwrap();
    assert_eq!(city.stations().collect::<Vec<_>>(), [("1", 10), ("2", 12), ("3", 9)]);
    assert!(
        city.pickup_rates("1").unwrap()[24] > 0.0
            && city.warnings()[1].message().ends_with("no demand: `3`")
    );
}

#[test]
fn a_change_of_the_clocks_keeps_durations_and_rates() {
    // On 27 October, the hour from 01:00 came twice.
    let trips = "started_at,ended_at,start_id,end_id\n2024-10-27 01:55,2024-10-27 01:05,1,2\n2024-10-27 08:00,2024-10-27 08:10,2,1";
    let city = fit(trips).unwrap();
    assert_eq!(
        (city.days(), &contents(&city)["phase_minutes"]),
        (Days::Weekends, &Value::from(2.0))
    );
    let observed = |station: usize, slot: usize| {
        contents(&city)["stations"][station]["observed"][slot].as_f64().unwrap()
    };
    assert_eq!((observed(0, 5), observed(1, 24)), (1.0 / 40.0, 1.0 / 20.0));
}

#[test]
fn stations_and_status_come_from_gbfs_xml_or_csv() {
    let gbfs = |time: &str, first: &str, second: &str| {
        format!(
            r#"{{"last_updated": {time}, "data": {{"stations": [{{{first}}}, {{{second}}}]}}}}"#
        )
    };
    let xml = "<?xml version=\"1.0\"?><stations lastUpdate=\"1717484400000\"><station><id>u1</id><name>Quay</name><terminalName>1</terminalName>\
        <nbBikes>3</nbBikes><nbEmptyDocks>6</nbEmptyDocks><nbDocks>10</nbDocks></station><station><id>u2</id><name>Mill</name><terminalName>2</terminalName>\
        <locked>true</locked><nbBikes>5</nbBikes><nbEmptyDocks>7</nbEmptyDocks><nbDocks>12</nbDocks></station></stations>";
    let pairs = [
        (
            gbfs("1", r#""station_id": "u1", "short_name": "1", "name": "Quay", "capacity": 10"#, r#""station_id": "u2", "short_name": 2, "name": "Mill", "capacity": 12"#),
            gbfs("1717484400", r#""station_id": "u1", "num_bikes_available": 3, "num_docks_available": 6"#, r#""station_id": "u2", "num_bikes_available": 5, "is_renting": 0, "is_returning": 0"#),
        ),
        (
            gbfs("1", r#""station_id": "u1", "short_name": [{"text": "1"}], "name": [{"text": "Quay"}], "capacity": 10"#, r#""station_id": "u2", "short_name": [{"text": "2"}], "name": [{"text": "Mill"}], "capacity": 12"#),
            gbfs(r#""2024-06-04T09:00:00+02:00""#, r#""station_id": "u1", "num_vehicles_available": 3, "num_docks_available": 6"#, r#""station_id": "u2", "num_vehicles_available": 5, "is_installed": false"#),
        ),
        (xml.into(), xml.into()),
        ("id;short_name;name;docks\nu1;1;Quay;10\nu2;2;Mill;12".into(), "time,station,bikes,docks,is_installed\n2024-06-04 08:00,1,3,6,1\n2024-06-04 08:00,2,5,7,0".into()),
    ];
    for (stations, status) in pairs {
        let (city, folder) = (fit_with(TRIPS, &stations, |data| data).unwrap(), Folder::new());
        assert_eq!(city.stations().collect::<Vec<_>>(), [("u1", 10), ("u2", 12)]);
        let forecaster = Forecaster::new(&city, Data::new().status(folder.file("status", &status)));
        let found =
            forecaster.horizons([5.0]).predictor(Predictor::Persistence).forecast(None).unwrap();
        let rows: Vec<_> = found
            .forecasts
            .iter()
            .map(|one| (one.name.as_str(), one.bikes, one.distribution.len() - 1, one.p_bike))
            .collect();
        assert_eq!(
            (found.time.as_str(), rows),
            ("2024-06-04T08:00:00+01:00", vec![("Quay", 3, 9, 1.0), ("Mill", 5, 12, 0.0)]),
            "{status}"
        );
    }
}

#[test]
fn a_city_file_opens_whole_or_not_at_all() {
    let (folder, file) = (Folder::new(), contents(&fit(TRIPS).unwrap()));
    assert_eq!(contents(&City::load(folder.file("city.json", file.to_string())).unwrap()), file);
    for (place, value) in [
        ("/format_version", 2),
        ("/stations/0/journeys/0/1", 2),
        ("/stations/1/pickups/3", -1),
        ("/stations/0/neighbours/0", 9),
        ("/phase_minutes", 0),
        ("/bands", 1),
    ] {
        let mut changed = file.clone();
        *changed.pointer_mut(place).unwrap() = value.into();
        assert_eq!(
            City::load(folder.file("city.json", changed.to_string())).unwrap_err().code(),
            "E007",
            "{place}"
        );
    }
}

#[test]
fn exports_without_ids_may_overlap_and_people_may_ride_together() {
    let row = TRIPS.lines().nth(1).unwrap();
    let trips = [format!("{TRIPS}{TRIPS}"), format!("{TRIPS}{row}")]
        .map(|trips| fit(trips).unwrap().trips());
    assert_eq!(trips, [2, 3]);
}

#[test]
fn a_trip_takes_its_shortest_possible_time() {
    let minutes =
        |trips: &str| 5.0 * contents(&fit(trips).unwrap())["phase_minutes"].as_f64().unwrap();
    assert_eq!(
        minutes("started_at,ended_at,start_id,end_id\n2024-10-27 01:55,2024-10-27 02:05,1,2"),
        10.0
    );
    assert_eq!(
        minutes("start_date,start_time,end_time,start_id,end_id\n2024-06-03,23:55,00:10,1,2"),
        15.0
    );
    let unclear = "started_at;duration;start_id;end_id\n2024-06-03 08:05;600,5;1;2\n2024-06-03 08:05;1,200;1;2";
    assert_eq!((minutes(unclear), fit(unclear).unwrap().trips()), (10.0, 1));
}

#[test]
fn a_station_is_one_whatever_its_zeros() {
    let folder = Folder::new();
    let trips = folder.file("trips", TRIPS.replace(",2,1", ",002,1.0"));
    assert_eq!(Fit::new(Data::new().trips(trips), ZONE).run().unwrap().stations().count(), 2);
}

#[test]
fn each_table_of_status_has_its_own_ids_and_a_station_that_never_works_has_no_docks() {
    let folder = Folder::new();
    let header = "time,station_id,bikes,docks,is_installed\n";
    let own = "2024-06-03 08:00,1,3,4,1\n2024-06-03 08:00,2,0,12,0";
    let terminals = "2024-06-03 09:00,001020,3,6,1\n2024-06-03 09:00,000001,0,12,0\n2024-06-03 10:00,001020,3,6,1";
    let files = [("own", own), ("terminals", terminals)]
        .map(|(name, rows)| folder.file(name, format!("{header}{rows}")));
    let city = fit_with(TRIPS, STATIONS, |data| data.status(&files[0]).status(&files[1])).unwrap();
    let city = City::load(folder.file("city.json", contents(&city).to_string())).unwrap();
    assert_eq!(city.stations().collect::<Vec<_>>(), [("1", 9), ("2", 0)]);
}

#[test]
fn odd_spaces_line_ends_and_empty_rows_change_nothing() {
    let forms = [
        TRIPS.replace('\n', "\u{2028}"),
        ",,,\n".repeat(60) + TRIPS,
        format!("{TRIPS}\u{a0}\n\u{1a}"),
        TRIPS.replace(",1", ",\u{200b}1"),
    ];
    forms.iter().for_each(|form| assert_same(fit(form), form));
    let feed = r#" {"data": {"stations": [
        {"station_id": 1, "name": "Quay, Öst", "lat": 51.5, "lon": -0.1, "capacity": 10, "terminal_name": "001020"},
        {"station_id": 2, "name": "Mill", "lat": 51.6, "lon": -0.1, "capacity": 12, "terminal_name": "000001"}]}}"#;
    for stations in [STATIONS, feed] {
        assert_same(fit_with(TRIPS, &stations.replace(' ', "\u{a0}"), |data| data), stations);
    }
}

#[test]
fn thousands_are_read_where_their_mark_is_clear() {
    let with = |duration: &str| {
        fit(format!("started_at;duration;start_id;end_id\n2024-06-03 08:05;{duration};1;2"))
    };
    for duration in ["1,200.0", "1.200,0", "1 200", "1\u{a0}200,0", "1'200"] {
        let city = contents(&with(duration).unwrap());
        assert_eq!(city["phase_minutes"].as_f64(), Some(4.0), "{duration}");
    }
    for duration in ["1,200", "1.200"] {
        let error = with(duration).unwrap_err().to_string();
        assert!(error.contains("thousands or of decimals"), "{error}");
    }
}

#[test]
fn docks_come_from_open_stations_and_hold_the_bikes_that_were_seen() {
    let snapshot = |at: u32| {
        let is_open = u32::from(at == 0);
        let stations = serde_json::json!([
            {"station_id": "1", "num_bikes_available": 30 + at},
            {"station_id": "2", "num_bikes_available": 3, "num_docks_available": 8 * is_open, "is_returning": is_open},
        ]);
        serde_json::json!({"last_updated": 1_717_398_000 + 600 * at, "data": {"stations": stations}})
            .to_string()
    };
    let folder = Folder::new();
    let status = folder.file("status", (0..3).map(snapshot).collect::<String>());
    let city = fit_with(TRIPS, STATIONS, |data| data.status(&status)).unwrap();
    assert_eq!(city.stations().collect::<Vec<_>>(), [("1", 32), ("2", 11)]);
    assert!(city.warnings()[0].message().contains("more bikes than docks"));
}

#[test]
fn readings_that_disagree_and_an_empty_list_are_named() {
    let folder = Folder::new();
    let rows = ["3,7", "3,7", "1,2"].map(|counts| format!("2024-06-03 08:00,1,{counts}\n"));
    let status = folder.file("status", format!("time,station_id,bikes,docks\n{}", rows.concat()));
    let city = fit_with(TRIPS, STATIONS, |data| data.status(&status)).unwrap();
    let reason = "readings of status differ from an earlier one of their station and time";
    assert_eq!(contents(&city)["skipped"][reason], 1);
    let error = fit_with(TRIPS, "station_id,name\n", |data| data).unwrap_err();
    assert!(error.to_string().contains("has no station"), "{error}");
}

#[test]
fn a_json_array_is_not_taken_for_a_table_nor_a_title_in_brackets_for_json() {
    let error = fit_with(TRIPS, r#"[ {"colour": "1", "size": 3} ]"#, |data| data).unwrap_err();
    assert!(error.to_string().contains("give GBFS's `station_information.json`"), "{error}");
    assert_same(fit_with(TRIPS, &format!("[Draft]\n{STATIONS}"), |data| data), "title");
}

#[test]
fn a_name_that_was_once_decoded_wrongly_is_stored_whole() {
    let name = "Ã\u{98}kern\u{7f}";
    let stations = format!("station_id,name,capacity\n1,{name},10\n2,Mill,12\n");
    let mut bytes = Vec::new();
    fit_with(TRIPS, &stations, |data| data).unwrap().write(&mut bytes).unwrap();
    let opened = City::load(Folder::new().file("city.json", bytes)).unwrap();
    assert_eq!(contents(&opened)["stations"][0]["name"], name);
}
