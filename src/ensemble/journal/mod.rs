//! Sums of runs that outlive a process: checkpoints and shards. `docs/formats.md` has the format.

mod additive;
mod file;
mod recorder;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{fmt, io};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::diagnostics::{Code, Diagnostic, Error, require};
pub(crate) use additive::Additive;
pub(crate) use recorder::unless_shared;

const MOST_SHARDS: u64 = 1_000_000;
const LEAST_BETWEEN_SAVES: Duration = Duration::from_secs(1);
/// Work goes on for at least so many times as long as the last save took.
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
    /// The place of the next job's entry.
    next: usize,
    save: Option<Save>,
    began: Instant,
    next_save: Instant,
    /// The runs of the next stretch, once one has been timed.
    pace: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Recording,
    /// Nothing is simulated.
    Merged,
    /// Likewise, with fewer runs than were asked for.
    Partial,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Contents {
    version: String,
    /// Its index, and how many there are.
    shard: Option<[u64; 2]>,
    finished: bool,
    notes: BTreeMap<String, String>,
    jobs: Vec<Entry>,
}

/// Of one job: some runs of one compiled model.
#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    /// All that decides the runs, in the user's terms.
    about: Map<String, Value>,
    runs: Range<u64>,
    done: Range<u64>,
    /// None until a run is done.
    effort: Option<Effort>,
    /// To be added up.
    sums: Vec<Box<RawValue>>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Effort {
    /// The adapter's name, backend and driver, and whether it is software. None for the CPU.
    gpu: Option<(String, String, String, bool)>,
    algorithm: String,
    events: u64,
    elapsed: Duration,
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
            return Err(file::foreign(name, "this work", "shard").into());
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
        let (found, mut state) = (unless_shared(outcome)?, self.state());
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

    /// As a file holds it.
    pub fn to_bytes(&self) -> Vec<u8> {
        file::write(&self.state().contents)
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
            pace: None,
        })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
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

impl Entry {
    /// The first setting in which it differs from another job.
    fn difference(&self, other: &Self) -> Option<String> {
        let mut keys = self.about.keys().chain(other.about.keys());
        let key = keys.find(|&key| self.about.get(key) != other.about.get(key)).cloned();
        key.or_else(|| (self.runs != other.runs).then(|| "runs".into()))
    }
}
