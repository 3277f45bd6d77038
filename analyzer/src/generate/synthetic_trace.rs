//! The operations from which a generator builds its trace.

use anyhow::Result;
use forecache_formats::{
    Advice, BlockEvent, BlockOp, Bytes, Catalog, DeviceId, DeviceInfo, Event, FileEvent, FileId,
    FileIdentity, FileOp, Header, Kind, Nanos, Task,
};
use forecache_sim::unstable::{Param, Params, param};
use rand::{Rng, SeedableRng};

const EVENTS_PER_BATCH: usize = 4096;
/// The size of every file read and write, as in Cao et al. 1996 and Tomkins et al. 1997.
pub const BLOCK_SIZE: Bytes = Bytes(8192);

/// A generator must parse all its parameters before it emits an event, so that a bad parameter is
/// reported as a usage error.
pub type GeneratorFn = fn(&Params, &mut SyntheticTrace) -> Result<()>;

/// Receives the generated events in batches.
pub type EventSink<'a> = &'a mut dyn FnMut(&[Event], &Catalog, &Header) -> Result<()>;

/// A file, and the index of a block within it.
pub type FileBlock = (FileId, u64);

/// Lists the blocks of a file that is `count` blocks long.
pub fn all_blocks(file: FileId, count: u64) -> Vec<FileBlock> {
    (0..count).map(|block| (file, block)).collect()
}

/// Declares the parameter that sets [`SyntheticTrace::think_time`].
pub const fn think_param(default: &'static str) -> Param {
    param("think", default, "CPU time before each read or write")
}

/// A trace that is being generated.
pub struct SyntheticTrace<'a> {
    pub rng: rand_pcg::Pcg64Mcg,
    /// The timestamp of the next event.
    pub now: Nanos,
    /// The thread that issues the next event.
    pub task: Task,
    /// The time that passes before each file read or write.
    pub think_time: Nanos,
    header: Header,
    catalog: Catalog,
    batch: Vec<Event>,
    file_count: u64,
    sink: EventSink<'a>,
}

impl<'a> SyntheticTrace<'a> {
    pub fn new(header: Header, process_name: &str, seed: u64, sink: EventSink<'a>) -> Self {
        let mut catalog = Catalog::default();
        Self {
            rng: SeedableRng::seed_from_u64(seed),
            now: Nanos::ZERO,
            task: Task { pid: 1, tid: 1, comm: catalog.add_name(process_name.as_bytes()) },
            think_time: Nanos::ZERO,
            header,
            catalog,
            batch: Vec::new(),
            file_count: 0,
            sink,
        }
    }

    #[inline]
    fn emit(&mut self, kind: Kind) -> Result<()> {
        self.batch.push(Event::new(self.now, self.task, kind));
        if self.batch.len() == EVENTS_PER_BATCH { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        (self.sink)(&self.batch, &self.catalog, &self.header)?;
        self.batch.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<Header> {
        self.flush()?;
        Ok(self.header)
    }

    /// Volumes are listed in the trace's header, so they must be added before the first event.
    pub fn add_volume(&mut self, name: &str, size: Bytes) -> DeviceId {
        let mut device = DeviceInfo::default();
        device.name = name.into();
        device.size = Some(size);
        self.header.devices.push(device);
        self.catalog.add_device(name.as_bytes())
    }

    /// Emits a block-layer read or write.
    #[inline]
    pub fn request(
        &mut self,
        is_write: bool,
        volume: DeviceId,
        offset: Bytes,
        size: Bytes,
    ) -> Result<()> {
        let op = if is_write { BlockOp::Write } else { BlockOp::Read };
        self.emit(Kind::Block(BlockEvent::new(op, volume, offset, size)))
    }

    pub fn add_file(&mut self, path: &str, blocks: u64) -> Result<FileId> {
        self.file_count += 1;
        let identity = FileIdentity { inode: self.file_count, ..FileIdentity::default() };
        let file = self.catalog.add_file(identity, path.as_bytes());

        let size = BLOCK_SIZE * blocks;
        self.emit(Kind::File(FileEvent::new(FileOp::Size, file, Bytes::ZERO, size)))?;
        Ok(file)
    }

    /// Adds `count` files with random sizes of at least one block, which sum to `total_blocks`.
    /// Returns the blocks of each file.
    pub fn add_files(
        &mut self,
        directory: &str,
        count: usize,
        total_blocks: u64,
    ) -> Result<Vec<Vec<FileBlock>>> {
        // Cutting a range at uniformly random points gives roughly exponentially distributed sizes.
        let extra_blocks = total_blocks - count as u64;
        let mut cuts: Vec<u64> =
            (1..count).map(|_| self.rng.random_range(0..=extra_blocks)).collect();
        cuts.extend([0, extra_blocks]);
        cuts.sort_unstable();

        let mut files = Vec::new();
        for (number, pair) in cuts.windows(2).enumerate() {
            let blocks = pair[1] - pair[0] + 1;
            files
                .push(all_blocks(self.add_file(&format!("{directory}/{number}"), blocks)?, blocks));
        }
        Ok(files)
    }

    fn access(&mut self, op: FileOp, (file, block): FileBlock) -> Result<()> {
        self.now += self.think_time;
        self.emit(Kind::File(FileEvent::new(op, file, BLOCK_SIZE * block, BLOCK_SIZE)))
    }

    pub fn read(&mut self, block: FileBlock) -> Result<()> {
        self.access(FileOp::Read, block)
    }

    pub fn write(&mut self, block: FileBlock) -> Result<()> {
        self.access(FileOp::Write, block)
    }

    pub fn read_all(&mut self, blocks: &[FileBlock]) -> Result<()> {
        blocks.iter().try_for_each(|&block| self.read(block))
    }

    /// Emits `POSIX_FADV_WILLNEED` for each contiguous run of `blocks`. Hinted policies see this
    /// advice under `--hints trace`.
    pub fn hint(&mut self, blocks: &[FileBlock]) -> Result<()> {
        for run in blocks.chunk_by(|&(file, block), &next| (file, block + 1) == next) {
            let (file, first_block) = run[0];
            self.emit(Kind::File(FileEvent::new(
                FileOp::Advise(Advice::WillNeed),
                file,
                BLOCK_SIZE * first_block,
                BLOCK_SIZE * run.len() as u64,
            )))?;
        }
        Ok(())
    }

    pub fn hint_and_read(&mut self, blocks: &[FileBlock]) -> Result<()> {
        self.hint(blocks)?;
        self.read_all(blocks)
    }
}
