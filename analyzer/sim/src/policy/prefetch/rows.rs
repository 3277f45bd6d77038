//! Prefetcher tables of bounded size, with at most one row for each block.

use crate::workload::{BlockId, BlockMap};

/// A table with a `T` in each row. When every row is in use, CLOCK chooses one to reassign.
#[derive(Default)]
pub struct RowTable<T> {
    /// Each block's row number plus one, or 0 if it has no row.
    by_block: BlockMap<u32>,
    /// Each row's block and reference bit.
    owners: Vec<(BlockId, bool)>,
    values: Vec<T>,
    max_rows: usize,
    hand: usize,
}

impl<T: Default> RowTable<T> {
    pub fn new(max_rows: usize) -> Self {
        Self { max_rows, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.owners.len()
    }

    pub fn find(&self, block: BlockId) -> Option<usize> {
        (self.by_block[block] as usize).checked_sub(1)
    }

    pub fn owners(&self) -> impl Iterator<Item = BlockId> {
        self.owners.iter().map(|(block, _)| *block)
    }

    /// Returns the block's row number, and whether it was just assigned, with a default value.
    /// Returns `None` if `max_rows` is 0.
    pub fn assign(&mut self, block: BlockId) -> Option<(usize, bool)> {
        if let Some(row) = self.find(block) {
            if self.owners.len() == self.max_rows {
                self.owners[row].1 = true;
            }
            return Some((row, false));
        }
        let row = if self.owners.len() < self.max_rows {
            self.owners.push((block, false));
            self.values.push(T::default());
            self.owners.len() - 1
        } else {
            while std::mem::take(&mut self.owners.get_mut(self.hand)?.1) {
                self.hand = (self.hand + 1) % self.max_rows;
            }
            let row = self.hand;
            self.hand = (row + 1) % self.max_rows;
            self.by_block[std::mem::replace(&mut self.owners[row].0, block)] = 0;
            self.values[row] = T::default();
            row
        };
        self.by_block[block] = row as u32 + 1;
        Some((row, true))
    }

    pub fn get(&self, block: BlockId) -> Option<&T> {
        self.find(block).map(|row| &self.values[row])
    }

    pub fn get_mut(&mut self, block: BlockId) -> Option<&mut T> {
        self.find(block).map(|row| &mut self.values[row])
    }

    pub fn find_or_insert(&mut self, block: BlockId) -> Option<&mut T> {
        let (row, _) = self.assign(block)?;
        Some(&mut self.values[row])
    }
}
