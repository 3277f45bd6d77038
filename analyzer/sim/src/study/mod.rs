//! Studies of one workload: grids of policies and cache sizes, miss-ratio curves, predictions and
//! advice, each returned as typed results.

mod advice;
mod curves;
mod drives;
mod grid;
mod loaded;
mod memory;
mod metric;
mod observed;
mod options;
mod plan;
mod prediction;
mod recorded;
mod results;
mod verification;

pub use advice::{Finding, Findings, ReadAheadTrial, TimeSpent, advise, shell_quote};
pub use curves::MissCurve;
pub use drives::{DriveCount, fit_drives};
pub use grid::{Cell, Grid};
pub use loaded::Study;
pub use memory::MemoryEstimate;
pub use metric::Metric;
pub use options::{OptionDeclaration, OptionSyntax, OptionValues};
pub use plan::Plan;
pub use prediction::{Prediction, RunTotals, SERVER_NOTE};
pub use recorded::{RecordedMachine, UNLIMITED_CACHE, UserOverrides, disk_to_save};
pub use results::{ProcessResult, RunResult, RunSettings, TimelinePoint};
pub use verification::{ModelError, Verification};
