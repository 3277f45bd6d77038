//! Decodes columns into events, a window of rows at a time, so that the data stays in the CPU
//! cache.

use super::columns::{DELTA, FROM_END, FROM_PID, PLAIN, PreviousEnds};
use super::record::{self, FIELDS, KIND, OFFSET, PID, SIZE, TARGET, TID, TIME};
use super::section;
use super::wire::FrameCursor;
use crate::Event;
use crate::error::ParseError;

const WINDOW_ROWS: usize = 256;

/// The decoded values of up to `WINDOW_ROWS` rows, indexed by field and then by row.
type Window = [[u64; WINDOW_ROWS]; FIELDS];

/// One encoded column. docs/trace-format.md defines the fields.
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
    fn read(&mut self, mut content: FrameCursor, rows: usize) -> Result<(), ParseError> {
        self.coding = content.varint()?;
        self.first = content.varint()?;
        self.factor = content.varint()?;
        self.zigzag = content.varint()? != 0;
        self.least = content.varint()?;
        let width = content.varint()?;
        if width > 8 {
            return Err("a column is wider than 8 bytes".into());
        }
        self.planes.clear();
        self.planes.extend_from_slice(content.take(width * rows as u64)?);
        Ok(())
    }

    fn is_constant(&self) -> bool {
        let is_plain = self.planes.is_empty() && self.coding == PLAIN && !self.zigzag;
        is_plain && self.first == self.least.wrapping_mul(self.factor)
    }

    /// Decodes rows from `start` on into `numbers`. `rows` is the number of rows in the frame.
    fn unpack(&self, start: usize, rows: usize, numbers: &mut [u64]) {
        // Planes are combined four at a time in 32-bit numbers, which takes fewer instructions.
        const ZEROS: &[u8] = &[0; WINDOW_ROWS];
        let mut planes = self.planes.chunks_exact(rows).map(|plane| &plane[start..]);
        let mut next_four_planes = || {
            let [a, b, c, d] = std::array::from_fn(|_| planes.next().unwrap_or(ZEROS));
            let bytes = a.iter().zip(b).zip(c).zip(d);
            bytes.map(|(((&a, &b), &c), &d)| u64::from(u32::from_le_bytes([a, b, c, d])))
        };

        let least = self.least;
        if self.planes.is_empty() {
            numbers.fill(least);
        } else {
            numbers
                .iter_mut()
                .zip(next_four_planes())
                .for_each(|(number, low)| *number = least.wrapping_add(low));
        }
        if self.planes.len() > 4 * rows {
            let highs = numbers.iter_mut().zip(next_four_planes());
            highs.for_each(|(number, high)| *number = number.wrapping_add(high << 32));
        }

        if self.zigzag {
            numbers
                .iter_mut()
                .for_each(|number| *number = (*number >> 1) ^ (*number & 1).wrapping_neg());
        }

        match self.factor {
            1 => {}
            factor if factor.is_power_of_two() => {
                numbers.iter_mut().for_each(|number| *number <<= factor.trailing_zeros())
            }
            factor => numbers.iter_mut().for_each(|number| *number = number.wrapping_mul(factor)),
        }
        if start == 0 {
            numbers[0] = self.first;
        }
    }
}

/// Decodes the events of one frame.
pub struct ColumnDecoder {
    columns: [Column; FIELDS],
    count: usize,
    done: usize,
    window: Box<Window>,
    time: u64,
    ends: PreviousEnds,
}

impl Default for ColumnDecoder {
    fn default() -> Self {
        let window = Box::new([[0; WINDOW_ROWS]; FIELDS]);
        Self {
            columns: Default::default(),
            count: 0,
            done: 0,
            window,
            time: 0,
            ends: PreviousEnds::default(),
        }
    }
}

impl ColumnDecoder {
    /// Loads the column sections in `sections`, and skips sections of other types.
    pub fn load(&mut self, sections: &[u8], count: usize) -> Result<(), ParseError> {
        self.count = 0;
        self.done = 0;
        self.time = 0;
        self.ends = PreviousEnds::default();
        for column in &mut self.columns {
            column.planes.clear();
            *column = Column { planes: std::mem::take(&mut column.planes), ..Column::default() };
        }

        let mut sections = FrameCursor(sections);
        while let Some((tag, content)) = sections.tagged()? {
            let Some(field) =
                tag.checked_sub(section::COLUMNS).filter(|&field| field < FIELDS as u64)
            else {
                continue;
            };
            let field = field as usize;
            let column = &mut self.columns[field];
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

    /// Appends the next few events. Returns how many were skipped because their kind is unknown.
    pub fn unpack(&mut self, events: &mut Vec<Event>) -> u64 {
        let rows = self.fill_window();
        self.to_events(rows, events)
    }

    /// Decodes the next rows into the window, and returns their number. Constant columns are filled
    /// only once per frame.
    fn fill_window(&mut self) -> usize {
        let rows = WINDOW_ROWS.min(self.count - self.done);
        let window = &mut *self.window;
        if rows == 0 {
            return 0;
        }
        for (column, numbers) in self.columns.iter().zip(window.iter_mut()) {
            if self.done == 0 || !column.is_constant() {
                column.unpack(self.done, self.count, &mut numbers[..rows]);
            }
        }
        self.done += rows;

        if self.columns[TIME].coding == DELTA {
            self.time = window[TIME][..rows].iter_mut().fold(self.time, |before, time| {
                *time = time.wrapping_add(before);
                *time
            });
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
        rows
    }

    /// Appends the first `rows` rows of the window as events. Returns how many were skipped because
    /// their kind is unknown.
    fn to_events(&self, rows: usize, events: &mut Vec<Event>) -> u64 {
        let window = &*self.window;
        if record::are_transfers(&window[KIND][..rows]) {
            events.extend((0..rows).map(|row| {
                record::to_transfer(std::array::from_fn(|field| window[field][row % WINDOW_ROWS]))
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
