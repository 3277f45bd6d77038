//! The prefetch horizon, and the other block counts that the papers give.
//!
//! The papers count in blocks of 8 KiB, and their horizon suits one particular disk and CPU. When such
//! a parameter is `auto`, it is scaled to the simulated machine.

use crate::base::Result;
use crate::base::spec::{Param, Params, param};
use crate::cache::Cache;
use crate::policy::PolicySetup;
use forecache_formats::Bytes;

const PAPER_BLOCK: Bytes = Bytes(8 << 10);
const PAPER_HORIZON: u64 = 63;
/// A single thread can rarely keep more channels than this busy.
const MAX_CHANNELS: usize = 8;
const MAX_HORIZON: u64 = 1 << 16;

pub const HORIZON: Param =
    param("horizon", "auto", "the prefetch horizon P, in blocks; auto derives it from the disk");

fn given(params: &Params, name: &str) -> Result<Option<u64>> {
    params.unless(name, "auto", |params, name| params.number(name, 1..=1 << 30))
}

/// Reads a parameter that is a number of blocks. `auto` is the size of `in_paper` blocks of 8 KiB.
pub fn blocks_of(params: &Params, name: &str, in_paper: u64, setup: &PolicySetup) -> Result<u64> {
    Ok(given(params, name)?.unwrap_or(setup.blocks(PAPER_BLOCK * in_paper)))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Horizon {
    Given(u64),
    /// Holds the papers' horizon, converted to this run's block size.
    Auto(u64),
}

impl Horizon {
    pub fn new(params: &Params, setup: &PolicySetup) -> Result<Self> {
        let auto = Self::Auto(setup.blocks(PAPER_BLOCK * PAPER_HORIZON));
        Ok(given(params, HORIZON.name)?.map_or(auto, Self::Given))
    }

    /// Returns the horizon in blocks. `auto` is `T_disk / T_hit` or, if hits take no time, the
    /// papers' horizon for each channel of the disk.
    pub fn on(self, cache: &Cache) -> u64 {
        match (self, cache.overheads().hit.0) {
            (Self::Given(blocks), _) => blocks,
            (Self::Auto(in_paper), 0) => {
                in_paper * cache.drives().queue_depth().min(MAX_CHANNELS) as u64
            }
            (Self::Auto(_), hit) => {
                cache.drives().typical_access().0.div_ceil(hit).clamp(1, MAX_HORIZON)
            }
        }
    }
}
