//! A paper's claim, and whether our simulation confirms it.

use serde::Serialize;
use std::fmt::Display;

/// A claim that has been checked. This is one row of the output of `analyzer reproduce`.
#[derive(Serialize)]
pub struct Claim {
    /// The figure, table or section of the paper.
    figure: &'static str,
    claim: &'static str,
    /// The paper's result.
    theirs: &'static str,
    /// The simulated result.
    pub(super) ours: String,
    /// True only if the verdict is `Yes`.
    holds: bool,
    verdict: ClaimVerdict,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum ClaimVerdict {
    Yes,
    No,
    /// The claim holds for only some values of a setting that the paper does not specify.
    #[serde(rename = "in part")]
    InPart,
    /// Our workload cannot distinguish between the policies.
    Untestable,
}

impl Claim {
    pub(super) fn testable_if(self, is_testable: bool) -> Self {
        if is_testable {
            self
        } else {
            Self { holds: false, verdict: ClaimVerdict::Untestable, ..self }
        }
    }
}

/// A claim that has not been checked yet.
#[derive(Clone, Copy)]
pub struct PaperClaim {
    figure: &'static str,
    statement: &'static str,
    paper_result: &'static str,
}

impl PaperClaim {
    pub fn new(figure: &'static str, statement: &'static str, paper_result: &'static str) -> Self {
        Self { figure, statement, paper_result }
    }

    pub fn check(self, our_result: String, holds: bool) -> Claim {
        self.with_outcomes(our_result, &[holds])
    }

    /// Checks the claim for several values of a setting that the paper does not specify. Each trial
    /// is the value, our result with it, and whether the claim holds.
    pub fn check_each(
        self,
        trials: impl IntoIterator<Item = (impl Display, String, bool)>,
    ) -> Claim {
        let mut results = Vec::new();
        let mut outcomes = Vec::new();
        for (value, result, holds) in trials {
            results.push(format!("{value}: {result}{}", if holds { "" } else { " (no)" }));
            outcomes.push(holds);
        }
        self.with_outcomes(results.join("; "), &outcomes)
    }

    fn with_outcomes(self, ours: String, holds: &[bool]) -> Claim {
        let verdict = match (holds.contains(&true), holds.contains(&false)) {
            (true, false) => ClaimVerdict::Yes,
            (true, true) => ClaimVerdict::InPart,
            (false, _) => ClaimVerdict::No,
        };
        Claim {
            figure: self.figure,
            claim: self.statement,
            theirs: self.paper_result,
            ours,
            holds: verdict == ClaimVerdict::Yes,
            verdict,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::ClaimVerdict::*;
    use super::*;

    #[test]
    fn a_claim_holds_only_if_it_holds_for_every_value() {
        let check =
            |holds: &[bool]| PaperClaim::new("", "", "").with_outcomes(String::new(), holds);
        let claims = [
            check(&[true, true]),
            check(&[true, false]),
            check(&[]),
            check(&[true]).testable_if(false),
        ];
        assert_eq!(claims.each_ref().map(|claim| claim.holds), [true, false, false, false]);
        assert_eq!(claims.map(|claim| claim.verdict), [Yes, InPart, No, Untestable]);
    }
}
