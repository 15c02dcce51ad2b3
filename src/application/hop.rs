//! How many requests of a callee's class each of its callers' classes makes: the visit ratios of the forced flow law.
//!
//! ```text
//! y_t = Σ_i v_i x_it + outside_t + e_t,    v_i ≥ 0,    e_t = ρ e_(t−1) + white noise
//! ```
//!
//! It is a Bayesian regression with a spike-and-slab prior, since most `v_i` are 0, after a Cochrane–Orcutt step. Both
//! sides count the same requests, so chance variation tells the callers apart even where all follow one daily cycle.
//! Traffic from outside is a constant plus the callers' smoothed total, which has their tide and not their chance.
//!
//! It takes each call to be made at once. Work that a queue defers looks like traffic from outside, and so does a part of
//! the misses of a cache.

use nalgebra::{DMatrix, DVector};

use crate::calibrate::Estimate;
use crate::stats::{self, Gaussian, Information, Positive, TINY};

/// Fewer blocks than this cannot tell a caller from chance.
pub const LEAST_BLOCKS: usize = 8;
/// The prior's parts: a spike of this share of the callee's requests or these visits, whichever is less, a slab of about
/// one visit, and a slab of all its requests.
const SPIKE: (f64, f64) = (0.002, 0.01);
const USUAL_VISITS: f64 = 1.5;
const WEIGHTS: [f64; 3] = [0.8, 0.15, 0.05];
/// Scrapes of two services are never in step, which alone can pass this share of the requests off as a constant, and the
/// second as a tide.
const LEAST_CONSTANT: f64 = 0.15;
const LEAST_TIDE: f64 = 0.35;
/// Blocks to either side in the tide's moving average.
const TIDE_BLOCKS: usize = 8;
/// A class does not follow its callers if its mean absolute residual, beyond chance, is this share of its rate.
const ERRATIC: f64 = 0.35;
/// Residuals are winsorized at this many robust deviations, so that an outage or an overload does not bend the fit.
const OUTLIER: f64 = 4.0;
const MOST_CORRELATION: f64 = 0.95;
/// As a share of the rate. Exact counts would make the precision infinite.
const LEAST_NOISE: f64 = 1e-3;

/// What is known of the calls to one class.
#[derive(Debug, Clone)]
pub struct Visits {
    /// By column of the callers' rates.
    pub posterior: Gaussian,
    /// The share of its requests that do not follow the callers'.
    pub outside: f64,
}

impl Visits {
    pub fn of(&self, column: usize) -> Estimate {
        Estimate::around(self.posterior.mean[column], self.posterior.variance(column).sqrt())
    }
}

/// The callers' rates, ready for the regression of each of the callee's classes.
pub struct Design {
    /// A row for each block: the callers, the constant and the tide, each over its mean and times the row's weight.
    x: DMatrix<f64>,
    means: Vec<f64>,
    /// Inverse deviations: the variance of a count grows with its mean.
    weights: DVector<f64>,
    /// X'X, and the sum of the two products of X with X one block earlier.
    gram: DMatrix<f64>,
    lagged: DMatrix<f64>,
    /// Of a block.
    seconds: f64,
}

impl Design {
    /// `blocks` has the callers' rates in each block of time. `None` with too few, or without requests.
    pub fn new(blocks: &[Vec<f64>], seconds: f64) -> Option<Self> {
        let (rows, callers) = (blocks.len(), blocks.first()?.len());
        let totals: Vec<f64> = blocks.iter().map(|rates| rates.iter().sum()).collect();
        let usual = stats::mean(totals.iter().copied()).filter(|&rate| rate > 0.0 && rows >= LEAST_BLOCKS)?;
        // Twicing (Tukey, 1977): a plain moving average flattens the tide by more than the noise of a count.
        let smoothed = moving_average(&totals);
        let twice = moving_average(&smoothed);
        let mut x = DMatrix::from_fn(rows, callers + 2, |row, column| match column.checked_sub(callers) {
            None => blocks[row][column],
            Some(0) => 1.0,
            Some(_) => 2.0 * smoothed[row] - twice[row],
        });
        let means: Vec<f64> = x.column_iter().map(|column| column.mean().max(TINY)).collect();
        let weights = DVector::from_fn(rows, |row, _| (totals[row] / usual).max(0.1).sqrt().recip());
        for (mut column, mean) in x.column_iter_mut().zip(&means) {
            column.component_mul_assign(&weights);
            column /= *mean;
        }
        let lagged = x.rows(1, rows - 1).tr_mul(&x.rows(0, rows - 1));
        Some(Self { gram: x.tr_mul(&x), lagged: &lagged + lagged.transpose(), x, means, weights, seconds })
    }

    /// From one class's rate in each block. `None` if it had no requests, or the figures are too extreme to fit.
    pub fn visits(&self, rates: &[f64]) -> Option<Visits> {
        let (rows, callers) = (self.x.nrows(), self.x.ncols() - 2);
        let mean = stats::mean(rates.iter().copied()).filter(|&rate| rate > 0.0)?;
        let y = DVector::from_column_slice(rates).component_mul(&self.weights) / mean;
        let ridge = DMatrix::identity(callers + 2, callers + 2) * 1e-6;
        let fitted = &self.x * (&self.gram + ridge).cholesky()?.solve(&self.x.tr_mul(&y));
        let residuals = &y - &fitted;
        let is_erratic = residuals.abs().sum() / y.sum() > ERRATIC + (mean * self.seconds).sqrt().recip();

        let bound = OUTLIER * stats::robust_deviation(residuals.iter().copied())?;
        let residuals = if is_erratic { residuals } else { residuals.map(|size| size.clamp(-bound, bound)) };
        let information =
            self.information(&(fitted + &residuals), &residuals, (rows as f64 - callers as f64).max(2.0));
        let priors: Vec<Positive> = self.means.iter().map(|own| prior(own / mean)).collect();
        let fit = |columns: usize| {
            let part = Information {
                precision: information.precision.view((0, 0), (columns, columns)).into(),
                shift: information.shift[..columns].into(),
            };
            let mut shares = part.posterior()?;
            let flat = Positive::default();
            shares.constrain(&Vec::from_iter(priors[..callers].iter().chain([&flat, &flat]).take(columns)));
            Some(shares)
                .filter(|shares| shares.mean.iter().chain(&shares.covariance).all(|value| value.is_finite()))
        };
        let with_outside = |columns: usize, least: f64| {
            fit(columns).filter(|shares| {
                let outside = shares.of_sum(&Vec::from_iter((callers..columns).map(|column| (column, 1.0))));
                is_erratic || outside.mean > least.max(3.0 * outside.variance.sqrt())
            })
        };
        let shares =
            with_outside(callers + 2, LEAST_TIDE).or_else(|| with_outside(callers + 1, LEAST_CONSTANT));
        let has_outside = shares.is_some();
        let mut shares = shares.or_else(|| fit(callers))?.first(callers);

        for (column, Positive(parts)) in priors.iter().enumerate().take(callers) {
            let least = if has_outside { 3.0 * shares.variance(column).sqrt() } else { 0.0 };
            if shares.mean[column] < least.max(3.0 * parts[0].1) {
                shares.mean[column] = 0.0;
            }
        }
        let explained: f64 = shares.mean.iter().sum();
        if !has_outside && explained > 0.0 {
            shares.mean.iter_mut().for_each(|share| *share /= explained);
        }
        let outside =
            (1.0 - shares.mean.iter().sum::<f64>()).max(0.0) * f64::from(has_outside || explained == 0.0);
        Some(Visits { posterior: self.in_visits(shares, mean), outside })
    }

    /// The normal equations of `y_t − ρ y_(t−1)`, with the ρ and the variance of the residuals.
    fn information(&self, y: &DVector<f64>, residuals: &DVector<f64>, freedom: f64) -> Information {
        let (rows, x) = (y.len(), &self.x);
        let (later, earlier) = (residuals.rows(1, rows - 1), residuals.rows(0, rows - 1));
        let rho = (later.dot(&earlier) / residuals.norm_squared().max(TINY)).clamp(0.0, MOST_CORRELATION);
        let variance = ((later - earlier * rho).norm_squared() / freedom).max(LEAST_NOISE.powi(2));
        let (first, last) = (x.row(0), x.row(rows - 1));
        let gram = &self.gram - first.tr_mul(&first) - &self.lagged * rho
            + (&self.gram - last.tr_mul(&last)) * rho.powi(2);
        let whitened = y.rows(1, rows - 1) - y.rows(0, rows - 1) * rho;
        let shift = x.rows(1, rows - 1).tr_mul(&whitened) - x.rows(0, rows - 1).tr_mul(&whitened) * rho;
        let mut information =
            Information { precision: gram / variance, shift: (shift / variance).as_slice().into() };
        // No share is far from 1, which keeps collinear callers from making the system singular.
        (0..x.ncols()).for_each(|column| information.add_prior(column, 0.0, 3.0));
        information
    }

    /// From shares of the class's mean rate. A caller that made no requests is taken to make no calls.
    fn in_visits(&self, mut shares: Gaussian, mean: f64) -> Gaussian {
        let scales: Vec<f64> =
            self.means.iter().map(|&own| if own > TINY { mean / own } else { 0.0 }).collect();
        let columns = shares.len();
        shares.mean.iter_mut().zip(&scales).for_each(|(share, scale)| *share *= scale);
        for (entry, value) in shares.covariance.iter_mut().enumerate() {
            *value *= scales[entry / columns] * scales[entry % columns];
        }
        shares
    }
}

/// The window shrinks towards the ends, since one that is cut on one side would lag.
fn moving_average(values: &[f64]) -> Vec<f64> {
    let around = |row: usize| {
        let reach = TIDE_BLOCKS.min(row).min(values.len() - 1 - row);
        stats::mean(values[row - reach..=row + reach].iter().copied()).unwrap_or(0.0)
    };
    (0..values.len()).map(around).collect()
}

/// Of a caller's share of a class's requests, where one visit would give it the share `per_visit`.
fn prior(per_visit: f64) -> Positive {
    let scales = [SPIKE.0.min(SPIKE.1 * per_visit), (USUAL_VISITS * per_visit).min(1.0), 1.0];
    Positive(WEIGHTS.into_iter().zip(scales.map(|scale| scale.max(1e-9))).collect())
}
