//! Counts the work of a few thousand events, so that algorithms can be compared without a clock.

use std::cell::OnceCell;

use fearless_simd::Level;

use super::channels::{ChannelSsa, ChannelTables};
use super::driver::with_stepper;
use super::events::Events;
use super::per_agent;
use super::random_buffer::{BLOCK, RandomBuffer};
use super::stepper::{Clock, Invalid, Pause, Stepper};
use crate::compile::{Channels, Counters, Kernel, Program, Steps};
use crate::engine::{Fault, Job};

const PROPOSALS: u64 = 1 << 12;
/// A large model takes longer to tune its brackets and to find its selector.
const PROPOSALS_OF_A_CHANNEL: u64 = 3;
const MOST_CHANNELS: u64 = 1 << 15;
/// Per-agent thinning slows down as agents gather, so each agent gets some moves.
const PROPOSALS_OF_AN_AGENT: u64 = 8;
/// So many leaps, or their cost in exact steps, outlast a start from small counts.
const LEAPS: u64 = 512;
/// Other work ends a pilot too, at this many operations in place of each proposal.
const OPERATIONS: u64 = 64;
/// For the length of a queue of delays: some hundredths of a second.
const QUEUE_PROPOSALS: u64 = 1 << 19;
/// A pilot run ends after this many periods of the schedule that repeats fastest.
const PERIODS: f64 = 16.0;

/// The seed is fixed, and the end is the model's own, so that `trace` chooses as `ensemble` did.
pub(crate) fn pilot(program: &Program, steps: Steps) -> Counters {
    let periodic = program.events.timed_events.iter().filter_map(|it| Some(PERIODS * it.period?));
    let times =
        [periodic.chain(program.model.until).chain(program.events.horizon).fold(1e300, f64::min)];
    let due_events = program.events.due_events(&times).unwrap_or_default();
    let job = Job::new(program, &times, &due_events);
    if let Kernel::PerAgent { moves, .. } = &program.kernel {
        let agents: u64 = program.initial_populations().iter().map(|&count| u64::from(count)).sum();
        let proposals = PROPOSALS + PROPOSALS_OF_AN_AGENT * agents * u64::from(moves.has_limits());
        // It runs without its fallback, which a GPU lacks.
        return per_agent::with_stepper(program, moves, |stepper| {
            count_work(&job, stepper, proposals)
        });
    }
    if let (Some(plan), Steps::Leaps) = (program.kernel.tau_plan(), steps) {
        return with_stepper(&job, |stepper| {
            count_work(&job, stepper, LEAPS * u64::from(plan.cost))
        });
    }
    let channels = program.kernel.channels().expect("no other kernel needs a pilot");
    let proposals =
        PROPOSALS + PROPOSALS_OF_A_CHANNEL * MOST_CHANNELS.min(channels.terms.count() as u64);
    count_work(&job, &mut ChannelSsa::new(&ChannelTables::new(program, channels)), proposals)
}

/// The most delays that a short simulation up to this time has pending, and how many begin in a unit of
/// time.
pub(crate) fn delay_load(program: &Program, until: f64) -> (usize, f64) {
    let (times, own) = ([until], OnceCell::new());
    let due_events = program.events.due_events(&times).unwrap_or_default();
    let channels = (program.kernel.channels())
        .unwrap_or_else(|| own.get_or_init(|| Channels::new(program.sources(), &program.initial)));
    let (job, tables) =
        (Job::new(program, &times, &due_events), ChannelTables::new(program, channels));
    let mut stepper = ChannelSsa::new(&tables);
    let time = Pilot::run(&job, &mut stepper, QUEUE_PROPOSALS).elapsed;
    let (most, scheduled) = stepper.firing.delays_seen();
    (most, scheduled as f64 / time.max(f64::MIN_POSITIVE))
}

/// Simulates until it has made so many proposals, or done as much other work, or a run fails. Gives
/// the work of the second half, since a start costs more than the events that follow it.
pub(super) fn count_work(job: &Job, stepper: &mut dyn Stepper, proposals: u64) -> Counters {
    let pilot = Pilot::run(job, stepper, proposals);
    let late = pilot.counters().since(pilot.halfway);
    if pilot.is_done() && late.events > 0 { late } else { pilot.counters() }
}

struct Pilot<'a> {
    job: &'a Job<'a>,
    stepper: &'a mut dyn Stepper,
    random: RandomBuffer,
    clock: Clock,
    proposals: u64,
    most_proposals: u64,
    /// The operations of starts and of the event program, which are no event's.
    overhead: u64,
    halfway: Counters,
    /// The model time of all its runs.
    elapsed: f64,
}

impl<'a> Pilot<'a> {
    fn run(job: &'a Job<'a>, stepper: &'a mut dyn Stepper, proposals: u64) -> Self {
        let mut pilot = Self {
            job,
            stepper,
            random: RandomBuffer::new(Level::new()),
            clock: Clock::default(),
            proposals: 0,
            most_proposals: proposals,
            overhead: 0,
            halfway: Counters::default(),
            elapsed: 0.0,
        };
        for run in 0.. {
            if pilot.is_done() || pilot.one_run(run).is_err() {
                break;
            }
        }
        pilot
    }

    fn counters(&self) -> Counters {
        Counters { events: self.clock.events, proposals: self.proposals, ..self.stepper.counters() }
    }

    fn has_spent(&self, proposals: u64) -> bool {
        let Counters { rate_updates, operations, leaps, .. } = self.stepper.counters();
        let leap_cost = self.job.program.kernel.tau_plan().map_or(0, |plan| plan.cost);
        self.proposals + leaps * u64::from(leap_cost) >= proposals
            || rate_updates + operations + self.overhead >= OPERATIONS * proposals
    }

    fn is_done(&self) -> bool {
        self.has_spent(self.most_proposals)
    }

    fn one_run(&mut self, run: u64) -> Result<(), Fault> {
        let (job, mut next_due) = (self.job, 0);
        self.stepper.restart();
        self.random.restart(job.seed, run);
        self.clock.time = 0.0;
        // The start of a very large model must leave room for events.
        let start = 16 * BLOCK + job.program.initial.len() + job.program.reactions.all.len();
        self.overhead += (start as u64).min(OPERATIONS * self.most_proposals / 4);
        while !self.is_done() {
            if !self.has_spent(self.most_proposals / 2) {
                self.halfway = self.counters();
            }
            self.random.next_block();
            let due = job.due_events.get(next_due);
            self.clock.next_due = due.copied();
            self.clock.horizon = due.map_or(job.until, |due| due.time);
            let pause = self.stepper.advance(job.program, &mut self.clock, &mut self.random, None);
            self.proposals += self.random.used as u64;
            match pause {
                Ok(Pause::BlockEnd) => continue,
                Ok(Pause::Stopped) => break,
                Ok(Pause::ReachedTime) if due.is_none() => break,
                Ok(Pause::ReachedTime) => {
                    self.clock.time = self.clock.horizon;
                    self.stepper.update_counts(&mut |counts, log| {
                        Events(job, run, &mut self.random).apply_timed(&mut next_due, counts, log)
                    })?;
                }
                Ok(Pause::Triggered) => self.stepper.update_counts(&mut |counts, log| {
                    Events(job, run, &mut self.random).fire_triggers(self.clock.time, counts, log)
                })?,
                Err(Invalid) => {
                    return Err(Fault::in_state(job, run, self.clock.time, self.stepper.counts()));
                }
            }
            self.overhead += BLOCK as u64;
        }
        self.elapsed += if self.is_done() { self.clock.time } else { job.until };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::compile::{Algorithm, AlgorithmChoice, Work};
    use crate::engine::generated::designs;
    use crate::model::expr::testing::seeded;

    fn compile(text: &str, wanted: AlgorithmChoice) -> Program {
        Program::compile(&crate::Model::parse(text).unwrap().ir, Vec::new(), wanted, None).unwrap()
    }

    proptest! {
        #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(300) })]

        /// The limits do not grow with the model, nor with the spread of its rates.
        #[test]
        fn an_event_takes_few_proposals_and_rate_updates(design in designs()) {
            let text = design.text();
            for wanted in [AlgorithmChoice::Cheapest(pilot), AlgorithmChoice::Named(Algorithm::Thinning, Some(pilot))] {
                let program = compile(&text, wanted);
                if matches!(program.kernel, Kernel::Direct) {
                    let least = program.work.iter().map(|work| work.cost).fold(f64::MAX, f64::min);
                    prop_assert_eq!(program.work[0].cost, least);
                    continue;
                }
                let due_events = program.events.due_events(&[1e300]).unwrap_or_default();
                let job = Job::new(&program, &[1e300], &due_events);
                let counters = with_stepper(&job, |stepper| count_work(&job, stepper, 200_000));
                let work = Work::counted(program.kernel.algorithm(), counters);
                // A listener's move concerns each sender that has it in range.
                let links = program.reactions.all.iter().flat_map(|reaction| reaction.delivery.links().of(&program.reactions.links));
                let mut heard = vec![0.0; program.initial.len()];
                links.filter_map(|link| link.from).for_each(|from| heard[from as usize] += 1.0);
                let senders = heard.into_iter().fold(0.0, f64::max);
                prop_assert!(counters.events > 500, "{counters:?}");
                prop_assert!(work.proposals < 32.0 && work.rate_updates < 32.0 + senders, "{work:?}");
            }
        }
    }

    #[test]
    fn a_pilot_has_events_however_large_the_state_is() {
        let text = "space ring(150000); agent Deaf(l); agent Ear(l) = ?(call, 1e-3)@Pr{1}.Deaf(l);
            agent Bell = !(call, 1)@IR{all}.Bell; init Bell = 1; for l in locations: init Ear(l) = 1;";
        assert!(compile(text, AlgorithmChoice::Cheapest(pilot)).work[0].cost > 1e5);
    }

    #[test]
    fn the_choice_counts_batches_that_a_short_lived_state_ends() {
        for rate in ["1e2", "1e4", "1e6"] {
            let text = format!(
                "for i in 1..70: {{ species A(i) = 50, B(i);
                rule a: A(i) -> B(i) @ #A(i); rule b: B(i) -> A(i) @ {rate} * #B(i); }}"
            );
            let program = compile(&text, AlgorithmChoice::Cheapest(pilot));
            assert_eq!(program.kernel.algorithm(), Algorithm::Direct, "{:?}", program.work);
        }
    }

    #[test]
    fn the_choice_counts_the_size_of_formulas_and_is_the_same_every_time() {
        let choice = |rate: &str| {
            let text = format!(
                "for i in 1..30: {{ species X(i) = 9; rule a: 0 -> X(i) @ {rate}; rule b: X(i) -> 0 @ #X(i); }}"
            );
            let program = compile(&text, AlgorithmChoice::Cheapest(pilot));
            (program.kernel.algorithm(), program.work)
        };
        let large = "1 + 9 * #X(i)^2.5 / (30 + #X(i)^2.5) * exp(-#X(i) / 50)";
        assert_eq!(choice("9").0, Algorithm::Direct);
        assert_ne!(choice(large).0, Algorithm::Direct);
        assert_eq!(choice(large), choice(large));
    }
}
