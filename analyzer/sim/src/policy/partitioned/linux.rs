//! Linux's page cache: active and inactive lists with refault detection, combined with its readahead.
//!
//! A block enters the inactive list, and its second reference moves it to the active list. Victims
//! come from the inactive list, which is refilled from the active one. An evicted block that is read
//! again (a refault) is activated immediately if the number of evictions and activations since its
//! eviction is at most the size of the active list (`mm/workingset.c`).
//!
//! Departures from the kernel:
//! - This is the classic LRU, not the multi-generational LRU.
//! - Memory holds only file pages, and mapped pages get no special treatment.

use crate::base::UpcomingBlock;
use crate::base::spec::Entry;
use crate::cache::FillReason;
use crate::policy::prefetch::readahead;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, Gauges, PolicyFactory};
use crate::workload::BlockId;

pub const LINUX: Entry<PolicyFactory> = Entry {
    name: "linux",
    summary: "Active and inactive lists with refault detection, plus readahead",
    source: "Linux 6.x, mm/vmscan.c, mm/workingset.c and mm/readahead.c",
    params: &[&readahead::params("recorded")],
    build: PolicyFactory::Whole(|params, setup| {
        let gibibytes = (setup.block_size * setup.capacity as u64).0 >> 30;
        let inactive_ratio = (10 * gibibytes).isqrt().max(1) as usize;
        let lists = LinuxLru { inactive_ratio, ..LinuxLru::default() };
        Ok(BoxedEvictor::new(lists).with(Some(readahead::build(params, setup, true)?)))
    }),
};

const INACTIVE: usize = 0;
const ACTIVE: usize = 1;

#[derive(Default)]
struct LinuxPage {
    referenced: bool,
    /// The shadow entry: the value of `age` when the page was evicted, or 0.
    shadow: u32,
}

#[derive(Default)]
struct LinuxLru {
    pages: BlockQueues<2, LinuxPage>,
    /// The maximum ratio of the active list's size to the inactive list's.
    inactive_ratio: usize,
    /// The number of evictions and activations so far (the kernel's `nonresident_age`).
    age: u32,
    latest: Option<BlockId>,
    /// Whether a refault has activated a block since the last eviction.
    refaulted: bool,
}

impl LinuxLru {
    fn activate(&mut self, block: BlockId) {
        self.pages.push(ACTIVE, block);
        self.age = self.age.wrapping_add(1);
    }
}

impl EvictionPolicy for LinuxLru {
    #[inline(always)]
    fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.pages.cpu_prefetch(upcoming);
    }

    fn admit(&mut self, block: BlockId, reason: FillReason) {
        let shadow = std::mem::take(&mut self.pages[block]).shadow;
        if shadow != 0 && self.age.wrapping_sub(shadow) as usize <= self.pages.len(ACTIVE) {
            self.activate(block);
            self.refaulted = true;
        } else {
            self.pages.push(INACTIVE, block);
        }
        if reason == FillReason::Demand {
            self.first_use(block);
        }
    }

    fn hit(&mut self, block: BlockId) {
        // Consecutive small reads of one page count as a single reference.
        if self.latest.replace(block) == Some(block) {
            return;
        }
        let promoted = self.pages[block].referenced && self.pages.list_of(block) == Some(INACTIVE);
        self.pages[block].referenced = !promoted;
        if promoted {
            self.activate(block);
        }
    }

    fn first_use(&mut self, block: BlockId) {
        self.pages[block].referenced = true;
        self.latest = Some(block);
    }

    fn victim(&mut self) -> Option<BlockId> {
        // A refault means that a new working set is forming, so a page of the old one is
        // deactivated.
        while (std::mem::take(&mut self.refaulted)
            || self.pages.len(INACTIVE) * self.inactive_ratio < self.pages.len(ACTIVE))
            && let Some(oldest) = self.pages.oldest(ACTIVE)
        {
            self.pages.push(INACTIVE, oldest);
        }
        let block = self.pages.pop_oldest(INACTIVE)?;
        self.age = self.age.wrapping_add(1);
        self.pages[block].shadow = self.age;
        Some(block)
    }

    fn forget(&mut self, block: BlockId) {
        self.pages.remove(block);
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("active_blocks", self.pages.len(ACTIVE) as f64));
    }
}
