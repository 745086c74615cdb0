//! Says what stopped a run. Engines only notice that something did, and hand over the state.

use rustc_hash::FxHashSet;

use super::{Job, LEAST_ACCEPTANCE};
use crate::compile::{CompiledExpr, EventError, Program, Reaction};
use crate::diagnostics::{Code, Diagnostic, number, rounded};
use crate::model::expr::{Binary, Single, Value};
use crate::model::{Expr, MAX_COUNT, PopulationModel, Transition};

#[derive(Debug)]
pub(crate) struct Fault {
    pub run: u64,
    pub time: f64,
    pub diagnostic: Diagnostic,
}

/// What the message of a fault needs.
struct FaultContext<'a> {
    program: &'a Program,
    counts: &'a [u32],
    /// "in run 3 at time 2.5".
    place: String,
    replay: String,
}

fn place(run: u64, time: f64) -> String {
    format!("in run {run} at time {}", rounded(time))
}

impl Fault {
    /// Finds the count, rate or reception that is invalid in this state.
    pub(super) fn in_state(job: &Job, run: u64, time: f64, counts: &[u32]) -> Self {
        let mut counts = counts.to_vec();
        job.program.set_clock(time, &mut counts);
        let context = FaultContext::new(job, run, time, &counts);
        let diagnostic = context
            .overflow()
            .or_else(|| context.bad_delay())
            .or_else(|| context.bad_acceptance())
            .or_else(|| context.bad_transition())
            .or_else(|| context.column_overflow())
            .or_else(|| context.short_delay(time))
            .unwrap_or_else(|| context.out_of_range());
        Self { run, time, diagnostic }
    }

    pub(super) fn in_event(
        job: &Job,
        run: u64,
        time: f64,
        counts: &[u32],
        why: EventError,
    ) -> Self {
        Self { run, time, diagnostic: job.program.explain(why, counts, &place(run, time)) }
    }

    /// A shader gave up at this line of the event program. If 64 bits get through, it lacked
    /// precision.
    pub(super) fn at_line(job: &Job, run: u64, time: f64, counts: &[u32], line: u32) -> Self {
        let (program, mut counts) = (job.program, counts.to_vec());
        let outcome = match counts.iter().any(|&count| count > MAX_COUNT) {
            true => Err(EventError::Overflow(line)),
            false => program.execute(line, &mut counts),
        };
        if let Err(error) = outcome {
            return Self::in_event(job, run, time, &counts, error);
        }
        let message =
            format!("an event needs more than the GPU's 32-bit floats {}", place(run, time));
        let diagnostic = Diagnostic::new(Code::SinglePrecision, message)
            .at(&program.events.instructions[line as usize].span)
            .with_help("use `--device cpu`");
        Self { run, time, diagnostic }
    }

    pub(super) fn full_queue(job: &Job, run: u64, time: f64) -> Self {
        Self { run, time, diagnostic: Self::no_room_for_delays(job.program, &place(run, time)) }
    }

    pub(super) fn no_room_for_delays(program: &Program, place: &str) -> Diagnostic {
        let delay = program.model.delays.values().next().expect("only delays fill a queue");
        Diagnostic::new(
            Code::FullQueue,
            format!("the GPU has no room for all pending delays {place}"),
        )
        .at(&delay.span)
        .with_help("use `--device cpu`")
    }

    pub(super) fn stalled(job: &Job, run: u64, time: f64, counts: &[u32]) -> Self {
        let context = FaultContext::new(job, run, time, counts);
        let message = format!("events come too fast for the run to end, {}", context.place);
        let diagnostic = context.blame_fastest(Diagnostic::new(Code::ClockStalled, message));
        Self { run, time, diagnostic }
    }

    pub fn bad_observable(job: &Job, run: u64, point: usize, reading: usize, value: f64) -> Self {
        let (observable, time) =
            (&job.program.columns.readings[reading].observable, job.times[point]);
        let message = format!("`{}` is {} {}", observable.name, number(value), place(run, time));
        let diagnostic = Diagnostic::new(Code::BadObservable, message)
            .at(&observable.span)
            .with_help("guard it, as in `if #N > 0 then #I / #N else 0`");
        Self { run, time, diagnostic }
    }
}

impl<'a> FaultContext<'a> {
    fn new(job: &Job<'a>, run: u64, time: f64, counts: &'a [u32]) -> Self {
        let replay = match job.program.parameter_sets {
            Some(_) => {
                format!("this is a run {}", job.program.model.describe_parameter_set(counts))
            }
            None if job.program.is_resumable => {
                format!("the run was resumed at time {}", rounded(job.origin.time))
            }
            None => format!("`trace` with `--seed {} --run {run}` replays the run", job.seed),
        };
        Self { program: job.program, counts, place: place(run, time), replay }
    }

    fn model(&self) -> &'a PopulationModel {
        &self.program.model
    }

    fn value(&self, expr: &Expr) -> f64 {
        expr.eval(&self.model().state(self.counts))
    }

    /// Each enabled reaction's transition and propensity.
    fn enabled(&self) -> impl Iterator<Item = (&'a Transition, f64)> {
        let (Program { reactions, formulas, model, .. }, counts) = (self.program, self.counts);
        let enabled = reactions.all.iter().filter(move |it| reactions.is_enabled(it, counts));
        enabled.map(move |Reaction { transition, propensity, .. }| {
            (&model.transitions[*transition as usize], formulas.value(propensity, counts))
        })
    }

    fn overflow(&self) -> Option<Diagnostic> {
        let slot = self.counts.iter().position(|&count| count > MAX_COUNT)?;
        let populations = &self.model().populations;
        let (what, population) = match populations.get(slot) {
            Some(population) => (format!("`{}`", population.name), population),
            None => {
                let largest =
                    &populations[(0..populations.len()).max_by_key(|&id| self.counts[id])?];
                (format!("a total that includes `{}`", largest.name), largest)
            }
        };
        let message = format!("{what} passed {MAX_COUNT} {}", self.place);
        let help = format!("end sooner, or limit the growth; {}", self.replay);
        let span = &self.model().families[population.family as usize].span;
        Some(Diagnostic::new(Code::Overflow, message).at(span).with_help(help))
    }

    fn column_overflow(&self) -> Option<Diagnostic> {
        let sum = |members: &[u32]| {
            members.iter().map(|&id| u64::from(self.counts[id as usize])).sum::<u64>()
        };
        let column =
            self.program.columns.iter().position(|members| sum(members) > MAX_COUNT.into())?;
        let observable = self.program.columns.reader(column)?;
        let message = format!("a total in `{}` passed {MAX_COUNT} {}", observable.name, self.place);
        let diagnostic = Diagnostic::new(Code::Overflow, message).at(&observable.span);
        Some(diagnostic.with_help("observe its parts separately"))
    }

    fn bad_delay(&self) -> Option<Diagnostic> {
        let has_members =
            |id: usize| self.counts[self.model().transitions[id].needs[0].0 as usize] > 0;
        let mut delays = self.model().delays.iter().filter(|(id, _)| has_members(**id));
        delays.find_map(|(_, delay)| {
            self.model().state(self.counts).arguments(delay, &self.place).err()
        })
    }

    /// The bound on a rate is valid, but the rate is not.
    fn bad_acceptance(&self) -> Option<Diagnostic> {
        let (program, counts) = (self.program, self.counts);
        let mut thinned = program.reactions.all.iter().zip(&program.reactions.acceptances);
        thinned.find_map(|(reaction, acceptance)| {
            let value = program.formulas.value(acceptance.as_ref()?, counts);
            let problem = if value < LEAST_ACCEPTANCE {
                "negative"
            } else {
                value.is_nan().then_some("undefined")?
            };
            let transition = &self.model().transitions[reaction.transition as usize];
            (program.propensity(reaction, counts) > 0.0)
                .then(|| self.rate_error(transition, problem))
        })
    }

    fn bad_transition(&self) -> Option<Diagnostic> {
        let mut sound = FxHashSet::default();
        let mut bad_link = |sender: &Transition| {
            let audience = sender.effect.audience().filter(|id| !sound.contains(id))?;
            let found = self.bad_link(sender, audience);
            // Another sender has the same listeners, unless this one was the last of its state.
            if sender.sender_population().is_none_or(|id| self.counts[id as usize] > 1) {
                sound.insert(audience);
            }
            found
        };
        let delayed = self.model().delays.keys().map(|&id| (&self.model().transitions[id], 1.0));
        let delayed =
            delayed.filter(|(transition, _)| self.counts[transition.needs[0].0 as usize] > 0);
        self.enabled().filter(|&(_, rate)| rate != 0.0).chain(delayed).find_map(
            |(transition, rate)| {
                bad_link(transition).or_else(|| {
                    (!(0.0..=f64::MAX).contains(&rate)).then(|| self.bad_rate(transition))
                })
            },
        )
    }

    fn bad_rate(&self, transition: &Transition) -> Diagnostic {
        self.rate_error(transition, &number(self.value(&transition.rate)))
    }

    fn rate_error(&self, transition: &Transition, value: &str) -> Diagnostic {
        let message = format!("the rate of `{}` is {value} {}", transition.action, self.place);
        let help = "a rate must be finite and not negative: guard it with `max` or `if`";
        let help = format!("{}{help}\n{}", self.counts_in(&transition.rate), self.replay);
        Diagnostic::new(Code::BadRate, message).at(&transition.span).with_help(help)
    }

    fn bad_link(&self, sender: &Transition, audience: u32) -> Option<Diagnostic> {
        let listens = |from: u32| {
            self.counts[from as usize] > u32::from(sender.sender_population() == Some(from))
        };
        let links = self.model().audiences[audience as usize].links.iter();
        links.filter(|link| link.from.is_none_or(listens)).find_map(|link| {
            if let Some(amount) = link.amount() {
                return self.model().state(self.counts).arguments(amount, &self.place).err();
            }
            let (weight, accept) = (self.value(&link.weight), self.value(&link.accept));
            let (what, expr, value) = match () {
                () if !weight.is_finite() => ("weight", &link.weight, weight),
                () if Binary::Equal.apply(accept.clamp(0.0, 1.0), accept) != 1.0 => {
                    ("probability", &link.accept, accept)
                }
                () => return None,
            };
            let (action, value) = (&sender.action, number(value));
            let message = format!("the {what} of receiving `{action}` is {value} {}", self.place);
            let help = "a probability lies in [0, 1] and a weight is finite: guard it with `min`, `max` or `if`";
            let help = format!("{}{help}\n{}", self.counts_in(expr), self.replay);
            Some(Diagnostic::new(Code::BadReception, message).at(&link.span).with_help(help))
        })
    }

    /// Every expression is valid in 64 bits, so either their sum is not, or 32 bits were too few.
    /// One whose length is a formula, and which a shader cannot tell from 0 at this time.
    fn short_delay(&self, time: f64) -> Option<Diagnostic> {
        let Program { reactions, formulas, .. } = self.program;
        let delay = reactions.delays.iter().find(|delay| {
            let length = formulas.value(&delay.arguments[0], self.counts);
            delay.is_rounded()
                && self.counts[delay.slot as usize] > 0
                && 0.0 < length
                && length < 1e-6 * time
        })?;
        let transition = reactions.all[delay.reaction as usize].transition as usize;
        let message = format!("this delay is too short for the GPU's 32-bit floats {}", self.place);
        let error = Diagnostic::new(Code::SinglePrecision, message);
        Some(error.at(&self.model().delays[&transition].span).with_help("use `--device cpu`"))
    }

    fn out_of_range(&self) -> Diagnostic {
        let total: f64 = self.enabled().map(|(_, rate)| rate).sum();
        if total > 1e300 {
            let message = format!("the rates add up to more than 1e300 {}", self.place);
            return self.blame_fastest(Diagnostic::new(Code::BadRate, message));
        }
        let message = format!("a rate needs more than the GPU's 32-bit floats {}", self.place);
        let diagnostic =
            Diagnostic::new(Code::SinglePrecision, message).with_help("use `--device cpu`");
        match self.least_precise() {
            Some(transition) => diagnostic.at(&transition.span),
            None => diagnostic,
        }
    }

    /// The enabled transition whose general formulas suffer most from 32 bits.
    fn least_precise(&self) -> Option<&'a Transition> {
        let Program { reactions, formulas, model, .. } = self.program;
        let loss = |formula: &CompiledExpr| {
            let exact = formulas.value(formula, self.counts);
            let Single(rounded) =
                formulas.express(formula, |slot| Single::number(self.counts[slot as usize].into()));
            matches!(formula, CompiledExpr::General { .. })
                .then(|| ((rounded - exact) / (exact + 1e-300)).abs())
        };
        let mut seen = FxHashSet::default();
        let enabled = reactions.all.iter().filter(|it| reactions.is_enabled(it, self.counts));
        let losses = enabled.filter_map(|reaction| {
            let links = Some(reaction.delivery.links()).filter(|links| seen.insert(links.1));
            let links = links.unwrap_or_default().of(&reactions.links).iter();
            let all =
                links.flat_map(|link| [&link.weight, &link.accept]).chain([&reaction.propensity]);
            Some((all.filter_map(loss).max_by(f64::total_cmp)?, reaction.transition))
        });
        losses
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, transition)| &model.transitions[transition as usize])
    }

    fn blame_fastest(&self, diagnostic: Diagnostic) -> Diagnostic {
        let (model, state) = (self.model(), self.model().state(self.counts));
        let fastest = self.enabled().max_by(|a, b| a.1.total_cmp(&b.1));
        let delayed = model.delays.iter().filter_map(|(&id, delay)| {
            let transition = &model.transitions[id];
            let members = f64::from(self.counts[transition.needs[0].0 as usize]);
            let length = delay.variate()?.typical_length(state.arguments(delay, "").ok()?);
            (members > 0.0).then_some((transition, length, members / length))
        });
        let shortest = delayed.max_by(|a, b| a.2.total_cmp(&b.2));
        if let Some((transition, length, _)) =
            shortest.filter(|own| fastest.is_none_or(|(_, rate)| own.2 > rate))
        {
            let help = format!("`{}` has a delay of about {}", transition.action, number(length));
            return diagnostic.at(&transition.span).with_help(help);
        }
        let Some((transition, rate)) = fastest else { return diagnostic };
        let help = format!("`{}` has the highest rate, {}", transition.action, number(rate));
        diagnostic.at(&transition.span).with_help(help)
    }

    fn counts_in(&self, expr: &Expr) -> String {
        self.model().state(self.counts).describe(expr)
    }
}
