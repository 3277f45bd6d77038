//! Files and volumes, and how long each is as the trace goes on.

use super::{Address, SpaceId};
use crate::base::{DenseMap, Result, require};
use forecache_formats::{Bytes, Catalog, DeviceId, DeviceInfo, Extent, FileId};
use rustc_hash::FxHashMap;

#[derive(Clone, Debug, Default)]
pub struct Space {
    /// The file's first path, or the volume's name.
    pub name: Box<str>,
    /// Which of the traces it belongs to.
    pub source: usize,
    pub is_file: bool,
    /// Whether it lay on tmpfs or the like.
    pub in_memory: bool,
    /// The volume that holds it.
    pub volume: usize,
    /// The name of that volume and the kernel's settings for it, where they were recorded.
    pub device: Option<Box<str>>,
    pub read_ahead: Option<Bytes>,
    pub max_transfer: Option<Bytes>,
    pub initial_size: Bytes,
    pub largest_size: Bytes,
    /// In file order, without overlaps.
    pub extents: Vec<FileExtent>,
    pub(super) size: Bytes,
    /// The trace has stated the size, so a read past it is news, not evidence about the start.
    pub(super) size_is_stated: bool,
    written: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct FileExtent {
    pub offset: Bytes,
    pub size: Bytes,
    pub volume_offset: Bytes,
}

impl Space {
    /// Returns whether the replay must be told of the change.
    pub(super) fn state_size(&mut self, size: Bytes, by_truncation: bool) -> bool {
        let was_always_so = !self.size_is_stated && !self.written && !by_truncation;
        if was_always_so {
            self.initial_size = size;
        }
        (self.size, self.size_is_stated) = (size, true);
        self.largest_size = self.largest_size.max(size);
        !was_always_so
    }

    /// Notes a transfer that ends at `end`. Returns whether the file grew.
    #[inline]
    pub(super) fn reach(&mut self, end: Bytes, write: bool) -> bool {
        let write = write && self.is_file;
        self.written |= write;
        if end <= self.size {
            return false;
        }
        (self.size, self.largest_size) = (end, self.largest_size.max(end));
        let grew = write || self.size_is_stated;
        if !grew {
            self.initial_size = end;
        }
        grew
    }
}

#[derive(Default)]
pub(super) struct Spaces {
    pub all: DenseMap<SpaceId, Space>,
    pub volumes: usize,
    source: usize,
    by_catalog_index: Vec<Option<SpaceId>>,
    volume_of_device: FxHashMap<Option<DeviceId>, usize>,
    /// The current trace's.
    pub devices: Vec<DeviceInfo>,
}

impl Spaces {
    /// Separately recorded traces share no file or volume.
    pub fn next_source(&mut self) {
        self.source += 1;
        self.by_catalog_index.clear();
        self.volume_of_device.clear();
    }

    #[inline]
    pub fn known_file(&self, file: FileId, catalog: &Catalog) -> Option<SpaceId> {
        self.by_catalog_index.get(catalog.canonical(file).index()).copied().flatten()
    }

    #[inline]
    pub fn file(&mut self, file: FileId, catalog: &Catalog) -> Result<SpaceId> {
        if let Some(space) = self.known_file(file, catalog) {
            return Ok(space);
        }
        let device = catalog.identity(file).device;
        let space = Space { is_file: true, ..self.space(catalog.path(file), device, catalog) };
        self.add(catalog.canonical(file).index(), space)
    }

    #[inline]
    pub fn volume(&mut self, device: DeviceId, catalog: &Catalog) -> Result<SpaceId> {
        if let Some(&Some(space)) = self.by_catalog_index.get(device.index()) {
            return Ok(space);
        }
        let mut space = self.space(catalog.device(device), Some(device), catalog);
        space.reach(
            self.described(device, catalog).and_then(|info| info.size).unwrap_or_default(),
            false,
        );
        self.add(device.index(), space)
    }

    pub fn add_extent(&mut self, extent: &Extent, catalog: &Catalog) -> Result<()> {
        let (id, volume) =
            (self.file(extent.file, catalog)?, self.volume_number(Some(extent.device)));
        let Extent { offset, size, device_offset: volume_offset, .. } = *extent;
        let space = &mut self.all[id];
        space.volume = volume;
        // The latest word on a range counts.
        let first = space.extents.partition_point(|old| old.offset + old.size <= offset);
        let end = space.extents.partition_point(|old| old.offset < offset + size);
        space.extents.splice(first..end.max(first), [FileExtent { offset, size, volume_offset }]);
        Ok(())
    }

    pub fn volume_number(&mut self, device: Option<DeviceId>) -> usize {
        *self.volume_of_device.entry(device).or_insert_with(|| {
            self.volumes += 1;
            self.volumes - 1
        })
    }

    pub fn described(&self, device: DeviceId, catalog: &Catalog) -> Option<&DeviceInfo> {
        self.devices.iter().find(|info| info.name.as_bytes() == catalog.device(device))
    }

    fn space(&mut self, name: &[u8], device: Option<DeviceId>, catalog: &Catalog) -> Space {
        let described = device.and_then(|device| self.described(device, catalog));
        Space {
            device: device.map(|device| String::from_utf8_lossy(catalog.device(device)).into()),
            max_transfer: described.and_then(|info| info.max_transfer),
            name: String::from_utf8_lossy(name).into(),
            source: self.source,
            read_ahead: described.and_then(|info| info.read_ahead),
            volume: self.volume_number(device),
            ..Space::default()
        }
    }

    fn add(&mut self, index: usize, space: Space) -> Result<SpaceId> {
        require!(self.all.len() < Address::SPACES, Workload, "more than {} files", Address::SPACES);
        if self.by_catalog_index.len() <= index {
            self.by_catalog_index.resize(index + 1, None);
        }
        Ok(*self.by_catalog_index[index].insert(self.all.push(space)))
    }
}
