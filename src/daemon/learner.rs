//! One system's monitor, with what must be stored and logged as it learns. All of this blocks.

use tracing::{info, warn};

use super::clock::{self, LONGEST_HIDDEN_STEP};
use super::storage::{Identity, Store, Stored, Update};
use crate::predict::{Alert, Assessment, Monitor, Settings};
use crate::window::Sample;
use crate::words::printable;

/// Seasons are large and change slowly, so they are stored only this often, in seconds.
const SEASONS_EVERY: f64 = 3600.0;

/// How much of the monitor to store beside the new samples.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Save {
    Samples,
    Progress,
    Everything,
}

pub struct Learner {
    name: String,
    monitor: Monitor,
    settings: Settings,
    /// The time of the newest sample when the seasons were last stored.
    seasons_saved: f64,
    firing: Vec<Alert>,
}

impl Learner {
    /// A learner that goes on from `stored`, which may be empty.
    pub fn new(name: &str, settings: Settings, stored: Stored) -> Self {
        let monitor = Monitor::restore(
            name,
            settings.clone(),
            stored.progress,
            stored.seasons,
            stored.samples.decode(),
        );
        Self { name: name.into(), monitor, settings, seasons_saved: f64::NEG_INFINITY, firing: Vec::new() }
    }

    /// Takes new settings and keeps what was learned.
    pub fn reconfigure(&mut self, settings: &Settings) {
        if *settings != self.settings {
            self.settings = settings.clone();
            self.monitor.reconfigure(settings.clone());
        }
    }

    /// The time of the newest sample.
    pub fn latest(&self) -> Option<f64> {
        self.monitor.latest()
    }

    /// Learns from the samples that are new, and removes the others from `samples`.
    pub fn observe(&mut self, samples: &mut Vec<Sample>) {
        samples.retain(|sample| {
            match self.latest() {
                Some(latest) if sample.time < latest && latest > clock::wall() + LONGEST_HIDDEN_STEP => {
                    warn!(
                        system = self.name,
                        "the clock went back by more than a day, so learning starts afresh"
                    );
                    *self = Self::new(&self.name, self.settings.clone(), Stored::default());
                }
                Some(latest) if sample.time <= latest => return false,
                _ => {}
            }
            self.monitor.observe(sample);
            true
        });
    }

    /// Assesses the system, and logs each alert that starts or ends.
    pub fn assess(&mut self, now: f64) -> Assessment {
        let assessment = self.monitor.assess(now);
        let firing: Vec<Alert> = assessment.firing().cloned().collect();
        let among = |alerts: &[Alert], alert: &Alert| alerts.iter().any(|other| other.is(alert));
        let system = &self.name;
        for ended in self.firing.iter().filter(|alert| !among(&firing, alert)) {
            let (alert, resource, class) =
                (ended.kind.name(), ended.resource.as_deref(), ended.class.as_deref());
            info!(
                system,
                alert,
                resource,
                class,
                "alert ended; it last said: {}",
                printable(&ended.explanation)
            );
        }
        for started in firing.iter().filter(|alert| !among(&self.firing, alert)) {
            let (alert, resource, class) =
                (started.kind.name(), started.resource.as_deref(), started.class.as_deref());
            warn!(system, alert, resource, class, "alert firing: {}", printable(&started.explanation));
        }
        self.firing = firing;
        assessment
    }

    /// Stores `samples`, which have been observed, and as much else as `save` asks or is due.
    pub fn save(&mut self, store: &Store, identity: &Identity, mut samples: Vec<Sample>, save: Save) {
        let Some(latest) = self.latest() else { return };
        samples.retain(|sample| sample.time > latest - self.settings.window);
        let seasons_due = match save {
            Save::Samples => false,
            Save::Progress => latest - self.seasons_saved >= SEASONS_EVERY,
            Save::Everything => true,
        };
        let update = Update {
            progress: (save != Save::Samples).then(|| self.monitor.progress()),
            seasons: seasons_due.then(|| self.monitor.seasons()),
            samples,
        };
        if store.save(identity, self.settings.window, latest, update) && seasons_due {
            self.seasons_saved = latest;
        }
    }
}
