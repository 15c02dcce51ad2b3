//! The errors of the periods' means: a Gaussian process with three parts, whose sizes are themselves uncertain.
//!
//! *Speed* is a constant for each machine. Its variance comes from how replicas of one release differ at one time, with
//! a scaled inverse χ² prior. *Drift* is an Ornstein–Uhlenbeck process that all replicas share, so it cancels side by
//! side. *Scatter* is independent. The last two get a posterior on a grid, from the marginal likelihood.
//!
//! It is unsound where a release always lands on another kind of node than its baseline: that passes for a cost.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::design::{Linearization, Period};
use super::sides::Row;
use crate::stats::{Gaussian, Information, dot};

/// The prior deviation of machines' speeds, and the degrees of freedom that it counts for.
const SPEED: f64 = 0.025;
const SPEED_FREEDOM: f64 = 4.0;
/// The grid: the drift's deviation with its prior weight, its time constant in seconds, and the scatter's variance as
/// a multiple of what the noise within cells explains, with its prior weight.
const DRIFTS: [(f64, f64); 6] =
    [(0.003, 0.15), (0.008, 0.2), (0.02, 0.25), (0.045, 0.2), (0.1, 0.15), (0.22, 0.05)];
const DRIFT_TIMES: [f64; 3] = [120.0, 1200.0, 12_000.0];
const SCATTERS: [(f64, f64); 3] = [(1.0, 0.6), (3.0, 0.3), (12.0, 0.1)];
/// The posterior of the noise is stood for by these quantiles, each with its weight. The tail decides a verdict.
const STRATA: [(f64, f64); 4] = [(0.25, 0.5), (0.68, 0.36), (0.92, 0.12), (0.99, 0.02)];

/// The variances of the three parts.
#[derive(Debug, Clone, Copy)]
pub struct Noise {
    pub speed: f64,
    pub drift: f64,
    /// A place in [`DRIFT_TIMES`].
    pub drift_time: usize,
    pub scatter: f64,
}

impl Noise {
    /// For a first fit.
    pub const USUAL: Self = Self { speed: SPEED * SPEED, drift: 0.03 * 0.03, drift_time: 1, scatter: 3.0 };
}

/// The covariance of the periods for a variance of 1 in each part.
pub struct Kernels {
    speed: DMatrix<f64>,
    drift: [DMatrix<f64>; DRIFT_TIMES.len()],
    scatter: Vec<f64>,
    /// A row for each period.
    columns: DMatrix<f64>,
    work: DVector<f64>,
}

impl Kernels {
    /// `variances` are of the noise within cells, for the baseline and the release.
    pub fn of(periods: &[Period], variances: [f64; 2]) -> Self {
        let count = periods.len();
        let between = |entry: &dyn Fn(&Period, &Period) -> f64| {
            let lower = |i: usize, j: usize| if i >= j { entry(&periods[i], &periods[j]) } else { 0.0 };
            let mut matrix = DMatrix::from_fn(count, count, lower);
            matrix.fill_upper_triangle_with_lower_triangle();
            matrix
        };
        let shared = |a: &Period, b: &Period| {
            a.machines.iter().filter_map(|(id, share)| Some(share * b.machines.get(id)?)).sum()
        };
        let unknowns = periods.first().map_or(0, |period| period.columns.len());
        Self {
            speed: between(&shared),
            drift: DRIFT_TIMES.map(|time| between(&|a, b| drift_covariance(a, b, time))),
            scatter: periods.iter().map(|one| variances[usize::from(one.is_new)] / one.weight).collect(),
            columns: DMatrix::from_fn(count, unknowns, |period, unknown| periods[period].columns[unknown]),
            work: DVector::from_iterator(count, periods.iter().map(|period| period.work)),
        }
    }

    fn covariance(&self, noise: Noise) -> DMatrix<f64> {
        let mut sum = &self.speed * noise.speed + &self.drift[noise.drift_time] * noise.drift;
        self.scatter.iter().enumerate().for_each(|(i, scatter)| sum[(i, i)] += noise.scatter * scatter);
        sum
    }

    /// What the periods say of the unknowns, by generalized least squares.
    pub fn information(&self, noise: Noise) -> Option<Information> {
        let factor = self.covariance(noise).cholesky()?.unpack_dirty();
        let (columns, work) =
            (factor.solve_lower_triangular(&self.columns)?, factor.solve_lower_triangular(&self.work)?);
        Some(Information { precision: columns.tr_mul(&columns), shift: columns.tr_mul(&work).data.into() })
    }

    /// A few noises that stand for the posterior, the mildest first, each with its weight.
    ///
    /// `before` is what is known of the unknowns without the periods. The grid's points are ranked by the variance that
    /// they leave in the sum of the unknowns times `total`.
    pub fn strata(&self, before: &Gaussian, total: &[f64], speeds: Speeds) -> Option<Vec<(f64, Noise)>> {
        let covariance = DMatrix::from_column_slice(before.len(), before.len(), &before.covariance);
        let spread = &self.columns * covariance;
        let (of_unknowns, gain) =
            (&spread * self.columns.transpose(), spread * DVector::from_column_slice(total));
        let residuals = &self.work - &self.columns * DVector::from_column_slice(&before.mean);
        let (mut points, speed) = (Vec::new(), speeds.quantile(0.5)?);
        for (drift, drift_weight) in DRIFTS {
            for drift_time in 0..DRIFT_TIMES.len() {
                for (scatter, scatter_weight) in SCATTERS {
                    let noise = Noise { speed, drift: drift * drift, drift_time, scatter };
                    let Some(factor) = (self.covariance(noise) + &of_unknowns).cholesky() else { continue };
                    let factor = factor.unpack_dirty();
                    let squares =
                        |vector: &DVector<f64>| Some(factor.solve_lower_triangular(vector)?.norm_squared());
                    let log_size: f64 = factor.diagonal().iter().map(|entry| entry.ln()).sum();
                    let log_weight =
                        (drift_weight * scatter_weight).ln() - log_size - 0.5 * squares(&residuals)?;
                    points.push((-squares(&gain)?, log_weight, noise));
                }
            }
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let top = points.iter().map(|point| point.1).fold(f64::NEG_INFINITY, f64::max);
        let sum: f64 = points.iter().map(|point| (point.1 - top).exp()).sum();
        let stratum = |&(quantile, weight): &(f64, f64)| {
            let mut below = 0.0;
            let &(.., noise) = points.iter().find(|point| {
                below += (point.1 - top).exp() / sum;
                below >= quantile
            })?;
            Some((weight, Noise { speed: speeds.quantile(quantile)?, ..noise }))
        };
        STRATA.iter().map(stratum).collect()
    }
}

/// Of the means over two periods of an Ornstein–Uhlenbeck process with a variance of 1.
fn drift_covariance(a: &Period, b: &Period, time_constant: f64) -> f64 {
    let integral = |lag: f64| {
        let lag = lag.abs() / time_constant;
        time_constant * time_constant * ((-lag).exp_m1() + lag)
    };
    let sum = integral(a.end - b.start) + integral(a.start - b.end)
        - integral(a.start - b.start)
        - integral(a.end - b.end);
    sum / ((a.end - a.start) * (b.end - b.start))
}

/// The posterior of the variance of machines' speeds.
#[derive(Debug, Clone, Copy)]
pub struct Speeds {
    squares: f64,
    freedom: f64,
}

impl Speeds {
    /// A replica also drifts on its own. So its speed is measured over spans as long as the release's, `span`, and the part
    /// of its drift that would not average out in that time counts as speed.
    pub fn of(rows: &[Row], at: &Linearization, span: (f64, f64), variances: [f64; 2]) -> Self {
        // For each replica and span: the sums of the weights, of the weighted deviations and of their variances.
        let mut spans = BTreeMap::<_, BTreeMap<i64, [f64; 3]>>::new();
        let mut sides = [false; 2];
        for block in rows.chunk_by(|a, b| a.block.end == b.block.end) {
            for side in [false, true] {
                let peers: Vec<&Row> = block.iter().filter(|row| row.is_new() == side).collect();
                let weights: Vec<f64> = peers.iter().map(|row| at.weight(row)).collect();
                let ratios: Vec<f64> = peers.iter().map(|row| row.work / at.expected(row)).collect();
                let (count, all) = (peers.len() as f64, weights.iter().sum::<f64>());
                let mean = dot(&weights, &ratios) / all;
                for ((row, weight), ratio) in peers.iter().zip(&weights).zip(&ratios).filter(|_| count > 1.0)
                {
                    let number = ((row.block.middle() - span.0) / (span.1 - span.0)).floor() as i64;
                    let sums = spans.entry((side, row.machines)).or_default().entry(number).or_default();
                    sums[0] += weight;
                    sums[1] += weight * (ratio - mean) * (count / (count - 1.0)).sqrt();
                    sums[2] += weight * variances[usize::from(side)];
                    sides[usize::from(side)] = true;
                }
            }
        }
        let (mut squares, mut count) = (0.0, 0.0);
        for own in spans.values() {
            let mean = |of: &dyn Fn(&[f64; 3]) -> f64| {
                own.values().map(|sums| of(sums) / sums[0]).sum::<f64>()
                    / own.values().map(|sums| sums[0]).sum::<f64>()
            };
            let (square, by_chance) = (mean(&|sums| sums[1] * sums[1]), mean(&|sums| sums[2]));
            // A replica that was seen too briefly to show its speed counts for less.
            let reliability = (1.0 + by_chance / own.len() as f64 / (SPEED * SPEED)).powi(-2);
            squares += reliability * (square - by_chance);
            count += reliability;
        }
        let freedom = (count - sides.iter().map(|&side| f64::from(side)).sum::<f64>()).max(0.0);
        let measured = if freedom > 0.0 { squares.max(0.0) * freedom / count } else { 0.0 };
        Self { squares: SPEED_FREEDOM * SPEED * SPEED + measured, freedom: SPEED_FREEDOM + freedom }
    }

    fn quantile(self, probability: f64) -> Option<f64> {
        Some(self.squares / ChiSquared::new(self.freedom).ok()?.inverse_cdf(1.0 - probability))
    }
}
