//! Sweeps: large grids of runs. Each cell is saved to its own file as it finishes, so a sweep can be
//! resumed, and any number of processes can work on it.

mod local;
mod merge;
mod plan;
mod slurm;
mod store;

pub use local::run_locally;
pub use merge::{SUMMARY_COLUMNS, SummaryRow, merge, remove_outdated};
pub use plan::{PlanFile, check_size};
pub use slurm::{SlurmOptions, run_on_slurm};
pub use store::{CellStore, SavedCell};

use anyhow::{Context, Result};
use forecache_sim::unstable::{Plan, Size, Source, Spec, Study};
use std::ops::Range;
use std::path::PathBuf;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The cells of one trace under one combination of options.
pub struct CellGroup {
    pub source: Source,
    pub plan: Plan,
    /// The options, written as flags of `compare`.
    pub options: Vec<String>,
    /// The files that the options name.
    pub files: Vec<PathBuf>,
    pub policies: Vec<Spec>,
}

pub struct Sweep {
    pub groups: Vec<CellGroup>,
    /// Each cache size as written in the plan, and parsed.
    pub sizes: Vec<(String, Size)>,
    pub store: CellStore,
}

/// One run. `group` and `size` are indices into the sweep, and `policy` is an index into the group.
pub struct SweepCell {
    group: usize,
    size: usize,
    policy: usize,
    trace_hash: String,
    path: PathBuf,
}

impl SweepCell {
    pub fn is_done(&self) -> bool {
        self.path.exists()
    }
}

/// One of `count` parts of a sweep, numbered from 1. Its cells are contiguous, so that it has to
/// read few traces.
#[derive(Clone, Copy)]
pub struct Shard {
    number: usize,
    count: usize,
}

impl Shard {
    pub const ALL: Self = Self { number: 1, count: 1 };

    pub fn parse(text: &str) -> Result<Self> {
        let numbers = text
            .split_once('/')
            .and_then(|(number, count)| Some((number.parse().ok()?, count.parse().ok()?)));
        let valid =
            numbers.filter(|&(number, count)| (1..=count).contains(&number) && count <= 1 << 32);
        valid.map(|(number, count)| Self { number, count }).context("give i/n, with i from 1 to n")
    }

    fn of(self, cells: usize) -> Range<usize> {
        cells * (self.number - 1) / self.count..cells * self.number / self.count
    }
}

impl Sweep {
    /// Returns the cells of a shard. This reads its traces in full, to hash them.
    pub fn cells(&self, shard: Shard) -> Result<Vec<SweepCell>> {
        let mut indices = Vec::new();
        for (index, group) in self.groups.iter().enumerate() {
            for size in 0..self.sizes.len() {
                indices.extend((0..group.policies.len()).map(|policy| (index, size, policy)));
            }
        }

        // Two builds of the same version can give different results, so the key includes the binary.
        let build = store::hash_files(&[std::env::current_exe()?])?;
        let mut cells = Vec::new();
        let mut hashed_paths: &[PathBuf] = &[];
        let mut trace_hash = String::new();
        for indices in indices[shard.of(indices.len())].chunk_by(|one, next| one.0 == next.0) {
            let CellGroup { source, options, files, policies, .. } = &self.groups[indices[0].0];
            if hashed_paths != source.paths {
                hashed_paths = &source.paths;
                trace_hash = store::hash_files(hashed_paths)?;
            }
            let files_hash = store::hash_files(files)?;

            for &(group, size, policy) in indices {
                let key = serde_json::json!([
                    build,
                    source.name(),
                    trace_hash,
                    options,
                    files_hash,
                    self.sizes[size].0,
                    policies[policy].text
                ]);
                let path = self.store.path(&key);
                cells.push(SweepCell { group, size, policy, trace_hash: trace_hash.clone(), path });
            }
        }
        Ok(cells)
    }

    /// Calls `each` with each group's cells, their study, and their cache sizes and policies.
    /// Consecutive groups that differ only in how they replay a trace decode it only once.
    fn for_each_group(
        &self,
        cells: &[&SweepCell],
        mut each: impl FnMut(&[&SweepCell], &mut Study, &[(u64, &Spec)]) -> Result<()>,
    ) -> Result<()> {
        let mut previous: Option<(String, Study)> = None;
        for cells in cells.chunk_by(|one, next| one.group == next.group) {
            let CellGroup { source, plan, policies, .. } = &self.groups[cells[0].group];
            let key = format!("{source:?} {:?}", plan.options);
            let needs_fit = plan.settings.disk.needs_fit();
            let reusable = previous.take().filter(|(known, _)| *known == key && !needs_fit);
            let mut study = match reusable {
                Some((_, study)) => Study::new(study.workload, plan, None)?,
                None => Study::load(std::slice::from_ref(source), plan)?,
            };

            let run = |cell: &&SweepCell| {
                Ok((study.capacities(&[self.sizes[cell.size].1])?[0], &policies[cell.policy]))
            };
            let runs = cells.iter().map(run).collect::<Result<Vec<_>>>()?;
            each(cells, &mut study, &runs)?;
            previous = Some((key, study));
        }
        Ok(())
    }

    /// Returns the plan's cache sizes, separated by commas.
    fn size_list(&self) -> String {
        self.sizes.iter().map(|(text, _)| text.as_str()).collect::<Vec<_>>().join(",")
    }
}
