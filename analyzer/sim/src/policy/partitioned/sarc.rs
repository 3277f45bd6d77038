//! SARC (Gill and Modha 2005): sequential and random tracks are kept in separate LRU lists, SEQ and
//! RANDOM. The desired size of SEQ is adapted until a page at the bottom of either list saves the same
//! number of misses. LRU-Top and LRU-Bottom prefetch in the same way, and differ only in what they
//! evict. Line numbers refer to the pseudocode in the paper's Fig. 4.
//!
//! Departures from the paper:
//! - Lines 21-27 contradict section II-A, and this follows II-A. Lines 38-39 omit the read.
//! - Line 4 divides by a size that starts at 0. The ratio is then taken to be 0.
//! - A random miss reads only the requested pages, unless `stage=track`. A later miss on another page
//!   of that track moves the track as a hit would, but is not a bottom hit, because it saved no I/O.
//! - A write moves a track to the MRU end, and is not a bottom hit. A write that continues a stream
//!   enters SEQ without read-ahead: section IV-C counts such writes as sequential, and the pseudocode
//!   covers only reads.
//! - A read-ahead is limited to the size of the cache, beyond which it would evict its own tracks.
//! - There is no free queue. A track is evicted page by page, as buffers are needed.
//! - With `stage=track`, the rest of the track counts as a prefetch and is a separate I/O.
//! - The paper gives neither `seqThreshold` nor LRU-Bottom's insertion point. Here that point is at
//!   least two read-aheads above the bottom, so that a stream does not evict its own unread tracks.

use super::tracks::{CachedTracks, RANDOM, SEQ, TrackId};
use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use crate::cache::{AccessResult, Cache, CacheAwareEvictor, FillReason};
use crate::policy::{
    CacheRequest, Gauges, Policy, PolicyFactory, PolicySetup, Proposal, prefetch_all,
};
use crate::workload::{Address, BlockId};

const PARAMS: &[Param] = &[
    param("track", "32KiB", "the size of a track; at least one block"),
    param("m", "24", "the degree of read-ahead, in tracks"),
    param("g", "6", "disks in a RAID group, to which read-ahead is aligned"),
    param("trigger-offset", "3", "the trigger's distance from the end of a group"),
    param("seq-threshold", "2", "consecutive tracks after which a miss is sequential"),
    param("async", "on", "read ahead at the trigger, not only at a miss"),
    param("remedy", "on", "refresh a group's unread tracks when the next is fetched"),
    param("writes", "seq", "the list of sequential writes: seq or random"),
    param("stage", "pages", "what a random miss reads: pages, or the whole track"),
    param("bottom", "2%", "the bottom of a list, as a share of the cache"),
    param("large-ratio", "20", "the utility ratio above which SEQ grows fastest"),
];
const SOURCE: &str = "Gill and Modha 2005";

pub const SARC: Entry<PolicyFactory> = Entry {
    name: "sarc",
    summary: "Sequential read-ahead, with an adaptive split between sequential and random data",
    source: SOURCE,
    params: &[PARAMS],
    build: PolicyFactory::Whole(|params, setup| build(params, setup, SarcVariant::Adaptive)),
};

pub const LRU_TOP: Entry<PolicyFactory> = Entry {
    name: "lru-top",
    summary: "SARC's read-ahead in one LRU list",
    source: SOURCE,
    params: &[PARAMS],
    build: PolicyFactory::Whole(|params, setup| build(params, setup, SarcVariant::Top)),
};

pub const LRU_BOTTOM: Entry<PolicyFactory> = Entry {
    name: "lru-bottom",
    summary: "SARC's read-ahead, with sequential data inserted near the LRU end",
    source: SOURCE,
    params: &[PARAMS, &[param("insert", "2%", "the insertion height, as a share of the cache")]],
    build: PolicyFactory::Whole(|params, setup| build(params, setup, SarcVariant::Bottom)),
};

#[derive(Clone, Copy, Default)]
enum SarcVariant {
    #[default]
    Adaptive,
    Top,
    Bottom,
}

#[derive(Default)]
struct Sarc {
    tracks: CachedTracks,
    variant: SarcVariant,
    track_pages: u64,
    m: u64,
    g: u64,
    trigger_offset: u64,
    seq_threshold: u32,
    asynchronous: bool,
    /// Whether the paper's remedy for the anomaly of sequential prefetching under LRU is on.
    remedy: bool,
    stages_track: bool,
    follows_writes: bool,
    /// The size of the bottom of a list, in pages.
    delta_l: f64,
    large_ratio: f64,
    /// Sequential misses since the last bottom hit in RANDOM.
    seq_miss: u64,
    adapt: f64,
    desired_seq_size: f64,
    /// The track that is being evicted, and its timestamp. If the track is used in the meantime,
    /// the timestamp changes and its eviction stops.
    evicting: Option<(TrackId, u64)>,
    /// The ratio at bottom hits in RANDOM, averaged over the last few hundred, as plotted in Fig.
    /// 8.
    mean_ratio: f64,
    bottom_hits: u64,
    total_seq_misses: u64,
}

fn build(params: &Params, setup: &PolicySetup, variant: SarcVariant) -> Result<Box<dyn Policy>> {
    let m = params.number("m", 1..=4096)?;
    let track_pages = setup.blocks(params.bytes("track")?).min(1 << 20);
    let height = match variant {
        SarcVariant::Bottom => {
            Some(setup.share(params.share("insert")?).max((2 * m * track_pages) as usize))
        }
        _ => None,
    };
    Ok(Box::new(Sarc {
        tracks: CachedTracks::new(height),
        variant,
        track_pages,
        m,
        g: params.number("g", 1..=4096)?,
        trigger_offset: params.number("trigger-offset", 0..=4096)?,
        seq_threshold: params.number("seq-threshold", 1..=4096)?,
        asynchronous: params.switch("async")?,
        remedy: params.switch("remedy")?,
        stages_track: params.choice("stage", &[("pages", false), ("track", true)])?,
        follows_writes: params.choice("writes", &[("seq", true), ("random", false)])?,
        delta_l: setup.capacity as f64 * params.share("bottom")?,
        large_ratio: params.number("large-ratio", 1.0..=1e9)?,
        ..Sarc::default()
    }))
}

impl Sarc {
    /// The marginal utility of SEQ divided by that of RANDOM (line 4).
    fn ratio(&self) -> f64 {
        match self.tracks.size(SEQ) {
            0 => 0.0,
            size => 2.0 * self.seq_miss as f64 * self.delta_l / size as f64,
        }
    }

    /// Returns the `seqCounter` of the track before `x`, or 0 if that track is not cached.
    fn counter_before(&self, x: Address) -> u32 {
        let before = x.index().checked_sub(self.track_pages).map(|index| x.at(index));
        before.and_then(|x| self.tracks.find(x)).map_or(0, |track| self.tracks[track].seq_counter)
    }

    /// Sets a track's `seqCounter` from that of the track before it (section II-A).
    fn set_counter(&mut self, track: TrackId, x: Address) {
        if self.tracks[track].seq_counter == 0 {
            self.tracks[track].seq_counter = (self.counter_before(x) + 1).min(self.seq_threshold);
        }
    }

    /// Handles a read of the cached track at `x` (lines 5-27).
    fn track_hit(&mut self, track: TrackId, x: Address, saved_a_miss: bool, cache: &mut Cache) {
        let list = self.tracks.list_of(track);
        let ratio = self.ratio();
        if saved_a_miss && self.tracks.is_at_bottom(track, self.delta_l) {
            if list == RANDOM {
                self.seq_miss = 0;
                self.adapt = (ratio - 1.0).clamp(-1.0, 1.0);
                self.bottom_hits += 1;
                self.mean_ratio += (ratio - self.mean_ratio) / self.bottom_hits.min(256) as f64;
            } else if ratio > self.large_ratio {
                self.adapt = 1.0;
            }
        }
        self.tracks.move_to_mru(track, list);
        self.set_counter(track, x);
        if std::mem::take(&mut self.tracks[track].is_trigger) && list == SEQ {
            self.read_ahead(x, self.remedy, cache);
            self.tracks.find(x).into_iter().for_each(|track| self.tracks.move_to_mru(track, SEQ));
        }
    }

    /// Handles a read of the track at `x`, which was not cached (lines 28-40).
    fn track_miss(&mut self, track: TrackId, x: Address, cache: &mut Cache) {
        let sequential = self.counter_before(x) == self.seq_threshold;
        self.set_counter(track, x);
        if sequential {
            self.seq_miss += 1;
            self.total_seq_misses += 1;
            self.tracks.move_to_mru(track, SEQ);
        }
        if sequential || self.stages_track {
            prefetch_all(self, &[Proposal::new(x, self.track_pages)], cache);
        }
        if sequential {
            self.read_ahead(x, true, cache);
        }
    }

    fn track_written(&mut self, track: TrackId, x: Address) {
        let sequential = self.counter_before(x) == self.seq_threshold;
        self.set_counter(track, x);
        self.tracks.move_to_mru(track, if sequential { SEQ } else { RANDOM });
    }

    /// Prefetches the tracks after `x`, and sets the trigger (lines 41-50).
    fn read_ahead(&mut self, x: Address, refreshes: bool, cache: &mut Cache) {
        let size = self.track_pages;
        let count = self.m.saturating_sub(x.index() / size % self.g);
        let fitting = (cache.capacity() as u64 / size).max(1);
        for t in (1..=count.min(fitting)).map(|ahead| x.plus(ahead * size)) {
            if let Some(track) = self.tracks.find(t).filter(|_| refreshes) {
                self.tracks[track].is_new = false;
                self.tracks.move_to_mru(track, SEQ);
            }
            prefetch_all(self, &[Proposal::new(t, size)], cache);
        }
        let trigger = x.plus(count.saturating_sub(self.trigger_offset).max(1) * size);
        if let Some(track) = self.tracks.find(trigger) {
            self.tracks[track].is_trigger = self.asynchronous;
        }
    }

    /// Chooses the track to evict (lines 53-65).
    fn choose_track(&mut self) -> Option<TrackId> {
        let sizes = [RANDOM, SEQ].map(|list| self.tracks.size(list) as f64);
        match self.variant {
            SarcVariant::Bottom => self.tracks.lru_of_single_list(),
            SarcVariant::Adaptive if sizes.iter().all(|&size| size >= self.delta_l.max(1.0)) => {
                self.tracks.lru(if sizes[SEQ] > self.desired_seq_size { SEQ } else { RANDOM })
            }
            _ => {
                let ends = [RANDOM, SEQ].into_iter().filter_map(|list| self.tracks.lru(list));
                ends.min_by_key(|&track| self.tracks[track].stamp)
            }
        }
    }
}

impl CacheAwareEvictor for Sarc {
    fn admit(&mut self, block: BlockId, reason: FillReason, cache: &Cache) {
        let list = if reason == FillReason::Prefetch { SEQ } else { RANDOM };
        self.tracks.add_page(block, cache.address(block).aligned(self.track_pages), list);
    }

    /// Does nothing: tracks are moved in `requested`, once the whole request is known.
    fn hit(&mut self, _: BlockId, _: &Cache) {}

    fn victim(&mut self, _: &Cache) -> Option<BlockId> {
        let evicting = self.evicting.filter(|&(track, stamp)| self.tracks[track].stamp == stamp);
        let track = evicting.map(|(track, _)| track).or_else(|| self.choose_track())?;
        let page = self.tracks[track].pages.oldest()?;
        self.evicting = Some((track, self.tracks[track].stamp));
        if self.tracks.remove_page(page) {
            self.evicting = None;
            // Lines 69-73.
            self.desired_seq_size = match self.desired_seq_size {
                desired if desired > 0.0 => desired + self.adapt / 2.0,
                _ => self.tracks.size(SEQ) as f64,
            };
        }
        Some(page)
    }

    fn forget(&mut self, block: BlockId, _: &Cache) {
        self.tracks.remove_page(block);
        self.evicting = None;
    }
}

impl Policy for Sarc {
    fn requested(&mut self, request: &CacheRequest, cache: &mut Cache) {
        let mut x = request.start.aligned(self.track_pages);
        let mut found = request.found;
        while !found.is_empty() {
            let next = x.plus(self.track_pages);
            let (pages, rest) =
                found.split_at(found.len().min((next.0 - x.max(request.start).0) as usize));
            if let Some(track) = self.tracks.find(x) {
                let is_new = std::mem::take(&mut self.tracks[track].is_new);
                match (request.write, is_new) {
                    (true, true) if self.follows_writes => self.track_written(track, x),
                    (true, _) => self.tracks.move_to_mru(track, self.tracks.list_of(track)),
                    (false, true) => self.track_miss(track, x, cache),
                    (false, false) => {
                        self.track_hit(track, x, !pages.contains(&AccessResult::Miss), cache)
                    }
                }
            }
            x = next;
            found = rest;
        }
    }

    fn reset_stats(&mut self) {
        self.total_seq_misses = 0;
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("seq_blocks", self.tracks.size(SEQ) as f64));
        gauges.push(("sequential_misses", self.total_seq_misses as f64));
        gauges.extend((self.bottom_hits > 0).then_some(("ratio", self.mean_ratio)));
        if matches!(self.variant, SarcVariant::Adaptive) {
            gauges.push(("desired_seq_blocks", self.desired_seq_size));
        }
    }
}
