//! Patterns that choose processes, files and volumes by name.

use crate::base::{Result, fault};
use globset::{Glob, GlobSet, GlobSetBuilder};

/// Shell patterns parted by `|`. A `*` crosses slashes.
#[derive(Clone, Debug)]
pub struct Pattern(GlobSet);

impl Pattern {
    pub fn parse(text: &str) -> Result<Self> {
        let mut set = GlobSetBuilder::new();
        for part in text.split('|') {
            set.add(
                Glob::new(part)
                    .map_err(|error| fault!(Setting, "{part:?} is not a pattern: {error}"))?,
            );
        }
        Ok(Self(set.build().map_err(|error| fault!(Setting, "{error}"))?))
    }

    pub fn matches(&self, name: &str) -> bool {
        self.0.is_match(name)
    }

    /// A process goes by its name and by its pid.
    pub fn matches_process(&self, comm: &str, pid: u32) -> bool {
        self.matches(comm) || self.matches(&pid.to_string())
    }
}
