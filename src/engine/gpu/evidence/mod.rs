//! What can be known of the shaders without a GPU: the work of one warp, and SPIR-V for AMD's
//! compiler. `scripts/bench gpu` prints both.

mod arithmetic;
mod frames;
mod warp;

use std::sync::Arc;

use naga::back::{pipeline_constants, spv};
use naga::proc::{BoundsCheckPolicies, BoundsCheckPolicy};
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::layout::{Group, PIECE, Status, Uniforms, WORKGROUP, join};
use super::pack::Tables;
use super::{Gpu, Settings, simulate};
use crate::Model;
use crate::compile::wgsl::Shader;
use crate::compile::{Algorithm, AlgorithmChoice, Program, TauSettings};
use crate::engine::cpu::pilot;
use crate::engine::{Job, initial_propensities};
use frames::Frames;
use warp::{Counts, LANES, Warp};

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
    work("vilar", "models/vilar.plm", 4.0, 3),
    work("ring_sis", "models/ring_sis.plm", 1.0, 6),
    work("sensors", "models/sensors.plm", 30.0, 31),
    work("bikes", "models/bikes.plm", 3.0, 3),
    work("taxi", "models/taxi.plm", 1.0, 2),
    Work { settings: &[("w", 30.0)], ..work("lattice", "benches/models/lattice.plm", 0.05, 2) },
    Work {
        settings: &[("m", 20.0)],
        leaps: true,
        ..work("patches by tau", "benches/models/patches.plm", 15.0, 11)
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

    /// Lends `study` a job of one warp.
    fn with_job<T>(&self, study: impl FnOnce(&Job) -> T) -> T {
        let (program, step) = (self.program(), self.until / f64::from(self.points - 1));
        let times = Vec::from_iter((0..self.points).map(|point| step * f64::from(point)));
        let due_events = program.events.due_events(&times).unwrap();
        study(&Job { seed: 1, runs: 0..LANES as u64, ..Job::new(&program, &times, &due_events) })
    }
}

struct Interpreted {
    /// In bytes, of one run.
    state: usize,
    /// Of one run, on average.
    events: f64,
    samples: Vec<u32>,
    /// Each function's, the largest first.
    counts: Vec<(String, Counts)>,
}

impl Interpreted {
    fn new(job: &Job) -> Self {
        let shader = Shader::generate(job.program).unwrap();
        let tables = Tables::pack(job, &shader, &initial_propensities(job).unwrap());
        let (runs, points) = (LANES as u32, tables.uniforms.points);
        let uniforms = Uniforms {
            runs,
            fuel: 1 << 30,
            end_point: points,
            width: WORKGROUP,
            ..tables.uniforms
        };
        let state = uniforms.groups as usize * size_of::<Group>();
        // In the order of their bindings.
        let buffers: [&[u32]; 8] = [
            bytemuck::cast_slice(std::slice::from_ref(&uniforms)),
            tables.rows.as_flattened(),
            &tables.words,
            &tables.start_states,
            &vec![0; state / 4 * WORKGROUP as usize],
            &vec![0; LANES * job.cells()],
            &[0; size_of::<Status>() / 4],
            &[0],
        ];
        let starts: [usize; 8] =
            std::array::from_fn(|at| buffers[..at].iter().map(|it| it.len()).sum());
        let (module, info) = shader.validate().unwrap();
        let frames = Frames::new(&module, &info, &starts.map(|start| start as u32));
        let mut warp = Warp::new(&module, &frames, buffers.concat());
        (0..uniforms.template_groups.div_ceil(PIECE))
            .for_each(|piece| warp.dispatch("start", piece * runs));
        warp.counts.fill(Counts::default());
        warp.dispatch("advance", 0);

        let status: Status = bytemuck::cast_slice(&warp.memory[starts[6]..starts[7]])[0];
        assert_eq!((status.advanced, status.waiting, status.failed), (runs, 0, 0));
        let names = frames.all.iter().map(|frame| frame.function.name.clone().unwrap_or_default());
        let mut counts = Vec::from_iter(names.zip(warp.counts));
        counts.sort_by_key(|(_, counts)| std::cmp::Reverse(counts.operations));
        let events = join(&status.events) as f64 / LANES as f64;
        Self { state, events, samples: warp.memory[starts[5]..starts[6]].to_vec(), counts }
    }

    /// Of some functions together: the share of busy lanes, and the operations and the loads while
    /// each lane has one event.
    fn work(&self, functions: &[(String, Counts)]) -> [f64; 3] {
        let sum =
            |part: fn(&Counts) -> u64| functions.iter().map(|it| part(&it.1) as f64).sum::<f64>();
        let operations = sum(|it| it.operations);
        let busy = sum(|it| it.lane_operations) / (LANES as f64 * operations);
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

/// The limits are a tenth above the counts in `docs/performance.md`.
#[test]
fn a_warp_does_little_work_for_an_event() {
    for (name, most) in [("sir", 210.0), ("sensors", 4500.0), ("bikes", 2700.0)] {
        let found = WORKS.iter().find(|it| it.name == name).unwrap().with_job(Interpreted::new);
        let [_, operations, _] = found.work(&found.counts);
        assert!(operations < most, "{name}: {operations}");
    }
}

/// `ONLY` picks works by a part of their names, and then lists their largest functions too.
#[test]
#[ignore = "scripts/bench runs it"]
fn print_counts() {
    let only = std::env::var("ONLY").ok();
    println!(
        "\n| Work | State of a run, KB | Busy lanes | Warp operations | Warp loads |\n|---|---|---|---|---|"
    );
    for work in WORKS.iter().filter(|it| it.name.contains(only.as_deref().unwrap_or_default())) {
        let found = work.with_job(Interpreted::new);
        let print = |name: &str, state: String, functions: &[_]| {
            let [busy, operations, loads] = found.work(functions);
            println!("| {name} | {state} | {:.0}% | {operations:.0} | {loads:.1} |", 100.0 * busy);
        };
        print(work.name, format!("{:.1}", found.state as f64 / 1e3), &found.counts);
        for function in found.counts.chunks(1).take(if only.is_some() { 20 } else { 0 }) {
            print(&format!("`{}`", function[0].0), String::new(), function);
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
