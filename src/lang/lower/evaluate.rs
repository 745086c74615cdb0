//! Expressions, evaluated as far as they can be before a run.
//!
//! Parameters and counts stay symbolic. Where a plain number is needed, as for an index, the
//! parameters that went into it are marked as shaping the model.

use rustc_hash::FxHashSet;
use smol_str::SmolStr;

use super::Context;
use super::value::{Binding, Scope, Set, Turns, Value, show, whereabouts};
use crate::diagnostics::{self, Code, Diagnostic, Span};
use crate::lang::tree::{Guard, Kind, Name, Node, Reference, variables};
use crate::lang::{Result, counted, limits};
use crate::model::expr::{Binary, whole};
use crate::model::table::{Atom, Key};
use crate::model::{Expr, PopulationId, PopulationModel, parameters_in, property};

/// Past this, whole numbers are too close to the gaps between floats to be told from others.
const LARGEST_WHOLE: f64 = 1e11;

#[derive(Clone, Copy)]
pub struct Evaluator<'m> {
    pub model: &'m PopulationModel,
    pub context: &'m Context,
}

pub fn wrong_kind(wanted: &str, found: &Value, span: &Span) -> Diagnostic {
    let help = match found {
        Value::Number(_) => {
            "a set is `a..b`, `{a, b}`, `locations`, `neighbours(l)` or `within(l, d)`"
        }
        Value::Key(key) if key.len() > 1 => "take it apart, as in `for (x, y) in locations:`",
        Value::Key(_) => "a text can only be an index, or be compared with `==`",
        Value::Set(_) => "go through its members with `for x in set:`, or count them with `size`",
    };
    Diagnostic::new(Code::WrongKind, format!("expected {wanted}, found {}", found.describe()))
        .at(span)
        .with_help(help)
}

/// The error for a number that breaks `rule`, in this turn of the loops.
pub fn bad_value(what: &str, value: f64, rule: &str, span: &Span, scope: &Scope) -> Diagnostic {
    let message = format!("{what} is {}{}", diagnostics::number(value), whereabouts(scope));
    Diagnostic::new(Code::BadValue, message).at(span).with_help(format!("it must be {rule}"))
}

impl Evaluator<'_> {
    pub fn value<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<Value> {
        self.context.spend(1, &node.span)?;
        let children = &node.children[..];
        let number = match &node.kind {
            Kind::Number(value) => Expr::number(*value),
            Kind::Text(text) => return Ok(Value::of_key(&[Atom::parse(text)])),
            Kind::Name(text) | Kind::Call(Name { text, .. })
                if self.context.is_proposition(self.model, text)
                    && scope.iter().all(|variable| variable.0 != text) =>
            {
                let name = Name { text: text.clone(), span: node.span.clone() };
                property::Atom::of_agent(
                    &self.count(&name, children, &node.span, scope)?,
                    self.model,
                )
            }
            Kind::Name(name) => return self.named(name, &node.span, scope),
            Kind::Call(name) => return self.call(name, node, scope),
            Kind::Tuple => return self.key(children, scope).map(Value::Key),
            Kind::Set => return self.listed(children, scope).map(Value::Set),
            Kind::Range => return self.range(node, scope).map(Value::Set),
            Kind::If => return self.conditional(children, scope),
            Kind::Count(name) => self.count(name, children, &node.span, scope)?,
            Kind::In => self.membership(node, scope)?,
            Kind::Unary(op) => Expr::unary(*op, self.number(&children[0], scope)?),
            Kind::Binary(op @ (Binary::And | Binary::Or)) => self.logical(*op, children, scope)?,
            Kind::Binary(op @ (Binary::Equal | Binary::NotEqual)) => {
                self.equal(*op, node, scope)?
            }
            Kind::Binary(op) => {
                let left = self.number(&children[0], scope)?;
                self.context.binary(*op, left, self.number(&children[1], scope)?, &node.span)
            }
            Kind::Sum => Expr::sum(self.numbers(children, scope)?),
            Kind::Query(place) => property::Atom::Nested(*place).expr(self.model),
            Kind::For(_) | Kind::Filter | Kind::Action(_) => {
                unreachable!("resolving names confines these to lists and to calls")
            }
        };
        Ok(Value::Number(number))
    }

    pub fn number<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<Expr> {
        match self.value(node, scope)? {
            Value::Number(number) => Ok(number),
            other => Err(wrong_kind("a number", &other, &node.span)),
        }
    }

    pub fn set<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<Set> {
        match self.value(node, scope)? {
            Value::Set(set) => Ok(set),
            other => Err(wrong_kind("a set", &other, &node.span)),
        }
    }

    /// For a body that has `size` parts.
    pub fn turns<'t>(
        self,
        guard: &'t Guard,
        size: usize,
        scope: &mut Scope<'t>,
    ) -> Result<Turns<'t>> {
        match guard {
            Guard::If(condition) => Ok(Turns::If(self.fixed(condition, scope)? != 0.0)),
            Guard::For(names, node) => {
                let set = self.set(node, scope)?;
                self.context.spend(set.len().saturating_mul(size), &node.span)?;
                Ok(Turns::For(variables(names), set))
            }
        }
    }

    /// The value with the parameters as they are, unless it reads counts.
    pub fn current(self, expr: &Expr) -> Option<f64> {
        (!expr.reads_counts()).then(|| expr.eval(&self.model.state(&[])))
    }

    /// The value, unless it can change in a run.
    pub fn constant(self, expr: &Expr) -> Option<f64> {
        self.current(expr)
            .filter(|_| parameters_in(expr).iter().all(|&id| !self.context.varies[id]))
    }

    /// A number that is built into the model. It is not NaN.
    pub fn fixed<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<f64> {
        let expr = self.number(node, scope)?;
        self.fix(&expr, &node.span, scope)
    }

    fn fix(self, expr: &Expr, span: &Span, scope: &Scope) -> Result<f64> {
        if let Some(value) = expr.as_number().filter(|value| !value.is_nan()) {
            return Ok(value);
        }
        let value = self.current(expr).ok_or_else(|| reads_counts(span))?;
        for id in parameters_in(expr) {
            if self.context.varies[id] {
                let name = &self.model.parameters[id].name;
                let message = match self.model.parameters[id].hidden {
                    true => "this must be constant, so it cannot read the time".to_owned(),
                    false => format!("`{name}` changes with time, but this must be constant"),
                };
                return Err(Diagnostic::new(Code::NotConstant, message)
                    .at(span)
                    .with_help("use a parameter that has no `steps`, and that no event sets"));
            }
            self.context.shapes[id].set(true);
        }
        if value.is_nan() {
            Err(bad_value("this", value, "a number", span, scope))
        } else {
            Ok(value)
        }
    }

    /// A fixed whole number from `least` to `most`.
    pub fn whole<'t>(
        self,
        what: &str,
        [least, most]: [f64; 2],
        node: &'t Node,
        scope: &mut Scope<'t>,
    ) -> Result<f64> {
        let value = self.fixed(node, scope)?;
        whole(value).filter(|value| (least..=most).contains(value)).ok_or_else(|| {
            let rule = format!("a whole number from {least} to {most}");
            bad_value(what, value, &rule, &node.span, scope)
        })
    }

    /// A rate, checked now if it can be.
    pub fn rate<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<Expr> {
        let rate = self.number(node, scope)?;
        match self.current(&rate) {
            Some(value) if !(0.0..f64::INFINITY).contains(&value) => {
                Err(bad_value("this rate", value, "finite and not negative", &node.span, scope))
            }
            _ => Ok(rate),
        }
    }

    /// The atoms of several indices, in one row.
    pub fn key<'t>(self, nodes: &'t [Node], scope: &mut Scope<'t>) -> Result<Key> {
        let mut key = Key::new();
        for node in nodes {
            if let Some(Binding::Location(space, id)) =
                node.as_name().and_then(|it| bound(it, scope))
            {
                self.context.spend(1, &node.span)?;
                space.keys()[*id as usize].iter().for_each(|atom| key.push(atom.clone()));
            } else {
                let value = self.value(node, scope)?;
                self.append(&mut key, value, &node.span, scope)?;
            }
            limits::check(key.len(), limits::INDICES, "indices", &node.span)?;
        }
        Ok(key)
    }

    #[inline]
    fn append(self, key: &mut Key, value: Value, span: &Span, scope: &Scope) -> Result<()> {
        match value {
            Value::Number(number) => key.push(Atom::number(self.fix(&number, span, scope)?)),
            Value::Key(atoms) => key.extend(atoms),
            Value::Set(_) => return Err(wrong_kind("an index", &value, span)),
        }
        Ok(())
    }

    fn as_key(self, value: Value, span: &Span, scope: &Scope) -> Result<Key> {
        let mut key = Key::new();
        self.append(&mut key, value, span, scope).map(|()| key)
    }

    /// A name with its indices.
    pub fn label<'t>(
        self,
        reference: &'t Reference,
        brackets: [char; 2],
        scope: &mut Scope<'t>,
    ) -> Result<SmolStr> {
        let key = self.key(&reference.arguments, scope)?;
        let label = self.context.label(&reference.name.text, &key, brackets);
        self.context.spend(1 + label.len() / 8, &reference.span).map(|()| SmolStr::new(&*label))
    }

    pub fn population<'t>(
        self,
        state: &'t Reference,
        scope: &mut Scope<'t>,
    ) -> Result<PopulationId> {
        self.member(&state.name, &state.arguments, &state.span, scope)
    }

    fn member<'t>(
        self,
        name: &Name,
        indices: &'t [Node],
        span: &Span,
        scope: &mut Scope<'t>,
    ) -> Result<PopulationId> {
        let pay = |letters: usize| self.context.spend(2 + letters / 8, span);
        if let [index] = indices
            && let Some(Binding::Location(_, location)) =
                index.as_name().and_then(|it| bound(it, scope))
            && let Some(members) = self.context.by_location.get(&name.text)
        {
            // It counts against the limit as a look-up by name does.
            let (id, letters) = members[*location as usize];
            self.context.spend(1, &index.span)?;
            return pay(letters as usize).map(|()| id);
        }
        let key = self.key(indices, scope)?;
        let full_name = self.context.label(&name.text, &key, ['(', ')']);
        pay(full_name.len())?;
        if let Some(id) = self.context.population(self.model, &full_name) {
            return Ok(id);
        }
        let family = &self.model.families[self.context.families[&name.text] as usize];
        let name_of = |&id: &PopulationId| &self.model.populations[id as usize].name;
        let help = match &family.members[..] {
            [] => format!("the definition of `{}` makes no population", family.name),
            [only] => format!("there is only `{}`", name_of(only)),
            [first, .., last] => {
                format!("its definition runs from `{}` to `{}`", name_of(first), name_of(last))
            }
        };
        let (code, message) = match family.members.first().map(|id| arity(name_of(id))) {
            Some(arity) if arity != key.len() => {
                let indices = counted(arity, "index", "indices");
                (
                    Code::WrongArguments,
                    format!("`{}` takes {indices}, not {}", name.text, key.len()),
                )
            }
            _ => (Code::OutOfRange, format!("there is no `{full_name}`{}", whereabouts(scope))),
        };
        Err(Diagnostic::new(code, message).at(span).with_help(help))
    }

    pub fn count<'t>(
        self,
        name: &Name,
        indices: &'t [Node],
        span: &Span,
        scope: &mut Scope<'t>,
    ) -> Result<Expr> {
        if !self.context.has_counts {
            return Err(reads_counts(span));
        }
        if let Some(amount) = self.context.formula(self.model, &name.text, true) {
            if indices.is_empty() {
                return Ok(amount.clone());
            }
            let message = format!("`{}` takes no indices", name.text);
            let error = Diagnostic::new(Code::WrongArguments, message).at(span);
            return Err(error.with_help("remove the brackets"));
        }
        if indices.is_empty() {
            return Ok(self.model.total(self.context.families[&name.text]));
        }
        self.member(name, indices, span, scope).map(Expr::Count)
    }

    fn named(self, name: &str, span: &Span, scope: &Scope) -> Result<Value> {
        if let Some(binding) = bound(name, scope) {
            return Ok(binding.value());
        }
        if let Some(&id) = self.context.named.get(name) {
            return self.named_value(id, &[], span, scope);
        }
        if let Some(value) = self.context.formula(self.model, name, false) {
            return Ok(Value::Number(value.clone()));
        }
        match (self.context.parameters.get(name), &self.model.space) {
            (Some(&id), _) => Ok(Value::Number(Expr::Parameter(id))),
            (None, Some(space)) if name == "locations" => {
                Ok(Value::Set(Set::Locations(space.clone(), None)))
            }
            (None, _) if name == "true" || name == "false" => {
                Ok(Value::Number(Expr::number((name == "true").into())))
            }
            (None, _) if name == "pi" => Ok(Value::Number(Expr::number(std::f64::consts::PI))),
            (None, _) if name == "time" => {
                Ok(Value::Number(self.context.time.map_or(Expr::Time, Expr::Parameter)))
            }
            // Resolving names lets through no other unbound name.
            _ => Err(Diagnostic::new(Code::NoLocation, "a sender of this message has no location")
                .at(span)
                .with_help("give the sender a location as its first argument")),
        }
    }

    fn range<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<Set> {
        let mut end =
            |end| self.whole("this end of a range", [-LARGEST_WHOLE, LARGEST_WHOLE], end, scope);
        let (first, last) = (end(&node.children[0])?, end(&node.children[1])?);
        let length = (last - first + 1.0).max(0.0) as usize;
        limits::check(length, limits::SET_SIZE, "members of a set", &node.span)?;
        Ok(Set::Range { first, length })
    }

    /// Calls `each` on the value of every item of a list, in which `for` and `if` may stand.
    pub fn items<'t>(
        self,
        nodes: &'t [Node],
        scope: &mut Scope<'t>,
        each: &mut dyn FnMut(Value, &Span, &Scope) -> Result<()>,
    ) -> Result<()> {
        for node in nodes {
            match (&node.kind, &node.children[..]) {
                (Kind::For(names), [set, item @ ..]) => {
                    let set = self.set(set, scope)?;
                    self.context.spend(set.len(), &node.span)?;
                    set.for_each(&variables(names), scope, |_, scope| {
                        self.items(item, scope, each)
                    })?;
                }
                (Kind::Filter, [condition, item @ ..]) => {
                    if self.fixed(condition, scope)? != 0.0 {
                        self.items(item, scope, each)?;
                    }
                }
                _ => each(self.value(node, scope)?, &node.span, scope)?,
            }
        }
        Ok(())
    }

    pub fn numbers<'t>(self, nodes: &'t [Node], scope: &mut Scope<'t>) -> Result<Vec<Expr>> {
        let mut numbers = Vec::new();
        self.items(nodes, scope, &mut |value, span, _| {
            let Value::Number(number) = value else {
                return Err(wrong_kind("a number", &value, span));
            };
            numbers.push(number);
            limits::check(numbers.len(), limits::SET_SIZE, "terms", span)
        })?;
        Ok(numbers)
    }

    /// The union of the items, each a member or a set.
    pub fn listed<'t>(self, nodes: &'t [Node], scope: &mut Scope<'t>) -> Result<Set> {
        let (mut keys, mut seen) = (Vec::<Key>::new(), FxHashSet::default());
        self.items(nodes, scope, &mut |value, span, scope| {
            let set = match value {
                Value::Set(set) => set,
                member => Set::Listed([self.as_key(member, span, scope)?].into()),
            };
            self.context.spend(4 * set.len(), span)?;
            for key in set.keys().filter(|key| seen.insert(key.clone())) {
                keys.first().map_or(Ok(()), |first| same_length(first, &key, span))?;
                keys.push(key);
            }
            limits::check(keys.len(), limits::SET_SIZE, "members of a set", span)
        })?;
        Ok(Set::Listed(keys.into()))
    }

    fn membership<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<Expr> {
        let key = self.key(&node.children[..1], scope)?;
        let set = self.set(&node.children[1], scope)?;
        set.keys().next().map_or(Ok(()), |first| same_length(&key, &first, &node.span))?;
        if let Set::Listed(keys) = &set {
            self.context.spend(keys.len() / 16, &node.span)?;
        }
        Ok(Expr::number(set.contains(&key).into()))
    }

    fn equal<'t>(self, op: Binary, node: &'t Node, scope: &mut Scope<'t>) -> Result<Expr> {
        let (left, right) = (&node.children[0], &node.children[1]);
        match (self.value(left, scope)?, self.value(right, scope)?) {
            (Value::Number(a), Value::Number(b)) => Ok(Expr::binary(op, a, b)),
            (a, b) => {
                let (a, b) =
                    (self.as_key(a, &left.span, scope)?, self.as_key(b, &right.span, scope)?);
                same_length(&a, &b, &node.span)?;
                Ok(Expr::number(((a == b) == (op == Binary::Equal)).into()))
            }
        }
    }

    /// The truth of a condition that only constant parameters decide, and whether it is settled,
    /// in that a change to any of them would build a new model anyway.
    fn decided(self, condition: &Expr) -> Option<(bool, bool)> {
        let value = self.current(condition).filter(|value| !value.is_nan())?;
        let ids = parameters_in(condition);
        let settled = ids.iter().all(|&id| self.context.shapes[id].get());
        (!ids.iter().any(|&id| self.context.varies[id])).then_some((value != 0.0, settled))
    }

    /// A branch that is not taken, if it can be kept for other values of the parameters. It
    /// cannot if, say, the condition is there to guard its index.
    fn spare<'t>(
        self,
        node: &'t Node,
        settled: bool,
        scope: &mut Scope<'t>,
    ) -> Result<Option<Expr>> {
        match (!settled).then(|| self.number(node, scope)) {
            Some(Err(error)) if error.is(Code::OverLimit) => Err(error),
            outcome => Ok(outcome.and_then(Result::ok)),
        }
    }

    fn conditional<'t>(self, parts: &'t [Node], scope: &mut Scope<'t>) -> Result<Value> {
        let condition = self.number(&parts[0], scope)?;
        let Some((holds, settled)) = self.decided(&condition) else {
            let (then, otherwise) =
                (self.number(&parts[1], scope)?, self.number(&parts[2], scope)?);
            return Ok(Value::Number(Expr::conditional(condition, then, otherwise)));
        };
        let (taken, other) = if holds { (&parts[1], &parts[2]) } else { (&parts[2], &parts[1]) };
        match (self.value(taken, scope)?, self.spare(other, settled, scope)?) {
            (Value::Number(taken), Some(other)) => {
                let (then, otherwise) = if holds { (taken, other) } else { (other, taken) };
                Ok(Value::Number(Expr::conditional(condition, then, otherwise)))
            }
            (taken, _) => self.fix(&condition, &parts[0].span, scope).map(|_| taken),
        }
    }

    fn logical<'t>(self, op: Binary, parts: &'t [Node], scope: &mut Scope<'t>) -> Result<Expr> {
        let left = self.number(&parts[0], scope)?;
        let right = match self.decided(&left) {
            Some((holds, settled)) if holds == (op == Binary::Or) => {
                let Some(right) = self.spare(&parts[1], settled, scope)? else {
                    return self
                        .fix(&left, &parts[0].span, scope)
                        .map(|_| Expr::number(holds.into()));
                };
                right
            }
            _ => self.number(&parts[1], scope)?,
        };
        Ok(Expr::binary(op, left, right))
    }
}

/// The innermost variable of this name.
fn bound<'s>(name: &str, scope: &'s Scope) -> Option<&'s Binding> {
    // Names are so short that a call of `memcmp` would take most of the time.
    let is_it = |other: &str| other.len() == name.len() && other.bytes().eq(name.bytes());
    scope.iter().rfind(|variable| is_it(variable.0)).map(|variable| &variable.1)
}

pub fn reads_counts(span: &Span) -> Diagnostic {
    Diagnostic::new(Code::NotConstant, "this must be known before a run, so it cannot read counts")
        .at(span)
        .with_help("counts belong in rates, probabilities, weights, observables and events")
}

fn same_length(a: &[Atom], b: &[Atom], span: &Span) -> Result<()> {
    if a.len() == b.len() {
        return Ok(());
    }
    let message = format!("`{}` and `{}` differ in their number of parts", show(a), show(b));
    Err(Diagnostic::new(Code::WrongKind, message)
        .at(span)
        .with_help("write a location of a grid as `(x, y)`"))
}

/// The number of atoms in a population's name, in which only a quoted text holds a comma.
pub fn arity(name: &str) -> usize {
    let plain = name.replace("\\\\", "").replace("\\\"", "");
    let commas: usize = plain.split('"').step_by(2).map(|part| part.matches(',').count()).sum();
    usize::from(name.contains('(')) + commas
}
