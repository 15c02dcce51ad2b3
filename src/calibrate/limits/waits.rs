//! How well a [`Station`] explains the response times of all the classes that may use it.
//!
//! ```text
//! R_ct = level_ct × (residence_ct + own_c + W_t(h)),   h_c = part × share_c × own_c
//! ```
//!
//! `own_c` is what class c spends outside the measured resources when nothing makes it wait, and `h_c` is the part of that
//! for which it holds a slot. They are fitted by Gauss–Newton steps on each class's likelihood ([`super::series`]). That
//! gives little weight to the periods with long waits, in which the formula for `W` is least exact.

use super::series::Series;
use super::station::Station;
use crate::calibrate::data::Block;
use crate::calibrate::demand::Demands;
use crate::calibrate::latency::{Order, Period};
use crate::stats::{self, TINY, dot};
use crate::window::CALM;

/// Fewer periods than this show nothing.
const LEAST_PERIODS: usize = 24;
/// Only this many classes are tried, which bounds the cost.
const MOST_CLASSES: usize = 24;
/// A period whose response times are this many times their lower quartile holds a backlog, and has no steady state.
/// A lower cut keeps only the lucky ones of the busy periods: at 6, a fifth of simulated limits were overstated in a ramp.
const BACKLOG: f64 = 30.0;
const LOWER_QUARTILE: f64 = 0.25;
/// The own times are fitted to this share of them, in at most this many steps. Three did about as well in simulation.
const TOLERANCE: f64 = 0.01;
const MOST_STEPS: usize = 4;

/// How well a station explains the response times.
#[derive(Debug, Clone)]
pub struct Explanation {
    /// By place, the time for which a slot is held.
    pub holding: Vec<f64>,
    /// By place, twice the log of the class's likelihood ratio over pure delay.
    pub gains: Vec<f64>,
    /// The share of its slots in use, at the mean rates.
    pub load: f64,
}

impl Explanation {
    pub fn gain(&self) -> f64 {
        self.gains.iter().sum()
    }
}

/// The classes that wait for something, over the periods in which no measured resource is busy.
#[derive(Default)]
pub struct Waits {
    pub classes: Vec<Series>,
    /// By period and place.
    rates: Vec<Vec<f64>>,
    duration: f64,
}

impl Waits {
    pub fn of(periods: &[Period], fits: &[Demands]) -> Self {
        let response =
            |period: &Period| period.present.iter().sum::<f64>() / period.timed.iter().sum::<f64>().max(TINY);
        let is_calm = |period: &&Period| {
            period.usage.iter().all(|state| state.predicted < CALM) && response(period) > 0.0
        };
        let mut periods: Vec<&Period> = periods.iter().filter(is_calm).collect();
        let usual =
            stats::quantile(periods.iter().map(|period| response(period)), LOWER_QUARTILE).unwrap_or(0.0);
        periods.retain(|period| response(period) < BACKLOG * usual);
        let Some(first) = periods.first().filter(|_| periods.len() >= LEAST_PERIODS) else {
            return Self::default();
        };

        let residence = |order| -> Vec<Vec<f64>> {
            periods.iter().map(|period| period.residence(fits, order, |state| state.predicted)).collect()
        };
        let fitted = residence(Order::AsFitted);
        let mut classes: Vec<Series> =
            (0..first.rates.len()).filter_map(|class| Series::of(class, &periods, &fitted)).collect();
        classes.sort_by(|a, b| (b.rate * b.unexplained).total_cmp(&(a.rate * a.unexplained)));
        classes.truncate(MOST_CLASSES);
        if !classes.is_empty() {
            let worst = residence(Order::Worst);
            for series in &mut classes {
                series.fit_delay(&worst.iter().map(|times| times[series.class]).collect::<Vec<_>>());
            }
        }
        let rates = periods
            .iter()
            .map(|period| classes.iter().map(|series| period.rates[series.class]).collect())
            .collect();
        Self { classes, rates, duration: Block::mean(periods.iter().copied(), |period| period.duration) }
    }

    pub fn has_data(&self) -> bool {
        !self.rates.is_empty()
    }

    /// By period, the number of requests in their unexplained time, if each spends its share of it.
    pub fn in_progress(&self, shares: &[f64]) -> Vec<f64> {
        let times: Vec<f64> =
            self.classes.iter().zip(shares).map(|(series, share)| series.unexplained * share).collect();
        self.rates.iter().map(|rates| dot(rates, &times)).collect()
    }

    /// The mean and the highest of that.
    pub fn concurrency(&self, shares: &[f64]) -> (f64, f64) {
        let each = self.in_progress(shares);
        (stats::mean(each.iter().copied()).unwrap_or(0.0), each.into_iter().fold(0.0, f64::max))
    }

    /// By place, the score test for a response time that follows the concurrency of the classes with a share: a z-value.
    pub fn scores(&self, shares: &[f64]) -> Vec<f64> {
        let concurrency = self.in_progress(shares);
        self.classes.iter().map(|series| series.score(&concurrency)).collect()
    }

    /// The same for the response time of each class (the row) and the rate of each (the column).
    pub fn pair_scores(&self) -> Vec<Vec<f64>> {
        let column = |place: usize| self.rates.iter().map(|rates| rates[place]).collect();
        let rates: Vec<Vec<f64>> = (0..self.classes.len()).map(column).collect();
        self.classes.iter().map(|series| rates.iter().map(|rates| series.score(rates)).collect()).collect()
    }

    /// The station is added to the best account without one. With `refit` it is added to the fitted resources instead, and
    /// the level's smoothing is chosen anew: that sharpens the estimates, but must not decide significance.
    pub fn explain(&self, station: &Station, refit: bool) -> Explanation {
        let holding = |own: &[f64]| -> Vec<f64> {
            own.iter().zip(&station.shares).map(|(own, share)| station.part * share * own).collect()
        };
        // The holding times are what the waits leave of the times, and the waits follow from them.
        let mut own: Vec<f64> = self.classes.iter().map(|series| series.typical).collect();
        for _ in 0..MOST_STEPS {
            let (waits, mut moved) = (self.waits(&holding(&own), station), 0.0_f64);
            for place in (0..own.len()).filter(|&place| station.shares[place] > 0.0) {
                let next = self.classes[place].own_time(&waits, own[place]);
                moved = moved.max((next / own[place] - 1.0).abs());
                own[place] = next;
            }
            if moved < TOLERANCE {
                break;
            }
        }
        self.explain_with(holding(&own), station, refit)
    }

    /// The same with the holding times given.
    pub fn explain_with(&self, holding: Vec<f64>, station: &Station, refit: bool) -> Explanation {
        let waits = self.waits(&holding, station);
        let each = || self.classes.iter().zip(&holding);
        let busy: f64 = each().map(|(series, held)| series.rate * held).sum();
        let gains: Vec<f64> =
            each().map(|(series, &held)| if held > 0.0 { series.gain(&waits, refit) } else { 0.0 }).collect();
        Explanation { holding, gains, load: busy / (station.slots * station.queues) }
    }

    /// By how many times holding times of this spread would vary more than the whole response times do.
    pub fn excess_variance(&self, holding: &[f64], scv: f64) -> f64 {
        let each = self.classes.iter().zip(holding).filter(|&(_, &held)| held > 0.0);
        let ratios = each
            .map(|(series, held)| (scv * held * held / series.variance.max(TINY), series.rate * held * held));
        stats::weighted_mean(ratios).unwrap_or(0.0).max(1.0)
    }

    fn waits(&self, holding: &[f64], station: &Station) -> Vec<f64> {
        let squares: Vec<f64> = holding.iter().map(|held| held * held).collect();
        let wait = |rates: &Vec<f64>| station.wait(dot(rates, holding), dot(rates, &squares), self.duration);
        self.rates.iter().map(wait).collect()
    }
}
