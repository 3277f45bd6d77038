//! Spreads requests whose timestamps are whole seconds evenly over their second.
//!
//! Whether a trace has such timestamps is known only at its end. So the steps keep their recorded
//! times, and an open-loop replay delays each according to its position within its second.

use forecache_formats::{Header, Nanos};

#[derive(Default)]
pub struct CoarseTimes {
    /// The number of steps in each second that has any. It is empty for a trace with finer times.
    steps: Vec<u64>,
    latest: Option<Nanos>,
    is_disabled: bool,
}

impl CoarseTimes {
    /// Counts a step. Times must not decrease.
    pub(super) fn add(&mut self, time: Nanos) {
        if self.is_disabled {
            return;
        } else if !time.0.is_multiple_of(Nanos::SECOND.0) {
            return self.disable();
        }

        if self.latest.replace(time) != Some(time) {
            self.steps.push(0);
        }
        self.steps.last_mut().into_iter().for_each(|steps| *steps += 1);
    }

    /// Disables spreading for a format with a finer clock, where equal times mean simultaneous arrival.
    pub(super) fn check_format(&mut self, header: &Header) {
        let may_be_coarse = match header.source.as_str() {
            "tencent" | "oracle-general" | "strace" => true,
            "csv" => header.units.as_ref().is_some_and(|units| units.starts_with("time in s;")),
            _ => false,
        };
        if header.untimed || !may_be_coarse {
            self.disable();
        }
    }

    pub(super) fn disable(&mut self) {
        *self = Self { is_disabled: true, ..Self::default() };
    }

    /// Whether the replay spreads the requests.
    pub fn are_spread(&self) -> bool {
        !self.steps.is_empty()
    }

    /// The delay of each step in turn. The iterator is empty if requests are not spread.
    pub fn delays(&self) -> impl Iterator<Item = Nanos> {
        let second = u128::from(Nanos::SECOND.0);
        self.steps.iter().flat_map(move |&steps| {
            (0..steps)
                .map(move |step| Nanos((second * u128::from(step) / u128::from(steps)) as u64))
        })
    }
}
