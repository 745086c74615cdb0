//! Simulated days and scenarios.

use paloma_gpu::bikes::{Day, Estimate, Outcome, Runs};
use paloma_gpu::{Algorithm, Chain, Device, Ensemble, Model};

use super::{Folder, example_city};
use crate::engines::{DEVICES, LIMIT, Law, assert_laws};

fn assert_near(found: Estimate, due: f64, context: &str) {
    assert!(
        (found.mean - due).abs() <= LIMIT * found.stderr + 1e-9,
        "{context}: {found:?} against {due}"
    );
}

#[test]
fn a_small_city_is_the_chain_that_it_describes_on_every_engine() {
    let city = Folder::new().city(&[(2, 2, 0.5, 1), (1, 0, 0.1, 0)]);
    let by_hand = Model::parse(
        "species A = 2, B, A2, A1, B2, B1, Turned, Lost max 40, Diverted max 40; until 10;
        rule a: A -> B2 @ 0.5; rule b: B -> A2 @ 0.1; rule lose: 0 -> Lost @ 0.5 * (#A == 0);
        rule a2: A2 -> A1 @ #A2; rule a1: A1 -> A @ #A1; rule b2: B2 -> B1 @ #B2; rule b1: B1 -> B @ #B1 * (#B == 0);
        rule turn: B1 -> Turned + Diverted @ #B1 * #B;
        rule on: Turned -> A @ #Turned * (if #B == 0 then 0.75 else 1); rule back: Turned -> B @ #Turned * 0.25 * (#B == 0);",
    );
    let exact = Chain::new(&by_hand.unwrap()).points(2).distributions(true).solve().unwrap();
    let law = |name: &str| {
        Law::of(
            exact
                .distributions
                .iter()
                .rfind(|law| law.observable == name)
                .unwrap()
                .masses
                .iter()
                .copied(),
        )
    };
    let day = Day::new(&city).hours("06:00", "06:10");
    let laws = [("Bike(S0)", law("A")), ("Bike(S1)", law("B")), ("Lost(S0)", law("Lost"))];
    let ensemble = Ensemble::new(&day.model().unwrap()).points(2).runs(50_000).seed(1);
    assert!(
        assert_laws(
            &laws.iter().fold(ensemble, |ensemble, law| ensemble.observe(law.0)),
            &laws,
            "two stations"
        ) >= 4
    );

    let over_time = Chain::new(&exact.model)
        .points(25)
        .observe("empty=#A == 0")
        .observe("full=#B == 1")
        .solve()
        .unwrap();
    let minutes =
        |at: usize| over_time.curves[at].mean.iter().skip(1).step_by(2).sum::<f64>() * 10.0 / 12.0;
    for device in DEVICES {
        let found = day.clone().runs(Runs::new(50_000).seed(1).device(device)).run().unwrap();
        assert_near(found.stations[0].minutes_empty, minutes(0), "empty");
        assert_near(found.stations[1].minutes_full, minutes(1), "full");
        assert_near(found.stations[0].lost_pickups, law("Lost").mean, "lost");
        assert_near(found.stations[1].diverted_returns, law("Diverted").mean, "diverted");
        assert_near(found.hours[0].customers, 6.0, "customers");
        assert!(
            (found.hours[0].customers.sd / 6f64.sqrt() - 1.0).abs()
                < LIMIT * (2.17f64 / 4.0 / 50_000.0).sqrt()
        );
    }
}

#[test]
fn bikes_are_conserved_and_no_station_overflows() {
    let (city, folder) = (example_city(), Folder::new());
    let scenario = "fleet = 110\n[[demand]]\nfactor = 3\n[[closure]]\nstation = 'S6'\nfrom = '07:10'\nto = '09:00'\n\
        [[truck]]\nat = '08:00'\nfrom = 'S7'\nto = 'S1'\nbikes = 50";
    let model = Day::new(&city)
        .hours("06:00", "11:00")
        .scenario(folder.file("s.toml", scenario))
        .model()
        .unwrap();
    let ensemble = Ensemble::new(&model).runs(200).seed(1).points(31).quantiles([1.0]);
    let ensemble = ensemble
        .observe("fleet=#Bike + #Leaving + #Riding + #Turned + #Seeking")
        .observe("Diverted");
    let ensemble =
        city.stations().fold(ensemble, |ensemble, (id, _)| ensemble.observe(format!("Bike({id})")));
    for (device, algorithm) in DEVICES
        .into_iter()
        .flat_map(|device| [(device, Algorithm::Thinning), (device, Algorithm::Tree)])
    {
        let found = ensemble.clone().device(device).algorithm(algorithm).run().unwrap();
        let fleet = &found.series[0];
        assert!(
            fleet.mean.iter().all(|&mean| mean == model.size().agents as f64)
                && fleet.sd.iter().all(|&sd| sd == 0.0)
        );
        assert!(found.series[1].mean[30] > 20.0);
        for (series, (_, docks)) in found.series[2..].iter().zip(city.stations()) {
            assert!(
                series.quantiles[0].iter().all(|&most| most <= docks.into()),
                "{}",
                series.name
            );
        }
    }
}

#[test]
fn the_devices_agree_on_a_day_and_its_demand_follows_the_slots() {
    let city = example_city();
    let run = |device| {
        Day::new(&city)
            .hours("06:30", "19:00")
            .runs(Runs::new(2000).seed(device as u64).device(device))
            .run()
            .unwrap()
    };
    let (cpu, gpu) = (run(Device::Cpu), run(Device::Gpu));
    for (a, b) in
        cpu.stations.iter().chain([&cpu.total]).zip(gpu.stations.iter().chain([&gpu.total]))
    {
        for (a, b) in [
            (a.minutes_empty, b.minutes_empty),
            (a.minutes_full, b.minutes_full),
            (a.lost_pickups, b.lost_pickups),
            (a.diverted_returns, b.diverted_returns),
        ] {
            assert_near(a.minus(&b), 0.0, "the devices");
        }
    }
    for (hour, (a, b)) in (7..19).zip(cpu.hours.iter().zip(&gpu.hours).skip(1)) {
        let due: f64 = city
            .stations()
            .map(|(id, _)| {
                20.0 * city.pickup_rates(id).unwrap()[3 * hour..][..3].iter().sum::<f64>()
            })
            .sum();
        for found in [a.customers, b.customers] {
            assert_near(found, due, &a.start);
            assert!(
                (found.sd / due.sqrt() - 1.0).abs() < LIMIT * (2.1f64 / 4.0 / 2000.0).sqrt(),
                "{}",
                a.start
            );
        }
    }
    // The data's own standard error is that of a Poisson count over 12 days.
    let observed: f64 = cpu.hours.iter().map(|hour| hour.observed).sum();
    assert!(
        (cpu.trips.mean - observed).abs() < LIMIT * (observed / 12.0).sqrt(),
        "{:?} against {observed}",
        cpu.trips
    );
}

/// Bikes only go from the first station to the second. Nobody comes to the third.
fn one_way_on(device: Device, scenario: &str) -> Result<Outcome, paloma_gpu::Error> {
    let folder = Folder::new();
    let city = folder.city(&[(1000, 0, 1.0, 1), (5, 0, 0.0, 1), (1000, 500, 0.0, 2)]);
    Day::new(&city)
        .hours("23:00", "01:00")
        .runs(Runs::new(4000).seed(1).device(device))
        .scenario(folder.file("s.toml", scenario))
        .run()
}

#[test]
fn each_kind_of_change_has_its_effect() {
    DEVICES.into_iter().for_each(assert_effects);
}

fn assert_effects(device: Device) {
    let one_way = |scenario: &str| one_way_on(device, scenario);
    let truck = |at: &str, bikes: u32| {
        format!("[[truck]]\nat = '{at}'\nfrom = 'Station 2'\nto = 'S0'\nbikes = {bikes}\n")
    };
    let demand = one_way("[[demand]]\nfactor = 1.5\n[[demand]]\nfactor = 2\nstations = ['S0']\nfrom = '23:50'\nto = 00:15:00").unwrap();
    assert_near(
        demand.total.lost_pickups.minus(&demand.base.unwrap().total.lost_pickups),
        60.0 + 37.5,
        "demand",
    );

    let late = one_way(&truck("00:30", 400)).unwrap();
    assert_near(late.stations[0].minutes_empty, 90.0, "truck");
    assert_near(late.trips, 30.0, "truck");

    let closed = one_way(
        &(truck("23:00", 400) + "[[closure]]\nstation = 'S0'\nfrom = '23:25'\nto = '23:32'"),
    )
    .unwrap();
    assert_near(closed.total.lost_pickups, 7.0, "closure");
    let shut = one_way("[[closure]]\nstation = 'S2'\nfrom = '23:30'\nto = '00:00'\n[[docks]]\nstation = 'S1'\nset = 0").unwrap();
    let minutes =
        |at: usize| [shut.stations[at].minutes_empty.mean, shut.stations[at].minutes_full.mean];
    assert_eq!([minutes(1), minutes(2)], [[120.0; 2], [30.0; 2]]);

    let docks = one_way(&(truck("23:00", 20) + "[[docks]]\nstation = 'S1'\nadd = 10\n[[closure]]\nstation = 'S0'\nfrom = '00:00'\nto = '01:00'\n[[docks]]\nstation = 'S0'\nset = 18")).unwrap();
    assert!(
        docks.stations[1].diverted_returns.mean >= 3.0
            && docks.stations[1].minutes_full.mean > 90.0,
        "{:?}",
        docks.stations[1]
    );

    let fleets = ["fleet = 1505", "fleet = -500", "[[docks]]\nstation = 'S2'\nset = 0"]
        .map(|text| one_way(text).unwrap().fleet);
    assert_eq!(fleets, [2005, 0, 500]);
}

#[test]
fn a_bad_scenario_gets_a_located_error() {
    let table = [
        ("\nfleet = 1506", "E007", "do not fit"),
        ("\nformat_version = 2\n[[tram]]", "E007", "format version 1"),
        ("\n[[trucks]]", "E007", "unknown field `trucks`"),
        ("[[docks]]\nstation = 'S9'\nadd = 1", "E201", "`S9` does not name exactly one station"),
        ("[[docks]]\nstation = 'S1'\nadd = -6", "E007", "would have -1 docks"),
        ("[[demand]]\nfactor = nan", "E007", "out of range"),
        ("[[truck]]\nat = '12:00'\nto = 'S0'\nbikes = 1", "E007", "outside the simulated hours"),
        (
            "[[demand]]\nto = '12:00'\nfrom = '11:00'\nfactor = 2",
            "E007",
            "outside the simulated hours",
        ),
        ("demand = [{ factor = 20 },\n{ factor = 6, from = '23:30' }]", "E007", "more than 100"),
        ("[[truck]]\nat = 'noon'\nto = 'S0'\nbikes = 1", "E007", "no time of day"),
    ];
    for (text, code, words) in table {
        let error = one_way_on(Device::Cpu, text).unwrap_err();
        let line = error.diagnostics()[0].location().map(|place| place.line);
        assert!(
            (error.code(), line) == (code, Some(2)) && error.to_string().contains(words),
            "{text}\n{error}"
        );
    }
}
