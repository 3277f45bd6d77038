//! The file in which `--save-table` keeps the `adaptive` prefetcher's table between runs. Block
//! numbers differ from run to run, so it identifies a cluster by file name and offset.

use crate::base::{Result, format_err, read_text, require};
use forecache_formats::Bytes;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// An index into `names`, and the number of a cluster within that file or volume.
pub type SavedCluster = (usize, u64);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedTable {
    pub format: String,
    pub version: u32,
    pub cluster_bytes: Bytes,
    /// The maximum weight.
    pub ceiling: f64,
    /// The paths of the files and the names of the volumes.
    pub names: Vec<String>,
    /// Each cluster with its successors and their weights, highest weight first.
    pub rows: Vec<(SavedCluster, Vec<(SavedCluster, f64)>)>,
}

impl SavedTable {
    const FORMAT: &str = "forecache-adaptive-table";
    const VERSION: u32 = 1;

    pub fn new(cluster_bytes: Bytes, ceiling: f64) -> Self {
        let format = Self::FORMAT.into();
        let version = Self::VERSION;
        Self { format, version, cluster_bytes, ceiling, names: Vec::new(), rows: Vec::new() }
    }

    /// Reads a table that an earlier run has saved.
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&read_text(path)?).map_err(|error| error.in_file(path.display()))
    }

    fn parse(text: &str) -> Result<Self> {
        let malformed = |error| format_err!(SettingsFile, "{error}");
        #[derive(Deserialize)]
        struct FormatTag {
            format: String,
            version: u32,
        }
        let FormatTag { format, version } = serde_json::from_str(text).map_err(malformed)?;
        require!(format == Self::FORMAT, SettingsFile, "it is not a table saved by --save-table");
        require!(
            version == Self::VERSION,
            SettingsFile,
            "table version {version} needs a newer Forecache"
        );

        let table: Self = serde_json::from_str(text).map_err(malformed)?;
        for (number, (cluster, branches)) in (1..).zip(&table.rows) {
            let has_name = |(name, _): &SavedCluster| *name < table.names.len();
            let is_valid = |(next, weight): &(SavedCluster, f64)| {
                has_name(next) && (0.0..=table.ceiling).contains(weight)
            };
            require!(
                has_name(cluster) && branches.iter().all(is_valid),
                SettingsFile,
                "row {number} has a bad name or weight"
            );
        }
        Ok(table)
    }
}
