//! SARC's lists of cached tracks. A track may be only partly cached, so list sizes are in pages.

use crate::base::{QueueSet, key};
use crate::policy::structures::{LinkedList, ListNodes};
use crate::workload::{Address, BlockId};
use rustc_hash::FxHashMap;

key! {
    TrackId
}

pub const RANDOM: usize = 0;
pub const SEQ: usize = 1;
/// The two parts of LRU-Bottom's single list, which is split where sequential tracks are inserted.
const ABOVE: usize = 0;
const BELOW: usize = 1;

#[derive(Default)]
pub struct Track {
    first: Address,
    pub pages: LinkedList,
    pub stamp: u64,
    /// The paper's `seqCounter`, or 0 until it has been set.
    pub seq_counter: u32,
    pub is_trigger: bool,
    /// Whether the track entered the cache during the current request.
    pub is_new: bool,
}

/// Two lists of tracks, and the number of pages in each.
#[derive(Default)]
struct TrackLists<T> {
    lists: QueueSet<2, T, TrackId>,
    pages: [usize; 2],
}

impl<T: Default> TrackLists<T> {
    fn push(&mut self, list: usize, track: TrackId, pages: usize) {
        if let Some(from) = self.lists.list_of(track) {
            self.pages[from] -= pages;
        }
        self.lists.push(list, track);
        self.pages[list] += pages;
    }

    fn resize(&mut self, track: TrackId, by: isize) {
        if let Some(list) = self.lists.list_of(track) {
            self.pages[list] = self.pages[list].wrapping_add_signed(by);
        }
    }
}

#[derive(Default)]
pub struct CachedTracks {
    tracks: TrackLists<Track>,
    single_list: Option<TrackLists<()>>,
    /// How many pages above the LRU end of the single list sequential tracks are inserted.
    insert_height: usize,
    by_address: FxHashMap<Address, TrackId>,
    /// The track that last received a page. The next page is usually for it too, which saves a hash
    /// lookup.
    latest: Option<TrackId>,
    free_ids: Vec<TrackId>,
    pages: ListNodes<BlockId, TrackId>,
    /// A logical clock for the timestamps. It counts moves to an MRU end.
    clock: u64,
}

impl CachedTracks {
    /// If `insert_height` is given, LRU-Bottom's single list is maintained as well.
    pub fn new(insert_height: Option<usize>) -> Self {
        Self {
            single_list: insert_height.map(|_| TrackLists::default()),
            insert_height: insert_height.unwrap_or(0),
            ..Self::default()
        }
    }

    pub fn find(&self, first: Address) -> Option<TrackId> {
        let latest = self.latest.filter(|&latest| self[latest].first == first);
        latest.or_else(|| self.by_address.get(&first).copied())
    }

    pub fn list_of(&self, track: TrackId) -> usize {
        self.tracks.lists.list_of(track).unwrap_or(RANDOM)
    }

    /// Returns the size of a list in pages.
    pub fn size(&self, list: usize) -> usize {
        self.tracks.pages[list]
    }

    pub fn lru(&self, list: usize) -> Option<TrackId> {
        self.tracks.lists.oldest(list)
    }

    pub fn move_to_mru(&mut self, track: TrackId, list: usize) {
        let pages = self[track].pages.len();
        self.tracks.push(list, track, pages);
        self.clock += 1;
        self[track].stamp = self.clock;
        if let Some(single) = &mut self.single_list {
            single.push(ABOVE, track, pages);
        }
        if list == SEQ
            && let Some(single) = self.fill_bottom()
            && single.lists.list_of(track) == Some(ABOVE)
        {
            single.lists.push_oldest(ABOVE, track);
        }
    }

    /// Estimates from timestamps, as the paper does, whether a track is within `bottom` pages of
    /// the LRU end of its list.
    pub fn is_at_bottom(&self, track: TrackId, bottom: f64) -> bool {
        let list = self.list_of(track);
        let stamp = |end: Option<TrackId>| self[end.unwrap_or(track)].stamp;
        let lru = stamp(self.lru(list));
        let mru = stamp(self.tracks.lists.newest(list));
        (self[track].stamp - lru) as f64 * self.size(list) as f64 <= bottom * (mru - lru) as f64
    }

    pub fn lru_of_single_list(&mut self) -> Option<TrackId> {
        self.fill_bottom()?.lists.oldest(BELOW)
    }

    /// Moves the split of the single list up until `insert_height` pages are below it.
    fn fill_bottom(&mut self) -> Option<&mut TrackLists<()>> {
        let single = self.single_list.as_mut()?;
        while single.pages[BELOW] < self.insert_height.max(1)
            && let Some(track) = single.lists.oldest(ABOVE)
        {
            single.push(BELOW, track, self.tracks.lists[track].pages.len());
        }
        Some(single)
    }

    /// Adds a page to the track that starts at `first`. If that track is not yet cached, it enters
    /// `list`.
    pub fn add_page(&mut self, page: BlockId, first: Address, list: usize) {
        let track = self.find(first).unwrap_or_else(|| {
            let track = self.free_ids.pop().unwrap_or(TrackId(self.by_address.len() as u32));
            self.by_address.insert(first, track);
            self[track] = Track { first, is_new: list == RANDOM, ..Track::default() };
            self.move_to_mru(track, list);
            track
        });
        self.pages.push(&mut self.tracks.lists[track].pages, page);
        self.pages[page] = track;
        self.latest = Some(track);
        self.resize(track, 1);
    }

    /// Removes a page. Returns whether it was the last of its track, which is then removed too.
    pub fn remove_page(&mut self, page: BlockId) -> bool {
        let track = self.pages[page];
        self.pages.remove(&mut self.tracks.lists[track].pages, page);
        self.resize(track, -1);
        let is_empty = self[track].pages.is_empty();
        if is_empty {
            self.tracks.lists.remove(track);
            self.single_list.iter_mut().for_each(|single| _ = single.lists.remove(track));
            self.by_address.remove(&self.tracks.lists[track].first);
            self.free_ids.push(track);
            self.latest.take_if(|latest| *latest == track);
        }
        is_empty
    }

    fn resize(&mut self, track: TrackId, by: isize) {
        self.tracks.resize(track, by);
        self.single_list.iter_mut().for_each(|single| single.resize(track, by));
    }
}

impl std::ops::Index<TrackId> for CachedTracks {
    type Output = Track;

    fn index(&self, track: TrackId) -> &Track {
        &self.tracks.lists[track]
    }
}

impl std::ops::IndexMut<TrackId> for CachedTracks {
    fn index_mut(&mut self, track: TrackId) -> &mut Track {
        &mut self.tracks.lists[track]
    }
}
