//! How much memory and how many processors the recorded processes may use.

use crate::system::text;
use forecache_formats::Bytes;
use std::path::{Path, PathBuf};

pub struct Limits {
    pid: u32,
    /// Their cgroups, with all that lie above those.
    folders: Vec<PathBuf>,
}

impl Limits {
    /// The cgroup is the one given, or else those of the process.
    pub fn of(cgroup: Option<&Path>, pid: u32) -> Self {
        let memberships = text(format!("/proc/{pid}/cgroup")).unwrap_or_default();
        let own = memberships.lines().filter_map(|line| {
            match line.splitn(3, ':').collect::<Vec<_>>()[..] {
                [_, "", path] => Some(PathBuf::from(format!("/sys/fs/cgroup{path}"))),
                [_, "memory", path] => Some(PathBuf::from(format!("/sys/fs/cgroup/memory{path}"))),
                _ => None,
            }
        });
        let lowest: Vec<PathBuf> =
            cgroup.map_or_else(|| own.collect(), |folder| vec![folder.to_owned()]);
        let folders = lowest.iter().flat_map(|folder| folder.ancestors()).map(PathBuf::from);
        Self { pid, folders: folders.collect() }
    }

    fn settings(&self, file: &str) -> impl Iterator<Item = String> {
        self.folders.iter().filter_map(move |folder| text(folder.join(file)))
    }

    /// The lowest limit of a cgroup, or else the machine's memory.
    pub fn memory(&self) -> Option<Bytes> {
        let files = ["memory.max", "memory.high", "memory.limit_in_bytes"];
        let limits = files.iter().flat_map(|file| self.settings(file));
        limits.filter_map(|limit| limit.parse().ok().map(Bytes)).chain(meminfo("MemTotal:")).min()
    }

    /// What the page cache could grow to.
    pub fn memory_available(&self) -> Option<Bytes> {
        self.memory().into_iter().chain(meminfo("MemAvailable:")).min()
    }

    /// Those that it may run on, or fewer under a cgroup's quota.
    pub fn processors(&self) -> Option<u64> {
        let status = text(format!("/proc/{}/status", self.pid))?;
        let mask = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed:"))?;
        let allowed = mask.chars().filter_map(|digit| digit.to_digit(16)).map(u32::count_ones);
        let quota = |setting: String| {
            let (time, period) = setting.split_once(' ')?;
            Some(time.parse::<u64>().ok()?.div_ceil(period.parse::<u64>().ok()?.max(1)))
        };
        // The mask also has the processors that could be plugged in.
        let counts = [allowed.sum::<u32>().into(), crate::sys::online_processors()];
        self.settings("cpu.max").filter_map(quota).chain(counts).min()
    }
}

fn meminfo(label: &str) -> Option<Bytes> {
    let kibibytes =
        |line: &str| line.strip_prefix(label)?.trim_end_matches("kB").trim().parse().ok();
    Some(Bytes::KIB * text("/proc/meminfo")?.lines().find_map(kibibytes)?)
}
