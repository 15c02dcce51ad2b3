//! Forecast, capacity, SLA risk and alert states.

mod settings;

pub use settings::{Settings, Slo};
