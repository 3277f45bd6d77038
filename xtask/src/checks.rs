//! Prints each check as it is made, and fails at the end if any did.

use anyhow::{Result, ensure};
use std::fmt::Debug;

#[derive(Default)]
pub struct Checks {
    made: usize,
    failed: usize,
}

impl Checks {
    pub fn that(&mut self, holds: bool, what: &str) {
        println!("{} {what}", if holds { "ok    " } else { "FAILED" });
        (self.made, self.failed) = (self.made + 1, self.failed + usize::from(!holds));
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
        println!("all {} checks passed", self.made);
        Ok(())
    }
}
