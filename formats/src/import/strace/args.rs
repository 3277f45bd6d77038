//! Parses the arguments of a system call as strace prints them.

use super::constants::has;
use super::syntax::leading_number;
use crate::Bytes;
use crate::error::ParseError;
use memchr::memmem;

pub const AT_FDCWD: i64 = -100;
pub const WORKING_DIRECTORY: FdArg = FdArg { number: AT_FDCWD, path: None, is_deleted: false };

/// A file descriptor argument, with the path that `-y` adds.
pub struct FdArg {
    pub number: i64,
    pub path: Option<Vec<u8>>,
    pub is_deleted: bool,
}

impl FdArg {
    /// A descriptor that is known only by its number.
    pub fn from_number(number: i64) -> Self {
        Self { number, path: None, is_deleted: false }
    }
}

pub struct Args<'a>(Vec<&'a [u8]>);

impl<'a> Args<'a> {
    /// Splits the text at commas that are outside strings, brackets and `-y` paths.
    pub fn split(text: &'a [u8]) -> Self {
        let mut args = Vec::new();
        let mut start = 0;
        let mut depth = 0usize;
        let mut at = 0;
        while let Some(&byte) = text.get(at) {
            match byte {
                b'"' => at += closing(&text[at..], |rest| rest[0] == b'"'),
                b'<' if is_annotation(text, at) => at += closing(&text[at..], ends_annotation),
                b'(' | b'[' | b'{' => depth += 1,
                b')' | b']' | b'}' => depth = depth.saturating_sub(1),
                b',' if depth == 0 => {
                    args.push(strip_arg_name(&text[start..at]));
                    start = at + 1;
                }
                _ => {}
            }
            at += 1;
        }
        args.push(strip_arg_name(&text[start..]));
        Self(args)
    }

    pub fn text(&self, index: usize) -> &'a [u8] {
        self.0.get(index).copied().unwrap_or_default()
    }

    /// The index of the argument that is `back` places before the last. Counting from the end still
    /// works when the program's output has been mixed into a buffer argument.
    pub fn back(&self, back: usize) -> usize {
        self.0.len().saturating_sub(back + 1)
    }

    fn expected(&self, index: usize, what: &str) -> ParseError {
        ParseError::expected(&format!("{what} as argument {}", index + 1), self.text(index))
    }

    /// Parses a number. For a pointer to a number, such as `[4096] => [8192]`, this is the value
    /// before the call.
    pub fn number(&self, index: usize) -> Result<i64, ParseError> {
        let text = self.text(index);
        signed(text.strip_prefix(b"[").unwrap_or(text))
            .ok_or_else(|| self.expected(index, "a number"))
    }

    /// Parses an offset or a size, which must not be negative.
    pub fn bytes(&self, index: usize) -> Result<Bytes, ParseError> {
        let number = u64::try_from(self.number(index)?);
        number.map(Bytes).map_err(|_| ParseError::expected("an offset or a size", self.text(index)))
    }

    /// Whether the argument is shown only as an address, because of `-e verbose` or `-e raw`.
    pub fn is_pointer(&self, index: usize) -> bool {
        self.text(index).starts_with(b"0x")
    }

    pub fn is_null(&self, index: usize) -> bool {
        matches!(self.text(index), b"NULL" | b"0")
    }

    pub fn descriptor(&self, index: usize) -> Result<FdArg, ParseError> {
        descriptor(self.text(index)).ok_or_else(|| self.expected(index, "a descriptor"))
    }

    /// Parses a quoted string. Returns `None` if only its address is shown.
    pub fn path(&self, index: usize) -> Result<Option<Vec<u8>>, ParseError> {
        let text = self.text(index);
        match text.strip_prefix(b"\"") {
            Some(inner) => Ok(Some(unescape(&inner[..closing(text, |rest| rest[0] == b'"') - 1]))),
            None if self.is_null(index) => Ok(Some(Vec::new())),
            None if self.is_pointer(index) => Ok(None),
            None => Err(self.expected(index, "a quoted path")),
        }
    }

    pub fn has(&self, index: usize, flag: &str) -> bool {
        has(self.text(index), flag)
    }
}

/// Removes the `name=` that `--arg-names` puts before an argument.
fn strip_arg_name(text: &[u8]) -> &[u8] {
    let text = text.trim_ascii();
    let name = text
        .iter()
        .take_while(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || **byte == b'_')
        .count();
    text[name..].strip_prefix(b"=").unwrap_or(text)
}

/// Returns the text that follows `name` in a printed structure.
pub fn field<'a>(text: &'a [u8], name: &str) -> Option<&'a [u8]> {
    memmem::rfind(text, name.as_bytes()).map(|at| &text[at + name.len()..])
}

pub fn descriptor(text: &[u8]) -> Option<FdArg> {
    let number =
        if text.starts_with(b"AT_FDCWD") { AT_FDCWD } else { (signed(text)? as i32).into() };
    let path = memchr::memchr(b'<', text).map(|open| {
        let inner = &text[open + 1..];
        // strace escapes angle brackets in a path, so an unescaped one ends the path or starts the
        // details that `-yy` adds.
        let path = &inner[..memchr::memchr2(b'<', b'>', inner).unwrap_or(inner.len())];
        unescape(path.strip_suffix(b" (deleted)").unwrap_or(path))
    });
    Some(FdArg { number, path, is_deleted: memmem::find(text, b"(deleted)").is_some() })
}

fn signed(text: &[u8]) -> Option<i64> {
    let magnitude = text.strip_prefix(b"-");
    let value = leading_number(magnitude.unwrap_or(text))?.0 as i64;
    Some(if magnitude.is_some() { value.wrapping_neg() } else { value })
}

/// Whether the `<` at index `at` starts a `-y` annotation, as opposed to a shift operator.
fn is_annotation(text: &[u8], at: usize) -> bool {
    let follows_descriptor =
        text[..at].last().is_some_and(|byte| byte.is_ascii_digit() || b"D/".contains(byte));
    follows_descriptor && text.get(at + 1) != Some(&b'<')
}

/// A socket's details contain `->`, so only a `>` at the end of the argument closes the annotation.
fn ends_annotation(rest: &[u8]) -> bool {
    matches!(rest, [b'>'] | [b'>', b',' | b']' | b'}' | b' ' | b'(' | b')', ..])
}

/// Returns the index of the first unescaped byte after index 0 at which `closes` is true, or the
/// length of `text` if there is none.
fn closing(text: &[u8], closes: impl Fn(&[u8]) -> bool) -> usize {
    let mut at = 1;
    while at < text.len() && !closes(&text[at..]) {
        at += if text[at] == b'\\' { 2 } else { 1 };
    }
    at.min(text.len())
}

fn unescape(text: &[u8]) -> Vec<u8> {
    let mut bytes = text.iter().copied().peekable();
    let mut plain = Vec::with_capacity(text.len());
    while let Some(byte) = bytes.next() {
        if byte != b'\\' {
            plain.push(byte);
            continue;
        }
        let (radix, max_digits, mut value) = match bytes.next() {
            Some(b'x') => (16, 2, 0),
            Some(digit @ b'0'..=b'7') => (8, 2, u32::from(digit - b'0')),
            Some(letter) => {
                let control = b"tnvfr".iter().position(|&known| known == letter);
                (0, 0, control.map_or(letter.into(), |index| 9 + index as u32))
            }
            None => break,
        };
        for _ in 0..max_digits {
            let Some(digit) = bytes.peek().and_then(|&byte| char::from(byte).to_digit(radix))
            else {
                break;
            };
            value = value * radix + digit;
            bytes.next();
        }
        plain.push(value as u8);
    }
    plain
}
