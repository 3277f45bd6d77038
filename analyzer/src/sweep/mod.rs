//! A grid of runs whose cells are saved one by one, so that any number of processes can fill it.

mod local;
mod merge;
mod plan;
mod slurm;
mod store;

pub use merge::{SUMMARY_COLUMNS, SummaryRow};
pub use plan::{PlanFile, check_size};
pub use slurm::Submission;
pub use store::{SavedCell, Store};

use anyhow::{Context, Result};
use forecache_sim::base::quantity::Size;
use forecache_sim::policy::Spec;
use forecache_sim::study::Plan;
use forecache_sim::workload::Source;
use std::ops::Range;
use std::path::PathBuf;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// One trace under one combination of options.
pub struct Group {
    pub source: Source,
    pub plan: Plan,
    /// As `compare` takes them.
    pub options: Vec<String>,
    /// The files that the options name.
    pub files: Vec<PathBuf>,
    pub policies: Vec<Spec>,
}

pub struct Sweep {
    pub groups: Vec<Group>,
    /// As typed, and parsed.
    pub sizes: Vec<(String, Size)>,
    pub store: Store,
}

/// One run. Its first three fields are indices.
pub struct Job {
    group: usize,
    size: usize,
    policy: usize,
    trace_hash: String,
    path: PathBuf,
}

impl Job {
    pub fn is_done(&self) -> bool {
        self.path.exists()
    }
}

/// One of `count` runs of neighbouring cells, so that it reads few traces. Counted from 1.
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
    /// Reads the shard's traces through, to hash them.
    pub fn jobs(&self, shard: Shard) -> Result<Vec<Job>> {
        let cells = self.groups.iter().enumerate().flat_map(|(index, group)| {
            (0..self.sizes.len()).flat_map(move |size| {
                (0..group.policies.len()).map(move |policy| (index, size, policy))
            })
        });
        let cells: Vec<(usize, usize, usize)> = cells.collect();
        // Two builds of one version may differ by a corrected result.
        let build = store::hash_files(&[std::env::current_exe()?])?;
        let (mut jobs, mut hashed): (Vec<Job>, (&[PathBuf], String)) = Default::default();
        for cells in cells[shard.of(cells.len())].chunk_by(|one, next| one.0 == next.0) {
            let Group { source, options, files, policies, .. } = &self.groups[cells[0].0];
            if hashed.0 != source.paths {
                hashed = (&source.paths, store::hash_files(&source.paths)?);
            }
            let (trace_hash, files_hash) = (&hashed.1, store::hash_files(files)?);
            jobs.extend(cells.iter().map(|&(group, size, policy)| {
                let key = serde_json::json!([
                    build,
                    source.name(),
                    trace_hash,
                    options,
                    files_hash,
                    self.sizes[size].0,
                    policies[policy].text
                ]);
                Job {
                    group,
                    size,
                    policy,
                    trace_hash: trace_hash.clone(),
                    path: self.store.path(&key),
                }
            }));
        }
        Ok(jobs)
    }
}
