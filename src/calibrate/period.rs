//! Runs of rows with every resource's state, and what a fit expects of them.

use std::ops::Range;

use super::demand::Demands;
use super::frame::Frame;
use super::queue::{stretch, typical_demand};
use super::stats::{add_scaled, dot};
use crate::queueing::Discipline;
use crate::window::Window;

/// Adjacent rows in which the requests and all fitted resources are known, averaged.
#[derive(Debug, Clone)]
pub struct Period {
    pub duration: f64,
    pub rates: Vec<f64>,
    /// By class, the requests that have a response time.
    pub timed: Vec<f64>,
    /// By class, the sum of those times.
    pub seconds: Vec<f64>,
    /// By resource.
    pub states: Vec<State>,
}

/// One resource during a period.
#[derive(Debug, Clone, Copy, Default)]
pub struct State {
    pub servers: f64,
    pub replicas: f64,
    pub measured: f64,
    /// The utilization that the rates and the fit imply.
    pub predicted: f64,
}

/// The order of service to assume at every resource.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    AsFitted,
    /// For each class, whichever makes it wait longer.
    Worst,
}

impl Period {
    /// Splits `rows` into periods of `size` rows, oldest first. The newest is a full one.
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
        let known = |&row: &usize| {
            frame.complete[row]
                && histories.iter().all(|history| history.utilization(frame.rows[row].number).is_some())
        };
        let rows: Vec<usize> = rows.filter(known).collect();
        let period = |rows: &[usize]| {
            let zeros = vec![0.0; frame.classes];
            let duration: f64 = rows.iter().map(|&row| frame.rows[row].duration).sum();
            let mut period = Self {
                duration,
                rates: zeros.clone(),
                timed: zeros.clone(),
                seconds: zeros,
                states: vec![State::default(); fits.len()],
            };
            for &row in rows {
                let (number, seconds) = (frame.rows[row].number, frame.rows[row].duration);
                let share = seconds / duration;
                add_scaled(&mut period.rates, frame.throughput(row), share);
                add_scaled(&mut period.timed, frame.timed(row), seconds);
                add_scaled(&mut period.seconds, frame.present(row), seconds);
                for ((state, history), fit) in period.states.iter_mut().zip(&histories).zip(fits) {
                    state.servers = history.servers(number).unwrap_or(1.0);
                    state.replicas = history.replicas(number).unwrap_or(1.0);
                    state.measured += share * history.utilization(number).unwrap_or(0.0);
                    state.predicted += share
                        * (dot(frame.throughput(row), &fit.values) / state.replicas + fit.background)
                        / state.servers;
                }
            }
            period
        };
        rows.rchunks(size.max(1)).rev().map(period).collect()
    }

    pub fn latency(&self, class: usize) -> Option<f64> {
        (self.timed[class] > 0.0).then(|| self.seconds[class] / self.timed[class])
    }

    /// The highest utilization of any resource, measured or predicted.
    pub fn busiest(&self) -> f64 {
        self.states.iter().map(|state| state.measured.max(state.predicted)).fold(0.0, f64::max)
    }

    /// Each class's mean time at the resources under Poisson arrivals, at the utilizations that `load` picks.
    pub fn residence(&self, fits: &[Demands], order: Order, load: fn(&State) -> f64) -> Vec<f64> {
        let mut times = vec![0.0; self.rates.len()];
        for (state, fit) in self.states.iter().zip(fits) {
            let (idle, busy) = (stretch(state.servers, 0.0), stretch(state.servers, load(state)));
            let scv = fit.scv_limit.map_or(1.0, |limit| limit.min(1.5));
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
