//! The number of replicas that a system should have, for an autoscaler.

mod need;
mod signal;

pub use need::{Evidence, HIGHEST_LOAD, ReplicaNeed};
pub use signal::ReplicaSignal;
