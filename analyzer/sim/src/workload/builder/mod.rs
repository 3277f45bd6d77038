//! Turns events into steps.

mod alike;
mod channels;
mod first_uses;
mod layer;
mod lookups;
mod metadata;
mod pauses;

use super::{Address, Layout, Options, Workload, World};
use crate::base::{Result, format_err};
use forecache_formats::{Alike, Catalog, Event, Header, Kind, Layer, Summary};
use layer::LayerBuilder;
use std::sync::Arc;

/// Builds the workload of one trace, or of several that run together.
pub struct Builder {
    options: Options,
    together: bool,
    /// One for each layer that may yet be chosen, the preferred one first.
    candidates: Vec<LayerBuilder>,
    sources: Vec<(String, Header, Summary)>,
}

impl Builder {
    pub fn new(options: Options, together: bool) -> Self {
        let layers = options.layer.map_or(vec![Layer::Syscall, Layer::Block], |layer| vec![layer]);
        let candidates =
            layers.into_iter().map(|layer| LayerBuilder::new(layer, &options)).collect();
        Self { options, together, candidates, sources: Vec::new() }
    }

    pub fn push(&mut self, events: &[Event], catalog: &Catalog, header: &Header) -> Result<()> {
        for candidate in &mut self.candidates {
            candidate.configure(&self.options, self.together, header);
            let layer = Some(candidate.layer);
            let mut rest = events;
            if candidate.layer == Layer::Syscall && !candidate.accounts {
                rest = &rest[rest
                    .iter()
                    .position(|event| event.kind.layer() == layer)
                    .unwrap_or(rest.len())..];
            }
            while let Some(event) = rest.split_off_first() {
                if event.kind.layer() == layer {
                    candidate.push(event, catalog)?;
                    rest = candidate.push_alike(event, rest, catalog)?;
                } else if candidate.accounts
                    && let Kind::Block(request) = &event.kind
                {
                    candidate.on_request(event, request)?;
                }
            }
        }
        if self.candidates[0].references > 0 {
            self.candidates.truncate(1);
        }
        Ok(())
    }

    /// Does what [`Builder::push`] would for these events.
    pub fn push_alike(&mut self, alike: &Alike, catalog: &Catalog, header: &Header) -> Result<()> {
        for candidate in &mut self.candidates {
            candidate.configure(&self.options, self.together, header);
        }
        if self.candidates.iter().all(|candidate| !candidate.accounts)
            && let Some(candidate) = self.candidates.iter_mut().find(|it| it.layer == Layer::Block)
            && candidate.push_columns(alike, catalog)?
        {
            return Ok(());
        }
        self.push(&alike.events(), catalog, header)
    }

    pub fn end_trace(&mut self, name: String, header: Header, summary: Summary) -> Result<()> {
        // A prediction has something to say of a tree walk, which may read no file at all.
        let walks = |built: &LayerBuilder| built.doubts && !built.metadata.reach.is_empty();
        self.candidates.retain(|built| built.references > built.earlier_references || walks(built));
        let Some(chosen) = self.candidates.first_mut() else {
            match (self.options.layer, self.sources.first()) {
                (Some(layer), _) => {
                    return Err(format_err!(
                        Workload,
                        "{name} has no reads or writes at the {} layer",
                        layer.name()
                    ));
                }
                (_, Some((first, ..))) => {
                    return Err(format_err!(
                        Workload,
                        "{name} has no reads or writes at the layer of {first}"
                    ));
                }
                _ => return Err(format_err!(Workload, "{name} has no reads or writes")),
            }
        };
        chosen.seconds.check_format(&header);
        chosen.next_source(&header);
        self.sources.push((name, header, summary));
        Ok(())
    }

    pub fn finish(self) -> Result<Workload> {
        let mut built = self
            .candidates
            .into_iter()
            .next()
            .ok_or_else(|| format_err!(Workload, "no trace was given"))?;
        built.end_segment()?;
        let (mut footprint, spaces) = (built.footprint, built.spaces.all);
        footprint.number_blocks()?;
        let used = |space| {
            footprint.within(&(Address::new(space, 0)..Address::new(space, u64::MAX))).count > 0
        };
        let Options { block_size, seed, .. } = self.options;
        let mut reach = std::mem::take(&mut built.metadata.reach);
        reach.resize(built.spaces.volumes.max(reach.len()), Default::default());
        let layout = Layout::new(&spaces, used, reach, block_size, seed);
        let cached = built.cached.iter().map(|range| footprint.within(range)).collect();
        built.waits.cached_metadata = built.metadata.volumes_cached();
        let (threads, processes) = (built.threads.threads, built.threads.processes);
        let world = World { block_size, footprint, spaces, layout, threads, processes };
        Ok(Workload {
            preload: built.first_uses.map(|uses| uses.finish(&world)).unwrap_or_default(),
            world: Arc::new(world),
            layer: built.layer,
            replay: built.replay,
            references: built.references,
            has_advice: built.has_advice,
            seconds: built.seconds,
            is_resolved: false,
            silence: built.threads.silence,
            waits: built.waits,
            cached,
            merged: built.lane.into_lane(Arc::new(built.spool)),
            by_thread: Vec::new(),
            first_uses: None,
            sources: self.sources,
        })
    }
}
