//! The memory and CPU limits of the recorded processes.

use crate::system::read_trimmed;
use forecache_formats::Bytes;
use std::path::{Path, PathBuf};

pub struct Limits {
    pid: u32,
    /// The directories of their cgroups and of all ancestor cgroups.
    directories: Vec<PathBuf>,
}

impl Limits {
    /// The limits of `cgroup` if it is given, and otherwise those of the process's own cgroups.
    pub fn of(cgroup: Option<&Path>, pid: u32) -> Self {
        let memberships = read_trimmed(format!("/proc/{pid}/cgroup")).unwrap_or_default();
        let own = memberships.lines().filter_map(|line| {
            match line.splitn(3, ':').collect::<Vec<_>>()[..] {
                [_, "", path] => Some(PathBuf::from(format!("/sys/fs/cgroup{path}"))),
                [_, "memory", path] => Some(PathBuf::from(format!("/sys/fs/cgroup/memory{path}"))),
                _ => None,
            }
        });
        let lowest: Vec<PathBuf> =
            cgroup.map_or_else(|| own.collect(), |directory| vec![directory.to_owned()]);
        let directories =
            lowest.iter().flat_map(|directory| directory.ancestors()).map(PathBuf::from);
        Self { pid, directories: directories.collect() }
    }

    fn settings(&self, file: &str) -> impl Iterator<Item = String> {
        self.directories.iter().filter_map(move |directory| read_trimmed(directory.join(file)))
    }

    /// The lowest cgroup memory limit, or the machine's memory if that is lower.
    pub fn memory(&self) -> Option<Bytes> {
        let files = ["memory.max", "memory.high", "memory.limit_in_bytes"];
        let limits = files.iter().flat_map(|file| self.settings(file));
        limits.filter_map(|limit| limit.parse().ok().map(Bytes)).chain(meminfo("MemTotal:")).min()
    }

    /// The size to which the page cache could grow.
    pub fn memory_available(&self) -> Option<Bytes> {
        self.memory().into_iter().chain(meminfo("MemAvailable:")).min()
    }

    /// The number of CPUs that the process may run on, reduced to its cgroup's CPU quota if it has one.
    pub fn cpu_count(&self) -> Option<u64> {
        let status = read_trimmed(format!("/proc/{}/status", self.pid))?;
        let mask = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed:"))?;
        let allowed = mask.chars().filter_map(|digit| digit.to_digit(16)).map(u32::count_ones);
        let quota = |setting: String| {
            let (time, period) = setting.split_once(' ')?;
            Some(time.parse::<u64>().ok()?.div_ceil(period.parse::<u64>().ok()?.max(1)))
        };
        // The affinity mask also includes CPUs that are offline but could be hot-plugged.
        let counts = [allowed.sum::<u32>().into(), crate::sys::online_cpus()];
        self.settings("cpu.max").filter_map(quota).chain(counts).min()
    }
}

fn meminfo(label: &str) -> Option<Bytes> {
    let kibibytes =
        |line: &str| line.strip_prefix(label)?.trim_end_matches("kB").trim().parse().ok();
    Some(Bytes::KIB * read_trimmed("/proc/meminfo")?.lines().find_map(kibibytes)?)
}
