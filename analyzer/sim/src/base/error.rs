//! The one error that the simulator returns.

use std::fmt::Display;

/// The result of anything that the simulator does.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What is at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A spec, a size or another setting cannot be used as it was given.
    Setting,
    /// A file that a setting names cannot be read, or holds something wrong.
    SettingsFile,
    /// A trace cannot be read.
    Trace,
    /// A trace is sound, but lacks what was asked of it or exceeds a limit.
    Workload,
    /// The runs would not fit in memory.
    Memory,
    /// A policy broke a rule of the simulation.
    Policy,
    /// The operating system refused a temporary file or a thread.
    System,
    /// The caller asked for the work to stop.
    Interrupted,
}

/// A fault, with a message that names its place and its cause.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// Makes an error that shows as `message`.
    pub fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    /// Returns what is at fault.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Says where the fault was met.
    pub(crate) fn context(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Lays the fault at a file of settings, or at a line of it.
    pub(crate) fn in_file(self, place: impl Display) -> Self {
        Self { kind: ErrorKind::SettingsFile, ..self.context(place) }
    }
}

impl From<forecache_formats::Error> for Error {
    fn from(error: forecache_formats::Error) -> Self {
        Self::new(ErrorKind::Trace, error)
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(ErrorKind::System, error)
    }
}

impl From<rayon::ThreadPoolBuildError> for Error {
    fn from(error: rayon::ThreadPoolBuildError) -> Self {
        Self::new(ErrorKind::System, error)
    }
}

/// Ends the run on this thread from deep inside it, where no error can be returned. It prints nothing.
pub fn abandon(error: Error) -> ! {
    std::panic::resume_unwind(Box::new(error))
}

/// Does the work, and returns the error with which it was [abandoned](abandon), if it was.
pub fn unless_abandoned<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|cause| match cause
        .downcast()
    {
        Ok(error) => Err(*error),
        Err(panic) => std::panic::resume_unwind(panic),
    })
}

/// Makes an [`Error`] of the named kind, with a formatted message.
macro_rules! format_err {
    ($kind:ident, $($message:tt)+) => {
        $crate::base::Error::new($crate::base::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns such an error unless the condition holds.
macro_rules! require {
    ($condition:expr, $($fault:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::base::format_err!($($fault)+).into());
        }
    };
}

pub(crate) use {format_err, require};
