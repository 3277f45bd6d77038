//! An LRU stack that finds a block's depth (its stack distance) in logarithmic time.

use crate::workload::{BlockId, BlockMap};

/// Each push gives the block the next sequence number, or stamp. A stamp is live until its block is
/// removed. A block's depth is the number of live stamps above its own, which is counted in a
/// bitmap with a Fenwick tree over the bitmap's words.
#[derive(Default)]
pub struct RecencyStack {
    /// Each member's stamp plus one, or 0 for a block that is not in the stack.
    stamps: BlockMap<u32>,
    /// The block that each stamp was given to.
    blocks: Vec<BlockId>,
    /// One bit for each stamp.
    live: Vec<u64>,
    /// The Fenwick tree. It covers every word of `live` but the last, which is still being filled.
    tree: Vec<u32>,
    len: usize,
    /// The words of `live` before this one are all zero.
    oldest_word: usize,
}

impl RecencyStack {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Pushes a block that is not in the stack.
    pub fn push(&mut self, block: BlockId) {
        if self.blocks.len() >= 3 * self.len + 1024 {
            self.renumber();
        }

        let stamp = self.blocks.len();
        if stamp.is_multiple_of(64) {
            self.start_word();
        }

        self.blocks.push(block);
        self.live[stamp / 64] |= 1 << (stamp % 64);
        self.stamps[block] = stamp as u32 + 1;
        self.len += 1;
    }

    /// Adds the last word of the bitmap to the tree, and starts a new word.
    fn start_word(&mut self) {
        if let Some(last) = self.live.last() {
            let word = self.tree.len();
            let covered = self.live_before(word) - self.live_before(word & (word + 1));
            self.tree.push(covered as u32 + last.count_ones());
        }
        self.live.push(0);
    }

    /// Counts the live stamps in the words before `word`.
    fn live_before(&self, mut word: usize) -> usize {
        let mut count = 0;
        while word > 0 {
            count += self.tree[word - 1] as usize;
            word &= word - 1;
        }
        count
    }

    /// Returns how many members are more recent than `block`, if it is in the stack.
    pub fn depth(&self, block: BlockId) -> Option<usize> {
        let stamp = (self.stamps[block] as usize).checked_sub(1)?;
        let in_word = (self.live[stamp / 64] << (63 - stamp % 64)).count_ones() as usize;
        Some(self.len - self.live_before(stamp / 64) - in_word)
    }

    pub fn remove(&mut self, block: BlockId) {
        let Some(stamp) = (self.stamps[block] as usize).checked_sub(1) else { return };
        self.stamps[block] = 0;
        self.len -= 1;

        let mut word = stamp / 64;
        self.live[word] &= !(1 << (stamp % 64));
        while let Some(count) = self.tree.get_mut(word) {
            *count -= 1;
            word |= word + 1;
        }
    }

    /// Replaces `old`, which must be in the stack, with `new`, which must not.
    pub fn replace(&mut self, old: BlockId, new: BlockId) {
        self.stamps[new] = std::mem::take(&mut self.stamps[old]);
        self.blocks[self.stamps[new] as usize - 1] = new;
    }

    pub fn pop_oldest(&mut self) {
        if self.len > 0 {
            self.oldest_word +=
                self.live[self.oldest_word..].iter().take_while(|&&bits| bits == 0).count();
            let stamp =
                self.oldest_word * 64 + self.live[self.oldest_word].trailing_zeros() as usize;
            self.remove(self.blocks[stamp]);
        }
    }

    /// Gives the members consecutive stamps again, so that memory stays proportional to `len`.
    #[cold]
    fn renumber(&mut self) {
        let mut blocks = std::mem::take(&mut self.blocks);
        let mut stamps = 0..;
        blocks.retain(|_| {
            stamps.next().is_some_and(|at: usize| self.live[at / 64] >> (at % 64) & 1 == 1)
        });

        self.blocks.reserve(3 * blocks.len() + 1024);
        self.live.clear();
        self.tree.clear();
        self.len = 0;
        self.oldest_word = 0;
        blocks.into_iter().for_each(|block| self.push(block));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{Rng, SeedableRng};

    #[test]
    fn depths_equal_those_of_a_vector() {
        let mut stack = RecencyStack::default();
        let mut slow = Vec::new();
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        for _ in 0..20_000 {
            let block = BlockId(random.random_range(0..400));
            assert_eq!(stack.depth(block), slow.iter().rev().position(|&member| member == block));
            stack.remove(block);
            slow.retain(|&member| member != block);
            stack.push(block);
            slow.push(block);
            if slow.len() > 300 {
                stack.pop_oldest();
                slow.remove(0);
            }
        }
    }
}
