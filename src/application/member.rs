//! An application: the network of its calls, and what each system's requests cost.

use std::sync::Arc;

use super::network::Network;
use super::usage::Usage;
use crate::calibrate::Calibration;
use crate::predict::{OperatingPoint, Settings};
use crate::stats::dot;
use crate::window::ResourceKind;

#[derive(Debug, Clone)]
pub struct Application {
    pub network: Arc<Network>,
    /// By system.
    pub members: Vec<Member>,
    /// The stretch that was read, in Unix seconds.
    pub from: f64,
    pub to: f64,
}

#[derive(Debug, Clone)]
pub struct Member {
    pub settings: Arc<Settings>,
    pub bounds: Bounds,
    pub usage: Usage,
    /// Or why there is none that may be acted on.
    pub model: Result<Model, String>,
}

/// How many replicas a system may have.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Bounds {
    pub least: Option<usize>,
    pub most: Option<usize>,
    /// Whether these are a HorizontalPodAutoscaler's, and not the config's.
    pub is_hpa: bool,
    /// Whether it is a database or a cache, which another replica does not relieve.
    pub is_store: bool,
}

/// A calibration, joined to the network.
#[derive(Debug, Clone)]
pub struct Model {
    /// At the rates and replicas of the latest samples.
    pub now: OperatingPoint,
    /// By class of the calibration, the flows that it counts.
    pub columns: Vec<Vec<usize>>,
    /// Whether those are its callers'.
    pub is_borrowed: bool,
}

impl Model {
    pub fn new(calibration: &Calibration, network: &Network, system: usize) -> Result<Self, String> {
        if !calibration.trust.trusted {
            return Err(format!(
                "its model is not trusted: {}",
                calibration.trust.reason.as_deref().unwrap_or_default()
            ));
        }
        Ok(Self::of_any(calibration, network, system))
    }

    /// Whether it is trusted or not.
    pub fn of_any(calibration: &Calibration, network: &Network, system: usize) -> Self {
        let (own, mut calibration) = (&network.systems[system], calibration.clone());
        let mut columns = vec![Vec::new(); calibration.classes.len()];
        for group in &own.groups {
            calibration
                .class_of(&group.name)
                .into_iter()
                .for_each(|column| columns[column].extend(&group.flows));
        }
        let is_borrowed = columns.iter().any(|flows| !flows.is_empty());
        for flow in own.flows.clone() {
            calibration
                .class_of(&network.flows[flow].class)
                .into_iter()
                .for_each(|column| columns[column].push(flow));
        }
        // A scenario gives rates, and not users.
        calibration.classes.iter_mut().for_each(|class| class.closed = None);
        if network.graph.callers.iter().any(|callers| callers.contains(&system)) {
            take_unseen_as_delay(&mut calibration);
        }
        let rates = calibration.classes.iter().map(|class| class.rate).collect();
        Self { now: OperatingPoint { calibration: Arc::new(calibration), rates }, columns, is_borrowed }
    }

    /// The rate of each class of the calibration, from those of the flows.
    pub fn rates(&self, flows: &[f64]) -> Vec<f64> {
        self.columns.iter().map(|column| column.iter().map(|&flow| flows[flow]).sum()).collect()
    }

    /// By flow, from a figure for each class of the calibration.
    pub fn by_flow(&self, figures: &[f64], flows: usize) -> Vec<f64> {
        let mut by_flow = vec![0.0; flows];
        for (column, &figure) in self.columns.iter().zip(figures) {
            column.iter().for_each(|&flow| by_flow[flow] = figure);
        }
        by_flow
    }

    /// A measure of how busy the flows keep it, which is in proportion to them.
    pub fn gauge(&self) -> impl Fn(&[f64]) -> f64 {
        let gradients: Vec<Vec<f64>> =
            self.now.resources().map(|resource| self.now.load_gradient(resource)).collect();
        move |flows| {
            let rates = self.rates(flows);
            // Unlike `f64::max`, this keeps a load that is not known as NaN.
            gradients
                .iter()
                .map(|gradient| dot(gradient, &rates))
                .reduce(|a, b| if b > a { b } else { a })
                .unwrap_or(f64::NAN)
        }
    }
}

/// A caller's response times rise with its callees' load, which a calibration takes for a hidden pool of its own.
fn take_unseen_as_delay(calibration: &mut Calibration) {
    let Some(unseen) = calibration.resources.pop_if(|last| last.kind == ResourceKind::Unseen) else { return };
    calibration.classes.iter_mut().zip(&unseen.demands).for_each(|(class, held)| class.delay += held.value);
    let count = calibration.resources.len();
    calibration.resources.iter_mut().for_each(|pool| pool.inside.retain(|&inner| inner < count));
}

impl Member {
    /// Whether more replicas would share its load.
    pub fn scales_out(&self) -> bool {
        let Ok(model) = &self.model else { return false };
        let is_store =
            self.bounds.is_store || model.is_borrowed && model.now.calibration.tiers.replicas() == Some(1);
        model.now.calibration.tiers.own().is_some()
            && self.bounds.most.map_or(!is_store, |most| most > 1 || self.bounds.is_hpa)
    }
}
