//! One pass over a history: the alerts, the trouble and the load at each assessment.

use serde::Serialize;

use super::autoscaling::{Autoscaling, ScalingRound};
use super::rules::Rule;
use super::score::{self, Incident, Score};
use super::spells::Spells;
use crate::predict::alerts::{Alert, AlertKind};
use crate::predict::assessment::Assessment;
use crate::predict::monitor::Monitor;
use crate::predict::settings::{Settings, Slo};
use crate::window::{Name, Sample};

/// Assessments in a row for which trouble must be measured to count.
const TROUBLE_LASTS: usize = 3;
/// The timeline is thinned to between this many points and twice as many.
const TIMELINE_POINTS: usize = 1000;

/// One alert, from when it fired to when it cleared.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Fired {
    pub alert: AlertKind,
    pub resource: Option<Name>,
    pub class: Option<Name>,
    pub start: f64,
    /// The end of the history, if it was `ongoing`.
    pub end: f64,
    pub ongoing: bool,
    /// As it was when it fired.
    pub explanation: String,
}

/// The busiest resource's highest values since the point before.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Moment {
    pub time: f64,
    pub utilization: f64,
    /// Offered load, by the model of that time.
    pub load: f64,
}

#[derive(Debug, Clone, Serialize)]
pub struct Backtest {
    pub start: f64,
    pub end: f64,
    pub samples: usize,
    pub horizon: f64,
    /// A warning counts when it comes at least this many seconds before the trouble.
    pub least_lead_time: f64,
    pub alerts: Vec<Fired>,
    pub overloads: Vec<Incident>,
    /// loadline's, then each rule's.
    pub scores: Vec<Score>,
    pub slos: Vec<SloRecord>,
    pub timeline: Vec<Moment>,
    /// `None` for a system of one replica.
    pub autoscaling: Option<Autoscaling>,
}

/// How one objective's breaches were warned of.
#[derive(Debug, Clone, Serialize)]
pub struct SloRecord {
    #[serde(flatten)]
    pub slo: Slo,
    /// `histogram`, `mean` (the percentile is inferred from it) or `none`.
    pub measured_by: &'static str,
    pub breaches: Vec<Incident>,
    pub scores: Vec<Score>,
}

pub struct Replay {
    monitor: Monitor,
    settings: Settings,
    /// The times of the first sample and of the last assessment.
    span: Option<(f64, f64)>,
    samples: usize,
    alerts: Vec<Fired>,
    /// The alerts that are firing, and their places in `alerts`.
    firing: Vec<(Alert, usize)>,
    overloads: Spells,
    breaches: Vec<(Spells, &'static str)>,
    rules: [Rule; 2],
    timeline: Vec<Moment>,
    /// Seconds that one point of the timeline covers.
    stride: f64,
    rounds: Vec<ScalingRound>,
}

impl Replay {
    /// `threshold` is the utilization above which the threshold rule fires.
    pub fn new(system: &str, settings: Settings, threshold: f64) -> Self {
        Self {
            monitor: Monitor::new(system, settings.clone()),
            span: None,
            samples: 0,
            alerts: Vec::new(),
            firing: Vec::new(),
            overloads: Spells::default(),
            breaches: vec![(Spells::default(), "none"); settings.slos.len()],
            rules: Rule::both(threshold, settings.horizon),
            timeline: Vec::new(),
            stride: 0.0,
            rounds: Vec::new(),
            settings,
        }
    }

    pub fn observe(&mut self, sample: &Sample) {
        if self.monitor.latest().is_some_and(|latest| sample.time <= latest) {
            return;
        }
        self.samples += 1;
        self.monitor.observe(sample);
        self.rules.iter_mut().for_each(|rule| rule.observe(sample));
        let (_, assessed) = self.span.get_or_insert((sample.time, sample.time - sample.duration));
        if sample.time - *assessed >= self.settings.assess_every - 0.5 * self.settings.interval {
            let seconds = sample.time - std::mem::replace(assessed, sample.time);
            let assessment = self.monitor.assess_alerts(sample.time);
            self.rules.iter_mut().for_each(|rule| rule.evaluate(sample.time));
            self.note_alerts(&assessment);
            self.note_trouble(&assessment);
            self.note_load(&assessment);
            self.note_scaling(&assessment, seconds);
        }
    }

    fn note_alerts(&mut self, assessment: &Assessment) {
        let time = assessment.time;
        self.firing.retain(|(alert, index)| {
            let fired = &mut self.alerts[*index];
            (fired.end, fired.ongoing) = (time, assessment.firing().any(|other| other.is(alert)));
            fired.ongoing
        });
        for alert in assessment.firing() {
            if !self.firing.iter().any(|(known, _)| known.is(alert)) {
                self.firing.push((alert.clone(), self.alerts.len()));
                let Alert { kind, resource, class, explanation, .. } = alert.clone();
                self.alerts.push(Fired {
                    alert: kind,
                    resource,
                    class,
                    start: time,
                    end: time,
                    ongoing: true,
                    explanation,
                });
            }
        }
    }

    fn note_trouble(&mut self, assessment: &Assessment) {
        let overloaded = assessment.measured.iter().any(|measured| measured.is_overloaded());
        self.overloads.note(assessment.time, overloaded);
        for (slo, (spells, measured_by)) in self.settings.slos.iter().zip(&mut self.breaches) {
            let risk = assessment.findings.iter().flat_map(|found| &found.slos).find(|risk| risk.slo == *slo);
            let measured = risk.filter(|risk| !risk.too_quiet).and_then(|risk| {
                risk.observed.map(|time| (time, "histogram")).or(risk.inferred.map(|time| (time, "mean")))
            });
            *measured_by = measured.map_or(*measured_by, |(_, by)| by);
            spells.note(assessment.time, measured.is_some_and(|(time, _)| time > slo.threshold));
        }
    }

    fn note_load(&mut self, assessment: &Assessment) {
        let most = |values: &mut dyn Iterator<Item = f64>| values.fold(f64::NAN, f64::max);
        let utilization = most(&mut assessment.measured.iter().map(|measured| measured.utilization));
        let load = most(
            &mut assessment.findings.iter().flat_map(|found| &found.loads).map(|ahead| ahead.load.value),
        );
        let merged = |a: Moment, b: Moment| Moment {
            time: a.time,
            utilization: a.utilization.max(b.utilization),
            load: a.load.max(b.load),
        };
        let moment = Moment { time: assessment.time, utilization, load };
        match self.timeline.last_mut() {
            Some(last) if moment.time - last.time < self.stride => *last = merged(*last, moment),
            _ => self.timeline.push(moment),
        }
        if self.timeline.len() >= 2 * TIMELINE_POINTS {
            self.stride = 2.0 * self.stride.max(self.settings.assess_every);
            self.timeline =
                self.timeline.chunks(2).filter_map(|pair| pair.iter().copied().reduce(merged)).collect();
        }
    }

    /// Where a resource was full, its work is the model's offered load, which does not stop at 100%.
    fn note_scaling(&mut self, assessment: &Assessment, seconds: f64) {
        let grows = |name: &str| assessment.tiers.own().is_some_and(|own| own.has(name));
        let offered = |name: &str| {
            let now = &assessment.findings.as_ref().ok().filter(|findings| findings.is_trusted())?.now;
            Some(
                now.load_at(now.calibration.resources.iter().position(|fit| *fit.name == *name)?, &now.rates),
            )
        };
        let loads = assessment.measured.iter().filter(|usage| grows(&usage.resource)).map(|usage| {
            usage
                .utilization
                .max(usage.is_overloaded().then(|| offered(&usage.resource)).flatten().unwrap_or(0.0))
        });
        if let Some(((load, recorded), desired)) =
            loads.reduce(f64::max).zip(assessment.tiers.replicas()).zip(assessment.desired_replicas)
        {
            let (recorded, desired) = (recorded as f64, desired as f64);
            // A gap in the history is not charged to either policy.
            let seconds = seconds.min(2.0 * self.settings.assess_every);
            self.rounds.push(ScalingRound {
                time: assessment.time,
                seconds,
                work: load * recorded,
                recorded,
                desired,
            });
        }
    }

    /// The scores, and a full assessment as of the last sample. `None` without samples.
    ///
    /// Autoscalers are compared where they are overloaded for at most the share `overload_budget` of the time.
    pub fn finish(mut self, overload_budget: f64) -> Option<(Backtest, Assessment)> {
        let ((start, _), end) = (self.span?, self.monitor.latest()?);
        let horizon = self.settings.horizon;
        let contest = |trouble: &Spells, ours: &dyn Fn(&Fired) -> bool| {
            let ours = self
                .alerts
                .iter()
                .filter(|fired| ours(fired))
                .map(|fired| (fired.start, fired.end))
                .collect();
            let rules = self.rules.iter().map(|rule| (rule.name(), rule.spells()));
            score::contest(
                trouble.lasting(TROUBLE_LASTS),
                [("loadline".into(), ours)].into_iter().chain(rules),
                horizon,
            )
        };
        let saturation =
            |fired: &Fired| matches!(fired.alert, AlertKind::Saturated | AlertKind::SaturationPredicted);
        let (overloads, scores) = contest(&self.overloads, &saturation);
        let slos = self.settings.slos.iter().zip(&self.breaches).map(|(slo, (spells, measured_by))| {
            let ours = |fired: &Fired| fired.alert == AlertKind::SloAtRisk && fired.class == slo.class;
            let (breaches, scores) =
                if *measured_by == "none" { Default::default() } else { contest(spells, &ours) };
            SloRecord { slo: slo.clone(), measured_by, breaches, scores }
        });
        let slos = slos.collect();
        let autoscaling = Autoscaling::of(&self.rounds, self.settings.scale_up_time, overload_budget);
        let Self { samples, alerts, timeline, .. } = self;
        let least_lead_time = score::least_lead_time(horizon);
        let backtest = Backtest {
            start,
            end,
            samples,
            horizon,
            least_lead_time,
            alerts,
            overloads,
            scores,
            slos,
            timeline,
            autoscaling,
        };
        Some((backtest, self.monitor.assess_fully(end)))
    }
}
