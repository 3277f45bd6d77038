//! How much more memory this process can allocate, given its rlimits, its cgroups and the machine.

use super::quantity::show_bytes;
use super::{Result, require};
use forecache_formats::Bytes;
use std::path::Path;

/// The address space that the allocator and the stack reserve for each thread without using it.
const THREAD_RESERVATION: Bytes = Bytes(72 << 20);
/// Allocations up to this size are not checked, because the check costs more than it could save.
const UNCHECKED_SIZE: Bytes = Bytes(32 << 20);

/// The memory that is available under the tightest limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemoryHeadroom {
    pub available: Bytes,
    /// The name of that limit, for messages.
    limit: &'static str,
}

fn read_or_empty(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

/// Returns the number after `label` at the start of a line. `unlimited` and `max` give `None`.
fn field(text: &str, label: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next())?.parse().ok()
}

/// Returns the smallest headroom of this process's cgroups and their ancestors. Their page cache
/// can be reclaimed, so it does not count as used.
fn cgroup_headroom(root: &Path, memberships: &str) -> Option<Bytes> {
    let in_hierarchy = |line: &str| {
        let (top, limit_file, used, path) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", path] => (root.to_owned(), "memory.max", ["anon ", "shmem "], path),
            [_, "memory", path] => {
                (root.join("memory"), "memory.limit_in_bytes", ["total_rss ", "total_shmem "], path)
            }
            _ => return None,
        };
        let in_group = |group: &Path| {
            let limit = field(&read_or_empty(top.join(group).join(limit_file)), "")?;
            let counts = read_or_empty(top.join(group).join("memory.stat"));
            Some(Bytes(limit) - Bytes(used.iter().filter_map(|label| field(&counts, label)).sum()))
        };
        Path::new(path.trim_start_matches('/')).ancestors().filter_map(in_group).min()
    };
    memberships.lines().filter_map(in_hierarchy).min()
}

impl MemoryHeadroom {
    /// Returns `None` if the system reports no limit at all.
    pub fn now() -> Option<Self> {
        let limits = read_or_empty("/proc/self/limits");
        let status = read_or_empty("/proc/self/status");
        let meminfo = read_or_empty("/proc/meminfo");
        let cgroups = read_or_empty("/proc/self/cgroup");

        let kibibytes = |text: &str, label| field(text, label).map(|count| Bytes::KIB * count);
        let rlimit = |limit, used| Some(Bytes(field(&limits, limit)?) - kibibytes(&status, used)?);
        let threads = std::thread::available_parallelism().map_or(1, usize::from) as u64;
        let unreserved = |left: Bytes| left - (THREAD_RESERVATION * threads).min(Bytes(left.0 / 2));
        let swap = kibibytes(&meminfo, "SwapFree:").unwrap_or_default();

        let all = [
            (rlimit("Max address space", "VmSize:").map(unreserved), "ulimit -v"),
            (rlimit("Max data size", "VmData:"), "ulimit -d"),
            (cgroup_headroom(Path::new("/sys/fs/cgroup"), &cgroups), "the cgroup's limit"),
            (kibibytes(&meminfo, "MemAvailable:").map(|free| free + swap), "the machine"),
        ];
        all.into_iter().filter_map(|(left, limit)| Some(Self { available: left?, limit })).min()
    }

    /// Returns an error if allocating `needed` would abort the process. `what` names the purpose.
    pub fn require(needed: Bytes, what: &str) -> Result<()> {
        if let Some(Self { available, limit }) = (needed > UNCHECKED_SIZE).then(Self::now).flatten()
        {
            require!(
                needed <= available,
                Memory,
                "{what} needs {} of memory, and {limit} leaves {}; raise --block-size, select a part of the trace, or use `mrc --sampled`",
                show_bytes(needed),
                show_bytes(available)
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headroom_is_the_tightest_ancestor_limit_minus_unreclaimable_memory() {
        let root = tempfile::tempdir().unwrap();
        for (group, limit, counts) in
            [("job", "1000", "anon 300\nfile 600\nshmem 50"), ("job/step", "max", "anon 10")]
        {
            let folder = root.path().join(group);
            std::fs::create_dir(&folder).unwrap();
            std::fs::write(folder.join("memory.max"), limit).unwrap();
            std::fs::write(folder.join("memory.stat"), counts).unwrap();
        }
        assert_eq!(cgroup_headroom(root.path(), "0::/job/step\n"), Some(Bytes(650)));
        assert_eq!(cgroup_headroom(root.path(), "0::/\n"), None);
    }
}
