//! A history replayed under loadline's desired replicas, and under the rule of Kubernetes's HPA at each CPU target.
//!
//! The work is as recorded, and is taken to divide evenly among any number of replicas. A replica is paid for from
//! when it is asked for, and serves `scale_up_time` later. Both policies see all the work, even while it overloads
//! their replicas; a real overload hides the excess from both.

use serde::Serialize;

use super::budget::{Budget, cheapest_within, saving};

/// The HPA's defaults: it ignores a utilization within a tenth of its target, scales down to the highest count of the
/// last five minutes, and scales up by the greater of four pods and twice the count every 15 seconds.
const TOLERANCE: f64 = 0.1;
const STABILIZATION: f64 = 300.0;
const SYNC_PERIOD: f64 = 15.0;
const LEAST_STEP_UP: f64 = 4.0;
/// The targets that are tried, in percent.
const TARGETS: std::ops::RangeInclusive<u32> = 5..=95;

/// One assessment.
#[derive(Debug, Clone, Copy)]
pub struct ScalingRound {
    pub time: f64,
    /// Since the one before.
    pub seconds: f64,
    /// The replicas that the work would fill completely.
    pub work: f64,
    /// Those that there were, and those that loadline asked for.
    pub recorded: f64,
    pub desired: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct PolicyOutcome {
    /// The HPA's target utilization. `None` for the others.
    pub target: Option<f64>,
    pub replica_hours: f64,
    pub overload_minutes: f64,
}

#[derive(Debug, Clone, Serialize)]
pub struct Autoscaling {
    pub scale_up_time: f64,
    pub recorded: PolicyOutcome,
    pub loadline: PolicyOutcome,
    /// By ascending target.
    pub hpa: Vec<PolicyOutcome>,
    pub budget: Budget,
    /// The cheapest target with no more overload than loadline, however much that is.
    pub best_hpa: Option<PolicyOutcome>,
    /// The share of its replica-hours that loadline saves. Negative if it needs more.
    pub saving: Option<f64>,
}

impl Autoscaling {
    /// `None` if the system never had more than one replica. `budget` is the share of the time that may be overloaded.
    pub fn of(rounds: &[ScalingRound], scale_up_time: f64, budget: f64) -> Option<Self> {
        rounds.iter().find(|round| round.recorded > 1.0)?;
        let counts = |of: fn(&ScalingRound) -> f64| rounds.iter().map(of).collect::<Vec<_>>();
        let loadline = outcome(rounds, &counts(|round| round.desired), scale_up_time);
        let hpa = TARGETS.map(|percent| f64::from(percent) / 100.0).map(|target| PolicyOutcome {
            target: Some(target),
            ..outcome(rounds, &hpa(rounds, target), scale_up_time)
        });
        let hpa: Vec<PolicyOutcome> = hpa.collect();
        let best_hpa = cheapest_within(loadline.overload_minutes, &hpa);
        let total =
            |of: fn(&ScalingRound) -> f64| rounds.iter().map(|round| of(round) * round.seconds).sum::<f64>();
        let recorded = PolicyOutcome {
            target: None,
            replica_hours: total(|round| round.recorded) / 3600.0,
            overload_minutes: total(|round| f64::from(round.work >= round.recorded)) / 60.0,
        };
        let budget = Budget::of(budget, total(|_| 1.0), loadline, &hpa);
        let saving = best_hpa.map(|best| saving(loadline, best));
        Some(Self { scale_up_time, recorded, loadline, hpa, budget, best_hpa, saving })
    }
}

/// The replicas that the HPA asks for after each round.
fn hpa(rounds: &[ScalingRound], target: f64) -> Vec<f64> {
    let (mut count, mut advised) =
        (rounds.first().map_or(1.0, |first| first.recorded), Vec::with_capacity(rounds.len()));
    let step = |(index, round): (usize, &ScalingRound)| {
        let is_near = (round.work / count / target - 1.0).abs() <= TOLERANCE;
        let advice = if is_near { count } else { (round.work / target).ceil().max(1.0) };
        advised.push(advice);
        let recent = rounds[..=index]
            .iter()
            .zip(&advised)
            .rev()
            .take_while(|(then, _)| then.time > round.time - STABILIZATION);
        let most =
            (2.0 * count).max(count + LEAST_STEP_UP) * (round.seconds / SYNC_PERIOD - 1.0).max(0.0).exp2();
        count = if advice > count {
            advice.min(most.floor())
        } else {
            count.min(recent.map(|(_, &advice)| advice).fold(1.0, f64::max))
        };
        count
    };
    rounds.iter().enumerate().map(step).collect()
}

/// What comes of asking for `counts[i]` replicas at the end of round `i`.
fn outcome(rounds: &[ScalingRound], counts: &[f64], scale_up_time: f64) -> PolicyOutcome {
    let (mut hours, mut minutes, mut oldest) = (0.0, 0.0, 0);
    for (index, round) in rounds.iter().enumerate().skip(1) {
        // A replica serves only if it was wanted throughout the `scale_up_time` before the round began.
        while oldest + 1 < index
            && rounds[oldest + 1].time <= round.time - round.seconds - scale_up_time + 1e-3
        {
            oldest += 1;
        }
        let ready = counts[oldest..index].iter().copied().fold(f64::INFINITY, f64::min);
        hours += counts[index - 1] * round.seconds / 3600.0;
        minutes += f64::from(round.work > ready) * round.seconds / 60.0;
    }
    PolicyOutcome { target: None, replica_hours: hours, overload_minutes: minutes }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Work for 5 replicas, and for 15 from minute 21 to 30.
    fn rounds() -> Vec<ScalingRound> {
        let round = |minute: u32| {
            let work = if (21..=30).contains(&minute) { 15.0 } else { 5.0 };
            let desired = if (15..30).contains(&minute) { 16.0 } else { 6.0 };
            ScalingRound { time: 60.0 * f64::from(minute), seconds: 60.0, work, recorded: 10.0, desired }
        };
        (0..=60).map(round).collect()
    }

    #[test]
    fn the_hpa_rises_at_once_falls_after_five_minutes_and_ignores_a_tenth() {
        let counts = hpa(&rounds(), 0.5);
        assert_eq!([20, 21, 34, 35].map(|minute| counts[minute]), [10.0, 30.0, 30.0, 10.0]);
        assert_eq!(hpa(&rounds(), 0.47)[20], 10.0);
    }

    #[test]
    fn replicas_serve_a_start_up_after_they_are_asked_for_and_cost_from_the_asking() {
        let replay = Autoscaling::of(&rounds(), 300.0, 0.0).unwrap();
        assert!(
            (replay.loadline.replica_hours - 8.5).abs() < 1e-9 && replay.loadline.overload_minutes == 0.0
        );
        assert_eq!(replay.hpa.iter().find(|hpa| hpa.target == Some(0.5)).unwrap().overload_minutes, 6.0);
        assert!(replay.best_hpa.unwrap().target.unwrap() < 0.36);
        assert_eq!(Autoscaling::of(&rounds(), 360.0, 0.0).unwrap().loadline.overload_minutes, 1.0);
    }
}
