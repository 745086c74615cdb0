//! The monitor of one run at a time. `shaders/monitor.wgsl` is the twin.

use super::eval::Evaluator;
use crate::compile::{MonitorTable, Program};
use crate::engine::MonitorOutput;

pub(super) struct Monitor<'a> {
    table: &'a MonitorTable,
    formulas: Evaluator<'a>,
    /// Whether it has to check before the next event.
    pub needs_check: bool,
    /// Whether the next sample is the last.
    pub is_late: bool,
    reward_rate: f64,
    /// The time up to which `output` has the reward.
    since: f64,
    output: MonitorOutput,
}

impl<'a> Monitor<'a> {
    pub fn new(program: &'a Program) -> Option<Self> {
        let table = program.monitor.as_ref()?;
        Some(Self {
            table,
            formulas: Evaluator::new(&program.formulas),
            needs_check: true,
            is_late: false,
            reward_rate: 0.0,
            since: 0.0,
            output: MonitorOutput::default(),
        })
    }

    pub fn restart(&mut self) {
        (self.reward_rate, self.since, self.output) = (0.0, 0.0, MonitorOutput::default());
    }

    /// Whether the run stops in this state, which it has just entered.
    #[inline]
    pub fn check(&mut self, time: f64, counts: &[u32]) -> bool {
        if self.output.stopped.is_none() {
            (self.output, self.since) = (self.output(time), time);
            let stop = self.formulas.value(&self.table.stops[usize::from(self.is_late)], counts);
            self.output.stopped = (stop != 0.0).then_some(time);
            let reward_rate = self.table.reward_rate.as_ref().filter(|_| stop == 0.0);
            self.reward_rate = reward_rate.map_or(0.0, |rate| self.formulas.value(rate, counts));
        }
        self.needs_check = false;
        self.output.stopped.is_some()
    }

    /// Takes this reward rate to hold from `time` on, which overstates the reward by `excess`.
    pub fn set_reward_rate(&mut self, time: f64, reward_rate: f64, excess: f64) {
        self.output.reward = self.output(time).reward - excess;
        (self.since, self.reward_rate) = (time, reward_rate);
    }

    pub fn output(&self, time: f64) -> MonitorOutput {
        let reward = self.output.reward + self.reward_rate * (time - self.since);
        MonitorOutput { reward, ..self.output }
    }
}
