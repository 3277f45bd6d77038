//! The code that all fuzz targets share.

use forecache_formats::{Batch, Error, Input, ReadOptions, Summary, Writer};

const COLUMNS: &str =
    "time=when:ms,op=what,offset=sector:sectors,size=length,volume=lun,read=get,write=put";

/// Reads the bytes in the given format, or with format detection, and writes the events to a native
/// trace.
pub fn read(format: &str, bytes: &[u8]) {
    let mut options = ReadOptions::default();
    options.format = (format != "detect").then(|| format.into());
    options.columns = COLUMNS.parse().ok().filter(|_| format == "csv");
    options.skip_bad = bytes.len().is_multiple_of(2);

    let file = if format == "native" { framed(bytes) } else { bytes.to_vec() };
    let mut writer =
        Writer::new(std::io::sink(), &Default::default()).expect("a sink takes anything");
    let _ = forecache_formats::read(
        vec![Input::stream("input", std::io::Cursor::new(file))],
        &options,
        |batch: Batch| {
            batch.events.iter().for_each(|event| {
                writer.write(event, batch.catalog).expect("a sink takes anything")
            });
            Ok::<(), Error>(())
        },
    );
    writer.finish(&Summary::default()).expect("a sink takes anything");
}

/// Builds a native file from uncompressed frame contents separated by `@@`. If the fuzzer mutated
/// the compressed file, checksums would reject nearly every input.
fn framed(mut contents: &[u8]) -> Vec<u8> {
    let mut compressor = zstd::bulk::Compressor::new(1).expect("the level exists");
    compressor.include_checksum(true).expect("zstd has checksums");
    let mut file = Vec::new();
    while !contents.is_empty() {
        let end = contents.windows(2).position(|pair| pair == b"@@").unwrap_or(contents.len());
        file.extend(compressor.compress(&contents[..end]).expect("any bytes can be compressed"));
        contents = contents.get(end + 2..).unwrap_or_default();
    }
    file
}
