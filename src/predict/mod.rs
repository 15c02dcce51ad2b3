//! Forecast, capacity, SLA risk and alert states.
//!
//! A [`Monitor`] observes one system's samples and gives an [`Assessment`] when asked. The daemon,
//! `analyze` and `backtest` all go through it. Each folder may use those before it: [`forecast`],
//! [`capacity`], [`risk`], [`scaling`], [`alerts`], [`backtest`].

mod action;
mod alerts;
mod assessment;
pub mod backtest;
mod capacity;
pub mod charts;
mod clock;
mod forecast;
mod monitor;
mod risk;
mod room;
mod scaling;
mod settings;
#[cfg(test)]
mod tests;

pub use action::Action;
pub use alerts::{Alert, AlertKind};
pub use assessment::Assessment;
pub use capacity::{
    CapacityReport, Comparison, DemandMove, DemandScale, OperatingPoint, WhatIf, WhatIfError, arrival_states,
    find, percentiles,
};
pub use capacity::{Goal, TARGET_LOAD, resize};
pub use clock::LocalClock;
pub use forecast::Seasons;
pub use monitor::{Monitor, Progress};
pub use risk::{Findings, SloRisk};
pub use room::{Room, misses_an_slo};
pub use settings::{Settings, Slo};
