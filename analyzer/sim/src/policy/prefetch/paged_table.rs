//! The paging of the `adaptive` prefetcher's table (Grimsrud, Archibald and Nelson 1993, IV-E.3).

use crate::base::quantity::ratio;
use crate::base::spec::Params;
use crate::base::{QueueSet, Result, key, require};
use crate::policy::PolicySetup;
use crate::workload::Address;
use forecache_formats::Bytes;
use rustc_hash::FxHashMap;

/// The size of a branch in a table that is indexed by cluster, from the paper's equation 4.3.
const BRANCH_BYTES: u64 = 3;

key! {
    PageId
}

/// Tracks which pages of the table are in memory, by LRU. The only cost of a page fault is that the
/// request that caused it prefetches nothing.
#[derive(Default)]
pub struct PagedTable {
    page: Bytes,
    blocks_per_page: u64,
    max_pages: usize,
    pages: FxHashMap<Address, PageId>,
    resident: QueueSet<1, (), PageId>,
    references: u64,
    faults: u64,
}

impl PagedTable {
    pub fn new(
        resident: Bytes,
        params: &Params,
        setup: &PolicySetup,
        branch: usize,
    ) -> Result<Self> {
        let page = params.bytes("page")?;
        let rows = page.0 / (BRANCH_BYTES * branch as u64);
        require!(
            rows > 0 && page <= resident,
            Setting,
            "adaptive: a page must hold a row, and fit in `resident`"
        );
        let blocks_per_page = rows.saturating_mul(setup.blocks(params.bytes("cluster")?));
        Ok(Self { page, blocks_per_page, max_pages: setup.rows(resident, page), ..Self::default() })
    }

    /// Returns whether a cluster's row is in memory.
    pub fn holds(&self, cluster: Address) -> bool {
        let page = self.pages.get(&cluster.aligned(self.blocks_per_page));
        page.is_some_and(|&page| self.resident.list_of(page).is_some())
    }

    /// References a cluster's row, and returns whether that caused a page fault.
    pub fn reference(&mut self, cluster: Address) -> bool {
        let new = PageId(self.pages.len() as u32);
        let page = *self.pages.entry(cluster.aligned(self.blocks_per_page)).or_insert(new);
        let fault = self.resident.list_of(page).is_none();
        self.resident.push(0, page);
        self.resident.trim(0, self.max_pages);
        self.references += 1;
        self.faults += u64::from(fault);
        fault
    }

    pub fn resident_bytes(&self) -> Bytes {
        self.page * self.resident.len(0) as u64
    }

    pub fn fault_rate(&self) -> Option<f64> {
        ratio(self.faults, self.references)
    }

    pub fn reset_counts(&mut self) {
        self.faults = 0;
        self.references = 0;
    }
}
