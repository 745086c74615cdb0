//! An open device: buffers, kernels, submissions, and its errors as diagnostics.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::time::Duration;

use wgpu::{Buffer, BufferUsages};

use super::adapter::{self, Adapter, AdapterKind};
use super::layout::WORKGROUP;
use crate::compile::wgsl::Shader;
use crate::diagnostics::{Code, Diagnostic};
use crate::engine::{Control, Failure};

pub(crate) struct Gpu {
    pub adapter: Adapter,
    pub kind: AdapterKind,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    /// The first error that the driver reported.
    error: Arc<OnceLock<String>>,
    /// Those of the last shader, which a study asks for again and again.
    compiled: Mutex<Option<Arc<Pipelines>>>,
    summaries: OnceLock<Result<SummaryPipelines, Diagnostic>>,
}

pub(super) struct Pipelines {
    source: String,
    pub bindings: wgpu::BindGroupLayout,
    pub start: wgpu::ComputePipeline,
    pub advance: wgpu::ComputePipeline,
    pub reduce: wgpu::ComputePipeline,
    pub score: wgpu::ComputePipeline,
}

pub(super) struct SummaryPipelines {
    pub bindings: wgpu::BindGroupLayout,
    pub evaluate: wgpu::ComputePipeline,
    pub count: wgpu::ComputePipeline,
    pub list: wgpu::ComputePipeline,
}

pub(super) fn device_failure(problem: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::new(Code::DeviceFailure, format!("the GPU failed: {problem}"))
        .with_help("lower `--gpu-memory`, update the driver, or use `--device cpu`")
}

impl Gpu {
    /// Fails if the adapter found is a software one and `software` does not allow that.
    pub fn open(wanted: Option<&str>, software: bool) -> Result<Self, Diagnostic> {
        let (handle, adapter) = adapter::choose(wanted)?;
        if adapter.software && !software {
            return Err(Diagnostic::new(Code::NoAdapter, "the only GPU adapter is a software one"));
        }
        // A software adapter is for tests, which then show that WebGPU's defaults are enough.
        let required_limits = match adapter.software {
            true => wgpu::Limits::default().or_worse_values_from(&handle.limits()),
            false => handle.limits(),
        };
        let descriptor = wgpu::DeviceDescriptor {
            required_limits,
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) =
            pollster::block_on(handle.request_device(&descriptor)).map_err(device_failure)?;
        let error = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (Arc::clone(&error), Arc::clone(&error));
        device
            .on_uncaptured_error(Arc::new(move |problem| drop(on_error.set(problem.to_string()))));
        device.set_device_lost_callback(move |_, why| {
            drop(on_loss.set(format!("it was lost ({why})")))
        });
        let kind = AdapterKind::of(&handle);
        let (compiled, summaries) = Default::default();
        Ok(Self { adapter, kind, device, queue, error, compiled, summaries })
    }

    pub fn check(&self) -> Result<(), Diagnostic> {
        match self.error.get() {
            Some(message) => Err(device_failure(message.trim())),
            None => Ok(()),
        }
    }

    /// The most bytes that one binding holds. Shaders index it with 32 bits.
    pub(super) fn largest_buffer(&self) -> u64 {
        let limits = self.device.limits();
        limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(1 << 31)
    }

    /// What `create` makes, or None if the device has no room for it. It can then be used as before.
    pub(super) fn if_it_fits<T>(
        &self,
        create: impl FnOnce() -> Result<T, Diagnostic>,
    ) -> Result<Option<T>, Diagnostic> {
        // A buffer that was refused makes each use of it a validation error.
        let misuses = self.device.push_error_scope(wgpu::ErrorFilter::Validation);
        let refusals = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let created = create();
        let (refusal, misuse) = (refusals.pop(), misuses.pop());
        match (pollster::block_on(refusal), pollster::block_on(misuse)) {
            (Some(_), _) => created.map(|_| None),
            (None, Some(problem)) => Err(device_failure(problem.to_string().trim())),
            (None, None) => created.map(Some),
        }
    }

    pub(super) fn buffer(&self, size: u64, usage: BufferUsages) -> Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size,
            usage,
            mapped_at_creation: false,
        })
    }

    /// `create_buffer_init` would panic if the device is lost or has no room.
    pub(super) fn constant_buffer(&self, contents: &[u8]) -> Buffer {
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_DST;
        let buffer = self.buffer(contents.len() as u64, usage);
        self.queue.write_buffer(&buffer, 0, contents);
        buffer
    }

    /// The layout of `shaders/layout.wgsl`.
    pub(super) fn bindings(&self) -> wgpu::BindGroupLayout {
        let entry = |binding: u32| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: match binding {
                    0 => wgpu::BufferBindingType::Uniform,
                    _ => wgpu::BufferBindingType::Storage { read_only: binding < 4 },
                },
                has_dynamic_offset: false,
                min_binding_size: None,
            },
            count: None,
        };
        let entries: Vec<_> = (0..8).map(entry).collect();
        self.device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: None,
            entries: &entries,
        })
    }

    pub(super) fn bind(
        &self,
        layout: &wgpu::BindGroupLayout,
        buffers: [&Buffer; 8],
    ) -> wgpu::BindGroup {
        let entries = (0..).zip(buffers).map(|(binding, buffer)| wgpu::BindGroupEntry {
            binding,
            resource: buffer.as_entire_binding(),
        });
        let entries: Vec<_> = entries.collect();
        self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout,
            entries: &entries,
        })
    }

    pub(super) fn pipelines(&self, shader: &Shader) -> Result<Arc<Pipelines>, Diagnostic> {
        let mut compiled = self.compiled.lock().unwrap_or_else(PoisonError::into_inner);
        compiled.take_if(|known| known.source != shader.source);
        if let Some(known) = &*compiled {
            return Ok(Arc::clone(known));
        }
        let (source, bindings) = (shader.source.clone(), self.bindings());
        let [start, advance, reduce, score] =
            self.kernels(shader, &bindings, ["start", "advance", "reduce", "score"])?;
        let pipelines = Pipelines { source, bindings, start, advance, reduce, score };
        Ok(Arc::clone(compiled.insert(Arc::new(pipelines))))
    }

    pub(super) fn summary_pipelines(&self) -> Result<&SummaryPipelines, Diagnostic> {
        let compile = || {
            let (shader, bindings) = (Shader::of_summaries(), self.bindings());
            let [evaluate, count, list] =
                self.kernels(&shader, &bindings, ["evaluate", "count", "list"])?;
            Ok(SummaryPipelines { bindings, evaluate, count, list })
        };
        self.summaries.get_or_init(compile).as_ref().map_err(Diagnostic::clone)
    }

    pub(super) fn kernels<const N: usize>(
        &self,
        shader: &Shader,
        bindings: &wgpu::BindGroupLayout,
        entry_points: [&str; N],
    ) -> Result<[wgpu::ComputePipeline; N], Diagnostic> {
        let (mut module, _) = shader.validate()?;
        // wgpu goes over all of it for each entry point, and a model calls few of its functions.
        naga::compact::compact(&mut module, naga::compact::KeepUnused::No);
        let source = wgpu::ShaderSource::Naga(Cow::Owned(module));
        let module =
            self.device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        let layout = self.device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label: None,
            bind_group_layouts: &[Some(bindings)],
            immediate_size: 0,
        });
        Ok(entry_points.map(|name| {
            self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(name),
                layout: Some(&layout),
                module: &module,
                entry_point: Some(name),
                compilation_options: Default::default(),
                cache: None,
            })
        }))
    }

    /// Submits the commands, then gives the first `bytes` of `staging` to `read`.
    pub(super) fn submit_and_read<T>(
        &self,
        encoder: wgpu::CommandEncoder,
        (staging, bytes): (&Buffer, u64),
        control: &Control,
        read: impl FnOnce(&[u32]) -> T,
    ) -> Result<T, Failure> {
        let commands = encoder.finish();
        self.check()?;
        let submission = self.queue.submit([commands]);
        let (sender, receiver) = mpsc::channel();
        staging.map_async(wgpu::MapMode::Read, ..bytes, move |mapped| drop(sender.send(mapped)));
        let mapped = loop {
            let timeout = Some(Duration::from_millis(100));
            let wait = wgpu::PollType::Wait { submission_index: submission.clone(), timeout };
            // wgpu panics if the device is lost during the wait, after it has reported the loss.
            let polled = catch_unwind(AssertUnwindSafe(|| self.device.poll(wait)));
            self.check()?;
            match polled {
                Ok(Ok(_) | Err(wgpu::PollError::Timeout)) => {}
                Ok(Err(problem)) => return Err(device_failure(problem).into()),
                Err(_) => return Err(device_failure("it could not be waited for").into()),
            }
            // Another worker's poll may be the one that runs the callback.
            match receiver.recv_timeout(Duration::from_millis(1)) {
                Ok(mapped) => break mapped,
                Err(_) => control.check()?,
            }
        };
        mapped.map_err(device_failure)?;
        let view = staging.get_mapped_range(..bytes).map_err(device_failure)?;
        let result = read(bytemuck::cast_slice(&view));
        drop(view);
        staging.unmap();
        Ok(result)
    }
}

/// Records a dispatch of at least `threads` invocations.
pub(super) fn dispatch(
    encoder: &mut wgpu::CommandEncoder,
    kernel: &wgpu::ComputePipeline,
    buffers: &wgpu::BindGroup,
    threads: u64,
) {
    let workgroups = threads.div_ceil(WORKGROUP.into());
    let rows = workgroups.div_ceil(u16::MAX.into()).max(1);
    let mut pass = encoder.begin_compute_pass(&Default::default());
    pass.set_pipeline(kernel);
    pass.set_bind_group(0, buffers, &[]);
    pass.dispatch_workgroups(workgroups.div_ceil(rows) as u32, rows as u32, 1);
}
