//! Grimsrud, Archibald and Nelson 1993, on the "nominal system" of their Fig. 26.
//!
//! The paper calls a cache block a *cluster*. Its prefetcher keeps a table of weighted pointers from
//! each cluster (the parent) to those that have followed it (its children).

use super::claim::{Claim, PaperClaim};
use super::numbers::{is_decreasing, list, min};
use super::setup::plan_without_flusher;
use crate::generate;
use anyhow::Result;
use forecache_formats::{Bytes, Kind};
use forecache_sim::unstable::{Metric, Outcome, Plan, SavedTable, Study};
use std::collections::{BTreeMap, HashMap, HashSet};

/// Assumes, as the paper does, that clusters which are prefetched together are adjacent on the disk.
const ADAPTIVE: &str = "adaptive:writes=on:layout=strategic";
/// Uses the trace's real offsets.
const ADAPTIVE_IN_PLACE: &str = "adaptive:writes=on";
const REQUESTS: u64 = 400_000;
const CLUSTER_SIZE: Bytes = Bytes(4096);
const CLUSTERS_PER_MIB: u64 = 256;
const CACHE: u64 = 2 * CLUSTERS_PER_MIB;

pub fn run() -> Result<Vec<Claim>> {
    let plan = plan_without_flusher("fixed:access=19ms:transfer=1ms")?;
    let mut study = generate::study(&[&workload(REQUESTS)], None, &plan)?;

    let mut claims = Vec::from(against_lru(&mut study)?);
    claims.push(lookahead_depth(&mut study)?);
    claims.push(io_overhead(&mut study)?);
    claims.extend(cache_sizes(&mut study)?);
    claims.push(rearranged_disk(&plan)?);
    Ok(claims)
}

fn workload(requests: u64) -> String {
    format!("chains:requests={requests}")
}

fn latency_ms(outcome: Outcome) -> f64 {
    Metric::MeanResponse.of(&outcome)
}

fn against_lru(study: &mut Study) -> Result<[Claim; 2]> {
    let [lru, adaptive, lookahead] =
        study.outcomes(["lru", ADAPTIVE, "obl"], CACHE)?.map(latency_ms);
    Ok([
        PaperClaim::new(
            "Fig. 27",
            "LRU's mean latency is much higher than adaptive's",
            "2.8 times",
        )
        .check(format!("{:.2} times", lru / adaptive), lru > 1.2 * adaptive),
        PaperClaim::new("Fig. 27", "One-cluster lookahead is slower than LRU", "slower")
            .check(format!("{:.2} times LRU's", lookahead / lru), lookahead > lru),
    ])
}

fn lookahead_depth(study: &mut Study) -> Result<Claim> {
    let policies = [0, 1, 2, 4, 8].map(|levels| format!("{ADAPTIVE}:levels={levels}"));
    let latencies = study.outcomes(policies.each_ref().map(String::as_str), CACHE)?.map(latency_ms);
    let [none, one, two, _, eight] = latencies;
    let best = min(&latencies);

    Ok(PaperClaim::new(
        "Fig. 32",
        "Two levels of look-ahead help, and more levels make little difference (ms with 0, 1, 2, 4 \
         and 8 levels)",
        "best near 2",
    )
    .check(
        list(&latencies, 1),
        is_decreasing(&[none, one, two]) && two < 1.1 * best && eight < 1.25 * best,
    ))
}

fn io_overhead(study: &mut Study) -> Result<Claim> {
    let [zero, low, moderate] =
        [0.0, 0.25, 2.5].map(|threshold| format!("{ADAPTIVE}:threshold={threshold}"));
    let [lru, adaptive @ ..] = study
        .outcomes(["lru", &zero, &low, &moderate], CACHE)?
        .map(|outcome| outcome.traffic.operations() as f64);
    let overheads = adaptive.map(|operations| operations / lru);

    Ok(PaperClaim::new(
        "Fig. 33",
        "Disk I/Os relative to LRU fall to about 1 as the threshold rises (at 0, 0.25 and 2.5)",
        "marginally above 1",
    )
    .check(list(&overheads, 2), is_decreasing(&overheads) && (0.9..1.2).contains(&overheads[2])))
}

fn cache_sizes(study: &mut Study) -> Result<[Claim; 3]> {
    let mut speedups = |policy: &str, charge_for_table: bool| {
        study.settings.charge_metadata = charge_for_table;
        let speedup = |mib: u64| {
            let [lru, adaptive] =
                study.outcomes(["lru", policy], mib * CLUSTERS_PER_MIB)?.map(latency_ms);
            Ok(lru / adaptive)
        };
        [1, 2, 4, 8, 16].into_iter().map(speedup).collect::<Result<Vec<f64>>>()
    };
    let free_table = speedups(ADAPTIVE, false)?;
    let paged_table = speedups(&format!("{ADAPTIVE}:resident=256KiB"), true)?;

    Ok([
        PaperClaim::new(
            "Fig. 36",
            "Adaptive is faster than LRU at every cache size (speed-up at 1, 2, 4, 8 and 16 MiB)",
            "2.8 to about 2",
        )
        .check(list(&free_table, 2), min(&free_table) > 1.0),
        PaperClaim::new("Fig. 36", "Adaptive's speed-up falls as the cache grows", "2.8 to about 2")
            .check(list(&free_table, 2), is_decreasing(&free_table)),
        PaperClaim::new(
            "Fig. 36",
            "With a paged table that takes memory from the cache, adaptive is still faster, but by less",
            "still faster",
        )
        .check(
            list(&paged_table, 2),
            paged_table.iter().zip(&free_table).all(|(paged, free)| 1.0 < *paged && paged < free),
        ),
    ])
}

/// Tests the paper's assumption of a "strategic layout". The clusters are really moved, according
/// to the table learnt from the first half of the requests, and the second half is timed.
fn rearranged_disk(plan: &Plan) -> Result<Claim> {
    let mut first_half = generate::study(&[&workload(REQUESTS / 2)], None, plan)?;
    first_half.settings.save_table = true;
    let [Outcome { table, .. }] = first_half.outcomes([ADAPTIVE_IN_PLACE], CACHE)?;
    let volume_size = first_half.workload.metadata.layout.volume_sizes[0];
    let new_locations =
        relocate_chains(&table.expect("adaptive saves its table"), volume_size.0 / CLUSTER_SIZE.0);

    let mut original = generate::study(&[&workload(REQUESTS)], None, plan)?;
    let mut relocated = generate::edited_study(&[&workload(REQUESTS)], plan, |_, event| {
        if let Kind::Block(request) = &mut event.kind
            && let Some(&cluster) = new_locations.get(&(request.offset.0 / CLUSTER_SIZE.0))
        {
            request.offset = CLUSTER_SIZE * cluster;
        }
        true
    })?;
    original.warmup = REQUESTS / 2;
    relocated.warmup = REQUESTS / 2;

    let [lru, in_place, assumed] =
        original.outcomes(["lru", ADAPTIVE_IN_PLACE, ADAPTIVE], CACHE)?.map(latency_ms);
    let [rearranged] = relocated.outcomes([ADAPTIVE_IN_PLACE], CACHE)?.map(latency_ms);
    Ok(PaperClaim::new(
        "III-F",
        "Really rearranging the disk is at least as fast as the assumed layout (ms for LRU, \
         adaptive in place, rearranged and assumed)",
        "the assumption is conservative",
    )
    .check(
        list(&[lru, in_place, rearranged, assumed], 2),
        is_decreasing(&[lru, in_place, rearranged]) && rearranged <= assumed,
    ))
}

/// Links each cluster to its heaviest child, and lays the resulting chains out contiguously from
/// `first_free`. Returns the new location of each cluster that moves.
///
/// If two parents have the same heaviest child, it follows the one with the heavier pointer.
fn relocate_chains(table: &SavedTable, first_free: u64) -> HashMap<u64, u64> {
    let mut pointers: Vec<_> = table
        .rows
        .iter()
        .filter_map(|&((_, parent), ref children)| {
            let &((_, child), weight) = children.first()?;
            Some((parent, child, weight))
        })
        .collect();
    pointers.sort_by(|(parent_a, _, weight_a), (parent_b, _, weight_b)| {
        weight_b.total_cmp(weight_a).then(parent_a.cmp(parent_b))
    });

    let mut next = BTreeMap::new();
    let mut has_parent = HashSet::new();
    for (parent, child, _) in pointers {
        if !has_parent.contains(&child) && chain(&next, child).all(|cluster| cluster != parent) {
            has_parent.insert(child);
            next.insert(parent, child);
        }
    }

    let heads = next.keys().filter(|cluster| !has_parent.contains(cluster));
    heads.flat_map(|&head| chain(&next, head)).zip(first_free..).collect()
}

fn chain(next: &BTreeMap<u64, u64>, first: u64) -> impl Iterator<Item = u64> {
    std::iter::successors(Some(first), |cluster| next.get(cluster).copied())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Clusters 1 and 7 both point to 2, and the pointer from 3 to 1 would form a cycle.
    #[test]
    fn each_cluster_gets_one_location_and_follows_its_heaviest_parent() {
        let mut table = SavedTable::new(CLUSTER_SIZE, 10.0);
        let pointers = [(7, 2, 4.0), (1, 2, 9.0), (2, 3, 8.0), (3, 1, 5.0), (8, 7, 1.0)];
        table.rows = pointers
            .map(|(parent, child, weight)| ((0, parent), vec![((0, child), weight)]))
            .into();

        let expected = [(1, 100), (2, 101), (3, 102), (8, 103), (7, 104)];
        assert_eq!(relocate_chains(&table, 100), expected.into());
    }
}
