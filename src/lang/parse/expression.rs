//! Expressions, by precedence climbing over the flat lists that the grammars give.

use std::iter::Peekable;

use super::{Builder, Pair, Parts, Rule};
use crate::diagnostics::{Code, Diagnostic};
use crate::lang::Result;
use crate::lang::tree::{Kind, Name, Node, Reference};
use crate::model::expr::{Binary, Unary};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Any,
    Or,
    And,
    Not,
    Comparison,
    Range,
    Sum,
    Product,
    Sign,
    Power,
}

/// A chain of `+` and `-` with more terms than this is kept flat.
const NESTED_TERMS: usize = 8;

type Tokens<'i> = Peekable<std::vec::IntoIter<Pair<'i>>>;

fn level(operator: &Pair) -> Level {
    match operator.as_str() {
        "or" => Level::Or,
        "and" => Level::And,
        ".." => Level::Range,
        "+" | "-" => Level::Sum,
        "*" | "/" | "%" => Level::Product,
        "^" => Level::Power,
        _ => Level::Comparison,
    }
}

impl Builder<'_> {
    pub fn expression(&mut self, pair: Pair) -> Result<Node> {
        let mut tokens = Vec::new();
        for part in pair.into_inner() {
            match part.as_rule() {
                Rule::operand | Rule::p_operand | Rule::q_operand => {
                    tokens.extend(part.into_inner())
                }
                _ => tokens.push(part),
            }
        }
        self.above(Level::Any, &mut tokens.into_iter().peekable())
    }

    pub fn expressions<'i>(&mut self, pairs: impl Iterator<Item = Pair<'i>>) -> Result<Vec<Node>> {
        pairs.map(|pair| self.expression(pair)).collect()
    }

    /// The longest expression whose operators all bind tighter than `floor`.
    fn above(&mut self, floor: Level, tokens: &mut Tokens) -> Result<Node> {
        let first = tokens.next().expect("an operand follows every operator");
        let start = first.as_span().start();
        self.nested(1, &self.bytes(start..start), |this| {
            let mut left = this.signed(first, floor, tokens)?;
            while let Some(current) = tokens.peek().map(level).filter(|&level| level > floor) {
                // The power groups to the right, and its exponent may have a sign.
                let inner = if current == Level::Power { Level::Sign } else { current };
                let mut chain = Vec::new();
                while let Some(operator) = tokens.next_if(|next| level(next) == current) {
                    chain.push((operator, this.above(inner, tokens)?));
                }
                left = this.chain(current, left, chain)?;
            }
            Ok(left)
        })
    }

    fn signed(&mut self, first: Pair, floor: Level, tokens: &mut Tokens) -> Result<Node> {
        if !matches!(first.as_rule(), Rule::sign | Rule::p_sign) {
            return self.primary(first);
        }
        let is_not = first.as_str() == "not";
        let operand =
            self.above(if is_not { floor.max(Level::Not) } else { Level::Sign }, tokens)?;
        let span = self.joined(&self.span(&first), &operand.span);
        match first.as_str() {
            "+" => Node::new(Kind::Sum, vec![operand], span),
            "-" => Node::new(Kind::Unary(Unary::Neg), vec![operand], span),
            _ => Node::new(Kind::Unary(Unary::Not), vec![operand], span),
        }
    }

    fn chain(&self, level: Level, first: Node, rest: Vec<(Pair, Node)>) -> Result<Node> {
        if let (Level::Comparison | Level::Range, Some((second, _))) = (level, rest.get(1)) {
            let message = format!("`{}` cannot follow `{}`", second.as_str(), rest[0].0.as_str());
            return Err(Diagnostic::new(Code::Syntax, message)
                .at(&self.span(second))
                .with_help("join comparisons with `and`, as in `0 < x and x < 5`"));
        }
        if level != Level::Sum || rest.len() < NESTED_TERMS {
            return rest.into_iter().try_fold(first, |a, (op, b)| self.binary(&op, a, b));
        }
        let span = self.joined(&first.span, &rest[rest.len() - 1].1.span);
        let mut terms = vec![first];
        for (operator, term) in rest {
            let span = term.span.clone();
            terms.push(match operator.as_str() {
                "-" => Node::new(Kind::Unary(Unary::Neg), vec![term], span)?,
                _ => term,
            });
        }
        Node::new(Kind::Sum, terms, span)
    }

    fn binary(&self, operator: &Pair, left: Node, right: Node) -> Result<Node> {
        let span = self.joined(&left.span, &right.span);
        let op = match operator.as_str() {
            ".." => return Node::new(Kind::Range, vec![left, right], span),
            "in" => return Node::new(Kind::In, vec![left, right], span),
            "+" => Binary::Add,
            "-" => Binary::Sub,
            "*" => Binary::Mul,
            "/" => Binary::Div,
            "%" if operator.as_rule() == Rule::p_operator => Binary::Rem,
            "%" => Binary::Mod,
            "^" => Binary::Pow,
            "==" => Binary::Equal,
            "!=" => Binary::NotEqual,
            "<" | ">" => Binary::Less,
            "<=" | ">=" => Binary::LessOrEqual,
            "and" => Binary::And,
            _ => Binary::Or,
        };
        let swapped = operator.as_str().starts_with('>');
        Node::new(
            Kind::Binary(op),
            if swapped { vec![right, left] } else { vec![left, right] },
            span,
        )
    }

    pub fn primary(&mut self, pair: Pair) -> Result<Node> {
        let (rule, span) = (pair.as_rule(), self.span(&pair));
        let mut parts = Parts::of(pair.clone());
        let (kind, children) = match rule {
            Rule::number | Rule::integer => (Kind::Number(self.number(&pair)?), Vec::new()),
            Rule::string => (Kind::Text(self.string(&pair).text), Vec::new()),
            Rule::name => (Kind::Name(pair.as_str().to_owned()), Vec::new()),
            Rule::state | Rule::p_call => match self.reference(pair)? {
                Reference { name, arguments, .. } if arguments.is_empty() => {
                    (Kind::Name(name.text), arguments)
                }
                Reference { name, arguments, .. } => (Kind::Call(name), arguments),
            },
            Rule::count | Rule::p_count => {
                let state = self.reference(parts.take_one())?;
                (Kind::Count(state.name), state.arguments)
            }
            Rule::firings => {
                let name = self.name(&parts.take_one());
                let action = self.reference(parts.take_one())?;
                let action = Node::new(Kind::Action(action.name), action.arguments, action.span)?;
                (Kind::Call(name), vec![action])
            }
            Rule::conditional => {
                let children = self.expressions(parts)?;
                (if children.len() == 3 { Kind::If } else { Kind::Filter }, children)
            }
            Rule::each => {
                let binders = self.binders(&mut parts)?;
                let item = self.expression(parts.take_one())?;
                return binders.into_iter().try_rfold(item, |item, (names, set)| {
                    Node::new(Kind::For(names), vec![set, item], span.clone())
                });
            }
            Rule::query => (Kind::Query(self.query(pair)?), Vec::new()),
            Rule::set => (Kind::Set, self.expressions(parts)?),
            Rule::p_location => {
                (Kind::Tuple, parts.map(|part| self.primary(part)).collect::<Result<_>>()?)
            }
            _ => {
                let mut children = self.expressions(parts)?;
                if children.len() == 1 {
                    let mut inner = children.remove(0);
                    inner.span = span;
                    return Ok(inner);
                }
                (Kind::Tuple, children)
            }
        };
        Node::new(kind, children, span)
    }

    fn number(&self, pair: &Pair) -> Result<f64> {
        let text = pair.as_str().replace('_', "");
        let value: f64 = text.parse().expect("the grammar's numbers are Rust's");
        let mantissa = text.split(['e', 'E']).next().unwrap_or_default();
        let vanished = value == 0.0 && mantissa.contains(|c| ('1'..='9').contains(&c));
        if value.is_finite() && !vanished {
            return Ok(value);
        }
        let size = if vanished { "small" } else { "large" };
        Err(Diagnostic::new(Code::BadValue, format!("this number is too {size} to hold"))
            .at(&self.span(pair))
            .with_help("numbers range from about 1e-308 to 1e308"))
    }

    pub fn string(&self, pair: &Pair) -> Name {
        Name { text: pair.as_str().trim_matches('"').to_owned(), span: self.span(pair) }
    }

    /// A name, and whatever follows it as indices.
    pub fn reference(&mut self, pair: Pair) -> Result<Reference> {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair);
        let name = self.name(&parts.take_one());
        let arguments = parts.map(|part| match part.as_rule() {
            Rule::p_location => self.primary(part),
            _ => self.expression(part),
        });
        Ok(Reference { name, arguments: arguments.collect::<Result<_>>()?, span })
    }

    /// Each `x in set` after a `for`.
    pub fn binders(&mut self, parts: &mut Parts) -> Result<Vec<(Vec<Name>, Node)>> {
        let mut binders = Vec::new();
        while let Some(binder) = parts.take_if(Rule::binder) {
            let mut parts = Parts::of(binder);
            let names = std::iter::from_fn(|| parts.take_if(Rule::name));
            let names = names.map(|name| self.name(&name)).collect();
            binders.push((names, self.expression(parts.take_one())?));
        }
        Ok(binders)
    }
}
