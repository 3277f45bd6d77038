//! The papers' main experiments, rerun on workloads that stand in for theirs.

use anyhow::Result;

pub struct Claim {
    pub figure: &'static str,
    pub claim: &'static str,
    pub theirs: &'static str,
    pub ours: String,
    pub holds: bool,
}

type Experiments = fn() -> Result<Vec<Claim>>;

pub const PAPERS: &[(&str, Experiments)] = &[];
