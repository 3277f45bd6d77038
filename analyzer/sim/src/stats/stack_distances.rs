//! LRU's hits at every size in one pass (Mattson et al. 1970).
//!
//! A dropped block leaves a hole in the stack: a free buffer in every cache that reaches so deep.
//! A reference from below the topmost hole fills it, and leaves its own place as the hole.

use super::Curve;
use crate::base::{MemoryHeadroom, Result};
use crate::policy::structures::RecencyStack;
use crate::workload::{BlockId, BlockMap, Op, Workload};
use forecache_formats::Bytes;
use std::collections::BinaryHeap;

pub struct StackDistances {
    /// At n - 1, the hits of a cache of n blocks.
    hits: Vec<u64>,
    references: u64,
}

#[derive(Default)]
struct Stack {
    members: RecencyStack,
    /// When each member came to the top.
    pushed: BlockMap<u64>,
    clock: u64,
    /// Holes are members too, numbered from `first_hole`.
    holes: BinaryHeap<(u64, BlockId)>,
    unused_holes: Vec<BlockId>,
    first_hole: u32,
}

impl Stack {
    #[inline]
    fn reference(&mut self, block: BlockId) -> Option<usize> {
        let depth = self.members.depth(block);
        if let Some(&(pushed, hole)) = self.holes.peek()
            && (depth.is_none() || pushed > self.pushed[block])
        {
            self.holes.pop();
            self.members.remove(hole);
            self.unused_holes.push(hole);
            self.drop(block);
        }
        self.members.remove(block);
        self.members.push(block);
        self.clock += 1;
        self.pushed[block] = self.clock;
        depth
    }

    fn drop(&mut self, block: BlockId) {
        if self.members.depth(block).is_some() {
            let hole = self
                .unused_holes
                .pop()
                .unwrap_or(BlockId(self.first_hole + self.holes.len() as u32));
            self.members.replace(block, hole);
            self.holes.push((self.pushed[block], hole));
        }
    }
}

impl StackDistances {
    pub fn of(workload: &Workload) -> Result<Self> {
        let footprint = &workload.metadata.footprint;
        MemoryHeadroom::require(Bytes(56) * footprint.blocks(), "an exact miss-ratio curve")?;
        let mut stack = Stack { first_hole: footprint.blocks() as u32, ..Stack::default() };
        let (mut hits, mut cursor) =
            (vec![0; footprint.blocks() as usize], workload.merged.cursor(footprint, false));
        while let Some(step) = cursor.next_step()? {
            match step.op {
                Op::Access(access) if !access.is_direct() => {
                    access
                        .span
                        .blocks()
                        .filter_map(|block| stack.reference(block))
                        .for_each(|depth| hits[depth] += 1);
                }
                Op::Access(access) if access.is_write => {
                    access.span.blocks().for_each(|block| stack.drop(block))
                }
                Op::Drop(range) => {
                    footprint.within(&range.into()).blocks().for_each(|block| stack.drop(block))
                }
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

impl Curve for StackDistances {
    fn footprint(&self) -> u64 {
        self.hits.len() as u64
    }

    fn miss_ratio(&self, capacity: u64) -> f64 {
        (self.references - self.hits(capacity)) as f64 / self.references as f64
    }
}
