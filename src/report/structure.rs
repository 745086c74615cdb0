//! Reports of a model's structure, and of a comparison of two models.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use serde_json::{Map, Value, json};

use super::json::{common, source};
use super::rows::{Cell, Rows};
use super::{Format, write};
use crate::{Compression, Deadlock, Difference, Firing, Invariant, Round, Structure, Weights};

/// The most lines of one list in a summary.
const SHOWN: usize = 30;

impl Rows for Structure {
    fn header(&self) -> Vec<String> {
        ["activity", "place", "pre", "post", "change"].map(String::from).into()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        for activity in &self.activities {
            let mut entries = BTreeMap::<_, [f64; 2]>::new();
            for (side, arcs) in [&activity.pre, &activity.post].into_iter().enumerate() {
                arcs.iter().for_each(|&(place, weight)| {
                    entries.entry(place).or_default()[side] = weight.into()
                });
            }
            for (place, [pre, post]) in entries {
                let [pre, post, change] = [pre, post, post - pre].map(Cell::Number);
                visit(&[
                    Cell::Name(&activity.name),
                    Cell::Name(&self.places[place].0),
                    pre,
                    post,
                    change,
                ])?;
            }
        }
        Ok(())
    }
}

fn joined<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// JSON as text, since a `Value` has no room for large integers.
fn integers<'a>(entries: impl Iterator<Item = (&'a str, impl Display)>) -> String {
    format!("{{{}}}", joined(entries.map(|(name, number)| format!("{}: {number}", json!(name)))))
}

fn list<T>(items: Option<&Vec<T>>, text: impl Fn(&T) -> String) -> String {
    items.map_or("null".into(), |items| format!("[{}]", joined(items.iter().map(text))))
}

fn counts(state: &[(String, u64)]) -> Value {
    state.iter().map(|(name, count)| (name.clone(), json!(count))).collect::<Map<_, _>>().into()
}

fn section<T: Display>(
    out: &mut impl Write,
    title: &str,
    lines: Option<impl ExactSizeIterator<Item = T>>,
) -> io::Result<()> {
    let Some(lines) = lines else { return writeln!(out, "\n{title}: too many to list") };
    let count = lines.len();
    writeln!(out, "\n{title}:{}", if count == 0 { " none" } else { "" })?;
    lines.take(SHOWN).try_for_each(|line| writeln!(out, "  {line}"))?;
    if count > SHOWN {
        writeln!(out, "  and {} more, which `--format json` lists", count - SHOWN)
    } else {
        Ok(())
    }
}

impl Structure {
    /// A table is a summary for reading. CSV has the activity matrix, in the columns `activity`,
    /// `place`, `pre`, `post` and `change`. JSON has everything.
    pub fn write(&self, format: Format, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        match format {
            Format::Table => self.summarise(&mut out),
            Format::Csv => write(format, self, Vec::new, &mut out),
            Format::Json => super::json::write(self.keys(), self, &mut out),
        }?;
        out.flush()
    }

    fn keys(&self) -> Vec<(&'static str, String)> {
        let weights = |weights: &Weights| integers(weights.iter());
        let invariant = |one: &Invariant| {
            format!(r#"{{"weights": {}, "value": {}}}"#, weights(&one.weights), one.value)
        };
        let names = || self.places.iter().map(|place| place.0.as_str());
        let bounds = self
            .bounds
            .iter()
            .map(|bound| bound.as_ref().map_or("null".into(), ToString::to_string));
        let plain = common("structure", &self.model).into_iter().chain([
            ("places", names().collect()),
            ("activities", self.activities.iter().map(|activity| activity.name.as_str()).collect()),
            ("rank", json!(self.rank)),
            ("conservative", json!(self.conservative)),
            ("consistent", json!(self.consistent)),
            ("equal_conflict", json!(self.equal_conflict)),
            ("deadlock", self.deadlock_keys()),
        ]);
        let exact = [
            ("initial", integers(names().zip(self.places.iter().map(|place| place.1)))),
            ("invariants", list(Some(&self.invariants), invariant)),
            ("p_semiflows", list(self.p_semiflows.as_ref(), invariant)),
            ("t_semiflows", list(self.t_semiflows.as_ref(), weights)),
            ("bounds", integers(names().zip(bounds))),
        ];
        plain.map(|(key, value)| (key, value.to_string())).chain(exact).collect()
    }

    fn deadlock_keys(&self) -> Value {
        let firing = |one: &Firing| json!({"activity": one.activity, "times": one.times, "receptions": counts(&one.receptions)});
        let round = |one: &Round| json!({"repeats": one.repeats, "firings": one.firings.iter().map(firing).collect::<Value>()});
        let (state, sequence, candidate) = match &self.deadlock {
            Deadlock::Free => (None, None, None),
            Deadlock::Reachable { state, sequence } => {
                (Some(counts(state)), Some(sequence.iter().map(round).collect::<Value>()), None)
            }
            Deadlock::Undecided { candidate } => (None, None, candidate.as_deref().map(counts)),
        };
        let cases = self.cases.as_ref().map(|cases| {
            cases
                .iter()
                .map(|case| json!({"condition": case.condition, "certain": case.certain}))
                .collect::<Value>()
        });
        json!({"verdict": self.deadlock.verdict(), "state": state, "sequence": sequence, "candidate": candidate, "cases": cases})
    }

    fn summarise(&self, out: &mut impl Write) -> io::Result<()> {
        let answer = |holds: Option<bool>| {
            holds.map_or("undecided", |holds| if holds { "yes" } else { "no" })
        };
        writeln!(
            out,
            "activity matrix: {} by {} (places by activities), rank {}",
            self.places.len(),
            self.activities.len(),
            self.rank
        )?;
        let classes = [
            ("conservative", self.conservative),
            ("consistent", self.consistent),
            ("equal-conflict", Some(self.equal_conflict)),
        ];
        writeln!(
            out,
            "{}",
            joined(classes.map(|(name, holds)| format!("{name}: {}", answer(holds))))
        )?;
        section(out, "invariants", Some(self.invariants.iter()))?;
        section(out, "minimal P-semiflows", self.p_semiflows.as_ref().map(|all| all.iter()))?;
        section(out, "minimal T-semiflows", self.t_semiflows.as_ref().map(|all| all.iter()))?;
        let bounds = self.places.iter().zip(&self.bounds).map(|((name, _), bound)| match bound {
            Some(most) => format!("{name} <= {most}"),
            None => format!("{name} has none that was found"),
        });
        section(out, "bounds", Some(bounds))?;

        writeln!(out, "\ndeadlock: {}", self.deadlock.verdict())?;
        let show = |state: &[(String, u64)]| match state {
            [] => "every count is 0".into(),
            _ => joined(state.iter().map(|(name, count)| format!("{name} = {count}"))),
        };
        match &self.deadlock {
            Deadlock::Free => {}
            Deadlock::Reachable { sequence, .. } if sequence.is_empty() => {
                writeln!(out, "  the initial state enables nothing")?
            }
            Deadlock::Reachable { state, sequence } => {
                writeln!(out, "  state: {}", show(state))?;
                let lines = sequence.iter().flat_map(|round| match round.repeats {
                    1 => round.firings.iter().map(Firing::to_string).collect(),
                    repeats => vec![format!("{repeats} times over: {}", joined(&round.firings))],
                });
                section(
                    out,
                    "firings that lead there",
                    Some(lines.collect::<Vec<_>>().into_iter()),
                )?
            }
            Deadlock::Undecided { candidate: Some(state) } => {
                writeln!(out, "  neither reached nor ruled out: {}", show(state))?
            }
            Deadlock::Undecided { candidate: None } => {
                writeln!(out, "  the search reached its limit of work")?
            }
        }
        let cases = self.cases.as_ref().map(|cases| {
            cases.iter().map(|case| {
                format!("{} ({})", case.condition, if case.certain { "always" } else { "perhaps" })
            })
        });
        section(out, "initial counts that lead to a deadlock", cases)
    }
}

fn class(actions: &[String]) -> String {
    format!("{{{}}}", joined(actions))
}

impl Rows for Compression {
    fn header(&self) -> Vec<String> {
        ["action", "enabled"].map(String::from).into()
    }

    fn try_for_each(&self, mut visit: impl FnMut(&[Cell]) -> io::Result<()>) -> io::Result<()> {
        let mut steps = self.difference.iter().flat_map(|difference| &difference.sequence);
        steps.try_for_each(|(action, enabled)| {
            visit(&[Cell::Name(action), Cell::Name(&enabled.join(" "))])
        })
    }
}

impl Compression {
    /// A table is the verdict in words. CSV has the distinguishing sequence, in the columns
    /// `action` and `enabled`. JSON has everything.
    pub fn write(&self, format: Format, mut out: impl Write) -> io::Result<()> {
        let head = || {
            let other: Map<_, _> = source(&self.models[1])
                .into_iter()
                .map(|(key, value)| (key.into(), value))
                .collect();
            let difference = self
                .difference
                .as_ref()
                .map(|found| json!({"model": found.model, "start": found.start}));
            let mut head = common("structure", &self.models[0]);
            head.extend([
                ("compare", other.into()),
                ("equivalent", json!(self.difference.is_none())),
                ("states", json!(self.states)),
                ("classes", json!(self.classes)),
                ("difference", json!(difference)),
            ]);
            head
        };
        if format != Format::Table {
            return write(format, self, head, out);
        }
        let Some(Difference { model, start, sequence }) = &self.difference else {
            return writeln!(out, "the models are compression bisimilar");
        };
        writeln!(out, "the models are not compression bisimilar")?;
        writeln!(
            out,
            "only the {} has the last of these steps, between sets of enabled actions:",
            ["first", "second"][*model]
        )?;
        writeln!(out, "  from {}", class(start))?;
        sequence
            .iter()
            .try_for_each(|(action, enabled)| writeln!(out, "  by {action} to {}", class(enabled)))
    }
}
