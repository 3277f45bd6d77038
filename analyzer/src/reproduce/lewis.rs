//! Lewis et al. 2010, on the recorded samples. Their traces were of system calls, so faults are left out.

use super::{Claim, claim, list, mean, without_flusher};
use anyhow::Result;
use forecache_formats::{Batch, Event, Input, ReadOptions};
use forecache_sim::study::Study;
use forecache_sim::workload::Builder;

const GREP: &[u8] = include_bytes!("../../samples/grep.trace.zst");
const WC: &[u8] = include_bytes!("../../samples/wc.trace.zst");
const BUILD: &[u8] = include_bytes!("../../samples/build.trace.zst");

/// The hit ratios of LRU, FPB and APACS in percent, at each size from 4 to 10 MiB.
fn hit_ratios(sample: &'static [u8]) -> Result<Vec<[f64; 3]>> {
    let plan = without_flusher("parallel")?;
    let (mut builder, is_fault) = (Builder::new(plan.options.clone(), false), |event: &Event| {
        event.kind.name().ends_with("fault")
    });
    let trace = forecache_formats::read(
        vec![Input::stream("sample", sample)],
        &ReadOptions::default(),
        |batch: Batch| {
            batch
                .events
                .split(is_fault)
                .try_for_each(|events| builder.push(events, batch.catalog, batch.header))
        },
    )?;
    builder.end_trace("sample".into(), trace.header, trace.summary)?;
    let mut study = Study::new(builder.finish()?, &plan, None)?;
    let at = |mebibytes: u64| {
        let outcomes = study.outcomes(["lru", "fpb", "apacs"], mebibytes * 256)?;
        Ok(outcomes
            .map(|outcome| 100.0 * outcome.counts.hits as f64 / outcome.counts.references() as f64))
    };
    (4..=10).map(at).collect()
}

pub fn run() -> Result<Vec<Claim>> {
    const LRU: usize = 0;
    const FPB: usize = 1;
    let (grep, wc, build) = (hit_ratios(GREP)?, hit_ratios(WC)?, hit_ratios(BUILD)?);
    let judge = |words, by_size: &[[f64; 3]], rival: usize| {
        let means = [2, rival].map(|policy| mean(by_size.iter().map(|ratios| ratios[policy])));
        let wins = by_size.iter().filter(|ratios| ratios[2] > ratios[rival]).count();
        claim(
            words,
            format!("{}; at {wins} of {} sizes", list(&means, 1), by_size.len()),
            wins == by_size.len(),
        )
    };
    Ok(vec![
        judge(
            [
                "Fig. 4",
                "On grep APACS beats LRU at every size (mean % of hits)",
                "by 145% over both",
            ],
            &grep,
            LRU,
        ),
        judge(["Fig. 4", "On grep it beats FPB", "by 145% over both"], &grep, FPB),
        judge(["Fig. 4", "On wc it beats LRU", "by 83% over both"], &wc, LRU),
        judge(["Fig. 4", "On wc it beats FPB", "by 83% over both"], &wc, FPB),
        judge(["Fig. 10", "On a build it beats LRU", "at every size"], &build, LRU),
    ])
}
