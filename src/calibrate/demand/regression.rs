//! The utilization law as a regression: work = Σ rate × demand + background × replicas.
//!
//! Blocks are weighted by their [noise](super::noise), and those far from the fit (a cron job) are left
//! out. Work is counted while it runs and a request when it ends, so part of a block's work belongs to
//! its neighbours' requests; two extra terms take that part, which would otherwise shrink every demand.
//!
//! Unsound where cost depends on load, and where other work rises and falls with the requests.

use super::belief::{Belief, Information, Normal};
use super::noise::{Exposure, Noise, Whitener};
use super::past::Recalled;
use super::prior::Priors;
use crate::calibrate::frame::Block;
use crate::calibrate::queue;
use crate::calibrate::stats::{self, dot};

/// A block further than this many standard deviations from the fit is left out.
const OUTLIER: f64 = 3.7;

#[derive(Debug, Clone)]
pub struct Regression {
    /// Demands and, last, the background, from the blocks and the past but without the priors.
    pub unconstrained: Belief,
    /// The same unknowns with the priors.
    pub values: Vec<f64>,
    pub noise: Option<Noise>,
    /// By block.
    pub exposures: Vec<Exposure>,
    pub residuals: Vec<f64>,
    pub kept: Vec<bool>,
    /// Whether the past agreed with the blocks well enough to be used.
    pub used_past: bool,
    design: Design,
    /// Over all columns of the design.
    full: Belief,
}

/// The kept blocks, whitened: classes, replicas, the two neighbour terms, and perhaps one more column.
#[derive(Debug, Clone, Default)]
struct Design {
    whitener: Whitener,
    columns: Vec<Vec<f64>>,
    work: Vec<f64>,
}

/// What a regression is given.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub blocks: &'a [Block],
    pub priors: &'a Priors,
    pub past: Option<&'a Recalled>,
    /// One more explanation of the work, by block, with a coefficient of any sign.
    pub extra: Option<&'a [f64]>,
}

impl Inputs<'_> {
    fn classes(&self) -> usize {
        self.priors.each.len() - 1
    }

    /// By block: each class's rate, the replicas, the neighbour terms under `demands`, and the extra column.
    fn columns(&self, demands: &[f64]) -> Vec<Vec<f64>> {
        let blocks = self.blocks;
        let mut columns: Vec<Vec<f64>> = (0..self.classes())
            .map(|class| blocks.iter().map(|block| block.rates[class]).collect())
            .collect();
        columns.push(blocks.iter().map(|block| block.replicas).collect());
        let step = |to: usize, weights: &[f64]| match blocks.get(to).filter(|block| to > 0 && block.follows) {
            Some(block) => dot(&block.rates, weights) - dot(&blocks[to - 1].rates, weights),
            None => 0.0,
        };
        let leading = self.leading_work(demands);
        columns.push((0..blocks.len()).map(|block| step(block + 1, &leading)).collect());
        columns.push((0..blocks.len()).map(|block| -step(block, demands)).collect());
        columns.extend(self.extra.map(<[f64]>::to_vec));
        columns
    }

    fn exposures(&self, values: &[f64]) -> Vec<Exposure> {
        let squares: Vec<f64> = values.iter().map(|demand| demand * demand).collect();
        let exposure = |block: &Block| Exposure {
            end: block.end,
            duration: block.duration,
            follows: block.follows,
            work: block.expected_work(values),
            service: dot(&block.rates, &squares) / block.duration,
        };
        self.blocks.iter().map(exposure).collect()
    }

    /// Adds what every fit assumes: a bound on each unknown, and the expected neighbour terms.
    fn bounded(&self, mut information: Information, neighbours: [Normal; 2]) -> Information {
        for (unknown, ceiling) in self.priors.ceilings.iter().enumerate() {
            information.add_prior(unknown, 0.0, 10.0 * ceiling);
        }
        for (term, prior) in neighbours.iter().enumerate() {
            information.add_prior(self.classes() + 1 + term, prior.mean, prior.variance.sqrt());
        }
        if self.extra.is_some() {
            let (last, shift) = (information.shift.len() - 1, &information.shift);
            let known = information.precision[(last, last)].max(shift[last].abs() * 1e-9).max(1e-12);
            information.add_prior(last, 0.0, 1e4 / known.sqrt());
        }
        information
    }

    /// A sample of the blocks' mean of something that depends on the typical demand and the stretch.
    fn queueing_mean(&self, demands: &[f64], of: impl Fn(&Block, f64, f64) -> f64) -> f64 {
        Block::mean(self.blocks.iter().step_by(1 + self.blocks.len() / 48), |block| {
            of(
                block,
                queue::typical_demand(&block.rates, demands),
                queue::stretch(block.servers, block.utilization().min(0.65)),
            )
        })
    }

    /// The share of a block's work that the next block's requests account for, if service is exponential.
    fn expected_lead(&self, demands: &[f64]) -> f64 {
        self.queueing_mean(demands, |block, typical, stretch| typical * stretch * stretch / block.duration)
            .min(0.4)
    }

    /// Each demand, weighted by how long before its request's end it adds to the busy time: the rest of
    /// the busy period, and its own length. Where that is all negligible, a lead is the source's, and even.
    fn leading_work(&self, demands: &[f64]) -> Vec<f64> {
        let typical = self.queueing_mean(demands, |_, typical, _| typical).max(1e-300);
        let of_others = self.queueing_mean(demands, |_, _, stretch| 1.0 - stretch.recip());
        let uneven = (1.0 - of_others) * (self.expected_lead(demands) / 0.05).min(1.0);
        demands
            .iter()
            .take(self.classes())
            .map(|demand| demand * (1.0 + uneven * ((demand / typical).min(4.0) - 1.0)))
            .collect()
    }

    fn constrained(&self, belief: &Belief) -> Vec<f64> {
        let mut belief = belief.clone();
        belief.constrain(&self.priors.all());
        belief.mean.iter_mut().take(self.classes() + 1).for_each(|value| *value = value.max(0.0));
        belief.mean
    }

    /// A quick fit by plain least squares, to start from.
    pub fn rough(&self) -> Option<Vec<f64>> {
        let columns = self.columns(&[]);
        let work: Vec<f64> = self.blocks.iter().map(|block| block.work).collect();
        let steps = work.windows(2).map(|pair| (pair[1] - pair[0]).powi(2));
        let variance = (0.25 * stats::mean(steps).unwrap_or(0.0))
            .max(1e-5 * dot(&work, &work) / work.len().max(1) as f64)
            .max(1e-18);
        let mut information = Information::of_columns(&columns, &work);
        information.precision /= variance;
        information.shift.iter_mut().for_each(|shift| *shift /= variance);
        let mut information = self.bounded(information, [Normal { mean: 0.0, variance: 1.0 }; 2]);
        if let Some(past) = self.past {
            past.add_loosely(&mut information);
        }
        Some(self.constrained(&information.belief()?))
    }

    /// `None` only where the figures are too extreme for the arithmetic.
    pub fn fit(self) -> Option<Regression> {
        let mut values = self.rough()?;
        let past_noise = self.past.and_then(|past| past.noise);
        let known_noise = past_noise.filter(|_| self.blocks.len() < 2 * self.classes() + 16);
        let mut fit: Option<Regression> = None;
        for _ in 0..3 {
            let columns = self.columns(&values);
            let exposures = self.exposures(&values);
            let residuals = self.residuals(&columns, &values);
            let earlier = fit.as_ref().and_then(|fit| fit.noise);
            let kept = inliers(&exposures, &residuals, known_noise.or(earlier));
            let kept_exposures = without_outliers(&exposures, &kept);
            let noise = known_noise.map(|noise| noise.scaled(1.5)).or_else(|| {
                let residuals: Vec<f64> = only(&residuals, &kept).collect();
                let fitted =
                    (!residuals.is_empty()).then(|| Noise::fit(&kept_exposures, &residuals, earlier))?;
                let fitted = fitted.scaled(self.caution());
                // A short run may be quiet by luck.
                let least = past_noise.map(|noise| noise.scaled((40.0 / self.blocks.len() as f64).min(1.0)));
                Some(least.map_or(fitted, |least| fitted.at_least(least, &kept_exposures)))
            });
            let whitener = noise.map(|noise| noise.whitener(&kept_exposures)).unwrap_or_default();
            let design = self.design(&columns, &kept, whitener);
            let (full, used_past) =
                self.solve(&design, &values, noise.map_or(1.0, |noise| noise.scv(&kept_exposures)))?;
            values = self.constrained(&full);
            let settled = fit.as_ref().is_some_and(|fit| fit.kept == kept);
            fit = Some(Regression {
                unconstrained: full.first(self.classes() + 1),
                values: values[..=self.classes()].to_vec(),
                residuals: self.residuals(&columns, &values),
                noise,
                exposures,
                kept,
                used_past,
                design,
                full,
            });
            if settled {
                break;
            }
        }
        let mut fit = fit?;
        if self.extra.is_none() {
            self.lean_towards_lasting_loads(&mut fit, &values);
        }
        Some(fit)
    }

    fn design(&self, columns: &[Vec<f64>], kept: &[bool], whitener: Whitener) -> Design {
        let work: Vec<f64> = self.blocks.iter().map(|block| block.work).collect();
        Design {
            columns: columns.iter().map(|column| whitener.apply(only(column, kept))).collect(),
            work: whitener.apply(only(&work, kept)),
            whitener,
        }
    }

    /// Under wander, the efficient fit learns mostly from brief changes at low load. On real servers those
    /// cost more than the lasting high loads that are to be predicted, when caches are warm and wakeups
    /// few. So the fit moves halfway to one that favours neither, and the move counts as an error.
    fn lean_towards_lasting_loads(&self, fit: &mut Regression, values: &[f64]) -> Option<()> {
        let whitener = fit.noise?.indifferent_whitener(&without_outliers(&fit.exposures, &fit.kept))?;
        let (indifferent, _) = self.solve(
            &self.design(&self.columns(values), &fit.kept, whitener),
            values,
            fit.noise?.scv(&fit.exposures),
        )?;
        let halfway: Vec<f64> = indifferent
            .mean
            .iter()
            .zip(&fit.unconstrained.mean)
            .map(|(to, from)| (to - from) / 2.0)
            .collect();
        stats::add_scaled(&mut fit.unconstrained.mean, &halfway, 1.0);
        fit.unconstrained.widen_together(&halfway);
        Some(())
    }

    /// Residuals understate the noise, since the fit has followed some of it.
    fn caution(&self) -> f64 {
        let blocks = self.blocks.len() as f64;
        (blocks + 4.0) / (blocks - (self.classes() as f64 + 2.0).min(0.7 * blocks))
    }

    fn residuals(&self, columns: &[Vec<f64>], values: &[f64]) -> Vec<f64> {
        let mut residuals: Vec<f64> = self.blocks.iter().map(|block| block.work).collect();
        columns
            .iter()
            .zip(values)
            .for_each(|(column, value)| stats::add_scaled(&mut residuals, column, -value));
        residuals
    }

    fn solve(&self, design: &Design, values: &[f64], scv: f64) -> Option<(Belief, bool)> {
        let vague = Normal { mean: 0.0, variance: 0.25 };
        let mut information =
            self.bounded(Information::of_columns(&design.columns, &design.work), [vague; 2]);
        let mut belief = information.belief()?;
        let used_past = self.past.is_some_and(|past| past.add_if_consistent(&mut information, &belief));
        if used_past {
            belief = information.belief()?;
        }
        // The neighbour terms are near what queueing explains, unless the data plainly say otherwise:
        // a source that lags, or a long wait elsewhere between the work and the response.
        let lead = self.expected_lead(values) * (1.0 + scv.min(2.0)) / 2.0;
        for (term, mean, deviation) in [(1, lead, 0.4 * lead + 0.01), (2, 0.0, 0.01)] {
            let unknown = self.classes() + term;
            let variance = deviation * deviation;
            if (belief.mean[unknown] - mean).powi(2) < 7.0 * (belief.variance(unknown) + variance) {
                belief.observe(&[(unknown, 1.0)], Normal { mean, variance });
            }
        }
        Some((belief, used_past))
    }
}

impl Regression {
    /// The coefficient that a column would get in place of the extra one.
    pub fn effect_of(&self, column: &[f64]) -> Option<Normal> {
        let mut belief = self.full.clone();
        if belief.len() > self.values.len() + 2 {
            belief.observe(&[(belief.len() - 1, 1.0)], Normal { mean: 0.0, variance: 0.0 });
        }
        let column = self.design.whitener.apply(only(column, &self.kept));
        let overlaps: Vec<f64> = self.design.columns.iter().map(|other| dot(other, &column)).collect();
        let explained = belief.of_weighted(&overlaps);
        let size = dot(&column, &column);
        let left = size - explained.variance;
        (left > 1e-7 * size).then(|| Normal {
            mean: (dot(&column, &self.design.work) - explained.mean) / left,
            variance: left.recip(),
        })
    }
}

fn only<'a>(values: &'a [f64], kept: &'a [bool]) -> impl Iterator<Item = f64> + 'a {
    values.iter().zip(kept).filter_map(|(&value, &kept)| kept.then_some(value))
}

fn without_outliers(exposures: &[Exposure], kept: &[bool]) -> Vec<Exposure> {
    let after_kept = std::iter::once(&false).chain(kept);
    let marked = exposures.iter().zip(kept).zip(after_kept).filter(|((_, kept), _)| **kept);
    marked
        .map(|((exposure, _), after_kept)| Exposure { follows: exposure.follows && *after_kept, ..*exposure })
        .collect()
}

/// Which blocks are near enough to the fit. The scale comes from the bulk of the residuals, so that
/// outliers cannot hide each other.
fn inliers(exposures: &[Exposure], residuals: &[f64], noise: Option<Noise>) -> Vec<bool> {
    let usual = stats::mean(exposures.iter().map(|block| block.service)).unwrap_or(0.0);
    let deviation = |block: &Exposure| {
        noise.map_or(block.service + 0.3 * usual + 1e-30, |noise| noise.total(block)).sqrt()
    };
    let centre = stats::median(residuals.iter().copied()).unwrap_or(0.0);
    let sizes: Vec<f64> = exposures
        .iter()
        .zip(residuals)
        .map(|(block, residual)| (residual - centre).abs() / deviation(block))
        .collect();
    let at = |quantile: f64| stats::quantile(sizes.iter().copied(), quantile).unwrap_or(0.0);
    let limit = OUTLIER * (at(0.5) / 0.6745).max(at(0.7) / 1.036) * (1.0 + 8.0 / sizes.len().max(1) as f64);
    // Where a few requests make up a block's work, chance reaches further up than down.
    let skew = |block: &Exposure, residual: f64| {
        let relative = limit / OUTLIER * deviation(block) / block.work.max(1e-300);
        if residual > 0.0 { 1.0 + (3.0 * relative).min(1.5) } else { 1.0 }
    };
    let negligible = |block: &Exposure, residual: f64| {
        // A request or two of a rare class may cost several times their mean.
        let of_a_few = if block.service > 2.0 * usual { 5.0 * block.service.sqrt() } else { 0.0 };
        residual.abs() < 0.02 * block.work + 0.01 / block.duration + of_a_few
    };
    (sizes.iter().zip(exposures).zip(residuals))
        .map(|((&size, block), &residual)| {
            size <= limit * skew(block, residual) || negligible(block, residual)
        })
        .collect()
}
