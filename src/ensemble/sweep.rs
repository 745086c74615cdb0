//! Simulates the points of a parameter sweep: batched in one program on a GPU, or each by itself.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::collector::Collector;
use super::execution::Execution;
use super::journal::{Additive, Completed};
use super::output::OutputSettings;
use super::priors::most_parameter_sets;
use super::settings::Ensemble;
use super::setup::Setup;
use super::statistics::Statistics;
use crate::compile::Algorithm;
use crate::diagnostics::Error;
use crate::engine::{Fault, Job, Observer, Outcome, Summary, Sums, WantedSummaries, interrupted};
use crate::model::ParameterId;
use crate::progress::{Progress, WATCH_INTERVAL, Watch};
use crate::{Model, lang};

/// Points multiplied by cells, in one program.
const MOST_CELLS: usize = 1 << 21;
const MOST_LARGE_CELLS: usize = 1 << 17;
/// Runs per point on a software adapter and on a GPU. From here on one point keeps the device busy,
/// and tables compiled for its own rates are faster than a batch.
const SATURATING_RUNS: [u64; 2] = [256, 16_384];
/// The most runs per point, on the same two devices. More might not fit in one batch.
const MOST_BATCHED_RUNS: [u64; 2] = [1 << 12, 1 << 16];

/// A collector for each point that a worker has met.
struct PointCollectors<'a> {
    job: Job<'a>,
    output: &'a OutputSettings,
    own: FxHashMap<u64, Collector<'a>>,
}

impl<'a> PointCollectors<'a> {
    fn of_run(&mut self, run: u64) -> &mut Collector<'a> {
        let new = || Collector::new(&self.job, self.output);
        self.own.entry(run / self.job.each()).or_insert_with(new)
    }
}

impl Observer for PointCollectors<'_> {
    fn wants_samples(&self) -> bool {
        Collector::new(&self.job, self.output).wants_samples()
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        self.of_run(run).observe(run, first_point, cells)
    }

    fn wanted_summaries(&self) -> Option<WantedSummaries> {
        Collector::new(&self.job, self.output).wanted_summaries()
    }

    fn add_summary(&mut self, summary: Summary) {
        self.of_run(summary.first_run).add_summary(summary);
    }
}

/// Whether the runs go to a software adapter, or in a merge went to one. None for the CPU.
fn is_on_software(ensemble: &Ensemble) -> Option<bool> {
    if ensemble.recorder.replays() {
        return ensemble.recorder.was_on_software();
    }
    Some(ensemble.executor.open_gpu(ensemble.method.kind)?.ok()?.adapter.software)
}

/// How many of `all` points can share a program on the GPU. None if separate jobs are better.
pub(crate) fn points_per_batch(
    ensemble: &Ensemble,
    all: usize,
    watch: Watch,
) -> Result<Option<usize>, Error> {
    let Some((setup, points)) = largest_batch(ensemble) else { return Ok(None) };
    let runs = ensemble.runs * points.min(all) as u64;
    let batches = ensemble.clone().repeated(all.div_ceil(points));
    let executor = batches.executor_for(&setup.job(), runs, watch)?;
    Ok(is_on_software(&Ensemble { executor, ..batches }).map(|_| points))
}

/// The setup of one point, and the most points that a GPU takes at once.
fn largest_batch(ensemble: &Ensemble) -> Option<(Setup, usize)> {
    let kind = usize::from(!is_on_software(ensemble)?);
    let fits =
        ensemble.runs <= ensemble.executor.batch.unwrap_or(u64::MAX).min(MOST_BATCHED_RUNS[kind]);
    (!ensemble.prior && fits).then_some(())?;
    let setup = ensemble.check_transient().ok().and_then(|()| ensemble.prepare().ok())?;
    let saturates = ensemble.runs >= SATURATING_RUNS[kind];
    let (output, columns) = (&ensemble.output, &setup.program.columns);
    let room = if output.has_large_cells() { MOST_LARGE_CELLS } else { MOST_CELLS };
    let width = if output.covariances { output.width(columns) } else { columns.len() };
    let points = (room / (setup.times.len() * width)).min(most_parameter_sets(&ensemble.model.ir));
    let pays = setup.program.kernel.algorithm() == Algorithm::Direct || !saturates;
    // If the stored jobs are single points, `run_batch` finds that out before any run.
    (points > 1 && (pays || ensemble.recorder.has_stored_jobs())).then_some((setup, points))
}

/// Simulates all points in one program. `values` has each swept parameter's value at each point.
/// None if the GPU cannot, or a run fails: the caller then runs each point, which finds the cause.
pub(crate) fn run_batch(
    ensemble: &Ensemble,
    values: Vec<(ParameterId, Vec<f64>)>,
    watch: Watch,
) -> Result<Option<Completed<Vec<Statistics>>>, Error> {
    let (points, output) = (values[0].1.len() as u64, &ensemble.output);
    let labelled = ensemble.clone().about("sweep", serde_json::json!(values));
    let ids: Vec<_> = values.iter().map(|values| values.0).collect();
    let Ok(observables) =
        lang::varied_observables(&ensemble.model.ir, &ensemble.output.observe, &ids)
    else {
        return Ok(None);
    };
    let varied = Arc::new(ensemble.model.ir.with_parameter_sets(values));
    let Ok(setup) = ensemble.prepare_from(0.0, || ensemble.program_of(&varied, observables)) else {
        return Ok(None);
    };
    let setup = Setup { points: Some(points), ..setup };
    let collectors =
        |job: &_| PointCollectors { job: Job::clone(job), output, own: FxHashMap::default() };
    let by_point = |Outcome { sums, mut observers }: Outcome<PointCollectors>| {
        let of_point = |(point, sums): (u64, &[Sums])| {
            let parts = observers
                .iter_mut()
                .filter_map(|worker| Some(worker.own.remove(&point)?.collected));
            (sums.to_vec(), parts.reduce(Additive::plus).unwrap_or_default())
        };
        Vec::from_iter((0..).zip(sums.chunks(sums.len() / points as usize)).map(of_point))
    };
    let (found, execution) =
        match labelled.sum_runs(&setup, 0..ensemble.runs, watch, collectors, by_point) {
            Err(error) if ensemble.recorder.must_resume(&error) => {
                return Err(error.into());
            }
            Err(_) => return Ok(None),
            Ok(Completed::Shard) => return Ok(Some(Completed::Shard)),
            Ok(Completed::Whole(found)) => found,
        };
    // Events and time are known only for the whole batch, so the first point gets them.
    let idle = Execution { events: 0, elapsed: Duration::ZERO, ..execution.clone() };
    let executions = [execution].into_iter().chain(std::iter::repeat(idle));
    let statistics = found
        .into_iter()
        .zip(executions)
        .map(|(sums, execution)| Statistics::new(ensemble, &setup, sums, execution));
    Ok(Some(Completed::Whole(statistics.collect::<Result<_, _>>()?)))
}

/// How many points are simulated at once. With many points, each CPU thread takes whole points.
pub(crate) fn workers_for(ensemble: &Ensemble, points: usize) -> usize {
    // A journal takes its jobs in order.
    let on_cpu = ensemble.recorder.journal.is_none() && is_on_software(ensemble).is_none();
    if on_cpu && points >= 8 * ensemble.executor.most_threads() {
        ensemble.executor.most_threads().max(1)
    } else {
        1
    }
}

/// Calls `run` for each point, with the model that `load` gives for it. `run` gives the number of
/// events beside its result.
pub(crate) fn run_each<T: Send>(
    ensemble: &Ensemble,
    points: usize,
    load: impl Fn(usize) -> Result<Model, Error> + Sync,
    run: impl Fn(usize, &Ensemble, Watch) -> Result<(u64, T), Error> + Sync,
    watch: Watch,
) -> Result<Vec<T>, Error> {
    let ensemble = &ensemble.clone().repeated(points);
    let (mut found, mut done) = (Vec::from_iter((0..points).map(|_| None)), Progress::default());
    // The first point chooses the device, on which the number of workers depends.
    let chooses = ensemble.executor.has_to_choose(ensemble.method.kind);
    let first = usize::from(points > 0 && chooses && is_on_software(ensemble).is_some());
    if first > 0 {
        let watch = &mut |now: Progress| watch(now.out_of(ensemble.runs as f64 * points as f64));
        let (events, result) = run(0, &ensemble.of(&load(0)?), watch)?;
        (found[0], done) = (Some(Ok(result)), Progress::of(ensemble.runs, events));
    }
    let workers = workers_for(ensemble, points);
    let own = if workers > 1 { ensemble.clone().threads(1) } else { ensemble.clone() };
    let (next, stop, (sender, receiver)) =
        (AtomicUsize::new(first), AtomicBool::new(false), mpsc::channel());
    // How far each worker's point has come.
    let under_way = Vec::from_iter((0..workers).map(|_| Mutex::new(Progress::default())));
    std::thread::scope(|scope| {
        for (sender, shown) in vec![sender; workers].into_iter().zip(&under_way) {
            let (next, stop, own, load, run) = (&next, &stop, &own, &load, &run);
            scope.spawn(move || {
                let show = |now| *shown.lock().unwrap_or_else(PoisonError::into_inner) = now;
                let mut watch = |now| {
                    show(now);
                    if stop.load(Relaxed) {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    }
                };
                // Points are taken in order, so all before one that fails are done.
                while let Some(point) =
                    Some(next.fetch_add(1, Relaxed)).filter(|&point| point < points)
                {
                    let outcome =
                        load(point).and_then(|model| run(point, &own.of(&model), &mut watch));
                    if outcome.is_err() || stop.load(Relaxed) {
                        next.store(points, Relaxed);
                    }
                    show(Progress::default());
                    sender.send((point, outcome)).expect("the receiver waits for all");
                }
            });
        }
        loop {
            match receiver.recv_timeout(WATCH_INTERVAL) {
                Ok((point, outcome)) => {
                    done = Progress::of(ensemble.runs, outcome.as_ref().map_or(0, |found| found.0))
                        .after(done);
                    found[point] = Some(outcome.map(|found| found.1));
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            let mut all = done.out_of(ensemble.runs as f64 * points as f64);
            for shown in &under_way {
                let now = *shown.lock().unwrap_or_else(PoisonError::into_inner);
                (all.done, all.events) = (all.done + now.done, all.events + now.events);
            }
            stop.fetch_or(watch(all).is_break(), Relaxed);
        }
    });
    let skipped = || Err(interrupted().into());
    found.into_iter().map(|outcome| outcome.unwrap_or_else(skipped)).collect()
}
