//! Opens and reads the file or directory of one plan entry. The plan is untrusted, so its paths may
//! point anywhere.

use super::budget::Claim;
use super::tally::Outcome;
use crate::sys;
use forecache_formats::Bytes;
use forecache_formats::preload::{Entry, PIECE};
use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};

#[derive(Default)]
pub struct Fetcher {
    buffer: Vec<u8>,
    /// The device of the last file system that was checked and is not a pseudo file system.
    trusted_device: Option<u64>,
}

impl Fetcher {
    /// Reads only the entry's first byte.
    pub fn touch(&mut self, entry: &Entry) -> Outcome {
        let touch = |(file, _): (File, Bytes)| {
            match entry.ranges.first() {
                Some(range) => _ = file.read_at(&mut [0], range.start.0)?,
                None if entry.is_directory => {
                    _ = sys::read_directory_entries(&file, &mut [0; 1024])?
                }
                None => {}
            }
            Ok(Outcome::Fetched)
        };
        self.open(entry).and_then(touch).unwrap_or_else(|outcome| outcome)
    }

    pub fn fetch(&mut self, claim: &Claim) -> Outcome {
        self.try_fetch(claim).err().unwrap_or(Outcome::Fetched)
    }

    fn try_fetch(&mut self, claim: &Claim) -> Result<(), Outcome> {
        let entry = claim.entry;
        let (file, length) = self.open(entry)?;
        if self.buffer.is_empty() {
            self.buffer = vec![0; PIECE.min(claim.limit()).0 as usize];
        }

        while entry.is_directory && sys::read_directory_entries(&file, &mut self.buffer)? {}
        for range in &entry.ranges {
            let end = range.end.min(length).0;
            for start in (range.start.0..end).step_by(self.buffer.len()) {
                let size = (end - start).min(self.buffer.len() as u64);
                if !claim.take(Bytes(size)) {
                    return Err(Outcome::OverBudget);
                }
                file.read_at(&mut self.buffer[..size as usize], start)?;
            }
        }
        Ok(())
    }

    /// Opens the entry and returns it with its length.
    ///
    /// Opening a device or a pipe has side effects, as does reading some files in /proc and /sys. So the
    /// path is first opened with `O_PATH` and checked, and then that same inode is reopened for reading.
    fn open(&mut self, entry: &Entry) -> Result<(File, Bytes), Outcome> {
        let open = |path: &OsStr, flags| File::options().read(true).custom_flags(flags).open(path);
        let handle = open(OsStr::from_bytes(&entry.path), libc::O_PATH)?;

        let found = handle.metadata()?;
        let is_same = match entry.is_directory {
            true => found.is_dir(),
            false => found.is_file() && entry.size.is_none_or(|size| size.0 == found.len()),
        };
        if !is_same
            || (self.trusted_device != Some(found.dev()) && !sys::is_backed_by_storage(&handle)?)
        {
            return Err(Outcome::Changed);
        }
        self.trusted_device = Some(found.dev());

        let path = format!("/proc/self/fd/{}", handle.as_raw_fd());
        // `O_NOATIME` is allowed only for the file's owner.
        let file = open(path.as_ref(), libc::O_NONBLOCK | libc::O_NOATIME)
            .or_else(|_| open(path.as_ref(), libc::O_NONBLOCK))
            .map_err(|_| Outcome::Unreadable)?;
        sys::disable_read_ahead(&file);
        Ok((file, Bytes(found.len())))
    }
}
