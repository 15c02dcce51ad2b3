//! What is known about one system at one time.

use std::sync::Arc;

use super::crossing::Crossing;
use super::explain::Words;
use super::forecast::{Forecast, Step};
use super::pressure::Pressure;
use super::situation::highest;
use super::{
    Alert, AlertKind, Comparison, Figures, Outlook, Settings, Situation, SloOutlook, WhatIf, WhatIfError,
};
use crate::calibrate::{Estimate, Learning};
use crate::queueing::Growth;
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
    pub pressures: Vec<Pressure>,
    pub findings: Result<Findings, Learning>,
}

/// What the model says.
#[derive(Debug, Clone)]
pub struct Findings {
    pub now: Situation,
    pub forecast: Forecast,
    /// The recent past, oldest first.
    pub trail: Vec<Arc<Step>>,
    /// By resource.
    pub outlooks: Vec<Outlook>,
    /// The objectives whose classes have been seen.
    pub slos: Vec<SloOutlook>,
    pub figures: Figures,
}

impl Assessment {
    pub fn firing(&self) -> impl Iterator<Item = &Alert> {
        self.alerts.iter().filter(|alert| alert.firing)
    }

    /// The system's state in a few sentences: the gravest alert, or else its headroom.
    pub fn summary(&self) -> String {
        let words = Words { system: &self.system, settings: &self.settings, time: self.time };
        let gravest = self
            .firing()
            .find(|alert| alert.kind != AlertKind::DemandChanged && !alert.explanation.is_empty());
        match (gravest, &self.findings) {
            (Some(alert), _) => alert.explanation.clone(),
            (None, Err(learning)) => words.learning(learning),
            (None, Ok(findings)) if findings.is_trusted() => words.headroom(findings),
            (None, Ok(findings)) => words.untrusted(findings),
        }
    }

    pub fn what_if(&self, question: &WhatIf) -> Result<Comparison, WhatIfError> {
        let learning =
            |learning: &Learning| WhatIfError(format!("there is no model yet. {}", learning.reason));
        question.compare(&self.findings.as_ref().map_err(learning)?.now, &self.settings)
    }
}

impl Findings {
    pub fn is_trusted(&self) -> bool {
        self.now.calibration.trust.trusted
    }

    /// How much more traffic of the present mix saturates a resource, as a share of the present traffic.
    pub fn headroom(&self) -> Option<Estimate> {
        let limit = self.now.saturation_rate(Growth::Mix)?.scaled(1.0 / self.now.rate(Growth::Mix));
        // Completed requests never exceed the limit, however many more are offered.
        let saturated = self.outlooks.iter().any(|outlook| outlook.saturation == Crossing::NOW);
        let room = |factor: f64| if saturated { (factor - 1.0).min(0.0) } else { factor - 1.0 };
        Some(Estimate { value: room(limit.value), low: room(limit.low), high: room(limit.high) })
    }

    /// The system when its load is highest within the horizon.
    pub fn peak(&self) -> Situation {
        let resource = highest(self.outlooks.iter().map(|outlook| outlook.path.values[outlook.peak]));
        self.now.at(self.forecast.rates(resource.map_or(0, |resource| self.outlooks[resource].peak)))
    }
}
