//! Blocks with every resource's state, and the response times that a fit expects of them.

use std::ops::Range;

use crate::calibrate::data::queue::{stretch, typical_demand};
use crate::calibrate::data::{Block, Frame};
use crate::calibrate::demand::Demands;
use crate::queueing::Discipline;
use crate::stats::{self, dot};
use crate::window::Window;

/// The noise in the work only bounds the variability of service from above, so a wait assumes no more than this.
const MOST_SCV: f64 = 1.5;

/// A block with the state of each fitted resource. It may span gaps.
pub type Period = Block<Vec<State>>;

/// One resource during a period.
#[derive(Debug, Clone, Copy)]
pub struct State {
    pub servers: f64,
    pub replicas: f64,
    /// `None` if the resource could not be read.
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
    /// For each class, whichever makes it wait longer.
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
        let Some(histories) =
            fits.iter().map(|fit| window.resource(&fit.resource)).collect::<Option<Vec<_>>>()
        else {
            return Vec::new();
        };
        let rows: Vec<usize> = rows.filter(|&row| frame.complete[row]).collect();
        let period = |rows: &[usize]| {
            let state = |(history, fit): (&&crate::window::ResourceHistory, &Demands)| {
                let capacity = |row: u64| history.servers(row).zip(history.replicas(row));
                let read = rows.iter().rev().find_map(|&row| capacity(frame.rows[row].number));
                let (servers, replicas) =
                    read.or_else(|| capacity(history.last_row()?)).unwrap_or((1.0, 1.0));
                let expected = |row: usize| {
                    let (servers, replicas) = capacity(frame.rows[row].number).unwrap_or((servers, replicas));
                    (dot(frame.throughput(row), &fit.values) / replicas + fit.background) / servers
                };
                let mean = |of: &dyn Fn(usize) -> Option<f64>| {
                    stats::weighted_mean(
                        rows.iter().filter_map(|&row| Some((of(row)?, frame.rows[row].duration))),
                    )
                };
                let predicted = mean(&|row| Some(expected(row))).unwrap_or(0.0);
                // Where some rows were not read, the others give the error of the prediction.
                let error = mean(&|row| Some(history.utilization(frame.rows[row].number)? - expected(row)));
                State { servers, replicas, measured: error.map(|error| predicted + error), predicted }
            };
            Self::over(frame, rows, histories.iter().zip(fits).map(state).collect())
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
        for (state, fit) in self.usage.iter().zip(fits) {
            let (idle, busy) = (stretch(state.servers, 0.0), stretch(state.servers, load(state)));
            let scv = fit.scv_limit.map_or(1.0, |limit| limit.min(MOST_SCV));
            let in_line = typical_demand(&self.rates, &fit.values) * (busy - idle) * (1.0 + scv) / 2.0;
            for (time, demand) in times.iter_mut().zip(&fit.values) {
                let (shared, queued) = (demand * busy, demand * idle + in_line);
                *time += match order {
                    Order::Worst => shared.max(queued),
                    Order::AsFitted if fit.discipline == Discipline::Fcfs => queued,
                    Order::AsFitted => shared,
                };
            }
        }
        times
    }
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
