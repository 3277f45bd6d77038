//! Chooses the range and ticks of an axis, and maps values onto it.

use super::figure::Axis;
use crate::report::unit::Unit;
use std::ops::Range;

/// An axis fitted to its data.
///
/// `range` and `ticks` are *positions* along the axis. On a linear axis a value's position is the
/// value itself, and on a logarithmic axis it is the natural logarithm.
pub struct Scale<'a> {
    pub axis: &'a Axis,
    pub range: Range<f64>,
    pub ticks: Vec<f64>,
    /// The position at which zero is drawn, since zero has no logarithm.
    zero_position: f64,
}

impl<'a> Scale<'a> {
    pub fn new(axis: &'a Axis, values: impl Iterator<Item = f64> + Clone) -> Self {
        let max = values.clone().fold(0.0, f64::max);
        if axis.logarithmic {
            Self::logarithmic(axis, values, max)
        } else {
            Self::linear(axis, max)
        }
    }

    /// An axis of rows, each one unit high, with no ticks.
    pub fn rows(axis: &'a Axis, count: usize) -> Self {
        Self { axis, range: 0.0..count as f64, ticks: Vec::new(), zero_position: 0.0 }
    }

    /// Starts at zero, and has about five ticks at round numbers.
    fn linear(axis: &'a Axis, max: f64) -> Self {
        let min_step = if max > 0.0 { max / 5.0 } else { 0.25 };
        let step = if axis.unit == Unit::Bytes {
            min_step.log2().ceil().exp2()
        } else {
            let power = 10f64.powf(min_step.log10().floor());
            let round_steps = [1.0, 2.0, 5.0, 10.0].map(|factor| factor * power);
            round_steps.into_iter().find(|&step| step >= min_step).unwrap_or(min_step)
        };

        let steps = (max / step - 1e-9).ceil().max(1.0) as u32;
        let ticks = (0..=steps).map(|tick| f64::from(tick) * step).collect();
        Self { axis, range: 0.0..f64::from(steps) * step, ticks, zero_position: 0.0 }
    }

    /// Has ticks at powers of two for sizes and for narrow ranges, and otherwise at powers of ten.
    fn logarithmic(axis: &'a Axis, values: impl Iterator<Item = f64> + Clone, max: f64) -> Self {
        let min = values.clone().filter(|&value| value > 0.0).reduce(f64::min).unwrap_or(1.0);
        let is_narrow = max < 100.0 * min && (min >= 1.0 || axis.unit == Unit::Ratio);
        let base: f64 = if axis.unit == Unit::Bytes || is_narrow { 2.0 } else { 10.0 };

        let has_zero = values.into_iter().any(|value| value <= 0.0);
        let low_power = (min.log(base) + 1e-9).floor() - f64::from(has_zero);
        let high_power = (max.max(min).log(base) - 1e-9).ceil().max(low_power + 1.0);
        let stride = ((high_power - low_power) / 6.0).ceil() as usize;
        let ticks = (low_power as i32..=high_power as i32)
            .step_by(stride)
            .map(|power| f64::from(power) * base.ln())
            .collect();

        let range = low_power * base.ln()..high_power * base.ln();
        let zero_position = if has_zero { range.start } else { f64::NEG_INFINITY };
        Self { axis, range, ticks, zero_position }
    }

    pub fn position(&self, value: f64) -> f64 {
        if self.axis.logarithmic { value.ln().max(self.zero_position) } else { value }
    }

    /// The width of a histogram bin: a doubling on a logarithmic axis, and 1 on a linear one.
    pub fn bin_width(&self) -> f64 {
        if self.axis.logarithmic { 2f64.ln() } else { 1.0 }
    }

    pub fn tick_label(&self, position: f64) -> String {
        let value = if !self.axis.logarithmic {
            position
        } else if position <= self.zero_position {
            0.0
        } else {
            // Round up slightly, so that 4096 does not come back as 4095.999.
            position.exp() * (1.0 + 1e-12)
        };
        let (value, suffix) = match value {
            _ if self.axis.unit != Unit::Number => (value, ""),
            1e9.. => (value / 1e9, "G"),
            1e6.. => (value / 1e6, "M"),
            1e4.. => (value / 1e3, "k"),
            _ => (value, ""),
        };

        let text = match self.axis.unit {
            // A logarithmic axis can reach percentages that two decimal places would show as zero.
            Unit::Percent => format!("{:.8}%", value * 100.0),
            unit => unit.format(value),
        };
        without_trailing_zeros(&text) + suffix
    }
}

/// Turns `2.50 ms` into `2.5 ms`, and `2.00x` into `2x`.
fn without_trailing_zeros(text: &str) -> String {
    let unit_start = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(unit_start);
    if number.contains('.') {
        format!("{}{unit}", number.trim_end_matches('0').trim_end_matches('.'))
    } else {
        text.into()
    }
}
