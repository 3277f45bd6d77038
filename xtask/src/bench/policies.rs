//! The run time of each policy, relative to timed LRU.

use super::measure::{once, paired, seconds};
use super::{Target, compare, ratio, row};
use crate::live::median;
use crate::product::analyzer;
use anyhow::{Context, Result};
use std::path::Path;
use testbed::RunCommand;

pub fn run(p3: &Path) -> Result<()> {
    let all = compare(p3, "-c 5%").json()?;
    for result in
        all["results"].as_array().into_iter().flatten().filter(|result| result["policy"] != "lru")
    {
        let policy = result["policy"].as_str().context("a policy has no name")?;
        let is_hinted = result["knowledge"] == "hinted";
        let [lru, both] = ["lru", policy].map(|policy| compare(p3, &format!("-j1 -p {policy}")));
        let [lru, both, reading] =
            paired(3, [lru, both, analyzer(&format!("info {}", p3.display()))])?
                .map(|runs| median(seconds(&runs)));

        // Running any other policy also runs LRU, to compute overheads, so that replay is subtracted.
        let own = both - (lru - reading);
        let target = Target::AtMost(if is_hinted { 10.0 } else { 5.0 });
        ratio(&format!("P3: `{policy}`, time relative to LRU"), [own, lru], "s", target);
    }

    let baseline = once(&mut analyzer(&format!("compare {}", p3.display())))?;
    row(
        "P3: seconds for `compare` with default options",
        baseline.seconds,
        Target::None,
        &format!("{:.0} MiB", baseline.peak_mib),
    );
    Ok(())
}
