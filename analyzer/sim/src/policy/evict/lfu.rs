//! Evicts the block with the fewest references since it was fetched, and of those the one that
//! reached its count first. Counts are not aged, and are lost on eviction.

use crate::base::key;
use crate::base::spec::Entry;
use crate::cache::{Arrival, Evictor};
use crate::policy::Build;
use crate::policy::structures::{LinkedList, ListNodes};
use crate::workload::BlockId;

pub const LFU: Entry<Build> = Entry {
    name: "lfu",
    summary: "Evicts the block used least often while cached",
    source: "",
    params: &[],
    build: Build::Evictor(|_, _| Ok(Box::new(Lfu::default()))),
};

key! {
    BucketId
}

#[derive(Default)]
struct Bucket {
    count: u64,
    blocks: LinkedList,
}

#[derive(Default)]
pub(super) struct Lfu {
    blocks: ListNodes<BlockId, BucketId>,
    buckets: ListNodes<BucketId, Bucket>,
    /// No bucket in it is empty. The oldest has the lowest count.
    by_count: LinkedList,
    unused: Vec<BucketId>,
}

impl Lfu {
    /// Puts a block in the bucket for `count`, which belongs just above `below`.
    #[inline]
    fn place(&mut self, block: BlockId, count: u64, below: Option<BucketId>) {
        let above = below.map_or(self.by_count.oldest(), |below| self.buckets.newer(below));
        let bucket =
            above.filter(|&above| self.buckets[above].count == count).unwrap_or_else(|| {
                let new = self.unused.pop().unwrap_or(BucketId(self.by_count.len() as u32));
                self.buckets[new].count = count;
                self.buckets.insert_after(&mut self.by_count, new, below);
                new
            });
        self.blocks.push(&mut self.buckets[bucket].blocks, block);
        self.blocks[block] = bucket;
    }

    /// Returns the highest bucket that is left at or below the block's.
    #[inline]
    fn take(&mut self, block: BlockId) -> Option<BucketId> {
        let bucket = self.blocks[block];
        self.blocks.remove(&mut self.buckets[bucket].blocks, block);
        if !self.buckets[bucket].blocks.is_empty() {
            return Some(bucket);
        }
        let below = self.buckets.older(bucket);
        self.buckets.remove(&mut self.by_count, bucket);
        self.unused.push(bucket);
        below
    }
}

impl Evictor for Lfu {
    fn admit(&mut self, block: BlockId, _: Arrival) {
        self.place(block, 1, None);
    }

    fn hit(&mut self, block: BlockId) {
        let count = self.buckets[self.blocks[block]].count + 1;
        let below = self.take(block);
        self.place(block, count, below);
    }

    fn victim(&mut self) -> Option<BlockId> {
        let lowest: BucketId = self.by_count.oldest()?;
        self.buckets[lowest].blocks.oldest().inspect(|&block| self.forget(block))
    }

    fn forget(&mut self, block: BlockId) {
        self.take(block);
    }
}
