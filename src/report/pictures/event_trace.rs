//! The picture of one run's firings.

use super::super::json;
use super::courses::{Course, Courses};
use crate::EventTrace;
use crate::figure::{Figure, Style};
use crate::sampling::evenly_spaced;

/// The most firings that each have a step, and the times that stand for more.
const MOST_STEPS: usize = 1001;

impl EventTrace {
    /// How often each action has fired by each time. One that never fires is left out.
    pub fn figure(&self) -> Figure {
        let mut times = match self.events.len() <= MOST_STEPS {
            true => [0.0].into_iter().chain(self.iter().map(|it| it.0)).chain([self.end]).collect(),
            false => Vec::from_iter(evenly_spaced(self.end, MOST_STEPS)),
        };
        times.dedup();
        let mut firings = vec![Vec::new(); self.actions.len()];
        self.events.iter().for_each(|&(time, action)| firings[action].push(time));
        let course = |(name, own): (&String, Vec<f64>)| {
            let so_far = times.iter().map(|time| own.partition_point(|it| it <= time) as f64);
            Course { has_floor: true, ..Course::new(name, "firings", Vec::from_iter(so_far)) }
        };
        let fired = self.actions.iter().zip(firings).filter(|(_, own)| !own.is_empty());
        let subject = format!("Firings so far in run {} of seed {}", self.run, self.execution.seed);
        let courses = Courses::new(subject, &times, fired.map(course).collect());
        let mut figure = Courses { style: Style::Steps, ..courses }
            .draw(Figure::of(&self.model, &json::event_trace(self)));
        let failure = self.failure.iter().map(|error| error.diagnostics()[0].message());
        figure.warnings.extend(failure.map(|message| format!("the run failed: {message}")));
        figure
    }
}
