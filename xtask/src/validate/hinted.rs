//! True hints must not cost time, and TIPTOE must keep up with TIP2.

use crate::checks::Checks;
use crate::product::{analyzer, number};
use anyhow::{Context, Result};
use std::path::PathBuf;
use testbed::Running;

const BATCHING: [&str; 4] = ["tiptoe", "acfs", "lrusp-aggressive", "lrusp-forestall"];

/// Each size's runs are LRU's, TIP2's, and then those of `BATCHING`.
#[derive(Clone, Copy, PartialEq)]
struct Bound {
    what: &'static str,
    runs: [usize; 2],
    base: usize,
    most: f64,
}

const OVER_LRU: Bound =
    Bound { what: "a hinted policy's time over LRU's", runs: [1, 5], base: 0, most: 1.1 };
const OVER_TIP2: Bound =
    Bound { what: "TIPTOE's time over TIP2's", runs: [2, 2], base: 1, most: 1.15 };

/// What is added to the policies that batch, and to the command, to take one cause away.
type Experiment = (&'static str, &'static str);

const AS_IT_STANDS: Experiment = ("", "");
const UNSORTED_QUEUE: Experiment = ("", "--disk hdd:queue=fifo");
const UNSORTED_QUEUES: Experiment = ("", "--disk hdd:queue=fifo --disks 2 --stripe 1MiB");
const NO_BATCHES: Experiment = (":batch=1", "");
const NO_BATCHES_OR_BACKLOG: Experiment = (":batch=1", "--disks 8 --stripe 1MiB");

/// Misses that a paper's own design explains. Each must vanish in its experiment. docs/hints.md has the causes.
const EXCEPTIONS: &[(&str, Bound, Experiment)] = &[
    ("msr/hm_0-head.csv", OVER_TIP2, UNSORTED_QUEUE),
    ("fiu/mail-head.blkparse", OVER_TIP2, UNSORTED_QUEUE),
    ("systor17/lun0-head.csv.gz", OVER_TIP2, UNSORTED_QUEUES),
    ("lirs/multi2.trace.gz", OVER_TIP2, UNSORTED_QUEUE),
    ("samples/kernel.trace.zst", OVER_TIP2, UNSORTED_QUEUE),
    ("strace/thttpd-32bit.log", OVER_LRU, UNSORTED_QUEUE),
    ("cloudphysics/vm-2h.vscsi", OVER_TIP2, NO_BATCHES),
    ("msr/wdev_3.csv", OVER_TIP2, NO_BATCHES),
    ("msr/wdev_3.csv", OVER_LRU, NO_BATCHES),
    ("blkparse/issue-only.txt", OVER_TIP2, NO_BATCHES),
    ("blkparse/issue-only.txt", OVER_LRU, NO_BATCHES_OR_BACKLOG),
];

/// What `compare` ranks by, for each run of each default size.
fn times(paths: &[PathBuf], (settings, options): Experiment) -> Result<Vec<f64>> {
    let batching = BATCHING.map(|policy| format!("{policy}{settings}")).join(",");
    let document = analyzer(&format!("compare --format json -p lru,tip2,{batching} {options}"))
        .args(paths)
        .json()?;
    let time = |result: &serde_json::Value| {
        number(
            result,
            if result["replay"] == "closed" { "/elapsed_s" } else { "/mean_response_ms" },
        )
    };
    document["results"].as_array().context("there are no results")?.iter().map(time).collect()
}

impl Bound {
    fn worst(self, times: &[f64]) -> f64 {
        let ratios = times.chunks(2 + BATCHING.len()).flat_map(|runs| {
            let base = runs[self.base];
            runs[self.runs[0]..=self.runs[1]]
                .iter()
                .map(move |&time| if time == base { 1.0 } else { time / base })
        });
        ratios.fold(0.0, f64::max)
    }
}

pub fn check(checks: &mut Checks, name: &str, paths: &[PathBuf]) -> Result<()> {
    let usual = times(paths, AS_IT_STANDS)?;
    for bound in [OVER_LRU, OVER_TIP2] {
        let (worst, most) = (bound.worst(&usual), bound.most);
        let mut line = format!("{name}: {}: {worst:.2}, of at most {most}", bound.what);
        let mut is_explained = false;
        if let Some(&(.., experiment)) =
            EXCEPTIONS.iter().find(|known| name.ends_with(known.0) && known.1 == bound)
        {
            let without = bound.worst(&times(paths, experiment)?);
            line += &format!(
                "; {without:.2} with {}",
                format!("{} {}", experiment.0, experiment.1).trim()
            );
            is_explained = without <= most;
        }
        checks.at_most(&line, worst, most, is_explained.then_some(worst));
    }
    Ok(())
}
