//! Why measured work differs from rates times demands, and how to weigh blocks accordingly.
//!
//! Four things are told apart by maximum likelihood:
//!
//! - *Service*: requests of one class differ in cost. Grows with the load, and averages out over time.
//! - *Steady*: other work and measurement, whatever the load.
//! - *Edge*: work counted on one side of a block's end whose request is counted on the other. What one
//!   block gains the next loses.
//! - *Wander*: all costs drift together, and come back.
//!
//! The last two tie neighbouring blocks together. A Kalman filter over both turns any series of blocks
//! into independent values of unit variance, on which least squares is efficient and its intervals hold.

use serde::{Deserialize, Serialize};

use crate::calibrate::stats::mean;

/// What the noise of one block depends on.
#[derive(Debug, Clone, Copy)]
pub struct Exposure {
    pub end: f64,
    pub duration: f64,
    pub follows: bool,
    /// Busy servers, as fitted.
    pub work: f64,
    /// The variance of the work if service were exponential.
    pub service: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Noise {
    /// The squared coefficient of variation of service, weighted by work.
    pub service: f64,
    /// The variance of work in a block of one second.
    pub steady: f64,
    /// The variance of the seconds of work that cross a block's end.
    pub edge: f64,
    /// The relative variance of all costs.
    pub wander: f64,
    /// Seconds over which the wander forgets.
    pub wander_time: f64,
}

/// The filter's step at one block.
#[derive(Debug, Clone, Copy)]
struct Gain {
    /// The share of the wander that is left from the block before.
    carried: f64,
    /// The weight of the edge error left from the block before: zero after a gap.
    edge_weight: f64,
    work: f64,
    to_wander: f64,
    to_edge: f64,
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
        steps.zip(series).map(|((gain, scale), value)| state.surprise(gain, value) * scale).collect()
    }
}

#[derive(Default)]
struct State {
    wander: f64,
    edge: f64,
}

impl State {
    fn surprise(&mut self, gain: &Gain, value: f64) -> f64 {
        let wander = self.wander * gain.carried;
        let surprise = value - gain.work * wander + self.edge * gain.edge_weight;
        *self = Self { wander: wander + gain.to_wander * surprise, edge: gain.to_edge * surprise };
        surprise
    }
}

impl Noise {
    /// The part of a block's variance that its neighbours do not share.
    pub fn independent(&self, block: &Exposure) -> f64 {
        self.service * block.service + self.steady / block.duration + (1e-3 * block.work).powi(2) + 1e-18
    }

    /// The variance of a block, leaving out the wander.
    pub fn quick(&self, block: &Exposure) -> f64 {
        self.independent(block) + 2.0 * self.edge / block.duration.powi(2)
    }

    pub fn total(&self, block: &Exposure) -> f64 {
        self.quick(block) + self.wander * block.work.powi(2)
    }

    pub fn scaled(self, factor: f64) -> Self {
        let Self { service, steady, edge, wander, wander_time } = self;
        Self {
            service: service * factor,
            steady: steady * factor,
            edge: edge * factor,
            wander: wander * factor,
            wander_time,
        }
    }

    /// The most that the squared coefficient of variation of service can be: if it causes all independent noise.
    pub fn scv(&self, blocks: &[Exposure]) -> f64 {
        blocks.iter().map(|block| self.independent(block)).sum::<f64>()
            / blocks.iter().map(|block| block.service).sum::<f64>().max(1e-100)
    }

    /// With no less independent noise than `other` has.
    pub fn at_least(self, other: Self, blocks: &[Exposure]) -> Self {
        let sum = |noise: Self| blocks.iter().map(|block| noise.independent(block)).sum::<f64>();
        if sum(self) < sum(other) {
            Self { service: other.service, steady: other.steady, ..self }
        } else {
            self
        }
    }

    pub fn whitener(&self, blocks: &[Exposure]) -> Whitener {
        let gains: Vec<Gain> = self.gains(blocks).collect();
        Whitener { scales: gains.iter().map(|gain| gain.variance.sqrt().recip()).collect(), gains }
    }

    /// Treats the wander as independent noise of one size in all blocks. `None` if there is too little to matter.
    pub fn indifferent_whitener(&self, blocks: &[Exposure]) -> Option<Whitener> {
        let of_wander = mean(blocks.iter().map(|block| self.wander * block.work.powi(2)))?;
        let duration = mean(blocks.iter().map(|block| block.duration))?;
        let matters = of_wander > 0.15 * mean(blocks.iter().map(|block| self.quick(block)))?;
        matters.then(|| {
            Self { wander: 0.0, steady: self.steady + of_wander * duration, ..*self }.whitener(blocks)
        })
    }

    /// The relative variance of the wander's mean over `seconds`.
    pub fn wander_over(&self, seconds: f64) -> f64 {
        let spans = seconds / self.wander_time;
        self.wander * 2.0 * (spans + (-spans).exp_m1()) / (spans * spans)
    }

    fn gains(self, blocks: &[Exposure]) -> impl Iterator<Item = Gain> {
        let (mut of_wander, mut of_edge, mut of_both) = (self.wander, self.edge, 0.0);
        let mut last_end = f64::NEG_INFINITY;
        let (mut last_step, mut carried) = (f64::INFINITY, 0.0);
        blocks.iter().map(move |block| {
            let step = block.end - std::mem::replace(&mut last_end, block.end);
            if (step - last_step).abs() > 0.05 * step {
                (last_step, carried) = (step, (-step / self.wander_time).exp());
            }
            if !block.follows {
                (of_edge, of_both) = (self.edge, 0.0);
            }
            of_wander = self.wander + carried * carried * (of_wander - self.wander);
            of_both *= carried;
            let per_second = block.duration.recip();
            let with_wander = block.work * of_wander - of_both * per_second;
            let with_edge = self.edge * per_second;
            let shared = block.work * with_wander
                + per_second * (of_edge * per_second - block.work * of_both + with_edge);
            let variance = shared.max(0.0) + self.independent(block);
            let (to_wander, to_edge) = (with_wander / variance, with_edge / variance);
            of_wander -= to_wander * with_wander;
            of_edge = self.edge - to_edge * with_edge;
            of_both = -to_wander * with_edge;
            let edge_weight = if block.follows { per_second } else { 0.0 };
            Gain { carried, edge_weight, work: block.work, to_wander, to_edge, variance }
        })
    }

    /// The factor on all variances that suits the residuals best, and twice the negative log-likelihood then.
    fn misfit(self, blocks: &[Exposure], residuals: &[f64]) -> (f64, f64) {
        let mut state = State::default();
        let (mut squares, mut log_variances, mut product) = (0.0, 0.0, 1.0_f64);
        for (gain, &residual) in self.gains(blocks).zip(residuals) {
            squares += state.surprise(&gain, residual).powi(2) / gain.variance;
            product *= gain.variance;
            if !(1e-150..1e150).contains(&product) {
                log_variances += std::mem::replace(&mut product, 1.0).ln();
            }
        }
        let count = residuals.len() as f64;
        let factor = (squares / count).max(1e-6);
        // Edge noise cancels in the long run, so by claiming all the noise it promises great precision.
        // A few blocks often seem to allow that; this makes them prove it.
        let boldness = blocks
            .get(blocks.len() / 2)
            .map_or(0.0, |block| (self.quick(block) / self.independent(block)).ln());
        (factor, log_variances + product.ln() + count * factor.ln() + 4.0 * boldness)
    }

    /// The noise that makes the residuals most likely, searched from `start` if there is one.
    pub fn fit(blocks: &[Exposure], residuals: &[f64], start: Option<Self>) -> Self {
        const MOST_BLOCKS: usize = 1000;
        let skipped = blocks.len().saturating_sub(MOST_BLOCKS);
        let (blocks, residuals) = (&blocks[skipped..], &residuals[skipped..]);
        let average = |of: fn(&Exposure) -> f64| mean(blocks.iter().map(of)).unwrap_or(0.0).max(1e-30);
        let duration = average(|block| block.duration);
        let variance = mean(residuals.iter().map(|r| r * r)).unwrap_or(0.0).max(1e-18);
        let wander_times = 2.0 * duration..=(30.0 * duration).max(60.0);
        let mut best = start.unwrap_or(Self {
            service: 0.5 * variance / average(|block| block.service),
            steady: 0.1 * variance * duration,
            edge: 0.1 * variance * duration * duration,
            wander: 0.1 * variance / average(|block| block.work * block.work),
            wander_time: (10.0 * duration).max(20.0),
        });
        let (mut factor, mut least) = best.misfit(blocks, residuals);
        let strides: &[f64] = if start.is_some() { &[1.6] } else { &[4.0, 2.0] };
        for &stride in strides {
            for part in 0..5 {
                for multiplier in [stride, stride.recip()] {
                    let before = least;
                    for _ in 0..3 {
                        let tried = best.with_part_scaled(part, multiplier);
                        if part == 4 && !wander_times.contains(&tried.wander_time) {
                            break;
                        }
                        let (its_factor, misfit) = tried.misfit(blocks, residuals);
                        if misfit < least - 0.05 {
                            (best, factor, least) = (tried, its_factor, misfit);
                        } else {
                            break;
                        }
                    }
                    if least < before {
                        break;
                    }
                }
            }
        }
        best.scaled(factor)
    }

    fn with_part_scaled(mut self, part: usize, multiplier: f64) -> Self {
        *[&mut self.wander, &mut self.edge, &mut self.steady, &mut self.service, &mut self.wander_time]
            [part] *= multiplier;
        self
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn wander_edge_and_independent_noise_are_told_apart() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut normal = || -> f64 { StandardNormal.sample(&mut random) };
        let block =
            |end| Exposure { end: f64::from(end), duration: 1.0, follows: true, work: 0.5, service: 1e-3 };
        let blocks: Vec<Exposure> = (0..1000).map(block).collect();
        let (mut wander, mut edge) = (0.0, 0.0);
        let residuals: Vec<f64> = (blocks.iter())
            .map(|_| {
                wander = 0.95 * wander + 0.1 * (1.0 - 0.95_f64.powi(2)).sqrt() * normal();
                let before = std::mem::replace(&mut edge, 0.03 * normal());
                0.5 * wander + edge - before + 0.04 * normal()
            })
            .collect();
        let noise = Noise::fit(&blocks, &residuals, Some(Noise::fit(&blocks, &residuals, None)));
        let found = [
            noise.wander.sqrt() / 0.1,
            noise.edge.sqrt() / 0.03,
            noise.independent(&blocks[0]).sqrt() / 0.04,
        ];
        assert!(found.iter().all(|ratio| (0.7..1.3).contains(ratio)), "{found:?}");
        let white = noise.whitener(&blocks).apply(residuals);
        assert!((crate::calibrate::stats::dot(&white, &white[1..]) / 1000.0).abs() < 0.1);
    }
}
