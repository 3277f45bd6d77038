//! A stride prefetcher based on Leap (Al Maruf and Chowdhury 2020). A process's trend is the stride
//! between a majority of its recent faults, so a few irregular faults do not change it. A miss
//! prefetches a window of strides along the trend. The window grows with the number of prefetched
//! blocks that were used, and shrinks by at most half at a time.
//!
//! Departures from the paper:
//! - Leap handles page faults. Here a fault is a read that misses or that is the first to use a
//!   prefetched block, and each element of the window is as long as that read.
//! - When there is no current trend, the window follows the previous one, in one direction only.
//! - Leap evicts prefetched pages as soon as they have been used. That is omitted, because this
//!   prefetcher can be combined with any evictor.

use crate::base::DenseMap;
use crate::base::spec::{Entry, param};
use crate::cache::AccessResult;
use crate::policy::{CacheRequest, CacheView, PolicyFactory, PrefetchPolicy, Proposal};
use crate::workload::{Address, BlockId, BlockMap, ProcessId};
use forecache_formats::Bytes;
use std::collections::VecDeque;

pub const LEAP: Entry<PolicyFactory> = Entry {
    name: "leap",
    summary: "Prefetches along the majority stride of recent misses",
    source: "Al Maruf and Chowdhury 2020",
    params: &[&[
        param("history", "32", "strides remembered for each process"),
        param("split", "2", "search history/split strides for a trend first, then double"),
        param("window", "8", "the maximum number of strides to prefetch"),
    ]],
    build: PolicyFactory::Prefetcher(|params, _| {
        let history = params.number("history", 1..=4096)?;
        Ok(Box::new(Leap {
            history,
            first_search: history / params.number("split", 1..=history)?,
            max_window: params.number("window", 1..=4096)?,
            processes: DenseMap::default(),
            is_unused: BlockMap::default(),
        }))
    }),
};

#[derive(Default)]
struct AccessHistory {
    latest: Option<Address>,
    /// Newest first. A move to another file or volume is recorded as 0.
    strides: VecDeque<i64>,
    trend: Option<i64>,
    /// The paper's `C_hit`, and its last `PW_size`.
    prefetch_hits: u64,
    window: u64,
}

struct Leap {
    history: usize,
    first_search: usize,
    max_window: u64,
    processes: DenseMap<ProcessId, AccessHistory>,
    /// Marks the blocks that were prefetched and have not yet been referenced.
    is_unused: BlockMap<bool>,
}

/// Returns the stride that makes up more than half of `of`, by the Boyer-Moore majority vote.
fn majority(strides: impl Iterator<Item = i64> + Clone, of: usize) -> Option<i64> {
    let (candidate, _) = strides.clone().fold((0, 0), |(candidate, lead), stride| match lead {
        0 => (stride, 1),
        _ => (candidate, if stride == candidate { lead + 1 } else { lead - 1 }),
    });
    (strides.filter(|&stride| stride == candidate).count() > of / 2).then_some(candidate)
}

fn find_trend(strides: &VecDeque<i64>, first_search: usize, history: usize) -> Option<i64> {
    let sizes = std::iter::successors(Some(first_search), |size| Some(2 * size));
    sizes
        .take_while(|&size| size <= history)
        .find_map(|size| majority(strides.iter().copied().take(size), size))
}

impl PrefetchPolicy for Leap {
    fn requested(
        &mut self,
        request: &CacheRequest,
        cache: &mut CacheView,
        wanted: &mut Vec<Proposal>,
    ) {
        let mut used = false;
        let missed = request.found.contains(&AccessResult::Miss);
        for (block, &found) in request.span.blocks().zip(request.found) {
            used |= std::mem::take(&mut self.is_unused[block]) && found != AccessResult::Miss;
        }
        if request.write || !(used || missed) {
            return;
        }

        let process = &mut self.processes[cache.trace().process_of(request.thread)];
        let start = request.start;
        let before = process.latest.replace(start).filter(|before| before.space() == start.space());
        let stride = before.map_or(0, |before| start.index() as i64 - before.index() as i64);
        process.strides.truncate(self.history - 1);
        process.strides.push_front(stride);
        process.prefetch_hits += u64::from(used);
        if !missed {
            return;
        }

        let found = find_trend(&process.strides, self.first_search, self.history)
            .filter(|&trend| trend != 0);
        process.trend = found.or(process.trend);

        let window = match std::mem::take(&mut process.prefetch_hits) {
            0 => u64::from(process.trend == Some(stride)),
            hits => (hits + 1).next_power_of_two(),
        };
        process.window = window.min(self.max_window).max(process.window / 2);

        let along = |count: u64| start.index().checked_add_signed(process.trend? * count as i64);
        let length = cache.size_in_blocks(start.space());
        for first in (1..=process.window).map_while(along) {
            wanted.push(Proposal::new(start.at(first), request.blocks()));
            for index in first..(first + request.blocks()).min(length) {
                if cache.cached(start.at(index)).is_none() {
                    self.is_unused[cache.block_at(start.at(index))] = true;
                }
            }
        }
    }

    fn evicted(&mut self, block: BlockId) {
        self.is_unused[block] = false;
    }

    fn metadata_bytes(&self) -> Bytes {
        Bytes(self.processes.iter().map(|(_, process)| 8 * process.strides.len() as u64).sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The history holds 8 strides, and the search starts with 4. They are listed oldest first.
    #[test]
    fn a_trend_needs_a_majority_of_the_last_four_or_of_all_eight() {
        let trend = |strides: &[i64]| find_trend(&strides.iter().rev().copied().collect(), 4, 8);
        assert_eq!(trend(&[72, -3, -3, -3]), Some(-3));
        assert_eq!(trend(&[72, -3, -3, -3, -3, -58, 2, 2]), None);
        assert_eq!(trend(&[-3, -3, -3, -3, -58, 2, 2, 2]), Some(2));
        assert_eq!(trend(&[2, 2, 2, 2, 41, -39, 2, 9]), Some(2));
    }
}
