//! One system, followed from sample to sample.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::alerts::{self, Alert, AlertKind, Latches, Measurements, Messages};
use super::assessment::Assessment;
use super::capacity::{OperatingPoint, RoutineReport, SloSolver};
use super::forecast::{Columns, Forecaster, Habits, Seasons, TrackRecord};
use super::risk::{
    Condition, Crossing, Findings, LoadRecords, MeasuredUtilization, RiskInputs, ScrapeWatch, SloRisk,
    linearized,
};
use super::scaling::{Evidence, HIGHEST_LOAD, ReplicaNeed, ReplicaSignal};
use super::settings::Settings;
use crate::calibrate::{self, Calibration, Calibrator, Ceiling};
use crate::window::{Name, Sample};

/// After the replicas have limited what is served, its trend is not planned by for this share of a horizon.
const SETTLING: f64 = 0.25;
/// From this share of failures, the served requests no longer show the traffic.
const HIDING_FAILURES: f64 = 0.2;

/// What a monitor knows that its window and seasons do not tell. It is stored, so a new field needs a default.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    calibration: calibrate::Memory,
    habits: Vec<(Name, Habits)>,
    alerts: Latches,
    forecasts: TrackRecord,
    replicas: ReplicaSignal,
    loads: LoadRecords,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Depth {
    Alerts,
    Routine,
    Full,
}

#[derive(Debug, Clone)]
pub struct Monitor {
    system: Name,
    settings: Arc<Settings>,
    calibrator: Calibrator,
    forecaster: Forecaster,
    /// One for each of the settings' objectives.
    objectives: Vec<SloSolver>,
    report: RoutineReport,
    latches: Latches,
    scrapes: ScrapeWatch,
    replicas: ReplicaSignal,
    loads: LoadRecords,
    /// The time of the newest sample at the last assessment, and at the last in which the replicas limited what is served.
    judged: f64,
    constrained: f64,
}

impl Monitor {
    pub fn new(system: &str, settings: Settings) -> Self {
        Self::restore(system, settings, None, None, [])
    }

    /// Carries on from what an earlier monitor stored. `samples` are its window, in time order.
    pub fn restore(
        system: &str,
        settings: Settings,
        progress: Option<Progress>,
        seasons: Option<Seasons>,
        samples: impl IntoIterator<Item = Sample>,
    ) -> Self {
        let Progress { calibration, habits, alerts, forecasts, replicas, loads } =
            progress.unwrap_or_default();
        let mut monitor = Self {
            system: system.into(),
            calibrator: Calibrator::restore(settings.of_calibration(), calibration),
            forecaster: Forecaster::new(&settings, seasons.unwrap_or_default(), habits, forecasts),
            objectives: Vec::new(),
            report: RoutineReport::default(),
            latches: alerts,
            scrapes: ScrapeWatch::default(),
            replicas,
            loads,
            judged: f64::NEG_INFINITY,
            constrained: f64::NEG_INFINITY,
            settings: Arc::new(settings),
        };
        samples.into_iter().for_each(|sample| monitor.observe(&sample));
        monitor
    }

    /// Takes new settings, and keeps what was learned.
    pub fn reconfigure(&mut self, settings: Settings) {
        self.calibrator.reconfigure(settings.of_calibration());
        self.forecaster = Forecaster::new(
            &settings,
            self.seasons(),
            self.forecaster.habits(),
            self.forecaster.record().clone(),
        );
        self.settings = Arc::new(settings);
    }

    /// Takes in a sample. One that is no newer than the latest is ignored.
    pub fn observe(&mut self, sample: &Sample) {
        let before = self.latest();
        self.calibrator.observe(sample);
        if self.latest() != before {
            self.scrapes.observe(sample, before);
            self.loads.observe(self.calibrator.window(), self.settings.present_span());
        }
        self.forecaster.observe(sample);
    }

    /// The time of the newest sample.
    pub fn latest(&self) -> Option<f64> {
        self.calibrator.window().latest().map(|row| row.time)
    }

    pub fn progress(&self) -> Progress {
        Progress {
            calibration: self.calibrator.memory(),
            habits: self.forecaster.habits(),
            alerts: self.latches.clone(),
            forecasts: self.forecaster.record().clone(),
            replicas: self.replicas.clone(),
            loads: self.loads.clone(),
        }
    }

    pub fn seasons(&self) -> Seasons {
        self.forecaster.seasons().clone()
    }

    /// The daemon's assessment, in which costly figures are refreshed only when due.
    pub fn assess(&mut self, now: f64) -> Assessment {
        self.assess_to(now, Depth::Routine)
    }

    /// The same alerts, with [`Findings::capacity`] left empty.
    pub fn assess_alerts(&mut self, now: f64) -> Assessment {
        self.assess_to(now, Depth::Alerts)
    }

    /// An assessment with everything fitted and worked out afresh.
    pub fn assess_fully(&mut self, now: f64) -> Assessment {
        self.forget_results();
        self.assess_to(now, Depth::Full)
    }

    fn assess_to(&mut self, time: f64, depth: Depth) -> Assessment {
        let calibration = if depth == Depth::Full {
            self.calibrator.calibrate_fully()
        } else {
            self.calibrator.calibrate()
        };
        let condition = Condition::of(self.calibrator.window(), self.settings.present_span());
        let mut findings = calibration.map(|calibration| self.findings(calibration, &condition));

        let latest = self.latest().unwrap_or(f64::NEG_INFINITY);
        let judged = std::mem::replace(&mut self.judged, latest);
        let (fresh, found) = (latest > judged, findings.as_ref().ok());
        let measured = self.measure(latest, found);
        let mut heights =
            self.loads.judge(latest - self.settings.assess_every, &self.settings.clock, |name| {
                let resource = found?.now.calibration.resources.iter().position(|fit| *fit.name == *name)?;
                Some(found?.loads[resource].path.scatter)
            });
        let (tiers, ceiling) = (self.calibrator.tiers(), self.calibrator.ceiling().cloned());
        let chosen = tiers.own().filter(|own| self.replicas.has_chosen_the_load(own.replicas));
        for height in heights.iter_mut().filter(|it| chosen.is_some_and(|own| own.has(&it.resource))) {
            height.is_high &= height.utilization > HIGHEST_LOAD;
            height.is_nearly_high &= height.utilization > HIGHEST_LOAD;
        }
        let messages = Messages { system: &self.system, settings: &self.settings, tiers: &tiers, time };
        let measurements = Measurements {
            usage: &measured,
            heights: &heights,
            condition: &condition,
            ceiling: ceiling.as_ref(),
            is_only: depth == Depth::Full && !judged.is_finite(),
        };
        let alerts = alerts::judge(self.latches.round(time, fresh), &messages, measurements, found);
        if fresh || self.replicas.desired().is_none() {
            let is_counted = self.calibrator.window().latest().is_some_and(|row| row.has_requests);
            self.scale(Evidence {
                tiers: &tiers,
                measured: &measured,
                condition: &condition,
                ceiling: ceiling.as_ref(),
                findings: found.filter(|_| is_counted),
                lead: self.settings.scaling_lead(),
            });
        }

        if let Ok(findings) = &mut findings {
            findings.is_warned_of =
                alerts.iter().any(|alert| alert.firing && alert.kind <= AlertKind::SaturationPredicted);
            for (fit, ahead) in findings.now.calibration.resources.iter().zip(&mut findings.loads) {
                let here = |alert: &&Alert| {
                    alert.kind == AlertKind::Saturated && alert.resource.as_ref() == Some(&fit.name)
                };
                let busy = measured.iter().any(|usage| usage.resource == fit.name && !usage.has_room());
                if busy && alerts.iter().find(here).is_some_and(|alert| alert.firing) {
                    ahead.saturation = Crossing::NOW;
                }
            }
            if depth != Depth::Alerts {
                let (seasons, all) = (self.forecaster.seasons(), depth == Depth::Full);
                findings.capacity =
                    self.report.refresh(&findings.now, &findings.peak(), seasons, &self.settings, all);
            }
        }
        Assessment {
            system: self.system.clone(),
            time,
            settings: self.settings.clone(),
            alerts,
            measured,
            condition,
            ceiling,
            desired_replicas: self.replicas.desired(),
            tiers,
            findings,
        }
    }

    /// Moves the autoscaler's signal. What more replicas did to the served requests is neither a trend nor a forecast's
    /// error, or the signal would feed on its own effects.
    fn scale(&mut self, mut evidence: Evidence<'_>) {
        if evidence.is_constrained() || self.replicas.awaits_traffic() {
            self.constrained = self.judged;
        }
        if self.judged - self.constrained < SETTLING * self.settings.horizon {
            self.forecaster.forget_scaling_forecasts();
            evidence.lead = 0.0;
        }
        self.replicas.update(ReplicaNeed::of(evidence), &self.settings);
    }

    /// What was measured since the assessment before, and what time-outs say where nothing was.
    fn measure(&mut self, latest: f64, findings: Option<&Findings>) -> Vec<MeasuredUtilization> {
        let (window, now) = (self.calibrator.window(), findings.map(|findings| &findings.now));
        let span = self.settings.assess_every - 0.5 * self.settings.interval.min(self.settings.assess_every);
        let mut measured = MeasuredUtilization::measure(window, latest - span, now);
        self.scrapes.explain(&mut measured, |silent_since| {
            let mut known = MeasuredUtilization::measure(window, silent_since - span, now);
            if let Some(now) = now.filter(|now| now.calibration.trust.trusted) {
                known.extend(now.resources().map(|resource| MeasuredUtilization::modelled(now, resource)));
            }
            known
        });
        measured
    }

    fn findings(&mut self, calibration: Arc<Calibration>, condition: &Condition) -> Findings {
        if *self.forecaster.columns() != Columns::of(&calibration) {
            self.forget_results();
        }
        let lately = OperatingPoint {
            rates: calibration.classes.iter().map(|class| class.rate).collect(),
            calibration,
        };
        let load = lately.bottleneck().map(|resource| linearized(&lately, resource)).unwrap_or_default();
        let forecast = self.forecaster.forecast(self.calibrator.window(), &lately.calibration, load);
        let latest = self.forecaster.latest(self.calibrator.window(), self.settings.present_span());
        let mut findings = Findings::of(&lately, forecast, self.forecaster.trail(), latest);
        let Findings { now, forecast, loads, .. } = &mut findings;
        for load in loads.iter_mut() {
            let rise = load.driver.zip(load.risen_by());
            load.precedent =
                rise.and_then(|(class, point)| self.forecaster.precedent(forecast, class, point));
        }
        let inputs = RiskInputs { now, forecast, loads, horizon: self.settings.horizon, condition };
        self.objectives.resize_with(self.settings.slos.len(), SloSolver::default);
        let slos = self.objectives.iter_mut().zip(&self.settings.slos);
        findings.slos = slos.filter_map(|(solver, slo)| SloRisk::of(slo, solver, inputs)).collect();
        findings.is_traffic_hidden =
            condition.unserved(None).is_some_and(|all| all.share() >= HIDING_FAILURES)
                && !self.calibrator.ceiling().is_some_and(Ceiling::is_reached);
        findings
    }

    fn forget_results(&mut self) {
        self.objectives.clear();
        self.report = RoutineReport::default();
    }
}
