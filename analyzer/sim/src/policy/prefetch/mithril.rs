//! Mithril (Yang et al. 2017): records when each request misses, and links two requests whose
//! misses pair up in time. A request then prefetches those linked to it.
//!
//! A request goes by its first block, and is fetched at the length that it last had. Time counts
//! missed requests. Mining runs whenever the mining table is full.

use super::rows::RowsOf;
use crate::base::Result;
use crate::base::spec::{Entry, Params, param};
use crate::cache::{Gauges, Inspect, Lookup, Prefetcher, Proposal, Reference, Request};
use crate::policy::{Build, Setup};
use crate::workload::{BlockId, Span};
use forecache_formats::Bytes;

pub const MITHRIL: Entry<Build> = Entry {
    name: "mithril",
    summary: "Links requests that miss together now and then",
    source: "Yang et al. 2017",
    params: &[&[
        param("lookahead", "20", "how many misses apart two linked requests may be"),
        param("min-support", "2", "misses from which a request is mined"),
        param("max-support", "8", "misses above which it is too frequent to matter"),
        param("links", "2", "links kept for each request"),
        param("metadata", "10%", "the most that the tables may take, as a share of the cache"),
    ]],
    build: Build::Prefetcher(|params, setup| Ok(Box::new(Mithril::new(params, setup)?))),
};

const MOST_SUPPORT: usize = 16;
const MOST_LINKS: usize = 4;
const MOST_MINING_ROWS: usize = 1250;

#[derive(Clone, Copy, Default)]
struct Misses {
    times: [u32; MOST_SUPPORT],
    /// May pass the support, and then the later times are not kept.
    count: u32,
    blocks: u32,
}

struct Mithril {
    recording: RowsOf<Misses>,
    /// The recorded requests that have reached the least support.
    mining: Vec<BlockId>,
    most_mining: usize,
    /// Newest first. An empty span is no link.
    links: RowsOf<[Span; MOST_LINKS]>,
    clock: u32,
    has_read: bool,
    lookahead: u32,
    support: std::ops::RangeInclusive<u32>,
    most_links: usize,
    /// Of the recording, mining and prefetching tables.
    row_bytes: [Bytes; 3],
}

impl Mithril {
    fn new(params: &Params, setup: &Setup) -> Result<Self> {
        let least = params.number("min-support", 1..=MOST_SUPPORT as u32)?;
        let most = params.number("max-support", least..=MOST_SUPPORT as u32)?;
        let most_links = params.number("links", 1..=MOST_LINKS)?;
        // A key of 8 bytes, with times of 2 or links of 8.
        let row_bytes = [2 * u64::from(least), 2 * u64::from(most), 8 * most_links as u64];
        let row_bytes = row_bytes.map(|values| Bytes(8 + values));
        let cache = setup.block_size * setup.capacity as u64;
        let budget =
            setup.rows(Bytes((cache.0 as f64 * params.share("metadata")?) as u64), Bytes(1));
        let rows =
            |eighths: usize, table: usize| budget * eighths / 8 / row_bytes[table].0 as usize;
        Ok(Self {
            recording: RowsOf::new(rows(3, 0)),
            mining: Vec::new(),
            most_mining: rows(1, 1).min(MOST_MINING_ROWS),
            links: RowsOf::new(rows(4, 2)),
            clock: 0,
            has_read: false,
            lookahead: params.number("lookahead", 1..=10_000)?,
            support: least..=most,
            most_links,
            row_bytes,
        })
    }

    fn record(&mut self, request: Span) {
        self.clock = self.clock.wrapping_add(1);
        let Some(misses) = self.recording.claim(request.first) else { return };
        if let Some(time) = misses.times.get_mut(misses.count as usize) {
            *time = self.clock;
        }
        (misses.count, misses.blocks) = (misses.count.saturating_add(1), request.count);
        if misses.count == *self.support.start() {
            self.mining.push(request.first);
            if self.mining.len() >= self.most_mining {
                self.mine();
            }
        }
    }

    fn mine(&mut self) {
        let taken = self
            .mining
            .drain(..)
            .filter_map(|first| Some((first, std::mem::take(self.recording.get_mut(first)?))));
        let mut rows: Vec<_> =
            taken.filter(|(_, misses)| self.support.contains(&misses.count)).collect();
        rows.sort_by_key(|(_, misses)| misses.times[0]);
        for (index, (first, misses)) in rows.iter().enumerate() {
            let near = |(_, other): &&(BlockId, Misses)| {
                other.times[0] - misses.times[0] <= self.lookahead
            };
            let mut linked = false;
            for (other_first, other) in rows[index + 1..].iter().take_while(near) {
                let pairs = misses.times.iter().zip(&other.times).take(misses.count as usize);
                let mut gaps = pairs.map(|(one, two)| one.abs_diff(*two));
                let weak =
                    misses.count == other.count && gaps.clone().all(|gap| gap <= self.lookahead);
                // After the first link, only a strong one counts: some two misses were adjacent.
                if weak
                    && (!linked || gaps.any(|gap| gap == 1))
                    && let Some(links) = self.links.claim(*first)
                {
                    let known =
                        links.iter().position(|link| link.count > 0 && link.first == *other_first);
                    links[..=known.unwrap_or(self.most_links - 1)].rotate_right(1);
                    (links[0], linked) = (Span { first: *other_first, count: other.blocks }, true);
                }
            }
        }
    }
}

impl Prefetcher for Mithril {
    fn requested(&mut self, request: &Request, cache: &mut Lookup, wanted: &mut Vec<Proposal>) {
        if request.found.contains(&Reference::Miss) {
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
}

impl Inspect for Mithril {
    fn metadata(&self) -> Bytes {
        let rows = [self.recording.len(), self.mining.len(), self.links.len()];
        Bytes(rows.iter().zip(self.row_bytes).map(|(&rows, bytes)| rows as u64 * bytes.0).sum())
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("linked_requests", self.links.len() as f64));
    }
}
