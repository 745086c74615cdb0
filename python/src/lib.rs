//! The native half of the Python package. Options come in as JSON, and reports go out as JSON.

mod commands;
mod options;

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use paloma_gpu::{Diagnostic, Error, Journal, Progress};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes};
use serde_json::{Value, json};

use commands::Command;
use options::Options;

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

/// Does the work on a thread of its own, without the GIL. After Ctrl-C, runs stop, and an analysis
/// is left to end unheard.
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

fn parsed<T: serde::de::DeserializeOwned>(text: &str) -> PyResult<T> {
    let problem = |error: serde_json::Error| {
        let text = error.to_string();
        PyValueError::new_err(format!(
            "bad option: {}",
            text.split(" at line ").next().unwrap_or_default()
        ))
    };
    serde_json::from_str(text).map_err(problem)
}

#[pyclass(frozen, module = "paloma_gpu._native")]
struct Model(paloma_gpu::Model);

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
        let (model, command, options) =
            (self.0.clone(), parsed::<Command>(command)?, parsed::<Options>(options)?);
        interruptible(py, move |watch| {
            let journal = shards.map(Journal::merge).transpose()?;
            let (report, warnings) = command.run(&model, &options, journal.as_ref(), watch)?;
            Ok((report, described(&warnings)))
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
        let (model, command, options) =
            (self.0.clone(), parsed::<Command>(command)?, parsed::<Options>(options)?);
        let bytes = interruptible(py, move |watch| {
            let journal = Journal::shard(index, count)?;
            journal.finish(command.run(&model, &options, Some(&journal), watch))?;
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
        let ensemble = parsed::<Options>(options)?.ensemble(&self.0, None);
        let found = interruptible(py, move |watch| ensemble.trajectories_with(watch))?;
        let rest = json!({"times": found.times, "observables": found.observables, "seed": found.execution.seed});
        Ok((PyByteArray::new(py, bytemuck::cast_slice(&found.values)), rest.to_string()))
    }
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Model>()
}
