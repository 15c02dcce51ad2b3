//! Multiclass queueing networks: open, closed and mixed, with Poisson or bursty arrivals.
//!
//! Describe a system as a [`Model`] of [`Station`]s, [`Class`]es and perhaps [`Pool`]s, then:
//!
//! - [`solve`] it for every index at once;
//! - ask [`Latencies`] for just the percentiles that a search needs;
//! - find how far traffic can grow with [`saturation_rate`], [`knee_rate`] and [`usable_rate`];
//! - study bursts at one server with [`MmppView`].
//!
//! Times are in seconds and rates are per second. Every result is deterministic, the seeded simulation's
//! too. An unstable model is a result, in which what does not exist is `None`.
//!
//! ```
//! use loadline::queueing::{Class, Discipline, Model, Options, Station, Visit, solve};
//!
//! let model = Model::new(
//!     vec![Station::new("storage", Discipline::Ps)],
//!     vec![
//!         Class::open("small", 18.0, vec![Visit::new(0, 0.010)]),
//!         Class::open("large", 2.0, vec![Visit::new(0, 0.160)]),
//!     ],
//! );
//! let solution = solve(&model, &Options::default())?;
//! assert!((solution.stations[0].utilization - 0.5).abs() < 1e-12);
//!
//! // The server is half idle, yet three more large requests a second saturate it.
//! let large = &solution.classes[1];
//! assert!(large.max_rate.is_some_and(|limit| (limit - 5.125).abs() < 1e-9));
//! assert!(large.response_time.is_some_and(|mean| (mean - 0.32).abs() < 1e-9));
//! # Ok::<(), loadline::queueing::Error>(())
//! ```

mod capacity;
mod closed;
pub(crate) mod erlang;
mod error;
mod latency;
mod layers;
pub(crate) mod matrix;
mod mmpp;
mod mmpp_queue;
mod model;
mod network;
mod options;
mod routing;
pub(crate) mod search;
mod service;
mod simulation;
mod solution;
mod solver;
mod tabulate;
#[cfg(test)]
mod tests;
mod validate;
mod view;

pub use capacity::{Growth, Slo, knee_rate, saturation_rate, usable_rate};
pub use error::{Error, Place};
pub use latency::Latencies;
pub use mmpp::Mmpp;
pub use mmpp_queue::MmppQueue;
pub use model::{Class, Discipline, Load, Model, Pool, Station, Visit};
pub use options::{Method, Options};
pub use routing::Routing;
pub use solution::{
    Bounds, ClassResult, Confidence, Face, MmppFigures, MmppResult, PairResult, Percentile, RelativeErrors,
    SloResult, Solution, StationResult, SystemResult,
};
pub use solver::solve;
pub use view::{MmppView, Superposition, bottleneck_view};
