//! From a descriptor to a regular file, which is described to the collector once.

use crate::kernel::{self, get, load, offset, read, setting};
use crate::{output, page_cache, paths};
use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{Call, File, Head, flag, tag};

const TYPE_MASK: u16 = 0o170_000;
const REGULAR: u16 = 0o100_000;
const DIRECTORY: u16 = 0o040_000;
/// Marks the mounts that hold shared memory with no name: System V segments, memfds and anonymous mappings.
const SB_KERNMOUNT: u64 = 1 << 22;
const O_APPEND: u32 = 0o2000;
const O_DSYNC: u32 = 0o10_000;
const OVERLAY: u32 = 0x794c_7630;
const BTRFS: u32 = 0x9123_683e;
const XFS: u32 = 0x5846_5342;

/// Their regular files hold no stored data.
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

/// tmpfs, ramfs and hugetlbfs.
#[inline(always)]
fn is_in_memory(magic: u32) -> bool {
    matches!(magic, 0x0102_1994 | 0x8584_58f6 | 0x9584_58f6)
}

#[inline(always)]
pub fn is_regular(inode: u64) -> bool {
    get::<u16>(inode, Field::InodeMode) & TYPE_MASK == REGULAR
}

#[inline(always)]
fn magic(inode: u64) -> u32 {
    get(get(inode, Field::InodeSuper), Field::SuperMagic)
}

/// What tells apart the files of one device that have one inode number. On Btrfs those may live at
/// the same time, in two subvolumes.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn generation(inode: u64) -> u32 {
    /// Spreads the subvolumes' numbers far from the generations, which are small too.
    const SPREAD: u32 = 0x9e37_79b1;
    let own: u32 = get(inode, Field::InodeGeneration);
    if offset(Field::BtrfsInode) == 0 || magic(inode) != BTRFS {
        return own;
    }
    let root = get(inode - offset(Field::BtrfsInode), Field::BtrfsRoot);
    own.wrapping_add(get::<u32>(root, Field::BtrfsRootId).wrapping_mul(SPREAD))
}

/// The device that `syncfs` writes for a descriptor, or 0 if that may be any.
#[inline(always)]
pub fn device_behind(descriptor: u64) -> u32 {
    let inode = get(by_descriptor(descriptor), Field::FileInode);
    if magic(inode) == OVERLAY { 0 } else { get(get(inode, Field::InodeSuper), Field::SuperDevice) }
}

/// Whether a `copy_file_range` that ended at `last_byte` of the target shared the data. A copy leaves
/// its pages in the cache, and a clone drops them. Returns 1 or 0.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn was_cloned(source: u64, target: u64, last_byte: u64, mode: u64) -> u64 {
    let is_same = get::<u64>(source, Field::InodeSuper) == get::<u64>(target, Field::InodeSuper);
    if mode & setting!(direct_flag) != 0 {
        return u64::from(is_same && matches!(magic(target), BTRFS | XFS));
    }
    let is_absent =
        page_cache::is_absent(get(target, Field::InodeMapping), last_byte >> setting!(page_shift));
    // A file system that keeps no page cache of its own, as with DAX or FUSE, leaves none either.
    u64::from(is_same && is_absent && can_clone(magic(target)))
}

/// Those two, and bcachefs, OCFS2, ZFS, NFS and SMB.
#[inline(always)]
fn can_clone(magic: u32) -> bool {
    matches!(magic, BTRFS | XFS | 0xca45_1a4e | 0x7461_636f | 0x2fc1_2fc1 | 0x6969 | 0xfe53_4d42)
}

/// The kernel reuses addresses at once, so an entry holds only while its inode is the same.
#[derive(Clone, Copy)]
#[repr(C)]
struct Described {
    inode: u64,
    number: u64,
    generation: u64,
    /// The inode that holds the data, or 0 if none does.
    stored: u64,
}

/// By `file`, or for a fault by `address_space`.
#[map]
static DESCRIBED: LruHashMap<u64, Described> = LruHashMap::with_max_entries(1 << 16, 0);

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Opened {
    /// The key of its description; 0 if it is no regular file.
    pub key: u64,
    /// [`UNDESCRIBED`] if the description did not fit in the ring.
    pub inode: u64,
    /// 0 if it was not looked at.
    pub size: u64,
    /// Its `O_` flags.
    pub mode: u64,
    /// Where a transfer starts.
    pub start: u64,
}

const UNDESCRIBED: u64 = 1;

/// The current task's `file` for a descriptor, or 0.
#[inline(always)]
pub fn by_descriptor(descriptor: u64) -> u64 {
    let table: u64 =
        load(load(kernel::typed_task(), offset(Field::TaskFiles)), offset(Field::FilesTable));
    if descriptor as u32 >= load::<u32>(table, offset(Field::TableLength)) {
        return 0;
    }
    read(load::<u64>(table, offset(Field::TableFiles)) + u64::from(descriptor as u32) * 8)
}

/// A new open may have the address of an old one.
#[inline(always)]
pub fn forget(file: u64) {
    let _ = DESCRIBED.remove(file);
}

impl Opened {
    #[inline(always)]
    pub fn of(file: u64) -> Self {
        Self::new(file, get(file, Field::FileInode), 0, REGULAR)
    }

    #[inline(always)]
    pub fn of_directory(file: u64) -> Self {
        forget(file);
        Self::new(file, get(file, Field::FileInode), 0, DIRECTORY)
    }

    #[inline(always)]
    pub fn of_mapping(mapping: u64) -> Self {
        Self::new(mapping, get(mapping, Field::MappingHost), 1, REGULAR)
    }

    #[inline(always)]
    fn new(key: u64, inode: u64, is_mapping: u64, kind: u16) -> Self {
        match resolve(key, inode, is_mapping, kind.into()) {
            0 => Self::default(),
            inode => {
                let mode =
                    if is_mapping == 0 { get::<u32>(key, Field::FileFlags).into() } else { 0 };
                Self { key, inode, size: get(inode, Field::InodeSize), mode, start: 0 }
            }
        }
    }

    /// Whether what is known of it will do for another transfer. An append needs the size.
    #[inline(always)]
    pub fn is_lasting(&self) -> bool {
        self.inode > UNDESCRIBED && self.mode as u32 & O_APPEND == 0
    }

    #[inline(always)]
    pub fn position(&self) -> u64 {
        get(self.key, Field::FilePosition)
    }

    #[inline(always)]
    pub fn present_size(&self) -> u64 {
        get(self.inode, Field::InodeSize)
    }

    /// The record flags for a transfer.
    #[inline(always)]
    pub fn flags(&self, tag: u32) -> u32 {
        let mode = self.mode as u32;
        let when = |bit: u32, flag: u32| if mode & bit != 0 { flag } else { 0 };
        let writing = if tag == tag::WRITE {
            when(O_APPEND, flag::APPEND) | when(O_DSYNC, flag::SYNC)
        } else {
            0
        };
        when(setting!(direct_flag) as u32, flag::DIRECT) | writing
    }

    /// `None` if there is nothing to record, or the event is lost for want of its file.
    #[inline(always)]
    pub fn call(&self, head: Head, latency: u64, offset: u64, size: u64) -> Option<Call> {
        if self.inode == UNDESCRIBED {
            output::lose();
        }
        (self.inode > UNDESCRIBED).then_some(Call {
            head,
            latency,
            file: self.key,
            offset,
            size,
            file_size: self.size,
        })
    }

    #[inline(always)]
    pub fn emit(&self, head: Head, latency: u64, offset: u64, size: u64) {
        if let Some(call) = self.call(head, latency, offset, size) {
            output::emit(&call);
        }
    }
}

/// Returns [`Opened::inode`], or 0.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn resolve(key: u64, inode: u64, is_mapping: u64, kind: u64) -> u64 {
    if get::<u16>(inode, Field::InodeMode) & TYPE_MASK != kind as u16 {
        return 0;
    }
    let (number, generation) =
        (get(inode, Field::InodeNumber), get::<u32>(inode, Field::InodeGeneration).into());
    // SAFETY: the map's memory is never freed. An entry that is reused meanwhile fails the comparison.
    if let Some(known) = unsafe { DESCRIBED.get(key) }
        && (known.inode, known.number, known.generation) == (inode, number, generation)
    {
        return known.stored;
    }
    let system = get(inode, Field::InodeSuper);
    let stored = match get::<u32>(system, Field::SuperMagic) {
        OVERLAY if is_mapping == 0 && kind as u16 == REGULAR => {
            beneath_overlay(key).unwrap_or(inode)
        }
        magic if is_pseudo(magic) => 0,
        magic
            if is_in_memory(magic) && get::<u64>(system, Field::SuperFlags) & SB_KERNMOUNT != 0 =>
        {
            0
        }
        _ => inode,
    };
    if stored != 0 && !describe(key, if is_mapping == 0 { key } else { mapper(key) }, stored) {
        return UNDESCRIBED;
    }
    let _ = DESCRIBED.insert(key, Described { inode, number, generation, stored }, 0);
    stored
}

/// Faults see the inode beneath an overlay, so calls must too. The overlay's private data is that
/// file, or since 6.13 a pair of it and its copy in the upper layer. Its BTF is in a module.
#[inline(always)]
fn beneath_overlay(file: u64) -> Option<u64> {
    let inode_of = |file: u64| {
        let inode: u64 = get(file, Field::FileInode);
        (inode != 0 && get::<u64>(get(file, Field::FileMapping), Field::MappingHost) == inode)
            .then_some(inode)
    };
    let private: u64 = get(file, Field::FilePrivate);
    inode_of(read(private + 8)).or_else(|| inode_of(read(private))).or_else(|| inode_of(private))
}

/// Some `file` through which the pages are mapped, for its path.
#[inline(always)]
fn mapper(mapping: u64) -> u64 {
    let file =
        get(get::<u64>(mapping, Field::MappingAreas) - offset(Field::AreaNode), Field::AreaFile);
    if get::<u64>(file, Field::FileMapping) == mapping { file } else { 0 }
}

/// A mapping on an overlay is of a file in one of its layers, and the path that the program used
/// lies behind that. Behind any other `file` lies no path on an overlay.
#[inline(always)]
fn shown_path(file: u64) -> u64 {
    let behind = file + offset(Field::BackingPath);
    let system = get(get(behind, Field::PathDentry), Field::DentrySuper);
    let is_backing = behind != file && get::<u32>(system, Field::SuperMagic) == OVERLAY;
    if is_backing { behind } else { file + offset(Field::FilePath) }
}

#[inline(always)]
fn describe(key: u64, file: u64, inode: u64) -> bool {
    let Some(draft) = paths::draft::<File>() else { return false };
    paths::walk(shown_path(file));
    let flags = draft.flags | if is_in_memory(magic(inode)) { flag::MEMORY } else { 0 };
    draft.record = File {
        head: Head { tag: tag::FILE, flags, ..Head::default() },
        key,
        tree: draft.tree,
        inode: get(inode, Field::InodeNumber),
        generation: generation(inode).into(),
        device: get(get(inode, Field::InodeSuper), Field::SuperDevice),
        links: get(inode, Field::InodeLinks),
    };
    draft.send()
}
