//! Replays a recording with each change that an operator could make, and ranks them by their gains.

mod commands;
#[cfg(test)]
mod tests;
mod trials;

pub use commands::quoted;

use super::{Machine, Study, Verification};
use crate::base::Result;
use crate::base::quantity::show_seconds;
use crate::policy::Spec;
use crate::replay::{self, Doubts, Outcome, Run, Settings};
use forecache_formats::Bytes;
use serde::Serialize;

/// Two runs of one workload differ by about this much, however well one of them was predicted.
const LEAST_ERROR: f64 = 0.05;
/// For a trace on which the simulator cannot be verified.
const UNKNOWN_ERROR: f64 = 0.2;
/// What docs/accuracy.md allows a prediction. It applies to the time that is left or to the time that
/// is saved, whichever is less.
const CHANGE_ERROR: f64 = 0.25;

/// One change that was tried, at its best setting.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub topic: &'static str,
    pub setting: String,
    pub elapsed_s: f64,
    /// The range of that time, with the model's error.
    pub low_s: f64,
    pub high_s: f64,
    /// The share of the elapsed time that it saves, and its range.
    pub gain: f64,
    pub gain_low: f64,
    pub gain_high: f64,
    /// Whether the gain is worth acting on.
    pub act: bool,
    pub action: String,
    /// What to paste, if it is worth acting on.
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

/// Where the replayed time went. A moment at which any thread computes counts as computing.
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
    /// Gains up to this share of the elapsed time are not acted on.
    pub margin: f64,
    /// By gain, the largest first.
    pub advice: Vec<Finding>,
    /// What storage that took no time would give. No finding is better.
    pub bound: Finding,
    /// Every read-ahead setting that was tried.
    pub read_ahead: Vec<ReadAheadTrial>,
}

/// A machine to replay on.
#[derive(Clone)]
struct Trial {
    settings: Settings,
    policy: Spec,
    capacity: u64,
}

/// A change that is proposed, with what to do about it.
#[derive(Clone)]
struct Proposal {
    topic: &'static str,
    setting: String,
    trial: Trial,
    action: String,
    command: String,
}

struct Adviser<'a> {
    study: &'a Study,
    /// The trace's files, as words for a shell.
    trace: &'a str,
    present: Trial,
    /// The present time, under each of [`DOUBTS`].
    times: [f64; 3],
    margin: f64,
}

const DOUBTS: [Doubts; 3] = [Doubts::Likely, Doubts::Kept, Doubts::Followed];

/// The study must have been loaded as recorded. `trace` stands for its files in commands.
pub fn advise(
    study: &Study,
    machine: &Machine,
    verification: Option<&Verification>,
    trace: &str,
) -> Result<Findings> {
    let margin =
        verification.map_or(UNKNOWN_ERROR, |known| known.errors().elapsed_s.abs().max(LEAST_ERROR));
    let present = Trial {
        settings: machine.settings.clone(),
        policy: Spec::known("linux"),
        capacity: machine.capacity,
    };
    let mut adviser = Adviser { study, trace, present, times: [0.0; 3], margin };
    adviser.times = adviser.times_of(&adviser.present)?;
    let baseline = adviser.replay(&adviser.with(|trial| trial.settings.by_process = true))?;

    let (setting, read_ahead) = adviser.read_ahead()?;
    let mut advice = [
        adviser.preloading()?,
        vec![setting, adviser.memory()?],
        adviser.hints(&baseline)?,
        adviser.disks()?,
    ]
    .concat();
    advice.sort_by(|one, other| other.gain.total_cmp(&one.gain));

    // Threads that are scheduled otherwise can end a little sooner even on slower storage.
    let mut bound = adviser.judge(adviser.instant_storage()?)?;
    bound.elapsed_s = bound.elapsed_s.min(advice[0].elapsed_s);
    bound.gain = adviser.gain(bound.elapsed_s);
    (bound.low_s, bound.gain_high) =
        (bound.low_s.min(bound.elapsed_s), bound.gain_high.max(bound.gain));
    (bound.act, bound.command) = (false, None);
    bound.action =
        format!("no disk saves more than {}", show_seconds(adviser.times[0] - bound.elapsed_s));

    let split = baseline.timing.unwrap_or_default().split;
    let [file_data_s, metadata_s, writes_s] = split.stalled.map(|time| time.as_secs());
    let (computing_s, other_s) = (split.computing.as_secs(), split.other.as_secs());
    let time = TimeSpent { computing_s, file_data_s, metadata_s, writes_s, other_s };
    Ok(Findings { elapsed_s: adviser.times[0], time, margin, advice, bound, read_ahead })
}

impl Adviser<'_> {
    fn with(&self, change: impl FnOnce(&mut Trial)) -> Trial {
        let mut trial = self.present.clone();
        change(&mut trial);
        trial
    }

    fn replay(&self, trial: &Trial) -> Result<Outcome> {
        replay::simulate(
            &self.study.workload,
            &Run::new(&trial.settings, &trial.policy, trial.capacity),
        )
    }

    /// A server's elapsed time cannot change, so the time that its threads wait stands in for it.
    fn time_each(&self, trials: &[Trial]) -> Result<Vec<f64>> {
        let time =
            if self.study.workload.waits.is_server { Outcome::io_wait } else { Outcome::elapsed };
        self.study.in_waves(trials, |trial| Ok(time(&self.replay(trial)?)))
    }

    fn times_of(&self, trial: &Trial) -> Result<[f64; 3]> {
        let doubting = |doubts| Trial {
            settings: Settings { doubts, ..trial.settings.clone() },
            ..trial.clone()
        };
        let times = self.time_each(&DOUBTS.map(doubting))?;
        Ok(std::array::from_fn(|index| times[index]))
    }

    fn gain(&self, elapsed_s: f64) -> f64 {
        if self.times[0] > 0.0 { 1.0 - elapsed_s / self.times[0] } else { 0.0 }
    }

    /// A change that gains nothing gives way to what there is now.
    fn judge(
        &self,
        Proposal { topic, setting, trial, action, command }: Proposal,
    ) -> Result<Finding> {
        let (times, now) = (self.times_of(&trial)?, self.times[0]);
        let (is_harmful, elapsed_s) = (times[0] > now, times[0].min(now));
        let gain = self.gain(elapsed_s);
        let doubted =
            times.iter().zip(self.times).filter(|(_, before)| *before > 0.0 && !is_harmful);
        let (least, most) = (doubted.map(|(after, before)| 1.0 - after / before))
            .fold((gain, gain), |(least, most), gain| (least.min(gain), most.max(gain)));
        let error = self.margin + CHANGE_ERROR * gain.min(1.0 - gain);
        let (gain_low, gain_high, act) =
            (least - error, (most + error).min(1.0), gain > self.margin);
        Ok(Finding {
            topic,
            setting: if is_harmful { "as now".into() } else { setting },
            elapsed_s,
            low_s: (now * (1.0 - gain_high)).min(elapsed_s),
            high_s: (now * (1.0 - gain_low)).max(elapsed_s),
            gain,
            gain_low,
            gain_high,
            act,
            action: match (act, is_harmful) {
                (true, _) => action,
                (_, true) => "leave it alone: the change would cost time".into(),
                _ => "leave it alone: the gain is within the error".into(),
            },
            command: act.then_some(command),
            read_ahead_kb: None,
            cache_bytes: None,
        })
    }
}
