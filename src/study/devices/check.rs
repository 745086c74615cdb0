//! Holds each adapter to known answers.

use std::ops::ControlFlow;

use super::known_answers::{Case, STEP, cases};
use super::numbered_adapters;
use crate::diagnostics::Error;
use crate::ensemble::Probe;
use crate::progress::Watch;
use crate::{Adapter, Algorithm, Ensemble, Method, Model, Progress};

/// With the fewer, a rate that is 2% off fails.
const HARDWARE_RUNS: u64 = 1 << 17;
const SOFTWARE_RUNS: u64 = 1 << 14;

/// Checks GPU adapters: their operators, and the means and variances of every kind of kernel.
///
/// The answers are closed forms, the seeds are fixed, and the limit is five standard errors.
///
/// ```no_run
/// let checks = paloma_gpu::DeviceCheck::new().run()?;
/// assert!(checks.passed());
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct DeviceCheck {
    adapter: Option<String>,
    quick: bool,
}

/// What a [`DeviceCheck`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checks {
    /// The adapters that were checked, each with its place in [`adapters`](crate::adapters).
    pub adapters: Vec<(usize, Adapter)>,
    /// By adapter.
    pub results: Vec<Check>,
}

/// One value from an adapter, beside its known answer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Check {
    /// The adapter's place in [`adapters`](crate::adapters).
    pub adapter: usize,
    /// `operators`, an exact algorithm, or a method of leaping.
    pub kernel: String,
    /// What was compared, or the error that took its place. The numbers are then NaN.
    pub quantity: String,
    /// From the adapter.
    pub found: f64,
    /// From the closed form.
    pub expected: f64,
    /// The standard error of a sound device. 0 for a formula, which has to agree to 1 in 20,000.
    pub stderr: f64,
    /// Whether the two agree.
    pub passed: bool,
}

impl Checks {
    /// Whether every adapter passed every check.
    pub fn passed(&self) -> bool {
        self.results.iter().all(|check| check.passed)
    }

    /// An error is a failed check, unless it is an interruption.
    fn add(
        &mut self,
        adapter: usize,
        kernel: &str,
        probes: Result<Vec<Probe>, Error>,
    ) -> Result<(), Error> {
        let probes = probes.or_else(|error| {
            let name = format!("{}: {}", error.code(), error.diagnostics()[0].message());
            let [found, expected, stderr] = [f64::NAN; 3];
            let failed = vec![Probe { name, found, expected, stderr }];
            if error.is_interrupted() { Err(error) } else { Ok(failed) }
        })?;
        self.results.extend(probes.into_iter().map(|probe| {
            let (passed, Probe { name, found, expected, stderr }) = (probe.passed(), probe);
            let kernel = kernel.into();
            Check { adapter, kernel, quantity: name, found, expected, stderr, passed }
        }));
        Ok(())
    }
}

impl DeviceCheck {
    /// All checks of all adapters, which take up to about a minute for each.
    pub fn new() -> Self {
        Self::default()
    }

    /// Checks only this adapter, named as in [`Ensemble::adapter`].
    pub fn adapter(self, adapter: impl Into<String>) -> Self {
        Self { adapter: Some(adapter.into()), ..self }
    }

    /// Whether to check only the operators, as [`Device::Auto`](crate::Device::Auto) does before
    /// it uses a GPU.
    pub fn quick(self, quick: bool) -> Self {
        Self { quick, ..self }
    }

    /// Fails if there is no adapter. One that fails is no error: see [`Checks::passed`].
    pub fn run(&self) -> Result<Checks, Error> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// As [`run`](Self::run), calling `watch` as [`Ensemble::run_with`] does.
    pub fn run_with(
        &self,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Checks, Error> {
        let adapters = numbered_adapters(self.adapter.as_deref())?;
        let mut checks = Checks { adapters: adapters.clone(), results: Vec::new() };
        let (cases, mut done) = (cases(), Progress::default());
        for (number, adapter) in adapters {
            let runs = if adapter.software { SOFTWARE_RUNS } else { HARDWARE_RUNS };
            let settings = Ensemble::new(&Model::parse(cases[0].text)?);
            let settings = settings.adapter(number.to_string()).runs(runs);
            checks.add(number, "operators", settings.probe_operators(&mut |_| watch(done)))?;
            for case in cases.iter().filter(|_| !self.quick) {
                for &kernel in case.kernels {
                    let probes = probe(&settings, case, kernel, &mut |now| watch(now.after(done)));
                    let name = match kernel {
                        (Method::Ssa, algorithm) => algorithm.to_string(),
                        (method, _) => method.to_string(),
                    };
                    checks.add(number, &name, probes)?;
                    done = Progress::of(runs, 0).after(done);
                }
            }
        }
        Ok(checks)
    }
}

fn probe(
    settings: &Ensemble,
    case: &Case,
    (method, algorithm): (Method, Algorithm),
    watch: Watch,
) -> Result<Vec<Probe>, Error> {
    let ensemble = settings.of(&Model::parse(case.text)?).until(1.0).points(5).seed(1);
    let ensemble = if method == Method::Binomial { ensemble.dt(STEP) } else { ensemble };
    let found = ensemble.method(method).algorithm(algorithm).run_with(watch)?;
    let series = |name| found.get(name).expect("the case observes it");
    Ok(case.laws.iter().flat_map(|(name, law)| law.probes(series(name), found.runs)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Device;

    /// The CPU stands in for an adapter.
    fn passes(case: &Case, runs: u64, kernel: (Method, Algorithm)) -> bool {
        let settings = Ensemble::new(&Model::parse(case.text).unwrap()).device(Device::Cpu);
        let probes = probe(&settings.runs(runs), case, kernel, &mut |_| ControlFlow::Continue(()));
        let mut checks = Checks { adapters: Vec::new(), results: Vec::new() };
        checks.add(0, "any", probes).unwrap();
        checks.passed()
    }

    #[test]
    fn the_bias_of_leaps_does_not_show_in_as_many_runs_as_a_gpu_makes() {
        let [.., leaps] = cases();
        assert!(leaps.kernels.iter().all(|&kernel| passes(&leaps, HARDWARE_RUNS, kernel)));
    }

    #[test]
    fn a_rate_that_is_two_percent_off_fails_and_so_does_an_error() {
        let changes = [("@ 20", "@ 20.4"), ("1.5", "1.53"), ("30", "30.6"), ("@ 4", "@ 4.08")];
        for (case, (right, wrong)) in cases().into_iter().zip(changes) {
            let (kernel, text) = (case.kernels[0], case.text.replace(right, wrong).leak());
            assert!(!passes(&Case { text, ..case }, SOFTWARE_RUNS, kernel), "{text}");
        }
        let [network, ..] = cases();
        assert!(!passes(&network, SOFTWARE_RUNS, (Method::Ssa, Algorithm::Walkers)));
    }
}
