//! The features that only some methods can follow, and their refusal.

use super::{Event, Link, Observable, Parameter, PopulationModel, Transition, Trigger};
use crate::diagnostics::{Code, Diagnostic, Span};

#[derive(Clone, Copy)]
pub(crate) enum Feature {
    /// `time` or `linear`.
    Time,
    Delay,
    RandomProduct,
    /// In an event or an initial count.
    RandomAssignment,
    /// One that may be drawn at time 0.
    RandomStart,
}

impl Observable {
    /// Refuses what has no value in the long run.
    pub fn require_steady(&self) -> Result<(), Diagnostic> {
        let (name, span) = match self.value.history() {
            Some(call) => (call.function.name(), &call.span),
            None if self.value.reads_time() => ("time", &self.span),
            None => return Ok(()),
        };
        let error = Diagnostic::new(Code::Unsupported, format!("`{name}` has no steady state"));
        Err(error.at(span).with_help("choose other observables with `--observe`; the measures include each action's throughput"))
    }
}

impl PopulationModel {
    /// Where the model first uses it.
    pub fn find(&self, feature: Feature) -> Option<&Span> {
        fn drawn(event: &Event) -> Option<&Span> {
            event.values().find_map(|value| Some(&value.random_amount()?.span))
        }
        let is_initial = |event: &Event| {
            matches!(event.trigger, Trigger::Start | Trigger::At(0.0) | Trigger::Every(0.0, _))
        };
        let is_continuous = |it: &&Parameter| {
            it.definition.reads_time() || it.schedule.as_ref().is_some_and(|it| it.is_linear)
        };
        let mut first_links = self.audiences.iter().flat_map(|audience| audience.links.first());
        match feature {
            Feature::Time => self.parameters.iter().find(is_continuous).map(|it| &it.span),
            Feature::Delay => {
                self.transitions.iter().find_map(Transition::delay).map(|it| &it.span)
            }
            Feature::RandomProduct => first_links.find_map(Link::amount).map(|it| &it.span),
            Feature::RandomAssignment => self.events.iter().find_map(drawn),
            // An event of time 0 may trigger any `when`.
            Feature::RandomStart if self.events.iter().any(is_initial) => {
                let events = self.events.iter();
                events.filter(|it| is_initial(it) || it.condition().is_some()).find_map(drawn)
            }
            Feature::RandomStart => None,
        }
    }

    /// An error if the model uses one of these. `who` is what cannot follow them.
    pub fn refuse(&self, who: &str, features: &[Feature], help: &str) -> Result<(), Diagnostic> {
        let found = features.iter().find_map(|&feature| Some((feature, self.find(feature)?)));
        let Some((feature, span)) = found else { return Ok(()) };
        let what = match feature {
            Feature::Time => "a model that reads the time",
            Feature::Delay => "a delay",
            Feature::RandomProduct => "a product whose amount is random",
            Feature::RandomAssignment => "a random amount in an event or an initial count",
            Feature::RandomStart => "a random amount at time 0",
        };
        let error = Diagnostic::new(Code::Unsupported, format!("{who} cannot take {what}"));
        Err(error.at(span).with_help(help))
    }
}
