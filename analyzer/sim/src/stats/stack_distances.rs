//! Computes LRU's hits at every cache size in one pass, from stack distances (Mattson et al. 1970).
//!
//! An invalidated block leaves a hole in the stack, which is a free buffer in every cache that is
//! large enough to include that depth. A reference to a block below the topmost hole fills that
//! hole, and the block's old position becomes a hole.

use super::LruCurve;
use crate::base::{MemoryHeadroom, Result};
use crate::policy::structures::RecencyStack;
use crate::workload::{BlockId, BlockMap, Op, Span, Workload};
use forecache_formats::Bytes;
use std::collections::BinaryHeap;

pub struct StackDistances {
    /// Element n - 1 is the number of hits in a cache of n blocks.
    hits: Vec<u64>,
    references: u64,
}

#[derive(Default)]
struct LruStack {
    members: RecencyStack,
    /// The value of `clock` when each block was last moved to the top.
    pushed: BlockMap<u64>,
    clock: u64,
    /// Holes are stack members too, with ids from `first_hole` upwards.
    holes: BinaryHeap<(u64, BlockId)>,
    unused_holes: Vec<BlockId>,
    first_hole: u32,
}

impl LruStack {
    fn reference(&mut self, block: BlockId) -> Option<usize> {
        let depth = self.members.depth(block);
        if let Some(&(pushed, hole)) = self.holes.peek()
            && (depth.is_none() || pushed > self.pushed[block])
        {
            self.holes.pop();
            self.members.remove(hole);
            self.unused_holes.push(hole);
            self.invalidate(block);
        }
        self.members.remove(block);
        self.members.push(block);
        self.clock += 1;
        self.pushed[block] = self.clock;
        depth
    }

    fn invalidate_all(&mut self, span: Span) {
        span.blocks().for_each(|block| self.invalidate(block));
    }

    fn invalidate(&mut self, block: BlockId) {
        if self.members.depth(block).is_some() {
            let new_hole = BlockId(self.first_hole + self.holes.len() as u32);
            let hole = self.unused_holes.pop().unwrap_or(new_hole);
            self.members.replace(block, hole);
            self.holes.push((self.pushed[block], hole));
        }
    }
}

impl StackDistances {
    pub fn of(workload: &Workload) -> Result<Self> {
        let footprint = &workload.metadata.footprint;
        MemoryHeadroom::require(Bytes(56) * footprint.blocks(), "an exact miss-ratio curve")?;
        let mut stack = LruStack { first_hole: footprint.blocks() as u32, ..LruStack::default() };
        let mut hits = vec![0; footprint.blocks() as usize];
        let mut cursor = workload.merged.cursor(footprint, false);
        while let Some(step) = cursor.next_step()? {
            match step.op {
                Op::Access(access) if !access.is_direct() => {
                    let depths = access.span.blocks().filter_map(|block| stack.reference(block));
                    depths.for_each(|depth| hits[depth] += 1);
                }
                Op::Access(access) if access.is_write => stack.invalidate_all(access.span),
                Op::Drop(range) => stack.invalidate_all(footprint.within(&range.into())),
                _ => {}
            }
        }
        (1..hits.len()).for_each(|depth| hits[depth] += hits[depth - 1]);
        Ok(Self { hits, references: workload.references })
    }

    pub fn hits(&self, capacity: u64) -> u64 {
        self.hits[..self.hits.len().min(capacity as usize)].last().copied().unwrap_or(0)
    }
}

impl LruCurve for StackDistances {
    fn footprint(&self) -> u64 {
        self.hits.len() as u64
    }

    fn miss_ratio(&self, capacity: u64) -> f64 {
        (self.references - self.hits(capacity)) as f64 / self.references as f64
    }
}
