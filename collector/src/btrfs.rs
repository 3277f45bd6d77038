//! Btrfs reports its device, its read-ahead setting and its extent addresses differently from other
//! file systems. This module translates them.

use crate::devices::{Device, format_number};
use crate::sys::{self, FileExtent};
use crate::system::read_trimmed;
use forecache_formats::{Bytes, DeviceInfo};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

pub const MAGIC: u32 = 0x9123_683e;

/// A mounted Btrfs file system, identified by its directory in sysfs.
struct BtrfsMount(PathBuf);

impl BtrfsMount {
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

/// Finds the block device of the Btrfs file system with this anonymous device number. Also returns
/// whether that is its only device. If it has several, the one that was mounted is returned.
pub fn device(number: u32) -> Option<(Device, bool)> {
    let mounts = read_trimmed("/proc/self/mountinfo")?;
    let has_number = |line: &&str| line.split(' ').nth(2) == Some(&format_number(number));
    let source = mounts
        .lines()
        .filter(has_number)
        .find_map(|line| line.split_once(" - btrfs ")?.1.split(' ').next())?;

    let device = Device::from_name(Path::new(source)).ok()?;
    let members = BtrfsMount::all()
        .map(|system| system.devices())
        .find(|members| members.contains(&device))?;
    Some((device, members.len() == 1))
}

/// Btrfs has its own read-ahead setting, which replaces that of the disks it is on.
pub fn apply_read_ahead(disks: &mut [DeviceInfo]) {
    for system in BtrfsMount::all() {
        let Ok(settings) = fs::canonicalize(system.0.join("bdi")) else { continue };
        let file = Path::new("/sys/class/bdi")
            .join(settings.file_name().unwrap_or_default())
            .join("read_ahead_kb");
        let Some(kibibytes) = read_trimmed(&file).and_then(|text| text.parse().ok()) else {
            continue;
        };
        let names: Vec<String> =
            system.devices().iter().map(|device| device.disk().name()).collect();
        for disk in disks.iter_mut().filter(|disk| names.contains(&disk.name)) {
            disk.read_ahead = Some(Bytes::KIB * kibibytes);
            disk.read_ahead_file = Some(file.display().to_string());
        }
    }
}

/// A range of Btrfs logical addresses, and the device offset of its first copy.
struct Chunk {
    start: u64,
    length: u64,
    physical: u64,
}

/// Reads the chunk tree, which needs `CAP_SYS_ADMIN`.
fn chunks(file: &File) -> Vec<Chunk> {
    const CHUNK_TREE: u64 = 3;
    const FIRST_CHUNK: u64 = 256;
    const CHUNK_ITEM: u32 = 228;
    // `struct btrfs_chunk` starts with the length, and has the offset of its first stripe here.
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

/// The chunks of a single-device file system. They are reread whenever an address is not found.
#[derive(Default)]
pub struct ChunkMap(Vec<Chunk>);

impl ChunkMap {
    /// Translates the logical addresses that `FIEMAP` reports to device offsets.
    pub fn translate(&mut self, file: &File, extents: Vec<FileExtent>) -> Vec<FileExtent> {
        if extents.iter().any(|extent| self.chunk_containing(extent.physical).is_none()) {
            self.0 = chunks(file);
        }

        let mut translated = Vec::new();
        for mut rest in extents {
            while rest.length > 0
                && let Some(chunk) = self.chunk_containing(rest.physical)
            {
                let mut part = rest;
                let inside = rest.physical - chunk.start;
                part.physical = chunk.physical + inside;
                part.length = rest.length.min(chunk.length - inside);
                rest.logical += part.length;
                rest.physical += part.length;
                rest.length -= part.length;
                translated.push(part);
            }
        }
        translated
    }

    fn chunk_containing(&self, address: u64) -> Option<&Chunk> {
        let before = self.0[..self.0.partition_point(|chunk| chunk.start <= address)].last();
        before.filter(|chunk| address - chunk.start < chunk.length)
    }
}
