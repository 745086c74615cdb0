//! Chooses the exact algorithm that needs the least work for each event.
//!
//! The direct method's work follows from its formulas. The others' is counted in a pilot run with a
//! fixed seed, so the choice depends on the model alone, where a timing would vary.

use std::sync::Arc;

use super::symbolic_reactions::{self, GATED_LINKS};
use super::{
    AgentMoves, Algorithm, CountBounds, Kernel, Options, Program, Proposer, Selection, Symbolic,
    TermChannels, agent_moves,
};
use crate::diagnostics::{Code, Diagnostic};
use crate::model::{Feature, PopulationModel};

/// Beyond this many reactions, an unrolled shader runs out of registers.
const DIRECT_REACTIONS: usize = 256;
/// Beyond this, it takes too long to compile even when it is asked for.
const MOST_DIRECT_REACTIONS: usize = 512;
/// The direct method's cost beyond this counts fourfold, since large formulas take registers and
/// time to compile.
const PLAIN_DIRECT_COST: f64 = 300.0;
const MOST_DIRECT_COST: f64 = 6000.0;
/// Gating every unicast may add this many links to the tables, and this many operands to a shader.
const MOST_GATED_LINKS: u64 = 1 << 22;
const MOST_GATED_LEAVES: usize = 1000;
/// An event from tables seldom costs less, so after an algorithm that is as cheap no other is tried.
const LEAST_TABLE_COST: f64 = 40.0;
/// No other start is tried for thinning that is as cheap.
const GOOD_COST: f64 = 28.0;
/// From this cost on, an event has enough links or readers for all invocations of a workgroup.
const WIDE_COST: f64 = 2000.0;
/// With more terms, other starts take too long to try. A run still changes if it needs to.
const MOST_TRIED_TERMS: usize = 200_000;
/// What a queue of delays adds to an event. A GPU pays several times as much.
const QUEUE_COST: f64 = 30.0;

#[derive(Clone, Copy)]
pub(crate) enum AlgorithmChoice {
    /// Without a pilot, its tables are not tuned.
    Named(Algorithm, Option<Pilot>),
    Cheapest(Pilot),
}

impl From<Algorithm> for AlgorithmChoice {
    fn from(algorithm: Algorithm) -> Self {
        Self::Named(algorithm, None)
    }
}

/// What one event of a model takes under an algorithm, on average.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Work {
    /// Never [`Algorithm::Auto`].
    pub algorithm: Algorithm,
    /// Candidate events, of which one is accepted.
    pub proposals: f64,
    /// Rates, or bounds on them, that are worked out again.
    pub rate_updates: f64,
    /// All work, formulas and messages included. The unit is roughly a nanosecond on one core.
    pub cost: f64,
}

/// The work of a pilot run.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub events: u64,
    pub proposals: u64,
    /// The proposals that needed a formula, a message or an update.
    pub selections: u64,
    pub rate_updates: u64,
    /// The operations of formulas, and the links of messages.
    pub operations: u64,
    pub leaps: u64,
}

impl Counters {
    pub fn since(self, earlier: Self) -> Self {
        Self {
            events: self.events - earlier.events,
            proposals: self.proposals - earlier.proposals,
            selections: self.selections - earlier.selections,
            rate_updates: self.rate_updates - earlier.rate_updates,
            operations: self.operations - earlier.operations,
            leaps: self.leaps - earlier.leaps,
        }
    }
}

/// What a pilot takes under tau-leaping.
#[derive(Clone, Copy)]
pub(crate) enum Steps {
    Exact,
    /// With exact steps where a leap would not pay.
    Leaps,
}

/// An engine's short run of a program. It is passed in, so that the compiler imports no engine.
pub(crate) type Pilot = fn(&Program, Steps) -> Counters;

impl Work {
    /// Every propensity is evaluated for every event, but in many lanes at once.
    fn of_direct(Program { reactions, formulas, .. }: &Program) -> Self {
        let costs = reactions.all.iter().map(|reaction| {
            let formula = &reaction.propensity;
            let formula = if formulas.is_product(formula) { 0 } else { 2 + formulas.size(formula) };
            0.3 + 0.1 * f64::from(reaction.guards.len() + reaction.stoichiometry.len())
                + 0.5 * f64::from(formula)
        });
        let (cost, rate_updates) = (2.0 + costs.sum::<f64>(), reactions.all.len() as f64);
        let cost = cost + 3.0 * (cost - PLAIN_DIRECT_COST).max(0.0);
        let cost = cost + if reactions.delays.is_empty() { 0.0 } else { QUEUE_COST };
        Self { algorithm: Algorithm::Direct, proposals: 1.0, rate_updates, cost }
    }

    pub(crate) fn counted(algorithm: Algorithm, counters: Counters) -> Self {
        // A model in which nothing happens is taken to need what a plain event does.
        let plain = Counters {
            events: 1,
            proposals: 1,
            selections: 1,
            rate_updates: 1,
            ..Counters::default()
        };
        let counters = if counters.proposals == 0 { plain } else { counters };
        let Counters { events, proposals, selections, rate_updates, operations, .. } = counters;
        let [proposals, selections, rate_updates, operations] =
            [proposals, selections, rate_updates, operations]
                .map(|count| count as f64 / events.max(1) as f64);
        // These weights were fitted to the timings in `docs/performance.md`.
        let cost = match algorithm {
            Algorithm::Walkers => 14.0 * proposals,
            _ => 12.0 * proposals + 30.0 * selections + 12.0 * rate_updates,
        };
        Self { algorithm, proposals, rate_updates, cost: cost + 1.5 * operations }
    }
}

/// The kind of kernel to build.
pub(super) enum Candidate {
    Direct,
    PerAgent(AgentMoves),
    Channels,
}

type Built = Result<Program, Diagnostic>;

const BETWEEN_LEAPS: &str = "its exact steps come between leaps";

/// Whether it is worth trying the direct method with phases in place of the model's delays.
pub(super) fn may_take_phases(
    model: &PopulationModel,
    choice: AlgorithmChoice,
    options: &Options,
) -> bool {
    // A resumed run's counts can be set, and that would have to reach all phases.
    let is_open = options.tau.is_none() && !options.is_analysed && !options.is_resumable;
    is_open
        && matches!(
            choice,
            AlgorithmChoice::Cheapest(_) | AlgorithmChoice::Named(Algorithm::Direct, _)
        )
        && model.transitions.len() <= DIRECT_REACTIONS
        && model.find(Feature::Delay).is_some()
}

/// Every second event is taken to end the longest delay, after all its steps.
pub(super) fn phased_or_queued(phased: Program, queued: Program) -> Program {
    let phases = phased.expansion.phases.iter().map(Vec::len).max().unwrap_or(1);
    let (each, proposals) = (Work::of_direct(&phased), (1.0 + phases as f64) / 2.0);
    let (rate_updates, cost) = (proposals * each.rate_updates, proposals * each.cost);
    let own = Work { proposals, rate_updates, cost, ..each };
    let others = queued.work.iter().map(|work| work.cost).reduce(f64::min);
    // That favours phases, since they keep a GPU's runs in registers.
    let limit = others.unwrap_or_else(|| Work::of_direct(&queued).cost) + 2.0 * QUEUE_COST;
    if cost > limit || phased.reactions.all.len() > DIRECT_REACTIONS {
        return queued;
    }
    match others {
        None => phased,
        Some(_) => {
            let reason = "it is small, and its delays are a few exponential phases".into();
            Program { reason, work: vec![own], ..phased }
        }
    }
}

/// Tries whether runs should start with another proposer, or without pools. `work` is that with tokens
/// and pools.
fn choose_start(program: &mut Program, work: Work, count: impl Fn(&Program) -> Work) -> Work {
    fn start_with(program: &mut Program, terms: &Arc<TermChannels>, proposer: Proposer) {
        if let Kernel::Channels(own) | Kernel::TauLeaping { channels: own, .. } =
            &mut program.kernel
        {
            (own.terms, own.proposer) = (Arc::clone(terms), proposer);
        }
    }
    let Some(mut terms) = program.kernel.channels().map(|own| Arc::clone(&own.terms)) else {
        return work;
    };
    let mut best = (work, Arc::clone(&terms), Proposer::Tokens);
    // Without messages, weights measured no faster than the better of the others.
    let kinds = 2 + usize::from(!program.reactions.links.is_empty());
    let proposers = &[Proposer::Tokens, Proposer::Batches, Proposer::Weights][..kinds];
    for &proposer in proposers[1..].iter().chain(proposers) {
        let unpools = proposer == Proposer::Tokens;
        if best.0.cost <= GOOD_COST || terms.terms > MOST_TRIED_TERMS || unpools && !terms.has_pools
        {
            break;
        } else if unpools {
            terms = Arc::new(TermChannels::new(program.sources(), &program.initial, false));
        }
        start_with(program, &terms, proposer);
        let own = count(program);
        // Pools grow worse as counts leave their references, which a pilot is too short to see.
        let drops_pools = best.1.has_pools && !terms.has_pools && best.2 != Proposer::Tokens;
        if own.cost <= if drops_pools { 1.5 } else { 1.0 } * best.0.cost {
            best = (own, Arc::clone(&terms), proposer);
        }
    }
    start_with(program, &best.1, best.2);
    best.0
}

/// Whether a workgroup that evaluates every propensity would do little more work than an event takes.
/// A sender that may be blocked would be picked again and again.
fn has_wide_events(Program { reactions, formulas, events, .. }: &Program, work: Work) -> bool {
    let sizes =
        || reactions.all.iter().map(|it| 2 + formulas.size(&it.propensity) + it.guards.len());
    work.cost >= WIDE_COST
        && !reactions.may_block()
        && events.clock.is_none()
        && reactions.delays.is_empty()
        && !reactions.has_amounts()
        && sizes().map(f64::from).sum::<f64>() <= 8.0 * work.cost
}

pub(super) struct AlgorithmSelector<'a> {
    pub model: &'a PopulationModel,
    pub bounds: &'a CountBounds<'a>,
    pub options: &'a Options,
    /// Whether the model has schedules or events.
    pub has_events: bool,
    pub build: &'a dyn Fn(Symbolic, Candidate) -> Built,
}

impl AlgorithmSelector<'_> {
    pub fn select(&self, choice: AlgorithmChoice) -> Built {
        match choice {
            AlgorithmChoice::Named(algorithm, pilot) => self.named(algorithm, pilot),
            AlgorithmChoice::Cheapest(pilot) => self.cheapest(pilot),
        }
    }

    /// An error if the algorithm cannot take the model.
    fn named(&self, wanted: Algorithm, pilot: Option<Pilot>) -> Built {
        let program = match wanted {
            Algorithm::Direct => self.direct(MOST_DIRECT_REACTIONS),
            Algorithm::Walkers => self.per_agent(),
            Algorithm::Tree => Ok(self.channels(Selection::SumTree, pilot).map(|it| it.0)),
            Algorithm::Thinning | Algorithm::Auto => {
                Ok(self.channels(Selection::Rejection, pilot).map(|it| it.0))
            }
        };
        let program = program.map_err(|obstacle| {
            let message = format!("`{wanted}` cannot simulate this model: {obstacle}");
            Diagnostic::new(Code::UnfitAlgorithm, message).with_help("leave out `--algorithm`")
        })?;
        Ok(Program { reason: "it was asked for".into(), ..program? })
    }

    fn cheapest(&self, pilot: Pilot) -> Built {
        let (mut programs, mut work) = (Vec::new(), Vec::<Work>::new());
        let may_be_beaten = |work: &[Work]| work.iter().all(|work| work.cost > LEAST_TABLE_COST);
        let facts = match self.direct(DIRECT_REACTIONS) {
            Err(obstacle) => obstacle,
            Ok(program) => 'facts: {
                let program = program?;
                let (count, own) = (program.reactions.all.len(), Work::of_direct(&program));
                if own.cost > MOST_DIRECT_COST {
                    break 'facts "its formulas are too large for the direct method".into();
                }
                work.push(own);
                programs.push(program);
                format!(
                    "it has no broadcast and {count} transition{}",
                    ["s", ""][usize::from(count == 1)]
                )
            }
        };
        if may_be_beaten(&work)
            && let Ok(program) = self.per_agent()
        {
            let program = program?;
            work.push(Work::counted(Algorithm::Walkers, pilot(&program, Steps::Exact)));
            programs.push(program);
        }
        if may_be_beaten(&work) {
            let (program, known) = self.channels(Selection::Rejection, Some(pilot))?;
            work.push(known.unwrap_or_else(|| {
                Work::counted(Algorithm::Thinning, pilot(&program, Steps::Exact))
            }));
            programs.push(program);
        }

        let (place, best) = (work.iter().enumerate())
            .min_by(|a, b| a.1.cost.total_cmp(&b.1.cost))
            .expect("thinning takes every model");
        let reason = match best.algorithm {
            Algorithm::Direct if work.len() == 1 => facts,
            Algorithm::Walkers => format!("{facts}, and each event moves one agent"),
            _ => format!("{facts}, and this needed the least work in a pilot run"),
        };
        Ok(Program { reason, work, ..programs.swap_remove(place) })
    }

    /// With a pilot, it tries whether gating unicasts with many links is cheaper, and whether pools
    /// are. Gives the work too, if that was counted.
    fn channels(
        &self,
        selection: Selection,
        pilot: Option<Pilot>,
    ) -> Result<(Program, Option<Work>), Diagnostic> {
        let build = |gated_links| {
            let mut symbolic =
                symbolic_reactions::with_messages(self.model, self.bounds, gated_links);
            let mut program = (self.build)(&mut symbolic, Candidate::Channels)?;
            program.kernel.select_by(selection);
            if let Kernel::TauLeaping { plan, .. } = &mut program.kernel {
                plan.pilot = pilot;
            }
            Built::Ok(program)
        };
        let mut program = build(GATED_LINKS)?;
        let Some(pilot) = pilot else { return Ok((program, None)) };
        let count =
            |program: &Program| Work::counted(Algorithm::Thinning, pilot(program, Steps::Exact));
        let leaves = |Program { formulas, .. }: &Program| {
            let mut count = 0;
            formulas.shapes.iter().for_each(|shape| shape.for_each_leaf(&mut |_| count += 1));
            count
        };
        let senders = program.reactions.all.iter().filter(|reaction| reaction.may_block);
        let links: u64 = senders.map(|reaction| u64::from(reaction.delivery.links().len())).sum();
        let mut work = None;
        if (1..=MOST_GATED_LINKS).contains(&links) {
            let ungated = *work.insert(count(&program));
            if ungated.proposals > 3.0
                && let Ok(gated) = build(usize::MAX)
                && leaves(&gated) <= leaves(&program) + MOST_GATED_LEAVES
                && let own = count(&gated)
                && own.cost < ungated.cost
            {
                (program, work) = (gated, Some(own));
            }
        }
        let work = work.unwrap_or_else(|| count(&program));
        let work = choose_start(&mut program, work, count);
        let is_wide = selection == Selection::Rejection && has_wide_events(&program, work);
        if let Kernel::Channels(own) = &mut program.kernel {
            own.has_wide_events = is_wide;
        }
        Ok((program, Some(work)))
    }

    /// The error is a clause that says why the algorithm does not fit.
    fn direct(&self, limit: usize) -> Result<Built, String> {
        if self.options.tau.is_some() {
            return Err(BETWEEN_LEAPS.into());
        }
        let mut symbolic = Vec::new();
        for id in 0..self.model.transitions.len() {
            symbolic.extend(symbolic_reactions::without_messages(self.model, self.bounds, id)?);
            if symbolic.len() > limit {
                return Err(format!("it has more than {limit} transitions"));
            }
        }
        if self.model.populations.len() > 2 * limit {
            return Err(format!("it has more than {} populations", 2 * limit));
        }
        Ok((self.build)(&mut symbolic.into_iter(), Candidate::Direct))
    }

    fn per_agent(&self) -> Result<Built, String> {
        let Options { tau, monitor, is_resumable, .. } = self.options;
        if tau.is_some() {
            return Err(BETWEEN_LEAPS.into());
        } else if !self.model.delays.is_empty() {
            return Err("it has delays".into());
        } else if self.model.find(Feature::RandomProduct).is_some() {
            return Err("it has random amounts".into());
        } else if self.has_events {
            return Err(
                "it has schedules or events, or reads the time, an incidence or a peak".into()
            );
        } else if self.model.parameter_set.is_some() {
            return Err("its parameters differ between runs".into());
        } else if *is_resumable {
            return Err(
                "a simulator's counts can be set, and so the number of agents is not fixed".into(),
            );
        } else if monitor.as_ref().is_some_and(|spec| spec.totals(self.model, self.bounds) > 1) {
            return Err("the property reads several totals".into());
        }
        let (symbolic, moves) = agent_moves::plan(self.model, self.bounds)?;
        Ok((self.build)(&mut symbolic.into_iter(), Candidate::PerAgent(moves)))
    }
}
