//! Who hears each message. Work and memory follow the links, not senders times listeners.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};
use smol_str::SmolStr;

use super::Lowering;
use super::agents::Agent;
use super::evaluate::{Evaluator, bad_value};
use super::value::{Binding, Scope};
use crate::diagnostics::{Code, Diagnostic};
use crate::lang::tree::{Cast, Prefix, Reach, Role};
use crate::lang::{Result, Syntax, limits};
use crate::model::expr::Binary;
use crate::model::space::LocationId;
use crate::model::{AudienceId, Effect, Expr, Link, PopulationId, Transition};

#[derive(Default)]
pub struct Messages<'t> {
    by_action: FxHashMap<(Cast, SmolStr), Message<'t>>,
    /// Audiences by a hash of their links.
    interned: FxHashMap<(Cast, u64), Vec<AudienceId>>,
    receptions: usize,
    links: usize,
    /// By their names without indices.
    pub uses: FxHashMap<(Cast, &'t str), Use<'t>>,
}

/// How a model uses a message, for the warnings.
#[derive(Default)]
pub struct Use<'t> {
    pub sender: Option<&'t Prefix>,
    pub listener: Option<&'t Prefix>,
    pub is_heard: bool,
}

impl<'t> Messages<'t> {
    /// Those, with their indices, that are only sent or only listened for, each with a prefix.
    pub fn one_sided(&self) -> Vec<(&'t Prefix, Cast, SmolStr)> {
        let mut found = Vec::new();
        for ((cast, action), message) in &self.by_action {
            let listener = message.receptions.first().map(|reception| reception.prefix);
            if let Some(prefix) = message.sender.xor(listener) {
                found.push((prefix, *cast, action.clone()));
            }
        }
        found
    }
}

/// Positions in a message's receptions, in order. `None` is all of them.
type Listeners = Option<Vec<u32>>;

#[derive(Default)]
struct Message<'t> {
    /// The first.
    sender: Option<&'t Prefix>,
    receptions: Vec<Reception<'t>>,
    by_state: FxHashMap<PopulationId, u32>,
    by_location: FxHashMap<Option<LocationId>, Vec<u32>>,
    reads_sender: bool,
    /// Whether some weight may be zero.
    may_ignore: bool,
    /// By listeners, and by the sender's location if that matters.
    audiences: FxHashMap<(Listeners, Option<LocationId>), AudienceId>,
}

struct Reception<'t> {
    state: PopulationId,
    prefix: &'t Prefix,
    /// The link, or the scope in which to build it for each sender.
    link: std::result::Result<Link, Scope<'t>>,
}

impl<'t> Lowering<'t> {
    pub(super) fn add_reception(
        &mut self,
        agent: Agent,
        prefix: &'t Prefix,
        scope: &mut Scope<'t>,
    ) -> Result<()> {
        let Role::Receive(cast, weight) = &prefix.role else { return Ok(()) };
        let (evaluator, sender) = (self.evaluator(), self.tree.sender());
        let action = evaluator.label(&prefix.action, ['[', ']'], scope)?;
        let indices = prefix.target.iter().flat_map(|target| &target.arguments);
        let link = if prefix.value.mentions(sender) {
            Err(scope.clone())
        } else if indices.chain([weight]).any(|node| node.mentions(sender)) {
            // Checked now, in case nobody ever sends.
            evaluator.probability(prefix, scope)?;
            Err(scope.clone())
        } else {
            Ok(evaluator.link(agent.state, prefix, scope)?)
        };
        let weight = link.as_ref().ok().and_then(|link| evaluator.current(&link.weight));

        self.messages.receptions += 1;
        limits::check(self.messages.receptions, limits::LINKS, "receptions", &prefix.span)?;
        let uses = self.messages.uses.entry((*cast, &prefix.action.name.text)).or_default();
        uses.listener.get_or_insert(prefix);
        let message = self.messages.by_action.entry((*cast, action.clone())).or_default();
        let position = message.receptions.len() as u32;
        if let Some(&first) = message.by_state.get(&agent.state) {
            let name = &self.model.populations[agent.state as usize].name;
            return Err(two_receptions(
                name,
                &action,
                prefix,
                message.receptions[first as usize].prefix,
            ));
        }
        message.by_state.insert(agent.state, position);
        message.by_location.entry(agent.location).or_default().push(position);
        message.reads_sender |= link.is_err();
        message.may_ignore |= weight.is_none_or(|weight| weight == 0.0);
        message.receptions.push(Reception { state: agent.state, prefix, link });
        Ok(())
    }

    /// What the transition of a sending prefix does to its listeners.
    pub(super) fn send(
        &mut self,
        agent: Agent,
        prefix: &'t Prefix,
        (cast, reach): (Cast, &'t Reach),
        transition: &Transition,
        scope: &mut Scope<'t>,
    ) -> Result<Effect> {
        let locations = self.reached(agent, prefix, reach, scope)?;
        // Taken out for a while, so that the rest of `self` can change.
        let key = (cast, transition.action.clone());
        let mut message = self.messages.by_action.remove(&key).unwrap_or_default();
        message.sender.get_or_insert(prefix);
        let audience = self.listeners(&message, prefix, reach, locations).and_then(|listeners| {
            if self.tree.syntax == Syntax::Paloma {
                self.compare_delivery(&message, &listeners, prefix, cast, transition);
            }
            self.audience(&mut message, listeners, agent, prefix, cast)
        });
        self.messages.by_action.insert(key, message);
        let audience = audience?;

        let uses = self.messages.uses.entry((cast, &prefix.action.name.text)).or_default();
        uses.sender.get_or_insert(prefix);
        uses.is_heard |= !self.model.audiences[audience as usize].links.is_empty();
        Ok(match cast {
            Cast::Broadcast => Effect::Broadcast(audience),
            Cast::Unicast => Effect::Choice(audience),
        })
    }

    /// The locations in range. `None` is all of them.
    fn reached(
        &self,
        agent: Agent,
        prefix: &Prefix,
        reach: &'t Reach,
        scope: &mut Scope<'t>,
    ) -> Result<Option<Vec<LocationId>>> {
        let (evaluator, Some(space)) = (self.evaluator(), &self.model.space) else {
            return Ok(None);
        };
        let here = || {
            agent.location.ok_or_else(|| {
                Diagnostic::new(Code::NoLocation, "this sender has no location to measure from")
                    .at(&prefix.span)
                    .with_help("give the agent a location as its first argument, or use `IR{all}`")
            })
        };
        match reach {
            Reach::All => Ok(None),
            Reach::Local => Ok(Some(vec![here()?])),
            Reach::Range(node) => match (here()?, evaluator.radius(node, scope)?) {
                (_, radius) if space.is_spanned_by(radius) => Ok(None),
                (here, radius) => {
                    self.context.search(&node.span, |work| Some(space.within(here, radius, work)))
                }
            },
            Reach::Listed(items) => {
                let listed = evaluator.listed(items, scope)?;
                listed.keys().map(|key| evaluator.locate(&key, &items[0].span).map(Some)).collect()
            }
        }
    }

    fn listeners(
        &self,
        message: &Message,
        prefix: &Prefix,
        reach: &Reach,
        locations: Option<Vec<LocationId>>,
    ) -> Result<Listeners> {
        if let Some(nowhere) = message.by_location.get(&None)
            && self.model.space.is_some()
            && !matches!(reach, Reach::All)
        {
            let listener = message.receptions[nowhere[0] as usize].prefix;
            return Err(Diagnostic::new(
                Code::NoLocation,
                "a listener of this message has no location",
            )
            .at(&prefix.span)
            .also(&listener.span, "the listener")
            .with_help("give the listener a location as its first argument, or use `IR{all}`"));
        }
        let Some(locations) = locations else { return Ok(None) };
        let at = |location| message.by_location.get(&Some(location));
        let mut listeners: Vec<_> =
            locations.into_iter().filter_map(at).flatten().copied().collect();
        self.context.spend(listeners.len(), &prefix.span)?;
        listeners.sort_unstable();
        Ok((listeners.len() < message.receptions.len()).then_some(listeners))
    }

    fn audience(
        &mut self,
        message: &mut Message<'t>,
        listeners: Listeners,
        sender: Agent,
        prefix: &Prefix,
        cast: Cast,
    ) -> Result<AudienceId> {
        let key = (listeners, sender.location.filter(|_| message.reads_sender));
        if let Some(&known) = message.audiences.get(&key) {
            return Ok(known);
        }
        let link = |reception: &Reception<'t>| match &reception.link {
            Ok(link) => Ok(link.clone()),
            Err(scope) => {
                let (evaluator, mut scope) = (self.evaluator(), scope.clone());
                let bind = |id| Binding::Location(Arc::clone(evaluator.space()), id);
                scope.extend(sender.location.map(|id| (self.tree.sender(), bind(id))));
                evaluator.link(reception.state, reception.prefix, &mut scope)
            }
        };
        let links: Result<Vec<_>> = match &key.0 {
            Some(some) => some.iter().map(|&at| link(&message.receptions[at as usize])).collect(),
            None => message.receptions.iter().map(link).collect(),
        };
        let links = links?;
        self.context.spend(links.len(), &prefix.span)?;
        let id = self.intern(links, cast);
        limits::check(self.messages.links, limits::LINKS, "links to listeners", &prefix.span)?;
        message.audiences.insert(key, id);
        Ok(id)
    }

    fn intern(&mut self, links: Vec<Link>, cast: Cast) -> AudienceId {
        fn meaning(link: &Link) -> impl std::hash::Hash + PartialEq {
            (link.from, link.to, &link.weight, &link.accept)
        }
        let hash = FxBuildHasher.hash_one(links.iter().map(meaning).collect::<Vec<_>>());
        let alike = self.messages.interned.entry((cast, hash)).or_default();
        let audiences = &self.model.audiences;
        let is_equal = |&&id: &&AudienceId| {
            audiences[id as usize].links.iter().map(meaning).eq(links.iter().map(meaning))
        };
        if let Some(&id) = alike.iter().find(is_equal) {
            return id;
        }
        self.messages.links += links.len();
        let id = self.model.add_audience(links);
        alike.push(id);
        id
    }

    /// Warns where the tool that `.paloma` files come from would deliver in another way.
    fn compare_delivery(
        &mut self,
        message: &Message,
        listeners: &Listeners,
        prefix: &'t Prefix,
        cast: Cast,
        transition: &Transition,
    ) {
        // A sender that stays in its state hears itself in both, and blocking it changes nothing.
        let Some(leaver) = transition.sender_population() else { return };
        let action = &prefix.action.name.text;
        let mut warn = |topic, message: String, help: &str| {
            if self.warned.insert((topic, action)) {
                let warning = Diagnostic::new(Code::OtherDelivery, message).at(&prefix.span);
                self.warnings.push(warning.with_help(help));
            }
        };
        let in_range = |at| listeners.as_ref().is_none_or(|some| some.binary_search(at).is_ok());
        if message.by_state.get(&leaver).is_some_and(in_range) {
            warn(
                "hearing",
                format!("the sender of `{action}` leaves its state, so it does not hear itself"),
                "the original tool lets it, and can move it twice; results may differ",
            );
        }
        if cast == Cast::Unicast && (listeners.is_some() || message.may_ignore) {
            warn(
                "blocking",
                format!("`{action}` blocks while no listener with a positive weight is in range"),
                "the original tool blocks only if there is no listener at all; results may differ",
            );
        }
    }
}

impl Evaluator<'_> {
    fn probability<'t>(self, prefix: &'t Prefix, scope: &mut Scope<'t>) -> Result<Expr> {
        let accept = self.number(&prefix.value, scope)?;
        let at_most_one = |value| Binary::LessOrEqual.apply(value, 1.0) == 1.0;
        match self.current(&accept) {
            Some(value) if value < 0.0 || !at_most_one(value) => {
                Err(bad_value("this probability", value, "from 0 to 1", &prefix.value.span, scope))
            }
            // Over by a rounding error, which engines need not forgive.
            Some(value) if value > 1.0 => Ok(Expr::binary(Binary::Min, accept, Expr::ONE)),
            _ => Ok(accept),
        }
    }

    fn link<'t>(
        self,
        from: PopulationId,
        prefix: &'t Prefix,
        scope: &mut Scope<'t>,
    ) -> Result<Link> {
        let Role::Receive(cast, node) = &prefix.role else { unreachable!("only receptions link") };
        let accept = self.probability(prefix, scope)?;
        let mut weight = Expr::binary(Binary::Max, self.number(node, scope)?, Expr::ZERO);
        if *cast == Cast::Broadcast {
            weight = Expr::binary(Binary::Min, weight, Expr::ONE);
        }
        if let Some(value) = self.current(&weight).filter(|value| !value.is_finite()) {
            return Err(bad_value("this weight", value, "a finite number", &node.span, scope));
        }
        let mut to = None;
        if let Some(target) = &prefix.target {
            let population =
                &self.model.populations[*to.insert(self.population(target, scope)?) as usize];
            if population.bound.is_some() {
                let message =
                    format!("a reception cannot lead to `{}`, which has a bound", population.name);
                return Err(Diagnostic::new(Code::BoundedTarget, message)
                    .at(&target.span)
                    .with_help("remove its `max`, or make the free places agents that listen"));
            }
        }
        Ok(Link { span: prefix.span.clone(), from: Some(from), to, weight, accept })
    }
}

fn two_receptions(state: &str, action: &str, second: &Prefix, first: &Prefix) -> Diagnostic {
    let message = format!("`{state}` has two receptions of `{action}`");
    let error = Diagnostic::new(Code::TwoReceptions, message).at(&second.span);
    if std::ptr::eq(first, second) {
        error.with_help("a loop repeats it: index the message by the loop's variable")
    } else {
        error.also(&first.span, "the first").with_help("keep one, or give the messages two names")
    }
}
