//! One call from Python: its options, its warnings, its faults, and Ctrl-C.

use forecache_sim::base::{SharedListener, StatusListener};
use forecache_sim::study::choices::Reading;
use forecache_sim::workload::Source;
use forecache_sim::{Error, ErrorKind, Options};
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

mod raised {
    pyo3::import_exception!(forecache._errors, Error);
    pyo3::import_exception!(forecache._errors, PolicyError);
    pyo3::import_exception!(forecache._errors, SettingError);
}

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// The replay keeps large values on its stack, as a main thread allows.
const STACK_BYTES: usize = 8 << 20;

/// Options by the names of the command line, with their values as text.
pub type Given = Vec<(String, String)>;
/// A list of rows in JSON, and the warnings.
pub type Answer = (String, Vec<String>);

pub fn raise(error: Error) -> PyErr {
    let message = error.to_string();
    match error.kind() {
        ErrorKind::Setting => raised::SettingError::new_err(message),
        ErrorKind::Policy => raised::PolicyError::new_err(message),
        ErrorKind::Memory => PyMemoryError::new_err(message),
        ErrorKind::Interrupted => PyKeyboardInterrupt::new_err(message),
        _ => raised::Error::new_err(message),
    }
}

/// Takes the options that say how to read a trace, and of the others only those named in `also`.
pub fn options(given: &Given, also: Option<&[&str]>) -> PyResult<Options> {
    let mut options = Options::new();
    for (name, value) in given {
        let is_foreign = also.is_some_and(|also| !also.contains(&name.as_str()))
            && matches!(Reading::default().set(name, value), Ok(false));
        if is_foreign {
            return Err(raised::SettingError::new_err(format!(
                "{name}: this function has no such option"
            )));
        }
        options.set(name, value).map_err(raise)?;
    }
    Ok(options)
}

#[derive(Clone, Default)]
pub struct Job {
    warnings: Arc<Mutex<Vec<String>>>,
    is_interrupted: Arc<AtomicBool>,
}

impl StatusListener for Job {
    fn warn(&self, warning: &str) {
        self.warnings.lock().expect("no holder panics").push(warning.into());
    }

    fn is_interrupted(&self) -> bool {
        self.is_interrupted.load(Ordering::Relaxed)
    }
}

impl Job {
    pub fn listener(&self) -> SharedListener {
        SharedListener::new(self.clone())
    }

    pub fn source(&self, paths: Vec<PathBuf>, options: &Options) -> PyResult<Source> {
        options.reading.source(paths, self.listener()).map_err(raise)
    }

    /// Works without the interpreter's lock on another thread, since only this one can take signals.
    pub fn detached<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce() -> forecache_sim::Result<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| {
            std::thread::scope(|scope| {
                let (alive, ended) = mpsc::channel::<()>();
                let worker = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(
                    scope,
                    move || {
                        let _alive = alive;
                        work()
                    },
                )?;
                while ended.recv_timeout(SIGNAL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                    let signals = Python::attach(|py| py.check_signals());
                    signals.inspect_err(|_| self.is_interrupted.store(true, Ordering::Relaxed))?;
                }
                worker
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                    .map_err(raise)
            })
        })
    }

    pub fn answer(&self, rows: &impl serde::Serialize) -> PyResult<Answer> {
        let rows = serde_json::to_string(rows).map_err(std::io::Error::other)?;
        Ok((rows, self.warnings.lock().expect("no holder panics").clone()))
    }
}
