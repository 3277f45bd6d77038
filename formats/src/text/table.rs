//! Rows of fields: delimiters, quotes, padding, headers and titles.

use super::number;
use crate::error::{Fault, quote};
use crate::import::LineParser;
use crate::sink::Sink;
use crate::{Bytes, DeviceId, Nanos};
use std::ops::Range;

/// Lines above the first row that may be a title or a header.
const MOST_HEADINGS: usize = 8;

/// The shape of a format's rows.
#[derive(Clone, Copy)]
pub struct Columns {
    /// As the format's publisher names them.
    pub names: &'static [&'static str],
    /// Whether more columns may follow.
    pub open_ended: bool,
}

/// A format with one request a row.
pub trait RowParser {
    fn columns(&self) -> Columns;
    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), Fault>;

    /// Sees each line above the first row. Returns whether it found its columns there.
    fn heading(&mut self, _heading: &Row) -> bool {
        false
    }

    /// See [`LineParser`].
    fn finish(&mut self, _sink: &mut Sink) {}
    fn is_certain(&self) -> bool {
        false
    }
}

/// The fields of one line.
pub struct Row<'a> {
    line: &'a [u8],
    fields: &'a [Range<usize>],
    /// Where each column stands, if a header has put them in another order.
    order: &'a [usize],
}

impl Row<'_> {
    #[inline]
    fn place(&self, column: usize) -> usize {
        self.order.get(column).copied().unwrap_or(column)
    }

    pub fn width(&self) -> usize {
        self.fields.len()
    }

    /// Without padding or quotes; empty if the row is too short.
    #[inline(always)]
    pub fn text(&self, column: usize) -> &[u8] {
        self.fields.get(self.place(column)).map_or(&[], |range| &self.line[range.clone()])
    }

    #[cold]
    pub fn expected(&self, column: usize, what: &str) -> Fault {
        let (text, place) = (self.text(column), self.place(column));
        let mut fault = Fault::expected(what, text).in_column(place + 1);
        let reason = number::diagnose(text).filter(|_| number::digits(text).is_none());
        fault.cause.extend(reason.map(|reason| format!(": {reason}")));
        fault.incomplete(place + 1 >= self.fields.len() && reason.is_none())
    }

    #[inline(always)]
    pub fn integer(&self, column: usize, what: &str) -> Result<u64, Fault> {
        number::digits(self.text(column)).map_or_else(|| self.unusual_integer(column, what), Ok)
    }

    #[cold]
    fn unusual_integer(&self, column: usize, what: &str) -> Result<u64, Fault> {
        let text = self.text(column);
        let value = number::integer(text).or_else(|| number::whole_float(text));
        value.ok_or_else(|| self.expected(column, what))
    }

    /// An offset or a size, written as a count of `unit`s.
    #[inline(always)]
    pub fn bytes(&self, column: usize, unit: Bytes, what: &str) -> Result<Bytes, Fault> {
        Ok(unit * self.integer(column, what)?)
    }

    /// A time, written as a whole number of `unit`s.
    #[inline(always)]
    pub fn ticks(&self, column: usize, unit: Nanos, what: &str) -> Result<Nanos, Fault> {
        let time = self.integer(column, what)?.checked_mul(unit.0);
        time.map(Nanos).ok_or_else(|| self.expected(column, &format!("{what} within 584 years")))
    }

    /// A time, written as a number of `unit`s that may have a fraction.
    #[inline]
    pub fn duration(&self, column: usize, unit: Nanos, what: &str) -> Result<Nanos, Fault> {
        number::duration(self.text(column), unit).ok_or_else(|| self.expected(column, what))
    }

    pub fn pid(&self, column: usize) -> Result<u32, Fault> {
        self.integer(column, "a pid")?.try_into().map_err(|_| self.expected(column, "a pid"))
    }

    /// The volume that a column numbers.
    #[inline]
    pub fn volume(&self, column: usize, what: &str, sink: &mut Sink) -> Result<DeviceId, Fault> {
        let (value, text) = (self.integer(column, what)?, self.text(column));
        let is_plain = text.iter().all(u8::is_ascii_digit) && (text[0] != b'0' || text.len() == 1);
        Ok(if is_plain {
            sink.catalog.add_device(text)
        } else {
            sink.catalog.add_device(value.to_string().as_bytes())
        })
    }

    /// The value of the word that stands in `column`, in either case.
    #[inline]
    pub fn choice<T: Copy>(
        &self,
        column: usize,
        words: &[(impl AsRef<str>, T)],
    ) -> Result<T, Fault> {
        let text = self.text(column);
        let found =
            words.iter().find(|(word, _)| text.eq_ignore_ascii_case(word.as_ref().as_bytes()));
        found.map(|(_, value)| *value).ok_or_else(|| {
            let words: Vec<&str> = words.iter().map(|(word, _)| word.as_ref()).collect();
            self.expected(column, &words.join(" or "))
        })
    }
}

/// Feeds a [`RowParser`] from lines.
pub struct Table<P> {
    parser: P,
    /// `None` for runs of blanks.
    delimiter: Option<u8>,
    fields: Vec<Range<usize>>,
    order: Vec<usize>,
    headings: Vec<Vec<u8>>,
    started: bool,
}

impl<P: RowParser> Table<P> {
    pub fn new(parser: P, sample: &[&[u8]]) -> Self {
        let lines = &sample[..sample.len().min(50)];
        let inner = |line: &[u8], delimiter: u8| line.trim_ascii().contains(&delimiter);
        let share = |delimiter: u8| lines.iter().filter(|line| inner(line, delimiter)).count();
        // Commas come last: beside another delimiter they are decimal commas.
        let delimiter = b";\t|,".iter().copied().find(|&delimiter| {
            let padding = delimiter == b'\t' && lines.iter().any(|line| is_tab_padding(line));
            2 * share(delimiter) > lines.len() && !padding
        });
        let (fields, order, headings) = Default::default();
        Self { parser, delimiter, fields, order, headings, started: false }
    }

    /// Returns false if the line is data after all.
    #[cold]
    fn take_heading(&mut self, line: &[u8], sink: &mut Sink) -> bool {
        // Files joined with `cat` repeat their header.
        if self.headings.iter().any(|heading| heading == line) {
            return true;
        }
        let row = Row { line, fields: &self.fields, order: &[] };
        let numeric = |column: &usize| number::duration(row.text(*column), Nanos(1)).is_some();
        let wordy = (0..row.width()).filter(numeric).count() <= 1
            && !row.text(0).first().is_some_and(|byte| byte.is_ascii_digit() || *byte == b'-');
        // A spreadsheet writes `#VALUE!` or `#N/A` where it has lost a number.
        let is_comment = line[0] == b'#' && !matches!(row.text(0), [.., b'!' | b'?'] | b"#N/A");
        if self.started || self.headings.len() == MOST_HEADINGS || !(wordy || is_comment) {
            return false;
        }
        let place =
            |name: &&str| (0..row.width()).find(|&column| same_name(row.text(column), name));
        match self.parser.columns().names.iter().map(place).collect::<Option<Vec<usize>>>() {
            Some(order) if !order.is_empty() => self.order = order,
            _ if self.parser.heading(&row) => {}
            _ => sink.summary.warn(format!("the line {} was taken as a heading", quote(line))),
        }
        self.headings.push(line.to_vec());
        true
    }

    #[inline]
    fn parse_row(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault> {
        let Columns { names, open_ended } = self.parser.columns();
        let (found, wanted) = (self.fields.len(), names.len());
        let surplus = || self.fields[wanted..].iter().any(|field| !field.is_empty());
        if found < wanted || (found > wanted && !open_ended && self.order.is_empty() && surplus()) {
            let what = format!("{wanted} fields ({})", names.join(", "));
            let fault = Fault::from(format!("expected {what}, found {found}: {}", quote(line)));
            return Err(fault.in_column(found.min(wanted) + 1).incomplete(found < wanted));
        }
        self.parser.row(&Row { line, fields: &self.fields, order: &self.order }, sink)
    }
}

impl<P: RowParser> LineParser for Table<P> {
    #[inline]
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault> {
        if !self.delimiter.is_some_and(|delimiter| split_plain(line, delimiter, &mut self.fields)) {
            split(line, self.delimiter, &mut self.fields);
        }
        if self.fields.iter().all(Range::is_empty) {
            return Ok(());
        }
        match self.parse_row(line, sink) {
            Err(_) if self.take_heading(line, sink) => Ok(()),
            outcome => {
                self.started = true;
                outcome
            }
        }
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), Fault> {
        self.parser.finish(sink);
        Ok(())
    }

    fn is_certain(&self) -> bool {
        self.parser.is_certain()
    }
}

/// A tab beside a comma only aligns the columns.
fn is_tab_padding(line: &[u8]) -> bool {
    line.trim_ascii().windows(2).any(|pair| matches!(pair, b",\t" | b"\t,"))
}

/// Compares letters and digits only, so `Disk Number` is `DiskNumber`.
pub fn same_name(text: &[u8], name: &str) -> bool {
    let letters = |text: &[u8]| -> Vec<u8> {
        text.iter()
            .filter(|byte| byte.is_ascii_alphanumeric())
            .map(u8::to_ascii_lowercase)
            .collect()
    };
    letters(text) == letters(name.as_bytes())
}

/// Splits a line that has no quotes or padding, eight bytes at a time. Returns false for any other.
#[inline]
fn split_plain(line: &[u8], delimiter: u8, fields: &mut Vec<Range<usize>>) -> bool {
    const EACH: u64 = u64::from_le_bytes([1; 8]);
    const HIGH: u64 = EACH * 0x80;
    let Some(last) = line.last_chunk() else { return false };
    let (words, rest) = line.as_chunks();
    // The bytes that the last word shares with the one before are replaced by digits.
    let tail = u64::from_le_bytes(*last).unbounded_shr(64 - 8 * rest.len() as u32)
        | (EACH * 0x30) << (8 * rest.len());
    let (mut start, mut plain) = (0, HIGH);
    fields.clear();
    for index in 0..=words.len() {
        let word = words.get(index).map_or(tail, |word| u64::from_le_bytes(*word));
        let differences = word ^ (EACH * u64::from(delimiter));
        let mut found = !(((differences & !HIGH) + !HIGH) | differences) & HIGH;
        // Blanks and quotes lie below `#`, and a no-break space above 127.
        plain &= found | ((word & !HIGH) + EACH * (0x80 - b'#' as u64)) & !word;
        while found != 0 {
            let at = 8 * index + found.trailing_zeros() as usize / 8;
            fields.push(start..at);
            (start, found) = (at + 1, found & (found - 1));
        }
    }
    fields.push(start..line.len());
    plain == HIGH
}

fn split(line: &[u8], delimiter: Option<u8>, fields: &mut Vec<Range<usize>>) {
    fields.clear();
    let mut start = 0;
    let mut quoted = false;
    let mut end_field = |end: usize| {
        let field = bare(line, start..end);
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

/// The field without its padding and quotes.
#[inline]
fn bare(line: &[u8], mut field: Range<usize>) -> Range<usize> {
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
        fn the_quick_split_equals_the_full_one(
            line in prop::collection::vec(prop::sample::select(&b",,,,,,-+#.000111aaazzz;;\t\"\xac"[..]), 0..30),
            delimiter in prop::sample::select(&b",;\t"[..]),
        ) {
            let (mut quick, mut full) = (Vec::new(), Vec::new());
            split(&line, Some(delimiter), &mut full);
            let is_plain = line.len() >= 8 && line.iter().all(|byte| *byte == delimiter || (b'#'..128).contains(byte));
            prop_assert_eq!(split_plain(&line, delimiter, &mut quick).then_some(quick), is_plain.then_some(full));
        }
    }
}
