//! Parses a table: splits rows into fields, and recognises the titles and headers above them.

use super::fields::{self, split, split_plain};
use super::{LineParser, RowSample, number};
use crate::error::{ParseError, quote};
use crate::sink::Sink;
use crate::{Bytes, DeviceId, Nanos};
use rustc_hash::FxHashSet;
use std::ops::Range;

/// The maximum number of title and header lines above the first row.
const MAX_HEADINGS: usize = 100_000;
/// The maximum number of title lines when detecting a single-column format. Any text may contain a
/// line with just one number.
const MAX_SINGLE_COLUMN_TITLES: usize = 8;
/// This many title lines are quoted in a warning each. The rest are only counted.
const QUOTED_TITLES: usize = 3;

/// The columns of a format.
#[derive(Clone, Copy)]
pub struct ColumnSpec {
    /// The column names that the format's publisher uses.
    pub names: &'static [&'static str],
    /// Whether more columns may follow.
    pub open_ended: bool,
}

/// A parser for a format with one request per row.
pub trait RowParser {
    fn columns(&self) -> ColumnSpec;
    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError>;

    /// Called for each line above the first row. Returns whether the parser found its column names
    /// there.
    fn heading(&mut self, _heading: &Row) -> bool {
        false
    }

    /// Called for a header line that contains all of the format's column names.
    fn header(&mut self, _header: &Row) {}

    /// Whether rows cannot be read until a header is found. Every line above that header is then a
    /// title.
    fn awaits_header(&self) -> bool {
        false
    }

    /// Given rows that parse as this format, returns a reason to believe that they are in another
    /// format.
    fn mismatch(&self, _rows: &RowSample) -> Option<&'static str> {
        None
    }

    /// See [`LineParser::finish`].
    fn finish(&mut self, _sink: &mut Sink) {}
    /// See [`LineParser::format_is_confirmed`].
    fn format_is_confirmed(&self) -> bool {
        false
    }
}

/// The fields of one line.
pub struct Row<'a> {
    line: &'a [u8],
    fields: &'a [Range<usize>],
    /// The field index of each of the format's columns, according to the header. Empty if there is
    /// no header.
    order: &'a [usize],
}

impl<'a> Row<'a> {
    #[cfg(feature = "parquet")]
    pub fn new(line: &'a [u8], fields: &'a [Range<usize>], order: &'a [usize]) -> Self {
        Self { line, fields, order }
    }

    /// The field at an index in the line, ignoring any reordering by the header.
    #[inline(always)]
    pub fn at(&self, field_index: usize) -> &[u8] {
        self.fields.get(field_index).map_or(&[], |range| &self.line[range.clone()])
    }

    #[inline]
    fn field_index(&self, column: usize) -> usize {
        self.order.get(column).copied().unwrap_or(column)
    }

    /// Whether a header has named the format's columns.
    pub fn has_header(&self) -> bool {
        !self.order.is_empty()
    }

    pub fn width(&self) -> usize {
        self.fields.len()
    }

    /// A column's text without padding or quotes. It is empty if the row is too short.
    #[inline(always)]
    pub fn text(&self, column: usize) -> &[u8] {
        self.at(self.field_index(column))
    }

    #[cold]
    pub fn expected(&self, column: usize, what: &str) -> ParseError {
        let text = self.text(column);
        let field_index = self.field_index(column);
        let mut error = ParseError::expected(what, text).in_column(field_index + 1);
        let reason = number::diagnose(text).filter(|_| number::digits(text).is_none());
        error.cause.extend(reason.map(|reason| format!(": {reason}")));
        error.incomplete(field_index + 1 >= self.fields.len() && reason.is_none())
    }

    #[inline(always)]
    pub fn integer(&self, column: usize, what: &str) -> Result<u64, ParseError> {
        number::digits(self.text(column)).map_or_else(|| self.unusual_integer(column, what), Ok)
    }

    #[cold]
    fn unusual_integer(&self, column: usize, what: &str) -> Result<u64, ParseError> {
        let text = self.text(column);
        let value = number::integer(text).or_else(|| number::whole_float(text));
        value.ok_or_else(|| self.expected(column, what))
    }

    /// An offset or a size, written as a count of `unit`s.
    #[inline(always)]
    pub fn bytes(&self, column: usize, unit: Bytes, what: &str) -> Result<Bytes, ParseError> {
        Ok(unit * self.integer(column, what)?)
    }

    /// A time, written as a whole number of `unit`s.
    #[inline(always)]
    pub fn ticks(&self, column: usize, unit: Nanos, what: &str) -> Result<Nanos, ParseError> {
        let time = self.integer(column, what)?.checked_mul(unit.0);
        time.map(Nanos).ok_or_else(|| self.expected(column, &format!("{what} within 584 years")))
    }

    /// A time, written as a number of `unit`s that may have a fraction.
    #[inline]
    pub fn duration(&self, column: usize, unit: Nanos, what: &str) -> Result<Nanos, ParseError> {
        number::duration(self.text(column), unit).ok_or_else(|| self.expected(column, what))
    }

    pub fn pid(&self, column: usize) -> Result<u32, ParseError> {
        self.integer(column, "a pid")?.try_into().map_err(|_| self.expected(column, "a pid"))
    }

    /// Parses a column as a volume number, and adds that volume to the catalog.
    #[inline]
    pub fn volume(
        &self,
        column: usize,
        what: &str,
        sink: &mut Sink,
    ) -> Result<DeviceId, ParseError> {
        let value = self.integer(column, what)?;
        let text = self.text(column);
        let is_plain = text.iter().all(u8::is_ascii_digit) && (text[0] != b'0' || text.len() == 1);
        Ok(if is_plain {
            sink.catalog.add_device(text)
        } else {
            sink.catalog.add_device(value.to_string().as_bytes())
        })
    }

    /// Looks up a column's text in `words`, ignoring case, and returns the associated value.
    #[inline(always)]
    pub fn choice<T: Copy>(
        &self,
        column: usize,
        words: &[(impl AsRef<str>, T)],
    ) -> Result<T, ParseError> {
        let text = self.text(column);
        let exact = words.iter().find(|(word, _)| text == word.as_ref().as_bytes());
        let found = exact.or_else(|| {
            words.iter().find(|(word, _)| text.eq_ignore_ascii_case(word.as_ref().as_bytes()))
        });
        found.map(|(_, value)| *value).ok_or_else(|| {
            let words: Vec<&str> = words.iter().map(|(word, _)| word.as_ref()).collect();
            self.expected(column, &words.join(" or "))
        })
    }
}

/// Adapts a [`RowParser`] to a [`LineParser`].
pub struct Table<P> {
    parser: P,
    /// `None` means runs of whitespace.
    delimiter: Option<u8>,
    /// Each row starts with a data frame's row index, which is not one of the format's columns.
    is_indexed: bool,
    fields: Vec<Range<usize>>,
    order: Vec<usize>,
    /// The lines seen above the first row. They recur in files that were concatenated with `cat`.
    headings: FxHashSet<Vec<u8>>,
    /// The number of headings that were titles, not headers.
    titles: usize,
    /// Why the last title could not be parsed as a row. It is cleared when a header is found.
    last_title_error: Option<ParseError>,
    /// The first row has been reached.
    started: bool,
}

impl<P: RowParser> Table<P> {
    pub fn new(parser: P, sample: &[&[u8]]) -> Self {
        let wanted = parser.columns().names.len();
        let mut table = Self::with_delimiter(fields::delimiter(sample, wanted), parser);
        let top = sample
            .first()
            .map(|line| fields::split_line(line, table.delimiter))
            .unwrap_or_default();

        // A format without column names of its own numbers the columns as the user sees them,
        // including any row index.
        table.is_indexed = wanted > 0 && top.len() > wanted && is_index_name(top[0]);
        if table.delimiter.is_some() && is_numbering(&top) {
            table.headings.insert(sample[0].to_vec());
        }
        table
    }

    pub fn with_delimiter(delimiter: Option<u8>, parser: P) -> Self {
        Self {
            parser,
            delimiter,
            is_indexed: false,
            fields: Vec::new(),
            order: Vec::new(),
            headings: FxHashSet::default(),
            titles: 0,
            last_title_error: None,
            started: false,
        }
    }

    pub fn parser(&mut self) -> &mut P {
        &mut self.parser
    }

    /// Accepts a line that failed to parse as a header or a title, or else returns its parse error.
    #[cold]
    fn take_heading(
        &mut self,
        line: &[u8],
        error: ParseError,
        sink: &mut Sink,
    ) -> Result<(), ParseError> {
        if self.headings.contains(line) {
            return Ok(());
        }

        let row = Row { line, fields: &self.fields, order: &[] };
        let numeric = |column: &usize| number::duration(row.text(*column), Nanos(1)).is_some();
        let is_text = (0..row.width()).filter(numeric).count() <= 1
            && !row.text(0).first().is_some_and(|byte| byte.is_ascii_digit() || *byte == b'-');

        // A spreadsheet writes `#VALUE!` or `#N/A` in place of a lost number. Such a line is not a
        // comment.
        let is_comment = line[0] == b'#' && !matches!(row.text(0), [.., b'!' | b'?'] | b"#N/A");
        let is_heading = is_text || is_comment || self.parser.awaits_header();
        let field_index =
            |name: &&str| (0..row.width()).find(|&column| same_name(row.text(column), name));
        let order =
            self.parser.columns().names.iter().map(field_index).collect::<Option<Vec<usize>>>();

        // A header is accepted after the first row too, because each concatenated file may have its
        // own.
        let is_late = self.started && order.as_ref().is_none_or(Vec::is_empty);
        if is_late || self.headings.len() == MAX_HEADINGS || !is_heading {
            return Err(error);
        }

        match order {
            Some(order) if !order.is_empty() => {
                self.parser.header(&row);
                self.order = order;
                self.last_title_error = None;
                return Ok(());
            }
            _ if self.parser.heading(&row) => self.last_title_error = None,
            _ => {
                self.titles += 1;
                self.last_title_error = Some(error);
                if self.titles <= QUOTED_TITLES {
                    sink.summary.warn(format!("the line {} was treated as a heading", quote(line)));
                }
            }
        }
        self.headings.insert(line.to_vec());
        Ok(())
    }

    #[inline]
    fn parse_row(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        let ColumnSpec { names, open_ended } = self.parser.columns();
        let found = self.fields.len();
        let wanted = names.len();
        let surplus = || self.fields[wanted..].iter().any(|field| !field.is_empty());

        // In a tab-separated file, empty trailing fields were trimmed along with the line ending.
        let may_be_short =
            self.delimiter == Some(b'\t') && !self.order.is_empty() && 2 * found > wanted;
        if (found < wanted && !may_be_short)
            || (found > wanted && !open_ended && self.order.is_empty() && surplus())
        {
            let what = format!("{wanted} fields ({})", names.join(", "));
            let error =
                ParseError::from(format!("expected {what}, found {found}: {}", quote(line)));
            return Err(error.in_column(found.min(wanted) + 1).incomplete(found < wanted));
        }
        self.parser.row(&Row { line, fields: &self.fields, order: &self.order }, sink)
    }
}

impl<P: RowParser> LineParser for Table<P> {
    #[inline]
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        if !self.delimiter.is_some_and(|delimiter| split_plain(line, delimiter, &mut self.fields)) {
            split(line, self.delimiter, &mut self.fields);
        }
        if self.fields.iter().all(Range::is_empty)
            || (!self.started && self.headings.contains(line))
        {
            return Ok(());
        }
        if self.is_indexed {
            self.fields.remove(0);
        }

        match self.parse_row(line, sink) {
            Ok(()) => self.started = true,
            Err(error) => {
                self.take_heading(line, error, sink).inspect_err(|_| self.started = true)?
            }
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), ParseError> {
        let titles = std::mem::take(&mut self.titles);
        let last = self.last_title_error.take();
        if let Some(error) = last.filter(|_| !self.started && titles > 1) {
            return Err(ParseError {
                cause: format!("no line is a valid row; in the last line, {}", error.cause),
                ..error
            });
        }

        sink.warn_counts(&[(
            titles.saturating_sub(QUOTED_TITLES) as u64,
            "more lines were treated as headings",
        )]);
        self.parser.finish(sink);
        Ok(())
    }

    fn format_is_confirmed(&self) -> bool {
        self.parser.format_is_confirmed()
    }

    fn mismatch(&self, sample: &[&[u8]]) -> Option<String> {
        if self.parser.columns().names.len() == 1 && self.titles > MAX_SINGLE_COLUMN_TITLES {
            return Some("it starts with too many lines that are not numbers".into());
        }
        // A header with the publisher's own column names confirms the format.
        let names = Some(self.parser.columns().names)
            .filter(|names| !names.is_empty() && self.order.is_empty())?;
        let row_sample = RowSample::new(sample, self.delimiter, self.is_indexed);
        row_sample
            .header_mismatch(names)
            .or_else(|| self.parser.mismatch(&row_sample).map(String::from))
    }
}

/// Whether this is the name that pandas or R gives to the row index column.
fn is_index_name(text: &[u8]) -> bool {
    text.is_empty() || same_name(text, "Unnamed: 0")
}

/// Whether the fields are 0, 1, 2 and so on, which is the header of a data frame without column
/// names.
fn is_numbering(fields: &[&[u8]]) -> bool {
    let has_index = fields.first().is_some_and(|first| is_index_name(first));
    let mut numbered = fields.iter().skip(has_index.into()).zip(0..);
    fields.len() > if has_index { 1 } else { 3 }
        && numbered.all(|(field, field_index)| number::digits(field) == Some(field_index))
}

/// Compares column names by their letters and digits only, ignoring case, so `Disk Number` equals
/// `DiskNumber`.
pub fn same_name(text: &[u8], name: &str) -> bool {
    fn letters(text: &[u8]) -> impl Iterator<Item = u8> {
        text.iter().filter(|byte| byte.is_ascii_alphanumeric()).map(u8::to_ascii_lowercase)
    }
    letters(text).eq(letters(name.as_bytes()))
}
