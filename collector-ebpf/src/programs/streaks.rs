//! The fast path: transfers that follow each other on one file skip all that was found out for
//! the first. Each read of kernel memory costs about a twentieth of a cached `pread`.

use crate::files::{self, Opened};
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;

const SLOTS: u32 = 1 << 12;

/// For each process, a count of the entries to and returns from calls that could change what a
/// descriptor stands for.
#[map]
static CHANGES: Array<u64> = Array::with_max_entries(SLOTS, 0);

/// What the thread's last transfer found out.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Streak {
    changes: u64,
    descriptor: u64,
}

#[inline(always)]
pub fn interrupt(pid: u32) {
    if let Some(count) = CHANGES.get_ptr_mut(pid % SLOTS) {
        // SAFETY: the map's memory is never freed. Two processors may add only one between them.
        unsafe { *count += 1 };
    }
}

impl Streak {
    /// Makes `opened`, which is as the last call left it, stand for the descriptor.
    #[inline(always)]
    pub fn resolve(&mut self, pid: u32, descriptor: u64, opened: &mut Opened) {
        let changes = CHANGES.get(pid % SLOTS).map_or(0, crate::kernel::fresh);
        if self.descriptor == descriptor && self.changes == changes && opened.is_lasting() {
            opened.size = 0;
        } else {
            *opened = Opened::of(files::by_descriptor(descriptor));
            *self = Self { changes, descriptor };
        }
    }
}
