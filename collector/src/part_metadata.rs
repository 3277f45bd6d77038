//! Under `--keep`, the part that recorded a file's size and extents may be deleted. Each part therefore
//! repeats them before its first event on that file.

use forecache_formats::{Bytes, Catalog, Event, Extent, FileEvent, FileId, FileOp, Kind, Task};
use rustc_hash::FxHashMap;

#[derive(Default)]
struct FileMetadata {
    /// The part in which the file was last used.
    part: u32,
    size: Option<Bytes>,
    extents: Vec<Extent>,
}

#[derive(Default)]
pub struct MetadataRepeater(FxHashMap<FileId, FileMetadata>);

impl MetadataRepeater {
    /// Tracks an event, and returns the size and extent events that must precede it in this part.
    pub fn events_before(&mut self, event: &Event, catalog: &Catalog, part: u32) -> Vec<Event> {
        let file = match event.kind {
            Kind::File(FileEvent { file, .. }) | Kind::Extent(Extent { file, .. }) => file,
            _ => return Vec::new(),
        };
        let known = self.0.entry(catalog.canonical(file)).or_default();

        let mut earlier = Vec::new();
        if matches!(event.kind, Kind::File(_)) && std::mem::replace(&mut known.part, part) != part {
            let size = known
                .size
                .map(|size| Kind::File(FileEvent::new(FileOp::Size, file, Bytes::ZERO, size)));
            earlier.extend(size.map(|kind| Event::new(event.time, event.task, kind)));
            earlier.extend(
                known
                    .extents
                    .iter()
                    .map(|extent| Event::new(event.time, Task::default(), Kind::Extent(*extent))),
            );
        }

        match event.kind {
            Kind::Extent(new) => {
                known.extents.retain(|old| {
                    old.offset + old.size <= new.offset || old.offset >= new.offset + new.size
                });
                known.extents.push(new);
            }
            Kind::File(FileEvent { op: FileOp::Size | FileOp::Truncate, size, .. }) => {
                known.size = Some(size)
            }
            Kind::File(FileEvent { op: FileOp::Write, offset, size, .. }) => {
                known.size = known.size.max(Some(offset + size))
            }
            _ => {}
        }
        earlier
    }
}
