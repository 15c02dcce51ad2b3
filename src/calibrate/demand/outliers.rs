//! Finds the blocks that hold other work, such as a cron job, by the Hampel identifier on Anscombe residuals.
//!
//! The work of a few requests is skewed like a gamma variable, whose cube root is nearly normal. So a block's residual is
//! `3 ((y / μ)^⅓ − 1) μ / σ` (McCullagh and Nelder, *Generalized Linear Models*, section 2.4), and it is an outlier where
//! that is far from the median, in units of the median absolute deviation. It fails where half of the blocks are outliers.

use super::noise::{Exposure, Noise};
use crate::stats::{self, TINY};

/// Chance takes one block in 5,000 this many deviations away.
const OUTLIER: f64 = 3.7;
/// The median absolute deviation of n values is uncertain, so the limit is raised by this many parts in n.
const SMALL_SAMPLE: f64 = 8.0;
/// Before the noise is known, this share of the mean variance of service stands for all other noise.
const OTHER_NOISE: f64 = 0.3;
/// CPU time is counted in ticks of this many seconds, and a smaller share of the work than this is not worth leaving out.
const TICK: f64 = 0.01;
const NEGLIGIBLE: f64 = 0.02;

/// By block, whether it is near enough to the fit.
pub fn inliers(exposures: &[Exposure], residuals: &[f64], noise: Option<Noise>) -> Vec<bool> {
    let usual = stats::mean(exposures.iter().map(|block| block.service)).unwrap_or(0.0);
    let anscombe = |(block, residual): (&Exposure, &f64)| {
        let variance = noise.map_or(block.service + OTHER_NOISE * usual, |noise| noise.total(block));
        let expected = block.work.max(TINY);
        3.0 * ((1.0 + residual / expected).max(0.0).cbrt() - 1.0) * expected / variance.sqrt().max(TINY)
    };
    let scores: Vec<f64> = exposures.iter().zip(residuals).map(anscombe).collect();
    let centre = stats::median(scores.iter().copied()).unwrap_or(0.0);
    let deviation = stats::robust_deviation(scores.iter().map(|score| score - centre)).unwrap_or(0.0);
    let limit = OUTLIER * deviation * (1.0 + SMALL_SAMPLE / scores.len().max(1) as f64);
    let is_inlier = |((score, block), residual): ((&f64, &Exposure), &f64)| {
        (score - centre).abs() <= limit || residual.abs() < NEGLIGIBLE * block.work + TICK / block.duration
    };
    scores.iter().zip(exposures).zip(residuals).map(is_inlier).collect()
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, Gamma};

    use super::*;

    #[test]
    fn the_long_tail_of_a_few_requests_is_kept_and_a_spike_is_not() {
        // The 500 quantiles of the work of three exponential requests. The last is 4.3 deviations above the mean.
        let work = Gamma::new(3.0, 3.0).unwrap();
        let mut residuals: Vec<f64> =
            (0..500).map(|n| work.inverse_cdf((f64::from(n) + 0.5) / 500.0) - 1.0).collect();
        residuals.push(6.0);
        let block = Exposure { end: 0.0, duration: 1.0, follows: false, work: 1.0, service: 1.0 / 3.0 };
        let kept = inliers(&[block; 501], &residuals, None);
        assert_eq!(kept.iter().position(|kept| !kept), Some(500));
    }
}
