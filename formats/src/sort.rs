//! Puts events in time order in bounded memory. Events of the same time keep their order.

use crate::Event;
use crate::native::{Rows, decode_events, encode_events};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

/// A merge holds one piece of each run.
const PIECE_EVENTS: usize = 2048;

pub struct Sorter {
    chunk_events: usize,
    fan_in: usize,
    chunk: Vec<Event>,
    /// Oldest first, with the number of merges that each has been through.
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
            // The later half stays, so that rows a little out of place do not start a new run.
            self.spill(self.chunk.len() / 2)?;
        }
        Ok(())
    }

    fn spill(&mut self, count: usize) -> io::Result<()> {
        self.chunk.sort_by_key(|event| event.time);
        if self.runs.last().is_none_or(|(_, run)| self.chunk[0].time < run.latest) {
            self.merge_full_levels()?;
            self.runs.push((0, Run::new()?));
        }
        let (_, run) = self.runs.last_mut().expect("a run was just made");
        self.chunk.drain(..count).try_for_each(|event| run.push(event))
    }

    fn merge_full_levels(&mut self) -> io::Result<()> {
        while let Some(first) = self.runs.len().checked_sub(self.fan_in)
            && self.runs[first].0 == self.runs[self.runs.len() - 1].0
        {
            let level = self.runs[first].0;
            let mut merged = Run::new()?;
            for event in Merge::new(self.runs.split_off(first))? {
                merged.push(event?)?;
            }
            self.runs.push((level + 1, merged));
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Box<dyn Iterator<Item = io::Result<Event>>>> {
        if self.runs.is_empty() {
            self.chunk.sort_by_key(|event| event.time);
            return Ok(Box::new(self.chunk.into_iter().map(Ok)));
        }
        self.spill(self.chunk.len())?;
        Ok(Box::new(Merge::new(self.runs)?))
    }
}

/// Ordered events in a temporary file.
struct Run {
    file: BufWriter<File>,
    piece: Vec<Event>,
    latest: crate::Nanos,
}

impl Run {
    fn new() -> io::Result<Self> {
        let file = BufWriter::new(tempfile::tempfile()?);
        Ok(Self { file, piece: Vec::new(), latest: crate::Nanos::ZERO })
    }

    fn push(&mut self, event: Event) -> io::Result<()> {
        self.latest = event.time;
        self.piece.push(event);
        if self.piece.len() == PIECE_EVENTS { self.write_piece() } else { Ok(()) }
    }

    fn write_piece(&mut self) -> io::Result<()> {
        let mut columns = Vec::new();
        encode_events(&self.piece, &mut columns, &mut Vec::new());
        for size in [self.piece.len(), columns.len()] {
            self.file.write_all(&(size as u32).to_le_bytes())?;
        }
        self.piece.clear();
        self.file.write_all(&columns)
    }

    fn rewind(mut self) -> io::Result<RunReader> {
        self.write_piece()?;
        let mut file = self.file.into_inner()?;
        file.rewind()?;
        Ok(RunReader { file: BufReader::new(file), rows: Rows::default(), head: None })
    }
}

struct RunReader {
    file: BufReader<File>,
    rows: Rows,
    head: Option<Event>,
}

impl RunReader {
    /// Moves `head` on, and returns what it was.
    fn advance(&mut self) -> io::Result<Option<Event>> {
        let mut next = self.rows.next();
        if next.is_none() && !self.file.fill_buf()?.is_empty() {
            let mut sizes = [[0; 4]; 2];
            self.file.read_exact(sizes.as_flattened_mut())?;
            let [count, length] = sizes.map(|size| u32::from_le_bytes(size) as usize);
            let mut columns = vec![0; length];
            self.file.read_exact(&mut columns)?;
            self.rows = decode_events(&columns, count).map_err(|f| io::Error::other(f.cause))?;
            next = self.rows.next();
        }
        Ok(std::mem::replace(&mut self.head, next.flatten()))
    }
}

struct Merge {
    runs: Vec<RunReader>,
    heads: BinaryHeap<Reverse<(crate::Nanos, usize)>>,
}

impl Merge {
    fn new(runs: Vec<(u32, Run)>) -> io::Result<Self> {
        let mut merge = Self { runs: Vec::new(), heads: BinaryHeap::new() };
        for (index, (_, run)) in runs.into_iter().enumerate() {
            merge.runs.push(run.rewind()?);
            merge.take_from(index)?;
        }
        Ok(merge)
    }

    fn take_from(&mut self, index: usize) -> io::Result<Option<Event>> {
        let run = &mut self.runs[index];
        let event = run.advance()?;
        self.heads.extend(run.head.map(|head| Reverse((head.time, index))));
        Ok(event)
    }
}

impl Iterator for Merge {
    type Item = io::Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        let Reverse((_, index)) = self.heads.pop()?;
        self.take_from(index).transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Kind, Nanos, Task};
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
            let sorted: Vec<Event> = sorter.finish().unwrap().map(Result::unwrap).collect();
            events.sort_by_key(|event| event.time);
            prop_assert_eq!(sorted, events);
        }
    }
}
