//! Parses the RWBS field, in which the kernel's block tracers encode a request's operation and
//! flags as letters.

use crate::{BlockOp, Flags};

/// Returns the operation, whether a flush precedes it, and the flags.
///
/// An F before the operation means a flush, and an F after it means forced unit access.
pub fn rwbs(word: &[u8]) -> Option<(Option<BlockOp>, bool, Flags)> {
    let flushes = word.first()?.eq_ignore_ascii_case(&b'F');
    let mut op = None;
    let mut flags = Flags::empty();
    for letter in word.iter().skip(usize::from(flushes)).map(u8::to_ascii_uppercase) {
        match letter {
            b'R' => op = op.or(Some(BlockOp::Read)),
            b'W' => op = op.or(Some(BlockOp::Write)),
            b'D' => op = Some(BlockOp::Discard),
            b'F' if op.is_some() => flags |= Flags::FUA,
            b'A' => flags |= Flags::READAHEAD,
            b'S' => flags |= Flags::SYNC,
            b'M' => flags |= Flags::METADATA,
            b'F' | b'N' | b'B' | b'E' | b'U' | b'Z' | b'V' => {}
            _ => return None,
        }
    }
    Some((op, flushes, flags))
}

/// Returns the single operation that the letters stand for, for tables with one operation per row.
pub fn operation(word: &[u8]) -> Option<(BlockOp, Flags)> {
    let (op, flushes, flags) = rwbs(word)?;
    Some((op.or(flushes.then_some(BlockOp::Flush))?, flags))
}
