//! The native half of the Python package. It answers in JSON, of which the other half makes frames.

mod job;
mod parts;
mod questions;
mod runs;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::parts::Request;
    #[pymodule_export]
    use crate::questions::{events, predict, stats};
    #[pymodule_export]
    use crate::runs::{compare, mrc};
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
