//! The populations that definitions make, their bounds and their initial counts.

use super::Lowering;
use super::evaluate::{arity, reads_counts};
use super::value::{Scope, Set};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::lang::tree::{Argument, Node, Reference, Statement};
use crate::lang::{Result, counted};
use crate::model::builder::repeated;
use crate::model::expr::Unary;
use crate::model::space::LocationId;
use crate::model::table::{Atom, Key};
use crate::model::{Event, Expr, MAX_COUNT, PopulationId, Trigger};

pub const COUNTS: [f64; 2] = [0.0, MAX_COUNT as f64];

/// What to do for one population of a definition, given its key.
type Visit<'v, 't> = dyn FnMut(&mut Lowering<'t>, &[Atom], &mut Scope<'t>) -> Result<()> + 'v;

/// With its mean, rounded up, in place of each random amount.
fn typical(expr: &Expr) -> Expr {
    match expr.as_call().and_then(|call| Some(call.variate()?.mean(call.pair()))) {
        Some(mean) => Expr::unary(Unary::Ceil, typical(&mean)),
        None => expr.with_children(typical),
    }
}

impl<'t> Lowering<'t> {
    pub(super) fn list_populations(&mut self) {
        let mut origins = Vec::new();
        let mut arities = vec![None; self.model.families.len()];
        let mut homes = vec![(false, Vec::new()); self.model.families.len()];
        self.unroll(
            |statement| matches!(statement, Statement::Species { .. } | Statement::Agent { .. }),
            &mut |this, statement, scope| {
                let (head, bound) = match statement {
                    Statement::Species { head, bound, .. } => (head, bound.as_ref()),
                    Statement::Agent { head, .. } => (head, None),
                    _ => return Ok(()),
                };
                let family = this.context.families[&head.name.text] as usize;
                this.each_member(head, scope, &mut |this, key, scope| {
                    if *arities[family].get_or_insert(key.len()) != key.len() {
                        return Err(this.uneven(family, key, head));
                    }
                    this.add_population(family, key, head, &mut origins)?;
                    let home = this
                        .model
                        .space
                        .as_ref()
                        .map(|space| space.find(key.get(..space.arity())?));
                    homes[family].0 = matches!(statement, Statement::Agent { .. });
                    homes[family].1.extend(home);
                    this.bound_last(bound, scope)
                })
            },
        );
        self.context.has_counts = true;
        self.settle(homes, &arities);
        if self.model.populations.is_empty() && self.errors.is_empty() {
            let error = Diagnostic::new(Code::EmptyModel, "the model has no species and no agents")
                .at(&Span::new(&self.tree.source, 0..0))
                .with_help("define one, as in `species X = 10;`");
            self.errors.push(error);
        }
    }

    /// For each family: whether it is an agent, and the location that each member's first index names.
    /// That of a species may be one by chance, so it counts only if it runs through all of them.
    fn settle(&mut self, homes: Vec<(bool, Vec<Option<LocationId>>)>, arities: &[Option<usize>]) {
        let model = &mut *self.model;
        let Some(space) = &model.space else { return };
        let size = space.keys().len();
        for ((family, (is_agent, homes)), arity) in model.families.iter().zip(homes).zip(arities) {
            let Some(homes) = homes.into_iter().collect::<Option<Vec<_>>>() else { continue };
            let residents = family.members.iter().copied().zip(homes.iter().copied());
            let is_everywhere = homes.len() >= size && {
                let mut is_home = vec![false; size];
                homes.iter().for_each(|&home| is_home[home as usize] = true);
                !is_home.contains(&false)
            };
            if is_agent || is_everywhere {
                model.residents.extend(residents.clone());
            }
            if is_everywhere && *arity == Some(space.arity()) {
                let mut members = vec![(0, 0); size];
                for (id, home) in residents {
                    members[home as usize] = (id, model.populations[id as usize].name.len() as u32);
                }
                self.context.by_location.insert(family.name.clone(), members);
            }
        }
    }

    fn uneven(&self, family: usize, key: &[Atom], head: &Reference) -> Diagnostic {
        let family = &self.model.families[family];
        let first = family.members.first().map(|&id| &self.model.populations[id as usize]);
        let indices = counted(first.map_or(0, |first| arity(&first.name)), "index", "indices");
        let message = format!("`{}` has {indices} elsewhere, and {} here", family.name, key.len());
        Diagnostic::new(Code::WrongArguments, message)
            .at(&head.span)
            .with_help("give all its definitions the same indices, or use two names")
    }

    fn add_population(
        &mut self,
        family: usize,
        key: &[Atom],
        head: &'t Reference,
        origins: &mut Vec<&'t Span>,
    ) -> Result<()> {
        let name = self.context.label(&head.name.text, key, ['(', ')']);
        self.context.spend(name.len() / 4, &head.span)?;
        if let Some(first) = self.context.population(&self.model, &name) {
            return Err(repeated(&format!("`{name}`"), &head.span, origins[first as usize]));
        }
        origins.push(&head.span);
        let id = self.model.add_population(&name, family as u32);
        drop(name);
        self.context.index(&self.model, id);
        self.model.check_size(&head.span)
    }

    fn bound_last(&mut self, bound: Option<&'t Node>, scope: &mut Scope<'t>) -> Result<()> {
        let bound = bound.map(|node| self.evaluator().whole("this bound", COUNTS, node, scope));
        let last = self.model.populations.len() - 1;
        self.model.populations[last].bound = bound.transpose()?.map(|bound| bound as u32);
        Ok(())
    }

    /// Visits each population of a definition, with the variables of its head bound.
    pub(super) fn each_member(
        &mut self,
        head: &'t Reference,
        scope: &mut Scope<'t>,
        visit: &mut Visit<'_, 't>,
    ) -> Result<()> {
        self.extend_key(&head.arguments, Key::new(), scope, visit)
    }

    fn extend_key(
        &mut self,
        arguments: &'t [Node],
        key: Key,
        scope: &mut Scope<'t>,
        visit: &mut Visit<'_, 't>,
    ) -> Result<()> {
        let Some((node, rest)) = arguments.split_first() else {
            return visit(self, &key, scope);
        };
        let is_location = key.is_empty() && self.model.space.is_some();
        let is_bound = |name: &str| {
            scope.iter().any(|variable| variable.0 == name) || self.context.named.contains_key(name)
        };
        let (variables, set) = match node.as_argument(is_location, is_bound) {
            Argument::Each(variables, set) => (variables, self.evaluator().set(set, scope)?),
            Argument::EachLocation(variables) => {
                (variables, Set::Locations(self.evaluator().space().clone(), None))
            }
            Argument::One => {
                let atoms = self.evaluator().key(&arguments[..1], scope)?;
                return self.extend_key(rest, key.into_iter().chain(atoms).collect(), scope, visit);
            }
        };
        self.context.spend(set.len(), &node.span)?;
        set.for_each(&variables, scope, |atoms, scope| {
            self.extend_key(rest, key.iter().chain(atoms).cloned().collect(), scope, visit)
        })
    }

    /// The population with this key, which the definition with this head has made.
    pub(super) fn member(&self, head: &Reference, key: &[Atom]) -> PopulationId {
        let name = self.context.label(&head.name.text, key, ['(', ')']);
        self.context.population(&self.model, &name).expect("it was listed")
    }

    /// `init` lines come first, so that a default that they override is never evaluated.
    pub(super) fn set_initial_counts(&mut self) {
        let mut set = vec![None; self.model.populations.len()];
        self.unroll(
            |statement| matches!(statement, Statement::Init(..)),
            &mut |this, statement, scope| {
                let Statement::Init(state, count) = statement else { return Ok(()) };
                let id = this.evaluator().population(state, scope)?;
                if let Some(first) = set[id as usize].replace(&state.span) {
                    let name = &this.model.populations[id as usize].name;
                    return Err(repeated(
                        &format!("the initial count of `{name}`"),
                        &state.span,
                        first,
                    ));
                }
                this.set_initial(id, count, scope)
            },
        );
        self.unroll(
            |statement| matches!(statement, Statement::Species { initial: Some(_), .. }),
            &mut |this, statement, scope| {
                let Statement::Species { head, initial: Some(count), .. } = statement else {
                    return Ok(());
                };
                this.each_member(head, scope, &mut |this, key, scope| {
                    let id = this.member(head, key);
                    if set[id as usize].is_some() {
                        Ok(())
                    } else {
                        this.set_initial(id, count, scope)
                    }
                })
            },
        );
    }

    fn set_initial(
        &mut self,
        id: PopulationId,
        node: &'t Node,
        scope: &mut Scope<'t>,
    ) -> Result<()> {
        let mut definition = self.evaluator().with_amounts(node, scope)?;
        if definition.random_amount().is_some() {
            // Runs draw their own. A typical count serves for tuning and for warnings.
            let typical = self.evaluator().current(&typical(&definition));
            let most = self.model.populations[id as usize].bound.unwrap_or(MAX_COUNT);
            let typical = (typical.ok_or_else(|| reads_counts(&node.span))? as u32).min(most);
            let drawn = std::mem::replace(&mut definition, Expr::number(typical.into()));
            self.model.events.push(Event::new(&node.span, Trigger::Start, vec![(id, drawn)]));
        }
        let value =
            self.evaluator().current(&definition).ok_or_else(|| reads_counts(&node.span))?;
        let count = self.model.count("the initial count", id, value, &node.span)?;
        self.model.set_initial(id, definition, count);
        Ok(())
    }
}
