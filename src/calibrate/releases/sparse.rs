//! Which costs changed, and by how much: Bayesian model averaging under a prior that few do.
//!
//! A hypothesis lets some costs change and holds the rest. Its evidence follows from the vague posterior of
//! [`super::fit`] by the Savage–Dickey ratio. Where the data cannot tell two classes apart, each keeps a part of the
//! probability, and their total stays as well known as it was.
//!
//! Half of the prior lies on next to no change. To move a range off 1, the likelihood ratio of the other hypotheses
//! against that one must therefore pass a fixed bound, which makes it a mixture sequential probability ratio test (Robbins,
//! 1970). Under no change that ratio is a martingale, so its chance of ever passing does not grow with the looks.

use nalgebra::{DMatrix, DVector};

use super::fit::{Fit, secant};
use super::mixture::{self, Mixture};
use super::response_times::ResponseTimes;
use crate::calibrate::Estimate;
use crate::stats::{self, Gaussian, Normal, TINY};

/// Prior weights of the hypotheses, each with the deviation of a change as a share of the cost that changes.
const LITTLE: (f64, f64) = (0.5, 0.015);
const ALL: [(f64, f64); 2] = [(0.07, 0.15), (0.03, 0.6)];
const ONE: (f64, f64) = (0.17, 0.5);
const TWO: (f64, f64) = (0.08, 0.5);
const MANY: (f64, f64) = (0.04, 0.3);
const BACKGROUND: (f64, f64) = (0.03, 1.0);
/// One class gains work that has nothing to do with what it cost: the deviation is a share of all requests' work.
const NEW_WORK: (f64, f64) = (0.08, 0.4);
/// A cheap class changes as if it had this share of the work.
const LEAST_SHARE: f64 = 0.03;
/// No release leaves a class's cost the same to better than this, and no total is measured better than this.
const CLASS_FLOOR: f64 = 0.02;
const TOTAL_FLOOR: f64 = 0.004;
/// Bounds that keep the logarithm of a wild estimate finite.
const LARGEST_GAIN: f64 = 20.0;
const MOST_DOUBT: f64 = 0.3;
/// Hypotheses that are less likely are dropped.
const NEGLIGIBLE: f64 = 1e-5;

/// What became of one resource's costs.
#[derive(Debug, Clone)]
pub struct Changes {
    /// The log of the capacity before over the capacity after.
    pub loss: Mixture,
    /// The baseline's costs, as in [`super::design::Unknowns`].
    pub costs: Vec<Normal>,
    /// How many times the mix fills the resource at the baseline's costs.
    pub limit: f64,
    /// The deviation of the mix's cost over that cost.
    pub doubt: f64,
    /// For each class.
    pub ratios: Vec<Estimate>,
    /// For each class and then the background: the probability that it changed, alone or with one other.
    pub singled_out: Vec<f64>,
}

/// The costs that change independently, each with its prior deviation. The place after the background is all classes
/// in proportion.
struct Hypothesis {
    weight: f64,
    parts: Vec<(usize, f64)>,
}

/// A hypothesis under one noise.
struct Posterior<'a> {
    hypothesis: &'a Hypothesis,
    weight: f64,
    /// Of its parts, in units of their prior deviations.
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
}

impl Posterior<'_> {
    /// Of the sum of the changes, each times its entry of `weights`.
    fn of_sum(&self, weights: &[f64]) -> Normal {
        let parts = || self.hypothesis.parts.iter().map(|&(place, size)| weights[place] * size).enumerate();
        let pairs = parts().flat_map(|(i, a)| parts().map(move |(j, b)| a * b * self.covariance[(i, j)]));
        Normal { mean: parts().map(|(i, weight)| weight * self.mean[i]).sum(), variance: pairs.sum() }
    }

    fn singles_out(&self, place: usize) -> bool {
        self.hypothesis.parts.len() <= 2 && self.hypothesis.parts.iter().any(|part| part.0 == place)
    }
}

impl Changes {
    pub fn of(fit: &Fit, times: Option<&ResponseTimes>) -> Option<Self> {
        let (classes, background) = (fit.unknowns.classes, fit.unknowns.background());
        let baselines: Vec<_> =
            fit.strata.iter().map(|(weight, all)| (*weight, all.first(classes + 1))).collect();
        let baseline =
            Gaussian::of_mixture(&Vec::from_iter(baselines.iter().map(|(weight, one)| (*weight, one))))?;
        let costs: Vec<f64> = baseline.mean.iter().map(|cost| cost.max(1e-6)).collect();
        let work = stats::dot(&costs, &fit.mix).max(TINY);
        let doubt = baseline.of_weighted(&fit.mix).variance.sqrt() / work;
        let hypotheses = hypotheses(&costs, fit.at.level);
        let mut posteriors = Vec::new();
        for (weight, vague) in &fit.strata {
            let changes = vague.select(&Vec::from_iter(fit.unknowns.changes()));
            posteriors.extend(weigh(&hypotheses, &changes, &costs, *weight)?);
        }
        let top = posteriors.iter().map(|one| one.weight).fold(f64::NEG_INFINITY, f64::max);
        posteriors.iter_mut().for_each(|one| one.weight = (one.weight - top).exp());
        normalize(&mut posteriors)?;

        let room = (fit.servers - costs[background]).max(0.1 * fit.servers);
        let mut to_loss: Vec<f64> = fit.mix[..classes].iter().map(|share| share / work).collect();
        to_loss.extend([room.recip(), 1.0]);
        let loss = mixed(&posteriors, |one| {
            let Normal { mean, variance } = one.of_sum(&to_loss);
            let mean = mean.max(LARGEST_GAIN.recip() - 1.0);
            let of_costs = (mean * doubt.min(MOST_DOUBT) / (1.0 + mean)).powi(2);
            Normal {
                mean: mean.ln_1p(),
                variance: variance * secant(mean).powi(2) + of_costs + TOTAL_FLOOR.powi(2),
            }
        });

        let to_change = |class: usize| {
            let mut weights = vec![0.0; classes + 2];
            (weights[class], weights[classes + 1]) = (1.0, costs[class]);
            weights
        };
        let to_changes: Vec<Vec<f64>> = (0..classes).map(to_change).collect();
        if let Some(times) = times {
            for one in &mut posteriors {
                let mut added = vec![0.0; classes + 2];
                for (&(place, size), mean) in one.hypothesis.parts.iter().zip(&one.mean) {
                    added[place] = size * mean;
                }
                let seconds = |class: usize| {
                    (added[class] + added[classes + 1] * costs[class]) * fit.at.work / fit.at.rates[class]
                };
                one.weight *= times.likelihood(&Vec::from_iter((0..classes).map(seconds)));
            }
            normalize(&mut posteriors)?;
        }
        let ratio = |class: usize| {
            let (cost, relative) = (costs[class], baseline.variance(class) / costs[class].powi(2));
            let changes = mixed(&posteriors, |one| {
                let Normal { mean, variance } = one.of_sum(&to_changes[class]);
                let variance = variance * (secant(fit.at.level) * (1.0 + fit.at.level)).powi(2);
                let of_cost = if one.singles_out(class) { relative * mean * mean } else { 0.0 };
                Normal {
                    mean: mean / cost,
                    variance: (variance + of_cost) / cost.powi(2) + CLASS_FLOOR.powi(2),
                }
            });
            mixture::ratio(|ratio| changes.below(ratio - 1.0))
        };
        let chance =
            |place| posteriors.iter().filter(|one| one.singles_out(place)).map(|one| one.weight).sum();
        Some(Self {
            loss,
            limit: room / work,
            doubt,
            ratios: (0..classes).map(ratio).collect(),
            singled_out: (0..=background).map(chance).collect(),
            costs: (0..=background)
                .map(|i| Normal { mean: costs[i], variance: baseline.variance(i) })
                .collect(),
        })
    }
}

/// `level` is the change of all the work, which the widest hypotheses must be able to reach.
fn hypotheses(costs: &[f64], level: f64) -> Vec<Hypothesis> {
    let (classes, all) = (costs.len() - 1, costs.len());
    let work: f64 = costs[..classes].iter().sum();
    let size = |class: usize, share: f64| (class, share * (costs[class] + LEAST_SHARE * work));
    let reach = level.abs() / work.max(0.1);
    let mut list = vec![
        Hypothesis { weight: LITTLE.0, parts: vec![(all, LITTLE.1)] },
        Hypothesis { weight: ALL[0].0, parts: vec![(all, ALL[0].1)] },
        Hypothesis { weight: ALL[1].0, parts: vec![(all, ALL[1].1.max(reach))] },
        Hypothesis { weight: BACKGROUND.0, parts: vec![size(classes, BACKGROUND.1)] },
    ];
    if classes > 2 {
        let parts = (0..classes).map(|class| size(class, MANY.1)).chain([(all, ALL[0].1)]).collect();
        list.push(Hypothesis { weight: MANY.0, parts });
    }
    let count = classes as f64;
    for class in 0..classes {
        list.push(Hypothesis { weight: ONE.0 / count, parts: vec![size(class, ONE.1)] });
        let parts = vec![(class, work * NEW_WORK.1.max(reach))];
        list.push(Hypothesis { weight: NEW_WORK.0 / count, parts });
        list.extend((0..class).map(|other| Hypothesis {
            weight: TWO.0 / (0.5 * count * (count - 1.0)),
            parts: vec![size(other, TWO.1), size(class, TWO.1)],
        }));
    }
    list
}

/// Each hypothesis given the `vague` posterior of the changes. The weights are logarithms.
fn weigh<'a>(
    hypotheses: &'a [Hypothesis],
    vague: &Gaussian,
    costs: &[f64],
    weight: f64,
) -> Option<Vec<Posterior<'a>>> {
    let count = costs.len();
    let directions = DMatrix::from_fn(count, count + 1, |cost, direction| match direction == count {
        true if cost + 1 < count => costs[cost],
        _ => f64::from(cost == direction),
    });
    let factor = DMatrix::from_column_slice(count, count, &vague.covariance).cholesky()?.unpack_dirty();
    let directions = factor.solve_lower_triangular(&directions)?;
    let mean = factor.solve_lower_triangular(&DVector::from_column_slice(&vague.mean))?;
    let (precision, shift) = (directions.tr_mul(&directions), directions.tr_mul(&mean));
    let log_size: f64 = factor.diagonal().iter().map(|entry| entry.ln()).sum();
    let of_no_change = weight.ln() - log_size - 0.5 * mean.norm_squared();
    let posterior = |hypothesis: &'a Hypothesis| {
        let parts = &hypothesis.parts;
        let own = DMatrix::from_fn(parts.len(), parts.len(), |i, j| {
            f64::from(i == j) + parts[i].1 * parts[j].1 * precision[(parts[i].0, parts[j].0)]
        });
        let shift = DVector::from_fn(parts.len(), |i, _| parts[i].1 * shift[parts[i].0]);
        let own = own.cholesky()?;
        let mean = own.solve(&shift);
        let weight = hypothesis.weight.ln() + of_no_change + 0.5 * (mean.dot(&shift) - own.ln_determinant());
        Some(Posterior { hypothesis, weight, mean, covariance: own.inverse() })
    };
    hypotheses.iter().map(posterior).collect()
}

fn normalize(posteriors: &mut [Posterior]) -> Option<()> {
    let sum: f64 = posteriors.iter().map(|one| one.weight).sum();
    posteriors.iter_mut().for_each(|one| one.weight /= sum);
    sum.is_normal().then_some(())
}

fn mixed(posteriors: &[Posterior], part: impl Fn(&Posterior) -> Normal) -> Mixture {
    let mut parts: Vec<(f64, Normal)> = Vec::new();
    for one in posteriors.iter().filter(|one| one.weight > NEGLIGIBLE) {
        let own = part(one);
        // Most hypotheses hold a given class, and so are the same for it.
        match parts.iter_mut().find(|(_, known)| own.mean == 0.0 && *known == own) {
            Some((weight, _)) => *weight += one.weight,
            None => parts.push((one.weight, own)),
        }
    }
    Mixture(parts)
}
