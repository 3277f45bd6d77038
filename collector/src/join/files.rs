//! Calls on open files, and each file's identity, size and extents.

use super::cached::InodeKey;
use super::{Joiner, is_older, paths};
use crate::btrfs;
use crate::devices::{Device, show_number};
use crate::extents::{Mapper, Question};
use forecache_collector_ebpf::record::{Call, File, Head, flag, tag};
use forecache_formats::{
    Advice, Bytes, DeviceId, Extent, FileEvent, FileId, FileIdentity, FileOp, Flags, Kind, Nanos,
};
use rustc_hash::FxHashMap;

/// A file's extents are asked for this long after its first use, when its inode is in memory.
const SETTLE: Nanos = Nanos::SECOND;
/// A written file has no extents until writeback, which by default comes within this time.
const WRITEBACK: Nanos = Nanos(40 * Nanos::SECOND.0);

/// The modes of `fallocate` that collapse or insert a range, and so move all that follows it.
const FALLOC_SHIFTS: u32 = 0x08 | 0x20;
/// With those that punch or zero one.
const FALLOC_DROPS_DATA: u32 = FALLOC_SHIFTS | 0x02 | 0x10 | 0x80;

/// Wherever a container has mounted it.
const SHARED_MEMORY: &[u8] = b"/dev/shm/";

#[derive(Clone, Copy)]
pub struct Opened {
    pub file: FileId,
    handle: u32,
    key: InodeKey,
    home: Home,
}

/// Where a file's data lies.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Home {
    Disk,
    Memory,
    /// POSIX shared memory, which only passes for a file.
    Shared,
}

/// What is known of an inode, under all of its names.
#[derive(Clone, Default)]
pub struct Inode {
    size: Option<Bytes>,
    pub links: u32,
    /// How to find it for its extents; `None` if it has none.
    pub address: Option<Question>,
    is_used: bool,
    awaits_writeback: bool,
}

#[derive(Clone, Copy)]
pub struct Volume {
    pub disk: DeviceId,
    /// Where it starts on the disk; `None` if it is not on one block device.
    start: Option<Bytes>,
    pub is_stacked: bool,
    is_btrfs: bool,
}

pub struct Files {
    /// By the kernel's address, so there are no more than it has ever had open at once, roughly.
    opened: FxHashMap<u64, Opened>,
    handles: u32,
    /// At the index of each file's canonical id.
    inodes: Vec<Inode>,
    volumes: FxHashMap<u32, Volume>,
    /// Files whose extents are to be asked for, with when and after how long.
    unmapped: Vec<(FileId, Nanos, Nanos)>,
    mapper: Mapper,
}

impl Files {
    pub fn new() -> Self {
        let (opened, volumes) = Default::default();
        Self {
            opened,
            handles: 0,
            inodes: Vec::new(),
            volumes,
            unmapped: Vec::new(),
            mapper: Mapper::start(),
        }
    }

    #[inline]
    pub fn get(&self, key: u64) -> Option<Opened> {
        self.opened.get(&key).copied()
    }
}

const FLAGS: [(u32, Flags); 7] = [
    (flag::DIRECT, Flags::DIRECT),
    (flag::APPEND, Flags::APPEND),
    (flag::SYNC, Flags::SYNC),
    (flag::ASYNC, Flags::ASYNC),
    (flag::COPY, Flags::COPY),
    (flag::EXECUTE, Flags::EXECUTE),
    (flag::GUESSED_OFFSET, Flags::GUESSED_OFFSET),
];

impl Joiner {
    pub fn files_seen(&self) -> usize {
        self.files.inodes.len()
    }

    pub fn has_seen_btrfs(&self) -> bool {
        self.files.volumes.values().any(|volume| volume.is_btrfs)
    }

    pub(super) fn on_sync_all(&mut self, call: &Call) {
        let device = (call.offset != 0).then(|| self.volume(call.offset as u32).disk);
        self.emit(&call.head, Some(Nanos(call.latency)), Kind::SyncAll { device });
    }

    pub(super) fn volume(&mut self, number: u32) -> Volume {
        *self.files.volumes.entry(number).or_insert_with(|| {
            let (device, is_alone, is_btrfs) = match Device::numbered(number) {
                None if let Some((device, is_alone)) = btrfs::device(number) => {
                    (Some(device), is_alone, true)
                }
                device => (device, true, false),
            };
            let name =
                device.as_ref().map_or_else(|| show_number(number), |device| device.disk().name());
            let (start, is_stacked) = (
                device.as_ref().filter(|_| is_alone).map(Device::start),
                device.as_ref().is_some_and(Device::is_stacked),
            );
            Volume { disk: self.catalog.add_device(name.as_bytes()), start, is_stacked, is_btrfs }
        })
    }

    #[inline]
    pub(super) fn inode(&mut self, file: FileId) -> &mut Inode {
        let (index, inodes) = (self.catalog.canonical(file).index(), &mut self.files.inodes);
        if inodes.len() <= index {
            inodes.resize(index + 1, Inode::default());
        }
        &mut inodes[index]
    }

    pub(super) fn on_file(&mut self, (record, parts): (File, &[u8])) {
        let (path, volume) = (paths::folder(parts, record.head.flags), self.volume(record.device));
        // The partitions of one disk have the same inode numbers.
        let generation = record.generation | u64::from(record.device) << 32;
        let identity = FileIdentity { device: Some(volume.disk), inode: record.inode, generation };
        let file = self.catalog.add_file(identity, &self.names.show(&path));
        self.files.handles = self.files.handles % (u32::MAX >> 1) + 1;
        let home = match record.head.flags & flag::MEMORY {
            0 => Home::Disk,
            _ if path.windows(SHARED_MEMORY.len()).any(|part| part == SHARED_MEMORY) => {
                Home::Shared
            }
            _ => Home::Memory,
        };
        let key = (record.device, record.inode, record.generation as u32);
        self.files
            .opened
            .insert(record.key, Opened { file, handle: self.files.handles, key, home });
        let address = Question {
            file,
            path: path.clone(),
            pid: 0,
            device: record.device,
            inode: record.inode,
            is_on_btrfs: volume.is_btrfs,
        };
        let inode = self.inode(file);
        (inode.links, inode.address) = (record.links, volume.start.map(|_| address));
        if record.links > 0 {
            self.paths.known.insert((record.tree, path), file);
        }
    }

    #[inline]
    pub(super) fn on_call(&mut self, call: &Call) {
        match self.files.get(call.file) {
            Some(opened) => self.on_opened(call, opened, Some(Nanos(call.latency))),
            None => self.lose(1),
        }
    }

    #[inline]
    pub(super) fn on_opened(
        &mut self,
        call: &Call,
        Opened { file, handle, key, home }: Opened,
        latency: Option<Nanos>,
    ) {
        let head = &call.head;
        let op = match head.tag {
            _ if home == Home::Shared => return,
            tag::LIST => {
                let listing = FileEvent::new(FileOp::List, file, Bytes::ZERO, Bytes(call.size));
                return self.emit(head, latency, Kind::File(listing));
            }
            tag::READ => FileOp::Read,
            tag::WRITE => FileOp::Write,
            tag::FAULT if head.flags & flag::STORE != 0 => FileOp::WriteFault,
            tag::FAULT => FileOp::Fault,
            tag::OPEN => FileOp::Open,
            tag::CLOSE => FileOp::Close,
            tag::DUP => FileOp::Dup,
            tag::SEEK => FileOp::Seek,
            tag::SYNC => FileOp::Sync,
            tag::TRUNCATE => FileOp::Truncate,
            tag::ALLOCATE if head.flags & FALLOC_DROPS_DATA != 0 => FileOp::Punch,
            tag::ALLOCATE => FileOp::Allocate,
            tag::WRITE_BACK => FileOp::WriteBack,
            tag::CLONE_FROM => FileOp::CloneFrom,
            tag::CLONE => FileOp::Clone,
            _ => FileOp::Advise(
                Advice::ALL.get(head.flags as usize).copied().unwrap_or(Advice::Normal),
            ),
        };
        let mut event = FileEvent::new(op, file, Bytes(call.offset), Bytes(call.size));
        // A mapping has no descriptor, so its faults and advice go by process.
        event.handle =
            if matches!(head.tag, tag::FAULT | tag::ADVISE_MAPPING) { 0 } else { handle };
        match op {
            FileOp::Advise(advice) if head.tag == tag::ADVISE_MAPPING => {
                self.faults.advise(head.pid, self.catalog.canonical(file), advice)
            }
            FileOp::Punch if head.flags & FALLOC_SHIFTS != 0 => {
                event.size += Bytes(call.file_size) - event.offset
            }
            FileOp::Advise(_) | FileOp::Allocate | FileOp::Punch => {}
            _ => {
                event.flags = FLAGS
                    .iter()
                    .filter(|(bit, _)| head.flags & bit != 0)
                    .map(|(_, flag)| *flag)
                    .collect()
            }
        }
        // A length past every possible end means the same as 0: the rest of the file.
        if matches!(op, FileOp::Advise(_)) && event.offset + event.size > Bytes(i64::MAX as u64) {
            event.size = Bytes::ZERO;
        }
        event.flags.set(Flags::MEMORY, home == Home::Memory);
        if op == FileOp::Open && head.flags & flag::TRUNCATES != 0 {
            self.emit(head, latency, Kind::File(event));
            return self.truncate(head, None, file, Bytes::ZERO);
        }
        self.state_size(
            head,
            file,
            Bytes(call.file_size),
            matches!(op, FileOp::Open | FileOp::Punch),
        );
        if op == FileOp::Truncate {
            self.inode(file).size = Some(event.size);
        } else if op.transfers() && call.size == 0 {
            // A read at the end of a file moves nothing, and the strace importer leaves it out too.
            return;
        } else if op.transfers() {
            self.note_use(head, &event);
            if home == Home::Disk && !event.flags.contains(Flags::DIRECT) {
                self.note_touch(head, key, &event);
            }
        }
        self.emit(head, latency, Kind::File(event));
    }

    /// Only an open may show a file to have shrunk: another call's figure may be older than a
    /// write that ended before it.
    #[inline]
    fn state_size(&mut self, head: &Head, file: FileId, size: Bytes, is_fresh: bool) {
        let known = &mut self.inode(file).size;
        if known.is_none_or(|known| size > known || (is_fresh && size != known)) {
            *known = Some(size);
            self.emit(
                head,
                None,
                Kind::File(FileEvent::new(FileOp::Size, file, Bytes::ZERO, size)),
            );
        }
    }

    pub(super) fn truncate(
        &mut self,
        head: &Head,
        latency: Option<Nanos>,
        file: FileId,
        size: Bytes,
    ) {
        self.inode(file).size = Some(size);
        self.emit(
            head,
            latency,
            Kind::File(FileEvent::new(FileOp::Truncate, file, Bytes::ZERO, size)),
        );
    }

    #[inline]
    fn note_use(&mut self, head: &Head, event: &FileEvent) {
        let (time, inode) = (self.time(head), self.inode(event.file));
        let writes = matches!(event.op, FileOp::Write | FileOp::WriteFault);
        if event.op == FileOp::Write {
            inode.size = inode.size.max(Some(event.offset + event.size));
        }
        let Some(address) = &mut inode.address else { return };
        address.pid = head.pid;
        if !std::mem::replace(
            if writes { &mut inode.awaits_writeback } else { &mut inode.is_used },
            true,
        ) {
            self.files.unmapped.push((event.file, time, if writes { WRITEBACK } else { SETTLE }));
        }
    }

    pub(super) fn map_files(&mut self, now: Option<Nanos>) {
        let due = self.files.unmapped.extract_if(.., |(_, time, age)| is_older(*time, *age, now));
        let mut due: Vec<FileId> = due.map(|(file, ..)| self.catalog.canonical(file)).collect();
        due.sort_unstable();
        due.dedup();
        for file in due {
            let inode = self.inode(file);
            inode.awaits_writeback = false;
            if let Some(question) = inode.address.clone() {
                self.files.mapper.ask(question);
            }
        }
        let answers =
            if now.is_some() { self.files.mapper.answers() } else { self.files.mapper.finish() };
        for (Question { file, device, .. }, extents) in answers {
            let Volume { disk, start, .. } = self.volume(device);
            for extent in extents {
                let device_offset = start.unwrap_or_default() + Bytes(extent.physical);
                self.note(Kind::Extent(Extent {
                    file,
                    offset: Bytes(extent.logical),
                    size: Bytes(extent.length),
                    device: disk,
                    device_offset,
                }));
            }
        }
    }
}
