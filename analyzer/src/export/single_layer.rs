//! Supports formats that can hold either system calls or block requests, but not both.

use anyhow::{Result, ensure};
use forecache_formats::{Catalog, Event, Header, Layer};
use forecache_sim::unstable::{Source, TransferEvent};
use std::fs::File;
use std::io::{BufWriter, Seek, Write};

/// The output so far for one layer.
struct LayerOutput<State> {
    file: BufWriter<File>,
    state: State,
    has_reads_or_writes: bool,
}

impl<State: Default> LayerOutput<State> {
    fn new() -> Result<Self> {
        let file = BufWriter::new(tempfile::tempfile()?);
        Ok(Self { file, state: State::default(), has_reads_or_writes: false })
    }
}

/// Writes the layer that a replay would use: `requested` if given, otherwise the syscall layer if it
/// has any reads or writes, and otherwise the block layer.
///
/// That choice may not be known until the end of the trace. So each layer gets its own temporary
/// file and its own `State`, which are passed to `write_event`. The chosen layer's file is then
/// copied to `out`, and its state is returned.
pub fn write_single_layer<State: Default>(
    source: &Source,
    requested: Option<Layer>,
    out: &mut dyn Write,
    write_event: impl Fn(&mut State, &Event, &Catalog, &Header, &mut dyn Write) -> Result<()>,
) -> Result<State> {
    let mut syscall = LayerOutput::new()?;
    let mut block = LayerOutput::new()?;
    source.read_matching(|events, catalog, header| {
        for event in events {
            let output = match event.kind.layer() {
                layer if requested.is_some() && layer != requested => continue,
                Some(Layer::Syscall) => &mut syscall,
                Some(Layer::Block) if !syscall.has_reads_or_writes => &mut block,
                _ => continue,
            };
            output.has_reads_or_writes |= TransferEvent::of(event, catalog).is_some();
            write_event(&mut output.state, event, catalog, header, &mut output.file)?;
        }
        anyhow::Ok(())
    })?;

    let chosen = if syscall.has_reads_or_writes { syscall } else { block };
    ensure!(chosen.has_reads_or_writes, "{} has no reads or writes to export", source.name());
    let mut file = chosen.file.into_inner()?;
    file.rewind()?;
    std::io::copy(&mut file, out)?;
    Ok(chosen.state)
}
