//! A ring buffer of keys in insertion order, from which any key can be removed.
//!
//! Removing a key from the middle leaves a gap, so its neighbours are not touched. In a linked list
//! every move would wait for two scattered memory loads, and the next keys to leave could not be
//! prefetched into the CPU cache.

use std::cell::Cell;

const GAP: u32 = u32::MAX;
const MIN_CELLS: usize = if cfg!(test) { 2 } else { 64 };
/// How many cells past the oldest member [`Ring::upcoming`] looks.
const LOOKAHEAD: usize = 12;

/// A member's position in the ring. The caller stores it, and is told when it changes.
#[derive(Clone, Copy, Default)]
pub struct RingPosition(u32);

#[derive(Default)]
pub struct Ring {
    /// The length is zero or a power of two.
    cells: Vec<u32>,
    /// The members occupy `start..end`, modulo the number of cells. Reading the oldest or the
    /// newest member moves that bound past any gaps.
    start: Cell<usize>,
    end: Cell<usize>,
    len: usize,
}

impl Ring {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    fn index(&self, position: usize) -> usize {
        position & self.cells.len().wrapping_sub(1)
    }

    #[inline(always)]
    pub fn oldest(&self) -> Option<u32> {
        if self.len == 0 {
            return None;
        }
        let mut start = self.start.get();
        while self.cells[self.index(start)] == GAP {
            start = start.wrapping_add(1);
        }
        self.start.set(start);
        Some(self.cells[self.index(start)])
    }

    pub fn newest(&self) -> Option<u32> {
        if self.len == 0 {
            return None;
        }
        loop {
            let last = self.end.get().wrapping_sub(1);
            match self.cells[self.index(last)] {
                GAP => self.end.set(last),
                member => return Some(member),
            }
        }
    }

    /// Iterates from the oldest member to the newest.
    pub fn members(&self) -> impl Iterator<Item = u32> {
        // Moves `start` past the leading gaps, so that later calls do not scan them again.
        self.oldest();
        let cells = (0..).map(|after| self.cells[self.index(self.start.get().wrapping_add(after))]);
        cells.filter(|&member| member != GAP).take(self.len)
    }

    /// Guesses a member that will soon be the oldest, for CPU prefetching. The result may be any
    /// number.
    #[inline(always)]
    pub fn upcoming(&self) -> u32 {
        self.cells.get(self.index(self.start.get().wrapping_add(LOOKAHEAD))).copied().unwrap_or(0)
    }

    #[inline(always)]
    pub fn pop_oldest(&mut self) -> Option<u32> {
        let member = self.oldest()?;
        self.start.set(self.start.get().wrapping_add(1));
        self.len -= 1;
        Some(member)
    }

    #[inline(always)]
    pub fn remove(&mut self, position: RingPosition) {
        let index = self.index(position.0 as usize);
        self.cells[index] = GAP;
        self.len -= 1;
    }

    /// Adds the newest member. If the ring has to be compacted first, `moved` is called with the
    /// new position of every other member.
    #[inline(always)]
    pub fn push(&mut self, member: u32, moved: impl FnMut(u32, RingPosition)) -> RingPosition {
        self.make_room(moved);
        let position = self.end.replace(self.end.get().wrapping_add(1));
        self.put(member, position)
    }

    pub fn push_oldest(
        &mut self,
        member: u32,
        moved: impl FnMut(u32, RingPosition),
    ) -> RingPosition {
        self.make_room(moved);
        self.start.set(self.start.get().wrapping_sub(1));
        self.put(member, self.start.get())
    }

    #[inline(always)]
    fn put(&mut self, member: u32, position: usize) -> RingPosition {
        let index = self.index(position);
        self.cells[index] = member;
        self.len += 1;
        RingPosition(position as u32)
    }

    #[inline(always)]
    fn make_room(&mut self, moved: impl FnMut(u32, RingPosition)) {
        if self.end.get().wrapping_sub(self.start.get()) == self.cells.len() {
            *self = std::mem::take(self).without_gaps(moved);
        }
    }

    /// Compacts a full ring, and grows it if necessary. If it had gaps, at most a third of the
    /// result is in use, so the cost of moving a member is amortised over at least two insertions.
    #[cold]
    #[inline(never)]
    fn without_gaps(self, mut moved: impl FnMut(u32, RingPosition)) -> Self {
        let has_gaps = self.len < self.cells.len();
        let size = if has_gaps { 3 * self.len } else { self.len + 1 };
        let size = size.next_power_of_two().clamp(MIN_CELLS, 1 << 32);

        let mut cells = vec![GAP; size.max(self.cells.len())];
        let mut len = 0;
        let (newer, older) = self.cells.split_at(self.index(self.start.get()));
        for &member in older.iter().chain(newer) {
            cells[len] = member;
            len += usize::from(member != GAP);
        }

        cells[..len]
            .iter()
            .zip(0..)
            .for_each(|(&member, position)| moved(member, RingPosition(position)));
        Self { cells, start: Cell::new(0), end: Cell::new(len), len }
    }
}
