//! A sample of a table's first rows, used to check a detected format and to suggest a `--columns`
//! value.

use super::roles::{role, unit};
use super::{fields, same_name};
use crate::error::quote;

const MAX_ROWS: usize = 400;
/// The years 2001 to 2100, in Unix seconds.
const DATES: std::ops::Range<f64> = 1e9..4.1e9;
const TIME_UNITS: [(&str, f64); 4] = [("s", 1.0), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)];

pub struct RowSample<'a> {
    pub delimiter: Option<u8>,
    /// The column names, or empty if the table has no header.
    header: Vec<&'a [u8]>,
    rows: Vec<Vec<&'a [u8]>>,
}

fn value(text: &[u8]) -> Option<f64> {
    let text = std::str::from_utf8(text)
        .ok()
        .filter(|text| text.starts_with(|c: char| c.is_ascii_digit()))?;
    text.replace(',', ".").parse().ok()
}

impl<'a> RowSample<'a> {
    pub fn new(sample: &[&'a [u8]], delimiter: Option<u8>, is_indexed: bool) -> Self {
        let lines = sample
            .iter()
            .map(|line| fields::split_line(line, delimiter).split_off(is_indexed.into()));
        let mut above = Vec::new();
        let mut rows = Vec::new();

        for fields in lines {
            let numbers = fields.iter().filter_map(|field| value(field)).count();
            if numbers >= fields.len().clamp(1, 2) {
                rows.push(fields);
            } else if rows.is_empty() && fields.iter().any(|field| !field.is_empty()) {
                above = fields;
            }
            if rows.len() == MAX_ROWS {
                break;
            }
        }

        // A data frame without column names writes 0, 1, 2 and so on as its header. That is not a
        // data row.
        let counts = |row: &Vec<&[u8]>| {
            row.iter().zip(0u8..=255).all(|(field, index)| value(field) == Some(index.into()))
        };
        if delimiter.is_some() && rows.len() > 1 && counts(&rows[0]) {
            rows.remove(0);
        }

        let is_header = rows.first().is_some_and(|row| row.len() == above.len())
            && above.iter().any(|name| role(name).is_some());
        Self { delimiter, header: if is_header { above } else { Vec::new() }, rows }
    }

    /// The numbers in a column.
    pub fn column(&self, column: usize) -> Vec<f64> {
        self.rows.iter().filter_map(|row| value(row.get(column)?)).collect()
    }

    /// Whether `holds` is true for at least three quarters of a column's numbers.
    pub fn mostly(&self, column: usize, holds: impl Fn(f64) -> bool) -> bool {
        let values = self.column(column);
        4 * values.iter().filter(|value| holds(**value)).count() >= 3 * values.len()
    }

    /// Whether `holds` is true for at least three quarters of the differences between consecutive
    /// numbers in a column.
    pub fn most_differences(&self, column: usize, holds: impl Fn(f64) -> bool) -> bool {
        let values = self.column(column);
        let passed = values.windows(2).filter(|pair| holds(pair[1] - pair[0])).count();
        4 * passed >= 3 * values.len().saturating_sub(1)
    }

    /// Whether a column holds Unix timestamps, at `ticks` units per second.
    pub fn has_dates(&self, column: usize, ticks: f64) -> bool {
        self.mostly(column, |time| DATES.contains(&(time / ticks)))
    }

    /// Whether a column's numbers are all multiples of `unit`, with at least `min_distinct`
    /// different non-zero values.
    pub fn are_multiples(&self, column: usize, unit: f64, min_distinct: usize) -> bool {
        let mut values = self.column(column);
        values.retain(|value| *value > 0.0);
        values.sort_by(f64::total_cmp);
        values.dedup();
        values.len() >= min_distinct && values.iter().all(|value| value % unit == 0.0)
    }

    /// Whether a column of offsets is in bytes, not sectors. The evidence is that they are all
    /// page-aligned, or that a request starts exactly at the previous request's offset plus its
    /// size.
    pub fn offsets_are_bytes(&self, offsets: usize, sizes: usize) -> bool {
        let starts = self.column(offsets);
        let lengths = self.column(sizes);
        let is_sequential = starts
            .windows(2)
            .zip(lengths)
            .any(|(pair, size)| size >= 512.0 && pair[0] + size == pair[1]);
        self.are_multiples(offsets, 4096.0, 4)
            || (self.are_multiples(offsets, 512.0, 2) && is_sequential)
    }

    /// Describes how the table's header contradicts a format's column names, if it does.
    pub fn header_mismatch(&self, names: &[&str]) -> Option<String> {
        let pairs = || self.header.iter().zip(names);
        let differing = || pairs().filter(|(found, name)| !same_name(found, name));
        let contradicts = |(found, name): &(&&[u8], &&str)| {
            let roles = role(found).zip(role(name.as_bytes()));
            unit(found).is_some() || roles.is_some_and(|(found, own)| found != own)
        };
        let is_foreign = names.len() > 1 && 2 * differing().count() > names.len();
        let (found, name) = differing().find(contradicts).or(differing().find(|_| is_foreign))?;
        Some(format!("its header has {} instead of {name}", quote(found)))
    }

    /// Guesses a `--columns` value for the user to check and correct.
    pub fn suggest_columns(&self) -> Option<String> {
        let width = self.rows.first()?.len();
        let mut roles: Vec<Option<&str>> =
            (0..width).map(|column| role(self.header.get(column)?)).collect();
        let mut assign = |field, fits: &dyn Fn(usize) -> bool, rank: &dyn Fn(usize) -> f64| {
            let free = (0..width).filter(|&column| roles[column].is_none() && fits(column));
            let best = free.rev().max_by(|&one, &other| rank(one).total_cmp(&rank(other)));
            if let Some(column) = best.filter(|_| !roles.contains(&Some(field))) {
                roles[column] = Some(field);
            }
        };
        let largest = |column| self.column(column).into_iter().fold(0.0, f64::max);
        let is_numeric = |column| !self.column(column).is_empty();
        let is_whole = |column| is_numeric(column) && self.are_multiples(column, 1.0, 0);
        let word = |column: usize| self.rows[0][column].to_ascii_lowercase();
        let is_op = |column| match is_numeric(column) {
            true => largest(column) == 1.0,
            false => {
                matches!(&word(column)[..], b"read" | b"write" | [b'r' | b'w'] | [b'r' | b'w', _])
            }
        };
        let rises = |column| {
            self.column(column).is_sorted() && !self.most_differences(column, |step| step == 0.0)
        };
        assign("op", &is_op, &|column| f64::from(!is_numeric(column)));
        assign("time", &|column| width > 2 && rises(column), &|column| {
            f64::from(!is_whole(column))
        });
        assign("offset", &is_whole, &largest);
        assign("size", &is_whole, &largest);

        let has_size = roles.contains(&Some("size"));
        let mut parts = Vec::new();
        for (column, field) in
            roles.iter().enumerate().filter_map(|(column, field)| Some((column, (*field)?)))
        {
            let named = self.header.get(column).and_then(|name| unit(name));
            let dated = TIME_UNITS.iter().find(|(_, ticks)| self.has_dates(column, *ticks));
            let whole = self.are_multiples(column, 1.0, 0);
            let suffix = match field {
                _ if roles[..column].contains(&Some(field)) => continue,
                "time" | "latency" => {
                    named.or(dated.map(|(unit, _)| *unit)).or(Some(if whole { "us" } else { "s" }))
                }
                "offset" if !has_size => Some("blocks"),
                "offset" => named.or(Some(if self.are_multiples(column, 4096.0, 1) {
                    "bytes"
                } else {
                    "sectors"
                })),
                "size" => named.or(Some(if self.are_multiples(column, 512.0, 1) {
                    "bytes"
                } else {
                    "sectors"
                })),
                _ => None,
            };
            parts.push(format!(
                "{field}={}{}",
                column + 1,
                suffix.map(|unit| format!(":{unit}")).unwrap_or_default()
            ));
            parts.extend((field == "op" && is_numeric(column)).then(|| "read=0,write=1".into()));
        }
        roles.contains(&Some("offset")).then(|| parts.join(","))
    }
}
