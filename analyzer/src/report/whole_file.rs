//! Writes a file whole or not at all.

use anyhow::{Context, Result, anyhow};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// Writes beside `path`, and takes its place only once all is written. `-` is standard output.
pub fn write_whole<T>(
    path: &Path,
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<T>,
) -> Result<T> {
    let failed = || format!("{} cannot be written", path.display());
    let to = |out: &mut (dyn Write + Send)| {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        let value = write(&mut out)?;
        out.flush().with_context(failed)?;
        Ok(value)
    };
    if path == Path::new("-") {
        return to(&mut io::stdout());
    }
    let existing = fs::metadata(path).ok();
    // A device or a pipe must not be replaced by a file.
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return to(&mut File::options().write(true).open(path).with_context(failed)?);
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty());
    let permissions = existing.map_or(PermissionsExt::from_mode(0o666), |old| old.permissions());
    let mut draft = tempfile::Builder::new()
        .prefix(".forecache-")
        .permissions(permissions)
        .tempfile_in(folder.unwrap_or(Path::new(".")))
        .map_err(|error| anyhow!("{}: {}", failed(), error.kind()))?;
    let value = to(draft.as_file_mut())?;
    draft.as_file().sync_all().with_context(failed)?;
    draft.persist(target).with_context(failed)?;
    Ok(value)
}
