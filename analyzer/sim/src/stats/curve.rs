//! Miss-ratio curves, and their knees.

/// A knee lies at least this far below the straight line between its neighbours.
const LEAST_BEND: f64 = 0.02;
const MOST_KNEES: usize = 3;

pub trait Curve {
    /// In blocks, as are all sizes here.
    fn footprint(&self) -> u64;
    fn miss_ratio(&self, capacity: u64) -> f64;

    fn knees(&self) -> Vec<(u64, f64)> {
        let points: Vec<_> = spread(self.footprint(), 2000)
            .into_iter()
            .map(|size| (size, self.miss_ratio(size)))
            .collect();
        knees(&points)
    }
}

/// Up to twice `count` sizes, to the footprint: both evenly spaced and in even ratios.
pub fn spread(footprint: u64, count: u32) -> Vec<u64> {
    let (whole, shares) =
        (footprint as f64, (1..=count).map(|step| f64::from(step) / f64::from(count)));
    let smallest = (whole / 1000.0).max(1.0);
    let sizes = shares.flat_map(|share| [whole * share, smallest * (whole / smallest).powf(share)]);
    let mut sizes: Vec<u64> = sizes.map(|size| (size.round() as u64).max(1)).collect();
    sizes.sort_unstable();
    sizes.dedup();
    sizes
}

/// The sizes after which more cache buys markedly less. The points must be in order of size.
///
/// The point furthest from the chord splits the curve, and so on in each part. Those that lie
/// below their chord are knees; those above are where a cliff begins.
pub fn knees(points: &[(u64, f64)]) -> Vec<(u64, f64)> {
    let (mut parts, mut found) = (vec![points], Vec::new());
    while let Some(part) = parts.pop() {
        let [(left, high), .., (right, low)] = *part else { continue };
        let below = |&(size, ratio): &(u64, f64)| {
            high + (low - high) * (size - left) as f64 / (right - left) as f64 - ratio
        };
        let furthest = part
            .iter()
            .map(below)
            .enumerate()
            .max_by(|one, other| one.1.abs().total_cmp(&other.1.abs()));
        if let Some((at, bend)) = furthest.filter(|(_, bend)| bend.abs() >= LEAST_BEND) {
            found.extend((bend > 0.0).then_some((bend, part[at])));
            parts.extend([&part[..=at], &part[at..]]);
        }
    }
    found.sort_by(|one, other| other.0.total_cmp(&one.0));
    let mut knees: Vec<_> = found.into_iter().take(MOST_KNEES).map(|(_, point)| point).collect();
    knees.sort_by_key(|(size, _)| *size);
    knees
}
