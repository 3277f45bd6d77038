//! Pairs each simulation run with its LRU baseline, and computes ratios between the two.

use super::frame::Frame;
use anyhow::Result;
use polars::prelude::{ChunkAgg, ChunkApply, DataType, Float64Chunked, IdxCa, IdxSize};
use std::ops::{Deref, Not};

/// One row for each run. A row also has the columns of its LRU baseline, prefixed with `lru.`.
pub struct RunsWithLru(Frame);

impl Deref for RunsWithLru {
    type Target = Frame;

    fn deref(&self) -> &Frame {
        &self.0
    }
}

impl RunsWithLru {
    /// Left-joins each row of `runs` with the first row of `lru` that has the same `keys`.
    pub fn join(runs: &Frame, lru: &Frame, keys: &[&str]) -> Result<Self> {
        // Stack the keys of `lru` above those of `runs`, so that each group starts with its baseline.
        let lru_keys = lru.data().select(keys.iter().copied())?;
        let run_keys = runs.data().select(keys.iter().copied())?;
        let stacked = lru_keys.vstack(&run_keys)?.with_row_index("row".into(), None)?;

        let lru_rows = lru.height() as IdxSize;
        let mut baselines = vec![None; runs.height()];
        for group in stacked.partition_by_stable(keys.iter().copied(), true)? {
            let rows = group.column("row")?.idx()?;
            let baseline = rows.min().filter(|&first| first < lru_rows);
            for run in rows.iter().flatten().filter_map(|row| row.checked_sub(lru_rows)) {
                baselines[run as usize] = baseline;
            }
        }

        let mut lru_columns = lru.data().take(&IdxCa::from_iter(baselines))?.into_columns();
        for column in &mut lru_columns {
            column.rename(format!("lru.{}", column.name()).into());
        }
        Ok(Self(runs.data().hstack(&lru_columns)?.into()))
    }

    /// Splits the runs by the values of `keys`. The groups are in order of first appearance.
    pub fn group_by(&self, keys: &[&str]) -> Result<Vec<Self>> {
        let groups = self.data().partition_by_stable(keys.iter().copied(), true)?;
        Ok(groups.into_iter().map(|group| Self(group.into())).collect())
    }

    /// Drops the rows in which a boolean column is true.
    pub fn without(&self, column: &str) -> Result<Self> {
        let keep = self.data().column(column)?.bool()?.not();
        Ok(Self(self.data().filter(&keep)?.into()))
    }

    /// Returns whether the disk is saturated in any run or in any baseline.
    pub fn any_saturated(&self) -> Result<bool> {
        Ok(self.count("saturated")? + self.count("lru.saturated")? > 0)
    }

    /// Returns, for each run, the sum of `fields` divided by the same sum under LRU.
    ///
    /// Both sums are first raised to at least `floor`. The ratio is null where LRU's sum is zero.
    pub fn ratios(&self, fields: &[&str], floor: f64) -> Result<Float64Chunked> {
        let sum = |prefix: &str| -> Result<Float64Chunked> {
            let mut sum = Float64Chunked::from_vec("sum".into(), vec![0.0; self.height()]);
            for field in fields {
                let column = self.data().column(&format!("{prefix}{field}"))?;
                sum = &sum + column.cast(&DataType::Float64)?.f64()?;
            }
            Ok(sum.apply_values(|sum| sum.max(floor)))
        };
        Ok(&sum("")? / &sum("lru.")?.apply(|baseline| baseline.filter(|&sum| sum > 0.0)))
    }

    /// Returns the geometric mean of the [`Self::ratios`] of one field.
    pub fn mean_ratio(&self, field: &str, floor: f64) -> Result<Option<f64>> {
        Ok(geometric_mean(&self.ratios(&[field], floor)?))
    }
}

/// Returns `None` if any ratio is null, so that means shown together always cover the same runs.
pub fn geometric_mean(ratios: &Float64Chunked) -> Option<f64> {
    ratios.apply_values(f64::ln).mean().filter(|_| ratios.null_count() == 0).map(f64::exp)
}
