//! The table of `adaptive` as it is kept between runs: by name and offset, not by block number.

use crate::base::{Result, format_err, read_text, require};
use forecache_formats::Bytes;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// A place in `names`, and a cluster of that file or volume.
pub type Cluster = (usize, u64);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub format: String,
    pub version: u32,
    pub cluster_bytes: Bytes,
    pub ceiling: f64,
    pub names: Vec<String>,
    /// Each cluster with its next clusters and their weights, heaviest first.
    pub rows: Vec<(Cluster, Vec<(Cluster, f64)>)>,
}

impl Table {
    const FORMAT: &str = "forecache-adaptive-table";
    const VERSION: u32 = 1;

    pub fn new(cluster_bytes: Bytes, ceiling: f64) -> Self {
        let (format, version) = (Self::FORMAT.into(), Self::VERSION);
        Self { format, version, cluster_bytes, ceiling, names: Vec::new(), rows: Vec::new() }
    }

    /// Reads a table that an earlier run has saved.
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&read_text(path)?).map_err(|error| error.in_file(path.display()))
    }

    fn parse(text: &str) -> Result<Self> {
        let malformed = |error| format_err!(SettingsFile, "{error}");
        #[derive(Deserialize)]
        struct Label {
            format: String,
            version: u32,
        }
        let Label { format, version } = serde_json::from_str(text).map_err(malformed)?;
        require!(format == Self::FORMAT, SettingsFile, "it is not a table saved by --save-table");
        require!(
            version == Self::VERSION,
            SettingsFile,
            "table version {version} needs a newer Forecache"
        );
        let table: Self = serde_json::from_str(text).map_err(malformed)?;
        for (number, (cluster, branches)) in (1..).zip(&table.rows) {
            let named = |(name, _): &Cluster| *name < table.names.len();
            let good = |(next, weight): &(Cluster, f64)| {
                named(next) && (0.0..=table.ceiling).contains(weight)
            };
            require!(
                named(cluster) && branches.iter().all(good),
                SettingsFile,
                "row {number} has a bad name or weight"
            );
        }
        Ok(table)
    }
}
