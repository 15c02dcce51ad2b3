//! An assessment as metrics, JSON, a table or a page.

pub mod analysis;
pub mod backtest;
pub mod fit;
pub mod json;
pub mod metrics;
pub mod page;
mod status;
pub mod solution;
pub mod table;

pub use status::SystemStatus;
