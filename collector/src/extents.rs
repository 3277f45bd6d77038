//! Looks up the disk extents of recorded files. That may block, so it runs on its own thread.

use crate::btrfs::{self, ChunkMap};
use crate::devices::kernel_number;
use crate::sys::{self, FileExtent};
use forecache_formats::FileId;
use rustc_hash::FxHashMap;
use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::sync::mpsc::{Receiver, Sender, channel};

/// `FIEMAP_EXTENT_UNKNOWN`, `_ENCODED` and `_NOT_ALIGNED`: the extent has no plain device offset.
const NO_DEVICE_OFFSET: u32 = 0x2 | 0x8 | 0x100;
const LAST: u32 = 0x1;
const OVERLAY: u32 = 0x794c_7630;

/// Identifies a file whose extents are wanted.
#[derive(Clone)]
pub struct ExtentQuery {
    pub file: FileId,
    pub path: Vec<u8>,
    /// A process in whose mount namespace the path is valid.
    pub pid: u32,
    pub device: u32,
    pub inode: u64,
    pub is_on_btrfs: bool,
}

pub type ExtentResult = (ExtentQuery, Vec<FileExtent>);

pub struct ExtentMapper {
    queries: Option<Sender<ExtentQuery>>,
    results: Receiver<ExtentResult>,
}

impl ExtentMapper {
    pub fn start() -> Self {
        let (queries, query_receiver) = channel::<ExtentQuery>();
        let (result_sender, results) = channel();
        std::thread::spawn(move || {
            let mut chunks = FxHashMap::<u32, ChunkMap>::default();
            let look_up = |query: ExtentQuery| {
                let file = open(&query)?;
                let found = match query.is_on_btrfs {
                    true => {
                        chunks.entry(query.device).or_default().translate(&file, extents(&file))
                    }
                    false => extents(&file),
                };
                Some((query, found))
            };
            query_receiver
                .into_iter()
                .filter_map(look_up)
                .try_for_each(|result| result_sender.send(result))
        });
        Self { queries: Some(queries), results }
    }

    pub fn submit(&self, query: ExtentQuery) {
        // Sending cannot fail, because the thread runs until this sender is dropped.
        let _ = self.queries.as_ref().map(|queries| queries.send(query));
    }

    pub fn results(&self) -> Vec<ExtentResult> {
        self.results.try_iter().collect()
    }

    /// Waits for all remaining results, giving up if a file system stalls for ten seconds.
    pub fn finish(&mut self) -> Vec<ExtentResult> {
        self.queries = None;
        std::iter::from_fn(|| self.results.recv_timeout(std::time::Duration::from_secs(10)).ok())
            .collect()
    }
}

/// The path may point to something else by now, even a device, so it is checked with `O_PATH` first.
fn open(query: &ExtentQuery) -> Option<File> {
    let roots = [String::new(), format!("/proc/{}/root", query.pid)];
    roots.iter().find_map(|root| {
        let path = [root.as_bytes(), &query.path].concat();
        let handle = File::options()
            .read(true)
            .custom_flags(libc::O_PATH | libc::O_NOFOLLOW)
            .open(OsStr::from_bytes(&path))
            .ok()?;

        let found = handle.metadata().ok()?;
        // Btrfs and overlayfs report a separate device number for each subvolume or layer.
        let is_on_device = kernel_number(found.dev()) == query.device
            || matches!(sys::file_system(&handle), Ok(btrfs::MAGIC | OVERLAY));
        let is_same = found.is_file() && is_on_device && found.ino() == query.inode;

        let reopen = || {
            File::options()
                .read(true)
                .custom_flags(libc::O_NONBLOCK)
                .open(format!("/proc/self/fd/{}", handle.as_raw_fd()))
                .ok()
        };
        is_same.then(reopen)?
    })
}

fn extents(file: &File) -> Vec<FileExtent> {
    let mut all = Vec::new();
    let mut start = 0;
    while let Ok(found) = sys::extents(file, start)
        && let Some(&last) = found.last()
    {
        all.extend(found.into_iter().filter(|extent| extent.flags & NO_DEVICE_OFFSET == 0));
        if last.flags & LAST != 0 || last.logical + last.length <= start {
            break;
        }
        start = last.logical + last.length;
    }
    all
}
