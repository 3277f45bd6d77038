//! Presents results as terminal tables, JSON, CSV, Parquet and HTML.
//!
//! The modules are listed from the bottom up: each imports only from the groups above it and, with
//! no cycles, from its own group.

// Text and files.
mod atomic_write;
pub mod console;
mod escape;
mod progress;
mod unit;

// Tables and charts, which know nothing about the simulator's results.
mod chart;
mod document;
mod frame;
mod html;
mod parquet;
mod table;
mod terminal_layout;

// The content of the reports.
pub mod advice;
mod policy_figures;
mod runs;
mod runs_with_lru;
mod sweep_page;
mod verdict;
mod workload_figures;
mod workload_tables;

pub use atomic_write::write_atomically;
pub use chart::{Axis, Figure, FigureData};
pub use document::{Document, Format, flatten};
pub use escape::escape_csv_cell;
pub use frame::Frame;
pub use html::HtmlPage;
pub use parquet::{ParquetWriter, read_parquet_rows};
pub use policy_figures::PolicyFigures;
pub use runs::{introduction, notes, rankings, run_table};
pub use runs_with_lru::{RunsWithLru, geometric_mean};
pub use sweep_page::sweep_page;
pub use table::{Column, column};
pub use unit::Unit;
pub use verdict::{BestPolicy, Verdict};
pub use workload_figures::workload_figures;
pub use workload_tables::workload_tables;
