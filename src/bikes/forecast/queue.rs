//! A station by itself, as a queue whose rates change with the slot (Feng 2016, 6.3).

use super::outlook::{Laws, Outlook};

/// Uniformisation, in parts that are short enough for a plain series.
fn advance(chances: &mut Vec<f64>, arrivals: f64, pickups: f64, minutes: f64) {
    let (pace, last) = (arrivals + pickups, chances.len() - 1);
    let parts = (pace * minutes / 30.0).ceil();
    for _ in 0..parts as u32 {
        let mean = pace * minutes / parts;
        let (mut now, mut weight) =
            (std::mem::replace(chances, vec![0.0; last + 1]), (-mean).exp());
        for jumps in (1..).map(f64::from) {
            chances.iter_mut().zip(&now).for_each(|(sum, chance)| *sum += weight * chance);
            weight *= mean / jumps;
            if weight < 1e-16 && jumps > mean {
                break;
            }
            let mut next = vec![0.0; last + 1];
            for (bikes, chance) in now.iter().enumerate() {
                next[last.min(bikes + 1)] += chance * arrivals / pace;
                next[bikes.saturating_sub(1)] += chance * pickups / pace;
            }
            now = next;
        }
    }
}

pub fn forecast(outlook: &Outlook, at: usize) -> Laws {
    let (station, state) = (&outlook.settings.city.fitted.stations[at], outlook.states[at]);
    let (mut chances, mut laws) =
        ((0..=state.docks).map(|bikes| f64::from(bikes == state.bikes)).collect(), Vec::new());
    for (stretch, is_horizon) in &outlook.stretches {
        let arrivals = station.arrivals[stretch.slot] * f64::from(state.returning);
        advance(
            &mut chances,
            arrivals,
            station.pickups[stretch.slot] * f64::from(state.renting),
            stretch.end - stretch.start,
        );
        laws.extend(is_horizon.then(|| chances.clone()));
    }
    laws
}

#[cfg(test)]
mod tests {
    use crate::{Chain, Model};

    #[test]
    fn the_queue_equals_the_exact_chain() {
        let model = Model::parse(
            "species B = 2 max 9; rule a: 0 -> B @ 1.5; rule p: B -> 0 @ 1.25; until 17;",
        )
        .unwrap();
        let exact = Chain::new(&model).points(2).distributions(true).solve().unwrap();
        let mut chances = (0..10).map(|bikes| f64::from(bikes == 2)).collect();
        super::advance(&mut chances, 1.5, 1.25, 17.0);
        assert!(
            exact.distributions[1]
                .masses
                .iter()
                .zip(chances)
                .all(|(due, found)| (due.1 - found).abs() < 1e-12)
        );
    }
}
