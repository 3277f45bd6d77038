//! Applies each kind of advice to one program, and holds its gain against the stated range.

use super::bed::{Bed, Condition, Speed};
use super::preload::{export, preloaded};
use super::programs::named;
use super::table::{ON_SLOW, WARM};
use crate::checks::Checks;
use crate::product::{ask, number};
use anyhow::{Context, Result};
use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};

const TIGHT: u64 = 32 << 20;
/// What `cat` and its shell take besides the page cache.
const OWN_MEMORY: u64 = 2 << 20;

/// A memory cgroup below this process's own, removed when dropped.
struct Group {
    folder: PathBuf,
    limit_file: &'static str,
}

impl Group {
    fn new() -> Result<Self> {
        let memberships = fs::read_to_string("/proc/self/cgroup")?;
        let below = |marker| memberships.lines().find_map(|line| Some(line.split_once(marker)?.1));
        let (own, limit_file) = match below(":memory:") {
            Some(path) => (format!("memory{path}"), "memory.limit_in_bytes"),
            None => (below("0::").context("there is no memory cgroup")?.into(), "memory.max"),
        };
        let folder =
            PathBuf::from(format!("/sys/fs/cgroup/{own}/forecache-{}", std::process::id()));
        fs::create_dir(&folder).with_context(|| format!("{} cannot be made", folder.display()))?;
        Ok(Self { folder, limit_file })
    }

    fn leave_for_cache(&self, bytes: u64) -> Result<()> {
        Ok(fs::write(self.folder.join(self.limit_file), (bytes + OWN_MEMORY).to_string())?)
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        let _ = fs::remove_dir(&self.folder);
    }
}

/// Takes the finding and the trace, and returns under which condition to run which script.
type Apply<'a> = &'a dyn Fn(&Value, &Path) -> Result<(Condition, String)>;

/// A program under a condition, and what `advise` is told besides.
struct Case<'a> {
    topic: &'a str,
    name: &'a str,
    script: &'a str,
    condition: Condition,
    options: &'a str,
}

impl<'a> Case<'a> {
    fn new(topic: &'a str, name: &'a str) -> Self {
        Self { topic, name, script: named(name).script, condition: ON_SLOW, options: "" }
    }
}

pub fn judge(folder: &Path, checks: &mut Checks) -> Result<()> {
    let (bed, group) = (Bed::new(1)?, Group::new()?);
    let mut check = |case: Case, apply: Apply| {
        let Case { topic, name, script, condition, options } = case;
        let trace = folder.join(format!("advice-{topic}.trace.zst").replace(' ', ""));
        bed.prepare(WARM, script)?;
        bed.record(condition, script, &trace)?;
        let advice = ask(&format!("advise {options}"), &trace)?;
        let is_it = |finding: &&Value| {
            finding["topic"] == topic && finding["act"] == true && finding["setting"] != "nvme"
        };
        let finding = advice["advice"].as_array().into_iter().flatten().find(is_it);
        let finding = finding.with_context(|| format!("{topic} is not advised for {name}"))?;
        let before = bed.measure(condition, script)?.elapsed_s;
        let (changed, script) = apply(finding, &trace)?;
        let gain = 1.0 - bed.measure(changed, &script)?.elapsed_s / before;
        let (low, high) = (number(finding, "/gain_low")?, number(finding, "/gain_high")?);
        let [gain, low, high] = [gain, low, high].map(|share| share * 100.0);
        let line = format!(
            "{name}, {topic} ({}): {gain:.0}% of {before:.2} s, stated as {low:.0}% to {high:.0}%",
            finding["setting"]
        );
        checks.that((low..=high).contains(&gain), &line);
        anyhow::Ok(())
    };
    let script = |name| named(name).script.to_owned();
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

    group.leave_for_cache(TIGHT)?;
    let limited =
        format!("echo $$ >{}/cgroup.procs; cat large large large", group.folder.display());
    let options = format!("--cache-size {TIGHT}");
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
                .leave_for_cache(number(finding, "/cache_bytes")? as u64)
                .map(|()| (ON_SLOW, limited.clone()))
        },
    )
}
