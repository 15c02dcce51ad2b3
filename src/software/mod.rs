//! What is known of other software: its metrics' names, its labels and its habits.

pub mod advice;
pub mod calls;
pub mod conventions;
pub mod kubernetes;
pub mod labels;
pub mod outcomes;
pub mod pools;
pub mod programs;
pub mod runtimes;
pub mod tags;

use kubernetes::{
    CONTAINER_CPU, LIMITS, POD_OWNER, QUOTA, QUOTA_PERIOD, REPLICA_SET_OWNER, REQUESTS, THROTTLED,
};

/// Whether a metric is one that tells of the machines and pods in which services run.
pub fn is_of_hosts(name: &str) -> bool {
    let of_containers = [CONTAINER_CPU, QUOTA, QUOTA_PERIOD, THROTTLED, POD_OWNER, REPLICA_SET_OWNER];
    let of_places = [tags::CONTAINER_INFO, tags::POD_INFO, tags::NODE_LABELS, tags::ENDPOINTS];
    [&of_containers[..], &of_places, &LIMITS, &REQUESTS].iter().any(|names| names.contains(&name))
        || runtimes::MACHINE_CPUS.iter().any(|(machine, _)| *machine == name)
}
