//! A system as the outside sees it, and how bad its state is.

use std::sync::Arc;

use serde::Serialize;

use crate::predict::{AlertKind, Assessment, Findings};

#[derive(Debug, Clone)]
pub struct SystemStatus {
    pub name: String,
    pub labels: Vec<(String, String)>,
    /// Whether its source could be read.
    pub up: bool,
    /// Why not.
    pub error: Option<String>,
    /// `None` before the first, and once it is stale.
    pub assessment: Option<Arc<Assessment>>,
}

/// Worst first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Saturated,
    AtRisk,
    Down,
    Untrusted,
    Learning,
    Ok,
}

impl SystemStatus {
    /// A system that was replayed from a recording.
    pub fn recorded(assessment: Assessment) -> Self {
        let name = assessment.system.to_string();
        Self { name, labels: Vec::new(), up: true, error: None, assessment: Some(Arc::new(assessment)) }
    }

    pub fn findings(&self) -> Option<&Findings> {
        self.assessment.as_ref()?.findings.as_ref().ok()
    }

    /// The findings, where a forecast from them may be shown.
    pub fn trusted(&self) -> Option<&Findings> {
        self.findings().filter(|findings| findings.is_trusted())
    }

    pub fn state(&self) -> State {
        let gravest =
            self.assessment.iter().flat_map(|assessment| assessment.firing()).map(|alert| alert.kind).min();
        match (gravest, self.findings()) {
            (Some(AlertKind::Saturated), _) => State::Saturated,
            (Some(AlertKind::SaturationPredicted | AlertKind::SloAtRisk | AlertKind::BurstOverload), _) => {
                State::AtRisk
            }
            _ if !self.up => State::Down,
            (_, None) => State::Learning,
            (Some(AlertKind::ModelUntrusted), _) => State::Untrusted,
            (_, Some(findings)) if !findings.is_trusted() => State::Untrusted,
            _ => State::Ok,
        }
    }

    pub fn summary(&self) -> String {
        match (&self.assessment, &self.error) {
            (Some(assessment), _) => assessment.summary(),
            (None, Some(_)) => format!("{}: its metrics cannot be read, so nothing is predicted.", self.name),
            (None, None) => format!("{}: waiting for its first samples.", self.name),
        }
    }
}
