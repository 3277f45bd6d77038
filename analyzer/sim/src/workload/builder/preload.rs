//! Collects the first use of each part of each file, and builds a preload plan from them.

use crate::workload::ids::{Address, SpaceId};
use crate::workload::metadata::TraceMetadata;
use crate::workload::preload::{Preload, PreloadTask};
use crate::workload::waits::MetadataIo;
use forecache_formats::preload::{Entry, PIECE};
use forecache_formats::{Bytes, Catalog, FileEvent, FileId, FileOp, Flags};
use rustc_hash::FxHashMap;
use std::ops::Range;

const PAGE: Bytes = Bytes(4096);
const CHUNK_PAGES: u64 = PIECE.0 / PAGE.0;
/// A gap of up to this many pages is read too, because a separate request would cost more.
const MAX_GAP: u32 = 32;
/// The first batch is small, so that the program gets its first data early. Batch sizes then double.
const BATCH_ENTRIES: Range<usize> = 8..128;
const BATCH_BYTES: Bytes = Bytes(8 << 20);

/// An aligned part of a file, or a whole directory.
#[derive(Default)]
struct FileChunk {
    file: FileId,
    number: u64,
    /// A bit for each page that was read before it was written.
    wanted: u128,
    written: u128,
    /// The program's position at the chunk's first use.
    first_use: ProgramPosition,
}

/// How far the program has got.
#[derive(Clone, Copy, Default)]
struct ProgramPosition {
    bytes_read: Bytes,
    references: u64,
    /// This includes the metadata reads of the current call.
    metadata_reads: usize,
}

#[derive(Default)]
struct PlannedFile {
    path: Vec<u8>,
    is_directory: bool,
    size: Option<Bytes>,
    /// The program resizes, renames or removes it, so it may differ in the next run.
    is_changed: bool,
    /// It was truncated to zero, so later reads find data that was not on the disk at the start.
    is_new: bool,
    space: Option<SpaceId>,
}

#[derive(Default)]
pub(super) struct PreloadPlanner {
    files: FxHashMap<FileId, PlannedFile>,
    /// In the order of first use.
    chunks: Vec<FileChunk>,
    chunk_indexes: FxHashMap<(FileId, u64), usize>,
    /// The bytes read from files, pipes and sockets, as the kernel counts them for a process.
    bytes_read: Bytes,
}

impl PreloadPlanner {
    /// The program received `size` bytes from a pipe or a socket.
    pub fn on_receive(&mut self, size: Bytes) {
        self.bytes_read += size;
    }

    /// Handles a call that came after `references` block references and `metadata_reads` metadata reads.
    pub fn on_call(
        &mut self,
        call: &FileEvent,
        catalog: &Catalog,
        space: Option<SpaceId>,
        references: u64,
        metadata_reads: usize,
    ) {
        let id = catalog.canonical(call.file);
        let position = ProgramPosition { bytes_read: self.bytes_read, references, metadata_reads };
        if call.op == FileOp::Read && !call.flags.contains(Flags::ASYNC) {
            self.bytes_read += call.size;
        }
        if call.flags.contains(Flags::MEMORY) {
            return;
        }

        let path = || catalog.path(call.file).to_vec();
        let file = self
            .files
            .entry(id)
            .or_insert_with(|| PlannedFile { path: path(), ..PlannedFile::default() });
        let end = call.offset + call.size;
        file.space = space;
        file.is_directory |= call.op == FileOp::List;
        file.is_new |= call.op == FileOp::Truncate && call.size == Bytes::ZERO;
        file.is_changed |= match call.op {
            FileOp::Size => *file.size.get_or_insert(call.size) != call.size,
            FileOp::Write => file.size.is_none_or(|size| end > size),
            op => matches!(op, FileOp::Truncate | FileOp::Unlink | FileOp::Rename),
        };

        let is_cached = call.op.transfers() && !call.flags.contains(Flags::DIRECT) && !file.is_new;
        if matches!(call.op, FileOp::Open | FileOp::List) {
            self.chunk(id, 0, position);
        } else if is_cached && call.size > Bytes::ZERO {
            let pages = call.offset.0 / PAGE.0..end.0.div_ceil(PAGE.0);
            for number in pages.start / CHUNK_PAGES..pages.end.div_ceil(CHUNK_PAGES) {
                let [first, end] = [pages.start, pages.end]
                    .map(|page| page.saturating_sub(number * CHUNK_PAGES).min(CHUNK_PAGES));
                let bits = u128::MAX >> (CHUNK_PAGES - (end - first)) << first;
                let chunk = self.chunk(id, number, position);
                if call.op == FileOp::Write {
                    chunk.written |= bits;
                    continue;
                } else if chunk.wanted == 0 {
                    chunk.first_use.metadata_reads = metadata_reads;
                }
                chunk.wanted |= bits & !chunk.written;
            }
        }
    }

    fn chunk(&mut self, file: FileId, number: u64, first_use: ProgramPosition) -> &mut FileChunk {
        let index = *self.chunk_indexes.entry((file, number)).or_insert_with(|| {
            self.chunks.push(FileChunk { file, number, first_use, ..FileChunk::default() });
            self.chunks.len() - 1
        });
        &mut self.chunks[index]
    }

    pub fn finish(self, metadata_reads: Vec<MetadataIo>, metadata: &TraceMetadata) -> Preload {
        let mut preload = Preload::default();
        let mut batch = Vec::new();
        let mut bytes = Bytes::ZERO;
        let mut batch_limit = BATCH_ENTRIES.start;
        // A chunk needs the latest run of metadata reads before it, which is most likely for its inode
        // and its directory.
        let mut needed_reads = 0..0;
        for (index, chunk) in self.chunks.iter().enumerate() {
            let file = &self.files[&chunk.file];
            let ranges = chunk.ranges(file.size);
            if ranges.is_empty() && (chunk.number > 0 || file.is_changed) {
                continue;
            }

            let next = self
                .chunks
                .get(index + 1)
                .map_or(metadata_reads.len(), |next| next.first_use.metadata_reads);
            let end = if file.is_directory { next } else { chunk.first_use.metadata_reads };
            if end > needed_reads.end {
                needed_reads = needed_reads.end..end;
            }

            if batch.is_empty() {
                preload.plan.batches.push(chunk.first_use.bytes_read);
                preload.references.push(chunk.first_use.references);
            }
            let entry = Entry {
                batch: preload.references.len() - 1,
                path: file.path.clone(),
                is_directory: file.is_directory,
                size: file.size.filter(|_| !file.is_changed && !file.is_directory),
                ranges,
            };
            bytes += entry.bytes();
            let task = PreloadTask { space: file.space, metadata_reads: needed_reads.clone() };
            batch.push((entry, task));

            if batch.len() == batch_limit || bytes >= BATCH_BYTES {
                add_sorted(&mut preload, &mut batch, metadata);
                bytes = Bytes::ZERO;
                batch_limit = (2 * batch_limit).min(BATCH_ENTRIES.end);
            }
        }
        add_sorted(&mut preload, &mut batch, metadata);
        Preload { metadata_reads, ..preload }
    }
}

/// Adds a batch in LBA order. Entries with no recorded extent go first, in their original order.
fn add_sorted(
    preload: &mut Preload,
    batch: &mut Vec<(Entry, PreloadTask)>,
    metadata: &TraceMetadata,
) {
    batch.sort_by_key(|(entry, task)| {
        let space = task.space.filter(|&space| !metadata.spaces[space].extents.is_empty())?;
        let first = entry.ranges.first()?.start.0 / metadata.block_size.0;
        Some(metadata.locate(Address::new(space, first)).0)
    });
    for (entry, task) in batch.drain(..) {
        preload.plan.entries.push(entry);
        preload.tasks.push(task);
    }
}

impl FileChunk {
    /// The byte ranges to preload, without anything past the file's initial `length`.
    fn ranges(&self, length: Option<Bytes>) -> Vec<Range<Bytes>> {
        let mut runs: Vec<Range<u32>> = Vec::new();
        for page in (0..CHUNK_PAGES as u32).filter(|page| self.wanted >> page & 1 == 1) {
            match runs.last_mut() {
                Some(run) if page - run.end <= MAX_GAP => run.end = page + 1,
                _ => runs.push(page..page + 1),
            }
        }

        let byte = |page: u32| {
            (PIECE * self.number + PAGE * page.into()).min(length.unwrap_or(Bytes(u64::MAX)))
        };
        runs.into_iter()
            .map(|run| byte(run.start)..byte(run.end))
            .filter(|range| !range.is_empty())
            .collect()
    }
}
