//! The two primitives of a frame: variable-length integers (LEB128) and tagged byte strings.

use crate::error::Fault;

pub fn put_number(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub fn put_tagged(out: &mut Vec<u8>, tag: u64, content: &[u8]) {
    put_number(out, tag);
    put_number(out, content.len() as u64);
    out.extend_from_slice(content);
}

/// A cursor over the unread part of a frame.
pub struct Unread<'a>(pub &'a [u8]);

impl<'a> Unread<'a> {
    pub fn number(&mut self) -> Result<u64, Fault> {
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

    pub fn take(&mut self, length: u64) -> Result<&'a [u8], Fault> {
        let split = usize::try_from(length).ok().and_then(|length| self.0.split_at_checked(length));
        let (taken, rest) = split.ok_or("a field runs past the end of its frame")?;
        self.0 = rest;
        Ok(taken)
    }

    pub fn tagged(&mut self) -> Result<Option<(u64, Unread<'a>)>, Fault> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let tag = self.number()?;
        let length = self.number()?;
        Ok(Some((tag, Unread(self.take(length)?))))
    }
}
