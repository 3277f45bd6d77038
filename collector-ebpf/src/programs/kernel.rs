//! The settings, and kernel and user memory.

use aya_ebpf::helpers::{self, generated};
use aya_ebpf::programs::BtfTracePointContext;
use forecache_collector_ebpf::config::{Config, Field};

/// The loader overwrites it, so it is read only through [`setting!`].
#[unsafe(no_mangle)]
// SAFETY: a `Config` is plain numbers.
pub static CONFIG: Config = unsafe { core::mem::zeroed() };

macro_rules! setting {
    ($($path:tt)*) => { $crate::kernel::fresh(&$crate::kernel::CONFIG.$($path)*) };
}
pub(crate) use setting;

/// Reads from memory, whatever the compiler believes it holds.
#[inline(always)]
pub fn fresh<T: Copy>(value: &T) -> T {
    // SAFETY: it is a reference.
    unsafe { core::ptr::read_volatile(value) }
}

#[inline(always)]
pub fn offset(field: Field) -> u64 {
    setting!(offsets[field as usize])
}

/// Zero if the address is bad.
#[inline(always)]
pub fn read<T: Default>(address: u64) -> T {
    // SAFETY: the helper checks the address, and `T` is always a number.
    unsafe { helpers::bpf_probe_read_kernel(address as *const T) }.unwrap_or_default()
}

#[inline(always)]
pub fn get<T: Default>(object: u64, field: Field) -> T {
    read(object + offset(field))
}

#[inline(always)]
pub fn read_user<T: Copy>(address: u64) -> Option<T> {
    // SAFETY: the helper checks the address, and `T` is always made of numbers.
    unsafe { helpers::bpf_probe_read_user(address as *const T) }.ok()
}

/// A plain load, many times faster than [`read`]. The verifier accepts it only from a pointer
/// whose type it knows: a tracepoint's argument, [`typed_task`], or one loaded from those.
#[inline(always)]
pub fn load<T>(object: u64, offset: u64) -> T {
    // SAFETY: the verifier checks the member, and the kernel turns a fault into zero.
    unsafe { core::ptr::read_volatile((object + offset) as *const T) }
}

#[inline(always)]
pub fn typed_task() -> u64 {
    // SAFETY: it takes no arguments.
    unsafe { generated::bpf_get_current_task_btf() as u64 }
}

#[inline(always)]
pub fn task() -> u64 {
    // SAFETY: it takes no arguments.
    unsafe { generated::bpf_get_current_task() }
}

#[inline(always)]
pub fn now() -> u64 {
    // SAFETY: it takes no arguments.
    unsafe { generated::bpf_ktime_get_ns() }
}

#[inline(always)]
pub fn comm() -> [u8; 16] {
    helpers::bpf_get_current_comm().unwrap_or_default()
}

/// A tracepoint's pointer argument as a number, whose type the verifier no longer knows.
#[inline(always)]
pub fn address(context: &BtfTracePointContext, index: usize) -> u64 {
    let pointer: u64 = context.arg(index);
    read(&raw const pointer as u64)
}
