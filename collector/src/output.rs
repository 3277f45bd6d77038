//! The trace's files: who may read them, when they rotate, and how large they may grow.

use crate::options::Options;
use crate::restating::Restater;
use crate::{sys, system};
use anyhow::{Context, Result, anyhow, ensure};
use forecache_formats::{Bytes, Catalog, Event, Header, Summary, Writer};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Instant;
use tempfile::{NamedTempFile, TempPath};

/// More than an event and its names can take, in all but contrived cases.
const EVENT_BOUND: Bytes = Bytes(256);
/// For the last event's path and the end mark.
const RESERVE: Bytes = Bytes(1024);

pub struct Output<'a> {
    options: &'a Options,
    header: Header,
    writer: Writer<File>,
    file: File,
    part_began: Instant,
    earlier_bytes: Bytes,
    /// Events that are sure to fit before the limits must be looked at again.
    room: u64,
    restater: Option<Restater>,
    pub events: u64,
    /// `--max-size` has been reached, and events are no longer taken.
    pub is_full: bool,
}

/// The name of a part. The analyzer reads names of this form as one trace.
fn path_of(options: &Options, part: u32) -> PathBuf {
    if !options.rotates() {
        return options.output.clone();
    }
    let name = options.output.file_name().unwrap_or_default().to_string_lossy();
    let stem = name.strip_suffix(".trace.zst").unwrap_or(&name);
    options.output.with_file_name(format!("{stem}.part{part}.trace.zst"))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A file with mode 0600 that takes its name only when [`Output::start`] is sure of it.
pub struct Draft {
    file: NamedTempFile,
    /// The parts of an earlier recording by this name, which must not pass for this one's.
    stale: Vec<PathBuf>,
}

impl Draft {
    pub fn new(options: &Options) -> Result<Self> {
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
        let siblings = fs::read_dir(folder_of(&first)).into_iter().flatten().flatten();
        let stale: Vec<PathBuf> = siblings.map(|entry| entry.path()).filter(is_part).collect();
        for path in stale.iter().chain([&first]) {
            if let Ok(old) = path.symlink_metadata() {
                ensure!(old.is_file(), "{} exists and is not a regular file", path.display());
                ensure!(options.force, "{} exists; give --force to replace it", path.display());
            }
        }
        Ok(Self { file: temporary(&first)?, stale })
    }
}

fn temporary(path: &Path) -> Result<NamedTempFile> {
    let file = tempfile::Builder::new().prefix(".forecache-").tempfile_in(folder_of(path));
    let file =
        file.map_err(|error| anyhow!("{} cannot be written: {}", path.display(), error.kind()))?;
    if let Some((uid, gid)) = system::invoking_user() {
        let owned = std::os::unix::fs::fchown(file.as_file(), Some(uid), Some(gid));
        owned.unwrap_or_else(|error| {
            crate::say("warning", &format!("{} stays root's: {error}", path.display()))
        });
    }
    Ok(file)
}

fn publish(
    draft: NamedTempFile,
    options: &Options,
    header: &Header,
) -> Result<(Writer<File>, File)> {
    let path = path_of(options, header.part);
    let failed = || format!("{} cannot be written", path.display());
    let mut writer = Writer::new(draft.as_file().try_clone()?, header).with_context(failed)?;
    writer.flush().with_context(failed)?;
    let file = if options.force { draft.persist(&path) } else { draft.persist_noclobber(&path) };
    Ok((writer, file.map_err(|error| error.error).with_context(failed)?))
}

impl<'a> Output<'a> {
    /// Calls `begin` once the trace is in its place. If either fails, what was there before is put back.
    pub fn start<T>(
        draft: Draft,
        options: &'a Options,
        header: Header,
        begin: impl FnOnce() -> Result<T>,
    ) -> Result<(Self, T)> {
        let (first, mut aside) = (path_of(options, 0), Vec::new());
        let started = (|| {
            for path in
                draft.stale.iter().chain([&first]).filter(|path| options.force && path.exists())
            {
                let place: TempPath = temporary(path)?.into_temp_path();
                fs::rename(path, &place)
                    .with_context(|| format!("{} cannot be replaced", path.display()))?;
                aside.push((place, path));
            }
            let published = publish(draft.file, options, &header)?;
            anyhow::Ok((published, begin().inspect_err(|_| _ = fs::remove_file(&first))?))
        })();
        let ((writer, file), begun) = started
            .inspect_err(|_| aside.drain(..).for_each(|(place, path)| _ = place.persist(path)))?;
        let (part_began, earlier_bytes) = (Instant::now(), Bytes::ZERO);
        let output = Self {
            options,
            header,
            writer,
            file,
            part_began,
            earlier_bytes,
            room: 0,
            restater: options.keep.map(|_| Restater::default()),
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
            "{} cannot be written: {error}; what it holds so far is readable",
            self.path().display()
        )
    }

    #[inline]
    pub fn write(&mut self, event: &Event, catalog: &Catalog) -> Result<()> {
        if self.restater.is_some() && (self.room > 0 || self.make_room()?) {
            let earlier = self
                .restater
                .as_mut()
                .map(|restater| restater.before(event, catalog, self.header.part));
            earlier.iter().flatten().try_for_each(|event| self.write_one(event, catalog))?;
        }
        self.write_one(event, catalog)
    }

    #[inline]
    fn write_one(&mut self, event: &Event, catalog: &Catalog) -> Result<()> {
        if self.room == 0 && !self.make_room()? {
            return Ok(());
        }
        (self.room, self.events) = (self.room - 1, self.events + 1);
        self.writer.write(event, catalog).map_err(|error| self.failure(error))
    }

    /// Sizes are known only for whole frames, so frames shrink as a limit comes near.
    fn make_room(&mut self) -> Result<bool> {
        self.writer.flush().map_err(|error| self.failure(error))?;
        let events_within = |limit: Option<Bytes>, used: Bytes| {
            limit.map_or(u64::MAX, |limit| (limit - used - RESERVE).0 / EVENT_BOUND.0)
        };
        let in_part = |output: &Self| {
            events_within(output.options.rotate_size, output.writer.bytes_written())
        };
        let is_due = in_part(self) == 0
            || self.options.rotate_time.is_some_and(|time| self.part_began.elapsed() >= time);
        self.is_full =
            events_within(self.options.max_size, self.bytes() + RESERVE * is_due.into()) == 0;
        if is_due && !self.is_full {
            self.rotate()?;
        }
        self.room = if self.is_full {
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
        (self.header, self.file, self.part_began) = (header, file, Instant::now());
        if let Some(oldest) = self.options.keep.and_then(|keep| next.checked_sub(keep)) {
            // Somebody may have moved it away already.
            let _ = fs::remove_file(path_of(self.options, oldest));
        }
        Ok(())
    }

    /// Makes everything so far readable, should the collector be killed.
    pub fn flush(&mut self) -> Result<()> {
        self.writer.flush().map_err(|error| self.failure(error))?;
        sys::write_back(&self.file);
        self.room = 0;
        Ok(())
    }

    /// Returns the size of all the parts.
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
