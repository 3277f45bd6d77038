//! The collector's eBPF programs, all attached to BTF tracepoints. `cargo xtask build-ebpf` builds them.
//!
//! Functions marked `no_mangle` stay global, so the verifier checks each of them once instead of at
//! every call site. They can take and return only integers.

#![no_std]
#![no_main]
#![expect(unsafe_code, reason = "kernel memory and BPF helpers have no safe interface")]

mod aio;
mod block;
mod descriptors;
mod fd_cache;
mod files;
mod ipc;
mod kernel;
mod mapped;
mod output;
mod page_cache;
mod paths;
mod processes;
mod scheduler;
mod syscalls;
mod threads;
mod uring;

/// The kernel lets a program read kernel memory only if its licence is GPL-compatible, as MIT is.
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: nothing here can panic: every index is masked or checked, and overflow wraps.
    unsafe { core::hint::unreachable_unchecked() }
}
