//! The built-in functions, and look-ups in data tables.

use std::sync::Arc;

use super::evaluate::{Evaluator, bad_value};
use super::value::{Scope, Set, Value, show, whereabouts};
use crate::diagnostics::{Code, Diagnostic, Span};
use crate::lang::tree::{Kind, Name, Node};
use crate::lang::{Result, counted, math};
use crate::model::expr::{Binary, Unary};
use crate::model::space::{LocationId, Shape, Space};
use crate::model::table::{Atom, indexed};
use crate::model::{Expr, Variate};

#[derive(Clone, Copy)]
pub enum Function {
    Unary(Unary),
    Tanh,
    Amount(Variate),
    /// `fired`, or with true `incidence`.
    Firings(bool),
    Peak,
    Pow,
    Sum,
    /// `min` or `max`.
    Extreme(Binary),
    /// `forall` or `exists`.
    Quantifier(Binary),
    Size,
    Dist,
    Weight,
    Degree,
    Neighbours,
    Within,
}

pub const FUNCTIONS: [(&str, Function); 29] = [
    ("abs", Function::Unary(Unary::Abs)),
    ("exp", Function::Unary(Unary::Exp)),
    ("log", Function::Unary(Unary::Log)),
    ("sqrt", Function::Unary(Unary::Sqrt)),
    ("floor", Function::Unary(Unary::Floor)),
    ("ceil", Function::Unary(Unary::Ceil)),
    ("sin", Function::Unary(Unary::Sin)),
    ("cos", Function::Unary(Unary::Cos)),
    ("tanh", Function::Tanh),
    ("poisson", Function::Amount(Variate::Poisson)),
    ("binomial", Function::Amount(Variate::Binomial)),
    ("geometric", Function::Amount(Variate::Geometric)),
    ("negbin", Function::Amount(Variate::NegativeBinomial)),
    ("fired", Function::Firings(false)),
    ("incidence", Function::Firings(true)),
    ("peak", Function::Peak),
    ("pow", Function::Pow),
    ("sum", Function::Sum),
    ("min", Function::Extreme(Binary::Min)),
    ("max", Function::Extreme(Binary::Max)),
    ("forall", Function::Quantifier(Binary::And)),
    ("exists", Function::Quantifier(Binary::Or)),
    ("size", Function::Size),
    ("dist", Function::Dist),
    ("weight", Function::Weight),
    ("degree", Function::Degree),
    ("neighbours", Function::Neighbours),
    ("neighbors", Function::Neighbours),
    ("within", Function::Within),
];

impl Function {
    pub fn named(name: &str) -> Option<Self> {
        FUNCTIONS.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
    }

    /// Whether it takes a list, in which `for` and `if` may stand.
    pub fn takes_list(self) -> bool {
        matches!(self, Function::Sum | Function::Extreme(_) | Function::Quantifier(_))
    }

    pub fn reads_space(self) -> bool {
        use Function::*;
        matches!(self, Dist | Weight | Degree | Neighbours | Within)
    }

    /// What it takes, if these arguments are not that. A location may come as its coordinates.
    pub fn misfit(self, arguments: &[Node]) -> Option<&'static str> {
        let count = arguments.len();
        let (fits, wanted) = match self {
            Function::Unary(_) | Function::Tanh | Function::Peak => (count == 1, "one number"),
            Function::Amount(variate) => (count == variate.arguments().len(), variate.usage()),
            Function::Firings(_) => (
                count == 1 && matches!(arguments[0].kind, Kind::Name(_) | Kind::Action(_)),
                "the name of one rule or action",
            ),
            Function::Pow => (count == 2, "a base and an exponent"),
            Function::Size => (count == 1, "one set"),
            Function::Dist | Function::Weight => (count >= 2, "two locations"),
            Function::Within => (count >= 2, "a location and a distance"),
            Function::Extreme(_) => {
                (count >= 2 || matches!(arguments[0].kind, Kind::For(_)), "two or more numbers")
            }
            Function::Sum | Function::Quantifier(_) | Function::Degree | Function::Neighbours => {
                (true, "")
            }
        };
        (!fits).then_some(wanted)
    }
}

impl<'m> Evaluator<'m> {
    pub fn call<'t>(self, name: &Name, node: &'t Node, scope: &mut Scope<'t>) -> Result<Value> {
        let arguments = &node.children[..];
        if let Some(&id) = self.context.tables.get(&name.text) {
            return self.look_up(id, node, scope).map(Value::Number);
        }
        if let Some(&id) = self.context.named.get(&name.text) {
            return self.named_value(id, &self.key(arguments, scope)?, &node.span, scope);
        }
        let number = match Function::named(&name.text).expect("names are resolved") {
            Function::Unary(op) => Expr::unary(op, self.number(&arguments[0], scope)?),
            Function::Tanh => {
                math::of_one("tanh", self.number(&arguments[0], scope)?).expect("it is known")
            }
            Function::Amount(variate) => self.amount_of(variate, node, scope)?,
            Function::Firings(is_incidence) => self.firings(is_incidence, node, scope)?,
            Function::Peak => self.peak(node, scope)?,
            Function::Pow => {
                let base = self.number(&arguments[0], scope)?;
                Expr::binary(Binary::Pow, base, self.number(&arguments[1], scope)?)
            }
            Function::Sum => Expr::sum(self.numbers(arguments, scope)?),
            Function::Extreme(op) => self.extreme(op, name, node, scope)?,
            Function::Quantifier(op) => match &self.numbers(arguments, scope)?[..] {
                [] => Expr::number((op == Binary::And).into()),
                items => Expr::balanced(op, items).truth(),
            },
            Function::Size => Expr::number(self.set(&arguments[0], scope)?.len() as f64),
            Function::Dist => Expr::number(self.distance(node, scope)?),
            Function::Weight => Expr::number(self.weight(node, scope)?),
            Function::Degree => Expr::number(self.neighbours(node, scope)?.len() as f64),
            Function::Neighbours => return Ok(self.as_set(&self.neighbours(node, scope)?)),
            Function::Within => return Ok(self.as_set(&self.within(node, scope)?)),
        };
        Ok(Value::Number(number))
    }

    fn look_up<'t>(self, id: u32, node: &'t Node, scope: &mut Scope<'t>) -> Result<Expr> {
        let table = &self.model.tables[id as usize];
        let (mut key, name) = (self.key(&node.children, scope)?, &table.name);
        table.label(&mut key);
        if key.len() != table.keys().arity() {
            let indices = counted(table.keys().arity(), "index", "indices");
            let message = format!("`{name}` takes {indices}, not {}", key.len());
            let help = match table.labels {
                Some(_) => "a matrix takes a row and a column",
                None => {
                    "each column but the last is one index, and a location of a grid is two\n\
                         to use only some columns, name the keys and then the value: `csv(\"f.csv\", \"id\", \"size\")`"
                }
            };
            return Err(Diagnostic::new(Code::WrongArguments, message)
                .at(&node.span)
                .with_help(help));
        }
        if table.default.is_some() {
            self.context.asked.borrow_mut().entry(id).or_default().insert(key.clone());
        }
        table.get(&key).or(table.default).map(Expr::number).ok_or_else(|| {
            let (call, keys) = (|key| indexed(name, key, ['(', ')']), table.keys());
            let (message, help) = match table.labels {
                Some(_) => (
                    format!("the matrix has no `{}`", call(&key)),
                    format!("it runs from `{}` to `{}`", call(&keys[0]), call(&keys[keys.len() - 1])),
                ),
                None => (
                    format!("no row gives `{}`", call(&key)),
                    format!("add the row, or a value for all missing ones: `data {name} = csv(...) else 0;`"),
                ),
            };
            Diagnostic::new(Code::MissingKey, message).at(&node.span).with_help(help)
        })
    }

    fn extreme<'t>(
        self,
        op: Binary,
        name: &Name,
        node: &'t Node,
        scope: &mut Scope<'t>,
    ) -> Result<Expr> {
        let items = self.numbers(&node.children, scope)?;
        if items.is_empty() {
            let message = format!("this `{}` is over nothing{}", name.text, whereabouts(scope));
            return Err(Diagnostic::new(Code::BadValue, message)
                .at(&node.span)
                .with_help("add a value for that case, as in `max(0, for k in set: ...)`"));
        }
        Ok(Expr::balanced(op, &items))
    }

    pub fn space(self) -> &'m Arc<Space> {
        self.model.space.as_ref().expect("resolving names requires a space here")
    }

    pub fn locate(self, key: &[Atom], span: &Span) -> Result<LocationId> {
        self.space().find(key).ok_or_else(|| {
            let keys = self.space().keys();
            let (first, last) = (show(&keys[0]), show(&keys[keys.len() - 1]));
            Diagnostic::new(Code::OutOfRange, format!("`{}` is not a location", show(key)))
                .at(span)
                .with_help(format!("the locations run from `{first}` to `{last}`"))
        })
    }

    /// A distance that is built into the model.
    pub fn radius<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<f64> {
        match self.fixed(node, scope)? {
            radius @ 0.0..f64::INFINITY => Ok(radius),
            other => {
                Err(bad_value("this distance", other, "finite and not negative", &node.span, scope))
            }
        }
    }

    fn two_locations<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<[LocationId; 2]> {
        let key = self.key(&node.children, scope)?;
        let (a, b) = key.split_at(key.len() / 2);
        Ok([self.locate(a, &node.span)?, self.locate(b, &node.span)?])
    }

    fn weight<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<f64> {
        let [a, b] = self.two_locations(node, scope)?;
        match self.space().shape() {
            Shape::Graph(graph) => graph.weight(a, b),
            _ => Ok(self.next_to(a, &node.span)?.contains(&b).into()),
        }
    }

    fn distance<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<f64> {
        let [a, b] = self.two_locations(node, scope)?;
        self.context.search(&node.span, |searches| self.space().distance(a, b, searches))
    }

    fn neighbours<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<Vec<LocationId>> {
        self.next_to(self.locate(&self.key(&node.children, scope)?, &node.span)?, &node.span)
    }

    fn next_to(self, location: LocationId, span: &Span) -> Result<Vec<LocationId>> {
        let neighbours = self.space().neighbours(location).ok_or_else(|| {
            Diagnostic::new(Code::NoLocation, "points have no neighbours")
                .at(span)
                .with_help("use `within(l, d)`, or list the edges with `space graph(...)`")
        })?;
        self.context.spend(neighbours.len(), span).map(|()| neighbours)
    }

    fn within<'t>(self, node: &'t Node, scope: &mut Scope<'t>) -> Result<Vec<LocationId>> {
        let (centre, radius) = node.children.split_at(node.children.len() - 1);
        let centre = self.locate(&self.key(centre, scope)?, &node.span)?;
        let radius = self.radius(&radius[0], scope)?;
        self.context.search(&node.span, |searches| self.space().within(centre, radius, searches))
    }

    fn as_set(self, locations: &[LocationId]) -> Value {
        Value::Set(Set::Locations(Arc::clone(self.space()), Some(locations.into())))
    }
}
