//! What can be known of the shaders without a GPU: the work of one warp, and SPIR-V for AMD's
//! compiler. `scripts/bench gpu` prints both.

mod arithmetic;
mod frames;
mod races;
mod warp;

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use flate2::read::GzDecoder;
use naga::back::{pipeline_constants, spv};
use naga::proc::{BoundsCheckPolicies, BoundsCheckPolicy};
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::layout::{Group, Status, Uniforms, join};
use super::pack::Tables;
use super::queue_size::QueueSize;
use super::{Gpu, Settings, simulate};
use crate::Model;
use crate::compile::wgsl::Shader;
use crate::compile::{Algorithm, AlgorithmChoice, Passes, Program, TauSettings};
use crate::engine::cpu::pilot;
use crate::engine::{Job, initial_propensities};
use frames::Frames;
use races::Races;
use warp::{Counts, WARP, Warps};

/// A model as `ensemble` would simulate it, up to the end time and with so many sample times.
#[derive(Clone, Copy)]
struct Work {
    name: &'static str,
    path: &'static str,
    settings: &'static [(&'static str, f64)],
    algorithm: Algorithm,
    leaps: bool,
    until: f64,
    points: u32,
}

const fn work(name: &'static str, path: &'static str, until: f64, points: u32) -> Work {
    Work { name, path, settings: &[], algorithm: Algorithm::Auto, leaps: false, until, points }
}

/// Where the end comes before the model's own, sample times are as far apart as they are by default.
const WORKS: &[Work] = &[
    work("sir", "models/sir.plm", 250.0, 101),
    work("sir, a season", "benches/models/sir_season.plm", 250.0, 101),
    work("sir, a fixed stay", "benches/models/sir_delay.plm", 250.0, 101),
    work("vilar", "models/vilar.plm", 4.0, 3),
    work("ring_sis", "models/ring_sis.plm", 1.0, 6),
    work("sensors", "models/sensors.plm", 100.0, 101),
    work("bikes", "models/bikes.plm", 30.0, 21),
    work("taxi", "models/taxi.plm", 8.0, 9),
    Work { settings: &[("w", 30.0)], ..work("lattice", "benches/models/lattice.plm", 0.5, 2) },
    Work { leaps: true, ..work("patches by tau", "benches/models/patches.plm", 150.0, 101) },
    work("rumour", "benches/models/rumour.plm", 0.5, 2),
    work("contacts", "benches/models/contact_grid.plm", 5.0, 2),
    Work {
        settings: &[("m", 20.0)],
        leaps: true,
        ..work("20 patches by tau", "benches/models/patches.plm", 150.0, 101)
    },
    Work { algorithm: Algorithm::Direct, ..work("chain", "benches/models/chain.plm", 0.1, 2) },
    Work { algorithm: Algorithm::Direct, ..work("toggle", "benches/models/toggle.plm", 20.0, 101) },
];

impl Work {
    fn program(&self) -> Program {
        let loader = self.settings.iter().fold(Model::loader(), |it, &(name, to)| it.set(name, to));
        let model: Arc<_> = loader.load(self.path).unwrap().ir;
        let choice = match self.algorithm {
            Algorithm::Auto => AlgorithmChoice::Cheapest(pilot),
            named => AlgorithmChoice::Named(named, Some(pilot)),
        };
        let tau = self.leaps.then_some(TauSettings { epsilon: 0.03, threshold: None, dt: None });
        Program::compile(&model, crate::lang::observables(&model, &[]).unwrap(), choice, tau)
            .unwrap()
    }

    /// Lends `study` a job of one warp, or of one workgroup if that has only one run.
    fn with_job<T>(&self, study: impl FnOnce(&Job) -> T) -> T {
        let (program, step) = (self.program(), self.until / f64::from(self.points - 1));
        let times = Vec::from_iter((0..self.points).map(|point| step * f64::from(point)));
        let due_events = program.events.due_events(&times).unwrap();
        let runs = 0..if program.cooperates() { 1 } else { WARP as u64 };
        study(&Job { seed: 1, runs, ..Job::new(&program, &times, &due_events) })
    }
}

struct Interpreted {
    /// In bytes, of one run.
    state: usize,
    invocations: u32,
    /// In all runs, over 32.
    events: f64,
    samples: Vec<u32>,
    /// Each function's, the largest first.
    counts: Vec<(String, Counts)>,
}

impl Interpreted {
    fn new(job: &Job) -> Self {
        match job.program.cooperates() {
            true => Self::with_lanes::<{ Passes::INVOCATIONS }>(job),
            false => Self::with_lanes::<WARP>(job),
        }
    }

    fn with_lanes<const LANES: usize>(job: &Job) -> Self {
        let shader = Shader::generate(job.program).unwrap();
        let mut tables = Tables::pack(job, &shader, &initial_propensities(job).unwrap());
        tables.set_queue(job, QueueSize::estimate(job).unwrap());
        let (runs, points) = (job.runs.end as u32, tables.uniforms.points);
        let uniforms =
            Uniforms { runs, fuel: 1 << 30, end_point: points, width: runs, ..tables.uniforms };
        let state = uniforms.groups as usize * size_of::<Group>();
        // In the order of their bindings, and then the workgroup's variables.
        let buffers: [&[u32]; 9] = [
            bytemuck::cast_slice(std::slice::from_ref(&uniforms)),
            tables.rows.as_flattened(),
            &tables.words,
            &tables.start_states,
            &vec![0; state / 4 * runs as usize],
            &vec![0; runs as usize * job.cells()],
            &[0; size_of::<Status>() / 4],
            &[0],
            &[0; 256],
        ];
        let starts: [usize; 9] =
            std::array::from_fn(|at| buffers[..at].iter().map(|it| it.len()).sum());
        let (module, info) = shader.validate().unwrap();
        let frames = Frames::new(&module, &info, &starts.map(|start| start as u32));
        let mut warp = Warps::<LANES>::new(&module, &frames, buffers.concat());
        let pieces = runs * uniforms.start_pieces();
        (0..pieces).step_by(LANES).for_each(|first| warp.dispatch("start", first));
        warp.races = (runs == 1).then(|| Races::in_words(starts[4]..starts[5]));
        warp.counts.fill(Counts::default());
        warp.dispatch("advance", 0);

        let status: Status = bytemuck::cast_slice(&warp.memory[starts[6]..starts[7]])[0];
        assert_eq!((status.advanced, status.waiting, status.failed), (runs, 0, 0));
        let names = frames.all.iter().map(|frame| frame.function.name.clone().unwrap_or_default());
        let mut counts = Vec::from_iter(names.zip(warp.counts));
        counts.sort_by_key(|(_, counts)| std::cmp::Reverse(counts.operations));
        let events = join(&status.events) as f64 / WARP as f64;
        let samples = warp.memory[starts[5]..starts[6]].to_vec();
        Self { state, invocations: uniforms.invocations, events, samples, counts }
    }

    /// Of some functions together: the share of busy lanes, and the operations and the loads for 32
    /// events.
    fn work(&self, functions: &[(String, Counts)]) -> [f64; 3] {
        let sum =
            |part: fn(&Counts) -> u64| functions.iter().map(|it| part(&it.1) as f64).sum::<f64>();
        let operations = sum(|it| it.operations);
        let busy = sum(|it| it.lane_operations) / (WARP as f64 * operations);
        [busy, operations / self.events, sum(|it| it.loads) / self.events]
    }
}

/// Whole numbers alone decide this model's samples, unless a pick lies within rounding of an edge.
#[test]
fn the_interpreter_gives_the_samples_of_a_driver() {
    for algorithm in [Algorithm::Direct, Algorithm::Thinning] {
        Work { algorithm, ..work("sir", "models/sir.plm", 20.0, 5) }.with_job(|job| {
            let gpu = Gpu::open(None, true).unwrap();
            let sums = simulate(job, &gpu, Settings::default(), || ()).unwrap().sums;
            let samples = Interpreted::new(job).samples;
            for (cell, sum) in sums.iter().enumerate() {
                let own: u32 = samples.iter().skip(cell).step_by(job.cells()).sum();
                assert_eq!(u128::from(own), sum.values, "{algorithm}");
            }
        })
    }
}

/// The interpreter also panics on a data race, and on a barrier that an invocation misses.
#[test]
fn the_invocations_of_a_workgroup_never_race() {
    for (program, reached) in super::tests::wide_programs() {
        let times = &[0.0, 0.15];
        let due_events = program.events.due_events(times).unwrap();
        let found = Interpreted::new(&Job::new(&program, times, &due_events));
        for name in reached {
            assert!(found.counts.iter().any(|it| it.0 == *name && it.1.operations > 0), "{name}");
        }
    }
}

/// The limits are a tenth above the counts of these short runs.
#[test]
fn a_warp_does_little_work_for_an_event() {
    let limits = [
        ("sir", 250.0, 210.0),
        ("sir, a season", 250.0, 340.0),
        ("sensors", 30.0, 3180.0),
        ("bikes", 3.0, 1720.0),
        ("taxi", 1.0, 9000.0),
        ("contacts", 1.0, 2090.0),
    ];
    for (name, until, most) in limits {
        let whole = *WORKS.iter().find(|it| it.name == name).unwrap();
        let points = 1 + (f64::from(whole.points - 1) * until / whole.until).ceil() as u32;
        let found = Work { until, points, ..whole }.with_job(Interpreted::new);
        let [_, operations, _] = found.work(&found.counts);
        assert!(operations < most, "{name}: {operations}");
        assert!(found.state < 100_000, "{name}: {}", found.state);
    }
}

#[test]
fn a_delay_costs_the_same_however_many_are_pending() {
    let loads = [(10, 8.0), (3000, 1.0)].map(|(members, until)| {
        let text = format!(
            "species E(i in 1..2) = {members}; for i in 1..2: {{ rule again: E(i) -> E(i) after uniform(0, 1);
             rule come: 0 -> E(i) @ {members}; rule leave: E(i) -> 0 @ #E(i); }}"
        );
        let model = Model::parse(&text).unwrap().ir;
        let program = Program::compile(&model, Vec::new(), Algorithm::Direct, None).unwrap();
        let found = Interpreted::new(&Job::new(&program, &[until], &[]));
        found.work(&found.counts)[2]
    });
    assert!(loads[1] < 1.25 * loads[0], "{loads:?}");
}

/// If `NETWORKS` names the folder of the published networks. A packed file is unpacked into `spare`.
fn egfr_net(spare: &Path) -> Option<Work> {
    let mut path = Path::new(&std::env::var("NETWORKS").ok()?).join("egfr_net.net");
    if !path.exists() {
        let mut text = GzDecoder::new(File::open(path.with_extension("net.gz")).unwrap());
        path = spare.join("egfr_net.net");
        std::io::copy(&mut text, &mut File::create(&path).unwrap()).unwrap();
    }
    Some(work("egfr_net", path.display().to_string().leak(), 0.2, 2))
}

/// `ONLY` picks works by a part of their names, and then lists their largest functions too.
#[test]
#[ignore = "scripts/bench runs it"]
fn print_counts() {
    let only = std::env::var("ONLY").ok();
    println!(
        "\n| Work | Invocations of a run | State of a run, KB | Busy lanes | Warp operations | Warp loads |\n|---|---|---|---|---|---|"
    );
    let folder = tempfile::tempdir().unwrap();
    let egfr = egfr_net(folder.path());
    for work in
        WORKS.iter().chain(&egfr).filter(|it| it.name.contains(only.as_deref().unwrap_or_default()))
    {
        let found = work.with_job(Interpreted::new);
        let print = |name: &str, state: String, functions: &[_]| {
            let [busy, operations, loads] = found.work(functions);
            println!("| {name} | {state} | {:.0}% | {operations:.0} | {loads:.1} |", 100.0 * busy);
        };
        print(
            work.name,
            format!("{} | {:.1}", found.invocations, found.state as f64 / 1e3),
            &found.counts,
        );
        for function in found.counts.chunks(1).take(if only.is_some() { 20 } else { 0 }) {
            print(&format!("`{}`", function[0].0), "|".into(), function);
        }
    }
}

/// As wgpu does it for Vulkan, where the driver checks the bounds of buffers.
fn spirv(shader: &Shader) -> Vec<u32> {
    let (mut module, _) = shader.validate().unwrap();
    naga::compact::compact(&mut module, naga::compact::KeepUnused::No);
    let info =
        Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
    let shader_stage = naga::ShaderStage::Compute;
    let entry = Some((shader_stage, "advance"));
    let (module, info) =
        pipeline_constants::process_overrides(&module, &info, entry, &Default::default()).unwrap();
    let (index, buffer) = (BoundsCheckPolicy::Restrict, BoundsCheckPolicy::Unchecked);
    let options = spv::Options {
        lang_version: (1, 5),
        flags: spv::WriterFlags::empty(),
        bounds_check_policies: BoundsCheckPolicies { index, buffer, ..Default::default() },
        force_loop_bounding: true,
        emit_int_div_checks: true,
        ..Default::default()
    };
    let pipeline = spv::PipelineOptions { shader_stage, entry_point: "advance".into() };
    spv::write_vec(&module, &info, &options, Some(&pipeline)).unwrap()
}

#[test]
#[ignore = "scripts/test-registers runs it, and compiles what it writes"]
fn write_spirv() {
    let folder = std::env::var("SPIRV_FOLDER").expect("SPIRV_FOLDER says where to write");
    for work in WORKS {
        let words = spirv(&Shader::generate(&work.program()).unwrap());
        std::fs::write(format!("{folder}/{}.spv", work.name), bytemuck::cast_slice(&words))
            .unwrap();
    }
}
