//! Tests of the native file that need its internals: truncation, corruption and newer versions.

use super::record::{self, FIELDS};
use super::wire::{put_tagged, put_varint};
use super::*;
use crate::*;
use proptest::prelude::*;

pub fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

fn read_all(file: &[u8]) -> Result<(Vec<Event>, Trace), Error> {
    let mut events = Vec::new();
    let input = Input::stream("t", std::io::Cursor::new(file.to_vec()));
    let trace = read(vec![input], &ReadOptions::default(), |batch| {
        events.extend_from_slice(batch.events);
        Ok::<(), Error>(())
    })?;
    Ok((events, trace))
}

fn frame(content: &[u8]) -> Vec<u8> {
    zstd::encode_all(content, 1).unwrap()
}

/// Returns the events and bytes of a file with three frames of ten reads, and the offset at which
/// each frame ends.
fn three_frames() -> (Vec<Event>, Vec<u8>, Vec<usize>) {
    let mut catalog = Catalog::default();
    let device = catalog.add_device(b"sda");
    let mut writer = Writer::new(Vec::new(), &Header::new("test")).unwrap();
    let mut events = Vec::new();
    let mut ends = vec![writer.bytes_written().0 as usize];

    for n in 1..=30 {
        let request = BlockEvent::new(BlockOp::Read, device, Bytes(n * n * 512), Bytes(512));
        events.push(Event::new(Nanos(n * 7), Task::default(), Kind::Block(request)));
        writer.write(events.last().unwrap(), &catalog).unwrap();
        if n % 10 == 0 {
            writer.flush().unwrap();
            ends.push(writer.bytes_written().0 as usize);
        }
    }
    (events, writer.finish(&Summary::default()).unwrap(), ends)
}

#[test]
fn a_file_truncated_anywhere_reads_to_its_last_complete_frame() {
    let (events, file, ends) = three_frames();
    assert!(!read_all(&file).unwrap().1.summary.truncated);
    for cut in 0..file.len() {
        match ends.iter().rposition(|&end| end <= cut) {
            None => assert!(read_all(&file[..cut]).is_err(), "cut at {cut}"),
            Some(frames) => {
                let (read, trace) = read_all(&file[..cut]).unwrap();
                assert_eq!(read, events[..10 * frames], "cut at {cut}");
                assert!(trace.summary.truncated);
            }
        }
    }
}

#[test]
fn a_request_past_the_offset_limit_is_an_error() {
    let mut columns = ColumnEncoder::default();
    let request = BlockEvent::new(BlockOp::Read, DeviceId(0), limits::OFFSET, Bytes(512));
    columns.push(&Event::new(Nanos::ZERO, Task::default(), Kind::Block(request)));
    let (_, file, ends) = three_frames();
    let mut content = Vec::new();
    [2, 1].into_iter().for_each(|number| put_varint(&mut content, number));
    columns.encode(&mut content, &mut Vec::new());
    let error = read_all(&[&file[..ends[1]], &frame(&content)].concat()).unwrap_err();
    assert!(error.to_string().contains("past the limit"), "{error}");
}

#[test]
fn a_flipped_bit_is_never_misread() {
    let (events, file, _) = three_frames();
    for bit in 0..8 * file.len() {
        let mut damaged = file.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        if let Ok((read, trace)) = read_all(&damaged) {
            let reported = trace.summary.truncated && events.starts_with(&read);
            assert!(read == events || reported, "bit {bit}");
        }
    }
}

#[test]
fn a_missing_frame_and_trailing_data_are_errors() {
    let (_, file, ends) = three_frames();
    let without_second_frame = [&file[..ends[1]], &file[ends[2]..]].concat();
    assert!(
        read_all(&without_second_frame).unwrap_err().to_string().contains("frame 2 is damaged")
    );
    assert!(read_all(&file.repeat(2)).unwrap_err().to_string().contains("data follows the end"));
}

#[test]
fn packing_in_the_background_gives_the_same_file() {
    let write = |mut writer: Writer<Vec<u8>>| {
        let mut catalog = Catalog::default();
        for n in 0..70_000u64 {
            let device = catalog.add_device(format!("sd{}", n / 9000).as_bytes());
            let request = BlockEvent::new(BlockOp::Read, device, Bytes(n * n * 512), Bytes(512));
            let event = Event::new(Nanos(n * 7), Task::default(), Kind::Block(request));
            writer.write(&event, &catalog).unwrap();
            if n == 20_000 {
                writer.flush().unwrap();
            }
        }
        writer.finish(&Summary::default()).unwrap()
    };

    let new = || Writer::new(Vec::new(), &Header::new("test")).unwrap();
    let file = write(new().in_background());
    assert!(file == write(new()));
    assert_eq!(read_all(&file).unwrap().0.len(), 70_000);
}

#[test]
fn a_newer_major_version_is_refused_by_name() {
    let error = read_all(&frame(&[MAGIC, &[2, 3], b"{}"].concat())).unwrap_err();
    assert!(error.to_string().contains("version 2.3"), "{error}");
}

#[test]
fn additions_of_a_newer_minor_version_are_skipped() {
    let mut columns = ColumnEncoder::default();
    for code in [99, 51] {
        columns.push_record(std::array::from_fn(
            |field| if field == record::KIND { code << 1 } else { 0 },
        ));
    }
    let mut content = Vec::new();
    [1, 2].into_iter().for_each(|number| put_varint(&mut content, number));
    put_tagged(&mut content, section::DEFINITIONS, &[9, 1, 0, 1, 0]);
    put_tagged(&mut content, 7, b"a section from the future");
    columns.encode(&mut content, &mut Vec::new());
    put_tagged(&mut content, section::COLUMNS + FIELDS as u64, &[0, 5, 1, 0, 5, 0]);
    put_tagged(&mut content, section::END, br#"{"new":1}"#);
    let file = [frame(&[MAGIC, &[1, 9], br#"{"new":1}"#].concat()), frame(&content)].concat();

    let (events, trace) = read_all(&file).unwrap();
    assert_eq!(events, [Event::new(Nanos(0), Task::default(), Kind::Exit)]);
    assert!(trace.summary.warnings[0].contains("skipped 1 events"));
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn columns_keep_every_value(
        rows in prop::collection::vec((0..110u64, any::<[u64; FIELDS]>(), any::<bool>()), 1..700),
        shifts in any::<[u8; FIELDS]>(),
        factor in 1..5000u64,
    ) {
        let mut end = 0;
        let events: Vec<Event> = rows.into_iter().filter_map(|(kind, mut row, sequential)| {
            for (value, shift) in row.iter_mut().zip(shifts) {
                *value = (*value >> (shift % 64)).wrapping_mul(factor);
            }
            row[record::KIND] = kind;
            if sequential {
                row[record::KIND] = 0;
                row[record::TARGET] = 0;
                row[record::OFFSET] = end;
                end = end.wrapping_add(row[record::SIZE]);
            }
            let mut known = None;
            record::to_event(row, |event| known = Some(event));
            known
        }).collect();

        let mut sections = Vec::new();
        let mut columns = ColumnEncoder::default();
        let mut rows = ColumnDecoder::default();
        let mut decoded = Vec::new();
        events.iter().for_each(|event| columns.push(event));
        columns.encode(&mut sections, &mut Vec::new());
        rows.load(&sections, events.len()).unwrap();
        while !rows.is_empty() {
            prop_assert_eq!(rows.unpack(&mut decoded), 0);
        }
        prop_assert_eq!(decoded, events);
    }
}
