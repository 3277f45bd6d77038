//! A stride prefetcher after Leap (Al Maruf and Chowdhury 2020). A process's trend is the step that a
//! majority of its latest faults took, so a few stray ones do not break it. A miss fetches a window along
//! the trend, which grows with the prefetched blocks that were used and shrinks by halves.
//!
//! Leap is for pages. Here a fault is a read that misses or first uses a prefetch, and each step of a
//! window is as long as that read. With no trend, the window follows the last one forwards. Leap's
//! eager eviction of used prefetches is left out, since any evictor may run beneath.

use crate::base::DenseMap;
use crate::base::spec::{Entry, param};
use crate::cache::{Inspect, Lookup, Prefetcher, Proposal, Reference, Request};
use crate::policy::Build;
use crate::workload::{Address, BlockId, BlockMap, ProcessId};
use forecache_formats::Bytes;
use std::collections::VecDeque;

pub const LEAP: Entry<Build> = Entry {
    name: "leap",
    summary: "Fetches along the stride that most recent misses took",
    source: "Al Maruf and Chowdhury 2020",
    params: &[&[
        param("history", "32", "the steps that each process remembers"),
        param(
            "split",
            "2",
            "the search for a trend starts with this fraction of them, and doubles",
        ),
        param("window", "8", "the most steps to fetch at once"),
    ]],
    build: Build::Prefetcher(|params, _| {
        let history = params.number("history", 1..=4096)?;
        Ok(Box::new(Leap {
            history,
            first_search: history / params.number("split", 1..=history)?,
            largest_window: params.number("window", 1..=4096)?,
            processes: DenseMap::default(),
            is_unused: BlockMap::default(),
        }))
    }),
};

#[derive(Default)]
struct Process {
    latest: Option<Address>,
    /// The newest first. A move to another file or volume is 0.
    steps: VecDeque<i64>,
    trend: Option<i64>,
    /// The paper's `C_hit`, and its last `PW_size`.
    prefetch_hits: u64,
    window: u64,
}

struct Leap {
    history: usize,
    first_search: usize,
    largest_window: u64,
    processes: DenseMap<ProcessId, Process>,
    is_unused: BlockMap<bool>,
}

/// The vote of Boyer and Moore, and the count that confirms it.
fn majority(steps: impl Iterator<Item = i64> + Clone, of: usize) -> Option<i64> {
    let (candidate, _) = steps.clone().fold((0, 0), |(candidate, lead), step| match lead {
        0 => (step, 1),
        _ => (candidate, if step == candidate { lead + 1 } else { lead - 1 }),
    });
    (steps.filter(|&step| step == candidate).count() > of / 2).then_some(candidate)
}

fn find_trend(steps: &VecDeque<i64>, first_search: usize, history: usize) -> Option<i64> {
    let sizes = std::iter::successors(Some(first_search), |size| Some(2 * size));
    sizes
        .take_while(|&size| size <= history)
        .find_map(|size| majority(steps.iter().copied().take(size), size))
}

impl Prefetcher for Leap {
    fn requested(&mut self, request: &Request, cache: &mut Lookup, wanted: &mut Vec<Proposal>) {
        let (mut used, missed) = (false, request.found.contains(&Reference::Miss));
        for (block, &found) in request.span.blocks().zip(request.found) {
            used |= std::mem::take(&mut self.is_unused[block]) && found != Reference::Miss;
        }
        if request.write || !(used || missed) {
            return;
        }
        let (process, start) =
            (&mut self.processes[cache.names().process_of(request.thread)], request.start);
        let before = process.latest.replace(start).filter(|before| before.space() == start.space());
        let step = before.map_or(0, |before| start.index() as i64 - before.index() as i64);
        process.steps.truncate(self.history - 1);
        process.steps.push_front(step);
        process.prefetch_hits += u64::from(used);
        if !missed {
            return;
        }
        let found =
            find_trend(&process.steps, self.first_search, self.history).filter(|&trend| trend != 0);
        process.trend = found.or(process.trend);
        let window = match std::mem::take(&mut process.prefetch_hits) {
            0 => u64::from(process.trend == Some(step)),
            hits => (hits + 1).next_power_of_two(),
        };
        process.window = window.min(self.largest_window).max(process.window / 2);
        let along = |count: u64| start.index().checked_add_signed(process.trend? * count as i64);
        let length = cache.length_of(start.space());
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
}

impl Inspect for Leap {
    fn metadata(&self) -> Bytes {
        Bytes(8 * self.processes.iter().map(|(_, process)| process.steps.len() as u64).sum::<u64>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A history of 8, searched from 4. The steps are given oldest first.
    #[test]
    fn a_trend_needs_a_majority_of_the_last_four_or_of_all_eight() {
        let trend = |steps: &[i64]| find_trend(&steps.iter().rev().copied().collect(), 4, 8);
        assert_eq!(trend(&[72, -3, -3, -3]), Some(-3));
        assert_eq!(trend(&[72, -3, -3, -3, -3, -58, 2, 2]), None);
        assert_eq!(trend(&[-3, -3, -3, -3, -58, 2, 2, 2]), Some(2));
        assert_eq!(trend(&[2, 2, 2, 2, 41, -39, 2, 9]), Some(2));
    }
}
