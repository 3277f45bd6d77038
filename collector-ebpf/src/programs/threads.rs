//! Tracks which threads are recorded, and the state of each.

use crate::fd_cache::FdCache;
use crate::files::OpenFile;
use crate::kernel::{self, offset, read, read_field, setting};
use crate::output;
use crate::scheduler::OffCpuState;
use aya_ebpf::helpers::generated;
use aya_ebpf::macros::map;
use aya_ebpf::maps::HashMap;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{NameRecord, OUTSIDE, RecordHeader, flag, tag};

const KERNEL_THREAD: u32 = 0x0020_0000;
const IO_WORKER: u32 = 0x10;
const UPID_BYTES: u64 = 16;
const MAX_NAMESPACE_DEPTH: u64 = 8;
const MAX_CGROUP_DEPTH: i32 = 16;
const MAX_ANCESTORS: u32 = 24;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(u32)]
pub enum Role {
    #[default]
    Ignored,
    Followed,
    Collector,
    /// The collector's child, which is recorded from its `execve` on.
    Command,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Thread {
    pub role: Role,
    pub pid: u32,
    pub tid: u32,
    task_flags: u32,
    /// Whether the collector has been sent the thread's current name.
    pub name_sent: u32,
    /// Record flags for the page fault in progress.
    pub fault: u32,
    /// The class of the system call in progress, and whether it is a 32-bit call.
    pub call: u32,
    pub compat: u32,
    /// The same class if the call may transfer data through a pipe or a socket, else 0.
    pub ipc_call: u32,
    _padding: u32,
    pub start_time: u64,
    pub arguments: [u64; 6],
    /// The file that the call uses and, for a copy, the target file.
    pub files: [OpenFile; 2],
    pub fd_cache: FdCache,
    pub off_cpu: OffCpuState,
}

/// Keyed by the address of the `task_struct`, which, unlike the tid, does not change on exec.
#[map]
pub static THREADS: HashMap<u64, Thread> = HashMap::with_max_entries(1 << 16, 0);

/// Returns a task's tid in the collector's pid namespace.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn visible_tid(task: u64) -> u32 {
    let pid: u64 = read_field(task, Field::TaskPid);
    let numbers = pid + offset(Field::PidNumbers);
    let level = read_field::<u32>(pid, Field::PidLevel);
    for depth in (0..MAX_NAMESPACE_DEPTH).take_while(|&depth| depth <= level.into()) {
        let entry = numbers + depth * UPID_BYTES;
        let namespace: u32 =
            read_field(read_field(entry, Field::UpidNamespace), Field::NamespaceInode);
        if u64::from(namespace) == setting!(namespace) {
            return read(entry);
        }
    }
    read::<u32>(numbers) | OUTSIDE
}

/// Returns a task's tid in the pid namespace of the current task.
#[inline(always)]
pub fn local_tid(task: u64) -> u32 {
    let level: u32 = read_field(read_field(kernel::task(), Field::TaskPid), Field::PidLevel);
    read(
        read_field::<u64>(task, Field::TaskPid)
            + offset(Field::PidNumbers)
            + u64::from(level) * UPID_BYTES,
    )
}

#[inline(always)]
fn descends_from_root(mut task: u64) -> bool {
    for _ in 0..MAX_ANCESTORS {
        if u64::from(visible_tid(read_field(task, Field::TaskLeader))) == setting!(root_pid) {
            return true;
        }
        task = read_field(task, Field::TaskParent);
    }
    false
}

#[inline(always)]
pub fn lookup(task: u64) -> Option<&'static mut Thread> {
    // SAFETY: the map's memory is never freed, and other tasks touch only an entry's `off_cpu` field.
    THREADS.get_ptr_mut(task).map(|thread| unsafe { &mut *thread })
}

/// Adds a task to [`THREADS`] and returns its pid. If `role` is `Ignored`, the settings decide the role.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn register(task: u64, role: Role) -> u32 {
    let mut thread =
        Thread { role, task_flags: read_field(task, Field::TaskFlags), ..Thread::default() };
    thread.identify(task);
    if u64::from(thread.pid) == setting!(own_pid) {
        thread.role = Role::Collector;
    } else if setting!(whole_machine) != 0
        || (role == Role::Ignored && setting!(root_pid) != 0 && descends_from_root(task))
    {
        thread.role = Role::Followed;
    }

    // The flags are 0 (BPF_ANY), so that a stale entry is replaced.
    if THREADS.insert(task, thread, 0).is_err() && thread.is_followed() {
        output::count_lost_event();
    }
    thread.pid
}

/// The current thread, recorded or not.
#[inline(always)]
pub fn current() -> Option<&'static mut Thread> {
    lookup(kernel::task()).or_else(|| {
        register(kernel::task(), Role::Ignored);
        lookup(kernel::task())
    })
}

/// The current thread, if it might be recorded. When recording a command, every such thread is
/// already known from its fork.
#[inline(always)]
pub fn candidate() -> Option<&'static mut Thread> {
    let finds_new_threads = setting!(whole_machine) | setting!(root_pid) != 0 || in_cgroup();
    if finds_new_threads { current() } else { lookup(kernel::task()) }
}

/// The current thread, if its calls are recorded.
#[inline(always)]
pub fn followed() -> Option<&'static mut Thread> {
    candidate().filter(|thread| thread.is_followed() && !thread.is_kernel())
}

#[inline(always)]
fn in_cgroup() -> bool {
    let wanted = setting!(cgroup);
    // SAFETY: any level is allowed, and one that is too deep gives 0.
    let ancestors = (0..MAX_CGROUP_DEPTH)
        .map(|level| unsafe { generated::bpf_get_current_ancestor_cgroup_id(level) });
    wanted != 0 && ancestors.take_while(|&id| id != 0).any(|id| id == wanted)
}

impl Thread {
    #[inline(always)]
    pub fn identify(&mut self, task: u64) {
        self.pid = visible_tid(read_field(task, Field::TaskLeader));
        self.tid = visible_tid(task);
    }

    /// Valid only for the current thread, whose cgroup is checked each time because it can change.
    #[inline(always)]
    pub fn is_followed(&self) -> bool {
        self.role == Role::Followed || (self.role == Role::Ignored && in_cgroup())
    }

    #[inline(always)]
    pub fn is_kernel(&self) -> bool {
        self.task_flags & KERNEL_THREAD != 0
    }

    /// Whether this is an ordinary user thread whose lifetime is recorded. io_uring's workers are not,
    /// since they act on behalf of other threads.
    #[inline(always)]
    pub fn is_user_thread(&self) -> bool {
        setting!(syscall_layer) != 0 && self.task_flags & (KERNEL_THREAD | IO_WORKER) == 0
    }

    /// Returns a 64-bit argument, which occupies two registers in a 32-bit call.
    #[inline(always)]
    pub fn argument_u64(&self, index: usize) -> u64 {
        self.arguments[index] | if self.compat != 0 { self.arguments[index + 1] << 32 } else { 0 }
    }

    /// Returns [`flag::IN_CALL`] if the thread is in a system call whose waits and block requests are
    /// simulated during replay, and otherwise 0.
    #[inline(always)]
    pub fn call_flag(&self) -> u32 {
        use forecache_collector_ebpf::config::syscall::*;
        let is_replayed = matches!(
            self.call as u8,
            READ..=PWRITEV2 | FSYNC | FADVISE..=READAHEAD | SYNC_RANGE..=SPLICE | MADVISE..=IO_SUBMIT | URING_ENTER
        );
        if is_replayed && setting!(waits) != 0 { flag::IN_CALL } else { 0 }
    }

    #[inline(always)]
    pub fn is_in_syscall(&self) -> bool {
        self.call | self.ipc_call != 0
    }

    /// Builds a record header for the current thread, first sending its name if that has changed.
    #[inline(always)]
    pub fn header(&mut self, tag: u32, flags: u32, time: u64) -> RecordHeader {
        if self.name_sent == 0 {
            self.send_name();
        }
        RecordHeader { tag, flags, pid: self.pid, tid: self.tid, time }
    }

    #[inline(never)]
    fn send_name(&mut self) {
        let header =
            RecordHeader { tag: tag::NAME, flags: 0, pid: self.pid, tid: self.tid, time: 0 };
        self.name_sent = output::send(&NameRecord { header, comm: kernel::comm() }).into();
    }
}
