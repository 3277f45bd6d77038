//! Results as tables, JSON, CSV, Parquet and HTML.

pub mod advice;
mod against_lru;
mod chart;
pub mod console;
mod document;
mod figure;
mod fitting;
mod frame;
mod gallery;
mod html;
mod parquet;
mod runs;
mod sweep_page;
mod table;
mod verdict;
mod whole_file;
mod workload_figures;
mod workload_tables;

pub use against_lru::geometric_mean;
pub use document::{Document, Format, flatten};
pub use figure::{Axis, Figure, FigureData, Mark};
pub use frame::{Frame, defuse};
pub use gallery::Gallery;
pub use html::Page;
pub use parquet::{ParquetFile, read_rows};
pub use runs::{introduction, notes, rankings, run_table};
pub use sweep_page::sweep_page;
pub use table::{Column, Show, Table, column};
pub use verdict::{Best, Verdict};
pub use whole_file::write_whole;
pub use workload_figures::workload_figures;
pub use workload_tables::workload_tables;
