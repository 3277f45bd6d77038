//! An external merge sort of events by time, in bounded memory. Events with equal times keep their
//! order.

use crate::native::{ColumnDecoder, ColumnEncoder};
use crate::sink::BATCH_EVENTS;
use crate::{Event, Nanos};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

/// The number of events that a run writes at a time. A merge holds one such segment per run in
/// memory.
const SEGMENT_EVENTS: usize = 2048;

pub struct Sorter {
    chunk_events: usize,
    fan_in: usize,
    chunk: Vec<Event>,
    /// The sorted runs, oldest first, each with its level: the number of merges that it has been
    /// through.
    runs: Vec<(u32, Run)>,
}

impl Default for Sorter {
    fn default() -> Self {
        Self::new(1 << 17, 64)
    }
}

impl Sorter {
    fn new(chunk_events: usize, fan_in: usize) -> Self {
        Self { chunk_events, fan_in, chunk: Vec::new(), runs: Vec::new() }
    }

    pub fn extend(&mut self, events: &[Event]) -> io::Result<()> {
        self.chunk.extend_from_slice(events);
        if self.chunk.len() >= self.chunk_events {
            // Keep the later half in memory, so that slightly out-of-order rows do not start a new
            // run.
            self.spill(self.chunk.len() / 2)?;
        }
        Ok(())
    }

    /// Checks the order first, because most traces are already sorted and a sort would still
    /// allocate scratch space.
    fn sort_chunk(&mut self) {
        if !self.chunk.is_sorted_by_key(|event| event.time) {
            self.chunk.sort_by_key(|event| event.time);
        }
    }

    /// Writes the earliest `count` events to the last run, or to a new run if they would break its
    /// order.
    fn spill(&mut self, count: usize) -> io::Result<()> {
        self.sort_chunk();
        if self.runs.last().is_none_or(|(_, run)| self.chunk[0].time < run.latest) {
            self.merge_full_levels()?;
            self.runs.push((0, Run::new()?));
        }
        let (_, run) = self.runs.last_mut().expect("a run was just made");
        run.extend(&self.chunk[..count])?;
        self.chunk.drain(..count);
        Ok(())
    }

    /// Merges the newest runs for as long as `fan_in` of them have the same level.
    fn merge_full_levels(&mut self) -> io::Result<()> {
        while let Some(first) = self.runs.len().checked_sub(self.fan_in)
            && self.runs[first].0 == self.runs[self.runs.len() - 1].0
        {
            let level = self.runs[first].0;
            let mut merged = Run::new()?;
            let mut sorted = SortedEvents::merging(self.runs.split_off(first))?;
            while let events @ [_, ..] = sorted.next()? {
                merged.extend(events)?;
            }
            self.runs.push((level + 1, merged));
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<SortedEvents> {
        if !self.runs.is_empty() {
            self.spill(self.chunk.len())?;
            return SortedEvents::merging(self.runs);
        }
        self.sort_chunk();
        SortedEvents::new(vec![RunReader { events: self.chunk, ..RunReader::default() }])
    }
}

/// A sorted sequence of events in a temporary file.
struct Run {
    file: BufWriter<File>,
    segment: ColumnEncoder,
    latest: Nanos,
}

impl Run {
    fn new() -> io::Result<Self> {
        let file = BufWriter::with_capacity(1 << 16, tempfile::tempfile()?);
        Ok(Self { file, segment: ColumnEncoder::default(), latest: Nanos::ZERO })
    }

    fn extend(&mut self, events: &[Event]) -> io::Result<()> {
        for event in events {
            self.segment.push(event);
            if self.segment.len() == SEGMENT_EVENTS {
                self.write_segment()?;
            }
        }
        self.latest = events.last().map_or(self.latest, |last| last.time);
        Ok(())
    }

    fn write_segment(&mut self) -> io::Result<()> {
        let count = self.segment.len();
        let mut columns = Vec::new();
        self.segment.encode(&mut columns, &mut Vec::new());
        for size in [count, columns.len()] {
            self.file.write_all(&(size as u32).to_le_bytes())?;
        }
        self.file.write_all(&columns)
    }

    fn rewind(mut self) -> io::Result<RunReader> {
        self.write_segment()?;
        let mut file = self.file.into_inner()?;
        file.rewind()?;
        Ok(RunReader { file: Some(BufReader::new(file)), ..RunReader::default() })
    }
}

#[derive(Default)]
struct RunReader {
    file: Option<BufReader<File>>,
    rows: ColumnDecoder,
    events: Vec<Event>,
    taken: usize,
}

impl RunReader {
    /// Returns the time of the run's next event, reading more of the file if necessary.
    fn head(&mut self) -> io::Result<Option<Nanos>> {
        if let Some(file) = self.file.as_mut().filter(|_| self.taken == self.events.len()) {
            if self.rows.is_empty() && !file.fill_buf()?.is_empty() {
                let mut sizes = [[0; 4]; 2];
                file.read_exact(sizes.as_flattened_mut())?;
                let [count, length] = sizes.map(|size| u32::from_le_bytes(size) as usize);
                let mut columns = vec![0; length];
                file.read_exact(&mut columns)?;
                self.rows.load(&columns, count).map_err(|error| io::Error::other(error.cause))?;
            }
            self.events.clear();
            self.rows.unpack(&mut self.events);
            self.taken = 0;
        }
        Ok(self.events.get(self.taken).map(|event| event.time))
    }
}

/// Merges sorted runs into one sequence.
pub struct SortedEvents {
    runs: Vec<RunReader>,
    heads: BinaryHeap<Reverse<(Nanos, usize)>>,
    /// The run that supplied the previous events. It is not in `heads`.
    current: usize,
}

impl SortedEvents {
    fn merging(runs: Vec<(u32, Run)>) -> io::Result<Self> {
        Self::new(runs.into_iter().map(|(_, run)| run.rewind()).collect::<io::Result<_>>()?)
    }

    fn new(mut runs: Vec<RunReader>) -> io::Result<Self> {
        let mut heads = BinaryHeap::new();
        for (index, run) in runs.iter_mut().enumerate().skip(1) {
            heads.extend(run.head()?.map(|time| Reverse((time, index))));
        }
        Ok(Self { runs, heads, current: 0 })
    }

    /// Returns the next events in order, or an empty slice at the end.
    pub fn next(&mut self) -> io::Result<&[Event]> {
        self.heads
            .extend(self.runs[self.current].head()?.map(|time| Reverse((time, self.current))));
        let Some(Reverse((_, index))) = self.heads.pop() else { return Ok(&[]) };
        let run = &mut self.runs[index];
        let next_head = self.heads.peek();
        let start = run.taken;
        let comes_first =
            |event: &&Event| next_head.is_none_or(|next_head| (event.time, index) < next_head.0);
        run.taken += run.events[start..].iter().take(BATCH_EVENTS).take_while(comes_first).count();
        self.current = index;
        Ok(&run.events[start..run.taken])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Kind, Task};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::native::tests::seeded(64))]

        #[test]
        fn equals_a_stable_sort_in_memory(times in prop::collection::vec(0..40u64, 0..400)) {
            let numbered = times.iter().zip(0..).map(|(&time, count)| {
                Event::new(Nanos(time), Task::default(), Kind::Lost { count })
            });
            let mut events: Vec<Event> = numbered.collect();
            let mut sorter = Sorter::new(8, 3);
            for few in events.chunks(3) {
                sorter.extend(few).unwrap();
            }

            let mut merge = sorter.finish().unwrap();
            let mut sorted = Vec::new();
            while let some @ [_, ..] = merge.next().unwrap() {
                sorted.extend_from_slice(some);
            }
            events.sort_by_key(|event| event.time);
            prop_assert_eq!(sorted, events);
        }
    }
}
