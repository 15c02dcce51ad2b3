//! What the list of systems and `/metrics` show of one assessment.
//!
//! A digest is made once, and is stored so that it can be served at once after a restart. One that another version
//! cannot decode is simply not used.

use serde::{Deserialize, Serialize};

use super::metrics::{self, Series};
use crate::calibrate::Estimate;
use crate::predict::{Alert, AlertKind, Assessment, Findings, Room, misses_an_slo};
use crate::window::Name;

#[derive(Debug, Serialize, Deserialize)]
pub struct Digest {
    pub brief: Brief,
    pub series: Series,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Brief {
    /// Of the assessment, in Unix seconds.
    pub time: f64,
    /// As it is while the source can be read.
    pub state: State,
    pub summary: String,
    /// `None` without a model.
    pub trusted: Option<bool>,
    /// The fullest resource, and its load.
    pub bottleneck: Option<(Name, Estimate)>,
    pub slo_missed: bool,
    pub desired_replicas: Option<usize>,
    /// This and the next come only from a trusted model.
    pub headroom: Option<Estimate>,
    pub room: Option<Room>,
    pub time_to_saturation: Option<f64>,
    /// Those that fire.
    pub alerts: Vec<Alert>,
}

/// Worst first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Saturated,
    AtRisk,
    Down,
    Untrusted,
    Learning,
    Ok,
}

impl Digest {
    pub fn of(assessment: &Assessment) -> Self {
        let findings = assessment.findings.as_ref().ok();
        let trusted = findings.filter(|findings| findings.is_trusted());
        let loads = findings
            .into_iter()
            .filter(|findings| findings.has_outlook())
            .flat_map(|findings| &findings.loads);
        let brief = Brief {
            time: assessment.time,
            state: state(assessment),
            summary: assessment.summary(),
            trusted: findings.map(Findings::is_trusted),
            bottleneck: findings.and_then(|findings| {
                let index = findings.now.bottleneck()?;
                Some((findings.now.calibration.resources[index].name.clone(), findings.loads[index].load))
            }),
            slo_missed: findings.is_some_and(misses_an_slo),
            desired_replicas: assessment.desired_replicas,
            room: trusted.and_then(Room::of),
            headroom: trusted.and_then(Findings::headroom),
            time_to_saturation: loads.map(|load| load.saturation.time.value).min_by(f64::total_cmp),
            alerts: assessment.firing().cloned().collect(),
        };
        Self { brief, series: metrics::of_assessment(assessment) }
    }

    /// The `saturated` alerts and the desired replicas alone, for a server that has long stopped answering. `None` if none fires.
    pub fn of_overload(assessment: &Assessment) -> Option<Self> {
        let alerts: Vec<Alert> =
            assessment.firing().filter(|alert| alert.kind == AlertKind::Saturated).cloned().collect();
        let series = metrics::of_alerts(&alerts, assessment.desired_replicas);
        let brief = Brief {
            time: assessment.time,
            state: State::Saturated,
            summary: alerts.first()?.explanation.clone(),
            trusted: None,
            bottleneck: None,
            slo_missed: false,
            desired_replicas: assessment.desired_replicas,
            headroom: None,
            room: None,
            time_to_saturation: None,
            alerts,
        };
        Some(Self { brief, series })
    }
}

fn state(assessment: &Assessment) -> State {
    let kinds = assessment.firing().map(|alert| alert.kind).filter(|&kind| kind != AlertKind::ReplicasUnread);
    match (kinds.min(), &assessment.findings) {
        (Some(AlertKind::Saturated), _) => State::Saturated,
        (Some(kind), _) if kind < AlertKind::ReplicasUnread => State::AtRisk,
        (_, Err(_)) => State::Learning,
        (Some(AlertKind::ModelUntrusted), _) => State::Untrusted,
        (_, Ok(findings)) if !findings.is_trusted() => State::Untrusted,
        _ => State::Ok,
    }
}
