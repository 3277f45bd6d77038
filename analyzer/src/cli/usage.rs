//! Distinguishes usage errors, which exit with status 2, from bad input, which exits with status 1.

use forecache_sim::{Error, ErrorKind};

/// The arguments are invalid, regardless of the content of the input files.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);

/// Marks an error as a usage error, unless the simulator has already classified it.
pub fn as_usage_error(error: anyhow::Error) -> anyhow::Error {
    if error.is::<Error>() { error } else { UsageError(format!("{error:#}")).into() }
}

pub fn is_usage(error: &anyhow::Error) -> bool {
    error.is::<UsageError>() || error.downcast_ref().map(Error::kind) == Some(ErrorKind::Setting)
}
