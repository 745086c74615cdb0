//! What tau-leaping needs beyond the reactions: how far each count may move before a propensity
//! changes much. `src/engine/cpu/tau_leaping/step_size.rs` finds tau from that.

use std::sync::OnceLock;

use rustc_hash::FxHashSet;
use serde::Serialize;

use super::draw_order::{DrawOrder, source_of};
use super::elasticity;
use super::propensity::ExprBuilder;
use super::select::Pilot;
use super::symbolic_reactions::SymbolicReaction;
use super::{CompiledExpr, ExprTable, Passes, Reaction, Reactions, Rows, StateIndex, StoichEntry};
use crate::model::expr::{Binary, Unary};
use crate::model::{Expr, MAX_COUNT, PopulationModel};

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct TauSettings {
    /// The share by which a propensity may change in half a leap.
    pub epsilon: f64,
    /// The count from which a population may be deterministic. None for plain tau-leaping.
    pub threshold: Option<u32>,
    /// The length of the fixed steps that take the place of leaps.
    pub dt: Option<f64>,
}

impl TauSettings {
    /// Beyond this, a time could not be told from the end of the step before it.
    pub const MOST_STEPS: f64 = 1e9;

    /// The fixed steps that have ended by this time. One that ends then but for rounding counts.
    pub fn steps_by(&self, time: f64) -> u32 {
        self.dt.map_or(0, |dt| (time / dt + 1e-6) as u32)
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct TauPlan {
    pub settings: TauSettings,
    /// One for each slot that reactions change and read, in the order of the slots.
    pub allowed_changes: Vec<AllowedChange>,
    /// The counts at which a guard changes: it holds from there on, or below there.
    pub edges: Vec<u32>,
    pub probes: Vec<SensitivityProbe>,
    /// For each entry of stoichiometry, the count that it must not pass: a floor or a ceiling.
    pub limits: Vec<Option<u32>>,
    /// For each entry of stoichiometry, whether it may leap on a small count.
    pub on_small_counts: Vec<bool>,
    /// For each reaction, the most that a firing adds to a count that its propensity reads.
    pub feedback: Vec<u32>,
    pub order: DrawOrder,
    /// A leap takes about as long as this many exact events.
    pub cost: u32,
    /// The fewest exact proposals to make when a leap does not pay, enough to pay for setting them up.
    pub exact_steps: u32,
    /// Only a GPU needs the passes, and the pilot run that says whether they pay.
    #[serde(skip)]
    pub(super) passes: OnceLock<Option<Passes>>,
    #[serde(skip)]
    pub(super) pilot: Option<Pilot>,
}

/// The change of a slot's count that would change a propensity by its own size. It is at most
/// `share` of the count, and at most the distance to an edge.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct AllowedChange {
    pub slot: StateIndex,
    /// None if only guards read the slot.
    pub share: Option<f64>,
    /// Whether the share is a half only because of bimolecular propensities. Their two counts may
    /// then split the allowed change unevenly.
    pub paired: bool,
    /// Whether only regular formulas read the slot, so that it may leap however small it is.
    pub is_regular: bool,
    /// Whether some propensity is a product with this count in its first factor, and in its second.
    pub factors: [bool; 2],
    pub edges: Rows,
    pub probes: Rows,
}

/// A general formula that could change within a leap and be back by its end. The allowed change is
/// halved until the formula hardly varies over the whole range of counts that a leap may cross.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct SensitivityProbe {
    pub formula: CompiledExpr,
    /// A comparison, which must not change at all.
    pub is_comparison: bool,
}

/// Where a model's formulas change faster than mass action of order two.
#[derive(Default)]
pub(super) struct Discontinuities {
    probes: Vec<SensitivityProbe>,
    /// Formulas that allow their counts only this share. It is 0 for a remainder, which can change
    /// with every single count.
    steep: Vec<(CompiledExpr, f64)>,
    /// Propensities that are not regular, in the sense of `elasticity::is_regular`.
    irregular: Vec<usize>,
    seen: FxHashSet<Expr>,
}

impl Discontinuities {
    pub fn of(
        model: &PopulationModel,
        symbolic: &[SymbolicReaction],
        builder: &mut ExprBuilder,
    ) -> Self {
        let links = model.audiences.iter().flat_map(|audience| &audience.links);
        let exprs = links.flat_map(|link| [&link.weight, &link.accept]);
        let mut discontinuities = Self::default();
        for expr in exprs.chain(symbolic.iter().map(|reaction| &reaction.propensity)) {
            discontinuities.find(expr, builder);
            match elasticity::steepest(model, expr) {
                Some(..=2.0) => {}
                Some(order) => discontinuities.steep.push((builder.formula(expr), 1.0 / order)),
                None => discontinuities.probe(expr.clone(), false, builder),
            }
        }
        // A message cannot be taken back, as a firing on small counts may have to be.
        let is_irregular = |&id: &usize| {
            let SymbolicReaction { propensity, effect, .. } = &symbolic[id];
            effect.audience().is_some() || !elasticity::is_regular(model, propensity)
        };
        discontinuities.irregular = (0..symbolic.len()).filter(is_irregular).collect();
        // Comparisons come first, since near a threshold they allow the least change.
        discontinuities.probes.sort_by_key(|probe| !probe.is_comparison);
        discontinuities
    }

    fn find(&mut self, expr: &Expr, builder: &mut ExprBuilder) {
        use Binary::{And, Equal, Less, LessOrEqual, Mod, NotEqual, Or, Rem};
        if !expr.reads_counts() {
            return;
        }
        match (expr, expr.children()) {
            (Expr::Binary(Less | LessOrEqual | Equal | NotEqual, _), _) => {
                self.probe(expr.clone(), true, builder)
            }
            (Expr::Binary(Mod | Rem, _), _) => self.steep.push((builder.formula(expr), 0.0)),
            (Expr::Binary(And | Or, _), tests) => {
                tests.iter().for_each(|test| self.add_test(test, builder))
            }
            (Expr::If(_) | Expr::Unary(Unary::Not, _), [test, ..]) => self.add_test(test, builder),
            _ => {}
        }
        expr.children().iter().for_each(|child| self.find(child, builder));
    }

    /// A number that is used as a condition is true unless it is 0, so that comparison is probed.
    fn add_test(&mut self, test: &Expr, builder: &mut ExprBuilder) {
        match test {
            Expr::Binary(op, _) if op.gives_truth() => {}
            Expr::Count(_) | Expr::Total(_) => {}
            _ => self.probe(test.truth(), true, builder),
        }
    }

    fn probe(&mut self, expr: Expr, is_comparison: bool, builder: &mut ExprBuilder) {
        if expr.reads_counts() && self.seen.insert(expr.clone()) {
            let formula = builder.formula(&expr);
            let is_general = matches!(formula, CompiledExpr::General { .. });
            self.probes.extend(is_general.then_some(SensitivityProbe { formula, is_comparison }));
        }
    }
}

/// How strongly the propensities depend on one slot.
#[derive(Clone, Default)]
struct Sensitivity {
    share: Option<f64>,
    /// Whether something other than a product of two counts needs a share below 1.
    strict: bool,
    is_irregular: bool,
    factors: [bool; 2],
    edges: Vec<u32>,
    probes: Vec<SensitivityProbe>,
}

impl Sensitivity {
    fn narrow(&mut self, share: f64, in_pair: bool) {
        self.strict |= share < 1.0 && !in_pair;
        self.share = Some(self.share.map_or(share, |old| old.min(share)));
    }
}

fn sensitivities(
    reactions: &Reactions,
    formulas: &ExprTable,
    discontinuities: &Discontinuities,
    slots: usize,
) -> Vec<Sensitivity> {
    let mut sensitivity = vec![Sensitivity::default(); slots];
    let mut narrow = |formula: &CompiledExpr, share, in_pair| {
        for slot in formulas.reads(formula) {
            sensitivity[slot as usize].narrow(share, in_pair);
        }
    };
    // A propensity of order n changes n times as fast as its counts (Cao, Gillespie and Petzold
    // 2006).
    for Reaction { propensity, delivery, .. } in &reactions.all {
        match (propensity, delivery.links().len()) {
            (CompiledExpr::Linear(..), 0) => narrow(propensity, 1.0, false),
            (CompiledExpr::Bilinear(_, a, b), 0) => narrow(propensity, 0.5, a != b),
            _ => narrow(propensity, 0.5, false),
        }
    }
    let of_links = reactions.links.iter().flat_map(|link| [&link.weight, &link.accept]);
    of_links.for_each(|formula| narrow(formula, 0.5, false));
    discontinuities.steep.iter().for_each(|(formula, share)| narrow(formula, *share, false));
    for probe in &discontinuities.probes {
        for slot in formulas.reads(&probe.formula) {
            sensitivity[slot as usize].narrow(0.5, false);
            sensitivity[slot as usize].probes.push(*probe);
        }
    }
    for from in reactions.links.iter().filter_map(|link| link.from) {
        sensitivity[from as usize].narrow(0.5, false);
    }
    for guard in &reactions.guards {
        let edges = &mut sensitivity[guard.slot as usize].edges;
        edges.extend((guard.least > 0).then_some(guard.least));
        edges.extend((guard.most < MAX_COUNT).then_some(guard.most + 1));
    }
    sensitivity
}

/// Notes which slots may leap on small counts, and in which factors of a propensity they stand.
fn add_regularity(
    sensitivity: &mut [Sensitivity],
    (reactions, formulas): (&Reactions, &ExprTable),
    discontinuities: &Discontinuities,
    populations: usize,
) {
    let irregular = discontinuities.irregular.iter().map(|&id| &reactions.all[id]);
    let guarded = irregular.clone().flat_map(|reaction| reaction.guards.of(&reactions.guards));
    let irregular = irregular.map(|reaction| &reaction.propensity);
    let of_links = reactions.links.iter().flat_map(|link| [&link.weight, &link.accept]);
    let read = irregular.chain(of_links).flat_map(|formula| formulas.reads(formula));
    let listeners = reactions.links.iter().filter_map(|link| link.from);
    for slot in read.chain(listeners).chain(guarded.map(|guard| guard.slot)) {
        sensitivity[slot as usize].is_irregular = true;
    }
    for reaction in &reactions.all {
        let (formula, source) = (&reaction.propensity, source_of(reactions, reaction, populations));
        let first = match *formula {
            CompiledExpr::Constant(_) | CompiledExpr::Linear(..) => continue,
            CompiledExpr::Bilinear(_, a, b) if a == b => None,
            CompiledExpr::Bilinear(_, a, b) => Some(source.filter(|&it| it == b).unwrap_or(a)),
            CompiledExpr::General { shape, slots, .. } => source.filter(|&source| {
                let operands = &formulas.slots[slots as usize..];
                has_factor(&formulas.shapes[shape as usize], &|id| operands[id as usize] == source)
            }),
        };
        for slot in formulas.reads(formula) {
            let factors = &mut sensitivity[slot as usize].factors;
            factors[0] |= first.is_none_or(|first| first == slot);
            factors[1] |= first != Some(slot);
        }
    }
}

fn has_factor(shape: &Expr, is_wanted: &impl Fn(u32) -> bool) -> bool {
    match (shape, shape.children()) {
        (Expr::Count(id), _) => is_wanted(*id),
        (Expr::Binary(Binary::Mul, _), parts) => parts.iter().any(|it| has_factor(it, is_wanted)),
        (Expr::Binary(Binary::Div, _), [above, _]) => has_factor(above, is_wanted),
        _ => false,
    }
}

/// Anything may add to a small count that is regular, but only an exit may take from it.
fn on_small_counts(reactions: &Reactions, is_regular: &[bool], populations: usize) -> Vec<bool> {
    let changes = reactions.stoichiometry.iter();
    let is_safe = |change: &StoichEntry| change.by > 0 || change.slot as usize >= populations;
    let mut found: Vec<_> =
        changes.map(|change| is_regular[change.slot as usize] && is_safe(change)).collect();
    let exits = reactions.all.iter().filter(|it| source_of(reactions, it, populations).is_some());
    for row in exits.flat_map(|exit| exit.stoichiometry.0 as usize..exit.stoichiometry.1 as usize) {
        found[row] = is_regular[reactions.stoichiometry[row].slot as usize];
    }
    found
}

fn feedback(reactions: &Reactions, formulas: &ExprTable, reaction: &Reaction) -> u32 {
    let read = formulas.reads(&reaction.propensity);
    let changes = reactions.stoichiometry_of(reaction).iter();
    let read = changes.filter(|change| read.binary_search(&change.slot).is_ok());
    read.map(|change| change.by.max(0) as u32).max().unwrap_or(0)
}

fn limits(reactions: &Reactions, populations: usize) -> Vec<Option<u32>> {
    // A total is safe as long as its members are.
    let floor =
        |change: &StoichEntry| (change.by < 0 && (change.slot as usize) < populations).then_some(0);
    let mut limits: Vec<_> = reactions.stoichiometry.iter().map(floor).collect();
    for reaction in &reactions.all {
        let guards = reaction.guards.of(&reactions.guards);
        let rows = reaction.stoichiometry.0 as usize..;
        for (row, change) in rows.zip(reactions.stoichiometry_of(reaction)) {
            match guards.iter().find(|guard| guard.slot == change.slot) {
                Some(guard) if change.by < 0 => {
                    limits[row] = Some(guard.least.saturating_add_signed(change.by))
                }
                Some(guard) if guard.most < MAX_COUNT => {
                    limits[row] = Some(guard.most + change.by as u32)
                }
                _ => {}
            }
        }
    }
    limits
}

impl TauPlan {
    pub(super) fn new(
        settings: TauSettings,
        model: &PopulationModel,
        (reactions, formulas): (&Reactions, &ExprTable),
        discontinuities: &Discontinuities,
        slots: usize,
    ) -> Self {
        let mut changed = vec![false; slots];
        reactions.stoichiometry.iter().for_each(|change| changed[change.slot as usize] = true);
        let (mut allowed_changes, mut edges, mut probes) = (Vec::new(), Vec::new(), Vec::new());
        let populations = model.populations.len();
        let mut sensitivities = sensitivities(reactions, formulas, discontinuities, slots);
        add_regularity(&mut sensitivities, (reactions, formulas), discontinuities, populations);
        let is_regular =
            |it: &Sensitivity| !it.is_irregular && it.edges.iter().all(|&edge| edge == 1);
        let regular: Vec<_> = sensitivities.iter().map(is_regular).collect();
        for (slot, Sensitivity { share, strict, factors, edges: mut own, probes: probed, .. }) in
            (0..).zip(sensitivities)
        {
            if changed[slot as usize] && (share.is_some() || !own.is_empty()) {
                own.sort_unstable();
                own.dedup();
                let paired = share == Some(0.5) && !strict && own.iter().all(|&edge| edge == 1);
                let (edges, probes) =
                    (Rows::append(&mut edges, own), Rows::append(&mut probes, probed));
                let is_regular = regular[slot as usize];
                let row = AllowedChange { slot, share, paired, is_regular, factors, edges, probes };
                allowed_changes.push(row);
            }
        }
        let links: f64 =
            reactions.all.iter().map(|reaction| f64::from(reaction.delivery.links().len())).sum();
        let count = reactions.all.len().max(1) as f64;
        let limits = limits(reactions, populations);
        let order = DrawOrder::new(reactions, &limits, populations);
        // Messages and probes are taken one by one, outside the vector lanes, and so are shapes.
        let singly = 1.75 * f64::from(order.messages.len()) + links + probes.len() as f64;
        let work = 6.0 + 0.25 * count + singly + formulas.shapes.len() as f64;
        let cost = (work / (1.0 + links / (4.0 * count))).min(1e7) as u32;
        let exact_steps = 128 + 2 * (cost + slots as u32);
        Self {
            settings,
            allowed_changes,
            edges,
            probes,
            on_small_counts: on_small_counts(reactions, &regular, populations),
            feedback: reactions.all.iter().map(|it| feedback(reactions, formulas, it)).collect(),
            order,
            limits,
            cost,
            exact_steps,
            passes: OnceLock::new(),
            pilot: None,
        }
    }
}
