//! The papers count in blocks of 8 KiB, and their horizon is that of one disk and processor. As
//! `auto`, those figures follow the simulated machine.

use crate::base::Result;
use crate::base::spec::{Param, Params, param};
use crate::cache::Cache;
use crate::policy::Setup;
use forecache_formats::Bytes;

const BLOCK: Bytes = Bytes(8 << 10);
const PAPERS_HORIZON: u64 = 63;
/// More channels than this seldom find that much to do for one thread.
const MOST_CHANNELS: usize = 8;
const FURTHEST_HORIZON: u64 = 1 << 16;

pub const HORIZON: Param =
    param("horizon", "auto", "the prefetch horizon P, in blocks; auto follows the disk");

fn given(params: &Params, name: &str) -> Result<Option<u64>> {
    params.unless(name, "auto", |params, name| params.number(name, 1..=1 << 30))
}

/// A count of blocks, for which the paper has `papers`.
pub fn blocks_of(params: &Params, name: &str, papers: u64, setup: &Setup) -> Result<u64> {
    Ok(given(params, name)?.unwrap_or(setup.blocks(BLOCK * papers)))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Horizon {
    Given(u64),
    /// With the papers' own, in this run's blocks.
    Auto(u64),
}

impl Horizon {
    pub fn new(params: &Params, setup: &Setup) -> Result<Self> {
        let auto = Self::Auto(setup.blocks(BLOCK * PAPERS_HORIZON));
        Ok(given(params, HORIZON.name)?.map_or(auto, Self::Given))
    }

    /// `T_disk / T_hit` if a hit takes time. Otherwise the papers' depth, for each channel.
    pub fn on(self, cache: &Cache) -> u64 {
        match (self, cache.overheads().hit.0) {
            (Self::Given(blocks), _) => blocks,
            (Self::Auto(papers), 0) => papers * cache.disks().channels().min(MOST_CHANNELS) as u64,
            (Self::Auto(_), hit) => {
                cache.disks().typical_access().0.div_ceil(hit).clamp(1, FURTHEST_HORIZON)
            }
        }
    }
}
