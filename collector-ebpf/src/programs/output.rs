//! The ring buffer, and the counts of events that were lost because it was full.

use aya_ebpf::bindings::BPF_RB_NO_WAKEUP;
use aya_ebpf::macros::map;
use aya_ebpf::maps::{PerCpuArray, RingBuf};

/// The loader sets its size.
#[map]
static RECORDS: RingBuf = RingBuf::with_byte_size(4096, 0);

/// Slot 0 counts events of tasks. Slot 1 counts block requests, which may be issued in an interrupt.
#[map]
static LOST: PerCpuArray<u64> = PerCpuArray::with_max_entries(2, 0);

/// Sends a record without counting a failure as a lost event. The collector is not woken: it polls,
/// because a wake-up costs more than a record.
#[inline(always)]
pub fn send<T: ?Sized>(record: &T) -> bool {
    RECORDS.output::<T>(record, BPF_RB_NO_WAKEUP.into()).is_ok()
}

/// Sends a record that represents one event of a task, and counts it as lost if there is no room.
#[inline(always)]
pub fn emit<T>(record: &T) {
    if !send(record) {
        count_lost_event();
    }
}

#[inline(always)]
pub fn count_lost_event() {
    count_loss(0);
}

#[inline(always)]
pub fn count_lost_request() {
    count_loss(1);
}

#[inline(always)]
fn count_loss(slot: u32) {
    if let Some(count) = LOST.get_ptr_mut(slot) {
        // SAFETY: the counter belongs to this CPU, and no code that uses this slot can interrupt.
        unsafe { *count += 1 };
    }
}
