//! A frame's events, stored field by field.
//!
//! Each column is reduced to small numbers and split into planes of one byte an event. A plane has
//! statistics of its own, which zstd codes close to their entropy, and unpacks without a branch.

use super::record::{self, FIELDS, KIND, OFFSET, PID, Record, SIZE, TARGET, TID, TIME};
use super::section;
use super::wire::{Unread, put_number, put_tagged};
use crate::Event;
use crate::error::Fault;

/// How a column's numbers relate to the field's values.
const PLAIN: u64 = 0;
/// The difference from the event before.
const DELTA: u64 = 1;
/// For offsets: the difference from the end of the last event on the same target.
const FROM_END: u64 = 2;
/// For threads: the difference from the event's pid.
const FROM_PID: u64 = 3;

/// The ends of the latest ranges, by target; targets that collide only compress less well.
struct Ends([u64; 256]);

impl Ends {
    #[inline]
    fn of(&mut self, kind: u64, target: u64) -> &mut u64 {
        &mut self.0[usize::from(target.wrapping_mul(7).wrapping_add(kind >> 1) as u8)]
    }
}

/// Appends the column sections for `events`. `plane_ends` gets the places in `out` where the
/// statistics change.
pub fn encode_events(events: &[Event], out: &mut Vec<u8>, plane_ends: &mut Vec<usize>) {
    let mut columns: [Vec<u64>; FIELDS] = std::array::from_fn(|_| Vec::with_capacity(events.len()));
    for event in events {
        for (column, value) in columns.iter_mut().zip(record::to_record(event)) {
            column.push(value);
        }
    }
    encode_columns(&columns, out, plane_ends);
}

pub(super) fn encode_columns(columns: &[Vec<u64>], out: &mut Vec<u8>, plane_ends: &mut Vec<usize>) {
    let (mut numbers, mut content) = (Vec::new(), Vec::new());
    for (field, values) in columns.iter().enumerate() {
        if values.iter().all(|&value| value == 0) {
            continue;
        }
        numbers.clear();
        let coding = predict(field, columns, &mut numbers);
        content.clear();
        put_number(&mut content, coding);
        let width = pack(&mut numbers, coding != PLAIN, &mut content);
        put_tagged(out, section::COLUMNS + field as u64, &content);
        plane_ends.extend((0..width).rev().map(|later| out.len() - later * values.len()));
    }
}

fn predict(field: usize, columns: &[Vec<u64>], numbers: &mut Vec<u64>) -> u64 {
    let values = &columns[field];
    match field {
        TIME => {
            let before = std::iter::once(&0).chain(values);
            numbers
                .extend(values.iter().zip(before).map(|(now, before)| now.wrapping_sub(*before)));
            return DELTA;
        }
        TID => {
            numbers
                .extend(values.iter().zip(&columns[PID]).map(|(tid, pid)| tid.wrapping_sub(*pid)));
            return FROM_PID;
        }
        OFFSET => {
            let mut ends = Ends([0; 256]);
            numbers.extend(values.iter().enumerate().map(|(row, offset)| {
                let end = ends.of(columns[KIND][row], columns[TARGET][row]);
                offset.wrapping_sub(std::mem::replace(end, offset.wrapping_add(columns[SIZE][row])))
            }));
            // Scattered requests come back to the same offsets, which differences would disguise.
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

fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

/// Writes `first`, `factor`, `least`, `width` and the planes. Returns the width.
fn pack(numbers: &mut [u64], signed: bool, out: &mut Vec<u8>) -> usize {
    // The first difference is a whole value, and would widen the column for all the rest.
    put_number(out, numbers[0]);
    numbers[0] = numbers.get(1).copied().unwrap_or(0);

    let magnitude = |number: u64| if signed { (number as i64).unsigned_abs() } else { number };
    let mut factor = 0;
    let mut previous = 0;
    for &number in numbers.iter() {
        if number != std::mem::replace(&mut previous, number) {
            factor = gcd(magnitude(number), factor);
            if factor == 1 {
                break;
            }
        }
    }
    let factor = factor.max(1);
    let zigzag = signed && numbers.iter().any(|&number| (number as i64) < 0);
    if factor > 1 || zigzag {
        let shift = factor.is_power_of_two().then(|| factor.trailing_zeros());
        for number in numbers.iter_mut() {
            let size = magnitude(*number);
            let size = shift.map_or_else(|| size / factor, |shift| size >> shift);
            let negative = u64::from((*number as i64) < 0);
            *number = if zigzag { (size << 1).wrapping_sub(negative) } else { size };
        }
    }
    let least = numbers.iter().copied().min().unwrap_or(0);
    let range = numbers.iter().copied().max().unwrap_or(0) - least;
    let width = (u64::BITS - range.leading_zeros()).div_ceil(8) as usize;
    for header in [factor, u64::from(zigzag), least, width as u64] {
        put_number(out, header);
    }
    for plane in 0..width {
        out.extend(numbers.iter().map(|number| ((number - least) >> (8 * plane)) as u8));
    }
    width
}

fn unpack(mut content: Unread, count: usize) -> Result<(u64, Vec<u64>), Fault> {
    let (coding, first, factor) = (content.number()?, content.number()?, content.number()?);
    let (zigzag, least, width) = (content.number()? != 0, content.number()?, content.number()?);
    if width > 8 {
        return Err("a column is wider than 8 bytes".into());
    }
    let mut numbers = vec![least; count];
    for plane in 0..width {
        for (number, &byte) in numbers.iter_mut().zip(content.take(count as u64)?) {
            *number = number.wrapping_add(u64::from(byte) << (8 * plane));
        }
    }
    if zigzag {
        numbers
            .iter_mut()
            .for_each(|number| *number = (*number >> 1) ^ (*number & 1).wrapping_neg());
    }
    if factor != 1 {
        numbers.iter_mut().for_each(|number| *number = number.wrapping_mul(factor));
    }
    if let Some(number) = numbers.first_mut() {
        *number = first;
    }
    Ok((coding, numbers))
}

/// The events of one frame, unpacked. Yields `None` for each of an unknown kind.
#[derive(Default)]
pub struct Rows {
    columns: [Vec<u64>; FIELDS],
    next: usize,
}

impl Iterator for Rows {
    type Item = Option<Event>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let row = self.next;
        if row >= self.columns[KIND].len() {
            return None;
        }
        self.next += 1;
        let record: Record = std::array::from_fn(|field| self.columns[field][row]);
        Some(record::to_event(record))
    }
}

/// Unpacks the column sections among `sections`, and passes over the others.
pub fn decode_events(sections: &[u8], count: usize) -> Result<Rows, Fault> {
    let mut columns: [Vec<u64>; FIELDS] = Default::default();
    let mut codings = [PLAIN; FIELDS];
    let mut sections = Unread(sections);
    while let Some((tag, content)) = sections.tagged()? {
        if let Some(field) = tag.checked_sub(section::COLUMNS).filter(|&f| f < FIELDS as u64) {
            (codings[field as usize], columns[field as usize]) = unpack(content, count)?;
        }
    }
    columns.iter_mut().for_each(|column| column.resize(count, 0));
    for (field, coding) in codings.into_iter().enumerate() {
        let mut values = std::mem::take(&mut columns[field]);
        match (field, coding) {
            (_, PLAIN) => {}
            (TIME, DELTA) => {
                let mut time = 0u64;
                for value in &mut values {
                    time = time.wrapping_add(*value);
                    *value = time;
                }
            }
            (TID, FROM_PID) => {
                values
                    .iter_mut()
                    .zip(&columns[PID])
                    .for_each(|(tid, pid)| *tid = tid.wrapping_add(*pid));
            }
            (OFFSET, FROM_END) => {
                let mut ends = Ends([0; 256]);
                for (row, offset) in values.iter_mut().enumerate() {
                    let end = ends.of(columns[KIND][row], columns[TARGET][row]);
                    *offset = offset.wrapping_add(*end);
                    *end = offset.wrapping_add(columns[SIZE][row]);
                }
            }
            _ => return Err(format!("column {field} has the unknown coding {coding}").into()),
        }
        columns[field] = values;
    }
    Ok(Rows { columns, next: 0 })
}
