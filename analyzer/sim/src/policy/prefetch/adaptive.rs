//! Adaptive prefetching (Grimsrud, Archibald and Nelson 1993): for each cluster, a table holds the
//! clusters that most often followed it. A reference updates the previous cluster's row, and then
//! prefetches along the tree of likely successors.
//!
//! Departures from the paper:
//! - Rows exist only for clusters that were referenced, up to a limit. `resident` selects the
//!   paper's paged table instead (section IV-E.3).
//! - The paper's requests are single clusters. Here a longer request trains on each of its clusters,
//!   and prefetches from the last one. A cluster that follows itself does not change the table.
//! - In the paper a cluster is also the unit of caching, which here is `--block-size`. A larger
//!   `cluster` affects only the table and the prefetches.
//! - The paged table is indexed by file, so each file takes at least one page of it.
//! - The paper treats writes like reads. Here a whole block can be written without being read, so
//!   writes are ignored unless `writes=on`.
//! - The paper gives no fetch threshold. The default prefetches a successor that was seen twice.
//! - `streams=pid` and `backoff` implement its proposals for future work (III-C.2, IV-E.5).

use super::paged_table::PagedTable;
use super::rows::RowTable;
use super::weights::{Weight, Weighting};
use crate::base::spec::{Entry, Params, param};
use crate::base::{DenseMap, Result, SavedTable, require};
use crate::cache::Cache;
use crate::policy::{
    CacheRequest, CacheView, Distribution, Gauges, PolicyFactory, PolicySetup, PrefetchPolicy,
    Proposal,
};
use crate::workload::{Address, BlockId, ProcessId, SpaceId};
use forecache_formats::Bytes;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::Arc;

pub const ADAPTIVE: Entry<PolicyFactory> = Entry {
    name: "adaptive",
    summary: "Learns which clusters follow which, and prefetches along the most likely path",
    source: "Grimsrud, Archibald and Nelson 1993",
    params: &[&[
        param("branch", "2", "successors kept for each cluster"),
        param("levels", "2", "how many levels of successors to prefetch"),
        param("path", "likely", "likely follows only the top successor; tree follows all"),
        param("threshold", "once", "prefetch above this weight; once is that of one occurrence"),
        param("ceiling", "10", "the maximum weight, and the number of steps to reach it"),
        param("weighting", "hysteresis", "hysteresis or linear"),
        param("cluster", "4KiB", "the unit of the table; at least one block"),
        param("layout", "recorded", "strategic assumes the likeliest chains are contiguous"),
        param("streams", "one", "pid learns from each process separately"),
        param("writes", "off", "learn from writes and prefetch after them, as for reads"),
        param("backoff", "off", "prefetch one level less for each I/O queued at the disk"),
        param("table", "64MiB", "the memory limit of the table"),
        param("resident", "off", "page the table, with this much of it in memory"),
        param("page", "1KiB", "the size of those pages"),
    ]],
    build: PolicyFactory::Prefetcher(|params, setup| Ok(Box::new(Adaptive::new(params, setup)?))),
};

/// The memory charged for a row of a hash table: its key, and for each branch five bytes for the
/// cluster and one for the weight.
const KEY_BYTES: u64 = 8;
const BRANCH_BYTES: u64 = 6;

#[derive(Clone, Copy, Default)]
struct Branch {
    next: BlockId,
    weight: Weight,
}

/// A cluster is identified by its first block.
#[derive(Default)]
struct Adaptive {
    /// Only assigns row numbers, because the length of a row is not known at compile time.
    rows: RowTable<()>,
    /// `branch` entries for each row, highest weight first.
    branches: Vec<Branch>,
    branch: usize,
    levels: usize,
    whole_tree: bool,
    threshold: Weight,
    weighting: Weighting,
    /// The size of a cluster in blocks.
    cluster: u64,
    cluster_bytes: Bytes,
    strategic: bool,
    by_pid: bool,
    backoff: bool,
    follows_writes: bool,
    previous: DenseMap<ProcessId, Option<BlockId>>,
    paging: Option<PagedTable>,
    saved: Option<Arc<SavedTable>>,
    /// The sum of all weights, and how many are above zero.
    weight_sum: f64,
    weight_count: u64,
    /// The clusters to prefetch, each with its depth and whether it continues the most likely
    /// chain.
    candidates: Vec<(BlockId, usize, bool)>,
}

impl Adaptive {
    fn new(params: &Params, setup: &PolicySetup) -> Result<Self> {
        let branch = params.number("branch", 1..=16)?;
        let levels = params.number("levels", 0..=64)?;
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
            paging.map(|resident| PagedTable::new(resident, params, setup, branch)).transpose()?;
        let table = params.bytes("table")?;
        let row = Bytes(KEY_BYTES + BRANCH_BYTES * branch as u64);
        // Rows that are paged out are on disk, so they are not charged to the cache.
        let rows =
            if paging.is_some() { (table.0 / row.0) as usize } else { setup.rows(table, row) };

        let hysteresis = params.choice("weighting", &[("hysteresis", true), ("linear", false)])?;
        let weighting = Weighting { ceiling: Weight::new(ceiling), hysteresis };
        let threshold = params
            .unless("threshold", "once", |params, name| params.number(name, 0.0..=ceiling))?;
        // With a ceiling of 1, one occurrence already gives the maximum weight, so the threshold
        // must be 0.
        let once = Some(weighting.up(Weight::ZERO)).filter(|&once| once < weighting.ceiling);

        Ok(Self {
            rows: RowTable::new(rows),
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
            paging,
            saved: setup.table.clone(),
            ..Adaptive::default()
        })
    }

    fn row(&self, cluster: BlockId) -> &[Branch] {
        let Some(row) = self.rows.find(cluster) else { return &[] };
        &self.branches[row * self.branch..][..self.branch]
    }

    /// Applies `change` to a cluster's row, then re-sorts the row and updates the totals.
    fn update(&mut self, cluster: BlockId, change: impl FnOnce(&mut [Branch])) {
        let Some((row, is_new)) = self.rows.assign(cluster) else { return };
        self.branches.resize(self.rows.len() * self.branch, Branch::default());
        let row = &mut self.branches[row * self.branch..][..self.branch];
        let totals = |row: &[Branch]| {
            let weights =
                row.iter().map(|branch| branch.weight).filter(|&weight| weight > Weight::ZERO);
            weights.fold((0.0, 0), |(sum, count), weight| (sum + weight.get(), count + 1))
        };

        let (old_sum, old_count) = totals(row);
        if is_new {
            row.fill(Branch::default());
        }
        change(row);
        row.sort_by_key(|branch| std::cmp::Reverse(branch.weight));

        let (new_sum, new_count) = totals(row);
        self.weight_sum = self.weight_sum + new_sum - old_sum;
        self.weight_count = self.weight_count + new_count - old_count;
    }

    /// Records that `current` followed `previous`, by the three rules of section III-D.1.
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

    /// Fills `candidates`. The chain of highest-weight successors comes first, because it is the
    /// most likely and may be contiguous on disk.
    fn look_ahead(&mut self, root: BlockId, levels: usize, cache: &Cache) {
        let mut candidates = std::mem::take(&mut self.candidates);
        candidates.clear();
        let children = |cluster: BlockId| {
            let paged_in =
                self.paging.as_ref().is_none_or(|paging| paging.holds(cache.address(cluster)));
            let row = if paged_in { self.row(cluster) } else { &[] };
            row.iter().take_while(|branch| branch.weight > self.threshold).map(|branch| branch.next)
        };
        let mut parent = root;
        while candidates.len() < levels
            && let Some(heaviest) = children(parent).next()
        {
            candidates.push((heaviest, candidates.len() + 1, !candidates.is_empty()));
            parent = heaviest;
        }

        let chain = candidates.len();
        for depth in 1..=chain {
            let parent = if depth == 1 { root } else { candidates[depth - 2].0 };
            candidates.extend(children(parent).skip(1).map(|child| (child, depth, false)));
        }

        let mut next = chain;
        while let Some(&(parent, depth, _)) = candidates.get(next).filter(|_| self.whole_tree) {
            candidates.extend(
                children(parent).filter(|_| depth < levels).map(|child| (child, depth + 1, false)),
            );
            next += 1;
        }
        self.candidates = candidates;
    }

    /// Iterates over every branch that has a weight, with the cluster whose row it is in.
    fn pointers(&self) -> impl Iterator<Item = (BlockId, Branch)> {
        let rows = self.rows.owners().zip(self.branches.chunks(self.branch));
        let all = rows.flat_map(|(cluster, row)| row.iter().map(move |branch| (cluster, *branch)));
        all.filter(|(_, branch)| branch.weight > Weight::ZERO)
    }
}

impl PrefetchPolicy for Adaptive {
    fn requested(
        &mut self,
        request: &CacheRequest,
        cache: &mut CacheView,
        wanted: &mut Vec<Proposal>,
    ) {
        if request.write && !self.follows_writes {
            return;
        }
        let process = self.by_pid.then(|| cache.trace().process_of(request.thread));
        let stream = process.unwrap_or_default();
        let mut address = request.start.aligned(self.cluster);
        let mut faulted = false;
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
            faulted = self.paging.as_mut().is_some_and(|paging| paging.reference(address));
            address = address.plus(self.cluster);
        }
        if faulted {
            return;
        }

        let disks = cache.drives();
        let queued = if self.backoff { disks.queue_length(disks.drive_of(current)) } else { 0 };
        self.look_ahead(current, self.levels.saturating_sub(queued), cache);
        wanted.extend(self.candidates.iter().map(|&(cluster, _, in_chain)| Proposal {
            first: cache.address(cluster),
            blocks: self.cluster,
            assume_contiguous: in_chain && self.strategic,
        }));
    }

    fn start(&mut self, cache: &mut CacheView) {
        let Some(saved) = self.saved.take() else { return };
        let spaces = cache.trace().spaces_named(&saved.names);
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

    fn needs_clock(&self) -> bool {
        self.backoff
    }

    fn metadata_bytes(&self) -> Bytes {
        let rows = Bytes(KEY_BYTES + BRANCH_BYTES * self.branch as u64) * self.rows.len() as u64;
        self.paging.as_ref().map_or(rows, PagedTable::resident_bytes)
    }

    fn reset_stats(&mut self) {
        self.paging.iter_mut().for_each(PagedTable::reset_counts);
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("table_rows", self.rows.len() as f64));
        gauges.push(("mean_weight", self.weight_sum / self.weight_count.max(1) as f64));
        let rate = self.paging.as_ref().and_then(PagedTable::fault_rate);
        gauges.extend(rate.map(|rate| ("table_fault_rate", rate)));
    }

    fn distributions(&self, cache: &Cache) -> Vec<Distribution> {
        let ceiling = self.weighting.ceiling.get() as usize;
        let mut weights = vec![0; ceiling + 1];
        let mut distances = BTreeMap::new();
        for (cluster, Branch { next, weight }) in self.pointers() {
            weights[(weight.get() + 0.5) as usize] += 1;
            let from = cache.address(cluster);
            let to = cache.address(next);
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
                    table.names.push(cache.trace().path_of(address.space()).to_owned());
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
