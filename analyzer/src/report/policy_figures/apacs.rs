//! Charts of APACS and of FPB, its variant with a fixed prefetch buffer (Lewis et al. 2010).

use super::plotting::{timeline_figure, with_timelines};
use super::runner::Runner;
use crate::report::chart::{Axis, Figure};
use crate::report::unit::Unit;

/// The figures are empty unless one of the two policies was run.
pub fn figures(runner: &Runner) -> Vec<Figure> {
    let cache_hits = timeline_figure(
        "apacs-cache-buffer",
        "Hit ratio of the cache buffer",
        Axis::share_of("references"),
    )
    .with_caption(
        "The share of references served by blocks that had been used before. It falls when \
         prefetching takes cache space away from those blocks.",
    );
    let prefetch_hits = timeline_figure(
        "apacs-prefetch-buffer",
        "Hit ratio of the prefetch buffer",
        Axis::share_of("the cache buffer's misses"),
    )
    .with_caption(
        "Of the references that miss in the cache buffer, the share whose block had been \
         prefetched. Higher is better.",
    );
    let partition = timeline_figure(
        "apacs-partition",
        "Size of the prefetch buffer",
        Axis::linear("size", Unit::Bytes),
    )
    .with_caption(
        "How much of the cache is reserved for prefetched blocks. APACS adjusts it during the run, \
         while FPB keeps it fixed.",
    );
    let threshold = timeline_figure(
        "apacs-chance",
        "Prefetch threshold (minimum chance)",
        Axis::linear("chance", Unit::Percent).with_label("probability"),
    )
    .with_caption(
        "The probability that a predicted successor needs in order to be prefetched. The lower \
         the line, the more aggressively the policy prefetches.",
    );

    let policies = runner.policies_using(&["apacs", "fpb"]);
    let plot = |figure, gauge, scale| with_timelines(figure, runner, &policies, gauge, scale);
    vec![
        plot(cache_hits, "cache_buffer_hit_ratio", 1.0),
        plot(prefetch_hits, "prefetch_buffer_hit_ratio", 1.0),
        plot(partition, "prefetch_buffer_blocks", runner.bytes(1)),
        plot(threshold, "minimum_chance", 1.0),
    ]
}
