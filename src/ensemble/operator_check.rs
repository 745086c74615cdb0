//! A quick check that an adapter's compiler and arithmetic give the host's values.
//!
//! It is one small model, so it goes through the shaders that real work does.

use std::sync::{Mutex, PoisonError};

use super::execution::Device;
use super::executor::Executor;
use super::settings::Ensemble;
use crate::Model;
use crate::compile::Algorithm;
use crate::diagnostics::{Code, Diagnostic, Error};
use crate::engine::gpu::Adapter;
use crate::progress::Watch;

/// The counts that the formulas read.
const A: f64 = 37.0;
const B: f64 = 5.0;
/// Each formula is scaled to lie halfway between this and the next whole number, then rounded down.
const SCALE: f64 = 10_000.0;
const RUNS: u64 = 256;
/// The mean number of arrivals, which tries the random numbers and the clock.
const ARRIVALS: f64 = 50.0;

/// A value from a device, beside the one that is due.
#[derive(Clone, Debug)]
pub(crate) struct Probe {
    pub name: String,
    pub found: f64,
    pub expected: f64,
    /// 0 for a value that must be exact.
    pub stderr: f64,
}

impl Probe {
    /// In standard errors. A sound device passes a hundred probes with all but 1 seed in 10,000.
    pub const LIMIT: f64 = 5.0;

    pub fn passed(&self) -> bool {
        (self.found - self.expected).abs() <= Self::LIMIT * self.stderr
    }
}

fn formulas() -> [(&'static str, f64); 8] {
    [
        ("(#A * #B - 3) / (#A + #B)", (A * B - 3.0) / (A + B)),
        ("exp(-#A / 10)", (-A / 10.0).exp()),
        ("log(#A)", A.ln()),
        ("sqrt(#A)", A.sqrt()),
        ("#B ^ 2.5", B.powf(2.5)),
        ("#A % #B", A % B),
        ("min(#A, 3 * #B) + abs(#B - #A)", A.min(3.0 * B) + (B - A).abs()),
        ("if #A > #B and #B != 4 then #B else #A", B),
    ]
}

impl Ensemble {
    /// Evaluates each kind of operator on this ensemble's GPU. Its other settings are not used.
    pub(crate) fn probe_operators(&self, watch: Watch) -> Result<Vec<Probe>, Error> {
        self.probe(&formulas(), watch)
    }

    fn probe(&self, formulas: &[(&str, f64)], watch: Watch) -> Result<Vec<Probe>, Error> {
        let results = formulas.iter().enumerate().map(|(place, (formula, value))| {
            format!("Y({place}) = floor({:e} * ({formula}))", (SCALE + 0.5) / value)
        });
        // The counts are set during the run, so that no compiler can fold the formulas.
        let model = Model::parse(&format!(
            "species A = 1, B = 1, N, Y(i in 0..{last});
            rule arrive: 0 -> N @ {ARRIVALS};
            at 0.25: A = {A}, B = {B};
            at 0.5: {results};
            for i in 0..{last}: observe y[i] = #Y(i);
            observe arrivals = #N;
            until 1;",
            last = formulas.len() - 1,
            results = Vec::from_iter(results).join(", "),
        ))?;
        let (adapter, gpu) = (self.executor.adapter.clone(), self.executor.gpu.clone());
        let executor = Executor { device: Device::Gpu, adapter, gpu, ..Executor::default() };
        let ensemble = Ensemble { executor, ..Ensemble::new(&model) };
        let found =
            ensemble.runs(RUNS).points(2).seed(1).algorithm(Algorithm::Direct).run_with(watch)?;

        let mean = |name: &str| found.get(name).expect("it is observed").mean[1];
        let of_formulas = formulas.iter().enumerate().map(|(place, &(name, expected))| Probe {
            name: name.into(),
            found: expected * (mean(&format!("y[{place}]")) / SCALE),
            expected,
            stderr: 0.0,
        });
        let of_arrivals = Probe {
            name: "mean of arrivals".into(),
            found: mean("arrivals"),
            expected: ARRIVALS,
            stderr: (ARRIVALS / RUNS as f64).sqrt(),
        };
        Ok(of_formulas.chain([of_arrivals]).collect())
    }

    /// What is wrong with this ensemble's GPU, if anything. One that passes is not tried again.
    pub(super) fn operator_fault(
        &self,
        adapter: &Adapter,
        watch: Watch,
    ) -> Result<Option<String>, Diagnostic> {
        static PASSED: Mutex<Vec<Adapter>> = Mutex::new(Vec::new());
        let passed = || PASSED.lock().unwrap_or_else(PoisonError::into_inner);
        if passed().contains(adapter) {
            return Ok(None);
        }
        let fault = fault_in(self.probe_operators(watch))?;
        passed().extend(fault.is_none().then(|| adapter.clone()));
        Ok(fault.map(|fault| format!("{} failed a check of its operators: {fault}", adapter.name)))
    }
}

/// Fails only if the check was interrupted.
fn fault_in(probes: Result<Vec<Probe>, Error>) -> Result<Option<String>, Diagnostic> {
    match probes.map_err(|error| error.diagnostics()[0].clone()) {
        Err(error) if error.is(Code::Interrupted) => Err(error),
        Err(error) => Ok(Some(error.message().into())),
        Ok(probes) => Ok(probes.iter().find(|probe| !probe.passed()).map(|probe| {
            format!("`{}` came to {}, not {}", probe.name, probe.found, probe.expected)
        })),
    }
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;

    use super::*;

    #[test]
    fn an_operator_that_is_off_in_its_fourth_digit_is_named() {
        let any = Ensemble::new(&Model::parse("species X;").unwrap());
        let fault = |value: f64| {
            let formulas = [("sqrt(#A)", A.sqrt()), ("log(#A)", value)];
            fault_in(any.probe(&formulas, &mut |_| ControlFlow::Continue(()))).unwrap()
        };
        assert_eq!(fault(A.ln()), None);
        assert!(fault(1.0002 * A.ln()).unwrap().starts_with("`log(#A)` came to 3.61"));
    }
}
