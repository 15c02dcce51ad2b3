//! The hidden chain, and one round of the Baum–Welch algorithm (expectation maximization) on it.
//!
//! `count_t ~ Poisson(expected_t × the mean rate of the states along the chain's path through interval t)`. The chain takes
//! several steps an interval, so it can find stays shorter than one, down to about a quarter (Baum, Petrie, Soules and
//! Weiss, 1970, for the algorithm). Stays are geometric: bursts of a fixed length are fitted only by their mean.

use super::interval::{Block, Paths, add, dot};
use super::series::{Observations, STEPS, Series};
use crate::queueing::Mmpp;
use crate::queueing::matrix::Matrix;

pub const MOST_STATES: usize = 8;
/// A state is left at most this often a step, so that a stay lasts about a quarter of an interval or more.
const MOST_LEAVING: f64 = 0.45;
/// Nothing falls to zero, from which it could never come back.
const LEAST_CHANCE: f64 = 1e-10;
const LEAST_RATE: f64 = 1e-5;
/// No count is less likely than this, so that one wild count cannot rule out every path.
const OUTLIER: f64 = 1e-60;
/// A level is passed over, for speed, where its log-likelihood is this far below the best one's, or nearly an outlier's.
const NEGLIGIBLE: (f64, f64) = (25.0, 130.0);
/// A switch counts as a parameter if the data are expected to hold it this often.
const SEEN: f64 = 0.5;

/// States with their rates over the expected one, and the probabilities of each step between them.
#[derive(Debug, Clone, PartialEq)]
pub struct Chain {
    /// Rising.
    pub rates: Vec<f64>,
    pub transitions: Matrix,
}

/// What a round found about a chain.
#[derive(Debug, Clone)]
pub struct Round {
    /// Up to a constant of the data.
    pub log_likelihood: f64,
    /// The rates, and the switches that the data have seen.
    pub parameters: usize,
    pub improved: Chain,
}

impl Chain {
    /// Orders the states and keeps every figure within its limits. `chance` is asked only about two different states.
    pub fn new(rates: &[f64], chance: impl Fn(usize, usize) -> f64) -> Self {
        let mut order: Vec<usize> = (0..rates.len()).collect();
        order.sort_by(|&a, &b| rates[a].total_cmp(&rates[b]));
        let limited = |from: usize, to: usize| {
            if from == to { 0.0 } else { within(chance(order[from], order[to]), LEAST_CHANCE, 1e9) }
        };
        let mut transitions = Matrix::from_fn(rates.len(), limited);
        for (from, leaving) in transitions.row_sums().into_iter().enumerate() {
            (0..rates.len()).for_each(|to| transitions[(from, to)] *= (MOST_LEAVING / leaving).min(1.0));
            transitions[(from, from)] = 1.0 - leaving.min(MOST_LEAVING);
        }
        Self {
            rates: order.iter().map(|&state| within(rates[state], LEAST_RATE, 1e12)).collect(),
            transitions,
        }
    }

    /// The chain of an earlier fit, if that has bursts.
    pub fn of(mmpp: &Mmpp, resolution: f64) -> Option<Self> {
        let (mean, step) = (mmpp.mean_rate(), resolution / STEPS as f64);
        let rates: Vec<f64> = mmpp.rates().iter().map(|rate| rate / mean).collect();
        let chance = |from: usize, to: usize| {
            let (there, back) = (mmpp.generator()[from][to] * step, mmpp.generator()[to][from] * step);
            there / (1.0 + 0.5 * (there + back))
        };
        ((2..=MOST_STATES).contains(&rates.len()) && mean > 0.0).then(|| Self::new(&rates, chance))
    }

    /// The process in continuous time whose counts vary as much in the long run.
    pub fn to_mmpp(&self, series: &Series) -> Option<Mmpp> {
        let step = series.resolution / STEPS as f64;
        let row = |from: usize| {
            let rate = |to: usize| {
                let (there, back) = (self.transitions[(from, to)], self.transitions[(to, from)]);
                if to == from { 0.0 } else { there / (step * (1.0 - 0.5 * (there + back))) }
            };
            let mut row: Vec<f64> = (0..self.rates.len()).map(rate).collect();
            row[from] = -row.iter().sum::<f64>();
            row
        };
        let mmpp = Mmpp::new(self.rates.clone(), (0..self.rates.len()).map(row).collect()).ok()?;
        Some(mmpp.with_mean_rate(series.mean_rate))
    }

    pub fn stationary(&self) -> Vec<f64> {
        self.transitions.clone().stationary()
    }

    pub fn round(&self, observations: &Observations) -> Round {
        // With a size that it knows, the compiler unrolls the loops over states.
        match self.rates.len() {
            2 => self.sized_round::<2>(observations),
            3 => self.sized_round::<3>(observations),
            4 => self.sized_round::<4>(observations),
            5 => self.sized_round::<5>(observations),
            6 => self.sized_round::<6>(observations),
            7 => self.sized_round::<7>(observations),
            _ => self.sized_round::<MOST_STATES>(observations),
        }
    }

    fn sized_round<const M: usize>(&self, observations: &Observations) -> Round {
        let rates: [f64; M] = std::array::from_fn(|state| self.rates[state]);
        let transitions = std::array::from_fn(|from| std::array::from_fn(|to| self.transitions[(from, to)]));
        let paths = Paths::new(&rates, transitions, observations);
        let (fits, size) = (level_fits(&paths, observations), paths.levels.len());
        let mut chances = vec![[[0.0; M]; M]; observations.kinds.len()];
        for ((chance, kind), fits) in chances.iter_mut().zip(&observations.kinds).zip(fits.chunks_exact(size))
        {
            for (block, &fit) in paths.after(kind.steps).iter().zip(fits).filter(|(_, fit)| **fit > 0.0) {
                (0..M).for_each(|to| add(&mut chance[to], fit, &block[to]));
            }
        }
        let stationary = self.stationary();
        let (log_likelihood, ends) =
            forward_backward(observations, &chances, std::array::from_fn(|state| stationary[state]));
        // Steps count once for the transitions. For the rates they count by how far the interval's rate is above its path's.
        let (mut plain, mut by_surplus) = (paths.blank(), paths.blank());
        for ((ends, kind), fits) in ends.iter().zip(&observations.kinds).zip(fits.chunks_exact(size)) {
            for (index, (level, &fit)) in
                paths.levels.iter().zip(fits).enumerate().filter(|(_, (_, fit))| **fit > 0.0)
            {
                let (place, surplus) = (kind.steps * size + index, kind.level / level.rate);
                for (to, ends) in ends.iter().enumerate() {
                    add(&mut plain[place][to], fit, ends);
                    add(&mut by_surplus[place][to], fit * surplus, ends);
                }
            }
        }
        let (steps, surplus) = (paths.steps_taken(plain), paths.steps_taken(by_surplus));
        let into = |steps: &Block<M>, to: usize| steps.iter().map(|row| row[to]).sum::<f64>() + 1e-9;
        let rates: [f64; M] =
            std::array::from_fn(|state| rates[state] * into(&surplus, state) / into(&steps, state));
        let steps = balanced(steps);
        let seen = (0..M * M).filter(|cell| cell / M != cell % M && steps[cell / M][cell % M] > SEEN).count();
        Round {
            log_likelihood,
            parameters: M + seen.max(2 * (M - 1)),
            improved: Self::new(&rates, |from, to| {
                steps[from][to] / (steps[from].iter().sum::<f64>() + 1e-9)
            }),
        }
    }
}

/// Unlike `clamp`, this also turns NaN into the least value.
fn within(value: f64, least: f64, most: f64) -> f64 {
    value.max(least).min(most)
}

/// Adds the few steps that lead from where the data end back to where they begin.
///
/// Without them a state that is entered once and never left would take all the time in the long run.
fn balanced<const M: usize>(steps: Block<M>) -> Block<M> {
    let gains: [f64; M] =
        std::array::from_fn(|state| (0..M).map(|other| steps[other][state] - steps[state][other]).sum());
    let total: f64 = gains.iter().map(|gain| gain.max(0.0)).sum::<f64>() + 1e-12;
    std::array::from_fn(|from| {
        std::array::from_fn(|to| steps[from][to] + gains[from].max(0.0) * (-gains[to]).max(0.0) / total)
    })
}

/// Half the Poisson deviance of a count at the rate `level`, were the true rate another.
pub fn half_deviance(level: f64, exposure: f64, rate: f64, log_ratio: f64) -> f64 {
    exposure * (rate - level + level * log_ratio)
}

/// By kind and level: the likelihood of the count, over its greatest.
fn level_fits<const M: usize>(paths: &Paths<M>, observations: &Observations) -> Vec<f64> {
    let logs: Vec<f64> = paths.levels.iter().map(|level| level.rate.ln()).collect();
    let mut fits = Vec::with_capacity(observations.kinds.len() * logs.len());
    for kind in &observations.kinds {
        let (own, first) = (kind.level.max(1e-300).ln(), fits.len());
        let sharpness = |spread: f64| 1.0 / (1.0 + 4.0 * kind.exposure * spread);
        let half_deviances = paths.levels.iter().zip(&logs);
        fits.extend(half_deviances.map(|(level, log)| {
            sharpness(level.spread) * half_deviance(kind.level, kind.exposure, level.rate, own - log)
        }));
        let least = fits[first..].iter().copied().fold(f64::INFINITY, f64::min);
        for (fit, level) in fits[first..].iter_mut().zip(&paths.levels) {
            *fit = match *fit {
                half_deviance if half_deviance == least => {
                    (-half_deviance).exp().max(OUTLIER) * sharpness(level.spread).sqrt()
                }
                half_deviance if half_deviance < least + NEGLIGIBLE.0 && half_deviance < NEGLIGIBLE.1 => {
                    (-half_deviance).exp() * sharpness(level.spread).sqrt()
                }
                _ => 0.0,
            };
        }
    }
    fits
}

/// The log-likelihood, and by kind the weights of the states at an interval's two ends.
fn forward_backward<const M: usize>(
    observations: &Observations,
    chances: &[Block<M>],
    stationary: [f64; M],
) -> (f64, Vec<Block<M>>) {
    let mut befores = Vec::with_capacity(observations.sequence.len());
    let (mut filtered, mut log_likelihood, mut product) = (stationary, 0.0, 1.0);
    for &(kind, after_gap) in &observations.sequence {
        let before = if after_gap { stationary } else { filtered };
        filtered = std::array::from_fn(|to| dot(&chances[kind as usize][to], &before) + 1e-150);
        let total: f64 = filtered.iter().sum();
        let scale = 1.0 / total;
        filtered.iter_mut().for_each(|chance| *chance *= scale);
        befores.push((before, scale));
        product *= total;
        if product < 1e-100 {
            log_likelihood += std::mem::replace(&mut product, 1.0).ln();
        }
    }
    let (mut ends, mut after) = (vec![[[0.0; M]; M]; chances.len()], [1.0; M]);
    for (&(kind, after_gap), (before, scale)) in observations.sequence.iter().zip(&befores).rev() {
        let mut earlier = [0.0; M];
        for to in 0..M {
            let weight = (after[to] * scale).min(1e200);
            add(&mut ends[kind as usize][to], weight, before);
            add(&mut earlier, weight, &chances[kind as usize][to]);
        }
        after = if after_gap { [1.0; M] } else { earlier };
    }
    (log_likelihood + product.ln(), ends)
}
