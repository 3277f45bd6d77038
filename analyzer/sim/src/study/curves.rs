//! Miss ratios against the size of the cache.

use super::{Cell, Grid, Study};
use crate::base::Result;
use crate::base::quantity::Size;
use crate::policy::Spec;
use crate::stats::{Curve, StackDistances, knees, spread};
use forecache_formats::Bytes;

const USUAL_STEPS: u32 = 12;

pub struct MissCurve {
    pub policy: String,
    pub method: &'static str,
    /// Blocks, the miss ratio, and the references that were no hits if those were counted.
    pub points: Vec<(u64, f64, Option<u64>)>,
    pub knees: Vec<(u64, f64)>,
}

impl MissCurve {
    /// In blocks and in order: those given, or else some twenty up to the footprint.
    pub fn sizes(given: &[Size], block_size: Bytes, footprint: u64) -> Result<Vec<u64>> {
        let mut sizes = match given {
            [] => spread(footprint, USUAL_STEPS),
            _ => given
                .iter()
                .map(|size| size.blocks(block_size, footprint))
                .collect::<Result<_>>()?,
        };
        sizes.sort_unstable();
        sizes.dedup();
        Ok(sizes)
    }

    fn counted(
        policy: String,
        method: &'static str,
        references: u64,
        misses: impl Iterator<Item = (u64, u64)>,
    ) -> Self {
        let points: Vec<_> = misses
            .map(|(size, misses)| (size, misses as f64 / references as f64, Some(misses)))
            .collect();
        let knees =
            knees(&points.iter().map(|&(size, ratio, _)| (size, ratio)).collect::<Vec<_>>());
        Self { policy, method, points, knees }
    }
}

impl Study {
    /// From the cells of one policy among these.
    pub fn replayed_curve(&self, policy: &Spec, cells: &[Cell]) -> MissCurve {
        let own = cells.iter().filter(|cell| cell.policy.text == policy.text);
        let misses = own.map(|cell| (cell.capacity, cell.outcome.counts.not_hits()));
        MissCurve::counted(policy.text.clone(), "replayed", self.workload.references, misses)
    }

    /// Without a clock, LRU takes one pass for all sizes.
    pub fn miss_curves(&mut self, grid: &Grid) -> Result<Vec<MissCurve>> {
        let (references, mut curves) = (self.workload.references, Vec::new());
        let is_exact = |policy: &Spec| policy.is_plain_lru() && !self.settings.is_timed();
        let (exact, policies): (Vec<_>, Vec<_>) = grid.policies.iter().cloned().partition(is_exact);
        for lru in exact {
            let distances = StackDistances::of(&self.workload)?;
            let misses =
                grid.capacities.iter().map(|&size| (size, references - distances.hits(size)));
            curves.push(MissCurve {
                knees: distances.knees(),
                ..MissCurve::counted(lru.text, "exact", references, misses)
            });
        }
        let grid = Grid { policies, capacities: grid.capacities.clone(), ..*grid };
        let cells = if grid.policies.is_empty() { Vec::new() } else { self.run(&grid)? };
        curves.extend(grid.policies.iter().map(|policy| self.replayed_curve(policy, &cells)));
        Ok(curves)
    }
}
