//! Opens and reads what one entry names. The plan is untrusted, so its paths may lead anywhere.

use super::budget::Turn;
use super::tally::Fate;
use crate::sys;
use forecache_formats::Bytes;
use forecache_formats::preload::{Entry, PIECE};
use std::ffi::OsStr;
use std::fs::File;
use std::io::{Error, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};

#[derive(Default)]
pub struct Fetcher {
    buffer: Vec<u8>,
    /// The latest file system that was found to store its files.
    trusted_device: Option<u64>,
}

impl From<Error> for Fate {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => Self::Missing,
            _ => Self::Unreadable,
        }
    }
}

impl Fetcher {
    /// Reads only the entry's first byte.
    pub fn touch(&mut self, entry: &Entry) -> Fate {
        let touch = |(file, _): (File, Bytes)| {
            match entry.ranges.first() {
                Some(range) => _ = file.read_at(&mut [0], range.start.0)?,
                None if entry.is_directory => _ = sys::list_some(&file, &mut [0; 1024])?,
                None => {}
            }
            Ok(Fate::Fetched)
        };
        self.open(entry).and_then(touch).unwrap_or_else(|fate| fate)
    }

    pub fn fetch(&mut self, turn: &Turn) -> Fate {
        self.try_fetch(turn).err().unwrap_or(Fate::Fetched)
    }

    fn try_fetch(&mut self, turn: &Turn) -> Result<(), Fate> {
        let entry = turn.entry;
        let (file, length) = self.open(entry)?;
        if self.buffer.is_empty() {
            self.buffer = vec![0; PIECE.min(turn.largest_take()).0 as usize];
        }
        while entry.is_directory && sys::list_some(&file, &mut self.buffer)? {}
        for range in &entry.ranges {
            let end = range.end.min(length).0;
            for start in (range.start.0..end).step_by(self.buffer.len()) {
                let size = (end - start).min(self.buffer.len() as u64);
                if !turn.take(Bytes(size)) {
                    return Err(Fate::OverBudget);
                }
                file.read_at(&mut self.buffer[..size as usize], start)?;
            }
        }
        Ok(())
    }

    /// Merely opening a device or a pipe has effects, and so has reading some files of /proc and /sys.
    /// So what the path leads to is checked first, and then that very thing is opened.
    fn open(&mut self, entry: &Entry) -> Result<(File, Bytes), Fate> {
        let open = |path: &OsStr, flags| File::options().read(true).custom_flags(flags).open(path);
        let handle = open(OsStr::from_bytes(&entry.path), libc::O_PATH)?;
        let found = handle.metadata()?;
        let is_same = match entry.is_directory {
            true => found.is_dir(),
            false => found.is_file() && entry.size.is_none_or(|size| size.0 == found.len()),
        };
        if !is_same || (self.trusted_device != Some(found.dev()) && !sys::is_stored(&handle)?) {
            return Err(Fate::Changed);
        }
        self.trusted_device = Some(found.dev());
        let path = format!("/proc/self/fd/{}", handle.as_raw_fd());
        // Only a file's owner may spare it a new access time.
        let file = open(path.as_ref(), libc::O_NONBLOCK | libc::O_NOATIME)
            .or_else(|_| open(path.as_ref(), libc::O_NONBLOCK))
            .map_err(|_| Fate::Unreadable)?;
        sys::forgo_read_ahead(&file);
        Ok((file, Bytes(found.len())))
    }
}
