//! Replays a recording with each change that an operator could make, and ranks the changes by the
//! time that they save.

mod adviser;
mod commands;
#[cfg(test)]
mod tests;
mod trials;

pub use commands::shell_quote;

use super::{RecordedMachine, Study, Verification};
use crate::base::Result;
use adviser::Adviser;
use commands::ShellCommands;
use forecache_formats::Bytes;
use serde::Serialize;

/// Two real runs of one workload differ by about this fraction, however accurate the model is.
const MIN_MARGIN: f64 = 0.05;
/// The margin for a trace on which the simulator cannot be verified.
const UNVERIFIED_MARGIN: f64 = 0.2;

/// One change that was tried, at its best setting.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub topic: &'static str,
    pub setting: String,
    pub elapsed_s: f64,
    /// The range of the elapsed time, including the model's error.
    pub low_s: f64,
    pub high_s: f64,
    /// The fraction of the elapsed time that the change saves, and its range.
    pub gain: f64,
    pub gain_low: f64,
    pub gain_high: f64,
    /// Whether the gain exceeds the margin, so that the change is recommended.
    pub act: bool,
    pub action: String,
    /// A command or a line of code that makes the change, if it is recommended.
    pub command: Option<String>,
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

/// A breakdown of the replayed time. Time in which any thread is running counts as computing.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct TimeSpent {
    pub computing_s: f64,
    pub file_data_s: f64,
    pub metadata_s: f64,
    pub writes_s: f64,
    pub other_s: f64,
}

pub struct Findings {
    pub elapsed_s: f64,
    pub time: TimeSpent,
    /// A change is recommended only if it saves more than this fraction of the elapsed time.
    pub margin: f64,
    /// Sorted by gain, largest first.
    pub advice: Vec<Finding>,
    /// The result with infinitely fast storage, which no other finding can beat.
    pub bound: Finding,
    /// Every read-ahead setting that was tried.
    pub read_ahead: Vec<ReadAheadTrial>,
}

/// The study must come from [`Study::as_recorded`]. `trace` is its files' names, quoted for a shell.
pub fn advise(
    study: &Study,
    machine: &RecordedMachine,
    verification: Option<&Verification>,
    trace: &str,
) -> Result<Findings> {
    let error = verification.map(|verification| verification.errors().elapsed_s.abs());
    let margin = error.map_or(UNVERIFIED_MARGIN, |error| error.max(MIN_MARGIN));
    let adviser = &Adviser::new(study, machine, margin)?;
    let commands = &ShellCommands { study, trace };
    let baseline = adviser.replay(&adviser.trial(|trial| trial.settings.by_process = true))?;

    let (best_read_ahead, read_ahead) = trials::read_ahead(adviser, commands)?;
    let mut advice = trials::preloading(adviser, commands)?;
    advice.extend([best_read_ahead, trials::memory(adviser, commands)?]);
    advice.extend(trials::file_advice(adviser, &baseline)?);
    advice.extend(trials::disks(adviser, commands)?);
    advice.sort_by(|one, other| other.gain.total_cmp(&one.gain));
    let bound = trials::instant_storage(adviser, &advice[0])?;

    let breakdown = baseline.timing.unwrap_or_default().breakdown;
    let [file_data_s, metadata_s, writes_s] = breakdown.stalled.map(|time| time.as_secs());
    let computing_s = breakdown.computing.as_secs();
    let other_s = breakdown.other.as_secs();
    let time = TimeSpent { computing_s, file_data_s, metadata_s, writes_s, other_s };
    Ok(Findings { elapsed_s: adviser.current_time(), time, margin, advice, bound, read_ahead })
}
