//! What a generator writes its workload with.

use super::Sink;
use anyhow::Result;
use forecache_formats::{
    Advice, BlockEvent, BlockOp, Bytes, Catalog, DeviceId, DeviceInfo, Event, FileEvent, FileId,
    FileIdentity, FileOp, Header, Kind, Nanos, Task,
};
use rand::SeedableRng;

const BATCH: usize = 4096;
/// The block of the applications in Cao et al. and Tomkins et al.
pub const BLOCK: Bytes = Bytes(8192);

/// A block of a file.
pub type Place = (FileId, u64);

pub struct Script<'a> {
    pub random: rand_pcg::Pcg64Mcg,
    pub now: Nanos,
    pub task: Task,
    /// Before each read or write of a file.
    pub think: Nanos,
    header: Header,
    catalog: Catalog,
    events: Vec<Event>,
    files: u64,
    sink: Sink<'a>,
}

impl<'a> Script<'a> {
    pub fn new(header: Header, name: &str, seed: u64, sink: Sink<'a>) -> Self {
        let mut catalog = Catalog::default();
        let task = Task { pid: 1, tid: 1, comm: catalog.add_name(name.as_bytes()) };
        let random = SeedableRng::seed_from_u64(seed);
        Self {
            random,
            now: Nanos::ZERO,
            task,
            think: Nanos::ZERO,
            header,
            catalog,
            events: Vec::new(),
            files: 0,
            sink,
        }
    }

    #[inline]
    pub fn emit(&mut self, kind: Kind) -> Result<()> {
        self.events.push(Event::new(self.now, self.task, kind));
        if self.events.len() == BATCH { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        (self.sink)(&self.events, &self.catalog, &self.header)?;
        self.events.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<Header> {
        self.flush()?;
        Ok(self.header)
    }

    /// Volumes go into the header, so they come before any event.
    pub fn volume(&mut self, name: &str, size: Bytes) -> DeviceId {
        let mut device = DeviceInfo::default();
        (device.name, device.size) = (name.into(), Some(size));
        self.header.devices.push(device);
        self.catalog.add_device(name.as_bytes())
    }

    #[inline]
    pub fn request(
        &mut self,
        write: bool,
        volume: DeviceId,
        offset: Bytes,
        size: Bytes,
    ) -> Result<()> {
        let op = if write { BlockOp::Write } else { BlockOp::Read };
        self.emit(Kind::Block(BlockEvent::new(op, volume, offset, size)))
    }

    pub fn file(&mut self, path: &str, blocks: u64) -> Result<FileId> {
        self.files += 1;
        let file = self.catalog.add_file(
            FileIdentity { inode: self.files, ..FileIdentity::default() },
            path.as_bytes(),
        );
        self.emit(Kind::File(FileEvent::new(FileOp::Size, file, Bytes::ZERO, BLOCK * blocks)))?;
        Ok(file)
    }

    /// `count` files of at least one block, and `blocks` in all. Returns the blocks of each.
    pub fn files(&mut self, folder: &str, count: usize, blocks: u64) -> Result<Vec<Vec<Place>>> {
        use rand::Rng;
        // Random cuts give sizes that fall off exponentially.
        let spare = blocks - count as u64;
        let mut cuts: Vec<u64> =
            (1..count).map(|_| self.random.random_range(0..=spare)).chain([0, spare]).collect();
        cuts.sort_unstable();
        let sizes = cuts.windows(2).map(|pair| pair[1] - pair[0] + 1).enumerate();
        sizes
            .map(|(number, size)| Ok(whole(self.file(&format!("{folder}/{number}"), size)?, size)))
            .collect()
    }

    fn on_block(&mut self, op: FileOp, (file, block): Place) -> Result<()> {
        self.emit(Kind::File(FileEvent::new(op, file, BLOCK * block, BLOCK)))
    }

    pub fn read(&mut self, place: Place) -> Result<()> {
        self.now += self.think;
        self.on_block(FileOp::Read, place)
    }

    pub fn write(&mut self, place: Place) -> Result<()> {
        self.now += self.think;
        self.on_block(FileOp::Write, place)
    }

    /// As WILLNEED advice, for `--hints trace`.
    pub fn hint(&mut self, places: &[Place]) -> Result<()> {
        places.chunk_by(|one, next| (one.0, one.1 + 1) == *next).try_for_each(|run| {
            let (file, first) = run[0];
            self.emit(Kind::File(FileEvent::new(
                FileOp::Advise(Advice::WillNeed),
                file,
                BLOCK * first,
                BLOCK * run.len() as u64,
            )))
        })
    }

    pub fn hint_and_read(&mut self, places: &[Place]) -> Result<()> {
        self.hint(places)?;
        places.iter().try_for_each(|&place| self.read(place))
    }
}

pub fn whole(file: FileId, blocks: u64) -> Vec<Place> {
    (0..blocks).map(|block| (file, block)).collect()
}
