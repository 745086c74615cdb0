//! Recognises models in which every event moves one agent, and tabulates each agent's moves.
//!
//! A move's rate for one agent is a constant times `partner / crowd`: a count over a weighted sum
//! of counts. That covers plain moves, mass action, and a unicast seen from its listener's side.

use serde::Serialize;

use super::alias::{self, Alias};
use super::drafts::{self, Draft};
use super::{Program, Ranges, Slot};
use crate::model::expr::Binary;
use crate::model::{Expr, MAX_COUNT, Model};

/// The most counts in a crowd.
pub(crate) const CROWD: usize = 4;
/// Every agent is stored, so beyond this many for each population they cost more than they save.
const AGENTS_EACH: u64 = 256;
const MOST_AGENTS: u64 = 1 << 22;
/// The CPU keeps an agent's slot in 16 bits. One more slot may hold a monitor's total.
const MOST_SLOTS: usize = u16::MAX as usize - 1;
/// Every agent moves at least once in this many proposals, whatever the others do.
const MOST_PROPOSALS: f64 = 16.0;
/// The crowd of a move that never happens.
const ENDLESS: f64 = 1e20;

#[derive(Debug, Default, Serialize)]
pub(crate) struct Walks {
    /// The rate at which each agent proposes, while no count is over its limit.
    pub quantum: f64,
    /// Each slot's alias table has this many rows of `aliases`, which pick among `moves`.
    pub width: usize,
    pub aliases: Vec<Alias>,
    pub moves: Vec<Move>,
    /// The most counts that a crowd here has.
    pub crowd: usize,
    /// For each slot, the count up to which the moves that it drives by mass action are covered.
    pub limits: Vec<f64>,
}

/// It is accepted with the probability `partner / crowd`.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Move {
    #[serde(skip)]
    from: Slot,
    pub to: Slot,
    /// None stands for a count of 1.
    pub partner: Option<Slot>,
    /// The crowd is this, plus each of these counts times its weight.
    pub base: f64,
    pub terms: [(f64, Slot); CROWD],
}

/// What a monitor needs to know of a move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Mark {
    /// It has to look if fewer than this are left behind, or if there are then `above` at the other end.
    pub below: u32,
    pub above: u32,
    /// Of the monitor's total.
    pub change: i32,
}

/// A constant plus weighted counts, none of them negative.
#[derive(Clone, Default)]
struct Crowd {
    base: f64,
    terms: Vec<(f64, Slot)>,
}

/// A rate: a coefficient times counts, over a crowd.
struct Quotient {
    coefficient: f64,
    counts: Vec<Slot>,
    crowd: Option<Crowd>,
}

/// One way for an agent to move, at `rate * partner / crowd`.
struct Way {
    to: Slot,
    rate: f64,
    partner: Option<Slot>,
    /// Never less than the partner's count. Mass action has none.
    crowd: Option<Crowd>,
}

impl Crowd {
    fn add(&mut self, expr: &Expr, scale: f64, ranges: &Ranges) -> Option<()> {
        let (coefficient, factors) = ranges.factorise(expr);
        let weight =
            Some(scale * coefficient).filter(|weight| (0.0..=f64::MAX).contains(weight))?;
        match factors[..] {
            [] => self.base += weight,
            [Expr::Count(slot)] => match self.terms.iter().position(|term| term.1 == *slot) {
                Some(known) => self.terms[known].0 += weight,
                None if self.terms.len() < CROWD => self.terms.push((weight, *slot)),
                None => return None,
            },
            [sum @ (Expr::Sum(_) | Expr::Binary(Binary::Add, _))] => {
                sum.children().iter().try_for_each(|term| self.add(term, weight, ranges))?
            }
            _ => return None,
        }
        Some(())
    }

    fn weight_of(&self, slot: Slot) -> Option<f64> {
        self.terms.iter().find(|term| term.1 == slot && term.0 > 0.0).map(|term| term.0)
    }
}

impl Quotient {
    fn of(rate: &Expr, ranges: &Ranges) -> Option<Self> {
        let mut quotient = Self { coefficient: 1.0, counts: Vec::new(), crowd: None };
        quotient.multiply(rate, ranges)?;
        (0.0..=f64::MAX).contains(&quotient.coefficient).then_some(quotient)
    }

    fn multiply(&mut self, expr: &Expr, ranges: &Ranges) -> Option<()> {
        let (coefficient, factors) = ranges.factorise(expr);
        self.coefficient *= coefficient;
        for factor in factors {
            match factor {
                Expr::Count(slot) => self.counts.push(*slot),
                Expr::Binary(Binary::Div, sides) => {
                    self.multiply(&sides[0], ranges)?;
                    let mut crowd = Crowd::default();
                    crowd.add(&sides[1], 1.0, ranges)?;
                    self.crowd.replace(crowd).is_none().then_some(())?;
                }
                // A test that fails only where the rest is zero anyway.
                Expr::If(parts) if ranges.constant(&parts[2]) == Some(0.0) => {
                    self.multiply(&parts[1], ranges)?;
                    let test = Self::of(&parts[0], ranges)?;
                    let implied = test.counts.iter().all(|slot| self.counts.contains(slot));
                    (implied && test.crowd.is_none() && test.coefficient > 0.0).then_some(())?;
                }
                _ => return None,
            }
        }
        Some(())
    }

    /// The rate as that of each agent in `from`.
    fn way(&self, from: Slot, to: Slot) -> Option<Way> {
        let (rate, alone) = (self.coefficient, Crowd { base: 1.0, terms: Vec::new() });
        let partner = match (&self.counts[..], &self.crowd) {
            (&[own], None) if own == from => {
                return Some(Way { to, rate, partner: None, crowd: Some(alone) });
            }
            (&[own, partner] | &[partner, own], _) if own == from => partner,
            _ => return None,
        };
        let Some(crowd) = &self.crowd else {
            return Some(Way { to, rate, partner: Some(partner), crowd: None });
        };
        let unit = crowd.weight_of(partner)?;
        let terms = crowd.terms.iter().map(|&(weight, slot)| (weight / unit, slot)).collect();
        let crowd = Crowd { base: crowd.base / unit, terms };
        // Within this range, 32 bits hold a crowd, and a uniform resolves a partner's share of it.
        let mut weights = crowd.terms.iter().map(|term| term.0).chain([crowd.base]);
        weights.all(|weight| weight <= 1e4).then_some(())?;
        Some(Way { to, rate: rate / unit, partner: Some(partner), crowd: Some(crowd) })
    }
}

/// The slot that a step takes an agent from, and the way. A step without effect stays in place.
fn way_of(draft: &Draft, ranges: &Ranges) -> Option<(Slot, Way)> {
    let rate = Quotient::of(&draft.rate, ranges)?;
    let implied = |guard: &super::Guard| {
        guard.most == MAX_COUNT && guard.least <= u32::from(rate.counts.contains(&guard.slot))
    };
    draft.guards.iter().all(implied).then_some(())?;
    match draft.update[..] {
        [(from, -1), (to, 1)] | [(to, 1), (from, -1)] => Some((from, rate.way(from, to)?)),
        [] => rate.counts.iter().find_map(|&from| Some((from, rate.way(from, from)?))),
        _ => None,
    }
}

fn total<'a>(ways: impl IntoIterator<Item = &'a Way>) -> f64 {
    ways.into_iter().map(|way| way.rate).sum()
}

/// The steps and their tables, or a clause that says what is in the way.
pub(super) fn plan(model: &Model, ranges: &Ranges) -> Result<(Vec<Draft>, Walks), String> {
    let slots = model.populations.len();
    let agents: u64 = model.initial_counts().into_iter().map(u64::from).sum();
    if agents == 0
        || slots > MOST_SLOTS
        || agents > MOST_AGENTS.min(AGENTS_EACH * (slots as u64 + 16))
    {
        return Err(format!("it has {agents} agents in {slots} populations"));
    }
    let (mut drafts, mut ways) = (Vec::new(), Vec::from_iter((0..slots).map(|_| Vec::new())));
    for (id, transition) in model.transitions.iter().enumerate() {
        for draft in drafts::without_messages(model, ranges, id)? {
            let (from, way) = way_of(&draft, ranges).ok_or_else(|| {
                format!("`{}` does not move one agent at a simple rate", transition.action)
            })?;
            if way.to != from && way.rate > 0.0 {
                ways[from as usize].push(way);
                drafts.push(draft);
            }
        }
    }
    Ok((drafts, Walks::tabulate(model, ranges, &ways, agents as f64)?))
}

impl Walks {
    fn tabulate(
        model: &Model,
        ranges: &Ranges,
        ways: &[Vec<Way>],
        agents: f64,
    ) -> Result<Self, String> {
        let bounded = |ways: &[Way]| total(ways.iter().filter(|way| way.crowd.is_some()));
        let mass_action = |ways: &[Way]| total(ways.iter().filter(|way| way.crowd.is_none()));
        // Mass action gets as much room as the rest, which is within a factor of two of the best.
        let needed =
            |ways: &Vec<Way>| bounded(ways) + bounded(ways).min(agents * mass_action(ways));
        let quantum = ways.iter().map(needed).fold(0.0, f64::max);
        let width = 1 + ways.iter().map(Vec::len).max().unwrap_or(0);
        if width * ways.len() > 8 * ways.iter().map(Vec::len).sum::<usize>() + 4096 {
            return Err("a few of its states have far more moves than the rest".into());
        }
        let mut walks =
            Self { quantum, width, limits: vec![ENDLESS; ways.len()], ..Self::default() };
        for (own, ways) in (0..).zip(ways) {
            let limit = ((quantum - bounded(ways)) / mass_action(ways)).min(agents);
            let mut shares = Vec::from_iter(ways.iter().map(|way| walks.add_move(own, way, limit)));
            let slow = total(ways.iter().filter(|way| way.partner.is_none())) * MOST_PROPOSALS
                < quantum
                || !(1e-20..1e20).contains(&quantum);
            let rare = shares.iter().any(|share| share.1 < quantum * alias::SMALLEST_SHARE);
            if (slow || rare) && ranges.interval(&Expr::Count(own)).high > 0.0 {
                let name = &model.populations[own as usize].name;
                return Err(format!("`{name}` is far slower than the fastest agents"));
            }
            let idle = (quantum - shares.iter().map(|share| share.1).sum::<f64>()).max(0.0);
            shares.push((walks.moves.len() as u32, idle));
            let stay = Move {
                from: own,
                to: own,
                partner: None,
                base: ENDLESS,
                terms: [(0.0, own); CROWD],
            };
            walks.moves.push(stay);
            shares.resize(width, (shares[0].0, 0.0));
            walks.aliases.extend(alias::table(&shares));
        }
        Ok(walks)
    }

    /// The move's number, and the rate at which an agent proposes it.
    fn add_move(&mut self, from: Slot, way: &Way, limit: f64) -> (u32, f64) {
        let Way { to, partner, .. } = *way;
        let mut entry = Move { from, to, partner, base: limit, terms: [(0.0, to); CROWD] };
        let rate = match &way.crowd {
            Some(crowd) => {
                entry.base = crowd.base;
                entry.terms[..crowd.terms.len()].copy_from_slice(&crowd.terms);
                self.crowd = self.crowd.max(crowd.terms.len());
                way.rate
            }
            None => {
                if let Some(known) = partner.map(|slot| &mut self.limits[slot as usize]) {
                    *known = known.min(limit);
                }
                way.rate * limit
            }
        };
        self.moves.push(entry);
        (self.moves.len() as u32 - 1, rate)
    }

    /// Whether a count can pass its limit.
    pub fn has_limits(&self) -> bool {
        self.limits.iter().any(|&limit| limit < ENDLESS)
    }

    /// How many times faster than the quantum agents have to propose in this state.
    pub fn haste(&self, counts: &[u32]) -> f64 {
        let loads = counts.iter().zip(&self.limits).map(|(&count, limit)| f64::from(count) / limit);
        loads.fold(1.0, f64::max)
    }
}

impl Program {
    /// For each of the walkers' moves.
    pub fn marks(&self) -> Vec<Mark> {
        let mut shares = vec![0; self.initial.len()];
        self.totals.iter().flatten().for_each(|&slot| shares[slot as usize] = 1);
        let mark = |&Move { from, to, .. }: &Move| Mark {
            below: self.alert(from).below,
            above: self.alert(to).above,
            change: shares[to as usize] - shares[from as usize],
        };
        self.walks.moves.iter().map(mark).collect()
    }
}

/// The slot of each agent.
pub(crate) fn places(counts: &[u32]) -> impl Iterator<Item = Slot> {
    (0..).zip(counts).flat_map(|(slot, &count)| std::iter::repeat_n(slot, count as usize))
}
