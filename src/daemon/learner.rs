//! One system's monitor, with what must be stored and logged as it learns. All of this blocks.
//!
//! Nothing is written while what is stored has not been read, since that would overwrite it.

use tracing::{error, info, warn};

use super::clock::{self, LONGEST_HIDDEN_STEP};
use super::storage::{Identity, Store, Stored, Update};
use crate::predict::{Alert, Assessment, Monitor, Settings};
use crate::report::Digest;
use crate::window::Sample;
use crate::words::printable;

/// Seasons are large and change slowly, so they are stored only this often, in seconds.
const SEASONS_EVERY: f64 = 3600.0;
/// While the stored state cannot be read, this many samples are held to be added to it. More would be large in a fleet.
const MOST_HELD: usize = 128;

/// How much of the monitor to store beside the new samples.
#[derive(Clone, Copy)]
pub enum Save<'a> {
    Samples,
    /// The progress, what is about to be published, and the seasons if they are due.
    Assessment(Option<&'a Digest>),
    Everything,
}

/// How much of what was learned is used. Each panic in a row goes one step down, since its cause may be in the state.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reliance {
    Nothing,
    Seasons,
    SecondTry,
    All,
}

pub struct Learner {
    name: String,
    monitor: Monitor,
    settings: Settings,
    has_store: bool,
    /// Whether the stored state is still to be read.
    unread: bool,
    /// Observed, and not stored yet.
    unsaved: Vec<Sample>,
    /// The time of the newest sample when the seasons were last stored. Infinite if they must not be.
    seasons_saved: f64,
    /// The time of the newest sample that has requests.
    measured: Option<f64>,
    reliance: Reliance,
    firing: Vec<Alert>,
}

impl Learner {
    /// A learner that knows nothing yet. If it `has_store`, it saves only after [`Self::read`] has succeeded.
    pub fn new(name: &str, settings: Settings, has_store: bool) -> Self {
        Self {
            name: name.into(),
            monitor: Monitor::new(name, settings.clone()),
            settings,
            has_store,
            unread: has_store,
            unsaved: Vec::new(),
            seasons_saved: f64::NEG_INFINITY,
            measured: None,
            reliance: Reliance::All,
            firing: Vec::new(),
        }
    }

    /// Goes on from the stored state, unless that has been read already or cannot be read now.
    pub fn read(&mut self, store: &Store, identity: &Identity) {
        let Some(mut stored) = self.unread.then(|| store.load(identity)).flatten() else { return };
        if self.reliance == Reliance::Seasons {
            stored = Stored { seasons: stored.seasons, ..Stored::default() };
        }
        if !stored.is_empty() {
            self.start_from(stored);
            let held = std::mem::take(&mut self.unsaved);
            self.observe(held);
        }
        self.unread = false;
    }

    /// Whether the stored state is still to be read.
    pub fn is_unread(&self) -> bool {
        self.unread
    }

    fn start_from(&mut self, Stored { progress, seasons, samples }: Stored) {
        self.measured = None;
        let samples =
            samples.decode().inspect(|sample| self.measured = measured_at(sample).or(self.measured));
        self.monitor = Monitor::restore(&self.name, self.settings.clone(), progress, seasons, samples);
    }

    /// Gets ready to go on after a panic in any of its methods. The stored seasons are never given up.
    pub fn recover(&mut self) {
        let (reliance, plan) = match self.reliance {
            Reliance::All => (Reliance::SecondTry, "it will be tried again"),
            Reliance::SecondTry => (Reliance::Seasons, "all but the seasons will be learned afresh"),
            _ => (Reliance::Nothing, "learning starts afresh, and the stored seasons are left as they are"),
        };
        error!(system = self.name, "an assessment failed, which is a bug; {plan}");
        self.reliance = reliance;
        self.unread = self.has_store && reliance != Reliance::Nothing;
        if reliance < Reliance::SecondTry {
            let seasons = (reliance == Reliance::Seasons).then(|| self.monitor.seasons());
            self.unsaved.clear();
            self.start_from(Stored { seasons, ..Stored::default() });
        }
        if reliance == Reliance::Nothing {
            self.seasons_saved = f64::INFINITY;
        }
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

    /// The time of the newest sample that has requests. Later ones only tell of scrapes that timed out.
    pub fn measured(&self) -> Option<f64> {
        self.measured
    }

    /// Learns from those of `samples` that are new.
    pub fn observe(&mut self, samples: Vec<Sample>) {
        for sample in samples {
            match self.latest() {
                Some(latest) if sample.time < latest && latest > clock::wall() + LONGEST_HIDDEN_STEP => {
                    warn!(
                        system = self.name,
                        "the clock went back by more than a day, so learning starts afresh"
                    );
                    *self = Self {
                        unread: self.unread,
                        ..Self::new(&self.name, self.settings.clone(), self.has_store)
                    };
                }
                Some(latest) if sample.time <= latest => continue,
                _ => {}
            }
            self.monitor.observe(&sample);
            self.measured = measured_at(&sample).or(self.measured);
            self.unsaved.extend(self.has_store.then_some(sample));
        }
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

    /// Notes that an assessment with a model was made and published without a panic.
    pub fn succeeded(&mut self) {
        self.reliance = Reliance::All;
    }

    /// Stores the samples observed since the last call, and as much else as `save` asks or is due.
    pub fn save(&mut self, store: &Store, identity: &Identity, save: Save<'_>) {
        if self.unread {
            self.unsaved.drain(..self.unsaved.len().saturating_sub(MOST_HELD));
            return;
        }
        let Some(latest) = self.latest() else { return };
        let age = latest - self.seasons_saved;
        let (with_progress, with_seasons, digest) = match save {
            // The time of the newest stored sample tells a restart where to go on loading history. It must not run
            // ahead of the stored seasons, which are all that is kept of samples older than the window.
            Save::Samples if age >= SEASONS_EVERY => return self.trim_unsaved(latest),
            Save::Samples => (false, false, None),
            Save::Assessment(digest) => (true, age >= SEASONS_EVERY, digest),
            Save::Everything => (true, age >= 0.0, None),
        };
        self.trim_unsaved(latest);
        let update = Update {
            progress: with_progress.then(|| self.monitor.progress()),
            seasons: with_seasons.then(|| self.monitor.seasons()),
            digest,
            samples: std::mem::take(&mut self.unsaved),
        };
        if store.save(identity, self.settings.window, latest, update) && with_seasons {
            self.seasons_saved = latest;
        }
    }

    fn trim_unsaved(&mut self, latest: f64) {
        self.unsaved.retain(|sample| sample.time > latest - self.settings.window);
    }
}

fn measured_at(sample: &Sample) -> Option<f64> {
    sample.classes.is_some().then_some(sample.time)
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;

    use super::*;
    use crate::window::{ClassSample, ResourceSample};

    const DAY: u32 = 144;

    fn identity() -> Identity {
        Identity { name: "shop".into(), entry: "shop".into(), fingerprint: String::new(), labels: Vec::new() }
    }

    /// Samples of ten minutes, with a daily cycle.
    fn samples(steps: std::ops::Range<u32>) -> Vec<Sample> {
        let sample = |step: u32| {
            let rate = 10.0 + 5.0 * (std::f64::consts::TAU * f64::from(step) / f64::from(DAY)).sin();
            let class =
                ClassSample { name: "/list".into(), throughput: Some(rate), ..ClassSample::default() };
            let cpu =
                ResourceSample { name: "cpu".into(), utilization: Some(rate / 30.0), ..Default::default() };
            let time = 1e9 + 600.0 * f64::from(step);
            Sample {
                time,
                duration: 600.0,
                classes: Some(vec![class]),
                resources: vec![cpu],
                scrape: None,
                replicas: None,
            }
        };
        steps.map(sample).collect()
    }

    fn learner() -> Learner {
        Learner::new("shop", Settings { interval: 600.0, window: 30_000.0, ..Settings::default() }, true)
    }

    fn work(learner: &mut Learner, store: &Store, steps: std::ops::Range<u32>) {
        learner.read(store, &identity());
        learner.observe(samples(steps));
        learner.assess(learner.latest().unwrap());
        learner.save(store, &identity(), Save::Everything);
    }

    /// A store with three days of seasons.
    fn experienced() -> (TempDir, Store, Learner) {
        let (folder, mut learner) = (TempDir::new().unwrap(), learner());
        let store = Store::open(folder.path()).unwrap();
        work(&mut learner, &store, 0..3 * DAY);
        (folder, store, learner)
    }

    /// The seasons as text, and the number of samples.
    fn stored(store: &Store) -> (String, usize) {
        let stored = store.load(&identity()).unwrap();
        (serde_json::to_string(&stored.seasons.unwrap()).unwrap(), stored.samples.decode().count())
    }

    /// What is stored after a restart and four more samples, if nothing goes wrong.
    fn undisturbed() -> (String, usize) {
        let (_folder, store, _) = experienced();
        work(&mut learner(), &store, 3 * DAY..3 * DAY + 4);
        stored(&store)
    }

    #[test]
    fn a_read_that_fails_loses_nothing() {
        let (_folder, store, _) = experienced();
        let mut restarted = learner();
        store.execute("ALTER TABLE seasons RENAME COLUMN data TO other");
        restarted.read(&store, &identity());
        store.execute("ALTER TABLE seasons RENAME COLUMN other TO data");
        restarted.observe(samples(3 * DAY..3 * DAY + 2));
        restarted.save(&store, &identity(), Save::Everything);
        work(&mut restarted, &store, 3 * DAY + 2..3 * DAY + 4);
        assert_eq!(stored(&store), undisturbed());
    }

    #[test]
    fn a_kill_while_history_is_loaded_leaves_no_claim_to_have_loaded_it() {
        let (folder, mut killed) = (TempDir::new().unwrap(), learner());
        let store = Store::open(folder.path()).unwrap();
        killed.read(&store, &identity());
        killed.observe(samples(0..2 * DAY));
        killed.save(&store, &identity(), Save::Samples);
        assert_eq!(store.systems(), []);

        work(&mut learner(), &store, 0..3 * DAY);
        assert_eq!(stored(&store), stored(&experienced().1));
    }

    #[test]
    fn a_panic_loses_nothing() {
        let (_folder, store, mut learner) = experienced();
        learner.observe(samples(3 * DAY..3 * DAY + 2));
        learner.recover();
        work(&mut learner, &store, 3 * DAY + 2..3 * DAY + 4);
        assert_eq!(stored(&store), undisturbed());
    }

    #[test]
    fn panics_in_a_row_give_up_the_window_and_never_the_stored_seasons() {
        let (_folder, store, mut learner) = experienced();
        let (seasons, _) = stored(&store);
        (0..2).for_each(|_| learner.recover());
        learner.read(&store, &identity());
        assert_eq!(learner.latest(), None);
        assert_eq!(serde_json::to_string(&learner.monitor.seasons()).unwrap(), seasons);
        learner.recover();
        work(&mut learner, &store, 3 * DAY..4 * DAY);
        assert_eq!(stored(&store).0, seasons);
    }
}
