//! One watched system, shared by the task that reads its source, the workers and the HTTP server.
//!
//! Samples go into an inbox, a worker takes them to the learner, and the result is published. The lock on the
//! inbox and the result is only ever held briefly, so neither scraping nor `/metrics` waits for numerics.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tracing::{error, warn};

use super::learner::{Learner, Save};
use super::storage::Identity;
use super::{Shared, clock, lock};
use crate::predict::{Assessment, Settings};
use crate::report::SystemStatus;
use crate::window::Sample;

/// An inbox this full is worked on without waiting for the next assessment.
const BATCH: usize = 128;
/// If the workers cannot keep up, the older half of an inbox this full is dropped.
const MOST_WAITING: usize = 50_000;

pub struct System {
    /// As it was at first. The labels may have changed since.
    pub identity: Identity,
    state: Mutex<State>,
    /// `None` until the stored state has been read.
    learner: Mutex<Option<Learner>>,
}

struct State {
    labels: Vec<(String, String)>,
    settings: Settings,
    inbox: Vec<Sample>,
    /// The time of the newest sample, stored or delivered.
    latest: Option<f64>,
    /// When, on the monotonic clock, the samples delivered so far go stale.
    fresh_until: f64,
    /// The time for which an assessment is wanted.
    assess_at: Option<f64>,
    /// Whether a worker has this system, or will.
    scheduled: bool,
    restored: bool,
    retired: bool,
    health: Health,
    /// The last assessment, and when it goes stale.
    published: Option<(Arc<Assessment>, f64)>,
}

/// How reading a system's source has gone.
#[derive(Debug, Clone, Default)]
pub struct Health {
    /// Whether the source has been asked yet.
    pub asked: bool,
    pub error: Option<String>,
    pub errors: u64,
    pub last_success: Option<f64>,
}

/// How long predictions outlive the last sample: 5 minutes by default, as long as a series does in Prometheus.
pub fn stale_after(settings: &Settings) -> f64 {
    (5.0 * settings.assess_every).max(20.0 * settings.interval)
}

impl System {
    /// A system whose newest stored sample, if any, is from the time `stored`.
    pub fn new(identity: Identity, settings: Settings, stored: Option<f64>) -> Self {
        let state = State {
            labels: identity.labels.clone(),
            settings,
            inbox: Vec::new(),
            latest: stored,
            fresh_until: f64::NEG_INFINITY,
            assess_at: None,
            scheduled: false,
            restored: stored.is_none(),
            retired: false,
            health: Health::default(),
            published: None,
        };
        Self { identity, state: Mutex::new(state), learner: Mutex::default() }
    }

    /// What to show of it now.
    pub fn status(&self) -> SystemStatus {
        let state = lock(&self.state);
        let (assessment, error) = (state.assessment().cloned(), state.health.error.clone());
        let (name, labels) = (self.identity.name.clone(), state.labels.clone());
        SystemStatus { name, labels, up: error.is_none(), error, assessment }
    }

    pub fn health(&self) -> Health {
        lock(&self.state).health.clone()
    }

    /// The time of the newest sample.
    pub fn latest(&self) -> Option<f64> {
        lock(&self.state).latest
    }

    /// Whether what was stored of it has yet to be read and assessed.
    pub fn is_restoring(&self) -> bool {
        let state = lock(&self.state);
        !state.restored && !state.retired
    }

    /// Whether it has samples that are not stale.
    pub fn is_fresh(&self) -> bool {
        lock(&self.state).fresh_until > clock::monotonic()
    }

    pub fn reconfigure(&self, settings: &Settings) {
        lock(&self.state).settings = settings.clone();
    }

    pub fn relabel(&self, labels: &[(String, String)]) {
        let mut state = lock(&self.state);
        if state.labels != labels {
            state.labels = labels.into();
        }
    }

    /// Stops all work on a system that is no longer watched.
    pub fn retire(&self) {
        lock(&self.state).retired = true;
    }

    /// Records how a read went. Returns whether the system went down or came back.
    pub fn record(&self, error: Option<String>) -> bool {
        let health = &mut lock(&self.state).health;
        health.asked = true;
        match error {
            Some(_) => health.errors += 1,
            None => health.last_success = Some(clock::wall()),
        }
        error.is_some() != std::mem::replace(&mut health.error, error).is_some()
    }

    /// Takes in samples, of which the last is `age` seconds old.
    pub fn deliver(self: &Arc<Self>, shared: &Arc<Shared>, samples: Vec<Sample>, age: f64) {
        let mut state = lock(&self.state);
        if samples.iter().any(|sample| sample.classes.is_some()) {
            state.refresh(age);
        }
        state.latest = samples.last().map(|sample| sample.time).or(state.latest);
        state.inbox.extend(samples);
        if state.inbox.len() > MOST_WAITING {
            state.inbox.drain(..MOST_WAITING / 2);
            shared.metrics.dropped_samples.inc_by(MOST_WAITING as u64 / 2);
        }
        self.schedule(shared, &mut state);
    }

    /// Has the stored state read, and assessed if it is still fresh at `now`.
    pub fn restore(self: &Arc<Self>, shared: &Arc<Shared>, now: f64) {
        let mut state = lock(&self.state);
        let age = state.latest.map_or(f64::INFINITY, |latest| (now - latest).abs());
        state.refresh(age);
        state.assess_at = (state.fresh_until > clock::monotonic()).then_some(now);
        self.schedule(shared, &mut state);
    }

    /// Ends a tick: has the system assessed if that is `due` or it has no predictions, or drops stale ones.
    pub fn tick(self: &Arc<Self>, shared: &Arc<Shared>, now: f64, due: bool) {
        let mut state = lock(&self.state);
        let unassessed = state.assessment().is_none();
        if unassessed && state.published.take().is_some() {
            warn!(
                system = self.identity.name,
                "predictions and alerts are withdrawn, for lack of fresh samples"
            );
        }
        let has_news = state.published.as_ref().is_none_or(|(_, until)| *until < state.fresh_until);
        if (due || unassessed) && has_news && state.fresh_until > clock::monotonic() {
            state.assess_at = Some(now);
            self.schedule(shared, &mut state);
        }
    }

    /// Stores everything, before the daemon stops. Blocks.
    pub fn flush(&self, shared: &Shared) {
        let mut learner = lock(&self.learner);
        self.retire();
        if let (Some(learner), Some(store)) = (&mut *learner, &shared.store) {
            let mut samples = std::mem::take(&mut lock(&self.state).inbox);
            learner.observe(&mut samples);
            learner.save(store, &self.current_identity(), samples, Save::Everything);
        }
    }

    fn current_identity(&self) -> Identity {
        Identity { labels: lock(&self.state).labels.clone(), ..self.identity.clone() }
    }

    fn schedule(self: &Arc<Self>, shared: &Arc<Shared>, state: &mut State) {
        let wanted = state.assess_at.is_some() || state.inbox.len() >= BATCH || !state.restored;
        if !wanted || state.scheduled || state.retired {
            return;
        }
        state.scheduled = true;
        let (system, for_job) = (self.clone(), shared.clone());
        shared.workers.run(move || {
            let panicked = catch_unwind(AssertUnwindSafe(|| system.work(&for_job))).is_err();
            if panicked {
                system.start_afresh(&for_job);
            }
            let mut state = lock(&system.state);
            (state.scheduled, state.restored) = (false, true);
            system.schedule(&for_job, &mut state);
        });
    }

    fn work(&self, shared: &Shared) {
        let mut learner = lock(&self.learner);
        let (settings, mut samples, assess_at, fresh_until) = {
            let mut state = lock(&self.state);
            if state.retired {
                return;
            }
            (
                state.settings.clone(),
                std::mem::take(&mut state.inbox),
                state.assess_at.take(),
                state.fresh_until,
            )
        };
        let learner = learner.get_or_insert_with(|| {
            let stored = shared.store.as_ref().map(|store| store.load(&self.identity));
            Learner::new(&self.identity.name, settings.clone(), stored.unwrap_or_default())
        });
        let start = Instant::now();
        learner.reconfigure(&settings);
        learner.observe(&mut samples);
        let assessment = assess_at.map(|now| learner.assess(now));
        if assessment.is_some() {
            shared.metrics.assessment_duration.observe(start.elapsed().as_secs_f64());
        }
        // Storing comes first, so that no alert is ever seen that a crash could take back.
        if let Some(store) = &shared.store {
            let save = if assessment.is_some() { Save::Progress } else { Save::Samples };
            learner.save(store, &self.current_identity(), samples, save);
        }
        if let Some(assessment) = assessment {
            lock(&self.state).published = Some((Arc::new(assessment), fresh_until));
        }
    }

    /// A bug in the numerics costs one system what it has learned, and nothing more.
    fn start_afresh(&self, shared: &Shared) {
        error!(system = self.identity.name, "an assessment failed, which is a bug; learning starts afresh");
        shared.metrics.assessment_errors.inc();
        let settings = lock(&self.state).settings.clone();
        *lock(&self.learner) = Some(Learner::new(&self.identity.name, settings, Default::default()));
    }
}

impl State {
    fn assessment(&self) -> Option<&Arc<Assessment>> {
        self.published
            .as_ref()
            .filter(|(_, until)| *until > clock::monotonic())
            .map(|(assessment, _)| assessment)
    }

    fn refresh(&mut self, age: f64) {
        self.fresh_until = self.fresh_until.max(clock::monotonic() - age + stale_after(&self.settings));
    }
}
