//! The forecast held against the capacity: the risk of saturation, of a missed objective and of bursts.

mod bursts;
mod crossing;
mod findings;
mod load;
mod measured;
mod rise;
mod scrapes;
mod slo;

pub use crossing::{Crossing, RANGE};
pub use findings::Findings;
pub use load::{LoadForecast, linearized};
pub use measured::{FULL, MeasuredUtilization};
pub use scrapes::ScrapeWatch;
pub use slo::{RiskInputs, SloRisk};
