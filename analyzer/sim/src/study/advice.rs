//! Replays a recording with each change that an operator could make, and keeps those that pay.

use super::{AMPLE, Machine, Verification};
use crate::base::Result;
use crate::base::quantity::{show_bytes, show_seconds};
use crate::disk::Model;
use crate::policy::{Assumed, Spec};
use crate::replay::{self, Outcome, Run, Settings};
use crate::study::Study;
use crate::workload::{Address, ProcessId, SpaceId};
use forecache_formats::{Advice, Bytes};
use serde::Serialize;

const READ_AHEAD_KIB: [u64; 9] = [0, 16, 64, 128, 256, 512, 1024, 2048, 4096];
/// Of the footprint. Read-ahead makes more than all of it useful.
const MEMORY_SHARES: [f64; 10] = [0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5];
const FILES_TRIED: usize = 5;
const PROCESSES_TRIED: usize = 3;
/// Two runs of one workload differ by about this much, however well one of them was predicted.
const LEAST_ERROR: f64 = 0.05;
/// For a trace on which the simulator cannot be verified.
const UNKNOWN_ERROR: f64 = 0.2;
/// A smaller setting that is within this much of the best is as good.
const AS_GOOD: f64 = 0.01;

/// One change that was tried, at its best setting.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub topic: &'static str,
    pub setting: String,
    pub elapsed_s: f64,
    /// The share of the elapsed time that it saves.
    pub gain: f64,
    /// Whether the gain is worth acting on.
    pub act: bool,
    pub action: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_ahead_kb: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cache_bytes: Option<Bytes>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct ReadAheadTrial {
    pub read_ahead_kb: u64,
    pub elapsed_s: f64,
    pub gain: f64,
}

pub struct Findings {
    pub elapsed_s: f64,
    /// Gains up to this share of the elapsed time are not acted on.
    pub margin: f64,
    pub advice: Vec<Finding>,
    /// Every read-ahead setting that was tried.
    pub read_ahead: Vec<ReadAheadTrial>,
}

struct Adviser<'a> {
    study: &'a Study,
    settings: Settings,
    capacity: u64,
    elapsed_s: f64,
    margin: f64,
}

/// The study must have been loaded as recorded.
pub fn advise(
    study: &Study,
    machine: &Machine,
    verification: Option<&Verification>,
) -> Result<Findings> {
    let (mut settings, capacity) = (machine.settings.clone(), machine.capacity);
    let margin =
        verification.map_or(UNKNOWN_ERROR, |known| known.errors().elapsed_s.abs().max(LEAST_ERROR));
    settings.by_process = true;
    let mut adviser = Adviser { study, settings, capacity, elapsed_s: 0.0, margin };
    let baseline = adviser.replay("linux", capacity, |_| {})?;
    adviser.elapsed_s = adviser.time_of(&baseline);
    let (setting, read_ahead) = adviser.read_ahead()?;
    let advice =
        [vec![setting, adviser.memory()?], adviser.hints(&baseline)?, adviser.disks()?].concat();
    Ok(Findings { elapsed_s: adviser.elapsed_s, margin, advice, read_ahead })
}

/// The first of the options that is as good as the best.
fn least_that_serves<T: Copy>(tried: &[(T, f64)]) -> (T, f64) {
    let best = tried.iter().map(|(_, time)| *time).fold(f64::INFINITY, f64::min);
    *tried.iter().find(|(_, time)| *time <= best * (1.0 + AS_GOOD)).unwrap_or(&tried[0])
}

impl Adviser<'_> {
    fn replay(
        &self,
        policy: &str,
        capacity: u64,
        change: impl FnOnce(&mut Settings),
    ) -> Result<Outcome> {
        let mut settings = self.settings.clone();
        change(&mut settings);
        replay::simulate(
            &self.study.workload,
            &Run::new(&settings, &Spec::parse(policy)?, capacity),
        )
    }

    fn each<T: Copy + Send + Sync>(
        &self,
        options: &[T],
        replay: impl Fn(T) -> Result<Outcome> + Sync,
    ) -> Result<Vec<(T, f64)>> {
        self.study.in_waves(options, |&option| Ok((option, self.time_of(&replay(option)?))))
    }

    /// A server's elapsed time cannot change, so the time that its threads wait stands in for it.
    fn time_of(&self, outcome: &Outcome) -> f64 {
        if self.study.workload.waits.is_server { outcome.io_wait() } else { outcome.elapsed() }
    }

    fn gain(&self, elapsed_s: f64) -> f64 {
        if self.elapsed_s > 0.0 { 1.0 - elapsed_s / self.elapsed_s } else { 0.0 }
    }

    fn finding(
        &self,
        topic: &'static str,
        setting: String,
        elapsed_s: f64,
        action: String,
    ) -> Finding {
        let (gain, act) = (self.gain(elapsed_s), self.gain(elapsed_s) > self.margin);
        let action =
            if act { action } else { "leave it alone: the gain is within the error".into() };
        Finding {
            topic,
            setting,
            elapsed_s,
            gain,
            act,
            action,
            read_ahead_kb: None,
            cache_bytes: None,
        }
    }

    /// The files that are replayed against the disk, largest first, with their referenced blocks.
    fn files(&self) -> Vec<(SpaceId, u32)> {
        let world = &self.study.workload.world;
        let cold = world
            .spaces
            .iter()
            .filter(|(id, _)| !self.settings.warm.as_ref().is_some_and(|warm| warm[*id]));
        let blocks =
            |id| world.footprint.within(&(Address::new(id, 0)..Address::new(id, u64::MAX))).count;
        let mut files: Vec<_> =
            cold.map(|(id, _)| (id, blocks(id))).filter(|(_, blocks)| *blocks > 0).collect();
        files.sort_by_key(|&(_, blocks)| std::cmp::Reverse(blocks));
        files
    }

    fn read_ahead(&self) -> Result<(Finding, Vec<ReadAheadTrial>)> {
        let tried = self.each(&READ_AHEAD_KIB, |kib| {
            self.replay(&format!("linux:max={kib}KiB"), self.capacity, |_| {})
        })?;
        let (kib, elapsed_s) = least_that_serves(&tried);
        let largest = self.files().first().map(|(id, _)| &self.study.workload.world.spaces[*id]);
        // The name goes into a command, and comes from a file.
        let is_plain = |name: &&str| {
            name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        let device =
            largest.and_then(|space| space.device.as_deref()).filter(is_plain).unwrap_or("DEVICE");
        let now = largest.and_then(|space| space.read_ahead).map(|size| size.0 / Bytes::KIB.0);
        let setting = format!(
            "{kib} KiB on {device}{}",
            now.map(|now| format!(", now {now} KiB")).unwrap_or_default()
        );
        let mut finding = self.finding(
            "read-ahead",
            setting,
            elapsed_s,
            format!("echo {kib} > /sys/block/{device}/queue/read_ahead_kb"),
        );
        finding.read_ahead_kb = Some(kib);
        let rows = tried.iter().map(|&(read_ahead_kb, elapsed_s)| ReadAheadTrial {
            read_ahead_kb,
            elapsed_s,
            gain: self.gain(elapsed_s),
        });
        Ok((finding, rows.collect()))
    }

    fn memory(&self) -> Result<Finding> {
        let blocks: f64 = self.files().iter().map(|(_, blocks)| f64::from(*blocks)).sum();
        let mut sizes = MEMORY_SHARES.map(|share| (blocks * share).ceil().max(1.0) as u64).to_vec();
        let ample = self.replay("linux", AMPLE, |_| {})?;
        sizes.push((ample.counts.misses + ample.counts.prefetched).max(1));
        sizes.sort_unstable();
        let (capacity, elapsed_s) =
            least_that_serves(&self.each(&sizes, |size| self.replay("linux", size, |_| {}))?);
        let size = self.study.workload.world.block_size * capacity;
        let setting = format!("more than {} of cache does not help", show_bytes(size));
        let mut finding = self.finding(
            "memory",
            setting,
            elapsed_s,
            format!("leave {} bytes for the page cache", size.0),
        );
        finding.cache_bytes = Some(size);
        Ok(finding)
    }

    fn hints(&self, baseline: &Outcome) -> Result<Vec<Finding>> {
        let world = &self.study.workload.world;
        let mut stalled: Vec<(ProcessId, _)> =
            baseline.processes.iter().map(|(id, outcome)| (id, outcome.times.stall)).collect();
        stalled.sort_by_key(|&(_, stall)| std::cmp::Reverse(stall));
        let files = self
            .files()
            .into_iter()
            .take(FILES_TRIED)
            .map(|(id, _)| (Some(id), None, world.spaces[id].name.to_string()));
        let processes =
            stalled.into_iter().take(PROCESSES_TRIED).filter(|(_, stall)| stall.0 > 0).map(
                |(id, _)| {
                    (
                        None,
                        Some(id),
                        format!(
                            "every file of {} (pid {})",
                            world.processes[id].comm, world.processes[id].pid
                        ),
                    )
                },
            );
        let mut findings = Vec::new();
        for (space, process, name) in files.chain(processes) {
            let tried =
                self.each(&[Advice::Sequential, Advice::Random, Advice::WillNeed], |advice| {
                    self.replay("linux", self.capacity, |settings| {
                        settings.assumed = Some(Assumed { advice, space, process })
                    })
                })?;
            let (advice, elapsed_s) = least_that_serves(&tried);
            let word = advice.name().to_uppercase();
            let action = match advice {
                Advice::WillNeed => "posix_fadvise(POSIX_FADV_WILLNEED) over the whole file before its first read, 128 KiB a call".into(),
                _ => format!("posix_fadvise(fd, 0, 0, POSIX_FADV_{word}) after opening"),
            };
            findings.push((
                self.gain(elapsed_s),
                self.finding("file advice", format!("{word} on {name}"), elapsed_s, action),
            ));
        }
        findings.sort_by(|one, other| other.0.total_cmp(&one.0));
        let worthwhile = findings.iter().filter(|(gain, _)| *gain > self.margin).count();
        Ok(findings.into_iter().take(worthwhile.max(1)).map(|(_, finding)| finding).collect())
    }

    fn disks(&self) -> Result<Vec<Finding>> {
        let tried = self.each(&["ssd", "nvme", "parallel:access=0"], |disk| {
            let model = Model::parse(disk)?;
            self.replay("linux", self.capacity, |settings| settings.disk = model)
        })?;
        let faster = tried[..2].iter().map(|&(disk, time)| {
            let mut finding = self.finding(
                "disk",
                disk.into(),
                time,
                format!("move the files to a drive like the `{disk}` model"),
            );
            if self.gain(time) < 0.0 {
                finding.action = "leave it alone: the present disk is faster".into();
            }
            finding
        });
        let mut bound =
            self.finding("disk", "one that takes no time".into(), tried[2].1, String::new());
        (bound.act, bound.action) = (
            false,
            format!("no disk saves more than {}", show_seconds(self.elapsed_s - tried[2].1)),
        );
        Ok(faster.chain([bound]).collect())
    }
}
