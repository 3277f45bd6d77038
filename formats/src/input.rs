//! Opens inputs: reads files or standard input, decompresses them and unpacks archives.

use crate::error::ParseError;
use crate::{Error, limits, native};
use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub(crate) type Stream = Box<dyn Read + Send>;

/// How much of an input is examined to detect its format. This is enough for a whole zstd block.
const SAMPLE_BYTES: u64 = 256 << 10;

/// A small compressed file is consumed in about this many reads, so that progress can be reported.
const PROGRESS_STEPS: usize = 200;

/// A file or stream to read a trace from.
pub struct Input {
    name: String,
    source: Source,
}

enum Source {
    Path(PathBuf),
    Stream(Stream),
}

impl Input {
    /// A file, or standard input for `-`.
    pub fn path(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        if path == Path::new("-") {
            return Self::stream("standard input", io::stdin());
        }
        Self { name: path.display().to_string(), source: Source::Path(path.to_owned()) }
    }

    /// Any stream. Messages refer to it as `name`.
    pub fn stream(name: &str, stream: impl Read + Send + 'static) -> Self {
        Self { name: name.to_owned(), source: Source::Stream(Box::new(stream)) }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn file(&self) -> Option<&Path> {
        match &self.source {
            Source::Path(path) => Some(path),
            Source::Stream(_) => None,
        }
    }
}

/// One file to parse: an input itself or a member of an archive, after decompression.
pub(crate) struct InputFile {
    pub name: String,
    /// The first bytes of the file. `rest` continues after them.
    pub sample: Vec<u8>,
    pub rest: Stream,
    pub in_archive: bool,
    /// Set only for a top-level input, whose bytes count as progress when they are consumed.
    meter: Option<ProgressMeter>,
}

impl InputFile {
    pub fn new(name: String, mut rest: Stream, in_archive: bool) -> Result<Self, Error> {
        let mut sample = Vec::new();
        match rest.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample) {
            Ok(_) => Ok(Self { name, sample, rest, in_archive, meter: None }),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof && !sample.is_empty() => {
                Ok(Self { name, sample, rest: Box::new(Truncated), in_archive, meter: None })
            }
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Err(Error::new(&name, "the file is truncated before its first event"))
            }
            Err(error) => Err(Error::new(&name, format!("cannot be read: {error}"))),
        }
    }

    /// Whether the sample holds the whole file.
    pub fn fits_in_sample(&self) -> bool {
        (self.sample.len() as u64) < SAMPLE_BYTES
    }

    pub fn into_stream(self) -> Stream {
        let stream = Cursor::new(self.sample).chain(self.rest);
        match self.meter {
            Some(meter) => Box::new(CountingReader { inner: stream, meter }),
            None => Box::new(stream),
        }
    }

    fn is_zip(&self) -> bool {
        self.sample.starts_with(b"PK\x03\x04")
    }

    /// Chooses a decompressor by the magic number at the start of the file.
    fn decompressor(&self) -> Option<fn(Stream) -> io::Result<Stream>> {
        Some(match self.sample.as_slice() {
            [0x1f, 0x8b, 8, ..] => |raw| Ok(Box::new(flate2::read::MultiGzDecoder::new(raw))),
            #[cfg(feature = "bzip2")]
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
                |raw| Ok(Box::new(bzip2::read::MultiBzDecoder::new(raw)))
            }
            #[cfg(feature = "xz")]
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => |raw| {
                use liblzma::stream::{CONCATENATED, Stream};
                let decoder = Stream::new_stream_decoder(1 << 30, CONCATENATED)?;
                Ok(Box::new(liblzma::read::XzDecoder::new_stream(raw, decoder)))
            },
            #[cfg(not(all(feature = "bzip2", feature = "xz")))]
            [b'B', b'Z', b'h', b'1'..=b'9', ..] | [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => |_| {
                Err(io::Error::other(
                    "reading it requires the bzip2 or xz feature of forecache-formats",
                ))
            },
            // The second pattern is the skippable frame that pzstd writes first.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]
                if !native::is_native(&self.sample) =>
            {
                |raw| Ok(Box::new(zstd::Decoder::new(raw)?))
            }
            _ => return None,
        })
    }
}

/// Stands in for the rest of a compressed stream that is known to be truncated.
struct Truncated;

impl Read for Truncated {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::UnexpectedEof.into())
    }
}

struct ProgressMeter {
    count: Arc<AtomicU64>,
    /// The maximum number of bytes that one read may return.
    max_read: usize,
}

/// A reader that adds the bytes it returns to a progress counter.
struct CountingReader<R> {
    inner: R,
    meter: ProgressMeter,
}

impl<R: Read> Read for CountingReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let max_read = buffer.len().min(self.meter.max_read);
        let size = self.inner.read(&mut buffer[..max_read])?;
        self.meter.count.fetch_add(size as u64, Ordering::Relaxed);
        Ok(size)
    }
}

impl<R: Seek> Seek for CountingReader<R> {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.inner.seek(to)
    }
}

/// Calls `each` on every file inside `input`, and adds the raw bytes read to `progress`.
pub(crate) fn for_each_file<E: From<Error>>(
    input: Input,
    progress: &Arc<AtomicU64>,
    each: &mut dyn FnMut(InputFile) -> Result<(), E>,
) -> Result<(), E> {
    let raw: Stream = match input.source {
        Source::Stream(stream) => stream,
        Source::Path(path) => Box::new(
            File::open(path)
                .map_err(|e| Error::new(&input.name, format!("cannot be opened: {e}")))?,
        ),
    };

    let mut file = InputFile::new(input.name, raw, false)?;
    // A decompressor would consume a small file in one read and then run for a long time without
    // reporting progress, so limit the size of each read.
    let is_small_and_compressed =
        file.fits_in_sample() && (file.decompressor().is_some() || file.is_zip());
    let max_read = if is_small_and_compressed {
        (file.sample.len() / PROGRESS_STEPS).max(16)
    } else {
        usize::MAX
    };
    file.meter = Some(ProgressMeter { count: progress.clone(), max_read });
    unpack(file, limits::NESTING, each)
}

/// Removes layers of compression and archiving, and calls `each` on every file inside.
fn unpack<E: From<Error>>(
    file: InputFile,
    depth_left: usize,
    each: &mut dyn FnMut(InputFile) -> Result<(), E>,
) -> Result<(), E> {
    let name = file.name.clone();
    let in_archive = file.in_archive;
    let failed = |error: ParseError| Error::new(&name, error);
    let Some(depth_left) = depth_left.checked_sub(1) else {
        return Err(failed("compression and archives are nested too deeply".into()).into());
    };
    if let Some(decompress) = file.decompressor() {
        let inner = decompress(file.into_stream()).map_err(|e| failed(e.into()))?;
        return unpack(InputFile::new(name, inner, in_archive)?, depth_left, each);
    }
    if file.is_zip() {
        return unzip(file, depth_left, each);
    }
    if file.sample.get(257..262) != Some(b"ustar") {
        return each(file);
    }

    let damaged = |error: io::Error| {
        failed(format!("the tar archive is truncated or damaged: {error}").into())
    };
    let mut archive = tar::Archive::new(file.into_stream());
    for entry in archive.entries().map_err(damaged)? {
        let mut entry = entry.map_err(damaged)?;
        if entry.header().entry_type().is_file() {
            let member = String::from_utf8_lossy(&entry.path_bytes()).escape_debug().to_string();
            let stream = spool_member(entry.size(), &mut entry).map_err(damaged)?;
            unpack(InputFile::new(format!("{name}:{member}"), stream, true)?, depth_left, each)?;
        }
    }

    // Read to the end of the stream, because the compressor's checksum follows the end of the
    // archive.
    io::copy(&mut archive.into_inner(), &mut io::sink()).map_err(damaged)?;
    Ok(())
}

#[cfg(feature = "zip")]
fn unzip<E: From<Error>>(
    mut file: InputFile,
    depth_left: usize,
    each: &mut dyn FnMut(InputFile) -> Result<(), E>,
) -> Result<(), E> {
    let name = file.name.clone();
    let damaged = |error: &dyn std::fmt::Display| {
        Error::new(&name, format!("the zip archive cannot be read: {error}"))
    };
    let meter =
        file.meter.take().unwrap_or(ProgressMeter { count: Arc::default(), max_read: usize::MAX });
    let file = seekable(file).map_err(|error| damaged(&error))?;
    let mut archive = zip::ZipArchive::new(CountingReader { inner: file, meter })
        .map_err(|error| damaged(&error))?;

    for index in 0..archive.len() {
        let mut entry = archive.by_index(index).map_err(|error| damaged(&error))?;
        // macOS adds a folder of metadata to the archives that it creates.
        if entry.is_file() && !entry.name_raw().starts_with(b"__MACOSX/") {
            let member = String::from_utf8_lossy(entry.name_raw()).escape_debug().to_string();
            let stream = spool_member(entry.size(), &mut entry).map_err(|error| damaged(&error))?;
            unpack(InputFile::new(format!("{name}:{member}"), stream, true)?, depth_left, each)?;
        }
    }
    Ok(())
}

#[cfg(not(feature = "zip"))]
fn unzip<E: From<Error>>(
    file: InputFile,
    _: usize,
    _: &mut dyn FnMut(InputFile) -> Result<(), E>,
) -> Result<(), E> {
    Err(Error::new(&file.name, "reading it requires the zip feature of forecache-formats").into())
}

/// Copies a file to a temporary file, for formats that keep their index at the end.
#[cfg(any(feature = "zip", feature = "parquet"))]
pub(crate) fn seekable(file: InputFile) -> io::Result<File> {
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut file.into_stream(), &mut copy)?;
    Ok(copy)
}

/// Copies an archive member to temporary storage, so that several members can be open at the same
/// time. The logs of `strace -ff` need that.
fn spool_member(size: u64, member: &mut impl Read) -> io::Result<Stream> {
    let mut copy = tempfile::spooled_tempfile(SAMPLE_BYTES as usize);
    if io::copy(member, &mut copy)? < size {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    copy.rewind()?;
    Ok(Box::new(copy))
}
