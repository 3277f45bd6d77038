//! Prints the result of each check as it runs, and fails at the end if any check failed.

use anyhow::{Result, ensure};
use std::fmt::Debug;

#[derive(Default)]
pub struct Checks {
    total: usize,
    failed: usize,
    missed: usize,
}

impl Checks {
    pub fn that(&mut self, passed: bool, what: &str) {
        println!("{} {what}", if passed { "ok    " } else { "FAILED" });
        self.total += 1;
        self.failed += usize::from(!passed);
    }

    /// Checks that `value` is at most `target`. A documented known miss has a `ceiling`: up to that,
    /// it is reported as missed instead of failed.
    pub fn at_most(&mut self, what: &str, value: f64, target: f64, ceiling: Option<f64>) {
        if value > target && ceiling.is_some_and(|ceiling| value <= ceiling) {
            println!("MISSED {what}");
            self.total += 1;
            self.missed += 1;
        } else {
            self.that(value <= target, what);
        }
    }

    pub fn equal<T: PartialEq + Debug>(&mut self, what: &str, found: T, expected: T) {
        match found == expected {
            true => self.that(true, &format!("{what}: {found:?}")),
            false => self.that(false, &format!("{what}: {found:?}, expected {expected:?}")),
        }
    }

    pub fn finish(self) -> Result<()> {
        ensure!(
            self.total > 0 && self.failed == 0,
            "{} of {} checks failed",
            self.failed,
            self.total
        );
        match self.missed {
            0 => println!("all {} checks passed", self.total),
            missed => {
                println!("{} checks passed, with {missed} known misses", self.total - missed)
            }
        }
        Ok(())
    }
}
