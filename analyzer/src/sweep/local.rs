//! Runs cells on this machine's threads.

use super::{Group, Job, SavedCell, Sweep, VERSION, store};
use crate::report::console;
use anyhow::{Result, ensure};
use forecache_formats::Bytes;
use forecache_sim::policy::Spec;
use forecache_sim::study::{Cell, Needs, Study};
use rayon::prelude::*;
use std::sync::Arc;
use std::time::SystemTime;

impl Sweep {
    /// Calls `each` with the jobs of each group and their study. Neighbours that differ only in
    /// how they replay a trace share one decoding of it.
    pub(super) fn each_group(
        &self,
        jobs: &[&Job],
        mut each: impl FnMut(&[&Job], &mut Study, &[(u64, &Spec)]) -> Result<()>,
    ) -> Result<()> {
        let mut last: Option<(String, Study)> = None;
        for jobs in jobs.chunk_by(|one, next| one.group == next.group) {
            let Group { source, plan, policies, .. } = &self.groups[jobs[0].group];
            let decoding = format!("{source:?} {:?}", plan.options);
            let mut study = match last
                .take()
                .filter(|(known, _)| *known == decoding && !plan.settings.disk.needs_fit())
            {
                Some((_, study)) => Study::new(study.workload, plan, None)?,
                None => Study::load(std::slice::from_ref(source), plan)?,
            };
            let run = |job: &&Job| {
                Ok((study.capacities(&[self.sizes[job.size].1])?[0], &policies[job.policy]))
            };
            let runs = jobs.iter().map(run).collect::<Result<Vec<_>>>()?;
            each(jobs, &mut study, &runs)?;
            last = Some((decoding, study));
        }
        Ok(())
    }

    /// `hashed` is when the jobs' traces began to be hashed.
    pub fn run_here(
        &self,
        jobs: &[Job],
        hashed: SystemTime,
        threads: Option<usize>,
        memory: Option<Bytes>,
    ) -> Result<()> {
        let left: Vec<&Job> = jobs.iter().filter(|job| !job.is_done()).collect();
        let advance = console::progress("sweeping", Some(left.len() as u64));
        self.each_group(&left, |jobs, study, runs| {
            for path in &self.groups[jobs[0].group].source.paths {
                let changed = (hashed..=SystemTime::now()).contains(&path.metadata()?.modified()?);
                ensure!(!changed, "{} changed during the sweep; run it again", path.display());
            }
            let threads = Needs::of(study, runs).jobs(threads, memory)?;
            // From all the plan's sizes, so that every shard comes to the same number.
            let sizes: Vec<_> = self.sizes.iter().map(|(_, size)| *size).collect();
            study.fit_drives(&study.capacities(&sizes)?, threads)?;
            study.prepare(&runs.iter().map(|(_, policy)| (*policy).clone()).collect::<Vec<_>>())?;
            let run = |(job, &(capacity, policy)): (&&Job, &(u64, &Spec))| {
                let outcome = Arc::new(study.simulate(policy, capacity, &|_| {})?);
                // The overheads are filled in when the cells are merged, since LRU is a cell too.
                let cell = Cell { policy: policy.clone(), capacity, lru: outcome.clone(), outcome };
                store::save(&job.path, &self.to_save(job, study, cell))?;
                advance(1);
                Ok(())
            };
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
            pool.install(|| jobs.par_iter().zip(runs).with_max_len(1).try_for_each(run))
        })
    }

    fn size_list(&self) -> String {
        self.sizes.iter().map(|(text, _)| text.as_str()).collect::<Vec<_>>().join(",")
    }

    /// A plan's sizes decide how many drives are fitted. This removes the cells that an earlier
    /// plan ran on another number than today's, and returns how many there were.
    pub fn drop_outdated(&self, jobs: &[Job]) -> Result<usize> {
        let mut dropped = 0;
        for jobs in jobs.chunk_by(|one, next| one.group == next.group) {
            let cells =
                jobs.iter().map(|job| store::load(&job.path)).collect::<Result<Vec<_>>>()?;
            let sizes = self.size_list();
            let Some(current) = cells.iter().find(|cell| cell.plan_sizes == sizes) else {
                continue;
            };
            for (job, _) in
                jobs.iter().zip(&cells).filter(|(_, cell)| cell.run.disks != current.run.disks)
            {
                std::fs::remove_file(&job.path)?;
                dropped += 1;
            }
        }
        Ok(dropped)
    }

    fn to_save(&self, job: &Job, study: &Study, cell: Cell) -> SavedCell {
        SavedCell {
            run: study.result(&cell),
            settings: study.run_settings(),
            size: self.sizes[job.size].0.clone(),
            plan_sizes: self.size_list(),
            policy_settings: cell.policy.full_spec(),
            options: self.groups[job.group].options.join(" "),
            metric: study.metric().names().0.into(),
            warnings: [study.warnings(), study.cautions(&[cell])].concat().join("; "),
            trace_sha256: job.trace_hash.clone(),
            version: VERSION.into(),
        }
    }
}
