//! Miss-ratio curves, and their knees.

/// A knee's miss ratio is at least this far below the straight line between its neighbours.
const MIN_BEND: f64 = 0.02;
const MAX_KNEES: usize = 3;

/// LRU's miss ratio at every cache size, whether exact or estimated. All sizes are in blocks.
pub trait LruCurve {
    fn footprint(&self) -> u64;
    fn miss_ratio(&self, capacity: u64) -> f64;

    fn knees(&self) -> Vec<(u64, f64)> {
        let sizes = curve_sizes(self.footprint(), 2000).into_iter();
        knees(&Vec::from_iter(sizes.map(|size| (size, self.miss_ratio(size)))))
    }
}

/// Returns sorted sizes up to the footprint: `count` spaced linearly and `count` geometrically.
pub fn curve_sizes(footprint: u64, count: u32) -> Vec<u64> {
    let whole = footprint as f64;
    let shares = (1..=count).map(|step| f64::from(step) / f64::from(count));
    let smallest = (whole / 1000.0).max(1.0);
    let sizes = shares.flat_map(|share| [whole * share, smallest * (whole / smallest).powf(share)]);
    let mut sizes: Vec<u64> = sizes.map(|size| (size.round() as u64).max(1)).collect();
    sizes.sort_unstable();
    sizes.dedup();
    sizes
}

/// Finds the sizes beyond which more cache helps much less. The points must be sorted by size.
///
/// The curve is split recursively at the point furthest from the chord between its ends. A split
/// point below its chord is a knee, and one above it is the start of a cliff.
pub fn knees(points: &[(u64, f64)]) -> Vec<(u64, f64)> {
    let mut parts = vec![points];
    let mut found = Vec::new();
    while let Some(part) = parts.pop() {
        let [(left, high), .., (right, low)] = *part else { continue };
        let below = |&(size, ratio): &(u64, f64)| {
            high + (low - high) * (size - left) as f64 / (right - left) as f64 - ratio
        };
        let bends = part.iter().map(below).enumerate();
        let furthest = bends.max_by(|one, other| one.1.abs().total_cmp(&other.1.abs()));
        if let Some((at, bend)) = furthest.filter(|(_, bend)| bend.abs() >= MIN_BEND) {
            found.extend((bend > 0.0).then_some((bend, part[at])));
            parts.extend([&part[..=at], &part[at..]]);
        }
    }

    found.sort_by(|one, other| other.0.total_cmp(&one.0));
    let mut knees: Vec<_> = found.into_iter().take(MAX_KNEES).map(|(_, point)| point).collect();
    knees.sort_by_key(|(size, _)| *size);
    knees
}
