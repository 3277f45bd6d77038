//! How written blocks reach the disk: with their neighbours, on a sync, and in the background.
//!
//! A block is dirty either in the cache or, if there is one, in the write buffer.

use super::io::Purpose;
use super::residency::{Cache, State};
use crate::workload::{Address, BlockId, SpaceId, Span, SyncScope};

impl Cache {
    /// The state of a block's copy in the memory that holds what is dirty.
    #[inline(always)]
    fn written_state(&self, block: BlockId) -> State {
        self.write_buffer.as_ref().map_or_else(|| self.state(block), |buffer| buffer[block])
    }

    #[inline(always)]
    fn set_written_state(&mut self, block: BlockId, after: State) {
        if self.write_buffer.is_none() {
            self.set_state(block, after)
        } else {
            self.set_buffered_state(block, after)
        }
    }

    #[inline(never)]
    fn set_buffered_state(&mut self, block: BlockId, after: State) {
        let Some(buffer) = &mut self.write_buffer else { return };
        let before = std::mem::replace(&mut buffer[block], after);
        self.flusher.iter_mut().for_each(|flusher| flusher.note(block, before, after, self.now));
    }

    /// Whether the write buffer has the block, so that it need not be read.
    #[inline]
    pub(super) fn is_buffered(&self, block: BlockId) -> bool {
        self.write_buffer.as_ref().is_some_and(|buffer| !buffer[block].is_empty())
    }

    /// A request has written the block. If `durable`, it ends only once the data is safe.
    #[inline]
    pub(super) fn modify(&mut self, block: BlockId, durable: bool) {
        if (durable || self.write_through) && self.write_buffer.is_none() {
            self.mark_clean(block);
            return self.io.writes.push(block);
        }
        if !self.state(block).contains(State::LISTED) {
            let space = self.address(block).space();
            self.maybe_dirty[space].push(block);
            self.state_mut(block).insert(State::LISTED);
        }
        self.set_written_state(block, self.written_state(block) | State::DIRTY);
    }

    /// The block's new data is about to be written, or is no longer wanted.
    #[inline]
    pub(super) fn mark_clean(&mut self, block: BlockId) {
        self.set_written_state(block, self.written_state(block) - State::DIRTY);
    }

    /// Notes that the writes of the current batch are in flight, for the blocks that have a buffer.
    pub(super) fn mark_writing(&mut self) {
        let spans: Vec<Span> = self.io.write_backs.spans().chain(self.io.writes.spans()).collect();
        for span in spans {
            for block in span.blocks() {
                *self.writes_in_flight.get_or_grow(block) += 1;
                if self.write_buffer.is_some() || self.contains(block) {
                    self.set_written_state(block, self.written_state(block) | State::WRITING);
                }
            }
        }
    }

    /// One write of the block has ended. Returns whether its buffer in the cache waited for that.
    #[inline(always)]
    pub(super) fn end_write(&mut self, block: BlockId) -> bool {
        self.writes_in_flight[block] -= 1;
        let state = self.written_state(block);
        if self.writes_in_flight[block] > 0 || !state.contains(State::WRITING) {
            return false;
        }
        self.set_written_state(block, state - State::WRITING);
        self.write_buffer.is_none()
    }

    /// The dirty block with the dirty ones on either side of it, as far as one operation reaches.
    /// A last stripe that is not whole yet is left for later, if a whole one comes before it.
    fn cluster(&self, block: BlockId) -> Span {
        let (cuts, address) = (&self.io.write_cuts, self.address(block));
        let within_stripe = |block| cuts.within_stripe(|| self.ids.place(block));
        let run = |direction: i32, most: u32| {
            let is_neighbour = |distance: &u32| {
                let step = i64::from(direction) * i64::from(*distance);
                u32::try_from(i64::from(block.0) + step).ok().map(BlockId).is_some_and(|other| {
                    let expected = Some(Address(address.0.wrapping_add_signed(step)));
                    self.ids.world.footprint.address(other) == expected
                        && self.written_state(other).is_ready()
                })
            };
            (1..=most).take_while(is_neighbour).count() as u32
        };
        let before = run(-1, cuts.most - cuts.stripe + within_stripe(block));
        let first = BlockId(block.0 - before);
        let room = cuts.most - within_stripe(first);
        let count = before + 1 + run(1, room.saturating_sub(before + 1));
        let whole = count.saturating_sub((within_stripe(first) + count) % cuts.stripe);
        Span { first, count: if whole > before && whole >= cuts.stripe { whole } else { count } }
    }

    /// Adds a dirty victim and its neighbours to the writes that the current batch waits for.
    pub(super) fn write_victim(&mut self, victim: BlockId) {
        for block in self.cluster(victim).blocks() {
            self.mark_clean(block);
            self.io.write_backs.push(block);
        }
    }

    /// The blocks that the flusher writes along with `block`. A write buffer gives up all that it
    /// has of the block's stripe.
    fn gather(&mut self, block: BlockId) {
        let (cluster, cuts) = (self.cluster(block), &self.io.write_cuts);
        let mut stripe = Span::default();
        if self.write_buffer.is_some() && cuts.stripe > 1 {
            let (address, before) =
                (self.address(block), cuts.within_stripe(|| self.ids.place(block)));
            let start = address.at(address.index().saturating_sub(before.into()));
            let end = address.plus((cuts.stripe - before).into());
            stripe = self.ids.world.footprint.within(&(start..end));
        }
        for block in cluster.blocks().chain(stripe.blocks()) {
            if self.written_state(block).is_ready() {
                self.mark_clean(block);
                self.io.writes.push(block);
            }
        }
    }

    /// Lets the flusher start what is due. While it is `pressed`, a request waits for its work.
    #[inline]
    pub(super) fn flush(&mut self, pressed: bool) {
        self.flusher_wakes = None;
        if self.flusher.as_ref().is_some_and(|flusher| flusher.unwritten > 0) {
            self.run_flusher(pressed);
        }
    }

    fn run_flusher(&mut self, pressed: bool) {
        if pressed {
            self.io.hurry(self.now);
        }
        while let Some(block) =
            self.flusher.as_mut().and_then(|flusher| flusher.next(&self.ids, self.now, pressed))
        {
            self.gather(block);
            let before = self.io.traffic.operations();
            self.send(Purpose::Flush { background: !pressed });
            let started = (self.io.traffic.operations() - before) as usize;
            self.flusher.iter_mut().for_each(|flusher| flusher.under_way += started);
        }
        self.flusher_wakes = self.flusher.as_ref().and_then(|flusher| flusher.wakes_at(self.now));
    }

    /// `fsync` and its kin: the current call waits for the dirty blocks, and for their writes under way.
    pub(super) fn sync(&mut self, scope: SyncScope) {
        if self.write_buffer.is_some() {
            return;
        }
        let world = self.ids.world.clone();
        let spaces = match scope {
            SyncScope::Space(space) => vec![space],
            SyncScope::Range { range, .. } => vec![range.start.space()],
            SyncScope::Volume(_) | SyncScope::All => world
                .spaces
                .iter()
                .filter(|(_, space)| {
                    [SyncScope::All, SyncScope::Volume(space.volume)].contains(&scope)
                })
                .map(|(id, _)| id)
                .collect(),
        };
        let earlier: Vec<_> =
            spaces.iter().flat_map(|&space| self.io.writes_under_way(space)).collect();
        match scope {
            SyncScope::Space(_) | SyncScope::Volume(_) | SyncScope::All => {
                spaces.into_iter().for_each(|space| self.clean(space))
            }
            SyncScope::Range { range, .. } => {
                for block in world.footprint.within(&range.into()).blocks() {
                    if self.written_state(block).is_ready() {
                        self.mark_clean(block);
                        self.io.writes.push(block);
                    }
                }
            }
        }
        let needed = self.io.needs.len();
        self.send(Purpose::Demand);
        if matches!(scope, SyncScope::Range { waits: false, .. }) {
            self.io.needs.truncate(needed);
        } else if !earlier.is_empty() {
            self.io.hurry(self.now);
            self.io.needs.extend(earlier);
        }
    }

    /// Adds a space's dirty blocks to the current batch.
    pub(super) fn clean(&mut self, space: SpaceId) {
        let mut blocks = std::mem::take(&mut self.maybe_dirty[space]);
        blocks.sort_unstable();
        for block in blocks {
            self.state_mut(block).remove(State::LISTED);
            if self.written_state(block).contains(State::DIRTY) {
                if self.written_state(block).contains(State::FILLING) {
                    self.io.wait_for_filling(block);
                }
                self.mark_clean(block);
                self.io.writes.push(block);
            }
        }
    }
}
