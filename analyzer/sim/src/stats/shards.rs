//! SHARDS: estimates LRU's miss ratios from a sample of the blocks, in fixed memory
//! (Waldspurger et al. 2015).
//!
//! A block is sampled if its hash is below a threshold, which is lowered as the sample fills. Misses
//! are scaled up and divided by the true number of references, which is the paper's SHARDS-adj.
//! Invalidations, such as truncations, are ignored.

use super::LruCurve;
use crate::policy::structures::RecencyStack;
use crate::workload::{BlockId, TransferEvent};
use forecache_formats::{Flags, Kind};
use rustc_hash::FxHashMap;
use std::collections::BinaryHeap;
use std::ops::Range;

/// Distances are counted in bins that are 0.4% wide.
const BINS_PER_DOUBLING: u32 = 256;

#[derive(Default)]
pub struct Shards {
    max_samples: usize,
    threshold: u64,
    /// Maps each sampled block's hash to its slot in `stack`.
    sample: FxHashMap<u64, BlockId>,
    hashes: BinaryHeap<u64>,
    free_slot: Option<BlockId>,
    stack: RecencyStack,
    /// The estimated number of references in each bin of stack distance.
    reuses: Vec<f64>,
    /// The estimated number of references that miss at every cache size.
    cold: f64,
    pub references: u64,
}

/// The finaliser of SplitMix64, which is a bijection.
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

fn bin(distance: u64) -> usize {
    let shift = distance.max(1).ilog2().saturating_sub(BINS_PER_DOUBLING.ilog2());
    (u64::from(shift * BINS_PER_DOUBLING) + (distance >> shift)) as usize
}

impl Shards {
    pub fn new(max_samples: usize) -> Self {
        Self { max_samples, threshold: u64::MAX, ..Self::default() }
    }

    /// Returns how many blocks each sampled block represents.
    fn scale(&self) -> f64 {
        u64::MAX as f64 / self.threshold as f64
    }

    pub fn add(&mut self, transfer: &TransferEvent, blocks: Range<u64>) {
        self.references += blocks.end - blocks.start;
        if matches!(transfer.event.kind, Kind::File(call) if call.flags.contains(Flags::DIRECT)) {
            return self.cold += (blocks.end - blocks.start) as f64;
        }
        let space = mix(transfer.space as u64 + 1);
        for hash in blocks.map(|index| mix(index.wrapping_add(space))) {
            if hash < self.threshold {
                self.reference(hash);
            }
        }
    }

    fn reference(&mut self, hash: u64) {
        let scale = self.scale();
        let unused = BlockId(self.sample.len() as u32);
        let slot = *self.sample.entry(hash).or_insert_with(|| {
            self.hashes.push(hash);
            self.free_slot.take().unwrap_or(unused)
        });
        match self.stack.depth(slot).map(|depth| bin((depth as f64 * scale) as u64)) {
            Some(bin) => {
                self.reuses.resize(self.reuses.len().max(bin + 1), 0.0);
                self.reuses[bin] += scale;
            }
            None => self.cold += scale,
        }
        self.stack.remove(slot);
        self.stack.push(slot);
        if self.sample.len() > self.max_samples
            && let Some(highest) = self.hashes.pop()
        {
            self.threshold = highest;
            self.free_slot = self.sample.remove(&highest);
            self.free_slot.into_iter().for_each(|slot| self.stack.remove(slot));
        }
    }
}

impl LruCurve for Shards {
    fn footprint(&self) -> u64 {
        ((self.sample.len() as f64 * self.scale()) as u64).max(1)
    }

    fn miss_ratio(&self, capacity: u64) -> f64 {
        let too_far: f64 = self.reuses.iter().skip(bin(capacity)).sum();
        ((self.cold + too_far) / self.references as f64).min(1.0)
    }
}
