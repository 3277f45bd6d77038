//! Ten times the references over the same footprint.

use super::measure::{fastest, once};
use super::{Target, compare, generate, ratio, row, zipf};
use crate::product::analyzer;
use anyhow::{Context, Result};
use std::path::Path;

const SHORT: u64 = 20_000_000;
const LONG: u64 = 10 * SHORT;

pub fn run(work: &Path) -> Result<()> {
    let traces = [zipf(work, LONG)?, zipf(work, SHORT)?];
    let runs = [
        ("untimed `lru`", "-p lru --disk none"),
        ("`arc+readahead`, open", "-p arc+readahead --disk ssd"),
        ("`lru`, closed", "-p lru --replay closed"),
        ("`belady`", "-p belady --disk none"),
    ];
    for (name, options) in runs {
        let [long, short] = fastest(
            1,
            traces
                .each_ref()
                .map(|trace| compare(trace, &format!("-j1 -c 100000blocks {options}"))),
        )?;
        ratio(&format!("{name}: time"), [long.seconds, short.seconds], "s", Target::AtMost(11.0));
        ratio(
            &format!("{name}: memory"),
            [long.peak_mib, short.peak_mib],
            "MiB",
            Target::AtMost(1.2),
        );
    }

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
        let (needs, peak) = (
            needs.context("the run was not refused")?,
            once(&mut compare(&trace, &options))?.peak_mib,
        );
        ratio(
            &format!("`{policy}`: peak over what `--memory` reckons"),
            [peak, needs],
            "MiB",
            Target::AtMost(1.0),
        );
    }

    let page = work.join("report.html");
    let seconds =
        once(analyzer("report -p lru,arc -c 10% -o").arg(&page).arg(zipf(work, LONG / 2)?))?
            .seconds;
    row(
        "MB in a report on 100 million references",
        page.metadata()?.len() as f64 / 1e6,
        Target::AtMost(5.0),
        &format!("{seconds:.0} s"),
    );
    Ok(())
}
