//! The prediction table: records a program under one condition, predicts another, and then runs the
//! program under that condition without the collector.

use super::median;
use super::programs::Program;
use super::rig::{Condition, FAST, Measured, Rig, SLOW};
use crate::product::{number, query_json};
use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub const BASELINE: Condition =
    Condition { name: "fast", speed: FAST, read_ahead_kib: 128, is_warm: false };
pub const ON_SLOW: Condition = Condition { name: "slow", speed: SLOW, ..BASELINE };
pub const WARM: Condition = Condition { name: "warm", is_warm: true, ..BASELINE };
pub const NARROW: Condition = Condition { name: "16 KiB", read_ahead_kib: 16, ..BASELINE };
const WIDE: Condition = Condition { name: "1 MiB", read_ahead_kib: 1024, ..BASELINE };

/// Pairs of the recorded and the predicted condition.
pub const CHANGES: [(Condition, Condition); 6] = [
    (ON_SLOW, BASELINE),
    (BASELINE, ON_SLOW),
    (BASELINE, WARM),
    (WARM, BASELINE),
    (BASELINE, WIDE),
    (BASELINE, NARROW),
];

/// The unrecorded runs, by program and by condition.
#[derive(Default, Serialize, Deserialize)]
pub struct Runs {
    device: String,
    by_program: BTreeMap<String, BTreeMap<String, Vec<Measured>>>,
    /// The CPU steal time during each recording, by trace name.
    #[serde(default)]
    steal_s: BTreeMap<String, f64>,
}

/// The relative errors of one prediction: predicted / measured - 1.
#[derive(Default)]
pub struct Errors {
    pub elapsed: f64,
    pub reads: f64,
    pub bytes: f64,
    /// The measured elapsed time.
    pub elapsed_s: f64,
    /// The CPU time under the predicted condition and under the recorded one.
    pub cpu_s: [f64; 2],
    /// The CPU steal time during the measured run and during the recording.
    pub steal_s: [f64; 2],
}

pub fn trace_of(directory: &Path, program: &Program, condition: Condition) -> PathBuf {
    directory.join(name_of(program, condition))
}

fn name_of(program: &Program, condition: Condition) -> String {
    format!("{}-{}.trace.zst", program.name, condition.name).replace(' ', "")
}

fn model_of(directory: &Path, condition: Condition) -> PathBuf {
    directory.join(format!("{}.toml", condition.speed.name))
}

impl Runs {
    /// Runs on the slow disk are not repeated, because its fixed delay dominates their time.
    pub fn make(
        rig: &Rig,
        programs: &[&Program],
        repeats: usize,
        directory: &Path,
    ) -> Result<Self> {
        for condition in [BASELINE, ON_SLOW] {
            rig.calibrate(condition, 4, &model_of(directory, condition))?;
        }

        let mut all = Self { device: rig.disk.name().into(), ..Self::default() };
        for program in programs {
            eprintln!("running {}", program.name);
            // Run twice first. Only the test disk is made cold later, and the first run also loads the
            // program and may leave files behind. PostgreSQL's second run prunes the rows that its first
            // one replaced.
            (0..2).try_for_each(|_| rig.prepare(WARM, program.script))?;
            for condition in [BASELINE, WARM, ON_SLOW] {
                let steal = rig.record(
                    condition,
                    program.script,
                    &trace_of(directory, program, condition),
                )?;
                all.steal_s.insert(name_of(program, condition), steal);
            }

            let runs = all.by_program.entry(program.name.into()).or_default();
            let rounds = std::iter::repeat_n([BASELINE, WARM, WIDE, NARROW], repeats).flatten();
            for condition in rounds.chain([ON_SLOW]) {
                runs.entry(condition.name.into())
                    .or_default()
                    .push(rig.measure(condition, program.script)?);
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
        directory: &Path,
    ) -> Result<Errors> {
        let disk = model_of(directory, to);
        let change = match (from.is_warm, to.is_warm) {
            // Only this device was made cold, and a warm recording has no requests to fit a disk to.
            (true, _) => {
                format!("--initial cold --volume {} --disk {}", self.device, disk.display())
            }
            (_, true) => "--initial warm".into(),
            _ if from.speed != to.speed => format!("--disk {}", disk.display()),
            _ => format!("--read-ahead {}KiB", to.read_ahead_kib),
        };
        let found = query_json(&format!("predict {change}"), &trace_of(directory, program, from))?;

        let error = |field: &str, of: fn(&Measured) -> f64, min: f64| {
            let measured = self.median(program, to, of)?;
            anyhow::Ok(
                (number(&found, &format!("/predicted/{field}"))? - measured) / measured.max(min),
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
            steal_s: [
                self.median(program, to, |run| run.steal_s)?,
                self.steal_s.get(&name_of(program, from)).copied().unwrap_or_default(),
            ],
        })
    }
}
