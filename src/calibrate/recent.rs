//! Joins a fit, which is redone rarely, with the latest rates and capacities, which are read every time.

use super::calibration::{ClassFit, Closed, ResourceFit};
use super::data::Frame;
use super::demand::Demands;
use super::fit::Fit;
use super::latency::{Order, Period, State};
use crate::stats;
use crate::window::{Name, ResourceHistory, Window};

/// The rows that count as now, and the most that a rare class's rate is taken over.
pub const LATEST_ROWS: usize = 8;
pub const RECENT_ROWS: usize = 48;
/// A rate is taken over more rows until it rests on this many requests.
const ENOUGH_REQUESTS: f64 = 40.0;
/// Steal is taken to be in proportion to the work, unless the work varies by more than this share of its mean.
const STEAL_PRIOR: f64 = 0.1;
/// A resource is detached if the requests at their peak take less than the first share of it, or if traffic that swings by
/// the second share moves it less than the third times as much.
const DETACHED: (f64, f64, f64) = (0.03, 0.15, 0.3);

/// `frame` holds the recent rows, and `latest` the last few of them.
pub fn classes(
    window: &Window,
    frame: &Frame,
    fit: &Fit,
    latest: Option<&Period>,
    steady: &[Name],
) -> Vec<ClassFit> {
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
            steady: steady.contains(&shape.class),
            delay: shape.delay,
            delay_scv: shape.delay_scv,
            scv: shape.scv,
            scv_range: shape.scv_range,
            observed_mean,
            observed,
        }
    };
    fit.shapes.iter().zip(histograms).enumerate().map(class).collect()
}

fn members(window: &Window, fit: &Fit) -> Vec<Name> {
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

/// `peak_rate` is the most requests that have been served a second. `None` if the resource has left the window.
pub fn resource(window: &Window, frame: &Frame, fit: &Demands, peak_rate: f64) -> Option<ResourceFit> {
    let history = window.resource(&fit.resource).filter(|_| fit.capacity.is_none());
    let read = |history: &ResourceHistory| {
        history.last_row().and_then(|last| history.servers(last).zip(history.replicas(last)))
    };
    let (servers, replicas) = fit.capacity.or_else(|| read(history?))?;
    let latest = |of: &dyn Fn(&ResourceHistory, u64) -> Option<f64>| {
        let rows = frame.rows.iter().rev().take(LATEST_ROWS);
        stats::weighted_mean(rows.filter_map(|row| Some((of(history?, row.number)?, row.duration))))
    };
    // Earlier rows may have had another capacity, so it is their work that is averaged.
    let work = latest(&|history, row| Some(history.measured(row)? * history.capacity(row)?));
    let (always_stolen, steal) = history.map_or((0.0, 0.0), |history| steal(history, frame));
    let background = fit.background / servers * (1.0 + steal) + always_stolen;
    let goodness = &fit.goodness;
    let at_peak = (goodness.utilization - background).max(0.0) * peak_rate / goodness.rate.max(stats::TINY);
    Some(ResourceFit {
        name: fit.resource.clone(),
        kind: fit.kind,
        inside: Vec::new(),
        whole_request: false,
        slots_range: None,
        waiting: latest(&|history, row| history.waiting(row)),
        servers,
        replicas: replicas as usize,
        imbalance: history.map_or(1.0, |history| history.imbalance(background)),
        discipline: fit.discipline,
        time_slice: fit.time_slice,
        longest_slice: if fit.is_ideal { fit.time_slice } else { f64::INFINITY },
        cost: fit.cost,
        steal,
        is_detached: goodness.blocks > 0
            && (at_peak < DETACHED.0 || (goodness.swing > DETACHED.1 && goodness.most_response < DETACHED.2)),
        background,
        unexplained: 0.0,
        explained: 0.0,
        demands: fit.each.clone(),
        visits: fit.visits.clone(),
        utilization: work.map(|work| work / (servers * replicas)),
        drift: fit.drift,
        evidence: fit.evidence.clone(),
        uncertainty: fit.uncertainty.clone(),
    })
}

/// The share of the capacity that is stolen in any case, and the time stolen for each second of work: a line through the
/// recent rows, by ridge regression towards the one through zero. A hypervisor steals only from a core that wants to run.
fn steal(history: &ResourceHistory, frame: &Frame) -> (f64, f64) {
    let rows = frame.rows.iter().rev().take(RECENT_ROWS);
    let rows = rows.filter_map(|row| {
        Some((history.utilization(row.number)? - history.steal(row.number), history.steal(row.number)))
    });
    let mean = |of: &dyn Fn(f64, f64) -> f64| {
        stats::mean(rows.clone().map(|(work, steal)| of(work, steal))).unwrap_or(0.0)
    };
    let (work, steal) = (mean(&|work, _| work), mean(&|_, steal| steal));
    if steal <= 0.0 || work <= 0.0 {
        return (steal.max(0.0), 0.0);
    }
    let (ridge, through_zero) = ((STEAL_PRIOR * work).powi(2), steal / work);
    let slope = (mean(&|x, y| (x - work) * (y - steal)) + ridge * through_zero)
        / (mean(&|x, _| (x - work).powi(2)) + ridge);
    let slope = slope.clamp(0.0, through_zero);
    (steal - slope * work, slope)
}
