//! Where values lie along an axis, and what its ticks say.

use crate::report::{Axis, Show};

/// An axis laid out. A logarithmic one is drawn as the linear axis of its logarithms.
pub struct Scale<'a> {
    pub axis: &'a Axis,
    pub range: std::ops::Range<f64>,
    pub ticks: Vec<f64>,
    /// Where zero is drawn on a logarithmic axis.
    floor: f64,
}

impl<'a> Scale<'a> {
    pub fn new(axis: &'a Axis, values: impl Iterator<Item = f64> + Clone) -> Self {
        let most = values.clone().fold(0.0, f64::max);
        if !axis.logarithmic {
            let rough = if most > 0.0 { most / 5.0 } else { 0.25 };
            let power = 10f64.powf(rough.log10().floor());
            let decimal = [1.0, 2.0, 5.0, 10.0]
                .map(|factor| factor * power)
                .into_iter()
                .find(|&step| step >= rough);
            let step = if axis.show == Show::Bytes {
                rough.log2().ceil().exp2()
            } else {
                decimal.unwrap_or(rough)
            };
            let steps = (most / step - 1e-9).ceil().max(1.0) as u32;
            let ticks = (0..=steps).map(|tick| f64::from(tick) * step).collect();
            return Self { axis, range: 0.0..f64::from(steps) * step, ticks, floor: 0.0 };
        }
        let least =
            values.clone().filter(|&value| value > 0.0).fold(most.max(f64::MIN_POSITIVE), f64::min);
        let least = if most > 0.0 { least } else { 1.0 };
        let base = if axis.show == Show::Bytes
            || most < 100.0 * least && (least >= 1.0 || axis.show == Show::Times)
        {
            2f64
        } else {
            10.0
        };
        let has_zero = values.into_iter().any(|value| value <= 0.0);
        let low = (least.log(base) + 1e-9).floor() - f64::from(has_zero);
        let high = (most.max(least).log(base) - 1e-9).ceil().max(low + 1.0);
        let stride = ((high - low) / 6.0).ceil() as usize;
        let ticks = (low as i32..=high as i32)
            .step_by(stride)
            .map(|power| f64::from(power) * base.ln())
            .collect();
        let floor = if has_zero { low * base.ln() } else { f64::NEG_INFINITY };
        Self { axis, range: low * base.ln()..high * base.ln(), ticks, floor }
    }

    /// An axis of rows, each one unit high, with no ticks.
    pub fn of_rows(axis: &'a Axis, rows: usize) -> Self {
        Self { axis, range: 0.0..rows as f64, ticks: Vec::new(), floor: 0.0 }
    }

    pub fn place(&self, value: f64) -> f64 {
        if self.axis.logarithmic { value.ln().max(self.floor) } else { value }
    }

    pub fn label(&self, place: f64) -> String {
        let value = if !self.axis.logarithmic {
            place
        } else if place <= self.floor {
            0.0
        } else {
            place.exp() * (1.0 + 1e-12)
        };
        let (value, suffix) = match value {
            _ if self.axis.show != Show::Number => (value, ""),
            1e9.. => (value / 1e9, "G"),
            1e6.. => (value / 1e6, "M"),
            1e4.. => (value / 1e3, "k"),
            _ => (value, ""),
        };
        let text = match self.axis.show {
            // A logarithmic axis reaches shares that two places would show as nothing.
            Show::Percent => format!("{:.8}%", value * 100.0),
            show => show.number(value),
        };
        let (digits, unit) = text.split_at(
            text.find(|letter: char| !letter.is_ascii_digit() && letter != '.')
                .unwrap_or(text.len()),
        );
        let digits = if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.')
        } else {
            digits
        };
        format!("{digits}{unit}{suffix}")
    }
}
