//! What an expression stands for while a model is unrolled.

use std::rc::Rc;
use std::sync::Arc;

use crate::diagnostics::{Code, Diagnostic};
use crate::lang::tree::Variable;
use crate::lang::{Result, counted};
use crate::model::Expr;
use crate::model::expr::whole;
use crate::model::space::{LocationId, Space};
use crate::model::table::{Atom, Key, indexed};

#[derive(Clone)]
pub enum Value {
    Number(Expr),
    /// A text, or several atoms.
    Key(Key),
    Set(Set),
}

/// The variables in force, innermost last.
pub type Scope<'t> = Vec<(&'t str, Binding)>;

/// What a variable stands for.
#[derive(Clone)]
pub enum Binding {
    Value(Value),
    /// Its id finds a population sooner than its key does.
    Location(Arc<Space>, LocationId),
}

impl Binding {
    pub fn value(&self) -> Value {
        match self {
            Binding::Value(value) => value.clone(),
            Binding::Location(space, id) => Value::of_key(&space.keys()[*id as usize]),
        }
    }
}

#[derive(Clone)]
pub enum Set {
    Range {
        first: f64,
        length: usize,
    },
    /// Some of them, in order, or else all.
    Locations(Arc<Space>, Option<Rc<[LocationId]>>),
    /// No key comes twice.
    Listed(Arc<[Key]>),
}

/// How often what stands under a `for` or an `if` is taken.
pub enum Turns<'t> {
    If(bool),
    For(Vec<Variable<'t>>, Set),
}

impl<'t> Turns<'t> {
    pub fn take(
        self,
        scope: &mut Scope<'t>,
        mut body: impl FnMut(&mut Scope<'t>) -> Result<()>,
    ) -> Result<()> {
        match self {
            Turns::If(false) => Ok(()),
            Turns::If(true) => body(scope),
            Turns::For(variables, set) => set.for_each(&variables, scope, |_, scope| body(scope)),
        }
    }
}

impl Value {
    pub fn of_key(key: &[Atom]) -> Self {
        match key {
            [Atom::Number(number)] => Value::Number(Expr::Number(*number)),
            _ => Value::Key(key.into()),
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Value::Number(_) => "a number".to_owned(),
            Value::Key(key) if key.len() == 1 => format!("the text `{}`", key[0]),
            Value::Key(key) => format!("the tuple `{}`", show(key)),
            Value::Set(_) => "a set".to_owned(),
        }
    }
}

impl Set {
    pub fn len(&self) -> usize {
        match self {
            Set::Range { length, .. } => *length,
            Set::Locations(space, None) => space.keys().len(),
            Set::Locations(_, Some(ids)) => ids.len(),
            Set::Listed(keys) => keys.len(),
        }
    }

    /// The member at a position. One that the set does not hold as a key is put in `spare`.
    fn get<'s>(&'s self, position: usize, spare: &'s mut Option<Atom>) -> &'s [Atom] {
        match self {
            Set::Range { first, .. } => {
                std::slice::from_ref(spare.insert(Atom::number(first + position as f64)))
            }
            Set::Locations(space, ids) => &space.keys()[location_at(ids, position) as usize],
            Set::Listed(keys) => &keys[position],
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> {
        (0..self.len()).map(|position| self.get(position, &mut None).into())
    }

    pub fn contains(&self, key: &[Atom]) -> bool {
        match self {
            Set::Range { first, length } => {
                let number = key[0].as_number().and_then(whole);
                number.is_some_and(|number| (*first..first + *length as f64).contains(&number))
            }
            Set::Locations(space, ids) => (space.find(key))
                .is_some_and(|id| ids.as_ref().is_none_or(|ids| ids.binary_search(&id).is_ok())),
            Set::Listed(keys) => keys.iter().any(|member| **member == *key),
        }
    }

    /// Calls `body` with each member, bound to one variable or taken apart by several.
    pub fn for_each<'t>(
        &self,
        variables: &[Variable<'t>],
        scope: &mut Scope<'t>,
        mut body: impl FnMut(&[Atom], &mut Scope<'t>) -> Result<()>,
    ) -> Result<()> {
        let (outer, mut spare) = (scope.len(), None);
        for position in 0..self.len() {
            let key = self.get(position, &mut spare);
            if let [(name, _)] = variables {
                let binding = match self {
                    Set::Locations(space, ids) => {
                        Binding::Location(Arc::clone(space), location_at(ids, position))
                    }
                    _ => Binding::Value(Value::of_key(key)),
                };
                scope.push((name, binding));
            } else if variables.len() == key.len() {
                let parts = key.chunks(1).map(Value::of_key).map(Binding::Value);
                scope.extend(variables.iter().map(|variable| variable.0).zip(parts));
            } else {
                let parts = counted(key.len(), "part", "parts");
                let message = format!("`{}` has {parts}, not {}", show(key), variables.len());
                return Err(Diagnostic::new(Code::WrongKind, message)
                    .at(variables[0].1)
                    .with_help("name each part, or the whole with one variable"));
            }
            let outcome = body(key, scope);
            scope.truncate(outer);
            outcome?;
        }
        Ok(())
    }
}

fn location_at(ids: &Option<Rc<[LocationId]>>, position: usize) -> LocationId {
    ids.as_ref().map_or(position as LocationId, |ids| ids[position])
}

/// A key as a modeller writes it: `3` or `(2,1)`.
pub fn show(key: &[Atom]) -> String {
    match key {
        [only] => only.to_string(),
        _ => indexed("", key, ['(', ')']),
    }
}

/// The turn of the loops in which an error arose, as in ` where l = 3`.
pub fn whereabouts(scope: &Scope) -> String {
    let binding = |(name, binding): &(&str, Binding)| match binding.value() {
        Value::Number(number) => Some(format!("{name} = {}", number.as_number()?)),
        Value::Key(key) => Some(format!("{name} = {}", show(&key))),
        Value::Set(_) => None,
    };
    let bindings: Vec<_> = scope.iter().filter_map(binding).collect();
    if bindings.is_empty() { String::new() } else { format!(" where {}", bindings.join(", ")) }
}
