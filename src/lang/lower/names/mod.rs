//! Checks every use of a name, also where no loop or branch will reach it.

mod advice;

use rustc_hash::FxHashMap;

use super::constants::{Constant, Declared};
use super::functions::Function;
use super::variates::Delay;
use super::{Context, Lowering};
use crate::diagnostics::{Code, Diagnostic, Span, nearest};
use crate::lang::limits;
use crate::lang::property_tree::{Entry, Item};
use crate::lang::tree::{
    Argument, Cast, Definition, Guard, Kind, Layout, Name, Node, Parameter, Prefix, Reach,
    Reference, Role, Statement, Steps, Summand, Variable, variables,
};
use crate::model::{ParameterId, PopulationModel};

impl<'t> Lowering<'t> {
    /// Also notes what each constant reads.
    pub(super) fn resolve_names(&mut self, constants: &mut [Constant<'t>]) {
        let has_space = constants.iter().any(|constant| constant.declared == Declared::Space);
        let mut checker = Checker::new(&self.model, &self.context, has_space);
        checker.sender = self.tree.sender();
        let mut pending = constants.iter_mut().peekable();
        let mut used = vec![false; self.model.parameters.len()];
        for statement in &self.tree.statements {
            checker.statement(statement);
            let reads = std::mem::take(&mut checker.reads);
            let reads_counts = std::mem::take(&mut checker.reads_counts);
            for read in &reads {
                if let Declared::Parameter(id) = read {
                    used[*id as usize] = true;
                }
            }
            if let Some(constant) = pending.next_if(|c| std::ptr::eq(c.statement, statement)) {
                (constant.reads, constant.reads_counts) = (reads, reads_counts);
            }
        }
        for statement in &self.tree.statements {
            if let Statement::Parameter(Parameter { prior: Some(prior), .. }) = statement {
                self.context
                    .parameters
                    .iter()
                    .for_each(|(name, &id)| used[id as usize] |= prior.mentions(name));
            }
        }
        let Checker { errors, warnings, arities, has_tuples, reads_weights, time, set, .. } =
            checker;
        set.into_iter().for_each(|id| self.context.varies[id as usize] = true);
        self.context.reads_weights = reads_weights;
        self.errors = errors;
        self.warnings.extend(warnings);
        if !has_tuples {
            self.context.arities = arities;
        }
        for (parameter, _) in self.model.parameters.iter().zip(used).filter(|(_, used)| !used) {
            self.warnings.push(super::unused_parameter(parameter));
        }
        if let Some(span) = time {
            self.context.add_time(&mut self.model, &span);
        }
    }
}

/// The errors in the names of an expression over a finished model.
pub fn check_expression(
    node: &Node,
    model: &PopulationModel,
    context: &Context,
) -> Vec<Diagnostic> {
    let mut checker = Checker::new(model, context, model.space.is_some());
    checker.node(node);
    checker.errors
}

/// Likewise in a text of properties.
pub fn check_entries(
    entries: &[Entry],
    model: &PopulationModel,
    context: &Context,
) -> Vec<Diagnostic> {
    let mut checker = Checker::new(model, context, model.space.is_some());
    checker.entries(entries);
    checker.errors
}

/// The parameters that an expression or some properties name.
pub fn parameters_read(
    node: Option<&Node>,
    entries: &[Entry],
    model: &PopulationModel,
) -> Vec<usize> {
    let context = Context::of(model);
    let mut checker = Checker::new(model, &context, model.space.is_some());
    checker.nodes(node);
    checker.entries(entries);
    let parameter =
        |read| if let Declared::Parameter(id) = read { Some(id as usize) } else { None };
    checker.reads.into_iter().filter_map(parameter).collect()
}

struct Checker<'t, 'm> {
    model: &'m PopulationModel,
    context: &'m Context,
    has_space: bool,
    sender: &'static str,
    variables: Vec<&'t str>,
    reads: Vec<Declared>,
    reads_counts: bool,
    reads_weights: bool,
    /// Where the time is first read.
    time: Option<Span>,
    /// The parameters that events set.
    set: Vec<ParameterId>,
    /// The number of arguments in the first look-up of each table.
    arities: FxHashMap<u32, usize>,
    /// Whether one argument could be several indices.
    has_tuples: bool,
    errors: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
}

impl<'t, 'm> Checker<'t, 'm> {
    fn new(model: &'m PopulationModel, context: &'m Context, has_space: bool) -> Self {
        let (variables, reads, arities, has_tuples, errors, warnings) = Default::default();
        Self {
            model,
            context,
            has_space,
            sender: "sender",
            variables,
            reads,
            reads_counts: false,
            reads_weights: false,
            time: None,
            set: Vec::new(),
            arities,
            has_tuples,
            errors,
            warnings,
        }
    }

    /// `help` is computed only for errors that will be shown, since it searches all names.
    fn fail(
        &mut self,
        code: Code,
        message: String,
        span: &Span,
        help: impl FnOnce(&Self) -> String,
    ) {
        let is_new = || self.errors.iter().all(|error| error.message() != message);
        if self.errors.len() < limits::ERRORS && is_new() {
            self.errors.push(Diagnostic::new(code, message).at(span).with_help(help(self)));
        }
    }

    fn statement(&mut self, statement: &'t Statement) {
        let outer = self.variables.len();
        match statement {
            Statement::Parameter(parameter) => match &parameter.definition {
                Definition::Constant(value) => self.node(value),
                Definition::Schedule { steps, period, .. } => {
                    if let Steps::Listed(steps) = steps {
                        self.nodes(steps.iter().flat_map(|(time, value)| [time, value]));
                    }
                    self.nodes(period);
                }
            },
            Statement::Space(Layout::Ring(size) | Layout::Line(size), _) => self.node(size),
            Statement::Space(Layout::Grid(width, height), _) => {
                self.has_tuples = true;
                self.nodes([width, height]);
            }
            Statement::Space(..) => {}
            Statement::Data(data) => self.nodes(&data.default),
            Statement::Let(head, value) => {
                self.head(head);
                self.node(value);
            }
            Statement::Species { head, initial, bound } => {
                self.head(head);
                self.nodes(initial.iter().chain(bound));
            }
            Statement::Agent { head, body } => {
                self.head(head);
                self.summands(body);
            }
            Statement::Rule(rule) => {
                self.nodes(&rule.action.arguments);
                for term in rule.reactants.iter().chain(&rule.products) {
                    term.coefficient.iter().for_each(|node| self.coefficient(node));
                    self.state(&term.state);
                }
                match rule.is_delayed {
                    true => self.rate_or_delay(&rule.rate, true),
                    false => self.node(&rule.rate),
                }
            }
            Statement::Init(state, count) => {
                self.state(state);
                self.node(count);
            }
            Statement::Observe(name, value) => self.nodes(name.arguments.iter().chain([value])),
            Statement::Until(time) => self.node(time),
            Statement::Reward(reward) => self.items(&reward.items),
            Statement::Event(event) => {
                self.nodes([&event.trigger].into_iter().chain(&event.period));
                for (state, count) in &event.assignments {
                    match self.context.set_parameter(state) {
                        Some(id) => self.set.push(id),
                        None => self.state(state),
                    }
                    self.node(count);
                }
            }
            Statement::Guarded(guard, body) => {
                self.guard(guard);
                body.iter().for_each(|statement| self.statement(statement));
            }
        }
        self.variables.truncate(outer);
    }

    fn items(&mut self, items: &'t [Item]) {
        for item in items {
            let outer = self.variables.len();
            match item {
                Item::Stay(states, amount) => {
                    states.iter().for_each(|state| self.state(state));
                    self.node(amount);
                }
                Item::Firing(actions, amount) => {
                    self.nodes(actions.iter().flat_map(|action| &action.arguments).chain([amount]))
                }
                Item::Always(amount) => self.node(amount),
                Item::Guarded(guard, body) => {
                    self.guard(guard);
                    self.items(body);
                }
            }
            self.variables.truncate(outer);
        }
    }

    fn entries(&mut self, entries: &'t [Entry]) {
        for entry in entries {
            let outer = self.variables.len();
            match entry {
                Entry::Reward(reward) => self.items(&reward.items),
                Entry::Property(_, queries) => self.nodes(queries.iter().flat_map(|query| {
                    let threshold = query.threshold.as_ref().map(|threshold| &threshold.1);
                    threshold
                        .into_iter()
                        .chain(query.window.iter().flatten())
                        .chain(&query.formulas)
                })),
                Entry::Guarded(guard, body) => {
                    self.guard(guard);
                    self.entries(body);
                }
            }
            self.variables.truncate(outer);
        }
    }

    fn coefficient(&mut self, node: &'t Node) {
        let is_only_a_state = |name: &&str| {
            self.context.families.contains_key(*name)
                && !self.context.parameters.contains_key(*name)
                && !self.variables.contains(name)
        };
        match node.as_name().filter(is_only_a_state) {
            Some(name) => {
                let help = |_: &Self| "put `+` between the species of a side".to_owned();
                self.fail(Code::Syntax, format!("expected `+` after `{name}`"), &node.span, help);
            }
            None => self.node(node),
        }
    }

    fn guard(&mut self, guard: &'t Guard) {
        match guard {
            Guard::If(condition) => self.node(condition),
            Guard::For(names, set) => {
                self.node(set);
                self.bind(&variables(names));
            }
        }
    }

    fn bind(&mut self, variables: &[Variable<'t>]) {
        let outer = self.variables.len();
        for &(name, span) in variables.iter().take(limits::INDICES + 1) {
            if self.variables[outer..].contains(&name) && name != "_" {
                let message = format!("`{name}` names two parts");
                self.fail(Code::Repeated, message, span, |_| "rename one of them".to_owned());
            }
            let kind = if self.context.named.contains_key(name) { "`let`" } else { "parameter" };
            let message = format!("the variable `{name}` hides the {kind} of that name");
            let is_new = || self.warnings.iter().all(|warning| warning.message() != message);
            if self.context.is_defined(name) && is_new() {
                let warning = Diagnostic::new(Code::HiddenParameter, message).at(span);
                self.warnings.push(warning.with_help("rename one of them"));
            }
            self.variables.push(name);
        }
    }

    fn head(&mut self, head: &'t Reference) {
        if let Err(error) =
            limits::check(head.arguments.len(), limits::INDICES, "indices", &head.span)
        {
            return self.errors.push(error);
        }
        for (position, node) in head.arguments.iter().enumerate() {
            let is_bound = |name: &str| {
                self.variables.contains(&name) || self.context.named.contains_key(name)
            };
            match (node.as_argument(position == 0 && self.has_space, is_bound), node.as_name()) {
                (Argument::Each(variables, set), _) => {
                    self.node(set);
                    self.bind(&variables);
                }
                (Argument::EachLocation(variables), _) => {
                    self.reads.push(Declared::Space);
                    self.bind(&variables);
                }
                (_, Some(name))
                    if !is_bound(name) && !self.context.parameters.contains_key(name) =>
                {
                    let other = match (self.has_space, position) {
                        (false, 0) => ", or declare a `space` if it is a location",
                        (true, 1) => "; a location is one argument, `l` or `(x, y)`",
                        _ => "",
                    };
                    let help = |_: &Self| format!("give it one, as in `{name} in 0..5`{other}");
                    self.fail(Code::UnknownName, format!("`{name}` has no set"), &node.span, help);
                    self.variables.push(name);
                }
                _ => self.node(node),
            }
        }
    }

    fn summands(&mut self, summands: &'t [Summand]) {
        for summand in summands {
            let outer = self.variables.len();
            match summand {
                Summand::Prefix(prefix) => self.prefix(prefix),
                Summand::Guarded(guard, body) => {
                    self.guard(guard);
                    self.summands(body);
                }
            }
            self.variables.truncate(outer);
        }
    }

    fn prefix(&mut self, prefix: &'t Prefix) {
        self.nodes(&prefix.action.arguments);
        match &prefix.role {
            Role::Alone | Role::Send(_, Reach::All | Reach::Local) => {}
            Role::Send(_, Reach::Range(distance)) => {
                self.node(distance);
                self.needs_space("range", &distance.span);
            }
            Role::Send(_, Reach::Listed(items)) => {
                self.list(items);
                self.needs_space("IR", &items[0].span);
            }
            Role::Receive(_, weight) => {
                self.variables.extend(self.has_space.then_some(self.sender));
                self.node(weight);
            }
        }
        let waits = matches!(prefix.role, Role::Receive(..) | Role::Send(Cast::Unicast, _));
        if waits && self.context.delay(&prefix.value, prefix.is_delayed).is_some() {
            let message = "a reception or a unicast cannot have a delay".to_owned();
            self.fail(Code::Misplaced, message, &prefix.value.span, |_| {
                "it waits for its partner, so delay a step before it or after it".to_owned()
            });
        }
        self.rate_or_delay(&prefix.value, prefix.is_delayed);
        prefix.target.iter().for_each(|target| self.state(target));
    }

    fn rate_or_delay(&mut self, node: &'t Node, is_delayed: bool) {
        let Some(Delay { variate, arguments, span }) = self.context.delay(node, is_delayed) else {
            return self.node(node);
        };
        if arguments.len() != variate.arguments().len() {
            self.wrong_arguments(variate.name(), variate.usage(), span);
        }
        self.nodes(arguments);
    }

    fn wrong_arguments(&mut self, function: &str, wanted: &str, span: &Span) {
        let help = |_: &Self| "check the commas and the brackets".to_owned();
        self.fail(Code::WrongArguments, format!("`{function}` takes {wanted}"), span, help);
    }

    fn needs_space(&mut self, what: &str, span: &Span) {
        self.reads.push(Declared::Space);
        if !self.has_space {
            let help = |_: &Self| "declare one, as in `space ring(10);`".to_owned();
            self.fail(Code::NoLocation, format!("this `{what}` needs a space"), span, help);
        }
    }

    fn state(&mut self, state: &'t Reference) {
        self.family(&state.name);
        self.nodes(&state.arguments);
    }

    fn has_count(&self, name: &str) -> bool {
        self.context.has_count(self.model, name)
    }

    fn family(&mut self, Name { text, span }: &Name) {
        if self.has_count(text) {
            return;
        }
        self.fail(
            Code::UnknownName,
            format!("no species or agent is called `{text}`"),
            span,
            |this| {
                let define = format!("define it, as in `species {text} = 0;` or `agent {text};`");
                match nearest(text, this.model.families.iter().map(|family| &*family.name)) {
                    _ if this.context.parameters.contains_key(text) => {
                        format!("`{text}` is a parameter, which takes no `#` and has no count")
                    }
                    _ if this.context.named.contains_key(text) => {
                        format!("`{text}` is a `let`, which takes no `#`")
                    }
                    // Any two single letters are near each other.
                    Some(known) if known.len() == 1 => {
                        format!("did you mean `{known}`? If not, {define}")
                    }
                    Some(known) => format!("did you mean `{known}`?"),
                    None => define,
                }
            },
        );
    }

    fn nodes(&mut self, nodes: impl IntoIterator<Item = &'t Node>) {
        nodes.into_iter().for_each(|node| self.node(node));
    }

    fn list(&mut self, items: &'t [Node]) {
        for item in items {
            let outer = self.variables.len();
            match &item.kind {
                Kind::For(_) | Kind::Filter => {
                    self.node(&item.children[0]);
                    if let Kind::For(names) = &item.kind {
                        self.bind(&variables(names));
                    }
                    self.list(&item.children[1..]);
                }
                _ => self.node(item),
            }
            self.variables.truncate(outer);
        }
    }

    fn node(&mut self, node: &'t Node) {
        match &node.kind {
            Kind::Name(text) | Kind::Call(Name { text, .. })
                if self.context.is_proposition(self.model, text) => {}
            Kind::Name(name) => self.name(name, &node.span),
            Kind::Call(name) => return self.call(name, node),
            Kind::Count(name) => {
                self.reads_counts = true;
                self.family(name);
            }
            Kind::Action(_) => {
                let help = |_: &Self| "it belongs in `fired` or `incidence`".to_owned();
                self.fail(
                    Code::Misplaced,
                    "this is an action, and has no value".into(),
                    &node.span,
                    help,
                );
            }
            Kind::Tuple => self.has_tuples = true,
            Kind::Set => return self.list(&node.children),
            Kind::For(_) | Kind::Filter => {
                let message = "this gives a list, where one value is needed".to_owned();
                return self.fail(Code::Misplaced, message, &node.span, |_| {
                    "write `sum(for x in set: ...)`, or `if c then a else b`".to_owned()
                });
            }
            _ => {}
        }
        self.nodes(&node.children);
    }

    fn name(&mut self, name: &str, span: &Span) {
        match self.context.parameters.get(name) {
            _ if self.variables.contains(&name) => {}
            Some(&id) => self.reads.push(Declared::Parameter(id)),
            None if let Some(&id) = self.context.named.get(name) => {
                self.reads.push(Declared::Named(id))
            }
            None if self.context.formula(self.model, name, false).is_some() => {}
            None if name == "true" || name == "false" => {}
            // With a population of this name, a forgotten `#` is the likelier meaning.
            None if name == "pi" && !self.has_count(name) => {}
            None if name == "time" && !self.has_count(name) => {
                _ = self.time.get_or_insert(span.clone())
            }
            None if name == "locations" => self.needs_space(name, span),
            None if name == self.sender && !self.has_space => self.needs_space(name, span),
            None => self.fail(Code::UnknownName, format!("unknown name `{name}`"), span, |this| {
                this.advice(name)
            }),
        }
    }

    fn call(&mut self, Name { text, span }: &Name, node: &'t Node) {
        let arguments = &node.children[..];
        match (self.context.tables.get(text), Function::named(text)) {
            (Some(&id), _) => {
                self.reads.push(Declared::Table(id));
                self.arities.entry(id).or_insert(arguments.len());
            }
            _ if let Some(&id) = self.context.named.get(text) => {
                self.reads.push(Declared::Named(id))
            }
            (None, Some(function)) => {
                self.reads_weights |= matches!(function, Function::Weight);
                if let Some(wanted) = function.misfit(arguments) {
                    self.wrong_arguments(text, wanted, &node.span);
                }
                if let Function::Firings(_) = function {
                    return self.nodes(arguments.iter().flat_map(|action| &action.children));
                }
                if function.reads_space() {
                    self.needs_space(text, span);
                }
                if function.takes_list() {
                    return self.list(arguments);
                }
            }
            (None, None) => {
                let message = format!("no function or table is called `{text}`");
                self.fail(Code::UnknownName, message, span, |this| {
                    this.advice_on_call(text, arguments)
                });
                return self.list(arguments);
            }
        }
        self.nodes(arguments);
    }
}
