//! Which threads are recorded, and what each is in the middle of.

use crate::files::Opened;
use crate::kernel::{self, get, offset, read, setting};
use crate::output;
use crate::scheduler::Absence;
use crate::streaks::Streak;
use aya_ebpf::helpers::generated;
use aya_ebpf::macros::map;
use aya_ebpf::maps::HashMap;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{Head, Name, OUTSIDE, tag};

const KERNEL_THREAD: u32 = 0x0020_0000;
const IO_WORKER: u32 = 0x10;
const UPID_BYTES: u64 = 16;
const DEEPEST_NAMESPACE: u64 = 8;
const DEEPEST_CGROUP: i32 = 16;
const MOST_ANCESTORS: u32 = 24;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(u32)]
pub enum Role {
    #[default]
    Ignored,
    Followed,
    Collector,
    /// The collector's child, which is followed from its `execve`.
    Command,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Thread {
    pub role: Role,
    pub pid: u32,
    pub tid: u32,
    task_flags: u32,
    /// Whether the collector knows its present name.
    pub named: u32,
    /// Record flags for the page fault that it is in.
    pub fault: u32,
    /// The system call that it is in, and whether that is a 32-bit one.
    pub call: u32,
    pub compat: u32,
    /// That call again, if it may move bytes through a pipe or a socket.
    pub passing: u32,
    _padding: u32,
    pub began: u64,
    pub arguments: [u64; 6],
    /// The call's file, and for a copy its target.
    pub files: [Opened; 2],
    pub streak: Streak,
    pub absence: Absence,
}

/// By `task_struct`, which unlike a tid stays the same through an exec.
#[map]
pub static THREADS: HashMap<u64, Thread> = HashMap::with_max_entries(1 << 16, 0);

/// A task's number in the collector's namespace.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn number(task: u64) -> u32 {
    let pid: u64 = get(task, Field::TaskPid);
    let (numbers, level) = (pid + offset(Field::PidNumbers), get::<u32>(pid, Field::PidLevel));
    for depth in (0..DEEPEST_NAMESPACE).take_while(|&depth| depth <= level.into()) {
        let entry = numbers + depth * UPID_BYTES;
        let namespace: u32 = get(get(entry, Field::UpidNamespace), Field::NamespaceInode);
        if u64::from(namespace) == setting!(namespace) {
            return read(entry);
        }
    }
    read::<u32>(numbers) | OUTSIDE
}

/// A task's number in the namespace of the current task.
#[inline(always)]
pub fn inner_number(task: u64) -> u32 {
    let level: u32 = get(get(kernel::task(), Field::TaskPid), Field::PidLevel);
    read(
        get::<u64>(task, Field::TaskPid)
            + offset(Field::PidNumbers)
            + u64::from(level) * UPID_BYTES,
    )
}

#[inline(always)]
fn descends_from_root(mut task: u64) -> bool {
    for _ in 0..MOST_ANCESTORS {
        if u64::from(number(get(task, Field::TaskLeader))) == setting!(root_pid) {
            return true;
        }
        task = get(task, Field::TaskParent);
    }
    false
}

#[inline(always)]
pub fn known(task: u64) -> Option<&'static mut Thread> {
    // SAFETY: the map's memory is never freed, and others touch only the `absence` of a task's entry.
    THREADS.get_ptr_mut(task).map(|thread| unsafe { &mut *thread })
}

/// With `Ignored`, the settings decide on the role. Returns its pid.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn admit(task: u64, role: Role) -> u32 {
    let mut thread = Thread { role, task_flags: get(task, Field::TaskFlags), ..Thread::default() };
    thread.identify(task);
    if u64::from(thread.pid) == setting!(own_pid) {
        thread.role = Role::Collector;
    } else if setting!(whole_machine) != 0
        || (role == Role::Ignored && setting!(root_pid) != 0 && descends_from_root(task))
    {
        thread.role = Role::Followed;
    }
    // 0 allows an old entry to be replaced.
    if THREADS.insert(task, thread, 0).is_err() && thread.is_followed() {
        output::lose();
    }
    thread.pid
}

/// The current thread, recorded or not.
#[inline(always)]
pub fn current() -> Option<&'static mut Thread> {
    known(kernel::task()).or_else(|| {
        admit(kernel::task(), Role::Ignored);
        known(kernel::task())
    })
}

/// The current thread, if it may be recorded. A command's threads are all known from their forks.
#[inline(always)]
pub fn candidate() -> Option<&'static mut Thread> {
    let discovers = setting!(whole_machine) | setting!(root_pid) != 0 || in_cgroup();
    if discovers { current() } else { known(kernel::task()) }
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
    let ancestors = (0..DEEPEST_CGROUP)
        .map(|level| unsafe { generated::bpf_get_current_ancestor_cgroup_id(level) });
    wanted != 0 && ancestors.take_while(|&id| id != 0).any(|id| id == wanted)
}

impl Thread {
    #[inline(always)]
    pub fn identify(&mut self, task: u64) {
        (self.pid, self.tid) = (number(get(task, Field::TaskLeader)), number(task));
    }

    /// For the current thread. It may join or leave a cgroup at any time.
    #[inline(always)]
    pub fn is_followed(&self) -> bool {
        self.role == Role::Followed || (self.role == Role::Ignored && in_cgroup())
    }

    #[inline(always)]
    pub fn is_kernel(&self) -> bool {
        self.task_flags & KERNEL_THREAD != 0
    }

    /// io_uring's workers come and go unseen, since they act for other threads.
    #[inline(always)]
    pub fn is_own_actor(&self) -> bool {
        setting!(syscall_layer) != 0 && self.task_flags & (KERNEL_THREAD | IO_WORKER) == 0
    }

    /// Starts a record of the current thread, after telling the collector its name if need be.
    #[inline(always)]
    pub fn head(&mut self, tag: u32, flags: u32, time: u64) -> Head {
        if self.named == 0 {
            self.introduce();
        }
        Head { tag, flags, pid: self.pid, tid: self.tid, time }
    }

    #[inline(never)]
    fn introduce(&mut self) {
        let head = Head { tag: tag::NAME, flags: 0, pid: self.pid, tid: self.tid, time: 0 };
        self.named = output::send(&Name { head, comm: kernel::comm() }).into();
    }
}
