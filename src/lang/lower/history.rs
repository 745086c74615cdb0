//! `fired`, `incidence` and `peak`.

use std::cell::LazyCell;

use rustc_hash::FxHashSet;

use super::Lowering;
use super::context::Permit;
use super::evaluate::Evaluator;
use super::value::Scope;
use crate::diagnostics::{Code, Diagnostic, nearest};
use crate::lang::Result;
use crate::lang::tree::{Kind, Node};
use crate::model::expr::Function;
use crate::model::named::NamedValue;
use crate::model::{Expr, PopulationModel};

impl Evaluator<'_> {
    pub fn firings<'t>(
        self,
        is_incidence: bool,
        node: &'t Node,
        scope: &mut Scope<'t>,
    ) -> Result<Expr> {
        let action = &node.children[0];
        let name = match &action.kind {
            Kind::Action(name) => &name.text,
            _ => action.as_name().expect("names are resolved"),
        };
        let key = self.key(&action.children, scope)?;
        let label = self.context.label(name, &key, ['[', ']']).as_str().into();
        let function =
            if is_incidence { Function::Incidence(label) } else { Function::Fired(label) };
        self.require(Permit::History, function.name(), &node.span)?;
        Ok(Expr::call(function, Vec::new(), &node.span))
    }

    pub fn peak<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<Expr> {
        self.require(Permit::History, "peak", &node.span)?;
        Ok(Expr::call(Function::Peak, vec![self.number(&node.children[0], scope)?], &node.span))
    }
}

/// Refuses the firings of an action that the model lacks.
pub fn check_actions<'e>(
    model: &PopulationModel,
    exprs: impl IntoIterator<Item = &'e Expr>,
) -> Result<()> {
    let names = || model.transitions.iter().flat_map(|one| [&*one.action, one.action_name()]);
    let actions = LazyCell::new(|| FxHashSet::from_iter(names()));
    let is_unknown = |it: &Function| it.action().is_some_and(|action| !actions.contains(action));
    let Some(call) = exprs.into_iter().find_map(|expr| expr.find_call(&is_unknown)) else {
        return Ok(());
    };
    let action = call.function.action().unwrap_or_default();
    let help = match nearest(action, names()) {
        Some(known) => format!("did you mean `{known}`?"),
        None => {
            format!("`{}` takes the name of a rule or of an agent's action", call.function.name())
        }
    };
    let error =
        Diagnostic::new(Code::UnknownName, format!("no rule or action is called `{action}`"));
    Err(error.at(&call.span).with_help(help))
}

impl Lowering<'_> {
    pub(super) fn check_history(&mut self) {
        let named = self.model.named.iter().flat_map(|named| &named.values);
        let named = named.filter_map(|it| {
            if let NamedValue::Number(value, _) = it { Some(value) } else { None }
        });
        let observed = self.model.observables.iter().map(|observable| &observable.value);
        self.errors.extend(check_actions(&self.model, observed.chain(named)).err());
    }
}
