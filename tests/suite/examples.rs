//! The models in `models/`: their results, and their shaders on every back end.

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use paloma_gpu::{Algorithm, Ensemble, Method, Model};

use crate::engines::{ALGORITHMS, DEVICES, LIMIT};

fn example(name: &str) -> Ensemble {
    let model = Model::load(format!("models/{name}.plm")).unwrap();
    assert!(model.warnings().is_empty(), "{name}");
    Ensemble::new(&model).seed(1).points(11)
}

#[test]
fn a_million_sir_runs_agree_with_the_master_equation() {
    for device in DEVICES {
        let statistics = example("sir").device(device).runs(1_000_000).run().unwrap();
        for (name, point, exact) in [("I", 4, 536.346), ("R", 10, 725.354)] {
            let series = statistics.get(name).unwrap();
            assert!(
                (series.mean[point] - exact).abs() < LIMIT * series.stderr[point],
                "{device}: {series:?}"
            );
        }
        // A run's events are its infections and recoveries, so their spread is under twice that of R.
        assert!(
            (statistics.execution.events as f64 / 1e6 - 1624.03).abs() < LIMIT * 0.6,
            "{device}"
        );
    }
}

/// Against an independent simulator's runs of the original files, at the end time. Each entry is
/// a name, a mean and a standard deviation.
fn assert_agrees(name: &str, runs: u64, reference_runs: f64, reference: &[(&str, f64, f64)]) {
    let weight = (1.0 / runs as f64 + 1.0 / reference_runs).sqrt();
    for device in DEVICES {
        let statistics = example(name).device(device).runs(runs).run().unwrap();
        for &(observable, mean, sd) in reference {
            let series = statistics.get(observable).unwrap();
            assert!((series.mean[10] - mean).abs() < LIMIT * sd * weight, "{device}: {series:?}");
            // These counts are close to normal, where a deviation's relative error is 1 / sqrt(2 n).
            assert!(
                (series.sd[10] / sd - 1.0).abs() < LIMIT * weight / 2f64.sqrt(),
                "{device}: {series:?}"
            );
        }
    }
}

#[test]
fn the_ring_model_agrees_with_its_reference() {
    assert_agrees("ring_sis", 256, 20_000.0, &[("I", 1111.645, 34.762)]);
}

#[test]
fn the_sensors_model_agrees_with_its_reference() {
    assert_agrees(
        "sensors",
        3000,
        100_000.0,
        &[("Sensor3", 3.193, 2.124), ("Sensor5", 6.299, 4.164), ("Sensor_off", 4.161, 1.864)],
    );
}

#[test]
fn the_bikes_model_agrees_with_its_reference() {
    assert_agrees(
        "bikes",
        64,
        4_000.0,
        &[("Bike", 61.938, 9.147), ("Pedestrian", 93.690, 8.710), ("BorrowBike", 9.149, 4.353)],
    );
}

#[test]
fn the_devices_and_algorithms_agree_on_the_clock_and_the_taxis() {
    for (name, until) in [("vilar", 1.0), ("taxi", 0.5)] {
        let run = |seed, device, algorithm| {
            example(name)
                .until(until)
                .runs(300)
                .seed(seed)
                .device(device)
                .algorithm(algorithm)
                .run()
                .unwrap()
                .series
        };
        let tree = run(1, DEVICES[0], Algorithm::Tree);
        for (seed, device) in (2..).zip(DEVICES) {
            for (a, b) in tree.iter().zip(run(seed, device, Algorithm::Auto)) {
                let error = a.stderr[10].hypot(b.stderr[10]) + 1.0 / 300.0;
                assert!(
                    (a.mean[10] - b.mean[10]).abs() < LIMIT * error,
                    "{name} on {device}: {a:?} {b:?}"
                );
            }
        }
    }
}

fn translate(source: &str) {
    let module = naga::front::wgsl::parse_str(source).unwrap();
    let info =
        Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
    assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());

    let options = msl::Options { lang_version: (2, 0), ..Default::default() };
    let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
    assert_eq!(metal.entry_point_names.iter().flatten().count(), 4);

    let (mut text, options, pipeline) =
        (String::new(), hlsl::Options::default(), Default::default());
    let direct3d =
        hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
    assert_eq!(direct3d.entry_point_names.iter().flatten().count(), 4);
}

#[test]
fn every_shader_translates_to_spir_v_msl_and_hlsl() {
    let every_operator =
        "species X = 1 max 9, Y = 2; rule r: 2 X -> 3 X @ abs(-#X) + exp(#X) * log(#Y) / sqrt(#X)
        + floor(#X) % ceil(#Y) + min(#X, #Y) ^ max(#X, 1) + sum(for k in 1..3: k * #X)
        + (if #X < 1 or #X <= #Y and not #X == 2 or #Y != 3 then 1 else #X - 1);";
    let examples = ["sir", "vilar", "ring_sis", "sensors", "bikes", "taxi"].map(example);
    let mut translated = 0;
    for ensemble in
        examples.into_iter().chain([Ensemble::new(&Model::parse(every_operator).unwrap())])
    {
        for compiled in
            ALGORITHMS.iter().flat_map(|&algorithm| ensemble.clone().algorithm(algorithm).compile())
        {
            translate(&compiled.shader().unwrap());
            translated += 1;
        }
    }
    assert_eq!(translated, 19);
    for ensemble in ["ages", "feedback"].map(example) {
        for algorithm in [Algorithm::Thinning, Algorithm::Tree] {
            translate(&ensemble.clone().algorithm(algorithm).compile().unwrap().shader().unwrap());
        }
    }

    let eventful = "param r = steps(0: 1, 1: 2) every 2; species X; rule up: 0 -> X @ r;
        at 1: X = 2 * #X; when #X > 9: X = floor(#X / 2);";
    let eventful = Ensemble::new(&Model::parse(eventful).unwrap());
    let leaping = [example("sensors"), example("bikes"), eventful.clone()]
        .map(|ensemble| ensemble.method(Method::Hybrid));
    for ensemble in leaping.into_iter().chain([eventful]) {
        translate(&ensemble.compile().unwrap().shader().unwrap());
    }
}

#[test]
fn a_shader_depends_neither_on_parameter_values_nor_on_a_spatial_model_s_size() {
    let shader = |name: &str, parameter: &str, value: f64| {
        let model =
            Model::loader().set(parameter, value).load(format!("models/{name}.plm")).unwrap();
        Ensemble::new(&model).compile().unwrap().shader().unwrap()
    };
    assert_eq!(shader("sir", "beta", 1.0), shader("sir", "beta", 3e-4));
    assert_eq!(shader("ring_sis", "m", 50.0), shader("ring_sis", "m", 5000.0));
}
