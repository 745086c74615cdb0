//! A batch of runs whose states can be advanced, read, set and reordered.
//!
//! A state is a row of a resumable program's columns, and the pending delays. Propensities, brackets
//! and selectors are rebuilt from it, and the next wait is drawn again, which is exact because waits
//! have no memory. Schedules, triggers and parameter sets are hidden counts, so they are part of it.

use std::sync::Arc;

use super::random::{Rng, Stream};
use super::{Failure, Job, Origin};
use crate::compile::{Program, coincide};

/// A delay that has yet to end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pending {
    /// Its place among the program's delays.
    pub delay: u32,
    pub end: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct States {
    /// A row of the program's columns for each state.
    pub rows: Vec<u32>,
    /// For each state, or empty if none has any.
    pub pending: Vec<Vec<Pending>>,
}

impl States {
    pub fn pending_in(&self, state: usize) -> &[Pending] {
        self.pending.get(state).map_or(&[], Vec::as_slice)
    }
}

/// The states of a batch, on the device that advances them.
pub(crate) trait StateStore: Send + Sync {
    /// Replaces the states by those of the job's runs at its one sample time. After a failure, they
    /// are as they were.
    fn advance(&mut self, job: &Job) -> Result<(), Failure>;

    fn read(&self) -> Result<States, Failure>;

    fn write(&mut self, states: States) -> Result<(), Failure>;
}

pub(crate) struct RunBatch {
    pub program: Arc<Program>,
    store: Box<dyn StateStore>,
    /// For each run, the number of its state in the store. Reordering changes only these, so no
    /// state is copied or leaves its device.
    parents: Vec<u32>,
    time: f64,
    seed: u64,
    /// How often these runs, or any that their states came from, have advanced.
    pub generation: u64,
    /// As in `Job`.
    batch: Option<u64>,
}

impl RunBatch {
    /// Every run is in the program's initial state.
    pub fn new(
        program: Arc<Program>,
        mut store: Box<dyn StateStore>,
        (runs, batch): (u32, Option<u64>),
        seed: u64,
    ) -> Result<Self, Failure> {
        let mut row = vec![0; program.columns.len()];
        program.columns.sample(&mut row, |slot| program.initial[slot]);
        store.write(States { rows: row, pending: Vec::new() })?;
        let parents = vec![0; runs as usize];
        Ok(Self { program, store, parents, time: 0.0, seed, generation: 0, batch })
    }

    pub fn runs(&self) -> usize {
        self.parents.len()
    }

    pub fn time(&self) -> f64 {
        self.time
    }

    /// Each generation has streams of its own, so that the clones of a run part ways.
    fn generation_seed(&self) -> u64 {
        match self.generation {
            0 => self.seed,
            later => Stream::part(self.seed, later, u32::MAX - 1).wide(),
        }
    }

    /// `time` is later than the batch's.
    pub fn advance_to(&mut self, time: f64) -> Result<(), Failure> {
        let times = [time];
        let due_events = self.program.events.due_events_after(self.time, &times)?;
        // No time passes within one instant, and a shader's clock could not be scaled to it.
        if due_events.is_empty() && coincide(self.time, time) {
            self.time = time;
            return Ok(());
        }
        self.store.advance(&Job {
            seed: self.generation_seed(),
            runs: 0..self.runs() as u64,
            batch: self.batch,
            origin: Origin { time: self.time, parents: &self.parents, states: None },
            ..Job::new(&self.program, &times, &due_events)
        })?;
        self.generation += 1;
        self.take_as_stored(time);
        Ok(())
    }

    fn take_as_stored(&mut self, time: f64) {
        self.parents.iter_mut().zip(0..).for_each(|(parent, run)| *parent = run);
        self.time = time;
    }

    /// Gives what `read` makes of each run's number, row and pending delays.
    pub fn state<T>(&self, read: impl Fn(u64, &[u32], &[Pending]) -> T) -> Result<Vec<T>, Failure> {
        let (states, width) = (self.store.read()?, self.program.columns.len());
        let row = |(run, &parent): (u64, &u32)| {
            let row = &states.rows[parent as usize * width..][..width];
            read(run, row, states.pending_in(parent as usize))
        };
        Ok((0..).zip(&self.parents).map(row).collect())
    }

    /// `states` has a row for each run. The streams of their past generations are not used again, which
    /// another batch with the same seed would otherwise do.
    pub fn set_state(&mut self, time: f64, generation: u64, states: States) -> Result<(), Failure> {
        self.store.write(states)?;
        self.generation = self.generation.max(generation);
        self.take_as_stored(time);
        Ok(())
    }

    /// Copies the states to another device, which advances them from now on.
    pub fn move_to(&mut self, mut store: Box<dyn StateStore>) -> Result<(), Failure> {
        store.write(self.store.read()?)?;
        self.store = store;
        Ok(())
    }

    /// Run `i` becomes a clone of run `parents[i]`.
    pub fn reorder(&mut self, parents: &[usize]) {
        self.parents = parents.iter().map(|&run| self.parents[run]).collect();
    }
}
