//! The regression's errors as a state-space model, fitted by maximum likelihood and whitened by a Kalman filter.
//!
//! In block t, of length T and with the fitted work w:
//!
//! ```text
//! e_t = w_t g_t + (h_t − h_{t−1}) / T + n_t
//! g_t = exp(−T / τ) g_{t−1} + noise         drift: all costs move together, and come back (Ornstein–Uhlenbeck)
//! h_t ~ N(0, edge)                          work counted on one side of a block's end, and its request on the other
//! n_t ~ N(0, (service × Σ λD² + steady) / T)  requests of one class differ in cost; other work and measurement
//! ```
//!
//! The filter's standardized innovations are independent with unit variance, so least squares on filtered columns is
//! generalized least squares, and they give the likelihood (Harvey, *Forecasting, Structural Time Series Models and the
//! Kalman Filter*, 1989, section 3.4). It is unsound where blocks hold too few requests for their errors to be normal, and
//! the intervals ignore that the variances are themselves estimates.

use serde::{Deserialize, Serialize};

use crate::stats::{TINY, mean};

/// No measurement of work is better than this share of it, or than this variance where there is no work.
const LEAST_RELATIVE_ERROR: f64 = 1e-3;
const LEAST_VARIANCE: f64 = 1e-18;
/// The latest blocks that the variances are fitted to, which bounds the cost.
const MOST_BLOCKS: usize = 1000;
/// The search starts with this share of the variance in service, and this share in each other part.
const FIRST_SHARES: (f64, f64) = (0.5, 0.1);
/// τ starts at the first number of blocks, or of seconds if that is more, and stays below the second. A slower drift
/// could not be told from a deploy.
const DRIFT_BLOCKS: (f64, f64) = (10.0, 30.0);
const DRIFT_SECONDS: (f64, f64) = (20.0, 60.0);
/// The factors by which the coordinate search moves a variance: from nothing, and from an earlier fit.
const COLD_STEPS: &[f64] = &[4.0, 2.0];
const WARM_STEPS: &[f64] = &[1.6];
/// Moves of one variance in a row, each of which must gain this much in −2 log L.
const MOST_MOVES: usize = 3;
const LEAST_GAIN: f64 = 0.05;
/// Edge noise cancels in the long run, so a fit in which it is all the noise promises great precision. Short series often
/// seem to allow that (the pile-up of a moving average at its unit root). This weight on the log of its share resists it.
const EDGE_PENALTY: f64 = 4.0;
/// Blocks whose spacing differs by less than this share reuse the last exponential.
const SAME_STEP: f64 = 0.05;

/// What the variance of one block depends on.
#[derive(Debug, Clone, Copy)]
pub struct Exposure {
    pub end: f64,
    pub duration: f64,
    pub follows: bool,
    /// Busy servers, as fitted.
    pub work: f64,
    /// `Σ λD² / T`: the variance of the work if service were exponential.
    pub service: f64,
}

/// The variances of the model.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Noise {
    /// The squared coefficient of variation of service, weighted by work.
    pub service: f64,
    /// The variance of work in a block of one second.
    pub steady: f64,
    /// The variance of the seconds of work that cross a block's end.
    pub edge: f64,
    /// The relative variance of all costs.
    #[serde(rename = "wander")]
    pub drift: f64,
    /// τ, in seconds.
    #[serde(rename = "wander_time")]
    pub drift_time: f64,
}

/// The filter's step at one block.
#[derive(Debug, Clone, Copy)]
struct Gain {
    /// The share of the drift that is left from the block before.
    carried: f64,
    /// The weight of the edge error left from the block before: zero after a gap.
    edge_weight: f64,
    work: f64,
    to_drift: f64,
    to_edge: f64,
    /// Of the innovation.
    variance: f64,
}

/// Makes series over a fixed list of blocks independent, with unit variance.
#[derive(Debug, Clone, Default)]
pub struct Whitener {
    gains: Vec<Gain>,
    scales: Vec<f64>,
}

impl Whitener {
    pub fn apply(&self, series: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut state = State::default();
        let steps = self.gains.iter().zip(&self.scales);
        steps.zip(series).map(|((gain, scale), value)| state.innovation(gain, value) * scale).collect()
    }
}

#[derive(Default)]
struct State {
    drift: f64,
    edge: f64,
}

impl State {
    fn innovation(&mut self, gain: &Gain, value: f64) -> f64 {
        let drift = self.drift * gain.carried;
        let innovation = value - gain.work * drift + self.edge * gain.edge_weight;
        *self = Self { drift: drift + gain.to_drift * innovation, edge: gain.to_edge * innovation };
        innovation
    }
}

impl Noise {
    /// The variance of `n_t`, which a block's neighbours do not share.
    pub fn independent(&self, block: &Exposure) -> f64 {
        let least = (LEAST_RELATIVE_ERROR * block.work).powi(2) + LEAST_VARIANCE;
        self.service * block.service + self.steady / block.duration + least
    }

    /// The variance of a block, leaving out the drift.
    pub fn without_drift(&self, block: &Exposure) -> f64 {
        self.independent(block) + 2.0 * self.edge / block.duration.powi(2)
    }

    pub fn total(&self, block: &Exposure) -> f64 {
        self.without_drift(block) + self.drift * block.work.powi(2)
    }

    pub fn scaled(self, factor: f64) -> Self {
        let [service, steady, edge, drift] =
            [self.service, self.steady, self.edge, self.drift].map(|part| part * factor);
        Self { service, steady, edge, drift, ..self }
    }

    /// The most that the squared coefficient of variation of service can be: if it causes all independent noise.
    pub fn scv(&self, blocks: &[Exposure]) -> f64 {
        blocks.iter().map(|block| self.independent(block)).sum::<f64>()
            / blocks.iter().map(|block| block.service).sum::<f64>().max(TINY)
    }

    /// With no less independent noise than `other` has.
    pub fn at_least(self, other: Self, blocks: &[Exposure]) -> Self {
        if self.scv(blocks) < other.scv(blocks) {
            Self { service: other.service, steady: other.steady, ..self }
        } else {
            self
        }
    }

    pub fn whitener(&self, blocks: &[Exposure]) -> Whitener {
        let gains: Vec<Gain> = self.gains(blocks).collect();
        Whitener { scales: gains.iter().map(|gain| gain.variance.sqrt().recip()).collect(), gains }
    }

    /// The relative variance of the drift's mean over `seconds`.
    pub fn drift_over(&self, seconds: f64) -> f64 {
        let spans = seconds / self.drift_time;
        self.drift * 2.0 * (spans + (-spans).exp_m1()) / (spans * spans)
    }

    /// The Riccati recursion, over the variances of the drift and the edge error and their covariance.
    fn gains(self, blocks: &[Exposure]) -> impl Iterator<Item = Gain> {
        let (mut of_drift, mut of_edge, mut of_both) = (self.drift, self.edge, 0.0);
        let mut last_end = f64::NEG_INFINITY;
        let (mut last_step, mut carried) = (f64::INFINITY, 0.0);
        blocks.iter().map(move |block| {
            let step = block.end - std::mem::replace(&mut last_end, block.end);
            if (step - last_step).abs() > SAME_STEP * step {
                (last_step, carried) = (step, (-step / self.drift_time).exp());
            }
            if !block.follows {
                (of_edge, of_both) = (self.edge, 0.0);
            }
            of_drift = self.drift + carried * carried * (of_drift - self.drift);
            of_both *= carried;
            let per_second = block.duration.recip();
            let with_drift = block.work * of_drift - of_both * per_second;
            let with_edge = self.edge * per_second;
            let shared = block.work * with_drift
                + per_second * (of_edge * per_second - block.work * of_both + with_edge);
            let variance = shared.max(0.0) + self.independent(block);
            let (to_drift, to_edge) = (with_drift / variance, with_edge / variance);
            of_drift -= to_drift * with_drift;
            of_edge = self.edge - to_edge * with_edge;
            of_both = -to_drift * with_edge;
            let edge_weight = if block.follows { per_second } else { 0.0 };
            Gain { carried, edge_weight, work: block.work, to_drift, to_edge, variance }
        })
    }

    /// The likeliest factor on all variances, and the penalized −2 log L with that factor, less a constant.
    fn profile_deviance(self, blocks: &[Exposure], residuals: &[f64]) -> (f64, f64) {
        let mut state = State::default();
        let (mut squares, mut log_variances, mut product) = (0.0, 0.0, 1.0_f64);
        for (gain, &residual) in self.gains(blocks).zip(residuals) {
            squares += state.innovation(&gain, residual).powi(2) / gain.variance;
            // One logarithm serves for many blocks.
            product *= gain.variance;
            if !(TINY..TINY.recip()).contains(&product) {
                log_variances += std::mem::replace(&mut product, 1.0).ln();
            }
        }
        let count = residuals.len() as f64;
        let factor = (squares / count).max(LEAST_RELATIVE_ERROR.powi(2));
        let of_edge = blocks
            .get(blocks.len() / 2)
            .map_or(0.0, |block| (self.without_drift(block) / self.independent(block)).ln());
        (factor, log_variances + product.ln() + count * factor.ln() + EDGE_PENALTY * of_edge)
    }

    /// The likeliest variances for the residuals, by coordinate search from `start` if there is one.
    pub fn fit(blocks: &[Exposure], residuals: &[f64], start: Option<Self>) -> Self {
        let skipped = blocks.len().saturating_sub(MOST_BLOCKS);
        let (blocks, residuals) = (&blocks[skipped..], &residuals[skipped..]);
        let average =
            |of: fn(&Exposure) -> f64| mean(blocks.iter().map(of)).unwrap_or(0.0).max(LEAST_VARIANCE.powi(2));
        let duration = average(|block| block.duration);
        let variance = mean(residuals.iter().map(|r| r * r)).unwrap_or(0.0).max(LEAST_VARIANCE);
        let drift_times = 2.0 * duration..=(DRIFT_BLOCKS.1 * duration).max(DRIFT_SECONDS.1);
        let (of_service, of_each) = (FIRST_SHARES.0 * variance, FIRST_SHARES.1 * variance);
        let mut best = start.unwrap_or(Self {
            service: of_service / average(|block| block.service),
            steady: of_each * duration,
            edge: of_each * duration * duration,
            drift: of_each / average(|block| block.work * block.work),
            drift_time: (DRIFT_BLOCKS.0 * duration).max(DRIFT_SECONDS.0),
        });
        let (mut factor, mut least) = best.profile_deviance(blocks, residuals);
        let parts: [fn(&mut Self) -> &mut f64; _] =
            [|n| &mut n.drift, |n| &mut n.edge, |n| &mut n.steady, |n| &mut n.service, |n| &mut n.drift_time];
        for &step in if start.is_some() { WARM_STEPS } else { COLD_STEPS } {
            for part in parts {
                for multiplier in [step, step.recip()] {
                    let before = least;
                    for _ in 0..MOST_MOVES {
                        let mut tried = best;
                        *part(&mut tried) *= multiplier;
                        if tried.drift_time != best.drift_time && !drift_times.contains(&tried.drift_time) {
                            break;
                        }
                        let (its_factor, deviance) = tried.profile_deviance(blocks, residuals);
                        if deviance.is_nan() || deviance >= least - LEAST_GAIN {
                            break;
                        }
                        (best, factor, least) = (tried, its_factor, deviance);
                    }
                    if least < before {
                        break;
                    }
                }
            }
        }
        best.scaled(factor)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn whitening_is_the_inverse_cholesky_factor_of_the_covariance() {
        let noise = Noise { service: 1.0, steady: 0.002, edge: 0.003, drift: 0.01, drift_time: 4.0 };
        let block = |(end, work): (f64, f64)| Exposure {
            end,
            duration: 2.0,
            follows: true,
            work,
            service: 0.004 * work,
        };
        let blocks = [(2.0, 0.5), (4.0, 0.8), (6.0, 0.3), (8.0, 0.6)].map(block);
        // `numpy.linalg.solve(numpy.linalg.cholesky(covariance), series)`, with the covariance written out in full.
        let expected = [1.19521, -0.68363, 0.23393, 0.88151];
        for (found, expected) in
            noise.whitener(&blocks).apply([0.1, -0.05, 0.02, 0.08]).into_iter().zip(expected)
        {
            assert!((found - expected).abs() < 1e-5, "{found} is not {expected}");
        }
    }

    #[test]
    fn drift_edge_and_independent_noise_are_told_apart() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut normal = || -> f64 { StandardNormal.sample(&mut random) };
        let block =
            |end| Exposure { end: f64::from(end), duration: 1.0, follows: true, work: 0.5, service: 1e-3 };
        let blocks: Vec<Exposure> = (0..1000).map(block).collect();
        let (mut drift, mut edge) = (0.0, 0.0);
        let residuals: Vec<f64> = (blocks.iter())
            .map(|_| {
                drift = 0.95 * drift + 0.1 * (1.0 - 0.95_f64.powi(2)).sqrt() * normal();
                let before = std::mem::replace(&mut edge, 0.03 * normal());
                0.5 * drift + edge - before + 0.04 * normal()
            })
            .collect();
        let noise = Noise::fit(&blocks, &residuals, Some(Noise::fit(&blocks, &residuals, None)));
        let found =
            [noise.drift.sqrt() / 0.1, noise.edge.sqrt() / 0.03, noise.independent(&blocks[0]).sqrt() / 0.04];
        assert!(found.iter().all(|ratio| (0.7..1.3).contains(ratio)), "{found:?}");
        let white = noise.whitener(&blocks).apply(residuals);
        assert!((crate::stats::dot(&white, &white[1..]) / 1000.0).abs() < 0.1);
    }
}
