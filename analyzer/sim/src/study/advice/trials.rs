//! The changes that are tried, and the best setting of each.

use super::{Adviser, Finding, Proposal, ReadAheadTrial, Trial};
use crate::base::quantity::show_bytes;
use crate::base::{DenseMap, Result};
use crate::disk::Model;
use crate::policy::{AssumedAdvice, Spec};
use crate::replay::{Initial, Outcome};
use crate::study::AMPLE;
use crate::workload::{Address, SpaceId};
use forecache_formats::preload::WORKERS;
use forecache_formats::{Advice, Bytes, Nanos};
use std::cmp::Reverse;

const READ_AHEAD_KIB: [u64; 9] = [0, 16, 64, 128, 256, 512, 1024, 2048, 4096];
/// Of the footprint. Read-ahead makes more than all of it useful.
const MEMORY_SHARES: [f64; 10] = [0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5];
const FILES_TRIED: usize = 5;
const PROCESSES_TRIED: usize = 3;
/// A smaller setting that is within this much of the best is as good.
const AS_GOOD: f64 = 0.01;
const ADD_ARGUMENTS: &str = "add the job's arguments, which are not recorded";

impl Adviser<'_> {
    /// The first of the trials that is as good as the best, and no worse than the present machine.
    fn least_that_serves(&self, times: &[f64]) -> Option<usize> {
        let best = times.iter().copied().fold(f64::INFINITY, f64::min);
        times.iter().position(|&time| time <= (best * (1.0 + AS_GOOD)).min(self.times[0]))
    }

    /// The files with blocks that had to be read, the one with the most first.
    fn cold_files(&self) -> Vec<(SpaceId, u32)> {
        let (workload, settings) = (&self.study.workload, &self.present.settings);
        let (footprint, mut cached) =
            (&workload.metadata.footprint, DenseMap::<SpaceId, u32>::default());
        for span in workload.cached.iter().filter(|span| span.count > 0) {
            footprint
                .address(span.first)
                .into_iter()
                .for_each(|first| cached[first.space()] += span.count);
        }
        let read = workload.preload.tasks.iter().zip(&workload.preload.plan.entries);
        let mut is_read = DenseMap::<SpaceId, bool>::default();
        for space in
            read.filter(|(_, entry)| !entry.ranges.is_empty()).filter_map(|(task, _)| task.space)
        {
            is_read[space] = !settings.warm.as_ref().is_some_and(|warm| warm[space]);
        }
        let blocks =
            |id| footprint.within(&(Address::new(id, 0)..Address::new(id, u64::MAX))).count;
        let files = is_read.iter().filter(|(_, is_read)| **is_read);
        let mut files: Vec<_> =
            files.map(|(id, _)| (id, blocks(id).saturating_sub(cached[id]))).collect();
        files.retain(|(_, blocks)| *blocks > 0);
        files.sort_by_key(|&(_, blocks)| Reverse(blocks));
        files
    }

    pub(super) fn preloading(&self) -> Result<Vec<Finding>> {
        let preload = Proposal {
            topic: "preload",
            setting: "fetch ahead of the job".into(),
            trial: self.with(|trial| trial.settings.preload = true),
            action: format!("run the job under the preloader; {ADD_ARGUMENTS}"),
            command: self.preload_command(),
        };
        let warm = Proposal {
            topic: "warm cache",
            setting: "all cached beforehand".into(),
            trial: self.with(|trial| trial.settings.initial = Initial::Warm),
            action: "warm the cache before the job is due; the time for that is not counted".into(),
            command: self.warming_command(),
        };
        let mut at_best = preload.clone();
        let mut findings = vec![self.judge(preload)?, self.judge(warm)?];
        if let Some(disk) = self.present.settings.disk.at_best_with(WORKERS) {
            at_best.trial.settings.disk = disk;
            let (hoped, likely) = (self.judge(at_best)?, &mut findings[0]);
            (likely.low_s, likely.gain_high) =
                (likely.low_s.min(hoped.low_s), likely.gain_high.max(hoped.gain_high));
        }
        for finding in
            findings.iter_mut().filter(|finding| finding.act && self.option("anonymized").is_some())
        {
            finding.action =
                format!("record again without --anonymize, and then {}", finding.action);
        }
        Ok(findings)
    }

    pub(super) fn read_ahead(&self) -> Result<(Finding, Vec<ReadAheadTrial>)> {
        let trials = READ_AHEAD_KIB.map(|kib| {
            self.with(|trial| trial.policy = Spec::known(&format!("linux:max={kib}KiB")))
        });
        let (times, spaces) = (self.time_each(&trials)?, &self.study.workload.metadata.spaces);
        let (cold, mut devices, mut files) = (self.cold_files(), Vec::new(), Vec::new());
        for &(space, _) in &cold {
            if let Some(file) = self.read_ahead_file(space).filter(|file| !files.contains(file)) {
                devices
                    .extend(spaces[space].device.as_deref().filter(|name| !devices.contains(name)));
                files.push(file);
            }
        }
        let busiest = cold.first().map(|&(space, _)| space);
        let now =
            busiest.and_then(|space| spaces[space].read_ahead).map(|size| size.0 / Bytes::KIB.0);
        let best = self.least_that_serves(&times).filter(|&best| self.gain(times[best]) > AS_GOOD);
        let kib = best.map(|best| READ_AHEAD_KIB[best]).or(now).unwrap_or(128);
        let (action, command) = match &files[..] {
            [] => ("set it for the files' device".into(), self.read_ahead_by_path(busiest, kib)),
            _ => (
                files
                    .iter()
                    .map(|file| format!("echo {kib} > {file}"))
                    .collect::<Vec<_>>()
                    .join("; "),
                format!("echo {kib} | sudo tee {}", files.join(" ")),
            ),
        };
        let on = if devices.is_empty() {
            String::new()
        } else {
            format!(" on {}", devices.join(" and "))
        };
        let setting = match (best, now) {
            (Some(_), Some(now)) => format!("{kib} KiB{on}, now {now} KiB"),
            (Some(_), None) => format!("{kib} KiB{on}"),
            (None, Some(now)) => format!("{now} KiB{on}, as now"),
            (None, None) => "as now".into(),
        };
        let trial = best.map_or(&self.present, |best| &trials[best]).clone();
        let finding =
            self.judge(Proposal { topic: "read-ahead", setting, trial, action, command })?;
        let rows = READ_AHEAD_KIB.into_iter().zip(times).map(|(read_ahead_kb, elapsed_s)| {
            ReadAheadTrial { read_ahead_kb, elapsed_s, gain: self.gain(elapsed_s) }
        });
        Ok((Finding { read_ahead_kb: Some(kib), ..finding }, rows.collect()))
    }

    pub(super) fn memory(&self) -> Result<Finding> {
        let (world, counts) = (
            &self.study.workload.metadata,
            self.replay(&self.with(|trial| trial.capacity = AMPLE))?.counts,
        );
        let (blocks, cached) = (
            world.footprint.blocks(),
            self.study.workload.cached.iter().map(|span| u64::from(span.count)).sum::<u64>(),
        );
        let mut sizes =
            MEMORY_SHARES.map(|share| (blocks as f64 * share).ceil().max(1.0) as u64).to_vec();
        sizes.extend([(counts.misses + counts.prefetched + cached).max(1), self.present.capacity]);
        sizes.sort_unstable();
        let trials: Vec<Trial> =
            sizes.iter().map(|&size| self.with(|trial| trial.capacity = size)).collect();
        let trial = self
            .least_that_serves(&self.time_each(&trials)?)
            .map_or(&self.present, |best| &trials[best]);
        let size = world.block_size * trial.capacity;
        let finding = self.judge(Proposal {
            topic: "memory",
            setting: format!("more than {} of cache does not help", show_bytes(size)),
            trial: trial.clone(),
            action: format!("leave {} bytes for the page cache", size.0),
            command: self.memory_command(size, world.block_size * self.present.capacity),
        })?;
        Ok(Finding { cache_bytes: Some(size), ..finding })
    }

    /// Those that pay, or else the best one.
    pub(super) fn hints(&self, baseline: &Outcome) -> Result<Vec<Finding>> {
        const ADVICE: [Advice; 3] = [Advice::Sequential, Advice::Random, Advice::WillNeed];
        let world = &self.study.workload.metadata;
        let mut stalled: Vec<_> =
            baseline.processes.iter().map(|(id, own)| (id, own.times.stall)).collect();
        stalled.retain(|(_, stall)| *stall > Nanos::ZERO);
        stalled.sort_by_key(|&(_, stall)| Reverse(stall));
        let files = self.cold_files().into_iter().take(FILES_TRIED);
        let files = files.map(|(id, _)| (Some(id), None, world.spaces[id].name.to_string()));
        let processes = stalled.into_iter().take(PROCESSES_TRIED).map(|(id, _)| {
            let process = &world.processes[id];
            (None, Some(id), format!("every file of {} (pid {})", process.comm, process.pid))
        });
        // A call is one request, and the kernel cuts one short that asks for more than the device's largest.
        let largest =
            self.cold_files().first().and_then(|&(space, _)| world.spaces[space].max_transfer);
        let call = largest.unwrap_or(Bytes::KIB * 128).min(self.present.settings.disk.max_transfer);
        let assume = |assumed: AssumedAdvice| {
            self.with(|Trial { settings, .. }| {
                settings.assumed = Some(assumed);
                if assumed.advice == Advice::WillNeed {
                    settings.disk.max_transfer = call;
                }
            })
        };
        let mut proposals = Vec::new();
        for (space, process, name) in files.chain(processes) {
            let trials = ADVICE.map(|advice| assume(AssumedAdvice { advice, space, process }));
            let times = self.time_each(&trials)?;
            let best = self.least_that_serves(&times).unwrap_or_default();
            let word = ADVICE[best].name().to_uppercase();
            let (action, command) = match ADVICE[best] {
                Advice::WillNeed => (
                    format!(
                        "posix_fadvise(POSIX_FADV_WILLNEED) over the whole file before its first read, {} KiB a call",
                        call.0 / Bytes::KIB.0
                    ),
                    format!(
                        "for (off_t at = 0; at < size; at += {0}) posix_fadvise(fd, at, {0}, POSIX_FADV_WILLNEED);",
                        call.0
                    ),
                ),
                _ => (
                    format!("posix_fadvise(fd, 0, 0, POSIX_FADV_{word}) after opening"),
                    format!("posix_fadvise(fd, 0, 0, POSIX_FADV_{word});"),
                ),
            };
            let (setting, trial) = (format!("{word} on {name}"), trials[best].clone());
            proposals.push((
                times[best],
                Proposal { topic: "file advice", setting, trial, action, command },
            ));
        }
        self.those_that_pay(proposals)
    }

    fn those_that_pay(&self, mut proposals: Vec<(f64, Proposal)>) -> Result<Vec<Finding>> {
        proposals.sort_by(|one, other| one.0.total_cmp(&other.0));
        let paying = proposals.iter().filter(|(time, _)| self.gain(*time) > self.margin).count();
        proposals
            .into_iter()
            .take(paying.max(1))
            .map(|(_, proposal)| self.judge(proposal))
            .collect()
    }

    fn on_disk(&self, disk: &str) -> Result<Trial> {
        let disk = Model::parse(disk)?;
        Ok(self.with(|Trial { settings, .. }| {
            (settings.costs, settings.disk) = (settings.costs.on(&disk), disk)
        }))
    }

    /// Those that are no slower than the present one, or else a finding that says to keep that.
    pub(super) fn disks(&self) -> Result<Vec<Finding>> {
        let judge = |disk: &str| {
            self.judge(Proposal {
                topic: "disk",
                setting: disk.into(),
                trial: self.on_disk(disk)?,
                action: format!("move the files to a drive like the `{disk}` model"),
                command: self.prediction_command(&format!("--disk {disk}")),
            })
        };
        let mut findings = vec![judge("ssd")?, judge("nvme")?];
        if findings[0].setting != "ssd" {
            findings.remove(0);
        }
        Ok(findings)
    }

    /// All is cached, and a write takes no time.
    pub(super) fn instant_storage(&self) -> Result<Proposal> {
        let mut trial = self.on_disk("parallel:access=0")?;
        (trial.settings.initial, trial.capacity) = (Initial::Warm, AMPLE);
        let (setting, action, command) =
            ("one that takes no time".into(), String::new(), String::new());
        Ok(Proposal { topic: "disk", setting, trial, action, command })
    }
}
