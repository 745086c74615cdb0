//! What a caller asks to observe, read against a finished model of any language.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::lower::{self, Context, Permit};
use super::tree::{Kind, Name, Node};
use super::{Result, parse};
use crate::diagnostics::{Code, Diagnostic, Error, Span, nearest};
use crate::model::{
    Expr, Observable, ParameterId, PopulationId, PopulationModel, parameters_in, toposort,
};

/// Each request is `NAME=EXPR`, `all`, `locations`, the name of an observable, family or population,
/// or an expression, which is its own name. Without requests: the model's own observables, or else the
/// total of each family.
pub(crate) fn observables(
    model: &PopulationModel,
    requests: &[String],
) -> Result<Vec<Observable>, Error> {
    if requests.is_empty() {
        let declared = &model.observables;
        return Ok(if declared.is_empty() { model.totals().collect() } else { declared.clone() });
    }
    observables_from("--observe", model, requests)
}

/// Likewise, for runs that differ in these parameters, which therefore must not be built in.
pub(crate) fn varied_observables(
    model: &PopulationModel,
    requests: &[String],
    varied: &[ParameterId],
) -> Result<Vec<Observable>, Error> {
    let marked = (0..model.parameters.len() as ParameterId).map(|id| varied.contains(&id));
    let follows = model.following(marked.collect());
    let mut context = Context::of(model);
    context.shapes.iter_mut().for_each(|mark| *mark.get_mut() = false);
    for request in requests {
        let found = resolve("--observe", request.trim(), model, &context)?;
        if let Some(id) = (0..follows.len()).find(|&id| follows[id] && context.shapes[id].get()) {
            let message = format!(
                "`{}` shapes this observable, so it cannot be drawn for each run",
                model.parameters[id].name
            );
            let error = found
                .iter()
                .take(1)
                .fold(Diagnostic::new(Code::NoPrior, message), |error, one| error.at(&one.span));
            return Err(error
                .with_help(
                    "fix it with `--set`, or choose with `if`; indices and sets are built in",
                )
                .into());
        }
    }
    observables(model, requests)
}

/// Likewise, for runs that draw from the priors.
pub(crate) fn drawn_observables(
    model: &PopulationModel,
    requests: &[String],
) -> Result<Vec<Observable>, Error> {
    let drawn: Vec<_> = model.priors.iter().map(|prior| prior.parameter).collect();
    varied_observables(model, requests, &drawn)
}

/// Errors are located in a text that is called `origin`.
pub(crate) fn observables_from(
    origin: &str,
    model: &PopulationModel,
    requests: &[String],
) -> Result<Vec<Observable>, Error> {
    let context = Context::of(model);
    let (mut chosen, mut positions) = (Vec::<Observable>::new(), FxHashMap::default());
    for request in requests {
        for observable in resolve(origin, request.trim(), model, &context)? {
            let position = *positions.entry(Arc::clone(&observable.name)).or_insert(chosen.len());
            match chosen.get(position) {
                None => chosen.push(observable),
                Some(first) if first.value == observable.value => {}
                Some(first) => {
                    let message = format!("two observables are called `{}`", first.name);
                    let error = Diagnostic::new(Code::Repeated, message).at(&observable.span);
                    return Err(error
                        .also(&first.span, "the other")
                        .with_help("rename one")
                        .into());
                }
            }
        }
    }
    Ok(chosen)
}

fn of_population(model: &PopulationModel, id: PopulationId) -> Observable {
    let population = &model.populations[id as usize];
    let span = model.families[population.family as usize].span.clone();
    Observable { name: population.name.as_str().into(), span, value: Expr::Count(id) }
}

fn resolve(
    origin: &str,
    request: &str,
    model: &PopulationModel,
    context: &Context,
) -> Result<Vec<Observable>, Error> {
    if request == "all" {
        let is_shown = |&id: &PopulationId| {
            !model.families[model.populations[id as usize].family as usize].hidden
        };
        let populations = (0..model.populations.len() as u32).filter(is_shown);
        return Ok(model
            .totals()
            .chain(populations.map(|id| of_population(model, id)))
            .chain(model.derived_species())
            .collect());
    }
    let known = (model.observables.iter().find(|observable| *observable.name == *request).cloned())
        .or_else(|| context.derived.get(request).map(|&at| model.derived[at].observable.clone()))
        .or_else(|| context.families.get(request).map(|&id| model.family_total(id)))
        .or_else(|| context.population(model, request).map(|id| of_population(model, id)));
    if let Some(known) = known {
        return Ok(vec![known]);
    }
    if request == "locations" && !model.residents.is_empty() {
        let totals = model.local_totals().into_iter().flat_map(|(_, totals)| totals);
        return Ok(totals.map(|(_, total)| total).collect());
    }
    let (name, text) = split(request);
    let source = super::source(origin, text)?;
    if name == Some("") {
        let error = Diagnostic::new(Code::Syntax, "expected a name before `=`");
        let error = error.at(&Span::new(&source, 0..0));
        return Err(error.with_help("write `NAME=EXPRESSION`, as in `share=#I/1000`").into());
    }
    let mut node = parse::expression(&source)?;
    let is_state = count_if_state(&mut node, model, context);
    let is_known = |name| {
        context.is_defined(name)
            || context.derived.contains_key(name)
            || ["time", "pi"].contains(&name)
    };
    if let Some(unknown) = node.as_name().filter(|name| !is_known(*name)) {
        return Err(unknown_name(unknown, &node.span, model).into());
    }
    let value = lower::expression(&node, Permit::History, model, context)?;
    let name = match (name, &value) {
        (Some(name), _) => name,
        (None, Expr::Count(id)) if is_state => &model.populations[*id as usize].name,
        (None, _) => request,
    };
    Ok(vec![Observable { name: name.into(), span: node.span, value }])
}

/// For each parameter, whether an observable or a text of properties reads it. A text that is
/// neither reads none.
pub(crate) fn parameters_read(model: &PopulationModel, text: &str) -> Vec<bool> {
    let parsed = |text| super::source("", text).ok();
    let node = parsed(split(text.trim()).1).and_then(|source| parse::expression(&source).ok());
    let entries = parsed(text).and_then(|source| parse::properties(&source).ok());
    let mut marked = vec![false; model.parameters.len()];
    for id in lower::parameters_read(node.as_ref(), &entries.unwrap_or_default(), model) {
        marked[id] = true;
    }
    let reads = model.parameters.iter().map(|one| parameters_in(&one.definition));
    toposort::spread(marked, &Vec::from_iter(reads))
}

/// Splits at an `=` that is no part of a comparison.
fn split(request: &str) -> (Option<&str>, &str) {
    match request.split_once('=') {
        Some((name, text)) if !name.ends_with(['<', '>', '!']) && !text.starts_with('=') => {
            (Some(name.trim()), text.trim())
        }
        _ => (None, request),
    }
}

/// Reads a whole expression `I` or `I(2, 1)` as a count: a shell takes `#` for a comment.
fn count_if_state(node: &mut Node, model: &PopulationModel, context: &Context) -> bool {
    let name = match &node.kind {
        Kind::Name(text) if !context.parameters.contains_key(text) => {
            Name { text: text.clone(), span: node.span.clone() }
        }
        Kind::Call(name) if !context.tables.contains_key(&name.text) => name.clone(),
        _ => return false,
    };
    let is_state = context.has_count(model, &name.text);
    if is_state {
        node.kind = Kind::Count(name);
    }
    is_state
}

fn unknown_name(name: &str, span: &Span, model: &PopulationModel) -> Diagnostic {
    let known = (model.observables.iter().map(|observable| &*observable.name))
        .chain(model.derived.iter().map(|derived| &*derived.observable.name))
        .chain(model.families.iter().map(|family| &*family.name))
        .chain(model.parameters.iter().map(|parameter| &*parameter.name))
        .chain(model.named.iter().map(|named| &*named.name))
        .chain(["all"]);
    let help = match nearest(name, known) {
        Some(known) if known == name => format!("ask for `{name}` by itself"),
        Some(known) => format!("did you mean `{known}`?"),
        None => "give a species, an agent, an observable, `all` or `NAME=EXPRESSION`".to_owned(),
    };
    Diagnostic::new(Code::UnknownName, format!("unknown name `{name}`")).at(span).with_help(help)
}
