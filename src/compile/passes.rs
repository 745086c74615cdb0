//! Divides the stages of a leap among the invocations of a workgroup, for `shaders/cooperative.wgsl`.
//!
//! A stage has an *item* for each reaction or slot. A *pass* is up to 128 items, none of which writes
//! a slot that another reads or writes. So they can be taken at once, with the result of some serial
//! order. Passes are filled by first-fit colouring, or by level scheduling where the order matters.

use rustc_hash::FxHashMap;

use super::draw_order::Draw;
use super::{Program, Reaction, StateIndex, Steps, TauPlan};

/// With fewer reactions, a workgroup would mostly wait for its leader.
const LEAST_REACTIONS: usize = 256;
/// With fewer items in a pass on average, an invocation for each run keeps more lanes busy.
const LEAST_ITEMS: usize = 48;

#[derive(Debug, Default)]
pub(crate) struct Passes {
    /// Pass by pass, with `IDLE` for an invocation that has none. A reaction is its place among the
    /// draws.
    pub items: Vec<u32>,
    /// Where each stage starts in `items`, by its number in the shaders, and where the last one ends.
    pub starts: Vec<u32>,
}

/// An item, with the slots that it shares with others of its stage.
#[derive(Default)]
struct Item {
    id: u32,
    reads: Vec<StateIndex>,
    writes: Vec<StateIndex>,
}

#[derive(Clone, Copy, PartialEq)]
enum Order {
    Any,
    /// An item comes after the earlier ones that it conflicts with.
    Kept,
}

/// A bit for each of the latest passes, which are the only ones that may get more items.
type PassSet = u128;

impl Passes {
    pub const INVOCATIONS: usize = 128;
    pub const IDLE: u32 = u32::MAX;

    pub fn count(&self) -> usize {
        self.items.len() / Self::INVOCATIONS
    }

    /// None if that would make more than `most` passes in all.
    fn add(&mut self, items: impl Iterator<Item = Item>, order: Order, most: usize) -> Option<()> {
        let mut users = FxHashMap::<StateIndex, [PassSet; 2]>::default();
        let (mut first, mut filled, mut full) = (self.count(), [0; PassSet::BITS as usize], 0);
        for Item { id, reads, writes } in items {
            let of = |slot| users.get(slot).copied().unwrap_or_default();
            let written = reads.iter().map(of).map(|[_, writers]| writers);
            let used = writes.iter().map(of).map(|[readers, writers]| readers | writers);
            let mut barred = written.chain(used).fold(0, |all, passes| all | passes);
            if order == Order::Kept {
                barred = PassSet::MAX.checked_shr(barred.leading_zeros()).unwrap_or(0);
            }
            if barred | full == PassSet::MAX {
                users.clear();
                (first, filled, full, barred) = (self.count(), [0; _], 0, 0);
            }
            let pass = (barred | full).trailing_ones() as usize;
            if first + pass >= most {
                return None;
            }
            let start = (first + pass) * Self::INVOCATIONS;
            self.items.resize(self.items.len().max(start + Self::INVOCATIONS), Self::IDLE);
            self.items[start + filled[pass]] = id;
            filled[pass] += 1;
            full |= PassSet::from(filled[pass] == Self::INVOCATIONS) << pass;
            for (role, slots) in [reads, writes].into_iter().enumerate() {
                slots
                    .into_iter()
                    .for_each(|slot| users.entry(slot).or_default()[role] |= 1 << pass);
            }
        }
        Some(())
    }
}

/// The stages that go over items, as the shaders name them.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// One without items, in which the leader decides.
    Deciding,
    Evaluating,
    Measuring,
    Classifying,
    Drawing,
    Firing,
    Balancing,
    /// One whose items share nothing.
    OfSlots,
    OfReactions,
}

struct Planner<'a> {
    program: &'a Program,
    plan: &'a TauPlan,
    draws: Vec<Draw>,
    /// The most passes that would pay.
    most: usize,
    passes: Passes,
}

impl<'a> Planner<'a> {
    fn stages(program: &Program, plan: &TauPlan) -> Vec<Stage> {
        use Stage::*;
        let half = [Drawing, Firing, OfSlots];
        if plan.settings.dt.is_some() {
            return [&[Deciding, Evaluating, OfSlots, Deciding, Deciding, Deciding][..], &half]
                .concat();
        }
        let extrapolating = if program.reactions.links.is_empty() { Deciding } else { OfSlots };
        let selecting = [Deciding, OfReactions, Measuring, Classifying, OfSlots, Deciding];
        [&selecting[..], &half, &[Balancing, extrapolating], &half, &[Deciding, OfReactions]]
            .concat()
    }

    fn passes(program: &'a Program, plan: &'a TauPlan) -> Option<Passes> {
        let (stages, draws) = (Self::stages(program, plan), plan.order.draws());
        let items = stages.iter().map(|stage| match stage {
            Stage::Deciding => 0,
            Stage::Measuring | Stage::OfSlots => program.initial.len(),
            _ => draws.len(),
        });
        let most = items.sum::<usize>() / LEAST_ITEMS;
        let mut planner = Self { program, plan, draws, most, passes: Passes::default() };
        planner.passes.starts.push(0);
        for stage in stages {
            planner.add(stage)?;
            planner.passes.starts.push(planner.passes.items.len() as u32);
        }
        Some(planner.passes)
    }

    fn add(&mut self, stage: Stage) -> Option<()> {
        let Self {
            program: Program { reactions, formulas, initial, .. },
            plan,
            draws,
            most,
            passes,
        } = self;
        let (slots, places) = (0..initial.len() as u32, 0..draws.len() as u32);
        let reaction = |place: u32| &reactions.all[draws[place as usize].reaction as usize];
        let links = |of: &Reaction| of.delivery.links().of(&reactions.links).iter();
        let changed = |of: &Reaction| {
            let lists = links(of).map(|link| link.stoichiometry).chain([of.stoichiometry]);
            Vec::from_iter(
                lists.flat_map(|rows| rows.of(&reactions.stoichiometry)).map(|it| it.slot),
            )
        };
        // The invocations of a warp then mostly evaluate one formula.
        let by_formula = |mut places: Vec<u32>| {
            places.sort_by_key(|&place| reaction(place).propensity.kind());
            places.into_iter()
        };
        let alone = |id| Item { id, ..Item::default() };
        let of_source =
            |id: u32| Item { writes: Vec::from_iter(draws[id as usize].source), ..alone(id) };
        let firing = |id| Item {
            id,
            reads: links(reaction(id)).filter_map(|link| link.from).collect(),
            writes: changed(reaction(id)),
        };
        match stage {
            Stage::Deciding => Some(()),
            Stage::OfSlots => passes.add(slots.map(alone), Order::Any, *most),
            Stage::OfReactions => {
                passes.add(by_formula(places.collect()).map(alone), Order::Any, *most)
            }
            Stage::Evaluating => passes.add(places.rev().map(of_source), Order::Kept, *most),
            Stage::Drawing => passes.add(places.map(of_source), Order::Kept, *most),
            Stage::Measuring => {
                let mut rows = plan.allowed_changes.iter().peekable();
                let measuring = |id| {
                    let probes = rows.next_if(|row| row.slot == id).map(|row| row.probes);
                    let probes = probes.unwrap_or_default().of(&plan.probes).iter();
                    let reads = probes.flat_map(|probe| formulas.reads(&probe.formula)).collect();
                    Item { id, reads, writes: vec![id] }
                };
                passes.add(slots.map(measuring), Order::Kept, *most)
            }
            Stage::Classifying => {
                let classifying = |id| Item { writes: changed(reaction(id)), ..alone(id) };
                passes.add(by_formula(places.collect()).map(classifying), Order::Any, *most)
            }
            Stage::Firing => {
                let (free, in_turn) = plan.order.firing_order(draws);
                passes.add(free.into_iter().map(firing), Order::Any, *most)?;
                passes.add(in_turn.into_iter().map(firing), Order::Kept, *most)
            }
            // A reaction is evaluated without its own firings, which it takes out of the counts.
            Stage::Balancing => {
                let balancing = |id| Item {
                    id,
                    reads: reactions.reads(reaction(id), formulas),
                    writes: reactions
                        .stoichiometry_of(reaction(id))
                        .iter()
                        .map(|it| it.slot)
                        .collect(),
                };
                passes.add(by_formula(places.collect()).map(balancing), Order::Any, *most)
            }
        }
    }
}

impl Program {
    /// None if a GPU should give each run one invocation, or if it does not leap.
    pub fn passes(&self) -> Option<&Passes> {
        let plan =
            self.kernel.tau_plan().filter(|_| self.reactions.all.len() >= LEAST_REACTIONS)?;
        // Only the leader takes exact steps.
        let mostly_leaps = |_: &Passes| {
            let pilot = plan.pilot.filter(|_| plan.settings.dt.is_none());
            let counted = pilot.map(|pilot| pilot(self, Steps::Leaps));
            counted.is_none_or(|it| it.proposals <= it.leaps * u64::from(plan.cost))
        };
        plan.passes.get_or_init(|| Planner::passes(self, plan).filter(mostly_leaps)).as_ref()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::expr::testing::seeded;

    fn slots(range: u32) -> impl Strategy<Value = Vec<u32>> {
        prop::collection::vec(0..range, 0..3)
    }

    proptest! {
        #![proptest_config(seeded(60))]

        #[test]
        fn each_item_has_one_pass_and_conflicts_with_none_in_it(
            all in (2..3000u32).prop_flat_map(|range| prop::collection::vec([slots(range), slots(range)], 0..700)),
            keeps_order: bool,
        ) {
            let (mut passes, order) = (Passes::default(), if keeps_order { Order::Kept } else { Order::Any });
            let items = (0..).zip(all.clone()).map(|(id, [reads, writes])| Item { id, reads, writes });
            passes.add(items, order, usize::MAX).unwrap();
            let mut places = Vec::from_iter(passes.items.iter().zip(0..).filter(|it| *it.0 != Passes::IDLE));
            places.sort_unstable();
            prop_assert!(places.iter().map(|it| *it.0).eq(0..all.len() as u32));
            let pass = |id: usize| places[id].1 / Passes::INVOCATIONS;
            let disturbs = |a: usize, b: usize| all[a][1].iter().any(|slot| all[b].iter().any(|it| it.contains(slot)));
            for (earlier, later) in (0..all.len()).flat_map(|later| (0..later).map(move |it| (it, later))) {
                if disturbs(earlier, later) || disturbs(later, earlier) {
                    prop_assert!(pass(earlier) < pass(later) || !keeps_order && pass(earlier) > pass(later));
                }
            }
        }
    }
}
