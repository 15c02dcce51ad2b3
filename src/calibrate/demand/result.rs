//! What is known of one resource's demands.

use std::sync::Arc;

use super::goodness_of_fit::GoodnessOfFit;
use crate::calibrate::cost::CostCurve;
use crate::calibrate::estimate::{Estimate, Uncertainty};
use crate::queueing::Discipline;
use crate::window::{Name, ResourceKind};

/// The demands at one resource.
#[derive(Debug, Clone, Default)]
pub struct Demands {
    pub resource: Name,
    pub kind: ResourceKind,
    /// Its servers and replicas, where no metric gives them.
    pub capacity: Option<(f64, f64)>,
    /// By class. At a pool, the time for which a slot is held.
    pub each: Vec<Estimate>,
    /// The values of `each`.
    pub values: Vec<f64>,
    /// Busy servers a replica that are not serving requests.
    pub background: f64,
    pub discipline: Discipline,
    pub time_slice: f64,
    /// Whether the response times have shown ideal sharing.
    pub is_ideal: bool,
    pub cost: CostCurve,
    pub visits: Option<Vec<f64>>,
    /// The relative standard deviation with which all costs move over minutes.
    pub drift: f64,
    /// What they rest on, in words.
    pub evidence: String,
    pub uncertainty: Arc<Uncertainty>,
    pub goodness: GoodnessOfFit,
    /// The squared coefficient of variation of service that the noise in the work leaves room for.
    pub scv_limit: Option<f64>,
    /// The variance of one second's work around the fit, in busy servers squared.
    pub scatter: f64,
    /// Rows in a block of the regression.
    pub block_rows: usize,
    /// The first row of the frame since the last change.
    pub first_row: usize,
    /// Whether a change may be under way.
    pub suspected: bool,
    /// Groups of classes, by place, that the data cannot tell apart.
    pub inseparable: Vec<Vec<usize>>,
}

impl Demands {
    /// Demands that no regression gave, whose errors all move together. `observed` is the mean utilization.
    pub fn given(
        resource: Name,
        kind: ResourceKind,
        each: Vec<Estimate>,
        observed: f64,
        evidence: String,
    ) -> Self {
        /// The deviation of the cost curve's slope: what a request waits for may slow down as it gets more calls.
        const COST_SLOPE: f64 = 0.05;
        let (classes, unknowns) = (each.len(), each.len() + 2);
        let correlated = |entry: usize| {
            let (row, column) = (entry / unknowns, entry % unknowns);
            f64::from(row == column || row.max(column) < classes)
        };
        let correlation = (0..unknowns * unknowns).map(correlated).collect();
        Self {
            resource,
            kind,
            values: each.iter().map(|demand| demand.value).collect(),
            each,
            discipline: Discipline::Fcfs,
            cost: CostCurve::new(0.0, observed),
            evidence,
            uncertainty: Arc::new(Uncertainty { correlation, background: 0.0, cost_slope: COST_SLOPE }),
            goodness: GoodnessOfFit { utilization: observed, ..GoodnessOfFit::default() },
            block_rows: 1,
            ..Self::default()
        }
    }
}
