//! The closed forms for Poisson arrivals that calibration needs for every block of a window.

use crate::queueing::erlang::slowdown;
use crate::stats;

/// The slowdown grows without bound towards saturation, where no steady state describes a sample.
const HIGHEST_UTILIZATION: f64 = 0.95;

/// The period of a container's CPU quota, in seconds: the default of the kernel and of Kubernetes.
pub const QUOTA_PERIOD: f64 = 0.1;

/// Mean response time over demand as a timer sees it, where the typical request needs `typical` seconds.
///
/// A fraction of servers is a quota, which slows only what outlasts a period's allowance. A timer misses the wait for the
/// next period, since it is stopped with the rest of its container.
pub fn response_over_demand(servers: f64, utilization: f64, typical: f64) -> f64 {
    let running = if typical < servers * QUOTA_PERIOD { servers.ceil() } else { servers };
    stretch(running, utilization * servers / running)
}

/// Mean response time over demand, under processor sharing. Below one server, the server is slow.
pub fn stretch(servers: f64, utilization: f64) -> f64 {
    slowdown(servers, utilization.min(HIGHEST_UTILIZATION)) / servers.min(1.0)
}

/// The work-weighted mean demand, `Σ λD² / Σ λD`: that of the request which a busy server is typically working on.
/// It sets the length of a wait in a first-come queue, and the time that the queue takes to settle.
pub fn typical_demand(rates: &[f64], demands: &[f64]) -> f64 {
    stats::weighted_mean(demands.iter().zip(rates).map(|(&demand, rate)| (demand, demand * rate)))
        .unwrap_or(0.0)
}
