//! Facts about the machine, from /proc and the cgroup file system.

use crate::sys;
use anyhow::{Context, Result, ensure};
use forecache_formats::Load;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub fn text(path: impl AsRef<Path>) -> Option<String> {
    fs::read_to_string(path).ok().map(|text| text.trim().to_owned())
}

pub fn host() -> Option<String> {
    text("/proc/sys/kernel/hostname")
}

pub fn kernel_release() -> Option<String> {
    text("/proc/sys/kernel/osrelease")
}

pub fn load() -> Option<Load> {
    let averages = text("/proc/loadavg")?;
    let hundredths: Vec<u32> = averages
        .split(' ')
        .take(3)
        .filter_map(|average| average.replace('.', "").parse().ok())
        .collect();
    Some(Load { hundredths: hundredths.try_into().ok()?, users: sys::logged_in_users() })
}

/// The uid and gid of whoever ran sudo.
pub fn invoking_user() -> Option<(u32, u32)> {
    let number = |name| std::env::var(name).ok()?.parse().ok();
    number("SUDO_UID").zip(number("SUDO_GID")).filter(|_| sys::is_root())
}

/// A process that has ended but was not reaped yet does not count.
pub fn is_running(pid: u32) -> bool {
    let is_live = |task: fs::DirEntry| {
        text(task.path().join("stat"))
            .is_some_and(|stat| !stat.rsplit(") ").next().unwrap_or("Z").starts_with(['Z', 'X']))
    };
    fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten().any(is_live)
}

/// Given the tid of any of its threads.
pub fn process_of(tid: u32) -> Result<u32> {
    let status = text(format!("/proc/{tid}/status")).unwrap_or_default();
    let pid = status.lines().find_map(|line| line.strip_prefix("Tgid:")?.trim().parse().ok());
    pid.with_context(|| format!("there is no process {tid}"))
}

/// A cgroup's folder and id, from that folder or from its name as /proc/PID/cgroup gives it.
pub fn cgroup(name: &Path) -> Result<(PathBuf, u64)> {
    let below = |root: &str| Path::new(root).join(name.strip_prefix("/").unwrap_or(name));
    let places = [name.to_owned(), below("/sys/fs/cgroup"), below("/sys/fs/cgroup/unified")];
    let folder = places.into_iter().find(|folder| folder.join("cgroup.procs").exists());
    let folder = folder.with_context(|| format!("{} is not a cgroup", name.display()))?;
    ensure!(
        folder.join("cgroup.controllers").exists(),
        "{} is a version 1 cgroup; give one of version 2",
        name.display()
    );
    let id = folder.metadata()?.ino();
    Ok((folder, id))
}

/// When the kernel writes dirty pages, and whether it ages pages by generations.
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
    files.filter_map(|(name, file)| Some((name, text(file)?)))
}
