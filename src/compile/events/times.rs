//! The times at which the event program runs.

use super::codegen::EventProgram;
use crate::diagnostics::{Code, Diagnostic, rounded};

/// Times closer than this share are one instant, as are `3 * 0.1` and `0.3`.
const ROUNDING: f64 = 2e-15;
const MOST_DUE_EVENTS: f64 = (1 << 21) as f64;

/// The order within an instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Priority {
    /// A schedule moves to its next phase.
    Schedule,
    /// An event computes the values that it uses as they were before the instant.
    Read,
    Fire,
}

/// A routine that runs at a time, and perhaps at every period after it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TimedEvent {
    pub time: f64,
    pub period: Option<f64>,
    pub priority: Priority,
    pub line: u32,
}

/// One occurrence of a routine.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DueEvent {
    pub time: f64,
    pub line: u32,
    /// Whether it is the last of its instant. Propensities are not evaluated until then.
    pub last: bool,
    /// Whether the delays that end at its time wait for it, as they do for schedules.
    pub precedes_ends: bool,
}

pub(crate) fn coincide(earlier: f64, later: f64) -> bool {
    later - earlier <= ROUNDING * earlier
}

impl TimedEvent {
    /// How often it is due after time 0, up to this time.
    fn occurrences(&self, until: f64) -> f64 {
        let end = until * (1.0 + ROUNDING);
        match self.time == 0.0 || self.time > end {
            true => 0.0,
            false => 1.0 + self.period.map_or(0.0, |period| ((end - self.time) / period).floor()),
        }
    }
}

impl EventProgram {
    /// Those of time 0, unless each run has to execute them itself.
    pub(in crate::compile) fn initial_routines(&self) -> Vec<u32> {
        if self.started.is_some() { Vec::new() } else { self.routines_at_zero() }
    }

    /// Whether anything is due while runs are under way.
    pub fn has_due_events(&self) -> bool {
        self.started.or(self.after_sample).is_some()
            || self.timed_events.iter().any(|event| event.time > 0.0)
    }

    fn routines_at_zero(&self) -> Vec<u32> {
        let mut due: Vec<_> = self.timed_events.iter().filter(|event| event.time == 0.0).collect();
        due.sort_by_key(|event| event.priority);
        let lines = due.iter().map(|event| event.line);
        self.start
            .into_iter()
            .chain(self.init_triggers)
            .chain(lines)
            .chain(self.fire_triggers)
            .collect()
    }

    /// What is due after time 0, up to the last of the sample `times`.
    pub fn due_events(&self, times: &[f64]) -> Result<Vec<DueEvent>, Diagnostic> {
        self.due_events_after(0.0, times)
    }

    /// Leaves out what was due up to the sample time `start`. An event that is at a sample time but
    /// for rounding is moved onto it, so that the sample sees it.
    pub fn due_events_after(&self, start: f64, times: &[f64]) -> Result<Vec<DueEvent>, Diagnostic> {
        if let Some(end) =
            self.horizon.filter(|&end| times.last().is_some_and(|&last| !coincide(end, last)))
        {
            let message = format!(
                "the model reads the time, and was compiled only up to time {}",
                rounded(end)
            );
            return Err(
                Diagnostic::new(Code::BadSetting, message).with_help("give it a later end time")
            );
        }
        let (mut due, mut count) = (Vec::new(), 0.0);
        for (place, event) in self.timed_events.iter().enumerate() {
            let [first, end] =
                [start, times.last().copied().unwrap_or(start)].map(|time| event.occurrences(time));
            count += end - first;
            if count.is_nan() || count > MOST_DUE_EVENTS {
                let message =
                    format!("there are over {MOST_DUE_EVENTS} timed changes before the end");
                return Err(Diagnostic::new(Code::TooLarge, message)
                    .at(&self.instructions[event.line as usize].span)
                    .with_help("end sooner, or use a longer period"));
            }
            let time = |round: u64| (round as f64).mul_add(event.period.unwrap_or(0.0), event.time);
            due.extend((first as u64..end as u64).map(|round| (time(round), place)));
        }
        due.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut due_events = Vec::new();
        let mut add = |time, routines: &[u32], precedes_ends| {
            let all = (1..).zip(routines);
            due_events.extend(all.map(|(nth, &line)| DueEvent {
                time,
                line,
                last: nth == routines.len(),
                precedes_ends,
            }));
        };
        if self.started.is_some() && start == 0.0 {
            add(0.0, &self.routines_at_zero(), false);
        }
        for instant in due.chunk_by_mut(|a, b| coincide(a.0, b.0)) {
            let first = instant[0].0;
            let next = times.get(times.partition_point(|&sample| !coincide(sample, first)));
            let time = next.copied().filter(|&sample| coincide(first, sample)).unwrap_or(first);
            // Schedules stay in the order of time, and events take the order of the model.
            instant.sort_by_key(|&(_, place)| match self.timed_events[place].priority {
                Priority::Schedule => (Priority::Schedule, 0),
                priority => (priority, place),
            });
            let events = || instant.iter().map(|&(_, place)| &self.timed_events[place]);
            let mut routines = Vec::from_iter(events().map(|it| it.line).chain(self.fire_triggers));
            let changes = events().take_while(|it| it.priority == Priority::Schedule).count();
            if let Some([begin, end]) = self.changing_routines.filter(|_| changes > 0) {
                add(time, &Vec::from_iter(routines.splice(..changes, [end]).chain([begin])), true);
            }
            add(time, &routines, false);
        }
        if let Some(line) = self.after_sample {
            let routines = Vec::from_iter([line].into_iter().chain(self.fire_triggers));
            let earlier = times.split_last().map_or(&[][..], |(_, earlier)| earlier);
            for time in (start > 0.0).then_some(&start).into_iter().chain(earlier) {
                add(time.next_up().max(1e-300), &routines, false);
            }
            due_events.sort_by(|a, b| a.time.total_cmp(&b.time));
        }
        Ok(due_events)
    }
}
