//! AMP (Gill and Bathen 2007): each sequential stream has its own degree `p` and trigger distance
//! `g`. Reading to the end of a set grows `p`, waiting for a prefetch grows `g`, and an unread
//! block that reaches the evictor's end shrinks both and gets one more pass.
//!
//! The paper keeps `p` and `g` in a set's last page, and updates them when the read completes.
//! Here they are in a bounded table of streams, and change as the reader finds each outcome.

use crate::base::spec::{Entry, param};
use crate::cache::{Gauges, Inspect, Lookup, Prefetcher, Proposal, Reference, Request};
use crate::policy::Build;
use crate::workload::{Address, BlockId, BlockMap};
use forecache_formats::Bytes;

pub const AMP: Entry<Build> = Entry {
    name: "amp",
    summary: "Sequential prefetching that adapts its degree and lead for each stream",
    source: "Gill and Bathen 2007",
    params: &[&[
        param("max", "auto", "the largest degree, in blocks; auto is the paper's 1 MiB"),
        param("async", "auto", "the degree from which fetching is asynchronous; auto is 16 KiB"),
        param("streams", "4096", "how many streams are remembered"),
    ]],
    build: Build::Prefetcher(|params, setup| {
        let blocks = |name, papers: Bytes| {
            let given = params.unless(name, "auto", |params, name| params.number(name, 1..=65536));
            given.map(|given| given.unwrap_or(setup.blocks(papers)))
        };
        Ok(Box::new(Amp {
            marks: BlockMap::default(),
            streams: Vec::new(),
            most_streams: setup
                .rows(STREAM_BYTES * params.number("streams", 1..=1 << 24)?, STREAM_BYTES),
            started: 0,
            most_p: blocks("max", Bytes::MIB)?,
            threshold: blocks("async", Bytes::KIB * 16)?,
        }))
    }),
};

const STREAM_BYTES: Bytes = Bytes(16);

#[derive(Clone, Copy, Default)]
struct Mark {
    /// The serial of the stream that fetched the block, or 0.
    stream: u32,
    trigger: bool,
    ends_set: bool,
    /// It has had its extra pass.
    old: bool,
    /// The first of a set that was fetched asynchronously.
    leads_set: bool,
}

#[derive(Clone, Copy, Default)]
struct Stream {
    serial: u32,
    p: u64,
    g: u64,
    /// The block after its last set.
    end: Address,
}

struct Amp {
    marks: BlockMap<Mark>,
    streams: Vec<Stream>,
    most_streams: usize,
    started: u32,
    most_p: u64,
    threshold: u64,
}

impl Amp {
    #[inline]
    fn stream_of(&self, block: BlockId) -> Option<usize> {
        let serial = self.marks[block].stream;
        let slot = (serial.checked_sub(1)? as usize).checked_rem(self.most_streams)?;
        (self.streams[slot].serial == serial).then_some(slot)
    }

    fn new_stream(&mut self, p: u64) -> Option<usize> {
        let slot = (self.started as usize).checked_rem(self.most_streams)?;
        self.started = self.started.checked_add(1)?;
        self.streams.resize(self.streams.len().max(slot + 1), Stream::default());
        self.streams[slot] =
            Stream { serial: self.started, p: p.min(self.most_p), ..Stream::default() };
        Some(slot)
    }

    fn fetch_set(
        &mut self,
        slot: usize,
        early: bool,
        cache: &mut Lookup,
        wanted: &mut Vec<Proposal>,
    ) {
        let stream = &mut self.streams[slot];
        let (first, asynchronous) = (stream.end, stream.p >= self.threshold);
        if asynchronous && stream.g == 0 {
            stream.g = self.threshold / 2;
        }
        stream.g = stream.g.min(stream.p - 1);
        stream.end = first.plus(stream.p);
        let blocks = stream.p.min(cache.length_of(first.space()).saturating_sub(first.index()));
        for offset in 0..blocks {
            self.marks[cache.block_at(first.plus(offset))] = Mark {
                stream: stream.serial,
                trigger: asynchronous && offset == stream.p - 1 - stream.g,
                ends_set: offset == stream.p - 1,
                old: false,
                leads_set: early && offset == 0,
            };
        }
        wanted.push(Proposal::new(first, blocks));
    }
}

impl Prefetcher for Amp {
    fn requested(&mut self, request: &Request, cache: &mut Lookup, wanted: &mut Vec<Proposal>) {
        if request.write {
            return;
        }
        let (size, mut triggered) = (request.blocks(), None);
        let before =
            request.start.index().checked_sub(1).and_then(|at| cache.cached(request.start.at(at)));
        let mut current = before.and_then(|block| self.stream_of(block));
        for (block, &found) in request.span.blocks().zip(request.found) {
            let Some(slot) = self.stream_of(block) else { continue };
            let (mark, stream) = (self.marks[block], &mut self.streams[slot]);
            self.marks[block] = Mark { stream: mark.stream, ..Mark::default() };
            if found == Reference::Miss {
                continue;
            }
            if mark.leads_set && found == Reference::LateHit {
                stream.g = (stream.g + size).min(self.most_p - 1);
                stream.p = stream.p.max(stream.g + 1);
            }
            if mark.ends_set && !mark.old {
                stream.p = (stream.p + size).min(self.most_p);
            }
            (current, triggered) = (Some(slot), mark.trigger.then_some(slot).or(triggered));
        }
        let ends_in_miss = request.found.last() == Some(&Reference::Miss);
        if ends_in_miss && (before.is_some() || current.is_some()) {
            let Some(slot) = current.or_else(|| self.new_stream(size)) else { return };
            self.streams[slot].end = request.last().plus(1);
            self.fetch_set(slot, false, cache, wanted);
        } else if let Some(slot) = triggered {
            self.fetch_set(slot, true, cache, wanted);
        }
    }

    fn spares(&mut self, victim: BlockId) -> bool {
        let Some(slot) = self.stream_of(victim).filter(|_| !self.marks[victim].old) else {
            return false;
        };
        self.marks[victim].old = true;
        let stream = &mut self.streams[slot];
        stream.p = (stream.p - 1).max(1);
        stream.g = stream.g.saturating_sub(1).min(stream.p - 1);
        true
    }

    fn evicted(&mut self, block: BlockId) {
        self.marks[block] = Mark::default();
    }
}

impl Inspect for Amp {
    fn needs_clock(&self) -> bool {
        true
    }

    fn metadata(&self) -> Bytes {
        STREAM_BYTES * self.streams.len() as u64
    }

    fn gauges(&self, gauges: &mut Gauges) {
        let mean = |of: fn(&Stream) -> u64| {
            self.streams.iter().map(of).sum::<u64>() as f64 / self.streams.len().max(1) as f64
        };
        gauges.extend([("mean_degree", mean(|s| s.p)), ("mean_trigger_distance", mean(|s| s.g))]);
    }
}
