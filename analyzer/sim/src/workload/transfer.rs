//! The events that move data, alike at both layers.

use forecache_formats::{BlockOp, Bytes, Catalog, Event, FileOp, Header, Kind};

/// A read or a write, of a file or a volume.
pub struct TransferEvent<'a> {
    pub event: &'a Event,
    /// The same for every name of a file.
    pub space: usize,
    pub name: &'a [u8],
    pub write: bool,
    pub offset: Bytes,
    pub size: Bytes,
}

impl<'a> TransferEvent<'a> {
    #[inline]
    pub fn of(event: &'a Event, catalog: &'a Catalog) -> Option<Self> {
        let (space, name, write, offset, size) = match event.kind {
            Kind::File(call) if call.op.transfers() => {
                let write = matches!(call.op, FileOp::Write | FileOp::WriteFault);
                (
                    catalog.canonical(call.file).index(),
                    catalog.path(call.file),
                    write,
                    call.offset,
                    call.size,
                )
            }
            Kind::Block(request) if matches!(request.op, BlockOp::Read | BlockOp::Write) => {
                let write = request.op == BlockOp::Write;
                (
                    request.device.index(),
                    catalog.device(request.device),
                    write,
                    request.offset,
                    request.size,
                )
            }
            _ => return None,
        };
        Some(Self { event, space, name, write, offset, size })
    }

    /// The blocks that it covers, as a replay counts them.
    #[inline]
    pub fn blocks(&self, header: &Header, block_size: Bytes) -> std::ops::Range<u64> {
        let unit = header.nominal_block.filter(|size| size.0 > 0).unwrap_or(block_size).0;
        let first = self.offset.0 / unit;
        first..if self.size == Bytes::ZERO {
            first
        } else {
            (self.offset + self.size).0.div_ceil(unit)
        }
    }

    /// 0 for the syscall layer and 1 for the block layer.
    #[inline]
    pub fn layer(&self) -> usize {
        usize::from(matches!(self.event.kind, Kind::Block(_)))
    }
}
