//! Correcting a fit by what its counts do to a queue.
//!
//! Likelihood weighs every interval alike, while a queue feels mostly the few long spells above its capacity. On
//! real traffic the likeliest process can therefore miss the tail severalfold. So the counts are replayed through
//! one exponential server at several loads, and the fit is moved towards those tails, each figure as far as the
//! data leave it uncertain. A fit that already agrees is left alone.
//!
//! A replay is one history: at high loads it shows the worst backlog that did happen, not the worst that could.

use nalgebra::{DMatrix, DVector};
use rand::{RngExt, SeedableRng};
use rand_distr::{Binomial, Distribution, Exp1};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::series::Series;
use crate::queueing::{Mmpp, MmppQueue};

const LOADS: [f64; 9] = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];
const QUANTILES: [f64; 2] = [0.95, 0.99];
/// About how many requests are replayed at each load. More are thinned, and fewer are repeated.
const REQUESTS: f64 = 200_000.0;
const FEWEST_COUNTS: usize = 100;
/// A fit whose tails are this close on average, in their logarithms, is left alone. One twice as far is corrected in full.
const AGREES: f64 = 0.11;
/// The error in the logarithm of a tail that weighs as much as one standard error in a figure of the fit.
const ERROR: f64 = 0.03;
/// What is added to those standard errors, since the misfit shows that the traffic is no such process.
const RATE_DOUBT: f64 = 0.05;
const SWITCH_DOUBT: f64 = 0.5;
/// The counts are repeated until they hold this share of [`REQUESTS`], but no more often than the second number.
const ENOUGH: f64 = 0.9;
const MOST_PASSES: usize = 50;
/// A figure that the data are expected to show less often than this stays as it is.
const LEAST_EVENTS: f64 = 0.2;
/// The search ends after this many rounds, this many failed steps in one, or a round that leaves this share of the cost.
const MOST_ROUNDS: usize = 25;
const MOST_TRIES: usize = 8;
const CONVERGED: f64 = 0.997;
/// The damping at first, and its factors after a step that succeeds and one that fails.
const FIRST_DAMPING: f64 = 10.0;
const DAMPING_FACTORS: (f64, f64) = (0.3, 5.0);
/// The step of a numerical derivative.
const NUDGE: f64 = 1e-4;

/// A figure of the fit that may move: a state's rate, where `from == to`, or a rate of switching.
#[derive(Debug, Clone, Copy)]
struct Figure {
    from: usize,
    to: usize,
    /// The standard error of its logarithm.
    error: f64,
}

struct Correction {
    /// The likeliest process, at the rate of the replay.
    start: Mmpp,
    figures: Vec<Figure>,
    /// By load and quantile, the logarithm of the tail to match.
    targets: DVector<f64>,
}

pub fn corrected(mmpp: Mmpp, series: &Series) -> Mmpp {
    if series.points.len() < FEWEST_COUNTS {
        return mmpp;
    }
    Correction::new(&mmpp, series)
        .and_then(|correction| correction.solve())
        .map_or(mmpp, |moved| moved.with_mean_rate(series.mean_rate))
}

/// By load and quantile, the logarithms of the response times of the counts, of which the share `kept` is replayed.
fn replayed(series: &Series, kept: f64) -> Vec<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut arrivals, mut passes) = (Vec::<(f64, f64)>::new(), Vec::new());
    while (arrivals.len() as f64) < ENOUGH * REQUESTS && passes.len() < MOST_PASSES {
        let (first, mut now) = (arrivals.len(), 0.0);
        for count in series.points.iter().map(|point| point.count) {
            let whole = (count.requests + random.random::<f64>()) as u64;
            let requests = Binomial::new(whole, kept).map_or(0, |thinned| thinned.sample(&mut random));
            arrivals.extend(
                (0..requests)
                    .map(|_| (now + count.duration * random.random::<f64>(), Exp1.sample(&mut random))),
            );
            now += count.duration;
        }
        arrivals[first..].sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        passes.push(first..arrivals.len());
    }
    let tails = |load: &f64| {
        let (service, mut times) = (load / (series.mean_rate * kept), Vec::with_capacity(arrivals.len()));
        for pass in &passes {
            let mut free = 0.0_f64;
            times.extend(arrivals[pass.clone()].iter().map(|&(time, work)| {
                free = free.max(time) + work * service;
                free - time
            }));
        }
        times.push(service);
        QUANTILES.map(|quantile| {
            let rank = (quantile * times.len() as f64) as usize;
            times.select_nth_unstable_by(rank, f64::total_cmp).1.ln()
        })
    };
    LOADS.iter().flat_map(tails).collect()
}

fn queues(mmpp: &Mmpp) -> Option<Vec<MmppQueue>> {
    LOADS.iter().map(|load| MmppQueue::new(mmpp, mmpp.mean_rate() / load)).collect()
}

/// By load and quantile, the logarithms of the response times of a process.
fn tails(mmpp: &Mmpp) -> Option<DVector<f64>> {
    let each =
        queues(mmpp)?.into_iter().flat_map(|queue| QUANTILES.map(|quantile| queue.percentile(quantile).ln()));
    Some(DVector::from_vec(each.collect()))
}

/// By load and quantile, the logarithms of the probabilities of exceeding times, given by their logarithms.
fn lateness(mmpp: &Mmpp, times: &DVector<f64>) -> Option<DVector<f64>> {
    let queues = queues(mmpp)?;
    Some(DVector::from_fn(times.len(), |index, _| {
        queues[index / QUANTILES.len()].exceeds(times[index].exp()).ln()
    }))
}

impl Correction {
    /// `None` when there is nothing to correct.
    fn new(mmpp: &Mmpp, series: &Series) -> Option<Self> {
        let span: f64 = series.points.iter().map(|point| point.count.duration).sum();
        let kept = (REQUESTS / (series.mean_rate * span)).min(1.0);
        let start = mmpp.with_mean_rate(series.mean_rate * kept);
        let fitted = tails(&start)?;
        // A replay spreads each count evenly, so it understates any wait that is short next to an interval.
        let targets = fitted.zip_map(&DVector::from_vec(replayed(series, kept)), |fitted, replayed| {
            let visible = 1.0 / (1.0 + (series.resolution / replayed.exp()).powi(2));
            replayed + (1.0 - visible) * (fitted - replayed).max(0.0)
        });
        let states = mmpp.rates().len();
        let figure = |cell: usize| {
            let (from, to) = (cell / states, cell % states);
            let events = span
                * mmpp.stationary()[from]
                * if from == to { start.rates()[from] } else { mmpp.generator()[from][to] };
            (events > LEAST_EVENTS).then(|| Figure {
                from,
                to,
                error: (1.0 / events.max(1.0) + if from == to { RATE_DOUBT } else { SWITCH_DOUBT }.powi(2))
                    .sqrt(),
            })
        };
        let figures = (0..states * states).filter_map(figure).collect();
        let degree = (((&fitted - &targets).abs().mean() - AGREES) / AGREES).min(1.0);
        (degree > 0.0).then(|| Self { start, figures, targets: fitted.lerp(&targets, degree) })
    }

    /// The process with each figure moved by so many standard errors.
    fn moved(&self, shifts: &DVector<f64>) -> Option<Mmpp> {
        let (mut rates, mut generator) = (self.start.rates().to_vec(), self.start.generator().to_vec());
        for (&Figure { from, to, error }, shift) in self.figures.iter().zip(shifts) {
            *(if from == to { &mut rates[from] } else { &mut generator[from][to] }) *= (shift * error).exp();
        }
        let mut order: Vec<usize> = (0..rates.len()).collect();
        order.sort_by(|&a, &b| rates[a].total_cmp(&rates[b]));
        let row = |&from: &usize| {
            let leaving: f64 = generator[from].iter().filter(|&&rate| rate > 0.0).sum();
            order.iter().map(|&to| if to == from { -leaving } else { generator[from][to] }).collect()
        };
        let mmpp =
            Mmpp::new(order.iter().map(|&state| rates[state]).collect(), order.iter().map(row).collect());
        Some(mmpp.ok()?.with_mean_rate(self.start.mean_rate()))
    }

    /// How the tails change with each figure, from the change in their probabilities.
    fn slopes(&self, shifts: &DVector<f64>, tails: &DVector<f64>) -> Option<DMatrix<f64>> {
        let mmpp = self.moved(shifts)?;
        let here = lateness(&mmpp, tails)?;
        let hazards = &here - lateness(&mmpp, &tails.add_scalar(NUDGE))?;
        let column = |(index, figure): (usize, &Figure)| {
            let mut nudged = shifts.clone();
            nudged[index] += NUDGE / figure.error;
            Some((lateness(&self.moved(&nudged)?, tails)? - &here).component_div(&hazards) * figure.error)
        };
        let columns: Vec<DVector<f64>> =
            self.figures.iter().enumerate().map(column).collect::<Option<_>>()?;
        (!columns.is_empty()).then(|| DMatrix::from_columns(&columns))
    }

    /// Levenberg and Marquardt's damped least squares.
    fn solve(&self) -> Option<Mmpp> {
        let cost = |shifts: &DVector<f64>, tails: &DVector<f64>| {
            (tails - &self.targets).norm_squared() / (ERROR * ERROR) + shifts.norm_squared()
        };
        let (size, mut damping) = (self.figures.len(), FIRST_DAMPING);
        let (mut shifts, mut current) = (DVector::zeros(size), tails(&self.start)?);
        for _ in 0..MOST_ROUNDS {
            let Some(slopes) = self.slopes(&shifts, &current).map(|slopes| slopes / ERROR) else { break };
            let (curvature, downhill) =
                (slopes.tr_mul(&slopes), slopes.tr_mul(&(&self.targets - &current)) / ERROR - &shifts);
            let before = cost(&shifts, &current);
            let better = (0..MOST_TRIES).find_map(|_| {
                let step = (&curvature + DMatrix::identity(size, size) * (1.0 + damping))
                    .cholesky()?
                    .solve(&downhill);
                let tried = &shifts + step;
                let found = self
                    .moved(&tried)
                    .and_then(|mmpp| tails(&mmpp))
                    .filter(|tails| cost(&tried, tails) < before);
                damping *= if found.is_some() { DAMPING_FACTORS.0 } else { DAMPING_FACTORS.1 };
                found.map(|tails| (tried, tails))
            });
            let Some(better) = better else { break };
            (shifts, current) = better;
            if cost(&shifts, &current) > CONVERGED * before {
                break;
            }
        }
        self.moved(&shifts)
    }
}
