//! How much more memory this process may take, by its limits, its cgroups and the machine.

use super::quantity::show_bytes;
use super::{Result, require};
use forecache_formats::Bytes;
use std::path::Path;

/// The addresses that the allocator and the stack set aside for each thread, and never fill.
const THREAD_ADDRESSES: Bytes = Bytes(72 << 20);
/// Asking costs more than it could save for less than this.
const TRIFLE: Bytes = Bytes(32 << 20);

/// The tightest bound, and what sets it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemoryHeadroom {
    pub left: Bytes,
    pub bound: &'static str,
}

fn text(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

/// The first number after `label`, at the start of a line. `unlimited` and `max` are none.
fn figure(text: &str, label: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next())?.parse().ok()
}

/// What each cgroup above this process leaves. Its page cache would give way, and does not count.
fn in_cgroups(root: &Path, memberships: &str) -> Option<Bytes> {
    let left = |line: &str| {
        let (top, limit, used, path) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", path] => (root.to_owned(), "memory.max", ["anon ", "shmem "], path),
            [_, "memory", path] => {
                (root.join("memory"), "memory.limit_in_bytes", ["total_rss ", "total_shmem "], path)
            }
            _ => return None,
        };
        let in_one = |group: &Path| {
            let (limit, counts) = (
                figure(&text(top.join(group).join(limit)), "")?,
                text(top.join(group).join("memory.stat")),
            );
            Some(Bytes(limit) - Bytes(used.iter().filter_map(|label| figure(&counts, label)).sum()))
        };
        Path::new(path.trim_start_matches('/')).ancestors().filter_map(in_one).min()
    };
    memberships.lines().filter_map(left).min()
}

impl MemoryHeadroom {
    /// `None` on a system that does not tell.
    pub fn now() -> Option<Self> {
        let (limits, status, machine) =
            (text("/proc/self/limits"), text("/proc/self/status"), text("/proc/meminfo"));
        let kibibytes = |text: &str, label| figure(text, label).map(|count| Bytes::KIB * count);
        let under = |limit, used| Some(Bytes(figure(&limits, limit)?) - kibibytes(&status, used)?);
        let threads = std::thread::available_parallelism().map_or(1, usize::from) as u64;
        let addresses = |left: Bytes| left - (THREAD_ADDRESSES * threads).min(Bytes(left.0 / 2));
        let free = kibibytes(&machine, "MemAvailable:")
            .map(|free| free + kibibytes(&machine, "SwapFree:").unwrap_or_default());
        let bounds = [
            (under("Max address space", "VmSize:").map(addresses), "ulimit -v"),
            (under("Max data size", "VmData:"), "ulimit -d"),
            (
                in_cgroups(Path::new("/sys/fs/cgroup"), &text("/proc/self/cgroup")),
                "the cgroup's limit",
            ),
            (free, "the machine"),
        ];
        bounds.into_iter().filter_map(|(left, bound)| Some(Self { left: left?, bound })).min()
    }

    /// Refuses what would abort for want of memory.
    pub fn require(needed: Bytes, what: &str) -> Result<()> {
        let Some(Self { left, bound }) = (needed > TRIFLE).then(Self::now).flatten() else {
            return Ok(());
        };
        require!(
            needed <= left,
            Memory,
            "{what} needs {} of memory, and {bound} leaves {}; raise --block-size, take a part of the trace, or use `mrc --sampled`",
            show_bytes(needed),
            show_bytes(left)
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_cgroup_above_counts_less_what_it_cannot_reclaim() {
        let root = tempfile::tempdir().unwrap();
        for (group, limit, counts) in
            [("job", "1000", "anon 300\nfile 600\nshmem 50"), ("job/step", "max", "anon 10")]
        {
            let folder = root.path().join(group);
            std::fs::create_dir(&folder).unwrap();
            std::fs::write(folder.join("memory.max"), limit).unwrap();
            std::fs::write(folder.join("memory.stat"), counts).unwrap();
        }
        assert_eq!(in_cgroups(root.path(), "0::/job/step\n"), Some(Bytes(650)));
        assert_eq!(in_cgroups(root.path(), "0::/\n"), None);
    }
}
