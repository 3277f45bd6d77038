//! A common view of the read and write events of the syscall layer and the block layer.

use forecache_formats::{
    BlockEvent, BlockOp, Bytes, Catalog, Event, FileEvent, FileOp, Header, Kind,
};

/// A read or a write, of a file or a volume.
pub struct TransferEvent<'a> {
    pub event: &'a Event,
    /// The file's or device's index in the catalog. It is the same for every name of a file.
    pub space: usize,
    pub name: &'a [u8],
    pub write: bool,
    pub offset: Bytes,
    pub size: Bytes,
}

impl<'a> TransferEvent<'a> {
    /// Returns `None` if the event is not a read or a write.
    pub fn of(event: &'a Event, catalog: &'a Catalog) -> Option<Self> {
        match event.kind {
            Kind::File(FileEvent { op, file, offset, size, .. }) if op.transfers() => {
                let space = catalog.canonical(file).index();
                let write = matches!(op, FileOp::Write | FileOp::WriteFault);
                Some(Self { event, space, name: catalog.path(file), write, offset, size })
            }
            Kind::Block(BlockEvent { op, device, offset, size, .. })
                if matches!(op, BlockOp::Read | BlockOp::Write) =>
            {
                let name = catalog.device(device);
                let write = op == BlockOp::Write;
                Some(Self { event, space: device.index(), name, write, offset, size })
            }
            _ => None,
        }
    }

    /// The blocks that it covers, as a replay counts them.
    pub fn blocks(&self, header: &Header, block_size: Bytes) -> std::ops::Range<u64> {
        let unit = header.nominal_block.filter(|size| size.0 > 0).unwrap_or(block_size).0;
        let first = self.offset.0 / unit;
        let end = (self.offset + self.size).0.div_ceil(unit);
        if self.size == Bytes::ZERO { first..first } else { first..end }
    }

    /// 0 for the syscall layer and 1 for the block layer.
    pub fn layer(&self) -> usize {
        usize::from(matches!(self.event.kind, Kind::Block(_)))
    }
}
