//! Prints each check as it is made, and fails at the end if any did.

use anyhow::{Result, ensure};
use std::fmt::Debug;

#[derive(Default)]
pub struct Checks {
    made: usize,
    failed: usize,
    missed: usize,
}

impl Checks {
    pub fn that(&mut self, holds: bool, what: &str) {
        println!("{} {what}", if holds { "ok    " } else { "FAILED" });
        (self.made, self.failed) = (self.made + 1, self.failed + usize::from(!holds));
    }

    /// A figure that should be at most `target`. Where docs/accuracy.md explains why it is not, it
    /// shows as missed, and fails only above `known`.
    pub fn at_most(&mut self, what: &str, figure: f64, target: f64, known: Option<f64>) {
        if figure > target && known.is_some_and(|known| figure <= known) {
            println!("MISSED {what}");
            (self.made, self.missed) = (self.made + 1, self.missed + 1);
        } else {
            self.that(figure <= target, what);
        }
    }

    pub fn equal<T: PartialEq + Debug>(&mut self, what: &str, found: T, expected: T) {
        match found == expected {
            true => self.that(true, &format!("{what}: {found:?}")),
            false => self.that(false, &format!("{what}: {found:?}, not {expected:?}")),
        }
    }

    pub fn finish(self) -> Result<()> {
        ensure!(
            self.made > 0 && self.failed == 0,
            "{} of {} checks failed",
            self.failed,
            self.made
        );
        match self.missed {
            0 => println!("all {} checks passed", self.made),
            missed => {
                println!("{} checks passed, and {missed} missed as known", self.made - missed)
            }
        }
        Ok(())
    }
}
