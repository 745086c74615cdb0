//! Takes one job through a journal: reads the sums that it has, and simulates the rest in chunks.

use std::ops::{ControlFlow, Range};
use std::time::{Duration, Instant};

use serde_json::{Map, Value};

use super::additive::Additive;
use super::chunks::{Chunks, Timed};
use super::completed::Completed;
use super::contents::Entry;
use super::{Journal, Role, State, file};
use crate::compile::Algorithm;
use crate::diagnostics::Diagnostic;
use crate::engine::{Failure, interrupted};
use crate::ensemble::MOST_RUNS;
use crate::ensemble::execution::{Device, Execution};
use crate::ensemble::executor::{Executor, cpu_could_help};
use crate::ensemble::setup::Setup;
use crate::progress::{Progress, Watch};

/// A device idles while the last runs of a chunk end, so chunks grow with the time gone by.
const SHORTEST_CHUNK: Duration = Duration::from_secs(1);
const LONGEST_SAVED_CHUNK: Duration = Duration::from_secs(60);
/// The runs of a first chunk: on a GPU, on a software adapter, and for a thread with and without lanes.
const FIRST_RUNS: [u64; 4] = [1 << 18, 1 << 10, 64, 8];
/// On a GPU with a checkpoint, which is worth a few chunks that leave lanes idle.
const FIRST_SAVED_RUNS: u64 = 1 << 11;

type Summed<T> = Result<(T, Execution), Failure>;
/// Simulates some of a job's runs, and sums them.
type Simulate<'s, T> = &'s dyn Fn(&Executor, Range<u64>, Watch) -> Summed<T>;

pub(in crate::ensemble) struct JournalJob<'a> {
    pub journal: &'a Journal,
    pub setup: &'a Setup,
    pub executor: &'a Executor,
    pub runs: Range<u64>,
    /// Whether an ensemble has more jobs, so that a partial result may need this one's sums.
    pub is_one_of_several: bool,
}

impl State {
    /// The stored sums of a job. A sequential test may stop before the shards did, so entries that
    /// do not match are skipped.
    fn replay<T: Additive>(&mut self, wanted: &Entry, setup: &Setup) -> Summed<T> {
        let rest = &self.contents.jobs[self.next..];
        let place =
            rest.iter().position(|it| it.done == wanted.runs && it.difference(wanted).is_none());
        let found = place.map(|place| rest[place].load(&self.name, setup)).transpose()?.flatten();
        let setting = || rest.first().and_then(|entry| entry.difference(wanted));
        let found = found.ok_or_else(|| {
            file::mismatch("shard 0", "this work", &setting().unwrap_or("runs".into()))
        })?;
        self.next += place.unwrap_or_default() + 1;
        Ok(found)
    }

    /// The place of a job's entry, which is new unless a checkpoint had it.
    fn open(&mut self, blank: Entry) -> Result<usize, Diagnostic> {
        match self.contents.jobs.get(self.next).map(|entry| entry.difference(&blank)) {
            Some(Some(setting)) => return Err(file::mismatch(&self.name, "this work", &setting)),
            Some(None) => {}
            None => self.contents.jobs.push(blank),
        }
        self.next += 1;
        Ok(self.next - 1)
    }

    /// How long the next chunk should take. None for a shard without a checkpoint, which
    /// gains nothing from chunks.
    fn chunk_duration(&self) -> Option<Duration> {
        match (&self.save, self.contents.shard, self.began.elapsed()) {
            (Some(_), _, age) => Some((age / 10).clamp(SHORTEST_CHUNK, LONGEST_SAVED_CHUNK)),
            (None, None, age) => Some((age / 2).max(SHORTEST_CHUNK)),
            (None, Some(_), _) => None,
        }
    }
}

impl JournalJob<'_> {
    /// `settings` are those in which a stored entry must agree with the job.
    pub fn run<T: Additive>(
        &self,
        settings: Map<String, Value>,
        watch: Watch,
        simulate: Simulate<T>,
    ) -> Result<Completed<(T, Execution)>, Failure> {
        let (runs, mut state) = (self.runs.clone(), self.journal.state());
        let share = state.share(&runs);
        let done = share.start..share.start;
        let blank = Entry { settings, runs, done, execution: None, sums: Vec::new() };
        if state.role != Role::Recording {
            return state.replay(&blank, self.setup).map(Completed::Whole);
        }
        let (place, is_shard) = (state.open(blank)?, state.contents.shard.is_some());
        drop(state);
        let all = self.record(place, share, watch, simulate)?;
        Ok(if is_shard { Completed::Shard } else { Completed::Whole(all.expect("a job has runs")) })
    }

    /// Completes the entry at `place`, and gives its total. None if the share has no runs.
    fn record<T: Additive>(
        &self,
        place: usize,
        share: Range<u64>,
        watch: Watch,
        simulate: Simulate<T>,
    ) -> Result<Option<(T, Execution)>, Failure> {
        let Self { journal, setup, executor, .. } = *self;
        let state = journal.state();
        let entry = &state.contents.jobs[place];
        let (mut done, mut all) = (entry.done.clone(), entry.load::<T>(&state.name, setup)?);
        let device = all.as_ref().map(|found| found.1.device);
        if device == Some(Device::Gpu) && executor.device == Device::Cpu
            || device == Some(Device::Cpu) && executor.insists_on_gpu()
        {
            return Err(file::mismatch(&state.name, "this work", "device").into());
        }
        // Serialising the final sums is wasted unless something will read them.
        let is_needed =
            state.save.is_some() || state.contents.shard.is_some() || self.is_one_of_several;
        drop(state);

        let mut fallback = None;
        while done != share {
            // One job's runs all go to one kind of device.
            let device =
                all.as_ref().map(|found| found.1.device).or(fallback.as_ref().map(|_| Device::Cpu));
            let own = Executor { device: device.unwrap_or(executor.device), ..executor.clone() };
            let (duration, chunk_runs, saves) = {
                let state = journal.state();
                (state.chunk_duration(), state.chunks.next_runs(), state.save.is_some())
            };
            let chunk_runs = chunk_runs.unwrap_or_else(|| first_chunk_runs(&own, setup, saves));
            let left = share.end - done.end;
            let size = chunk_runs.div_ceil(setup.parameter_sets());
            let part = done.end
                ..done.end + if duration.is_none() || left < 2 * size { left } else { size };
            let before = Progress::of(
                (done.end - done.start) * setup.parameter_sets(),
                all.as_ref().map_or(0, |found| found.1.events),
            )
            .out_of(((share.end - share.start) * setup.parameter_sets()) as f64);
            let began = Instant::now();
            let outcome = match watch(before) {
                ControlFlow::Break(()) => Err(interrupted().into()),
                ControlFlow::Continue(()) => {
                    simulate(&own, part.clone(), &mut |now| watch(now.after(before)))
                }
            };
            let (sums, mut execution) = match outcome {
                Ok(found) => found,
                Err(failure) => {
                    journal.state().contents.jobs[place].store(&done, all.as_ref());
                    let could_help = cpu_could_help(&failure) && device == Some(Device::Gpu);
                    let failure = failure.into_diagnostic();
                    let mut state = journal.state();
                    if state.must_resume(&failure) {
                        state.save()?;
                    } else if setup.points.is_some() {
                        // The sweep will repeat these points as separate jobs.
                        state.contents.jobs.truncate(place);
                        state.next = place;
                    } else if could_help && !executor.insists_on_gpu() {
                        (done.end, all, state.chunks) = (done.start, None, Chunks::default());
                        fallback = Some(failure.message().to_owned());
                        continue;
                    }
                    return Err(failure.into());
                }
            };
            let (earlier, known) = all.take().unzip();
            let may_idle = saves && execution.adapter.as_ref().is_some_and(|it| !it.software);
            fallback = fallback.or(execution.fallback.take());
            execution = Execution { fallback: fallback.clone(), ..execution.after(known) };
            (done.end, all) =
                (part.end, Some((earlier.into_iter().fold(sums, T::plus), execution)));

            let mut state = journal.state();
            let runs = (part.end - part.start) * setup.parameter_sets();
            let timed = Timed { planned: chunk_runs, runs, took: began.elapsed() };
            state.chunks.record(timed, duration.unwrap_or_default(), may_idle);
            let is_due = state.is_save_due();
            if is_due || done == share && is_needed {
                state.contents.jobs[place].store(&done, all.as_ref());
            }
            if is_due {
                state.save()?;
            }
        }
        Ok(all)
    }
}

fn first_chunk_runs(executor: &Executor, setup: &Setup, saves: bool) -> u64 {
    let [hardware, software, lanes, single] = FIRST_RUNS;
    let hardware = if saves { FIRST_SAVED_RUNS } else { hardware };
    let threads = executor.most_threads().min(1 << 16) as u64;
    match executor.open_gpu(setup.program.kernel.method()) {
        Some(Ok(gpu)) => {
            executor.batch.unwrap_or(if gpu.adapter.software { software } else { hardware })
        }
        _ if setup.program.kernel.algorithm() == Algorithm::Direct => lanes * threads,
        _ => single * threads,
    }
    .min(MOST_RUNS)
}
