//! Samples of one system over time. Missing is not zero.

mod balance;
mod class;
pub mod evidence;
mod histogram;
mod outcomes;
mod replica;
mod resource;
mod sample;
mod series;
mod store;

pub use balance::HotReplica;
pub use class::ClassHistory;
pub use histogram::Histogram;
pub use outcomes::{OutcomeHistory, Outcomes};
pub use replica::{Attendance, Replica, ReplicaRequests, ReplicaState};
pub use resource::ResourceHistory;
pub use sample::{
    ClassSample, Name, Outcome, ReplicaSample, ResourceKind, ResourceSample, Sample, Scrape, Unserved,
};
pub use store::{CALM, Row, Window};

/// A measurement that can be a rate, a time or a count. Anything else is treated as missing.
///
/// The upper limit keeps products and squares of measurements finite.
fn measured(value: Option<f64>) -> Option<f64> {
    value.filter(|value| (0.0..=1e12).contains(value))
}
