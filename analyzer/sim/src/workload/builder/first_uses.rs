//! Gathers what a program reads of each file for the first time, and makes a preloader's plan of it.

use crate::workload::{Address, Errand, Preload, SpaceId, Step, Task, World};
use forecache_formats::preload::{Entry, PIECE};
use forecache_formats::{Bytes, Catalog, FileEvent, FileId, FileOp, Flags};
use rustc_hash::FxHashMap;
use std::ops::Range;

const PAGE: Bytes = Bytes(4096);
const PAGES: u64 = PIECE.0 / PAGE.0;
/// A gap of up to this many pages is read too, since a request of its own would cost more.
const WIDEST_GAP: u32 = 32;
/// The first batch is small, so that the program soon has what it needs first. Each later one doubles.
const BATCH_ENTRIES: Range<usize> = 8..128;
const BATCH_BYTES: Bytes = Bytes(8 << 20);

/// An aligned part of a file, or a directory.
#[derive(Default)]
struct Piece {
    file: FileId,
    number: u64,
    /// A bit for each page that was read before it was written.
    wanted: u128,
    written: u128,
    /// How far the program was at its first use: in bytes read by calls, and in references.
    progress: (Bytes, u64),
    /// How many reads of metadata had been made by the end of that use.
    errands: usize,
}

#[derive(Default)]
struct File {
    path: Vec<u8>,
    is_directory: bool,
    size: Option<Bytes>,
    /// The program changes its length or removes it, so the next run may find it otherwise.
    is_changed: bool,
    /// It was emptied, so what is read of it from now on was never on the disk.
    is_new: bool,
    space: Option<SpaceId>,
}

#[derive(Default)]
pub(super) struct FirstUses {
    files: FxHashMap<FileId, File>,
    /// In the order of first use.
    pieces: Vec<Piece>,
    by_place: FxHashMap<(FileId, u64), usize>,
    errands: Vec<Step>,
    /// From files, pipes and sockets, as the kernel counts it for a process.
    pub bytes_read: Bytes,
}

impl FirstUses {
    /// Takes a call that the builder has dealt with, after `references` in all.
    pub fn on_call(
        &mut self,
        call: &FileEvent,
        catalog: &Catalog,
        space: Option<SpaceId>,
        references: u64,
    ) {
        let (id, progress) = (catalog.canonical(call.file), (self.bytes_read, references));
        if call.op == FileOp::Read && !call.flags.contains(Flags::ASYNC) {
            self.bytes_read += call.size;
        }
        if call.flags.contains(Flags::MEMORY) {
            return;
        }
        let path = || catalog.path(call.file).to_vec();
        let file = self.files.entry(id).or_insert_with(|| File { path: path(), ..File::default() });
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
            self.piece(id, 0, progress);
        } else if is_cached && call.size > Bytes::ZERO {
            let pages = call.offset.0 / PAGE.0..end.0.div_ceil(PAGE.0);
            for number in pages.start / PAGES..pages.end.div_ceil(PAGES) {
                let [first, end] = [pages.start, pages.end]
                    .map(|page| page.saturating_sub(number * PAGES).min(PAGES));
                let (bits, errands) =
                    (u128::MAX >> (PAGES - (end - first)) << first, self.errands.len());
                let piece = self.piece(id, number, progress);
                if call.op == FileOp::Write {
                    piece.written |= bits;
                    continue;
                } else if piece.wanted == 0 {
                    piece.errands = errands;
                }
                piece.wanted |= bits & !piece.written;
            }
        }
    }

    pub fn on_errand(&mut self, step: &Step) {
        if matches!(step.as_errand().0, Errand::Read | Errand::Assumed) {
            self.errands.push(*step);
        }
    }

    fn piece(&mut self, file: FileId, number: u64, progress: (Bytes, u64)) -> &mut Piece {
        let index = *self.by_place.entry((file, number)).or_insert_with(|| {
            let errands = self.errands.len();
            self.pieces.push(Piece { file, number, progress, errands, ..Piece::default() });
            self.pieces.len() - 1
        });
        &mut self.pieces[index]
    }

    pub fn finish(self, world: &World) -> Preload {
        let (mut preload, mut batch, mut bytes) = (Preload::default(), Vec::new(), Bytes::ZERO);
        // A piece needs the latest run of metadata reads before it: most likely its inode's and its directory's.
        let (mut errands, mut room) = (0..0, BATCH_ENTRIES.start);
        for (index, piece) in self.pieces.iter().enumerate() {
            let file = &self.files[&piece.file];
            let ranges = piece.ranges(file.size);
            if ranges.is_empty() && (piece.number > 0 || file.is_changed) {
                continue;
            }
            let next = self.pieces.get(index + 1).map_or(self.errands.len(), |next| next.errands);
            let end = if file.is_directory { next } else { piece.errands };
            if end > errands.end {
                errands = errands.end..end;
            }
            if batch.is_empty() {
                preload.plan.batches.push(piece.progress.0);
                preload.references.push(piece.progress.1);
            }
            let entry = Entry {
                batch: preload.references.len() - 1,
                path: file.path.clone(),
                is_directory: file.is_directory,
                size: file.size.filter(|_| !file.is_changed && !file.is_directory),
                ranges,
            };
            bytes += entry.bytes();
            batch.push((entry, Task { space: file.space, errands: errands.clone() }));
            if batch.len() == room || bytes >= BATCH_BYTES {
                add_sorted(&mut preload, &mut batch, world);
                (bytes, room) = (Bytes::ZERO, (2 * room).min(BATCH_ENTRIES.end));
            }
        }
        add_sorted(&mut preload, &mut batch, world);
        Preload { errands: self.errands, ..preload }
    }
}

/// Entries whose places are unknown keep their order, and go first.
fn add_sorted(preload: &mut Preload, batch: &mut Vec<(Entry, Task)>, world: &World) {
    batch.sort_by_key(|(entry, task)| {
        let space = task.space.filter(|&space| !world.spaces[space].extents.is_empty())?;
        Some(world.place(Address::new(space, entry.ranges.first()?.start.0 / world.block_size.0)).0)
    });
    for (entry, task) in batch.drain(..) {
        preload.plan.entries.push(entry);
        preload.tasks.push(task);
    }
}

impl Piece {
    /// Without what lay past the end that the file had at first.
    fn ranges(&self, length: Option<Bytes>) -> Vec<Range<Bytes>> {
        let mut runs: Vec<Range<u32>> = Vec::new();
        for page in (0..PAGES as u32).filter(|page| self.wanted >> page & 1 == 1) {
            match runs.last_mut() {
                Some(run) if page - run.end <= WIDEST_GAP => run.end = page + 1,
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
