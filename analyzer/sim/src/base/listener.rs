//! How warnings and progress reach the caller. The simulator itself prints nothing.

use super::{Result, require};
use std::sync::Arc;

/// Is told how much more of a task is done. Dropping it ends the task.
pub type Progress = Box<dyn Fn(u64) + Send + Sync>;

/// Receives what happens while a trace is read and replayed.
pub trait StatusListener: Send + Sync {
    /// Receives something that a reader of the results should know.
    fn warn(&self, warning: &str);

    /// Is told that a task begins, and how long it is if that is known.
    fn begin(&self, _task: &'static str, _length: Option<u64>) -> Progress {
        Box::new(|_| {})
    }

    /// Is asked now and then whether to give up.
    fn is_interrupted(&self) -> bool {
        false
    }
}

/// A shared [`StatusListener`]. The default one ignores everything.
#[derive(Clone, Default)]
pub struct SharedListener(Option<Arc<dyn StatusListener>>);

impl SharedListener {
    pub fn new(listen: impl StatusListener + 'static) -> Self {
        Self(Some(Arc::new(listen)))
    }

    pub(crate) fn warn(&self, warning: &str) {
        self.0.iter().for_each(|listen| listen.warn(warning));
    }

    pub(crate) fn check_interrupted(&self) -> Result<()> {
        require!(
            !self.0.as_ref().is_some_and(|listen| listen.is_interrupted()),
            Interrupted,
            "interrupted"
        );
        Ok(())
    }

    pub(crate) fn begin(&self, task: &'static str, length: Option<u64>) -> Progress {
        self.0.as_ref().map_or(Box::new(|_| {}), |listen| listen.begin(task, length))
    }
}

impl std::fmt::Debug for SharedListener {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("SharedListener")
    }
}
