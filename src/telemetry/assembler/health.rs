//! What is wrong with a system's readings, as messages. A message stays the same while its fault lasts.

use super::Assembler;
use super::resource::ResourceReader;
use super::stores::{Store, is_load};
use super::target::Target;
use crate::telemetry::{Fault, FaultKind, Feed, Measure, Origin, ResourceSpec, Role, is_limit};
use crate::words::{printable, some_of};

/// A service exports a series only after its first request, so a feed may be empty for this many intervals.
const EMPTY_INTERVALS: f64 = 20.0;

/// What a JVM gives for a utilization that it cannot read.
pub const UNAVAILABLE: f64 = -1.0;

const SAWTOOTH: &str = "the request counters keep falling and coming back\n\
    Several workers or replicas answer at one address, each with counters of its own. List each replica under `urls` \
    or `dns`, or have the workers share their counters (in Python, with PROMETHEUS_MULTIPROC_DIR).";

const FALLING: &str = "the request counters keep falling\n\
    The metric is a gauge or is reset at each scrape, or its process keeps restarting. A gauge of requests a second \
    goes under `rate`. OpenTelemetry's delta temporality resets it too: choose cumulative.";

const STALE: &str = "a replica's counters all stand still, its CPU's too, so it is taken to be unread\n\
    A cache serves an old page, or the process is frozen. If the page is refreshed at a fixed pace, set `interval` to it.";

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

/// Readings of one feed that could not be taken as they came.
#[derive(Debug, Clone, Copy, Default)]
pub struct Flaws {
    /// The time and the value of the last reading that was `NaN`, infinite or [`UNAVAILABLE`].
    unusable: Option<(f64, f64)>,
    /// Whether there was one before it. Some gauges are `NaN` in their first scrape only.
    unusable_again: bool,
    /// When a series last came twice at one time, with two values.
    pub repeated_at: Option<f64>,
}

impl Flaws {
    pub fn note_unusable(&mut self, time: f64, value: f64) {
        if self.unusable.is_none_or(|(last, _)| time > last) {
            self.unusable_again = self.unusable.replace((time, value)).is_some();
        }
    }
}

/// Faults that stop predictions, and faults that only make them poorer.
#[derive(Debug, Default)]
pub struct Health {
    pub errors: Vec<Fault>,
    pub warnings: Vec<Fault>,
}

impl Health {
    fn error(&mut self, fault: impl Into<Fault>) {
        self.errors.push(fault.into());
    }

    fn warn(&mut self, fault: impl Into<Fault>) {
        self.warnings.push(fault.into());
    }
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
                // A reading from a backfill counts as heard at its own time, not now.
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
        let mut health =
            Health { errors: self.excess.iter().map(Fault::from).collect(), warnings: Vec::new() };
        self.describe_requests(&mut health);
        let spec = &self.stores.spec;
        let all_silent = (0..spec.feeds.len()).all(|feed| self.is_silent(feed));
        for (index, (feed, store)) in spec.feeds.iter().zip(&self.stores.by_feed).enumerate() {
            if !feed.role.is_implied() && !self.describe_values(index, feed, store, &mut health) {
                self.describe_pace(index, feed, store, all_silent, &mut health);
            }
        }
        if let Some(label) = self.stores.by_feed.iter().find_map(Store::copies) {
            health.warn(format!(
                "series come twice, with different `{label}`, and are counted once\n\
                 Nothing needs to change. A condition on `{label}` would halve the queries' size."
            ));
        }
        for (resource, reader) in spec.resources.iter().zip(&self.readers) {
            describe_resource(resource, reader, &mut health);
        }
        health
    }

    fn describe_requests(&self, health: &mut Health) {
        let any_target = |test: fn(&Target) -> bool| {
            self.stores.requests().is_some_and(|counters| counters.any_target(test))
        };
        if any_target(Target::is_sawtooth) {
            health.error(SAWTOOTH);
        } else if any_target(Target::keeps_falling) {
            health.error(FALLING);
        } else if any_target(Target::has_fallen) {
            health.warn(FALLEN);
        }
        health.warnings.extend(self.roster.has_stale().then(|| STALE.into()));
        health.warnings.extend(self.audit.warnings.iter().map(Fault::from));
        health.warnings.extend(self.audit.long_lived.iter().map(|label| {
            format!(
                "upgraded connections, streams or watches are left out by their `{label}`: their life is no response \
                 time\nLeave them out in the selector. To keep them, ask for the label there: {{{label}=~\".*\"}}."
            ).into()
        }));
    }

    /// Whether no sample can be made without this feed.
    fn is_needed(&self, index: usize, feed: &Feed) -> bool {
        match feed.role {
            Role::Resource(_, Measure::Servers | Measure::ServerCount | Measure::Slots) => {
                !self.stores.spec.may_be_absent(feed)
            }
            role => index == 0 || is_load(role),
        }
    }

    /// Names values that cannot be used. True if they are the reason that the feed is silent.
    fn describe_values(&self, index: usize, feed: &Feed, store: &Store, health: &mut Health) -> bool {
        let flaws = self.flaws.get(index).copied().unwrap_or_default();
        let is_current = |time: f64| time >= store.newest() - self.timing.lateness;
        let is_scraped = matches!(self.stores.spec.origins.get(feed.origin), Some(Origin::Scrape(_)));
        if is_scraped && flaws.repeated_at.is_some_and(is_current) {
            health.warn(format!(
                "a series of `{}` is repeated on its page, and only its largest value is counted\n\
                 The service registers the metric twice.",
                feed.query
            ));
        }
        if feed.role.is_cumulative() && matches!(store, Store::Levels(levels) if levels.keeps_falling()) {
            health.error(format!(
                "`{}` keeps falling, so it is not one counter\n\
                 It is a gauge, or several workers answer at one address, each with counters of its own.",
                feed.query
            ));
        }
        // The mean of no requests is rightly NaN.
        let unusable = flaws.unusable.filter(|(time, _)| is_current(*time) && feed.role != Role::Latency);
        let Some((_, value)) = unusable else { return false };
        if flaws.unusable_again {
            let is_fatal = (self.is_needed(index, feed) || feed.role == Role::Histogram)
                && feed.query.selector().is_some();
            let message = format!(
                "`{}` has the value {}, which measures nothing\nMend its exporter, or choose another metric.",
                feed.query,
                if value.is_nan() || value == UNAVAILABLE { value.to_string() } else { "Inf".into() }
            );
            (if is_fatal || self.is_silent(index) && self.is_needed(index, feed) {
                &mut health.errors
            } else {
                &mut health.warnings
            })
            .push(message.into());
        }
        true
    }

    /// Names a feed that has no series, or too few readings.
    fn describe_pace(&self, index: usize, feed: &Feed, store: &Store, all_silent: bool, health: &mut Health) {
        let (spec, interval) = (&self.stores.spec, self.timing.interval);
        let needed = self.is_needed(index, feed);
        if self.is_silent(index) && (index == 0 || !all_silent) && !spec.may_be_absent(feed) {
            let origin = spec.origins.get(feed.origin).map(Origin::describe).unwrap_or_default();
            let mut message = format!("`{}` matches no current series at {origin}", feed.query);
            if matches!(feed.role, Role::Resource(_, Measure::Servers))
                && feed.query.metric().is_some_and(is_limit)
            {
                message += "\nFor pods with no limit, give `max_servers`.";
            }
            let fatal = needed && (all_silent || self.activity.silence(index) > EMPTY_INTERVALS * interval);
            (if fatal { &mut health.errors } else { &mut health.warnings })
                .push(FaultKind::Absent.saying(message));
        } else if (index == 0 || is_load(feed.role))
            && store.cadence().period().is_some_and(|p| p > 2.5 * interval + 1.0)
        {
            health.warn(format!(
                "{} is refreshed less often than `interval`, so samples are longer and fewer\n\
                 Set `interval` to the time between its readings.",
                spec.describe(feed)
            ));
        }
    }
}

fn describe_resource(resource: &ResourceSpec, reader: &ResourceReader, health: &mut Health) {
    let (name, remarks) = (printable(&resource.name), &reader.remarks);
    if reader.is_overfull() {
        health.error(if resource.kind.is_pool() {
            format!("{name} has more slots in use than it has\nSet `slots` to the size of one replica's pool, and check `unit`.")
        } else {
            format!(
                "{name} accounts for more time than its servers have\n\
                 Set `servers` to the cores of one replica, and check `unit` and any `max_servers`."
            )
        });
    }
    if let Some(container) = &remarks.without_limit {
        health.error(format!(
            "{name}: the container {} has no CPU limit\nSet `max_servers` to the cores that it may use.",
            printable(container)
        ));
    }
    if let Some(fullest) = &remarks.fullest {
        health.warn(format!(
            "{name} selects several containers of a pod ({}). A limit binds each container alone, so only the \
             fullest is watched: {}\nGive each container a resource of its own, with {{container=\"NAME\"}}.",
            some_of(reader.containers()),
            printable(fullest)
        ));
    }
    if !remarks.strangers.is_empty() {
        health.warn(format!(
            "{name} selects pods of another workload ({}), which serve none of the requests and are left out\n\
             Narrow the pattern for `pod`, or use `for_each: [namespace, workload]`.",
            some_of(&remarks.strangers)
        ));
    }
    if remarks.is_unbounded {
        let message = format!("{name} has no limit, and is not watched\nIts gauge of `slots` is 0 or less.");
        health.warn(FaultKind::Unbounded(resource.name.clone()).saying(message));
    }
}
