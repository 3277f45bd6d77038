//! Files and volumes, and how their sizes change during the trace.

use super::ids::{Address, SpaceId};
use crate::base::{DenseMap, Result, require};
use forecache_formats::{Bytes, Catalog, DeviceId, DeviceInfo, Extent, FileId};
use rustc_hash::FxHashMap;

/// A file at the syscall layer, or a volume at the block layer.
#[derive(Clone, Debug, Default)]
pub struct AddressSpace {
    /// The file's first path, or the volume's name.
    pub name: Box<str>,
    /// The index of the trace that it belongs to.
    pub source: usize,
    pub is_file: bool,
    /// Whether it was on an in-memory file system such as tmpfs.
    pub in_memory: bool,
    /// The number of the volume that holds it.
    pub volume: usize,
    /// The name of that volume and the kernel's settings for it, if they were recorded.
    pub device: Option<Box<str>>,
    pub read_ahead: Option<Bytes>,
    pub max_transfer: Option<Bytes>,
    pub initial_size: Bytes,
    pub largest_size: Bytes,
    /// In file order, without overlaps.
    pub extents: Vec<FileExtent>,
    /// The size at the current point of the trace, while the workload is built.
    size: Bytes,
    /// Whether the trace has recorded the size. A read past the end then means that the file has
    /// grown, and not that it was longer from the start.
    is_size_recorded: bool,
    written: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct FileExtent {
    pub offset: Bytes,
    pub size: Bytes,
    pub volume_offset: Bytes,
}

impl AddressSpace {
    pub(super) fn size(&self) -> Bytes {
        self.size
    }

    pub(super) fn is_size_recorded(&self) -> bool {
        self.is_size_recorded
    }

    /// Sets the size. Returns whether that is a change which the replay needs a step for.
    pub(super) fn record_size(&mut self, size: Bytes, by_truncation: bool) -> bool {
        let is_initial_size = !self.is_size_recorded && !self.written && !by_truncation;
        if is_initial_size {
            self.initial_size = size;
        }

        self.size = size;
        self.is_size_recorded = true;
        self.largest_size = self.largest_size.max(size);
        !is_initial_size
    }

    /// Records a read or write that ends at `end`. Returns whether the file grew.
    pub(super) fn extend_to(&mut self, end: Bytes, write: bool) -> bool {
        let write = write && self.is_file;
        self.written |= write;
        if end <= self.size {
            return false;
        }

        self.size = end;
        self.largest_size = self.largest_size.max(end);
        let grew = write || self.is_size_recorded;
        if !grew {
            self.initial_size = end;
        }
        grew
    }
}

/// Gives the files and volumes of the traces their ids.
#[derive(Default)]
pub(super) struct SpaceTable {
    pub all: DenseMap<SpaceId, AddressSpace>,
    volumes: usize,
    source: usize,
    by_catalog_index: Vec<Option<SpaceId>>,
    volume_of_device: FxHashMap<Option<DeviceId>, usize>,
    /// The devices that the current trace's header describes.
    devices: Vec<DeviceInfo>,
}

impl SpaceTable {
    pub fn set_devices(&mut self, devices: &[DeviceInfo]) {
        if self.devices != devices {
            self.devices = devices.to_vec();
        }
    }

    pub fn volume_count(&self) -> usize {
        self.volumes
    }

    /// Starts on the next trace. Separately recorded traces share no file or volume.
    pub fn next_source(&mut self) {
        self.source += 1;
        self.by_catalog_index.clear();
        self.volume_of_device.clear();
    }

    pub fn known_file(&self, file: FileId, catalog: &Catalog) -> Option<SpaceId> {
        self.by_catalog_index.get(catalog.canonical(file).index()).copied().flatten()
    }

    pub fn file(&mut self, file: FileId, catalog: &Catalog) -> Result<SpaceId> {
        if let Some(space) = self.known_file(file, catalog) {
            return Ok(space);
        }
        let device = catalog.identity(file).device;
        let space =
            AddressSpace { is_file: true, ..self.new_space(catalog.path(file), device, catalog) };
        self.add(catalog.canonical(file).index(), space)
    }

    pub fn volume(&mut self, device: DeviceId, catalog: &Catalog) -> Result<SpaceId> {
        if let Some(&Some(space)) = self.by_catalog_index.get(device.index()) {
            return Ok(space);
        }
        let mut space = self.new_space(catalog.device(device), Some(device), catalog);
        let size = self.device_info(device, catalog).and_then(|info| info.size);
        space.extend_to(size.unwrap_or_default(), false);
        self.add(device.index(), space)
    }

    pub fn add_extent(&mut self, extent: &Extent, catalog: &Catalog) -> Result<()> {
        let id = self.file(extent.file, catalog)?;
        let volume = self.volume_number(Some(extent.device));
        let Extent { offset, size, device_offset: volume_offset, .. } = *extent;
        let space = &mut self.all[id];
        space.volume = volume;

        // A new extent replaces the earlier ones that it overlaps.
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

    pub fn device_info(&self, device: DeviceId, catalog: &Catalog) -> Option<&DeviceInfo> {
        self.devices.iter().find(|info| info.name.as_bytes() == catalog.device(device))
    }

    fn new_space(
        &mut self,
        name: &[u8],
        device: Option<DeviceId>,
        catalog: &Catalog,
    ) -> AddressSpace {
        let info = device.and_then(|device| self.device_info(device, catalog));
        AddressSpace {
            device: device.map(|device| String::from_utf8_lossy(catalog.device(device)).into()),
            max_transfer: info.and_then(|info| info.max_transfer),
            name: String::from_utf8_lossy(name).into(),
            source: self.source,
            read_ahead: info.and_then(|info| info.read_ahead),
            volume: self.volume_number(device),
            ..AddressSpace::default()
        }
    }

    fn add(&mut self, index: usize, space: AddressSpace) -> Result<SpaceId> {
        require!(self.all.len() < Address::SPACES, Workload, "more than {} files", Address::SPACES);
        if self.by_catalog_index.len() <= index {
            self.by_catalog_index.resize(index + 1, None);
        }
        Ok(*self.by_catalog_index[index].insert(self.all.push(space)))
    }
}
