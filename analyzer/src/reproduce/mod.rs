//! The papers' main experiments, rerun on workloads that stand in for theirs. docs/papers.md says
//! how each was set up, and why a claim fails where one does.

mod cao;
mod gill;
mod grimsrud;
mod lewis;
mod tomkins;

use anyhow::Result;
use forecache_sim::cache::WritePolicy;
use forecache_sim::study::Plan;

#[derive(serde::Serialize)]
pub struct Claim {
    pub figure: &'static str,
    pub claim: &'static str,
    pub theirs: &'static str,
    pub ours: String,
    pub holds: bool,
}

/// What the paper says, and its own figure for it.
fn claim([figure, claim, theirs]: [&'static str; 3], ours: String, holds: bool) -> Claim {
    Claim { figure, claim, theirs, ours, holds }
}

type Experiments = fn() -> Result<Vec<Claim>>;

pub const PAPERS: &[(&str, Experiments)] = &[
    ("grimsrud", grimsrud::run),
    ("lewis", lewis::run),
    ("gill", gill::run),
    ("tomkins", tomkins::run),
    ("cao", cao::run),
];

/// None of the papers that this serves describes a background flusher.
fn without_flusher(disk: &str) -> Result<Plan> {
    let mut plan = Plan::on(disk)?;
    plan.settings.writes = WritePolicy::known("back:flusher=off");
    Ok(plan)
}

/// `1.0 / 2.5 / 3.1`
fn list(values: &[f64], places: usize) -> String {
    values.iter().map(|value| format!("{value:.places$}")).collect::<Vec<_>>().join(" / ")
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(f64::ln)).exp()
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

fn most(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}
