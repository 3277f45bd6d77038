//! AMP (Gill and Bathen 2007): each sequential stream has its own prefetch degree `p` and trigger
//! distance `g`. A set is the `p` blocks of one prefetch. Reading the last block of a set raises `p`,
//! and waiting for a prefetch raises `g`. When an unread block is about to be evicted, both are
//! lowered and the block gets a second chance.
//!
//! The paper stores `p` and `g` in the last page of a set, and updates them when the read completes.
//! Here they are in a bounded table of streams, and are updated when the reader reaches the block.

use crate::base::spec::{Entry, param};
use crate::cache::AccessResult;
use crate::policy::{CacheRequest, CacheView, Gauges, PolicyFactory, PrefetchPolicy, Proposal};
use crate::workload::{Address, BlockId, BlockMap};
use forecache_formats::Bytes;

pub const AMP: Entry<PolicyFactory> = Entry {
    name: "amp",
    summary: "Sequential prefetching that adapts its degree and trigger distance for each stream",
    source: "Gill and Bathen 2007",
    params: &[&[
        param("max", "auto", "the maximum degree, in blocks; auto is the paper's 1 MiB"),
        param("async", "auto", "the minimum degree of asynchronous prefetch; auto is 16 KiB"),
        param("streams", "4096", "how many streams are tracked"),
    ]],
    build: PolicyFactory::Prefetcher(|params, setup| {
        let blocks = |name, default: Bytes| {
            let given = params.unless(name, "auto", |params, name| params.number(name, 1..=65536));
            given.map(|given| given.unwrap_or(setup.blocks(default)))
        };
        Ok(Box::new(Amp {
            max_streams: setup
                .rows(STREAM_BYTES * params.number("streams", 1..=1 << 24)?, STREAM_BYTES),
            max_p: blocks("max", Bytes::MIB)?,
            async_threshold: blocks("async", Bytes::KIB * 16)?,
            ..Amp::default()
        }))
    }),
};

const STREAM_BYTES: Bytes = Bytes(16);

#[derive(Clone, Copy, Default)]
struct AmpBlock {
    /// The serial number of the stream that prefetched the block, or 0.
    stream: u32,
    trigger: bool,
    ends_set: bool,
    /// Whether the block has had its second chance.
    old: bool,
    /// Whether it is the first block of a set that was prefetched asynchronously.
    starts_set: bool,
}

#[derive(Clone, Copy, Default)]
struct AmpStream {
    serial: u32,
    p: u64,
    g: u64,
    /// The address just after the stream's last set.
    end: Address,
}

#[derive(Default)]
struct Amp {
    marks: BlockMap<AmpBlock>,
    streams: Vec<AmpStream>,
    max_streams: usize,
    /// The number of streams so far. A new stream replaces the oldest when the table is full.
    started: u32,
    max_p: u64,
    async_threshold: u64,
}

impl Amp {
    fn stream_of(&self, block: BlockId) -> Option<usize> {
        let serial = self.marks[block].stream;
        let slot = (serial.checked_sub(1)? as usize).checked_rem(self.max_streams)?;
        (self.streams[slot].serial == serial).then_some(slot)
    }

    fn new_stream(&mut self, p: u64) -> Option<usize> {
        let slot = (self.started as usize).checked_rem(self.max_streams)?;
        self.started = self.started.checked_add(1)?;
        self.streams.resize(self.streams.len().max(slot + 1), AmpStream::default());
        self.streams[slot] =
            AmpStream { serial: self.started, p: p.min(self.max_p), ..AmpStream::default() };
        Some(slot)
    }

    /// Prefetches the next set of the stream in `slot`, and marks its blocks.
    fn fetch_set(
        &mut self,
        slot: usize,
        by_trigger: bool,
        cache: &mut CacheView,
        wanted: &mut Vec<Proposal>,
    ) {
        let stream = &mut self.streams[slot];
        let first = stream.end;
        let asynchronous = stream.p >= self.async_threshold;
        if asynchronous && stream.g == 0 {
            stream.g = self.async_threshold / 2;
        }
        stream.g = stream.g.min(stream.p - 1);
        stream.end = first.plus(stream.p);

        let blocks =
            stream.p.min(cache.size_in_blocks(first.space()).saturating_sub(first.index()));
        for offset in 0..blocks {
            self.marks[cache.block_at(first.plus(offset))] = AmpBlock {
                stream: stream.serial,
                trigger: asynchronous && offset == stream.p - 1 - stream.g,
                ends_set: offset == stream.p - 1,
                old: false,
                starts_set: by_trigger && offset == 0,
            };
        }
        wanted.push(Proposal::new(first, blocks));
    }
}

impl PrefetchPolicy for Amp {
    fn requested(
        &mut self,
        request: &CacheRequest,
        cache: &mut CacheView,
        wanted: &mut Vec<Proposal>,
    ) {
        if request.write {
            return;
        }
        let size = request.blocks();
        let mut triggered = None;
        let before =
            request.start.index().checked_sub(1).and_then(|at| cache.cached(request.start.at(at)));
        let mut current = before.and_then(|block| self.stream_of(block));
        for (block, &found) in request.span.blocks().zip(request.found) {
            let Some(slot) = self.stream_of(block) else { continue };
            let mark = self.marks[block];
            let stream = &mut self.streams[slot];
            self.marks[block] = AmpBlock { stream: mark.stream, ..AmpBlock::default() };
            if found == AccessResult::Miss {
                continue;
            }
            if mark.starts_set && found == AccessResult::LateHit {
                stream.g = (stream.g + size).min(self.max_p - 1);
                stream.p = stream.p.max(stream.g + 1);
            }
            if mark.ends_set && !mark.old {
                stream.p = (stream.p + size).min(self.max_p);
            }
            current = Some(slot);
            triggered = mark.trigger.then_some(slot).or(triggered);
        }
        let ends_in_miss = request.found.last() == Some(&AccessResult::Miss);
        if ends_in_miss && (before.is_some() || current.is_some()) {
            let Some(slot) = current.or_else(|| self.new_stream(size)) else { return };
            self.streams[slot].end = request.last().plus(1);
            self.fetch_set(slot, false, cache, wanted);
        } else if let Some(slot) = triggered {
            self.fetch_set(slot, true, cache, wanted);
        }
    }

    fn gives_second_chance(&mut self, victim: BlockId) -> bool {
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
        self.marks[block] = AmpBlock::default();
    }

    fn needs_clock(&self) -> bool {
        true
    }

    fn metadata_bytes(&self) -> Bytes {
        STREAM_BYTES * self.streams.len() as u64
    }

    fn gauges(&self, gauges: &mut Gauges) {
        let mean = |of: fn(&AmpStream) -> u64| {
            self.streams.iter().map(of).sum::<u64>() as f64 / self.streams.len().max(1) as f64
        };
        gauges.extend([("mean_degree", mean(|s| s.p)), ("mean_trigger_distance", mean(|s| s.g))]);
    }
}
