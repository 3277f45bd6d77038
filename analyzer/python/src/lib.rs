//! The Rust extension module of the Python package. It returns JSON, which the Python code turns
//! into polars data frames.

mod call;
mod parts;
mod queries;
mod runs;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::parts::Request;
    #[pymodule_export]
    use crate::queries::{events, predict, stats};
    #[pymodule_export]
    use crate::runs::{compare, mrc};
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
