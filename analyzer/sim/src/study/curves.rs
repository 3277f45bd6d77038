//! Miss-ratio curves: the miss ratio as a function of the cache size.

use super::{Cell, Grid, Study};
use crate::base::Result;
use crate::base::quantity::Size;
use crate::policy::Spec;
use crate::stats::{LruCurve, StackDistances, curve_sizes, knees};
use forecache_formats::Bytes;

const DEFAULT_STEPS: u32 = 12;

pub struct MissCurve {
    pub policy: String,
    /// `exact`, `replayed` or `sampled`.
    pub method: &'static str,
    /// The size in blocks, the miss ratio and, unless sampled, the number of misses and late hits.
    pub points: Vec<(u64, f64, Option<u64>)>,
    pub knees: Vec<(u64, f64)>,
}

impl MissCurve {
    /// Returns sorted sizes in blocks: the given ones, or by default about 20 up to the footprint.
    pub fn sizes(given: &[Size], block_size: Bytes, footprint: u64) -> Result<Vec<u64>> {
        let sizes = given.iter().map(|size| size.blocks(block_size, footprint));
        let mut sizes = sizes.collect::<Result<Vec<_>>>()?;
        sizes.sort_unstable();
        sizes.dedup();
        Ok(if sizes.is_empty() { curve_sizes(footprint, DEFAULT_STEPS) } else { sizes })
    }

    /// Returns a curve for each policy of the grid. When time is not simulated, LRU's curve takes
    /// one pass for all sizes.
    pub fn of_grid(study: &mut Study, grid: &Grid) -> Result<Vec<Self>> {
        let is_exact = |policy: &Spec| policy.is_plain_lru() && !study.settings.is_timed();
        let (exact, policies): (Vec<_>, Vec<_>) = grid.policies.iter().cloned().partition(is_exact);

        let mut curves = Vec::new();
        for lru in exact {
            let distances = StackDistances::of(&study.workload)?;
            let misses_at = |&size: &u64| (size, study.workload.references - distances.hits(size));
            let curve = Self::from_misses(study, &lru, grid.capacities.iter().map(misses_at));
            curves.push(Self { method: "exact", knees: distances.knees(), ..curve });
        }

        let grid = Grid { policies, capacities: grid.capacities.clone(), ..*grid };
        let cells = if grid.policies.is_empty() { Vec::new() } else { grid.run(study)? };
        curves.extend(grid.policies.iter().map(|policy| Self::of_cells(study, policy, &cells)));
        Ok(curves)
    }

    /// Builds the curve from those of the cells that belong to `policy`.
    pub fn of_cells(study: &Study, policy: &Spec, cells: &[Cell]) -> Self {
        let own = cells.iter().filter(|cell| cell.policy.text == policy.text);
        let misses = own.map(|cell| (cell.capacity, cell.outcome.counts.not_hits()));
        Self::from_misses(study, policy, misses)
    }

    fn from_misses(study: &Study, policy: &Spec, misses: impl Iterator<Item = (u64, u64)>) -> Self {
        let references = study.workload.references as f64;
        let point = |(size, misses)| (size, misses as f64 / references, Some(misses));
        let points: Vec<_> = misses.map(point).collect();
        let knees = knees(&Vec::from_iter(points.iter().map(|&(size, ratio, _)| (size, ratio))));
        Self { policy: policy.text.clone(), method: "replayed", points, knees }
    }
}
