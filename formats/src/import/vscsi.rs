//! VMware's vscsiStats traces, as in the CloudPhysics data set (Waldspurger et al. 2015).

use super::binary::{BinaryFormat, RecordParser, field};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::{BlockEvent, BlockOp, Bytes, Nanos};

pub const FORMAT: BinaryFormat = BinaryFormat {
    name: "vscsi",
    units: "times in microseconds; offsets in sectors of 512 bytes; sizes in bytes",
    is_sorted: false,
    fits: |sample| LAYOUTS.iter().any(|layout| layout.fits(sample)),
    start: |sample, _| {
        let layout = LAYOUTS.iter().find(|layout| layout.fits(sample)).unwrap_or(&LAYOUTS[0]);
        Box::new(Vscsi { layout, other_commands: 0 })
    },
};

struct RecordLayout {
    version: u8,
    size: usize,
    /// The offset of the SCSI command. The version's high byte is three bytes after it.
    command_at: usize,
    length_at: usize,
}

const LAYOUTS: [RecordLayout; 2] = [
    RecordLayout { version: 1, size: 32, command_at: 12, length_at: 4 },
    RecordLayout { version: 2, size: 40, command_at: 0, length_at: 8 },
];

impl RecordLayout {
    /// Only a majority of the first records must be valid, because an invalid record should get its
    /// own error message.
    fn fits(&self, sample: &[u8]) -> bool {
        let records = sample.chunks_exact(self.size).take(64);
        let is_good = |record: &&[u8]| {
            record[self.command_at + 3] == self.version && self.operation(record).is_some()
        };
        2 * records.clone().filter(is_good).count() > records.len()
    }

    fn operation(&self, record: &[u8]) -> Option<BlockOp> {
        match u16::from_le_bytes(field(record, self.command_at)) {
            0x08 | 0x28 | 0xa8 | 0x88 => Some(BlockOp::Read),
            0x0a | 0x2a | 0xaa | 0x8a => Some(BlockOp::Write),
            0x35 | 0x91 => Some(BlockOp::Flush),
            _ => None,
        }
    }
}

struct Vscsi {
    layout: &'static RecordLayout,
    other_commands: u64,
}

impl RecordParser for Vscsi {
    fn size(&self) -> usize {
        self.layout.size
    }

    fn record(&mut self, record: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        let RecordLayout { version, command_at, length_at, .. } = *self.layout;
        if record[command_at + 3] != version {
            return Err(
                format!("expected version {version}, found {}", record[command_at + 3]).into()
            );
        }

        let Some(op) = self.layout.operation(record) else {
            self.other_commands += 1;
            return Ok(());
        };
        let number = |at| u64::from_le_bytes(field(record, at));
        let time = |at| {
            number(at)
                .checked_mul(Nanos::MICROSECOND.0)
                .map(Nanos)
                .ok_or("expected a time within 584 years")
        };

        let size = Bytes(u32::from_le_bytes(field(record, length_at)).into());
        let (offset, size) = if op == BlockOp::Flush {
            Default::default()
        } else {
            (Bytes::SECTOR * number(16), size)
        };
        let request = BlockEvent::new(op, sink.catalog.add_device(b"0"), offset, size);
        sink.push_request(time(24)?, request, (version == 2).then(|| time(32)).transpose()?)
    }

    fn finish(&mut self, sink: &mut Sink) {
        if self.other_commands > 0 {
            sink.summary.warn(format!(
                "{} SCSI commands were skipped because they are not reads, writes or flushes",
                self.other_commands
            ));
        }
    }
}
