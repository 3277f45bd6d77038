//! The column codings that `encode` and `decode` share. A frame stores its events field by field.
//!
//! Each column is reduced to small numbers and split into byte planes, which hold one byte per
//! event. Each plane has its own distribution of values, so zstd compresses it close to its
//! entropy, and decoding it needs no branches.

/// The column holds the field's values unchanged.
pub const PLAIN: u64 = 0;
/// The column holds the difference from the previous event's value.
pub const DELTA: u64 = 1;
/// For offsets: the difference from the end of the previous event on the same file or device.
pub const FROM_END: u64 = 2;
/// For thread ids: the difference from the event's pid.
pub const FROM_PID: u64 = 3;

/// The end offset of the previous event on each file or device, in a small hash table. A collision
/// only makes compression worse.
pub struct PreviousEnds([u64; 256]);

impl Default for PreviousEnds {
    fn default() -> Self {
        Self([0; 256])
    }
}

impl PreviousEnds {
    #[inline]
    pub fn of(&mut self, kind: u64, target: u64) -> &mut u64 {
        &mut self.0[usize::from(target.wrapping_mul(7).wrapping_add(kind >> 1) as u8)]
    }
}
