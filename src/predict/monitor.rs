//! One system, followed from sample to sample.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::alerts::Latches;
use super::crossing::Crossing;
use super::explain::Words;
use super::figures::Ledger;
use super::forecast::{Columns, Forecaster, Habits, Seasons};
use super::objectives::{Evidence, Objective};
use super::pressure::Pressure;
use super::{AlertKind, Assessment, Figures, Findings, Outlook, Settings, Situation, judge};
use crate::calibrate::{self, Calibration, Calibrator};
use crate::window::{Name, Sample};

/// What a monitor knows that its window and seasons do not tell. It is stored, so a new field needs a default.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    calibration: calibrate::Memory,
    habits: Vec<(Name, Habits)>,
    alerts: Latches,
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
    objectives: Vec<Objective>,
    ledger: Ledger,
    latches: Latches,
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
        let Progress { calibration, habits, alerts } = progress.unwrap_or_default();
        let mut monitor = Self {
            system: system.into(),
            calibrator: Calibrator::restore(calibration_settings(&settings), calibration),
            forecaster: Forecaster::new(&settings, seasons.unwrap_or_default(), habits),
            objectives: Vec::new(),
            ledger: Ledger::default(),
            latches: alerts,
            judged: f64::NEG_INFINITY,
            settings: Arc::new(settings),
        };
        samples.into_iter().for_each(|sample| monitor.observe(&sample));
        monitor
    }

    /// Takes new settings, and keeps what was learned.
    pub fn reconfigure(&mut self, settings: Settings) {
        self.calibrator.reconfigure(calibration_settings(&settings));
        self.forecaster = Forecaster::new(&settings, self.seasons(), self.forecaster.habits());
        self.settings = Arc::new(settings);
    }

    /// Takes in a sample. One that is no newer than the latest is ignored.
    pub fn observe(&mut self, sample: &Sample) {
        self.calibrator.observe(sample);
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
        }
    }

    pub fn seasons(&self) -> Seasons {
        self.forecaster.seasons().clone()
    }

    /// The daemon's assessment, in which costly figures are refreshed only when due.
    pub fn assess(&mut self, now: f64) -> Assessment {
        self.assess_to(now, Depth::Routine)
    }

    /// The same alerts, with [`Findings::figures`] left empty.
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
        let since = latest - self.settings.assess_every
            + 0.5 * self.settings.interval.min(self.settings.assess_every);
        let pressures = Pressure::measure(
            self.calibrator.window(),
            since,
            findings.as_ref().ok().map(|found| &found.now),
        );
        let words = Words { system: &self.system, settings: &self.settings, time };
        let alerts =
            judge::alerts(self.latches.round(time, fresh), &words, &pressures, findings.as_ref().ok());

        if let Ok(findings) = &mut findings {
            for (fit, outlook) in findings.now.calibration.resources.iter().zip(&mut findings.outlooks) {
                let here = |alert: &&super::Alert| {
                    alert.kind == AlertKind::Saturated && alert.resource.as_ref() == Some(&fit.name)
                };
                let busy =
                    pressures.iter().any(|pressure| pressure.resource == fit.name && !pressure.has_room());
                if busy && alerts.iter().find(here).is_some_and(|alert| alert.firing) {
                    outlook.saturation = Crossing::NOW;
                }
            }
            if depth != Depth::Alerts {
                let (seasons, all) = (self.forecaster.seasons(), depth == Depth::Full);
                findings.figures =
                    self.ledger.figures(&findings.now, &findings.peak(), seasons, &self.settings, all);
            }
        }
        Assessment {
            system: self.system.clone(),
            time,
            settings: self.settings.clone(),
            alerts,
            pressures,
            findings,
        }
    }

    fn findings(&mut self, calibration: Arc<Calibration>) -> Findings {
        if *self.forecaster.columns() != Columns::of(&calibration) {
            self.forget_results();
        }
        let forecast = self.forecaster.forecast(self.calibrator.window(), &calibration);
        let now = Situation { calibration, rates: forecast.rates(0) };
        let worrying = judge::worrying(&self.settings);
        let outlooks: Vec<Outlook> =
            now.resources().map(|resource| Outlook::of(&now, &forecast, resource, worrying)).collect();
        let evidence = Evidence {
            now: &now,
            forecast: &forecast,
            outlooks: &outlooks,
            horizon: self.settings.horizon,
            worrying,
        };
        self.objectives.resize_with(self.settings.slos.len(), Objective::default);
        let slos = self.objectives.iter_mut().zip(&self.settings.slos);
        let slos = slos.filter_map(|(objective, slo)| objective.judge(slo, evidence)).collect();
        Findings {
            now,
            forecast,
            trail: self.forecaster.trail(),
            outlooks,
            slos,
            figures: Figures::default(),
        }
    }

    fn forget_results(&mut self) {
        self.objectives.clear();
        self.ledger = Ledger::default();
    }
}

fn calibration_settings(settings: &Settings) -> calibrate::Settings {
    calibrate::Settings {
        interval: settings.interval,
        window: settings.window,
        max_classes: settings.max_classes,
        keep: settings.slos.iter().filter_map(|slo| slo.class.clone()).collect(),
    }
}
