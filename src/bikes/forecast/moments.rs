//! Moment equations for the stations that matter to one (Feng 2016, 6.4.3).
//!
//! A station has three moments, and a mean number of riders bound for it in each phase. Riders are
//! taken to be independent of its bikes, which leaves only its chances of being empty and full to
//! be closed. Other stations send riders at their observed rates.

use std::cell::Cell;
use std::collections::BTreeSet;

use super::contribution::Flows;
use super::entropy::{self, Multipliers};
use super::outlook::{Laws, Outlook};
use crate::bikes::city::MOST_PHASES;

const PHASES: usize = MOST_PHASES as usize;
/// A station's unknowns: the first three powers of its bikes, then its riders by phases left.
type Unknowns = [f64; 3 + PHASES];

/// The chances of 0 and of `docks`, for the beta-binomial law with this mean and mean square. With
/// less spread than a binomial's, the same formula gives a hypergeometric law's.
fn ends(docks: f64, mean: f64, square: Option<f64>) -> [f64; 2] {
    let share = if docks > 0.0 { (mean / docks).clamp(0.0, 1.0) } else { return [1.0; 2] };
    let binomial = docks * share * (1.0 - share);
    let likeness = match square {
        Some(square) if docks > 1.0 && binomial > 0.0 => {
            (((square - mean * mean).max(0.0) / binomial - 1.0) / (docks - 1.0)).min(1.0 - 1e-9)
        }
        _ => 0.0,
    };
    [1.0 - share, share].map(|each| {
        let mut chance = 1.0;
        for gain in (0..docks as u32).map(|draw| f64::from(draw) * likeness) {
            chance *= (each * (1.0 - likeness) + gain) / (1.0 - likeness + gain);
            if chance < 1e-9 {
                chance = 0.0;
                break;
            }
        }
        chance.max(1.0 - docks * (1.0 - each))
    })
}

/// One station in one slot.
struct Member {
    docks: f64,
    pickups: f64,
    /// The rate at which a rider in the last phase docks, if there is room.
    docking: f64,
    /// Riders in a minute from the stations that are not followed, by their phases.
    outside: [f64; PHASES],
    /// From those that are: which, the phases less one, and the share of its pickups.
    inside: Vec<(usize, usize, f64)>,
}

struct Equations {
    members: Vec<Member>,
    phase_rate: f64,
    order: usize,
    /// The member that is forecast, and where the last search for its distribution ended.
    target: (usize, Cell<Multipliers>),
}

impl Equations {
    /// A third moment drifts under a closure that knows only two, so the target's uses all three.
    fn ends(&self, at: usize, own: &Unknowns) -> [f64; 2] {
        let (docks, (target, last)) = (self.members[at].docks, &self.target);
        let plain = ends(docks, own[0], (self.order > 1).then_some(own[1]));
        if self.order < 3 || at != *target || plain == [0.0; 2] {
            return plain;
        }
        let mut multipliers = last.get();
        let law = entropy::fit(docks as u32, &own[..3], &mut multipliers);
        last.set(if law.is_some() { multipliers } else { entropy::BELL });
        law.map_or(plain, |law| [law[0], law[law.len() - 1]])
    }

    fn rates(&self, state: &[Unknowns], rates: &mut [Unknowns], leaving: &mut [f64]) {
        for (at, ((member, own), rates)) in
            self.members.iter().zip(state).zip(&mut *rates).enumerate()
        {
            let ([first, second], top) = ([own[0], own[1]], member.docks);
            let [empty, full] = self.ends(at, own);
            let (up, down) = (member.docking * own[3], member.pickups);
            rates[0] = up * (1.0 - full) - down * (1.0 - empty);
            rates[1] = up * (2.0 * first + 1.0 - full * (2.0 * top + 1.0))
                + down * (1.0 - 2.0 * first - empty);
            rates[2] = up * (3.0 * (second + first) + 1.0 - full * (3.0 * top * (top + 1.0) + 1.0))
                + down * (3.0 * (first - second) - 1.0 + empty);
            leaving[at] = down * (1.0 - empty);
            for left in 0..PHASES {
                rates[3 + left] = member.outside[left]
                    + self.phase_rate * (own.get(4 + left).unwrap_or(&0.0) - own[3 + left]);
            }
        }
        for (member, rates) in self.members.iter().zip(rates) {
            member
                .inside
                .iter()
                .for_each(|&(origin, left, share)| rates[3 + left] += share * leaving[origin]);
        }
    }

    /// The classical Runge-Kutta method, in steps that are short beside the fastest rate.
    fn advance(&self, state: &mut [Unknowns], mut minutes: f64) {
        let (mut leaving, mut rates, mut trial) =
            (vec![0.0; state.len()], state.to_vec(), state.to_vec());
        while minutes > 0.0 {
            let paces =
                self.members.iter().zip(&*state).map(|(member, own)| {
                    2.0 * (member.pickups + member.docking * own[3].max(own[4]))
                });
            let step = minutes / (minutes * paces.fold(self.phase_rate, f64::max)).ceil();
            let start = state.to_vec();
            trial.copy_from_slice(state);
            for (weight, ahead) in [(1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)] {
                self.rates(&trial, &mut rates, &mut leaving);
                let each = state.as_flattened_mut().iter_mut().zip(trial.as_flattened_mut());
                for ((value, trial), (start, rate)) in
                    each.zip(start.as_flattened().iter().zip(rates.as_flattened()))
                {
                    (*value, *trial) =
                        (*value + step * weight / 6.0 * rate, start + step * ahead * rate);
                }
            }
            minutes -= step;
        }
    }
}

/// For each station, the mean number of riders who are bound for it, by phases left.
pub fn underway(outlook: &Outlook) -> Vec<[f64; PHASES]> {
    let mut means = vec![[0.0; PHASES]; outlook.states.len()];
    for riders in &outlook.riders {
        riders.outcomes.iter().for_each(|&(to, left, share)| {
            means[to as usize][usize::from(left) - 1] += f64::from(riders.count) * share
        });
    }
    means
}

pub fn forecast(
    outlook: &Outlook,
    flows: &Flows,
    underway: &[[f64; PHASES]],
    target: usize,
) -> Laws {
    let (city, threshold, order) =
        (&outlook.settings.city.fitted, outlook.settings.threshold, outlook.settings.order);
    let slots: BTreeSet<_> = outlook.stretches.iter().map(|stretch| stretch.0.slot).collect();
    let followed = Vec::from_iter(
        slots
            .into_iter()
            .flat_map(|slot| flows.significant(target, slot, threshold))
            .collect::<BTreeSet<_>>(),
    );
    let mut places = vec![None; city.stations.len()];
    followed.iter().enumerate().for_each(|(place, &at)| places[at] = Some(place));
    let start = |&at: &usize| {
        std::array::from_fn(|k| {
            if k < 3 {
                f64::from(outlook.states[at].bikes).powi(k as i32 + 1)
            } else {
                underway[at][k - 3]
            }
        })
    };
    let (mut state, mut laws, phase_rate) = (
        followed.iter().map(start).collect::<Vec<Unknowns>>(),
        Vec::new(),
        1.0 / city.phase_minutes,
    );

    for &(stretch, is_horizon) in &outlook.stretches {
        let member = |&at: &usize| {
            let (own, mut outside, mut inside) = (outlook.states[at], [0.0; PHASES], Vec::new());
            for inflow in flows.towards(at, stretch.slot) {
                let phases =
                    inflow.phases.iter().map(|&(phases, share)| (usize::from(phases) - 1, share));
                let sent = city.stations[inflow.origin].observed[stretch.slot]
                    * f64::from(outlook.states[inflow.origin].renting);
                match places[inflow.origin].filter(|_| inflow.contribution > threshold) {
                    Some(origin) => {
                        inside.extend(phases.map(|(left, share)| (origin, left, share)))
                    }
                    None => phases.for_each(|(left, share)| outside[left] += sent * share),
                }
            }
            let pickups = city.stations[at].pickups[stretch.slot] * f64::from(own.renting);
            Member {
                docks: own.docks.into(),
                pickups,
                docking: phase_rate * f64::from(own.returning),
                outside,
                inside,
            }
        };
        let place = places[target].expect("a station matters to itself");
        let members = followed.iter().map(member).collect();
        Equations { members, phase_rate, order, target: (place, entropy::BELL.into()) }
            .advance(&mut state, stretch.end - stretch.start);
        let own = &state[place];
        laws.extend(
            is_horizon.then(|| entropy::distribution(outlook.states[target].docks, &own[..order])),
        );
    }
    laws
}

#[cfg(test)]
mod tests {
    use super::ends;

    #[test]
    fn the_ends_are_those_of_the_uniform_binomial_and_certain_laws() {
        let near = |found: [f64; 2], due: [f64; 2]| {
            (found[0] - due[0]).abs() + (found[1] - due[1]).abs() < 1e-9
        };
        assert!(near(ends(10.0, 5.0, Some(35.0)), [1.0 / 11.0; 2]));
        assert!(near(ends(4.0, 1.0, None), [0.75f64.powi(4), 0.25f64.powi(4)]));
        for bikes in (0..=7).map(f64::from) {
            assert!(
                near(
                    ends(7.0, bikes, Some(bikes * bikes)),
                    [bikes == 0.0, bikes == 7.0].map(f64::from)
                ),
                "{bikes}"
            );
        }
    }
}
