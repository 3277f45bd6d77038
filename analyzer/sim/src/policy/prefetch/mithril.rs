//! Mithril (Yang et al. 2017): records the times at which each request misses, and associates (links)
//! two requests whose misses repeatedly occur close together. A request then prefetches the requests
//! that are linked to it.
//!
//! Details of this implementation:
//! - A request is identified by its first block, and is prefetched with the length that it last had.
//! - Time is counted in missed requests.
//! - Mining runs whenever the mining table is full.

use super::rows::RowTable;
use crate::base::Result;
use crate::base::spec::{Entry, Params, param};
use crate::cache::AccessResult;
use crate::policy::{
    CacheRequest, CacheView, Gauges, PolicyFactory, PolicySetup, PrefetchPolicy, Proposal,
};
use crate::workload::{BlockId, Span};
use forecache_formats::Bytes;
use std::mem::take;

pub const MITHRIL: Entry<PolicyFactory> = Entry {
    name: "mithril",
    summary: "Prefetches the requests that have repeatedly missed soon after this one",
    source: "Yang et al. 2017",
    params: &[&[
        param("lookahead", "20", "how many misses apart two linked requests may be"),
        param("min-support", "2", "misses needed before a request is mined"),
        param("max-support", "8", "misses above which a request is ignored as too frequent"),
        param("links", "2", "links kept for each request"),
        param("metadata", "10%", "the memory limit of the tables, as a share of the cache"),
    ]],
    build: PolicyFactory::Prefetcher(|params, setup| Ok(Box::new(Mithril::new(params, setup)?))),
};

const MAX_SUPPORT: usize = 16;
const MAX_LINKS: usize = 4;
const MAX_MINING_ROWS: usize = 1250;

#[derive(Clone, Copy, Default)]
struct MissHistory {
    times: [u32; MAX_SUPPORT],
    /// The number of misses. It may exceed the length of `times`, which then holds only the
    /// earliest.
    count: u32,
    /// The request's length at its latest miss.
    blocks: u32,
}

struct Mithril {
    recording: RowTable<MissHistory>,
    /// The mining table: the recorded requests that have reached the minimum support.
    mining: Vec<BlockId>,
    max_mining: usize,
    /// The prefetching table, with each request's newest link first. An empty span is an unused
    /// entry.
    links: RowTable<[Span; MAX_LINKS]>,
    clock: u32,
    /// Whether any read has been seen. A workload that only writes gets no prefetches.
    has_read: bool,
    lookahead: u32,
    support: std::ops::RangeInclusive<u32>,
    max_links: usize,
    /// The size of a row in the recording, mining and prefetching tables.
    row_bytes: [Bytes; 3],
}

impl Mithril {
    fn new(params: &Params, setup: &PolicySetup) -> Result<Self> {
        let min = params.number("min-support", 1..=MAX_SUPPORT as u32)?;
        let max = params.number("max-support", min..=MAX_SUPPORT as u32)?;
        let max_links = params.number("links", 1..=MAX_LINKS)?;
        // A row has an 8-byte key, and either 2-byte timestamps or 8-byte links.
        let row_bytes = [2 * u64::from(min), 2 * u64::from(max), 8 * max_links as u64];
        let row_bytes = row_bytes.map(|values| Bytes(8 + values));

        let cache = setup.block_size * setup.capacity as u64;
        let budget =
            setup.rows(Bytes((cache.0 as f64 * params.share("metadata")?) as u64), Bytes(1));
        let rows =
            |eighths: usize, table: usize| budget * eighths / 8 / row_bytes[table].0 as usize;

        Ok(Self {
            recording: RowTable::new(rows(3, 0)),
            mining: Vec::new(),
            max_mining: rows(1, 1).min(MAX_MINING_ROWS),
            links: RowTable::new(rows(4, 2)),
            clock: 0,
            has_read: false,
            lookahead: params.number("lookahead", 1..=10_000)?,
            support: min..=max,
            max_links,
            row_bytes,
        })
    }

    fn record(&mut self, request: Span) {
        self.clock = self.clock.wrapping_add(1);
        let Some(misses) = self.recording.find_or_insert(request.first) else { return };
        if let Some(time) = misses.times.get_mut(misses.count as usize) {
            *time = self.clock;
        }
        misses.count = misses.count.saturating_add(1);
        misses.blocks = request.count;
        if misses.count == *self.support.start() {
            self.mining.push(request.first);
            if self.mining.len() >= self.max_mining {
                self.mine();
            }
        }
    }

    fn mine(&mut self) {
        let mining = self.mining.drain(..);
        let taken = mining.filter_map(|first| Some((first, take(self.recording.get_mut(first)?))));
        let mut rows: Vec<_> =
            taken.filter(|(_, misses)| self.support.contains(&misses.count)).collect();
        rows.sort_by_key(|(_, misses)| misses.times[0]);

        for (index, (first, misses)) in rows.iter().enumerate() {
            let near = |(_, other): &&(BlockId, MissHistory)| {
                other.times[0] - misses.times[0] <= self.lookahead
            };
            let mut linked = false;
            for (other_first, other) in rows[index + 1..].iter().take_while(near) {
                let pairs = misses.times.iter().zip(&other.times).take(misses.count as usize);
                let mut gaps = pairs.map(|(one, two)| one.abs_diff(*two));
                // A weak association: equally many misses, with each pair within the lookahead.
                let weak =
                    misses.count == other.count && gaps.clone().all(|gap| gap <= self.lookahead);
                // After the first link, only strong associations count: those in which some pair of
                // misses was consecutive.
                if weak
                    && (!linked || gaps.any(|gap| gap == 1))
                    && let Some(links) = self.links.find_or_insert(*first)
                {
                    let known =
                        links.iter().position(|link| link.count > 0 && link.first == *other_first);
                    links[..=known.unwrap_or(self.max_links - 1)].rotate_right(1);
                    links[0] = Span { first: *other_first, count: other.blocks };
                    linked = true;
                }
            }
        }
    }
}

impl PrefetchPolicy for Mithril {
    fn requested(
        &mut self,
        request: &CacheRequest,
        cache: &mut CacheView,
        wanted: &mut Vec<Proposal>,
    ) {
        if request.found.contains(&AccessResult::Miss) {
            self.record(request.span);
        }
        self.has_read |= !request.write;
        if !self.has_read {
            return;
        }
        let links =
            self.links.get(request.span.first).into_iter().flatten().filter(|link| link.count > 0);
        wanted
            .extend(links.map(|link| Proposal::new(cache.address(link.first), link.count.into())));
    }

    fn metadata_bytes(&self) -> Bytes {
        let rows = [self.recording.len(), self.mining.len(), self.links.len()];
        Bytes(rows.iter().zip(self.row_bytes).map(|(&rows, bytes)| rows as u64 * bytes.0).sum())
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("linked_requests", self.links.len() as f64));
    }
}
