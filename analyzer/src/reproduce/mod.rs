//! Reruns the main experiments of five papers, and checks their claims.
//!
//! The authors' traces are not available, so these use similar recorded or synthetic workloads.
//! docs/papers.md describes each setup, and explains the claims that do not hold.

mod cao;
mod claim;
mod gill;
mod grimsrud;
mod lewis;
mod numbers;
mod setup;
mod tomkins;

pub use claim::Claim;

type RunExperiments = fn() -> anyhow::Result<Vec<Claim>>;

/// The papers, by first author.
pub const PAPERS: &[(&str, RunExperiments)] = &[
    ("grimsrud", grimsrud::run),
    ("lewis", lewis::run),
    ("gill", gill::run),
    ("tomkins", tomkins::run),
    ("cao", cao::run),
];
