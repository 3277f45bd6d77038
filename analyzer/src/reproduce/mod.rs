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
use std::fmt::Display;

#[derive(serde::Serialize)]
pub struct Claim {
    pub figure: &'static str,
    pub claim: &'static str,
    pub theirs: &'static str,
    pub ours: String,
    pub holds: bool,
    pub verdict: Verdict,
}

#[derive(Clone, Copy, PartialEq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Yes,
    No,
    /// For only some values of a setting that the paper withholds.
    #[serde(rename = "in part")]
    InPart,
    /// The workload cannot tell the policies apart.
    Untestable,
}

/// The figure, what the paper says of it, and its own numbers.
type Words = [&'static str; 3];

fn claim(words: Words, ours: String, holds: bool) -> Claim {
    ranged(words, ours, &[holds])
}

/// `holds` has an answer for each value of a withheld setting.
fn ranged([figure, claim, theirs]: Words, ours: String, holds: &[bool]) -> Claim {
    let verdict = match (holds.contains(&true), holds.contains(&false)) {
        (true, false) => Verdict::Yes,
        (true, true) => Verdict::InPart,
        (false, _) => Verdict::No,
    };
    Claim { figure, claim, theirs, ours, holds: verdict == Verdict::Yes, verdict }
}

/// One finding for each value of a withheld setting: the value, our figures, and whether it holds.
fn over(words: Words, findings: impl IntoIterator<Item = (impl Display, String, bool)>) -> Claim {
    let (mut ours, mut all) = (Vec::new(), Vec::new());
    for (value, figures, holds) in findings {
        ours.push(format!("{value}: {figures}{}", if holds { "" } else { " (no)" }));
        all.push(holds);
    }
    ranged(words, ours.join("; "), &all)
}

impl Claim {
    fn testable_if(self, can_tell: bool) -> Self {
        if can_tell { self } else { Self { holds: false, verdict: Verdict::Untestable, ..self } }
    }
}

/// Whether every pair of our figures is in the order of the paper's.
fn in_order(ours: &[f64], theirs: &[f64]) -> bool {
    let pairs = || ours.iter().zip(theirs);
    pairs().all(|one| pairs().all(|other| one.1 >= other.1 || one.0 < other.0))
}

fn falls(values: &[f64]) -> bool {
    values.is_sorted_by(|one, next| one > next)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ordering_must_be_whole_and_no_tie_or_missing_figure_passes() {
        let theirs = [33.0, 9.0, 5.0];
        let ours = [[3.0, 2.0, 1.0], [2.0, 3.0, 1.0], [3.0, 1.0, 1.0], [3.0, f64::NAN, 1.0]];
        assert_eq!(ours.map(|ours| in_order(&ours, &theirs)), [true, false, false, false]);
    }

    #[test]
    fn a_claim_holds_only_over_the_whole_range() {
        let of = |holds: &[bool]| ranged([""; 3], String::new(), holds);
        let claims =
            [of(&[true, true]), of(&[true, false]), of(&[]), of(&[true]).testable_if(false)];
        assert_eq!(claims.each_ref().map(|claim| claim.holds), [true, false, false, false]);
        assert!(
            claims.map(|claim| claim.verdict)
                == [Verdict::Yes, Verdict::InPart, Verdict::No, Verdict::Untestable]
        );
    }
}
