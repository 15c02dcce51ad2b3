//! What is known of other software: its metrics' names, its labels and its habits.

pub mod advice;
pub mod conventions;
pub mod kubernetes;
pub mod labels;
pub mod outcomes;
pub mod pools;
pub mod programs;
pub mod runtimes;

use kubernetes::{CONTAINER_CPU, LIMITS, POD_OWNER, REPLICA_SET_OWNER};

/// Whether a metric is one that tells of the machines and pods in which services run.
pub fn is_of_hosts(name: &str) -> bool {
    [conventions::NODE_CPU, CONTAINER_CPU, LIMITS, POD_OWNER, REPLICA_SET_OWNER].contains(&name)
}
