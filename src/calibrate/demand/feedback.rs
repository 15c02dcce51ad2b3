//! Corrects the regression for closed workloads, in which slow service lowers the throughput.
//!
//! With the feedback gain g, a block's relative throughput is `(1 − g) a − g s`, where a is the chance of arrivals and s
//! that of service. The error s is then correlated with the rates, which shrinks every demand and hands the work to the
//! background (simultaneity bias). For exponential service:
//!
//! ```text
//! I(g) = (1 − g)² + g²          the variance of the work implied by the counts, over that of Poisson arrivals
//! lost share = g / I            where I is the index that is observed, and any real change of traffic raises it
//! ```
//!
//! The gains on a grid are weighed by the observed index and by how plausible the background is once the lost share is
//! returned, and the correction is their average. It applies only where feedback is more likely than not. The same
//! correction serves rates that are noisy or out of step with the utilization, which shrink the demands in the same way.
//! It cannot tell how the lost work divides among classes, and widens them for that.

use super::prior::Priors;
use super::regression::Regression;
use crate::calibrate::data::Block;
use crate::stats::{self, Gaussian, Normal, TINY, dot};

/// Gains and their prior probabilities: from a hundred users at a half-busy server, to five at a busy one.
const GAINS: [(f64, f64); 7] =
    [(0.0, 0.7), (0.05, 0.05), (0.1, 0.06), (0.16, 0.06), (0.25, 0.05), (0.35, 0.04), (0.5, 0.04)];
/// The factor on the probability of no feedback where a population is stated.
const STATED: f64 = 0.02;
/// The share of services whose traffic varies by chance alone, and the density of the index among the rest.
const STEADY: f64 = 0.5;
const VARYING_DENSITY: f64 = 0.15;
/// The relative error of the lost share, since service need not be exponential.
const SHARE_ERROR: f64 = 0.4;
/// Below these indexes the rates do not move at all, and above them real changes leave the bias too small to matter.
const INDEXES: std::ops::Range<f64> = 0.005..3.0;
/// The density of a lower index than chance explains, under feedback: users may think for a fixed time.
const REGULAR_DENSITY: f64 = 0.05;
/// The index needs this many blocks.
const LEAST_BLOCKS: usize = 16;

/// Corrects the regression and the prior of the background, and returns the gain. `stated` is whether a class is known to
/// be closed.
pub fn correct(
    regression: &mut Regression,
    priors: &mut Priors,
    blocks: &[Block],
    stated: bool,
) -> Option<Normal> {
    (blocks.len() >= LEAST_BLOCKS).then_some(())?;
    let direction = Direction::of(&regression.values, blocks);
    let index = dispersion(blocks, &direction.demands).filter(|index| INDEXES.contains(index))?;
    // Users who spend little of their time at the server cannot be slowed by it.
    let utilization = Block::mean(blocks, Block::utilization);
    let closed_priors = priors.with_small_background();
    let variant = |&(gain, probability): &(f64, f64)| {
        let (mut posterior, share) = (regression.unconstrained.clone(), (gain / index).min(1.0));
        direction.shift(&mut posterior, share, SHARE_ERROR * share);
        let expected = (1.0 - gain).powi(2) + gain * gain;
        let steady = Normal { mean: expected, variance: 2.0 * expected * expected / blocks.len() as f64 };
        let of_index = STEADY * steady.log_density(index).exp()
            + (1.0 - STEADY) * if index > expected { VARYING_DENSITY } else { REGULAR_DENSITY * gain.sqrt() };
        let probability = probability * if stated && gain == 0.0 { STATED } else { 1.0 };
        let of_priors =
            posterior.clone().constrain(&if gain > 0.0 { &closed_priors } else { &*priors }.all());
        ((probability * of_index.max(TINY)).ln() + of_priors, gain, posterior)
    };
    let variants: Vec<(f64, f64, Gaussian)> =
        GAINS.iter().filter(|(gain, _)| *gain <= utilization).map(variant).collect();
    let best = variants.iter().map(|variant| variant.0).fold(f64::NEG_INFINITY, f64::max);
    let weighted = |of: &dyn Fn(f64) -> f64| {
        stats::weighted_mean(variants.iter().map(|(log, gain, _)| (of(*gain), (log - best).exp())))
    };
    (2.0 * weighted(&|gain| f64::from(gain > 0.0))? > 1.0).then_some(())?;

    let gain = weighted(&|gain| gain)?;
    let parts: Vec<(f64, &Gaussian)> =
        variants.iter().map(|(log, _, posterior)| ((log - best).exp(), posterior)).collect();
    regression.unconstrained = Gaussian::of_mixture(&parts)?;
    direction.loosen(&mut regression.unconstrained, 2.0 * (gain / index).min(1.0));
    *priors = closed_priors;
    let mut posterior = regression.unconstrained.clone();
    posterior.constrain(&priors.all());
    regression.values.iter_mut().zip(&posterior.mean).for_each(|(value, mean)| *value = mean.max(0.0));
    Some(Normal { mean: gain, variance: weighted(&|each| (each - gain).powi(2))? })
}

/// The index of dispersion of the work that the counts imply.
fn dispersion(blocks: &[Block], demands: &[f64]) -> Option<f64> {
    let squares: Vec<f64> = demands.iter().map(|demand| demand * demand).collect();
    let mean = Block::mean(blocks, |block| dot(&block.rates, demands));
    let observed =
        stats::mean(blocks.iter().map(|block| (dot(&block.rates, demands) - mean).powi(2) * block.duration))?;
    let of_chance = Block::mean(blocks, |block| dot(&block.rates, &squares));
    (observed > 0.0 && of_chance > 0.0).then(|| observed / of_chance)
}

/// Moves work from the background to the requests, and leaves the total as it is.
pub struct Direction {
    /// Scaled until they explain all the work.
    demands: Vec<f64>,
    rates: Vec<f64>,
    replicas: f64,
}

impl Direction {
    pub fn of(values: &[f64], blocks: &[Block]) -> Self {
        let rates = Block::mean_rates(blocks, values.len() - 1);
        let scale = Block::mean(blocks, Block::work) / dot(&rates, values).max(TINY);
        let demands = values[..rates.len()].iter().map(|demand| demand * scale).collect();
        Self { demands, rates, replicas: Block::mean(blocks, |block| block.usage.replicas).max(1.0) }
    }

    /// Returns this share of the work to the requests, give or take `deviation`.
    pub fn shift(&self, posterior: &mut Gaussian, share: f64, deviation: f64) {
        let background = -dot(&self.rates, &self.demands) / self.replicas;
        let change = |share: f64| {
            self.demands.iter().chain([&background]).map(|value| share * value).collect::<Vec<_>>()
        };
        stats::add_scaled(&mut posterior.mean, &change(share), 1.0);
        posterior.widen_together(&change(deviation));
    }

    /// Allows for each class to have been given this share of all the work too much or too little.
    pub fn loosen(&self, posterior: &mut Gaussian, share: f64) {
        let (classes, work) = (self.demands.len(), dot(&self.rates, &self.demands));
        let active = self.rates.iter().filter(|&&rate| rate > 0.0).count() as f64;
        for one in (0..classes).filter(|&one| self.rates[one] > 0.0) {
            // What one class gains, all lose alike.
            let change = |class: usize| {
                (f64::from(class == one) - active.recip()) * share * work / active.sqrt() / self.rates[class]
            };
            let changes = (0..classes).map(|class| if self.rates[class] > 0.0 { change(class) } else { 0.0 });
            posterior.widen_together(&changes.collect::<Vec<_>>());
        }
    }
}
