//! PEPA, with GPAnalyser's labelled groups. `docs/pepa.md` has the syntax and the semantics.
//!
//! `parse` reads the text, and `names` the definitions. `system` unfolds the system equation into
//! `groups` of `derivatives`, whose `offers` combine into labelled activities.

mod composite;
mod derivatives;
mod groups;
mod names;
mod offers;
mod parse;
mod populations;
mod system;
mod tree;

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Loaded, Result, limits};
use crate::diagnostics::{Code, Diagnostic, Error, Source, Span};
use crate::model::{Builder, Effect, Expr, Move, PopulationModel, Transition};
use names::{Meaning, Names};
use offers::Outcome;
use system::{Offers, Unfolder};
use tree::{File, Form};

const FUNCTIONAL: &str = "write the model as a `.plm` file, whose rates can read counts";

pub fn load(source: &Arc<Source>, settings: &[(String, f64)]) -> Result<Loaded, Error> {
    let file = parse::file(source)?;
    let mut unfolder = Unfolder::new(Names::of(&file, settings)?);
    let offers = unfolder.system(&file.system, 0)?;
    unfolder.add_populations()?;
    let Unfolder { names, mut warnings, .. } = unfolder;
    warnings.extend(unused(&file, &names).into_iter().take(limits::ERRORS));
    warnings.extend(file.commands.as_ref().map(|span| {
        Diagnostic::new(Code::UnreadCommands, "the analysis commands from here on are not read")
            .at(span)
            .with_help("give the end time and the observables as flags")
    }));
    let mut model = names.model;
    add_transitions(&mut model, &offers)?;
    Ok(Loaded { model: model.finish(), warnings, sources: vec![Arc::clone(source)] })
}

fn add_transitions(model: &mut Builder, offers: &Offers) -> Result<()> {
    let possible = possible(model, offers);
    for (action, offer) in offers {
        let has_rate = offer.outcomes().any(|(outcome, passive)| !passive && possible(outcome));
        for (outcome, passive) in offer.outcomes() {
            if passive && !possible(outcome) {
                continue;
            } else if passive && !has_rate {
                return Err(Diagnostic::new(
                    Code::NoActivePartner,
                    format!("`{action}` is passive, and has no active partner"),
                )
                .at(&outcome.span)
                .with_help("put it in a cooperation set with a component that gives it a rate"));
            }
            let transition = transition(model, action, outcome, passive);
            model.transitions.push(transition);
        }
    }
    Ok(())
}

/// False for an outcome that needs a place that nothing leads to.
fn possible(model: &PopulationModel, offers: &Offers) -> impl Fn(&Outcome) -> bool + use<> {
    let outcomes: Vec<_> =
        offers.values().flat_map(|offer| offer.outcomes()).map(|(outcome, _)| outcome).collect();
    let mut missing: Vec<_> = outcomes.iter().map(|outcome| outcome.moves.len()).collect();
    let (mut waiting, mut reached) =
        (vec![Vec::new(); model.populations.len()], vec![false; model.populations.len()]);
    for (id, outcome) in outcomes.iter().enumerate() {
        outcome.moves.iter().for_each(|step| waiting[step.0 as usize].push(id));
    }
    let targets = |id: usize| {
        outcomes[id]
            .moves
            .iter()
            .map(|step| step.1)
            .chain(outcomes[id].links.iter().filter_map(|link| link.to))
    };
    let mut next: Vec<_> = (0..)
        .zip(&model.populations)
        .filter(|(_, population)| population.is_given)
        .map(|(id, _)| id)
        .collect();
    next.extend((0..outcomes.len()).filter(|&id| missing[id] == 0).flat_map(targets));
    while let Some(place) = next.pop() {
        reached[place as usize] = true;
        for id in std::mem::take(&mut waiting[place as usize]) {
            missing[id] -= 1;
            next.extend(targets(id).filter(|_| missing[id] == 0));
        }
    }
    move |outcome| outcome.moves.iter().all(|step| reached[step.0 as usize])
}

fn transition(
    model: &mut Builder,
    action: &Arc<str>,
    outcome: &Outcome,
    passive: bool,
) -> Transition {
    let (left, entered): (Vec<_>, Vec<_>) =
        outcome.moves.iter().map(|&(from, to, n)| ((from, n as i32), (to, n as i32))).unzip();
    let effect = match outcome.links.is_empty() {
        true => Effect::None,
        false => Effect::Broadcast(model.add_audience(outcome.links.clone())),
    };
    let mut partners: Vec<_> = outcome
        .moves
        .iter()
        .map(|&(from, to, number)| (Move { from, to: Some(to) }, number))
        .collect();
    let actor = matches!(partners[..], [(_, 1)]).then(|| partners.remove(0).0);
    // Whether a state is reached in which nobody sets the rate shows only when the model runs.
    let unset = || Expr::conditional(outcome.rate.clone(), Expr::number(f64::INFINITY), Expr::ZERO);
    let rate = if passive { unset() } else { outcome.rate.clone() };
    let reaction = Transition::reaction((&**action).into(), &outcome.span, [&left, &entered], rate);
    Transition { actor, partners: partners.into(), effect, ..reaction }
}

fn unused(file: &File, names: &Names) -> Vec<Diagnostic> {
    let bodies: FxHashMap<_, _> =
        file.definitions.iter().map(|one| (&one.name.text, &one.body)).collect();
    let (mut used, mut next) = (FxHashSet::default(), vec![&file.system]);
    while let Some(body) = next.pop() {
        body.walk(&mut |term| match &term.form {
            Form::Name(name) if used.insert(name) => next.extend(bodies.get(name)),
            _ => {}
        });
    }
    let idle = file
        .definitions
        .iter()
        .map(|definition| &definition.name)
        .filter(|name| !used.contains(&name.text));
    let warning = |name: &super::tree::Name| {
        let code = if matches!(names.get(&name.text), Some(Meaning::Rate(_))) {
            Code::UnusedParameter
        } else {
            Code::Unreached
        };
        Diagnostic::new(code, format!("the system never uses `{}`", name.text))
            .at(&name.span)
            .with_help("use it, or remove it")
    };
    idle.map(warning).collect()
}

/// The error for another tool's extension of PEPA.
fn refusal(what: impl std::fmt::Display, span: &Span, help: impl Into<String>) -> Diagnostic {
    Diagnostic::new(Code::PepaFeature, format!("{what} is not supported")).at(span).with_help(help)
}
