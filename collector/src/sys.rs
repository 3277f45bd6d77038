//! Safe wrappers for the system calls that the standard library lacks.

use forecache_formats::{Bytes, Nanos};
use std::ffi::{CStr, CString, OsStr};
use std::fs::File;
use std::io::{Error, Result};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

fn checked(result: libc::c_int) -> Result<()> {
    if result < 0 { Err(Error::last_os_error()) } else { Ok(()) }
}

/// The current time on the clock that the eBPF programs use.
pub fn monotonic() -> Nanos {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live `timespec`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &raw mut time) };
    Nanos::SECOND * time.tv_sec as u64 + Nanos(time.tv_nsec as u64)
}

pub fn page_size() -> Bytes {
    // SAFETY: it takes no pointers.
    Bytes(unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as u64)
}

pub fn online_cpus() -> u64 {
    // SAFETY: it takes no pointers.
    unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) }.max(1) as u64
}

pub fn is_root() -> bool {
    // SAFETY: it takes no arguments.
    unsafe { libc::geteuid() == 0 }
}

/// The child must not have been reaped yet, since its pid could then belong to another process.
pub fn signal(child: &Child, signal: i32) -> Result<()> {
    // SAFETY: it takes no pointers.
    checked(unsafe { libc::kill(child.id() as libc::pid_t, signal) })
}

/// Returns when the child exits, a signal arrives or the timeout expires.
pub fn await_exit(child: &Child, timeout: std::time::Duration) {
    // SAFETY: a descriptor that the first call returns is new, and `poll` gets one live `pollfd`.
    unsafe {
        let number = libc::syscall(libc::SYS_pidfd_open, child.id(), 0) as i32;
        let _owner = (number >= 0).then(|| OwnedFd::from_raw_fd(number));
        // If `pidfd_open` failed, `poll` ignores the descriptor and just sleeps.
        let mut wanted = libc::pollfd { fd: number, events: libc::POLLIN, revents: 0 };
        libc::poll(&raw mut wanted, 1, timeout.as_millis() as i32);
    }
}

/// The number of times that this thread has blocked.
pub fn voluntary_context_switches() -> libc::c_long {
    // SAFETY: `rusage` holds only integers, and the call only fills it in.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &raw mut usage);
        usage.ru_nvcsw
    }
}

/// Turns read-ahead off, so that each read becomes one request for exactly its own pages.
pub fn disable_read_ahead(file: &File) {
    // SAFETY: it takes no pointers. If it fails, the kernel reads a little more.
    unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_RANDOM) };
}

/// Reads the next entries of a directory. Returns false at the end.
pub fn read_directory_entries(directory: &File, buffer: &mut [u8]) -> Result<bool> {
    // SAFETY: the kernel writes no more than the buffer's length.
    let length = unsafe {
        libc::syscall(
            libc::SYS_getdents64,
            directory.as_raw_fd(),
            buffer.as_mut_ptr(),
            buffer.len(),
        )
    };
    checked(length as libc::c_int).map(|()| length > 0)
}

/// Whether a signal is ignored, as SIGHUP is under `nohup`.
pub fn is_ignored(signal: i32) -> bool {
    // SAFETY: zero is valid for a `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &raw mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Resolves the symbolic links in a directory's path using only the dentry cache, because asking the
/// file system might block. Needs Linux 5.12.
pub fn resolve_cached(directory: &Path) -> Option<PathBuf> {
    const RESOLVE_CACHED: u64 = 0x20;
    let name = CString::new(directory.as_os_str().as_bytes()).ok()?;
    let how = [(libc::O_PATH | libc::O_CLOEXEC) as u64, 0, RESOLVE_CACHED];
    // SAFETY: `how` is a `struct open_how`, and a descriptor that the call returns is new.
    let opened = unsafe {
        let number = libc::syscall(
            libc::SYS_openat2,
            libc::AT_FDCWD,
            name.as_ptr(),
            &raw const how,
            size_of_val(&how),
        );
        (number >= 0).then(|| OwnedFd::from_raw_fd(number as i32))?
    };
    std::fs::read_link(format!("/proc/self/fd/{}", opened.as_raw_fd())).ok()
}

/// Raises this thread's priority above the workload's, if permitted. Returns its previous nice value.
pub fn raise_priority() -> i32 {
    // SAFETY: they take no pointers.
    unsafe {
        let before = libc::getpriority(libc::PRIO_PROCESS, 0);
        libc::setpriority(libc::PRIO_PROCESS, 0, before.min(-10));
        before
    }
}

/// Starts writeback of the file from this process, whose block requests are not recorded.
pub fn write_back(file: &File) {
    // SAFETY: it takes no pointers. If it fails, a flusher writes the pages later.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}

pub fn logged_in_users() -> u32 {
    let mut users = 0;
    // SAFETY: only the main thread reads the login records, and each is used before the next call.
    unsafe {
        libc::setutxent();
        while let Some(entry) = libc::getutxent().as_ref() {
            users += u32::from(entry.ut_type == libc::USER_PROCESS);
        }
        libc::endutxent();
    }
    users
}

/// Makes a command run with this nice value and, if given, the user's ids, groups and login variables.
pub fn run_as(command: &mut Command, user: Option<(u32, u32)>, niceness: i32) {
    let mut groups = Vec::new();
    if let Some((uid, gid)) = user {
        groups.push(gid);
        // SAFETY: only the main thread looks users up, and the entry is copied immediately.
        let entry = unsafe {
            libc::getpwuid(uid).as_ref().map(|entry| {
                [entry.pw_name, entry.pw_dir].map(|text| CStr::from_ptr(text).to_owned())
            })
        };
        if let Some([name, home]) = entry {
            let text = |text: &CString| OsStr::from_bytes(text.as_bytes()).to_owned();
            command.env("USER", text(&name)).env("LOGNAME", text(&name)).env("HOME", text(&home));
            let mut count = 1 << 16;
            groups.resize(count as usize, gid);
            // SAFETY: `groups` has room for `count` numbers.
            unsafe { libc::getgrouplist(name.as_ptr(), gid, groups.as_mut_ptr(), &raw mut count) };
            groups.truncate(count.max(1) as usize);
        }
    }

    // SAFETY: between fork and exec, the closure makes only system calls and does not allocate.
    unsafe {
        command.pre_exec(move || {
            libc::setpriority(libc::PRIO_PROCESS, 0, niceness);
            let Some((uid, gid)) = user else { return Ok(()) };
            checked(libc::setgroups(groups.len(), groups.as_ptr()))?;
            checked(libc::setgid(gid))?;
            checked(libc::setuid(uid))
        })
    };
}

/// `struct fiemap_extent`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct FileExtent {
    pub logical: u64,
    pub physical: u64,
    pub length: u64,
    _reserved: [u64; 2],
    pub flags: u32,
    _more: [u32; 3],
}

/// Returns the next batch of the file's extents, from the offset `start`. It triggers no writeback.
pub fn extents(file: &File, start: u64) -> Result<Vec<FileExtent>> {
    const FS_IOC_FIEMAP: u32 = 0xc020_660b;
    const BATCH_SIZE: usize = 256;
    #[repr(C)]
    struct FiemapRequest {
        range: [u64; 2],
        flags: u32,
        found: u32,
        capacity: [u32; 2],
        extents: [FileExtent; BATCH_SIZE],
    }

    let mut request = FiemapRequest {
        range: [start, u64::MAX - start],
        flags: 0,
        found: 0,
        capacity: [BATCH_SIZE as u32, 0],
        extents: [FileExtent::default(); BATCH_SIZE],
    };
    // SAFETY: `FiemapRequest` is a `struct fiemap` followed by as many extents as it says.
    checked(unsafe { libc::ioctl(file.as_raw_fd(), FS_IOC_FIEMAP as _, &raw mut request) })?;
    Ok(request.extents.iter().take(request.found as usize).copied().collect())
}

fn statfs(file: &File) -> Result<libc::statfs> {
    // SAFETY: `statfs` holds only integers, and the call only fills it in.
    unsafe {
        let mut info: libc::statfs = std::mem::zeroed();
        checked(libc::fstatfs(file.as_raw_fd(), &raw mut info)).map(|()| info)
    }
}

/// The magic number of the file system that holds a file.
pub fn file_system(file: &File) -> Result<u32> {
    Ok(statfs(file)?.f_type as u32)
}

/// Whether a file is backed by storage. Pseudo file systems such as proc and sysfs have no blocks.
pub fn is_backed_by_storage(file: &File) -> Result<bool> {
    const FUSE: u32 = 0x6573_5546;
    statfs(file).map(|info| info.f_blocks > 0 || info.f_type as u32 == FUSE)
}

/// Searches a tree of the file's Btrfs file system for the items with one object id and type, starting
/// at the key offset `from`. Returns the next batch of items, each with its key offset.
pub fn search_btrfs(
    file: &File,
    tree: u64,
    (object, kind, from): (u64, u32, u64),
) -> Result<Vec<(u64, Vec<u8>)>> {
    const BTRFS_IOC_TREE_SEARCH: u32 = 0xd000_9411;
    const HEADER_BYTES: usize = 32;
    #[repr(C)]
    struct SearchRequest {
        tree: u64,
        /// The minimum and maximum of the object id, the offset and the transaction id.
        bounds: [u64; 6],
        kinds: [u32; 2],
        count: u32,
        unused: [u32; 9],
        found: [u8; 3992],
    }

    let bounds = [object, object, from, u64::MAX, 0, u64::MAX];
    let mut request = SearchRequest {
        tree,
        bounds,
        kinds: [kind; 2],
        count: u32::MAX,
        unused: [0; 9],
        found: [0; 3992],
    };
    // SAFETY: `SearchRequest` is a `struct btrfs_ioctl_search_args`.
    checked(unsafe {
        libc::ioctl(file.as_raw_fd(), BTRFS_IOC_TREE_SEARCH as _, &raw mut request)
    })?;

    let mut rest = &request.found[..];
    let items = (0..request.count).map_while(|_| {
        let (header, after) = rest.split_at_checked(HEADER_BYTES)?;
        let (item, after) =
            after.split_at_checked(u32::from_ne_bytes(*header.last_chunk()?) as usize)?;
        rest = after;
        Some((u64::from_ne_bytes(*header[16..].first_chunk()?), item.to_vec()))
    });
    Ok(items.collect())
}
