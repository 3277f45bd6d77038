//! The speed and output size of importing MSR text, compared with polars and zstd.

use super::measure::{on_one_core, once, own_seconds, paired, seconds};
use super::{Target, generate, median_ratio, python, ratio};
use crate::product::analyzer;
use anyhow::Result;
use std::path::{Path, PathBuf};
use std::process::Command;
use testbed::{RunCommand, shell};

/// Writes synthetic requests, with response times of 0.1 to 10 ms and timestamps as long as real ones.
fn msr_text(work: &Path, rows: u64) -> Result<PathBuf> {
    let spec = format!("zipf:blocks=1000000:writes=40%:arrivals=poisson:requests={rows}");
    let plain = work.join("plain.csv");
    let text = work.join(format!("{rows}.csv"));
    analyzer("export --to msr -o").arg(&plain).arg(generate(work, &spec)?).text()?;
    let script = r#"awk -F, -v OFS=, '{ $1 = "1281" substr("00000000000000" $1, length($1) + 1); $2 = "hm"; $7 = int(1000 * 100 ^ rand()); print }' "$1" >"$2""#;
    shell(work, script).arg(plain).arg(&text).run()?;
    Ok(text)
}

pub fn run(work: &Path) -> Result<()> {
    let long = msr_text(work, 10_000_000)?;
    let short = msr_text(work, 1_000_000)?;
    let native = work.join("imported.trace.zst");
    let import = |text: &Path| {
        let mut command = analyzer("import -o");
        command.arg(&native).arg(text);
        command
    };

    let [polars, ours, confined] =
        paired(5, [python("load", &long), import(&long), on_one_core(import(&long))])?;
    let loading = own_seconds(&polars)?;
    median_ratio(
        "10 million rows on one core: speed relative to loading with polars",
        [&loading, &seconds(&confined)],
        Target::AtLeast(1.0),
    );
    median_ratio("The same on two cores", [&loading, &seconds(&ours)], Target::AtLeast(1.6));
    ratio(
        "Memory for ten times the rows",
        [ours[0].peak_mib, once(&mut import(&short))?.peak_mib],
        "MiB",
        Target::AtMost(1.2),
    );

    let packed = work.join("packed.zst");
    Command::new("zstd").args(["-q", "-19", "-T0", "-o"]).arg(&packed).arg(&short).run()?;
    let sizes =
        [native.metadata()?.len(), packed.metadata()?.len()].map(|bytes| bytes as f64 / 1e6);
    ratio("Size relative to the text under `zstd -19`", sizes, "MB", Target::AtMost(1.0));
    Ok(())
}
