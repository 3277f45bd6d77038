//! The `--rules` file: the caching priorities that applications would have given ACFS by calling
//! `set_priority`, `set_policy` and `set_temppri`.

use crate::base::{Error, Pattern, Result, require};
use crate::workload::TraceMetadata;
use serde::Deserialize;
use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LevelPolicy {
    #[default]
    Lru,
    Mru,
}

/// A rule as written in the file, before validation.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawRule {
    process: Option<String>,
    path: Option<String>,
    #[serde(default)]
    priority: i32,
    policy: Option<LevelPolicy>,
    blocks: Option<(u64, u64)>,
    at: Option<u64>,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "RawRule")]
pub struct AcfsRule {
    pub process: Pattern,
    pub path: Pattern,
    pub priority: i32,
    /// The replacement policy, which applies to the whole priority level.
    pub policy: Option<LevelPolicy>,
    /// If set, the priority is temporary and applies only to these blocks of the file.
    pub blocks: Option<RangeInclusive<u64>>,
    /// If set, the temporary priority is applied once, after this many references by the process,
    /// instead of after each use.
    pub at: Option<u64>,
}

impl TryFrom<RawRule> for AcfsRule {
    type Error = Error;

    fn try_from(RawRule { process, path, priority, policy, blocks, at }: RawRule) -> Result<Self> {
        require!(at.is_none() || blocks.is_some(), Setting, "`at` needs `blocks`");
        require!(
            blocks.is_none_or(|(first, last)| first <= last),
            Setting,
            "`blocks` must be [first, last]"
        );
        let pattern = |text: Option<String>| Pattern::parse(text.as_deref().unwrap_or("*"));
        let blocks = blocks.map(|(first, last)| first..=last);
        Ok(Self { process: pattern(process)?, path: pattern(path)?, priority, policy, blocks, at })
    }
}

/// A parsed `--rules` file. The first rule that matches applies.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AcfsRules {
    #[serde(rename = "rule")]
    pub all: Vec<AcfsRule>,
}

impl AcfsRules {
    /// Returns the rules that match no process or no file, numbered from 1.
    pub fn unmatched(&self, metadata: &TraceMetadata) -> Vec<usize> {
        let TraceMetadata { processes, spaces, .. } = metadata;
        let applies = |rule: &AcfsRule| {
            processes.iter().any(|(_, each)| rule.process.matches_process(&each.comm, each.pid))
                && spaces.iter().any(|(_, space)| rule.path.matches(&space.name))
        };
        (1..).zip(&self.all).filter(|(_, rule)| !applies(rule)).map(|(number, _)| number).collect()
    }
}
