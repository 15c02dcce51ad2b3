//! Blocks with every resource's state, and the response times that a fit expects of them.

use std::ops::Range;

use crate::calibrate::data::queue::{response_over_demand, stretch, typical_demand};
use crate::calibrate::data::{Block, Frame};
use crate::calibrate::demand::Demands;
use crate::queueing::Discipline;
use crate::stats::{self, dot};
use crate::window::{ResourceHistory, ResourceKind, Window};

/// The noise in the work only bounds the variability of service from above, so a wait assumes no more than this.
const MOST_SCV: f64 = 1.5;

/// A block with the state of each fitted resource. It may span gaps.
pub type Period = Block<Vec<State>>;

/// One resource during a period.
#[derive(Debug, Clone, Copy)]
pub struct State {
    pub servers: f64,
    pub replicas: f64,
    /// `None` if the resource could not be read, and for a pool.
    pub measured: Option<f64>,
    /// The utilization that the rates and the fit imply.
    pub predicted: f64,
}

impl State {
    /// The measured utilization, or else the predicted one.
    pub fn utilization(&self) -> f64 {
        self.measured.unwrap_or(self.predicted)
    }

    pub fn highest(&self) -> f64 {
        self.utilization().max(self.predicted)
    }
}

/// The order of service to assume at every resource.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    AsFitted,
    /// For each class, whichever makes it wait longer, with a quota as a slow server.
    Worst,
}

impl Period {
    /// Splits those of `rows` whose requests are known into periods of `size` rows, oldest first. The newest is a full one.
    pub fn split(
        window: &Window,
        frame: &Frame,
        fits: &[Demands],
        rows: Range<usize>,
        size: usize,
    ) -> Vec<Self> {
        let histories: Vec<_> = fits
            .iter()
            .map(|fit| window.resource(&fit.resource).filter(|_| fit.capacity.is_none()))
            .collect();
        let rows: Vec<usize> = rows.filter(|&row| frame.complete[row]).collect();
        let period = |rows: &[usize]| {
            let state = |(fit, history): (&Demands, &Option<&ResourceHistory>)| {
                let capacity =
                    |row: u64| history.and_then(|history| history.servers(row).zip(history.replicas(row)));
                let read = rows.iter().rev().find_map(|&row| capacity(frame.rows[row].number));
                let last = || capacity(history.and_then(ResourceHistory::last_row)?);
                let (servers, replicas) = read.or_else(last).or(fit.capacity).unwrap_or((1.0, 1.0));
                let expected = |row: usize| {
                    let number = frame.rows[row].number;
                    let (servers, replicas) = capacity(number).unwrap_or((servers, replicas));
                    let of_requests = dot(frame.throughput(row), &fit.values) / (servers * replicas);
                    let steal = history.map_or(0.0, |history| history.steal(number));
                    of_requests * fit.cost.factor(of_requests) + fit.background / servers + steal
                };
                let mean = |of: &dyn Fn(usize) -> Option<f64>| {
                    stats::weighted_mean(
                        rows.iter().filter_map(|&row| Some((of(row)?, frame.rows[row].duration))),
                    )
                };
                let predicted = mean(&|row| Some(expected(row))).unwrap_or(0.0);
                // Where some rows were not read, the others give the error of the prediction.
                let error =
                    mean(&|row| Some((*history)?.utilization(frame.rows[row].number)? - expected(row)));
                // A pool's use is the response time again, or one reading of a gauge: no evidence beside the rates.
                let measured = error.map(|error| predicted + error).filter(|_| !fit.kind.is_pool());
                State { servers, replicas, measured, predicted }
            };
            Self::over(frame, rows, fits.iter().zip(&histories).map(state).collect())
        };
        rows.rchunks(size.max(1)).rev().map(period).collect()
    }

    /// The highest utilization of any resource, measured or predicted.
    pub fn busiest(&self) -> f64 {
        self.usage.iter().map(State::highest).fold(0.0, f64::max)
    }

    /// Each class's mean time at the resources under Poisson arrivals, at the utilizations that `load` picks: by
    /// processor sharing, or by the Allen–Cunneen approximation of a first-come queue.
    pub fn residence(&self, fits: &[Demands], order: Order, load: fn(&State) -> f64) -> Vec<f64> {
        let mut times = vec![0.0; self.rates.len()];
        // Most timers start once a request has its thread.
        for (state, fit) in self
            .usage
            .iter()
            .zip(fits)
            .filter(|(_, fit)| fit.kind != ResourceKind::RequestPool || order == Order::Worst)
        {
            let typical = typical_demand(&self.rates, &fit.values);
            let [idle, busy] = [0.0, load(state)].map(|utilization| match order {
                Order::Worst => stretch(state.servers, utilization),
                Order::AsFitted => response_over_demand(state.servers, utilization, typical),
            });
            let scv = fit.scv_limit.map_or(1.0, |limit| limit.min(MOST_SCV));
            let in_line = typical * (busy - idle) * (1.0 + scv) / 2.0;
            for (time, &demand) in times.iter_mut().zip(&fit.values) {
                let (shared, queued) = (demand * busy, demand * idle + in_line * f64::from(demand > 0.0));
                *time += match order {
                    // The time for which a slot is held is spent at the other resources, or as a delay.
                    _ if fit.kind.is_pool() => in_line * (demand / typical.max(stats::TINY)).min(1.0).sqrt(),
                    Order::Worst => shared.max(queued),
                    Order::AsFitted if fit.discipline == Discipline::Fcfs => queued,
                    Order::AsFitted => shared,
                };
            }
        }
        times
    }
}

/// Each class's total demand at the resources that are no pools.
pub fn total_demands(fits: &[Demands], classes: usize) -> Vec<f64> {
    let mut totals = vec![0.0; classes];
    fits.iter()
        .filter(|fit| !fit.kind.is_pool())
        .for_each(|fit| stats::add_scaled(&mut totals, &fit.values, 1.0));
    totals
}

/// A period with each class's expected time at the resources.
pub struct Expected<'a> {
    pub period: &'a Period,
    pub times: Vec<f64>,
}

impl<'a> Expected<'a> {
    pub fn of(period: &'a Period, fits: &[Demands], load: fn(&State) -> f64) -> Self {
        Self { period, times: period.residence(fits, Order::AsFitted, load) }
    }
}
