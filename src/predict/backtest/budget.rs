//! loadline's signal beside the cheapest HPA target, where both must keep within one budget of overload.

use serde::Serialize;

use super::autoscaling::PolicyOutcome;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Budget {
    /// The share of the time that may be overloaded, and as many minutes of this history.
    pub share: f64,
    pub minutes: f64,
    /// Whether loadline's signal keeps within it.
    pub met: bool,
    /// The cheapest target that does.
    pub hpa: Option<PolicyOutcome>,
    /// The share of that target's replica-hours that loadline saves; negative if it needs more. `None` unless both keep
    /// within the budget.
    pub saving: Option<f64>,
}

impl Budget {
    pub fn of(share: f64, seconds: f64, loadline: PolicyOutcome, targets: &[PolicyOutcome]) -> Self {
        let minutes = share * seconds / 60.0;
        let (hpa, met) = (cheapest_within(minutes, targets), loadline.overload_minutes <= minutes);
        Self { share, minutes, met, hpa, saving: hpa.filter(|_| met).map(|hpa| saving(loadline, hpa)) }
    }
}

pub fn cheapest_within(minutes: f64, targets: &[PolicyOutcome]) -> Option<PolicyOutcome> {
    let within = targets.iter().filter(|target| target.overload_minutes <= minutes);
    within.min_by(|a, b| a.replica_hours.total_cmp(&b.replica_hours)).copied()
}

pub fn saving(loadline: PolicyOutcome, rival: PolicyOutcome) -> f64 {
    1.0 - loadline.replica_hours / rival.replica_hours
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rival_keeps_within_the_budget_and_a_signal_over_it_saves_nothing() {
        let outcome = |target, replica_hours, overload_minutes| PolicyOutcome {
            target,
            replica_hours,
            overload_minutes,
        };
        let targets =
            [outcome(Some(0.4), 200.0, 0.0), outcome(Some(0.6), 125.0, 9.0), outcome(Some(0.8), 90.0, 82.0)];
        let of_a_week = |overload| Budget::of(0.001, 604_800.0, outcome(None, 100.0, overload), &targets);
        let (within, over) = (of_a_week(3.0), of_a_week(85.0));
        assert_eq!((within.hpa, over.hpa), (Some(targets[1]), Some(targets[1])));
        assert!(within.met && (within.saving.unwrap() - 0.2).abs() < 1e-9);
        assert_eq!((over.met, over.saving), (false, None));
    }
}
