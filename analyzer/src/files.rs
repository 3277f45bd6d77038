//! Reads settings files as people save them, and writes results whole or not at all.

use crate::quantity::BadInput;
use anyhow::{Context, Result, anyhow};
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

const LARGEST_TEXT: u64 = 1 << 30;

/// UTF-8, or UTF-16 with a byte-order mark.
pub fn read_text(path: &Path) -> Result<String> {
    let failed = |cause: String| anyhow!(BadInput(format!("{}: {cause}", path.display())));
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST_TEXT + 1).read_to_end(&mut bytes))
        .map_err(|error| failed(format!("cannot be read: {error}")))?;
    if bytes.len() as u64 > LARGEST_TEXT {
        return Err(failed("it is over the limit of 1 GiB".into()));
    }
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
}

pub fn read_toml<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
    let text = read_text(path)?;
    toml::from_str(&text).map_err(|error| {
        let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
        let line = before.iter().filter(|&&byte| byte == b'\n').count() + 1;
        anyhow!(BadInput(format!("{}, line {line}: {}", path.display(), error.message())))
    })
}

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
