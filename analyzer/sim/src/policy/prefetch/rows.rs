//! A bounded table with a row for some of the blocks.

use crate::workload::{BlockId, BlockMap};

/// Hands out row numbers. When all are taken, one that has not been used lately is taken over.
pub struct Rows {
    /// One more than each block's row, or 0.
    by_block: BlockMap<u32>,
    owners: Vec<(BlockId, bool)>,
    most: usize,
    hand: usize,
}

impl Rows {
    pub fn new(most: usize) -> Self {
        Self { by_block: BlockMap::default(), owners: Vec::new(), most, hand: 0 }
    }

    pub fn len(&self) -> usize {
        self.owners.len()
    }

    #[inline]
    pub fn find(&self, block: BlockId) -> Option<usize> {
        (self.by_block[block] as usize).checked_sub(1)
    }

    pub fn owners(&self) -> impl Iterator<Item = BlockId> {
        self.owners.iter().map(|(block, _)| *block)
    }

    /// The block's row, and whether it is new to the block. `None` if the table may have no rows.
    #[inline]
    pub fn claim(&mut self, block: BlockId) -> Option<(usize, bool)> {
        if let Some(row) = self.find(block) {
            if self.owners.len() == self.most {
                self.owners[row].1 = true;
            }
            return Some((row, false));
        }
        let row = if self.owners.len() < self.most {
            self.owners.push((block, false));
            self.owners.len() - 1
        } else {
            while std::mem::take(&mut self.owners.get_mut(self.hand)?.1) {
                self.hand = (self.hand + 1) % self.most;
            }
            let row = self.hand;
            self.hand = (row + 1) % self.most;
            self.by_block[std::mem::replace(&mut self.owners[row].0, block)] = 0;
            row
        };
        self.by_block[block] = row as u32 + 1;
        Some((row, true))
    }
}

/// Rows that each hold one value.
pub struct RowsOf<T> {
    rows: Rows,
    values: Vec<T>,
}

impl<T: Default> RowsOf<T> {
    pub fn new(most: usize) -> Self {
        Self { rows: Rows::new(most), values: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn get(&self, block: BlockId) -> Option<&T> {
        self.rows.find(block).map(|row| &self.values[row])
    }

    #[inline]
    pub fn get_mut(&mut self, block: BlockId) -> Option<&mut T> {
        self.rows.find(block).map(|row| &mut self.values[row])
    }

    #[inline]
    pub fn claim(&mut self, block: BlockId) -> Option<&mut T> {
        let (row, is_new) = self.rows.claim(block)?;
        if row == self.values.len() {
            self.values.push(T::default());
        } else if is_new {
            self.values[row] = T::default();
        }
        Some(&mut self.values[row])
    }
}
