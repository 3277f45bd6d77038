//! Tells bad usage, which exits with status 2, from bad input, which exits with 1.

use forecache_sim::base::{Error, ErrorKind};

/// The user asked for something that cannot be done, whatever the input.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// Marks an error as one of usage, unless the simulator has said what is at fault.
pub fn usage(error: anyhow::Error) -> anyhow::Error {
    if error.is::<Error>() { error } else { Usage(format!("{error:#}")).into() }
}

pub fn is_usage(error: &anyhow::Error) -> bool {
    error.is::<Usage>() || error.downcast_ref().map(Error::kind) == Some(ErrorKind::Setting)
}
