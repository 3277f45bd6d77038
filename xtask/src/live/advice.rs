//! Applies each kind of advice to one program, and checks that the gain is within the predicted range.

use super::preload::{export, preloaded};
use super::programs::find_program;
use super::rig::{Condition, Rig, Speed};
use super::table::{ON_SLOW, WARM};
use crate::checks::Checks;
use crate::product::{number, query_json};
use anyhow::{Context, Result};
use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};

const TIGHT_CACHE_BYTES: u64 = 32 << 20;
/// The memory that `cat` and its shell use in addition to the page cache.
const PROCESS_MEMORY_BYTES: u64 = 2 << 20;

/// A memory cgroup under this process's own. It is removed when dropped.
struct MemoryCgroup {
    directory: PathBuf,
    limit_file: &'static str,
}

impl MemoryCgroup {
    fn new() -> Result<Self> {
        let memberships = fs::read_to_string("/proc/self/cgroup")?;
        let below = |marker| memberships.lines().find_map(|line| Some(line.split_once(marker)?.1));
        let (own, limit_file) = match below(":memory:") {
            Some(path) => (format!("memory{path}"), "memory.limit_in_bytes"),
            None => (below("0::").context("there is no memory cgroup")?.into(), "memory.max"),
        };
        let directory =
            PathBuf::from(format!("/sys/fs/cgroup/{own}/forecache-{}", std::process::id()));
        fs::create_dir(&directory)
            .with_context(|| format!("{} cannot be created", directory.display()))?;
        Ok(Self { directory, limit_file })
    }

    fn set_cache_limit(&self, bytes: u64) -> Result<()> {
        Ok(fs::write(
            self.directory.join(self.limit_file),
            (bytes + PROCESS_MEMORY_BYTES).to_string(),
        )?)
    }
}

impl Drop for MemoryCgroup {
    fn drop(&mut self) {
        let _ = fs::remove_dir(&self.directory);
    }
}

/// Applies a finding. Takes the finding and the trace, and returns the new condition and script.
type Apply<'a> = &'a dyn Fn(&Value, &Path) -> Result<(Condition, String)>;

/// A program, the condition that it runs under, and any extra options for `advise`.
struct Case<'a> {
    topic: &'a str,
    name: &'a str,
    script: &'a str,
    condition: Condition,
    options: &'a str,
}

impl<'a> Case<'a> {
    fn new(topic: &'a str, name: &'a str) -> Self {
        Self { topic, name, script: find_program(name).script, condition: ON_SLOW, options: "" }
    }
}

pub fn check(directory: &Path, checks: &mut Checks) -> Result<()> {
    let rig = Rig::new(1)?;
    let group = MemoryCgroup::new()?;
    let mut check = |case: Case, apply: Apply| {
        let Case { topic, name, script, condition, options } = case;
        let trace = directory.join(format!("advice-{topic}.trace.zst").replace(' ', ""));
        rig.prepare(WARM, script)?;
        rig.record(condition, script, &trace)?;

        let advice = query_json(&format!("advise {options}"), &trace)?;
        let is_match = |finding: &&Value| {
            finding["topic"] == topic && finding["act"] == true && finding["setting"] != "nvme"
        };
        let finding = advice["advice"].as_array().into_iter().flatten().find(is_match);
        let finding = finding.with_context(|| format!("{topic} is not advised for {name}"))?;

        let before = rig.measure(condition, script)?.elapsed_s;
        let (changed, script) = apply(finding, &trace)?;
        let gain = 1.0 - rig.measure(changed, &script)?.elapsed_s / before;

        let low = number(finding, "/gain_low")?;
        let high = number(finding, "/gain_high")?;
        let [gain, low, high] = [gain, low, high].map(|share| share * 100.0);
        let line = format!(
            "{name}, {topic} ({}): gained {gain:.0}% of {before:.2} s; predicted {low:.0}% to {high:.0}%",
            finding["setting"]
        );
        checks.that((low..=high).contains(&gain), &line);
        anyhow::Ok(())
    };

    let script = |name| find_program(name).script.to_owned();
    check(Case::new("preload", "sqlite"), &|_, trace| {
        Ok((ON_SLOW, preloaded(&export(trace)?, &script("sqlite"))))
    })?;

    check(Case::new("warm cache", "grep"), &|_, _| {
        Ok((Condition { is_warm: true, ..ON_SLOW }, script("grep")))
    })?;

    let narrow = Condition { read_ahead_kib: 16, ..ON_SLOW };
    check(Case { condition: narrow, ..Case::new("read-ahead", "scan") }, &|finding, _| {
        Ok((
            Condition { read_ahead_kib: number(finding, "/read_ahead_kb")? as u64, ..narrow },
            script("scan"),
        ))
    })?;

    check(Case::new("file advice", "random"), &|finding, _| {
        let step = finding["command"]
            .as_str()
            .and_then(|command| command.split_once("+= ")?.1.split_once(')'));
        Ok((
            ON_SLOW,
            format!("{} {}", script("random"), step.context("the advice is not WILLNEED")?.0),
        ))
    })?;

    check(Case::new("disk", "tar+gzip"), &|_, _| {
        Ok((Condition { speed: Speed::UNDELAYED, ..ON_SLOW }, script("tar+gzip")))
    })?;

    group.set_cache_limit(TIGHT_CACHE_BYTES)?;
    let limited =
        format!("echo $$ >{}/cgroup.procs; cat large large large", group.directory.display());
    let options = format!("--cache-size {TIGHT_CACHE_BYTES}");
    check(
        Case {
            topic: "memory",
            name: "loop",
            script: &limited,
            condition: ON_SLOW,
            options: &options,
        },
        &|finding, _| {
            group
                .set_cache_limit(number(finding, "/cache_bytes")? as u64)
                .map(|()| (ON_SLOW, limited.clone()))
        },
    )
}
