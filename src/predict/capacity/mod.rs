//! What a calibrated system can carry: loads, limits, response times, sizing, what-ifs and the long view.
//!
//! Only this module turns rates into load. Everything else asks an [`OperatingPoint`].

mod alike;
mod cache;
mod curves;
mod limits;
mod long_view;
mod operating_point;
mod replicas;
mod report;
mod responses;
mod routine;
pub mod sentences;
mod sizing;
mod slo_limit;
mod slowdown;
mod states;
mod tails;
mod what_if;

pub use curves::{LatencyCurves, TailChart};
pub use operating_point::{OperatingPoint, argmax};
pub use replicas::{Goal, TARGET_LOAD, least};
pub use report::{CapacityReport, percentiles};
pub use routine::RoutineReport;
pub use sizing::{resize, with_one_more};
pub use slo_limit::{SloSolution, SloSolver, slowest_resource};
pub use states::{ArrivalState, arrival_states, state_loads};
pub use tails::{ResponseTail, response_tails};
pub use what_if::{Comparison, DemandMove, DemandScale, WhatIf, WhatIfError, find};
