//! The two primitives of a frame: variable-length integers (LEB128) and tagged byte strings.

use crate::error::ParseError;

pub fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub fn put_tagged(out: &mut Vec<u8>, tag: u64, content: &[u8]) {
    put_varint(out, tag);
    put_varint(out, content.len() as u64);
    out.extend_from_slice(content);
}

/// A cursor over the unread part of a frame.
pub struct FrameCursor<'a>(pub &'a [u8]);

impl<'a> FrameCursor<'a> {
    pub fn varint(&mut self) -> Result<u64, ParseError> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.take(1)?[0];
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err("a number is too long".into())
    }

    pub fn take(&mut self, length: u64) -> Result<&'a [u8], ParseError> {
        let split = usize::try_from(length).ok().and_then(|length| self.0.split_at_checked(length));
        let (taken, rest) = split.ok_or("a field runs past the end of its frame")?;
        self.0 = rest;
        Ok(taken)
    }

    pub fn tagged(&mut self) -> Result<Option<(u64, FrameCursor<'a>)>, ParseError> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let tag = self.varint()?;
        let length = self.varint()?;
        Ok(Some((tag, FrameCursor(self.take(length)?))))
    }
}
