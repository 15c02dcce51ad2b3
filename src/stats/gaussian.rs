//! Multivariate normal distributions, in moment and information form: the algebra of Bayesian linear regression
//! and of the Kalman update (Bishop, *Pattern Recognition and Machine Learning*, sections 2.3 and 3.3).

use nalgebra::DMatrix;

use super::summary::{add_scaled, dot};

pub(super) const LN_TWO_PI: f64 = 1.837_877_066_409_345_5;

/// The information form, in which independent evidence adds up: precision Σ⁻¹ and shift Σ⁻¹μ.
#[derive(Debug, Clone)]
pub struct Information {
    pub precision: DMatrix<f64>,
    pub shift: Vec<f64>,
}

impl Information {
    pub fn none(unknowns: usize) -> Self {
        Self { precision: DMatrix::zeros(unknowns, unknowns), shift: vec![0.0; unknowns] }
    }

    /// The normal equations X'X and X'y of least squares, where each entry of `target` has unit variance.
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
    pub fn posterior(&self) -> Option<Gaussian> {
        let (covariance, mean) = invert(self.precision.clone(), &self.shift)?;
        Some(Gaussian { mean, covariance: covariance.as_slice().to_vec() })
    }
}

/// The inverse of a positive definite matrix, and its product with `vector`.
fn invert(mut matrix: DMatrix<f64>, vector: &[f64]) -> Option<(DMatrix<f64>, Vec<f64>)> {
    /// Keeps the Cholesky factorization of exactly collinear columns from depending on rounding.
    const JITTER: f64 = 1e-11;
    (0..vector.len()).for_each(|i| matrix[(i, i)] *= 1.0 + JITTER);
    let inverse = matrix.cholesky()?.inverse();
    let product: Vec<f64> =
        inverse.as_slice().chunks(vector.len().max(1)).map(|row| dot(row, vector)).collect();
    product.iter().all(|value| value.is_finite()).then_some((inverse, product))
}

/// A multivariate normal distribution.
#[derive(Debug, Clone, PartialEq)]
pub struct Gaussian {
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

impl Gaussian {
    pub fn len(&self) -> usize {
        self.mean.len()
    }

    pub fn row(&self, unknown: usize) -> &[f64] {
        &self.covariance[unknown * self.len()..(unknown + 1) * self.len()]
    }

    pub fn variance(&self, unknown: usize) -> f64 {
        self.row(unknown)[unknown].max(0.0)
    }

    /// Adds an independent error to one unknown.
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

    /// The marginal distribution of the unknowns at `places`.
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

    /// The Kalman update for a measurement of a sum. Returns the log-likelihood of that measurement.
    pub fn observe(&mut self, terms: Terms, measured: Normal) -> f64 {
        let expected = self.of_sum(terms);
        let variance = expected.variance + measured.variance;
        self.shift_along(terms, (measured.mean - expected.mean) / variance, 1.0 / variance);
        Normal { variance, ..expected }.log_density(measured.mean)
    }

    /// The rank-one update: the mean moves by `step` Σa, and the covariance falls by `shrink` Σaa'Σ.
    pub(super) fn shift_along(&mut self, terms: Terms, step: f64, shrink: f64) {
        let mut direction = vec![0.0; self.len()];
        terms.iter().for_each(|&(unknown, weight)| add_scaled(&mut direction, self.row(unknown), weight));
        add_scaled(&mut self.mean, &direction, step);
        for (row, &entry) in self.covariance.chunks_mut(direction.len()).zip(&direction) {
            add_scaled(row, &direction, -shrink * entry);
        }
    }

    /// Moment matching: the normal distribution with the mean and covariance of a weighted mixture.
    pub fn of_mixture(parts: &[(f64, &Self)]) -> Option<Self> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn least_squares_gives_the_textbook_line_and_its_covariance() {
        // y = 2x + 3 at x = 1..5: the slope's variance is 1 / Σ(x − 3)², and its covariance with the intercept −3 times that.
        let columns = [vec![1.0, 2.0, 3.0, 4.0, 5.0], vec![1.0; 5]];
        let fit = Information::of_columns(&columns, &[5.0, 7.0, 9.0, 11.0, 13.0]).posterior().unwrap();
        for (found, expected) in fit.mean.iter().chain(&fit.covariance).zip([2.0, 3.0, 0.1, -0.3, -0.3, 1.1])
        {
            assert!((found - expected).abs() < 1e-8, "{fit:?}");
        }
    }

    #[test]
    fn a_measured_sum_is_shared_in_proportion_to_the_variances() {
        let mut pair = Gaussian { mean: vec![0.0; 2], covariance: vec![3.0, 0.0, 0.0, 1.0] };
        let log_likelihood = pair.observe(&[(0, 1.0), (1, 1.0)], Normal { mean: 5.0, variance: 1.0 });
        assert!((pair.mean[0] - 3.0).abs() < 1e-12 && (pair.mean[1] - 1.0).abs() < 1e-12);
        assert!((pair.variance(0) - 1.2).abs() < 1e-12 && (pair.row(0)[1] + 0.6).abs() < 1e-12);
        assert!((log_likelihood + 0.5 * (LN_TWO_PI + 5.0_f64.ln() + 5.0)).abs() < 1e-12);
    }

    #[test]
    fn a_mixture_has_the_variance_within_and_between_its_parts() {
        let part = |mean| Gaussian { mean: vec![mean], covariance: vec![1.0] };
        let mixture = Gaussian::of_mixture(&[(1.0, &part(0.0)), (3.0, &part(4.0))]).unwrap();
        assert!((mixture.mean[0] - 3.0).abs() < 1e-12 && (mixture.variance(0) - 4.0).abs() < 1e-12);
    }
}
