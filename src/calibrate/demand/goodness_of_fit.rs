//! Goodness of fit: how well the requests explain a resource's work of late.
//!
//! These are descriptive statistics of the residuals, which [`crate::calibrate::trust`] holds against its limits.

use super::segment::Segment;
use crate::calibrate::data::Block;
use crate::calibrate::estimate::Estimate;
use crate::stats::{self, TINY, dot};

/// Service this variable is still plausible. What it cannot produce counts as unexplained.
const PLAUSIBLE_SCV: f64 = 3.0;
/// About a default window.
const LATEST_BLOCKS: usize = 480;
/// The standard errors that are added to the slope of the utilization on the load: a one-sided 99% limit.
const SLOPE_ERRORS: f64 = 2.5;
/// A demand with a larger relative deviation is vague.
const VAGUE: f64 = 0.15;
/// A misfit that lasts this many blocks is long enough to build a queue.
const LASTING_BLOCKS: usize = 8;

/// Utilizations here are shares of the resource's capacity.
#[derive(Debug, Clone, Copy, Default)]
pub struct GoodnessOfFit {
    pub blocks: usize,
    pub utilization: f64,
    /// Of all classes together.
    pub rate: f64,
    /// The adjusted R² of the utilization.
    pub explained: f64,
    /// The most by which the work can be rising when the requests do, relative to them: 1 if in proportion.
    pub most_response: f64,
    /// The standard deviation of that work beyond the chance of arrivals, over its mean.
    pub swing: f64,
    /// The share of the requests' work that is in classes with a vague demand.
    pub vague: f64,
    /// The standard deviation of what neither the rates nor the chance of service explain.
    pub misfit: f64,
    /// The same, of means over several blocks.
    pub lasting_misfit: f64,
}

impl GoodnessOfFit {
    pub fn of(segment: &Segment, demands: &[Estimate]) -> Self {
        let (blocks, regression) = (&segment.blocks, &segment.regression);
        let latest = blocks.len().saturating_sub(LATEST_BLOCKS)..blocks.len();
        let kept: Vec<usize> = latest.clone().filter(|&block| regression.kept[block]).collect();
        let mean =
            |of: &dyn Fn(usize) -> f64| stats::mean(kept.iter().map(|&block| of(block))).unwrap_or(0.0);
        let covariance = |a: &dyn Fn(usize) -> f64, b: &dyn Fn(usize) -> f64| {
            mean(&|block| a(block) * b(block)) - mean(a) * mean(b)
        };
        let measured = |block: usize| blocks[block].work() / blocks[block].capacity();
        let residual = |block: usize| regression.residuals[block] / blocks[block].capacity();
        let loads: Vec<f64> =
            blocks.iter().map(|block| dot(&block.rates, &regression.values) / block.capacity()).collect();
        let load = |block: usize| loads[block];

        let (of_work, of_load) =
            (covariance(&measured, &measured).max(TINY), covariance(&load, &load).max(TINY));
        let slope = covariance(&measured, &load) / of_load;
        let slope_error = (of_work / of_load / kept.len().max(1) as f64).sqrt();
        let freedom = kept.len() as f64 / (kept.len() as f64 - demands.len() as f64 - 1.0).max(1.0);

        let residuals: Vec<f64> = latest.clone().map(residual).collect();
        let chance = latest
            .clone()
            .map(|block| regression.exposures[block].service / blocks[block].capacity().powi(2));
        let of_arrivals = stats::median(chance).unwrap_or(0.0);
        // One reading of a gauge is a Poisson count of the slots in use.
        let of_gauge = f64::from(segment.sampled)
            * mean(&|block| loads[block] / blocks[block].capacity() / blocks[block].rows.len() as f64);
        let chance = PLAUSIBLE_SCV * (of_arrivals + of_gauge);
        let beyond_chance = |size: usize| {
            let means = residuals.windows(size).filter_map(|run| stats::mean(run.iter().copied()));
            (stats::robust_deviation(means).unwrap_or(0.0).powi(2) - chance / size as f64).max(0.0).sqrt()
        };
        let rates: Vec<f64> =
            (0..demands.len()).map(|class| mean(&|block| blocks[block].rates[class])).collect();
        let is_vague = |demand: &Estimate| f64::from(demand.deviation() > VAGUE * demand.value);
        Self {
            blocks: latest.len(),
            utilization: Block::mean(&blocks[latest], Block::utilization),
            rate: rates.iter().sum(),
            explained: 1.0 - freedom * covariance(&residual, &residual) / of_work,
            most_response: (slope + SLOPE_ERRORS * slope_error) * mean(&load) / mean(&measured).max(TINY),
            vague: stats::weighted_mean(
                demands.iter().zip(&rates).map(|(demand, rate)| (is_vague(demand), demand.value * rate)),
            )
            .unwrap_or(1.0),
            swing: (of_load - of_arrivals).max(0.0).sqrt() / mean(&load).max(TINY),
            misfit: beyond_chance(1),
            lasting_misfit: beyond_chance(LASTING_BLOCKS),
        }
    }
}
