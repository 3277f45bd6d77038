//! A preload plan, with the extra facts that are needed to simulate it.

use super::ids::SpaceId;
use super::waits::MetadataIo;
use forecache_formats::preload::Plan;
use std::ops::Range;

#[derive(Default)]
pub struct Preload {
    pub plan: Plan,
    /// One for each entry of the plan.
    pub tasks: Vec<PreloadTask>,
    /// For each batch, how many block references the program had made when it first needed any of it.
    pub references: Vec<u64>,
    /// The program's metadata reads, in order.
    pub metadata_reads: Vec<MetadataIo>,
}

pub struct PreloadTask {
    /// `None` for a directory, and for a file that is only opened.
    pub space: Option<SpaceId>,
    /// The part of [`Preload::metadata_reads`] that is needed to open the file.
    pub metadata_reads: Range<usize>,
}
