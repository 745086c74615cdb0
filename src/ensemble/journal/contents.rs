//! What a journal stores. The serialised names of these fields are a stored format.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Map, Value};

use super::additive::Additive;
use crate::compile::Algorithm;
use crate::diagnostics::{Code, Diagnostic};
use crate::engine::gpu::Adapter;
use crate::ensemble::execution::{Device, Execution};
use crate::ensemble::setup::Setup;

pub(super) const MOST_SHARDS: u64 = 1_000_000;
/// The algorithms that a journal may name.
const ALGORITHMS: [Algorithm; 4] =
    [Algorithm::Direct, Algorithm::Walkers, Algorithm::Thinning, Algorithm::Tree];

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Contents {
    pub version: String,
    /// Its index, and how many there are.
    pub shard: Option<[u64; 2]>,
    pub finished: bool,
    pub notes: BTreeMap<String, String>,
    pub jobs: Vec<Entry>,
}

/// The record of one job, which is some runs of one compiled model.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    /// All that decides the runs, in the user's terms.
    #[serde(rename = "about")]
    pub settings: Map<String, Value>,
    pub runs: Range<u64>,
    pub done: Range<u64>,
    /// None until a run is done.
    #[serde(rename = "effort")]
    pub execution: Option<StoredExecution>,
    /// Partial sums, one from each shard, which are added when they are read.
    pub sums: Vec<Box<RawValue>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct StoredExecution {
    /// The adapter's name, backend and driver, and whether it is software. None for the CPU.
    pub gpu: Option<(String, String, String, bool)>,
    pub algorithm: String,
    pub events: u64,
    pub elapsed: Duration,
}

impl StoredExecution {
    fn of(execution: &Execution) -> Self {
        let gpu = execution.adapter.clone().map(|it| (it.name, it.backend, it.driver, it.software));
        let Execution { algorithm, events, elapsed, .. } = *execution;
        Self { gpu, algorithm: algorithm.to_string(), events, elapsed }
    }

    /// The algorithm is the one that made the runs, whichever would be chosen now.
    fn restore(&self, name: &str, setup: &Setup) -> Result<Execution, Diagnostic> {
        let adapter = self.gpu.clone().map(|(name, backend, driver, software)| Adapter {
            name,
            backend,
            driver,
            software,
            pci_address: None,
        });
        let plain = setup.execution(if adapter.is_some() { Device::Gpu } else { Device::Cpu });
        let algorithm = ALGORITHMS.into_iter().find(|known| known.to_string() == self.algorithm);
        let algorithm = algorithm.ok_or_else(|| {
            let message =
                format!("the runs in `{name}` are by an unknown algorithm, `{}`", self.algorithm);
            Diagnostic::new(Code::BadJournal, message).with_help("use a later paloma-gpu")
        })?;
        Ok(Execution { adapter, algorithm, events: self.events, elapsed: self.elapsed, ..plain })
    }
}

impl Entry {
    /// The total of its sums. None if no run is done. `name` is the journal's, for messages.
    pub fn load<T: Additive>(
        &self,
        name: &str,
        setup: &Setup,
    ) -> Result<Option<(T, Execution)>, Diagnostic> {
        let mut all = None::<T>;
        for part in &self.sums {
            let part = serde_json::from_str(part.get()).map_err(|error| {
                Diagnostic::new(
                    Code::BadJournal,
                    format!("the sums in `{name}` are damaged: {error}"),
                )
            })?;
            all = Some(all.into_iter().fold(part, T::plus));
        }
        let execution = self.execution.as_ref().map(|stored| stored.restore(name, setup));
        Ok(all.zip(execution.transpose()?))
    }

    pub fn store<T: Additive>(&mut self, done: &Range<u64>, found: Option<&(T, Execution)>) {
        self.done = done.clone();
        self.execution = found.map(|found| StoredExecution::of(&found.1));
        self.sums =
            Vec::from_iter(found.map(|found| to_raw_value(&found.0).expect("sums are finite")));
    }

    /// The first setting in which it differs from another job.
    pub fn difference(&self, other: &Self) -> Option<String> {
        let mut keys = self.settings.keys().chain(other.settings.keys());
        let key = keys.find(|&key| self.settings.get(key) != other.settings.get(key)).cloned();
        key.or_else(|| (self.runs != other.runs).then(|| "runs".into()))
    }
}
