//! `let`: a number, key or set that is evaluated once for each index, and then read by its name.

use std::sync::Arc;

use super::Lowering;
use super::context::Permit;
use super::evaluate::{Evaluator, reads_counts};
use super::value::{Scope, Set, Value, whereabouts};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::lang::tree::{Node, Reference};
use crate::lang::{Result, counted, limits};
use crate::model::named::{Named, NamedValue};
use crate::model::table::{Atom, Keys, indexed};

/// A use may itself be as deep as any expression, and the two add up.
const MOST_LEVELS: usize = limits::DEPTH / 2;

impl<'t> Lowering<'t> {
    pub(super) fn define_named(
        &mut self,
        id: u32,
        head: &'t Reference,
        node: &'t Node,
    ) -> Result<()> {
        let (mut keys, mut values) = (None, Vec::new());
        self.each_member(head, &mut Scope::new(), &mut |this, key, scope| {
            let keys = keys.get_or_insert_with(|| Keys::new(key.len(), 0));
            if keys.arity() != key.len() {
                let message = format!("the indices of `{}` differ in number", head.name.text);
                let error = Diagnostic::new(Code::WrongArguments, message).at(&head.span);
                return Err(error.with_help("give its sets members of one length"));
            }
            keys.insert(key);
            limits::check(keys.len(), limits::SET_SIZE, "values of one name", &head.span)?;
            let value =
                this.context.permitting(Permit::History, || this.evaluator().value(node, scope))?;
            values.push(this.evaluator().stored(value, &node.span)?);
            Ok(())
        })?;
        let named = &mut self.model.named[id as usize];
        (named.keys, named.values) = (keys.or_else(|| Some(Keys::new(0, 0))), values);
        Ok(())
    }
}

impl Evaluator<'_> {
    fn stored(self, value: Value, span: &Span) -> Result<NamedValue> {
        Ok(match value {
            Value::Key(key) => NamedValue::Key(key),
            Value::Set(set) => {
                self.context.spend(4 * set.len(), span)?;
                NamedValue::Set(set.keys().collect())
            }
            Value::Number(number) => {
                let (mut next, mut terms) = (vec![(&number, 0)], 0);
                while let Some((part, depth)) = next.pop() {
                    terms += 1;
                    limits::check(depth, MOST_LEVELS, "levels in a named expression", span)?;
                    next.extend(part.children().iter().map(|child| (child, depth + 1)));
                }
                NamedValue::Number(number, terms)
            }
        })
    }

    pub fn named_value(self, id: u32, key: &[Atom], span: &Span, scope: &Scope) -> Result<Value> {
        let Named { name, keys, values } = &self.model.named[id as usize];
        // One that reads counts is defined only once the populations are known.
        let keys = keys.as_ref().ok_or_else(|| reads_counts(span))?;
        let call = |key| indexed(name, key, ['(', ')']);
        let Some(position) = keys.position(key) else {
            let (code, message) = if keys.len() > 0 && keys.arity() != key.len() {
                let indices = counted(keys.arity(), "index", "indices");
                (Code::WrongArguments, format!("`{name}` takes {indices}, not {}", key.len()))
            } else {
                (Code::OutOfRange, format!("there is no `{}`{}", call(key), whereabouts(scope)))
            };
            let help = match keys.len() {
                0 => format!("the definition of `{name}` is over an empty set"),
                1 => format!("there is only `{}`", call(&keys[0])),
                all => {
                    let (first, last) = (call(&keys[0]), call(&keys[all - 1]));
                    format!("its definition runs from `{first}` to `{last}`")
                }
            };
            return Err(Diagnostic::new(code, message).at(span).with_help(help));
        };
        Ok(match &values[position] {
            NamedValue::Key(key) => Value::Key(key.clone()),
            NamedValue::Set(keys) => Value::Set(Set::Listed(Arc::clone(keys))),
            NamedValue::Number(number, terms) => {
                // Later passes walk it as a tree, so names that double each other must not be free.
                self.context.spend(*terms, span)?;
                if let Some(call) = number.history() {
                    self.require(Permit::History, call.function.name(), span)?;
                }
                Value::Number(number.clone())
            }
        })
    }
}
