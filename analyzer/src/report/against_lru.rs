//! Joins runs with LRU's, groups them, and takes the means of their ratios.

use super::Frame;
use anyhow::Result;
use polars::prelude::{ChunkAgg, ChunkApply, DataType, Float64Chunked, IdxCa, IdxSize};
use std::ops::Not;

impl Frame {
    /// Gives each row the columns of the row of `lru` with the same `keys`, named `lru.` and so on.
    pub fn beside_lru(&self, lru: &Self, keys: &[&str]) -> Result<Self> {
        let (baselines, mut partners) = (lru.height() as IdxSize, vec![None; self.height()]);
        let both =
            lru.0.select(keys.iter().copied())?.vstack(&self.0.select(keys.iter().copied())?)?;
        for group in Self(both.with_row_index("row".into(), None)?).groups(keys)? {
            let rows = group.0.column("row")?.idx()?;
            let partner = rows.min().filter(|&first| first < baselines);
            for row in rows.iter().flatten().filter_map(|row| row.checked_sub(baselines)) {
                partners[row as usize] = partner;
            }
        }
        let mut columns = lru.0.take(&IdxCa::from_iter(partners))?.into_columns();
        columns
            .iter_mut()
            .for_each(|column| column.rename(format!("lru.{}", column.name()).into()));
        Ok(Self(self.0.hstack(&columns)?))
    }

    /// Returns a frame for each combination of the keys, in the order in which they first appear.
    pub fn groups(&self, keys: &[&str]) -> Result<Vec<Self>> {
        Ok(self.0.partition_by_stable(keys.iter().copied(), true)?.into_iter().map(Self).collect())
    }

    /// Leaves out the rows in which a flag is set.
    pub fn without(&self, flag: &str) -> Result<Self> {
        Ok(Self(self.0.filter(&self.0.column(flag)?.bool()?.not())?))
    }

    /// Counts the rows in which a flag is set.
    pub fn count(&self, flag: &str) -> Result<usize> {
        Ok(self.0.column(flag)?.bool()?.num_trues())
    }

    /// Says whether any run is saturated, or LRU beside it.
    pub fn is_saturated(&self) -> Result<bool> {
        Ok(self.count("saturated")? + self.count("lru.saturated")? > 0)
    }

    pub fn first_text(&self, name: &str) -> Result<Option<String>> {
        Ok(self.0.column(name)?.str()?.get(0).map(String::from))
    }

    /// Returns for each row the sum of these fields over LRU's, with each sum raised to `least`.
    pub fn ratios(&self, fields: &[&str], least: f64) -> Result<Float64Chunked> {
        let sum = |prefix: &str| -> Result<Float64Chunked> {
            let mut sum = Float64Chunked::from_vec("sum".into(), vec![0.0; self.height()]);
            for field in fields {
                sum = &sum
                    + self
                        .0
                        .column(&format!("{prefix}{field}"))?
                        .cast(&DataType::Float64)?
                        .f64()?;
            }
            Ok(sum.apply_values(|sum| sum.max(least)))
        };
        Ok(&sum("")? / &sum("lru.")?.apply(|base| base.filter(|&base| base > 0.0)))
    }

    /// Returns the geometric mean of a field over LRU's.
    pub fn over_lru(&self, field: &str, least: f64) -> Result<Option<f64>> {
        Ok(geometric_mean(&self.ratios(&[field], least)?))
    }
}

/// It is absent unless every row has a value, so that all means are over the same rows.
pub fn geometric_mean(ratios: &Float64Chunked) -> Option<f64> {
    ratios.apply_values(f64::ln).mean().filter(|_| ratios.null_count() == 0).map(f64::exp)
}
