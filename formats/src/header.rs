//! What is known about a trace before its events, and after them.

use crate::{Bytes, Nanos};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Where a trace came from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Header {
    /// `collector`, `synthetic`, or the format that the events were imported from.
    pub source: String,
    /// The units that the importer assumed.
    pub units: Option<String>,
    /// The source has no times, so only the order of events means anything.
    pub untimed: bool,
    /// The source numbers cache blocks, not bytes. Each is stored as this many bytes, and stays
    /// one block at any block size.
    pub nominal_block: Option<Bytes>,
    /// Time zero of the trace, from the Unix epoch.
    pub origin: Option<Nanos>,
    /// The recorded machine.
    pub host: Option<String>,
    /// Its kernel release.
    pub kernel: Option<String>,
    /// Its block devices.
    pub devices: Vec<DeviceInfo>,
    /// The settings of the recording or the generator.
    pub options: BTreeMap<String, String>,
    /// What the recorder could not see, by feature, with the reason.
    pub unavailable: BTreeMap<String, String>,
    /// Shared by the parts of one rotated recording.
    pub recording: Option<String>,
    /// This part's place among them, from 0.
    pub part: u32,
}

impl Header {
    /// A header for a timed trace from `source`.
    pub fn new(source: &str) -> Self {
        Self { source: source.to_owned(), ..Self::default() }
    }
}

/// A block device of the recorded machine.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// Its name in the [`Catalog`](crate::Catalog).
    pub name: String,
    /// Its capacity.
    pub size: Option<Bytes>,
    /// `hdd`, `ssd`, `nvme`, `loop`, `stacked` and so on.
    pub kind: Option<String>,
    /// Its I/O scheduler.
    pub scheduler: Option<String>,
    /// The kernel's largest read-ahead window for it.
    pub read_ahead: Option<Bytes>,
    /// The file in sysfs that sets that window, if it is not the device's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_ahead_file: Option<String>,
    /// The largest request that the kernel sends it.
    pub max_transfer: Option<Bytes>,
}

/// What is missing from a trace or was mended in it. Importing keeps this with the events.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Summary {
    /// The input ends early.
    pub truncated: bool,
    /// Events that the recorder could not keep.
    #[serde(skip)]
    pub lost_events: u64,
    /// Events that were earlier than one before them in their file, and were put in order.
    pub out_of_order: u64,
    /// Bad lines that were passed over on request.
    pub skipped_lines: u64,
    /// What a user of the results should know, in whole sentences.
    pub warnings: Vec<String>,
}

impl Summary {
    pub(crate) fn warn(&mut self, warning: String) {
        const KEPT: usize = 100;
        if self.warnings.len() < KEPT && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        self.truncated |= other.truncated;
        self.out_of_order = self.out_of_order.saturating_add(other.out_of_order);
        self.skipped_lines = self.skipped_lines.saturating_add(other.skipped_lines);
        other.warnings.into_iter().for_each(|warning| self.warn(warning));
    }
}
