//! Information about the machine, from /proc and the cgroup file system.

use crate::sys;
use anyhow::{Context, Result, ensure};
use forecache_formats::Load;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub fn read_trimmed(path: impl AsRef<Path>) -> Option<String> {
    fs::read_to_string(path).ok().map(|text| text.trim().to_owned())
}

pub fn host() -> Option<String> {
    read_trimmed("/proc/sys/kernel/hostname")
}

pub fn kernel_release() -> Option<String> {
    read_trimmed("/proc/sys/kernel/osrelease")
}

pub fn load() -> Option<Load> {
    let averages = read_trimmed("/proc/loadavg")?;
    let hundredths: Vec<u32> = averages
        .split(' ')
        .take(3)
        .filter_map(|average| average.replace('.', "").parse().ok())
        .collect();
    Some(Load { hundredths: hundredths.try_into().ok()?, users: sys::logged_in_users() })
}

/// The uid and gid of the user who ran sudo.
pub fn invoking_user() -> Option<(u32, u32)> {
    let number = |name| std::env::var(name).ok()?.parse().ok();
    number("SUDO_UID").zip(number("SUDO_GID")).filter(|_| sys::is_root())
}

/// A zombie process does not count as running.
pub fn is_running(pid: u32) -> bool {
    let is_live = |task: fs::DirEntry| {
        read_trimmed(task.path().join("stat"))
            .is_some_and(|stat| !stat.rsplit(") ").next().unwrap_or("Z").starts_with(['Z', 'X']))
    };
    fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten().any(is_live)
}

/// Returns the pid of the process that a thread belongs to.
pub fn process_of(tid: u32) -> Result<u32> {
    let status = read_trimmed(format!("/proc/{tid}/status")).unwrap_or_default();
    let pid = status.lines().find_map(|line| line.strip_prefix("Tgid:")?.trim().parse().ok());
    pid.with_context(|| format!("there is no process {tid}"))
}

/// Returns a cgroup's directory and id, given the directory or its name as in /proc/PID/cgroup.
pub fn cgroup(name: &Path) -> Result<(PathBuf, u64)> {
    let below = |root: &str| Path::new(root).join(name.strip_prefix("/").unwrap_or(name));
    let candidates = [name.to_owned(), below("/sys/fs/cgroup"), below("/sys/fs/cgroup/unified")];
    let directory =
        candidates.into_iter().find(|directory| directory.join("cgroup.procs").exists());
    let directory = directory.with_context(|| format!("{} is not a cgroup", name.display()))?;
    ensure!(
        directory.join("cgroup.controllers").exists(),
        "{} is a version 1 cgroup; only version 2 is supported",
        name.display()
    );
    let id = directory.metadata()?.ino();
    Ok((directory, id))
}

/// The kernel's writeback settings, and whether the multi-generational LRU is enabled.
pub fn cache_settings() -> impl Iterator<Item = (String, String)> {
    let dirty = [
        "ratio",
        "bytes",
        "background_ratio",
        "background_bytes",
        "expire_centisecs",
        "writeback_centisecs",
    ];
    let files = dirty.map(|name| (format!("dirty_{name}"), format!("/proc/sys/vm/dirty_{name}")));
    let files =
        files.into_iter().chain([("lru_gen".into(), "/sys/kernel/mm/lru_gen/enabled".into())]);
    files.filter_map(|(name, file)| Some((name, read_trimmed(file)?)))
}
