//! Block requests left in the columns that the file has, for a reader with no need of events.

use super::decode::Window;
use super::record::{self, FLAGS, KIND, OFFSET, SIZE, TIME};
use crate::{DeviceId, Event, Flags, Kind, Task, limits};

/// One or more reads and writes by one task on one device. They have passed the checks that events do.
#[derive(Clone, Copy)]
pub struct Alike<'a> {
    /// Who asked for them.
    pub task: Task,
    /// Where they went.
    pub device: DeviceId,
    pub(super) window: &'a Window,
    pub(super) rows: usize,
}

impl Alike<'_> {
    /// In nanoseconds.
    pub fn times(&self) -> &[u64] {
        &self.window[TIME][..self.rows]
    }

    /// In bytes.
    pub fn offsets(&self) -> &[u64] {
        &self.window[OFFSET][..self.rows]
    }

    /// In bytes.
    pub fn sizes(&self) -> &[u64] {
        &self.window[SIZE][..self.rows]
    }

    /// Whether each is a write, and its flags.
    #[inline]
    pub fn writes_and_flags(&self) -> impl Iterator<Item = (bool, Flags)> {
        let rows = self.window[KIND][..self.rows].iter().zip(&self.window[FLAGS]);
        rows.map(|(&kind, &bits)| (record::is_write(kind), Flags::from_bits_retain(bits as u32)))
    }

    /// What the batch would have held in their place.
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

/// Whether these rows are all reads and writes within the limits. Near a limit it may wrongly say no.
pub(super) fn are_sound_transfers(window: &Window, rows: usize) -> bool {
    let bits = |field: usize| window[field][..rows].iter().fold(0, |all, value| all | value);
    let (offset, size) = (bits(OFFSET), bits(SIZE));
    record::are_transfers(&window[KIND][..rows])
        && size <= limits::REQUEST.0
        && offset.saturating_add(size) <= limits::OFFSET.0
}
