//! Writes the trace files, and handles their ownership, rotation and size limits.

use crate::options::RecordOptions;
use crate::part_metadata::MetadataRepeater;
use crate::{sys, system};
use anyhow::{Context, Result, anyhow, ensure};
use forecache_formats::{Bytes, Catalog, Event, Header, Summary, Writer};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Instant;
use tempfile::{NamedTempFile, TempPath};

/// An upper bound on the size of an event and its names, in all but contrived cases.
const EVENT_BOUND: Bytes = Bytes(256);
/// Space kept free for the last event's path and the end marker.
const RESERVE: Bytes = Bytes(1024);

pub struct Output<'a> {
    options: &'a RecordOptions,
    header: Header,
    writer: Writer<File>,
    file: File,
    part_start: Instant,
    earlier_bytes: Bytes,
    /// The number of events that are sure to fit before the size limits must be checked again.
    events_until_check: u64,
    metadata_repeater: Option<MetadataRepeater>,
    pub events: u64,
    /// Whether `--max-size` has been reached, after which events are dropped.
    pub is_full: bool,
}

/// The path of one part. The analyzer reads files named in this way as a single trace.
fn path_of(options: &RecordOptions, part: u32) -> PathBuf {
    if !options.rotates() {
        return options.output.clone();
    }
    let name = options.output.file_name().unwrap_or_default().to_string_lossy();
    let stem = name.strip_suffix(".trace.zst").unwrap_or(&name);
    options.output.with_file_name(format!("{stem}.part{part}.trace.zst"))
}

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|directory| !directory.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A temporary file with mode 0600, which [`Output::start`] renames to the trace's path.
pub struct PendingTrace {
    file: NamedTempFile,
    /// Parts left by an earlier recording of the same name, which must not be mistaken for new ones.
    stale: Vec<PathBuf>,
}

impl PendingTrace {
    pub fn new(options: &RecordOptions) -> Result<Self> {
        let first = path_of(options, 0);
        let is_part = |path: &PathBuf| {
            let number = path
                .to_string_lossy()
                .rsplit_once(".part")
                .and_then(|(_, rest)| rest.split('.').next()?.parse().ok());
            options.rotates()
                && number
                    .is_some_and(|number| path_of(options, number).file_name() == path.file_name())
        };

        let siblings = fs::read_dir(directory_of(&first)).into_iter().flatten().flatten();
        let stale: Vec<PathBuf> = siblings.map(|entry| entry.path()).filter(is_part).collect();
        for path in stale.iter().chain([&first]) {
            if let Ok(old) = path.symlink_metadata() {
                ensure!(old.is_file(), "{} exists and is not a regular file", path.display());
                ensure!(options.force, "{} exists; use --force to overwrite it", path.display());
            }
        }
        Ok(Self { file: temporary(&first)?, stale })
    }
}

fn temporary(path: &Path) -> Result<NamedTempFile> {
    let file = tempfile::Builder::new().prefix(".forecache-").tempfile_in(directory_of(path));
    let file =
        file.map_err(|error| anyhow!("{} cannot be written: {}", path.display(), error.kind()))?;
    if let Some((uid, gid)) = system::invoking_user() {
        let owned = std::os::unix::fs::fchown(file.as_file(), Some(uid), Some(gid));
        owned.unwrap_or_else(|error| {
            crate::log("warning", &format!("{} will be owned by root: {error}", path.display()))
        });
    }
    Ok(file)
}

/// Writes the header to a temporary file and renames that to the part's path.
fn publish(
    pending: NamedTempFile,
    options: &RecordOptions,
    header: &Header,
) -> Result<(Writer<File>, File)> {
    let path = path_of(options, header.part);

    let failed = || format!("{} cannot be written", path.display());
    let mut writer = Writer::new(pending.as_file().try_clone()?, header).with_context(failed)?;
    writer.flush().with_context(failed)?;
    let file =
        if options.force { pending.persist(&path) } else { pending.persist_noclobber(&path) };
    Ok((writer, file.map_err(|error| error.error).with_context(failed)?))
}

impl<'a> Output<'a> {
    /// Creates the trace and then calls `begin`. If either fails, any files that were replaced are
    /// restored.
    pub fn start<T>(
        pending: PendingTrace,
        options: &'a RecordOptions,
        header: Header,
        begin: impl FnOnce() -> Result<T>,
    ) -> Result<(Self, T)> {
        let first = path_of(options, 0);
        let mut backups = Vec::new();
        let started = (|| {
            for path in
                pending.stale.iter().chain([&first]).filter(|path| options.force && path.exists())
            {
                let backup_path: TempPath = temporary(path)?.into_temp_path();
                fs::rename(path, &backup_path)
                    .with_context(|| format!("{} cannot be replaced", path.display()))?;
                backups.push((backup_path, path));
            }
            let published = publish(pending.file, options, &header)?;
            anyhow::Ok((published, begin().inspect_err(|_| _ = fs::remove_file(&first))?))
        })();
        let ((writer, file), begun) = started.inspect_err(|_| {
            backups.drain(..).for_each(|(backup_path, path)| _ = backup_path.persist(path))
        })?;

        let output = Self {
            options,
            header,
            writer,
            file,
            part_start: Instant::now(),
            earlier_bytes: Bytes::ZERO,
            events_until_check: 0,
            metadata_repeater: options.keep.map(|_| MetadataRepeater::default()),
            events: 0,
            is_full: false,
        };
        Ok((output, begun))
    }

    pub fn path(&self) -> PathBuf {
        path_of(self.options, self.header.part)
    }

    pub fn bytes(&self) -> Bytes {
        self.earlier_bytes + self.writer.bytes_written()
    }

    fn failure(&self, error: std::io::Error) -> anyhow::Error {
        anyhow!(
            "{} cannot be written: {error}; the events written so far are readable",
            self.path().display()
        )
    }

    #[inline]
    pub fn write(&mut self, event: &Event, catalog: &Catalog) -> Result<()> {
        if self.metadata_repeater.is_some()
            && (self.events_until_check > 0 || self.check_limits()?)
        {
            let earlier = self.metadata_repeater.as_mut().map(|metadata_repeater| {
                metadata_repeater.events_before(event, catalog, self.header.part)
            });
            earlier.iter().flatten().try_for_each(|event| self.write_one(event, catalog))?;
        }
        self.write_one(event, catalog)
    }

    #[inline]
    fn write_one(&mut self, event: &Event, catalog: &Catalog) -> Result<()> {
        if self.events_until_check == 0 && !self.check_limits()? {
            return Ok(());
        }
        self.events_until_check -= 1;
        self.events += 1;
        self.writer.write(event, catalog).map_err(|error| self.failure(error))
    }

    /// Rotates if that is due, and works out how many more events fit. Returns false if none do.
    ///
    /// The compressed size is known only after a whole frame, so frames get smaller near a limit.
    fn check_limits(&mut self) -> Result<bool> {
        self.writer.flush().map_err(|error| self.failure(error))?;
        let events_within = |limit: Option<Bytes>, used: Bytes| {
            limit.map_or(u64::MAX, |limit| (limit - used - RESERVE).0 / EVENT_BOUND.0)
        };
        let in_part = |output: &Self| {
            events_within(output.options.rotate_size, output.writer.bytes_written())
        };

        let is_due = in_part(self) == 0
            || self.options.rotate_time.is_some_and(|time| self.part_start.elapsed() >= time);
        self.is_full =
            events_within(self.options.max_size, self.bytes() + RESERVE * is_due.into()) == 0;
        if is_due && !self.is_full {
            self.rotate()?;
        }

        self.events_until_check = if self.is_full {
            0
        } else {
            in_part(self).min(events_within(self.options.max_size, self.bytes())).max(1)
        };
        Ok(!self.is_full)
    }

    fn rotate(&mut self) -> Result<()> {
        let next = self.header.part + 1;
        let mut header = self.header.clone();
        header.part = next;
        let (writer, file) =
            publish(temporary(&path_of(self.options, next))?, self.options, &header)?;

        let ended = std::mem::replace(&mut self.writer, writer)
            .finish(&Summary::default())
            .map_err(|error| self.failure(error))?;
        sys::write_back(&ended);
        self.earlier_bytes += Bytes(ended.metadata()?.len());
        self.header = header;
        self.file = file;
        self.part_start = Instant::now();

        if let Some(oldest) = self.options.keep.and_then(|keep| next.checked_sub(keep)) {
            // The file may already have been moved away.
            let _ = fs::remove_file(path_of(self.options, oldest));
        }
        Ok(())
    }

    /// Makes all events so far readable, in case the collector is killed.
    pub fn flush(&mut self) -> Result<()> {
        self.writer.flush().map_err(|error| self.failure(error))?;
        sys::write_back(&self.file);
        self.events_until_check = 0;
        Ok(())
    }

    /// Returns the total size of all parts.
    pub fn finish(self, summary: &Summary) -> Result<Bytes> {
        let path = self.path();
        let length = self
            .writer
            .finish(summary)
            .and_then(|file| file.sync_all().and_then(|()| file.metadata()));
        Ok(self.earlier_bytes
            + Bytes(length.with_context(|| format!("{} cannot be written", path.display()))?.len()))
    }
}
