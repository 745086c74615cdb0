//! The states of a batch of runs, in the host's memory. `src/engine/gpu/state.rs` is the twin.

use super::{Simd, simulate};
use crate::engine::{Failure, Fault, Job, Observer, Origin, Pending, StateStore, States};

pub(crate) struct CpuStates {
    threads: usize,
    simd: Simd,
    states: States,
}

/// The runs that one worker has finished, and their states.
#[derive(Default)]
struct FinalStates(Vec<u64>, States);

impl Observer for FinalStates {
    fn wants_samples(&self) -> bool {
        true
    }

    fn observe(&mut self, run: u64, _: usize, row: &[u32]) -> Result<(), Fault> {
        self.0.push(run);
        self.1.rows.extend(row);
        Ok(())
    }

    fn keep_delays(&mut self, pending: Vec<Pending>) {
        self.1.pending.push(pending);
    }
}

impl CpuStates {
    pub fn new(threads: usize, simd: Simd) -> Self {
        Self { threads, simd, states: States::default() }
    }
}

impl StateStore for CpuStates {
    fn advance(&mut self, job: &Job) -> Result<(), Failure> {
        let origin = Origin { states: Some(&self.states), ..job.origin };
        let outcome = simulate(
            &Job { origin, ..job.clone() },
            self.threads,
            self.simd,
            FinalStates::default,
        )?;
        let (width, runs) = (job.cells(), job.runs.end as usize);
        self.states.pending = vec![Vec::new(); runs * usize::from(job.program.resumes_delays())];
        self.states.rows.resize(runs * width, 0);
        for FinalStates(runs, States { rows, pending }) in outcome.observers {
            for (&run, row) in runs.iter().zip(rows.chunks(width)) {
                self.states.rows[run as usize * width..][..width].copy_from_slice(row);
            }
            for (run, own) in runs.into_iter().zip(pending) {
                self.states.pending[run as usize] = own;
            }
        }
        Ok(())
    }

    fn read(&self) -> Result<States, Failure> {
        Ok(self.states.clone())
    }

    fn write(&mut self, states: States) -> Result<(), Failure> {
        self.states = states;
        Ok(())
    }
}
