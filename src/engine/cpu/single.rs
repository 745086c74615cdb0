//! One run at a time, for the algorithms that select among channels.

use super::firing::{Invalid, Routes, State};
use super::{STRETCH, Worker};
use crate::compile::Program;
use crate::engine::random::{Stream, Words, exponential};
use crate::engine::{Failure, Fault, STALL_STEPS, initial_rates};

/// Proposes channels in proportion to their rates.
pub(super) trait Selector: Clone {
    fn new(program: &Program, rates: &[f64]) -> Self;

    fn set_rate(&mut self, channel: usize, rate: f64);

    /// The mean time to the next proposal: infinite if none will come, 0 if the rates overflow.
    fn mean_wait(&mut self) -> f64;

    /// `None` is a null event, which changes nothing but the time.
    fn propose(&mut self, words: &mut impl Words) -> Option<usize>;
}

pub(super) fn simulate<S: Selector>(worker: &mut Worker) -> Result<(), Failure> {
    let job = worker.job;
    let routes = Routes::new(job.program);
    let start = S::new(job.program, &initial_rates(job)?);
    let mut state = State::new(job.program, &routes, start.clone());
    let mut cells = vec![0; job.cells()];
    let (mut runs, mut events, mut steps) = (0, 0, 0);
    'runs: while let Some(run) = worker.next_run() {
        state.restart(&start);
        let mut stream = Stream::new(job.seed, run);
        let mut rows = cells.chunks_exact_mut(job.program.columns.len()).zip(job.times);
        let mut next = rows.next();
        let mut horizon = job.times[0];
        let mut time = 0.0;
        let mut checked = (steps, time);
        'run: loop {
            let mean_wait = state.selector.mean_wait();
            if mean_wait == 0.0 {
                return Err(Fault::in_state(job, run, time, &state.counts).into());
            }
            time += f64::from(exponential(stream.word())) * mean_wait;
            while time >= horizon {
                let Some((row, _)) = next else { break 'run };
                if !job.program.columns.sample(row, |id| state.counts[id]) {
                    return Err(Fault::in_state(job, run, horizon, &state.counts).into());
                }
                next = rows.next();
                horizon = next.as_ref().map_or(0.0, |&(_, &time)| time);
            }
            if let Some(channel) = state.selector.propose(&mut stream) {
                match state.fire(channel, &mut stream) {
                    Ok(fired) => events += u64::from(fired),
                    Err(Invalid) => {
                        return Err(Fault::in_state(job, run, time, &state.counts).into());
                    }
                }
            }
            steps += 1;
            if steps % STRETCH == 0 {
                worker.report(&mut runs, &mut events)?;
                if !worker.queue.wants(run) {
                    break 'runs;
                }
                if steps - checked.0 >= STALL_STEPS {
                    if job.has_stalled(time - checked.1) {
                        return Err(Fault::stalled(job, run, time, &state.counts).into());
                    }
                    checked = (steps, time);
                }
            }
        }
        worker.finish_run(run, &cells)?;
        runs += 1;
        // Runs in which nothing happens must come to a report too.
        if runs == STRETCH / (1 + cells.len() as u64 / 64).min(STRETCH) {
            worker.report(&mut runs, &mut events)?;
        }
    }
    worker.report(&mut runs, &mut events)
}

#[cfg(test)]
mod tests {
    use super::super::thinning::Tokens;
    use super::super::tree::SumTree;
    use super::*;
    use crate::compile::Algorithm;
    use crate::engine::random::tests::Stuck;

    fn selector<S: Selector>(rates: &[f64]) -> S {
        let model = crate::Model::parse("species X = 0;").unwrap().chain;
        S::new(&Program::compile(&model, Vec::new(), Algorithm::Tree).unwrap(), rates)
    }

    fn never_proposes_a_zero_rate<S: Selector>() {
        for word in [0, u32::MAX] {
            let mut selector = selector::<S>(&[1.0; 100]);
            (0..100).for_each(|channel| {
                selector.set_rate(channel, if channel % 7 == 3 { 0.1 } else { 0.0 })
            });
            for _ in 0..10_000 {
                assert!(selector.mean_wait().is_normal());
                assert!(selector.propose(&mut Stuck(word)).is_none_or(|channel| channel % 7 == 3));
            }
        }
    }

    #[test]
    fn extreme_words_never_propose_a_channel_whose_rate_is_zero() {
        never_proposes_a_zero_rate::<Tokens>();
        never_proposes_a_zero_rate::<SumTree>();
    }
}
