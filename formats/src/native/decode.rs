//! Unpacks columns into events, a few at a time, so that they stay in the processor's cache.

use super::columns::{DELTA, Ends, FROM_END, FROM_PID, PLAIN};
use super::record::{self, FIELDS, KIND, OFFSET, PID, SIZE, TARGET, TID, TIME};
use super::section;
use super::wire::Unread;
use crate::Event;
use crate::error::Fault;

const WINDOW: usize = 256;

#[derive(Clone, Default)]
struct Column {
    coding: u64,
    first: u64,
    factor: u64,
    zigzag: bool,
    least: u64,
    planes: Vec<u8>,
}

impl Column {
    fn read(&mut self, mut content: Unread, rows: usize) -> Result<(), Fault> {
        (self.coding, self.first, self.factor) =
            (content.number()?, content.number()?, content.number()?);
        (self.zigzag, self.least) = (content.number()? != 0, content.number()?);
        let width = content.number()?;
        if width > 8 {
            return Err("a column is wider than 8 bytes".into());
        }
        self.planes.clear();
        self.planes.extend_from_slice(content.take(width * rows as u64)?);
        Ok(())
    }

    fn unpack(&self, start: usize, rows: usize, numbers: &mut [u64]) {
        numbers.fill(self.least);
        for (plane, bytes) in self.planes.chunks_exact(rows).enumerate() {
            for (number, &byte) in numbers.iter_mut().zip(&bytes[start..]) {
                *number = number.wrapping_add(u64::from(byte) << (8 * plane));
            }
        }
        if self.zigzag {
            numbers
                .iter_mut()
                .for_each(|number| *number = (*number >> 1) ^ (*number & 1).wrapping_neg());
        }
        if self.factor != 1 {
            numbers.iter_mut().for_each(|number| *number = number.wrapping_mul(self.factor));
        }
        if start == 0 {
            numbers[0] = self.first;
        }
    }
}

/// The events of one frame.
pub struct Rows {
    columns: [Column; FIELDS],
    count: usize,
    done: usize,
    window: Box<[[u64; WINDOW]; FIELDS]>,
    time: u64,
    ends: Ends,
}

impl Default for Rows {
    fn default() -> Self {
        let window = Box::new([[0; WINDOW]; FIELDS]);
        Self {
            columns: Default::default(),
            count: 0,
            done: 0,
            window,
            time: 0,
            ends: Ends::default(),
        }
    }
}

impl Rows {
    /// Takes the column sections among `sections`, and passes over the others.
    pub fn load(&mut self, sections: &[u8], count: usize) -> Result<(), Fault> {
        (self.count, self.done, self.time, self.ends) = (0, 0, 0, Ends::default());
        for column in &mut self.columns {
            column.planes.clear();
            *column = Column { planes: std::mem::take(&mut column.planes), ..Column::default() };
        }
        let mut sections = Unread(sections);
        while let Some((tag, content)) = sections.tagged()? {
            let Some(field) =
                tag.checked_sub(section::COLUMNS).filter(|&field| field < FIELDS as u64)
            else {
                continue;
            };
            let (field, column) = (field as usize, &mut self.columns[field as usize]);
            column.read(content, count)?;
            if !matches!(
                (field, column.coding),
                (_, PLAIN) | (TIME, DELTA) | (TID, FROM_PID) | (OFFSET, FROM_END)
            ) {
                return Err(
                    format!("column {field} has the unknown coding {}", column.coding).into()
                );
            }
        }
        self.count = count;
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.done == self.count
    }

    /// Adds the next few events. Returns how many it left out, because their kind is unknown.
    pub fn unpack(&mut self, events: &mut Vec<Event>) -> u64 {
        let (rows, window) = (WINDOW.min(self.count - self.done), &mut *self.window);
        if rows == 0 {
            return 0;
        }
        for (column, numbers) in self.columns.iter().zip(window.iter_mut()) {
            // After the first row, a constant column has nothing new.
            if self.done <= WINDOW || !column.planes.is_empty() || column.coding != PLAIN {
                column.unpack(self.done, self.count, &mut numbers[..rows]);
            }
        }
        self.done += rows;

        if self.columns[TIME].coding == DELTA {
            for time in &mut window[TIME][..rows] {
                self.time = self.time.wrapping_add(*time);
                *time = self.time;
            }
        }
        if self.columns[TID].coding == FROM_PID {
            (0..rows)
                .for_each(|row| window[TID][row] = window[TID][row].wrapping_add(window[PID][row]));
        }
        if self.columns[OFFSET].coding == FROM_END {
            (0..rows).for_each(|row| {
                let end = self.ends.of(window[KIND][row], window[TARGET][row]);
                window[OFFSET][row] = window[OFFSET][row].wrapping_add(*end);
                *end = window[OFFSET][row].wrapping_add(window[SIZE][row]);
            });
        }

        if window[KIND][..rows].iter().fold(true, |all, &kind| all & record::is_transfer(kind)) {
            events.extend((0..rows).map(|row| {
                record::to_transfer(std::array::from_fn(|field| window[field][row % WINDOW]))
            }));
            return 0;
        }
        let before = events.len();
        events.reserve(rows);
        (0..rows).for_each(|row| {
            record::to_event(std::array::from_fn(|field| window[field][row]), |event| {
                events.push(event)
            })
        });
        (before + rows - events.len()) as u64
    }
}
