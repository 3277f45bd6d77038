//! What the `analyzer` command and the Python package need beyond the stable API.
//!
//! **This module is outside the compatibility promise.** Any release may rename, change or remove
//! any of it, including the fields and methods of these types and of the types that they expose.
//! A crate that uses it must depend on an exact version of `forecache-sim`.

// Settings, units and progress reporting.
pub use crate::base::quantity::{
    Size, decimal_unit_note, ratio, share as parse_share, show_bytes, show_seconds,
};
pub use crate::base::spec::{Entry, Param, Params, param, parse as parse_spec};
pub use crate::base::{Progress, SavedTable, SharedListener, StatusListener, read_text, read_toml};

// Traces, and the workloads that are built from them.
pub use crate::workload::{
    Address, HINTS, Hints, NEVER, Op, Replay, SYNTHETIC, Source, TransferEvent, Workload,
    WorkloadBuilder, rows, warnings,
};

// The simulated machine, and the outcome of one run.
pub use crate::device::{ArrayLayout, DISKS, DiskSpec, FitResult, RaidLevel};
pub use crate::policy::{Knowledge, POLICIES, Spec};
pub use crate::replay::{
    CpuCosts, Outcome, Settings, TimelineSample, Timing, WRITE_POLICIES, WritePolicy,
};

// What a new layer of the device stack needs.
pub use crate::device::{BlockDevice, DeviceInfo, IoKind, IoRequest, IoStatus, RequestId};
pub use crate::engine::{DeviceEvent, Event, EventOwner, EventQueue};

// Statistics, options, comparisons, predictions and advice.
pub use crate::stats::{
    IoTotals, LruCurve, MAP_ROWS, PatternShares, Shards, Stats, StatsCollector, WorkloadSummary,
    curve_sizes,
};
pub use crate::study::{
    Cell, DriveCount, Finding, Findings, Grid, MemoryEstimate, Metric, MissCurve, ModelError,
    OptionDeclaration, OptionSyntax, OptionValues, Plan, Prediction, ProcessResult, ReadAheadTrial,
    RecordedMachine, RunSettings, RunTotals, SERVER_NOTE, Study, TimeSpent, TimelinePoint,
    UserOverrides, Verification, advise, disk_to_save, fit_drives, shell_quote,
};

// Test data for the charts.
#[cfg(any(test, feature = "testing"))]
pub use crate::testing::{five_requests, with_stats};
