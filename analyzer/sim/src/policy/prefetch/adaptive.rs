//! Grimsrud, Archibald and Nelson 1993: a table holds, for each cluster, the clusters that most
//! often came next. A reference trains the previous cluster's row, and prefetches down the tree
//! of likely successors.
//!
//! Departures from the print:
//! - Rows exist only for clusters that were referenced, up to a bound. `resident` gives the
//!   paper's paged table instead (IV-E.3).
//! - The paper's requests are single clusters. A longer one trains on each of its clusters, and
//!   prefetches from its last. A cluster that follows itself trains nothing.
//! - The paper's cluster is also the cache's slot, which here is `--block-size`. A larger `cluster`
//!   coarsens only the table and the prefetches.
//! - The paged table is indexed by file, so each file takes at least a page of it.
//! - It treats writes as any reference. Here a whole block is written without being
//!   read, so writes are left out unless `writes=on`.
//! - It gives no fetch threshold. The default admits a successor that has been seen twice.
//! - `streams=pid` and `backoff` are its future work (III-C.2, IV-E.5).

use super::rows::Rows;
use super::weights::{Weight, Weighting};
use crate::base::quantity::ratio;
use crate::base::spec::{Entry, Params, param};
use crate::base::{DenseMap, QueueSet, Result, SavedTable, key, require};
use crate::cache::{Cache, Distribution, Gauges, Inspect, Lookup, Prefetcher, Proposal, Request};
use crate::policy::{Build, Setup};
use crate::workload::{Address, BlockId, ProcessId, SpaceId};
use forecache_formats::Bytes;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::Arc;

pub const ADAPTIVE: Entry<Build> = Entry {
    name: "adaptive",
    summary: "Learns which clusters follow which, and prefetches down the likeliest path",
    source: "Grimsrud, Archibald and Nelson 1993",
    params: &[&[
        param("branch", "2", "next clusters in each row"),
        param("levels", "2", "how many generations to look ahead"),
        param("path", "likely", "likely descends only by the heaviest child; tree by all"),
        param("threshold", "once", "fetch above this weight; once is that of one sighting"),
        param("ceiling", "10", "the highest weight, and the steps to reach it"),
        param("weighting", "hysteresis", "hysteresis or linear"),
        param("cluster", "4KiB", "the unit of the table; at least one block"),
        param("layout", "recorded", "strategic assumes that heaviest chains lie in a row"),
        param("streams", "one", "pid learns from each process apart"),
        param("writes", "off", "learn from writes and prefetch after them, as for reads"),
        param("backoff", "off", "look one level less far for each operation that is queued"),
        param("table", "64MiB", "the most that the rows may take"),
        param("resident", "off", "page the table, with this much of it in memory"),
        param("page", "1KiB", "the size of those pages"),
    ]],
    build: Build::Prefetcher(|params, setup| Ok(Box::new(Adaptive::new(params, setup)?))),
};

/// A row found by hashing needs its key, and five bytes for each cluster with one for its weight.
const KEY_BYTES: u64 = 8;
const BRANCH_BYTES: u64 = 6;
/// In a table indexed by cluster, by the paper's equation 4.3.
const PAGED_BRANCH_BYTES: u64 = 3;

#[derive(Clone, Copy, Default)]
struct Branch {
    next: BlockId,
    weight: Weight,
}

/// Clusters go by their first block.
struct Adaptive {
    rows: Rows,
    /// `branch` for each row, heaviest first.
    branches: Vec<Branch>,
    branch: usize,
    levels: usize,
    whole_tree: bool,
    threshold: Weight,
    weighting: Weighting,
    cluster: u64,
    cluster_bytes: Bytes,
    strategic: bool,
    by_pid: bool,
    backoff: bool,
    follows_writes: bool,
    previous: DenseMap<ProcessId, Option<BlockId>>,
    paging: Option<Paging>,
    saved: Option<Arc<SavedTable>>,
    /// The sum of all weights, and how many are above zero.
    weights: (f64, u64),
    /// Clusters to fetch, each with its depth and whether it continues the heaviest chain.
    found: Vec<(BlockId, usize, bool)>,
}

impl Adaptive {
    fn new(params: &Params, setup: &Setup) -> Result<Self> {
        let (branch, levels) = (params.number("branch", 1..=16)?, params.number("levels", 0..=64)?);
        let whole_tree = params.choice("path", &[("likely", false), ("tree", true)])?;
        let leaves = (branch as f64).powi(levels as i32);
        require!(
            !whole_tree || leaves <= 65536.0,
            Setting,
            "adaptive: a tree of {leaves} leaves is too large"
        );
        let ceiling = f64::from(params.number("ceiling", 1..=100u32)?);
        let cluster = setup.blocks(params.bytes("cluster")?);
        let cluster_bytes = setup.block_size * cluster;
        if let Some(saved) = &setup.table {
            require!(
                (saved.cluster_bytes, saved.ceiling) == (cluster_bytes, ceiling),
                SettingsFile,
                "the loaded table has clusters of {} bytes and a ceiling of {}; give adaptive the same",
                saved.cluster_bytes.0,
                saved.ceiling
            );
        }
        let paging = params.unless("resident", "off", Params::bytes)?;
        let paging =
            paging.map(|resident| Paging::new(resident, params, setup, branch)).transpose()?;
        let (table, row) =
            (params.bytes("table")?, Bytes(KEY_BYTES + BRANCH_BYTES * branch as u64));
        // Rows that are paged out lie on the disk, and take nothing from the cache.
        let rows =
            if paging.is_some() { (table.0 / row.0) as usize } else { setup.rows(table, row) };
        let hysteresis = params.choice("weighting", &[("hysteresis", true), ("linear", false)])?;
        let weighting = Weighting { ceiling: Weight::new(ceiling), hysteresis };
        let threshold = params
            .unless("threshold", "once", |params, name| params.number(name, 0.0..=ceiling))?;
        // With a ceiling of 1, one sighting is all that a weight can show.
        let once = Some(weighting.up(Weight::ZERO)).filter(|&once| once < weighting.ceiling);
        Ok(Self {
            rows: Rows::new(rows),
            branches: Vec::new(),
            branch,
            levels,
            whole_tree,
            threshold: threshold.map(Weight::new).or(once).unwrap_or_default(),
            weighting,
            cluster,
            cluster_bytes,
            strategic: params.choice("layout", &[("recorded", false), ("strategic", true)])?,
            by_pid: params.choice("streams", &[("one", false), ("pid", true)])?,
            follows_writes: params.switch("writes")?,
            backoff: params.switch("backoff")?,
            previous: DenseMap::default(),
            paging,
            saved: setup.table.clone(),
            weights: (0.0, 0),
            found: Vec::new(),
        })
    }

    fn row(&self, cluster: BlockId) -> &[Branch] {
        self.rows
            .find(cluster)
            .map_or(&[], |row| &self.branches[row * self.branch..][..self.branch])
    }

    /// Changes a cluster's row, and keeps the order and the totals.
    #[inline]
    fn update(&mut self, cluster: BlockId, change: impl FnOnce(&mut [Branch])) {
        let Some((row, is_new)) = self.rows.claim(cluster) else { return };
        self.branches.resize(self.rows.len() * self.branch, Branch::default());
        let row = &mut self.branches[row * self.branch..][..self.branch];
        let totals = |row: &[Branch]| {
            let weights =
                row.iter().map(|branch| branch.weight).filter(|&weight| weight > Weight::ZERO);
            weights.fold((0.0, 0), |(sum, count), weight| (sum + weight.get(), count + 1))
        };
        let before = totals(row);
        if is_new {
            row.fill(Branch::default());
        }
        change(row);
        row.sort_by_key(|branch| std::cmp::Reverse(branch.weight));
        let after = totals(row);
        self.weights = (self.weights.0 + after.0 - before.0, self.weights.1 + after.1 - before.1);
    }

    /// The three rules of III-D.1.
    fn train(&mut self, previous: BlockId, current: BlockId) {
        let weighting = self.weighting;
        self.update(previous, |row| {
            let pointing = row.iter().position(|branch| branch.next == current);
            match pointing.or_else(|| row.iter().position(|branch| branch.weight == Weight::ZERO)) {
                Some(at) => {
                    row[at] = Branch { next: current, weight: weighting.up(row[at].weight) }
                }
                None => {
                    row.iter_mut().for_each(|branch| branch.weight = weighting.down(branch.weight))
                }
            }
        });
    }

    /// Fills `found`: the heaviest chain first, since it is the likeliest and may lie in a row.
    fn look_ahead(&mut self, root: BlockId, levels: usize, cache: &Cache) {
        let mut found = std::mem::take(&mut self.found);
        found.clear();
        let children = |cluster: BlockId| {
            let paged_in =
                self.paging.as_ref().is_none_or(|paging| paging.holds(cache.address(cluster)));
            let row = if paged_in { self.row(cluster) } else { &[] };
            row.iter().take_while(|branch| branch.weight > self.threshold).map(|branch| branch.next)
        };
        let mut parent = root;
        while found.len() < levels
            && let Some(heaviest) = children(parent).next()
        {
            found.push((heaviest, found.len() + 1, !found.is_empty()));
            parent = heaviest;
        }
        let chain = found.len();
        for depth in 1..=chain {
            let parent = if depth == 1 { root } else { found[depth - 2].0 };
            found.extend(children(parent).skip(1).map(|child| (child, depth, false)));
        }
        let mut next = chain;
        while let Some(&(parent, depth, _)) = found.get(next).filter(|_| self.whole_tree) {
            found.extend(
                children(parent).filter(|_| depth < levels).map(|child| (child, depth + 1, false)),
            );
            next += 1;
        }
        self.found = found;
    }

    fn pointers(&self) -> impl Iterator<Item = (BlockId, Branch)> {
        let rows = self.rows.owners().zip(self.branches.chunks(self.branch));
        let all = rows.flat_map(|(cluster, row)| row.iter().map(move |branch| (cluster, *branch)));
        all.filter(|(_, branch)| branch.weight > Weight::ZERO)
    }
}

impl Prefetcher for Adaptive {
    fn requested(&mut self, request: &Request, cache: &mut Lookup, wanted: &mut Vec<Proposal>) {
        if request.write && !self.follows_writes {
            return;
        }
        let stream = if self.by_pid {
            cache.names().process_of(request.thread)
        } else {
            ProcessId::default()
        };
        let (mut address, mut faulted) = (request.start.aligned(self.cluster), false);
        let mut current = request.span.first;
        while address <= request.last() {
            current = match address.0.checked_sub(request.start.0) {
                Some(offset) => BlockId(request.span.first.0 + offset as u32),
                None => cache.block_at(address),
            };
            let previous = self.previous[stream].replace(current);
            if let Some(previous) = previous.filter(|&previous| previous != current) {
                self.train(previous, current);
            }
            faulted = self.paging.as_mut().is_some_and(|paging| paging.faults(address));
            address = address.plus(self.cluster);
        }
        if faulted {
            return;
        }
        let queued = if self.backoff {
            cache.disks().queue_length(cache.disks().holding(current))
        } else {
            0
        };
        self.look_ahead(current, self.levels.saturating_sub(queued), cache);
        wanted.extend(self.found.iter().map(|&(cluster, _, in_chain)| Proposal {
            first: cache.address(cluster),
            blocks: self.cluster,
            chained: in_chain && self.strategic,
        }));
    }

    fn start(&mut self, cache: &mut Lookup) {
        let Some(saved) = self.saved.take() else { return };
        let spaces = cache.names().spaces_named(&saved.names);
        let size = self.cluster;
        let mut block = |&(name, cluster): &(usize, u64)| {
            Some(cache.block_at(Address::new(spaces[name]?, cluster.saturating_mul(size))))
        };
        for (cluster, branches) in &saved.rows {
            let Some(cluster) = block(cluster) else { continue };
            let known = branches.iter().filter_map(|(next, weight)| {
                Some(Branch { next: block(next)?, weight: Weight::new(*weight) })
            });
            self.update(cluster, |row| {
                row.iter_mut().zip(known).for_each(|(slot, branch)| *slot = branch)
            });
        }
    }
}

impl Inspect for Adaptive {
    fn needs_clock(&self) -> bool {
        self.backoff
    }

    fn metadata(&self) -> Bytes {
        let rows = Bytes(KEY_BYTES + BRANCH_BYTES * self.branch as u64) * self.rows.len() as u64;
        self.paging.as_ref().map_or(rows, |paging| paging.page * paging.resident.len(0) as u64)
    }

    fn warmed_up(&mut self) {
        self.paging.iter_mut().for_each(|paging| (paging.faults, paging.references) = (0, 0));
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("table_rows", self.rows.len() as f64));
        gauges.push(("mean_weight", self.weights.0 / self.weights.1.max(1) as f64));
        let rate = self.paging.as_ref().and_then(|paging| ratio(paging.faults, paging.references));
        gauges.extend(rate.map(|rate| ("table_fault_rate", rate)));
    }

    fn distributions(&self, cache: &Cache) -> Vec<Distribution> {
        let ceiling = self.weighting.ceiling.get() as usize;
        let (mut weights, mut distances) = (vec![0; ceiling + 1], BTreeMap::new());
        for (cluster, Branch { next, weight }) in self.pointers() {
            weights[(weight.get() + 0.5) as usize] += 1;
            let (from, to) = (cache.address(cluster), cache.address(next));
            if from.space() == to.space() {
                let clusters = from.index().abs_diff(to.index()) / self.cluster;
                *distances.entry(clusters.next_power_of_two()).or_insert(0) += 1;
            }
        }
        let weights = (0..).map(f64::from).zip(weights).collect();
        let distances = distances.into_iter().map(|(up_to, count)| (up_to as f64, count)).collect();
        vec![
            Distribution { name: "pointer_weight", bins: weights },
            Distribution { name: "pointer_distance_clusters", bins: distances },
        ]
    }

    fn table(&self, cache: &Cache) -> Option<SavedTable> {
        let mut table = SavedTable::new(self.cluster_bytes, self.weighting.ceiling.get());
        let mut names = FxHashMap::<SpaceId, usize>::default();
        for (cluster, Branch { next, weight }) in self.pointers() {
            let [cluster, next] = [cluster, next].map(|block| {
                let address = cache.address(block);
                let name = *names.entry(address.space()).or_insert_with(|| {
                    table.names.push(cache.names().path_of(address.space()).to_owned());
                    table.names.len() - 1
                });
                (name, address.index() / self.cluster)
            });
            match table.rows.last_mut() {
                Some((last, branches)) if *last == cluster => branches.push((next, weight.get())),
                _ => table.rows.push((cluster, vec![(next, weight.get())])),
            }
        }
        Some(table)
    }
}

key! {
    PageId
}

/// The table in virtual memory (IV-E.3). A fault only costs that request its prefetch.
struct Paging {
    page: Bytes,
    blocks_a_page: u64,
    most: usize,
    pages: FxHashMap<Address, PageId>,
    resident: QueueSet<1, (), PageId>,
    references: u64,
    faults: u64,
}

impl Paging {
    fn new(resident: Bytes, params: &Params, setup: &Setup, branch: usize) -> Result<Self> {
        let page = params.bytes("page")?;
        let rows = page.0 / (PAGED_BRANCH_BYTES * branch as u64);
        require!(
            rows > 0 && page <= resident,
            Setting,
            "adaptive: a page must hold a row, and fit in `resident`"
        );
        let blocks_a_page = rows.saturating_mul(setup.blocks(params.bytes("cluster")?));
        let (most, pages) = (setup.rows(resident, page), FxHashMap::default());
        Ok(Self {
            page,
            blocks_a_page,
            most,
            pages,
            resident: QueueSet::default(),
            references: 0,
            faults: 0,
        })
    }

    fn holds(&self, cluster: Address) -> bool {
        let page = self.pages.get(&cluster.aligned(self.blocks_a_page));
        page.is_some_and(|&page| self.resident.list_of(page).is_some())
    }

    /// References a cluster's row, and returns whether its page had to be brought in.
    fn faults(&mut self, cluster: Address) -> bool {
        let new = PageId(self.pages.len() as u32);
        let page = *self.pages.entry(cluster.aligned(self.blocks_a_page)).or_insert(new);
        let fault = self.resident.list_of(page).is_none();
        self.resident.push(0, page);
        self.resident.trim(0, self.most);
        (self.references, self.faults) = (self.references + 1, self.faults + u64::from(fault));
        fault
    }
}
