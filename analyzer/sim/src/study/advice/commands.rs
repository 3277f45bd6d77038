//! Builds commands that can be pasted into a shell. Names in them come from a trace, so they are
//! untrusted and must be quoted or validated.

use crate::study::Study;
use crate::workload::SpaceId;
use forecache_formats::Bytes;

const PLAN_FILE: &str = "job.plan";

/// Quotes a word for a POSIX shell, if it needs quoting.
pub fn shell_quote(word: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/._-+:@%,".contains(&byte);
    match !word.is_empty() && word.bytes().all(is_plain) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

fn is_plain_name(name: &str) -> bool {
    !name.starts_with('.') && !name.contains('/') && shell_quote(name) == name
}

pub struct ShellCommands<'a> {
    pub study: &'a Study,
    /// The names of the trace's files, quoted for a shell.
    pub trace: &'a str,
}

impl ShellCommands<'_> {
    /// Returns the recorded program's name. A recording does not keep its arguments.
    fn job(&self) -> String {
        self.study.header().options.get("command").map_or("COMMAND".into(), |job| shell_quote(job))
    }

    pub fn warm_cache(&self) -> String {
        format!(
            "analyzer export {} --to preload -o {PLAN_FILE} && collector preload {PLAN_FILE}",
            self.trace
        )
    }

    pub fn preload(&self) -> String {
        format!("{} -- {}", self.warm_cache(), self.job())
    }

    /// Returns the command that predicts the effect of a hardware change, which no command can apply.
    pub fn predict(&self, change: &str) -> String {
        format!("analyzer predict {} {change}", self.trace)
    }

    /// Changes the job's cgroup limit, if that limit and not the machine determined the cache size.
    pub fn resize_cache(&self, wanted: Bytes, current: Bytes) -> String {
        let recorded = |name| self.study.recorded_option(name).map(Bytes);
        match recorded("memory_limit_bytes") {
            Some(limit) if Some(limit) == recorded("memory_available_bytes") => {
                let mebibytes = (limit + wanted - current).0.div_ceil(Bytes::MIB.0);
                format!("systemd-run --scope -p MemoryMax={mebibytes}M {}", self.job())
            }
            _ => self.predict(&format!("--cache-size {}", wanted.0)),
        }
    }

    /// Returns the sysfs file that sets the read-ahead of a file's device, if the trace names it.
    pub fn read_ahead_file(&self, space: SpaceId) -> Option<String> {
        let name = self.study.workload.metadata.spaces[space].device.as_deref();
        let name = name.filter(|name| is_plain_name(name))?;
        let device = self.study.header().devices.iter().find(|device| device.name == name);
        let is_safe = |file: &&str| {
            let middle =
                file.strip_prefix("/sys/").and_then(|rest| rest.strip_suffix("/read_ahead_kb"));
            middle.is_some_and(|middle| middle.split('/').all(is_plain_name))
        };
        let file = device.and_then(|device| device.read_ahead_file.as_deref()).filter(is_safe);
        Some(file.map_or_else(|| format!("/sys/block/{name}/queue/read_ahead_kb"), String::from))
    }

    /// Sets the read-ahead of the device that holds a file, for a trace that names no device.
    pub fn set_read_ahead_by_path(&self, space: Option<SpaceId>, kibibytes: u64) -> String {
        let spaces = &self.study.workload.metadata.spaces;
        let path = space.map_or(".".into(), |space| shell_quote(&spaces[space].name));
        format!("sudo blockdev --setra {} \"$(findmnt -vno SOURCE -T {path})\"", 2 * kibibytes)
    }
}
