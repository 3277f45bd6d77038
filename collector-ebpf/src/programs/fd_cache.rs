//! A fast path for consecutive reads and writes on one descriptor, which reuse the first one's file
//! lookup. Each read of kernel memory costs about a twentieth of a cached `pread`.

use crate::files::{self, OpenFile};
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;

const SLOTS: u32 = 1 << 12;

/// For each process, counts the entries to and returns from system calls that could change which file
/// a descriptor refers to.
#[map]
static CHANGE_COUNTS: Array<u64> = Array::with_max_entries(SLOTS, 0);

/// Identifies the file lookup of a thread's last read or write.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct FdCache {
    changes: u64,
    descriptor: u64,
}

/// Makes all threads of a process look their descriptors up again.
#[inline(always)]
pub fn invalidate(pid: u32) {
    if let Some(count) = CHANGE_COUNTS.get_ptr_mut(pid % SLOTS) {
        // SAFETY: the map's memory is never freed. If two CPUs race, the count still changes.
        unsafe { *count += 1 };
    }
}

impl FdCache {
    /// Updates `opened`, which still holds the previous call's file, to this descriptor's file.
    #[inline(always)]
    pub fn resolve(&mut self, pid: u32, descriptor: u64, opened: &mut OpenFile) {
        let changes = CHANGE_COUNTS.get(pid % SLOTS).map_or(0, crate::kernel::read_volatile);
        if self.descriptor == descriptor && self.changes == changes && opened.is_reusable() {
            opened.size = 0;
        } else {
            *opened = OpenFile::of(files::by_descriptor(descriptor));
            *self = Self { changes, descriptor };
        }
    }
}
