//! Replays a proposed change, and decides whether its gain exceeds the model's error.

use super::Finding;
use crate::base::Result;
use crate::policy::Spec;
use crate::replay::{self, Outcome, Run, Settings};
use crate::study::prediction::WAIT_MODES;
use crate::study::{RecordedMachine, Study};

/// The relative error assumed for a predicted elapsed time. It applies to the remaining
/// time or to the saved time, whichever is smaller.
const PREDICTION_ERROR: f64 = 0.25;

/// A machine configuration to replay on.
#[derive(Clone)]
pub struct Trial {
    pub settings: Settings,
    pub policy: Spec,
    pub capacity: u64,
}

/// A change to evaluate, with the instructions to give if it turns out to be worthwhile.
#[derive(Clone)]
pub struct ProposedChange {
    pub topic: &'static str,
    pub setting: String,
    pub trial: Trial,
    pub action: String,
    pub command: String,
}

pub struct Adviser<'a> {
    pub study: &'a Study,
    /// The recorded machine, unchanged.
    pub current: Trial,
    /// Its time under each of [`WAIT_MODES`].
    times: Vec<f64>,
    pub margin: f64,
}

impl<'a> Adviser<'a> {
    pub fn new(study: &'a Study, machine: &RecordedMachine, margin: f64) -> Result<Self> {
        let settings = machine.settings.clone();
        let current = Trial { settings, policy: Spec::known("linux"), capacity: machine.capacity };
        let adviser = Self { study, current, times: Vec::new(), margin };
        Ok(Self { times: adviser.time_in_each_mode(&adviser.current)?, ..adviser })
    }

    pub fn current_time(&self) -> f64 {
        self.times[0]
    }

    /// Returns the recorded machine with one change.
    pub fn trial(&self, change: impl FnOnce(&mut Trial)) -> Trial {
        let mut trial = self.current.clone();
        change(&mut trial);
        trial
    }

    pub fn replay(&self, Trial { settings, policy, capacity }: &Trial) -> Result<Outcome> {
        replay::simulate(&self.study.workload, &Run::new(settings, policy, *capacity))
    }

    /// Returns each trial's elapsed time. A server's cannot change, so its I/O wait is used instead.
    pub fn time_each(&self, trials: &[Trial]) -> Result<Vec<f64>> {
        let time =
            if self.study.workload.waits.is_server { Outcome::io_wait } else { Outcome::elapsed };
        self.study.in_parallel(trials, |trial| Ok(time(&self.replay(trial)?)))
    }

    fn time_in_each_mode(&self, trial: &Trial) -> Result<Vec<f64>> {
        self.time_each(&WAIT_MODES.map(|unknown_waits| Trial {
            settings: Settings { unknown_waits, ..trial.settings.clone() },
            ..trial.clone()
        }))
    }

    /// Returns the fraction of the current time that finishing in `elapsed_s` would save.
    pub fn gain(&self, elapsed_s: f64) -> f64 {
        if self.current_time() > 0.0 { 1.0 - elapsed_s / self.current_time() } else { 0.0 }
    }

    /// A change that costs time is reported as keeping the current setting.
    pub fn evaluate(&self, change: ProposedChange) -> Result<Finding> {
        let now = self.current_time();
        let times = self.time_in_each_mode(&change.trial)?;
        let is_harmful = times[0] > now;
        let elapsed_s = times[0].min(now);
        let gain = self.gain(elapsed_s);

        let pairs = times.iter().zip(&self.times).filter(|pair| *pair.1 > 0.0 && !is_harmful);
        let gains = pairs.map(|(after, before)| 1.0 - after / before);
        let error = self.margin + PREDICTION_ERROR * gain.min(1.0 - gain);
        let gain_low = gains.clone().fold(gain, f64::min) - error;
        let gain_high = (gains.fold(gain, f64::max) + error).min(1.0);

        let act = gain > self.margin;
        Ok(Finding {
            topic: change.topic,
            setting: if is_harmful { "unchanged".into() } else { change.setting },
            elapsed_s,
            low_s: (now * (1.0 - gain_high)).min(elapsed_s),
            high_s: (now * (1.0 - gain_low)).max(elapsed_s),
            gain,
            gain_low,
            gain_high,
            act,
            action: match (act, is_harmful) {
                (true, _) => change.action,
                (_, true) => "not recommended: the change would make the job slower".into(),
                _ => "not recommended: the gain is within the model's error".into(),
            },
            command: act.then_some(change.command),
            read_ahead_kb: None,
            cache_bytes: None,
        })
    }
}
