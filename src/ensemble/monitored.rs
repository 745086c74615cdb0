//! Runs for statistical model checking. Each gives one value of a path property, and their sums
//! merge exactly.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::collector::whole_run;
use super::exact::FloatSums;
use super::execution::{Device, Execution};
use super::journal::{Additive, Completed};
use super::settings::Ensemble;
use super::setup::Setup;
use super::steady_state::{drift_limit, drift_score, drift_warning};
use crate::compile::{Method, MonitorSpec, Program};
use crate::diagnostics::{Code, Diagnostic, Error, number, require};
use crate::engine::{Fault, Job, MonitorOutput, Observer};
use crate::model::Expr;
use crate::model::path_problem::{Objective, PathProblem};
use crate::progress::{Progress, Watch};

/// The observables of a monitored run: the two sides of `hold U goal`, then a value, which is the
/// impulse reward, the instantaneous reward or the total propensity. Counters of firings follow.
const HOLD: usize = 0;
const GOAL: usize = 1;
const VALUE: usize = 2;
/// The relative distance of a sample just before a time: far below any waiting time, yet large
/// enough for the two times to stay distinct.
const JUST_BEFORE: f64 = 1e-14;
/// The relative error by which a monitor's stopping time may be late.
const STOP_TIME_ERROR: f64 = 3e-7;

/// Sums over the runs so far. The names of the fields are a stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct PathStatistics {
    pub runs: u64,
    pub sums: FloatSums,
    /// For a long-run average, that of the second half less that of the first.
    pub drift: FloatSums,
    /// Runs whose value is not 0, and those whose value is not 1.
    pub nonzero: u64,
    pub short_of_one: u64,
    /// The least and the largest value, to four digits, each with the runs that have it.
    extremes: Option<[(f32, u64); 2]>,
    /// For each impulse reward, the runs in which it was earned.
    fired: Vec<u64>,
    /// Runs that ended before they decided a property without a time bound.
    pub undecided: u64,
    /// For each time of the grid, the runs that reached the goal by it and after the one before.
    pub arrivals: Vec<u64>,
}

pub(crate) struct MonitoredRuns<'a> {
    ensemble: &'a Ensemble,
    problem: &'a PathProblem,
    grid: &'a [f64],
    setup: Setup,
    pub record: PathStatistics,
    pub execution: Option<Execution>,
}

struct PathEvaluator<'a> {
    job: Job<'a>,
    problem: &'a PathProblem,
    grid: &'a [f64],
    /// The samples of runs that have arrived only in part.
    pending: FxHashMap<u64, Vec<u32>>,
    record: PathStatistics,
}

impl PathStatistics {
    fn add(&mut self, value: f64) {
        self.runs += 1;
        self.sums.add(value);
        self.nonzero += u64::from(value != 0.0);
        self.short_of_one += u64::from((value - 1.0).abs() > 1e-5);
        let rounded =
            f32::from_bits(((value.clamp(-1e38, 1e38) as f32).to_bits() + (1 << 9)) >> 10 << 10);
        self.merge_extremes([(rounded, 1); 2]);
    }

    fn merge_extremes(&mut self, more: [(f32, u64); 2]) {
        let known = self.extremes.get_or_insert(more.map(|(value, _)| (value, 0)));
        for ((known, more), sign) in known.iter_mut().zip(more).zip([-1.0, 1.0]) {
            match sign * more.0 - sign * known.0 {
                _ if more.0 == known.0 => known.1 += more.1,
                gap if gap > 0.0 => *known = more,
                _ => {}
            }
        }
    }

    /// How many runs had the rarest kind of outcome. With few, the variance is unreliable.
    pub fn support(&self) -> u64 {
        let alike = self.extremes.map_or(0, |[least, largest]| least.1.max(largest.1));
        self.fired.iter().copied().fold(self.runs - alike, u64::min)
    }
}

impl Additive for PathStatistics {
    fn absorb(&mut self, other: Self) {
        self.runs += other.runs;
        self.sums.merge(&other.sums);
        self.drift.merge(&other.drift);
        self.nonzero += other.nonzero;
        self.short_of_one += other.short_of_one;
        self.undecided += other.undecided;
        other.extremes.into_iter().for_each(|extremes| self.merge_extremes(extremes));
        for (all, more) in [(&mut self.arrivals, &other.arrivals), (&mut self.fired, &other.fired)]
        {
            all.resize(more.len(), 0);
            all.iter_mut().zip(more).for_each(|(all, more)| *all += more);
        }
    }
}

impl PathEvaluator<'_> {
    fn evaluate(&mut self, run: u64, cells: &[u32]) -> Result<(), Fault> {
        let Self { job, problem, record, .. } = self;
        let (columns, last) = (&job.program.columns, job.times.len() - 1);
        let row = |point: usize| &cells[point * columns.len()..][..columns.len()];
        let output = |point| MonitorOutput::read(row(point), job.until);
        let fault = |code, what: String, help: &str| {
            let diagnostic = Diagnostic::new(code, format!("{what} in run {run}"))
                .at(&problem.span)
                .with_help(help);
            Fault { run, time: job.times[last], diagnostic }
        };
        let checked = |value: f64| match value.abs() < 1e150 {
            true => Ok(value),
            false => Err(fault(
                Code::BadObservable,
                format!("a value in this property is {}", number(value)),
                "guard it, as in `if #N > 0 then #I / #N else 0`",
            )),
        };
        let read = |point, reading: usize| {
            checked(
                columns.readings[reading]
                    .at_time(job.times[point], |column| row(point)[column].into()),
            )
        };
        let earned = |point| Ok::<_, Fault>(checked(output(point).reward)? + read(point, VALUE)?);

        let (reached, stopped) = (read(last, GOAL)? != 0.0, output(last).stopped);
        if stopped.is_some() && !reached && read(last, HOLD)? != 0.0 {
            let what =
                "this property is undefined, or needs more than the GPU's 32-bit floats,".into();
            return Err(fault(Code::SinglePrecision, what, "use `--device cpu`"));
        }
        let value = match problem.objective {
            Objective::Reach([from, to]) => {
                let arrival = match last {
                    2 if read(0, HOLD)? == 0.0 => None,
                    2 if read(1, GOAL)? != 0.0 => Some(from),
                    _ if reached => Some(stopped.unwrap_or(job.times[last]).max(from)),
                    _ => {
                        record.undecided += u64::from(
                            to.is_infinite() && stopped.is_none() && read(last, VALUE)? > 0.0,
                        );
                        None
                    }
                };
                let place = arrival.map(|time| {
                    self.grid.partition_point(|&end| end < time * (1.0 - STOP_TIME_ERROR))
                });
                place
                    .and_then(|place| record.arrivals.get_mut(place))
                    .into_iter()
                    .for_each(|count| *count += 1);
                arrival.is_some().into()
            }
            Objective::Earn => earned(0)?,
            Objective::Instant => read(0, VALUE)?,
            Objective::LongRun => {
                let ([start, middle, end], span) =
                    ([earned(0)?, earned(1)?, earned(2)?], job.times[2] - job.times[0]);
                record.drift.add((end - 2.0 * middle + start) * 2.0 / span);
                (end - start) / span
            }
        };
        for (counter, runs) in (VALUE + 1..).zip(&mut record.fired) {
            *runs += u64::from(read(last, counter)? > 0.0);
        }
        record.add(value);
        Ok(())
    }
}

impl Observer for PathEvaluator<'_> {
    fn wants_samples(&self) -> bool {
        true
    }

    fn observe(&mut self, run: u64, _: usize, cells: &[u32]) -> Result<(), Fault> {
        let cells = whole_run(&mut self.pending, run, cells, self.job.cells());
        cells.map_or(Ok(()), |cells| self.evaluate(run, &cells))
    }
}

impl<'a> MonitoredRuns<'a> {
    /// Runs last until `end`. Arrivals at the goal are counted by the times of `grid`.
    pub fn new(
        ensemble: &'a Ensemble,
        problem: &'a PathProblem,
        end: f64,
        grid: &'a [f64],
    ) -> Result<Self, Error> {
        require(
            ensemble.method.kind == Method::Ssa,
            "a property has to see every event, so it needs the method `ssa`",
        )?;
        require(!ensemble.prior, "only an ensemble over time draws from priors")?;
        let (model, mut stops, mut reward_rate) =
            (&problem.model, problem.stops(), problem.reward_rate.clone());
        let measured = match problem.objective {
            Objective::Instant => std::mem::replace(&mut reward_rate, Expr::ZERO),
            // A run in which nothing more can happen is decided too.
            Objective::Reach([_, f64::INFINITY])
                if model.last_change() > end || stops[1].reads_time() =>
            {
                Expr::ONE
            }
            Objective::Reach([_, f64::INFINITY]) => model.pace(),
            _ => problem.firing_reward.clone(),
        };
        let times = match problem.objective {
            Objective::Reach([from, _]) if from > 0.0 => {
                vec![from * (1.0 - JUST_BEFORE), from, end]
            }
            Objective::LongRun => ensemble
                .output
                .warm_up_for(end)
                .map(|start| vec![start, start.midpoint(end), end])?,
            _ => vec![end],
        };
        require(times.is_sorted(), "the end time must not come before a property's window")?;
        if times.len() == 1 {
            stops[0] = stops[1].clone();
        }
        let counters = model.reads([&problem.firing_reward]).into_iter().map(Expr::Count);
        let readings =
            [problem.hold.clone(), problem.goal.clone(), measured].into_iter().chain(counters);
        let readings: Vec<_> = readings.map(|value| problem.observable(&value)).collect();
        let monitoring = MonitorSpec { stops, reward_rate, span: problem.span.clone() };
        let compile = |wanted| {
            Program::monitored(
                (model, &[if end > 0.0 { end } else { 1.0 }]),
                readings.clone(),
                wanted,
                monitoring.clone(),
            )
        };
        let program = || Ok(ensemble.compile_for(ensemble.method.wanted(), compile)?);
        let setup = ensemble
            .clone()
            .until(if end > 0.0 { end } else { 1.0 })
            .points(2)
            .prepare_from(0.0, program)?;
        let setup = setup.sampled_at(times)?;
        Ok(Self {
            ensemble,
            problem,
            grid,
            setup,
            record: PathStatistics::default(),
            execution: None,
        })
    }

    /// The relative rounding error of the device's sums.
    pub fn rounding(&self) -> f64 {
        if self.execution.as_ref().is_some_and(|execution| execution.device == Device::Gpu) {
            2e-6
        } else {
            1e-12
        }
    }

    /// The warning for a long-run average that is not yet steady.
    pub fn drift(&self) -> Option<Diagnostic> {
        let PathStatistics { runs, sums, drift, .. } = &self.record;
        let score = drift_score(sums, drift, *runs, self.rounding());
        (score.abs() > drift_limit(*runs, 1)).then(|| {
            drift_warning(&self.problem.observable(&Expr::ZERO), score, self.setup.times[0])
        })
    }

    /// Simulates until there are `runs` runs in all.
    pub fn extend_to(&mut self, runs: u64, watch: Watch) -> Result<Completed<()>, Error> {
        let (ensemble, problem, grid, setup) =
            (self.ensemble, self.problem, self.grid, &self.setup);
        let before = Progress::of(
            self.record.runs,
            self.execution.as_ref().map_or(0, |execution| execution.events),
        );
        let mut watch = |now: Progress| watch(now.after(before));
        let evaluator = |job: &_| PathEvaluator {
            job: Job::clone(job),
            problem,
            grid,
            pending: FxHashMap::default(),
            record: PathStatistics {
                arrivals: vec![0; grid.len()],
                fired: vec![0; setup.program.columns.readings.len() - VALUE - 1],
                ..PathStatistics::default()
            },
        };
        let found = ensemble.sum_runs(setup, before.runs..runs, &mut watch, evaluator, |outcome| {
            PathStatistics::total(outcome.observers.into_iter().map(|evaluator| evaluator.record))
        });
        let Completed::Whole((record, execution)) = found? else {
            // A shard has no statistics, but its next job starts at this run.
            self.record.runs = runs;
            return Ok(Completed::Shard);
        };
        self.record.absorb(record);
        self.execution = Some(execution.after(self.execution.take()));
        Ok(Completed::Whole(()))
    }
}
