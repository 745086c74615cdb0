//! The steps that all uses of an ensemble share: check, compile, and sum the runs.

use std::ops::Range;
use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::execution::Execution;
use super::executor::Executor;
use super::journal::{Additive, Completed, JournalJob};
use super::method::check_steps;
use super::settings::{Ensemble, MOST_RUNS};
use super::setup::Setup;
use crate::compile::{
    Algorithm, AlgorithmChoice, Kernel, Method, MonitorTable, Program, TauSettings,
};
use crate::diagnostics::{Code, Diagnostic, Error, require};
use crate::engine::{Failure, Job, Observer, Outcome};
use crate::model::{self, Observable};
use crate::progress::Watch;

/// The columns that journal format 1 counts for a monitor, whatever their number is now.
const STORED_MONITOR_COLUMNS: usize = 4;

impl Ensemble {
    /// Checks the settings of runs that are reported by sample time.
    pub(super) fn check_transient(&self) -> Result<(), Diagnostic> {
        require((1..=MOST_RUNS).contains(&self.runs), "the number of runs must be from 1 to 2^40")?;
        require(
            self.output.warm_up.is_none() && self.output.responses.is_empty(),
            "a warm-up or a response time needs the steady state",
        )
    }

    /// Compiles the ensemble's own model and observables.
    pub(super) fn program(&self) -> Result<Program, Error> {
        require(!self.prior, "only an ensemble over time draws from priors")?;
        self.program_of(&self.model.ir, self.observables(&self.model)?)
    }

    pub(super) fn program_of(
        &self,
        ir: &Arc<model::PopulationModel>,
        observables: Vec<Observable>,
    ) -> Result<Program, Error> {
        // A model that needs them says so, and the others are compiled without an end time.
        let times = self.output.times(&self.model, 0.0, 1).unwrap_or_default();
        self.program_at(&times, ir, observables)
    }

    /// For these sample times, in place of the ensemble's.
    pub(super) fn program_at(
        &self,
        times: &[f64],
        ir: &Arc<model::PopulationModel>,
        observables: Vec<Observable>,
    ) -> Result<Program, Error> {
        self.program_by(|choice, tau| {
            Program::sampled((ir, times), observables.clone(), choice, tau)
        })
    }

    /// What `compile` gives for the ensemble's method and algorithm.
    pub(super) fn program_by(
        &self,
        compile: impl Fn(AlgorithmChoice, Option<TauSettings>) -> Result<Program, Diagnostic>,
    ) -> Result<Program, Error> {
        let individuals = self.method.kind == Method::Agents;
        require(
            !individuals || !self.executor.insists_on_gpu(),
            "the method `agents` runs only on the CPU",
        )?;
        require(
            !individuals || self.method.algorithm == Algorithm::Auto,
            "the method `agents` has no algorithm to choose",
        )?;
        // Individual agents need the tables only for events and for explaining faults.
        let wanted = if individuals { Algorithm::Tree.into() } else { self.method.wanted() };
        let leaping = self.method.leaping()?;
        let program = self.compile_for(wanted, |wanted| compile(wanted, leaping))?;
        Ok(match self.method.kind {
            Method::Agents => Program { kernel: Kernel::Individual, ..program },
            Method::Binomial => {
                Program { reason: "fixed steps use only its tables".into(), ..program }
            }
            _ => program,
        })
    }

    /// Compiles for the wanted algorithm. A merge simulates nothing, so if that algorithm no longer
    /// accepts the model, it compiles for the sum tree, which accepts all.
    pub(super) fn compile_for(
        &self,
        wanted: AlgorithmChoice,
        compile: impl Fn(AlgorithmChoice) -> Result<Program, Diagnostic>,
    ) -> Result<Program, Diagnostic> {
        match compile(wanted) {
            Err(error) if error.is(Code::UnfitAlgorithm) && self.recorder.replays() => {
                compile(Algorithm::Tree.into())
            }
            outcome => outcome,
        }
    }

    /// Checks the settings, compiles the model, and fixes the sample times and the seed.
    pub(super) fn prepare(&self) -> Result<Setup, Error> {
        self.prepare_from(0.0, || self.program())
    }

    /// As `prepare`, with another program, and with the first sample at `start`.
    pub(super) fn prepare_from(
        &self,
        start: f64,
        program: impl FnOnce() -> Result<Program, Error>,
    ) -> Result<Setup, Error> {
        let until = self.output.sampling.end(&self.model)?;
        self.output.check()?;
        self.executor.check()?;
        let program = program()?;
        check_steps(self.method.dt, until)?;
        let width = self.output.width(&program.columns);
        let times = self.output.times(&self.model, start, width)?;
        let (due_events, seed) = (program.events.due_events(&times)?, self.seed_in_use());
        Ok(Setup { program, times, due_events, until, seed, points: None, terms: None })
    }

    /// The total over these runs of what `sums` extracts from an engine's outcome. With a journal,
    /// only the runs that it lacks are simulated.
    pub(super) fn sum_runs<'a, O: Observer, T: Additive>(
        &self,
        setup: &'a Setup,
        runs: Range<u64>,
        watch: Watch,
        new_observer: impl Fn(&Job<'a>) -> O + Sync,
        sums: impl Fn(Outcome<O>) -> T,
    ) -> Result<Completed<(T, Execution)>, Diagnostic> {
        let simulate = |executor: &Executor, part: Range<u64>, watch: Watch| {
            let (skipped, times) = (part.start - runs.start, &setup.times);
            let (outcome, execution) =
                executor.execute_part(setup, (part, skipped), times, watch, &new_observer)?;
            Ok((sums(outcome), execution))
        };
        let executor = &self.executor_for(&setup.job(), self.runs, watch)?;
        let found = match &self.recorder.journal {
            None => simulate(executor, runs.clone(), watch).map(Completed::Whole),
            Some(journal) => {
                let job = JournalJob {
                    journal,
                    setup,
                    executor,
                    runs: runs.clone(),
                    is_one_of_several: self.prior,
                };
                job.run(self.stored_settings(setup), watch, &simulate)
            }
        };
        found.map_err(Failure::into_diagnostic)
    }

    /// What identifies a job in a journal. This is a stored format, so it has what the user asked
    /// for, and nothing that the compiler chose.
    fn stored_settings(&self, setup: &Setup) -> Map<String, Value> {
        let Self { method, output, .. } = self;
        let (parameters, columns) = (self.model.parameters(), &setup.program.columns);
        let names = columns.readings.iter().map(|reading| &*reading.observable.name);
        let names = crate::loader::digest(names.collect::<Vec<_>>().join("\n"));
        let width = match setup.program.monitor {
            Some(_) => columns.len() - MonitorTable::COLUMNS + STORED_MONITOR_COLUMNS,
            None => columns.len(),
        };
        let own = [
            ("model_hash", json!(self.model.hash())),
            (
                "parameters",
                Map::from_iter(parameters.map(|(name, it)| (name.into(), json!(it)))).into(),
            ),
            ("reduce", json!(self.model.reduction)),
            ("seed", json!(setup.seed)),
            ("method", json!((method.kind.to_string(), method.epsilon, method.threshold))),
            ("algorithm", json!(method.algorithm.to_string())),
            ("until", json!(setup.until)),
            ("points", json!(setup.times.len())),
            ("warm_up", json!(output.warm_up)),
            ("observe", json!((&output.observe, &output.responses))),
            ("quantiles", json!(output.quantiles)),
            ("prior", json!(self.prior)),
            ("observables", json!((names, width))),
        ];
        let all = self.recorder.extra_settings.iter().cloned().chain(own);
        let all = all.chain(method.dt.map(|dt| ("dt", json!(dt))));
        let all = all.chain(output.sampling.listed().map(|times| ("times", json!(times))));
        let flags = [("distribution", output.distributions), ("covariance", output.covariances)];
        let all = all.chain(flags.into_iter().filter(|it| it.1).map(|it| (it.0, json!(true))));
        all.map(|(key, value)| (key.into(), value)).collect()
    }
}
