//! Shared code for binary formats with fixed-size records.

use super::{Opened, Parser};
use crate::error::Fault;
use crate::input::{Part, Stream};
use crate::sink::{BATCH, Sink};
use crate::{Error, Header};
use std::io::{self, Read};

pub trait RecordParser {
    fn size(&self) -> usize;
    fn record(&mut self, record: &[u8], sink: &mut Sink) -> Result<(), Fault>;
    fn finish(&mut self, sink: &mut Sink);
}

pub struct BinaryFormat {
    pub name: &'static str,
    pub units: &'static str,
    /// See [`Opened::ordered`].
    pub ordered: bool,
    /// Whether a file's first bytes look like this format.
    pub fits: fn(&[u8]) -> bool,
    /// Creates the parser from the file's first bytes, and fills in the header.
    pub start: fn(&[u8], &mut Header) -> Box<dyn RecordParser>,
}

impl BinaryFormat {
    pub fn open(&self, part: Part, skip_bad: bool) -> Opened {
        let mut header = Header { units: Some(self.units.into()), ..Header::new(self.name) };
        let parser = (self.start)(&part.sample, &mut header);
        let name = part.name.clone();
        let parser = ByRecord {
            name,
            input: part.into_stream(),
            parser,
            buffer: Vec::new(),
            number: 0,
            skip_bad,
        };
        Opened { format: self.name, header, parser: Box::new(parser), ordered: self.ordered }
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

pub fn in_record(name: &str, number: u64, cause: impl std::fmt::Display) -> Error {
    Error::new(&format!("{name}, record {number}"), cause.to_string())
}

pub fn warn_of_cut(name: &str, number: u64, sink: &mut Sink) {
    sink.summary.truncated = true;
    sink.summary
        .warn(format!("{name} was cut short (truncated) at record {number}, which is left out"));
}

/// Adapts a [`RecordParser`] to a [`Parser`].
struct ByRecord {
    name: String,
    input: Stream,
    parser: Box<dyn RecordParser>,
    buffer: Vec<u8>,
    number: u64,
    skip_bad: bool,
}

impl Parser for ByRecord {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        let size = self.parser.size();
        let cut = read_up_to(&mut self.input, size * BATCH, &mut self.buffer);
        let cut = cut.map_err(|error| {
            in_record(&self.name, self.number + 1, format!("cannot be read: {error}"))
        })?;
        for record in self.buffer.chunks_exact(size) {
            self.number += 1;
            if let Err(fault) = self.parser.record(record, sink) {
                sink.skip_or_fail(in_record(&self.name, self.number, fault.cause), self.skip_bad)?;
            }
        }
        if !cut && self.buffer.len() == size * BATCH {
            return Ok(true);
        }
        if cut || !self.buffer.len().is_multiple_of(size) {
            warn_of_cut(&self.name, self.number + 1, sink);
        }
        self.parser.finish(sink);
        Ok(false)
    }
}
