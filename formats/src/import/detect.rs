//! Detects a text format from a file's first lines.

use super::{TEXT_FORMATS, TextFormat, format_names, strace};
use crate::error::{ParseError, quote};
use crate::sink::Sink;
use crate::text::{RowSample, fields};
use crate::{Error, Header, ReadOptions};

const MAX_LINES: usize = 400;

/// Returns the formats that parse the largest number of the first lines. Not every line has to
/// parse, because an invalid line should get its own error message instead of "unknown format".
pub fn best_fits(sample: &[&[u8]]) -> Result<Vec<&'static str>, ParseError> {
    let is_prose = |line: &&&[u8]| {
        line.first().is_some_and(|first| first.is_ascii_alphabetic() || *first == b'#')
    };
    let lines = &sample[..sample.len().min(sample.iter().take_while(is_prose).count() + MAX_LINES)];
    let enough = |good: usize| good > 0 && 4 * good >= lines.len();
    let mut scores = vec![(strace::NAME, strace::score(lines))];
    let mut mismatches = Vec::new();

    for format in TEXT_FORMATS {
        match try_format(format, sample, lines) {
            (good, _) if !enough(good) => {}
            (_, Some(mismatch)) => {
                mismatches.push(format!("it has the shape of {}, but {mismatch}", format.name))
            }
            (good, None) => scores.push((format.name, good)),
        }
    }

    let best = scores.iter().map(|(_, score)| *score).max().unwrap_or(0);
    if !enough(best) {
        return Err(unknown_format_error(sample, &mismatches));
    }
    Ok(scores.into_iter().filter(|(_, score)| *score == best).map(|(name, _)| name).collect())
}

/// Returns how many of the lines the format parses, and any reason to reject the format
/// nevertheless.
fn try_format(format: &TextFormat, sample: &[&[u8]], lines: &[&[u8]]) -> (usize, Option<String>) {
    let mut parser = (format.start)(sample, &mut Header::default(), &ReadOptions::default());
    let mut sink = Sink::default();
    let mut good = 0;
    let mut has_request = false;
    let mut rejected = 0;

    for line in lines {
        let error = parser.line(line, &mut sink).err();
        has_request |= error.as_ref().is_some_and(|error| error.over_limit);
        let is_good = error.is_none_or(|error| error.over_limit);
        good += usize::from(is_good);
        rejected += usize::from(!is_good);
    }

    // Any text is accepted as a title, so require enough real rows among the lines.
    if !parser.format_is_confirmed() && rejected > 3 * sink.events.len().max(1) {
        return (0, None);
    }

    match has_request || !sink.events.is_empty() || parser.format_is_confirmed() {
        true => (good, parser.mismatch(lines)),
        false => (0, None),
    }
}

/// Builds the error for a file that matches no format, with a suggested `--columns` if possible.
fn unknown_format_error(sample: &[&[u8]], mismatches: &[String]) -> ParseError {
    let mangled = sample.iter().take(3).find_map(|line| mangled_number(line));
    let detail = match mismatches {
        [] => format!("line 1 is {}{}", quote(sample[0]), mangled.as_deref().unwrap_or_default()),
        _ => mismatches.join("; "),
    };
    let mut error = unrecognised(&detail);
    let suggest_columns =
        RowSample::new(sample, fields::delimiter(sample, 0), false).suggest_columns();

    if let Some(columns) = suggest_columns.filter(|_| mangled.is_none()) {
        error.cause += &format!(
            ". If it is a table of requests, check each column and unit of: --columns {columns}"
        );
    }
    error
}

pub fn ambiguous<'a>(name: &str, formats: impl Iterator<Item = &'a str>) -> Error {
    Error::new(
        name,
        format!(
            "it matches the formats {}; choose one with --from",
            formats.collect::<Vec<_>>().join(" and ")
        ),
    )
}

/// Describes a number that a spreadsheet has reformatted, since that keeps every format from
/// matching.
fn mangled_number(line: &[u8]) -> Option<String> {
    let delimiter = b";\t\",".iter().find(|delimiter| line.contains(delimiter))?;
    let is_plain = |field: &[u8]| {
        field.iter().filter(|byte| !byte.is_ascii_digit()).eq(b".")
            || field.iter().all(u8::is_ascii_digit)
    };
    let mut fields = line.split(|byte| byte == delimiter).filter(|field| !is_plain(field));
    fields.find_map(|field| {
        Some(format!(
            "; {} is not a usable number: {}",
            quote(field),
            crate::text::number::diagnose(field)?
        ))
    })
}

pub fn unrecognised(detail: &str) -> ParseError {
    let known = format_names().join(", ");
    format!("not a trace in any known format ({detail}); use --from to choose one of {known}")
        .into()
}
