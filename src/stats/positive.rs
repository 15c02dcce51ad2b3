//! Priors that keep unknowns positive, applied by expectation propagation (Minka, 2001).
//!
//! The posterior is `N(θ; μ, Σ) × Π p_i(θ_i)`, where each `p_i` is a mixture of half-normal densities. Each `p_i` in
//! turn is replaced by the normal *site* that gives the same mean and variance under the *cavity*, the product of all
//! other factors. This is close to exact for a posterior with one peak. It errs on the wide side where the posterior
//! is flat between two bounds, and cannot represent two peaks.

use statrs::function::erf::erfc;

use super::gaussian::{Gaussian, LN_TWO_PI, Normal};

/// The sites stop moving after three or four passes.
const SWEEPS: usize = 4;
/// An update is skipped if it moves the mean by less than this many deviations, and the variance by less than this share.
const CONVERGED: f64 = 3e-3;
/// One update may shrink a variance by no more than this, so that the covariance stays positive definite.
const MOST_NARROWING: f64 = 1e-6;
/// Deviations above zero from which truncation changes nothing, and below zero from which `erfc` loses its digits.
const UNTRUNCATED: f64 = 6.0;
const FAR_TAIL: f64 = -20.0;

/// A mixture of half-normal distributions, as pairs of weight and scale. With no parts it is flat on the positive axis.
#[derive(Debug, Clone, Default)]
pub struct Positive(pub Vec<(f64, f64)>);

impl Gaussian {
    /// Applies a prior to each of the first unknowns, and returns the log of the marginal likelihood.
    pub fn constrain(&mut self, priors: &[&Positive]) -> f64 {
        // Each site's precision and shift.
        let mut sites = vec![(0.0, 0.0); priors.len()];
        let mut log_likelihood = 0.0;
        for sweep in 0..SWEEPS {
            // Backwards: callers put the most informative prior last, and it speeds convergence to apply it first.
            for (unknown, prior) in priors.iter().enumerate().rev() {
                let (mean, variance) = (self.mean[unknown], self.variance(unknown));
                let (precision, shift) = sites[unknown];
                let spread = 1.0 / (1.0 / variance - precision);
                if !(spread > 0.0 && spread.is_finite()) {
                    continue;
                }
                let cavity = Normal { mean: spread * (mean / variance - shift), variance: spread };
                let (log_overlap, tilted) = prior.times(cavity);
                let narrowed = tilted.variance.min(spread).max(MOST_NARROWING * variance);
                if sweep == 0 {
                    log_likelihood += log_overlap;
                }
                let moved = tilted.mean - mean;
                if moved.abs() < CONVERGED * variance.sqrt() && (narrowed / variance - 1.0).abs() < CONVERGED
                {
                    continue;
                }
                sites[unknown] =
                    (1.0 / narrowed - 1.0 / spread, tilted.mean / narrowed - cavity.mean / spread);
                self.shift_along(&[(unknown, 1.0)], moved / variance, (1.0 - narrowed / variance) / variance);
            }
        }
        log_likelihood
    }
}

impl Positive {
    /// The log of the integral of its product with `other`, and that product's moments.
    fn times(&self, other: Normal) -> (f64, Normal) {
        if self.0.is_empty() {
            return truncated(other);
        }
        let part = |&(weight, scale): &(f64, f64)| {
            let total = other.variance + scale * scale;
            let kept = scale * scale / total;
            let (log_share, part) =
                truncated(Normal { mean: other.mean * kept, variance: other.variance * kept });
            let log_overlap = Normal { mean: 0.0, variance: total }.log_density(other.mean);
            ((2.0 * weight).ln() + log_overlap + log_share, part)
        };
        let parts: Vec<(f64, Normal)> = self.0.iter().map(part).collect();
        let top = parts.iter().map(|part| part.0).fold(f64::NEG_INFINITY, f64::max);
        let weights: Vec<f64> = parts.iter().map(|part| (part.0 - top).exp()).collect();
        let total: f64 = weights.iter().sum();
        let average = |of: &dyn Fn(Normal) -> f64| {
            parts.iter().zip(&weights).map(|(part, weight)| weight * of(part.1)).sum::<f64>() / total
        };
        let mean = average(&|part| part.mean);
        (
            top + total.ln(),
            Normal { mean, variance: average(&|part| part.variance + (part.mean - mean).powi(2)) },
        )
    }
}

/// The log of the probability that a normal variable is positive, and its moments given that it is.
fn truncated(normal: Normal) -> (f64, Normal) {
    let deviation = normal.variance.sqrt();
    let margin = normal.mean / deviation;
    if margin > UNTRUNCATED {
        return (0.0, normal);
    }
    let log_height = -0.5 * (LN_TWO_PI + margin * margin);
    if margin < FAR_TAIL {
        // So far out, the tail is exponential.
        let mean = deviation / -margin;
        return (log_height - (-margin).ln(), Normal { mean, variance: mean * mean });
    }
    let probability = 0.5 * erfc(-margin / std::f64::consts::SQRT_2);
    let inverse_mills = log_height.exp() / probability;
    let variance =
        normal.variance * (1.0 - inverse_mills * (inverse_mills + margin)).max(FAR_TAIL.powi(-2) / 2.0);
    (probability.ln(), Normal { mean: normal.mean + deviation * inverse_mills, variance })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positivity_turns_a_centred_normal_into_a_half_normal() {
        let mut posterior = Gaussian { mean: vec![0.0], covariance: vec![1.0] };
        let log_likelihood = posterior.constrain(&[&Positive::default()]);
        let mean = (2.0 / std::f64::consts::PI).sqrt();
        assert!((log_likelihood - 0.5_f64.ln()).abs() < 1e-9);
        assert!(
            (posterior.mean[0] - mean).abs() < 1e-6
                && (posterior.variance(0) - 1.0 + mean * mean).abs() < 1e-6
        );
    }

    #[test]
    fn a_mixture_prior_gives_the_moments_of_numerical_integration() {
        // By `scipy.integrate.quad`, of N(x; 0.3, 0.5²) × (0.7 halfnorm(0.2) + 0.3 halfnorm(2)).
        let mut posterior = Gaussian { mean: vec![0.3], covariance: vec![0.25] };
        let log_likelihood = posterior.constrain(&[&Positive(vec![(0.7, 0.2), (0.3, 2.0)])]);
        let found = [log_likelihood, posterior.mean[0], posterior.variance(0)];
        for (found, expected) in found.into_iter().zip([-0.50249, 0.21141, 0.04276]) {
            assert!((found - expected).abs() < 1e-5, "{found} is not {expected}");
        }
    }

    #[test]
    fn two_positive_parts_of_a_known_sum_share_it_with_wide_intervals() {
        let mut posterior = Gaussian { mean: vec![0.0; 2], covariance: vec![100.0, 0.0, 0.0, 100.0] };
        posterior.observe(&[(0, 1.0), (1, 1.0)], Normal { mean: 1.0, variance: 1e-6 });
        posterior.constrain(&[&Positive::default(), &Positive::default()]);
        assert!((posterior.mean[0] - 0.5).abs() < 0.02, "{posterior:?}");
        // The exact answer is uniform, with a deviation of 0.29.
        assert!((0.28..0.37).contains(&posterior.variance(0).sqrt()), "{posterior:?}");
    }
}
