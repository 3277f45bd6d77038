//! The plan for `collector preload`.

use anyhow::{Result, ensure};
use forecache_sim::study::Study;
use forecache_sim::workload::Source;
use std::io::Write;

pub fn preload(source: &Source, out: &mut dyn Write) -> Result<()> {
    let (workload, name) = (Study::as_recorded(source)?.workload, source.name());
    let is_anonymized = workload.sources[0].1.options.contains_key("anonymized");
    ensure!(!is_anonymized, "{name} is anonymized, so it has no paths to preload");
    ensure!(
        !workload.preload.plan.entries.is_empty(),
        "{name} has nothing to preload: it reads no stored file through the page cache"
    );
    Ok(workload.preload.plan.write(out)?)
}
