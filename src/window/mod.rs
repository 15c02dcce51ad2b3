//! Samples of one system over time. Missing is not zero.

mod histogram;
mod sample;

pub use histogram::Histogram;
pub use sample::{ClassSample, Name, ReplicaSample, ResourceSample, Sample};
