//! Forecast, capacity, SLA risk and alert states.
//!
//! A [`Monitor`] observes one system's samples and gives an [`Assessment`] when asked. The daemon,
//! `analyze` and `backtest` all go through it.

mod alerts;
mod assessment;
pub mod backtest;
mod bursts;
mod cache;
pub mod charts;
mod crossing;
mod explain;
mod figures;
mod forecast;
mod judge;
mod monitor;
mod objectives;
mod outlook;
mod planning;
mod pressure;
mod prospect;
mod settings;
mod situation;
mod sizing;
#[cfg(test)]
mod tests;
mod what_if;

pub use alerts::{Alert, AlertKind};
pub use assessment::{Assessment, Findings};
pub use figures::{Figures, percentiles};
pub use forecast::Seasons;
pub use monitor::{Monitor, Progress};
pub use objectives::SloOutlook;
pub use outlook::Outlook;
pub use prospect::Prospect;
pub use settings::{Settings, Slo};
pub use situation::Situation;
pub use what_if::{Comparison, DemandMove, DemandScale, WhatIf, WhatIfError, find};
