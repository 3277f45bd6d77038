//! Forecache's own trace format.

use anyhow::Result;
use forecache_formats::{Header, Writer};
use forecache_sim::unstable::Source;
use std::io::Write;

/// Writes all the inputs as one native file, and returns the number of events in it.
pub fn native(source: &Source, out: &mut dyn Write) -> Result<u64> {
    let mut out = Some(out);
    let mut open = |header: &Header| {
        // The output is a complete trace, even if the inputs were parts of a split recording.
        let mut header = header.clone();
        header.recording = None;
        header.part = 0;
        Writer::new(out.take().expect("the output is opened only once"), &header)
            .map(Writer::in_background)
    };

    // The header is not known until the first batch of events has been read.
    let mut writer = None;
    let mut count = 0;
    let trace = source.read(|events, catalog, header| {
        let writer = match &mut writer {
            Some(writer) => writer,
            None => writer.insert(open(header)?),
        };
        count += events.len() as u64;
        anyhow::Ok(events.iter().try_for_each(|event| writer.write(event, catalog))?)
    })?;

    writer.map_or_else(|| open(&trace.header), Ok)?.finish(&trace.summary)?;
    Ok(count)
}
