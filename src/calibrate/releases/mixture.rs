//! A weighted mixture of normal distributions.

use statrs::function::erf::erfc;

use crate::calibrate::Estimate;
use crate::stats::Normal;

/// The probability beyond each end of a range.
const TAIL: f64 = 0.025;
const BISECTIONS: usize = 24;
/// A ratio is searched for between this and its inverse.
const LARGEST_RATIO: f64 = 1e3;

/// The weights add up to 1.
#[derive(Debug, Clone, Default)]
pub struct Mixture(pub Vec<(f64, Normal)>);

impl Mixture {
    /// The probability of less than `value`.
    pub fn below(&self, value: f64) -> f64 {
        let part = |&(weight, Normal { mean, variance }): &(f64, Normal)| {
            weight * 0.5 * erfc((mean - value) / (2.0 * variance).sqrt())
        };
        self.0.iter().map(part).sum()
    }
}

/// The median and the 95% range of a positive ratio, from its distribution function.
pub fn ratio(below: impl Fn(f64) -> f64) -> Estimate {
    let quantile = |probability: f64| {
        let (mut low, mut high) = (LARGEST_RATIO.recip(), LARGEST_RATIO);
        for _ in 0..BISECTIONS {
            let middle = (low * high).sqrt();
            *if below(middle) < probability { &mut low } else { &mut high } = middle;
        }
        (low * high).sqrt()
    };
    Estimate { value: quantile(0.5), low: quantile(TAIL), high: quantile(1.0 - TAIL) }
}
