//! Sums of runs that outlive a process: checkpoints and shards. `docs/formats.md` has the format.

mod additive;
mod chunks;
mod completed;
mod contents;
mod file;
mod job;
mod recorder;

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{fmt, io};

use super::execution::Device;
use crate::diagnostics::{Code, Diagnostic, Error, require};
pub(crate) use additive::Additive;
use chunks::Chunks;
pub(crate) use completed::Completed;
use contents::{Contents, MOST_SHARDS};
pub(super) use job::JournalJob;
pub(crate) use recorder::Recorder;

const LEAST_BETWEEN_SAVES: Duration = Duration::from_secs(1);
/// The time until the next save is at least this multiple of the time that the last one took.
const WORK_FOR_EACH_SAVE: u32 = 20;

/// Keeps the exact sums of runs, so that work can be shared out, or stopped and resumed.
///
/// A journal serves one piece of work: an [`Ensemble`](crate::Ensemble), a statistical
/// [`Query`](crate::Query), a [`Sweep`](crate::Sweep) of either, or a bike-sharing day. Clones share
/// their contents. On one kind of device, the result is that of the work without a journal, bit for bit.
///
/// ```
/// use paloma_gpu::{Ensemble, Journal, Model};
///
/// let runs = Ensemble::new(&Model::load("models/sir.plm")?).runs(1000).seed(1);
/// let mut shards = Vec::new();
/// for index in 0..3 {
///     let journal = Journal::shard(index, 3)?;
///     journal.finish(runs.clone().journal(&journal).run())?;
///     shards.push((format!("shard {index}"), journal.to_bytes()));
/// }
/// let merged = runs.clone().journal(&Journal::merge(shards)?).run()?;
/// assert_eq!(merged.series, runs.run()?.series);
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone)]
pub struct Journal(Arc<Mutex<State>>);

type Save = Box<dyn FnMut(&[u8]) -> io::Result<()> + Send>;

struct State {
    contents: Contents,
    role: Role,
    /// For messages.
    name: String,
    /// The index of the next job's entry.
    next: usize,
    save: Option<Save>,
    began: Instant,
    next_save: Instant,
    chunks: Chunks,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Recording,
    /// It holds all runs, so nothing is simulated.
    Merged,
    /// As `Merged`, with only the runs that were complete at an interruption.
    Partial,
}

impl fmt::Debug for Journal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Journal").finish_non_exhaustive()
    }
}

impl Default for Journal {
    fn default() -> Self {
        Self::of(Contents::default(), Role::Recording, "the journal")
    }
}

impl Journal {
    /// An empty one, for all runs.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty one for share `index` of `count`, from 0. Work with it has no result of its own:
    /// give its outcome to [`finish`](Self::finish). All shards need the same seed.
    pub fn shard(index: u64, count: u64) -> Result<Self, Error> {
        require((1..=MOST_SHARDS).contains(&count), "there must be from 1 to 1,000,000 shards")?;
        require(index < count, "shards count from 0, so the index must be below their number")?;
        let journal = Self::new();
        journal.state().contents.shard = Some([index, count]);
        Ok(journal)
    }

    /// Takes up what a checkpoint holds. The same work then simulates only what is missing, and
    /// other work fails. `name` is for messages.
    pub fn resume(self, name: &str, bytes: &[u8]) -> Result<Self, Error> {
        let (contents, mut state) = (file::read(name, bytes)?, self.state());
        if contents.shard != state.contents.shard {
            return Err(file::mismatch(name, "this work", "shard").into());
        }
        (state.contents, state.name) = (Contents { finished: false, ..contents }, name.into());
        drop(state);
        Ok(self)
    }

    /// Has `save` called with a checkpoint now and then, and when the work stops early. If it
    /// fails, so does the work.
    #[must_use]
    pub fn checkpoint(self, save: impl FnMut(&[u8]) -> io::Result<()> + Send + 'static) -> Self {
        self.state().save = Some(Box::new(save));
        self
    }

    /// Joins all shards of some work, each with a name for messages, in any order. The same work
    /// with this journal then gives the result without simulating.
    pub fn merge(shards: impl IntoIterator<Item = (String, Vec<u8>)>) -> Result<Self, Error> {
        Ok(Self::of(file::join(shards)?, Role::Merged, "the shards"))
    }

    /// Stores a text of the caller's under a key, unless there is one. Gives the one that is stored.
    /// A merged journal has those of shard 0.
    pub fn note(&self, key: &str, text: impl Into<String>) -> String {
        self.state().contents.notes.entry(key.into()).or_insert_with(|| text.into()).clone()
    }

    /// Takes the outcome of the work. None if that was a shard's, which is then ready to be merged.
    pub fn finish<T>(&self, outcome: Result<T, Error>) -> Result<Option<T>, Error> {
        let found = match outcome {
            Err(error) if error.code() == Code::OnlyShare.text() => None,
            outcome => Some(outcome?),
        };
        let mut state = self.state();
        require(
            found.is_none() || state.contents.shard.is_none(),
            "this work has no runs that shards could share",
        )?;
        state.contents.finished = true;
        Ok(found)
    }

    /// After an ensemble was interrupted, how many runs are complete, and a journal with which an
    /// ensemble of so many gives their [partial](crate::Statistics::is_partial) statistics.
    pub fn so_far(&self) -> Option<(u64, Self)> {
        let mut contents = self.state().contents.clone();
        contents.jobs.retain(|entry| !entry.done.is_empty());
        contents.jobs.iter_mut().for_each(|entry| entry.runs = entry.done.clone());
        let runs = contents.jobs.last().filter(|_| contents.shard.is_none())?.done.end;
        Some((runs, Self::of(contents, Role::Partial, "the journal")))
    }

    /// [`Device::Gpu`] if a GPU made any of its runs, and None if it holds none. [`Device::Auto`]
    /// goes on there.
    pub fn device(&self) -> Option<Device> {
        let state = self.state();
        let executions = state.contents.jobs.iter().filter_map(|entry| entry.execution.as_ref());
        let is_on_gpu = executions.map(|execution| execution.gpu.is_some()).max()?;
        Some(if is_on_gpu { Device::Gpu } else { Device::Cpu })
    }

    /// As a file holds it.
    pub fn to_bytes(&self) -> Vec<u8> {
        file::write(&self.state().contents)
    }

    pub(crate) fn is_shard(&self) -> bool {
        self.state().contents.shard.is_some()
    }

    fn of(contents: Contents, role: Role, name: &str) -> Self {
        let (version, now) = (env!("CARGO_PKG_VERSION").into(), Instant::now());
        Self(Arc::new(Mutex::new(State {
            contents: Contents { version, ..contents },
            role,
            name: name.into(),
            next: 0,
            save: None,
            began: now,
            next_save: now,
            chunks: Chunks::default(),
        })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// Those of a job's runs that fall to this shard, or all if it is none.
    fn share(&self, runs: &Range<u64>) -> Range<u64> {
        let [index, count] = self.contents.shard.unwrap_or([0, 1]);
        let edge = |index: u64| runs.start + (runs.end - runs.start) * index / count;
        edge(index)..edge(index + 1)
    }

    /// Whether the work must stop and be resumed, though another device or a retry might succeed.
    fn must_resume(&self, failure: &Diagnostic) -> bool {
        let is_lost = failure.is(Code::DeviceFailure) || failure.is(Code::NoAdapter);
        let is_partly_done = |index: usize| {
            let entry = &self.contents.jobs[index];
            !entry.done.is_empty() && entry.done != self.share(&entry.runs)
        };
        is_fatal(failure)
            || is_lost
                && self.save.is_some()
                && self.next.checked_sub(1).is_some_and(is_partly_done)
    }

    fn is_save_due(&self) -> bool {
        self.save.is_some() && Instant::now() >= self.next_save
    }

    fn save(&mut self) -> Result<(), Diagnostic> {
        let (Some(save), began) = (&mut self.save, Instant::now()) else { return Ok(()) };
        save(&file::write(&self.contents)).map_err(|error| {
            Diagnostic::new(Code::Unwritable, format!("cannot write the checkpoint: {error}"))
                .with_help("the last one is whole; make room, and repeat the command")
        })?;
        self.next_save =
            Instant::now() + LEAST_BETWEEN_SAVES.max(WORK_FOR_EACH_SAVE * began.elapsed());
        Ok(())
    }
}

/// Whether a failure ends the work, however that is done.
fn is_fatal(failure: &Diagnostic) -> bool {
    failure.is(Code::Interrupted) || failure.is(Code::Unwritable)
}
