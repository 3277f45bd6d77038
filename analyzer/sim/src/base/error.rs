//! The simulator's error type.

use std::fmt::Display;

/// A result whose error type defaults to the simulator's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The category of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A policy, a size or another setting is invalid.
    Setting,
    /// A file named by a setting cannot be read, or its content is invalid.
    SettingsFile,
    /// A trace cannot be read.
    Trace,
    /// A trace is valid, but lacks the information that is needed or exceeds a limit.
    Workload,
    /// The runs would not fit in memory.
    Memory,
    /// A policy broke a rule of the simulation.
    Policy,
    /// A temporary file or a thread could not be created or used.
    System,
    /// The caller asked for the work to stop.
    Interrupted,
}

/// An error, with a message that says where it occurred and why.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// Creates an error that displays as `message`.
    pub fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    /// Returns the error's category.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Prefixes the message with where the error occurred.
    pub(crate) fn context(self, location: impl Display) -> Self {
        Self { message: format!("{location}: {}", self.message), ..self }
    }

    /// Attributes the error to a settings file, or to a line of one.
    pub(crate) fn in_file(self, location: impl Display) -> Self {
        Self { kind: ErrorKind::SettingsFile, ..self.context(location) }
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

/// Creates an [`Error`] of the named kind, with a formatted message.
macro_rules! format_err {
    ($kind:ident, $($message:tt)+) => {
        $crate::base::Error::new($crate::base::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns early with a `format_err!` error unless the condition holds.
macro_rules! require {
    ($condition:expr, $($error:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::base::format_err!($($error)+).into());
        }
    };
}

pub(crate) use {format_err, require};
