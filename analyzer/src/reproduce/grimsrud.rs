//! Grimsrud, Archibald and Nelson 1993, on the nominal system of Fig. 26.

use super::{Claim, claim, falls, least, list, without_flusher};
use crate::generate;
use anyhow::Result;
use forecache_formats::{Bytes, Kind};
use forecache_sim::base::SavedTable;
use forecache_sim::replay::Outcome;
use forecache_sim::study::{Metric, Plan};
use std::collections::{BTreeMap, HashMap, HashSet};

const ADAPTIVE: &str = "adaptive:writes=on:layout=strategic";
const IN_PLACE: &str = "adaptive:writes=on";
const REQUESTS: u64 = 400_000;
const CLUSTER: Bytes = Bytes(4096);
/// 2 MB of 4 KiB slots.
const CACHE: u64 = 512;

fn time(outcome: Outcome) -> f64 {
    Metric::MeanResponse.of(&outcome)
}

pub fn run() -> Result<Vec<Claim>> {
    let plan = without_flusher("fixed:access=19ms:transfer=1ms")?;
    let mut study = generate::study(&[&format!("chains:requests={REQUESTS}")], None, &plan)?;
    let with = |setting: String| format!("{ADAPTIVE}:{setting}");

    let [lru, adaptive, lookahead] = study.outcomes(["lru", ADAPTIVE, "obl"], CACHE)?.map(time);
    let depths = [0, 1, 2, 4, 8].map(|levels| with(format!("levels={levels}")));
    let by_depth = study.outcomes(depths.each_ref().map(String::as_str), CACHE)?.map(time);
    let [zero, low, moderate] =
        [0.0, 0.25, 2.5].map(|threshold| with(format!("threshold={threshold}")));
    let [base, operations @ ..] = study
        .outcomes(["lru", &zero, &low, &moderate], CACHE)?
        .map(|outcome| outcome.traffic.operations() as f64);
    let overheads = operations.map(|operations| operations / base);

    let mut gains = |policy: &str, fair: bool| {
        study.settings.charge_metadata = fair;
        let gain = |mebibytes: u64| {
            study
                .outcomes(["lru", policy], mebibytes * 256)
                .map(|outcomes| outcomes.map(time))
                .map(|[lru, own]| lru / own)
        };
        [1, 2, 4, 8, 16].into_iter().map(gain).collect::<Result<Vec<f64>, _>>()
    };
    let (free, fair) = (gains(ADAPTIVE, false)?, gains(&with("resident=256KiB".into()), true)?);
    Ok(vec![
        claim(
            ["Fig. 27", "LRU's mean access time is well above adaptive's", "2.8 times"],
            format!("{:.2} times", lru / adaptive),
            lru > 1.2 * adaptive,
        ),
        claim(
            ["Fig. 27", "One-cluster lookahead is slower than LRU", "slower"],
            format!("{:.2} times LRU's", lookahead / lru),
            lookahead > lru,
        ),
        claim(
            [
                "Fig. 32",
                "Two levels help, and many cost little more (ms at 0, 1, 2, 4 and 8)",
                "best near 2",
            ],
            list(&by_depth, 1),
            falls(&by_depth[..3])
                && by_depth[2] < 1.1 * least(&by_depth)
                && by_depth[4] < 1.25 * least(&by_depth),
        ),
        claim(
            [
                "Fig. 33",
                "Operations over LRU's fall with the threshold, to about 1 (at 0, 0.25 and 2.5)",
                "marginally above 1",
            ],
            list(&overheads, 2),
            falls(&overheads) && (0.9..1.2).contains(&overheads[2]),
        ),
        claim(
            [
                "Fig. 36",
                "Adaptive wins at every size (LRU over it at 1, 2, 4, 8 and 16 MiB)",
                "2.8 to about 2",
            ],
            list(&free, 2),
            least(&free) > 1.0,
        ),
        claim(
            ["Fig. 36", "Its gain falls with each larger cache", "2.8 to about 2"],
            list(&free, 2),
            falls(&free),
        ),
        claim(
            ["Fig. 36", "With a paged table that is charged to the cache it wins by less", "wins"],
            list(&fair, 2),
            fair.iter().zip(&free).all(|(fair, free)| 1.0 < *fair && fair < free),
        ),
        rearranged(&plan)?,
    ])
}

/// The disk is rearranged by the table of the first half of the requests, and timed on the second.
fn rearranged(plan: &Plan) -> Result<Claim> {
    let mut first_half =
        generate::study(&[&format!("chains:requests={}", REQUESTS / 2)], None, plan)?;
    first_half.settings.save_table = true;
    let [Outcome { table, .. }] = first_half.outcomes([IN_PLACE], CACHE)?;
    let volume = first_half.workload.metadata.layout.volume_sizes[0];
    let places = lay_out(&table.expect("adaptive keeps a table"), volume.0 / CLUSTER.0);

    let whole = format!("chains:requests={REQUESTS}");
    let mut as_it_was = generate::study(&[&whole], None, plan)?;
    let mut moved = generate::edited_study(&[&whole], plan, |_, event| {
        if let Kind::Block(request) = &mut event.kind {
            request.offset = places
                .get(&(request.offset.0 / CLUSTER.0))
                .map_or(request.offset, |&place| CLUSTER * place);
        }
        true
    })?;
    (as_it_was.warmup, moved.warmup) = (REQUESTS / 2, REQUESTS / 2);
    let [lru, in_place, assumed] =
        as_it_was.outcomes(["lru", IN_PLACE, ADAPTIVE], CACHE)?.map(time);
    let [real] = moved.outcomes([IN_PLACE], CACHE)?.map(time);
    Ok(claim(
        [
            "III-F",
            "A real rearrangement gives what is assumed (ms: LRU, in place, rearranged, assumed)",
            "the assumption is conservative",
        ],
        list(&[lru, in_place, real, assumed], 2),
        falls(&[lru, in_place, real]) && real <= assumed,
    ))
}

/// Gives each cluster of a chain of heaviest children one place, from `free` on. Where two parents
/// want the same child, the heavier pointer has it.
fn lay_out(table: &SavedTable, free: u64) -> HashMap<u64, u64> {
    let mut pointers: Vec<_> = table
        .rows
        .iter()
        .filter_map(|((_, parent), children)| Some((*parent, *children.first()?)))
        .collect();
    pointers.sort_by(|one, other| other.1.1.total_cmp(&one.1.1).then(one.0.cmp(&other.0)));
    let (mut next, mut taken) = (BTreeMap::new(), HashSet::new());
    for (parent, ((_, child), _)) in pointers {
        let closes_a_ring = || {
            std::iter::successors(Some(child), |cluster| next.get(cluster).copied())
                .any(|cluster| cluster == parent)
        };
        if !taken.contains(&child) && !closes_a_ring() {
            taken.insert(child);
            next.insert(parent, child);
        }
    }
    let heads = next.keys().filter(|cluster| !taken.contains(cluster));
    let chains = heads
        .flat_map(|&head| std::iter::successors(Some(head), |cluster| next.get(cluster).copied()));
    chains.zip(free..).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 1 and 7 both want 2, and 3 would close a ring.
    #[test]
    fn each_cluster_gets_one_place_and_the_heavier_parent_keeps_its_child() {
        let mut table = SavedTable::new(CLUSTER, 10.0);
        let pointers = [(7, 2, 4.0), (1, 2, 9.0), (2, 3, 8.0), (3, 1, 5.0), (8, 7, 1.0)];
        table.rows = pointers
            .map(|(parent, child, weight)| ((0, parent), vec![((0, child), weight)]))
            .into();
        assert_eq!(lay_out(&table, 100), [(1, 100), (2, 101), (3, 102), (8, 103), (7, 104)].into());
    }
}
