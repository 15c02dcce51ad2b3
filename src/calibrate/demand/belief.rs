//! A normal distribution over several unknowns, and the ways that evidence narrows it.
//!
//! Priors that are not normal (a demand is never negative) enter by expectation propagation: each is
//! replaced by the normal factor that gives the same mean and variance in the presence of the others.
//! That is close to exact for the single-peaked priors used here.

use nalgebra::DMatrix;
use statrs::function::erf::erfc;

use crate::calibrate::stats::{add_scaled, dot};

const LN_TWO_PI: f64 = 1.837_877_066_409_345_5;

/// Normal evidence in the form that adds up: the inverse covariance, and that times the mean.
#[derive(Debug, Clone)]
pub struct Information {
    pub precision: DMatrix<f64>,
    pub shift: Vec<f64>,
}

impl Information {
    pub fn none(unknowns: usize) -> Self {
        Self { precision: DMatrix::zeros(unknowns, unknowns), shift: vec![0.0; unknowns] }
    }

    /// Of least squares, where each entry of `target` has unit variance.
    pub fn of_columns(columns: &[Vec<f64>], target: &[f64]) -> Self {
        let mut information = Self::none(columns.len());
        for (i, column) in columns.iter().enumerate() {
            information.shift[i] = dot(column, target);
            for (j, other) in columns[..=i].iter().enumerate() {
                let product = dot(column, other);
                (information.precision[(i, j)], information.precision[(j, i)]) = (product, product);
            }
        }
        information
    }

    /// Adds evidence about the unknowns at `places`.
    pub fn add(&mut self, other: &Self, places: &[usize]) {
        for (i, &row) in places.iter().enumerate() {
            self.shift[row] += other.shift[i];
            for (j, &column) in places.iter().enumerate() {
                self.precision[(row, column)] += other.precision[(i, j)];
            }
        }
    }

    pub fn add_prior(&mut self, unknown: usize, mean: f64, deviation: f64) {
        self.precision[(unknown, unknown)] += deviation.powi(-2);
        self.shift[unknown] += mean / deviation.powi(2);
    }

    /// `None` if some unknown is not constrained at all, or a figure is not finite.
    pub fn belief(&self) -> Option<Belief> {
        let (covariance, mean) = invert(self.precision.clone(), &self.shift)?;
        Some(Belief { mean, covariance: covariance.as_slice().to_vec() })
    }
}

/// The inverse of a positive definite matrix, and its product with `vector`.
fn invert(mut matrix: DMatrix<f64>, vector: &[f64]) -> Option<(DMatrix<f64>, Vec<f64>)> {
    // Exactly proportional classes would otherwise leave the factorization to rounding.
    (0..vector.len()).for_each(|i| matrix[(i, i)] *= 1.0 + 1e-11);
    let inverse = matrix.cholesky()?.inverse();
    let product: Vec<f64> =
        inverse.as_slice().chunks(vector.len().max(1)).map(|row| dot(row, vector)).collect();
    product.iter().all(|value| value.is_finite()).then_some((inverse, product))
}

#[derive(Debug, Clone, PartialEq)]
pub struct Belief {
    pub mean: Vec<f64>,
    /// Row by row.
    pub covariance: Vec<f64>,
}

/// One normal variable.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Normal {
    pub mean: f64,
    pub variance: f64,
}

impl Normal {
    pub fn log_density(self, value: f64) -> f64 {
        -0.5 * (LN_TWO_PI + self.variance.ln() + (value - self.mean).powi(2) / self.variance)
    }
}

/// A weighted sum of unknowns, as pairs of place and weight.
pub type Terms<'a> = &'a [(usize, f64)];

impl Belief {
    pub fn len(&self) -> usize {
        self.mean.len()
    }

    pub fn row(&self, unknown: usize) -> &[f64] {
        &self.covariance[unknown * self.len()..(unknown + 1) * self.len()]
    }

    pub fn variance(&self, unknown: usize) -> f64 {
        self.row(unknown)[unknown].max(0.0)
    }

    pub fn widen(&mut self, unknown: usize, deviation: f64) {
        let place = unknown * self.len() + unknown;
        self.covariance[place] += deviation * deviation;
    }

    /// Adds an error that moves all unknowns at once, each by its entry of `deviations`.
    pub fn widen_together(&mut self, deviations: &[f64]) {
        for (row, &deviation) in self.covariance.chunks_mut(self.mean.len().max(1)).zip(deviations) {
            add_scaled(row, deviations, deviation);
        }
    }

    /// The unknowns at `places` alone.
    pub fn select(&self, places: &[usize]) -> Self {
        Self {
            mean: places.iter().map(|&place| self.mean[place]).collect(),
            covariance: places
                .iter()
                .flat_map(|&row| places.iter().map(move |&column| self.row(row)[column]))
                .collect(),
        }
    }

    pub fn first(&self, unknowns: usize) -> Self {
        self.select(&(0..unknowns).collect::<Vec<_>>())
    }

    /// With one more unknown, last, that is independent of the rest.
    pub fn extended(&self, added: Normal) -> Self {
        let rows = (0..self.len()).flat_map(|row| self.row(row).iter().copied().chain([0.0]));
        let last_row = std::iter::repeat_n(0.0, self.len()).chain([added.variance]);
        Self {
            mean: self.mean.iter().copied().chain([added.mean]).collect(),
            covariance: rows.chain(last_row).collect(),
        }
    }

    pub fn information(&self) -> Option<Information> {
        let covariance = DMatrix::from_column_slice(self.len(), self.len(), &self.covariance);
        invert(covariance, &self.mean).map(|(precision, shift)| Information { precision, shift })
    }

    pub fn of_sum(&self, terms: Terms) -> Normal {
        let pairs = terms.iter().flat_map(|&(i, a)| terms.iter().map(move |&(j, b)| a * b * self.row(i)[j]));
        Normal {
            mean: terms.iter().map(|&(i, weight)| weight * self.mean[i]).sum(),
            variance: pairs.sum::<f64>().max(0.0),
        }
    }

    /// Of the sum of the first unknowns, each times its weight.
    pub fn of_weighted(&self, weights: &[f64]) -> Normal {
        let variance: f64 =
            (0..self.len()).zip(weights).map(|(i, weight)| weight * dot(self.row(i), weights)).sum();
        Normal { mean: dot(&self.mean, weights), variance: variance.max(0.0) }
    }

    /// Takes in a measurement of a sum, and returns the log of how likely that measurement was.
    pub fn observe(&mut self, terms: Terms, measured: Normal) -> f64 {
        let expected = self.of_sum(terms);
        let variance = expected.variance + measured.variance;
        self.shift_along(terms, (measured.mean - expected.mean) / variance, 1.0 / variance);
        Normal { variance, ..expected }.log_density(measured.mean)
    }

    fn shift_along(&mut self, terms: Terms, step: f64, shrink: f64) {
        let mut direction = vec![0.0; self.len()];
        terms.iter().for_each(|&(unknown, weight)| add_scaled(&mut direction, self.row(unknown), weight));
        add_scaled(&mut self.mean, &direction, step);
        for (row, &entry) in self.covariance.chunks_mut(direction.len()).zip(&direction) {
            add_scaled(row, &direction, -shrink * entry);
        }
    }

    /// Applies a prior to each of the first unknowns, and returns the log of the evidence for them.
    pub fn constrain(&mut self, priors: &[&Positive]) -> f64 {
        const SWEEPS: usize = 4;
        let mut factors = vec![(0.0, 0.0); priors.len()];
        let mut log_evidence = 0.0;
        for sweep in 0..SWEEPS {
            // Backwards, since the background comes last and its prior says the most.
            for (unknown, prior) in priors.iter().enumerate().rev() {
                let (mean, variance) = (self.mean[unknown], self.variance(unknown));
                let (precision, shift) = factors[unknown];
                let others = 1.0 / (1.0 / variance - precision);
                if !(others > 0.0 && others.is_finite()) {
                    continue;
                }
                let without = Normal { mean: others * (mean / variance - shift), variance: others };
                let (log_weight, with) = prior.applied_to(without);
                let narrowed = with.variance.min(others).max(1e-6 * variance);
                if sweep == 0 {
                    log_evidence += log_weight;
                }
                if (with.mean - mean).powi(2) < 1e-5 * variance && (narrowed / variance - 1.0).abs() < 3e-3 {
                    continue;
                }
                factors[unknown] =
                    (1.0 / narrowed - 1.0 / others, with.mean / narrowed - without.mean / others);
                self.shift_along(
                    &[(unknown, 1.0)],
                    (with.mean - mean) / variance,
                    (1.0 - narrowed / variance) / variance,
                );
            }
        }
        log_evidence
    }

    /// The normal distribution with the mean and covariance of a weighted mixture.
    pub fn blend(parts: &[(f64, &Self)]) -> Option<Self> {
        let unknowns = parts.first()?.1.len();
        let total: f64 = parts.iter().map(|(weight, _)| weight).sum();
        let mut blend = Self { mean: vec![0.0; unknowns], covariance: vec![0.0; unknowns * unknowns] };
        parts.iter().for_each(|(weight, part)| add_scaled(&mut blend.mean, &part.mean, weight / total));
        for (weight, part) in parts {
            add_scaled(&mut blend.covariance, &part.covariance, weight / total);
            let apart =
                part.mean.iter().zip(&blend.mean).map(|(own, all)| (own - all) * (weight / total).sqrt());
            blend.widen_together(&apart.collect::<Vec<_>>());
        }
        Some(blend)
    }
}

/// A prior for a quantity that is not negative: a mixture of half-normal distributions, as pairs of
/// weight and scale. With no parts it is flat.
#[derive(Debug, Clone, Default)]
pub struct Positive(pub Vec<(f64, f64)>);

impl Positive {
    /// The log of the overlap with `other`, and the moments of their product.
    fn applied_to(&self, other: Normal) -> (f64, Normal) {
        if self.0.is_empty() {
            return positive_part(other);
        }
        let parts: Vec<(f64, Normal)> = (self.0.iter())
            .map(|&(weight, scale)| {
                let total = other.variance + scale * scale;
                let kept = scale * scale / total;
                let (log_share, part) =
                    positive_part(Normal { mean: other.mean * kept, variance: other.variance * kept });
                (
                    (2.0 * weight).ln()
                        + Normal { mean: 0.0, variance: total }.log_density(other.mean)
                        + log_share,
                    part,
                )
            })
            .collect();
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

/// The log of the chance that a normal variable is positive, and its moments given that it is.
fn positive_part(normal: Normal) -> (f64, Normal) {
    let deviation = normal.variance.sqrt();
    let margin = normal.mean / deviation;
    if margin > 6.0 {
        return (0.0, normal);
    }
    let log_height = -0.5 * (LN_TWO_PI + margin * margin);
    if margin < -20.0 {
        // So far out, the tail is exponential.
        let mean = deviation / -margin;
        return (log_height - (-margin).ln(), Normal { mean, variance: mean * mean });
    }
    let chance = 0.5 * erfc(-margin / std::f64::consts::SQRT_2);
    let hazard = log_height.exp() / chance;
    let variance = normal.variance * (1.0 - hazard * (hazard + margin)).max(1e-3);
    (chance.ln(), Normal { mean: normal.mean + deviation * hazard, variance })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn least_squares_recovers_an_exact_line() {
        let columns = [vec![1.0, 2.0, 3.0, 4.0, 5.0], vec![1.0; 5]];
        let belief = Information::of_columns(&columns, &[5.0, 7.0, 9.0, 11.0, 13.0]).belief().unwrap();
        assert!((belief.mean[0] - 2.0).abs() < 1e-8 && (belief.mean[1] - 3.0).abs() < 1e-8);
        assert!((belief.variance(0) - 0.1).abs() < 1e-8);
    }

    #[test]
    fn positivity_turns_a_centred_normal_into_a_half_normal() {
        let mut belief = Belief { mean: vec![0.0], covariance: vec![1.0] };
        let log_evidence = belief.constrain(&[&Positive::default()]);
        assert!((log_evidence - 0.5_f64.ln()).abs() < 1e-9);
        assert!((belief.mean[0] - 0.7979).abs() < 1e-4 && (belief.variance(0) - 0.3634).abs() < 1e-4);
    }

    #[test]
    fn two_positive_parts_of_a_known_sum_share_it_with_wide_intervals() {
        let mut belief = Belief { mean: vec![0.0; 2], covariance: vec![100.0, 0.0, 0.0, 100.0] };
        belief.observe(&[(0, 1.0), (1, 1.0)], Normal { mean: 1.0, variance: 1e-6 });
        belief.constrain(&[&Positive::default(), &Positive::default()]);
        assert!((belief.mean[0] - 0.5).abs() < 0.02, "{belief:?}");
        // The exact answer is uniform, with a deviation of 0.29. Erring on the wide side is safe.
        assert!((0.28..0.37).contains(&belief.variance(0).sqrt()), "{belief:?}");
    }
}
