//! Properties, read against a finished model of any language.

use std::sync::Arc;

use super::evaluate::{Evaluator, bad_value};
use super::value::{Scope, whereabouts};
use super::{Context, names};
use crate::diagnostics::{Code, Diagnostic, Error, Source, Span, nearest};
use crate::lang::property_tree::{self, Entry, Query, Relation};
use crate::lang::tree::Node;
use crate::lang::{Result, limits, observables_from, parse};
use crate::model::property::{Operator, Property, Question, Threshold, Window};
use crate::model::reward::Reward;
use crate::model::{Expr, PopulationId, PopulationModel};

/// The population in which a single agent starts.
pub fn agent_state(model: &PopulationModel, name: &str) -> Result<PopulationId, Error> {
    let found = observables_from("--agent", model, &[name.to_owned()])?;
    let help = match found.iter().map(|one| &one.value).collect::<Vec<_>>()[..] {
        [&Expr::Count(id)] => return Ok(id),
        ref values => match model.reads(values.iter().copied()).first() {
            Some(&id) => format!("name one, such as `{}`", model.populations[id as usize].name),
            None => "name an agent's state or a species".into(),
        },
    };
    let span = Span::new(&Source::new("--agent", name), 0..name.len());
    Err(Diagnostic::new(Code::WrongKind, format!("`{name}` is not a single state"))
        .at(&span)
        .with_help(help)
        .into())
}

/// Those of all texts, which share their rewards. With `has_agent`, they are about a single agent.
pub fn properties(
    texts: &[Arc<Source>],
    model: &PopulationModel,
    has_agent: bool,
) -> Result<Vec<Property>, Error> {
    let mut context = Context::of(model);
    context.has_agent = has_agent;
    let mut entries = Vec::new();
    for text in texts {
        entries.extend(parse::properties(text)?);
    }
    if let Some(error) = Error::of(names::check_entries(&entries, model, &context)) {
        return Err(error);
    }
    let evaluator = Evaluator { model, context: &context };
    let mut reader = Reader { evaluator, rewards: model.rewards.clone(), properties: Vec::new() };
    // A reward may come after a property that names it.
    entries.sort_by_key(|entry| !matches!(entry, Entry::Reward(_)));
    reader.entries(&entries, &mut Scope::new())?;
    Ok(reader.properties)
}

struct Reader<'m> {
    evaluator: Evaluator<'m>,
    rewards: Vec<Reward>,
    properties: Vec<Property>,
}

impl Reader<'_> {
    fn entries<'t>(&mut self, entries: &'t [Entry], scope: &mut Scope<'t>) -> Result<()> {
        for entry in entries {
            match entry {
                Entry::Reward(reward) => {
                    self.rewards.push(self.evaluator.reward(reward, &self.rewards, scope)?)
                }
                Entry::Guarded(guard, body) => self
                    .evaluator
                    .turns(guard, body.len(), scope)?
                    .take(scope, |scope| self.entries(body, scope))?,
                Entry::Property(label, queries) => {
                    let nested = queries.iter().map(|query| self.operator(query, scope));
                    let mut nested = nested.collect::<Result<Vec<_>>>()?;
                    let operator = nested.pop().expect("a property has a query");
                    if let Some(inner) = nested.iter().find(|inner| inner.threshold.is_none()) {
                        let error = Diagnostic::new(
                            Code::Misplaced,
                            "a query inside another has to be true or false",
                        );
                        return Err(error
                            .at(&inner.span)
                            .with_help("give it a threshold, such as `>=0.5`, in place of `=?`"));
                    }
                    let text = label.as_ref().map_or(operator.span.text(), |label| &label.text);
                    let name =
                        text.split_whitespace().collect::<Vec<_>>().join(" ") + &whereabouts(scope);
                    limits::check(
                        self.properties.len() + 1,
                        limits::PROPERTIES,
                        "properties",
                        &operator.span,
                    )?;
                    self.properties.push(Property { name, operator, nested });
                }
            }
        }
        Ok(())
    }

    fn operator<'t>(&self, query: &'t Query, scope: &mut Scope<'t>) -> Result<Operator> {
        use property_tree::Operator as Kind;
        let window = self.window(query, scope)?;
        let formulas =
            query.formulas.iter().map(|node| Ok(self.evaluator.number(node, scope)?.truth()));
        let mut formulas = formulas.collect::<Result<Vec<_>>>()?;
        let (goal, hold) =
            (formulas.pop().unwrap_or(Expr::ZERO), formulas.pop().unwrap_or(Expr::ONE));
        let question = match query.operator {
            Kind::Eventually | Kind::Until => Question::Until { hold, goal, window },
            Kind::Globally => Question::Globally(goal, window),
            Kind::Next => Question::Next(goal, window),
            Kind::Share => Question::Share(goal),
            Kind::Reachability if window[1].is_infinite() => {
                let error =
                    Diagnostic::new(Code::Unsupported, "a reward until a goal needs a time bound");
                return Err(error.at(&query.span).with_help("write `F<=T condition`"));
            }
            Kind::Cumulative | Kind::Reachability => {
                Question::Cumulative { reward: self.reward(query)?, goal, time: window[1] }
            }
            Kind::Instantaneous => Question::Instantaneous(self.reward(query)?, window[1]),
            Kind::LongRun => Question::LongRun(self.reward(query)?),
        };
        let threshold =
            query.threshold.as_ref().map(|(Relation { below, strict }, node)| {
                match self.evaluator.fixed(node, scope)? {
                    value if question.is_probability() && !(0.0..=1.0).contains(&value) => {
                        Err(bad_value(
                            "this threshold",
                            value,
                            "a probability, from 0 to 1",
                            &node.span,
                            scope,
                        ))
                    }
                    value => Ok(Threshold { value, below: *below, strict: *strict }),
                }
            });
        Ok(Operator { threshold: threshold.transpose()?, question, span: query.span.clone() })
    }

    fn window<'t>(&self, query: &'t Query, scope: &mut Scope<'t>) -> Result<Window> {
        let mut time = |node: &'t Node, least: f64| match self.evaluator.fixed(node, scope)? {
            time if (least..=1e300).contains(&time) && !time.is_subnormal() => Ok(time),
            time => Err(bad_value(
                "this time",
                time,
                &format!("from {least} to 1e300"),
                &node.span,
                scope,
            )),
        };
        let [from, to] = &query.window;
        let from = from.as_ref().map_or(Ok(0.0), |node| time(node, 0.0))?;
        let to = to.as_ref().map_or(Ok(f64::INFINITY), |node| time(node, from))?;
        // Only a delay, a schedule or an event can do anything at one given instant. A sample sees
        // the delays that end within rounding of it.
        let model = self.evaluator.model;
        let margin = match query.is_open {
            true if model.find(crate::model::Feature::Delay).is_some() => 1e-6,
            true if model.changes_with_time() => 2e-14,
            _ => 0.0,
        };
        Ok([from * (1.0 + margin), to * (1.0 - margin)])
    }

    fn reward(&self, query: &Query) -> Result<Reward> {
        let names = || self.rewards.iter().map(|reward| reward.name.as_str());
        let (message, span, near) = match (&query.reward, &self.rewards[..]) {
            (None, [only]) => return Ok(only.clone()),
            (None, []) => ("there is no reward".into(), &query.span, None),
            (None, _) => ("there are several rewards".into(), &query.span, names().next()),
            (Some(name), all) => match all.iter().find(|reward| reward.name == name.text) {
                Some(reward) => return Ok(reward.clone()),
                None => (
                    format!("no reward is called `{}`", name.text),
                    &name.span,
                    nearest(&name.text, names()),
                ),
            },
        };
        let help = match near {
            Some(name) => format!("did you mean `R{{{name}}}`?"),
            None => "define one in the model or before the property, as in `reward cost { in Busy: 0.1; on fail: 1; }`".into(),
        };
        Err(Diagnostic::new(Code::UnknownName, message).at(span).with_help(help))
    }
}
