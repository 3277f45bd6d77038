//! Handles one call from Python: its keyword options, warnings, exceptions and Ctrl-C.

use forecache_sim::unstable::{OptionValues, SharedListener, Source, StatusListener};
use forecache_sim::{Error, ErrorKind};
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

mod exceptions {
    pyo3::import_exception!(forecache._errors, Error);
    pyo3::import_exception!(forecache._errors, PolicyError);
    pyo3::import_exception!(forecache._errors, SettingError);
}

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// The replay keeps large values on the stack, so its thread needs a main thread's stack size.
const STACK_BYTES: usize = 8 << 20;

/// Keyword options: their names as on the command line, and their values as text.
pub type Keywords = Vec<(String, String)>;
/// The result as JSON, and the warnings.
pub type Reply = (String, Vec<String>);

/// Converts an error to the Python exception for its kind.
pub fn raise(error: Error) -> PyErr {
    let message = error.to_string();
    match error.kind() {
        ErrorKind::Setting => exceptions::SettingError::new_err(message),
        ErrorKind::Policy => exceptions::PolicyError::new_err(message),
        ErrorKind::Memory => PyMemoryError::new_err(message),
        ErrorKind::Interrupted => PyKeyboardInterrupt::new_err(message),
        _ => exceptions::Error::new_err(message),
    }
}

/// Parses keywords as the options of `analyzer COMMAND`.
pub fn options(command: &str, keywords: &Keywords) -> PyResult<OptionValues> {
    let mut options = OptionValues::default();
    for (name, value) in keywords {
        options.set(command, name, value).map_err(raise)?;
    }
    Ok(options)
}

#[derive(Clone, Default)]
pub struct Call {
    warnings: Arc<Mutex<Vec<String>>>,
    is_interrupted: Arc<AtomicBool>,
}

impl StatusListener for Call {
    fn warn(&self, warning: &str) {
        self.warnings.lock().expect("the lock is not poisoned").push(warning.into());
    }

    fn is_interrupted(&self) -> bool {
        self.is_interrupted.load(Ordering::Relaxed)
    }
}

impl Call {
    pub fn listener(&self) -> SharedListener {
        SharedListener::new(self.clone())
    }

    pub fn source(&self, paths: Vec<PathBuf>, options: &OptionValues) -> PyResult<Source> {
        options.source(paths, self.listener()).map_err(raise)
    }

    /// Runs `work` on another thread with the GIL released. This thread polls for signals
    /// meanwhile, because only Python's main thread can handle them.
    pub fn detached<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce() -> forecache_sim::Result<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| {
            std::thread::scope(|scope| {
                // The channel disconnects when the worker ends, even if it panics.
                let (alive, ended) = mpsc::channel::<()>();
                let builder = std::thread::Builder::new().stack_size(STACK_BYTES);
                let worker = builder.spawn_scoped(scope, move || {
                    let _alive = alive;
                    work()
                })?;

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

    pub fn reply(&self, rows: &impl serde::Serialize) -> PyResult<Reply> {
        let rows = serde_json::to_string(rows).map_err(std::io::Error::other)?;
        Ok((rows, self.warnings.lock().expect("the lock is not poisoned").clone()))
    }
}
