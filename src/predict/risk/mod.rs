//! The forecast held against the capacity: the risk of saturation, of a missed objective and of bursts.

mod bursts;
mod condition;
mod crossing;
mod findings;
mod high;
mod load;
mod measured;
mod present;
mod rise;
mod scrapes;
mod slo;

pub use condition::{Condition, Hot};
pub use crossing::{Crossing, RANGE};
pub use findings::Findings;
pub use high::{Height, LoadRecords};
pub use load::linearized;
pub use measured::{FULL, MeasuredUtilization};
pub use scrapes::ScrapeWatch;
pub use slo::{RiskInputs, SloRisk};
