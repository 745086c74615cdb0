//! The native half of the Python package. Options come in as JSON, and reports go out as JSON.

use std::fs::File;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use paloma_gpu::{
    Benchmark, Device, DeviceCheck, Diagnostic, Error, Format, Journal, PathFormat, Progress,
    Report, Request,
};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes};
use serde_json::{Value, json};

const BETWEEN_SIGNALS: Duration = Duration::from_millis(50);
/// That of a main thread, for which the limits on nesting are set.
const STACK_BYTES: usize = 8 << 20;

type Watch<'w> = &'w mut dyn FnMut(Progress) -> ControlFlow<()>;

fn described(diagnostics: &[Diagnostic]) -> String {
    let describe = |one: &Diagnostic| {
        let place = one.location();
        json!({
            "code": one.code(), "message": one.message(), "help": one.help(), "text": one.render(false),
            "file": place.as_ref().map(|it| &it.file),
            "line": place.as_ref().map(|it| it.line),
            "column": place.as_ref().map(|it| it.column),
        })
    };
    Value::from_iter(diagnostics.iter().map(describe)).to_string()
}

fn raised(py: Python, error: &Error) -> PyErr {
    let build = || {
        py.import("paloma_gpu._errors")?.call_method1("error_of", (described(error.diagnostics()),))
    };
    build().map_or_else(|other| other, PyErr::from_value)
}

/// Does the work on a thread of its own, without the GIL. After Ctrl-C, the work stops at its
/// next report of progress.
fn interruptible<T: Send + 'static>(
    py: Python,
    work: impl FnOnce(Watch) -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    let (stop, (sender, receiver)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
    let (stops, receiver) = (Arc::clone(&stop), Mutex::new(receiver));
    std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
        let mut watch = |_| {
            if stops.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        drop(sender.send(work(&mut watch)));
    })?;
    let wait =
        || receiver.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(BETWEEN_SIGNALS);
    loop {
        match py.detach(wait) {
            Ok(outcome) => return outcome.map_err(|error| raised(py, &error)),
            Err(RecvTimeoutError::Timeout) => {
                py.check_signals().inspect_err(|_| stop.store(true, Relaxed))?
            }
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("paloma-gpu panicked"));
            }
        }
    }
}

/// The JSON that the command line would print, and the warnings.
fn answer(
    request: &Request,
    journal: Option<&Journal>,
    watch: Watch,
) -> Result<(String, String), Error> {
    let (warnings, response) = (request.warnings()?, request.run_with(journal, watch)?);
    Ok((json_of(&response), described(&[warnings, response.warnings()].concat())))
}

fn json_of(report: &impl Report) -> String {
    let mut bytes = Vec::new();
    report.write(Format::Json, &mut bytes).expect("memory takes any bytes");
    String::from_utf8(bytes).expect("JSON is UTF-8")
}

#[pyfunction]
fn check_devices(py: Python, adapter: Option<String>, quick: bool) -> PyResult<String> {
    let check = adapter.into_iter().fold(DeviceCheck::new().quick(quick), DeviceCheck::adapter);
    interruptible(py, move |watch| Ok(json_of(&check.run_with(watch)?)))
}

#[pyfunction]
fn benchmark(
    py: Python,
    device: &str,
    adapter: Option<String>,
    threads: Option<usize>,
    seconds: Option<f64>,
) -> PyResult<String> {
    let named =
        [Device::Auto, Device::Gpu, Device::Cpu].into_iter().find(|it| it.to_string() == device);
    let device =
        named.ok_or_else(|| PyValueError::new_err("the device is `auto`, `gpu` or `cpu`"))?;
    let settings = adapter.into_iter().fold(Benchmark::new().device(device), Benchmark::adapter);
    let settings = threads.into_iter().fold(settings, Benchmark::threads);
    let settings = seconds.into_iter().fold(settings, Benchmark::seconds);
    interruptible(py, move |watch| Ok(json_of(&settings.run_with(watch)?)))
}

/// The report of all shards, and its warnings. None if they hold no request.
#[pyfunction]
fn merge(py: Python, shards: Vec<(String, Vec<u8>)>) -> PyResult<Option<(String, String)>> {
    interruptible(py, move |watch| {
        let journal = Journal::merge(shards)?;
        Request::of_shards(&journal)?.map(|it| answer(&it, Some(&journal), watch)).transpose()
    })
}

#[pyclass(frozen, module = "paloma_gpu._native")]
struct Model(paloma_gpu::Model);

impl Model {
    fn request(&self, command: &str, options: &str) -> PyResult<Request> {
        Request::new(command, Some(&self.0), options)
            .map_err(|error| PyValueError::new_err(error.diagnostics()[0].message().to_owned()))
    }
}

#[pymethods]
impl Model {
    #[new]
    fn new(
        py: Python,
        path: String,
        settings: Vec<(String, f64)>,
        texts: Vec<(String, String)>,
    ) -> PyResult<Self> {
        interruptible(py, move |_| {
            let loader =
                settings.iter().fold(paloma_gpu::Model::loader(), |loader, (name, value)| {
                    loader.set(name, *value)
                });
            texts
                .iter()
                .try_fold(loader, |loader, (path, text)| loader.file(path, text))?
                .load(path)
        })
        .map(Self)
    }

    fn texts(&self) -> Vec<(&str, &str)> {
        self.0.texts().collect()
    }

    fn parameters(&self) -> Vec<(&str, f64)> {
        self.0.parameters().collect()
    }

    fn warnings(&self) -> String {
        described(self.0.warnings())
    }

    /// The report and its warnings. With shards, it is theirs.
    fn report(
        &self,
        py: Python,
        command: &str,
        options: &str,
        shards: Option<Vec<(String, Vec<u8>)>>,
    ) -> PyResult<(String, String)> {
        let request = self.request(command, options)?;
        interruptible(py, move |watch| {
            answer(&request, shards.map(Journal::merge).transpose()?.as_ref(), watch)
        })
    }

    /// As `report` for an ensemble, whose paths go to `file`. Its name gives their format.
    fn paths(&self, py: Python, options: &str, file: PathBuf) -> PyResult<(String, String)> {
        let request = self.request("ensemble", options)?;
        let name = file.file_name().unwrap_or_default();
        let format = PathFormat::of(name).map_err(|error| raised(py, &error))?;
        let file = File::create(file)?;
        interruptible(py, move |watch| {
            let warnings = described(&request.warnings()?);
            Ok((json_of(&request.write_paths_with(format, file, watch)?), warnings))
        })
    }

    fn shard<'py>(
        &self,
        py: Python<'py>,
        command: &str,
        options: &str,
        index: u64,
        count: u64,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let request = self.request(command, options)?;
        let bytes = interruptible(py, move |watch| {
            let journal = Journal::shard(index, count)?;
            journal.finish(request.run_with(Some(&journal), watch))?;
            Ok(journal.to_bytes())
        })?;
        Ok(PyBytes::new(py, &bytes))
    }

    /// The values as floats, and the rest as JSON.
    fn trajectories<'py>(
        &self,
        py: Python<'py>,
        options: &str,
    ) -> PyResult<(Bound<'py, PyByteArray>, String)> {
        let request = self.request("ensemble", options)?;
        let found = interruptible(py, move |watch| request.ensemble()?.trajectories_with(watch))?;
        let rest = json!({"times": found.times, "observables": found.observables, "seed": found.execution.seed});
        Ok((PyByteArray::new(py, bytemuck::cast_slice(&found.values)), rest.to_string()))
    }
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(merge, module)?)?;
    module.add_function(wrap_pyfunction!(check_devices, module)?)?;
    module.add_function(wrap_pyfunction!(benchmark, module)?)?;
    module.add_class::<Model>()
}
