//! Demands, arrival states and latency parameters, and how far to trust them.
//!
//! A [`Calibrator`] observes samples and gives a [`Calibration`]. `docs/calibration.md` has the methods in words.

pub mod arrivals;
mod calibration;
mod calibrator;
mod ceiling;
mod cost;
mod counts;
mod data;
mod demand;
mod estimate;
mod fit;
mod latency;
mod limits;
mod load;
mod model;
mod recent;
pub mod releases;
mod schedule;
mod settings;
#[cfg(any(test, feature = "internals"))]
pub mod testing;
#[cfg(test)]
pub mod tests;
mod tiers;
mod trust;

#[cfg(test)]
pub use calibration::Closed;
pub use calibration::{Calibration, ClassFit, ResourceFit};
pub use calibrator::{Calibrator, Memory};
pub use ceiling::Ceiling;
pub use data::queue::stretch;
pub use demand::DemandChange;
pub use estimate::Estimate;
pub use model::Assume;
pub use settings::{Learning, Settings};
pub use tiers::{Member, Sharing, Tier, TierTracker, Tiers};
pub use trust::Guess;
