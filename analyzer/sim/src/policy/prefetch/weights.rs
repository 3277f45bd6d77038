//! The weighting functions of Grimsrud, Archibald and Nelson 1993, section III-C.

/// A weight, stored in thousandths so that the paper's steps are exact.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Weight(u32);

impl Weight {
    pub const ZERO: Self = Self(0);

    pub fn new(weight: f64) -> Self {
        Self((weight * 1000.0 + 0.5) as u32)
    }

    pub fn get(self) -> f64 {
        f64::from(self.0) / 1000.0
    }
}

#[derive(Clone, Copy, Default)]
pub struct Weighting {
    pub ceiling: Weight,
    pub hysteresis: bool,
}

impl Weighting {
    /// Raises a weight W by one step. The formula in the paper's extracted text is linear, which
    /// contradicts its prose. This is the parabola that the prose describes: `(sqrt(C W) + 1)^2 /
    /// C` for a ceiling C.
    pub fn up(self, weight: Weight) -> Weight {
        let c = self.ceiling.get();
        let w = weight.get();
        let raised = if self.hysteresis { ((c * w).sqrt() + 1.0).powi(2) / c } else { w + 1.0 };
        Weight::new(raised).min(self.ceiling)
    }

    /// Lowers a weight by one step, along the same curve rotated by 180 degrees about its centre.
    pub fn down(self, weight: Weight) -> Weight {
        Weight(self.ceiling.0 - self.up(Weight(self.ceiling.0 - weight.0)).0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn steps(from: f64, step: impl Fn(Weight) -> Weight) -> Vec<f64> {
        let weights = std::iter::successors(Some(Weight::new(from)), |&weight| Some(step(weight)));
        weights.skip(1).take(11).map(Weight::get).collect()
    }

    #[test]
    fn hysteresis_follows_the_parabolas() {
        let curve = Weighting { ceiling: Weight::new(10.0), hysteresis: true };
        let rising = [0.1, 0.4, 0.9, 1.6, 2.5, 3.6, 4.9, 6.4, 8.1, 10.0, 10.0];
        let falling = [9.9, 9.6, 9.1, 8.4, 7.5, 6.4, 5.1, 3.6, 1.9, 0.0, 0.0];
        assert_eq!(steps(0.0, |weight| curve.up(weight)), rising);
        assert_eq!(steps(10.0, |weight| curve.down(weight)), falling);
    }

    #[test]
    fn linear_weights_move_by_one() {
        let line = Weighting { ceiling: Weight::new(3.0), hysteresis: false };
        assert_eq!(steps(0.0, |weight| line.up(weight))[..4], [1.0, 2.0, 3.0, 3.0]);
        assert_eq!(steps(3.0, |weight| line.down(weight))[..4], [2.0, 1.0, 0.0, 0.0]);
    }
}
