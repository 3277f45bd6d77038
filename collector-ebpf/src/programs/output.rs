//! The ring buffer, and the count of what did not fit in it.

use aya_ebpf::bindings::BPF_RB_NO_WAKEUP;
use aya_ebpf::macros::map;
use aya_ebpf::maps::{PerCpuArray, RingBuf};

/// The loader sets its size.
#[map]
static RECORDS: RingBuf = RingBuf::with_byte_size(4096, 0);

/// One count for tasks and one for block requests, which may be issued in an interrupt.
#[map]
static LOST: PerCpuArray<u64> = PerCpuArray::with_max_entries(2, 0);

/// For what only describes events. The collector polls, since a wake-up costs more than a record.
#[inline(always)]
pub fn send<T: ?Sized>(record: &T) -> bool {
    RECORDS.output::<T>(record, BPF_RB_NO_WAKEUP.into()).is_ok()
}

/// For a record that stands for one event of a task's.
#[inline(always)]
pub fn emit<T>(record: &T) {
    if !send(record) {
        lose();
    }
}

#[inline(always)]
pub fn lose() {
    count_loss(0);
}

#[inline(always)]
pub fn lose_request() {
    count_loss(1);
}

#[inline(always)]
fn count_loss(slot: u32) {
    if let Some(count) = LOST.get_ptr_mut(slot) {
        // SAFETY: it is this processor's, and nothing that uses this slot can interrupt.
        unsafe { *count += 1 };
    }
}
