//! What is wrong with a system's readings, in words. The words stay the same while the fault lasts.

use super::target::Target;
use super::{Assembler, is_load};
use crate::telemetry::{Measure, Role};

/// A service exports a series only after its first request, so a feed may be empty for this many intervals.
const EMPTY_INTERVALS: f64 = 20.0;

/// The advice for a selector that matches nothing.
pub const SEE_CHECK: &str = "`loadline check` says why.";

const SAWTOOTH: &str = "the request counters keep falling and coming back\n\
    Several workers or replicas answer at one address, each with counters of its own. List each replica under `urls` \
    or `dns`, or have the workers share their counters (in Python, with PROMETHEUS_MULTIPROC_DIR).";

const FALLEN: &str = "the request counters went back\n\
    That is harmless after a restart. Otherwise several workers answer at one address, each with counters of its own.";

/// When each feed last brought something new.
#[derive(Debug, Clone)]
pub struct Activity {
    newest: Vec<f64>,
    at: Vec<Option<f64>>,
    first: Option<f64>,
    has_requests: bool,
    now: f64,
}

/// Faults that stop predictions, and faults that only make them poorer.
#[derive(Debug, Default)]
pub struct Health {
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
}

impl Activity {
    pub fn new(feeds: usize) -> Self {
        Self {
            newest: vec![f64::NEG_INFINITY; feeds],
            at: vec![None; feeds],
            first: None,
            has_requests: false,
            now: 0.0,
        }
    }

    /// As if nothing had been read, except that the system is known to exist.
    pub fn restarted(&self) -> Self {
        Self { has_requests: self.has_requests, ..Self::new(self.at.len()) }
    }

    /// Notes the time of each feed's newest reading, as of `now`.
    pub fn note(&mut self, now: f64, newest: impl Iterator<Item = f64>) {
        self.now = now;
        self.first.get_or_insert(now);
        for ((known, at), newest) in self.newest.iter_mut().zip(&mut self.at).zip(newest) {
            if newest > *known {
                // Old readings, as history brings them, are no sign of life.
                (*known, *at) = (newest, Some(now.min(newest + 300.0)));
            }
        }
        self.has_requests |= self.at.first().is_some_and(Option::is_some);
    }

    fn silence(&self, feed: usize) -> f64 {
        self.now - self.at.get(feed).copied().flatten().or(self.first).unwrap_or(self.now)
    }
}

impl Assembler {
    /// Whether requests have ever been seen.
    pub fn has_requests(&self) -> bool {
        self.activity.has_requests
    }

    /// Whether every feed has been silent for so long that the system no longer exists.
    pub fn has_gone(&self) -> bool {
        let long = |feed| {
            self.activity.silence(feed) > self.patience(feed).max(EMPTY_INTERVALS * self.timing.interval)
        };
        if self.has_requests() { long(0) } else { (0..self.stores.by_feed.len()).all(long) }
    }

    /// Whether a feed has been silent for longer than late readings would explain.
    pub fn is_overdue(&self, feed: usize) -> bool {
        self.activity.silence(feed) > self.patience(feed) + self.timing.lateness
    }

    fn patience(&self, feed: usize) -> f64 {
        self.timing.patience(self.stores.by_feed.get(feed).map(|store| store.cadence()).unwrap_or_default())
    }

    fn is_silent(&self, feed: usize) -> bool {
        self.activity.at.get(feed).is_none_or(Option::is_none)
            || self.activity.silence(feed) > self.patience(feed)
    }

    pub fn health(&self) -> Health {
        let mut health = Health { errors: self.excess.iter().cloned().collect(), warnings: Vec::new() };
        let spec = &self.stores.spec;
        let any_target = |test: fn(&Target) -> bool| {
            self.stores.requests().is_some_and(|counters| counters.any_target(test))
        };
        if any_target(Target::is_sawtooth) {
            health.errors.push(SAWTOOTH.into());
        } else if any_target(Target::has_fallen) {
            health.warnings.push(FALLEN.into());
        }
        let all_silent = (0..spec.feeds.len()).all(|feed| self.is_silent(feed));
        for (index, (feed, store)) in spec.feeds.iter().zip(&self.stores.by_feed).enumerate() {
            let origin = || spec.origins.get(feed.origin).map(|origin| origin.describe()).unwrap_or_default();
            let gives_servers =
                matches!(feed.role, Role::Resource(_, Measure::Servers | Measure::ServerCount));
            let needed = index == 0 || is_load(feed.role) || gives_servers;
            let fatal = needed
                && (all_silent || self.activity.silence(index) > EMPTY_INTERVALS * self.timing.interval);
            if self.is_silent(index) && (index == 0 || !all_silent) {
                let message =
                    format!("`{}` matches no current series at {}\n{SEE_CHECK}", feed.query, origin());
                (if fatal { &mut health.errors } else { &mut health.warnings }).push(message);
            } else if needed
                && !gives_servers
                && store.cadence().period().is_some_and(|p| p > 2.5 * self.timing.interval + 1.0)
            {
                health.warnings.push(format!(
                    "{} is refreshed less often than `interval`, so samples are longer and fewer\n\
                     Set `interval` to the time between its readings.",
                    spec.describe(feed)
                ));
            }
        }
        for (resource, _) in
            spec.resources.iter().zip(&self.readers).filter(|(_, reader)| reader.is_overfull())
        {
            health.errors.push(format!(
                "{} accounts for more time than its servers have\n\
                 Set `servers` to the cores of one replica, and check `unit`.",
                resource.name
            ));
        }
        health
    }
}
