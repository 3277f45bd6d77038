//! Resolves descriptors and mappings to regular files, and describes each file to the collector once.

use crate::kernel::{self, load, offset, read, read_field, setting};
use crate::{output, page_cache, paths};
use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{CallRecord, FileRecord, RecordHeader, flag, tag};

const TYPE_MASK: u16 = 0o170_000;
const REGULAR: u16 = 0o100_000;
const DIRECTORY: u16 = 0o040_000;
/// Marks the kernel's internal mounts, which hold unnamed shared memory: System V segments, memfds
/// and anonymous mappings.
const SB_KERNMOUNT: u64 = 1 << 22;
const O_APPEND: u32 = 0o2000;
const O_DSYNC: u32 = 0o10_000;
const OVERLAY: u32 = 0x794c_7630;
const BTRFS: u32 = 0x9123_683e;
const XFS: u32 = 0x5846_5342;

/// Whether this is a pseudo file system, whose regular files hold no stored data.
#[inline(always)]
fn is_pseudo(magic: u32) -> bool {
    const MAGICS: [u32; 16] = [
        0x9fa0,      // proc
        0x6265_6572, // sysfs
        0x0027_e0eb, // cgroup
        0x6367_7270, // cgroup2
        0x6462_6720, // debugfs
        0x7472_6163, // tracefs
        0x7363_6673, // securityfs
        0xf97c_ff8c, // selinuxfs
        0xcafe_4a11, // bpf
        0x6e73_6673, // nsfs
        0x0904_1934, // anonymous inodes
        0x5049_4446, // pidfs
        0x6265_6570, // configfs
        0xde5e_81e4, // efivarfs
        0x1980_0202, // mqueue
        0x4249_4e4d, // binfmt_misc
    ];
    let mut found = false;
    for known in MAGICS {
        found |= known == magic;
    }
    found
}

/// Whether this is tmpfs, ramfs or hugetlbfs.
#[inline(always)]
fn is_in_memory(magic: u32) -> bool {
    matches!(magic, 0x0102_1994 | 0x8584_58f6 | 0x9584_58f6)
}

#[inline(always)]
pub fn is_regular(inode: u64) -> bool {
    read_field::<u16>(inode, Field::InodeMode) & TYPE_MASK == REGULAR
}

#[inline(always)]
fn magic(inode: u64) -> u32 {
    read_field(read_field(inode, Field::InodeSuper), Field::SuperMagic)
}

/// Returns a number that distinguishes files with the same device and inode number. On Btrfs, such
/// files can exist at the same time in different subvolumes, so the subvolume id is mixed in.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn generation(inode: u64) -> u32 {
    /// Subvolume ids and generations are both small, so the id is scaled to avoid collisions.
    const SPREAD: u32 = 0x9e37_79b1;
    let own: u32 = read_field(inode, Field::InodeGeneration);
    if offset(Field::BtrfsInode) == 0 || magic(inode) != BTRFS {
        return own;
    }
    let root = read_field(inode - offset(Field::BtrfsInode), Field::BtrfsRoot);
    own.wrapping_add(read_field::<u32>(root, Field::BtrfsRootId).wrapping_mul(SPREAD))
}

/// The device that `syncfs` writes to for this descriptor, or 0 if it could be any device.
#[inline(always)]
pub fn syncfs_device(descriptor: u64) -> u32 {
    let inode = read_field(by_descriptor(descriptor), Field::FileInode);
    if magic(inode) == OVERLAY {
        0
    } else {
        read_field(read_field(inode, Field::InodeSuper), Field::SuperDevice)
    }
}

/// Returns 1 if a `copy_file_range` that ended at `last_byte` of the target made a reflink, and 0 if
/// it copied the data. A copy leaves the target's pages in the page cache, whereas a clone drops them.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn was_cloned(source: u64, target: u64, last_byte: u64, mode: u64) -> u64 {
    let is_same = read_field::<u64>(source, Field::InodeSuper)
        == read_field::<u64>(target, Field::InodeSuper);
    if mode & setting!(direct_flag) != 0 {
        return u64::from(is_same && matches!(magic(target), BTRFS | XFS));
    }

    let is_absent = page_cache::is_absent(
        read_field(target, Field::InodeMapping),
        last_byte >> setting!(page_shift),
    );
    // A file system that bypasses the page cache (DAX, FUSE) leaves no pages after a copy either.
    u64::from(is_same && is_absent && can_clone(magic(target)))
}

/// Whether this is Btrfs, XFS, bcachefs, OCFS2, ZFS, NFS or SMB.
#[inline(always)]
fn can_clone(magic: u32) -> bool {
    matches!(magic, BTRFS | XFS | 0xca45_1a4e | 0x7461_636f | 0x2fc1_2fc1 | 0x6969 | 0xfe53_4d42)
}

/// A file that the collector has been told about. The kernel reuses addresses immediately, so an
/// entry is valid only while its inode, inode number and generation still match.
#[derive(Clone, Copy)]
#[repr(C)]
struct DescribedFile {
    inode: u64,
    number: u64,
    generation: u64,
    /// The inode that holds the data, or 0 if none does.
    data_inode: u64,
}

/// Keyed by the address of the `file` or, for page faults, of the `address_space`.
#[map]
static DESCRIBED: LruHashMap<u64, DescribedFile> = LruHashMap::with_max_entries(1 << 16, 0);

/// The file that a system call or a page fault is using.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct OpenFile {
    /// Its key in [`DESCRIBED`], or 0 if it is not a regular file.
    pub key: u64,
    /// The address of its inode, or [`UNDESCRIBED`] if the ring buffer had no room for its description.
    pub inode: u64,
    /// The file size, or 0 if it was not read.
    pub size: u64,
    /// The `O_*` flags that it was opened with.
    pub mode: u64,
    /// The offset at which the current transfer starts.
    pub start: u64,
}

const UNDESCRIBED: u64 = 1;

/// Returns the address of the current task's `file` for a descriptor, or 0.
#[inline(always)]
pub fn by_descriptor(descriptor: u64) -> u64 {
    let table: u64 =
        load(load(kernel::typed_task(), offset(Field::TaskFiles)), offset(Field::FilesTable));
    if descriptor as u32 >= load::<u32>(table, offset(Field::TableLength)) {
        return 0;
    }
    read(load::<u64>(table, offset(Field::TableFiles)) + u64::from(descriptor as u32) * 8)
}

/// Forgets a description, because a newly opened `file` may reuse the address of a closed one.
#[inline(always)]
pub fn forget(file: u64) {
    let _ = DESCRIBED.remove(file);
}

impl OpenFile {
    #[inline(always)]
    pub fn of(file: u64) -> Self {
        Self::new(file, read_field(file, Field::FileInode), 0, REGULAR)
    }

    #[inline(always)]
    pub fn of_directory(file: u64) -> Self {
        forget(file);
        Self::new(file, read_field(file, Field::FileInode), 0, DIRECTORY)
    }

    #[inline(always)]
    pub fn of_mapping(mapping: u64) -> Self {
        Self::new(mapping, read_field(mapping, Field::MappingHost), 1, REGULAR)
    }

    #[inline(always)]
    fn new(key: u64, inode: u64, is_mapping: u64, kind: u16) -> Self {
        match resolve(key, inode, is_mapping, kind.into()) {
            0 => Self::default(),
            inode => {
                let mode = if is_mapping == 0 {
                    read_field::<u32>(key, Field::FileFlags).into()
                } else {
                    0
                };
                Self { key, inode, size: read_field(inode, Field::InodeSize), mode, start: 0 }
            }
        }
    }

    /// Whether this can be reused for another transfer. An append cannot, as it needs the current size.
    #[inline(always)]
    pub fn is_reusable(&self) -> bool {
        self.inode > UNDESCRIBED && self.mode as u32 & O_APPEND == 0
    }

    #[inline(always)]
    pub fn position(&self) -> u64 {
        read_field(self.key, Field::FilePosition)
    }

    #[inline(always)]
    pub fn current_size(&self) -> u64 {
        read_field(self.inode, Field::InodeSize)
    }

    /// The record flags for a transfer.
    #[inline(always)]
    pub fn flags(&self, tag: u32) -> u32 {
        let mode = self.mode as u32;
        let flag_if = |bit: u32, flag: u32| if mode & bit != 0 { flag } else { 0 };
        let writing = if tag == tag::WRITE {
            flag_if(O_APPEND, flag::APPEND) | flag_if(O_DSYNC, flag::SYNC)
        } else {
            0
        };
        flag_if(setting!(direct_flag) as u32, flag::DIRECT) | writing
    }

    /// Builds a record. Returns `None` if this is not a regular file, or if the file could not be
    /// described, which is counted as a lost event.
    #[inline(always)]
    pub fn call(
        &self,
        header: RecordHeader,
        latency: u64,
        offset: u64,
        size: u64,
    ) -> Option<CallRecord> {
        if self.inode == UNDESCRIBED {
            output::count_lost_event();
        }
        (self.inode > UNDESCRIBED).then_some(CallRecord {
            header,
            latency,
            file: self.key,
            offset,
            size,
            file_size: self.size,
        })
    }

    #[inline(always)]
    pub fn emit(&self, header: RecordHeader, latency: u64, offset: u64, size: u64) {
        if let Some(call) = self.call(header, latency, offset, size) {
            output::emit(&call);
        }
    }
}

/// Describes the file to the collector unless it is already known. Returns the value for
/// [`OpenFile::inode`], or 0 if the file is not to be recorded.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn resolve(key: u64, inode: u64, is_mapping: u64, kind: u64) -> u64 {
    if read_field::<u16>(inode, Field::InodeMode) & TYPE_MASK != kind as u16 {
        return 0;
    }

    let number = read_field(inode, Field::InodeNumber);
    let generation = read_field::<u32>(inode, Field::InodeGeneration).into();
    // SAFETY: the map's memory is never freed. An entry that is reused concurrently fails the comparison.
    if let Some(known) = unsafe { DESCRIBED.get(key) }
        && (known.inode, known.number, known.generation) == (inode, number, generation)
    {
        return known.data_inode;
    }

    let superblock = read_field(inode, Field::InodeSuper);
    let data_inode = match read_field::<u32>(superblock, Field::SuperMagic) {
        OVERLAY if is_mapping == 0 && kind as u16 == REGULAR => {
            underlying_inode(key).unwrap_or(inode)
        }
        magic if is_pseudo(magic) => 0,
        magic
            if is_in_memory(magic)
                && read_field::<u64>(superblock, Field::SuperFlags) & SB_KERNMOUNT != 0 =>
        {
            0
        }
        _ => inode,
    };

    if data_inode != 0
        && !describe(key, if is_mapping == 0 { key } else { mapping_file(key) }, data_inode)
    {
        return UNDESCRIBED;
    }
    let _ = DESCRIBED.insert(key, DescribedFile { inode, number, generation, data_inode }, 0);
    data_inode
}

/// Returns the inode of the underlying layer for an overlayfs file. Page faults see that inode, so
/// system calls must use it too.
///
/// The file's private data is the underlying `file` or, since Linux 6.13, a pair of that and its copy
/// in the upper layer. Each layout is tried in turn, because overlayfs's BTF is in a module.
#[inline(always)]
fn underlying_inode(file: u64) -> Option<u64> {
    let inode_of = |file: u64| {
        let inode: u64 = read_field(file, Field::FileInode);
        (inode != 0
            && read_field::<u64>(read_field(file, Field::FileMapping), Field::MappingHost) == inode)
            .then_some(inode)
    };
    let private: u64 = read_field(file, Field::FilePrivate);
    inode_of(read(private + 8)).or_else(|| inode_of(read(private))).or_else(|| inode_of(private))
}

/// Returns any `file` through which these pages are mapped, so that their path can be found.
#[inline(always)]
fn mapping_file(mapping: u64) -> u64 {
    let file = read_field(
        read_field::<u64>(mapping, Field::MappingVmas) - offset(Field::VmaNode),
        Field::VmaFile,
    );
    if read_field::<u64>(file, Field::FileMapping) == mapping { file } else { 0 }
}

/// Returns the `path` by which the program knows this file.
///
/// On overlayfs, a mapping refers to a `backing_file` in one of the layers, which stores the program's
/// path after the `file`. For any other `file`, that memory does not hold an overlayfs path.
#[inline(always)]
fn user_path(file: u64) -> u64 {
    let backing_path = file + offset(Field::BackingPath);
    let superblock = read_field(read_field(backing_path, Field::PathDentry), Field::DentrySuper);
    let is_backing =
        backing_path != file && read_field::<u32>(superblock, Field::SuperMagic) == OVERLAY;
    if is_backing { backing_path } else { file + offset(Field::FilePath) }
}

/// Sends a [`FileRecord`]. Returns false if the ring buffer is full.
#[inline(always)]
fn describe(key: u64, file: u64, inode: u64) -> bool {
    let Some(buffer) = paths::path_buffer::<FileRecord>() else { return false };
    paths::walk(user_path(file));
    let flags = buffer.flags | if is_in_memory(magic(inode)) { flag::MEMORY } else { 0 };
    buffer.record = FileRecord {
        header: RecordHeader { tag: tag::FILE, flags, ..RecordHeader::default() },
        key,
        root_mount: buffer.mount,
        inode: read_field(inode, Field::InodeNumber),
        generation: generation(inode).into(),
        device: read_field(read_field(inode, Field::InodeSuper), Field::SuperDevice),
        links: read_field(inode, Field::InodeLinks),
    };
    buffer.send()
}
