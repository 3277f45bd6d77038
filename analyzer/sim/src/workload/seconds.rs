//! Spreads requests that are stamped in whole seconds evenly over their second.
//!
//! Whether a trace is so stamped is known only at its end, so the steps keep their stamps, and an
//! open replay moves each by its place among the steps of its second.

use forecache_formats::{Header, Nanos};

/// How many steps each second has that has any. It is empty for a trace with finer times.
#[derive(Default)]
pub struct Seconds {
    steps: Vec<u64>,
    latest: Option<Nanos>,
    are_finer: bool,
}

impl Seconds {
    /// Counts a step. Times must not fall.
    #[inline]
    pub(super) fn add(&mut self, time: Nanos) {
        if self.are_finer {
            return;
        } else if !time.0.is_multiple_of(Nanos::SECOND.0) {
            return self.rule_out();
        }
        if self.latest.replace(time) != Some(time) {
            self.steps.push(0);
        }
        self.steps.last_mut().into_iter().for_each(|steps| *steps += 1);
    }

    #[inline]
    pub(super) fn add_all(&mut self, times: impl Iterator<Item = Nanos>) {
        if !self.are_finer {
            times.for_each(|time| self.add(time));
        }
    }

    /// Whole stamps in a format with a finer clock mean what they say: those requests came at once.
    pub(super) fn check_format(&mut self, header: &Header) {
        let may_be_coarse = match header.source.as_str() {
            "tencent" | "oracle-general" | "strace" => true,
            "csv" => header.units.as_ref().is_some_and(|units| units.starts_with("time in s;")),
            _ => false,
        };
        if header.untimed || !may_be_coarse {
            self.rule_out();
        }
    }

    pub(super) fn rule_out(&mut self) {
        *self = Self { are_finer: true, ..Self::default() };
    }

    pub fn are_spread(&self) -> bool {
        !self.steps.is_empty()
    }

    /// What to add to the time of each step in turn. It ends at once if there is nothing to add.
    pub fn delays(&self) -> impl Iterator<Item = Nanos> {
        let second = u128::from(Nanos::SECOND.0);
        self.steps.iter().flat_map(move |&steps| {
            (0..steps)
                .map(move |step| Nanos((second * u128::from(step) / u128::from(steps)) as u64))
        })
    }
}
