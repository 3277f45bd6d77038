//! Reads a native trace file. A truncated file is read up to its last complete frame.

use super::definitions::{ReadDefinitions, Renumber};
use super::wire::FrameCursor;
use super::{ColumnDecoder, MAGIC, MAJOR, section};
use crate::error::ParseError;
use crate::input::Stream;
use crate::parser::Parser;
use crate::sink::Sink;
use crate::{Error, Header, limits};
use std::io::{self, BufRead, BufReader, Read};

/// Whether a zstd stream that starts with these bytes is a native trace file.
pub fn is_native(start: &[u8]) -> bool {
    let mut magic = [0; MAGIC.len()];
    zstd::Decoder::with_buffer(start).and_then(|mut zstd| zstd.read_exact(&mut magic)).is_ok()
        && magic == MAGIC
}

pub struct Reader {
    name: String,
    input: BufReader<Stream>,
    context: zstd::zstd_safe::DCtx<'static>,
    frame: Vec<u8>,
    frames: u64,
    rows: ColumnDecoder,
    defined: ReadDefinitions,
    ended: bool,
    unknown_events: u64,
}

impl Reader {
    pub fn open(name: &str, stream: Stream) -> Result<(Self, Header), Error> {
        let mut reader = Self {
            name: name.to_owned(),
            input: BufReader::with_capacity(1 << 17, stream),
            context: zstd::zstd_safe::DCtx::create(),
            frame: Vec::new(),
            frames: 0,
            rows: ColumnDecoder::default(),
            defined: ReadDefinitions::default(),
            ended: false,
            unknown_events: 0,
        };
        let header = reader.header().map_err(|error| Error::new(name, error))?;
        Ok((reader, header))
    }

    fn header(&mut self) -> Result<Header, ParseError> {
        if !self.next_frame().map_err(|error| format!("the header is damaged: {}", error.cause))? {
            return Err("the file is truncated inside its header and contains no events".into());
        }

        let mut content =
            FrameCursor(self.frame.strip_prefix(MAGIC).ok_or("not a Forecache trace")?);
        let major = content.varint()?;
        let minor = content.varint()?;
        if major != MAJOR {
            return Err(format!(
                "trace format version {major}.{minor} is unknown to this release, which reads \
                 version {MAJOR}; use a newer Forecache"
            )
            .into());
        }
        serde_json::from_slice(content.0).map_err(|e| format!("the header is damaged: {e}").into())
    }

    /// Decompresses the next frame, or returns false if no complete frame is left. No data is used
    /// before its checksum has been verified.
    fn next_frame(&mut self) -> Result<bool, ParseError> {
        self.frame.clear();
        if self.input.fill_buf()?.is_empty() {
            return Ok(false);
        }

        let decoder =
            zstd::Decoder::with_context(&mut self.input, &mut self.context).single_frame();
        match decoder.take(limits::FRAME_BYTES as u64 + 1).read_to_end(&mut self.frame) {
            Ok(size) if size > limits::FRAME_BYTES => Err("it is over the limit of 64 MiB".into()),
            Ok(_) => {
                self.frames += 1;
                Ok(true)
            }
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    fn unpack_frame(&mut self, sink: &mut Sink) -> Result<(), ParseError> {
        let mut content = FrameCursor(&self.frame);
        let number = content.varint()?;
        if number != self.frames - 1 {
            return Err(format!("found frame {number} instead").into());
        }

        let count = content.varint()?;
        if count > limits::FRAME_EVENTS as u64 {
            return Err(
                format!("{count} events are over the limit of {}", limits::FRAME_EVENTS).into()
            );
        }

        self.rows.load(content.0, count as usize)?;
        while let Some((tag, content)) = content.tagged()? {
            match tag {
                section::DEFINITIONS => self.defined.read(content, &mut sink.catalog)?,
                section::END => {
                    let summary = serde_json::from_slice(content.0).map_err(|e| e.to_string())?;
                    sink.summary.merge(summary);
                    self.ended = true;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Returns false at the end of the file. An error comes with the number of the frame that
    /// caused it.
    fn fill_batch(&mut self, sink: &mut Sink) -> Result<bool, (u64, ParseError)> {
        loop {
            let current = self.frames - 1;
            while !self.rows.is_empty() {
                let start = sink.events.len();
                self.unknown_events += self.rows.unpack(&mut sink.events);
                for event in &mut sink.events[start..] {
                    let known = self.defined.event(event);
                    known.ok_or_else(|| (current, "an event uses an undefined name".into()))?;
                    Sink::validate_and_count(event, &mut sink.summary)
                        .map_err(|error| (current, error))?;
                }
                if sink.is_full() {
                    return Ok(true);
                }
            }
            let in_next_frame = |error| (current + 1, error);
            if self.ended || !self.next_frame().map_err(in_next_frame)? {
                return Ok(false);
            }
            self.unpack_frame(sink).map_err(in_next_frame)?;
        }
    }

    /// Reports truncation, trailing data and skipped events at the end of the file.
    fn check_end(&mut self, sink: &mut Sink) -> Result<(), ParseError> {
        let name = &self.name;
        if !self.ended {
            sink.summary.truncated = true;
            let frames = self.frames - 1;
            sink.summary.warn(format!(
                "{name} is truncated; its {frames} complete frames of events were read"
            ));
        } else if !self.input.fill_buf()?.is_empty() {
            return Err("data follows the end of the trace; to combine traces, pass each file as a separate argument".into());
        }
        if self.unknown_events > 0 {
            let count = self.unknown_events;
            sink.summary.warn(format!("{name}: skipped {count} events that need a newer release"));
        }
        Ok(())
    }
}

impl Parser for Reader {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        let more = self.fill_batch(sink).map_err(|(frame, error)| {
            Error::new(&self.name, format!("frame {frame} is damaged: {}", error.cause))
        })?;
        if !more {
            self.check_end(sink).map_err(|error| Error::new(&self.name, error))?;
        }
        Ok(more)
    }
}
