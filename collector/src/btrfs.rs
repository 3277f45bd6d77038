//! What Btrfs does its own way: its device, its read-ahead, and the addresses of its extents.

use crate::devices::{Device, show_number};
use crate::sys::{self, FileExtent};
use crate::system::text;
use forecache_formats::{Bytes, DeviceInfo};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

pub const MAGIC: u32 = 0x9123_683e;

/// A mounted Btrfs, by its folder in sysfs.
struct System(PathBuf);

impl System {
    fn all() -> impl Iterator<Item = Self> {
        fs::read_dir("/sys/fs/btrfs")
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| Self(entry.path()))
    }

    fn devices(&self) -> Vec<Device> {
        Device::all_in(&self.0.join("devices"))
    }
}

/// The device of the Btrfs with this number, which is none of a block device's. With several, the
/// one that it was mounted by, and false.
pub fn device(number: u32) -> Option<(Device, bool)> {
    let mounts = text("/proc/self/mountinfo")?;
    let is_it = |line: &&str| line.split(' ').nth(2) == Some(&show_number(number));
    let source = mounts
        .lines()
        .filter(is_it)
        .find_map(|line| line.split_once(" - btrfs ")?.1.split(' ').next())?;
    let device = Device::named(Path::new(source)).ok()?;
    let members =
        System::all().map(|system| system.devices()).find(|members| members.contains(&device))?;
    Some((device, members.len() == 1))
}

/// A Btrfs reads ahead by a setting of its own, which then stands for its disks.
pub fn apply_read_ahead(disks: &mut [DeviceInfo]) {
    for system in System::all() {
        let Ok(settings) = fs::canonicalize(system.0.join("bdi")) else { continue };
        let file = Path::new("/sys/class/bdi")
            .join(settings.file_name().unwrap_or_default())
            .join("read_ahead_kb");
        let Some(kibibytes) = text(&file).and_then(|text| text.parse().ok()) else { continue };
        let names: Vec<String> =
            system.devices().iter().map(|device| device.disk().name()).collect();
        for disk in disks.iter_mut().filter(|disk| names.contains(&disk.name)) {
            (disk.read_ahead, disk.read_ahead_file) =
                (Some(Bytes::KIB * kibibytes), Some(file.display().to_string()));
        }
    }
}

/// A range of the file system's own addresses, and where its first copy lies on the device.
struct Chunk {
    start: u64,
    length: u64,
    physical: u64,
}

/// Reading the tree of chunks needs `CAP_SYS_ADMIN`.
fn chunks(file: &File) -> Vec<Chunk> {
    const CHUNK_TREE: u64 = 3;
    const FIRST_CHUNK: u64 = 256;
    const CHUNK_ITEM: u32 = 228;
    // In `struct btrfs_chunk`, its length comes first, and the offset of its first stripe here.
    const FIRST_STRIPE_OFFSET: usize = 56;
    let mut all: Vec<Chunk> = Vec::new();
    loop {
        let from = all.last().map_or(0, |last| last.start + 1);
        let items = sys::search_btrfs(file, CHUNK_TREE, (FIRST_CHUNK, CHUNK_ITEM, from))
            .unwrap_or_default();
        let word =
            |item: &[u8], at: usize| Some(u64::from_le_bytes(*item.get(at..)?.first_chunk()?));
        let before = all.len();
        all.extend(items.iter().filter_map(|(start, item)| {
            Some(Chunk {
                start: *start,
                length: word(item, 0)?,
                physical: word(item, FIRST_STRIPE_OFFSET)?,
            })
        }));
        if all.len() == before {
            return all;
        }
    }
}

/// The chunks of one file system on one device, read again whenever an address is in none.
#[derive(Default)]
pub struct Chunks(Vec<Chunk>);

impl Chunks {
    /// From the addresses that `FIEMAP` gives to those of the device.
    pub fn place(&mut self, file: &File, extents: Vec<FileExtent>) -> Vec<FileExtent> {
        if extents.iter().any(|extent| self.holding(extent.physical).is_none()) {
            self.0 = chunks(file);
        }
        let mut placed = Vec::new();
        for mut rest in extents {
            while rest.length > 0
                && let Some(chunk) = self.holding(rest.physical)
            {
                let (mut part, inside) = (rest, rest.physical - chunk.start);
                (part.physical, part.length) =
                    (chunk.physical + inside, rest.length.min(chunk.length - inside));
                (rest.logical, rest.physical, rest.length) = (
                    rest.logical + part.length,
                    rest.physical + part.length,
                    rest.length - part.length,
                );
                placed.push(part);
            }
        }
        placed
    }

    fn holding(&self, address: u64) -> Option<&Chunk> {
        let before = self.0[..self.0.partition_point(|chunk| chunk.start <= address)].last();
        before.filter(|chunk| address - chunk.start < chunk.length)
    }
}
