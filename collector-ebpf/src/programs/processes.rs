//! Forks, execs and exits. Any kernel with BTF tracepoints has these.

use crate::kernel::{self, address, now, setting};
use crate::output::emit;
use crate::threads::{self, Role, THREADS};
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::record::{ForkRecord, tag};

/// Unlike `sched_process_fork`, this tracepoint also fires for io_uring's worker threads.
#[btf_tracepoint]
pub fn task_newtask(context: Context) -> Option<()> {
    let task = address(&context, 0);
    let parent = threads::current()?;
    let role = match parent.role {
        Role::Collector if setting!(follows_command) != 0 => Role::Command,
        Role::Followed => Role::Followed,
        _ => Role::Ignored,
    };
    threads::register(task, role);

    let child =
        threads::lookup(task).filter(|child| child.is_user_thread() && parent.is_followed())?;
    let pid = child.pid;
    let tid = child.tid;
    let local_pid = threads::local_tid(task).into();
    emit(&ForkRecord { header: parent.header(tag::FORK, 0, now()), pid, tid, local_pid });
    if setting!(waits) != 0 {
        child.off_cpu.begin_queued();
    }
    Some(())
}

#[btf_tracepoint]
pub fn sched_process_exec(_context: Context) -> Option<()> {
    let thread = threads::candidate()?;
    // A thread that calls exec takes over the tid of its thread group's leader.
    let old_tid = thread.tid;
    thread.identify(kernel::task());
    thread.name_sent = 0;
    (thread.is_followed() && thread.is_user_thread())
        .then(|| emit(&thread.header(tag::EXEC, old_tid, now())))
}

#[btf_tracepoint]
pub fn sched_process_exit(_context: Context) -> Option<()> {
    let thread = threads::followed().filter(|thread| thread.is_user_thread())?;
    emit(&thread.header(tag::EXIT, 0, now()));
    Some(())
}

/// The thread is forgotten only here, because it may submit block requests after `sched_process_exit`.
#[btf_tracepoint]
pub fn sched_process_free(context: Context) -> Option<()> {
    THREADS.remove(address(&context, 0)).ok()
}

#[btf_tracepoint]
pub fn task_rename(context: Context) -> Option<()> {
    threads::lookup(address(&context, 0)).map(|thread| thread.name_sent = 0)
}
