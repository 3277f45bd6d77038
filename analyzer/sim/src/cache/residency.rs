//! The state of each block, and what a policy can ask and do about it.

use super::batch::Order;
use super::flusher::Flusher;
use super::holes::Holes;
use super::ids::Ids;
use super::io::{Io, Purpose};
use super::write_policy::Mode;
use super::{Arrival, Config, Policy};
use crate::base::DenseMap;
use crate::disk::Storage;
use crate::workload::{Address, BlockId, BlockMap, SpaceId, Span, ThreadId, TraceMetadata};
use forecache_formats::Nanos;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(super) struct State: u8 {
        /// Has a buffer.
        const RESIDENT = 1 << 0;
        const FILLING = 1 << 1;
        const WRITING = 1 << 2;
        const DIRTY = 1 << 3;
        /// Prefetched, and not referenced since.
        const UNREAD = 1 << 4;
        /// The policy gave it up while it was pinned, so it goes first once it no longer is.
        const ASIDE = 1 << 5;
        /// Dropped while in flight, so it goes as it lands.
        const DOOMED = 1 << 6;
        /// In its space's list of blocks that may be dirty.
        const LISTED = 1 << 7;

        const IN_FLIGHT = Self::FILLING.bits() | Self::WRITING.bits();
        const UNWRITTEN = Self::DIRTY.bits() | Self::WRITING.bits();
    }
}

impl State {
    /// Whether the block is dirty, and could be written now.
    #[inline]
    pub(super) fn is_ready(self) -> bool {
        self & (Self::DIRTY | Self::IN_FLIGHT) == Self::DIRTY
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub hits: u64,
    pub late_hits: u64,
    pub misses: u64,
    pub read_references: u64,
    pub read_hits: u64,
    pub prefetched: u64,
    pub prefetch_used: u64,
    pub prefetch_wasted: u64,
}

impl Counts {
    pub fn references(&self) -> u64 {
        self.hits + self.not_hits()
    }

    /// The references that had to wait for their block. Every miss ratio counts these.
    pub fn not_hits(&self) -> u64 {
        self.late_hits + self.misses
    }
}

/// The processor time that using the cache and the disks takes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Overheads {
    /// What reading one cached block takes: the papers' `T_hit`.
    pub hit: Nanos,
    /// What one disk operation takes: the papers' `T_driver`.
    pub driver: Nanos,
    /// What each block that is read from a disk takes besides.
    pub fetch: Nanos,
}

impl Overheads {
    /// Says whether disk operations take any processor time.
    #[inline]
    pub fn has_driver(&self) -> bool {
        self.driver.0 > 0 || self.fetch.0 > 0
    }
}

/// What became of a prefetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fetch {
    /// The block has a buffer, and is on its way.
    Started,
    /// The block was resident or in flight already.
    Present,
    /// The block lies past the end of its file or volume.
    PastTheEnd,
    /// Every buffer is pinned, or a request is waiting for those that are not.
    NoBuffer,
}

/// The buffers of one run. Its public methods are all that a policy can ask or do.
pub struct Cache {
    pub(super) ids: Ids,
    pub(super) states: Vec<State>,
    pub(super) capacity: usize,
    pub(super) resident: usize,
    pub(super) in_flight: usize,
    /// Blocks that were set aside and have landed. Some may have been taken back since.
    pub(super) landed_aside: VecDeque<BlockId>,
    /// The states in which a block cannot be evicted. With a flusher, a dirty one waits for that.
    pub(super) pinning: State,
    /// Whether a request is waiting for buffers.
    pub(super) is_short: bool,
    /// Whether a miss pins its buffer at once. With no clock none does, and nor does a request that
    /// is larger than the cache, whose last blocks take the buffers of its first.
    pub(super) pins_misses: bool,
    /// Whether the current request's misses are left in the batch, for a prefetch to join.
    pub(super) holds_misses: bool,
    pub(super) flusher: Option<Flusher>,
    pub(super) flusher_wakes: Option<Nanos>,
    /// What a controller's non-volatile memory holds. With one, no block is dirty in the cache.
    pub(super) write_buffer: Option<BlockMap<State>>,
    pub(super) writes_in_flight: BlockMap<u32>,
    pub(super) maybe_dirty: DenseMap<SpaceId, Vec<BlockId>>,
    /// In blocks, as of now.
    pub(super) sizes: DenseMap<SpaceId, u64>,
    pub(super) holes: Holes,
    /// Files whose untouched blocks are taken to be cached, for as long as there is room to spare.
    cached_around: DenseMap<SpaceId, bool>,
    pub(super) io: Io,
    pub(super) counts: Counts,
    pub(super) now: Nanos,
    pub(super) asker: ThreadId,
    pub(super) writing: bool,
    /// Whether any request so far was a write.
    pub(super) was_written: bool,
    /// Driver time that each thread has caused and not yet spent.
    pub(super) debts: DenseMap<ThreadId, Nanos>,
    pub(super) write_through: bool,
    overheads: Overheads,
}

/// A trace tells only of the blocks that it touches. Those around them were most likely alike.
fn mostly_preloaded(world: &TraceMetadata, preloaded: &[Span]) -> DenseMap<SpaceId, bool> {
    let mut counts = DenseMap::<SpaceId, u64>::default();
    for span in preloaded.iter().filter(|span| span.count > 0) {
        let first = world.footprint.address(span.first);
        first.into_iter().for_each(|first| counts[first.space()] += u64::from(span.count));
    }
    let touched =
        |id| world.footprint.within(&(Address::new(id, 0)..Address::new(id, u64::MAX))).count;
    let mostly =
        world.spaces.iter().map(|(id, _)| counts[id] > 0 && 2 * counts[id] > touched(id).into());
    mostly.collect::<Vec<_>>().into()
}

impl Cache {
    pub(super) fn new(world: Arc<TraceMetadata>, io: Io, config: &Config) -> Self {
        let sizes = world.spaces.iter().map(|(_, space)| world.blocks_in(space.initial_size));
        let Config { capacity, writes, overheads, .. } = *config;
        let buffer = writes.buffer.map(|size| (size.0 / world.block_size.0) as usize);
        let flusher = io.transfers.as_ref().zip(writes.flushing()).map(|(transfers, rules)| {
            // A drive with several channels needs an operation for each.
            let (storage, channels) = (&transfers.storage, transfers.storage.channels());
            let depth =
                (rules.depth - 1).saturating_add(channels).saturating_mul(storage.arrays.disks);
            Flusher::new(rules, buffer.unwrap_or(capacity), depth)
        });
        let mut pinning = State::IN_FLIGHT;
        pinning.set(State::DIRTY, flusher.is_some() && buffer.is_none());
        Self {
            pinning,
            is_short: false,
            holds_misses: false,
            pins_misses: io.transfers.is_some(),
            write_buffer: buffer.filter(|_| flusher.is_some()).map(|_| BlockMap::default()),
            flusher,
            flusher_wakes: None,
            states: vec![State::empty(); world.footprint.blocks() as usize],
            sizes: sizes.collect::<Vec<_>>().into(),
            holes: Holes::default(),
            cached_around: mostly_preloaded(&world, config.preloaded),
            ids: Ids::new(world),
            capacity,
            resident: 0,
            in_flight: 0,
            landed_aside: VecDeque::new(),
            writes_in_flight: BlockMap::default(),
            maybe_dirty: DenseMap::default(),
            io,
            counts: Counts::default(),
            now: Nanos::ZERO,
            asker: ThreadId::default(),
            writing: false,
            was_written: false,
            debts: DenseMap::default(),
            write_through: writes.mode == Mode::Through,
            overheads,
        }
    }

    /// Returns the simulated time, which stays at zero without a clock.
    pub fn now(&self) -> Nanos {
        self.now
    }

    /// Returns the processor time that the simulated system adds to a thread's own.
    pub fn overheads(&self) -> Overheads {
        self.overheads
    }

    /// Returns the size of the cache in blocks.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Returns how many buffers can be had without asking the policy for a victim.
    pub fn free(&self) -> usize {
        self.capacity.saturating_sub(self.resident)
    }

    /// Returns the thread whose request or prefetch is being served.
    pub fn asker(&self) -> ThreadId {
        self.asker
    }

    /// Says whether the request being served is a write.
    pub fn is_writing(&self) -> bool {
        self.writing
    }

    /// Charges the prefetches that follow to `thread`.
    pub fn act_for(&mut self, thread: ThreadId) {
        if thread != self.asker {
            self.end_prefetch(Order::AsAsked);
            self.asker = thread;
        }
    }

    /// Returns the present length of a file or volume, in blocks.
    pub fn length_of(&self, space: SpaceId) -> u64 {
        self.sizes[space]
    }

    /// Returns where a block lies in its file or volume.
    #[inline]
    pub fn address(&self, block: BlockId) -> Address {
        self.ids.address(block)
    }

    /// Returns the block at an address, whether or not it is in the cache.
    #[inline]
    pub fn block_at(&mut self, address: Address) -> BlockId {
        let block = self.ids.number(address);
        if block.0 as usize == self.states.len() {
            self.states.push(State::empty());
        }
        block
    }

    /// Returns the block at `address`, if it is resident or in flight.
    #[inline]
    pub fn cached(&self, address: Address) -> Option<BlockId> {
        self.ids.find(address).filter(|&block| self.contains(block))
    }

    #[inline]
    pub(super) fn contains(&self, block: BlockId) -> bool {
        self.state(block).contains(State::RESIDENT)
    }

    /// Says whether a block is being fetched.
    #[inline]
    pub fn is_filling(&self, block: BlockId) -> bool {
        self.state(block).contains(State::FILLING)
    }

    /// Says whether a block was prefetched, and has not been referenced since.
    #[inline]
    pub fn is_unread(&self, block: BlockId) -> bool {
        self.state(block).contains(State::UNREAD)
    }

    #[inline]
    pub(super) fn needs_no_read(&self, block: BlockId) -> bool {
        self.is_buffered(block)
            || (!self.holes.is_empty() && self.holes.contains(self.address(block)))
    }

    /// Moves the end of a file. What a `sparse` change adds is a hole.
    pub(super) fn resize(&mut self, end: Address, sparse: bool) {
        let before = std::mem::replace(&mut self.sizes[end.space()], end.index());
        self.holes.remove(end..end.at(u64::MAX));
        if sparse {
            self.holes.add(end.at(before)..end);
        }
    }

    #[inline]
    pub(super) fn storage(&self) -> Option<&Storage> {
        self.io.transfers.as_ref().map(|transfers| &transfers.storage)
    }

    /// Takes a buffer for `block`, and adds it to the current prefetch. With `chained` it is
    /// assumed to lie on the disk right after the last block added.
    #[inline]
    pub fn prefetch(
        &mut self,
        policy: &mut (impl Policy + ?Sized),
        block: BlockId,
        chained: bool,
    ) -> Fetch {
        let state = self.state(block);
        if state.contains(State::RESIDENT) {
            if state.contains(State::ASIDE) && !state.contains(State::DOOMED) {
                self.take_back(policy, block, Arrival::Prefetch);
            }
            return Fetch::Present;
        }
        let address = self.address(block);
        if address.index() >= self.sizes[address.space()] {
            return Fetch::PastTheEnd;
        }
        if self.cached_around[address.space()]
            && self.free() > 0
            && self.ids.world.footprint.address(block).is_none()
        {
            return Fetch::Present;
        }
        if self.is_short || self.unpinned() == 0 {
            return Fetch::NoBuffer;
        }
        self.take_buffer(policy, block, Arrival::Prefetch);
        if self.needs_no_read(block) {
            self.occupy(block, State::UNREAD);
        } else {
            self.occupy(block, State::FILLING | State::UNREAD);
            if chained { self.io.reads.push_chained(block) } else { self.io.reads.push(block) }
        }
        self.counts.prefetched += 1;
        policy.admit(block, Arrival::Prefetch, self);
        Fetch::Started
    }

    /// Sends the current prefetch to the disks. That happens anyway after every call to a policy.
    #[inline]
    pub fn end_prefetch(&mut self, order: Order) {
        if self.io.is_empty() {
            return;
        }
        if self.io.transfers.is_none() {
            // With no clock a prefetch arrives at once, but it must not evict its own blocks.
            for block in self.io.reads.spans().flat_map(Span::blocks) {
                self.states[block.0 as usize].remove(State::FILLING);
                if self.states[block.0 as usize].contains(State::ASIDE) {
                    self.landed_aside.push_back(block);
                }
            }
            self.in_flight = 0;
        }
        self.send(Purpose::Prefetch(order, self.asker));
    }

    /// Frees a block's buffer now, unless it is dirty or in flight.
    pub fn release(&mut self, policy: &mut impl Policy, block: BlockId) -> bool {
        let busy = State::DIRTY | State::IN_FLIGHT;
        let idle = self.contains(block) && !self.state(block).intersects(busy);
        if idle {
            self.discard(policy, block);
        }
        idle
    }

    pub(super) fn release_range(&mut self, policy: &mut impl Policy, range: &Range<Address>) {
        for block in self.ids.within(range) {
            self.release(policy, block);
        }
    }
}
