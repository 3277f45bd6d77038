//! System calls on open files, and each file's identity, size and extents.

use super::cached_pages::{CachedPageDetector, InodeKey};
use super::has_expired;
use super::sink::EventSink;
use super::volumes::{Volume, Volumes};
use crate::extents::{ExtentMapper, ExtentQuery};
use forecache_collector_ebpf::record::{
    CallRecord, FileRecord, PagesAdded, RecordHeader, flag, tag,
};
use forecache_formats::{
    Advice, Bytes, Extent, FileEvent, FileId, FileIdentity, FileOp, Flags, Kind, Nanos,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// A file's extents are looked up this long after its first read, when its inode is in memory.
const EXTENT_DELAY_AFTER_READ: Nanos = Nanos::SECOND;
/// Written data has no extents until writeback, which by default happens within this time.
const EXTENT_DELAY_AFTER_WRITE: Nanos = Nanos(40 * Nanos::SECOND.0);

/// The `fallocate` modes that collapse or insert a range, and so move all the data after it.
const FALLOC_SHIFTS: u32 = 0x08 | 0x20;
/// Those modes, and the ones that punch a hole or zero a range.
const FALLOC_DROPS_DATA: u32 = FALLOC_SHIFTS | 0x02 | 0x10 | 0x80;

/// This is matched anywhere in a path, because a container's root may come before it.
const SHARED_MEMORY: &[u8] = b"/dev/shm/";

const FLAGS: [(u32, Flags); 7] = [
    (flag::DIRECT, Flags::DIRECT),
    (flag::APPEND, Flags::APPEND),
    (flag::SYNC, Flags::SYNC),
    (flag::ASYNC, Flags::ASYNC),
    (flag::COPY, Flags::COPY),
    (flag::EXECUTE, Flags::EXECUTE),
    (flag::GUESSED_OFFSET, Flags::GUESSED_OFFSET),
];

/// An open file description or a mapping.
#[derive(Clone, Copy)]
pub struct OpenFile {
    pub file: FileId,
    handle: u32,
    key: InodeKey,
    backing: Backing,
}

/// Where a file's data is stored.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Backing {
    Disk,
    Memory,
    /// POSIX shared memory. It only looks like a file, and is not recorded.
    SharedMemory,
}

/// What is known about an inode, under all of its names.
#[derive(Clone, Default)]
struct Inode {
    size: Option<Bytes>,
    links: u32,
    /// How to look up its extents, or `None` if it has none.
    extent_query: Option<ExtentQuery>,
    has_been_read: bool,
    awaits_writeback: bool,
}

/// A file whose extents are to be looked up `delay` after `time`.
struct ScheduledLookup {
    file: FileId,
    time: Nanos,
    delay: Nanos,
}

pub struct FileTracker {
    /// Keyed by kernel address. Addresses are reused, so this grows only to about the largest number
    /// of files that were open at one time.
    open_files: FxHashMap<u64, OpenFile>,
    last_handle: u32,
    /// Indexed by each file's canonical id.
    inodes: Vec<Inode>,
    /// For each process, the files that it has mapped with `MADV_RANDOM`.
    random_mappings: FxHashMap<u32, FxHashSet<FileId>>,
    /// `None` if the kernel does not report pages being added to the page cache.
    cached_pages: Option<CachedPageDetector>,
    scheduled_lookups: Vec<ScheduledLookup>,
    mapper: ExtentMapper,
}

impl FileTracker {
    pub fn new(detects_cached_pages: bool) -> Self {
        Self {
            open_files: FxHashMap::default(),
            last_handle: 0,
            inodes: Vec::new(),
            random_mappings: FxHashMap::default(),
            cached_pages: detects_cached_pages.then(CachedPageDetector::new),
            scheduled_lookups: Vec::new(),
            mapper: ExtentMapper::start(),
        }
    }

    pub fn count(&self) -> usize {
        self.inodes.len()
    }

    #[inline]
    pub fn get(&self, key: u64) -> Option<OpenFile> {
        self.open_files.get(&key).copied()
    }

    #[inline]
    fn inode(&mut self, file: FileId, sink: &EventSink) -> &mut Inode {
        let index = sink.catalog.canonical(file).index();
        if self.inodes.len() <= index {
            self.inodes.resize(index + 1, Inode::default());
        }
        &mut self.inodes[index]
    }

    /// Registers the file that later records refer to by `record.key`.
    pub fn on_file(
        &mut self,
        record: &FileRecord,
        path: &[u8],
        volume: Volume,
        sink: &mut EventSink,
    ) -> FileId {
        // Inode numbers repeat across the partitions of a disk, so the device number is mixed in.
        let generation = record.generation | u64::from(record.device) << 32;
        let identity = FileIdentity { device: Some(volume.disk), inode: record.inode, generation };
        let file = sink.add_file(identity, path);

        let backing = if record.header.flags & flag::MEMORY == 0 {
            Backing::Disk
        } else if path.windows(SHARED_MEMORY.len()).any(|part| part == SHARED_MEMORY) {
            Backing::SharedMemory
        } else {
            Backing::Memory
        };
        let key = (record.device, record.inode, record.generation as u32);
        self.last_handle = self.last_handle % (u32::MAX >> 1) + 1;
        self.open_files
            .insert(record.key, OpenFile { file, handle: self.last_handle, key, backing });

        let inode = self.inode(file, sink);
        inode.links = record.links;
        inode.extent_query = volume.start.map(|_| ExtentQuery {
            file,
            path: path.to_vec(),
            pid: 0,
            device: record.device,
            inode: record.inode,
            is_on_btrfs: volume.is_btrfs,
        });
        file
    }

    pub fn on_pages_added(&mut self, record: &PagesAdded) {
        if let Some(cached_pages) = &mut self.cached_pages {
            cached_pages.on_pages_added(record);
        }
    }

    #[inline]
    pub fn on_call(&mut self, call: &CallRecord, sink: &mut EventSink) {
        match self.get(call.file) {
            Some(file) => self.emit_call(call, file, Some(Nanos(call.latency)), sink),
            None => sink.count_lost(1),
        }
    }

    /// Emits the event for a call, preceded by any size and cached-page events that it implies.
    #[inline]
    pub fn emit_call(
        &mut self,
        call: &CallRecord,
        open_file: OpenFile,
        latency: Option<Nanos>,
        sink: &mut EventSink,
    ) {
        let OpenFile { file, key, backing, .. } = open_file;
        let header = &call.header;
        if backing == Backing::SharedMemory {
            return;
        }
        if header.tag == tag::LIST {
            let listing = FileEvent::new(FileOp::List, file, Bytes::ZERO, Bytes(call.size));
            return sink.emit(header, latency, Kind::File(listing));
        }

        let event = file_event(call, open_file);
        let op = event.op;
        if let FileOp::Advise(advice) = op
            && header.tag == tag::ADVISE_MAPPING
        {
            self.note_mapping_advice(header.pid, sink.catalog.canonical(file), advice);
        }
        if op == FileOp::Open && header.flags & flag::TRUNCATES != 0 {
            sink.emit(header, latency, Kind::File(event));
            return self.truncate(header, None, file, Bytes::ZERO, sink);
        }

        let may_shrink = matches!(op, FileOp::Open | FileOp::Punch);
        self.update_size(header, file, Bytes(call.file_size), may_shrink, sink);

        if op == FileOp::Truncate {
            self.inode(file, sink).size = Some(event.size);
        } else if op.transfers() && call.size == 0 {
            // A read at the end of a file transfers nothing. The strace importer omits it too.
            return;
        } else if op.transfers() {
            self.note_transfer(header, &event, sink);
            if backing == Backing::Disk
                && !event.flags.contains(Flags::DIRECT)
                && let Some(cached_pages) = &mut self.cached_pages
            {
                cached_pages.on_access(header, key, &event, sink);
            }
        }
        sink.emit(header, latency, Kind::File(event));
    }

    /// Emits a `Size` event if the size is new. A smaller size is believed only if `may_shrink` is
    /// set, because most calls' sizes may predate a write that was recorded before them.
    #[inline]
    fn update_size(
        &mut self,
        header: &RecordHeader,
        file: FileId,
        size: Bytes,
        may_shrink: bool,
        sink: &mut EventSink,
    ) {
        let known = &mut self.inode(file, sink).size;
        if known.is_none_or(|known| size > known || (may_shrink && size != known)) {
            *known = Some(size);
            let event = FileEvent::new(FileOp::Size, file, Bytes::ZERO, size);
            sink.emit(header, None, Kind::File(event));
        }
    }

    pub fn truncate(
        &mut self,
        header: &RecordHeader,
        latency: Option<Nanos>,
        file: FileId,
        size: Bytes,
        sink: &mut EventSink,
    ) {
        self.inode(file, sink).size = Some(size);
        let event = FileEvent::new(FileOp::Truncate, file, Bytes::ZERO, size);
        sink.emit(header, latency, Kind::File(event));
    }

    pub fn link(&mut self, file: FileId, sink: &EventSink) {
        self.inode(file, sink).links += 1;
    }

    /// Removes one link to the file, and emits an `Unlink` event if that was the last.
    pub fn unlink(
        &mut self,
        header: &RecordHeader,
        latency: Option<Nanos>,
        file: FileId,
        sink: &mut EventSink,
    ) {
        let inode = self.inode(file, sink);
        inode.links = inode.links.saturating_sub(1);
        if inode.links == 0 {
            inode.extent_query = None;
            let event = FileEvent::new(FileOp::Unlink, file, Bytes::ZERO, Bytes::ZERO);
            sink.emit(header, latency, Kind::File(event));
        }
    }

    /// Gives a file a new path, and returns its id under that path.
    pub fn add_path(&mut self, file: FileId, path: &[u8], sink: &mut EventSink) -> FileId {
        let file = sink.add_file(sink.catalog.identity(file), path);
        if let Some(query) = &mut self.inode(file, sink).extent_query {
            query.path = path.to_vec();
        }
        file
    }

    fn note_mapping_advice(&mut self, pid: u32, file: FileId, advice: Advice) {
        let files = self.random_mappings.entry(pid).or_default();
        match advice {
            Advice::Random => _ = files.insert(file),
            Advice::WillNeed => {}
            _ => _ = files.remove(&file),
        }
    }

    /// `file` must be a canonical id.
    pub fn is_mapped_for_random_access(&self, pid: u32, file: FileId) -> bool {
        self.random_mappings.get(&pid).is_some_and(|files| files.contains(&file))
    }

    pub fn forget_mappings(&mut self, pid: u32) {
        self.random_mappings.remove(&pid);
    }

    /// Tracks the size of a written file, and schedules an extent lookup if none covers this transfer.
    #[inline]
    fn note_transfer(&mut self, header: &RecordHeader, event: &FileEvent, sink: &EventSink) {
        let inode = self.inode(event.file, sink);
        if event.op == FileOp::Write {
            inode.size = inode.size.max(Some(event.offset + event.size));
        }

        let Some(query) = &mut inode.extent_query else { return };
        query.pid = header.pid;
        let (is_scheduled, delay) = match event.op {
            FileOp::Write | FileOp::WriteFault => {
                (&mut inode.awaits_writeback, EXTENT_DELAY_AFTER_WRITE)
            }
            _ => (&mut inode.has_been_read, EXTENT_DELAY_AFTER_READ),
        };
        if !std::mem::replace(is_scheduled, true) {
            let time = sink.trace_time(header.time);
            self.scheduled_lookups.push(ScheduledLookup { file: event.file, time, delay });
        }
    }

    /// Starts the extent lookups that are due, and emits the results that have arrived. If `now` is
    /// `None`, starts all of them and waits for the results.
    pub fn collect_extents(
        &mut self,
        now: Option<Nanos>,
        volumes: &mut Volumes,
        sink: &mut EventSink,
    ) {
        let mut due: Vec<FileId> = self
            .scheduled_lookups
            .extract_if(.., |lookup| has_expired(lookup.time, lookup.delay, now))
            .map(|lookup| sink.catalog.canonical(lookup.file))
            .collect();
        due.sort_unstable();
        due.dedup();
        for file in due {
            let inode = self.inode(file, sink);
            inode.awaits_writeback = false;
            if let Some(query) = inode.extent_query.clone() {
                self.mapper.submit(query);
            }
        }

        let results = if now.is_some() { self.mapper.results() } else { self.mapper.finish() };
        for (ExtentQuery { file, device, .. }, extents) in results {
            let Volume { disk, start, .. } = volumes.get(device, sink);
            for extent in extents {
                sink.emit_global(Kind::Extent(Extent {
                    file,
                    offset: Bytes(extent.logical),
                    size: Bytes(extent.length),
                    device: disk,
                    device_offset: start.unwrap_or_default() + Bytes(extent.physical),
                }));
            }
        }
    }
}

#[inline]
fn file_op(header: &RecordHeader) -> FileOp {
    match header.tag {
        tag::READ => FileOp::Read,
        tag::WRITE => FileOp::Write,
        tag::FAULT if header.flags & flag::STORE != 0 => FileOp::WriteFault,
        tag::FAULT => FileOp::Fault,
        tag::OPEN => FileOp::Open,
        tag::CLOSE => FileOp::Close,
        tag::DUP => FileOp::Dup,
        tag::SEEK => FileOp::Seek,
        tag::SYNC => FileOp::Sync,
        tag::TRUNCATE => FileOp::Truncate,
        tag::ALLOCATE if header.flags & FALLOC_DROPS_DATA != 0 => FileOp::Punch,
        tag::ALLOCATE => FileOp::Allocate,
        tag::WRITE_BACK => FileOp::WriteBack,
        tag::CLONE_FROM => FileOp::CloneFrom,
        tag::CLONE => FileOp::Clone,
        _ => FileOp::Advise(
            Advice::ALL.get(header.flags as usize).copied().unwrap_or(Advice::Normal),
        ),
    }
}

#[inline]
fn file_event(call: &CallRecord, open_file: OpenFile) -> FileEvent {
    let header = &call.header;
    let op = file_op(header);
    let mut event = FileEvent::new(op, open_file.file, Bytes(call.offset), Bytes(call.size));

    // A mapping has no descriptor, so its faults and advice are associated with the process instead.
    let is_mapping = matches!(header.tag, tag::FAULT | tag::ADVISE_MAPPING);
    event.handle = if is_mapping { 0 } else { open_file.handle };

    match op {
        FileOp::Punch if header.flags & FALLOC_SHIFTS != 0 => {
            event.size += Bytes(call.file_size) - event.offset;
        }
        // A length beyond the largest possible offset means the same as 0: the rest of the file.
        FileOp::Advise(_) if event.offset + event.size > Bytes(i64::MAX as u64) => {
            event.size = Bytes::ZERO;
        }
        // For these, the header's flags hold the advice or the `fallocate` mode.
        FileOp::Advise(_) | FileOp::Allocate | FileOp::Punch => {}
        _ => {
            let set = FLAGS.iter().filter(|(bit, _)| header.flags & bit != 0);
            event.flags = set.map(|(_, flag)| *flag).collect();
        }
    }
    event.flags.set(Flags::MEMORY, open_file.backing == Backing::Memory);
    event
}
