//! Linux's readahead (`mm/readahead.c` and the fault path of `mm/filemap.c`), per open file.
//!
//! A miss that looks sequential reads a window of pages, and marks one of them (`PG_readahead`).
//! Reading the marked page prefetches the next, larger window. A page fault on a mapped file reads
//! the pages around it. Since Linux 6.17, a fault on executable code reads forwards instead.
//!
//! A page is one block. The code is used in two ways:
//! - The `readahead` prefetcher is treated like any other: a request's own misses are one I/O, and
//!   the rest of its window is another.
//! - The `linux` policy follows the recorded kernel: the misses and the window are a single I/O, and
//!   since 6.17 every window after the first ends on a folio boundary.

use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use crate::cache::{AccessResult, Cache};
use crate::policy::{
    AdviceCall, AssumedAdvice, CacheRequest, CacheView, PolicyFactory, PolicySetup, PrefetchPolicy,
    Proposal,
};
use crate::workload::{Address, BlockId, BlockMap, SpaceId, ThreadId};
use forecache_formats::{Advice, Bytes};
use rustc_hash::FxHashMap;

pub const fn params(max: &'static str) -> [Param; 2] {
    [
        param("max", max, "the maximum window: a size, 0, or recorded to use the trace's"),
        param("advice", "on", "follow the program's fadvise, madvise and readahead calls"),
    ]
}

pub const READAHEAD: Entry<PolicyFactory> = Entry {
    name: "readahead",
    summary: "Linux's sequential read-ahead, with windows that ramp up",
    source: "Linux 6.x, mm/readahead.c",
    params: &[&params("128KiB")],
    build: PolicyFactory::Prefetcher(|params, setup| build(params, setup, false)),
};

const DEFAULT_MAX: Bytes = Bytes(128 << 10);
/// A prefetcher is not told when a file is closed. Beyond this many files, the state of the least
/// recently used half is dropped.
const MAX_OPEN_FILES: usize = 4096;
const STATE_BYTES: Bytes = Bytes(32);
/// A mapped file whose misses exceed its hits by more than this gets no read-around.
const MMAP_LOTSAMISS: u32 = 100;

/// The first kernel that aligns windows to folios, and reads forwards from a fault on code.
const FOLIO_WINDOWS_SINCE: (u32, u32) = (6, 17);

/// Which details of the kernel are reproduced.
#[derive(Clone, Copy, Default)]
struct KernelBehaviour {
    /// Set for the `linux` policy, which follows the recorded kernel.
    is_exact: bool,
    aligns: bool,
    reads_code_forwards: bool,
}

pub fn build(
    params: &Params,
    setup: &PolicySetup,
    is_exact: bool,
) -> Result<Box<dyn PrefetchPolicy>> {
    let is_recent = setup.kernel.filter(|_| is_exact).map(|version| version >= FOLIO_WINDOWS_SINCE);
    let size = |text: &str| crate::base::quantity::bytes(text).map(|size| size.0.min(1 << 30));
    let max = params.unless("max", "recorded", |params, name| params.with(name, size))?;
    Ok(Box::new(Readahead {
        max: max.map(|max| max.div_ceil(setup.block_size.0)),
        default_max: setup.blocks(DEFAULT_MAX),
        follows_advice: params.switch("advice")?,
        max_files: setup.rows(STATE_BYTES * MAX_OPEN_FILES as u64, STATE_BYTES),
        assumed: setup.assumed,
        kernel: KernelBehaviour {
            is_exact,
            aligns: is_recent == Some(true),
            reads_code_forwards: is_recent != Some(false),
        },
        ..Readahead::default()
    }))
}

/// The kernel's `file_ra_state`.
#[derive(Clone, Copy, Default)]
struct FileRaState {
    start: u64,
    size: u64,
    async_size: u64,
    /// The order of the window's folios.
    order: u32,
    previous: Option<u64>,
    advice: Option<Advice>,
    mmap_misses: u32,
    last_used: u64,
}

#[derive(Default)]
struct Readahead {
    /// The maximum window in blocks, or `None` to use each device's recorded setting.
    max: Option<u64>,
    default_max: u64,
    follows_advice: bool,
    /// Keyed by file and handle, or by file and process if the trace has no handles.
    files: FxHashMap<(SpaceId, u32), FileRaState>,
    max_files: usize,
    marked: BlockMap<bool>,
    requests: u64,
    assumed: Option<AssumedAdvice>,
    kernel: KernelBehaviour,
}

/// The kernel's `get_init_ra_size`.
fn first_size(request: u64, max: u64) -> u64 {
    match request.next_power_of_two() {
        size if size <= max / 32 => size * 4,
        size if size <= max / 4 => size * 2,
        _ => max,
    }
}

/// The kernel's `get_next_ra_size`.
fn next_size(size: u64, max: u64) -> u64 {
    match size {
        size if size < max / 16 => size * 4,
        size if size <= max / 2 => size * 2,
        _ => max,
    }
}

/// Applies the kernel's logic to one request, page by page.
struct RequestWalk<'a, 'c> {
    request: &'a CacheRequest<'a>,
    cache: &'a mut CacheView<'c>,
    state: &'a mut FileRaState,
    marked: &'a mut BlockMap<bool>,
    wanted: &'a mut Vec<Proposal>,
    max: u64,
    kernel: KernelBehaviour,
    /// The kernel would already have read the request's missing pages below this one.
    fetched: u64,
}

impl RequestWalk<'_, '_> {
    fn at(&self, page: u64) -> Address {
        self.request.start.at(page)
    }

    fn is_present(&self, page: u64) -> bool {
        let found = page
            .checked_sub(self.request.start.index())
            .and_then(|at| self.request.found.get(at as usize));
        match found {
            Some(AccessResult::Miss) => page < self.fetched,
            _ => self.cache.cached(self.at(page)).is_some(),
        }
    }

    fn run(&mut self) {
        let first = self.request.start.index();
        let end = self.request.last().index() + 1;
        let pages = self.request.span.blocks().zip(self.request.found).zip(first..);
        for ((block, &found), page) in pages {
            let missed = found == AccessResult::Miss && page >= self.fetched;
            match (missed, self.request.fault) {
                (true, true) => self.fault(page),
                (true, false) => self.miss(page, end - page),
                (false, true) => self.state.mmap_misses = self.state.mmap_misses.saturating_sub(1),
                (false, false) => {}
            }
            if self.marked[block] && !(self.request.fault && missed) {
                self.marked[block] = false;
                self.hit_marker(page, if self.request.fault { self.max } else { end - page });
            }
        }
        if !self.request.fault {
            // The kernel stores the file position after the read, which may be in the next page.
            let is_in_next_page = self.kernel.is_exact && !self.request.ends_inside;
            self.state.previous = Some(if is_in_next_page { end } else { end - 1 });
        }
    }

    /// Synchronous readahead, for a miss with `pages` pages of the request left.
    fn miss(&mut self, page: u64, pages: u64) {
        let follows = self.state.previous.is_some_and(|previous| page.wrapping_sub(previous) <= 1);
        if self.state.advice == Some(Advice::Random) {
            self.fetched = page + pages;
        } else if page == 0 || pages > self.max || follows {
            let size = first_size(pages, self.max);
            self.open_window(page, size, if size > pages { size - pages } else { size / 2 });
        } else {
            let before = (0..page).rev().take(self.max as usize);
            let history = before.take_while(|&earlier| self.is_present(earlier)).count() as u64;
            if history <= pages {
                self.fetched = page + pages;
            } else {
                let history = if history == page { history * 2 } else { history };
                self.open_window(page, (history + pages).min(self.max), 1);
            }
        }
    }

    /// Asynchronous readahead, for a reference to a marked page.
    fn hit_marker(&mut self, page: u64, pages: u64) {
        let FileRaState { start, size, async_size, advice, .. } = *self.state;
        if self.request.fault && advice == Some(Advice::Random) {
            return;
        }
        if page + async_size == start + size {
            let next = next_size(size, self.max);
            return self
                .next_window(start + size, if self.kernel.aligns { next.max(size) } else { next });
        }
        if let Some(hole) = (page + 1..=page + self.max).find(|&later| !self.is_present(later)) {
            let next = next_size(hole - page + pages, self.max);
            self.next_window(hole, next);
        }
    }

    /// Starts the window that follows a hit on a marker.
    fn next_window(&mut self, start: u64, mut size: u64) {
        let order = self.state.order + 2;
        let folio = 1 << order.min(self.max.trailing_zeros());
        let aligned_end = (start + size) / folio * folio;
        if self.kernel.aligns && aligned_end > start {
            size = aligned_end - start;
        }
        self.open_window(start, size, size);
        self.state.order = order.min(size.ilog2());
    }

    fn fault(&mut self, page: u64) {
        match self.state.advice {
            Some(Advice::Random) => {}
            Some(Advice::Sequential) => self.miss(page, self.max),
            _ => {
                self.state.mmap_misses = (self.state.mmap_misses + 1).min(10 * MMAP_LOTSAMISS);
                if self.state.mmap_misses > MMAP_LOTSAMISS {
                    return;
                }
                if self.request.executes && self.kernel.reads_code_forwards {
                    self.open_window(page, self.max, 0);
                } else {
                    self.open_window(page.saturating_sub(self.max / 2), self.max, self.max / 4);
                }
            }
        }
    }

    /// Reads `size` pages from `start`, and marks the page `async_size` before the end.
    fn open_window(&mut self, start: u64, size: u64, async_size: u64) {
        *self.state = FileRaState { start, size, async_size, order: 0, ..*self.state };
        let marker = start + size - async_size;
        let length = self.cache.size_in_blocks(self.request.start.space());
        if async_size > 0 && marker < length && !self.is_present(marker) {
            self.marked[self.cache.block_at(self.request.start.at(marker))] = true;
        }

        self.fetched = self.fetched.max(start + size);
        // Skip the request's own blocks: they are in flight, or were already evicted to make room
        // for the rest of it.
        let first = self.request.start.index();
        let end = self.request.last().index() + 1;
        for part in [start..(start + size).min(first), start.max(end)..start + size] {
            if !part.is_empty() {
                self.wanted.push(Proposal::new(self.at(part.start), part.end - part.start));
            }
        }
    }
}

impl Readahead {
    fn key(space: SpaceId, handle: u32, thread: ThreadId, cache: &Cache) -> (SpaceId, u32) {
        (space, if handle == 0 { !cache.trace().process_of(thread).0 } else { handle })
    }

    fn max_for(&self, space: SpaceId, cache: &Cache) -> u64 {
        self.max.or_else(|| cache.trace().recorded_read_ahead(space)).unwrap_or(self.default_max)
    }

    /// Returns the state of a file at its first read, and applies any assumed advice.
    fn initial_state(
        &self,
        request: &CacheRequest,
        cache: &Cache,
        wanted: &mut Vec<Proposal>,
    ) -> FileRaState {
        let assumed = self.assumed.filter(|AssumedAdvice { space, process, .. }| {
            *space == Some(request.start.space())
                || *process == Some(cache.trace().process_of(request.thread))
        });
        let advice = assumed.map(|assumed| assumed.advice);
        if advice == Some(Advice::WillNeed) {
            wanted.push(Proposal::new(request.start.at(0), u64::MAX));
        }
        FileRaState { advice, ..FileRaState::default() }
    }

    fn store(&mut self, key: (SpaceId, u32), state: FileRaState) {
        self.requests += 1;
        self.files.insert(key, FileRaState { last_used: self.requests, ..state });
        if self.files.len() > self.max_files {
            let mut uses: Vec<u64> = self.files.values().map(|state| state.last_used).collect();
            let median = *uses.select_nth_unstable(self.files.len() / 2).1;
            self.files.retain(|_, state| state.last_used > median);
        }
    }
}

impl PrefetchPolicy for Readahead {
    fn requested(
        &mut self,
        request: &CacheRequest,
        cache: &mut CacheView,
        wanted: &mut Vec<Proposal>,
    ) {
        let max = self.max_for(request.start.space(), cache);
        if request.write && !request.fault {
            return;
        }

        let key = Self::key(request.start.space(), request.handle, request.thread, cache);
        let known = self.files.get(&key).copied();
        let mut state = known.unwrap_or_else(|| self.initial_state(request, cache, wanted));
        let doubled = state.advice == Some(Advice::Sequential) && !request.fault;
        let max = if doubled { max * 2 } else { max };
        if max > 0 {
            // A request larger than the window widens it, up to the device's maximum transfer size.
            let widest = cache.trace().recorded_max_transfer(request.start.space()).unwrap_or(0);
            let max = if request.fault { max } else { max.max(request.blocks().min(widest)) };
            RequestWalk {
                request,
                cache,
                state: &mut state,
                marked: &mut self.marked,
                wanted,
                max,
                kernel: self.kernel,
                fetched: 0,
            }
            .run();
        }
        self.store(key, state);
    }

    fn advised(&mut self, advised: &AdviceCall, cache: &Cache, wanted: &mut Vec<Proposal>) -> bool {
        let first = advised.range.start;
        let space = advised.range.start.space();
        match advised.advice {
            _ if !self.follows_advice => return false,
            Advice::WillNeed => {
                // One call fetches no more than a window or one transfer, whichever is larger.
                let limit = self
                    .max_for(space, cache)
                    .max(cache.trace().recorded_max_transfer(space).unwrap_or(0));
                wanted.push(Proposal::new(first, limit.min(advised.range.end.0 - first.0)));
            }
            Advice::Normal | Advice::Random | Advice::Sequential => {
                let key = Self::key(space, advised.handle, advised.thread, cache);
                let state = self.files.get(&key).copied().unwrap_or_default();
                self.store(key, FileRaState { advice: Some(advised.advice), ..state });
            }
            _ => {}
        }
        true
    }

    fn merges_with_misses(&self) -> bool {
        self.kernel.is_exact
    }

    fn evicted(&mut self, block: BlockId) {
        self.marked[block] = false;
    }

    fn metadata_bytes(&self) -> Bytes {
        STATE_BYTES * self.files.len() as u64
    }
}
