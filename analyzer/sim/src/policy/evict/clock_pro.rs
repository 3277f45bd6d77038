//! CLOCK-Pro (Jiang, Chen and Zhang 2005), in its adaptive form: LIRS with reference bits. A cold block
//! is on test for as long as the least recent hot one lasts, even after its eviction, and turns hot if
//! it is used meanwhile. Each passed test gives cold blocks more room, and each failed one less.
//!
//! The hot hand is the oldest end of the clock, so what it passes becomes the newest. The other two
//! hands are the oldest ends of lists of the blocks that they stop at, in the clock's order. A cold block
//! that is used outside a test starts a new one. The paper gives no first size for the cold part, and
//! every block starts cold. A prefetched block loses any earlier test, and starts one at its first use.

use crate::base::spec::{Entry, param};
use crate::cache::{Arrival, Evictor, Gauges};
use crate::policy::Build;
use crate::policy::structures::BlockQueues;
use crate::workload::BlockId;

pub const CLOCK_PRO: Entry<Build> = Entry {
    name: "clock-pro",
    summary: "CLOCK that tells hot blocks from cold by their reuse distances",
    source: "Jiang, Chen and Zhang 2005",
    params: &[&[param("cold", "1%", "the cold blocks' share of the cache at the start")]],
    build: Build::Evictor(|params, setup| {
        let cold_target = setup.share(params.share("cold")?).max(1);
        Ok(Box::new(ClockPro { capacity: setup.capacity, cold_target, ..ClockPro::default() }))
    }),
};

#[derive(Default)]
struct Page {
    is_hot: bool,
    referenced: bool,
}

#[derive(Default)]
struct ClockPro {
    clock: BlockQueues<1, Page>,
    resident_cold: BlockQueues<1>,
    on_test: BlockQueues<1>,
    hot: usize,
    /// The paper's `m` and `m_c`.
    capacity: usize,
    cold_target: usize,
    /// The block to be admitted was on test.
    has_passed: bool,
}

impl ClockPro {
    fn pass_test(&mut self, block: BlockId) -> bool {
        let was_on_test = self.on_test.remove(block).is_some();
        self.cold_target = (self.cold_target + usize::from(was_on_test)).min(self.capacity);
        was_on_test
    }

    /// Puts a resident block at the head, hot or on a new test.
    fn place(&mut self, block: BlockId, is_hot: bool) {
        self.clock.push(0, block);
        self.clock[block] = Page { is_hot, referenced: false };
        if !is_hot {
            self.resident_cold.push(0, block);
            return self.on_test.push(0, block);
        }
        self.hot += 1;
        while self.hot > self.capacity - self.cold_target {
            self.run_hot_hand();
        }
    }

    fn end_test(&mut self, block: BlockId) {
        if self.clock[block].referenced {
            self.pass_test(block);
        } else if self.on_test.remove(block).is_some() {
            self.cold_target = (self.cold_target - 1).max(1);
        }
        if self.resident_cold.list_of(block).is_none() {
            self.clock.remove(block);
        }
    }

    /// Turns one hot block cold, of which there must be some, and stops at the next.
    fn run_hot_hand(&mut self) {
        let mut has_demoted = false;
        while let Some(block) = self.clock.oldest(0)
            && !(has_demoted && (self.clock[block].is_hot || self.hot == 0))
        {
            self.clock.push(0, block);
            let page = &mut self.clock[block];
            if !page.is_hot {
                if self.resident_cold.list_of(block).is_some() {
                    self.resident_cold.push(0, block);
                }
                self.end_test(block);
            } else if !std::mem::take(&mut page.referenced) {
                (page.is_hot, self.hot, has_demoted) = (false, self.hot - 1, true);
                self.resident_cold.push(0, block);
            }
        }
    }
}

impl Evictor for ClockPro {
    fn expect(&mut self, block: BlockId, arrival: Arrival) {
        self.has_passed = arrival == Arrival::Demand && self.pass_test(block);
        self.on_test.remove(block);
        self.clock.remove(block);
    }

    fn admit(&mut self, block: BlockId, arrival: Arrival) {
        self.place(block, self.has_passed && arrival == Arrival::Demand);
        if arrival == Arrival::Prefetch {
            self.on_test.remove(block);
        }
        while self.clock.len(0) - self.hot - self.resident_cold.len(0) > self.capacity
            && let Some(oldest) = self.on_test.oldest(0)
        {
            self.end_test(oldest);
        }
    }

    fn hit(&mut self, block: BlockId) {
        self.clock[block].referenced = true;
    }

    fn first_use(&mut self, block: BlockId) {
        self.place(block, false);
    }

    fn victim(&mut self) -> Option<BlockId> {
        loop {
            if self.resident_cold.len(0) == 0 && self.hot > 0 {
                self.run_hot_hand();
            }
            let block = self.resident_cold.pop_oldest(0)?;
            if !self.clock[block].referenced {
                if self.on_test.list_of(block).is_none() {
                    self.clock.remove(block);
                }
                return Some(block);
            }
            let has_passed = self.pass_test(block);
            self.place(block, has_passed);
        }
    }

    fn forget(&mut self, block: BlockId) {
        self.hot -= usize::from(self.clock[block].is_hot);
        self.clock.remove(block);
        self.resident_cold.remove(block);
        self.on_test.remove(block);
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.extend([
            ("hot_blocks", self.hot as f64),
            ("cold_target_blocks", self.cold_target as f64),
        ]);
    }
}
