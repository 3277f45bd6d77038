//! How warnings and progress reach the caller. The simulator itself prints nothing.

use super::{Result, require};
use std::sync::Arc;

/// A callback that takes the amount of work done since its last call. Dropping it ends the task.
pub type Progress = Box<dyn Fn(u64) + Send + Sync>;

/// Receives warnings and progress while a trace is read and replayed.
pub trait StatusListener: Send + Sync {
    /// Receives a warning that affects how the results should be interpreted.
    fn warn(&self, warning: &str);

    /// Called when a task begins, with its total amount of work if that is known.
    fn begin(&self, _task: &'static str, _length: Option<u64>) -> Progress {
        Box::new(|_| {})
    }

    /// Polled periodically. Returning true stops the work with an `Interrupted` error.
    fn is_interrupted(&self) -> bool {
        false
    }
}

/// A shared [`StatusListener`]. The default one ignores everything.
#[derive(Clone, Default)]
pub struct SharedListener(Option<Arc<dyn StatusListener>>);

impl SharedListener {
    pub fn new(listener: impl StatusListener + 'static) -> Self {
        Self(Some(Arc::new(listener)))
    }

    pub(crate) fn warn(&self, warning: &str) {
        self.0.iter().for_each(|listener| listener.warn(warning));
    }

    pub(crate) fn check_interrupted(&self) -> Result<()> {
        let is_interrupted = self.0.as_ref().is_some_and(|listener| listener.is_interrupted());
        require!(!is_interrupted, Interrupted, "interrupted");
        Ok(())
    }

    pub(crate) fn begin(&self, task: &'static str, length: Option<u64>) -> Progress {
        self.0.as_ref().map_or(Box::new(|_| {}), |listener| listener.begin(task, length))
    }
}

impl std::fmt::Debug for SharedListener {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("SharedListener")
    }
}
