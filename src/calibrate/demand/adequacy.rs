//! How well the requests explain a resource's work.

use super::segment::Segment;
use crate::calibrate::frame::Block;
use crate::calibrate::stats;

/// Service this variable is still plausible. What it cannot produce counts as unexplained.
const PLAUSIBLE_SCV: f64 = 3.0;

/// Utilizations here are shares of the resource's capacity.
#[derive(Debug, Clone, Copy, Default)]
pub struct Adequacy {
    pub blocks: usize,
    pub utilization: f64,
    /// Of all classes together.
    pub rate: f64,
    /// The standard deviation of the utilization.
    pub variation: f64,
    /// The share of its variance that the rates explain, beyond what any columns would by chance.
    pub explained: f64,
    /// The most of the work that can be the requests', as the regression alone says.
    pub most_from_requests: f64,
    /// The standard deviation of what neither the rates nor the chance of service explain, over several blocks.
    pub lasting_misfit: f64,
    /// The same, block by block.
    pub misfit: f64,
}

impl Adequacy {
    pub fn of(segment: &Segment) -> Self {
        let (blocks, regression) = (&segment.blocks, &segment.regression);
        let classes = regression.values.len() - 1;
        let count = regression.residuals.len();
        let utilization = Block::mean(blocks, Block::utilization);
        let rates: Vec<f64> =
            (0..classes).map(|class| Block::mean(segment.kept(), |block| block.rates[class])).collect();
        let requests = regression.unconstrained.of_weighted(&rates);
        let work = Block::mean(segment.kept(), |block| block.work).max(1e-300);

        let residuals: Vec<f64> = regression
            .residuals
            .iter()
            .zip(blocks)
            .map(|(residual, block)| residual / block.capacity())
            .collect();
        let chance = (regression.exposures.iter().zip(blocks))
            .map(|(exposure, block)| PLAUSIBLE_SCV * exposure.service / block.capacity().powi(2));
        let chance = stats::median(chance).unwrap_or(0.0);
        let beyond_chance = |size: usize| {
            let means = residuals.windows(size).filter_map(|run| stats::mean(run.iter().copied()));
            (stats::robust_deviation(means).unwrap_or(0.0).powi(2) - chance / size as f64).max(0.0).sqrt()
        };
        let kept_mean = Block::mean(segment.kept(), Block::utilization);
        let variance = Block::mean(segment.kept(), |block| (block.utilization() - kept_mean).powi(2));
        let left = residuals
            .iter()
            .zip(&regression.kept)
            .filter(|(_, kept)| **kept)
            .map(|(residual, _)| residual * residual);
        let freedom = count as f64 / (count as f64 - classes as f64 - 1.0).max(1.0);
        Self {
            blocks: count,
            utilization,
            rate: rates.iter().sum(),
            variation: variance.sqrt(),
            explained: 1.0 - freedom * stats::mean(left).unwrap_or(0.0) / variance.max(1e-300),
            most_from_requests: (requests.mean + 2.0 * requests.variance.sqrt()) / work,
            lasting_misfit: beyond_chance(8),
            misfit: beyond_chance(1),
        }
    }
}
