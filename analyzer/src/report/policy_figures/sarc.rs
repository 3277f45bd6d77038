//! Charts of SARC and its two LRU variants. Figure numbers refer to Gill and Modha 2005.

use super::plotting::{
    latency_axis, mean_latency_ms, timeline, timeline_figure, timing, with_policy_series,
    with_timelines,
};
use super::runner::Runner;
use crate::report::chart::{Axis, Figure};
use crate::report::unit::Unit;
use anyhow::Result;
use forecache_sim::unstable::Cell;

const LOAD_FACTORS: [f64; 5] = [0.25, 0.5, 1.0, 2.0, 4.0];

/// Returns no figures unless one of the paper's policies was run.
pub fn figures(runner: &mut Runner) -> Result<Vec<Figure>> {
    let policies = runner.policies_using(&["sarc", "lru-top", "lru-bottom"]);
    if policies.is_empty() {
        return Ok(Vec::new());
    }
    let by_load =
        runner.vary(&policies, &LOAD_FACTORS, |settings, factor| settings.load *= factor)?;

    let list_size = timeline_figure(
        "sarc-list-size",
        "Sequential data in the cache",
        Axis::linear("size of SEQ", Unit::Bytes).with_label("size of the SEQ list"),
    )
    .with_caption(
        "How much of the cache holds sequential data (the SEQ list) rather than random data (the \
         RANDOM list). SARC adjusts this split to maximize hits (Fig. 7).",
    );
    let utility_ratio = timeline_figure(
        "sarc-ratio",
        "Marginal utility of SEQ relative to RANDOM",
        Axis::linear("ratio", Unit::Number),
    )
    .with_caption(
        "Above 1, more cache would help sequential data more than random data. SARC aims to keep \
         the ratio at 1. It is a moving average over the hits at the bottom of the RANDOM list \
         (Fig. 8).",
    );
    let latency = Figure::new(
        "sarc-throughput",
        "Latency against throughput",
        throughput_axis(),
        latency_axis(),
    )
    .with_caption(
        "Each point is one run, at between a quarter of the original load and four times that \
         load. Lower and further right is better (Fig. 6).",
    );
    let power = Figure::new(
        "sarc-power",
        "Power (throughput / latency) against throughput",
        throughput_axis(),
        Axis::linear("requests a second over ms", Unit::Number).with_label("IOPS / latency in ms"),
    )
    .with_caption(
        "Each point is one run, at between a quarter of the original load and four times that \
         load. The peak is the policy's best trade-off between throughput and latency (Fig. 6).",
    );

    Ok(vec![
        with_timelines(list_size, runner, &policies, "seq_blocks", runner.bytes(1)),
        with_timelines(utility_ratio, runner, &policies, "ratio", 1.0),
        with_policy_series(latency, &policies, &by_load, |_, cell| {
            (iops(cell), mean_latency_ms(cell))
        }),
        with_policy_series(power, &policies, &by_load, |_, cell| {
            (iops(cell), iops(cell) / mean_latency_ms(cell))
        }),
    ])
}

fn throughput_axis() -> Axis {
    Axis::linear("requests a second", Unit::Number).with_label("throughput (IOPS)")
}

fn iops(cell: &Cell) -> f64 {
    let (_, completed_requests) = timeline(&cell.outcome, "responses").pop().unwrap_or_default();
    completed_requests / timing(cell).elapsed.as_secs()
}
