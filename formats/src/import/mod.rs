//! The formats, and how a file's content chooses among them.

mod alibaba;
mod arc;
mod binary;
mod blk_join;
mod blkparse;
pub mod blktrace;
pub mod csv;
mod etw;
mod fiu;
mod fiu_syscall;
mod lirs;
mod msr;
mod oracle_general;
mod spc;
pub mod strace;
mod systor;
mod tencent;
mod vscsi;

use crate::error::Fault;
use crate::input::Part;
use crate::sink::Sink;
use crate::text::{Lines, Text};
use crate::{BlockOp, Bytes, Error, Header, ReadOptions, native};
use binary::BinaryFormat;

pub const NATIVE: &str = "native";

/// Every format with one record a line.
const TEXT_FORMATS: &[TextFormat] = &[
    msr::FORMAT,
    spc::FORMAT,
    fiu::FORMAT,
    systor::FORMAT,
    tencent::FORMAT,
    alibaba::FORMAT,
    etw::FORMAT,
    blkparse::FORMAT,
    arc::FORMAT,
    lirs::FORMAT,
    fiu_syscall::FORMAT,
];

/// Every format with records of one size.
const BINARY_FORMATS: &[BinaryFormat] = &[vscsi::FORMAT, oracle_general::FORMAT];

const READ_OR_WRITE: &[(&str, BlockOp)] = &[("R", BlockOp::Read), ("W", BlockOp::Write)];
/// What one block is stored as, where a format numbers cache blocks.
const NOMINAL_BLOCK: Bytes = Bytes(4096);
const WHOLE_SECONDS: &str = "times are whole seconds, so bursts within a second cannot be seen";

/// The names that [`ReadOptions::format`] accepts.
pub fn format_names() -> Vec<&'static str> {
    let text = TEXT_FORMATS.iter().map(|format| format.name);
    let binary = BINARY_FORMATS.iter().map(|format| format.name);
    [NATIVE, strace::NAME]
        .into_iter()
        .chain(text)
        .chain([blktrace::NAME])
        .chain(binary)
        .chain([csv::NAME])
        .collect()
}

pub trait Parser {
    /// Adds events until the sink is full. Returns false once the input has ended.
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error>;
}

pub trait LineParser {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault>;

    /// The file has ended.
    fn finish(&mut self, _sink: &mut Sink) -> Result<(), Fault> {
        Ok(())
    }

    /// Whether the lines so far show the format, even if they held no event.
    fn is_certain(&self) -> bool {
        false
    }
}

pub struct TextFormat {
    name: &'static str,
    units: &'static str,
    /// Given the file's first lines. The header's origin is the Unix time of the source's zero.
    start: fn(&[&[u8]], &mut Header) -> Box<dyn LineParser>,
}

pub struct Opened {
    pub format: &'static str,
    pub header: Header,
    pub parser: Box<dyn Parser>,
    /// Its events come in order of time, so that alone it needs no sorting.
    pub ordered: bool,
}

pub enum Found {
    Trace(Box<Opened>),
    Strace(Box<strace::Log>),
    Blktrace(Box<blktrace::Log>),
    Empty,
    Unknown(Fault),
}

pub fn open(part: Part, options: &ReadOptions) -> Result<Found, Error> {
    let given = options.given();
    if let Some(name) = given.filter(|name| !format_names().contains(name)) {
        let known = format_names().join(", ");
        return Err(Error::new(&part.name, format!("{name:?} is no format; choose from {known}")));
    }
    if native::is_native(&part.sample) {
        if let Some(other) = given.filter(|name| *name != NATIVE) {
            return Err(Error::new(&part.name, format!("this is a native trace, not {other}")));
        }
        let (reader, header) = native::Reader::open(&part.name.clone(), part.into_stream())?;
        return Ok(Found::Trace(Box::new(Opened {
            format: NATIVE,
            header,
            parser: Box::new(reader),
            ordered: true,
        })));
    }
    if given == Some(NATIVE) {
        return Ok(Found::Unknown("not a native Forecache trace".into()));
    }
    let is =
        |name, fits: bool| !part.sample.is_empty() && given.map_or(fits, |given| given == name);
    if is(blktrace::NAME, blktrace::fits(&part.sample)) {
        return Ok(Found::Blktrace(Box::new(blktrace::Log::new(part))));
    }
    match BINARY_FORMATS
        .iter()
        .filter(|format| is(format.name, (format.fits)(&part.sample)))
        .collect::<Vec<_>>()[..]
    {
        [] => {}
        [format] => return Ok(Found::Trace(Box::new(format.open(part, options.skip_bad)))),
        ref several => return Err(ambiguous(&part.name, several.iter().map(|format| format.name))),
    }
    if given.is_none() && !Text::fits(&part.sample) {
        return Ok(Found::Unknown(unrecognised("it is not text")));
    }
    open_text(Text::decode(part)?, options)
}

fn open_text(text: Text, options: &ReadOptions) -> Result<Found, Error> {
    let sample = text.sample();
    let Some(first_line) = sample.first() else { return Ok(Found::Empty) };
    let name = match options.given() {
        Some(name) => name,
        None => match best_fits(&sample)[..] {
            [] => {
                let start = format!("line 1 is {}", crate::error::quote(first_line));
                let mangled =
                    sample.iter().take(3).find_map(|line| mangled_number(line)).unwrap_or_default();
                return Ok(Found::Unknown(unrecognised(&(start + &mangled))));
            }
            [name] => name,
            ref several => return Err(ambiguous(text.name(), several.iter().copied())),
        },
    };
    let (format, header, parser) = match TEXT_FORMATS.iter().find(|format| format.name == name) {
        Some(format) => {
            let mut header =
                Header { units: Some(format.units.into()), ..Header::new(format.name) };
            let parser = (format.start)(&sample, &mut header);
            (format.name, header, parser)
        }
        None if name == csv::NAME => {
            let columns = options.columns.as_ref();
            let columns =
                columns.ok_or_else(|| Error::new(text.name(), "--from csv needs --columns"))?;
            (csv::NAME, columns.header(), columns.start(&sample))
        }
        None => return Ok(Found::Strace(Box::new(strace::Log::new(text, options.skip_bad)))),
    };
    let parser = Box::new(ByLine { lines: text.lines(options.skip_bad), parser });
    Ok(Found::Trace(Box::new(Opened { format, ordered: header.untimed, header, parser })))
}

fn ambiguous<'a>(name: &str, formats: impl Iterator<Item = &'a str>) -> Error {
    Error::new(
        name,
        format!("it fits {}; choose with --from", formats.collect::<Vec<_>>().join(" and ")),
    )
}

/// The formats that read the most of the first lines. Those need not all be good: a bad line
/// deserves its own message, not "unknown format".
fn best_fits(sample: &[&[u8]]) -> Vec<&'static str> {
    let lines = &sample[..sample.len().min(400)];
    let score = |format: &TextFormat| {
        let (mut parser, mut sink) =
            ((format.start)(sample, &mut Header::default()), Sink::default());
        let good = lines.iter().filter(|line| parser.line(line, &mut sink).is_ok()).count();
        (format.name, if sink.events.is_empty() && !parser.is_certain() { 0 } else { good })
    };
    let mut scores: Vec<_> = TEXT_FORMATS.iter().map(score).collect();
    scores.push((strace::NAME, strace::score(lines)));
    let best = scores.iter().map(|(_, score)| *score).max().unwrap_or(0);
    scores.retain(|(_, score)| *score == best && 4 * best >= lines.len());
    scores.into_iter().map(|(name, _)| name).collect()
}

/// Names a number that a spreadsheet has rewritten, which would keep every format from fitting.
fn mangled_number(line: &[u8]) -> Option<String> {
    let delimiter = b";\t\",".iter().find(|delimiter| line.contains(delimiter))?;
    let is_plain = |field: &[u8]| {
        field.iter().filter(|byte| !byte.is_ascii_digit()).eq(b".")
            || field.iter().all(u8::is_ascii_digit)
    };
    let mut fields = line.split(|byte| byte == delimiter).filter(|field| !is_plain(field));
    fields.find_map(|field| {
        Some(format!(
            "; as for {}, {}",
            crate::error::quote(field),
            crate::text::number::diagnose(field)?
        ))
    })
}

fn unrecognised(detail: &str) -> Fault {
    let known = format_names().join(", ");
    format!("not a trace in any known format ({detail}); --from names one of {known}").into()
}

struct ByLine {
    lines: Lines,
    parser: Box<dyn LineParser>,
}

impl Parser for ByLine {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        while !sink.is_full() {
            if !self.lines.advance(sink)? {
                self.parser.finish(sink).map_err(|fault| Error::new(self.lines.name(), fault))?;
                return Ok(false);
            }
            let line = self.lines.line();
            if !line.is_empty()
                && let Err(fault) = self.parser.line(line, sink)
            {
                self.lines.reject(fault, sink)?;
            }
        }
        Ok(true)
    }
}
