//! A run under tau-leaping. `shaders/leaping.wgsl` is the twin.
//!
//! A leap has two halves. The first uses the rates of the state that it starts in, and the second
//! those of the state that the first points to: twice as far on. That makes means and variances
//! right to second order, as in the weak trapezoidal method of Anderson and Koyama (2012).

use super::flows::Flows;
use super::forecast::{Forecast, Pace};
use super::lookout::Lookout;
use super::selection::Selection;
use super::single::{Clock, Invalid, Pause, Process};
use super::supply::{BLOCK, Supply};
use super::takers::{self, Taker};
use crate::compile::{Leaps, Program, Reach};
use crate::engine::random::Words;
use crate::model::MAX_COUNT;

pub(super) struct Leaper<'a> {
    program: &'a Program,
    leaps: &'a Leaps,
    /// Its counts are those that rates are evaluated in.
    exact: Selection<'a>,
    forecast: Forecast<'a>,
    flows: Flows<'a>,
    takers: Vec<Taker<'a>>,
    mode: Mode,
    /// What the critical steps' rate has to add up to, over time, until one of them fires.
    hazard: Option<f64>,
    /// Since the last pause, in exact events.
    work: u32,
}

#[derive(Clone, Copy)]
enum Mode {
    Unplanned,
    Planned,
    /// For this many more blocks of proposals.
    Exact(u32),
}

impl<'a> Leaper<'a> {
    pub fn new(program: &'a Program, leaps: &'a Leaps, exact: Selection<'a>) -> Self {
        Self {
            program,
            leaps,
            exact,
            forecast: Forecast::new(program, leaps),
            flows: Flows::new(&program.steps, leaps, &program.initial),
            takers: Vec::new(),
            mode: Mode::Unplanned,
            hazard: None,
            work: 0,
        }
    }

    #[inline(always)]
    fn plan(&mut self) -> Result<Mode, Invalid> {
        self.forecast.update(&mut self.exact.firing)?;
        let Forecast { critical_rate, leapt_rate, span, .. } = self.forecast;
        let cost = f64::from(self.leaps.cost);
        let pays = leapt_rate * span >= cost && leapt_rate >= cost * critical_rate;
        Ok(if pays { Mode::Planned } else { Mode::Exact(self.leaps.stretch / BLOCK as u32) })
    }

    #[inline(always)]
    fn leap(&mut self, clock: &mut Clock, supply: &mut Supply) -> Result<(), Invalid> {
        let Forecast { critical_rate, span, .. } = self.forecast;
        let hazard = *self.hazard.get_or_insert_with(|| -supply.uniform().ln());
        let span = span.min(clock.horizon - clock.time);
        let cut_short = critical_rate * span > hazard.max(0.0);
        let span = if cut_short { hazard.max(0.0) / critical_rate } else { span };
        let arrival =
            if span < clock.horizon - clock.time { clock.time + span } else { clock.horizon };
        clock.time = arrival;

        self.flows.counts.copy_from_slice(self.exact.counts());
        let outcome = self.half::<false>(span / 2.0, clock, supply).and_then(|_| {
            for (seen, &now) in self.exact.firing.counts.iter_mut().zip(&self.flows.counts) {
                *seen = (2 * now).saturating_sub(*seen).min(MAX_COUNT);
            }
            self.half::<true>(span / 2.0, clock, supply)
        });
        std::mem::swap(&mut self.exact.firing.counts, &mut self.flows.counts);

        // What the starting rate got wrong is carried over to the next wait.
        let left = hazard - span * (critical_rate + outcome?) / 2.0;
        self.hazard = Some(left);
        if cut_short || left <= 0.0 {
            self.hazard = Some(left - supply.uniform().ln());
            clock.events += u64::from(self.fire_critical(supply)?);
        }
        Ok(())
    }

    /// Gives the rate of the critical steps. A state that is only pointed to may have invalid
    /// formulas, which count as 0.
    #[inline(always)]
    fn half<const SECOND: bool>(
        &mut self,
        span: f64,
        clock: &mut Clock,
        supply: &mut Supply,
    ) -> Result<f64, Invalid> {
        let (steps, firing) = (&self.program.steps, &self.exact.firing);
        let mut critical_rate = 0.0;
        for (step, &(mut rate, pace)) in steps.steps.iter().zip(&self.forecast.rates) {
            if SECOND {
                rate = firing.readers.rate(&step.rate, step.guards, &firing.counts).unwrap_or(0.0);
            }
            self.takers.clear();
            let tables = (steps, &firing.readers.formulas);
            if pace == Pace::Critical {
                critical_rate += rate;
            } else if matches!(step.reach, Reach::Nobody)
                || takers::find(&mut self.takers, tables, step, &firing.counts).unwrap_or(false)
            {
                clock.events += self.flows.fire(step, &self.takers, (rate * span, pace), supply)?;
            }
        }
        Ok(critical_rate)
    }

    fn fire_critical(&mut self, supply: &mut Supply) -> Result<bool, Invalid> {
        let (steps, firing) = (&self.program.steps.steps, &mut self.exact.firing);
        let mut total = 0.0;
        for (step, (sum, pace)) in steps.iter().zip(&mut self.forecast.rates) {
            if *pace == Pace::Critical {
                total +=
                    firing.readers.rate(&step.rate, step.guards, &firing.counts).unwrap_or(0.0);
            }
            *sum = total;
        }
        let target = supply.uniform() * total;
        let step = self.forecast.rates.partition_point(|&(sum, _)| sum <= target);
        match (step < steps.len()).then_some(step) {
            Some(step) => firing.fire_alone(step, supply),
            None => Ok(false),
        }
    }
}

impl Process for Leaper<'_> {
    fn restart(&mut self) {
        let initial = &self.program.initial;
        self.unsettle().copy_from_slice(initial);
        (self.hazard, self.work) = (None, 0);
    }

    fn advance(
        &mut self,
        clock: &mut Clock,
        supply: &mut Supply,
        _: Option<&mut Lookout>,
    ) -> Result<Pause, Invalid> {
        loop {
            match self.mode {
                Mode::Unplanned => self.mode = self.plan()?,
                Mode::Planned if clock.time >= clock.horizon => return Ok(Pause::Horizon),
                Mode::Planned if self.work >= BLOCK as u32 => {
                    self.work -= BLOCK as u32;
                    return Ok(Pause::BlockEnd);
                }
                Mode::Planned => {
                    (self.mode, self.work) =
                        (Mode::Unplanned, self.work + self.leaps.cost.min(8 * BLOCK as u32));
                    self.leap(clock, supply)?;
                }
                Mode::Exact(blocks) => {
                    let pause = self.exact.advance(clock, supply, None)?;
                    match pause {
                        Pause::BlockEnd if blocks == 0 => _ = self.unsettle(),
                        Pause::BlockEnd => self.mode = Mode::Exact(blocks - 1),
                        Pause::Horizon => {}
                    }
                    return Ok(pause);
                }
            }
        }
    }

    fn counts(&self) -> &[u32] {
        self.exact.counts()
    }

    fn unsettle(&mut self) -> &mut [u32] {
        self.mode = Mode::Unplanned;
        self.exact.unsettle()
    }
}
