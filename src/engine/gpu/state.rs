//! The states of a batch of runs, in a GPU's memory. `src/engine/cpu/state.rs` is the twin.
//!
//! An advance reads one buffer and fills a new one, so work that is lost is repeated from the states
//! that were last stored.
//!
//! A state is a row of the program's columns. With delays it goes on with a number of entries, and for
//! each its delay or `NONE`, and its end as a double. All states of a buffer have room for as many.

use std::sync::Arc;

use wgpu::{Buffer, BufferUsages as Usage};

use super::device::device_failure;
use super::layout::{NONE, join, split};
use super::{Gpu, QueueSize, Settings, StateBuffers, run_shader};
use crate::compile::Program;
use crate::compile::wgsl::Shader;
use crate::diagnostics::Diagnostic;
use crate::engine::{Control, Failure, Job, Pending, StateStore, States};

/// The last word of a buffer of states. A copy that was lost is all zeros, as states may be too.
const END_MARK: u32 = 1;
/// A shader's doubles have a smaller range than the host's, and no run on a GPU comes near this.
const LAST_END: f64 = 1e100;

pub(crate) struct GpuStates {
    gpu: Arc<Gpu>,
    shader: Shader,
    settings: Settings,
    runs: u32,
    columns: usize,
    has_delays: bool,
    states: Buffer,
    /// The delays that each of those has room for.
    room: usize,
}

impl GpuStates {
    pub fn new(
        gpu: Arc<Gpu>,
        program: &Program,
        runs: u32,
        settings: Settings,
    ) -> Result<Self, Diagnostic> {
        let (shader, states) = (Shader::generate(program)?, marked_buffer(&gpu, 0));
        let (columns, has_delays) = (program.columns.len(), program.resumes_delays());
        let own = Self { gpu, shader, settings, runs, columns, has_delays, states, room: 0 };
        own.bytes(0).map(|_| own)
    }

    /// The words of a state that has room for so many delays.
    fn width(&self, room: usize) -> usize {
        self.columns + usize::from(self.has_delays) * (1 + 3 * room)
    }

    /// Of such a state for each run, if those fit.
    fn bytes(&self, room: usize) -> Result<u64, Diagnostic> {
        let bytes = 4 * u64::from(self.runs) * self.width(room) as u64;
        let most =
            self.gpu.largest_buffer().min(self.settings.memory.map_or(u64::MAX, |it| it / 2));
        if bytes < most {
            return Ok(bytes);
        }
        let problem = format!("the runs' states take {bytes} bytes, and it has room for {most}");
        Err(device_failure(problem).with_help("use fewer runs, more GPU memory or the CPU"))
    }
}

fn marked_buffer(gpu: &Gpu, bytes: u64) -> Buffer {
    let buffer = gpu.buffer(bytes + 4, Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST);
    gpu.queue.write_buffer(&buffer, bytes, &END_MARK.to_le_bytes());
    buffer
}

fn unpack(words: &[u32]) -> Vec<Pending> {
    let entries = &words[1..].as_chunks::<3>().0[..words[0] as usize];
    let pending = |entry: &[u32; 3]| Pending {
        delay: entry[0],
        end: f64::from_bits(join(&entry[1..]) as u64),
    };
    entries.iter().filter(|entry| entry[0] != NONE).map(pending).collect()
}

fn pack(pending: &[Pending]) -> impl Iterator<Item = u32> {
    let entries = pending.iter().flat_map(|&Pending { delay, end }| {
        let [low, high] = split(end.min(LAST_END).to_bits());
        [delay, low, high]
    });
    [pending.len() as u32].into_iter().chain(entries)
}

impl StateStore for GpuStates {
    fn advance(&mut self, job: &Job) -> Result<(), Failure> {
        let mut queue = self.settings.queue.map_or_else(|| QueueSize::estimate(job), Ok)?;
        queue.length = queue.length.max(self.room as u32);
        self.states = queue.grow_for(job, |queue| {
            let bytes = self.bytes(queue.length as usize)?;
            let memory = self.settings.memory.map(|memory| memory - 2 * bytes);
            let settings = Settings { memory, queue: Some(queue), ..self.settings };
            let (from, next) = (self.states.clone(), marked_buffer(&self.gpu, bytes));
            let states =
                StateBuffers { from, width: self.width(self.room) as u32, to: next.clone() };
            run_shader(job, &self.gpu, &self.shader, settings, Some(states), || ()).map(|_| next)
        })?;
        (self.room, self.settings.queue) = (queue.length as usize, Some(queue));
        Ok(())
    }

    fn read(&self) -> Result<States, Failure> {
        let (gpu, bytes) = (&self.gpu, self.states.size());
        let staging = gpu.buffer(bytes, Usage::MAP_READ | Usage::COPY_DST);
        let mut encoder = gpu.device.create_command_encoder(&Default::default());
        encoder.copy_buffer_to_buffer(&self.states, 0, &staging, 0, bytes);
        let read = |words: &[u32]| {
            let (&END_MARK, words) = words.split_last()? else { return None };
            let states = || words.chunks(self.width(self.room).max(1));
            let delayed = states().filter(|_| self.has_delays);
            Some(States {
                rows: states().flat_map(|state| &state[..self.columns]).copied().collect(),
                pending: delayed.map(|state| unpack(&state[self.columns..])).collect(),
            })
        };
        let states = gpu.submit_and_read(encoder, (&staging, bytes), &Control::default(), read)?;
        states.ok_or_else(|| device_failure("it lost the copy of the runs' states").into())
    }

    fn write(&mut self, states: States) -> Result<(), Failure> {
        let room = states.pending.iter().map(Vec::len).max().unwrap_or(0);
        self.bytes(room)?;
        let mut words = Vec::new();
        for (nth, row) in states.rows.chunks(self.columns.max(1)).enumerate() {
            words.extend(row);
            words.extend(pack(states.pending_in(nth)));
            words.resize((nth + 1) * self.width(room), 0);
        }
        let buffer = marked_buffer(&self.gpu, 4 * words.len() as u64);
        self.gpu.queue.write_buffer(&buffer, 0, bytemuck::cast_slice(&words));
        self.gpu.check()?;
        (self.states, self.room) = (buffer, room);
        Ok(())
    }
}
