//! Access to the settings, to kernel memory and to user memory.

use aya_ebpf::helpers::{self, generated};
use aya_ebpf::programs::BtfTracePointContext;
use forecache_collector_ebpf::config::{Config, Field};

/// The loader overwrites this, so it must be read only through [`setting!`].
#[unsafe(no_mangle)]
// SAFETY: a `Config` holds only integers, for which zero is valid.
pub static CONFIG: Config = unsafe { core::mem::zeroed() };

macro_rules! setting {
    ($($path:tt)*) => { $crate::kernel::read_volatile(&$crate::kernel::CONFIG.$($path)*) };
}
pub(crate) use setting;

/// A volatile read, which the compiler cannot replace with a value that it assumes.
#[inline(always)]
pub fn read_volatile<T: Copy>(value: &T) -> T {
    // SAFETY: a reference is always valid for reads.
    unsafe { core::ptr::read_volatile(value) }
}

#[inline(always)]
pub fn offset(field: Field) -> u64 {
    setting!(offsets[field as usize])
}

/// Reads kernel memory. Returns zero if the address is invalid.
#[inline(always)]
pub fn read<T: Default>(address: u64) -> T {
    // SAFETY: the helper checks the address, and `T` is always a number.
    unsafe { helpers::bpf_probe_read_kernel(address as *const T) }.unwrap_or_default()
}

/// Reads a member of the kernel struct at the address `object`.
#[inline(always)]
pub fn read_field<T: Default>(object: u64, field: Field) -> T {
    read(object + offset(field))
}

#[inline(always)]
pub fn read_user<T: Copy>(address: u64) -> Option<T> {
    // SAFETY: the helper checks the address, and `T` is always made of numbers.
    unsafe { helpers::bpf_probe_read_user(address as *const T) }.ok()
}

/// A direct load, many times faster than [`read`]. The verifier accepts it only for a pointer of known
/// type: a tracepoint argument, [`typed_task`], or a pointer loaded from one of those.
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

/// Returns a tracepoint's pointer argument as a plain integer, hiding its type from the verifier.
#[inline(always)]
pub fn address(context: &BtfTracePointContext, index: usize) -> u64 {
    let pointer: u64 = context.arg(index);
    read(&raw const pointer as u64)
}
