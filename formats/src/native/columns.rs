//! A frame's events, stored field by field: what `encode` and `decode` share.
//!
//! Each column is reduced to small numbers and split into planes of one byte an event. A plane has
//! statistics of its own, which zstd codes close to their entropy, and unpacks without a branch.

/// How a column's numbers relate to the field's values.
pub const PLAIN: u64 = 0;
/// The difference from the event before.
pub const DELTA: u64 = 1;
/// For offsets: the difference from the end of the last event on the same target.
pub const FROM_END: u64 = 2;
/// For threads: the difference from the event's pid.
pub const FROM_PID: u64 = 3;

/// The ends of the latest ranges, by target; targets that collide only compress less well.
pub struct Ends([u64; 256]);

impl Default for Ends {
    fn default() -> Self {
        Self([0; 256])
    }
}

impl Ends {
    #[inline]
    pub fn of(&mut self, kind: u64, target: u64) -> &mut u64 {
        &mut self.0[usize::from(target.wrapping_mul(7).wrapping_add(kind >> 1) as u8)]
    }
}
