//! The times at which the script runs.

use super::script::Script;
use crate::diagnostics::{Code, Diagnostic};

/// Times closer than this share are one instant, as are `3 * 0.1` and `0.3`.
const ROUNDING: f64 = 2e-15;
const MOST_ALARMS: f64 = (1 << 21) as f64;

/// The order within an instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Turn {
    Schedule,
    Read,
    Fire,
}

/// A routine that runs at a time, and perhaps at every period after it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cue {
    pub time: f64,
    pub period: Option<f64>,
    pub turn: Turn,
    pub line: u32,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Alarm {
    pub time: f64,
    pub line: u32,
    /// Whether it ends its instant. Rates mean nothing until then.
    pub last: bool,
}

fn coincide(earlier: f64, later: f64) -> bool {
    later - earlier <= ROUNDING * earlier
}

impl Script {
    /// The routines that run at time 0, in order.
    pub(super) fn opening(&self) -> Vec<u32> {
        let mut cues: Vec<_> = self.cues.iter().filter(|cue| cue.time == 0.0).collect();
        cues.sort_by_key(|cue| cue.turn);
        self.prelude.into_iter().chain(cues.iter().map(|cue| cue.line)).chain(self.settle).collect()
    }

    /// Every alarm after time 0, up to the last of the sample `times`. One that is at a sample
    /// time but for rounding is moved onto it, so that the sample sees it.
    pub fn alarms(&self, times: &[f64]) -> Result<Vec<Alarm>, Diagnostic> {
        let end = times.last().map_or(0.0, |until| until * (1.0 + ROUNDING));
        let (mut due, mut count) = (Vec::new(), 0.0);
        for (place, cue) in self.cues.iter().enumerate() {
            if cue.time == 0.0 || cue.time > end {
                continue;
            }
            let repeats = cue.period.map_or(0.0, |period| ((end - cue.time) / period).floor());
            count += 1.0 + repeats;
            if count > MOST_ALARMS {
                let message = format!("there are over {MOST_ALARMS} timed changes before the end");
                return Err(Diagnostic::new(Code::TooLarge, message)
                    .at(&self.lines[cue.line as usize].span)
                    .with_help("end sooner, or use a longer period"));
            }
            let time = |round| f64::from(round).mul_add(cue.period.unwrap_or(0.0), cue.time);
            due.extend((0..=repeats as u32).map(|round| (time(round), place)));
        }
        due.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut alarms = Vec::new();
        for instant in due.chunk_by_mut(|a, b| coincide(a.0, b.0)) {
            let first = instant[0].0;
            let next = times.get(times.partition_point(|&sample| !coincide(sample, first)));
            let time = next.copied().filter(|&sample| coincide(first, sample)).unwrap_or(first);
            // A schedule's steps stay in the order of time, and events take that of the model.
            instant.sort_by_key(|&(_, place)| match self.cues[place].turn {
                Turn::Schedule => (Turn::Schedule, 0),
                turn => (turn, place),
            });
            let lines = instant.iter().map(|&(_, place)| self.cues[place].line).chain(self.settle);
            let count = instant.len() + usize::from(self.settle.is_some());
            alarms.extend((1..).zip(lines).map(|(nth, line)| Alarm {
                time,
                line,
                last: nth == count,
            }));
        }
        Ok(alarms)
    }
}
