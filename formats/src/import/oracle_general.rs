//! libCacheSim's oracleGeneral format. Each object id is treated as one cache block, whatever size
//! its record gives.

use super::binary::{BinaryFormat, RecordParser, field};
use super::{NOMINAL_BLOCK, WHOLE_SECONDS_WARNING};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::{BlockEvent, BlockOp, DeviceId, Nanos};
use rustc_hash::FxHashMap;

pub const FORMAT: BinaryFormat = BinaryFormat {
    name: "oracle-general",
    units: "times in whole seconds; each id is one cache block",
    is_sorted: true,
    fits,
    start: |_, header| {
        header.nominal_block = Some(NOMINAL_BLOCK);
        Box::new(OracleGeneral::default())
    },
};

const RECORD_BYTES: usize = 24;
/// An id from this value up is a hash, so adjacent ids do not mean adjacent blocks.
const FIRST_HASHED_ID: u64 = 1 << 37;

fn id(record: &[u8]) -> u64 {
    u64::from_le_bytes(field(record, 4))
}

fn object_size(record: &[u8]) -> u32 {
    u32::from_le_bytes(field(record, 12))
}

/// The format has no magic number, so check that each record's next-access index points forward.
/// Some writers use 0 or -2 for unknown.
fn fits(sample: &[u8]) -> bool {
    let records = sample.chunks_exact(RECORD_BYTES).take(1000);
    let points_ahead = |(record, index): (&[u8], i64)| match i64::from_le_bytes(field(record, 16)) {
        -2..=0 | i64::MAX => true,
        next => (index..1 << 40).contains(&next),
    };
    let with_size = records.clone().filter(|record| object_size(record) > 0).count();
    2 * with_size > records.len() && records.zip(0..).all(points_ahead)
}

#[derive(Default)]
struct OracleGeneral {
    volume: Option<DeviceId>,
    /// The block number assigned to each hashed id.
    block_of_hash: FxHashMap<u64, u64>,
    latest_time: Nanos,
    first_size: Option<u32>,
    sizes_differ: bool,
}

impl RecordParser for OracleGeneral {
    fn size(&self) -> usize {
        RECORD_BYTES
    }

    #[inline]
    fn record(&mut self, record: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        // The next-access indexes refer to the record order, so keep that order and clamp a time
        // that goes backwards.
        let time = Nanos::SECOND * u32::from_le_bytes(field(record, 0)).into();
        sink.summary.out_of_order += u64::from(time < self.latest_time);
        self.latest_time = self.latest_time.max(time);
        self.sizes_differ |=
            *self.first_size.get_or_insert(object_size(record)) != object_size(record);

        let (volume, block) = match id(record) {
            id @ ..FIRST_HASHED_ID => {
                (*self.volume.get_or_insert_with(|| sink.catalog.add_device(b"0")), id)
            }
            // Number hashed ids 0, 2, 4 and so on, so that no two of them look sequential.
            hash => {
                let next_block = 2 * self.block_of_hash.len() as u64;
                (
                    sink.catalog.add_device(b"hashed"),
                    *self.block_of_hash.entry(hash).or_insert(next_block),
                )
            }
        };
        sink.push_request(
            self.latest_time,
            BlockEvent::new(BlockOp::Read, volume, NOMINAL_BLOCK * block, NOMINAL_BLOCK),
            None,
        )
    }

    fn finish(&mut self, sink: &mut Sink) {
        sink.summary.warn(WHOLE_SECONDS_WARNING.into());
        if self.sizes_differ {
            sink.summary.warn(
                "the objects differ in size, yet each counts as one cache block; miss ratios match published \
                 ones only where those ignore sizes too, as with libCacheSim's --ignore-obj-size"
                    .into(),
            );
        } else if let Some(size) =
            self.first_size.filter(|size| u64::from(*size) != NOMINAL_BLOCK.0)
        {
            sink.summary.warn(format!(
                "the objects' size of {size} bytes is ignored, and each counts as one cache block; give cache sizes in blocks"
            ));
        }
    }
}
