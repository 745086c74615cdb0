//! The front end behind `ModelBuilder`: a reaction network that was described in code.

use rustc_hash::FxHashMap;

use super::lower::{self, Context, Permit};
use super::{Loaded, Result, limits, parse, settings};
use crate::diagnostics::{Code, Diagnostic, Error, Span, nearest, number};
use crate::model::builder::{bad_value, check_finite};
use crate::model::{Builder, Expr, MAX_COUNT, PopulationId, Transition, parameters_in};

/// As the caller gave it, and not yet checked.
#[derive(Clone, Debug, Default)]
pub struct Network {
    pub parameters: Vec<(String, f64)>,
    pub species: Vec<(String, Value)>,
    pub reactions: Vec<Reaction>,
    pub observables: Vec<(String, Value)>,
    pub until: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Value {
    /// An expression, or the number as messages show it.
    pub text: String,
    pub number: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Reaction {
    pub name: String,
    /// The reactants and the products, with their coefficients.
    pub sides: [Vec<(String, u32)>; 2],
    pub kinetics: Kinetics,
    pub rate: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kinetics {
    MassAction,
    General,
}

impl Network {
    /// Builds the model. `settings` override parameters.
    pub fn load(&self, settings: &[(String, f64)]) -> Result<Loaded, Error> {
        let mut model = Builder::default();
        self.add_parameters(&mut model, settings)?;
        if self.species.is_empty() {
            let error = Diagnostic::new(Code::EmptyModel, "the model has no species");
            return Err(error.with_help("add one with `species`").into());
        }
        for (name, initial) in &self.species {
            let span = declare(&mut model, "species", name, initial)?;
            model.add_species(name, &span);
            model.check_size(&span)?;
        }
        let mut reader = Reader { context: Context::of(&model), model };
        for (id, (_, initial)) in (0..).zip(&self.species) {
            reader.set_initial(id, initial)?;
        }
        self.reactions.iter().try_for_each(|reaction| reader.add_reaction(reaction))?;
        for (name, value) in &self.observables {
            let span = declare(&mut reader.model, "observable", name, value)?;
            let value = reader.expression(value, Permit::History, &span)?;
            reader.model.add_observable(name, &span, value);
            reader.model.check_size(&span)?;
        }
        if let Some(time) = self.until {
            reader.model.set_until(time, &Value::of(time).span("the end time")?)?;
        }
        Ok(reader.finish())
    }

    fn add_parameters(&self, model: &mut Builder, settings: &[(String, f64)]) -> Result<()> {
        let names: Vec<_> = self.parameters.iter().map(|(name, _)| name.as_str()).collect();
        if let Some((name, _)) = settings.iter().find(|(name, _)| !names.contains(&name.as_str())) {
            return Err(settings::unknown(name, &names, None));
        }
        for (name, given) in &self.parameters {
            let span = declare(model, "parameter", name, &Value::of(*given))?;
            let value = match settings.iter().rfind(|setting| setting.0 == *name) {
                Some(&(_, value)) => settings::finite(name, value)?,
                None => *given,
            };
            check_finite(&format!("`{name}`"), value, &span)?;
            model.add_parameter(name, &span, Expr::number(value));
        }
        Ok(())
    }

    /// A text that no other valid network has. Journals store its hash, so it must not change.
    pub fn canonical_text(&self) -> String {
        let parameters =
            self.parameters.iter().map(|(name, value)| format!("param {name} {}", number(*value)));
        let lists = [("species", &self.species), ("observe", &self.observables)];
        let named = lists.into_iter().flat_map(|(kind, list)| {
            list.iter().map(move |(name, value)| format!("{kind} {name} {}", value.text))
        });
        let reactions = self.reactions.iter().map(|Reaction { name, sides, kinetics, rate }| {
            let kind = if *kinetics == Kinetics::MassAction { "mass_action" } else { "reaction" };
            let [reactants, products] = sides.each_ref().map(|side| {
                side.iter().map(|(name, n)| format!("{n} {name}")).collect::<Vec<_>>().join(" + ")
            });
            format!("{kind} {name} {reactants} -> {products} @ {}", rate.text)
        });
        let until = self.until.map(|time| format!("until {}", number(time)));
        // A formula can hold a line end, but no NUL.
        parameters.chain(named).chain(reactions).chain(until).collect::<Vec<_>>().join("\0")
    }
}

impl Value {
    pub fn of(value: f64) -> Self {
        Self { text: number(value), number: Some(value) }
    }

    /// There is no file, so messages show the value by itself, under the name of its `owner`.
    fn span(&self, owner: &str) -> Result<Span> {
        let source = super::source(owner, &self.text)?;
        Ok(Span::new(&source, 0..source.text.len()))
    }
}

/// Checks a new name, and gives the span of its value.
fn declare(model: &mut Builder, kind: &str, name: &str, value: &Value) -> Result<Span> {
    if !parse::is_name(name) {
        let message = format!("the {kind} `{}` has no valid name", name.escape_debug());
        let help =
            "use letters, digits and `_`, with no digit first, and no word such as `if` or `in`";
        return Err(Diagnostic::new(Code::Syntax, message).with_help(help));
    }
    let what = format!("the {kind} `{name}`");
    let span = value.span(&what)?;
    model.declare(&what, &span).map(|()| span)
}

/// A model that has all its parameters and species, so that formulas can be read.
struct Reader {
    model: Builder,
    context: Context,
}

impl Reader {
    fn expression(&mut self, value: &Value, permit: Permit, span: &Span) -> Result<Expr, Error> {
        let mut expr = match value.number {
            Some(number) => Expr::number(number),
            None => lower::expression(
                &parse::expression(span.source())?,
                permit,
                &self.model,
                &self.context,
            )?,
        };
        if expr.reads_time() {
            let time = Expr::Parameter(self.context.add_time(&mut self.model, span));
            expr = expr.with_leaves(&mut |leaf| {
                if *leaf == Expr::Time { time.clone() } else { leaf.clone() }
            });
        }
        if let Some(constant) = self.model.constant(&expr) {
            check_finite(&format!("the formula of {}", span.file()), constant, span)?;
        }
        Ok(expr)
    }

    fn set_initial(&mut self, id: PopulationId, initial: &Value) -> Result<(), Error> {
        let span = self.model.families[id as usize].span.clone();
        let definition = self.expression(initial, Permit::Nothing, &span)?;
        let value = self.model.constant(&definition).ok_or_else(|| lower::reads_counts(&span))?;
        let count = self.model.count("the initial count", id, value, &span)?;
        self.model.set_initial(id, definition, count);
        Ok(())
    }

    fn add_reaction(&mut self, reaction: &Reaction) -> Result<(), Error> {
        let Reaction { name, sides, kinetics, rate } = reaction;
        let span = declare(&mut self.model, "reaction", name, rate)?;
        let (reactants, products) = (self.side(&sides[0], &span)?, self.side(&sides[1], &span)?);
        let mut rate = self.expression(rate, Permit::Nothing, &span)?;
        self.model.check_rate(&format!("the rate of `{name}`"), &rate, &span)?;
        if *kinetics == Kinetics::MassAction {
            rate = mass_action(rate, &reactants, &span)?;
        }
        let transition =
            Transition::reaction((**name).into(), &span, [&reactants, &products], rate);
        self.model.transitions.push(transition);
        self.model.pair_up(&reactants, &products);
        Ok(self.model.check_size(&span)?)
    }

    fn side(&self, terms: &[(String, u32)], span: &Span) -> Result<Vec<(PopulationId, i32)>> {
        let total: f64 = terms.iter().map(|term| f64::from(term.1)).sum();
        if total > MAX_COUNT.into() {
            let what = format!("the sum of coefficients on one side of {}", span.file());
            return Err(bad_value(&what, total, &format!("at most {MAX_COUNT}"), span));
        }
        let unknown = |name: &str| {
            let known = self.model.families.iter().map(|family| family.name.as_str());
            let help = nearest(name, known)
                .map_or("add it with `species`".into(), |known| format!("did you mean `{known}`?"));
            let message = format!("unknown species `{name}` in {}", span.file());
            Diagnostic::new(Code::UnknownName, message).with_help(help)
        };
        let id =
            |name: &str| self.context.population(&self.model, name).ok_or_else(|| unknown(name));
        terms.iter().map(|(name, number)| Ok((id(name)?, *number as i32))).collect()
    }

    /// Warns of each parameter that nothing reads, since a sweep of it would show no effect.
    fn finish(mut self) -> Loaded {
        self.context.mark_shaping(&mut self.model);
        let model = self.model.finish();
        let mut is_read: Vec<_> = model.parameters.iter().map(|one| one.shapes_model).collect();
        let formulas = (model.populations.iter().map(|one| &one.initial_definition))
            .chain(model.transitions.iter().map(|one| &one.rate))
            .chain(model.observables.iter().map(|one| &one.value));
        formulas.flat_map(parameters_in).for_each(|id| is_read[id] = true);
        let unread = model.parameters.iter().zip(is_read).filter(|(_, is_read)| !is_read);
        let warnings = unread.map(|(parameter, _)| lower::unused_parameter(parameter)).collect();
        Loaded { model, warnings, sources: Vec::new() }
    }
}

/// The rate constant times the falling factorial of each reactant's count.
fn mass_action(constant: Expr, reactants: &[(PopulationId, i32)], span: &Span) -> Result<Expr> {
    if constant.reads_counts() {
        let message = format!("the rate constant of {} reads a count", span.file());
        let help = "`mass_action` multiplies by the reactants' counts; `reaction` takes a whole propensity";
        return Err(Diagnostic::new(Code::NotConstant, message).at(span).with_help(help));
    }
    let order = reactants.iter().map(|term| term.1 as usize).sum();
    limits::check(order, limits::SIDE, "factors in a mass-action propensity", span)
        .map_err(|error| error.with_help("give the whole propensity to `reaction`"))?;
    let molecules = reactants.iter().flat_map(|&(id, number)| (0..number).map(move |_| id));
    let mut taken = FxHashMap::default();
    Ok(molecules.fold(constant, |propensity, id| {
        let earlier = *taken.entry(id).and_modify(|earlier| *earlier += 1.0).or_insert(0.0);
        propensity * (Expr::Count(id) - Expr::number(earlier))
    }))
}
