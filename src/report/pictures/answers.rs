//! Pictures of answers to properties, and of sensitivities.

use indexmap::IndexMap;

use super::courses::{Course, Courses, ranking};
use super::percent;
use super::results::{runs, when};
use crate::figure::{Axis, Figure, Values};
use crate::{Answer, Answers, Effect, Effects, Engine};

impl Answers {
    fn framed(&self, times: &[f64], all: Vec<Course>) -> Courses {
        let confidence = self
            .settings
            .iter()
            .find(|setting| setting.0 == "confidence")
            .and_then(|setting| setting.1.as_f64());
        let subject = match self.engine {
            Engine::Statistical => "Estimates by simulation",
            Engine::Exact => "Exact answers",
            Engine::Fluid => "Answers for one agent in the mean field (approximate)",
        };
        Courses::new(subject, times, all)
            .spread(format!("{} confidence intervals", percent(confidence.unwrap_or(0.95))))
    }

    pub(super) fn courses(&self) -> Courses {
        let single = |one: &Answer| {
            let quantity = if one.is_reward { "expected reward" } else { "probability" };
            Course::single(
                &one.property,
                quantity,
                one.value,
                one.interval.map(|ends| ("interval", ends)),
            )
        };
        self.framed(&[f64::INFINITY], self.answers.iter().map(single).collect())
    }

    /// Those with the same window go together.
    pub(super) fn passages(&self) -> Vec<Courses> {
        let mut windows = IndexMap::<_, Vec<_>>::new();
        for Answer { property, passage, .. } in
            self.answers.iter().filter(|answer| !answer.passage.is_empty())
        {
            let mut course = Course::new(
                property,
                "probability by then",
                Values::from_iter(passage.iter().map(|stage| stage.value)),
            );
            let ends: Option<(Vec<_>, Vec<_>)> =
                passage.iter().map(|stage| stage.interval).collect();
            course
                .bands
                .extend(ends.map(|(low, high)| ("interval".into(), [low.into(), high.into()])));
            windows
                .entry(Vec::from_iter(passage.iter().map(|stage| stage.time.to_bits())))
                .or_default()
                .push(course);
        }
        windows
            .into_iter()
            .map(|(times, all)| {
                self.framed(&Vec::from_iter(times.into_iter().map(f64::from_bits)), all)
            })
            .collect()
    }

    /// Each answer with its interval, or the first-passage distributions if there are any.
    pub fn figure(&self) -> Figure {
        let (figure, passages) = (Figure::of(&self.model, &self.head()), self.passages());
        let Some((first, rest)) = passages.split_first() else {
            return self.courses().draw(figure);
        };
        let mut figure = first.draw(figure);
        // One heading cannot name several windows.
        figure.summary.take_if(|_| !rest.is_empty());
        figure.showing(rest.iter().flat_map(|courses| courses.draw(Figure::default()).panels))
    }
}

impl Effects {
    /// The parameters by their effect on each observable at the last time.
    pub fn figure(&self) -> Figure {
        let time = self.effects.last().map_or(f64::INFINITY, |effect| effect.time);
        let last: Vec<_> = self.effects.iter().filter(|effect| effect.time == time).collect();
        let panel = |effects: &[&Effect]| {
            // A mean of 0 has no share to change by.
            let is_relative = effects.iter().any(|effect| effect.elasticity.is_finite());
            let row = |one: &&Effect| match is_relative {
                true => Course::single(
                    &one.parameter,
                    "elasticity",
                    one.elasticity,
                    Some(("95% interval", one.interval)),
                ),
                false => Course::single(&one.parameter, "derivative", one.derivative, None),
            };
            let rows: Vec<_> = effects.iter().map(row).take(100).collect();
            ranking(
                &effects[0].observable,
                &Vec::from_iter(&rows),
                Axis::plain(&rows[0].quantity).covering([0.0]),
            )
        };
        Figure::of(&self.model, &self.head())
            .saying(format!(
                "The percentage by which a mean {} changes when a parameter rises by 1%,",
                when(&[time])
            ))
            .saying(format!(
                "from {} at each value. Lines show 95% confidence intervals.",
                runs(self.runs, &self.execution)
            ))
            .saying(match last.iter().any(|effect| effect.elasticity.is_nan()) {
                true => "A mean of 0 has no elasticity, so its panel shows bare derivatives.",
                false => "",
            })
            .showing(last.chunk_by(|a, b| a.observable == b.observable).map(panel))
    }
}
