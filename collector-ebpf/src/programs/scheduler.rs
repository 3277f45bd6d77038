//! When each recorded thread left its processor, what woke it, and when it ran again.
//!
//! A wake-up in an interrupt is not the doing of the thread that was interrupted. No helper says
//! whether there is one, so the interrupts' own tracepoints keep track.

use crate::kernel::{self, address, get, now, setting};
use crate::output;
use crate::threads::{self, Thread};
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::PerCpuArray;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::{Field, syscall};
use forecache_collector_ebpf::record::{Head, Pause, cause, flag, tag};

const TASK_UNINTERRUPTIBLE: u32 = 2;
const TIMER_SOFTIRQ: u32 = 1;
const NET_RX_SOFTIRQ: u32 = 3;

/// A thread's present pause.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Absence {
    /// 0 while it runs.
    since: u64,
    woken: u64,
    cause: u32,
    waker: u32,
    flags: u32,
    sleeps: u32,
}

impl Absence {
    /// A new thread waits for its first processor.
    #[inline(always)]
    pub fn begin_queued(&mut self) {
        self.since = now();
    }
}

/// What this processor is in the middle of. Each is 0 if it is not.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Interrupts {
    timer: u32,
    hard: u32,
    /// One more than the vector.
    soft: u32,
}

#[map]
static INTERRUPTS: PerCpuArray<Interrupts> = PerCpuArray::with_max_entries(1, 0);

#[inline(always)]
fn interrupts() -> Option<&'static mut Interrupts> {
    // SAFETY: it is this processor's, and each interrupt has put its field back before it returns.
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
    let absence = &mut threads::known(address(&context, 0))?.absence;
    let (state, waker) = (*interrupts()?, threads::current()?);
    let is_recorded = waker.is_followed() && waker.is_own_actor();
    // A packet to this machine is delivered inside the call that sends it.
    let is_delivery = state.soft == NET_RX_SOFTIRQ + 1 && is_recorded && waker.is_calling();
    (absence.woken, absence.waker) = (now(), waker.tid);
    absence.cause = match state {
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
    let (previous, time) = (kernel::task(), now());
    if let Some(thread) = threads::known(previous)
        && thread.is_own_actor()
        && thread.is_followed()
    {
        let is_preempted = context.arg::<u8>(0) != 0;
        leave(thread, if is_preempted { 0 } else { get(previous, Field::TaskState) }, time);
    }
    let thread = threads::known(address(&context, 2))?;
    // A wake-up may come before its thread has left, so it is forgotten only here.
    let Absence { since, woken, cause, waker, flags, sleeps } =
        core::mem::take(&mut thread.absence);
    if since == 0 {
        return None;
    }
    let (ready, cause) = match (sleeps, woken) {
        (0, _) => (since, cause::PREEMPTED),
        (_, 0) => (time, cause::INTERRUPT),
        _ => (woken.max(since).min(time), cause),
    };
    let idle = if get::<u32>(previous, Field::TaskNumber) == 0 { flag::FOUND_IDLE } else { 0 };
    let head = Head {
        tag: tag::PAUSE,
        flags: flags | idle,
        pid: thread.pid,
        tid: thread.tid,
        time: ready,
    };
    output::emit(&Pause { head, asleep: ready - since, queued: time - ready, cause, waker });
    Some(())
}

#[inline(always)]
fn leave(thread: &mut Thread, state: u32, time: u64) {
    // Its name can be had only while it runs.
    thread.head(tag::PAUSE, 0, time);
    let place = match thread.call as u8 {
        syscall::IO_GETEVENTS | syscall::URING_ENTER => flag::REAPING,
        syscall::SLEEP => flag::ONLY_SLEEPS,
        _ => thread.call_flag(),
    };
    let depth = if state & TASK_UNINTERRUPTIBLE != 0 { flag::UNINTERRUPTIBLE } else { 0 };
    let absence = &mut thread.absence;
    (absence.since, absence.sleeps, absence.flags) = (time, state, place | depth);
}

impl Thread {
    /// [`flag::IN_CALL`], if it is in a call whose waits and requests a replay works out anew.
    #[inline(always)]
    pub fn call_flag(&self) -> u32 {
        use syscall::*;
        let is_replayed = matches!(
            self.call as u8,
            READ..=PWRITEV2 | FSYNC | FADVISE..=READAHEAD | SYNC_RANGE..=SPLICE | MADVISE..=IO_SUBMIT | URING_ENTER
        );
        if is_replayed && setting!(waits) != 0 { flag::IN_CALL } else { 0 }
    }

    #[inline(always)]
    fn is_calling(&self) -> bool {
        self.call | self.passing != 0
    }
}
