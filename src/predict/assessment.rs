//! What is known about one system at one time.

use std::sync::Arc;

use super::alerts::{Alert, AlertKind};
use super::capacity::{Comparison, WhatIf, WhatIfError, sentences};
use super::risk::{Condition, Findings, MeasuredUtilization};
use super::room::Room;
use super::settings::Settings;
use crate::calibrate::{Ceiling, Learning, Tiers};
use crate::window::Name;
use crate::words::{rate, span};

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
    pub condition: Condition,
    /// The limit that refusals have shown.
    pub ceiling: Option<Ceiling>,
    /// For an autoscaler. `None` until a resource that grows with the replicas has been measured.
    pub desired_replicas: Option<usize>,
    pub tiers: Tiers,
    pub findings: Result<Findings, Learning>,
}

impl Assessment {
    pub fn firing(&self) -> impl Iterator<Item = &Alert> {
        self.alerts.iter().filter(|alert| alert.firing)
    }

    /// The system's state in a few sentences: the gravest alert, or else its headroom. Failures, and replicas that are
    /// hot or unread, are always named.
    pub fn summary(&self) -> String {
        use AlertKind::{DemandChanged, ReplicaHot, ReplicasUnread, RequestsFailing};
        let prefix = format!("{}: ", self.system);
        let said =
            || self.firing().filter(|alert| alert.kind != DemandChanged && !alert.explanation.is_empty());
        let text =
            |alert: &Alert| alert.explanation.strip_prefix(&prefix).unwrap_or(&alert.explanation).to_string();
        let gravest = said().find(|alert| alert.kind != ReplicasUnread);
        let state = match (gravest, &self.findings) {
            (Some(alert), _) => text(alert),
            (None, Err(learning)) => sentences::learning(learning),
            (None, Ok(findings)) if findings.is_trusted() => {
                let headroom = sentences::headroom(&findings.now, Room::of(findings).map(|room| room.now));
                sentences::joined([Some(headroom), self.past_refusals()])
            }
            (None, Ok(findings)) => sentences::untrusted(&findings.now),
        };
        let faults =
            said().filter(|alert| matches!(alert.kind, RequestsFailing | ReplicaHot | ReplicasUnread));
        let faults = faults.filter(|alert| gravest != Some(alert)).map(|alert| Some(text(alert)));
        format!("{prefix}{}", sentences::joined([Some(state)].into_iter().chain(faults)))
    }

    fn past_refusals(&self) -> Option<String> {
        let ceiling = self.ceiling.as_ref().filter(|ceiling| !ceiling.is_reached())?;
        let (limit, ago) = (rate(ceiling.rate), span((self.time - ceiling.time).max(0.0)));
        Some(format!("It refused requests beyond {limit} about {ago} ago, which is taken as its limit."))
    }

    pub fn what_if(&self, question: &WhatIf) -> Result<Comparison, WhatIfError> {
        let learning =
            |learning: &Learning| WhatIfError(format!("there is no model yet. {}", learning.reason));
        question.compare(&self.findings.as_ref().map_err(learning)?.now, &self.settings)
    }
}
