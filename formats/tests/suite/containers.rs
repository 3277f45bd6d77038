//! Tests of compressed inputs and archives.

use crate::*;
use std::io::Write;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

type Compress = fn(&[u8]) -> Vec<u8>;
const COMPRESSORS: [Compress; 4] = [
    gzip,
    bzip2,
    |bytes| zstd::encode_all(bytes, 1).unwrap(),
    |bytes| liblzma::encode_all(bytes, 1).unwrap(),
];

#[test]
fn every_compression_is_read_through_all_its_members() {
    let text = fixture("msr.csv");
    for compress in COMPRESSORS {
        assert_eq!(
            transfers(&import(&[compress(&text[..60]), compress(&text[60..])].concat())),
            transfers(&import(&text))
        );
    }
}

#[test]
fn parts_are_merged_by_time_from_an_archive_or_from_several_files() {
    let text = fixture("msr.csv");
    let lines: Vec<&[u8]> = text.split_inclusive(|&byte| byte == b'\n').collect();
    let outer = gzip(&[lines[0], lines[2]].concat());
    let inner = lines[1];
    let mut archive = tar::Builder::new(Vec::new());

    for (name, bytes) in
        [("README", &b"These are traces.\n"[..]), ("a.csv.gz", &outer), ("b.csv", inner)]
    {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, bytes).unwrap();
    }

    let whole = transfers(&import(&text));
    assert_eq!(transfers(&import(&gzip(&archive.into_inner().unwrap()))), whole);
    assert_eq!(transfers(&read_inputs(&[&outer, inner], &ReadOptions::default()).unwrap()), whole);
}

#[test]
fn a_truncated_compressed_file_is_never_read_as_complete() {
    let rows: String =
        (0..20_000u64).map(|row| format!("{row},h,0,Read,{},4096,1\n", row * row)).collect();
    for compress in COMPRESSORS {
        let compressed = compress(rows.as_bytes());
        let read = read_inputs(&[&compressed[..compressed.len() * 3 / 4]], &ReadOptions::default());
        assert!(read.map_or(true, |(_, trace)| trace.summary.truncated));
    }
}

#[test]
fn a_small_file_that_expands_hugely_reports_its_progress_in_steps() {
    let compressed = bzip2("0,h,0,Read,0,512,1\n".repeat(300_000).as_bytes());
    let length = compressed.len() as u64;
    let mut steps = std::collections::BTreeSet::new();
    let note = |batch: Batch| {
        steps.insert(batch.progress.0);
        Ok::<_, Error>(())
    };
    read(
        vec![Input::stream("input", std::io::Cursor::new(compressed))],
        &ReadOptions::default(),
        note,
    )
    .unwrap();
    // bzip2 consumes one block of 900 kB at a time.
    assert!(steps.len() >= 5 && steps.last() == Some(&length), "{steps:?}");
}
