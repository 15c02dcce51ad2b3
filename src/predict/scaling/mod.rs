//! The number of replicas that a system should have, for an autoscaler.

mod need;
mod roles;
mod signal;

pub use need::ReplicaNeed;
pub use roles::{ResourceRole, ResourceRoles};
pub use signal::ReplicaSignal;
