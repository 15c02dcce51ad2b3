//! How much a rate scatters around its level.
//!
//! The variance is taken to grow with the rate, as a count's does. It is measured from second differences (Gasser,
//! Sroka and Jennen-Steinmetz, 1986), which no straight ramp affects. For three counts in a row,
//!
//! ```text
//! index of dispersion = mean of (a − 2b + c)² / (a + 4b + c)
//! ```
//!
//! This is done for single steps, and for blocks of steps. The blocks show bursts that outlast a step, which would
//! otherwise pass for changes of level. A sharp bend counts as noise for a while.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

/// Steps in a block: longer than most bursts, and shorter than a ramp worth a warning.
const BLOCK: usize = 8;
/// Steps over which the estimates are averaged.
const MEMORY: f64 = 160.0;
/// One difference counts as at most this many times the present estimate, so a jump is not taken for noise.
const CLIP: f64 = 9.0;
/// Until this many steps, the estimate is too rough to clip by.
const UNCLIPPED_STEPS: f64 = 10.0;
/// Poisson scatter is assumed with the weight of this many steps.
const PRIOR_STEPS: f64 = 1.0;
/// Even counts that are exactly regular are given this share of Poisson scatter.
const LEAST: f64 = 0.05;

/// Both are indices of dispersion: the variance of a step's count over its mean.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default)]
pub struct Dispersion {
    of_steps: f64,
    of_blocks: f64,
    steps: f64,
}

impl Default for Dispersion {
    fn default() -> Self {
        Self { of_steps: 1.0, of_blocks: 1.0, steps: PRIOR_STEPS }
    }
}

#[derive(Debug, Clone, Default)]
pub struct DispersionEstimator {
    pub dispersion: Dispersion,
    /// Newest first.
    rates: VecDeque<f64>,
}

impl DispersionEstimator {
    pub fn new(dispersion: Dispersion) -> Self {
        Self { dispersion, rates: VecDeque::new() }
    }

    /// Takes in the rate of a step of `seconds`.
    pub fn update(&mut self, rate: f64, seconds: f64) {
        self.rates.truncate(3 * BLOCK - 1);
        self.rates.push_front(rate);
        let Some(of_step) = self.index(1, seconds) else { return };
        let of_block = self.index(BLOCK, seconds);
        let known = &mut self.dispersion;
        known.steps = (known.steps + 1.0).min(MEMORY);
        let clip = if known.steps < UNCLIPPED_STEPS { f64::INFINITY } else { CLIP };
        let approach =
            |estimate: f64, seen: f64| estimate + (seen.min(clip * estimate) - estimate) / known.steps;
        known.of_steps = approach(known.of_steps, of_step).max(LEAST);
        known.of_blocks = match of_block {
            Some(seen) => approach(known.of_blocks, seen).max(known.of_steps),
            None if known.steps < MEMORY => known.of_steps,
            None => known.of_blocks,
        };
    }

    /// The index of dispersion that the latest three blocks of `size` steps suggest.
    fn index(&self, size: usize, seconds: f64) -> Option<f64> {
        if self.rates.len() < 3 * size {
            return None;
        }
        let [a, b, c] =
            [0, 1, 2].map(|block| self.rates.range(block * size..(block + 1) * size).sum::<f64>() * seconds);
        (a + b + c > 0.0).then(|| (a - 2.0 * b + c).powi(2) / (a + 4.0 * b + c))
    }

    /// The variance of the rate measured over `seconds`.
    pub fn variance(&self, rate: f64, seconds: f64) -> f64 {
        self.dispersion.of_steps * rate / seconds
    }

    /// The variance of independent noise that would be as hard to average out. At least that of one request.
    pub fn lasting_variance(&self, rate: f64, seconds: f64) -> f64 {
        self.dispersion.of_blocks * rate.max(1.0 / seconds) / seconds
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Poisson};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn requests_that_come_in_fives_have_an_index_of_five_even_on_a_ramp() {
        let (mut random, mut estimator) =
            (Xoshiro256PlusPlus::seed_from_u64(1), DispersionEstimator::default());
        let indices = (0..5000).map(|step| {
            let batches = Poisson::new(200.0 + f64::from(step)).unwrap().sample(&mut random);
            estimator.update(5.0 * batches, 1.0);
            estimator.variance(1.0, 1.0)
        });
        let index = crate::stats::mean(indices.skip(500)).unwrap();
        assert!((index / 5.0 - 1.0).abs() < 0.1, "{index}");
    }
}
