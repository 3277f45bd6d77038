//! An append-only byte store. The newest bytes are in memory, and the rest in a temporary file.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

/// A trace that packs into this many bytes needs no file.
const MEMORY_BYTES: usize = if cfg!(test) { 1 << 10 } else { 1 << 20 };
/// Once there is a file, it is written in chunks small enough to still be in the CPU cache.
const WRITE_BYTES: usize = MEMORY_BYTES / 8;

/// Where the bytes of one [`Spool::append`] are.
#[derive(Clone, Copy, Debug)]
pub struct SpoolRange {
    offset: u64,
    length: usize,
}

#[derive(Default)]
pub struct Spool {
    file: Option<File>,
    file_length: u64,
    buffer: Vec<u8>,
}

impl Spool {
    /// Stores the bytes that `write` appends to the vector it is given.
    pub fn append(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> io::Result<SpoolRange> {
        let start = self.buffer.len();
        write(&mut self.buffer);
        let range = SpoolRange {
            offset: self.file_length + start as u64,
            length: self.buffer.len() - start,
        };
        if self.buffer.len() > if self.file.is_some() { WRITE_BYTES } else { MEMORY_BYTES } {
            self.spill().map_err(|error| {
                let advice = "cannot keep the decoded trace in a temporary file; set TMPDIR";
                io::Error::other(format!("{advice}: {error}"))
            })?;
        }
        Ok(range)
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        file.write_all(&self.buffer)?;
        self.file_length += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }

    pub fn read(&self, range: SpoolRange, into: &mut Vec<u8>) -> io::Result<()> {
        into.resize(range.length, 0);
        match &self.file {
            Some(file) if range.offset < self.file_length => file.read_exact_at(into, range.offset),
            _ => {
                let start = (range.offset - self.file_length) as usize;
                into.copy_from_slice(&self.buffer[start..][..range.length]);
                Ok(())
            }
        }
    }
}
