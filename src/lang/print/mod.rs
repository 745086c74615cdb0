//! Writes a model as `.plm` text, with every loop unrolled and no space.

mod names;
mod terms;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::Result;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::model::reward::Basis;
use crate::model::tagging::for_each;
use crate::model::{Effect, Expr, Move, PopulationId, PopulationModel, Transition, Trigger};
use names::{Labels, Names};
use terms::{Term, Terms};

macro_rules! line {
    ($text:expr, $($parts:tt)*) => { writeln!($text, $($parts)*).expect("a string takes any text") };
}

struct Printer<'a> {
    model: &'a PopulationModel,
    names: &'a Names,
    terms: Terms<'a>,
}

fn refusal(what: &str, span: &Span) -> Diagnostic {
    Diagnostic::new(Code::Unsupported, format!("a `.plm` file cannot hold {what}"))
        .at(span)
        .with_help("give `--reduce` to `ensemble` or `query`, which need no file")
}

pub(crate) fn print(model: &PopulationModel) -> Result<String> {
    let names = Names::of(model);
    let printer = Printer { model, names: &names, terms: Terms::new(model, &names) };
    let parts = [printer.behaviour()?, printer.events()?, printer.outputs()];
    let parts = [printer.parameters()].into_iter().chain(parts).filter(|part| !part.is_empty());
    Ok(parts.map(|part| format!("\n{part}")).collect())
}

impl Printer<'_> {
    fn expr(&self, expr: &Expr) -> String {
        expr.eval::<Term>(&self.terms).text
    }

    fn state(&self, id: Option<PopulationId>) -> &str {
        id.map_or("nil", |id| &self.names.populations[id as usize])
    }

    /// Those that the text so far reads, and those that they read.
    fn parameters(&self) -> String {
        let mut lines = BTreeMap::new();
        while let Some(id) = self.terms.next_parameter() {
            let parameter = &self.model.parameters[id];
            let value = match &parameter.schedule {
                None => self.expr(&parameter.definition),
                Some(schedule) => {
                    let steps = schedule.steps.iter().enumerate().map(|(at, (time, value))| {
                        let time =
                            schedule.times.get(at).map_or(format!("{time:?}"), |it| self.expr(it));
                        format!("{time}: {}", self.expr(value))
                    });
                    let period = schedule.period.map(|period| format!(" every {period:?}"));
                    format!(
                        "{}({}){}",
                        if schedule.is_linear { "linear" } else { "steps" },
                        steps.collect::<Vec<_>>().join(", "),
                        period.unwrap_or_default()
                    )
                }
            };
            lines.insert(id, format!("param {} = {value};\n", self.names.parameters[id]));
        }
        lines.into_values().collect()
    }

    /// The species, the agents and the rules.
    fn behaviour(&self) -> Result<String> {
        let PopulationModel { populations, transitions, .. } = self.model;
        let (mut prefixes, mut rules) = (vec![Vec::new(); populations.len()], String::new());
        let (mut labels, mut heard) = (Labels::of(transitions), BTreeSet::new());
        for (id, transition) in transitions.iter().enumerate() {
            let label = labels.next(transition);
            let Some(Move { from, to }) = transition.actor else {
                if transition.effect != Effect::None {
                    return Err(refusal("an action of a whole array", &transition.span));
                }
                let sides = self.model.reaction(id, &|id| self.state(Some(id)).into());
                line!(rules, "rule {label}: {sides} @ {};", self.expr(&transition.rate));
                continue;
            };
            let (mark, reach) = match transition.effect {
                Effect::None => ("", ""),
                Effect::Broadcast(_) => ("!", "@IR{all}"),
                Effect::Choice(_) => ("!!", "@IR{all}"),
            };
            let rate = self.expr(&for_each(&transition.rate, from));
            prefixes[from as usize]
                .push(format!("{mark}({label}, {rate}){reach}.{}", self.state(to)));
            if heard.insert((label.clone(), mark)) {
                self.receptions(transition, &label, &mut prefixes)?;
            }
        }
        let mut text = String::new();
        for family in &self.model.families {
            let is_agent = family.members.iter().any(|&id| !prefixes[id as usize].is_empty());
            for &id in &family.members {
                let (name, population) = (self.state(Some(id)), &populations[id as usize]);
                let count = self.expr(&population.initial_definition);
                match (&prefixes[id as usize][..], population.bound) {
                    (_, Some(bound)) => line!(text, "species {name} = {count} max {bound};"),
                    _ if !is_agent => line!(text, "species {name} = {count};"),
                    ([], _) => line!(text, "agent {name};"),
                    (prefixes, _) => line!(text, "agent {name} = {};", prefixes.join("\n    + ")),
                }
                if is_agent && count != "0" {
                    line!(text, "init {name} = {count};");
                }
            }
        }
        Ok(if rules.is_empty() { text } else { format!("{text}\n{rules}") })
    }

    fn receptions(
        &self,
        sender: &Transition,
        label: &str,
        prefixes: &mut [Vec<String>],
    ) -> Result<()> {
        let (mark, clause) =
            if let Effect::Choice(_) = sender.effect { ("??", "Wt") } else { ("?", "Pr") };
        for link in self.model.state(&[]).links(sender) {
            let from = link.from.ok_or_else(|| refusal("a weighted outcome", &link.span))?;
            let (accept, weight) = (self.expr(&link.accept), self.expr(&link.weight));
            prefixes[from as usize].push(format!(
                "{mark}({label}, {accept})@{clause}{{{weight}}}.{}",
                self.state(link.to)
            ));
        }
        Ok(())
    }

    fn events(&self) -> Result<String> {
        let (mut text, mut times) = (String::new(), BTreeSet::new());
        for event in self.model.events.iter().filter(|event| event.values().next().is_some()) {
            let reads = event.assignments.iter().any(|(_, count)| count.reads_counts());
            let head = match &event.trigger {
                Trigger::At(time)
                    if times.insert(time.to_bits()) || !(event.reads_first && reads) =>
                {
                    format!("at {time:?}")
                }
                Trigger::Every(time, period) => format!("at {time:?} every {period:?}"),
                Trigger::When { condition, at_start: false } if !event.reads_first => {
                    format!("when {}", self.expr(condition))
                }
                _ => return Err(refusal("this kind of event", &event.span)),
            };
            let sets = event
                .assignments
                .iter()
                .map(|(id, count)| format!("{} = {}", self.state(Some(*id)), self.expr(count)));
            let set = |(id, value): &(u32, Expr)| {
                format!("{} = {}", self.expr(&Expr::Parameter(*id)), self.expr(value))
            };
            let sets = sets.chain(event.settings.iter().map(set));
            line!(text, "{head}: {};", sets.collect::<Vec<_>>().join(", "));
        }
        Ok(text)
    }

    /// The rewards of states, the observables and the end time.
    fn outputs(&self) -> String {
        let mut text = String::new();
        for reward in &self.model.rewards {
            let earnings = reward.earnings.iter().map(|earning| {
                match (&earning.basis, self.expr(&earning.amount)) {
                    (Basis::Stay(count), amount) => {
                        format!("in {}: {amount};", self.expr(count).trim_start_matches('#'))
                    }
                    (Basis::Firing(action), amount) => format!("on {action}: {amount};"),
                    (Basis::Time, amount) => format!("always: {amount};"),
                }
            });
            line!(text, "reward {} {{ {} }}", reward.name, earnings.collect::<Vec<_>>().join(" "));
        }
        for (observable, name) in self.model.observables.iter().zip(&self.names.observables) {
            line!(text, "observe {name} = {};", self.expr(&observable.value));
        }
        self.model.until.iter().for_each(|time| line!(text, "until {time:?};"));
        text
    }
}
