//! Linux's read-ahead (`mm/readahead.c` and the fault path of `mm/filemap.c`), for each open file.
//!
//! A miss that looks sequential opens a window, with a marker in it. Reaching the marker fetches
//! the next, larger window. A fault on a mapped file reads around itself, or in code
//! onwards from itself, as since Linux 6.17.
//!
//! A page is one block. As a prefetcher it is treated like any other: a request's own misses go to the
//! disk as one operation, and the rest of its window as another. Inside `linux` it is the recorded
//! kernel's: the two are one, and since 6.17 each later window ends on a boundary of its folios.

use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use crate::cache::{Advised, Cache, Inspect, Lookup, Prefetcher, Proposal, Reference, Request};
use crate::policy::{Assumed, Build, Setup};
use crate::workload::{Address, BlockId, BlockMap, SpaceId};
use forecache_formats::{Advice, Bytes};
use rustc_hash::FxHashMap;

pub const fn params(max: &'static str) -> [Param; 2] {
    [
        param("max", max, "the largest window: a size, 0, or recorded for the trace's own"),
        param("advice", "on", "follow the program's fadvise, madvise and readahead calls"),
    ]
}

pub const READAHEAD: Entry<Build> = Entry {
    name: "readahead",
    summary: "Linux's sequential read-ahead, with windows that ramp up",
    source: "Linux 6.x, mm/readahead.c",
    params: &[&params("128KiB")],
    build: Build::Prefetcher(|params, setup| build(params, setup, false)),
};

const DEFAULT_MAX: Bytes = Bytes(128 << 10);
/// Files are never seen to close, so the states of the least recent half are dropped at this many.
const MOST_OPEN_FILES: usize = 4096;
const STATE_BYTES: Bytes = Bytes(32);
/// The kernel's `MMAP_LOTSAMISS`.
const LOTS_OF_MISSES: u32 = 100;

/// It has aligned windows, and reads code onwards from a fault.
const FOLIO_WINDOWS_SINCE: (u32, u32) = (6, 17);

/// How closely a kernel is followed.
#[derive(Clone, Copy)]
struct Manner {
    is_kernel: bool,
    aligns: bool,
    reads_code_onwards: bool,
}

pub fn build(params: &Params, setup: &Setup, is_kernel: bool) -> Result<Box<dyn Prefetcher>> {
    let is_recent =
        setup.kernel.filter(|_| is_kernel).map(|version| version >= FOLIO_WINDOWS_SINCE);
    let size = |text: &str| crate::base::quantity::bytes(text).map(|size| size.0.min(1 << 30));
    let max = params.unless("max", "recorded", |params, name| params.with(name, size))?;
    Ok(Box::new(Readahead {
        max: max.map(|max| max.div_ceil(setup.block_size.0)),
        default_max: setup.blocks(DEFAULT_MAX),
        follows_advice: params.switch("advice")?,
        files: FxHashMap::default(),
        most_files: setup.rows(STATE_BYTES * MOST_OPEN_FILES as u64, STATE_BYTES),
        marked: BlockMap::default(),
        requests: 0,
        assumed: setup.assumed,
        manner: Manner {
            is_kernel,
            aligns: is_recent == Some(true),
            reads_code_onwards: is_recent != Some(false),
        },
    }))
}

/// The kernel's `file_ra_state`.
#[derive(Clone, Copy, Default)]
struct State {
    start: u64,
    size: u64,
    async_size: u64,
    /// Of the window's folios.
    order: u32,
    previous: Option<u64>,
    advice: Option<Advice>,
    mmap_misses: u32,
    last_used: u64,
}

struct Readahead {
    /// `None` for each device's recorded setting.
    max: Option<u64>,
    default_max: u64,
    follows_advice: bool,
    /// By handle, or by process where the trace has no handles.
    files: FxHashMap<(SpaceId, u32), State>,
    most_files: usize,
    marked: BlockMap<bool>,
    requests: u64,
    assumed: Option<Assumed>,
    manner: Manner,
}

fn first_size(request: u64, max: u64) -> u64 {
    match request.next_power_of_two() {
        size if size <= max / 32 => size * 4,
        size if size <= max / 4 => size * 2,
        _ => max,
    }
}

fn next_size(size: u64, max: u64) -> u64 {
    match size {
        size if size < max / 16 => size * 4,
        size if size <= max / 2 => size * 2,
        _ => max,
    }
}

/// One request's walk through the kernel's logic, page by page.
struct Walk<'a, 'c> {
    request: &'a Request<'a>,
    cache: &'a mut Lookup<'c>,
    state: &'a mut State,
    marked: &'a mut BlockMap<bool>,
    wanted: &'a mut Vec<Proposal>,
    max: u64,
    manner: Manner,
    /// The kernel would have fetched the request's misses below this page by now.
    fetched: u64,
}

impl Walk<'_, '_> {
    fn at(&self, page: u64) -> Address {
        self.request.start.at(page)
    }

    fn is_present(&self, page: u64) -> bool {
        let found = page
            .checked_sub(self.request.start.index())
            .and_then(|at| self.request.found.get(at as usize));
        match found {
            Some(Reference::Miss) => page < self.fetched,
            _ => self.cache.cached(self.at(page)).is_some(),
        }
    }

    fn run(&mut self) {
        let (first, end) = (self.request.start.index(), self.request.last().index() + 1);
        let pages = self.request.span.blocks().zip(self.request.found).zip(first..);
        for ((block, &found), page) in pages {
            let missed = found == Reference::Miss && page >= self.fetched;
            match (missed, self.request.fault) {
                (true, true) => self.fault(page),
                (true, false) => self.miss(page, end - page),
                (false, true) => self.state.mmap_misses = self.state.mmap_misses.saturating_sub(1),
                (false, false) => {}
            }
            if self.marked[block] && !(self.request.fault && missed) {
                self.marked[block] = false;
                self.marker(page, if self.request.fault { self.max } else { end - page });
            }
        }
        if !self.request.fault {
            // The kernel keeps the position after the read, which may lie in the next page.
            self.state.previous = Some(if self.manner.is_kernel && !self.request.ends_inside {
                end
            } else {
                end - 1
            });
        }
    }

    fn miss(&mut self, page: u64, pages: u64) {
        let follows = self.state.previous.is_some_and(|previous| page.wrapping_sub(previous) <= 1);
        if self.state.advice == Some(Advice::Random) {
            self.fetched = page + pages;
        } else if page == 0 || pages > self.max || follows {
            let size = first_size(pages, self.max);
            self.open(page, size, if size > pages { size - pages } else { size / 2 });
        } else {
            let before = (0..page).rev().take(self.max as usize);
            let history = before.take_while(|&earlier| self.is_present(earlier)).count() as u64;
            if history <= pages {
                self.fetched = page + pages;
            } else {
                let history = if history == page { history * 2 } else { history };
                self.open(page, (history + pages).min(self.max), 1);
            }
        }
    }

    fn marker(&mut self, page: u64, pages: u64) {
        let State { start, size, async_size, advice, .. } = *self.state;
        if self.request.fault && advice == Some(Advice::Random) {
            return;
        }
        if page + async_size == start + size {
            let next = next_size(size, self.max);
            return self
                .advance(start + size, if self.manner.aligns { next.max(size) } else { next });
        }
        if let Some(hole) = (page + 1..=page + self.max).find(|&later| !self.is_present(later)) {
            let next = next_size(hole - page + pages, self.max);
            self.advance(hole, next);
        }
    }

    /// Opens a window that a marker has asked for.
    fn advance(&mut self, start: u64, mut size: u64) {
        let order = self.state.order + 2;
        let folio = 1 << order.min(self.max.trailing_zeros());
        let aligned_end = (start + size) / folio * folio;
        if self.manner.aligns && aligned_end > start {
            size = aligned_end - start;
        }
        self.open(start, size, size);
        self.state.order = order.min(size.ilog2());
    }

    fn fault(&mut self, page: u64) {
        match self.state.advice {
            Some(Advice::Random) => {}
            Some(Advice::Sequential) => self.miss(page, self.max),
            _ => {
                self.state.mmap_misses = (self.state.mmap_misses + 1).min(10 * LOTS_OF_MISSES);
                match (
                    self.state.mmap_misses <= LOTS_OF_MISSES,
                    self.request.executes && self.manner.reads_code_onwards,
                ) {
                    (true, true) => self.open(page, self.max, 0),
                    (true, false) => {
                        self.open(page.saturating_sub(self.max / 2), self.max, self.max / 4)
                    }
                    (false, _) => {}
                }
            }
        }
    }

    fn open(&mut self, start: u64, size: u64, async_size: u64) {
        *self.state = State { start, size, async_size, order: 0, ..*self.state };
        let marker = start + size - async_size;
        let length = self.cache.length_of(self.request.start.space());
        if async_size > 0 && marker < length && !self.is_present(marker) {
            self.marked[self.cache.block_at(self.request.start.at(marker))] = true;
        }
        self.fetched = self.fetched.max(start + size);
        // The request's own blocks are on their way, or have already had to make room.
        let (first, end) = (self.request.start.index(), self.request.last().index() + 1);
        for part in [start..(start + size).min(first), start.max(end)..start + size] {
            if !part.is_empty() {
                self.wanted.push(Proposal::new(self.at(part.start), part.end - part.start));
            }
        }
    }
}

impl Readahead {
    fn key(
        space: SpaceId,
        handle: u32,
        thread: crate::workload::ThreadId,
        cache: &Cache,
    ) -> (SpaceId, u32) {
        (space, if handle == 0 { !cache.names().process_of(thread).0 } else { handle })
    }

    fn max_for(&self, space: SpaceId, cache: &Cache) -> u64 {
        self.max.or_else(|| cache.names().recorded_read_ahead(space)).unwrap_or(self.default_max)
    }

    /// The state of a file at its first read.
    fn opened(&self, request: &Request, cache: &Cache, wanted: &mut Vec<Proposal>) -> State {
        let assumed = self.assumed.filter(|Assumed { space, process, .. }| {
            *space == Some(request.start.space())
                || *process == Some(cache.names().process_of(request.thread))
        });
        let advice = assumed.map(|assumed| assumed.advice);
        if advice == Some(Advice::WillNeed) {
            wanted.push(Proposal::new(request.start.at(0), u64::MAX));
        }
        State { advice, ..State::default() }
    }

    fn keep(&mut self, key: (SpaceId, u32), state: State) {
        self.requests += 1;
        self.files.insert(key, State { last_used: self.requests, ..state });
        if self.files.len() > self.most_files {
            let mut uses: Vec<u64> = self.files.values().map(|state| state.last_used).collect();
            let median = *uses.select_nth_unstable(self.files.len() / 2).1;
            self.files.retain(|_, state| state.last_used > median);
        }
    }
}

impl Prefetcher for Readahead {
    fn requested(&mut self, request: &Request, cache: &mut Lookup, wanted: &mut Vec<Proposal>) {
        let max = self.max_for(request.start.space(), cache);
        if request.write && !request.fault {
            return;
        }
        let key = Self::key(request.start.space(), request.handle, request.thread, cache);
        let known = self.files.get(&key).copied();
        let mut state = known.unwrap_or_else(|| self.opened(request, cache, wanted));
        let doubled = state.advice == Some(Advice::Sequential) && !request.fault;
        let max = if doubled { max * 2 } else { max };
        if max > 0 {
            // A request larger than the window widens it, as far as the device's largest transfer.
            let widest = cache.names().recorded_max_transfer(request.start.space()).unwrap_or(0);
            let max = if request.fault { max } else { max.max(request.blocks().min(widest)) };
            Walk {
                request,
                cache,
                state: &mut state,
                marked: &mut self.marked,
                wanted,
                max,
                manner: self.manner,
                fetched: 0,
            }
            .run();
        }
        self.keep(key, state);
    }

    fn advised(&mut self, advised: &Advised, cache: &Cache, wanted: &mut Vec<Proposal>) -> bool {
        let (first, space) = (advised.range.start, advised.range.start.space());
        match advised.advice {
            _ if !self.follows_advice => return false,
            Advice::WillNeed => {
                // One call fetches no more than a window or one transfer, whichever is larger.
                let most = self
                    .max_for(space, cache)
                    .max(cache.names().recorded_max_transfer(space).unwrap_or(0));
                wanted.push(Proposal::new(first, most.min(advised.range.end.0 - first.0)));
            }
            Advice::Normal | Advice::Random | Advice::Sequential => {
                let key = Self::key(space, advised.handle, advised.thread, cache);
                let state = self.files.get(&key).copied().unwrap_or_default();
                self.keep(key, State { advice: Some(advised.advice), ..state });
            }
            _ => {}
        }
        true
    }

    fn joins_misses(&self) -> bool {
        self.manner.is_kernel
    }

    fn evicted(&mut self, block: BlockId) {
        self.marked[block] = false;
    }
}

impl Inspect for Readahead {
    fn metadata(&self) -> Bytes {
        STATE_BYTES * self.files.len() as u64
    }
}
