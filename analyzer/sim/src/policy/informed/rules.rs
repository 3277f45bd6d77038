//! What applications would have told ACFS with `set_priority`, `set_policy` and `set_temppri`.

use crate::base::{Error, Pattern, Result, require};
use serde::Deserialize;
use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Replacement {
    #[default]
    Lru,
    Mru,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    process: Option<String>,
    path: Option<String>,
    #[serde(default)]
    priority: i32,
    policy: Option<Replacement>,
    blocks: Option<(u64, u64)>,
    at: Option<u64>,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "Written")]
pub struct Rule {
    pub process: Pattern,
    pub path: Pattern,
    pub priority: i32,
    /// Of the whole priority level.
    pub policy: Option<Replacement>,
    /// Makes the priority a temporary one, for these blocks of the file.
    pub blocks: Option<RangeInclusive<u64>>,
    /// It is then set once, after this many references of the process, not after each use.
    pub at: Option<u64>,
}

impl TryFrom<Written> for Rule {
    type Error = Error;

    fn try_from(Written { process, path, priority, policy, blocks, at }: Written) -> Result<Self> {
        require!(at.is_none() || blocks.is_some(), Setting, "`at` needs `blocks`");
        require!(
            blocks.is_none_or(|(first, last)| first <= last),
            Setting,
            "`blocks` is [first, last]"
        );
        let pattern = |text: Option<String>| Pattern::parse(text.as_deref().unwrap_or("*"));
        let blocks = blocks.map(|(first, last)| first..=last);
        Ok(Self { process: pattern(process)?, path: pattern(path)?, priority, policy, blocks, at })
    }
}

/// A parsed `--rules`. The first rule that matches counts.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rules {
    #[serde(rename = "rule")]
    pub all: Vec<Rule>,
}

impl Rules {
    /// The numbers, from 1, of the rules that match no process or no file.
    pub fn idle(&self, world: &crate::workload::World) -> Vec<usize> {
        let applies = |rule: &Rule| {
            world
                .processes
                .iter()
                .any(|(_, process)| rule.process.matches_process(&process.comm, process.pid))
                && world.spaces.iter().any(|(_, space)| rule.path.matches(&space.name))
        };
        (1..).zip(&self.all).filter(|(_, rule)| !applies(rule)).map(|(number, _)| number).collect()
    }
}
