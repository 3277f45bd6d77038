//! Turns a trace's events into steps.
//!
//! Each module uses only those in the rows above it:
//!
//! | Module | Job |
//! |---|---|
//! | `threads` | Identifies threads and measures their think time |
//! | `writer` | Appends steps to the stream |
//! | `polling` | Merges timer sleeps and detects polling |
//! | `emitter` | Gives each step its time |
//! | `io_events`, `channels`, `metadata_io`, `lookups`, `preload` | Each handles one kind of event |
//! | `pauses` | Finds the cause of each pause (time that a thread spent off the CPU) |
//! | `layer` | Passes each event to its handler, and assembles the workload |

mod channels;
mod emitter;
mod io_events;
mod layer;
mod lookups;
mod metadata_io;
mod pauses;
mod polling;
mod preload;
mod threads;
mod writer;

use super::decoded::Workload;
use super::options::WorkloadOptions;
use crate::base::{Result, format_err};
use forecache_formats::{Catalog, Event, Header, Layer, Summary};
use layer::LayerBuilder;

/// Builds the workload of one trace, or of several that run together.
pub struct WorkloadBuilder {
    requested_layer: Option<Layer>,
    /// One builder for each layer that may still be chosen, with the preferred one first.
    candidates: Vec<LayerBuilder>,
    sources: Vec<(String, Header, Summary)>,
}

impl WorkloadBuilder {
    pub fn new(options: WorkloadOptions, has_several_traces: bool) -> Self {
        let layers = options.layer.map_or(vec![Layer::Syscall, Layer::Block], |layer| vec![layer]);
        let candidates = layers
            .into_iter()
            .map(|layer| LayerBuilder::new(layer, &options, has_several_traces))
            .collect();
        Self { requested_layer: options.layer, candidates, sources: Vec::new() }
    }

    /// Adds the next events of the current trace.
    pub fn push(&mut self, events: &[Event], catalog: &Catalog, header: &Header) -> Result<()> {
        for candidate in &mut self.candidates {
            candidate.push(events, catalog, header)?;
        }
        if self.candidates[0].has_references() {
            self.candidates.truncate(1);
        }
        Ok(())
    }

    /// Ends the current trace. Events pushed after this belong to another one.
    pub fn end_trace(&mut self, name: String, header: Header, summary: Summary) -> Result<()> {
        self.candidates.retain(LayerBuilder::has_work);
        let Some(chosen) = self.candidates.first_mut() else {
            let at_layer = match (self.requested_layer, self.sources.first()) {
                (Some(layer), _) => format!(" at the {} layer", layer.name()),
                (None, Some((first, ..))) => format!(" at the layer of {first}"),
                (None, None) => String::new(),
            };
            return Err(format_err!(Workload, "{name} has no reads or writes{at_layer}"));
        };

        chosen.end_trace(&header);
        self.sources.push((name, header, summary));
        Ok(())
    }

    pub fn finish(self) -> Result<Workload> {
        let chosen = self.candidates.into_iter().next();
        chosen.ok_or_else(|| format_err!(Workload, "no trace was given"))?.finish(self.sources)
    }
}
