//! Writes traces in the native format, and in the formats that other tools read.

mod fio;
mod msr;
mod native;
mod oracle_general;
mod parquet;
mod preload;
mod single_layer;
mod text;

pub use fio::fio;
pub use msr::msr;
pub use native::native;
pub use oracle_general::oracle_general;
pub use parquet::parquet;
pub use preload::preload;
pub use text::{csv, json_lines};
