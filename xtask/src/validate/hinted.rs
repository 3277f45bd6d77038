//! Checks that correct hints do not slow a workload down, and that TIPTOE keeps up with TIP2.

use crate::checks::Checks;
use crate::product::{analyzer, number};
use anyhow::{Context, Result};
use std::path::PathBuf;
use testbed::RunCommand;

/// The hinted policies that issue their prefetches in sorted batches.
const BATCHING_POLICIES: [&str; 4] = ["tiptoe", "acfs", "lrusp-aggressive", "lrusp-forestall"];

/// A limit on the time of some policies, relative to a baseline policy at the same cache size.
///
/// Policies are given by their index among the results for one cache size: LRU is 0, TIP2 is 1, and
/// [`BATCHING_POLICIES`] follow.
#[derive(Clone, Copy, PartialEq)]
struct Bound {
    description: &'static str,
    first_policy: usize,
    last_policy: usize,
    baseline: usize,
    max_ratio: f64,
}

const VERSUS_LRU: Bound = Bound {
    description: "a hinted policy's time relative to LRU",
    first_policy: 1,
    last_policy: 5,
    baseline: 0,
    max_ratio: 1.1,
};
const VERSUS_TIP2: Bound = Bound {
    description: "TIPTOE's time relative to TIP2",
    first_policy: 2,
    last_policy: 2,
    baseline: 1,
    max_ratio: 1.15,
};

/// A change of settings that removes one cause of a slowdown.
#[derive(Clone, Copy)]
struct Experiment {
    /// Appended to each of the [`BATCHING_POLICIES`].
    policy_parameters: &'static str,
    /// Appended to the command line.
    options: &'static str,
}

const DEFAULTS: Experiment = Experiment { policy_parameters: "", options: "" };
const FIFO_QUEUE: Experiment = Experiment { options: "--disk hdd:queue=fifo", ..DEFAULTS };
const FIFO_TWO_DISKS: Experiment =
    Experiment { options: "--disk hdd:queue=fifo --disks 2 --stripe 1MiB", ..DEFAULTS };
const NO_BATCHES: Experiment = Experiment { policy_parameters: ":batch=1", ..DEFAULTS };
const NO_BATCHES_EIGHT_DISKS: Experiment =
    Experiment { options: "--disks 8 --stripe 1MiB", ..NO_BATCHES };

/// A trace on which a bound is exceeded because of the published algorithm's own design.
struct KnownMiss {
    trace: &'static str,
    bound: Bound,
    /// The check fails above this ratio. The simulation is deterministic, so this is only about 2%
    /// above the measured ratio.
    ceiling: f64,
    /// The same for cache sizes at which the baseline never waits, so that there is no ratio. This is
    /// a mean response time in milliseconds.
    zero_baseline_ceiling: f64,
    /// The check also fails unless the bound is met in this experiment.
    experiment: Experiment,
}

impl KnownMiss {
    const fn new(trace: &'static str, bound: Bound, ceiling: f64, experiment: Experiment) -> Self {
        Self { trace, bound, ceiling, zero_baseline_ceiling: 0.0, experiment }
    }
}

/// docs/accuracy.md explains the cause of each.
const KNOWN_MISSES: &[KnownMiss] = &[
    KnownMiss::new("msr/hm_0-head.csv", VERSUS_TIP2, 6.29, FIFO_QUEUE),
    KnownMiss::new("fiu/mail-head.blkparse", VERSUS_TIP2, 1.46, FIFO_QUEUE),
    KnownMiss::new("systor17/lun0-head.csv.gz", VERSUS_TIP2, 1.95, FIFO_TWO_DISKS),
    KnownMiss::new("lirs/multi2.trace.gz", VERSUS_TIP2, 1.21, FIFO_QUEUE),
    KnownMiss::new("samples/kernel.trace.zst", VERSUS_TIP2, 1.28, FIFO_QUEUE),
    KnownMiss::new("strace/thttpd-32bit.log", VERSUS_LRU, 1.36, FIFO_QUEUE),
    KnownMiss::new("cloudphysics/vm-2h.vscsi", VERSUS_TIP2, 1.37, NO_BATCHES),
    KnownMiss {
        zero_baseline_ceiling: 0.0105,
        ..KnownMiss::new("msr/wdev_3.csv", VERSUS_TIP2, 2.19, NO_BATCHES)
    },
    KnownMiss::new("msr/wdev_3.csv", VERSUS_LRU, 1.38, NO_BATCHES),
    KnownMiss::new("blkparse/issue-only.txt", VERSUS_TIP2, 3.34, NO_BATCHES),
    KnownMiss::new("blkparse/issue-only.txt", VERSUS_LRU, 2.74, NO_BATCHES_EIGHT_DISKS),
];

/// Returns the time that `compare` ranks by, for every policy at every default cache size: elapsed
/// time in closed-loop replay, and mean response time in open-loop replay.
fn replay_times(paths: &[PathBuf], experiment: Experiment) -> Result<Vec<f64>> {
    let Experiment { policy_parameters, options } = experiment;
    let batching = BATCHING_POLICIES.map(|policy| format!("{policy}{policy_parameters}")).join(",");
    let arguments = format!("compare --format json -p lru,tip2,{batching} {options}");
    let document = analyzer(&arguments).args(paths).json()?;

    let time = |result: &serde_json::Value| {
        let field = if result["replay"] == "closed" { "/elapsed_s" } else { "/mean_response_ms" };
        number(result, field)
    };
    document["results"].as_array().context("there are no results")?.iter().map(time).collect()
}

/// The worst result over all cache sizes.
#[derive(Default)]
struct Worst {
    /// The highest ratio to the baseline.
    ratio: f64,
    /// The highest time at a size where the baseline's time is zero. It should be zero too.
    time_at_zero_baseline: f64,
}

impl Bound {
    fn worst(self, times: &[f64]) -> Worst {
        let mut worst = Worst::default();
        for runs in times.chunks(2 + BATCHING_POLICIES.len()) {
            let baseline = runs[self.baseline];
            for &time in &runs[self.first_policy..=self.last_policy] {
                if baseline == 0.0 {
                    worst.time_at_zero_baseline = worst.time_at_zero_baseline.max(time);
                } else {
                    worst.ratio = worst.ratio.max(time / baseline);
                }
            }
        }
        worst
    }
}

pub fn check(checks: &mut Checks, name: &str, paths: &[PathBuf]) -> Result<()> {
    let default_times = replay_times(paths, DEFAULTS)?;
    for bound in [VERSUS_LRU, VERSUS_TIP2] {
        let Bound { description, max_ratio, .. } = bound;
        let Worst { ratio, time_at_zero_baseline } = bound.worst(&default_times);
        let mut line = format!("{name}: {description}: {ratio:.2}, limit {max_ratio}");

        let mut known_miss =
            KNOWN_MISSES.iter().find(|known| name.ends_with(known.trace) && known.bound == bound);
        if let Some(known) = known_miss {
            let Experiment { policy_parameters, options } = known.experiment;
            let changes = format!("{policy_parameters} {options}");
            let without_cause = bound.worst(&replay_times(paths, known.experiment)?);
            line += &format!(
                ", ceiling {}; {:.2} with {}",
                known.ceiling,
                without_cause.ratio,
                changes.trim()
            );
            if without_cause.ratio > max_ratio || without_cause.time_at_zero_baseline > 0.0 {
                known_miss = None;
            }
        }
        checks.at_most(&line, ratio, max_ratio, known_miss.map(|known| known.ceiling));

        if time_at_zero_baseline > 0.0 {
            let ceiling = known_miss.map_or(0.0, |known| known.zero_baseline_ceiling);
            let line = format!(
                "{name}: {description}: {time_at_zero_baseline:.4} where the baseline is 0, ceiling {ceiling}"
            );
            checks.at_most(&line, time_at_zero_baseline, 0.0, Some(ceiling));
        }
    }
    Ok(())
}
