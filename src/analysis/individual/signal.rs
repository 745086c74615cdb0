//! A truth for each of an agent's states, which changes at some times.

use crate::diagnostics::Diagnostic;

/// A change is placed to within this share of the gap in which it was noticed.
const HALVINGS: u32 = 14;

/// Each holds from its time on. The first time is 0.
pub(super) struct Signal(Vec<(f64, Vec<bool>)>);

type Probe<'p> = &'p mut dyn FnMut(f64) -> Result<Vec<bool>, Diagnostic>;

impl Signal {
    /// Looks at these times, of which one is 0, and between any two that differ.
    pub fn find(mut times: Vec<f64>, probe: Probe) -> Result<Self, Diagnostic> {
        times.sort_by(f64::total_cmp);
        times.dedup();
        let mut signal = Self(vec![(0.0, probe(0.0)?)]);
        for gap in times.windows(2) {
            let truth = probe(gap[1])?;
            signal.bridge([gap[0], gap[1]], truth, HALVINGS, probe)?;
        }
        Ok(signal)
    }

    /// It is known up to the start of the gap, and has this truth at its end.
    fn bridge(
        &mut self,
        [start, end]: [f64; 2],
        truth: Vec<bool>,
        halvings: u32,
        probe: Probe,
    ) -> Result<(), Diagnostic> {
        if self.at(end) == truth {
            return Ok(());
        } else if halvings == 0 {
            self.0.push((end, truth));
            return Ok(());
        }
        let middle = start.midpoint(end);
        let between = probe(middle)?;
        self.bridge([start, middle], between, halvings - 1, probe)?;
        self.bridge([middle, end], truth, halvings - 1, probe)
    }

    pub fn at(&self, time: f64) -> &[bool] {
        &self.0[self.0.partition_point(|change| change.0 <= time) - 1].1
    }

    pub fn ones(&self, time: f64) -> Vec<f64> {
        self.at(time).iter().map(|&holds| holds.into()).collect()
    }

    pub fn changes(&self) -> impl Iterator<Item = f64> {
        self.0.iter().map(|change| change.0)
    }
}
