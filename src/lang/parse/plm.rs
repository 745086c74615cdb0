//! The statements of a `.plm` file.

use std::sync::Arc;

use super::{Builder, Pair, Parts, Rule};
use crate::diagnostics::{Code, Diagnostic, Source, nearest};
use crate::lang::tree::{
    self, Data, Definition, Event, Guard, Kind, Layout, Name, Node, Parameter, Prefix, Reach,
    Reference, Role, Statement, Steps, Summand, Term, Tree,
};
use crate::lang::{Result, Syntax};
use crate::model::graph::Direction;

pub fn plm(source: &Arc<Source>) -> Result<Tree> {
    let mut statements = Builder::new(source).statements(Parts::parse(Rule::plm_file, source)?)?;
    prefer_own_names(&mut statements)?;
    Ok(Tree { source: Arc::clone(source), syntax: Syntax::Plm, statements, warnings: Vec::new() })
}

/// `steps("a")` and `linear("a")` read the model's own table or `let`, if it has one of that name.
fn prefer_own_names(statements: &mut [Statement]) -> Result<()> {
    for (is_linear, text) in [(false, "steps"), (true, "linear")] {
        let is_declared = statements.iter().any(|statement| match statement {
            Statement::Data(Data { name, .. }) | Statement::Let(Reference { name, .. }, _) => {
                name.text == text
            }
            _ => false,
        });
        for statement in statements.iter_mut().filter(|_| is_declared) {
            let Statement::Parameter(Parameter { definition, .. }) = statement else { continue };
            let Definition::Schedule { is_linear: own, steps: Steps::File(key), period: None } =
                definition
            else {
                continue;
            };
            if *own == is_linear {
                let call = Kind::Call(Name { text: text.into(), span: key.span.clone() });
                let index = Node::leaf(Kind::Text(key.text.clone()), key.span.clone());
                *definition = Definition::Constant(Node::new(call, vec![index], key.span.clone())?);
            }
        }
    }
    Ok(())
}

impl Builder<'_> {
    fn statements(&mut self, parts: Parts) -> Result<Vec<Statement>> {
        let mut statements = Vec::new();
        for statement in parts {
            let pair = Parts::of(statement).take_one();
            match pair.as_rule() {
                // Each item of these lists is a statement of its own.
                Rule::param | Rule::lets | Rule::species | Rule::init | Rule::observe => {
                    for item in Parts::of(pair) {
                        statements.push(self.statement(item)?);
                    }
                }
                Rule::guarded => {
                    statements.extend(self.guarded(pair, Self::statements, Statement::Guarded)?);
                }
                Rule::reward => statements.push(Statement::Reward(self.reward(pair)?)),
                _ => statements.push(self.statement(pair)?),
            }
        }
        Ok(statements)
    }

    /// What stands under a `for` or an `if`, wrapped once for each variable or condition.
    pub(super) fn guarded<T>(
        &mut self,
        pair: Pair,
        body: fn(&mut Self, Parts) -> Result<Vec<T>>,
        wrap: fn(Guard, Vec<T>) -> T,
    ) -> Result<Vec<T>> {
        let start = pair.as_span().start();
        let mut parts = Parts::of(pair);
        let binders = self.binders(&mut parts)?.into_iter();
        let mut guards: Vec<_> = binders.map(|(names, set)| Guard::For(names, set)).collect();
        if guards.is_empty() {
            guards.push(Guard::If(self.expression(parts.take_one())?));
        }
        let body =
            self.nested(guards.len(), &self.bytes(start..start), |this| body(this, parts))?;
        Ok(guards.into_iter().rfold(body, |body, guard| vec![wrap(guard, body)]))
    }

    fn statement(&mut self, pair: Pair) -> Result<Statement> {
        let (rule, span) = (pair.as_rule(), self.span(&pair));
        let mut parts = Parts::of(pair);
        let first = parts.take_one();
        Ok(match rule {
            Rule::setting => Statement::Parameter(self.parameter(&first, parts)?),
            Rule::space => Statement::Space(layout(self.reference(first)?)?, span),
            Rule::data => Statement::Data(self.data(&first, parts)?),
            Rule::named => {
                Statement::Let(self.reference(first)?, self.expression(parts.take_one())?)
            }
            Rule::stock => Statement::Species {
                head: self.reference(first)?,
                initial: self.optional(parts.take_if(Rule::expr))?,
                bound: self.optional(parts.flat_map(Parts::of).next())?,
            },
            Rule::agent => {
                Statement::Agent { head: self.reference(first)?, body: self.summands(parts)? }
            }
            Rule::reaction => {
                let action = self.reference(first)?;
                let (reactants, products) =
                    (self.side(parts.take_one())?, self.side(parts.take_one())?);
                let (rate, is_delayed) = self.rate_or_delay(parts.take_one())?;
                Statement::Rule(tree::Rule { action, reactants, products, rate, is_delayed, span })
            }
            Rule::assignment => {
                Statement::Init(self.reference(first)?, self.expression(parts.take_one())?)
            }
            Rule::observation => {
                Statement::Observe(self.reference(first)?, self.expression(parts.take_one())?)
            }
            Rule::until => Statement::Until(self.expression(first)?),
            _ => Statement::Event(Event {
                timed: rule == Rule::at,
                trigger: self.expression(first)?,
                period: self.optional(parts.take_if(Rule::expr))?,
                assignments: parts.map(|part| self.assignment(part)).collect::<Result<_>>()?,
                span,
            }),
        })
    }

    fn data(&mut self, name: &Pair, mut parts: Parts) -> Result<Data> {
        let matrix = parts.take_if(Rule::matrix).map(|matrix| Parts::of(matrix).take_one());
        Ok(Data {
            name: self.name(name),
            is_matrix: matrix.is_some(),
            file: self.string(&matrix.unwrap_or_else(|| parts.take_one())),
            columns: std::iter::from_fn(|| parts.take_if(Rule::string))
                .map(|column| self.string(&column))
                .collect(),
            default: self.optional(parts.next())?,
        })
    }

    /// True for a delay.
    fn rate_or_delay(&mut self, pair: Pair) -> Result<(Node, bool)> {
        let is_delayed = pair.as_rule() == Rule::delay;
        let expression = if is_delayed { Parts::of(pair).take_one() } else { pair };
        Ok((self.expression(expression)?, is_delayed))
    }

    fn optional(&mut self, pair: Option<Pair>) -> Result<Option<Node>> {
        pair.map(|pair| self.expression(pair)).transpose()
    }

    fn assignment(&mut self, pair: Pair) -> Result<(Reference, Node)> {
        let mut parts = Parts::of(pair);
        Ok((self.reference(parts.take_one())?, self.expression(parts.take_one())?))
    }

    fn parameter(&mut self, name: &Pair, mut parts: Parts) -> Result<Parameter> {
        let definition = match parts.take_if(Rule::schedule) {
            None => Definition::Constant(self.expression(parts.take_one())?),
            Some(pair) => {
                let (is_linear, mut schedule) =
                    (pair.as_str().starts_with("linear"), Parts::of(pair));
                let file = schedule.take_if(Rule::string).map(|file| self.string(&file));
                let mut steps = Vec::new();
                while let Some(mut step) = schedule.take_if(Rule::step).map(Parts::of) {
                    let time = self.expression(step.take_one())?;
                    steps.push((time, self.expression(step.take_one())?));
                }
                let steps = file.map_or(Steps::Listed(steps), Steps::File);
                Definition::Schedule { is_linear, steps, period: self.optional(schedule.next())? }
            }
        };
        let prior = self.optional(parts.flat_map(Parts::of).next())?;
        Ok(Parameter { name: self.name(name), definition, prior })
    }

    fn side(&mut self, pair: Pair) -> Result<Vec<Term>> {
        let mut terms = Vec::new();
        for mut term in
            Parts::of(pair).filter(|part| part.as_rule() != Rule::nothing).map(Parts::of)
        {
            let first = term.take_one();
            terms.push(match term.next() {
                None => Term { coefficient: None, state: self.reference(first)? },
                Some(state) => {
                    Term { coefficient: Some(self.primary(first)?), state: self.reference(state)? }
                }
            });
        }
        Ok(terms)
    }

    fn summands(&mut self, parts: Parts) -> Result<Vec<Summand>> {
        let mut summands = Vec::new();
        for summand in parts {
            match Parts::of(summand.clone()).take_if(Rule::prefix) {
                Some(prefix) => summands.push(Summand::Prefix(Box::new(self.prefix(prefix)?))),
                None => summands.extend(self.guarded(summand, Self::summands, Summand::Guarded)?),
            }
        }
        Ok(summands)
    }

    fn prefix(&mut self, pair: Pair) -> Result<Prefix> {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair);
        let mark = parts.take_mark();
        let action = self.reference(parts.take_one())?;
        let (value, is_delayed) = self.rate_or_delay(parts.take_one())?;
        let mut clause = self.expressions(std::iter::from_fn(|| parts.take_if(Rule::expr)))?;
        let role = match mark {
            None => Role::Alone,
            Some((true, cast)) => Role::Send(cast, reach(clause)),
            Some((false, cast)) => Role::Receive(cast, clause.remove(0)),
        };
        let target = parts.next().map(|state| self.reference(state)).transpose()?;
        Ok(Prefix { action, role, value, is_delayed, target, span })
    }
}

fn reach(mut items: Vec<Node>) -> Reach {
    match &mut items[..] {
        [only] if only.as_name() == Some("local") => Reach::Local,
        [only] if only.as_name() == Some("all") => Reach::All,
        [Node { kind: Kind::Call(name), children, .. }]
            if name.text == "range" && children.len() == 1 =>
        {
            Reach::Range(children.remove(0))
        }
        _ => Reach::Listed(items),
    }
}

fn layout(Reference { name, arguments, span }: Reference) -> Result<Layout> {
    const SHAPES: [&str; 5] = ["ring", "line", "grid", "points", "graph"];
    const FORMS: &str = "write `ring(n)`, `line(n)`, `grid(w, h)`, `points(\"file.csv\")`, \
                         `graph(\"file.csv\")` or `graph(\"file.csv\", directed)`";
    let file = |text: &str, span| Name { text: text.to_owned(), span };
    Ok(match (name.text.as_str(), &arguments[..]) {
        ("ring", [size]) => Layout::Ring(size.clone()),
        ("line", [size]) => Layout::Line(size.clone()),
        ("grid", [width, height]) => Layout::Grid(width.clone(), height.clone()),
        ("points", [Node { kind: Kind::Text(text), span, .. }]) => {
            Layout::Points(file(text, span.clone()))
        }
        ("graph", [Node { kind: Kind::Text(text), span, .. }]) => {
            Layout::Graph(file(text, span.clone()), Direction::Both)
        }
        ("graph", [Node { kind: Kind::Text(text), span, .. }, option])
            if option.as_name() == Some("directed") =>
        {
            Layout::Graph(file(text, span.clone()), Direction::Forward)
        }
        (shape, _) if SHAPES.contains(&shape) => {
            let message = format!("these are not the arguments of `{shape}`");
            return Err(Diagnostic::new(Code::WrongArguments, message).at(&span).with_help(FORMS));
        }
        (shape, _) => {
            let help = nearest(shape, SHAPES).map(|known| format!("did you mean `{known}`?"));
            return Err(Diagnostic::new(Code::UnknownName, format!("unknown space `{shape}`"))
                .at(&name.span)
                .with_help(help.as_deref().unwrap_or(FORMS)));
        }
    })
}
