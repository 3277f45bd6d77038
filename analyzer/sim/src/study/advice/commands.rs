//! Commands that can be pasted into a shell. Every name in them comes from a trace, and is untrusted.

use super::Adviser;
use crate::workload::SpaceId;
use forecache_formats::Bytes;

const PLAN: &str = "job.plan";

/// One word for a POSIX shell.
pub fn quoted(word: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/._-+:@%,".contains(&byte);
    match !word.is_empty() && word.bytes().all(is_plain) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

fn is_plain_name(name: &str) -> bool {
    !name.starts_with('.') && !name.contains('/') && quoted(name) == name
}

impl Adviser<'_> {
    pub(super) fn option(&self, name: &str) -> Option<&str> {
        self.study.workload.sources[0].1.options.get(name).map(String::as_str)
    }

    /// A recording keeps the program's name, but not its arguments.
    fn job(&self) -> String {
        self.option("command").map_or("COMMAND".into(), quoted)
    }

    pub(super) fn warming_command(&self) -> String {
        format!("analyzer export {} --to preload -o {PLAN} && collector preload {PLAN}", self.trace)
    }

    pub(super) fn preload_command(&self) -> String {
        format!("{} -- {}", self.warming_command(), self.job())
    }

    /// No command buys hardware, so this one shows what it would give.
    pub(super) fn prediction_command(&self, change: &str) -> String {
        format!("analyzer predict {} {change}", self.trace)
    }

    /// Raises the limit of a job that a cgroup held below the machine's available memory.
    pub(super) fn memory_command(&self, cache: Bytes, present: Bytes) -> String {
        let figure = |name| self.option(name)?.parse().ok().map(Bytes);
        match figure("memory_limit_bytes")
            .filter(|&limit| Some(limit) == figure("memory_available_bytes"))
        {
            Some(limit) => {
                let mebibytes = (limit + cache - present).0.div_ceil(Bytes::MIB.0);
                format!("systemd-run --scope -p MemoryMax={mebibytes}M {}", self.job())
            }
            None => self.prediction_command(&format!("--cache-size {}", cache.0)),
        }
    }

    /// The file in sysfs that sets the read-ahead of a file's device, if the trace tells.
    pub(super) fn read_ahead_file(&self, space: SpaceId) -> Option<String> {
        let workload = &self.study.workload;
        let name =
            workload.metadata.spaces[space].device.as_deref().filter(|name| is_plain_name(name))?;
        let described = workload.sources[0].1.devices.iter().find(|device| device.name == name);
        let is_such = |file: &&str| {
            let middle =
                file.strip_prefix("/sys/").and_then(|rest| rest.strip_suffix("/read_ahead_kb"));
            middle.is_some_and(|middle| middle.split('/').all(is_plain_name))
        };
        let own = described.and_then(|device| device.read_ahead_file.as_deref()).filter(is_such);
        Some(own.map_or_else(|| format!("/sys/block/{name}/queue/read_ahead_kb"), String::from))
    }

    /// For a trace that names no device.
    pub(super) fn read_ahead_by_path(&self, space: Option<SpaceId>, kibibytes: u64) -> String {
        let path = space
            .map_or(".".into(), |space| quoted(&self.study.workload.metadata.spaces[space].name));
        format!("sudo blockdev --setra {} \"$(findmnt -vno SOURCE -T {path})\"", 2 * kibibytes)
    }
}
