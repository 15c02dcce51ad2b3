//! One system, followed from sample to sample.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::alerts::{self, Alert, AlertKind, Latches, Messages};
use super::assessment::Assessment;
use super::capacity::{CapacityReport, OperatingPoint, RoutineReport, SloSolver};
use super::forecast::{Columns, Forecaster, Habits, Seasons, TrackRecord};
use super::risk::{
    Crossing, Findings, LoadForecast, MeasuredUtilization, RiskInputs, ScrapeWatch, SloRisk, linearized,
};
use super::scaling::{ReplicaNeed, ReplicaSignal};
use super::settings::Settings;
use crate::calibrate::{self, Calibration, Calibrator};
use crate::window::{Name, Sample};

/// What a monitor knows that its window and seasons do not tell. It is stored, so a new field needs a default.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    calibration: calibrate::Memory,
    habits: Vec<(Name, Habits)>,
    alerts: Latches,
    forecasts: TrackRecord,
    replicas: ReplicaSignal,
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
    /// The time of the newest sample at the last assessment.
    judged: f64,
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
        let Progress { calibration, habits, alerts, forecasts, replicas } = progress.unwrap_or_default();
        let mut monitor = Self {
            system: system.into(),
            calibrator: Calibrator::restore(calibration_settings(&settings), calibration),
            forecaster: Forecaster::new(&settings, seasons.unwrap_or_default(), habits, forecasts),
            objectives: Vec::new(),
            report: RoutineReport::default(),
            latches: alerts,
            scrapes: ScrapeWatch::default(),
            replicas,
            judged: f64::NEG_INFINITY,
            settings: Arc::new(settings),
        };
        samples.into_iter().for_each(|sample| monitor.observe(&sample));
        monitor
    }

    /// Takes new settings, and keeps what was learned.
    pub fn reconfigure(&mut self, settings: Settings) {
        self.calibrator.reconfigure(calibration_settings(&settings));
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
        let mut findings = calibration.map(|calibration| self.findings(calibration));

        let latest = self.latest().unwrap_or(f64::NEG_INFINITY);
        let fresh = latest > std::mem::replace(&mut self.judged, latest);
        let measured = self.measure(latest, findings.as_ref().ok());
        let tiers = self.calibrator.tiers();
        let messages = Messages { system: &self.system, settings: &self.settings, tiers: &tiers, time };
        let alerts =
            alerts::judge(self.latches.round(time, fresh), &messages, &measured, findings.as_ref().ok());
        if fresh || self.replicas.desired().is_none() {
            let is_counted = self.calibrator.window().latest().is_some_and(|row| row.has_requests);
            let current = findings.as_ref().ok().filter(|_| is_counted);
            let need = ReplicaNeed::of(&tiers, &measured, current, self.settings.scaling_lead());
            self.replicas.update(need, &self.settings);
        }

        if let Ok(findings) = &mut findings {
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
            desired_replicas: self.replicas.desired(),
            tiers,
            findings,
        }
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

    fn findings(&mut self, calibration: Arc<Calibration>) -> Findings {
        if *self.forecaster.columns() != Columns::of(&calibration) {
            self.forget_results();
        }
        let lately = OperatingPoint {
            rates: calibration.classes.iter().map(|class| class.rate).collect(),
            calibration,
        };
        let load = lately.bottleneck().map(|resource| linearized(&lately, resource)).unwrap_or_default();
        let forecast = self.forecaster.forecast(self.calibrator.window(), &lately.calibration, load);
        let (now, trail) = (lately.at(forecast.rates(0).to_vec()), self.forecaster.trail());
        let worrying = alerts::worrying(&self.settings);
        let load = |resource| {
            let load = LoadForecast::of(&now, &forecast, &trail, resource, worrying);
            let rise = load.driver.zip(load.risen_by());
            let precedent =
                rise.and_then(|(class, point)| self.forecaster.precedent(&forecast, class, point));
            LoadForecast { precedent, ..load }
        };
        let loads: Vec<LoadForecast> = now.resources().map(load).collect();
        let inputs = RiskInputs {
            now: &now,
            forecast: &forecast,
            loads: &loads,
            horizon: self.settings.horizon,
            worrying,
        };
        self.objectives.resize_with(self.settings.slos.len(), SloSolver::default);
        let slos = self.objectives.iter_mut().zip(&self.settings.slos);
        let slos = slos.filter_map(|(solver, slo)| SloRisk::of(slo, solver, inputs)).collect();
        Findings { now, forecast, trail, loads, slos, capacity: CapacityReport::default() }
    }

    fn forget_results(&mut self) {
        self.objectives.clear();
        self.report = RoutineReport::default();
    }
}

fn calibration_settings(settings: &Settings) -> calibrate::Settings {
    calibrate::Settings {
        interval: settings.interval,
        window: settings.window,
        max_classes: settings.max_classes,
        guesses: settings.guesses.clone(),
        keep: settings.slos.iter().filter_map(|slo| slo.class.clone()).collect(),
        shared: settings.shared.clone(),
    }
}
