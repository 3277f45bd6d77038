//! The interface of a parser for a line-oriented format.

use crate::error::ParseError;
use crate::sink::Sink;

pub trait LineParser {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), ParseError>;

    /// Called at the end of the file.
    fn finish(&mut self, _sink: &mut Sink) -> Result<(), ParseError> {
        Ok(())
    }

    /// Whether the lines so far prove that the file is in this format, even if they held no event.
    fn format_is_confirmed(&self) -> bool {
        false
    }

    /// Given lines that have just been parsed, returns a reason to believe that they are in another
    /// format.
    fn mismatch(&self, _sample: &[&[u8]]) -> Option<String> {
        None
    }
}
