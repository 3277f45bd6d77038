//! Splits a line into fields, handling delimiters, quotes and padding.

use std::ops::Range;

/// Detects the delimiter of a table that should have `wanted` columns. `None` means runs of
/// whitespace.
///
/// The decision uses the last rows of the sample, because a title of any length may come first.
pub fn delimiter(sample: &[&[u8]], wanted: usize) -> Option<u8> {
    let numbers = |line: &[u8]| {
        line.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
            .filter(|run| run[0].is_ascii_digit())
            .count()
    };
    let rows = sample.iter().rev().filter(|line| numbers(line) >= 2 && line[0] != b'#');
    let rows: Vec<&[u8]> = rows.take(50).map(|line| line.trim_ascii()).collect();
    let common = |rows: &[&[u8]], min_count: usize| {
        // Commas are tried last, because in a file with another delimiter they are decimal commas.
        b";\t|,".iter().copied().find(|&delimiter| {
            let has = |row: &&&[u8]| memchr::memchr_iter(delimiter, row).count() >= min_count;
            let padding = delimiter == b'\t' && rows.iter().any(|row| is_tab_padding(row));
            2 * rows.iter().filter(has).count() > rows.len() && !padding
        })
    };

    let last_few = &rows[..rows.len().min(3)];
    let first_line = &sample[..usize::from(rows.is_empty()).min(sample.len())];
    common(&rows, wanted.max(2) - 1)
        .or_else(|| common(&rows, 1))
        .or_else(|| common(last_few, wanted.max(3) - 1))
        .or_else(|| common(first_line, 1))
}

/// A tab next to a comma is padding that aligns the columns, not a delimiter.
fn is_tab_padding(line: &[u8]) -> bool {
    line.windows(2).any(|pair| matches!(pair, b",\t" | b"\t,"))
}

/// Returns the fields of a line. This allocates, so it is not for hot paths.
pub fn split_line(line: &[u8], delimiter: Option<u8>) -> Vec<&[u8]> {
    let mut fields = Vec::new();
    split(line, delimiter, &mut fields);
    fields.into_iter().map(|field| &line[field]).collect()
}

/// The fast path of [`split`], which examines eight bytes at a time. Returns false if the line is
/// too short or may contain quotes or padding.
#[inline(always)]
pub fn split_plain(line: &[u8], delimiter: u8, fields: &mut Vec<Range<usize>>) -> bool {
    const EACH_BYTE: u64 = u64::from_le_bytes([1; 8]);
    const HIGH_BITS: u64 = EACH_BYTE * 0x80;
    let Some(last) = line.last_chunk() else { return false };
    let (words, rest) = line.as_chunks();

    // The last word overlaps the previous one. Shift the overlap out, and pad the word with digits.
    let tail = u64::from_le_bytes(*last).unbounded_shr(64 - 8 * rest.len() as u32)
        | (EACH_BYTE * 0x30) << (8 * rest.len());
    let mut start = 0;
    let mut plain = HIGH_BITS;
    fields.clear();

    for index in 0..=words.len() {
        let word = words.get(index).map_or(tail, |word| u64::from_le_bytes(*word));
        let differences = word ^ (EACH_BYTE * u64::from(delimiter));
        let mut found = !(((differences & !HIGH_BITS) + !HIGH_BITS) | differences) & HIGH_BITS;
        // Spaces, tabs and quotes are below `#` in ASCII, and the bytes of a no-break space are
        // above 127.
        plain &= found | ((word & !HIGH_BITS) + EACH_BYTE * (0x80 - b'#' as u64)) & !word;
        while found != 0 {
            let at = 8 * index + found.trailing_zeros() as usize / 8;
            fields.push(start..at);
            start = at + 1;
            found = found & (found - 1);
        }
    }
    fields.push(start..line.len());
    plain == HIGH_BITS
}

/// Replaces `fields` with the range of each field in `line`.
pub fn split(line: &[u8], delimiter: Option<u8>, fields: &mut Vec<Range<usize>>) {
    fields.clear();
    let mut start = 0;
    let mut quoted = false;
    let mut end_field = |end: usize| {
        let field = trim_field(line, start..end);
        if delimiter.is_some() || start < end {
            fields.push(field);
        }
        start = end + 1;
    };

    let (first, second) = delimiter.map_or((b' ', b'\t'), |delimiter| (delimiter, delimiter));
    for (at, &byte) in line.iter().enumerate() {
        if (byte == first || byte == second) && !quoted {
            end_field(at);
        } else if byte == b'"' {
            quoted = !quoted;
        }
    }
    end_field(line.len());
}

/// Narrows a field's range to exclude its padding and quotes.
#[inline]
fn trim_field(line: &[u8], mut field: Range<usize>) -> Range<usize> {
    const NO_BREAK_SPACE: &[u8] = b"\xc2\xa0";
    loop {
        match &line[field.clone()] {
            [b'0'..=b'z', .., b'0'..=b'z'] | [b'0'..=b'z'] | [] => return field,
            [b' ' | b'\t', ..] => field.start += 1,
            [.., b' ' | b'\t'] => field.end -= 1,
            [b'"', .., b'"'] => field = field.start + 1..field.end - 1,
            text if text.starts_with(NO_BREAK_SPACE) => field.start += 2,
            text if text.ends_with(NO_BREAK_SPACE) => field.end -= 2,
            _ => return field,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::native::tests::seeded(4096))]
        #[test]
        fn the_fast_split_equals_the_full_one(
            line in prop::collection::vec(prop::sample::select(&b",,,,,,-+#.000111aaazzz;;\t\"\xac"[..]), 0..30),
            delimiter in prop::sample::select(&b",;\t"[..]),
        ) {
            let mut fast = Vec::new();
            let mut full = Vec::new();
            split(&line, Some(delimiter), &mut full);
            let is_plain = line.len() >= 8 && line.iter().all(|byte| *byte == delimiter || (b'#'..128).contains(byte));
            prop_assert_eq!(split_plain(&line, delimiter, &mut fast).then_some(fast), is_plain.then_some(full));
        }
    }
}
