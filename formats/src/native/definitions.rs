//! Definitions of command names, devices and files in a trace file. Each is defined once, before
//! its first use, and definitions are numbered from 0 within the file.

use super::wire::{FrameCursor, put_tagged, put_varint};
use crate::error::ParseError;
use crate::{Catalog, DeviceId, Event, FileId, FileIdentity, Kind, NameId, limits};

const NAME: u64 = 1;
const DEVICE: u64 = 2;
const FILE: u64 = 3;

/// Translates the ids in an event between a catalog's numbering and a trace file's.
pub trait Renumber {
    fn name(&mut self, id: NameId) -> Option<NameId>;
    fn device(&mut self, id: DeviceId) -> Option<DeviceId>;
    fn file(&mut self, id: FileId) -> Option<FileId>;

    #[inline]
    fn event(&mut self, event: &mut Event) -> Option<()> {
        event.task.comm = self.name(event.task.comm)?;
        match &mut event.kind {
            Kind::File(file) => file.file = self.file(file.file)?,
            Kind::Block(block) => block.device = self.device(block.device)?,
            Kind::SyncAll { device: Some(device) } => *device = self.device(*device)?,
            Kind::Extent(extent) => {
                extent.file = self.file(extent.file)?;
                extent.device = self.device(extent.device)?;
            }
            _ => {}
        }
        Some(())
    }
}

/// Maps each catalog id that has been written to its number in the trace file.
#[derive(Default)]
struct Numbering {
    numbers: Vec<Option<u32>>,
    next: u32,
}

impl Numbering {
    #[inline]
    fn get(&self, index: usize) -> Option<u32> {
        self.numbers.get(index).copied().flatten()
    }

    fn assign(&mut self, index: usize) -> u32 {
        if self.numbers.len() <= index {
            self.numbers.resize(index + 1, None);
        }
        self.numbers[index] = Some(self.next);
        self.next += 1;
        self.next - 1
    }
}

/// The definitions that a writer has produced so far.
#[derive(Default)]
pub struct WrittenDefinitions {
    names: Numbering,
    devices: Numbering,
    files: Numbering,
    /// The encoded definitions that belong to the frame being built.
    pub pending: Vec<u8>,
}

/// Translates catalog ids to file numbers, and writes a definition at the first use of each.
pub struct DefinitionWriter<'a> {
    pub written: &'a mut WrittenDefinitions,
    pub catalog: &'a Catalog,
}

impl Renumber for DefinitionWriter<'_> {
    #[inline]
    fn name(&mut self, id: NameId) -> Option<NameId> {
        Some(NameId(self.written.names.get(id.index()).unwrap_or_else(|| {
            put_tagged(&mut self.written.pending, NAME, self.catalog.name(id));
            self.written.names.assign(id.index())
        })))
    }

    #[inline]
    fn device(&mut self, id: DeviceId) -> Option<DeviceId> {
        Some(DeviceId(self.written.devices.get(id.index()).unwrap_or_else(|| {
            put_tagged(&mut self.written.pending, DEVICE, self.catalog.device(id));
            self.written.devices.assign(id.index())
        })))
    }

    #[inline]
    fn file(&mut self, id: FileId) -> Option<FileId> {
        if let Some(number) = self.written.files.get(id.index()) {
            return Some(FileId(number));
        }

        let identity = self.catalog.identity(id);
        let device = identity.device.and_then(|device| self.device(device));
        let mut content = Vec::new();
        put_varint(&mut content, device.map_or(0, |device| u64::from(device.0) + 1));
        put_varint(&mut content, identity.inode);
        put_varint(&mut content, identity.generation);
        put_varint(&mut content, self.catalog.path(id).len() as u64);
        content.extend_from_slice(self.catalog.path(id));
        put_tagged(&mut self.written.pending, FILE, &content);
        Some(FileId(self.written.files.assign(id.index())))
    }
}

/// The definitions that a reader has seen: the catalog id for each number in the trace file.
#[derive(Default)]
pub struct ReadDefinitions {
    names: Vec<NameId>,
    devices: Vec<DeviceId>,
    files: Vec<FileId>,
}

impl ReadDefinitions {
    pub fn read(
        &mut self,
        mut definitions: FrameCursor,
        catalog: &mut Catalog,
    ) -> Result<(), ParseError> {
        while let Some((tag, mut content)) = definitions.tagged()? {
            if self.names.len().max(self.devices.len()).max(self.files.len()) > limits::FILES {
                return Err(format!("more than the limit of {} definitions", limits::FILES).into());
            }
            match tag {
                NAME => self.names.push(catalog.add_name(content.0)),
                DEVICE => self.devices.push(catalog.add_device(content.0)),
                FILE => {
                    let device = content.varint()?.checked_sub(1).map(|number| {
                        self.devices
                            .get(number as usize)
                            .ok_or("a file refers to an undefined device")
                    });
                    let device = device.transpose()?.copied();
                    let inode = content.varint()?;
                    let generation = content.varint()?;
                    let length = content.varint()?;
                    let identity = FileIdentity { device, inode, generation };
                    self.files.push(catalog.add_file(identity, content.take(length)?));
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl Renumber for ReadDefinitions {
    #[inline]
    fn name(&mut self, id: NameId) -> Option<NameId> {
        self.names.get(id.index()).copied()
    }

    #[inline]
    fn device(&mut self, id: DeviceId) -> Option<DeviceId> {
        self.devices.get(id.index()).copied()
    }

    #[inline]
    fn file(&mut self, id: FileId) -> Option<FileId> {
        self.files.get(id.index()).copied()
    }
}
