//! From the syntax tree to the model: names are resolved, and loops and sets are unrolled.

mod agents;
mod audiences;
mod constants;
mod context;
mod declarations;
mod evaluate;
mod events;
mod functions;
mod history;
mod lints;
mod named;
mod names;
mod populations;
mod priors;
mod properties;
mod rewards;
mod schedules;
mod statements;
mod value;
mod variates;

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::tree::{Guard, Node, Statement, Tree};
use super::{Loaded, Result, limits};
use crate::diagnostics::{Code, Diagnostic, Error, Source};
use crate::lang::Folder;
use crate::model::{Builder, Expr, PopulationModel};
pub use context::{Context, Permit};
use evaluate::Evaluator;
pub use evaluate::reads_counts;
pub use functions::FUNCTIONS;
pub use lints::unused_parameter;
pub use names::parameters_read;
pub use priors::{LAWS, malformed_prior, prior_law};
pub use properties::{agent_state, properties};
use value::Scope;

pub fn lower(tree: &Tree, folder: Folder, settings: &[(String, f64)]) -> Result<Loaded, Error> {
    let mut lowering = Lowering::new(tree);
    let mut constants = lowering.pass(Lowering::declare_names)?;
    lowering.pass(|this| this.resolve_names(&mut constants))?;
    let waiting = lowering.pass(|this| this.define_constants(&constants, folder, settings))?;
    lowering.pass(Lowering::list_populations)?;
    lowering.pass(|this| this.define_with_counts(&waiting))?;
    lowering.pass(Lowering::set_initial_counts)?;
    lowering.pass(Lowering::gather_receptions)?;
    lowering.pass(Lowering::unroll_behaviour)?;
    lowering.pass(Lowering::check_history)?;
    lowering.pass(Lowering::add_rewards)?;
    lowering.pass(|this| this.add_priors(settings))?;
    lowering.lint();
    let Lowering { mut model, context, warnings, sources, .. } = lowering;
    context.mark_shaping(&mut model);
    Ok(Loaded { model: model.finish(), warnings, sources })
}

/// An expression over a model that is already built.
pub fn expression(
    node: &Node,
    permit: Permit,
    model: &PopulationModel,
    context: &Context,
) -> Result<Expr, Error> {
    if let Some(error) = Error::of(names::check_expression(node, model, context)) {
        return Err(error);
    }
    let evaluate = || Evaluator { model, context }.number(node, &mut Scope::new());
    let value = context.permitting(permit, evaluate)?;
    history::check_actions(model, [&value])?;
    Ok(value)
}

struct Lowering<'t> {
    tree: &'t Tree,
    model: Builder,
    context: Context,
    messages: audiences::Messages<'t>,
    rules: statements::RuleNames<'t>,
    sources: Vec<Arc<Source>>,
    errors: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
    /// The topics of warnings that would otherwise come once for each location.
    warned: FxHashSet<(&'static str, &'t str)>,
}

impl<'t> Lowering<'t> {
    fn new(tree: &'t Tree) -> Self {
        Self {
            tree,
            model: Builder::default(),
            context: Context::default(),
            messages: audiences::Messages::default(),
            rules: statements::RuleNames::of(&tree.statements),
            sources: vec![Arc::clone(&tree.source)],
            errors: Vec::new(),
            warnings: tree.warnings.clone(),
            warned: FxHashSet::default(),
        }
    }

    /// A pass reports all the errors it can. The next would only add their consequences.
    fn pass<T>(&mut self, pass: impl FnOnce(&mut Self) -> T) -> Result<T, Error> {
        let outcome = pass(self);
        self.errors.truncate(limits::ERRORS);
        Error::of(std::mem::take(&mut self.errors)).map_or(Ok(outcome), Err)
    }

    fn evaluator(&self) -> Evaluator<'_> {
        Evaluator { model: &self.model, context: &self.context }
    }

    fn has_given_up(&self) -> bool {
        self.errors.len() >= limits::ERRORS
            || self.errors.last().is_some_and(|error| error.is(Code::OverLimit))
    }

    /// Calls `act` on each wanted statement, once for each turn of the loops around it.
    fn unroll(
        &mut self,
        wanted: fn(&Statement) -> bool,
        act: &mut impl FnMut(&mut Self, &'t Statement, &mut Scope<'t>) -> Result<()>,
    ) {
        for statement in &self.tree.statements {
            if self.has_given_up() {
                return;
            }
            let outcome = self.unroll_one(statement, &mut Scope::new(), wanted, act);
            self.errors.extend(outcome.err());
        }
    }

    fn unroll_one(
        &mut self,
        statement: &'t Statement,
        scope: &mut Scope<'t>,
        wanted: fn(&Statement) -> bool,
        act: &mut impl FnMut(&mut Self, &'t Statement, &mut Scope<'t>) -> Result<()>,
    ) -> Result<()> {
        match statement {
            _ if !holds(statement, wanted) => Ok(()),
            Statement::Guarded(guard, body) => {
                self.guarded(guard, body.len(), scope, |this, scope| {
                    body.iter().try_for_each(|inner| this.unroll_one(inner, scope, wanted, act))
                })
            }
            _ => act(self, statement, scope),
        }
    }

    /// Calls `body`, which has `size` parts, as often as the guard says.
    fn guarded(
        &mut self,
        guard: &'t Guard,
        size: usize,
        scope: &mut Scope<'t>,
        mut body: impl FnMut(&mut Self, &mut Scope<'t>) -> Result<()>,
    ) -> Result<()> {
        self.evaluator().turns(guard, size, scope)?.take(scope, |scope| body(self, scope))
    }
}

fn holds(statement: &Statement, wanted: fn(&Statement) -> bool) -> bool {
    match statement {
        Statement::Guarded(_, body) => body.iter().any(|inner| holds(inner, wanted)),
        _ => wanted(statement),
    }
}
