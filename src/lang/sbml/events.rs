//! Events without delay.

use rustc_hash::FxHashMap;

use super::mathml::Scope;
use super::priorities::Ranked;
use super::species::count;
use super::symbols::Kind;
use super::xml::Element;
use super::{Reader, invalid, refusal};
use crate::diagnostics::{Code, Diagnostic};
use crate::lang::Result;
use crate::model::builder::{check_finite, repeated};
use crate::model::{Event, Expr, PopulationId, Trigger};

impl<'d> Reader<'d> {
    pub(super) fn add_events(&mut self) {
        let mut events = Vec::new();
        self.each(self.document.model.list("listOfEvents"), |this, event| {
            this.event(event).map(|read| events.extend(read))
        });
        self.each([events], Self::add_in_order);
    }

    /// One event for each time at which a trigger on the time alone turns true, or else one.
    fn event(&mut self, element: Element<'d>) -> Result<Vec<Ranked<'d>>> {
        if let Some((delay, value)) = self.part(element, "delay")?
            && self.model.fixed(&value) != Some(0.0)
        {
            let help = "remove it, or add it to the time in a trigger such as `time >= 25`";
            let what = format!("the `<delay>` in the {}", element.describe());
            return Err(refusal(what, &delay.span(), help));
        }
        let assignments = self.assignments(element)?;
        let Some((trigger, condition)) = self.part(element, "trigger")? else {
            if self.document.level == 2 {
                let message = format!("the {} has no `<trigger>`", element.describe());
                return Err(invalid(message, &element.span(), "give it one, or remove it"));
            }
            self.warn_that_it_never_fires(element);
            return Ok(Vec::new());
        };
        let triggers = self.triggers(trigger, &condition, element)?;
        if triggers.is_empty() {
            self.warn_that_it_never_fires(element);
        }
        let priority = self.part(element, "priority")?;
        let priority = priority.map(|(priority, value)| (priority, self.model.fixed(&value)));
        let lapsing = (!trigger.flag("persistent", true)?).then_some(trigger);
        let reads_first = element.flag("useValuesFromTriggerTime", true)?;
        self.spend(triggers.len().saturating_mul(assignments.len()), element)?;
        let ranked = |trigger| {
            let (span, assignments) = (element.span(), assignments.clone());
            let event = Event { reads_first, ..Event::new(&span, trigger, assignments) };
            Ranked { event, element, priority, lapsing }
        };
        Ok(triggers.into_iter().map(ranked).collect())
    }

    /// A child of an event, with the value of its formula.
    fn part(&mut self, event: Element<'d>, name: &str) -> Result<Option<(Element<'d>, Expr)>> {
        let Some(part) = event.child(name) else { return Ok(None) };
        let Some(math) = self.document.math(part)? else { return Ok(None) };
        Ok(Some((part, self.formula(math, &Scope::default())?)))
    }

    fn triggers(
        &mut self,
        trigger: Element,
        condition: &Expr,
        event: Element,
    ) -> Result<Vec<Trigger>> {
        let was_true = self.document.flag(trigger, "initialValue", true)?;
        let (parameters, math) = (self.model.parameters.len(), trigger.math().unwrap_or(trigger));
        let condition = self.without_time(condition, math, event)?;
        if condition.reads_counts() {
            return Ok(vec![Trigger::When { condition, at_start: !was_true }]);
        }
        let times = self.rising_times(&condition, was_true, math)?;
        self.forget_clocks(parameters);
        Ok(times.into_iter().map(Trigger::At).collect())
    }

    fn assignments(&mut self, event: Element<'d>) -> Result<Vec<(PopulationId, Expr)>> {
        let (mut assignments, mut assigned) = (Vec::new(), FxHashMap::default());
        for assignment in event.list("listOfEventAssignments") {
            let (id, Some(math)) = (assignment.required("variable")?, assignment.math()) else {
                continue;
            };
            if let Some(first) = assigned.insert(id, assignment) {
                let what = format!("the new value of `{id}`");
                return Err(repeated(&what, &assignment.span(), &first.span()));
            }
            let (index, value) = (self.ids[id], self.formula(math, &Scope::default())?);
            let value = self.without_time(&value, math, assignment)?;
            let count = match self.symbols[index].kind {
                Kind::Species => self.new_amount(index, value, assignment)?,
                _ => self.new_position(index, value, assignment)?,
            };
            let population = self.symbols[index].population;
            assignments.push((population.expect("what events set has a population"), count));
        }
        Ok(assignments)
    }

    fn new_amount(&mut self, species: usize, value: Expr, assignment: Element) -> Result<Expr> {
        let (id, span) = (self.symbols[species].id.clone(), assignment.span());
        let size =
            if self.is_concentration(species)? { self.size_around(species)? } else { Expr::ONE };
        if self.model.constant(&size).is_none() {
            let what = format!("setting the concentration of `{id}` in a compartment that changes");
            let help = "set its amount, and give it `hasOnlySubstanceUnits=\"true\"`";
            return Err(refusal(what, &span, help));
        }
        let amount = value * size;
        if let Some(value) = self.model.constant(&amount) {
            count(&format!("the new amount of `{id}`"), value, &span)?;
        }
        Ok(amount)
    }

    /// Defines the value that an assignment gives a switch, and returns its position.
    fn new_position(&mut self, switch: usize, value: Expr, assignment: Element) -> Result<Expr> {
        let (symbol, span) = (&self.symbols[switch], assignment.span());
        let Some(number) = self.model.constant(&value) else {
            let what = format!("setting `{}` to a value that is not constant", symbol.id);
            let help = "an event can compute only the amount of a species: make it one";
            return Err(refusal(what, &span, help));
        };
        check_finite(&format!("the new value of `{}`", symbol.id), number, &span)?;
        let position = symbol.assignments.partition_point(|earlier| earlier.node < assignment.node);
        self.model.define_parameter(symbol.positions[position] as usize, value);
        Ok(Expr::number((position + 1) as f64))
    }

    fn warn_that_it_never_fires(&mut self, event: Element) {
        let message = format!("the {} never fires", event.describe());
        let help = "a trigger must turn true; one that holds at time 0 needs Level 3's \
                    `initialValue=\"false\"`";
        let warning = Diagnostic::new(Code::IdleEvent, message).at(&event.span()).with_help(help);
        self.warnings.push(warning);
    }
}
