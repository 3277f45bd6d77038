//! W-TinyLFU (Einziger, Friedman and Manes 2017): new blocks enter a small LRU window. A block that
//! leaves the window is admitted to the main cache, a segmented LRU, only if its recent frequency is
//! higher than that of the main cache's victim.
//!
//! Frequencies are approximate. A Bloom filter, the doorkeeper, records a block's first reference,
//! and a counting Bloom filter with minimal increment records the rest. Both are aged after each
//! sample of references.
//!
//! Departures from the paper, and choices that it leaves open:
//! - The filters have 16 counters and 64 doorkeeper bits per block of the cache.
//! - A prefetch does not count as a reference.
//! - The paper has no truncation, and no victims that are dirty or in flight. Once the cache has been
//!   full, any space that those free goes to the window, so that no block enters the main cache
//!   without passing the admission test.

use super::slru::Slru;
use crate::base::spec::{Entry, param};
use crate::cache::FillReason;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, PolicyFactory};
use crate::workload::{Address, BlockId, BlockMap};
use rand::{RngCore, SeedableRng};

pub const W_TINYLFU: Entry<PolicyFactory> = Entry {
    name: "w-tinylfu",
    summary: "An LRU window, then admission by recent frequency",
    source: "Einziger, Friedman and Manes 2017",
    params: &[&[
        param("window", "1%", "the window's share of the cache"),
        param("protected", "80%", "the protected segment's share of the main cache"),
        param("sample", "10", "halve the counts after this many references per cache block"),
    ]],
    build: PolicyFactory::Evictor(|params, setup| {
        let window_size = setup.share(params.share("window")?).max(1);
        let protected = (setup.capacity - window_size) as f64 * params.share("protected")?;
        Ok(BoxedEvictor::new(WindowTinyLfu {
            window: BlockQueues::default(),
            window_size,
            main: Slru::new(protected as usize),
            frequencies: FrequencySketch::new(setup.capacity, params.number("sample", 1..=255)?),
            addresses: BlockMap::default(),
            has_been_full: false,
            just_rejected: false,
        }))
    }),
};

const HASHES: usize = 4;
const COUNTERS_PER_BLOCK: usize = 16;
const DOORKEEPER_BITS_PER_COUNTER: usize = 4;
/// Limits memory. A cache larger than 64 GiB gets fewer counters per block.
const MAX_COUNTERS: usize = 1 << 28;

struct FrequencySketch {
    counters: Vec<u8>,
    doorkeeper: Vec<u64>,
    /// Counts saturate here, because a block referenced this often in one sample always deserves to
    /// be cached.
    max_count: u8,
    sample_size: u64,
    seen: u64,
}

impl FrequencySketch {
    fn new(capacity: usize, sample_factor: u8) -> Self {
        let counters = (COUNTERS_PER_BLOCK * capacity).min(MAX_COUNTERS);
        let doorkeeper = vec![0; counters * DOORKEEPER_BITS_PER_COUNTER / 64];
        Self {
            counters: vec![0; counters],
            doorkeeper,
            max_count: sample_factor,
            sample_size: u64::from(sample_factor) * capacity as u64,
            seen: 0,
        }
    }

    /// Returns the block's bits in the doorkeeper. The indices of its counters are derived from
    /// them.
    fn bits_of(&self, address: Address) -> [usize; HASHES] {
        let mut hashes = rand_pcg::Pcg64Mcg::seed_from_u64(address.0);
        let bits = self.doorkeeper.len() as u64 * 64;
        std::array::from_fn(|_| ((u64::from(hashes.next_u32()) * bits) >> 32) as usize)
    }

    fn in_doorkeeper(&self, bits: [usize; HASHES]) -> bool {
        bits.iter().all(|bit| self.doorkeeper[bit / 64] >> (bit % 64) & 1 == 1)
    }

    fn count(&self, bits: [usize; HASHES]) -> u8 {
        bits.iter()
            .fold(u8::MAX, |min, bit| min.min(self.counters[bit / DOORKEEPER_BITS_PER_COUNTER]))
    }

    fn estimate(&self, address: Address) -> u8 {
        let bits = self.bits_of(address);
        self.count(bits) + u8::from(self.in_doorkeeper(bits))
    }

    fn add(&mut self, address: Address) {
        let bits = self.bits_of(address);
        let min = self.count(bits);
        let in_doorkeeper = self.in_doorkeeper(bits);
        for bit in bits {
            self.doorkeeper[bit / 64] |= 1 << (bit % 64);
            let counter = &mut self.counters[bit / DOORKEEPER_BITS_PER_COUNTER];
            *counter += u8::from(in_doorkeeper && *counter == min && min + 1 < self.max_count);
        }
        self.seen += 1;
        if self.seen == self.sample_size {
            self.counters.iter_mut().for_each(|counter| *counter /= 2);
            self.doorkeeper.fill(0);
            self.seen /= 2;
        }
    }
}

struct WindowTinyLfu {
    window: BlockQueues<1>,
    window_size: usize,
    main: Slru,
    frequencies: FrequencySketch,
    /// The sketch hashes addresses, because a block's id depends on the rest of the trace.
    addresses: BlockMap<Address>,
    has_been_full: bool,
    /// Whether the last victim came from the window. If another victim is needed before the next
    /// admission, that one was dirty or in flight.
    just_rejected: bool,
}

impl EvictionPolicy for WindowTinyLfu {
    fn note_address(&mut self, block: BlockId, address: impl FnOnce() -> Address) {
        self.addresses[block] = address();
    }

    fn admit(&mut self, block: BlockId, reason: FillReason) {
        self.just_rejected = false;
        self.window.push(0, block);
        if reason == FillReason::Demand {
            self.first_use(block);
        }
        if !self.has_been_full
            && self.window.len(0) > self.window_size
            && let Some(oldest) = self.window.pop_oldest(0)
        {
            self.main.admit(oldest, reason);
        }
    }

    fn hit(&mut self, block: BlockId) {
        self.first_use(block);
        if self.window.list_of(block).is_some() {
            self.window.push(0, block)
        } else {
            self.main.hit(block)
        }
    }

    fn first_use(&mut self, block: BlockId) {
        self.frequencies.add(self.addresses[block]);
    }

    fn victim(&mut self) -> Option<BlockId> {
        self.has_been_full = true;
        let Some(main_victim) = self.main.next_victim() else { return self.window.pop_oldest(0) };
        while (std::mem::take(&mut self.just_rejected) || self.window.len(0) >= self.window_size)
            && let Some(candidate) = self.window.pop_oldest(0)
        {
            let frequency = |block| self.frequencies.estimate(self.addresses[block]);
            if frequency(candidate) <= frequency(main_victim) {
                self.just_rejected = true;
                return Some(candidate);
            }
            self.main.admit(candidate, FillReason::Demand);
        }
        self.main.forget(main_victim);
        Some(main_victim)
    }

    fn forget(&mut self, block: BlockId) {
        self.window.remove(block);
        self.main.forget(block);
    }
}
