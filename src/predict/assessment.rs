//! What is known about one system at one time.

use std::sync::Arc;

use super::alerts::{Alert, AlertKind};
use super::capacity::{Comparison, WhatIf, WhatIfError, sentences};
use super::risk::{Findings, MeasuredUtilization};
use super::room::Room;
use super::settings::Settings;
use crate::calibrate::{Learning, Tiers};
use crate::window::Name;

#[derive(Debug, Clone)]
pub struct Assessment {
    pub system: Name,
    /// Unix seconds.
    pub time: f64,
    pub settings: Arc<Settings>,
    /// Every alert that applies, firing or not, the gravest first.
    pub alerts: Vec<Alert>,
    /// What was measured since the assessment before.
    pub measured: Vec<MeasuredUtilization>,
    /// For an autoscaler. `None` until a resource that grows with the replicas has been measured.
    pub desired_replicas: Option<usize>,
    pub tiers: Tiers,
    pub findings: Result<Findings, Learning>,
}

impl Assessment {
    pub fn firing(&self) -> impl Iterator<Item = &Alert> {
        self.alerts.iter().filter(|alert| alert.firing)
    }

    /// The system's state in a few sentences: the gravest alert, or else its headroom.
    pub fn summary(&self) -> String {
        let gravest = self
            .firing()
            .find(|alert| alert.kind != AlertKind::DemandChanged && !alert.explanation.is_empty());
        let state = match (gravest, &self.findings) {
            (Some(alert), _) => return alert.explanation.clone(),
            (None, Err(learning)) => sentences::learning(learning),
            (None, Ok(findings)) if findings.is_trusted() => {
                sentences::headroom(&findings.now, Room::of(findings).map(|room| room.now))
            }
            (None, Ok(findings)) => sentences::untrusted(&findings.now),
        };
        format!("{}: {state}", self.system)
    }

    pub fn what_if(&self, question: &WhatIf) -> Result<Comparison, WhatIfError> {
        let learning =
            |learning: &Learning| WhatIfError(format!("there is no model yet. {}", learning.reason));
        question.compare(&self.findings.as_ref().map_err(learning)?.now, &self.settings)
    }
}
