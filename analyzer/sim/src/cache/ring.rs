//! Members in the order in which they came, in an array that wraps round.
//!
//! One that leaves from the middle leaves a gap, so no neighbour is touched. Links would make every
//! move wait for two scattered loads, and could not say in advance who is next.

use std::cell::Cell;

const GAP: u32 = u32::MAX;
const LEAST_CELLS: usize = if cfg!(test) { 2 } else { 64 };
/// How far behind the oldest member [`Ring::upcoming`] looks.
const UPCOMING: usize = 12;

/// Where a member stands. Its owner keeps this, and is told when it changes.
#[derive(Clone, Copy, Default)]
pub struct Position(u32);

#[derive(Default)]
pub struct Ring {
    /// None, or a power of two of them.
    cells: Vec<u32>,
    /// The members lie from `start` up to `end`, which wrap. A look at an end drops the gaps there.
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

    /// From the oldest to the newest.
    #[inline]
    pub fn members(&self) -> impl Iterator<Item = u32> {
        // So that the gaps before it are passed only once.
        self.oldest();
        let cells = (0..).map(|after| self.cells[self.index(self.start.get().wrapping_add(after))]);
        cells.filter(|&member| member != GAP).take(self.len)
    }

    /// A guess at a member that will soon be the oldest. It may be any number.
    #[inline(always)]
    pub fn upcoming(&self) -> u32 {
        self.cells.get(self.index(self.start.get().wrapping_add(UPCOMING))).copied().unwrap_or(0)
    }

    #[inline(always)]
    pub fn pop_oldest(&mut self) -> Option<u32> {
        let member = self.oldest()?;
        self.start.set(self.start.get().wrapping_add(1));
        self.len -= 1;
        Some(member)
    }

    #[inline(always)]
    pub fn remove(&mut self, position: Position) {
        let index = self.index(position.0 as usize);
        (self.cells[index], self.len) = (GAP, self.len - 1);
    }

    /// Adds the newest member. `moved` is told of others that get a new position.
    #[inline(always)]
    pub fn push(&mut self, member: u32, moved: impl FnMut(u32, Position)) -> Position {
        self.make_room(moved);
        let position = self.end.replace(self.end.get().wrapping_add(1));
        self.put(member, position)
    }

    pub fn push_oldest(&mut self, member: u32, moved: impl FnMut(u32, Position)) -> Position {
        self.make_room(moved);
        self.start.set(self.start.get().wrapping_sub(1));
        self.put(member, self.start.get())
    }

    #[inline(always)]
    fn put(&mut self, member: u32, position: usize) -> Position {
        let index = self.index(position);
        (self.cells[index], self.len) = (member, self.len + 1);
        Position(position as u32)
    }

    #[inline(always)]
    fn make_room(&mut self, moved: impl FnMut(u32, Position)) {
        if self.end.get().wrapping_sub(self.start.get()) == self.cells.len() {
            *self = std::mem::take(self).without_gaps(moved);
        }
    }

    /// If there were gaps, at most a third is then in use, so that a move is paid for by two additions.
    #[cold]
    #[inline(never)]
    fn without_gaps(self, mut moved: impl FnMut(u32, Position)) -> Self {
        let has_gaps = self.len < self.cells.len();
        let size = if has_gaps { 3 * self.len } else { self.len + 1 };
        let size = size.next_power_of_two().clamp(LEAST_CELLS, 1 << 32);
        let (mut cells, mut len) = (vec![GAP; size.max(self.cells.len())], 0);
        let (newer, older) = self.cells.split_at(self.index(self.start.get()));
        for &member in older.iter().chain(newer) {
            (cells[len], len) = (member, len + usize::from(member != GAP));
        }
        cells[..len].iter().zip(0..).for_each(|(&member, place)| moved(member, Position(place)));
        Self { cells, start: Cell::new(0), end: Cell::new(len), len }
    }
}
