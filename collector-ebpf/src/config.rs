//! Settings that the loader passes to the eBPF programs, including the running kernel's struct layout.
//! The verifier treats all of them as constants.

use bytemuck::{Pod, Zeroable};

macro_rules! fields {
    ($($name:ident = $paths:literal,)*) => {
        /// A member of a kernel struct.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Field { $($name,)* }

        /// Each field's path in BTF. Alternative paths for other kernel versions follow a `|`.
        pub const FIELDS: &[(Field, &str)] = &[$((Field::$name, $paths),)*];
    };
}

fields! {
    TaskFlags = "task_struct.flags",
    TaskFiles = "task_struct.files",
    TaskFs = "task_struct.fs",
    TaskPid = "task_struct.thread_pid",
    TaskLeader = "task_struct.group_leader",
    TaskParent = "task_struct.real_parent",
    TaskMode = "task_struct.thread_info.status|task_struct.thread_info.flags",
    PidLevel = "pid.level",
    PidNumbers = "pid.numbers",
    UpidNamespace = "upid.ns",
    NamespaceInode = "pid_namespace.ns.inum",
    FilesTable = "files_struct.fdt",
    TableLength = "fdtable.max_fds",
    TableFiles = "fdtable.fd",
    FsRoot = "fs_struct.root",
    FsCwd = "fs_struct.pwd",
    FileInode = "file.f_inode",
    FileMapping = "file.f_mapping",
    FileFlags = "file.f_flags",
    FilePosition = "file.f_pos",
    FilePath = "file.f_path",
    FilePrivate = "file.private_data",
    InodeMode = "inode.i_mode",
    InodeNumber = "inode.i_ino",
    InodeGeneration = "inode.i_generation",
    InodeLinks = "inode.i_nlink",
    InodeSize = "inode.i_size",
    InodeSuper = "inode.i_sb",
    SuperDevice = "super_block.s_dev",
    SuperMagic = "super_block.s_magic",
    SuperFlags = "super_block.s_flags",
    PathMount = "path.mnt",
    PathDentry = "path.dentry",
    DentryParent = "dentry.d_parent",
    DentryName = "dentry.d_name.name",
    MountVfsmount = "mount.mnt",
    MountRoot = "mount.mnt.mnt_root",
    MountParent = "mount.mnt_parent",
    MountPoint = "mount.mnt_mountpoint",
    MappingHost = "address_space.host",
    MappingVmas = "address_space.i_mmap.rb_root.rb_node",
    MappingWriters = "address_space.i_mmap_writable",
    MappingPages = "address_space.i_pages.xa_head",
    NodeShift = "xa_node.shift",
    NodeSlots = "xa_node.slots",
    VmaNode = "vm_area_struct.shared.rb",
    VmaFile = "vm_area_struct.vm_file",
    VmaStart = "vm_area_struct.vm_start",
    VmaEnd = "vm_area_struct.vm_end",
    VmaPageOffset = "vm_area_struct.vm_pgoff",
    FolioIndex = "folio.index",
    UringOpcode = "io_kiocb.opcode",
    UringResult = "io_kiocb.cqe.res",
    UringPosition = "io_rw.kiocb.ki_pos",
    UringAdviceOffset = "io_fadvise.offset",
    UringAdviceLength = "io_fadvise.len",
    UringAdvice = "io_fadvise.advice",
    BioDevice = "bio.bi_bdev",
    BioFlags = "bio.bi_opf",

    DeviceDisk = "block_device.bd_disk",
    RequestQueue = "request.q",
    RequestBio = "request.bio",
    RequestFlags = "request.cmd_flags",
    RequestSector = "request.__sector",
    RequestBytes = "request.__data_len",
    QueueDisk = "request_queue.disk",
    DiskMajor = "gendisk.major",
    DiskMinor = "gendisk.first_minor",
    TaskState = "task_struct.__state|task_struct.state",
    TaskHostTid = "task_struct.pid",
    InodePipe = "inode.i_pipe",
    PipeSlots = "pipe_inode_info.max_usage",
    SocketType = "socket.type",
    SocketSock = "socket.sk",
    SocketFamily = "sock.__sk_common.skc_family",
    SocketPorts = "sock.__sk_common.skc_portpair",
    SocketAddresses = "sock.__sk_common.skc_addrpair",
    SocketBuffer = "sock.sk_sndbuf",
    SocketPeer = "unix_sock.peer",
    FolioMapping = "folio.mapping",
    FolioOrder = "folio._folio_order|folio._flags_1",
    UringContext = "io_kiocb.ctx",
    UringUserData = "io_kiocb.cqe.user_data",
    InodeMapping = "inode.i_mapping",
    DentrySuper = "dentry.d_sb",
    DiskPrivate = "gendisk.private_data",
    // The remaining fields are optional. The offset of a missing one is 0.
    BackingPath = "backing_file.user_path",
    BtrfsInode = "btrfs_inode.vfs_inode",
    BtrfsRoot = "btrfs_inode.root",
    BtrfsRootId = "btrfs_root.root_key.objectid",
    NvmeDisk = "nvme_ns.disk",
    NvmeHead = "nvme_ns.head",
    NvmeHeadDisk = "nvme_ns_head.disk",
}

/// Classes of system calls. The class determines what is recorded and where the arguments are.
///
/// The order matters, because the programs test for ranges of classes.
pub mod syscall {
    pub const NONE: u8 = 0;
    pub const READ: u8 = 1;
    pub const WRITE: u8 = 2;
    pub const PREAD: u8 = 3;
    pub const PWRITE: u8 = 4;
    pub const PWRITEV2: u8 = 5;
    pub const CLOSE: u8 = 6;
    pub const DUP: u8 = 7;
    pub const FCNTL: u8 = 8;
    pub const SEEK: u8 = 9;
    pub const FSYNC: u8 = 10;
    pub const FTRUNCATE: u8 = 11;
    pub const FADVISE: u8 = 12;
    /// The older i386 variant, with a 32-bit length.
    pub const FADVISE_SHORT: u8 = 13;
    pub const READAHEAD: u8 = 14;
    pub const FALLOCATE: u8 = 15;
    pub const SYNC_RANGE: u8 = 16;
    /// Only the `ioctl` commands that clone a file are recorded.
    pub const IOCTL: u8 = 17;
    pub const SENDFILE: u8 = 18;
    /// The older i386 variant, with a 32-bit offset.
    pub const SENDFILE_SHORT: u8 = 19;
    pub const COPY_RANGE: u8 = 20;
    pub const SPLICE: u8 = 21;
    pub const OPEN: u8 = 22;
    pub const OPENAT: u8 = 23;
    pub const OPENAT2: u8 = 24;
    pub const CREAT: u8 = 25;
    pub const UNLINK: u8 = 26;
    pub const UNLINKAT: u8 = 27;
    pub const RENAME: u8 = 28;
    pub const RENAMEAT: u8 = 29;
    pub const RENAMEAT2: u8 = 30;
    pub const LINK: u8 = 31;
    pub const LINKAT: u8 = 32;
    pub const TRUNCATE: u8 = 33;
    /// The older i386 variant, with a 32-bit length.
    pub const TRUNCATE_SHORT: u8 = 34;
    pub const WAIT: u8 = 35;
    pub const WAITID: u8 = 36;
    pub const MADVISE: u8 = 37;
    pub const MSYNC: u8 = 38;
    pub const SYNC: u8 = 39;
    pub const SYNCFS: u8 = 40;
    pub const IO_SUBMIT: u8 = 41;
    pub const IO_GETEVENTS: u8 = 42;
    pub const GETDENTS: u8 = 43;
    pub const SEND: u8 = 44;
    /// `recvfrom`, whose flags are the fourth argument. Those of `RECEIVE_MESSAGE` are the third.
    pub const RECEIVE: u8 = 45;
    pub const RECEIVE_MESSAGE: u8 = 46;
    pub const EXEC: u8 = 47;
    /// Not recorded, but tracked because the call may close files, or dirty pages other than by a
    /// store to a mapping.
    pub const UNRECORDED: u8 = 48;
    /// This and `SLEEP` are not recorded either. They are tracked to classify sleeps inside them.
    pub const URING_ENTER: u8 = 49;
    pub const SLEEP: u8 = 50;
}

pub const MAX_SYSCALLS: usize = 512;
pub const MAX_DEVICES: usize = 16;

/// A range of sectors on a whole disk.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Region {
    pub disk: u64,
    pub start: u64,
    pub end: u64,
}

/// All settings. Booleans are stored as 1 or 0.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Config {
    pub regions: [Region; MAX_DEVICES],
    pub region_count: u64,
    pub offsets: [u64; FIELDS.len()],
    /// The offset of each system call argument in `pt_regs`: for native calls, then for 32-bit calls.
    pub registers: [[u64; 6]; 2],
    /// The [`syscall`] class of each system call number: for native calls, then for 32-bit calls.
    pub syscalls: [[u8; MAX_SYSCALLS]; 2],
    /// The bit of [`Field::TaskMode`] that is set during a 32-bit system call.
    pub compat_mask: u64,
    pub direct_flag: u64,
    pub preflush_flag: u64,
    pub page_shift: u64,
    /// This and the next two are bits in a folio's flags.
    pub readahead_flag: u64,
    pub uptodate_flag: u64,
    pub head_flag: u64,
    /// Whether the kernel has `bpf_loop` and `bpf_find_vma`.
    pub has_callbacks: u64,
    pub syscall_layer: u64,
    /// Whether off-CPU time and transfers through pipes and sockets are recorded.
    pub waits: u64,
    /// The inode number of the collector's pid namespace. All pids are reported in that namespace.
    pub namespace: u64,
    pub own_pid: u64,
    pub whole_machine: u64,
    pub follows_command: u64,
    /// The process and the cgroup to record. Each is 0 if that filter is not used.
    pub root_pid: u64,
    pub cgroup: u64,
}
