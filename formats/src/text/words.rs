//! Parses a line as whitespace-separated words.

use super::number;
use crate::error::ParseError;

pub struct Words<'a> {
    pub rest: &'a [u8],
    column: usize,
}

impl<'a> Words<'a> {
    pub fn new(rest: &'a [u8]) -> Self {
        Self { rest, column: 0 }
    }

    pub fn next(&mut self) -> &'a [u8] {
        let rest = self.rest.trim_ascii_start();
        let (word, rest) =
            rest.split_at(rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len()));
        self.rest = rest;
        self.column += 1;
        word
    }

    /// Parses the next word. `what` describes the expected value for the error message.
    pub fn take<T>(
        &mut self,
        what: &str,
        parse: impl FnOnce(&'a [u8]) -> Option<T>,
    ) -> Result<T, ParseError> {
        let word = self.next();
        parse(word).ok_or_else(|| {
            ParseError::expected(what, word).in_column(self.column).incomplete(self.rest.is_empty())
        })
    }
}

/// Parses major and minor device numbers, such as `8,0`.
pub fn device_numbers(word: &[u8]) -> Option<(u64, u64)> {
    let comma = word.iter().position(|&byte| byte == b',')?;
    Some((number::digits(&word[..comma])?, number::digits(&word[comma + 1..])?))
}
