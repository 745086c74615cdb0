//! paloma-gpu beside rebop's compile-time macro, on the same work, statistics included.
//!
//! The CPU engine and software adapters are timed in CPU time, so their figures are for one core.
//! A hardware GPU is timed by the clock. The ratios are printed at the end.

#![recursion_limit = "1024"]

mod systems;

use std::time::{Duration, Instant};

use cpu_time::ProcessTime;
use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use paloma_gpu::{Device, Ensemble, Model, Simd};

pub struct Work {
    name: &'static str,
    path: &'static str,
    until: f64,
    points: usize,
    /// The events of a run, roughly. It sizes the ensembles.
    events: u64,
    peer: fn(&Work, u64) -> Check,
}

/// The mean of the last observable at the end time, and its standard error.
pub type Check = (f64, f64);

const WORKS: [Work; 4] = [
    Work {
        name: "sir",
        path: "models/sir.plm",
        until: 250.0,
        points: 251,
        events: 1624,
        peer: systems::sir,
    },
    Work {
        name: "vilar",
        path: "models/vilar.plm",
        until: 200.0,
        points: 201,
        events: 553_000,
        peer: systems::vilar,
    },
    Work {
        name: "ring",
        path: "benches/models/ring_mass_action.plm",
        until: 20.0,
        points: 101,
        events: 138_000,
        peer: systems::ring,
    },
    Work {
        name: "ring_agents",
        path: "models/ring_sis.plm",
        until: 20.0,
        points: 101,
        events: 138_000,
        peer: systems::ring,
    },
];

/// One way to simulate, and how many events keep it busy for a while.
struct Contender {
    name: String,
    events: u64,
    settings: Option<Box<dyn Fn(Ensemble) -> Ensemble>>,
    wall_clock: bool,
}

fn contenders(work: &Work) -> Vec<Contender> {
    let small = !work.name.starts_with("ring");
    let scale = if small { 10 } else { 1 };
    let peer = Contender {
        name: "rebop".into(),
        events: 1_500_000 * scale,
        settings: None,
        wall_clock: false,
    };
    let levels =
        if small { vec![Simd::Avx512, Simd::Avx2, Simd::Baseline] } else { vec![Simd::Auto] };
    let on_cpu = levels.into_iter().filter(|simd| simd.is_available()).map(|simd| Contender {
        name: if small { format!("cpu, {simd}") } else { "cpu".into() },
        events: 12_000_000 * scale,
        settings: Some(Box::new(move |ensemble| {
            ensemble.device(Device::Cpu).threads(1).simd(simd)
        })),
        wall_clock: false,
    });
    let on_gpu =
        paloma_gpu::adapters().into_iter().enumerate().map(|(number, adapter)| Contender {
            name: format!(
                "{}, {}",
                if adapter.software { "software adapter" } else { "gpu" },
                adapter.name
            ),
            events: scale * if adapter.software { 16_000_000 } else { 4_000_000_000 },
            settings: Some(Box::new(move |ensemble| ensemble.adapter(number.to_string()))),
            wall_clock: !adapter.software,
        });
    [peer].into_iter().chain(on_cpu).chain(on_gpu).collect()
}

fn simulate(work: &Work, contender: &Contender, runs: u64) -> Check {
    let Some(settings) = &contender.settings else { return (work.peer)(work, runs) };
    let model = Model::load(format!("{}/../../{}", env!("CARGO_MANIFEST_DIR"), work.path)).unwrap();
    let ensemble = Ensemble::new(&model).runs(runs).until(work.until).points(work.points).seed(1);
    let statistics = settings(ensemble).run().unwrap();
    let series = statistics.series.last().unwrap();
    (series.mean[work.points - 1], series.stderr[work.points - 1])
}

impl Contender {
    fn runs(&self, work: &Work) -> u64 {
        let runs = self.events / work.events;
        if self.settings.is_some() { runs.next_multiple_of(64) } else { runs }
    }

    /// The time for one run.
    fn time(&self, work: &Work) -> (f64, Check) {
        let (wall, cpu, runs) = (Instant::now(), ProcessTime::now(), self.runs(work));
        let check = simulate(work, self, runs);
        let took = if self.wall_clock { wall.elapsed() } else { cpu.elapsed() };
        (took.as_secs_f64() / runs as f64, check)
    }
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

fn main() {
    let brief = Duration::from_millis(1);
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(brief)
        .measurement_time(brief)
        .configure_from_args();
    let mut report = Vec::new();
    for work in &WORKS {
        let mut group = criterion.benchmark_group(work.name);
        group.sampling_mode(SamplingMode::Flat);
        let contenders = contenders(work);
        for (place, contender) in contenders.iter().enumerate() {
            let (mut times, mut ratios, mut check) = (Vec::new(), Vec::new(), (0.0, 0.0));
            // rebop is timed again beside each sample, since a shared machine's speed drifts.
            let mut sample = || {
                let time;
                (time, check) = contender.time(work);
                times.push(time);
                ratios.push(if place == 0 { 1.0 } else { contenders[0].time(work).0 / time });
                Duration::from_secs_f64(time * contender.runs(work) as f64)
            };
            group.throughput(Throughput::Elements(contender.runs(work)));
            group.bench_function(BenchmarkId::from_parameter(&contender.name), |bencher| {
                bencher.iter_custom(|repeats| (0..repeats).map(|_| sample()).sum());
            });
            if let (Some(time), Some(ratio)) = (median(times), median(ratios)) {
                let (name, (mean, error)) = (&contender.name, check);
                report.push(format!(
                    "| {} | {name} | {:.4} | {ratio:.1} | {mean:.1} ± {error:.1} |",
                    work.name,
                    1e3 * time
                ));
            }
        }
        group.finish();
    }
    println!(
        "\n| Work | Simulator | ms a run | Times rebop | Last mean |\n|---|---|---|---|---|\n{}",
        report.join("\n")
    );
}
