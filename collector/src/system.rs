//! Facts about the machine, from /proc and the cgroup file system.

use crate::sys;
use anyhow::{Context, Result, ensure};
use forecache_formats::{Bytes, Load};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

fn text(path: impl AsRef<Path>) -> Option<String> {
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

/// What the page cache could grow to: the machine's available memory, or a cgroup's limit if that
/// is lower. The cgroup is the one given, or else that of the process.
pub fn memory_available(cgroup: Option<&Path>, pid: u32) -> Option<Bytes> {
    let kibibytes = text("/proc/meminfo")?.lines().find_map(|line| {
        line.strip_prefix("MemAvailable:")?.trim_end_matches("kB").trim().parse::<u64>().ok()
    })?;
    let memberships = text(format!("/proc/{pid}/cgroup")).unwrap_or_default();
    let own =
        memberships.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", path] => Some(PathBuf::from(format!("/sys/fs/cgroup{path}"))),
            [_, "memory", path] => Some(PathBuf::from(format!("/sys/fs/cgroup/memory{path}"))),
            _ => None,
        });
    let folders: Vec<PathBuf> =
        cgroup.map_or_else(|| own.collect(), |folder| vec![folder.to_owned()]);
    let files = folders.iter().flat_map(|folder| folder.ancestors()).flat_map(|folder| {
        ["memory.max", "memory.high", "memory.limit_in_bytes"].map(|file| folder.join(file))
    });
    files
        .filter_map(|file| text(file)?.parse().ok().map(Bytes))
        .chain([Bytes::KIB * kibibytes])
        .min()
}
