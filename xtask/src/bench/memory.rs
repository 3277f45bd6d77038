//! Compares the memory estimates behind `--memory` with real peaks, and measures the size of a report.

use super::measure::once;
use super::{Target, compare, generate, ratio, row, zipf};
use crate::product::analyzer;
use anyhow::{Context, Result};
use std::path::Path;

pub fn run(work: &Path) -> Result<()> {
    let trace = generate(work, "zipf:blocks=1000000:alpha=0:requests=3000000")?;
    for policy in
        ["lru", "lirs", "belady", "adaptive", "mithril", "apacs", "sarc", "acfs", "tiptoe"]
    {
        let options = format!("-j1 -c 20% -p {policy} --replay closed");
        let refusal = compare(&trace, &format!("{options} --memory 1MiB")).output()?.stderr;
        let refusal = String::from_utf8_lossy(&refusal);
        let needs = refusal
            .split_once("needs ")
            .and_then(|(_, rest)| rest.split_once("MiB")?.0.parse().ok());
        let needs = needs.context("the run was not refused")?;
        let peak = once(&mut compare(&trace, &options))?.peak_mib;
        ratio(
            &format!("`{policy}`: peak relative to the `--memory` estimate"),
            [peak, needs],
            "MiB",
            Target::AtMost(1.0),
        );
    }

    let page = work.join("report.html");
    let seconds =
        once(analyzer("report -p lru,arc -c 10% -o").arg(&page).arg(zipf(work, 100_000_000)?))?
            .seconds;
    row(
        "MB in a report on 100 million references",
        page.metadata()?.len() as f64 / 1e6,
        Target::AtMost(5.0),
        &format!("{seconds:.0} s"),
    );
    Ok(())
}
