//! Whether the model describes the system well enough to warn by, and if not, why.
//!
//! A doubt must show in two fits before it counts, and then stays until a milder test has passed for a
//! while, so trust does not flap. Latency below the model's never counts against it: many timers miss
//! the time that a request waits to be run.

use serde::{Deserialize, Serialize};

use super::demand::{Adequacy, Demands, Track};
use super::period::{Order, Period};
use super::score::Scores;
use super::stats;
use crate::words;

/// Below this utilization and rate, a system is idle, and nothing about it can be told or need be.
const IDLE_UTILIZATION: f64 = 0.05;
const IDLE_RATE: f64 = 10.0;
/// Below this utilization, a resource is not what makes requests slow.
const NOT_BUSY: f64 = 0.7;
/// Latency at this many times what the model allows for is unexplained.
pub const SLOW: f64 = 2.2;
/// Fewer blocks than this cannot show that load fails to explain utilization.
const LEAST_BLOCKS: usize = 40;
/// Samples for which every test must pass before trust returns. Each relapse triples it.
const PROBATION: f64 = 20.0;
const MOST_RELAPSES: u8 = 2;
/// Samples for which a jump in the background stays unexplained, before it is taken as the new normal.
const NOVELTY: f64 = 60.0;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trust {
    pub trusted: bool,
    /// Why not. On a trusted model, a caveat such as that there is too little load to tell.
    pub reason: Option<String>,
    /// What would help.
    pub advice: Option<String>,
    /// Mean absolute error of past predictions of utilization, as a share of capacity.
    pub utilization_error: Option<f64>,
    /// Mean relative error of past predictions of mean latency.
    pub latency_error: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Doubt {
    reason: String,
    advice: String,
}

/// The state of trust between fits.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Standing {
    doubt: Option<Doubt>,
    /// When a test last failed, if one has since trust was last whole.
    last_failed: Option<f64>,
    /// When trust last returned, and how often it has been lost again soon after.
    regained: Option<f64>,
    relapses: u8,
    judged: bool,
}

/// What trust is judged on.
pub struct Evidence<'a> {
    pub now: f64,
    pub interval: f64,
    pub fits: &'a [Demands],
    pub tracks: &'a [Track],
    pub scores: &'a Scores,
    /// Over the whole window.
    pub periods: &'a [Period],
    /// The last few rows, one a period.
    pub latest: &'a [Period],
    /// The rate of the busiest arrival state over the mean rate.
    pub burst: f64,
}

impl Standing {
    /// With `at_once`, there will be no second fit to wait for.
    /// Returns whether the work follows the requests too poorly for any change of demand to be believed.
    pub fn judge(&mut self, evidence: &Evidence, at_once: bool) -> bool {
        let strictness = if self.doubt.is_some() { 0.75 } else { 1.0 };
        let first = !std::mem::replace(&mut self.judged, true);
        let since_failure = self.last_failed.map(|time| evidence.samples_since(time));
        let probation = PROBATION * 3.0_f64.powi(self.relapses.into());
        let of_demands = evidence.doubt_of_demands(strictness);
        let is_baseless = of_demands.is_some();
        match of_demands.or_else(|| evidence.other_doubt(strictness)) {
            Some(doubt) => {
                let is_confirmed = at_once
                    || first
                    || self.doubt.is_some()
                    || since_failure.is_some_and(|samples| samples > 0.0);
                if is_confirmed && self.doubt.replace(doubt).is_none() {
                    let is_relapse = self.regained.is_some_and(|time| evidence.samples_since(time) < 480.0);
                    self.relapses =
                        if is_relapse { self.relapses.saturating_add(1).min(MOST_RELAPSES) } else { 0 };
                }
                // Tests of the work pass by luck for longer than those of latency.
                self.relapses = self.relapses.max(u8::from(is_confirmed && is_baseless));
                self.last_failed = Some(evidence.now);
            }
            None if self.doubt.is_some()
                && (since_failure.is_some_and(|samples| samples < probation) || evidence.is_too_young()) => {}
            None => {
                self.regained = self.doubt.take().map(|_| evidence.now).or(self.regained);
                self.last_failed = None;
            }
        }
        is_baseless && self.doubt.is_some()
    }

    pub fn is_trusted(&self) -> bool {
        self.doubt.is_none()
    }

    /// Whether a test has failed once, and the next fit will decide.
    pub fn is_wavering(&self) -> bool {
        self.doubt.is_none() && self.last_failed.is_some()
    }

    pub fn trust(&self, fits: &[Demands], scores: &Scores) -> Trust {
        let caveat = fits.iter().all(|fit| is_idle(&fit.adequacy)).then(|| Doubt {
            reason: "there is too little load to tell what requests cost, so the ranges are wide".into(),
            advice:
                "Nothing needs doing. The estimates sharpen with more traffic, or after a short load test."
                    .into(),
        });
        let (reason, advice) =
            self.doubt.clone().or(caveat).map(|doubt| (doubt.reason, doubt.advice)).unzip();
        Trust {
            trusted: self.is_trusted(),
            reason,
            advice,
            utilization_error: scores.utilization_error(),
            latency_error: scores.latency_error(),
        }
    }
}

fn is_idle(adequacy: &Adequacy) -> bool {
    adequacy.blocks > 0 && adequacy.utilization < IDLE_UTILIZATION && adequacy.rate < IDLE_RATE
}

impl Evidence<'_> {
    /// Whether a step has left too little to judge by.
    fn is_too_young(&self) -> bool {
        self.fits.iter().any(|fit| fit.first_row > 0 && fit.adequacy.blocks < LEAST_BLOCKS)
    }

    /// The resources that matter, with their places. One that the requests hardly use cannot mislead.
    fn relevant(&self) -> impl Iterator<Item = (usize, &Demands, &Track)> {
        let highest = self.fits.iter().map(|fit| fit.adequacy.utilization).fold(0.0, f64::max);
        let matters =
            move |fit: &Demands| !is_idle(&fit.adequacy) && fit.adequacy.utilization >= highest.min(0.3);
        let fits = self.fits.iter().enumerate().filter(move |(_, fit)| matters(fit));
        fits.filter_map(|(place, fit)| {
            Some((place, fit, self.tracks.iter().find(|track| track.name == fit.resource)?))
        })
    }

    /// A `strictness` below 1 lowers every bar for failing.
    fn doubt_of_demands(&self, strictness: f64) -> Option<Doubt> {
        self.relevant().find_map(|(_, fit, track)| {
            unexplained_work(fit, strictness).or_else(|| self.restless(fit, track))
        })
    }

    fn other_doubt(&self, strictness: f64) -> Option<Doubt> {
        (self.relevant().find_map(|(place, fit, track)| self.new_background(place, fit, track)))
            .or_else(|| self.wrong_predictions(strictness))
            .or_else(|| self.unexplained_latency(strictness))
    }

    fn samples_since(&self, time: f64) -> f64 {
        (self.now - time) / self.interval
    }

    fn restless(&self, fit: &Demands, track: &Track) -> Option<Doubt> {
        let steps = track.steps.iter().filter(|&&time| self.samples_since(time) < 480.0).count();
        (steps >= 6).then(|| Doubt {
            reason: format!(
                "the work at {} has stepped {steps} times lately with no matching change in traffic",
                fit.resource
            ),
            advice: other_work_advice(fit),
        })
    }

    fn new_background(&self, place: usize, fit: &Demands, track: &Track) -> Option<Doubt> {
        let since = track.since().filter(|&since| self.samples_since(since) < NOVELTY)?;
        let rise = (fit.background - track.background_before?) / self.periods.last()?.states[place].servers;
        (rise > 0.15 && track.changes.iter().all(|change| change.time != since)).then(|| Doubt {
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
            .filter(|&error| self.scores.is_established() && error > 0.15 * strictness)?;
        Some(Doubt {
            reason: format!("recent predictions of utilization were off by {} of capacity", words::percent(error)),
            advice: "Look for work that is not a request, and for classes whose requests differ widely in cost: a finer class label separates them.".into(),
        })
    }

    fn unexplained_latency(&self, strictness: f64) -> Option<Doubt> {
        let usual = usual_delays(self.periods, self.fits);
        // Bursts can fill a resource that is not busy on average.
        let slowness = |period: &Period| {
            (period.busiest() < NOT_BUSY.min(0.9 / self.burst) / strictness.sqrt())
                .then(|| slowness(period, self.fits, &usual))
                .flatten()
        };
        let typical = |periods: &mut dyn ExactSizeIterator<Item = &Period>, least: usize| {
            let count = periods.len();
            let ratios: Vec<f64> = periods.filter_map(slowness).collect();
            let enough = ratios.len() >= least && 2 * ratios.len() > count;
            stats::quantile(ratios, 1.3 - strictness)
                .filter(|&ratio| enough && ratio > 1.0 + (SLOW - 1.0) * strictness)
        };
        let mut by_traffic: Vec<&Period> = self.periods.iter().collect();
        let traffic = |period: &Period| period.rates.iter().sum::<f64>();
        by_traffic.sort_by(|a, b| traffic(b).total_cmp(&traffic(a)));
        by_traffic.truncate(self.periods.len() / 6);
        let (ratio, when) = (typical(&mut self.latest.iter(), 6).map(|ratio| (ratio, "")))
            .or_else(|| typical(&mut by_traffic.into_iter(), 4).map(|ratio| (ratio, " at high traffic")))?;
        Some(Doubt {
            reason: format!("latency{when} is {} times what the load explains, while no modelled resource is busy", words::number((ratio * 10.0).round() / 10.0)),
            advice: "Requests are waiting for something else: a lock, a connection pool, a CPU limit or another service. Add it as a resource, or check `servers`.".into(),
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
    let Adequacy {
        blocks, utilization, explained, most_response, vague, chance, lasting_misfit, misfit, ..
    } = fit.adequacy;
    if blocks < LEAST_BLOCKS {
        return None;
    }
    // Under a steady load there may be nothing to explain. What counts is movement that chance cannot produce.
    let moves_alone =
        |share: f64| explained < 0.2 / strictness.powi(2) && misfit > share * strictness * utilization;
    let unrelated = moves_alone(0.03) && most_response < 0.5 / strictness;
    let inseparable = blocks >= 2 * LEAST_BLOCKS
        && moves_alone(0.06)
        && misfit > strictness * chance
        && vague > 0.5 * strictness;
    let erratic = lasting_misfit > strictness * (0.3 * utilization).max(0.06)
        || (explained < 0.25 && misfit > strictness * (0.3 * utilization).max(0.08));
    let how = match () {
        () if unrelated => "does not rise and fall with the requests".into(),
        () if erratic => format!(
            "strays by {} of its capacity from what the requests account for",
            words::percent(misfit.max(lasting_misfit))
        ),
        () if inseparable => "moves too much on its own to tell what each class costs".into(),
        () => return None,
    };
    Some(Doubt {
        reason: format!("load does not explain utilization: {} {how}", fit.resource),
        advice: other_work_advice(fit),
    })
}

/// By class, the time outside the resources in the better part of the window.
fn usual_delays(periods: &[Period], fits: &[Demands]) -> Vec<f64> {
    let expected: Vec<Vec<f64>> = periods
        .iter()
        .map(|period| period.residence(fits, Order::AsFitted, |state| state.measured))
        .collect();
    let of_class = |class: usize| {
        let left = periods
            .iter()
            .zip(&expected)
            .filter_map(|(period, expected)| Some(period.latency(class)? - expected[class]));
        stats::quantile(left, 0.3).unwrap_or(0.0).max(0.0)
    };
    (0..periods.first().map_or(0, |period| period.rates.len())).map(of_class).collect()
}

/// Measured latency over the most that the model allows for: a geometric mean over the classes, by
/// their shares of the requests and of the work, so that one long-polling route does not decide it.
pub fn slowness(period: &Period, fits: &[Demands], delays: &[f64]) -> Option<f64> {
    /// Scheduling alone moves a response time by this much.
    const JITTER: f64 = 0.003;
    let allowed = period.residence(fits, Order::Worst, |state| state.measured.max(state.predicted));
    let work = |class: usize| period.timed[class] * fits.iter().map(|fit| fit.values[class]).sum::<f64>();
    let (requests, all_work) =
        (period.timed.iter().sum::<f64>(), (0..allowed.len()).map(work).sum::<f64>().max(1e-300));
    let ratios = allowed.iter().zip(delays).enumerate().filter_map(|(class, (allowed, delay))| {
        let ratio = (period.latency(class)? + JITTER) / (allowed + delay + JITTER);
        Some((ratio.max(0.7).ln(), period.timed[class] / requests + work(class) / all_work))
    });
    stats::weighted_mean(ratios).filter(|_| requests >= 3.0).map(f64::exp)
}
