//! One worker's buffers, and what it submits.

use std::sync::Arc;

use wgpu::{Buffer, BufferUsages as Usage};

use super::Settings;
use super::device::{Gpu, Pipelines, device_failure, dispatch};
use super::layout::{CHANNELS, CHUNK, CellSums, Group, STREAM, Status, Uniforms, WORKGROUP};
use super::memory::{MemoryPlan, SCORE_BYTES};
use super::pack::Tables;
use crate::compile::wgsl::Shader;
use crate::diagnostics::Diagnostic;
use crate::engine::distance::Distances;
use crate::engine::{Control, Failure};

const STATUS_BYTES: u64 = size_of::<Status>() as u64;
const GROUP_BYTES: u64 = size_of::<Group>() as u64;

/// The states that resumed runs start from, and where their last samples go.
pub(super) struct StateBuffers {
    pub from: Buffer,
    /// The words of each state in that.
    pub width: u32,
    pub to: Buffer,
}

/// What all workers share.
pub(super) struct Kernels {
    pipelines: Arc<Pipelines>,
    rows: Buffer,
    words: Buffer,
    start_states: Buffer,
    end_states: Option<Buffer>,
}

impl Kernels {
    pub fn new(
        gpu: &Gpu,
        shader: &Shader,
        tables: &Tables,
        states: Option<StateBuffers>,
    ) -> Result<Self, Diagnostic> {
        let contents = [tables.rows.as_flattened(), &tables.words, &tables.start_states];
        let most = gpu.largest_buffer();
        if contents.iter().any(|words| 4 * words.len() as u64 > most) {
            return Err(device_failure(format!(
                "the model's tables pass its limit of {most} bytes"
            )));
        }
        let pipelines = gpu.pipelines(shader)?;
        let [rows, words, own] =
            contents.map(|words| gpu.constant_buffer(bytemuck::cast_slice(words)));
        let (start_states, end_states) = states.map_or((own, None), |it| (it.from, Some(it.to)));
        gpu.check()?;
        Ok(Self { pipelines, rows, words, start_states, end_states })
    }
}

pub(super) struct WorkerBuffers<'a> {
    pub gpu: &'a Gpu,
    pub tables: &'a Tables,
    pub plan: MemoryPlan,
    /// What the next submission is given.
    pub uniforms: Uniforms,
    pub samples: Buffer,
    kernels: &'a Kernels,
    control: &'a Control,
    #[cfg_attr(not(test), expect(dead_code, reason = "only the test double reads them here"))]
    settings: Settings,
    uniform_buffer: Buffer,
    state: Buffer,
    status: Buffer,
    sums: Buffer,
    staging: Buffer,
    bind_group: wgpu::BindGroup,
}

impl<'a> WorkerBuffers<'a> {
    pub fn new(
        gpu: &'a Gpu,
        kernels: &'a Kernels,
        tables: &'a Tables,
        plan: MemoryPlan,
        control: &'a Control,
        settings: Settings,
    ) -> Result<Self, Diagnostic> {
        let uniforms = Uniforms { width: plan.width, ..tables.uniforms };
        let cells = u64::from(plan.window) * u64::from(uniforms.columns);
        let capacity = u64::from(plan.runs.next_multiple_of(plan.width));
        let storage = |bytes| gpu.buffer(bytes, Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST);
        let uniform_buffer = gpu.buffer(
            size_of::<Uniforms>() as u64,
            Usage::UNIFORM | Usage::COPY_SRC | Usage::COPY_DST,
        );
        let state = storage(capacity * u64::from(uniforms.groups) * GROUP_BYTES);
        let samples = storage(4 * cells * u64::from(plan.runs));
        let status = storage(STATUS_BYTES);
        let sets = if uniforms.is_sweep == 0 { 1 } else { u64::from(plan.runs / uniforms.each) };
        let sums = storage(match plan.scores {
            true => SCORE_BYTES * u64::from(plan.runs),
            false => sets * cells * size_of::<CellSums>() as u64,
        });
        let read = STATUS_BYTES + sums.size() + if plan.reads_samples { samples.size() } else { 0 };
        let staging = gpu.buffer(read, Usage::MAP_READ | Usage::COPY_DST);
        let Kernels { rows, words, start_states, .. } = kernels;
        let all = [&uniform_buffer, rows, words, start_states, &state, &samples, &status, &sums];
        let bind_group = gpu.bind(&kernels.pipelines.bindings, all);
        gpu.check()?;
        Ok(Self {
            gpu,
            tables,
            plan,
            uniforms,
            kernels,
            control,
            settings,
            uniform_buffer,
            state,
            samples,
            status,
            sums,
            staging,
            bind_group,
        })
    }

    /// Submits what `record` records, and reads the status and the starts of `outputs`. `None` if
    /// the status is not this submission's.
    fn submit<T>(
        &mut self,
        record: impl FnOnce(&Self, &mut wgpu::CommandEncoder),
        outputs: &[(Buffer, u64)],
        read: impl FnOnce(Status, &[u32]) -> T,
    ) -> Result<Option<T>, Failure> {
        self.control.check()?;
        self.uniforms.serial = self.uniforms.serial.wrapping_add(1).max(1);
        self.gpu.queue.write_buffer(&self.uniform_buffer, 0, bytemuck::bytes_of(&self.uniforms));
        let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
        encoder.clear_buffer(&self.status, 0, None);
        record(self, &mut encoder);
        let mut end = 0;
        for (buffer, bytes) in [&(self.status.clone(), STATUS_BYTES)].into_iter().chain(outputs) {
            encoder.copy_buffer_to_buffer(buffer, 0, &self.staging, end, *bytes);
            end += bytes;
        }
        #[cfg(test)]
        if let Some(offered) = self.settings.offered {
            offered.fetch_add(self.uniforms.fuel.into(), std::sync::atomic::Ordering::Relaxed);
        }
        #[cfg(test)]
        if self.settings.loses.is_some_and(|loses| loses(self.uniforms.serial)) {
            encoder = self.gpu.device.create_command_encoder(&Default::default());
        }
        self.gpu.submit_and_read(encoder, (&self.staging, end), self.control, |words| {
            let (status, rest) = words.split_at(size_of::<Status>() / 4);
            let status: Status = bytemuck::cast_slice(status)[0];
            (status.serial == self.uniforms.serial).then(|| read(status, rest))
        })
    }

    /// Advances the batch, from its start if `fresh`. `None` if any of that work was lost.
    pub fn advance(&mut self, fresh: bool) -> Result<Option<Status>, Failure> {
        let runs = self.uniforms.runs;
        let pieces = if fresh { runs * self.uniforms.start_pieces() } else { 0 };
        // `dispatch` counts a workgroup as so many threads, whatever its size.
        let each = if self.uniforms.invocations > 1 { WORKGROUP } else { 1 };
        let threads = u64::from(runs) * u64::from(each);
        let record = |this: &Self, encoder: &mut _| {
            if fresh {
                dispatch(encoder, &this.kernels.pipelines.start, &this.bind_group, pieces.into());
            }
            dispatch(encoder, &this.kernels.pipelines.advance, &this.bind_group, threads);
        };
        let status = self.submit(record, &[], |status, _| status)?;
        // A workgroup whose loops were cut may not reach its leader's report.
        Ok(status.filter(|it| it.cut > 0 || it.started == pieces && it.advanced == runs))
    }

    /// Sums the window's cells, and gives them to `read` with the samples if those are wanted.
    /// `None` if any of that work was lost.
    pub fn reduce<T>(
        &mut self,
        wants_samples: bool,
        read: impl FnOnce(&[CellSums], &[u32]) -> T,
    ) -> Result<Option<T>, Failure> {
        let runs = self.uniforms.runs;
        let cells = u64::from(self.uniforms.end_point - self.uniforms.first_point)
            * u64::from(self.uniforms.columns);
        let together = if self.uniforms.is_sweep == 0 { runs } else { self.uniforms.each };
        let sets = u64::from(runs.div_ceil(together));
        let record = |this: &Self, encoder: &mut wgpu::CommandEncoder| {
            encoder.clear_buffer(&this.sums, 0, None);
            let threads = sets * cells * u64::from(together.div_ceil(CHUNK));
            dispatch(encoder, &this.kernels.pipelines.reduce, &this.bind_group, threads);
        };
        let sums_bytes = sets * cells * size_of::<CellSums>() as u64;
        let mut outputs = vec![(self.sums.clone(), sums_bytes)];
        if wants_samples {
            outputs.push((self.samples.clone(), 4 * cells * u64::from(runs)));
        }
        let result = self.submit(record, &outputs, |_, words| {
            let (sums, samples) = words.split_at(sums_bytes as usize / 4);
            let sums: &[CellSums] = bytemuck::cast_slice(sums);
            let mut each = (0..).zip(sums.chunks(cells as usize));
            let is_whole = |(set, sums): (u32, &[CellSums])| {
                sums.iter().all(|cell| cell.runs == together.min(runs - set * together))
            };
            each.all(is_whole).then(|| read(sums, samples))
        })?;
        Ok(result.flatten())
    }

    /// Copies the batch's one sample to the end states, from this run on. False if that was lost.
    pub fn store_states(&mut self, first_run: u64) -> Result<bool, Failure> {
        let (row, runs) = (4 * u64::from(self.uniforms.columns), u64::from(self.uniforms.runs));
        let end_states = self.kernels.end_states.as_ref().expect("resumed runs have end states");
        let record = |this: &Self, encoder: &mut wgpu::CommandEncoder| {
            encoder.copy_buffer_to_buffer(
                &this.samples,
                0,
                end_states,
                first_run * row,
                runs * row,
            );
            // No kernel runs here that could mark the status as this submission's.
            let serial = std::mem::offset_of!(Uniforms, serial) as u64;
            encoder.copy_buffer_to_buffer(&this.uniform_buffer, serial, &this.status, 0, 4);
        };
        Ok(self.submit(record, &[], |_, _| ())?.is_some())
    }

    /// Each run's distances. `None` if any of that work was lost.
    pub fn score(&mut self) -> Result<Option<Vec<Distances>>, Failure> {
        let (runs, terms) = (u64::from(self.uniforms.runs), self.uniforms.terms);
        let record = |this: &Self, encoder: &mut wgpu::CommandEncoder| {
            encoder.clear_buffer(&this.sums, 0, None);
            dispatch(encoder, &this.kernels.pipelines.score, &this.bind_group, runs);
        };
        let read = |_, words: &[u32]| {
            let distances = |&[done, plain, summarised]: &[u32; 3]| {
                (done == terms).then(|| [plain, summarised].map(f32::from_bits))
            };
            words.as_chunks().0.iter().map(distances).collect::<Option<_>>()
        };
        Ok(self.submit(record, &[(self.sums.clone(), SCORE_BYTES * runs)], read)?.flatten())
    }

    /// The groups of one run's state, as far as its first `slots` counts.
    pub fn state_of(&self, run: u32, slots: usize) -> Result<Vec<Group>, Failure> {
        let (width, groups) = (u64::from(self.plan.width), (CHANNELS + slots) as u64);
        let block = u64::from(run) / width * width * u64::from(self.uniforms.groups);
        let bytes = groups * width * GROUP_BYTES;
        let staging = self.gpu.buffer(bytes, Usage::MAP_READ | Usage::COPY_DST);
        let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
        encoder.copy_buffer_to_buffer(&self.state, block * GROUP_BYTES, &staging, 0, bytes);
        let read = |words: &[u32]| -> Vec<Group> {
            let interleaved: &[Group] = bytemuck::cast_slice(words);
            let own = interleaved.iter().skip((run % self.plan.width) as usize);
            own.step_by(width as usize).copied().collect()
        };
        let state = self.gpu.submit_and_read(encoder, (&staging, bytes), self.control, read)?;
        // A new buffer is all zeros, which a run's stream never is.
        if state[STREAM] == [0; 4] {
            return Err(device_failure("it lost the copy of a run's state").into());
        }
        Ok(state)
    }
}
