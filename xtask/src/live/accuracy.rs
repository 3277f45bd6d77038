//! Checks the errors of the prediction table against their targets and their known misses.
//!
//! All errors here are relative to the measured value, so 0.25 means 25%.

use super::median;
use super::table::Errors;
use crate::checks::Checks;

const MAX_MEDIAN_TIME_ERROR: f64 = 0.1;

/// One cell of the prediction table.
pub struct Cell {
    pub program: &'static str,
    /// The recorded and the predicted condition, such as "slow to fast".
    pub change: String,
    pub errors: Errors,
}

/// A predicted quantity, with its target.
struct Metric {
    name: &'static str,
    error: fn(&Errors) -> f64,
    /// The highest acceptable error of a cell that is not a known miss.
    target: f64,
    known_misses: &'static [KnownPredictionMiss],
    /// How many cells may be over the target.
    max_misses: usize,
}

/// A program, a change of condition, and the error above which the check fails after all.
/// docs/accuracy.md explains the cause of each.
type KnownPredictionMiss = (&'static str, &'static str, f64);

/// In a [`KnownPredictionMiss`], matches every program.
const ANY_PROGRAM: &str = "*";

/// The ceiling for the known misses of bytes and reads. It is the error of predicting no reads where
/// a few happen, as for `compile` and `pgbench` on a warm cache. The other errors have not been
/// published cell by cell, so lower their ceilings to what a run on a quiet machine prints.
const COUNT_CEILING: f64 = 1.0;

const BYTES_READ: Metric = Metric {
    name: "bytes read",
    error: |errors| errors.bytes,
    target: 0.05,
    known_misses: &[
        (ANY_PROGRAM, "warm to fast", COUNT_CEILING),
        ("compile", "fast to 16 KiB", COUNT_CEILING),
        ("make -j4", "fast to 16 KiB", COUNT_CEILING),
        ("compile", "fast to warm", COUNT_CEILING),
        ("pgbench", "fast to warm", COUNT_CEILING),
    ],
    max_misses: 8,
};

const DISK_READS: Metric = Metric {
    name: "disk reads",
    error: |errors| errors.reads,
    target: 0.15,
    known_misses: &[
        (ANY_PROGRAM, "warm to fast", COUNT_CEILING),
        ("compile", "fast to 16 KiB", COUNT_CEILING),
        ("make -j4", "fast to 16 KiB", COUNT_CEILING),
        ("compile", "fast to 1 MiB", COUNT_CEILING),
        ("make -j4", "fast to 1 MiB", COUNT_CEILING),
        ("compile", "fast to warm", COUNT_CEILING),
        ("pgbench", "fast to warm", COUNT_CEILING),
        // It makes 11 to 13 reads, varying from run to run, so it can be 2 in 11 off.
        ("commits", "slow to fast", 0.25),
        ("commits", "fast to slow", 0.25),
        ("commits", "fast to 1 MiB", 0.25),
        ("commits", "fast to 16 KiB", 0.25),
    ],
    max_misses: 12,
};

/// Real timings vary from run to run, so each ceiling is about a quarter above the published error,
/// which is given beside it.
const ELAPSED_TIME: Metric = Metric {
    name: "elapsed time",
    error: |errors| errors.elapsed,
    target: 0.25,
    known_misses: &[
        ("scan", "fast to warm", 0.50),        // +40%
        ("random", "fast to warm", 1.25),      // +99%
        ("runs", "fast to warm", 0.42),        // +33%
        ("grep", "fast to warm", 1.60),        // +128%
        ("tar", "fast to warm", 2.35),         // +188%
        ("sqlite", "fast to warm", 0.62),      // +49%
        ("find+cat+wc", "fast to warm", 0.37), // +29%
        ("ripgrep", "fast to warm", 1.38),     // +110%
        ("find", "fast to warm", 2.35),        // +188%
        ("grep", "slow to fast", 0.34),        // +27%
        ("commits", "slow to fast", 0.33),     // +26%
        ("scan", "fast to 1 MiB", 0.78),       // -62%
        ("scan", "fast to 16 KiB", 0.74),      // +59%
        ("find", "warm to fast", 0.38),        // -30%
    ],
    max_misses: 14,
};

/// Checks the full table.
pub fn check_all(cells: &[Cell], checks: &mut Checks) {
    for metric in [BYTES_READ, DISK_READS, ELAPSED_TIME] {
        metric.check(cells, checks);
    }
    checks.that(
        ELAPSED_TIME.median_error(cells) <= MAX_MEDIAN_TIME_ERROR,
        "the median error of elapsed time is at most 10%",
    );
}

/// Checks the short table, which is judged by counts alone and has no known misses.
pub fn check_counts(cells: &[Cell], checks: &mut Checks) {
    for metric in [BYTES_READ, DISK_READS] {
        Metric { known_misses: &[], max_misses: 0, ..metric }.check(cells, checks);
    }
}

impl Metric {
    fn median_error(&self, cells: &[Cell]) -> f64 {
        median(cells.iter().map(|cell| (self.error)(&cell.errors).abs()).collect())
    }

    fn ceiling(&self, cell: &Cell) -> Option<f64> {
        self.known_misses.iter().find_map(|&(program, change, ceiling)| {
            let is_match = [cell.program, ANY_PROGRAM].contains(&program) && cell.change == change;
            is_match.then_some(ceiling)
        })
    }

    fn check(&self, cells: &[Cell], checks: &mut Checks) {
        let misses: Vec<&Cell> =
            cells.iter().filter(|cell| (self.error)(&cell.errors).abs() > self.target).collect();
        let summary = format!(
            "{}: the median error is {:.1}%, and {} of {} are over {:.0}% (at most {} may be)",
            self.name,
            self.median_error(cells) * 100.0,
            misses.len(),
            cells.len(),
            self.target * 100.0,
            self.max_misses
        );
        checks.that(misses.len() <= self.max_misses, &summary);

        for cell in misses {
            let error = (self.error)(&cell.errors);
            let ceiling = self.ceiling(cell);
            let [measured_cpu, recorded_cpu] = cell.errors.cpu_s;
            let [measured_steal, recorded_steal] = cell.errors.steal_s;
            let line = format!(
                "{}: {}, {}: {:+.0}%, limit {:.0}% (CPU time {measured_cpu:.3} s in the predicted \
                 condition and {recorded_cpu:.3} s in the recorded one; steal time \
                 {measured_steal:.2} s and {recorded_steal:.2} s)",
                self.name,
                cell.program,
                cell.change,
                error * 100.0,
                ceiling.unwrap_or(self.target) * 100.0
            );
            checks.at_most(&line, error.abs(), self.target, ceiling);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(program: &'static str, change: &str, elapsed: f64) -> bool {
        let errors = Errors { elapsed, ..Errors::default() };
        let mut checks = Checks::default();
        ELAPSED_TIME.check(&[Cell { program, change: change.into(), errors }], &mut checks);
        checks.finish().is_ok()
    }

    #[test]
    fn a_known_miss_fails_only_above_its_ceiling() {
        assert!(passes("scan", "fast to 1 MiB", -0.62));
        assert!(!passes("scan", "fast to 1 MiB", -0.79));
    }

    #[test]
    fn any_other_cell_fails_above_the_target() {
        assert!(passes("scan", "fast to slow", 0.25));
        assert!(!passes("scan", "fast to slow", 0.26));
    }
}
