//! The errors of reading a trace, with the file, line and column at which they occurred.

use std::fmt;

/// A trace could not be read. The message names the file, the line and the cause.
#[derive(Debug)]
pub struct Error {
    input: String,
    line: Option<u64>,
    reason: ParseError,
}

impl Error {
    pub(crate) fn new(input: &str, reason: impl Into<ParseError>) -> Self {
        Self { input: input.to_owned(), line: None, reason: reason.into() }
    }

    pub(crate) fn at_line(input: &str, line: u64, reason: impl Into<ParseError>) -> Self {
        Self { line: Some(line), ..Self::new(input, reason) }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.input)?;
        if let Some(line) = self.line {
            write!(f, ", line {line}")?;
        }
        if let Some(column) = self.reason.column {
            write!(f, ", column {column}")?;
        }
        write!(f, ": {}", self.reason.cause)
    }
}

impl std::error::Error for Error {}

/// An error as a parser reports it. The caller adds the file and line to make an [`Error`].
#[derive(Debug)]
pub(crate) struct ParseError {
    pub column: Option<usize>,
    pub cause: String,
    /// The error could be explained by the line having been truncated.
    pub incomplete: bool,
    /// The line is well formed, but a value in it exceeds a limit.
    pub over_limit: bool,
}

impl ParseError {
    pub fn expected(what: &str, found: &[u8]) -> Self {
        format!("expected {what}, found {}", quote(found)).into()
    }

    pub fn incomplete(self, incomplete: bool) -> Self {
        Self { incomplete, ..self }
    }

    pub fn in_column(self, column: usize) -> Self {
        Self { column: Some(column), ..self }
    }
}

impl From<String> for ParseError {
    fn from(cause: String) -> Self {
        Self { column: None, cause, incomplete: false, over_limit: false }
    }
}

impl From<&str> for ParseError {
    fn from(cause: &str) -> Self {
        cause.to_owned().into()
    }
}

impl From<std::io::Error> for ParseError {
    fn from(error: std::io::Error) -> Self {
        error.to_string().into()
    }
}

/// Quotes text from a trace for a message, shortened and with control characters escaped.
pub(crate) fn quote(text: &[u8]) -> String {
    const MAX_BYTES: usize = 60;
    let ellipsis = if text.len() > MAX_BYTES { "..." } else { "" };
    format!("{:?}{ellipsis}", String::from_utf8_lossy(&text[..text.len().min(MAX_BYTES)]))
}
