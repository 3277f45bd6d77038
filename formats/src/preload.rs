//! The preload plan, which `analyzer export --to preload` writes and `collector preload` executes.
//! docs/preload.md describes the format. This module exists for those two programs and is not a
//! public interface.

use crate::error::ParseError;
use crate::{Bytes, Error};
use std::io::{self, BufRead, Read, Write};
use std::ops::Range;
use std::path::Path;

const MAGIC: &str = "forecache preload ";
const VERSION: &str = "1";
const MAX_LINE_BYTES: u64 = 1 << 20;

/// The number of entries that are fetched concurrently.
pub const WORKERS: usize = 16;
/// The size of the largest read that the preloader issues.
pub const PIECE: Bytes = Bytes(512 << 10);

/// The data that a program reads when started with a cold cache, in the order in which to fetch it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    /// For each batch, how many bytes the program had read through system calls when it first
    /// needed that batch.
    pub batches: Vec<Bytes>,
    /// The entries of all batches, in order.
    pub entries: Vec<Entry>,
}

/// A directory to list, or a file to open and read ranges of.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    /// The index of the batch that the entry belongs to.
    pub batch: usize,
    /// The path, as the program saw it.
    pub path: Vec<u8>,
    /// Whether it is a directory.
    pub is_directory: bool,
    /// The size that the file must still have, if known.
    pub size: Option<Bytes>,
    /// The byte ranges to read.
    pub ranges: Vec<Range<Bytes>>,
}

impl Entry {
    /// The total length of the ranges.
    pub fn bytes(&self) -> Bytes {
        self.ranges.iter().fold(Bytes::ZERO, |sum, range| sum + (range.end - range.start))
    }
}

impl Plan {
    /// Writes the plan as text.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{MAGIC}{VERSION}")?;
        writeln!(out, "# batch BYTES_READ_BEFORE | list PATH | file SIZE OFFSET+LENGTH,... PATH")?;
        for batch in self.entries.chunk_by(|one, next| one.batch == next.batch) {
            writeln!(out, "batch {}", self.batches[batch[0].batch].0)?;
            for entry in batch {
                let path = escape(&entry.path);
                if entry.is_directory {
                    writeln!(out, "list {path}")?;
                    continue;
                }
                let show = |range: &Range<Bytes>| {
                    format!("{}+{}", range.start.0, (range.end - range.start).0)
                };
                let ranges = entry.ranges.iter().map(show).collect::<Vec<_>>().join(",");
                let size = entry.size.map_or("-".into(), |size| size.0.to_string());
                writeln!(
                    out,
                    "file {size} {} {path}",
                    if ranges.is_empty() { "-" } else { &ranges }
                )?;
            }
        }
        Ok(())
    }

    /// Reads a plan from a file.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let name = path.display().to_string();
        let file = std::fs::File::open(path).map_err(|error| Error::new(&name, error))?;
        Self::read(&name, io::BufReader::with_capacity(64 << 10, file))
    }

    /// Reads a plan. Error messages refer to the input as `name`.
    pub fn read(name: &str, mut input: impl BufRead) -> Result<Self, Error> {
        let mut plan = Self::default();
        let mut line = Vec::new();
        for number in 1.. {
            line.clear();
            let failed = |error: ParseError| Error::at_line(name, number, error);
            let length = (&mut input).take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
            let length = length.map_err(|error| Error::new(name, error))?;
            let text =
                line.strip_suffix(b"\n").map(|text| text.strip_suffix(b"\r").unwrap_or(text));
            match text {
                _ if number == 1 => check_version(text.unwrap_or(&line)).map_err(failed)?,
                None if length == 0 => break,
                None if length as u64 == MAX_LINE_BYTES => {
                    return Err(failed("the line is over 1 MiB long".into()));
                }
                None => {
                    return Err(failed("the line has no newline, so the plan is truncated".into()));
                }
                Some([] | [b'#', ..]) => {}
                Some(text) => plan.add(text).map_err(failed)?,
            }
        }
        Ok(plan)
    }

    fn add(&mut self, mut line: &[u8]) -> Result<(), ParseError> {
        let mut entry = Entry { batch: self.batches.len().saturating_sub(1), ..Entry::default() };
        match word(&mut line) {
            b"batch" => return bytes(line).map(|read| self.batches.push(read)),
            b"list" => entry.is_directory = true,
            b"file" => {
                entry.size =
                    Some(word(&mut line)).filter(|size| *size != b"-").map(bytes).transpose()?;
                let ranges = Some(word(&mut line)).filter(|ranges| *ranges != b"-");
                let ranges = ranges.into_iter().flat_map(|all| all.split(|&byte| byte == b','));
                entry.ranges = ranges.map(range).collect::<Result<_, _>>()?;
            }
            other => return Err(ParseError::expected("batch, list or file", other)),
        }

        entry.path = unescape(line)?;
        self.batches.resize(entry.batch + 1, Bytes::ZERO);
        self.entries.push(entry);
        Ok(())
    }
}

fn check_version(line: &[u8]) -> Result<(), ParseError> {
    match line.strip_prefix(MAGIC.as_bytes()) {
        Some(version) if version == VERSION.as_bytes() => Ok(()),
        Some(version) => Err(ParseError::expected(
            "a plan of version 1, the latest that this release supports",
            version,
        )),
        None => {
            Err("this is not a preload plan; create one with `analyzer export TRACE --to preload -o PLAN`".into())
        }
    }
}

/// Removes the first word from `line` and returns it.
fn word<'a>(line: &mut &'a [u8]) -> &'a [u8] {
    let (first, rest) = line.split_at(memchr::memchr(b' ', line).unwrap_or(line.len()));
    *line = rest.get(1..).unwrap_or_default();
    first
}

fn bytes(text: &[u8]) -> Result<Bytes, ParseError> {
    let number = str::from_utf8(text).ok().and_then(|text| text.parse().ok()).map(Bytes);
    number
        .filter(|&size| size <= crate::limits::OFFSET)
        .ok_or_else(|| ParseError::expected("a number of bytes", text))
}

fn range(text: &[u8]) -> Result<Range<Bytes>, ParseError> {
    let plus =
        memchr::memchr(b'+', text).ok_or_else(|| ParseError::expected("OFFSET+LENGTH", text))?;
    let start = bytes(&text[..plus])?;
    Ok(start..start + bytes(&text[plus + 1..])?)
}

/// Writes backslashes, control characters and invalid UTF-8 as `\xNN`.
fn escape(path: &[u8]) -> String {
    let mut text = String::with_capacity(path.len());
    let hex_escaped =
        |bytes: &[u8]| bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect::<String>();
    for chunk in path.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                _ if character == '\\' || character.is_control() => {
                    text += &hex_escaped(character.to_string().as_bytes())
                }
                _ => text.push(character),
            }
        }
        text += &hex_escaped(chunk.invalid());
    }
    text
}

fn unescape(text: &[u8]) -> Result<Vec<u8>, ParseError> {
    let mut parts = text.split(|&byte| byte == b'\\');
    let mut path = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let digit = |index: usize| char::from(*part.get(index)?).to_digit(16);
        let (high, low) =
            (digit(1).zip(digit(2)).filter(|_| part[0] == b'x')).ok_or_else(|| {
                ParseError::expected("x and two hexadecimal digits after a backslash", part)
            })?;
        path.push((16 * high + low) as u8);
        path.extend(&part[3..]);
    }

    if path.is_empty() || path.contains(&0) {
        Err(ParseError::expected("a path", text))
    } else {
        Ok(path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_is_read_and_written_unchanged() {
        let frozen = include_bytes!("../tests/fixtures/preload-1.plan");
        let plan = Plan::read("frozen", &frozen[..]).unwrap();
        assert_eq!(plan.batches, [Bytes(0), Bytes(5000)]);

        let unusual = Entry {
            batch: 1,
            path: b"/a b\n\\\xff\xc3\xa9 ".to_vec(),
            is_directory: false,
            size: None,
            ranges: vec![Bytes(0)..Bytes(4096), Bytes(262_144)..Bytes(270_336)],
        };
        assert_eq!(plan.entries[3], unusual);

        let mut written = Vec::new();
        plan.write(&mut written).unwrap();
        assert_eq!(written, frozen);
    }

    #[test]
    fn a_bad_line_is_named() {
        for (text, expected) in [
            ("", "line 1: this is not a preload plan"),
            ("forecache preload 2\n", "line 1: expected a plan of version 1"),
            ("forecache preload 1\n\nwrite /a\n", "line 3: expected batch, list or file"),
            ("forecache preload 1\nfile 1 0+-1 /a\n", "line 2: expected a number of bytes"),
            ("forecache preload 1\nfile 1 7 /a\n", "line 2: expected OFFSET+LENGTH"),
            ("forecache preload 1\nfile 1 -\n", "line 2: expected a path"),
            ("forecache preload 1\nlist /a\\\n", "line 2: expected x and two"),
            ("forecache preload 1\nlist /a\\x00\n", "line 2: expected a path"),
            ("forecache preload 1\nlist /us", "line 2: the line has no newline"),
        ] {
            let message = Plan::read("plan", text.as_bytes()).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
