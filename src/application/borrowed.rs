//! A system that takes its callers' classes, as a database does.
//!
//! What a query costs depends on the request that it serves, and a database's own counters do not say which that is. So
//! its work is regressed on its callers' rates, by the same calibration as any other system's.

use super::network::Network;
use crate::window::{ClassSample, Sample};

/// The share of a sample's time for which every caller's requests must be known.
const COVER: f64 = 0.9;

/// The sample with the classes of the system's callers, named `CLASS@SYSTEM`. Of its own, it keeps those that no caller
/// accounts for. Its classes are not known where the callers' are not.
pub fn with_callers_classes(network: &Network, system: usize, mut sample: Sample) -> Sample {
    let own = &network.systems[system];
    let is_uncalled = |class: &ClassSample| {
        network.flows[own.flows.clone()].iter().any(|flow| flow.class == class.name && flow.calls.is_empty())
    };
    let kept = sample.classes.take().or(own.flows.is_empty().then(Vec::new));
    let rates = network.callers_rates(system, sample.time - sample.duration, sample.time, COVER);
    sample.classes = kept.zip(rates).filter(|_| !own.groups.is_empty()).map(|(kept, rates)| {
        let borrowed = own.groups.iter().zip(rates).map(|(group, rate)| ClassSample {
            name: group.name.clone(),
            throughput: Some(rate),
            ..ClassSample::default()
        });
        borrowed.chain(kept.into_iter().filter(is_uncalled)).collect()
    });
    sample.replicas.iter_mut().flatten().for_each(|replica| replica.requests = None);
    sample
}
