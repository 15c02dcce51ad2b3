//! An assessment as metrics, JSON, a table or a page.

pub mod analysis;
pub mod backtest;
mod digest;
pub mod fit;
pub mod json;
pub mod metrics;
mod names;
pub mod page;
pub mod plan;
pub mod releases;
pub mod solution;
mod status;
pub mod table;

pub use digest::{Digest, State};
pub use status::{LastSeen, Outage, SystemStatus};
