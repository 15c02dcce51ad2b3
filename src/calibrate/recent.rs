//! Joins a fit, which is redone rarely, with the latest rates and capacities, which are read every time.

use super::calibration::{ClassFit, Closed, ResourceFit};
use super::data::Frame;
use super::demand::Demands;
use super::fit::Fit;
use super::latency::{Order, Period, State};
use crate::stats;
use crate::window::Window;

/// The rows that count as now, and the most that a rare class's rate is taken over.
pub const LATEST_ROWS: usize = 8;
pub const RECENT_ROWS: usize = 48;
/// A rate is taken over more rows until it rests on this many requests.
const ENOUGH_REQUESTS: f64 = 40.0;

/// `frame` holds the recent rows, and `latest` the last few of them.
pub fn classes(window: &Window, frame: &Frame, fit: &Fit, latest: Option<&Period>) -> Vec<ClassFit> {
    let histograms =
        fit.folding.histograms(window, |history| history.recent_histogram(window.latest()?.number));
    let expected = latest.map(|period| period.residence(&fit.demands, Order::AsFitted, State::utilization));
    let class = |(class, (shape, observed)): (usize, (&super::latency::Shape, _))| {
        let rows = rows_for(frame, class);
        let mean = |of: &dyn Fn(usize) -> f64| {
            stats::weighted_mean(rows.iter().map(|&row| (of(row), frame.rows[row].duration))).unwrap_or(0.0)
        };
        let timed = mean(&|row| frame.timed(row)[class]);
        let observed_mean = (timed > 0.0).then(|| mean(&|row| frame.present(row)[class]) / timed);
        let is_other = fit.folding.folded.is_some() && class + 1 == frame.classes;
        let response = observed_mean.or(expected.as_ref().map(|expected| expected[class] + shape.delay));
        ClassFit {
            name: shape.class.clone(),
            members: if is_other { members(window, fit) } else { Vec::new() },
            rate: mean(&|row| frame.offered(row)[class]),
            closed: if is_other {
                None
            } else {
                closed(window, frame, &shape.class, class, response.unwrap_or(0.0))
            },
            delay: shape.delay,
            delay_scv: shape.delay_scv,
            scv: shape.scv,
            observed_mean,
            observed,
        }
    };
    fit.shapes.iter().zip(histograms).enumerate().map(class).collect()
}

fn members(window: &Window, fit: &Fit) -> Vec<crate::window::Name> {
    let named = &fit.folding.names[..fit.folding.len() - 1];
    window.classes().iter().map(|class| class.name()).filter(|name| !named.contains(name)).cloned().collect()
}

/// The latest complete rows, as many as a class needs for a steady rate.
fn rows_for(frame: &Frame, class: usize) -> Vec<usize> {
    let mut rows = Vec::with_capacity(LATEST_ROWS);
    let mut requests = 0.0;
    for row in (0..frame.rows.len()).rev().filter(|&row| frame.complete[row]) {
        if rows.len() >= LATEST_ROWS && requests >= ENOUGH_REQUESTS {
            break;
        }
        requests += frame.offered(row)[class] * frame.rows[row].duration;
        rows.push(row);
    }
    rows
}

/// The response-time law: each user's cycle, population over throughput, is a response and a pause.
fn closed(window: &Window, frame: &Frame, name: &str, class: usize, response: f64) -> Option<Closed> {
    let history = window.class(name)?;
    let rows = || {
        (0..frame.rows.len())
            .rev()
            .filter(|&row| frame.complete[row])
            .filter_map(|row| Some((row, history.population(frame.rows[row].number)?)))
    };
    let (_, population) = rows().next().filter(|&(_, population)| population > 0.0)?;
    let total = |of: &dyn Fn(usize, f64) -> f64| {
        rows().map(|(row, population)| of(row, population) * frame.rows[row].duration).sum::<f64>()
    };
    let (requests, timed) =
        (total(&|row, _| frame.throughput(row)[class]), total(&|row, _| frame.timed(row)[class]));
    let response = if timed > 0.0 { total(&|row, _| frame.present(row)[class]) / timed } else { response };
    (requests > 0.0).then(|| Closed {
        population,
        think_time: (total(&|_, population| population) / requests - response).max(0.0),
    })
}

pub fn resource(window: &Window, frame: &Frame, fit: &Demands) -> Option<ResourceFit> {
    let history = window.resource(&fit.resource)?;
    let last = history.last_row()?;
    let (servers, replicas) = (history.servers(last)?, history.replicas(last)?);
    // Earlier rows may have had another capacity, so it is their work that is averaged.
    let work = frame.rows.iter().rev().take(LATEST_ROWS).filter_map(|row| {
        Some((
            history.utilization(row.number)? * history.servers(row.number)? * history.replicas(row.number)?,
            row.duration,
        ))
    });
    let background = fit.background / servers;
    Some(ResourceFit {
        name: fit.resource.clone(),
        servers,
        replicas: replicas as usize,
        imbalance: history.imbalance(background),
        discipline: fit.discipline,
        background,
        demands: fit.each.clone(),
        visits: fit.visits.clone(),
        utilization: stats::weighted_mean(work).map(|work| work / (servers * replicas)),
        drift: fit.drift,
        evidence: fit.evidence.clone(),
        uncertainty: fit.uncertainty.clone(),
    })
}
