//! CLOCK-Pro (Jiang, Chen and Zhang 2005), in its adaptive form: LIRS with reference bits. A cold
//! block is in its test period, even after its eviction, until the least recent hot block is newer
//! than it. If it is referenced during that period it becomes hot. Each passed test raises the target
//! number of cold blocks, and each failed test lowers it.
//!
//! The hot hand is the oldest end of the `clock` list, so a block that it passes becomes the newest.
//! The cold and test hands are the oldest ends of two more lists, which hold only the blocks that
//! those hands stop at, in clock order.
//!
//! Departures from the paper, and choices that it leaves open:
//! - A cold block that is referenced outside its test period starts a new one.
//! - The paper gives no initial size for the cold part, so it is a parameter. Every block starts cold.
//! - The paper has no prefetching. A prefetch ends any earlier test period, and the block's first use
//!   starts a new one.

use crate::base::spec::{Entry, param};
use crate::cache::FillReason;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, Gauges, PolicyFactory};
use crate::workload::BlockId;

pub const CLOCK_PRO: Entry<PolicyFactory> = Entry {
    name: "clock-pro",
    summary: "CLOCK that separates hot blocks from cold ones by reuse distance",
    source: "Jiang, Chen and Zhang 2005",
    params: &[&[param("cold", "1%", "the cold blocks' initial share of the cache")]],
    build: PolicyFactory::Evictor(|params, setup| {
        let cold_target = setup.share(params.share("cold")?).max(1);
        Ok(BoxedEvictor::new(ClockPro {
            capacity: setup.capacity,
            cold_target,
            ..ClockPro::default()
        }))
    }),
};

#[derive(Default)]
struct ClockProPage {
    is_hot: bool,
    referenced: bool,
}

#[derive(Default)]
struct ClockPro {
    clock: BlockQueues<1, ClockProPage>,
    resident_cold: BlockQueues<1>,
    in_test: BlockQueues<1>,
    hot: usize,
    /// The paper's `m` and `m_c`.
    capacity: usize,
    cold_target: usize,
    /// Whether the block about to be admitted was in its test period.
    has_passed: bool,
}

impl ClockPro {
    /// Ends the test period of a block that was referenced. Returns whether it was in one.
    fn pass_test(&mut self, block: BlockId) -> bool {
        let was_in_test = self.in_test.remove(block).is_some();
        self.cold_target = (self.cold_target + usize::from(was_in_test)).min(self.capacity);
        was_in_test
    }

    /// Inserts a resident block at the head of the clock, either hot or in a new test period.
    fn insert(&mut self, block: BlockId, is_hot: bool) {
        self.clock.push(0, block);
        self.clock[block] = ClockProPage { is_hot, referenced: false };
        if !is_hot {
            self.resident_cold.push(0, block);
            return self.in_test.push(0, block);
        }
        self.hot += 1;
        while self.hot > self.capacity - self.cold_target {
            self.run_hot_hand();
        }
    }

    /// Ends the test period of a cold block that a hand has reached. A non-resident one leaves the
    /// clock.
    fn end_test(&mut self, block: BlockId) {
        if self.clock[block].referenced {
            self.pass_test(block);
        } else if self.in_test.remove(block).is_some() {
            self.cold_target = (self.cold_target - 1).max(1);
        }
        if self.resident_cold.list_of(block).is_none() {
            self.clock.remove(block);
        }
    }

    /// Turns one hot block cold, and stops at the next hot block. There must be at least one.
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
                page.is_hot = false;
                self.hot -= 1;
                has_demoted = true;
                self.resident_cold.push(0, block);
            }
        }
    }
}

impl EvictionPolicy for ClockPro {
    fn before_admit(&mut self, block: BlockId, reason: FillReason) {
        self.has_passed = reason == FillReason::Demand && self.pass_test(block);
        self.in_test.remove(block);
        self.clock.remove(block);
    }

    fn admit(&mut self, block: BlockId, reason: FillReason) {
        self.insert(block, self.has_passed && reason == FillReason::Demand);
        if reason == FillReason::Prefetch {
            self.in_test.remove(block);
        }
        while self.clock.len(0) - self.hot - self.resident_cold.len(0) > self.capacity
            && let Some(oldest) = self.in_test.oldest(0)
        {
            self.end_test(oldest);
        }
    }

    fn hit(&mut self, block: BlockId) {
        self.clock[block].referenced = true;
    }

    fn first_use(&mut self, block: BlockId) {
        self.insert(block, false);
    }

    fn victim(&mut self) -> Option<BlockId> {
        loop {
            if self.resident_cold.len(0) == 0 && self.hot > 0 {
                self.run_hot_hand();
            }
            let block = self.resident_cold.pop_oldest(0)?;
            if !self.clock[block].referenced {
                if self.in_test.list_of(block).is_none() {
                    self.clock.remove(block);
                }
                return Some(block);
            }
            let has_passed = self.pass_test(block);
            self.insert(block, has_passed);
        }
    }

    fn forget(&mut self, block: BlockId) {
        self.hot -= usize::from(self.clock[block].is_hot);
        self.clock.remove(block);
        self.resident_cold.remove(block);
        self.in_test.remove(block);
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("hot_blocks", self.hot as f64));
        gauges.push(("cold_target_blocks", self.cold_target as f64));
    }
}
