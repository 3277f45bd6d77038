//! The collector's kernel programs, all on BTF tracepoints. `cargo xtask build-ebpf` links them.
//!
//! Functions with `no_mangle` stay global, so the verifier checks each once and not at every call.
//! They take and return only numbers.

#![no_std]
#![no_main]
#![expect(unsafe_code, reason = "kernel memory and BPF helpers have no safe interface")]

mod aio;
mod block;
mod channels;
mod descriptors;
mod files;
mod kernel;
mod mapped;
mod output;
mod page_cache;
mod paths;
mod processes;
mod scheduler;
mod streaks;
mod syscalls;
mod threads;
mod uring;

/// The kernel lets only programs under a GPL-compatible licence read its memory. MIT is one.
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: nothing here can panic: every index is masked or checked, and overflow wraps.
    unsafe { core::hint::unreachable_unchecked() }
}
