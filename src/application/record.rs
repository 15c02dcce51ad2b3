//! One system's history as it is read: weeks in coarse samples, and then the latest stretch in full.

use std::sync::Arc;

use super::borrowed::with_callers_classes;
use super::member::{Bounds, Member, Model};
use super::network::Network;
use super::traffic::Traffic;
use super::usage::Usage;
use crate::calibrate::{self, Calibrator, Memory};
use crate::predict::Settings;
use crate::window::Sample;

#[derive(Debug)]
pub struct Record {
    settings: Settings,
    traffic: Traffic,
    usage: Usage,
    calibrator: Calibrator,
    /// The full samples, for as long as none has a response time. Such a system may take its callers' classes.
    untimed: Option<Vec<Sample>>,
}

impl Record {
    /// Costs are learned from the full samples of the last `settings.window`.
    pub fn new(settings: Settings) -> Self {
        Self {
            calibrator: Calibrator::restore(settings.of_calibration(), Memory::default()),
            settings,
            traffic: Traffic::default(),
            usage: Usage::default(),
            untimed: Some(Vec::new()),
        }
    }

    pub fn observe_coarse(&mut self, sample: &Sample) {
        self.traffic.observe(sample);
        self.usage.observe(sample);
    }

    pub fn observe(&mut self, mut sample: Sample) {
        self.observe_coarse(&sample);
        self.calibrator.observe(&sample);
        self.untimed.take_if(|_| sample.classes.iter().flatten().any(|class| class.latency.is_some()));
        if let Some(samples) = &mut self.untimed {
            sample.replicas.iter_mut().flatten().for_each(|replica| replica.requests = None);
            samples.push(sample);
        }
    }

    /// Hands its requests over, for [`Network::learn`].
    pub fn take_traffic(&mut self) -> Traffic {
        std::mem::take(&mut self.traffic)
    }

    /// Learns what its requests cost. This is the slow step, and systems do not depend on each other in it.
    pub fn fit(mut self, network: &Network, system: usize, bounds: Bounds) -> Member {
        let model = |calibrator: &mut Calibrator| match calibrator.calibrate_fully() {
            Ok(calibration) => Model::new(&calibration, network, system),
            Err(learning) => Err(format!("there is not enough to learn from: {}", learning.reason)),
        };
        let own = &network.systems[system];
        // Work for requests from outside would be put down to the callers, where one class has both.
        let flows = &network.flows[own.flows.clone()];
        let is_mixed = flows.iter().any(|flow| flow.outside > 0.0 && !flow.calls.is_empty());
        let borrows = !own.groups.is_empty() && (flows.len() <= 1 || bounds.is_store) && !is_mixed;
        let borrowed = self.untimed.filter(|_| borrows).map(|samples| {
            let max_classes = own.groups.len() + own.flows.len() + 1;
            let settings = calibrate::Settings { max_classes, ..self.settings.of_calibration() };
            let mut calibrator = Calibrator::restore(settings, Memory::default());
            samples
                .into_iter()
                .for_each(|sample| calibrator.observe(&with_callers_classes(network, system, sample)));
            model(&mut calibrator)
        });
        let model = match borrowed {
            Some(borrowed) if borrowed.is_ok() || own.flows.is_empty() => borrowed,
            _ if own.flows.is_empty() => {
                Err("it counts no requests, and no system is known to call it".into())
            }
            _ => model(&mut self.calibrator),
        };
        Member { settings: Arc::new(self.settings), bounds, usage: self.usage, model }
    }
}
