//! Records under one condition, predicts another, and then runs the program there with no recorder.

use super::bed::{Bed, Condition, Measured, QUICK, SLOW};
use super::median;
use super::programs::Program;
use crate::product::{ask, number};
use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub const USUAL: Condition =
    Condition { name: "quick", speed: QUICK, read_ahead_kib: 128, is_warm: false };
pub const ON_SLOW: Condition = Condition { name: "slow", speed: SLOW, ..USUAL };
pub const WARM: Condition = Condition { name: "warm", is_warm: true, ..USUAL };
pub const NARROW: Condition = Condition { name: "16 KiB", read_ahead_kib: 16, ..USUAL };
const WIDE: Condition = Condition { name: "1 MiB", read_ahead_kib: 1024, ..USUAL };

/// What is recorded, and what is predicted from that.
pub const CHANGES: [(Condition, Condition); 6] = [
    (ON_SLOW, USUAL),
    (USUAL, ON_SLOW),
    (USUAL, WARM),
    (WARM, USUAL),
    (USUAL, WIDE),
    (USUAL, NARROW),
];

/// The unrecorded runs, by program and by condition.
#[derive(Default, Serialize, Deserialize)]
pub struct Runs {
    device: String,
    by_program: BTreeMap<String, BTreeMap<String, Vec<Measured>>>,
    /// By trace, the time that was stolen from its recording.
    #[serde(default)]
    stolen_s: BTreeMap<String, f64>,
}

/// Predicted over measured, less one.
#[derive(Default)]
pub struct Errors {
    pub elapsed: f64,
    pub reads: f64,
    pub bytes: f64,
    /// The measured time, and the processor time in that run and under the recorded condition.
    pub elapsed_s: f64,
    pub cpu_s: [f64; 2],
    /// What a hypervisor took from that run, and from the recording.
    pub stolen_s: [f64; 2],
}

pub fn trace_of(folder: &Path, program: &Program, condition: Condition) -> PathBuf {
    folder.join(name_of(program, condition))
}

fn name_of(program: &Program, condition: Condition) -> String {
    format!("{}-{}.trace.zst", program.name, condition.name).replace(' ', "")
}

fn model_of(folder: &Path, condition: Condition) -> PathBuf {
    folder.join(format!("{}.toml", condition.speed.name))
}

impl Runs {
    /// The slow disk's own delay is most of a run there, so one run is enough.
    pub fn make(bed: &Bed, programs: &[&Program], repeats: usize, folder: &Path) -> Result<Self> {
        for condition in [USUAL, ON_SLOW] {
            bed.calibrate(condition, 4, &model_of(folder, condition))?;
        }
        let mut all = Self { device: bed.disk.name().into(), ..Self::default() };
        for program in programs {
            eprintln!("running {}", program.name);
            // Only the disk is made cold. The first run also loads the program and may leave files,
            // and PostgreSQL's second one clears away the rows that its first replaced.
            (0..2).try_for_each(|_| bed.prepare(WARM, program.script))?;
            for condition in [USUAL, WARM, ON_SLOW] {
                let stolen =
                    bed.record(condition, program.script, &trace_of(folder, program, condition))?;
                all.stolen_s.insert(name_of(program, condition), stolen);
            }
            let runs = all.by_program.entry(program.name.into()).or_default();
            let rounds = std::iter::repeat_n([USUAL, WARM, WIDE, NARROW], repeats).flatten();
            for condition in rounds.chain([ON_SLOW]) {
                runs.entry(condition.name.into())
                    .or_default()
                    .push(bed.measure(condition, program.script)?);
            }
        }
        Ok(all)
    }

    fn median(
        &self,
        program: &Program,
        condition: Condition,
        of: fn(&Measured) -> f64,
    ) -> Result<f64> {
        let runs = self.by_program.get(program.name).and_then(|runs| runs.get(condition.name));
        Ok(median(
            runs.with_context(|| format!("{} was not run", program.name))?.iter().map(of).collect(),
        ))
    }

    pub fn errors(
        &self,
        program: &Program,
        (from, to): (Condition, Condition),
        folder: &Path,
    ) -> Result<Errors> {
        let disk = model_of(folder, to);
        let change = match (from.is_warm, to.is_warm) {
            // Only this device was made cold. A warm recording says nothing of its disk.
            (true, _) => {
                format!("--initial cold --volume {} --disk {}", self.device, disk.display())
            }
            (_, true) => "--initial warm".into(),
            _ if from.speed != to.speed => format!("--disk {}", disk.display()),
            _ => format!("--read-ahead {}KiB", to.read_ahead_kib),
        };
        let found = ask(&format!("predict {change}"), &trace_of(folder, program, from))?;
        let error = |field: &str, of: fn(&Measured) -> f64, least: f64| {
            let measured = self.median(program, to, of)?;
            anyhow::Ok(
                (number(&found, &format!("/predicted/{field}"))? - measured) / measured.max(least),
            )
        };
        Ok(Errors {
            elapsed: error("elapsed_s", |run| run.elapsed_s, 0.0)?,
            reads: error("disk_reads", |run| run.reads, 1.0)?,
            bytes: error("disk_read_bytes", |run| run.read_bytes, 4096.0)?,
            elapsed_s: self.median(program, to, |run| run.elapsed_s)?,
            cpu_s: [
                self.median(program, to, |run| run.cpu_s)?,
                self.median(program, from, |run| run.cpu_s)?,
            ],
            stolen_s: [
                self.median(program, to, |run| run.stolen_s)?,
                self.stolen_s.get(&name_of(program, from)).copied().unwrap_or_default(),
            ],
        })
    }
}
