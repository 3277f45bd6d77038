//! Shared code for binary formats with fixed-size records.

use crate::error::ParseError;
use crate::input::{InputFile, Stream};
use crate::parser::{OpenedTrace, Parser};
use crate::sink::{BATCH_EVENTS, Sink};
use crate::{Error, Header};
use std::io::{self, Read};

pub trait RecordParser {
    fn size(&self) -> usize;
    fn record(&mut self, record: &[u8], sink: &mut Sink) -> Result<(), ParseError>;
    fn finish(&mut self, sink: &mut Sink);
}

pub struct BinaryFormat {
    pub name: &'static str,
    pub units: &'static str,
    /// See [`OpenedTrace::is_sorted`].
    pub is_sorted: bool,
    /// Whether a file's first bytes look like this format.
    pub fits: fn(&[u8]) -> bool,
    /// Creates the parser from the file's first bytes, and fills in the header.
    pub start: fn(&[u8], &mut Header) -> Box<dyn RecordParser>,
}

impl BinaryFormat {
    pub fn open(&self, file: InputFile, skip_bad: bool) -> OpenedTrace {
        let mut header = Header { units: Some(self.units.into()), ..Header::new(self.name) };
        let parser = (self.start)(&file.sample, &mut header);
        let name = file.name.clone();
        let parser = RecordReader {
            name,
            input: file.into_stream(),
            parser,
            buffer: Vec::new(),
            number: 0,
            skip_bad,
        };
        OpenedTrace {
            format: self.name,
            header,
            parser: Box::new(parser),
            is_sorted: self.is_sorted,
        }
    }
}

/// The `N` bytes at offset `at`, which must be within the record.
#[inline]
pub fn field<const N: usize>(record: &[u8], at: usize) -> [u8; N] {
    *record[at..].first_chunk().expect("a field lies within its record")
}

/// Reads up to `size` bytes into `buffer`. Returns whether the input turned out to be truncated.
pub fn read_up_to(input: &mut impl Read, size: usize, buffer: &mut Vec<u8>) -> io::Result<bool> {
    buffer.clear();
    match input.take(size as u64).read_to_end(buffer) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(true),
        outcome => outcome.map(|_| false),
    }
}

pub fn record_error(name: &str, number: u64, cause: impl std::fmt::Display) -> Error {
    Error::new(&format!("{name}, record {number}"), cause.to_string())
}

pub fn warn_truncated(name: &str, number: u64, sink: &mut Sink) {
    sink.summary.truncated = true;
    sink.summary.warn(format!("{name} is truncated at record {number}, which was skipped"));
}

/// Adapts a [`RecordParser`] to a [`Parser`].
struct RecordReader {
    name: String,
    input: Stream,
    parser: Box<dyn RecordParser>,
    buffer: Vec<u8>,
    number: u64,
    skip_bad: bool,
}

impl Parser for RecordReader {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        let size = self.parser.size();
        let is_truncated = read_up_to(&mut self.input, size * BATCH_EVENTS, &mut self.buffer);
        let is_truncated = is_truncated.map_err(|error| {
            record_error(&self.name, self.number + 1, format!("cannot be read: {error}"))
        })?;

        for record in self.buffer.chunks_exact(size) {
            self.number += 1;
            if let Err(error) = self.parser.record(record, sink) {
                sink.skip_or_fail(
                    record_error(&self.name, self.number, error.cause),
                    self.skip_bad,
                )?;
            }
        }
        if !is_truncated && self.buffer.len() == size * BATCH_EVENTS {
            return Ok(true);
        }
        if is_truncated || !self.buffer.len().is_multiple_of(size) {
            warn_truncated(&self.name, self.number + 1, sink);
        }
        self.parser.finish(sink);
        Ok(false)
    }
}
