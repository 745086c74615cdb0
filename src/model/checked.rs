//! Rates and receptions in one state, straight from the model and checked.

use super::expr::Call;
use super::{Effect, Expr, Link, State, Transition};
use crate::diagnostics::{Code, Diagnostic, Span, number};

impl<'a> State<'a> {
    fn checked(
        &self,
        expr: &Expr,
        most: f64,
        blame: (Code, &str, &Span),
    ) -> Result<f64, Diagnostic> {
        let (value, (code, what, span)) = (expr.eval::<f64>(self), blame);
        if (0.0..=most).contains(&value) {
            return Ok(value);
        }
        let message = format!("{what} is {} in a state that the model can reach", number(value));
        let help = format!("{}guard it with `if`, `min` or `max`", self.describe(expr));
        Err(Diagnostic::new(code, message).at(span).with_help(help))
    }

    pub fn links(&self, transition: &Transition) -> &'a [Link] {
        transition.effect.audience().map_or(&[], |id| &self.model.audiences[id as usize].links)
    }

    pub fn listeners(&self, link: &Link, sender: &Transition) -> u32 {
        let leaves = |from| u32::from(sender.sender_population() == Some(from));
        link.from.map_or(1, |from| self.counts[from as usize].saturating_sub(leaves(from)))
    }

    /// Those of a random amount or a delay. `place` says when, as in "at time 3".
    pub fn arguments(&self, call: &Call, place: &str) -> Result<[f64; 2], Diagnostic> {
        let arguments = [0, 1].map(|at| call.arguments.get(at).map_or(0.0, |it| it.eval(self)));
        match call.variate().and_then(|variate| variate.misfit(arguments.map(Some))) {
            None => Ok(arguments),
            Some(misfit) => Err(misfit.at(arguments, place, &call.span)),
        }
    }

    /// Of a random amount, its mean.
    pub fn weight(&self, link: &Link) -> Result<f64, Diagnostic> {
        if let Some(call) = link.amount() {
            self.arguments(call, "in a state that the model can reach")?;
            return Ok(link.mean_weight().eval(self));
        }
        self.checked(
            &link.weight,
            f64::MAX,
            (Code::BadReception, "a reception's weight", &link.span),
        )
    }

    pub fn acceptance(&self, link: &Link) -> Result<f64, Diagnostic> {
        self.checked(
            &link.accept,
            1.0,
            (Code::BadReception, "a reception's probability", &link.span),
        )
    }

    /// A link's weight times its listeners.
    pub fn pull(&self, link: &Link, sender: &Transition) -> Result<f64, Diagnostic> {
        match self.listeners(link, sender) {
            0 => Ok(0.0),
            listeners => Ok(f64::from(listeners) * self.weight(link)?),
        }
    }

    /// Whether no reactant is short, no bound would be passed, and a unicast has a listener.
    pub fn enables(&self, transition: &Transition) -> Result<bool, Diagnostic> {
        let count = |id: u32| i64::from(self.counts[id as usize]);
        let fits = |&(id, by): &(u32, i32)| {
            let bound = self.model.populations[id as usize].bound;
            bound.is_none_or(|bound| count(id) + i64::from(by) <= bound.into())
        };
        let possible = transition.needs.iter().all(|&(id, least)| count(id) >= least.into())
            && transition.update.iter().all(fits);
        if !possible || !matches!(transition.effect, Effect::Choice(_)) {
            return Ok(possible);
        }
        let mut pulls = self.links(transition).iter().map(|link| self.pull(link, transition));
        pulls.try_fold(false, |heard, pull| Ok(heard | (pull? > 0.0)))
    }

    /// Zero while the transition is disabled.
    pub fn rate(&self, transition: &Transition) -> Result<f64, Diagnostic> {
        match self.enables(transition)? {
            true => self.checked(
                &transition.rate,
                f64::MAX,
                (Code::BadRate, "a rate", &transition.span),
            ),
            false => Ok(0.0),
        }
    }
}
