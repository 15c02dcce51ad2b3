//! What was measured at each resource since the last assessment. This needs no trusted model.

use crate::predict::capacity::OperatingPoint;
use crate::window::{Name, Window};

/// Busier than this is saturated, whatever else is known.
pub const FULL: f64 = 0.97;
/// An overloaded process may show no more than this, while its queue grows without bound.
pub const NEARLY_FULL: f64 = 0.88;
/// Requests that take this many times their own work have queued as they would at 96% load.
const LONG_QUEUE: f64 = 25.0;
/// At a pool, as many requests wait as hold a slot.
const LONG_LINE: f64 = 2.0;

#[derive(Debug, Clone, PartialEq)]
pub struct MeasuredUtilization {
    pub resource: Name,
    /// Of the hottest replica, where the calibration tells that; otherwise across all.
    pub utilization: f64,
    /// Across all replicas.
    pub mean: f64,
    /// The second hottest replica's load over the mean.
    pub imbalance_of_rest: f64,
    /// The time that requests spend here over their own work, where both are known.
    pub slowdown: Option<f64>,
    pub is_pool: bool,
    /// Whether scrapes time out because of it. `utilization` is then the last that was known.
    pub is_silent: bool,
}

impl MeasuredUtilization {
    /// For each resource that was measured after `since`.
    pub fn measure(window: &Window, since: f64, now: Option<&OperatingPoint>) -> Vec<Self> {
        let rows = || window.rows().iter().rev().take_while(|row| row.time > since);
        let measured = window.resources().iter().filter_map(|resource| {
            let mean = resource.mean_on_present_capacity(rows().copied())?;
            let fitted = now.and_then(|now| {
                Some((now, now.calibration.resources.iter().position(|fit| fit.name == *resource.name())?))
            });
            let utilization = fitted.map_or(mean, |(now, index)| {
                let fit = &now.calibration.resources[index];
                mean + (mean - fit.background).max(0.0) * (fit.imbalance - 1.0)
            });
            let background = fitted.map_or(0.0, |(now, index)| now.calibration.resources[index].background);
            let slowdown = fitted.and_then(|(now, index)| now.measured_slowdown(index));
            Some(Self {
                resource: resource.name().clone(),
                utilization,
                mean,
                imbalance_of_rest: resource.imbalance_of_rest(background),
                slowdown,
                is_pool: resource.kind().is_pool(),
                is_silent: false,
            })
        });
        measured.collect()
    }

    /// A resource that is not measured, at the load that the model gives it.
    pub fn modelled(now: &OperatingPoint, resource: usize) -> Self {
        let (fit, utilization) = (&now.calibration.resources[resource], now.load_at(resource, &now.rates));
        Self {
            resource: fit.name.clone(),
            utilization,
            mean: utilization,
            imbalance_of_rest: 1.0,
            slowdown: None,
            is_pool: fit.kind.is_pool(),
            is_silent: false,
        }
    }

    pub fn is_overloaded(&self) -> bool {
        self.is_full() || self.is_queueing() || self.is_silent
    }

    pub fn is_full(&self) -> bool {
        self.utilization >= FULL
    }

    /// Whether it is nearly full, with a long queue.
    pub fn is_queueing(&self) -> bool {
        self.utilization >= NEARLY_FULL
            && self.slowdown >= Some(if self.is_pool { LONG_LINE } else { LONG_QUEUE })
    }

    pub fn has_room(&self) -> bool {
        self.utilization < NEARLY_FULL && !self.is_silent
    }
}
