//! Summarizes, compares and formats lists of measurements.

/// Formats values as `1.0 / 2.5 / 3.1`.
pub fn list(values: &[f64], decimals: usize) -> String {
    values.iter().map(|value| format!("{value:.decimals$}")).collect::<Vec<_>>().join(" / ")
}

/// Returns whether every pair of our values is strictly ordered in the same way as the paper's.
pub fn same_order(ours: &[f64], theirs: &[f64]) -> bool {
    let pairs = || ours.iter().zip(theirs);
    pairs()
        .all(|(our_a, their_a)| pairs().all(|(our_b, their_b)| their_a >= their_b || our_a < our_b))
}

pub fn is_decreasing(values: &[f64]) -> bool {
    values.is_sorted_by(|a, b| a > b)
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(f64::ln)).exp()
}

pub fn min(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

pub fn max(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_swap_a_tie_or_a_missing_value_is_not_the_same_order() {
        let theirs = [33.0, 9.0, 5.0];
        let ours = [[3.0, 2.0, 1.0], [2.0, 3.0, 1.0], [3.0, 1.0, 1.0], [3.0, f64::NAN, 1.0]];
        assert_eq!(ours.map(|ours| same_order(&ours, &theirs)), [true, false, false, false]);
    }
}
