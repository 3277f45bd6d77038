//! Writes a native trace file.

use super::definitions::{DefinitionWriter, Renumber, WrittenDefinitions};
use super::wire::{put_tagged, put_varint};
use super::{ColumnEncoder, MAGIC, MAJOR, MINOR, section};
use crate::{Bytes, Catalog, Event, Header, Summary};
use std::io::{self, Write};
use std::thread::JoinHandle;

const FRAME_EVENTS: usize = 1 << 14;
const FRAME_DEFINITION_BYTES: usize = 1 << 20;
const ZSTD_LEVEL: i32 = 1;
/// The smallest zstd block. A shorter plane saves less than its own Huffman table would cost.
const MIN_BLOCK_BYTES: usize = 256;

/// Streams events into a `*.trace.zst` file.
///
/// Without [`Writer::finish`], readers treat the file as truncated after its last complete frame.
pub struct Writer<W: Write> {
    out: W,
    /// `None` while the background thread is using it.
    encoder: Option<FrameEncoder>,
    background_job: Option<JoinHandle<(FrameEncoder, io::Result<Vec<u8>>)>>,
    is_in_background: bool,
    written: WrittenDefinitions,
    events: ColumnEncoder,
    frames: u64,
    bytes: Bytes,
}

impl<W: Write> Writer<W> {
    /// Creates a writer and writes the header.
    pub fn new(out: W, header: &Header) -> io::Result<Self> {
        let mut writer = Self {
            out,
            encoder: None,
            background_job: None,
            is_in_background: false,
            written: WrittenDefinitions::default(),
            events: ColumnEncoder::default(),
            frames: 1,
            bytes: Bytes::ZERO,
        };

        let mut content = MAGIC.to_vec();
        put_varint(&mut content, MAJOR);
        put_varint(&mut content, MINOR);
        serde_json::to_writer(&mut content, &without_defaults(header)?)?;

        let frame = writer.encoder.get_or_insert_default().compress(&content, &[])?;
        writer.put_frame(&frame)?;
        Ok(writer)
    }

    /// Compresses each frame on another thread while the next one is being filled. The output is
    /// identical.
    #[doc(hidden)]
    pub fn in_background(self) -> Self {
        Self { is_in_background: true, ..self }
    }

    /// Adds an event. Every call must pass the same catalog, although it may have grown.
    #[inline]
    pub fn write(&mut self, event: &Event, catalog: &Catalog) -> io::Result<()> {
        let mut event = *event;
        DefinitionWriter { written: &mut self.written, catalog }.event(&mut event);
        self.events.push(&event);
        if self.events.len() >= FRAME_EVENTS || self.written.pending.len() >= FRAME_DEFINITION_BYTES
        {
            self.end_frame(None)?;
        }
        Ok(())
    }

    /// Writes out all events so far, so that they can be read even if the file is truncated here.
    pub fn flush(&mut self) -> io::Result<()> {
        if self.events.len() > 0 {
            self.end_frame(None)?;
        }
        self.await_frame()?;
        self.out.flush()
    }

    /// The size of the complete frames written so far.
    pub fn bytes_written(&self) -> Bytes {
        self.bytes
    }

    /// Writes the summary, which marks the file as complete.
    pub fn finish(mut self, summary: &Summary) -> io::Result<W> {
        // The summary gets its own frame, so that truncation inside it loses no events.
        self.flush()?;
        self.end_frame(Some(summary))?;
        self.await_frame()?;
        self.out.flush()?;
        Ok(self.out)
    }

    fn end_frame(&mut self, end: Option<&Summary>) -> io::Result<()> {
        self.await_frame()?;
        let end = end.map(without_defaults).transpose()?.map(|end| end.to_string());
        let number = self.frames;
        let definitions = std::mem::take(&mut self.written.pending);
        let mut encoder = self.encoder.take().unwrap_or_default();
        std::mem::swap(&mut encoder.events, &mut self.events);
        self.frames += 1;

        let pack = move || {
            let frame = encoder.pack(number, &definitions, end);
            (encoder, frame)
        };
        if self.is_in_background {
            self.background_job = Some(std::thread::Builder::new().spawn(pack)?);
            return Ok(());
        }
        self.write_encoded(pack())
    }

    fn await_frame(&mut self) -> io::Result<()> {
        let Some(background_job) = self.background_job.take() else { return Ok(()) };
        self.write_encoded(
            background_job.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        )
    }

    fn write_encoded(
        &mut self,
        (encoder, frame): (FrameEncoder, io::Result<Vec<u8>>),
    ) -> io::Result<()> {
        self.encoder = Some(encoder);
        self.put_frame(&frame?)
    }

    fn put_frame(&mut self, frame: &[u8]) -> io::Result<()> {
        self.out.write_all(frame)?;
        self.bytes += Bytes(frame.len() as u64);
        Ok(())
    }
}

/// Encodes and compresses the events of one frame.
#[derive(Default)]
struct FrameEncoder {
    context: zstd::zstd_safe::CCtx<'static>,
    events: ColumnEncoder,
}

impl FrameEncoder {
    fn pack(
        &mut self,
        number: u64,
        definitions: &[u8],
        end: Option<String>,
    ) -> io::Result<Vec<u8>> {
        let mut content = Vec::new();
        let mut plane_ends = Vec::new();
        put_varint(&mut content, number);
        put_varint(&mut content, self.events.len() as u64);
        if !definitions.is_empty() {
            put_tagged(&mut content, section::DEFINITIONS, definitions);
            plane_ends.push(content.len());
        }

        self.events.encode(&mut content, &mut plane_ends);
        if let Some(summary) = end {
            put_tagged(&mut content, section::END, summary.as_bytes());
        }
        self.compress(&content, &plane_ends)
    }

    fn compress(&mut self, content: &[u8], plane_ends: &[usize]) -> io::Result<Vec<u8>> {
        let mut encoder = zstd::Encoder::with_context(Vec::new(), &mut self.context);
        encoder.set_parameter(zstd::zstd_safe::CParameter::CompressionLevel(ZSTD_LEVEL))?;
        encoder.include_checksum(true)?;
        encoder.set_pledged_src_size(Some(content.len() as u64))?;

        let mut start = 0;
        for &end in plane_ends {
            if end - start >= MIN_BLOCK_BYTES {
                encoder.write_all(&content[start..end])?;
                encoder.flush()?;
                start = end;
            }
        }
        encoder.write_all(&content[start..])?;
        encoder.finish()
    }
}

/// Serializes `value` without the fields that have their default value, since a reader fills those
/// in.
fn without_defaults<T: serde::Serialize + Default>(value: &T) -> io::Result<serde_json::Value> {
    let defaults = serde_json::to_value(T::default())?;
    let mut value = serde_json::to_value(value)?;
    if let Some(fields) = value.as_object_mut() {
        fields.retain(|name, field| defaults[name] != *field);
    }
    Ok(value)
}
