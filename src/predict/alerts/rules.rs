//! The conditions under which each alert is raised and cleared. `docs/alerts.md` gives them in words.

use std::sync::Arc;

use super::changes;
use super::messages::Messages;
use super::state::{Alert, AlertKind, AlertRound, AlertVerdict};
use crate::calibrate::Ceiling;
use crate::predict::forecast::MergedStep;
use crate::predict::risk::{Condition, FULL, Findings, Height, MeasuredUtilization, SloRisk};
use crate::predict::settings::Settings;

/// A prediction clears this many standard deviations below where it is raised.
const HYSTERESIS: f64 = 0.4;
/// The normal score from which a prediction alerts at the default sensitivity. The best threshold for F1 is a chance
/// of half of F1, which is about 40% here.
const WORRYING: f64 = -0.2;
/// How far the whole range of the sensitivity moves that score.
const SENSITIVITY_RANGE: f64 = 1.6;
/// Below this level, a load that is over 100% for a while is a burst.
const BURST_BELOW: f64 = 0.85;
/// While `burst_overload` fires, a forecast below this load is no news.
const ONLY_BURSTS_BELOW: f64 = 0.75;
/// Traffic is bursty when its load scatters this much from step to step.
const BURSTY_SCATTER: f64 = 0.1;
/// With this much scatter, a load under 100% fills a few assessments in a row by chance. Below this load, a full
/// resource is then saturated only once it has stayed full for this many steps.
const CHANCE_SCATTER: f64 = 0.03;
const CHANCE_BELOW: f64 = 0.98;
const FULL_FOR: usize = 8;
/// Below this load, a resource with no long queue has recovered, however busy single steps are.
const RECOVERED_BELOW: f64 = 0.95;
/// With fewer requests in a horizon, a trend is mostly chance.
const LEAST_REQUESTS: f64 = 100.0;
/// Fewer spells than this in the recent past may be one step of the level, fitted as a state.
const LEAST_BURSTS: f64 = 3.0;
/// The measured scatter must be this share of what the bursts would cause. A full resource hides some of it.
const SCATTER_SHOWN: f64 = 0.5;
/// A lull is this many steps in a row below this share of the present rate.
const LULL_STEPS: usize = 8;
const LULL_SHARE: f64 = 0.2;
/// A burst alert clears at this share of the backlog that raises it.
const HARMLESS: f64 = 0.3;
/// With no objective to say what hurts, a backlog does from one second, or from this many of the largest requests.
const HURTS_AFTER_REQUESTS: f64 = 10.0;
/// `requests_failing` clears at this share of the failures that raise it.
const FEW_FAILURES: f64 = 0.5;
/// From this load of other work, a height that most days have at this time is put down to a job.
const JOB_LOAD: f64 = 0.15;

/// What was measured, which needs no model.
#[derive(Clone, Copy)]
pub struct Measurements<'a> {
    pub usage: &'a [MeasuredUtilization],
    pub heights: &'a [Height],
    pub condition: &'a Condition,
    pub ceiling: Option<&'a Ceiling>,
    /// Whether this is the only assessment, as of a file, so that no hold can be waited for.
    pub is_only: bool,
}

impl Measurements<'_> {
    fn hurried(&self, verdict: AlertVerdict) -> AlertVerdict {
        if self.is_only && verdict == AlertVerdict::Raise { AlertVerdict::RaiseAtOnce } else { verdict }
    }

    fn height(&self, resource: &str) -> Option<&Height> {
        self.heights.iter().find(|height| *height.resource == *resource)
    }
}

/// The urgency from which a prediction alerts: a probability of 73% at sensitivity 0, 42% at 0.5 and 16% at 1.
fn worrying(settings: &Settings) -> f64 {
    WORRYING + SENSITIVITY_RANGE * (0.5 - settings.sensitivity)
}

/// Judges every alert of one system. Without `findings`, only what was measured can change.
pub fn judge(
    mut round: AlertRound<'_>,
    messages: &Messages<'_>,
    measured: Measurements<'_>,
    findings: Option<&Findings>,
) -> Vec<Alert> {
    judge_condition(&mut round, messages, measured);
    let Some(findings) = findings else {
        for usage in measured.usage {
            let alert = |kind| Alert::new(kind, Some(&usage.resource), None);
            let verdict = AlertVerdict::of(usage.is_overloaded(), usage.has_room());
            round.judge(alert(AlertKind::Saturated), verdict, || Some(messages.saturated(usage, None)));
            if let Some(height) = measured.height(&usage.resource) {
                let verdict = AlertVerdict::of(height.is_high, usage.has_room());
                round.judge(alert(AlertKind::SaturationPredicted), verdict, || Some(messages.high(height)));
            }
        }
        return round.finish(AlertVerdict::Keep);
    };
    let trusted = findings.now.calibration.trust.trusted;
    let untrusted = Alert::new(AlertKind::ModelUntrusted, None, None);
    let held_back = round.judge(untrusted, AlertVerdict::of(!trusted, trusted), || {
        (!trusted).then(|| messages.untrusted(findings))
    });
    let mut judge = Judge { round, messages, findings, measured, trusted, held_back };
    for (resource, fit) in findings.now.calibration.resources.iter().enumerate() {
        let inferred = (trusted && messages.tiers.is_inferred(&fit.name))
            .then(|| MeasuredUtilization::modelled(&findings.now, resource));
        judge.resource(
            resource,
            measured.usage.iter().find(|usage| usage.resource == fit.name).or(inferred.as_ref()),
        );
    }
    judge.objectives();
    changes::judge(&mut judge.round, messages, findings);
    judge.round.finish(AlertVerdict::Clear)
}

fn judge_condition(round: &mut AlertRound<'_>, messages: &Messages<'_>, measured: Measurements<'_>) {
    let Measurements { condition, ceiling, .. } = measured;
    let failing = condition.failing();
    let verdict = failing.map_or(AlertVerdict::Keep, |it| AlertVerdict::of(it >= 1.0, it < FEW_FAILURES));
    let alert = Alert::new(AlertKind::RequestsFailing, None, None);
    round.judge(alert, measured.hurried(verdict), || messages.failing(condition, ceiling));

    let verdict = measured.hurried(AlertVerdict::of(condition.unread() > 0, true));
    round.judge(Alert::new(AlertKind::ReplicasUnread, None, None), verdict, || messages.unread(condition));

    let is_replicated = |name: &str| messages.tiers.of(name).is_some_and(|tier| tier.replicas > 1);
    for usage in measured.usage.iter().filter(|usage| !usage.is_pool && is_replicated(&usage.resource)) {
        let hot = condition.hot.iter().find(|hot| hot.resource == usage.resource);
        let verdict = measured.hurried(AlertVerdict::of(hot.is_some(), true));
        round.judge(Alert::new(AlertKind::ReplicaHot, Some(&usage.resource), None), verdict, || {
            Some(messages.hot(hot?))
        });
    }
}

/// Whether traffic was lately out. Its return is a shift of level, which a fit can take for bursts.
fn has_lull(findings: &Findings) -> bool {
    let least = LULL_SHARE * findings.now.rate_of(None);
    let is_low = |step: &Arc<MergedStep>| f64::from(step.rates.iter().sum::<f32>()) < least;
    findings.trail.windows(LULL_STEPS).any(|steps| steps.iter().all(is_low))
}

struct Judge<'a, 'b> {
    round: AlertRound<'b>,
    messages: &'a Messages<'a>,
    findings: &'a Findings,
    measured: Measurements<'a>,
    trusted: bool,
    held_back: bool,
}

impl Judge<'_, '_> {
    /// A prediction is not raised on an untrusted model, and is withdrawn while `model_untrusted` fires.
    fn prediction(&self, verdict: AlertVerdict) -> AlertVerdict {
        match (self.trusted, self.held_back) {
            (_, true) => AlertVerdict::Withdraw,
            (true, false) => verdict,
            (false, false) => verdict.min(AlertVerdict::Keep),
        }
    }

    fn by_urgency(&self, urgency: f64) -> AlertVerdict {
        let worrying = worrying(self.messages.settings);
        AlertVerdict::of(urgency >= worrying, urgency < worrying - HYSTERESIS)
    }

    /// The same as [`Self::prediction`] for a load, which the loss of trust does not withdraw while it goes up.
    fn prediction_of(&self, resource: usize, urgency: f64) -> AlertVerdict {
        let (ahead, verdict) = (&self.findings.loads[resource], self.by_urgency(urgency));
        match () {
            () if ahead.is_climbing => verdict,
            () if ahead.is_going_up && !self.trusted => AlertVerdict::Keep,
            () => self.prediction(verdict),
        }
    }

    fn resource(&mut self, resource: usize, usage: Option<&MeasuredUtilization>) {
        let Self { messages, findings, trusted, .. } = *self;
        let ahead = &findings.loads[resource];
        let alert = |kind| Alert::new(kind, Some(&findings.now.calibration.resources[resource].name), None);

        let verdict = usage.map_or(AlertVerdict::Keep, |usage| {
            let offered = trusted && ahead.load.value >= 1.0 && !usage.has_room();
            let bursty = ahead.burst.is_some() || ahead.path.scatter >= BURSTY_SCATTER;
            let burst = trusted && ahead.load.value < BURST_BELOW && bursty;
            let latest = findings.trail.iter().rev().take(FULL_FOR);
            let stays_full =
                latest.map(|step| step.utilizations[resource]).all(|busy| f64::from(busy) >= FULL);
            let chance = trusted
                && ahead.load.value < CHANCE_BELOW
                && ahead.path.scatter >= CHANCE_SCATTER
                && !stays_full;
            let measured = usage.is_queueing() || (usage.is_full() && !chance);
            let recovered = trusted && ahead.load.value < RECOVERED_BELOW && !measured;
            AlertVerdict::of(
                offered || usage.is_silent || (measured && !burst),
                usage.has_room() || recovered,
            )
        });
        let explain = || Some(messages.saturated(usage?, Some((findings, resource))));
        let saturated =
            self.round.judge(alert(AlertKind::Saturated), self.measured.hurried(verdict), explain);

        let stable = ahead.load.value < 1.0 && !saturated;
        let seen = findings.trail.iter().map(|step| step.seconds).sum::<f64>().min(messages.settings.window);
        // Bursts that were fitted at a lower load are scaled up with it. Those too short to see must show as scatter.
        let step = findings.forecast.grid.step;
        let frequent = ahead.burst.filter(|burst| {
            let is_borne_out = burst.length >= step
                || ahead.path.scatter >= SCATTER_SHOWN * burst.scatter(ahead.load.value, step);
            burst.frequency * seen >= LEAST_BURSTS && is_borne_out && !has_lull(findings)
        });
        let harm = frequent.map_or(0.0, |burst| burst.backlog() / self.hurts_after(resource));
        let verdict = self.prediction(AlertVerdict::of(stable && harm >= 1.0, harm < HARMLESS));
        let bursts =
            self.round.judge(alert(AlertKind::BurstOverload), verdict, || messages.burst(findings, resource));

        let requests = findings.forecast.rates(ahead.peak).iter().sum::<f64>() * messages.settings.horizon;
        let only_bursts = bursts && ahead.peak_load() < ONLY_BURSTS_BELOW;
        let (fit, measured) = (&findings.now.calibration.resources[resource], self.measured);
        let height = measured.height(&fit.name);
        let is_job = height.is_some_and(|height| height.is_daily) && fit.other_load() >= JOB_LOAD;
        let is_quiet = only_bursts || is_job || (requests < LEAST_REQUESTS && ahead.other.rise.is_none());
        let foreseen =
            self.prediction_of(resource, if is_quiet { f64::NEG_INFINITY } else { ahead.saturation.urgency });
        let seen = match height {
            Some(height) if height.is_high => AlertVerdict::RaiseAtOnce,
            // Served requests stop growing at saturation, which must not read as the danger having passed.
            _ if saturated || height.is_some_and(|height| height.is_nearly_high) => AlertVerdict::Keep,
            _ => AlertVerdict::Withdraw,
        };
        let explain =
            || if saturated { explain() } else { Some(messages.saturation(findings, resource, height)) };
        self.round.judge(
            alert(AlertKind::SaturationPredicted),
            measured.hurried(foreseen).max(seen),
            explain,
        );
    }

    fn hurts_after(&self, resource: usize) -> f64 {
        let demands = self.findings.now.calibration.resources[resource].demands.iter();
        let largest = demands.fold(0.0, |largest, demand| demand.value.max(largest));
        let strictest = self.messages.settings.slos.iter().map(|slo| slo.threshold).reduce(f64::min);
        strictest.unwrap_or((HURTS_AFTER_REQUESTS * largest).max(1.0))
    }

    /// A class with several objectives has one alert, for the one most at risk.
    fn objectives(&mut self) {
        let Self { messages, findings, .. } = *self;
        let risk = |slo: &SloRisk| if slo.too_quiet { f64::NEG_INFINITY } else { slo.risk };
        let mut slos: Vec<&SloRisk> = findings.slos.iter().collect();
        slos.sort_by(|a, b| a.slo.class.cmp(&b.slo.class).then(risk(b).total_cmp(&risk(a))));
        slos.dedup_by_key(|slo| slo.slo.class.clone());
        for slo in slos {
            let alert = Alert::new(AlertKind::SloAtRisk, None, slo.slo.class.as_ref());
            let verdict = if slo.breached {
                self.by_urgency(risk(slo))
            } else {
                self.prediction_of(slo.resource, risk(slo))
            };
            self.round.judge(alert, verdict, || Some(messages.objective(findings, slo)));
        }
    }
}
