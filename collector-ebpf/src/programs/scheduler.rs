//! Off-CPU time: when each recorded thread left its CPU, what woke it, and when it ran again.
//!
//! A wake-up from an interrupt must not be attributed to the interrupted thread. No eBPF helper tells
//! whether an interrupt is being handled, so that is tracked through the interrupt tracepoints.

use crate::kernel::{self, address, now, read_field};
use crate::output;
use crate::threads::{self, Thread};
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::PerCpuArray;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::{Field, syscall};
use forecache_collector_ebpf::record::{PauseRecord, RecordHeader, cause, flag, tag};

const TASK_UNINTERRUPTIBLE: u32 = 2;
const TIMER_SOFTIRQ: u32 = 1;
const NET_RX_SOFTIRQ: u32 = 3;

/// The state of a thread that is not running.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct OffCpuState {
    /// When it left the CPU, or 0 while it runs.
    since: u64,
    woken: u64,
    cause: u32,
    waker: u32,
    flags: u32,
    /// The task state with which it left the CPU, or 0 if it was still runnable.
    task_state: u32,
}

impl OffCpuState {
    /// Marks a new thread as waiting in the run queue.
    #[inline(always)]
    pub fn begin_queued(&mut self) {
        self.since = now();
    }
}

/// The interrupts that this CPU is handling. Each field is 0 outside its kind of interrupt.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Interrupts {
    timer: u32,
    hard: u32,
    /// The softirq vector plus one.
    soft: u32,
}

#[map]
static INTERRUPTS: PerCpuArray<Interrupts> = PerCpuArray::with_max_entries(1, 0);

#[inline(always)]
fn interrupts() -> Option<&'static mut Interrupts> {
    // SAFETY: the value belongs to this CPU, and each interrupt restores its field before it returns.
    INTERRUPTS.get_ptr_mut(0).map(|state| unsafe { &mut *state })
}

#[btf_tracepoint]
pub fn hrtimer_expire_entry(_context: Context) -> Option<()> {
    interrupts().map(|state| state.timer = 1)
}

#[btf_tracepoint]
pub fn hrtimer_expire_exit(_context: Context) -> Option<()> {
    interrupts().map(|state| state.timer = 0)
}

#[btf_tracepoint]
pub fn irq_handler_entry(_context: Context) -> Option<()> {
    interrupts().map(|state| state.hard = 1)
}

#[btf_tracepoint]
pub fn irq_handler_exit(_context: Context) -> Option<()> {
    interrupts().map(|state| state.hard = 0)
}

#[btf_tracepoint]
pub fn softirq_entry(context: Context) -> Option<()> {
    interrupts().map(|state| state.soft = context.arg::<u32>(0) + 1)
}

#[btf_tracepoint]
pub fn softirq_exit(_context: Context) -> Option<()> {
    interrupts().map(|state| state.soft = 0)
}

#[btf_tracepoint]
pub fn sched_waking(context: Context) -> Option<()> {
    let off_cpu = &mut threads::lookup(address(&context, 0))?.off_cpu;
    let state = *interrupts()?;
    let waker = threads::current()?;
    let is_recorded = waker.is_followed() && waker.is_user_thread();
    // A loopback packet is delivered in a softirq inside the system call that sends it.
    let is_delivery = state.soft == NET_RX_SOFTIRQ + 1 && is_recorded && waker.is_in_syscall();

    off_cpu.woken = now();
    off_cpu.waker = waker.tid;
    off_cpu.cause = match state {
        Interrupts { timer: 1.., .. } => cause::TIMER,
        Interrupts { hard: 1.., .. } => cause::INTERRUPT,
        Interrupts { soft, .. } if soft == TIMER_SOFTIRQ + 1 => cause::TIMER,
        Interrupts { soft: 1.., .. } if !is_delivery => cause::INTERRUPT,
        _ if is_recorded => cause::THREAD,
        _ if !waker.is_kernel() => cause::OUTSIDE,
        _ if kernel::comm().first_chunk().map(|start| u32::from_le_bytes(*start))
            == Some(u32::from_le_bytes(*b"jbd2")) =>
        {
            cause::JOURNAL
        }
        _ => cause::KERNEL,
    };
    Some(())
}

#[btf_tracepoint]
pub fn sched_switch(context: Context) -> Option<()> {
    let previous = kernel::task();
    let time = now();
    if let Some(thread) = threads::lookup(previous)
        && thread.is_user_thread()
        && thread.is_followed()
    {
        let is_preempted = context.arg::<u8>(0) != 0;
        leave_cpu(
            thread,
            if is_preempted { 0 } else { read_field(previous, Field::TaskState) },
            time,
        );
    }

    let thread = threads::lookup(address(&context, 2))?;
    // A wake-up can arrive before the thread has left the CPU, so the state is reset only here.
    let OffCpuState { since, woken, cause, waker, flags, task_state } =
        core::mem::take(&mut thread.off_cpu);
    if since == 0 {
        return None;
    }

    let (ready, cause) = match (task_state, woken) {
        (0, _) => (since, cause::PREEMPTED),
        (_, 0) => (time, cause::INTERRUPT),
        _ => (woken.max(since).min(time), cause),
    };

    let idle =
        if read_field::<u32>(previous, Field::TaskHostTid) == 0 { flag::FOUND_IDLE } else { 0 };
    let header = RecordHeader {
        tag: tag::PAUSE,
        flags: flags | idle,
        pid: thread.pid,
        tid: thread.tid,
        time: ready,
    };
    output::emit(&PauseRecord {
        header,
        asleep: ready - since,
        queued: time - ready,
        cause,
        waker,
    });
    Some(())
}

#[inline(always)]
fn leave_cpu(thread: &mut Thread, state: u32, time: u64) {
    // Send the thread's name now if needed, since it can be read only while the thread is current.
    thread.header(tag::PAUSE, 0, time);

    let call_flags = match thread.call as u8 {
        syscall::IO_GETEVENTS | syscall::URING_ENTER => flag::REAPING,
        syscall::SLEEP => flag::ONLY_SLEEPS,
        _ => thread.call_flag(),
    };
    let sleep_flags = if state & TASK_UNINTERRUPTIBLE != 0 { flag::UNINTERRUPTIBLE } else { 0 };
    let off_cpu = &mut thread.off_cpu;
    off_cpu.since = time;
    off_cpu.task_state = state;
    off_cpu.flags = call_flags | sleep_flags;
}
