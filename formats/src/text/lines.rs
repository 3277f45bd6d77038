//! Splits a file into numbered lines, whatever its encoding and line endings.

use crate::error::ParseError;
use crate::input::{InputFile, Stream};
use crate::sink::Sink;
use crate::{Error, limits};
use encoding_rs::{UTF_16BE, UTF_16LE};
use std::io::{self, Read};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// A text file in UTF-8 or any other encoding that extends ASCII.
pub struct Text {
    file: InputFile,
    line_end: u8,
}

impl Text {
    /// Whether the file looks like text in some encoding.
    pub fn fits(sample: &[u8]) -> bool {
        let start = &sample[..sample.len().min(256)];
        utf16(sample).is_some() || !start.contains(&0)
    }

    /// Detects the line ending, and converts the file to UTF-8 if it is in UTF-16.
    pub fn decode(mut file: InputFile) -> Result<Self, Error> {
        if let Some(encoding) = utf16(&file.sample) {
            let name = file.name.clone();
            let in_archive = file.in_archive;
            let mut builder = encoding_rs_io::DecodeReaderBytesBuilder::new();
            let decoded = builder.encoding(Some(encoding)).build(file.into_stream());
            file = InputFile::new(name, Box::new(decoded), in_archive)?;
        }
        let old_mac = !file.sample.contains(&b'\n') && file.sample.contains(&b'\r');
        Ok(Self { file, line_end: if old_mac { b'\r' } else { b'\n' } })
    }

    pub fn name(&self) -> &str {
        &self.file.name
    }

    /// The complete, non-blank lines at the start of the file.
    pub fn sample(&self) -> Vec<&[u8]> {
        let mut lines: Vec<&[u8]> = self.file.sample.split(|&byte| byte == self.line_end).collect();
        if !self.file.fits_in_sample() && lines.len() > 1 {
            lines.pop();
        }
        lines.into_iter().map(trim).filter(|line| !line.is_empty()).collect()
    }

    pub fn lines(self, skip_bad: bool) -> Lines {
        Lines {
            name: self.file.name.clone(),
            buffer: vec![0; (self.file.sample.len() + 1).min(1 << 17)],
            input: Some(self.file.into_stream()),
            line_end: self.line_end,
            line: 0..0,
            unread: 0..0,
            number: 0,
            unterminated: false,
            skip_bad,
        }
    }
}

fn utf16(sample: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let ascii_at = |side: usize| {
        let mut pairs = sample.chunks_exact(2).take(32);
        let printable = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        sample.len() >= 4 && pairs.all(|pair| printable(pair[side]) && pair[1 - side] == 0)
    };
    match sample {
        [0xff, 0xfe, _, 0, ..] | [0xff, 0xfe] => Some(UTF_16LE),
        [0xfe, 0xff, 0, ..] | [0xfe, 0xff] => Some(UTF_16BE),
        _ if ascii_at(0) => Some(UTF_16LE),
        _ if ascii_at(1) => Some(UTF_16BE),
        _ => None,
    }
}

/// Removes trailing whitespace, a byte-order mark and a Ctrl-Z. Files concatenated with `cat` have
/// a byte-order mark wherever a file began, and DOS ends a file with Ctrl-Z.
#[inline]
fn trim(line: &[u8]) -> &[u8] {
    let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
    line.strip_suffix(b"\x1a").unwrap_or(line).trim_ascii_end()
}

pub struct Lines {
    name: String,
    /// `None` after the end of the input.
    input: Option<Stream>,
    buffer: Vec<u8>,
    line_end: u8,
    line: std::ops::Range<usize>,
    unread: std::ops::Range<usize>,
    number: u64,
    /// The current line is the last one and has no line ending.
    unterminated: bool,
    skip_bad: bool,
}

impl Lines {
    /// Moves to the next line. Returns false at the end of the file.
    #[inline]
    pub fn advance(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        let mut searched = 0;
        loop {
            let from = self.unread.start + searched;
            if let Some(length) = memchr::memchr(self.line_end, &self.buffer[from..self.unread.end])
            {
                self.line = self.unread.start..from + length;
                self.unread.start = self.line.end + 1;
                self.number += 1;
                return Ok(true);
            }
            searched = self.unread.len();
            if !self.refill(sink)? {
                self.line = std::mem::take(&mut self.unread);
                self.unterminated = true;
                self.number += 1;
                return Ok(!self.line.is_empty());
            }
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn number(&self) -> u64 {
        self.number
    }

    #[inline]
    pub fn line(&self) -> &[u8] {
        trim(&self.buffer[self.line.clone()])
    }

    #[cold]
    fn refill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        let Some(input) = &mut self.input else { return Ok(false) };
        let failed = |cause: String| Error::at_line(&self.name, self.number + 1, cause);
        if self.unread.start > 0 {
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
        }
        if self.unread.end > limits::LINE_BYTES {
            return Err(failed("the line is over the limit of 16 MiB".into()));
        }
        if self.unread.end == self.buffer.len() {
            self.buffer.resize((self.buffer.len() * 2).min(limits::LINE_BYTES + 1), 0);
        }

        match input.read(&mut self.buffer[self.unread.end..]) {
            Ok(0) => self.input = None,
            Ok(size) => self.unread.end += size,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                // Drop the partial line, which could be mistaken for a complete line with a smaller
                // last number.
                self.input = None;
                self.unread = 0..0;
                self.warn_truncated(self.number + 1, sink);
            }
            Err(error) => return Err(failed(format!("cannot be read: {error}"))),
        }
        Ok(self.input.is_some())
    }

    fn warn_truncated(&self, line: u64, sink: &mut Sink) {
        sink.summary.truncated = true;
        let name = &self.name;
        sink.summary.warn(format!("{name} is truncated at line {line}, which was skipped"));
    }

    /// Handles a parse error in the current line: reports a truncated file, skips the line, or
    /// fails.
    #[cold]
    pub fn reject(&self, error: ParseError, sink: &mut Sink) -> Result<(), Error> {
        if self.unterminated && error.incomplete && self.number > 1 {
            self.warn_truncated(self.number, sink);
            return Ok(());
        }
        sink.skip_or_fail(Error::at_line(&self.name, self.number, error), self.skip_bad)
    }
}
