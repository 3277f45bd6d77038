//! LFU: evicts the block with the fewest references since it was fetched. Ties go to the block that
//! reached its count first. Counts are not aged, and are lost on eviction.

use crate::base::key;
use crate::base::spec::Entry;
use crate::cache::FillReason;
use crate::policy::structures::{LinkedList, ListNodes};
use crate::policy::{BoxedEvictor, EvictionPolicy, PolicyFactory};
use crate::workload::BlockId;

pub const LFU: Entry<PolicyFactory> = Entry {
    name: "lfu",
    summary: "Evicts the block used least often while cached",
    source: "",
    params: &[],
    build: PolicyFactory::Evictor(|_, _| Ok(BoxedEvictor::new(Lfu::default()))),
};

key! {
    BucketId
}

/// The blocks that have been referenced `count` times.
#[derive(Default)]
struct FrequencyBucket {
    count: u64,
    blocks: LinkedList,
}

#[derive(Default)]
pub(super) struct Lfu {
    blocks: ListNodes<BlockId, BucketId>,
    buckets: ListNodes<BucketId, FrequencyBucket>,
    /// The non-empty buckets, with the lowest count at the oldest end.
    by_count: LinkedList,
    free_buckets: Vec<BucketId>,
}

impl Lfu {
    pub(super) fn next_victim(&self) -> Option<BlockId> {
        self.buckets[self.by_count.oldest()?].blocks.oldest()
    }

    /// Adds a block to the bucket for `count`, which is created just above `below` if it does not
    /// exist.
    fn insert(&mut self, block: BlockId, count: u64, below: Option<BucketId>) {
        let above = below.map_or(self.by_count.oldest(), |below| self.buckets.newer(below));
        let bucket =
            above.filter(|&above| self.buckets[above].count == count).unwrap_or_else(|| {
                let new = self.free_buckets.pop().unwrap_or(BucketId(self.by_count.len() as u32));
                self.buckets[new].count = count;
                self.buckets.insert_after(&mut self.by_count, new, below);
                new
            });
        self.blocks.push(&mut self.buckets[bucket].blocks, block);
        self.blocks[block] = bucket;
    }

    /// Removes a block, and returns the highest remaining bucket whose count is at most the
    /// block's.
    fn remove(&mut self, block: BlockId) -> Option<BucketId> {
        let bucket = self.blocks[block];
        self.blocks.remove(&mut self.buckets[bucket].blocks, block);
        if !self.buckets[bucket].blocks.is_empty() {
            return Some(bucket);
        }
        let below = self.buckets.older(bucket);
        self.buckets.remove(&mut self.by_count, bucket);
        self.free_buckets.push(bucket);
        below
    }
}

impl EvictionPolicy for Lfu {
    fn admit(&mut self, block: BlockId, _: FillReason) {
        self.insert(block, 1, None);
    }

    fn hit(&mut self, block: BlockId) {
        let count = self.buckets[self.blocks[block]].count + 1;
        let below = self.remove(block);
        self.insert(block, count, below);
    }

    fn victim(&mut self) -> Option<BlockId> {
        self.next_victim().inspect(|&block| self.forget(block))
    }

    fn forget(&mut self, block: BlockId) {
        self.remove(block);
    }
}
