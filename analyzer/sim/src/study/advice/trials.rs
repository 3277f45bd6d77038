//! The changes that are tried, and the search for the best setting of each.

use super::adviser::{Adviser, ProposedChange, Trial};
use super::{Finding, ReadAheadTrial, ShellCommands};
use crate::base::quantity::{show_bytes, show_seconds};
use crate::base::{DenseMap, Result};
use crate::device::DiskSpec;
use crate::policy::{AssumedAdvice, Spec};
use crate::replay::{InitialCache, Outcome};
use crate::study::UNLIMITED_CACHE;
use crate::workload::{SpaceId, Workload};
use forecache_formats::preload::WORKERS;
use forecache_formats::{Advice, Bytes, Nanos};
use indexmap::IndexSet;
use std::cmp::Reverse;

const READ_AHEAD_KIB: [u64; 9] = [0, 16, 64, 128, 256, 512, 1024, 2048, 4096];
/// Cache sizes as multiples of the footprint. With read-ahead, more than the footprint can help.
const CACHE_FACTORS: [f64; 10] = [0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5];
const FILES_TRIED: usize = 5;
const PROCESSES_TRIED: usize = 3;
/// A smaller setting is preferred if its time is within this fraction of the best.
const TOLERANCE: f64 = 0.01;

/// Returns the index of the first time that is close to the best and no worse than the current one.
fn first_near_best(adviser: &Adviser, times: &[f64]) -> Option<usize> {
    let best = times.iter().copied().fold(f64::INFINITY, f64::min);
    times.iter().position(|&time| time <= (best * (1.0 + TOLERANCE)).min(adviser.current_time()))
}

/// Returns the files that had to be read from disk, sorted by their uncached blocks, most first.
fn cold_files(adviser: &Adviser) -> Vec<SpaceId> {
    let Workload { metadata, cached, preload, .. } = &adviser.study.workload;
    let mut cached_blocks = DenseMap::<SpaceId, u32>::default();
    for span in cached.iter().filter(|span| span.count > 0) {
        if let Some(first) = metadata.footprint.address(span.first) {
            cached_blocks[first.space()] += span.count;
        }
    }
    let uncached_blocks =
        |&id: &SpaceId| metadata.footprint.of_space(id).count.saturating_sub(cached_blocks[id]);

    let is_warm = |id| adviser.current.settings.warm_files.as_ref().is_some_and(|warm| warm[id]);
    let tasks = preload.tasks.iter().zip(&preload.plan.entries);
    let reads = tasks.filter(|(_, entry)| !entry.ranges.is_empty());
    let mut files: Vec<SpaceId> = reads.filter_map(|(task, _)| task.space).collect();
    files.retain(|id| !is_warm(*id) && uncached_blocks(id) > 0);
    files.sort_by_cached_key(|id| (Reverse(uncached_blocks(id)), *id));
    files.dedup();
    files
}

/// Tries preloading alongside the job, and warming the cache before it starts.
pub fn preloading(adviser: &Adviser, commands: &ShellCommands) -> Result<Vec<Finding>> {
    let first_step = match adviser.study.header().options.contains_key("anonymized") {
        true => "record again without --anonymize, and then ",
        false => "",
    };
    let mut preload = ProposedChange {
        topic: "preload",
        setting: "prefetch while the job runs".into(),
        trial: adviser.trial(|trial| trial.settings.preload = true),
        action: format!(
            "{first_step}run the job under the preloader; add the job's arguments, which are not recorded"
        ),
        command: commands.preload(),
    };
    let warm = ProposedChange {
        topic: "warm cache",
        setting: "everything cached in advance".into(),
        trial: adviser.trial(|trial| trial.settings.initial = InitialCache::Warm),
        action: format!(
            "{first_step}warm the cache before the job starts; that time is not counted"
        ),
        command: commands.warm_cache(),
    };

    // If the disk was never observed at the preloader's queue depth, the range includes the best case.
    let mut finding = adviser.evaluate(preload.clone())?;
    if let Some(disk) = adviser.current.settings.disk.with_queue_depth(WORKERS) {
        preload.trial.settings.disk = disk;
        let best_case = adviser.evaluate(preload)?;
        finding.low_s = finding.low_s.min(best_case.low_s);
        finding.gain_high = finding.gain_high.max(best_case.gain_high);
    }
    Ok(vec![finding, adviser.evaluate(warm)?])
}

/// Returns the best read-ahead window, and the result of every window that was tried.
pub fn read_ahead(
    adviser: &Adviser,
    commands: &ShellCommands,
) -> Result<(Finding, Vec<ReadAheadTrial>)> {
    let policies = READ_AHEAD_KIB.map(|kib| Spec::known(&format!("linux:max={kib}KiB")));
    let trials = policies.map(|policy| adviser.trial(|trial| trial.policy = policy));
    let times = adviser.time_each(&trials)?;
    let best = first_near_best(adviser, &times).filter(|&at| adviser.gain(times[at]) > TOLERANCE);

    let spaces = &adviser.study.workload.metadata.spaces;
    let cold = cold_files(adviser);
    let mut devices = IndexSet::new();
    let mut files = IndexSet::new();
    for &space in &cold {
        if commands.read_ahead_file(space).is_some_and(|file| files.insert(file)) {
            devices.extend(spaces[space].device.as_deref());
        }
    }

    let busiest = cold.first().copied();
    let now = busiest.and_then(|space| spaces[space].read_ahead).map(|size| size.0 / Bytes::KIB.0);
    let kib = best.map(|best| READ_AHEAD_KIB[best]).or(now).unwrap_or(128);
    let (action, command) = if files.is_empty() {
        ("set it on the files' device".into(), commands.set_read_ahead_by_path(busiest, kib))
    } else {
        let writes = Vec::from_iter(files.iter().map(|file| format!("echo {kib} > {file}")));
        (writes.join("; "), format!("echo {kib} | sudo tee {}", Vec::from_iter(files).join(" ")))
    };
    let devices = Vec::from_iter(devices).join(" and ");
    let on = if devices.is_empty() { devices } else { format!(" on {devices}") };
    let setting = match (best, now) {
        (Some(_), Some(now)) => format!("{kib} KiB{on}, now {now} KiB"),
        (Some(_), None) => format!("{kib} KiB{on}"),
        (None, Some(now)) => format!("{now} KiB{on}, unchanged"),
        (None, None) => "unchanged".into(),
    };

    let trial = best.map_or(&adviser.current, |best| &trials[best]).clone();
    let change = ProposedChange { topic: "read-ahead", setting, trial, action, command };
    let finding = Finding { read_ahead_kb: Some(kib), ..adviser.evaluate(change)? };
    let rows = READ_AHEAD_KIB.into_iter().zip(times).map(|(read_ahead_kb, elapsed_s)| {
        ReadAheadTrial { read_ahead_kb, elapsed_s, gain: adviser.gain(elapsed_s) }
    });
    Ok((finding, rows.collect()))
}

/// Finds the smallest page cache that performs as well as any larger one.
pub fn memory(adviser: &Adviser, commands: &ShellCommands) -> Result<Finding> {
    let Workload { metadata, cached, .. } = &adviser.study.workload;
    let with_capacity = |capacity| adviser.trial(|trial| trial.capacity = capacity);
    let counts = adviser.replay(&with_capacity(UNLIMITED_CACHE))?.counts;
    let cached_at_start: u64 = cached.iter().map(|span| u64::from(span.count)).sum();
    let everything = (counts.misses + counts.prefetched + cached_at_start).max(1);

    let footprint = metadata.footprint.blocks() as f64;
    let mut sizes =
        CACHE_FACTORS.map(|factor| (footprint * factor).ceil().max(1.0) as u64).to_vec();
    sizes.extend([everything, adviser.current.capacity]);
    sizes.sort_unstable();
    let trials: Vec<Trial> = sizes.into_iter().map(with_capacity).collect();
    let best = first_near_best(adviser, &adviser.time_each(&trials)?);
    let trial = best.map_or(&adviser.current, |best| &trials[best]).clone();

    let size = metadata.block_size * trial.capacity;
    let finding = adviser.evaluate(ProposedChange {
        topic: "memory",
        setting: format!("more than {} of cache does not help", show_bytes(size)),
        trial,
        action: format!("leave {} bytes for the page cache", size.0),
        command: commands.resize_cache(size, metadata.block_size * adviser.current.capacity),
    })?;
    Ok(Finding { cache_bytes: Some(size), ..finding })
}

/// Tries `posix_fadvise` on the files and processes that wait most. Returns every use that is
/// worthwhile, or the best one if none is.
pub fn file_advice(adviser: &Adviser, baseline: &Outcome) -> Result<Vec<Finding>> {
    const ADVICE: [Advice; 3] = [Advice::Sequential, Advice::Random, Advice::WillNeed];
    let metadata = &adviser.study.workload.metadata;
    let cold = cold_files(adviser);
    let files = cold.iter().map(|&id| (Some(id), None, metadata.spaces[id].name.to_string()));
    let mut stalls: Vec<_> =
        baseline.processes.iter().map(|(id, process)| (id, process.times.stall)).collect();
    stalls.retain(|(_, stall)| *stall > Nanos::ZERO);
    stalls.sort_by_key(|&(_, stall)| Reverse(stall));
    let processes = stalls.into_iter().map(|(id, _)| {
        let process = &metadata.processes[id];
        (None, Some(id), format!("every file of {} (pid {})", process.comm, process.pid))
    });

    // Each WILLNEED call is one request, which the kernel truncates to the device's maximum transfer.
    let limit = cold.first().and_then(|&space| metadata.spaces[space].max_transfer);
    let chunk = limit.unwrap_or(Bytes::KIB * 128).min(adviser.current.settings.disk.max_transfer);
    let assuming = |assumed: AssumedAdvice| {
        adviser.trial(|Trial { settings, .. }| {
            settings.assumed = Some(assumed);
            if assumed.advice == Advice::WillNeed {
                settings.disk.max_transfer = chunk;
            }
        })
    };

    let mut changes = Vec::new();
    for (space, process, name) in files.take(FILES_TRIED).chain(processes.take(PROCESSES_TRIED)) {
        let trials = ADVICE.map(|advice| assuming(AssumedAdvice { advice, space, process }));
        let times = adviser.time_each(&trials)?;
        let best = first_near_best(adviser, &times).unwrap_or_default();
        changes.push((times[best], fadvise(ADVICE[best], &name, chunk, trials[best].clone())));
    }

    changes.sort_by(|one, other| one.0.total_cmp(&other.0));
    let worthwhile =
        changes.iter().filter(|(time, _)| adviser.gain(*time) > adviser.margin).count();
    changes.truncate(worthwhile.max(1));
    changes.into_iter().map(|(_, change)| adviser.evaluate(change)).collect()
}

/// Describes calling `posix_fadvise` on `target`. `WILLNEED` is issued `chunk` bytes at a time.
fn fadvise(advice: Advice, target: &str, Bytes(chunk): Bytes, trial: Trial) -> ProposedChange {
    let word = advice.name().to_uppercase();
    let mut action = format!("call posix_fadvise(fd, 0, 0, POSIX_FADV_{word}) after opening");
    let mut command = format!("posix_fadvise(fd, 0, 0, POSIX_FADV_{word});");
    if advice == Advice::WillNeed {
        action = format!(
            "call posix_fadvise(POSIX_FADV_WILLNEED) over the whole file before its first read, {} KiB per call",
            chunk / Bytes::KIB.0
        );
        command = format!(
            "for (off_t at = 0; at < size; at += {chunk}) posix_fadvise(fd, at, {chunk}, POSIX_FADV_WILLNEED);"
        );
    }
    let setting = format!("{word} on {target}");
    ProposedChange { topic: "file advice", setting, trial, action, command }
}

fn on_disk(adviser: &Adviser, disk: &str) -> Result<Trial> {
    let mut trial = adviser.current.clone();
    trial.settings.disk = DiskSpec::parse(disk)?;
    trial.settings.costs = trial.settings.costs.on(&trial.settings.disk);
    Ok(trial)
}

/// Tries an SSD and an NVMe drive. The SSD is left out if it is slower than the current disk.
pub fn disks(adviser: &Adviser, commands: &ShellCommands) -> Result<Vec<Finding>> {
    let evaluate = |disk: &str| {
        adviser.evaluate(ProposedChange {
            topic: "disk",
            setting: disk.into(),
            trial: on_disk(adviser, disk)?,
            action: format!("move the files to a drive like the `{disk}` model"),
            command: commands.predict(&format!("--disk {disk}")),
        })
    };
    let ssd = Some(evaluate("ssd")?).filter(|finding| finding.setting == "ssd");
    Ok(ssd.into_iter().chain([evaluate("nvme")?]).collect())
}

/// Returns the upper bound on any gain: everything is cached, and writes take no time.
pub fn instant_storage(adviser: &Adviser, best: &Finding) -> Result<Finding> {
    let mut trial = on_disk(adviser, "parallel:access=0")?;
    trial.settings.initial = InitialCache::Warm;
    trial.capacity = UNLIMITED_CACHE;
    let bound = adviser.evaluate(ProposedChange {
        topic: "disk",
        setting: "infinitely fast".into(),
        trial,
        action: String::new(),
        command: String::new(),
    })?;

    // A different thread schedule can make a run on slower storage end slightly sooner.
    let elapsed_s = bound.elapsed_s.min(best.elapsed_s);
    let gain = adviser.gain(elapsed_s);
    let saved = show_seconds(adviser.current_time() - elapsed_s);
    Ok(Finding {
        elapsed_s,
        gain,
        low_s: bound.low_s.min(elapsed_s),
        gain_high: bound.gain_high.max(gain),
        act: false,
        action: format!("no disk saves more than {saved}"),
        command: None,
        ..bound
    })
}
