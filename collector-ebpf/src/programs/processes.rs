//! Forks, execs and exits. Any kernel with BTF tracepoints has these.

use crate::kernel::{self, address, now, setting};
use crate::output::emit;
use crate::threads::{self, Role, THREADS};
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::record::{Fork, tag};

/// Unlike `sched_process_fork`, it sees io_uring's workers too.
#[btf_tracepoint]
pub fn task_newtask(context: Context) -> Option<()> {
    let (task, parent) = (address(&context, 0), threads::current()?);
    let role = match parent.role {
        Role::Collector if setting!(follows_command) != 0 => Role::Command,
        Role::Followed => Role::Followed,
        _ => Role::Ignored,
    };
    threads::admit(task, role);
    let child =
        threads::known(task).filter(|child| child.is_own_actor() && parent.is_followed())?;
    let (pid, tid, inner) = (child.pid, child.tid, threads::inner_number(task).into());
    emit(&Fork { head: parent.head(tag::FORK, 0, now()), pid, tid, inner });
    if setting!(waits) != 0 {
        child.absence.begin_queued();
    }
    Some(())
}

#[btf_tracepoint]
pub fn sched_process_exec(_context: Context) -> Option<()> {
    let thread = threads::candidate()?;
    // Any thread that execs takes over the leader's tid.
    let former = thread.tid;
    thread.identify(kernel::task());
    thread.named = 0;
    (thread.is_followed() && thread.is_own_actor())
        .then(|| emit(&thread.head(tag::EXEC, former, now())))
}

#[btf_tracepoint]
pub fn sched_process_exit(_context: Context) -> Option<()> {
    let thread = threads::followed().filter(|thread| thread.is_own_actor())?;
    emit(&thread.head(tag::EXIT, 0, now()));
    Some(())
}

/// A task may still submit block requests after it has announced its exit.
#[btf_tracepoint]
pub fn sched_process_free(context: Context) -> Option<()> {
    THREADS.remove(address(&context, 0)).ok()
}

#[btf_tracepoint]
pub fn task_rename(context: Context) -> Option<()> {
    threads::known(address(&context, 0)).map(|thread| thread.named = 0)
}
