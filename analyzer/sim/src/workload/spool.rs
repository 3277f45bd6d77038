//! Bytes that are written once and read by many: the latest in memory, the others in a temporary file.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

/// A small trace needs no file.
const MEMORY_BYTES: usize = if cfg!(test) { 1 << 10 } else { 1 << 20 };
/// Once there is a file, it is written in pieces that the processor's cache still holds.
const PIECE_BYTES: usize = MEMORY_BYTES / 8;

#[derive(Clone, Copy, Debug)]
pub struct Stored {
    offset: u64,
    length: usize,
}

#[derive(Default)]
pub struct Spool {
    file: Option<File>,
    in_file: u64,
    latest: Vec<u8>,
}

impl Spool {
    /// Keeps what `write` adds to a vector.
    pub fn append(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> io::Result<Stored> {
        let start = self.latest.len();
        write(&mut self.latest);
        let stored =
            Stored { offset: self.in_file + start as u64, length: self.latest.len() - start };
        if self.latest.len() > if self.file.is_some() { PIECE_BYTES } else { MEMORY_BYTES } {
            self.spill().map_err(|error| {
                let advice = "cannot keep the decoded trace in a temporary file; set TMPDIR";
                io::Error::other(format!("{advice}: {error}"))
            })?;
        }
        Ok(stored)
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        file.write_all(&self.latest)?;
        self.in_file += self.latest.len() as u64;
        self.latest.clear();
        Ok(())
    }

    pub fn read(&self, stored: Stored, into: &mut Vec<u8>) -> io::Result<()> {
        into.resize(stored.length, 0);
        match &self.file {
            Some(file) if stored.offset < self.in_file => file.read_exact_at(into, stored.offset),
            _ => {
                let start = (stored.offset - self.in_file) as usize;
                into.copy_from_slice(&self.latest[start..][..stored.length]);
                Ok(())
            }
        }
    }
}
