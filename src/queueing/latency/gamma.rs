//! The tail of a mixture, with each part taken as the shifted gamma distribution that has its three cumulants.
//!
//! A percentile search evaluates each part several times, so the normalizing constant is kept, and the density
//! comes with the tail. The general functions of `statrs` redo both on every call.

use statrs::function::erf::erfc;
use statrs::function::gamma::ln_gamma;

use super::mixture::{Mixture, Part};

/// Above this shape, Wilson and Hilferty's cube root is as good as the series, and much faster.
const NEARLY_NORMAL: f64 = 40.0;
const PRECISION: f64 = 1e-9;

/// A distribution of times, ready to be evaluated.
#[derive(Debug, Clone)]
pub struct Distribution {
    gammas: Vec<Gamma>,
    whole: Part,
}

#[derive(Debug, Clone, Copy)]
struct Gamma {
    weight: f64,
    shift: f64,
    /// Infinite for a constant.
    rate: f64,
    shape: f64,
    ln_normalizer: f64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Tail {
    probability: f64,
    density: f64,
}

impl Distribution {
    pub fn new(mixture: &Mixture) -> Self {
        let whole = mixture.whole();
        let gamma = |part: &Part| Gamma::new(Part { weight: part.weight / whole.weight, ..*part });
        Self { gammas: mixture.parts().iter().map(gamma).collect(), whole }
    }

    pub fn exceeds(&self, time: f64) -> f64 {
        if time < 0.0 { 1.0 } else { self.tail(time).probability.clamp(0.0, 1.0) }
    }

    /// Newton's method on the logarithm of the tail, kept within a bracket.
    pub fn percentile(&self, quantile: f64) -> f64 {
        let (target, deviation) = (1.0 - quantile, self.whole.variance.sqrt());
        // Cantelli's inequality bounds the percentile.
        let (mut low, mut high) = (0.0, 1.01 * (self.whole.mean + deviation * (quantile / target).sqrt()));
        let mut time =
            (self.whole.mean + deviation * (-target.ln() - 1.0)).max(0.2 * self.whole.mean).min(0.9 * high);
        for round in 0..400 {
            if round == 8 && low == 0.0 && self.exceeds(0.0) <= target {
                return 0.0;
            }
            let Tail { probability, density } = self.tail(time);
            *(if probability > target { &mut low } else { &mut high }) = time;
            let miss = (probability / target).ln();
            let next = time + miss * probability / density;
            let inside = next >= low && next <= high;
            if inside && miss.abs() < 1e-3 * quantile && (next - time).abs() < 1e-3 * time {
                return next;
            }
            if high - low <= 1e-7 * high {
                break;
            }
            time = if inside && round % 8 != 7 { next } else { 0.5 * (low + high) };
        }
        high
    }

    fn tail(&self, time: f64) -> Tail {
        self.gammas.iter().fold(Tail::default(), |sum, gamma| {
            let tail = gamma.tail(time);
            Tail {
                probability: sum.probability + gamma.weight * tail.probability,
                density: sum.density + gamma.weight * tail.density,
            }
        })
    }
}

impl Gamma {
    fn new(Part { weight, mean, variance, third }: Part) -> Self {
        if variance <= 1e-14 * mean * mean {
            return Self { weight, shift: mean, rate: f64::INFINITY, shape: 1.0, ln_normalizer: 0.0 };
        }
        // A time is never negative, so a part begins no earlier than 0, or than 30 deviations before its mean.
        let deviation = variance.sqrt();
        let lead = (2.0 * variance * variance / third.max(f64::MIN_POSITIVE)).min(mean.max(1e-3 * deviation));
        let lead = lead.min(30.0 * deviation).max(1e-3 * deviation);
        let shape = lead * lead / variance;
        let ln_normalizer = if shape < NEARLY_NORMAL { ln_gamma(shape) } else { 0.0 };
        Self { weight, shift: mean - lead, rate: lead / variance, shape, ln_normalizer }
    }

    fn tail(&self, time: f64) -> Tail {
        if time < self.shift || (time == self.shift && self.rate.is_finite()) {
            return Tail { probability: 1.0, density: 0.0 };
        }
        let (x, shape) = ((time - self.shift) * self.rate, self.shape);
        if x.is_nan() || x > 60.0 + 3.0 * shape {
            return Tail::default();
        }
        if shape >= NEARLY_NORMAL {
            let (root, spread) = ((x / shape).cbrt(), (9.0 * shape).sqrt());
            let z = (root - 1.0) * spread + 1.0 / spread;
            let slope = spread * root / (3.0 * x) * self.rate;
            let density = (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt() * slope;
            return Tail { probability: 0.5 * erfc(z / std::f64::consts::SQRT_2), density };
        }
        let front = (shape * x.ln() - x - self.ln_normalizer).exp();
        let probability =
            if x < shape + 3.0 { 1.0 - front * series(shape, x) } else { front * fraction(shape, x) };
        Tail { probability, density: front / x * self.rate }
    }
}

/// The power series of the lower incomplete gamma function, without its leading factor.
fn series(shape: f64, x: f64) -> f64 {
    let (mut term, mut sum, mut next) = (1.0 / shape, 1.0 / shape, shape + 1.0);
    while term > PRECISION * sum {
        term *= x / next;
        sum += term;
        next += 1.0;
    }
    sum
}

/// Legendre's continued fraction of the upper incomplete gamma function, without its leading factor.
fn fraction(shape: f64, x: f64) -> f64 {
    let (mut numerators, mut denominators) = ([0.0, 1.0], [1.0, x + 1.0 - shape]);
    for step in (1..40).map(f64::from) {
        let (above, beside) = (step * (shape - step), x + 1.0 - shape + 2.0 * step);
        numerators = [numerators[1], beside * numerators[1] + above * numerators[0]];
        denominators = [denominators[1], beside * denominators[1] + above * denominators[0]];
        let older = numerators[0] * denominators[1];
        if (numerators[1] * denominators[0] - older).abs() <= PRECISION * older.abs() {
            break;
        }
    }
    numerators[1] / denominators[1]
}

#[cfg(test)]
mod tests {
    use statrs::function::gamma::gamma_ur;

    use super::*;

    #[test]
    fn tails_agree_with_the_incomplete_gamma_function() {
        for shape in [0.05, 0.7, 1.0, 4.0, 25.0, 60.0] {
            let distribution = Distribution::new(&Mixture::of(Part::gamma(shape, 1.0 / shape)));
            for quantile in [0.1, 0.5, 0.95, 0.9999] {
                let tail = gamma_ur(shape, distribution.percentile(quantile).max(1e-300));
                let tolerance = if shape < NEARLY_NORMAL { 1e-5 } else { 3e-2 };
                assert!(
                    (tail / (1.0 - quantile) - 1.0).abs() < tolerance || shape * quantile < 0.01,
                    "{shape} {quantile} {tail}"
                );
            }
        }
    }

    #[test]
    fn a_constant_is_its_own_percentile() {
        let constant = Distribution::new(&Mixture::of(Part::gamma(0.2, 0.0)));
        assert!(
            (constant.percentile(0.01) - 0.2).abs() < 1e-7 && (constant.percentile(0.99) - 0.2).abs() < 1e-7
        );
        assert_eq!([constant.exceeds(0.199), constant.exceeds(0.2)], [1.0, 0.0]);
    }
}
