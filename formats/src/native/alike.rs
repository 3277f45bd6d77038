//! A fast path that passes on block requests as decoded columns, without building an [`Event`] for
//! each.

use super::decode::Window;
use super::record::{self, FLAGS, KIND, OFFSET, SIZE, TIME};
use crate::{DeviceId, Event, Flags, Kind, Task, limits};

/// One or more reads and writes by one task on one device, stored as columns. They have passed the
/// same validation as events.
#[derive(Clone, Copy)]
pub struct Alike<'a> {
    /// The task that made the requests.
    pub task: Task,
    /// The device that received them.
    pub device: DeviceId,
    pub(super) window: &'a Window,
    pub(super) rows: usize,
}

impl Alike<'_> {
    /// The time of each request, in nanoseconds.
    pub fn times(&self) -> &[u64] {
        &self.window[TIME][..self.rows]
    }

    /// The offset of each request, in bytes.
    pub fn offsets(&self) -> &[u64] {
        &self.window[OFFSET][..self.rows]
    }

    /// The size of each request, in bytes.
    pub fn sizes(&self) -> &[u64] {
        &self.window[SIZE][..self.rows]
    }

    /// For each request, whether it is a write, and its flags.
    #[inline]
    pub fn writes_and_flags(&self) -> impl Iterator<Item = (bool, Flags)> {
        let rows = self.window[KIND][..self.rows].iter().zip(&self.window[FLAGS]);
        rows.map(|(&kind, &bits)| (record::is_write(kind), Flags::from_bits_retain(bits as u32)))
    }

    /// Converts the requests to the events that the batch would otherwise have held.
    pub fn events(&self) -> Vec<Event> {
        let event = |row: usize| {
            let mut event = record::to_transfer(self.window.each_ref().map(|column| column[row]));
            event.task = self.task;
            if let Kind::Block(request) = &mut event.kind {
                request.device = self.device;
            }
            event
        };
        (0..self.rows).map(event).collect()
    }
}

/// Whether the first `rows` rows are all block reads and writes within the limits. The check is
/// conservative: it may return false for valid values that are close to a limit.
pub(super) fn are_valid_transfers(window: &Window, rows: usize) -> bool {
    let bits = |field: usize| window[field][..rows].iter().fold(0, |all, value| all | value);
    let offset = bits(OFFSET);
    let size = bits(SIZE);
    record::are_transfers(&window[KIND][..rows])
        && size <= limits::REQUEST.0
        && offset.saturating_add(size) <= limits::OFFSET.0
}
