//! Encodes events as columns.

use super::columns::{DELTA, FROM_END, FROM_PID, PLAIN, PreviousEnds};
use super::record::{self, FIELDS, KIND, OFFSET, PID, Record, SIZE, TARGET, TID, TIME};
use super::section;
use super::wire::{put_tagged, put_varint};
use crate::Event;

/// Collects the events of one frame and encodes them.
#[derive(Default)]
pub struct ColumnEncoder {
    first: Record,
    /// The values of each field. A field stays empty while all rows equal the first, which is true
    /// of most fields.
    values: [Vec<u64>; FIELDS],
    rows: usize,
    numbers: Vec<u64>,
}

impl ColumnEncoder {
    pub fn len(&self) -> usize {
        self.rows
    }

    #[inline]
    pub fn push(&mut self, event: &Event) {
        self.push_record(record::to_record(event));
    }

    #[inline(always)]
    pub(super) fn push_record(&mut self, record: Record) {
        if self.rows == 0 {
            self.first = record;
        }

        // The loop is unrolled so that the record stays in registers.
        macro_rules! push {
            ($($field:literal)*) => {$(
                if !self.values[$field].is_empty() {
                    self.values[$field].push(record[$field]);
                } else if record[$field] != self.first[$field] {
                    start_varying(&mut self.values[$field], self.rows, self.first[$field], record[$field]);
                }
            )*};
        }

        const { assert!(FIELDS == 12) };
        push!(0 1 2 3 4 5 6 7 8 9 10 11);
        self.rows += 1;
    }

    /// Appends the column sections to `out` and resets the encoder. The offset in `out` at which
    /// each byte plane ends is added to `plane_ends`, so that the compressor can start a new block
    /// there.
    pub fn encode(&mut self, out: &mut Vec<u8>, plane_ends: &mut Vec<usize>) {
        let mut content = Vec::new();
        for field in (0..FIELDS).filter(|_| self.rows > 0) {
            content.clear();
            let first = self.first[field];
            let mut width = 0;
            if !self.values[field].is_empty() {
                let mut numbers = std::mem::take(&mut self.numbers);
                let coding = self.choose_coding(field, &mut numbers);
                put_varint(&mut content, coding);
                width = pack(&mut numbers, coding != PLAIN, &mut content);
                self.numbers = numbers;
            } else if first != 0 {
                [PLAIN, first, 1, 0, first, 0]
                    .into_iter()
                    .for_each(|number| put_varint(&mut content, number));
            } else {
                continue;
            }
            put_tagged(out, section::COLUMNS + field as u64, &content);
            plane_ends.extend((0..width).rev().map(|later| out.len() - later * self.rows));
        }
        self.values.iter_mut().for_each(Vec::clear);
        self.rows = 0;
    }

    #[inline]
    fn at(&self, field: usize, row: usize) -> u64 {
        self.values[field].get(row).copied().unwrap_or(self.first[field])
    }

    /// Chooses a coding for a field, puts the coded values in `numbers`, and returns the coding.
    fn choose_coding(&self, field: usize, numbers: &mut Vec<u64>) -> u64 {
        let values = &self.values[field];
        numbers.clear();
        match field {
            TIME => {
                numbers.push(values[0]);
                numbers.extend(values.windows(2).map(|pair| pair[1].wrapping_sub(pair[0])));
                return DELTA;
            }
            TID => {
                numbers.extend(
                    values.iter().enumerate().map(|(row, tid)| tid.wrapping_sub(self.at(PID, row))),
                );
                return FROM_PID;
            }
            OFFSET => {
                let mut ends = PreviousEnds::default();
                numbers.extend(values.iter().enumerate().map(|(row, offset)| {
                    let end = ends.of(self.at(KIND, row), self.at(TARGET, row));
                    offset.wrapping_sub(std::mem::replace(
                        end,
                        offset.wrapping_add(self.at(SIZE, row)),
                    ))
                }));
                // Use differences only if enough requests are sequential. Random requests revisit
                // the same offsets, and differences would hide those repeats from the compressor.
                if numbers.iter().filter(|&&gap| gap == 0).count() > numbers.len() / 8 {
                    return FROM_END;
                }
                numbers.clear();
            }
            _ => {}
        }
        numbers.extend_from_slice(values);
        PLAIN
    }
}

/// Stores a column that was constant for its first `rows` rows, followed by a different value.
#[cold]
fn start_varying(values: &mut Vec<u64>, rows: usize, first: u64, value: u64) {
    values.resize(rows, first);
    values.push(value);
}

/// Divides exact multiples of a factor with a multiplication and a shift, which is many times
/// faster than a division.
#[derive(Clone, Copy)]
struct Divisor {
    factor: u64,
    trailing_zeros: u32,
    /// The multiplicative inverse of the factor's odd part, modulo 2^64.
    inverse: u64,
    largest_quotient: u64,
}

impl Divisor {
    fn new(factor: u64) -> Self {
        let trailing_zeros = factor.trailing_zeros();
        let odd = factor >> trailing_zeros;
        // Newton's method: the first guess has three correct bits, and each step doubles that.
        let inverse = (0..5)
            .fold(odd, |guess, _| guess.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(guess))));
        Self { factor, trailing_zeros, inverse, largest_quotient: u64::MAX / factor }
    }

    /// If `number` is not a multiple of the factor, the result is above `largest_quotient`.
    #[inline]
    fn quotient(self, number: u64) -> u64 {
        number.wrapping_mul(self.inverse).rotate_right(self.trailing_zeros)
    }

    /// The greatest common divisor of `numbers`.
    fn greatest_common(mut numbers: impl Iterator<Item = u64>) -> Self {
        let mut divisor = Self::new(numbers.find(|&number| number != 0).unwrap_or(1));
        while divisor.factor > 1
            && let Some(mut other) =
                numbers.find(|&number| divisor.quotient(number) > divisor.largest_quotient)
        {
            let mut factor = divisor.factor;
            while other != 0 {
                let remainder = factor % other;
                factor = other;
                other = remainder;
            }
            divisor = Self::new(factor);
        }
        divisor
    }
}

/// Writes the column's `first`, `factor`, `zigzag`, `least` and `width`, then its byte planes.
/// Returns the width, which is the number of planes.
fn pack(numbers: &mut [u64], signed: bool, out: &mut Vec<u8>) -> usize {
    // The first number is an absolute value even in a column of differences. Store it separately,
    // or it would widen the whole column.
    put_varint(out, numbers[0]);
    numbers[0] = numbers.get(1).copied().unwrap_or(0);

    let zigzag = signed && numbers.iter().fold(0, |all, number| all | number) >> 63 == 1;
    let magnitude = |number: u64| if zigzag { (number as i64).unsigned_abs() } else { number };
    let divisor = Divisor::greatest_common(numbers.iter().copied().map(magnitude));
    let mut least = u64::MAX;
    let mut greatest = 0;
    for number in numbers.iter_mut() {
        let size = divisor.quotient(magnitude(*number));
        *number = if zigzag { (size << 1).wrapping_sub(*number >> 63) } else { size };
        least = least.min(*number);
        greatest = greatest.max(*number);
    }

    let width = (u64::BITS - (greatest - least).leading_zeros()).div_ceil(8) as usize;
    for header in [divisor.factor, u64::from(zigzag), least, width as u64] {
        put_varint(out, header);
    }
    for plane in 0..width {
        out.extend(numbers.iter().map(|number| ((number - least) >> (8 * plane)) as u8));
    }
    width
}
