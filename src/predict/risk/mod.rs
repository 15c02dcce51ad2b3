//! The forecast held against the capacity: the risk of saturation, of a missed objective and of bursts.

mod bursts;
mod crossing;
mod findings;
mod load;
mod measured;
mod slo;

pub use crossing::{Crossing, FAR_DISCOUNT, RANGE, log_deviation};
pub use findings::Findings;
pub use load::LoadForecast;
pub use measured::MeasuredUtilization;
pub use slo::{RiskInputs, SloRisk};
