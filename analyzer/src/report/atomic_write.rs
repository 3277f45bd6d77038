//! Writes an output file atomically, so that a failure never leaves a partial file.

use anyhow::{Context, Result, anyhow};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// Calls `write` on a temporary file in the same directory, and renames it to `path` on success.
///
/// The path `-` means standard output. It is written directly, as are devices and pipes.
pub fn write_atomically<T>(
    path: &Path,
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<T>,
) -> Result<T> {
    let failure = || format!("{} cannot be written", path.display());
    let write_buffered = |out: &mut (dyn Write + Send)| {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        let value = write(&mut out)?;
        out.flush().with_context(failure)?;
        Ok(value)
    };

    if path == Path::new("-") {
        return write_buffered(&mut io::stdout());
    }
    let existing = fs::metadata(path).ok();
    // A device or a pipe must not be replaced by a regular file.
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return write_buffered(&mut File::options().write(true).open(path).with_context(failure)?);
    }

    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let directory = target.parent().filter(|directory| !directory.as_os_str().is_empty());
    let permissions = existing.map_or(PermissionsExt::from_mode(0o666), |old| old.permissions());
    let mut temporary = tempfile::Builder::new()
        .prefix(".forecache-")
        .permissions(permissions)
        .tempfile_in(directory.unwrap_or(Path::new(".")))
        .map_err(|error| anyhow!("{}: {}", failure(), error.kind()))?;

    let value = write_buffered(temporary.as_file_mut())?;
    temporary.as_file().sync_all().with_context(failure)?;
    temporary.persist(target).with_context(failure)?;
    Ok(value)
}
