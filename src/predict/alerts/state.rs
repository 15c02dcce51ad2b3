//! Alert states, with holds and hysteresis counted in assessments.

use serde::{Deserialize, Serialize};

use crate::window::Name;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlertKind {
    Saturated,
    SaturationPredicted,
    RequestsFailing,
    SloAtRisk,
    BurstOverload,
    ReplicaHot,
    ReplicasUnread,
    ModelUntrusted,
    DemandChanged,
}

impl AlertKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Saturated => "saturated",
            Self::SaturationPredicted => "saturation_predicted",
            Self::RequestsFailing => "requests_failing",
            Self::ReplicaHot => "replica_hot",
            Self::ReplicasUnread => "replicas_unread",
            Self::SloAtRisk => "slo_at_risk",
            Self::BurstOverload => "burst_overload",
            Self::ModelUntrusted => "model_untrusted",
            Self::DemandChanged => "demand_changed",
        }
    }

    /// Assessments in a row that must say so, to raise it and to clear it. A prediction is raised soonest, since its
    /// lead time is its worth, and bursts slowest, since their fit changes with each one.
    fn holds(self) -> (u32, u32) {
        match self {
            Self::Saturated => (3, 5),
            Self::SaturationPredicted | Self::SloAtRisk => (2, 10),
            Self::BurstOverload => (5, 30),
            Self::RequestsFailing | Self::ModelUntrusted => (2, 5),
            Self::ReplicaHot => (5, 5),
            Self::ReplicasUnread => (3, 2),
            Self::DemandChanged => (1, 1),
        }
    }
}

/// One alert on one resource or class, firing or not. It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    #[serde(rename = "alert")]
    pub kind: AlertKind,
    pub resource: Option<Name>,
    pub class: Option<Name>,
    pub firing: bool,
    /// When it began to fire.
    pub since: Option<f64>,
    /// Empty unless it is firing.
    pub explanation: String,
}

impl Alert {
    pub fn new(kind: AlertKind, resource: Option<&Name>, class: Option<&Name>) -> Self {
        let (resource, class) = (resource.cloned(), class.cloned());
        Self { kind, resource, class, firing: false, since: None, explanation: String::new() }
    }

    /// Whether both are the same alert on the same thing, in whatever state.
    pub fn is(&self, other: &Self) -> bool {
        (self.kind, &self.resource, &self.class) == (other.kind, &other.resource, &other.class)
    }
}

/// What one assessment says about an alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum AlertVerdict {
    /// It must not fire, with no hold.
    Withdraw,
    Clear,
    /// Between the two thresholds, or unknown: it stays as it is.
    Keep,
    Raise,
    /// It must fire, with no hold.
    RaiseAtOnce,
}

impl AlertVerdict {
    pub fn of(raise: bool, clear: bool) -> Self {
        match (raise, clear) {
            (true, _) => Self::Raise,
            (false, true) => Self::Clear,
            (false, false) => Self::Keep,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Latch {
    alert: Alert,
    /// Assessments in a row that have spoken against its present state.
    streak: u32,
}

/// The alerts that are firing, or about to.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Latches(Vec<Latch>);

/// One assessment's pass over the alerts.
pub struct AlertRound<'a> {
    before: Vec<Latch>,
    after: &'a mut Vec<Latch>,
    alerts: Vec<Alert>,
    time: f64,
    fresh: bool,
}

impl Latches {
    /// Without `fresh` samples nothing changes, since the same ones judged again would count towards a hold.
    pub fn round(&mut self, time: f64, fresh: bool) -> AlertRound<'_> {
        AlertRound {
            before: std::mem::take(&mut self.0),
            after: &mut self.0,
            alerts: Vec::new(),
            time,
            fresh,
        }
    }
}

impl AlertRound<'_> {
    /// Returns whether it fires. `explain` is called only if it does; `None` leaves the last explanation.
    pub fn judge(
        &mut self,
        alert: Alert,
        verdict: AlertVerdict,
        explain: impl FnOnce() -> Option<String>,
    ) -> bool {
        let known = self.before.iter().position(|latch| latch.alert.is(&alert));
        let Latch { mut alert, streak } =
            known.map_or(Latch { alert, streak: 0 }, |index| self.before.swap_remove(index));
        let (raise_after, clear_after) = alert.kind.holds();
        let (against, hold) = match alert.firing {
            false => (
                verdict >= AlertVerdict::Raise,
                if verdict == AlertVerdict::RaiseAtOnce { 1 } else { raise_after },
            ),
            true => (
                verdict <= AlertVerdict::Clear,
                if verdict == AlertVerdict::Withdraw { 1 } else { clear_after },
            ),
        };
        let mut streak = if against || !self.fresh { streak.saturating_add(self.fresh.into()) } else { 0 };
        if self.fresh && streak >= hold {
            streak = 0;
            alert.firing = !alert.firing;
            alert.since = alert.firing.then_some(self.time);
            alert.explanation.clear();
        }
        if let Some(explanation) = alert.firing.then(explain).flatten() {
            alert.explanation = explanation;
        }
        let firing = alert.firing;
        if firing || streak > 0 {
            self.after.push(Latch { alert: alert.clone(), streak });
        }
        self.alerts.push(alert);
        firing
    }

    /// Gives `verdict` on every alert that was not judged, and returns all, the gravest first.
    pub fn finish(mut self, verdict: AlertVerdict) -> Vec<Alert> {
        while let Some(latch) = self.before.last() {
            self.judge(latch.alert.clone(), verdict, || None);
        }
        self.alerts.sort_by_key(|alert| alert.kind);
        self.alerts
    }
}

#[cfg(test)]
mod tests {
    use super::AlertVerdict::{Clear, Keep, Raise, Withdraw};
    use super::*;

    fn states(verdicts: &[AlertVerdict]) -> String {
        let mut latches = Latches::default();
        let judge = |&verdict: &AlertVerdict| {
            let firing =
                latches
                    .round(0.0, true)
                    .judge(Alert::new(AlertKind::Saturated, None, None), verdict, || None);
            if firing { '#' } else { '.' }
        };
        verdicts.iter().map(judge).collect()
    }

    #[test]
    fn a_signal_that_flaps_neither_raises_nor_clears() {
        assert_eq!(states(&[Raise, Raise, Keep, Raise, Raise, Clear, Raise]), ".......");
        assert_eq!(
            states(&[Raise, Raise, Raise, Clear, Clear, Clear, Clear, Keep, Clear, Raise]),
            "..########"
        );
    }

    #[test]
    fn it_clears_after_its_hold_or_at_once_when_withdrawn() {
        assert_eq!(states(&[Raise, Raise, Raise, Clear, Clear, Clear, Clear, Clear]), "..#####.");
        assert_eq!(states(&[Raise, Raise, Raise, Withdraw]), "..#.");
    }
}
