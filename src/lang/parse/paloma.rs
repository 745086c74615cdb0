//! A `.paloma` file, as the tree of a `.plm` file that spells out every state.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Builder, Pair, Parts, Rule, java};
use crate::diagnostics::{Code, Diagnostic, Source, Span, nearest};
use crate::lang::tree::{
    Definition, Kind, Layout, Name, Node, Parameter, Prefix, Reach, Reference, Role, Statement,
    Summand, Tree,
};
use crate::lang::{Result, Syntax, limits};

pub fn paloma(source: &Arc<Source>) -> Result<Tree> {
    let mut file = File {
        builder: Builder::new(source),
        statements: Vec::new(),
        warnings: Vec::new(),
        warned: FxHashSet::default(),
        locations: BTreeSet::new(),
        defined: FxHashMap::default(),
        targets: Vec::new(),
        groups: FxHashMap::default(),
    };
    for pair in Parts::parse(Rule::paloma_file, source)? {
        match pair.as_rule() {
            Rule::p_param => file.parameter(Parts::of(pair))?,
            Rule::p_definition => file.definition(Parts::of(pair))?,
            _ => file.group(Parts::of(pair))?,
        }
    }
    file.define_targets();
    let File { mut statements, warnings, locations, .. } = file;
    let layout = Layout::Listed(locations.into_iter().collect());
    statements.push(Statement::Space(layout, Span::new(source, 0..0)));
    Ok(Tree { source: Arc::clone(source), syntax: Syntax::Paloma, statements, warnings })
}

struct File<'s> {
    builder: Builder<'s>,
    statements: Vec<Statement>,
    warnings: Vec<Diagnostic>,
    /// Generated files repeat each fault at every location, and one warning is enough.
    warned: FxHashSet<String>,
    locations: BTreeSet<[i32; 2]>,
    /// Parameters and states, by their full names.
    defined: FxHashMap<String, Span>,
    targets: Vec<(String, Reference)>,
    /// The statement that gives each state's initial count.
    groups: FxHashMap<String, usize>,
}

impl File<'_> {
    fn warn(&mut self, topic: String, warning: Diagnostic) {
        if self.warned.insert(topic) {
            self.warnings.push(warning);
        }
    }

    /// Records a definition, unless it repeats one.
    fn is_first(&mut self, full_name: String, name: &Name, span: &Span) -> bool {
        let Some(first) = self.defined.get(&full_name) else {
            self.defined.insert(full_name, span.clone());
            return true;
        };
        let message = format!("`{full_name}` is defined again, and this definition is ignored");
        let warning = Diagnostic::new(Code::RepeatedEntry, message)
            .at(span)
            .also(first, "this one counts")
            .with_help("remove one of the two");
        self.warn(format!("defined {}", name.text), warning);
        false
    }

    fn parameter(&mut self, mut parts: Parts) -> Result<()> {
        let name = self.builder.name(&parts.take_one());
        if self.is_first(name.text.clone(), &name, &name.span) {
            let definition = Definition::Constant(self.expression(parts.take_one(), None)?);
            self.statements.push(Statement::Parameter(Parameter { name, definition, prior: None }));
        }
        Ok(())
    }

    fn definition(&mut self, mut parts: Parts) -> Result<()> {
        let (full_name, head) = self.state(parts.take_one())?;
        if self.is_first(full_name, &head.name, &head.span) {
            let body = parts.map(|pair| self.prefix(pair, &head.arguments[0]));
            let body = body.collect::<Result<_>>()?;
            self.statements.push(Statement::Agent { head, body });
        }
        Ok(())
    }

    fn prefix(&mut self, pair: Pair, here: &Node) -> Result<Summand> {
        let span = self.builder.span(&pair);
        let mut parts = Parts::of(pair);
        let mark = parts.take_mark();
        let name = match parts.take_if(Rule::p_name) {
            Some(name) => self.builder.name(&name),
            None => Name { text: "(unnamed)".to_owned(), span: span.clone() },
        };
        let action = Reference { span: name.span.clone(), name, arguments: Vec::new() };
        let value = self.expression(parts.take_one(), None)?;
        let role = match mark {
            None => Role::Alone,
            Some((true, cast)) => Role::Send(cast, self.reach(Parts::of(parts.take_one()))?),
            Some((false, cast)) => {
                Role::Receive(cast, self.expression(parts.take_one(), Some(here))?)
            }
        };
        let (full_name, target) = self.state(parts.take_one())?;
        if !self.defined.contains_key(&full_name) {
            self.targets.push((full_name, target.clone()));
        }
        Ok(Summand::Prefix(Box::new(Prefix {
            action,
            role,
            value,
            is_delayed: false,
            target: Some(target),
            span,
        })))
    }

    fn reach(&mut self, parts: Parts) -> Result<Reach> {
        let mut listed = Vec::new();
        for pair in parts {
            match pair.as_rule() {
                Rule::p_local => return Ok(Reach::Local),
                Rule::p_all => return Ok(Reach::All),
                Rule::p_range => {
                    return Ok(Reach::Range(self.expression(Parts::of(pair).take_one(), None)?));
                }
                _ => {
                    let location = self.builder.primary(pair)?;
                    self.locate(&location)?;
                    listed.push(location);
                }
            }
        }
        Ok(Reach::Listed(listed))
    }

    fn group(&mut self, mut parts: Parts) -> Result<()> {
        let (full_name, state) = self.state(parts.take_one())?;
        let count = match parts.next() {
            Some(count) => self.builder.primary(count)?,
            None => Node::leaf(Kind::Number(1.0), state.span.clone()),
        };
        if matches!(count.kind, Kind::Number(..0.0)) {
            return Err(Diagnostic::new(Code::BadValue, "this count is negative")
                .at(&count.span)
                .with_help("it must be 0 or more"));
        }
        let earlier = self.groups.get(&full_name).map(|&at| &mut self.statements[at]);
        if let Some(Statement::Init(first, total)) = earlier
            && let (Kind::Number(total), Kind::Number(more)) = (&mut total.kind, &count.kind)
        {
            *total += more;
            let message = format!("`{full_name}` is listed again, and the counts are added");
            let warning = Diagnostic::new(Code::RepeatedEntry, message)
                .at(&state.span)
                .also(&first.span, "first listed here")
                .with_help("list it once: the original simulator keeps only the last count");
            self.warn(format!("listed {}", state.name.text), warning);
        } else {
            self.groups.insert(full_name, self.statements.len());
            self.statements.push(Statement::Init(state, count));
        }
        Ok(())
    }

    /// Makes an inert state of each target that has no definition.
    fn define_targets(&mut self) {
        let mut inert = FxHashSet::default();
        for (full_name, head) in std::mem::take(&mut self.targets) {
            if self.defined.contains_key(&full_name) || !inert.insert(full_name.clone()) {
                continue;
            }
            if self.warned.insert(format!("target {}", head.name.text)) {
                let states = self.defined.keys().map(String::as_str).filter(|n| n.contains('('));
                let guess = (self.warnings.len() < limits::ERRORS).then_some(states);
                let help = match guess.and_then(|states| nearest(&full_name, states)) {
                    Some(known) => format!("if that is not meant, did you mean `{known}`?"),
                    None => format!("if that is meant, `{full_name} := ;` says so"),
                };
                let message = format!("`{full_name}` is not defined, so agents there do nothing");
                let warning = Diagnostic::new(Code::UndefinedTarget, message);
                self.warnings.push(warning.at(&head.span).with_help(help));
            }
            self.statements.push(Statement::Agent { head, body: Vec::new() });
        }
    }

    /// A state and its name in output.
    fn state(&mut self, pair: Pair) -> Result<(String, Reference)> {
        let state = self.builder.reference(pair)?;
        let [x, y] = self.locate(&state.arguments[0])?;
        Ok((format!("{}({x},{y})", state.name.text), state))
    }

    /// Adds a location to the space, which no declaration describes.
    fn locate(&mut self, location: &Node) -> Result<[i32; 2]> {
        let coordinate = |node: &Node| {
            node.span.text().parse().map_err(|_| {
                Diagnostic::new(Code::BadValue, "this coordinate does not fit in 32 bits")
                    .at(&node.span)
                    .with_help("use a coarser unit of distance")
            })
        };
        let point = [coordinate(&location.children[0])?, coordinate(&location.children[1])?];
        self.locations.insert(point);
        Ok(point)
    }

    /// `receiver` is the location that `loc_r` stands for, inside `Pr` and `Wt`.
    fn expression(&mut self, pair: Pair, receiver: Option<&Node>) -> Result<Node> {
        let mut node = self.builder.expression(pair)?;
        let mut differences = Vec::new();
        java::differences(&node, &mut differences);
        for warning in differences {
            self.warn(warning.message().to_owned(), warning);
        }
        self.resolve_locations(&mut node, receiver)?;
        Ok(node)
    }

    fn resolve_locations(&mut self, node: &mut Node, receiver: Option<&Node>) -> Result<()> {
        match receiver {
            Some(receiver) if node.as_name() == Some("loc_r") => {
                *node = Node::new(Kind::Tuple, receiver.children.clone(), node.span.clone())?;
            }
            _ if matches!(node.kind, Kind::Tuple) => {
                self.locate(node)?;
            }
            _ => {
                for child in &mut node.children {
                    self.resolve_locations(child, receiver)?;
                }
            }
        }
        Ok(())
    }
}
