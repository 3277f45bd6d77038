//! The formats, and how a file's content chooses among them.

mod alibaba;
mod arc;
mod binary;
mod biosnoop;
mod blk_join;
mod blkparse;
pub mod blktrace;
pub mod csv;
mod detect;
mod disksim;
mod etw;
mod events;
mod fio;
mod fiu;
mod fiu_syscall;
mod lirs;
mod msr;
mod oracle_general;
mod rwbs;
mod spc;
pub mod strace;
mod systor;
mod tencent;
mod thesios;
mod tracepoints;
mod vscsi;

use crate::error::Fault;
use crate::input::Part;
use crate::sink::Sink;
use crate::text::{Lines, Text};
use crate::{BlockOp, Bytes, Error, Header, Nanos, ReadOptions, native};
use binary::BinaryFormat;
use detect::{ambiguous, unrecognised};
pub use events::PARQUET;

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
    disksim::FORMAT,
    tracepoints::FORMAT,
    biosnoop::FORMAT,
    fio::FORMAT,
    thesios::FORMAT,
    events::FORMAT,
];

/// Every format with records of one size.
const BINARY_FORMATS: &[BinaryFormat] = &[vscsi::FORMAT, oracle_general::FORMAT];

const READ_OR_WRITE: &[(&str, BlockOp)] = &[("R", BlockOp::Read), ("W", BlockOp::Write)];
/// What one block is stored as, where a format numbers cache blocks.
const NOMINAL_BLOCK: Bytes = Bytes(4096);
/// Added to times that are stamped at completion, since a request can have started before the trace did.
const LEAD: Nanos = Nanos(86_400 * Nanos::SECOND.0);
/// From 1601, where Windows counts from in ticks, to 1970.
const UNIX_EPOCH: Nanos = Nanos(11_644_473_600 * Nanos::SECOND.0);
const TICK: Nanos = Nanos(100);
/// A parser returns after so many lines even if they held no event, so that progress shows.
const LINES_AT_ONCE: usize = 1 << 16;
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
        .chain([PARQUET, csv::NAME])
        .collect()
}

pub trait Parser {
    /// Adds events until the sink is full. Returns false once the input has ended.
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error>;

    /// What `fill` found in place of events, if the sink takes that.
    fn alike(&self) -> Option<crate::Alike<'_>> {
        None
    }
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

    /// Why lines that it has just read may yet be of another format.
    fn doubt(&self, _sample: &[&[u8]]) -> Option<String> {
        None
    }
}

/// Given the file's first lines. The header's origin is the Unix time of the source's zero.
type Start = fn(&[&[u8]], &mut Header, &ReadOptions) -> Box<dyn LineParser>;

pub struct TextFormat {
    name: &'static str,
    units: &'static str,
    start: Start,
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
    if is(PARQUET, part.sample.starts_with(b"PAR1")) {
        return events::open_parquet(part);
    }
    if given.is_none() && part.sample.starts_with(b"DSv1") {
        return Ok(Found::Unknown(unrecognised("it is a DataSeries file, as Re-Animator writes")));
    }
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
    if sample.is_empty() {
        return Ok(Found::Empty);
    }
    let name = match options.given() {
        Some(name) => name,
        None => match detect::best_fits(&sample) {
            Ok(fits) if fits.len() == 1 => fits[0],
            Ok(several) => return Err(ambiguous(text.name(), several.into_iter())),
            Err(fault) => return Ok(Found::Unknown(fault)),
        },
    };
    if options.time_unit.is_some() && name != disksim::FORMAT.name {
        return Err(Error::new(
            text.name(),
            format!("--time-unit is for disksim, and this is {name}"),
        ));
    }
    let (format, header, parser) = match TEXT_FORMATS.iter().find(|format| format.name == name) {
        Some(format) => {
            let mut header =
                Header { units: Some(format.units.into()), ..Header::new(format.name) };
            let parser = (format.start)(&sample, &mut header, options);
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

struct ByLine {
    lines: Lines,
    parser: Box<dyn LineParser>,
}

impl Parser for ByLine {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        for _ in 0..LINES_AT_ONCE {
            if sink.is_full() {
                break;
            } else if !self.lines.advance(sink)? {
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
