//! Reduces quantiles and non-linear observables on the device, with `shaders/summaries.wgsl`.
//!
//! The results are those that the host would find from the samples, to the bit. So whenever the device
//! cannot give them, for a value that is not finite or for work that was lost, the host takes over.

mod code;
#[cfg(test)]
mod tests;

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use wgpu::{Buffer, BufferUsages as Usage};

use super::buffers::WorkerBuffers;
use super::device::{Gpu, SummaryPipelines, dispatch};
use super::layout::{Group, Uniforms, join};
use crate::diagnostics::Diagnostic;
use crate::engine::{Control, Failure, MOST_BINS, Summary};
use code::ObservableCode;
pub(super) use code::SummaryCode;

/// Fewer runs of a parameter set have less to read back than their histograms might.
const LEAST_RUNS: u32 = MOST_BINS as u32;
/// The steps of all values in one dispatch, which a weak GPU takes in a fraction of a second.
const MOST_STEPS: u64 = 1 << 26;
/// Those of one invocation, unless one value has more. A step may be a loop, and lavapipe cuts those.
const INVOCATION_STEPS: u32 = 256;
const MOST_CHUNK: u32 = 64;
/// Signs and exponents alone make no more than `MOST_BINS`.
const MOST_SHIFT: u32 = 52;
/// As in the shader.
const PLACES: u64 = 8192;
const SUM_WORDS: usize = 11;
const SQUARE_WORDS: usize = 20;
/// The power of two that the lowest word of a sum counts.
const SUM_UNIT: i32 = -128 - 52;

#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
struct GroupUniforms {
    serial: u32,
    two: u32,
    cells: u32,
    runs: u32,
    chunk: u32,
    stride: u32,
    tables_at: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Cell {
    row: u32,
    steps: [u32; 2],
    has_sums: u32,
    shift: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Totals {
    evaluated: u32,
    binned: u32,
    distinct: u32,
    positive: [u32; SUM_WORDS],
    negative: [u32; SUM_WORDS],
    squares: [u32; SQUARE_WORDS],
}

impl Totals {
    fn sums(&self) -> [Vec<(i64, i32)>; 2] {
        fn terms(words: &[u32], sign: i64, unit: i32) -> impl Iterator<Item = (i64, i32)> {
            let all = words.iter().zip((unit..).step_by(32));
            all.filter(|it| *it.0 != 0).map(move |(&word, power)| (sign * i64::from(word), power))
        }
        let values = terms(&self.positive, 1, SUM_UNIT).chain(terms(&self.negative, -1, SUM_UNIT));
        [values.collect(), terms(&self.squares, 1, 2 * SUM_UNIT).collect()]
    }
}

/// One worker's. It takes the cells of a window in groups, as many at once as its memory holds.
pub(super) struct Summariser<'a> {
    gpu: &'a Gpu,
    control: &'a Control,
    code: &'a SummaryCode,
    pipelines: &'a SummaryPipelines,
    most_cells: usize,
    /// What earlier batches needed, by sample time and then observable.
    shifts: Vec<u32>,
    uniforms: GroupUniforms,
    uniform_buffer: Buffer,
    cells: Buffer,
    bins: Buffer,
    totals: Buffer,
    staging: Buffer,
    bind_group: wgpu::BindGroup,
}

impl<'a> Summariser<'a> {
    /// None if its batches are too small, or if one cell would need too much room or time.
    pub fn new(
        buffers: &WorkerBuffers<'a>,
        code: &'a SummaryCode,
        control: &'a Control,
    ) -> Result<Option<Self>, Diagnostic> {
        let WorkerBuffers { gpu, plan, uniforms, ref samples, .. } = *buffers;
        let Some(runs) = Self::runs_of_a_set(&Uniforms { runs: plan.runs, ..uniforms }) else {
            return Ok(None);
        };
        let cells = u64::from(plan.runs / runs * plan.window) * code.observables.len() as u64;
        let longest = code.observables.iter().map(|it| it.steps.len()).max().unwrap_or(1);
        let (values, totals) = (8 * u64::from(runs), size_of::<Totals>() as u64);
        let [table, bins] = [8 * PLACES, (MOST_BINS * size_of::<Group>()) as u64]
            .map(|bytes| bytes * u64::from(code.has_histograms));
        let cell = size_of::<Cell>() as u64;
        let steps: &[u8] = bytemuck::cast_slice(&code.steps);
        let room = plan.summary_bytes.saturating_sub(steps.len() as u64).min(gpu.largest_buffer());
        let most = (room / (cell + values + table + 2 * (totals + bins)))
            .min(MOST_STEPS / (u64::from(runs) * u64::from(longest)))
            .min(cells);
        if most == 0 {
            return Ok(None);
        }
        let usage = Usage::COPY_SRC | Usage::COPY_DST;
        let storage = |bytes: u64| gpu.buffer(bytes.max(16), usage | Usage::STORAGE);
        let uniform_buffer = gpu.buffer(size_of::<GroupUniforms>() as u64, usage | Usage::UNIFORM);
        let staging = gpu.buffer(8 + most * totals.max(bins), Usage::MAP_READ | Usage::COPY_DST);
        let [cells, values, bins] = [cell, values, bins].map(|bytes| storage(most * bytes));
        let (steps, totals) = (gpu.constant_buffer(steps), storage(4 + most * (totals + table)));
        let pipelines = gpu.summary_pipelines()?;
        let all = [&uniform_buffer, &cells, &steps, &steps, &values, samples, &bins, &totals];
        let bind_group = gpu.bind(&pipelines.bindings, all);
        gpu.check()?;
        let chunk = (INVOCATION_STEPS / longest).clamp(1, MOST_CHUNK);
        Ok(Some(Self {
            gpu,
            control,
            code,
            pipelines,
            most_cells: most as usize,
            shifts: vec![0; uniforms.points as usize * code.observables.len()],
            uniforms: GroupUniforms { two: 2, chunk, ..Default::default() },
            uniform_buffer,
            cells,
            bins,
            totals,
            staging,
            bind_group,
        }))
    }

    /// The runs of each parameter set in this batch, if it is one to summarise.
    pub fn runs_of_a_set(batch: &Uniforms) -> Option<u32> {
        let each = if batch.is_sweep == 0 { batch.runs } else { batch.each };
        (each >= LEAST_RUNS && batch.runs.is_multiple_of(each)).then_some(each)
    }

    /// Of the window that `batch` has just been advanced through, with `each` runs for a parameter set.
    /// None if the host has to read the samples.
    pub fn summarise(
        &mut self,
        batch: &Uniforms,
        runs: Range<u64>,
        each: u32,
    ) -> Result<Option<Vec<Summary>>, Failure> {
        let (code, stride) = (self.code, (batch.end_point - batch.first_point) * batch.columns);
        (self.uniforms.runs, self.uniforms.stride) = (each, stride);
        let (mut summaries, mut cells, mut places) = (Vec::new(), Vec::new(), Vec::new());
        for first_run in runs.clone().step_by(each as usize) {
            for point in batch.first_point..batch.end_point {
                let row = (first_run - runs.start) as u32 * stride
                    + (point - batch.first_point) * batch.columns;
                let (point, first_place) =
                    (point as usize, point as usize * code.observables.len());
                for (place, own) in (first_place..).zip(&code.observables) {
                    let ObservableCode { id: observable, steps, has_sums } = *own;
                    let (steps, has_sums) = ([steps.0, steps.1], has_sums.into());
                    cells.push(Cell { row, steps, has_sums, shift: self.shifts[place] });
                    summaries.push(Summary { first_run, point, observable, ..Summary::default() });
                    places.push(place);
                }
            }
        }
        let most = self.most_cells;
        for (cells, summaries) in cells.chunks_mut(most).zip(summaries.chunks_mut(most)) {
            if !self.summarise_group(cells, summaries)? {
                return Ok(None);
            }
        }
        // Another parameter set has histograms of its own.
        if batch.is_sweep == 0 {
            places.into_iter().zip(cells).for_each(|(place, cell)| self.shifts[place] = cell.shift);
        }
        Ok(Some(summaries))
    }

    /// Leaves each cell with the least shift, from its own on, at which it has few enough bins.
    fn summarise_group(
        &mut self,
        cells: &mut [Cell],
        into: &mut [Summary],
    ) -> Result<bool, Failure> {
        let (runs, SummaryPipelines { evaluate, count, .. }) = (self.uniforms.runs, self.pipelines);
        let kernels = if self.code.has_histograms { &[evaluate, count][..] } else { &[evaluate] };
        let Some(mut totals) = self.total(cells, kernels)? else { return Ok(false) };
        if totals.iter().any(|it| it.evaluated != runs) {
            return Ok(false);
        }
        into.iter_mut().zip(&totals).for_each(|(summary, totals)| summary.sums = totals.sums());
        if !self.code.has_histograms {
            return Ok(true);
        }
        // Bisection, which most cells end with their first try.
        let mut ranges = Vec::from_iter(cells.iter().map(|cell| [cell.shift, MOST_SHIFT]));
        while totals.iter().all(|it| it.binned == runs) {
            let mut is_settled = true;
            for ((cell, [least, most]), totals) in cells.iter_mut().zip(&mut ranges).zip(&totals) {
                match totals.distinct as usize > MOST_BINS {
                    true => *least = cell.shift + 1,
                    false => *most = cell.shift,
                }
                is_settled &= [*least, *most] == [cell.shift; 2];
                cell.shift = least.midpoint(*most);
            }
            if is_settled {
                into.iter_mut().zip(cells).for_each(|(summary, cell)| summary.shift = cell.shift);
                return self.list_bins(totals.iter().map(|it| u64::from(it.distinct)).sum(), into);
            } else if ranges.iter().any(|[least, most]| least > most) {
                break;
            }
            let Some(next) = self.total(cells, &[count])? else { break };
            totals = next;
        }
        Ok(false)
    }

    /// Runs kernels that go over all values, from totals of 0.
    fn total(
        &mut self,
        cells: &[Cell],
        kernels: &[&wgpu::ComputePipeline],
    ) -> Result<Option<Vec<Totals>>, Failure> {
        let bytes = 4 + (cells.len() * size_of::<Totals>()) as u64;
        (self.uniforms.cells, self.uniforms.tables_at) = (cells.len() as u32, bytes as u32 / 4);
        self.gpu.queue.write_buffer(&self.cells, 0, bytemuck::cast_slice(cells));
        let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
        encoder.clear_buffer(&self.totals, 0, None);
        let chunks = self.uniforms.runs.div_ceil(self.uniforms.chunk);
        for kernel in kernels {
            dispatch(
                &mut encoder,
                kernel,
                &self.bind_group,
                cells.len() as u64 * u64::from(chunks),
            );
        }
        let read = |words: &[u32]| bytemuck::cast_slice(&words[1..]).to_vec();
        self.submit(encoder, (self.totals.clone(), bytes), read)
    }

    /// False unless every run is in one of them.
    fn list_bins(&mut self, bins: u64, into: &mut [Summary]) -> Result<bool, Failure> {
        let bytes = bins * size_of::<Group>() as u64;
        let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
        encoder.clear_buffer(&self.bins, 0, Some(bytes));
        dispatch(&mut encoder, &self.pipelines.list, &self.bind_group, into.len() as u64 * PLACES);
        let read = |words: &[u32]| {
            for &[low, high, times, cell] in words.as_chunks().0 {
                let bin = (f64::from_bits(join(&[low, high]) as u64), times.into());
                into.get_mut(cell as usize).into_iter().for_each(|summary| summary.bins.push(bin));
            }
        };
        self.submit(encoder, (self.bins.clone(), bytes), read)?;
        let runs_in = |summary: &Summary| summary.bins.iter().map(|bin| bin.1).sum::<u64>();
        Ok(into.iter().all(|summary| runs_in(summary) == u64::from(self.uniforms.runs)))
    }

    /// Reads the start of a buffer. None if the submission was lost.
    fn submit<T>(
        &mut self,
        mut encoder: wgpu::CommandEncoder,
        (output, bytes): (Buffer, u64),
        read: impl FnOnce(&[u32]) -> T,
    ) -> Result<Option<T>, Failure> {
        self.control.check()?;
        self.uniforms.serial = self.uniforms.serial.wrapping_add(1).max(1);
        self.gpu.queue.write_buffer(&self.uniform_buffer, 0, bytemuck::bytes_of(&self.uniforms));
        encoder.copy_buffer_to_buffer(&self.uniform_buffer, 0, &self.staging, 0, 4);
        encoder.copy_buffer_to_buffer(&output, 0, &self.staging, 4, bytes);
        self.gpu.submit_and_read(encoder, (&self.staging, 4 + bytes), self.control, |words| {
            (words[0] == self.uniforms.serial).then(|| read(&words[1..]))
        })
    }
}
