//! Reads tables that are not traces, such as hint files, by the same rules as trace tables.

use super::{ColumnSpec, LineParser, Row, RowParser, Table, Text};
use crate::error::ParseError;
use crate::input::for_each_file;
use crate::sink::Sink;
use crate::{Error, Input};

struct CallbackParser<F> {
    names: &'static [&'static str],
    line: u64,
    each: F,
}

impl<F: FnMut(u64, &[String]) -> Result<(), String>> RowParser for CallbackParser<F> {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec { names: self.names, open_ended: false }
    }

    fn row(&mut self, row: &Row, _: &mut Sink) -> Result<(), ParseError> {
        let text = |column| String::from_utf8_lossy(row.text(column)).replace("\"\"", "\"");
        let texts: Vec<String> = (0..self.names.len()).map(text).collect();
        Ok((self.each)(self.line, &texts)?)
    }
}

/// Calls `each` with the number of every line and its fields, in the order of `names`. Lines that
/// start with `#` are skipped. Returns the warnings.
///
/// This function exists for the analyzer and may change.
#[doc(hidden)]
pub fn read_named_rows(
    input: Input,
    names: &'static [&'static str],
    mut each: impl FnMut(u64, &[String]) -> Result<(), String>,
) -> Result<Vec<String>, Error> {
    let mut sink = Sink::default();
    for_each_file(input, &Default::default(), &mut |file| {
        let text = Text::decode(file)?;
        let mut table =
            Table::new(CallbackParser { names, line: 0, each: &mut each }, &text.sample());
        let mut lines = text.lines(false);
        while lines.advance(&mut sink)? {
            table.parser().line = lines.number();
            if lines.line().trim_ascii_start().first().is_some_and(|first| *first != b'#') {
                let read = table.line(lines.line(), &mut sink);
                read.map_err(|error| Error::at_line(lines.name(), lines.number(), error))?;
            }
        }
        table.finish(&mut sink).map_err(|error| Error::new(lines.name(), error))
    })?;
    Ok(sink.summary.warnings)
}
