//! An ensemble's link to its journal, if it has one.

use serde_json::Value;

use super::completed::Completed;
use super::{Journal, Role, State, is_fatal};
use crate::diagnostics::Diagnostic;
use crate::ensemble::Device;

#[derive(Clone, Debug, Default)]
pub(crate) struct Recorder {
    pub(in crate::ensemble) journal: Option<Journal>,
    /// What identifies a job, beyond the ensemble's own settings.
    pub(in crate::ensemble) extra_settings: Vec<(&'static str, Value)>,
}

impl Recorder {
    fn has_journal(&self, that: impl FnOnce(&State) -> bool) -> bool {
        self.journal.as_ref().is_some_and(|journal| that(&journal.state()))
    }

    /// Whether work may follow a rule that came later than the journal's format. It may not if the
    /// journal holds jobs from before the rule.
    pub fn adopts(&self, rule: &str) -> bool {
        self.journal.as_ref().is_none_or(|journal| {
            let contents = &mut journal.state().contents;
            if contents.jobs.is_empty() {
                contents.notes.insert(rule.into(), String::new());
            }
            contents.notes.contains_key(rule)
        })
    }

    pub fn is_shard(&self) -> bool {
        self.journal.as_ref().is_some_and(Journal::is_shard)
    }

    pub fn is_partial(&self) -> bool {
        self.has_journal(|state| state.role == Role::Partial)
    }

    /// Whether all sums come from the journal, so that nothing is simulated.
    pub fn replays(&self) -> bool {
        self.has_journal(|state| state.role != Role::Recording)
    }

    /// Whether the journal has jobs that the work has yet to reach. They then decide how the work
    /// is split into jobs, and today's choice of algorithm must not.
    pub fn has_stored_jobs(&self) -> bool {
        self.has_journal(|state| state.next < state.contents.jobs.len())
    }

    /// Ends work of several jobs. `result` is called only if this is no shard.
    pub fn complete<T>(&self, result: impl FnOnce() -> T) -> Completed<T> {
        if self.is_shard() { Completed::Shard } else { Completed::Whole(result()) }
    }

    pub fn stored_device(&self) -> Option<Device> {
        self.journal.as_ref()?.device()
    }

    /// Whether the stored runs were made on a software adapter. None if on the CPU.
    pub fn was_on_software(&self) -> Option<bool> {
        let state = self.journal.as_ref()?.state();
        state.contents.jobs.iter().find_map(|it| Some(it.execution.as_ref()?.gpu.as_ref()?.3))
    }

    /// Whether the work must stop and be resumed, though another way of doing it might succeed.
    pub fn must_resume(&self, failure: &Diagnostic) -> bool {
        is_fatal(failure) || self.has_journal(|state| state.must_resume(failure))
    }
}
