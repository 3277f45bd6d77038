//! Bytes that are written once and read by many: in memory at first, then in a temporary file.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

const MEMORY_BYTES: usize = if cfg!(test) { 1 << 10 } else { 1 << 20 };

#[derive(Clone, Copy, Debug)]
pub struct Stored {
    offset: u64,
    length: usize,
}

#[derive(Default)]
pub struct Spool {
    memory: Vec<u8>,
    file: Option<File>,
    length: u64,
}

impl Spool {
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<Stored> {
        let explain = |error: io::Error| {
            let advice = "cannot keep the decoded trace in a temporary file; set TMPDIR";
            io::Error::other(format!("{advice}: {error}"))
        };
        if self.file.is_none() && self.memory.len() + bytes.len() > MEMORY_BYTES {
            self.file = Some(tempfile::tempfile().map_err(explain)?);
        }
        match &mut self.file {
            Some(file) => file.write_all(bytes).map_err(explain)?,
            None => self.memory.extend_from_slice(bytes),
        }
        let stored = Stored { offset: self.length, length: bytes.len() };
        self.length += bytes.len() as u64;
        Ok(stored)
    }

    pub fn read<'a>(&'a self, stored: Stored, buffer: &'a mut Vec<u8>) -> io::Result<&'a [u8]> {
        match (&self.file, stored.offset.checked_sub(self.memory.len() as u64)) {
            (Some(file), Some(offset)) => {
                buffer.resize(stored.length, 0);
                file.read_exact_at(buffer, offset)?;
                Ok(buffer)
            }
            _ => Ok(&self.memory[stored.offset as usize..][..stored.length]),
        }
    }
}
