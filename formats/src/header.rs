//! The metadata of a trace: the header before its events, and the summary after them.

use crate::{Bytes, Nanos};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Describes where a trace came from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Header {
    /// `collector`, `synthetic`, or the format that the events were imported from.
    pub source: String,
    /// The units that the importer assumed.
    pub units: Option<String>,
    /// The source has no timestamps, so only the order of events is meaningful.
    pub untimed: bool,
    /// Set if the source gives cache block numbers instead of byte offsets. Each block is stored as
    /// this many bytes, and is simulated as one block whatever the block size.
    pub nominal_block: Option<Bytes>,
    /// The trace's time zero, measured from the Unix epoch.
    pub origin: Option<Nanos>,
    /// The host name of the recorded machine.
    pub host: Option<String>,
    /// The kernel release of the recorded machine.
    pub kernel: Option<String>,
    /// The block devices of the recorded machine.
    pub devices: Vec<DeviceInfo>,
    /// The settings of the recording or the generator.
    pub options: BTreeMap<String, String>,
    /// The features that the recorder could not observe, each with the reason.
    pub unavailable: BTreeMap<String, String>,
    /// An id that all parts of one rotated recording share.
    pub recording: Option<String>,
    /// The index of this part in a rotated recording, starting at 0.
    pub part: u32,
}

impl Header {
    /// Creates the header of a trace from `source` that has timestamps.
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
    /// The kernel's maximum read-ahead window for it.
    pub read_ahead: Option<Bytes>,
    /// The sysfs file that sets the read-ahead window, if that is not the device's own file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_ahead_file: Option<String>,
    /// The largest request that the kernel sends to it.
    pub max_transfer: Option<Bytes>,
}

/// What is missing from a trace or was corrected in it. An import stores this with the events.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Summary {
    /// The input ends prematurely.
    pub truncated: bool,
    /// The number of events that the recorder dropped.
    #[serde(skip)]
    pub lost_events: u64,
    /// The number of events that were earlier than a preceding event in their file, and were
    /// sorted.
    pub out_of_order: u64,
    /// The number of invalid lines that were skipped at the user's request.
    pub skipped_lines: u64,
    /// Warnings for whoever uses the results, each a complete sentence.
    pub warnings: Vec<String>,
}

impl Summary {
    /// Adds a warning, unless it is a duplicate or there are too many already.
    pub(crate) fn warn(&mut self, warning: String) {
        const MAX_WARNINGS: usize = 100;
        if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.truncated |= other.truncated;
        self.out_of_order = self.out_of_order.saturating_add(other.out_of_order);
        self.skipped_lines = self.skipped_lines.saturating_add(other.skipped_lines);
        other.warnings.into_iter().for_each(|warning| self.warn(warning));
    }
}
