//! Random amounts and delays.

use super::Lowering;
use super::context::{Context, Permit};
use super::evaluate::{Evaluator, bad_value};
use super::value::Scope;
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::lang::Result;
use crate::lang::tree::{Kind, Node};
use crate::model::expr::{Binary, Function, whole};
use crate::model::{Expr, Link, MAX_COUNT, PopulationId, Transition, Variate};

/// A delay as the text has it.
pub struct Delay<'t> {
    pub variate: Variate,
    pub arguments: &'t [Node],
    pub span: &'t Span,
}

impl Context {
    /// None for a rate. In a prefix, `after (a + b)` has been parsed as a call.
    pub fn delay<'t>(&self, node: &'t Node, is_delayed: bool) -> Option<Delay<'t>> {
        let called = |node: &'t Node| match &node.kind {
            Kind::Call(name) if !self.is_callable(&name.text) => Some(&*name.text),
            _ => None,
        };
        let node = match &node.children[..] {
            _ if is_delayed => node,
            [only] if called(node) == Some("after") => only,
            _ => return None,
        };
        let law = Variate::DELAYS.into_iter().find(|law| called(node) == Some(law.name()));
        let arguments = if law.is_some() { &node.children } else { std::slice::from_ref(node) };
        Some(Delay { variate: law.unwrap_or(Variate::Constant), arguments, span: &node.span })
    }
}

impl Evaluator<'_> {
    /// Refuses the function `name` where it is out of place.
    pub fn require(self, permit: Permit, name: &str, span: &Span) -> Result<()> {
        let help = match permit {
            _ if permit == self.context.permit.get() => return Ok(()),
            Permit::History => "it belongs in an observable; to act on it, count with a species",
            _ => "a random amount belongs in a product's coefficient, an event or an initial count",
        };
        let error = Diagnostic::new(Code::Misplaced, format!("`{name}` cannot be used here"));
        Err(error.at(span).with_help(help))
    }

    /// Those that are constant are checked now.
    fn arguments<'t>(
        self,
        variate: Variate,
        nodes: &'t [Node],
        scope: &mut Scope<'t>,
    ) -> Result<Vec<Expr>> {
        let arguments = nodes.iter().map(|node| self.number(node, scope));
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        let known = [0, 1].map(|at| self.constant(arguments.get(at)?));
        let Some(misfit) = variate.misfit(known) else { return Ok(arguments) };
        let (value, span) = (known[misfit.place].unwrap_or(f64::NAN), &nodes[misfit.place].span);
        Err(bad_value(&misfit.what, value, &misfit.rule, span, scope))
    }

    pub fn amount_of<'t>(
        self,
        variate: Variate,
        node: &'t Node,
        scope: &mut Scope<'t>,
    ) -> Result<Expr> {
        self.require(Permit::RandomAmounts, variate.name(), &node.span)?;
        let arguments = self.arguments(variate, &node.children, scope)?;
        Ok(Expr::call(Function::Amount(variate), arguments, &node.span))
    }

    pub fn with_amounts<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<Expr> {
        self.context.permitting(Permit::RandomAmounts, || self.number(node, scope))
    }

    /// The fixed part of a product's coefficient, and a link for each random part. None if it has
    /// no such part.
    pub fn random_coefficient<'t>(
        self,
        (node, product): (&'t Node, PopulationId),
        scope: &mut Scope<'t>,
        links: &mut Vec<Link>,
    ) -> Result<Option<f64>> {
        let value = self.with_amounts(node, scope)?;
        if value.random_amount().is_none() {
            return Ok(None);
        }
        self.require_no_bound(product, "a random amount", &node.span)?;
        let (mut rest, mut fixed) = (vec![&value], 0.0);
        while let Some(term) = rest.pop() {
            let count = term.as_number().and_then(whole);
            match term {
                Expr::Sum(_) | Expr::Binary(Binary::Add, _) => rest.extend(term.children()),
                Expr::Call(call)
                    if call.arguments.iter().all(|it| it.random_amount().is_none()) =>
                {
                    let (span, weight, to) = (call.span.clone(), term.clone(), Some(product));
                    links.push(Link { span, from: None, to, weight, accept: Expr::ONE });
                }
                _ if let Some(count) =
                    count.filter(|&it| it >= 0.0 && fixed + it <= MAX_COUNT.into()) =>
                {
                    fixed += count
                }
                _ => {
                    let message = "a coefficient can only add random amounts and whole numbers";
                    let error = Diagnostic::new(Code::Misplaced, message).at(&node.span);
                    return Err(error.with_help("write it as in `(1 + poisson(2)) P`"));
                }
            }
        }
        Ok(Some(fixed))
    }

    /// What cannot wait for room must not lead to a bound.
    fn require_no_bound(self, id: PopulationId, what: &str, span: &Span) -> Result<()> {
        let population = &self.model.populations[id as usize];
        if population.bound.is_none() {
            return Ok(());
        }
        let message = format!("{what} cannot lead to `{}`, which has a bound", population.name);
        let help = "remove its `max`, or lead to a state that waits for room";
        Err(Diagnostic::new(Code::BoundedTarget, message).at(span).with_help(help))
    }
}

impl<'t> Lowering<'t> {
    /// Puts the delay in place of the rate of the transition that is to be added next.
    pub(super) fn delayed(
        &self,
        transition: Transition,
        Delay { variate, arguments, span }: Delay<'t>,
        scope: &mut Scope<'t>,
    ) -> Result<Transition> {
        if !matches!(transition.needs[..], [(_, 1)]) {
            let error = Diagnostic::new(Code::Misplaced, "a rule with a delay needs one reactant");
            return Err(error.at(&transition.span).with_help(
                "let a rule with a rate lead to a species that waits, and delay the way out of that",
            ));
        }
        for &(id, _) in transition.update.iter().filter(|change| change.1 > 0) {
            self.evaluator().require_no_bound(id, "a delay", span)?;
        }
        let arguments = self.evaluator().arguments(variate, arguments, scope)?;
        let function = Function::Delay(variate, self.model.transitions.len() as u32);
        Ok(Transition { rate: Expr::call(function, arguments, span), ..transition })
    }
}
