//! The time for which each class holds a slot of a pool that it holds for the whole request, by Little's law.
//!
//! `slots in use = Σ λ_c R_c`, so the holding time is the mean response time. What the class waited at other resources is
//! taken out, since the load function adds that back at any load. The mean is exponentially weighted, so that it follows
//! a neighbour that slows down. It is too low where a slot is held outside the timer, as while a slow client reads.

use crate::calibrate::data::Frame;
use crate::calibrate::demand::Demands;
use crate::calibrate::estimate::Estimate;
use crate::calibrate::latency::{Order, Period, State, total_demands};
use crate::stats::{self, TINY};
use crate::window::{CALM, ResourceHistory, ResourceKind};

/// A period's weight halves over this many periods, or over as many as hold this many of the class's requests.
const HALF_LIFE: f64 = 40.0;
const HALF_LIFE_REQUESTS: f64 = 300.0;
/// The relative error that no amount of data removes: the time before and after the timer.
const LEAST_ERROR: f64 = 0.02;
/// With fewer calm periods than this, all are used.
const LEAST_PERIODS: usize = 4;

/// `fits` are the other resources, and `periods` their states. `None` without response times.
pub fn demands(
    pool: &ResourceHistory,
    frame: &Frame,
    periods: &[Period],
    fits: &[Demands],
) -> Option<Demands> {
    let use_in = |period: &Period| {
        stats::mean(period.rows.clone().filter_map(|row| pool.utilization(frame.rows[row].number)))
    };
    // A period is judged by the one before, since its own slow requests would exclude it.
    let is_calm =
        |pair: &&[Period]| pair[0].busiest() < CALM && use_in(&pair[0]).is_none_or(|used| used < CALM);
    let mut calm: Vec<&Period> = periods.windows(2).filter(is_calm).map(|pair| &pair[1]).collect();
    if calm.len() < LEAST_PERIODS {
        calm = periods.iter().collect();
    }
    let service = total_demands(fits, frame.classes);
    let residences: Vec<Vec<f64>> =
        calm.iter().map(|period| period.residence(fits, Order::AsFitted, State::utilization)).collect();
    let holding = |class: usize| {
        let requests = stats::mean(calm.iter().map(|period| period.timed_requests(class)))?;
        let fading = (-HALF_LIFE.max(HALF_LIFE_REQUESTS / requests.max(TINY)).recip()).exp2();
        let weights = std::iter::successors(Some(1.0), |weight| Some(weight * fading));
        let each = |((period, residence), weight): ((&&Period, &Vec<f64>), f64)| {
            Some((
                period.latency(class)? - (residence[class] - service[class]),
                weight * period.timed_requests(class),
            ))
        };
        let times: Vec<(f64, f64)> =
            calm.iter().zip(&residences).rev().zip(weights).filter_map(each).collect();
        let (mean, total) =
            (stats::weighted_mean(times.iter().copied())?, times.iter().map(|time| time.1).sum::<f64>());
        let error =
            times.iter().map(|(time, weight)| (weight * (time - mean)).powi(2)).sum::<f64>().sqrt() / total;
        // A request or two show no scatter, and may be anything.
        let value = mean.max(service[class]);
        Some(Estimate::around(value, error.hypot(value * (LEAST_ERROR + total.max(1.0).recip()))))
    };
    let each: Vec<Option<Estimate>> = (0..frame.classes).map(holding).collect();
    let longest = each.iter().flatten().map(|time| time.high).reduce(f64::max)?;
    // A class that has not been timed yet holds a slot for its service at least.
    let untimed = |class: usize| Estimate {
        value: service[class],
        low: service[class],
        high: longest.max(service[class]),
    };
    let each =
        each.into_iter().enumerate().map(|(class, time)| time.unwrap_or_else(|| untimed(class))).collect();
    let rows: usize = calm.iter().map(|period| period.rows.len()).sum();
    let observed = stats::mean(calm.iter().filter_map(|period| use_in(period))).unwrap_or(0.0);
    let evidence = format!("the mean response times over {rows} samples");
    Some(Demands::given(pool.name().clone(), ResourceKind::RequestPool, each, observed, evidence))
}
