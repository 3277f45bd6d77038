//! W-TinyLFU (Einziger, Friedman and Manes 2017): new blocks pass through a small LRU window. One that
//! leaves it enters the main, segmented LRU only if it has lately been used more than that one's victim.
//!
//! The counts are approximate: a doorkeeper Bloom filter takes a block's first use, and a counting one
//! with minimal increment the rest. Both age after each sample. The paper leaves their sizes open; here
//! they have 16 counters and 64 bits for each block of the cache. A prefetch is no use.
//!
//! The paper has no victim that cannot leave at once, and no truncation. Room that those leave in a cache
//! that has been full goes to the window, so that no block enters the main cache without a contest.

use super::slru::Slru;
use crate::base::spec::{Entry, param};
use crate::cache::{Arrival, Evictor};
use crate::policy::Build;
use crate::policy::structures::BlockQueues;
use crate::workload::{Address, BlockId, BlockMap};
use rand::{RngCore, SeedableRng};

pub const W_TINYLFU: Entry<Build> = Entry {
    name: "w-tinylfu",
    summary: "An LRU window, then admission by recent frequency",
    source: "Einziger, Friedman and Manes 2017",
    params: &[&[
        param("window", "1%", "the window's share of the cache"),
        param("protected", "80%", "the protected share of the rest"),
        param(
            "sample",
            "10",
            "counts are halved after this many references for each block of the cache",
        ),
    ]],
    build: Build::Evictor(|params, setup| {
        let window_size = setup.share(params.share("window")?).max(1);
        let protected = (setup.capacity - window_size) as f64 * params.share("protected")?;
        Ok(Box::new(WindowTinyLfu {
            window: BlockQueues::default(),
            window_size,
            main: Slru::new(protected as usize),
            frequencies: Frequencies::new(setup.capacity, params.number("sample", 1..=255)?),
            addresses: BlockMap::default(),
            has_been_full: false,
            has_refused: false,
        }))
    }),
};

const HASHES: usize = 4;
const COUNTERS_FOR_BLOCK: usize = 16;
const BITS_FOR_COUNTER: usize = 4;
/// A cache of over 64 GiB shares its counters.
const MOST_COUNTERS: usize = 1 << 28;

struct Frequencies {
    counters: Vec<u8>,
    doorkeeper: Vec<u64>,
    /// No block that is used this often in a sample can be kept from the cache, so counts stop there.
    most: u8,
    sample: u64,
    seen: u64,
}

impl Frequencies {
    fn new(capacity: usize, sample: u8) -> Self {
        let counters = (COUNTERS_FOR_BLOCK * capacity).min(MOST_COUNTERS);
        let doorkeeper = vec![0; counters * BITS_FOR_COUNTER / 64];
        Self {
            counters: vec![0; counters],
            doorkeeper,
            most: sample,
            sample: u64::from(sample) * capacity as u64,
            seen: 0,
        }
    }

    /// The block's bits in the doorkeeper. Its counters follow from them.
    fn places(&self, address: Address) -> [usize; HASHES] {
        let (mut hashes, bits) =
            (rand_pcg::Pcg64Mcg::seed_from_u64(address.0), self.doorkeeper.len() as u64 * 64);
        std::array::from_fn(|_| ((u64::from(hashes.next_u32()) * bits) >> 32) as usize)
    }

    fn has_passed(&self, places: [usize; HASHES]) -> bool {
        places.iter().all(|place| self.doorkeeper[place / 64] >> (place % 64) & 1 == 1)
    }

    fn count(&self, places: [usize; HASHES]) -> u8 {
        places
            .iter()
            .fold(u8::MAX, |least, place| least.min(self.counters[place / BITS_FOR_COUNTER]))
    }

    fn of(&self, address: Address) -> u8 {
        let places = self.places(address);
        self.count(places) + u8::from(self.has_passed(places))
    }

    fn add(&mut self, address: Address) {
        let places = self.places(address);
        let (least, has_passed) = (self.count(places), self.has_passed(places));
        for place in places {
            self.doorkeeper[place / 64] |= 1 << (place % 64);
            let counter = &mut self.counters[place / BITS_FOR_COUNTER];
            *counter += u8::from(has_passed && *counter == least && least + 1 < self.most);
        }
        self.seen += 1;
        if self.seen == self.sample {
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
    frequencies: Frequencies,
    /// These are hashed, since a block's number depends on the rest of the trace.
    addresses: BlockMap<Address>,
    has_been_full: bool,
    /// The last victim came from the window. If another is needed at once, that one could not leave.
    has_refused: bool,
}

impl Evictor for WindowTinyLfu {
    fn locate(&mut self, block: BlockId, address: impl FnOnce() -> Address) {
        self.addresses[block] = address();
    }

    fn admit(&mut self, block: BlockId, arrival: Arrival) {
        self.has_refused = false;
        self.window.push(0, block);
        if arrival == Arrival::Demand {
            self.first_use(block);
        }
        if !self.has_been_full
            && self.window.len(0) > self.window_size
            && let Some(oldest) = self.window.pop_oldest(0)
        {
            self.main.admit(oldest, arrival);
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
        let Some(rival) = self.main.next_victim() else { return self.window.pop_oldest(0) };
        while (std::mem::take(&mut self.has_refused) || self.window.len(0) >= self.window_size)
            && let Some(candidate) = self.window.pop_oldest(0)
        {
            let frequency = |block| self.frequencies.of(self.addresses[block]);
            if frequency(candidate) <= frequency(rival) {
                self.has_refused = true;
                return Some(candidate);
            }
            self.main.admit(candidate, Arrival::Demand);
        }
        self.main.forget(rival);
        Some(rival)
    }

    fn forget(&mut self, block: BlockId) {
        self.window.remove(block);
        self.main.forget(block);
    }
}
