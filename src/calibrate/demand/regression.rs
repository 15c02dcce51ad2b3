//! The utilization law, fitted by feasible generalized least squares (Aitken, 1935) with Bayesian priors.
//!
//! ```text
//! work_t = Σ_c D_c λ_ct + b × replicas_t + κ w_t (x_t − x̄) + α (w_{t+1} − w_t) − β (w_t − w_{t−1}) + e_t
//! w_t = Σ_c D_c λ_ct,  x_t = w_t / capacity_t
//! ```
//!
//! κ is the slope of the [cost curve](crate::calibrate::cost). It has a spike-and-slab prior: zero on a server whose costs
//! hold still, unless the data show otherwise, and normal on one whose costs are seen to move.
//!
//! Work is counted while it runs and a request when it ends, so a share α of a block's work belongs to the next block's
//! requests; β is the same for a source that lags. Without these two terms, every demand would shrink. Each round finds the
//! [outliers](super::outliers), fits the [noise](super::noise) `e_t` to the last residuals, and solves again.
//!
//! It is unsound where other work rises and falls with the requests.

use super::carryover::MatchedPosterior;
use super::noise::{Exposure, Noise, Whitener};
use super::outliers::inliers;
use super::prior::Priors;
use crate::calibrate::cost::CostCurve;
use crate::calibrate::data::{Block, queue};
use crate::stats::{self, Gaussian, Information, Normal, dot};

/// The set of outliers has nearly always settled by the third round.
const MOST_ROUNDS: usize = 3;
/// Fewer blocks than this, and two more for each class, say less about the noise than the last window does.
const BLOCKS_FOR_NOISE: usize = 16;
/// The factor on the last window's noise then, since it may have grown.
const OLD_NOISE: f64 = 1.5;
/// The fit follows some of the noise, so the residuals' variance is raised by `n / (n − p)`, but by no more than this.
const MOST_INFLATION: f64 = 4.0;
/// It is raised by this many parts in n more, which makes a normal interval about as wide as Student's.
const STUDENT: f64 = 4.0;
/// This many blocks may be quiet by luck, and so are given at least the last window's independent noise.
const LUCKY_BLOCKS: f64 = 40.0;
/// From this α, the lead is the queue's and not the source's. A class leads by at most this many typical demands.
const QUEUE_LEAD: f64 = 0.05;
const LONGEST_LEAD: f64 = 4.0;
/// A weak normal prior, this many times the most that an unknown can be, keeps the equations solvable.
const WEAK: f64 = 10.0;
/// The same for the extra column, in units of its own standard error.
const FLAT: f64 = 1e4;
/// The deviation of κ before the data speak. Real servers' costs at their limit have been within 15% of those at a third.
const COST_SLOPE: f64 = 0.16;
/// The odds that κ is zero where costs do not drift, and the drift that divides them by e. Caches and wake-ups cause both.
const ODDS_OF_CONSTANT: f64 = 20.0;
const TELLING_DRIFT: f64 = 0.03;
/// The places of κ, α and β after the background's.
const KAPPA: usize = 1;
const ALPHA: usize = 2;
const BETA: usize = ALPHA + 1;
/// α and β before queueing theory is asked: a source may lead or lag by half a block.
const ANY_SHIFT: Normal = Normal { mean: 0.0, variance: 0.25 };
/// What queueing explains of α is good to this share of it, and both α and β to this much.
const SHIFT_ERRORS: (f64, f64) = (0.4, 0.01);
/// The chi-square beyond which the data overrule that: a source lags, or a long wait follows the work.
const SHIFT_CONFLICT: f64 = 7.0;
/// The formula for α holds while the queue settles within a block. These cap the utilization in it, and α itself.
const LEAD_UTILIZATION: f64 = 0.65;
const MOST_LEAD: f64 = 0.4;
/// α is worked out on about this many of the blocks.
const LEAD_BLOCKS: usize = 48;
/// The first fit takes its variance to be at least this share of the mean squared work, and this much.
const LEAST_FIRST_VARIANCE: (f64, f64) = (1e-5, 1e-18);
/// A column of which the others leave less than this share is collinear with them.
const COLLINEAR: f64 = 1e-7;

#[derive(Debug, Clone)]
pub struct Regression {
    /// The demands, the background and κ, from the blocks and the carryover but without the [`Priors`].
    pub unconstrained: Gaussian,
    /// The posterior means of the demands and the background, with the priors.
    pub values: Vec<f64>,
    /// x̄.
    pub reference_load: f64,
    /// The deviation of κ if it is not zero, which a range must cover.
    pub cost_slope_error: f64,
    pub noise: Option<Noise>,
    /// By block.
    pub exposures: Vec<Exposure>,
    pub residuals: Vec<f64>,
    pub kept: Vec<bool>,
    /// Whether the carryover agreed with the blocks well enough to be used.
    pub used_carryover: bool,
    design: Design,
    /// Over all columns of the design.
    full: Gaussian,
    has_extra: bool,
}

/// The kept blocks, whitened: classes, replicas, the terms of κ, α and β, and perhaps one more column.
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
    pub carryover: Option<&'a MatchedPosterior>,
    /// One more explanation of the work, by block, with a coefficient of any sign.
    pub extra: Option<&'a [f64]>,
    /// Whether the work is sampled by a gauge, whose rare high readings are no outliers.
    pub sampled: bool,
}

impl Inputs<'_> {
    /// `None` only where the figures are too extreme for the arithmetic.
    pub fn fit(self) -> Option<Regression> {
        let mut values = self.first_fit()?;
        let few = self.blocks.len() < 2 * self.classes() + BLOCKS_FOR_NOISE;
        let old_noise = self.carryover.and_then(|carryover| carryover.noise).filter(|_| few);
        let mut fit: Option<Regression> = None;
        for _ in 0..MOST_ROUNDS {
            let columns = self.columns(&values);
            let exposures = self.exposures(&values);
            let residuals = self.residuals(&columns, &values);
            let earlier = fit.as_ref().and_then(|fit| fit.noise);
            let kept = if self.sampled {
                vec![true; residuals.len()]
            } else {
                inliers(&exposures, &residuals, old_noise.or(earlier))
            };
            let kept_exposures = without_outliers(&exposures, &kept);
            let noise = old_noise.map(|noise| noise.scaled(OLD_NOISE)).or_else(|| {
                let residuals: Vec<f64> = only(&residuals, &kept).collect();
                let (count, unknowns) = (residuals.len() as f64, columns.len() as f64);
                let inflation = (count + STUDENT) / (count - unknowns).max(count / MOST_INFLATION);
                let fitted = (count > 0.0)
                    .then(|| Noise::fit(&kept_exposures, &residuals, earlier).scaled(inflation))?;
                let earlier = self.carryover.and_then(|carryover| carryover.noise);
                Some(earlier.map_or(fitted, |earlier| {
                    fitted.at_least(earlier.scaled((LUCKY_BLOCKS / count).min(1.0)), &kept_exposures)
                }))
            });
            let whitener = noise.map(|noise| noise.whitener(&kept_exposures)).unwrap_or_default();
            let design = Design {
                columns: columns.iter().map(|column| whitener.apply(only(column, &kept))).collect(),
                work: whitener.apply(only(&self.work(), &kept)),
                whitener,
            };
            let (full, used_carryover) =
                self.solve(&design, &values, noise.map_or(1.0, |noise| noise.scv(&kept_exposures)))?;
            let cost_slope_error = full.variance(self.classes() + KAPPA).sqrt();
            let full = self.allow_for_constant_cost(full, noise.map_or(0.0, |noise| noise.drift))?;
            let reference_load = self.reference_load(&values);
            values = self.constrained(&full);
            let settled = fit.as_ref().is_some_and(|fit| fit.kept == kept);
            fit = Some(Regression {
                unconstrained: full.first(self.classes() + KAPPA + 1),
                reference_load,
                cost_slope_error,
                values: values[..=self.classes()].to_vec(),
                residuals: self.residuals(&columns, &values),
                noise,
                exposures,
                kept,
                used_carryover,
                design,
                full,
                has_extra: self.extra.is_some(),
            });
            if settled {
                break;
            }
        }
        fit
    }

    /// Ordinary least squares, to start from. The variance comes from successive differences (von Neumann, 1941),
    /// halved because the rates explain a part of them.
    pub fn first_fit(&self) -> Option<Vec<f64>> {
        let work = self.work();
        let of_differences =
            stats::mean(work.windows(2).map(|pair| (pair[1] - pair[0]).powi(2) / 2.0)).unwrap_or(0.0);
        let least =
            LEAST_FIRST_VARIANCE.0 * dot(&work, &work) / work.len().max(1) as f64 + LEAST_FIRST_VARIANCE.1;
        let variance = (of_differences / 2.0).max(least);
        let mut information = Information::of_columns(&self.columns(&[]), &work);
        information.precision /= variance;
        information.shift.iter_mut().for_each(|shift| *shift /= variance);
        self.add_weak_priors(&mut information);
        if let Some(carryover) = self.carryover {
            carryover.add_loosely(&mut information);
        }
        Some(self.constrained(&information.posterior()?))
    }

    fn classes(&self) -> usize {
        self.priors.each.len() - 1
    }

    fn work(&self) -> Vec<f64> {
        self.blocks.iter().map(Block::work).collect()
    }

    /// By block: each class's rate, the replicas, the terms of κ, α and β under `demands`, and the extra column.
    fn columns(&self, demands: &[f64]) -> Vec<Vec<f64>> {
        let blocks = self.blocks;
        let mut columns: Vec<Vec<f64>> = (0..self.classes())
            .map(|class| blocks.iter().map(|block| block.rates[class]).collect())
            .collect();
        columns.push(blocks.iter().map(|block| block.usage.replicas).collect());
        let curve = CostCurve::new(0.0, self.reference_load(demands));
        let bend = |block: &Block| {
            dot(&block.rates, demands) * curve.distance(dot(&block.rates, demands) / block.capacity())
        };
        columns.push(blocks.iter().map(bend).collect());
        let step = |to: usize, weights: &[f64]| match blocks.get(to) {
            Some(block) if to > 0 && block.follows => {
                dot(&block.rates, weights) - dot(&blocks[to - 1].rates, weights)
            }
            _ => 0.0,
        };
        let leading = self.leading_work(demands);
        columns.push((0..blocks.len()).map(|block| step(block + 1, &leading)).collect());
        columns.push((0..blocks.len()).map(|block| -step(block, demands)).collect());
        columns.extend(self.extra.map(<[f64]>::to_vec));
        columns
    }

    /// x̄, weighted by work.
    fn reference_load(&self, demands: &[f64]) -> f64 {
        let work = |block: &Block| dot(&block.rates, demands);
        stats::weighted_mean(
            self.blocks.iter().map(|block| (work(block) / block.capacity(), work(block) * block.duration)),
        )
        .unwrap_or(0.0)
    }

    /// Mixes the posterior with that of a constant cost, by the Savage–Dickey ratio.
    fn allow_for_constant_cost(&self, posterior: Gaussian, drift: f64) -> Option<Gaussian> {
        let (mut constant, zero) = (posterior.clone(), Normal { mean: 0.0, variance: 0.0 });
        let log_factor = constant.observe(&[(self.classes() + KAPPA, 1.0)], zero)
            - Normal { mean: 0.0, variance: COST_SLOPE.powi(2) }.log_density(0.0);
        let odds = (ODDS_OF_CONSTANT.ln() - drift / TELLING_DRIFT.powi(2) + log_factor).exp().min(FLAT);
        Gaussian::of_mixture(&[(1.0, &posterior), (odds, &constant)])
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

    fn residuals(&self, columns: &[Vec<f64>], values: &[f64]) -> Vec<f64> {
        let mut residuals = self.work();
        columns
            .iter()
            .zip(values)
            .for_each(|(column, value)| stats::add_scaled(&mut residuals, column, -value));
        residuals
    }

    fn add_weak_priors(&self, information: &mut Information) {
        for (unknown, ceiling) in self.priors.ceilings.iter().enumerate() {
            information.add_prior(unknown, 0.0, WEAK * ceiling);
        }
        information.add_prior(self.classes() + KAPPA, 0.0, COST_SLOPE);
        for shift in [ALPHA, BETA] {
            information.add_prior(self.classes() + shift, ANY_SHIFT.mean, ANY_SHIFT.variance.sqrt());
        }
        if self.extra.is_some() {
            let last = information.shift.len() - 1;
            information.add_prior(
                last,
                0.0,
                FLAT / information.precision[(last, last)].max(f64::EPSILON).sqrt(),
            );
        }
    }

    /// The mean, over a sample of the blocks, of a function of a block, its typical demand and its stretch.
    fn queueing_mean(&self, demands: &[f64], of: impl Fn(&Block, f64, f64) -> f64) -> f64 {
        Block::mean(self.blocks.iter().step_by(1 + self.blocks.len() / LEAD_BLOCKS), |block| {
            let stretch = queue::stretch(block.usage.servers, block.utilization().min(LEAD_UTILIZATION));
            of(block, queue::typical_demand(&block.rates, demands), stretch)
        })
    }

    /// The demands in the term of α. Work precedes its request's end by the rest of the busy period, which is the same for
    /// all classes, and by the request's own length, which is not: `D_c (U + (1 − U) D_c / typical demand)`.
    fn leading_work(&self, demands: &[f64]) -> Vec<f64> {
        let typical = self.queueing_mean(demands, |_, typical, _| typical).max(stats::TINY);
        let own = self.queueing_mean(demands, |_, _, stretch| stretch.recip())
            * (self.expected_lead(demands) / QUEUE_LEAD).min(1.0);
        let weighted = |demand: &f64| demand * (1.0 + own * ((demand / typical).min(LONGEST_LEAD) - 1.0));
        demands.iter().take(self.classes()).map(weighted).collect()
    }

    /// α by the mean backlog of an M/M/c queue: its change with the load, over a block's work, is `D × stretch² / T`.
    fn expected_lead(&self, demands: &[f64]) -> f64 {
        self.queueing_mean(demands, |block, typical, stretch| typical * stretch * stretch / block.duration)
            .min(MOST_LEAD)
    }

    /// The posterior over all columns without the [`Priors`], and whether it holds the carryover.
    fn solve(&self, design: &Design, values: &[f64], scv: f64) -> Option<(Gaussian, bool)> {
        let mut information = Information::of_columns(&design.columns, &design.work);
        self.add_weak_priors(&mut information);
        let mut posterior = information.posterior()?;
        let used =
            self.carryover.is_some_and(|carryover| carryover.add_if_consistent(&mut information, &posterior));
        if used {
            posterior = information.posterior()?;
        }
        let lead = self.expected_lead(values) * (1.0 + scv.min(2.0)) / 2.0;
        for (shift, mean) in [(ALPHA, lead), (BETA, 0.0)] {
            let (unknown, variance) =
                (self.classes() + shift, (SHIFT_ERRORS.0 * mean + SHIFT_ERRORS.1).powi(2));
            if (posterior.mean[unknown] - mean).powi(2)
                < SHIFT_CONFLICT * (posterior.variance(unknown) + variance)
            {
                posterior.observe(&[(unknown, 1.0)], Normal { mean, variance });
            }
        }
        Some((posterior, used))
    }

    fn constrained(&self, posterior: &Gaussian) -> Vec<f64> {
        let mut posterior = posterior.clone();
        posterior.constrain(&self.priors.all());
        posterior.mean.iter_mut().take(self.classes() + 1).for_each(|value| *value = value.max(0.0));
        posterior.mean
    }
}

impl Regression {
    /// The coefficient that a column would get in place of the extra one, by the Frisch–Waugh–Lovell theorem.
    pub fn effect_of(&self, column: &[f64]) -> Option<Normal> {
        let mut others = self.full.clone();
        if self.has_extra {
            others.observe(&[(others.len() - 1, 1.0)], Normal { mean: 0.0, variance: 0.0 });
        }
        let column = self.design.whitener.apply(only(column, &self.kept));
        let overlaps: Vec<f64> = self.design.columns.iter().map(|other| dot(other, &column)).collect();
        let explained = others.of_weighted(&overlaps);
        let size = dot(&column, &column);
        let left = size - explained.variance;
        (left > COLLINEAR * size).then(|| Normal {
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
