//! The goodness-of-fit tests behind trust, each with its reason in words.
//!
//! Their limits are practical, not statistical: with enough samples any real server fails a significance test. Each marks
//! a misfit large enough to make a warning wrong. Latency below the model's never counts against it, since many timers miss
//! the time that a request waits to be run.

use serde::{Deserialize, Serialize};

use super::score::Scores;
use crate::calibrate::demand::{BUSY, Demands, GoodnessOfFit, History};
use crate::calibrate::latency::{Order, Period, State, total_demands};
use crate::stats::{self, TINY};
use crate::words;

/// Below this utilization and rate, a system is idle, and nothing about it can be told or need be.
const IDLE_UTILIZATION: f64 = 0.05;
const IDLE_RATE: f64 = 10.0;
/// A resource is judged if it is the busiest or has this utilization. One that the requests hardly use cannot mislead.
const RELEVANT: f64 = 0.3;
/// Fewer blocks than this cannot show that load fails to explain utilization.
const LEAST_BLOCKS: usize = 40;
/// Below this R², the rates explain little. Under a steady load there may be nothing to explain, so it is never enough alone.
const UNEXPLAINED: f64 = 0.2;
/// Utilization is unrelated if it moves on its own by the first share of its level, and by under the second with the load.
const UNRELATED: (f64, f64) = (0.03, 0.5);
/// That shows only if the traffic swings by this share beyond chance. A flat load has nothing to rise and fall with.
const LEAST_SWING: f64 = 0.1;
/// The classes cannot be told apart if this share of the work has a vague demand.
const VAGUE: f64 = 0.5;
/// It is erratic if it strays by this share of its level, and by these shares of capacity for a block or for several.
const ERRATIC: f64 = 0.3;
const LEAST_MISFIT: f64 = 0.08;
const LEAST_LASTING_MISFIT: f64 = 0.06;
/// The samples of a default window, and more steps in them than deploys account for.
pub(super) const LATELY: f64 = 480.0;
const MOST_STEPS: usize = 6;
/// A jump of the background by this share of capacity is unexplained for this many samples, and the new normal after.
const BACKGROUND_RISE: f64 = 0.15;
const NOVELTY: f64 = 60.0;
/// The mean error of predicted utilization, as a share of capacity, at which a warning could come after the overload.
const PREDICTION_ERROR: f64 = 0.15;
/// Below this utilization, a resource is not what makes requests slow.
const NOT_BUSY: f64 = 0.7;
/// Latency at this many times what the model allows for is unexplained, if this quantile of the periods has it.
pub const SLOW: f64 = 2.2;
const SLOW_QUANTILE: f64 = 0.3;
/// The periods with the most traffic, one in this many, are judged apart. The least periods: of the latest, and of those.
const BUSIEST_PART: usize = 6;
const LEAST_PERIODS: (usize, usize) = (6, 4);
/// The quantile of a class's time outside the resources that is its usual delay.
const USUAL_DELAY: f64 = 0.3;
/// Scheduling alone moves a response time by this many seconds.
const JITTER: f64 = 0.003;
/// A class that is faster than expected offsets a slow one by no more than this ratio, and a period needs this many requests.
const LEAST_RATIO: f64 = 0.7;
const LEAST_REQUESTS: f64 = 3.0;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Doubt {
    pub reason: String,
    pub advice: String,
}

/// What trust is judged on.
pub struct Diagnostics<'a> {
    pub now: f64,
    pub interval: f64,
    pub fits: &'a [Demands],
    pub histories: &'a [History],
    pub scores: &'a Scores,
    /// Over the whole window.
    pub periods: &'a [Period],
    /// The last few rows, one a period.
    pub latest: &'a [Period],
    /// The rate of the busiest arrival state over the mean rate.
    pub burst: f64,
}

/// What limits a model that passes every test.
pub fn caveat(fits: &[Demands]) -> Option<Doubt> {
    let measured = || fits.iter().filter(|fit| fit.goodness.blocks > 0);
    let is_flat = |fit: &Demands| {
        fit.values.len() > 1 && fit.goodness.vague > VAGUE && fit.goodness.swing < LEAST_SWING
    };
    let busiest = fits.iter().max_by(|a, b| a.goodness.utilization.total_cmp(&b.goodness.utilization))?;
    let idle =
        (measured().count() == fits.len() && measured().all(|fit| is_idle(&fit.goodness))).then(|| Doubt {
            reason: "there is too little load to tell what requests cost, so the ranges are wide".into(),
            advice:
                "Nothing needs doing. The estimates sharpen with more traffic, or after a short load test."
                    .into(),
        });
    idle.or_else(|| (busiest.goodness.blocks > 0 && is_flat(busiest)).then(|| Doubt {
        reason: "the traffic has been too steady to tell the classes apart yet, so only the limit of today's mix is known".into(),
        advice: "Nothing needs doing. The costs sharpen as the mix varies, and at once with a histogram of response times.".into(),
    }))
}

fn is_idle(goodness: &GoodnessOfFit) -> bool {
    goodness.blocks > 0 && goodness.utilization < IDLE_UTILIZATION && goodness.rate < IDLE_RATE
}

impl Diagnostics<'_> {
    /// Whether a step has left too little to judge by.
    pub(super) fn is_too_young(&self) -> bool {
        self.fits.iter().any(|fit| fit.first_row > 0 && fit.goodness.blocks < LEAST_BLOCKS)
    }

    /// The resources that matter, with their places.
    fn relevant(&self) -> impl Iterator<Item = (usize, &Demands, &History)> {
        let highest = self.fits.iter().map(|fit| fit.goodness.utilization).fold(0.0, f64::max);
        let matters =
            move |fit: &Demands| !is_idle(&fit.goodness) && fit.goodness.utilization >= highest.min(RELEVANT);
        let fits = self.fits.iter().enumerate().filter(move |(_, fit)| matters(fit));
        fits.filter_map(|(place, fit)| {
            Some((place, fit, self.histories.iter().find(|history| history.name == fit.resource)?))
        })
    }

    /// A `strictness` below 1 lowers every bar for failing.
    pub(super) fn doubt_of_demands(&self, strictness: f64) -> Option<Doubt> {
        self.relevant().find_map(|(_, fit, history)| {
            unexplained_work(fit, strictness).or_else(|| self.many_steps(fit, history))
        })
    }

    pub(super) fn other_doubt(&self, strictness: f64) -> Option<Doubt> {
        (self.relevant().find_map(|(place, fit, history)| self.new_background(place, fit, history)))
            .or_else(|| self.wrong_predictions(strictness))
            .or_else(|| self.unexplained_latency(strictness))
    }

    pub(super) fn samples_since(&self, time: f64) -> f64 {
        (self.now - time) / self.interval
    }

    fn many_steps(&self, fit: &Demands, history: &History) -> Option<Doubt> {
        let steps = history.steps.iter().filter(|&&time| self.samples_since(time) < LATELY).count();
        (steps >= MOST_STEPS).then(|| Doubt {
            reason: format!(
                "the work at {} has stepped {steps} times lately with no matching change in traffic",
                fit.resource
            ),
            advice: other_work_advice(fit),
        })
    }

    fn new_background(&self, place: usize, fit: &Demands, history: &History) -> Option<Doubt> {
        let since = history.since().filter(|&since| self.samples_since(since) < NOVELTY)?;
        let rise = (fit.background - history.background_before?) / self.periods.last()?.usage[place].servers;
        (rise > BACKGROUND_RISE && history.changes.iter().all(|change| change.time != since)).then(|| Doubt {
            reason: format!(
                "load does not explain utilization: {} rose by {} of its capacity with no more requests",
                fit.resource,
                words::percent(rise)
            ),
            advice: other_work_advice(fit),
        })
    }

    fn wrong_predictions(&self, strictness: f64) -> Option<Doubt> {
        let error = self
            .scores
            .utilization_error()
            .filter(|&error| self.scores.is_established() && error > PREDICTION_ERROR * strictness)?;
        Some(Doubt {
            reason: format!("recent predictions of utilization were off by {} of capacity", words::percent(error)),
            advice: "Look for work that is not a request, and for classes whose requests differ widely in cost: a finer class label separates them.".into(),
        })
    }

    fn unexplained_latency(&self, strictness: f64) -> Option<Doubt> {
        let usual = usual_delays(self.periods, self.fits);
        // Bursts can fill a resource that is not busy on average.
        let slowness = |period: &Period| {
            (period.busiest() < NOT_BUSY.min(BUSY / self.burst) / strictness.sqrt())
                .then(|| slowness(period, self.fits, &usual))
                .flatten()
        };
        let typical = |periods: &mut dyn ExactSizeIterator<Item = &Period>, least: usize| {
            let count = periods.len();
            let ratios: Vec<f64> = periods.filter_map(slowness).collect();
            let enough = ratios.len() >= least && 2 * ratios.len() > count;
            stats::quantile(ratios, SLOW_QUANTILE + 1.0 - strictness)
                .filter(|&ratio| enough && ratio > 1.0 + (SLOW - 1.0) * strictness)
        };
        let mut by_traffic: Vec<&Period> = self.periods.iter().collect();
        let traffic = |period: &Period| period.rates.iter().sum::<f64>();
        by_traffic.sort_by(|a, b| traffic(b).total_cmp(&traffic(a)));
        by_traffic.truncate(self.periods.len() / BUSIEST_PART);
        let (ratio, when) = (typical(&mut self.latest.iter(), LEAST_PERIODS.0).map(|ratio| (ratio, "")))
            .or_else(|| {
                typical(&mut by_traffic.into_iter(), LEAST_PERIODS.1).map(|ratio| (ratio, " at high traffic"))
            })?;
        Some(Doubt {
            reason: format!("latency{when} is {} times what the load explains, while no modelled resource is busy", words::number((ratio * 10.0).round() / 10.0)),
            advice: "Requests are waiting for something else: a lock, a connection pool, a CPU limit or another service. Add it as a resource, with `slots` if it is a pool, or check `servers`.".into(),
        })
    }
}

fn other_work_advice(fit: &Demands) -> String {
    format!(
        "Check that the request metric and the metric of {} cover the same service, and look for other work on it, such as batch jobs or requests that are not counted.",
        fit.resource
    )
}

fn unexplained_work(fit: &Demands, strictness: f64) -> Option<Doubt> {
    let GoodnessOfFit {
        blocks, utilization, explained, most_response, swing, lasting_misfit, misfit, ..
    } = fit.goodness;
    if blocks < LEAST_BLOCKS {
        return None;
    }
    let moves_alone =
        explained < UNEXPLAINED / strictness.powi(2) && misfit > UNRELATED.0 * strictness * utilization;
    let unrelated =
        moves_alone && swing > LEAST_SWING * strictness && most_response < UNRELATED.1 / strictness;
    let erratic = lasting_misfit > strictness * (ERRATIC * utilization).max(LEAST_LASTING_MISFIT)
        || (explained < UNEXPLAINED && misfit > strictness * (ERRATIC * utilization).max(LEAST_MISFIT));
    let how = match () {
        () if unrelated => "does not rise and fall with the requests".into(),
        () if erratic => format!(
            "strays by {} of its capacity from what the requests account for",
            words::percent(misfit.max(lasting_misfit))
        ),
        () => return None,
    };
    Some(Doubt {
        reason: format!("load does not explain utilization: {} {how}", fit.resource),
        advice: other_work_advice(fit),
    })
}

/// By class, the time outside the resources in the better part of the window.
fn usual_delays(periods: &[Period], fits: &[Demands]) -> Vec<f64> {
    let expected: Vec<Vec<f64>> =
        periods.iter().map(|period| period.residence(fits, Order::AsFitted, State::utilization)).collect();
    let of_class = |class: usize| {
        let left = periods
            .iter()
            .zip(&expected)
            .filter_map(|(period, expected)| Some(period.latency(class)? - expected[class]));
        stats::quantile(left, USUAL_DELAY).unwrap_or(0.0).max(0.0)
    };
    (0..periods.first().map_or(0, |period| period.rates.len())).map(of_class).collect()
}

/// Measured latency over the most that the model allows for: a geometric mean over the classes, by
/// their shares of the requests and of the work, so that one long-polling route does not decide it.
pub fn slowness(period: &Period, fits: &[Demands], delays: &[f64]) -> Option<f64> {
    let allowed = period.residence(fits, Order::Worst, State::highest);
    let demands = total_demands(fits, allowed.len());
    let work = |class: usize| period.timed[class] * demands[class];
    let (requests, all_work) =
        (period.timed.iter().sum::<f64>(), (0..allowed.len()).map(work).sum::<f64>().max(TINY));
    let ratios = allowed.iter().zip(delays).enumerate().filter_map(|(class, (allowed, delay))| {
        let ratio = (period.latency(class)? + JITTER) / (allowed + delay + JITTER);
        Some((ratio.max(LEAST_RATIO).ln(), period.timed[class] / requests + work(class) / all_work))
    });
    stats::weighted_mean(ratios).filter(|_| requests * period.duration >= LEAST_REQUESTS).map(f64::exp)
}
