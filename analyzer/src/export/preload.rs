//! Writes the plan for `collector preload`, which lists what to read ahead of a job.

use anyhow::{Result, ensure};
use forecache_sim::unstable::{Source, Study};
use std::io::Write;

pub fn preload(source: &Source, out: &mut dyn Write) -> Result<()> {
    let workload = Study::as_recorded(source)?.workload;
    let name = source.name();

    let is_anonymized = workload.sources[0].1.options.contains_key("anonymized");
    ensure!(!is_anonymized, "{name} is anonymized, so it has no paths to preload");
    ensure!(
        !workload.preload.plan.entries.is_empty(),
        "{name} has nothing to preload: it does not read any on-disk file through the page cache"
    );

    Ok(workload.preload.plan.write(out)?)
}
