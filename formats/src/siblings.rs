//! Finds files of a multi-file capture (`NAME.0`, `NAME.1` and so on) that the user did not list.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

const COMPRESSION_SUFFIXES: [&str; 4] = [".gz", ".zst", ".bz2", ".xz"];

/// Splits `NAME.NUMBER` into its two parts, ignoring a compression suffix.
pub fn split_numbered(name: &str) -> Option<(&str, u32)> {
    let plain = COMPRESSION_SUFFIXES.iter().find_map(|end| name.strip_suffix(end)).unwrap_or(name);
    let (stem, number) = plain.rsplit_once('.')?;
    Some((stem, crate::text::number::digits(number.as_bytes())?.try_into().ok()?))
}

fn stem_and_number(path: &Path) -> Option<(String, u32)> {
    split_numbered(path.file_name()?.to_str()?).map(|(stem, number)| (stem.to_owned(), number))
}

/// Returns a warning if non-empty files of the same capture are next to the first file but were not
/// given.
pub fn missing_files_warning(given: &[PathBuf]) -> Option<String> {
    const MAX_LISTED: usize = 3;
    let first = given.first()?;
    let known: BTreeSet<_> = given.iter().filter_map(|path| stem_and_number(path)).collect();
    let (stem, _) = stem_and_number(first)?;
    let folder = std::fs::read_dir(first.with_file_name(".")).ok()?;
    let is_missing = |path: &PathBuf| {
        let is_sibling =
            stem_and_number(path).is_some_and(|found| found.0 == stem && !known.contains(&found));
        is_sibling && path.metadata().is_ok_and(|file| file.len() > 0)
    };

    let missing: BTreeSet<PathBuf> = folder
        .flatten()
        .map(|entry| first.with_file_name(entry.file_name()))
        .filter(is_missing)
        .collect();
    let names: Vec<String> =
        missing.iter().take(MAX_LISTED).map(|path| path.display().to_string()).collect();
    let more = if missing.len() > MAX_LISTED {
        format!(" and {} more", missing.len() - MAX_LISTED)
    } else {
        String::new()
    };
    (!missing.is_empty()).then(|| {
        format!(
            "some files of this capture seem to be missing from the input: {}{more}; pass all of them",
            names.join(", ")
        )
    })
}
