//! One watched system, shared by the task that reads its source, the workers and the HTTP server.
//!
//! Samples go into an inbox, a worker takes them to the learner, and the result is published. The lock on the
//! inbox and the result is only ever held briefly, so neither scraping nor `/metrics` waits for numerics.
//!
//! After a start, the result that was stored last is served until the model has been fitted again, and for no
//! longer than it would have been without the restart.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tracing::warn;

use super::learner::{Learner, Save};
use super::storage::Identity;
use super::{Shared, clock, lock};
use crate::predict::{Assessment, Settings};
use crate::report::{Digest, LastSeen, Outage, SystemStatus};
use crate::window::{Sample, Scrape};

/// An inbox this full is worked on without waiting for the next assessment.
const BATCH: usize = 128;
/// If the workers cannot keep up, the older half of an inbox this full is dropped.
const MOST_WAITING: usize = 50_000;

pub struct System {
    /// As it was at first. The labels may have changed since.
    pub identity: Identity,
    state: Mutex<State>,
    /// `None` until a worker first has it.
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
    /// Whether the stored samples are fresh enough to be assessed.
    assess_at_start: bool,
    retired: bool,
    health: Health,
    /// The `fresh_until` of the samples that were assessed last.
    assessed_until: f64,
    published: Option<Published>,
    last_seen: Option<LastSeen>,
    cause: Option<String>,
}

struct Published {
    digest: Arc<Digest>,
    /// `None` if the digest is from storage, or has only the alerts of a server that has long stopped answering.
    assessment: Option<Arc<Assessment>>,
    from_storage: bool,
    /// When it goes stale, on the monotonic clock.
    until: f64,
}

/// How reading a system's source has gone.
#[derive(Debug, Clone, Default)]
pub struct Health {
    /// Whether the source has been asked yet.
    pub asked: bool,
    pub outage: Option<Outage>,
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
            assess_at_start: false,
            retired: false,
            health: Health::default(),
            assessed_until: f64::NEG_INFINITY,
            published: None,
            last_seen: None,
            cause: None,
        };
        Self { identity, state: Mutex::new(state), learner: Mutex::default() }
    }

    /// What to show of it now.
    pub fn status(&self) -> SystemStatus {
        let state = lock(&self.state);
        let current = state.current();
        SystemStatus {
            name: self.identity.name.clone(),
            labels: state.labels.clone(),
            outage: state.health.outage.clone(),
            digest: current.map(|published| published.digest.clone()),
            assessment: current.and_then(|published| published.assessment.clone()),
            from_storage: current.is_some_and(|published| published.from_storage),
            last_seen: state.last_seen.clone(),
            cause: state.cause.clone(),
        }
    }

    /// The status with its whole assessment. After a start, that is worked out here and out of turn. Blocks.
    pub fn full_status(&self, shared: &Shared) -> SystemStatus {
        if !lock(&self.state).restored {
            self.work(shared);
        }
        self.status()
    }

    /// The time of the assessment that is being served.
    pub fn assessed_at(&self) -> Option<f64> {
        lock(&self.state).current().map(|published| published.digest.brief.time)
    }

    pub fn health(&self) -> Health {
        lock(&self.state).health.clone()
    }

    /// The time of the newest sample.
    pub fn latest(&self) -> Option<f64> {
        lock(&self.state).latest
    }

    /// Whether it has nothing to show until its stored samples have been read and assessed.
    pub fn is_restoring(&self) -> bool {
        let state = lock(&self.state);
        !state.restored && !state.retired && state.assess_at_start && state.published.is_none()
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

    pub fn set_cause(&self, cause: Option<String>) {
        lock(&self.state).cause = cause;
    }

    /// Stops all work on a system that is no longer watched.
    pub fn retire(&self) {
        lock(&self.state).retired = true;
    }

    /// Records how a read went. Returns whether the system went down or came back.
    pub fn record(&self, error: Option<String>) -> bool {
        let health = &mut lock(&self.state).health;
        health.asked = true;
        let before = health.outage.take();
        match error {
            Some(error) => {
                health.errors += 1;
                let (since, reads) =
                    before.as_ref().map_or((clock::wall(), 0), |outage| (outage.since, outage.reads));
                health.outage = Some(Outage { error, since, reads: reads.saturating_add(1) });
            }
            None => health.last_success = Some(clock::wall()),
        }
        health.outage.is_some() != before.is_some()
    }

    /// Takes in samples, of which the last is `age` seconds old.
    pub fn deliver(self: &Arc<Self>, shared: &Arc<Shared>, samples: Vec<Sample>, age: f64) {
        self.accept(shared, shared.application.pass(self, samples), age);
    }

    /// The same for samples that the application has seen.
    pub fn accept(self: &Arc<Self>, shared: &Arc<Shared>, samples: Vec<Sample>, age: f64) {
        let mut state = lock(&self.state);
        if samples.iter().any(|sample| sample.classes.is_some() || sample.scrape == Some(Scrape::TimedOut)) {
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

    /// Serves the stored `digest`, and has the stored state read and assessed, if they are still fresh at `now`.
    pub fn restore(self: &Arc<Self>, shared: &Arc<Shared>, digest: Option<Digest>, now: f64) {
        let mut state = lock(&self.state);
        let age = state.latest.map_or(f64::INFINITY, |latest| (now - latest).abs());
        state.refresh(age);
        state.assess_at_start = state.fresh_until > clock::monotonic();
        state.assess_at = state.assess_at_start.then_some(now);
        if let Some(digest) = digest {
            let age = age.max((now - digest.brief.time).abs());
            let (digest, until) = (Arc::new(digest), clock::monotonic() - age + stale_after(&state.settings));
            state.last_seen = LastSeen::of(digest.brief.time, &digest, None);
            state.published = (until > clock::monotonic()).then_some(Published {
                digest,
                assessment: None,
                from_storage: true,
                until,
            });
        }
        self.schedule(shared, &mut state);
    }

    /// Ends a tick: has the system assessed if that is `due` or it has not been lately, or drops stale predictions.
    pub fn tick(self: &Arc<Self>, shared: &Arc<Shared>, now: f64, due: bool) {
        let mut state = lock(&self.state);
        if state.current().is_none() {
            self.publish(&mut state, None);
        }
        let (unassessed, has_news) =
            (state.assessed_until <= clock::monotonic(), state.assessed_until < state.fresh_until);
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
            let (identity, samples) = (self.current_identity(), std::mem::take(&mut lock(&self.state).inbox));
            guarded(shared, learner, |learner| {
                learner.read(store, &identity);
                learner.observe(samples);
                learner.save(store, &identity, Save::Everything);
            });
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
            system.work(&for_job);
            let mut state = lock(&system.state);
            state.scheduled = false;
            system.schedule(&for_job, &mut state);
        });
    }

    fn work(&self, shared: &Shared) {
        let mut learner = lock(&self.learner);
        let job = {
            let mut state = lock(&self.state);
            if state.retired {
                return;
            }
            Job {
                settings: state.settings.clone(),
                samples: std::mem::take(&mut state.inbox),
                assess_at: state.assess_at.take(),
                fresh_until: state.fresh_until,
                serves_stored: state.current().is_some_and(|published| published.from_storage),
            }
        };
        let learner = learner.get_or_insert_with(|| {
            Learner::new(&self.identity.name, job.settings.clone(), shared.store.is_some())
        });
        guarded(shared, learner, |learner| self.learn(shared, learner, job));
        lock(&self.state).restored = true;
    }

    fn learn(&self, shared: &Shared, learner: &mut Learner, job: Job) {
        let identity = self.current_identity();
        shared.store.iter().for_each(|store| learner.read(store, &identity));
        let save = |learner: &mut Learner, save| {
            shared.store.iter().for_each(|store| learner.save(store, &identity, save))
        };
        let start = Instant::now();
        learner.reconfigure(&job.settings);
        learner.observe(job.samples);
        // The stored result is better than one made without the stored state.
        let Some(now) = job.assess_at.filter(|_| !(learner.is_unread() && job.serves_stored)) else {
            return save(learner, Save::Samples);
        };
        let assessment = Arc::new(learner.assess(now));
        // Scrapes that time out keep an overload's alert alive, but not the figures from before they began to.
        let measured =
            learner.measured().filter(|&time| learner.latest() < Some(time + stale_after(&job.settings)));
        let digest = match measured {
            Some(_) => Some(Digest::of(&assessment)),
            None => Digest::of_overload(&assessment),
        };
        shared.metrics.assessment_duration.observe(start.elapsed().as_secs_f64());
        // Storing comes first, so that no alert is ever seen that a crash could take back.
        let digest = digest.map(Arc::new);
        save(learner, Save::Assessment(digest.as_deref()));
        if assessment.findings.is_ok() {
            learner.succeeded();
        }

        let mut state = lock(&self.state);
        state.assessed_until = job.fresh_until;
        let seen = measured
            .zip(digest.as_ref())
            .and_then(|(time, digest)| LastSeen::of(time, digest, Some(&assessment)));
        // A second assessment of the same requests says less of them than the first.
        let is_news = |seen: &LastSeen| {
            state.last_seen.as_ref().is_none_or(|old| old.time < seen.time || old.assessment.is_none())
        };
        if let Some(seen) = seen.filter(is_news) {
            state.last_seen = Some(seen);
        }
        let assessment = measured.map(|_| assessment);
        let published = digest.clone().map(|digest| Published {
            digest,
            assessment,
            from_storage: false,
            until: job.fresh_until,
        });
        self.publish(&mut state, published);
    }

    fn publish(&self, state: &mut State, published: Option<Published>) {
        if state.published.is_some() && published.is_none() {
            warn!(
                system = self.identity.name,
                "predictions and alerts are withdrawn, for lack of fresh samples"
            );
        }
        state.published = published;
    }
}

/// What a worker takes from the state.
struct Job {
    settings: Settings,
    samples: Vec<Sample>,
    assess_at: Option<f64>,
    fresh_until: f64,
    serves_stored: bool,
}

/// Keeps a bug in the numerics to one system.
fn guarded(shared: &Shared, learner: &mut Learner, work: impl FnOnce(&mut Learner)) {
    if catch_unwind(AssertUnwindSafe(|| work(learner))).is_err() {
        shared.metrics.assessment_errors.inc();
        // A panic while recovering leads to the next step down, of which the last uses nothing that was learned.
        if catch_unwind(AssertUnwindSafe(|| learner.recover())).is_err() {
            learner.recover();
        }
    }
}

impl State {
    fn current(&self) -> Option<&Published> {
        self.published.as_ref().filter(|published| published.until > clock::monotonic())
    }

    fn refresh(&mut self, age: f64) {
        self.fresh_until = self.fresh_until.max(clock::monotonic() - age + stale_after(&self.settings));
    }
}
