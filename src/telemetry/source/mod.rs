//! The one interface to both sources.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use super::assembler::{Cut, Timing};
use super::fleet::{Fleet, Trouble};
use super::http::FailureKind;
use super::identity::Entry;
use super::prometheus::{ROUNDING, Reader, end_of_step};
use super::scrape::{Clock, Scraper};
use super::{Fault, Origin, SourceSpec};
use crate::window::Sample;
use crate::words::span;

/// After an outage of a Prometheus, at most this many seconds are made up for.
const CATCH_UP_SECONDS: f64 = 6.0 * 3600.0;
/// History is given up after this many refusals in a row.
const BACKFILL_ATTEMPTS: u32 = 6;
/// A piece of history whose connection fails is tried this many times in all, with this pause between them.
const CONNECTION_ATTEMPTS: u32 = 3;
const CONNECTION_PAUSE: Duration = Duration::from_millis(300);
/// Samples that are this many seconds late are pointed out. From the second figure on, they are not the present.
const NOTABLE_LAG: f64 = 60.0;
const STALE_LAG: f64 = 240.0;
/// Ticks are remembered for as long as a sample may be held up.
const REMEMBERED_SECONDS: f64 = 120.0;
const REMEMBERED_INTERVALS: f64 = 12.0;

/// Why a source cannot be read. It holds no secrets.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct SourceError(pub String);

/// What is new about one system.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Reading {
    pub system: String,
    /// The `for_each` labels, then the user's own.
    pub labels: Vec<(String, String)>,
    /// In time order. There may be none or several, and some even with an error.
    pub samples: Vec<Sample>,
    /// Why the system, or one of its replicas, cannot be read.
    pub error: Option<Fault>,
    pub warnings: Vec<Fault>,
}

/// How finely history is read.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Resolution {
    /// As [`Source::poll`] would have read it.
    Full,
    /// One sample in this many seconds, without buckets, which costs the server far less.
    Every(f64),
}

/// The reader of one config entry.
pub struct Source {
    entry: Entry,
    interval: f64,
    /// The time between polls.
    period: f64,
    /// Whether history is read with pauses.
    is_paced: bool,
    /// Whether the last poll could read every server that it asked.
    is_reachable: bool,
    fleet: Fleet,
    scrapers: Vec<Scraper>,
    reader: Option<Reader>,
    clock: Option<Clock>,
    /// The recent polls, at which the samples of scraped requests end.
    ticks: VecDeque<Cut>,
    /// Samples that end by this time were not asked for.
    floor: f64,
}

impl Source {
    /// A source that is to be polled every `interval` seconds. Nothing is contacted yet.
    pub fn new(name: &str, spec: &SourceSpec, interval: f64) -> Result<Self, SourceError> {
        if !(0.001..1e9).contains(&interval) {
            return Err(SourceError(format!("{interval} s cannot be the time between samples")));
        }
        let entry = Entry { name: name.into(), spec: Arc::new(spec.clone()), keep: None };
        let scrapers = spec.origins.iter().enumerate().filter_map(|(index, origin)| match origin {
            Origin::Scrape(pages) => Some(Scraper::new(index, pages, interval)),
            Origin::Prometheus(_) => None,
        });
        Ok(Self {
            fleet: Fleet::new(&entry, timing(spec, interval)),
            reader: Reader::new(&entry, interval),
            scrapers: scrapers.collect(),
            entry,
            interval,
            period: interval,
            is_paced: false,
            is_reachable: true,
            clock: None,
            ticks: VecDeque::new(),
            floor: f64::NEG_INFINITY,
        })
    }

    /// Whether [`Self::backfill`] can read the past.
    pub fn has_history(&self) -> bool {
        self.entry.spec.has_history()
    }

    /// Watches only the systems whose names `keep` accepts. To be called before anything is read.
    pub fn retain(&mut self, keep: impl Fn(&str) -> bool + Send + Sync + 'static) {
        self.entry.keep = Some(Box::new(keep));
    }

    /// Goes easy on the servers, as one of `entries` that are watched for long, with an assessment each `assess_every`.
    ///
    /// A query costs a server little more for several samples than for one, so it is polled once an assessment.
    /// After each piece of history, it gets a pause as long as the piece took.
    pub fn be_light(&mut self, entries: usize, assess_every: f64) {
        self.is_paced = true;
        if self.scrapers.is_empty() {
            self.period = (assess_every / self.interval).round().max(1.0) * self.interval;
        }
        self.reader.iter_mut().for_each(|reader| reader.share_server(&self.entry, entries));
    }

    /// The time until the next poll is of use.
    pub fn period(&self) -> f64 {
        if self.is_reachable { self.period } else { self.interval }
    }

    /// Whether the last poll could read every server that it asked, whatever they had.
    pub fn is_reachable(&self) -> bool {
        self.is_reachable
    }

    fn is_left_out(&self) -> bool {
        !self.entry.spec.is_fleet() && self.entry.keep.as_ref().is_some_and(|keep| !keep(&self.entry.name))
    }

    /// Reads the samples that end after `from` and by `to`, and passes them on in pieces, in time order.
    ///
    /// A server that asks for a pause gets it. After [`Resolution::Full`], polls carry on from where this ended,
    /// even if it failed. Resources that are scraped have no history.
    pub async fn backfill(
        &mut self,
        from: f64,
        to: f64,
        resolution: Resolution,
        mut sink: impl FnMut(Reading),
    ) -> Result<(), SourceError> {
        if !self.has_history() {
            return Err(SourceError(format!(
                "system {:?} is scraped, and only a `prometheus` source has history",
                self.entry.name
            )));
        }
        if !(from.is_finite() && to.is_finite()) || self.is_left_out() {
            return Ok(());
        }
        let step = match resolution {
            Resolution::Every(step) if step > self.interval => step,
            _ => self.interval,
        };
        self.start_at(from.max(0.0), step);
        let mut refusals = 0;
        while let Some(reader) = self.reader.as_mut().filter(|reader| reader.cursor < to) {
            let started = Instant::now();
            let outcome = reader.read_piece(&self.entry, &mut self.fleet, to).await;
            refusals = if outcome.is_ok() { 0 } else { refusals + 1 };
            if let Err(failure) = outcome {
                // Even the shortest piece has then taken a whole timeout, or was too large.
                let hopeless = failure.kind.is_too_much() || refusals >= BACKFILL_ATTEMPTS;
                let is_cut = failure.kind == FailureKind::Incomplete && refusals < CONNECTION_ATTEMPTS;
                let pause = reader.pause().filter(|_| !hopeless).or(is_cut.then_some(CONNECTION_PAUSE));
                self.is_reachable = pause.is_some() || !failure.kind.may_pass();
                tokio::time::sleep(pause.ok_or(SourceError(failure.message))?).await;
                continue;
            }
            let mut trouble = Trouble::default();
            advance_on_grid(&mut self.fleet, reader.cursor, step);
            reader.read_buckets(&self.entry, &mut self.fleet).await;
            reader.report(&mut trouble);
            // A stretch of the past with no data is no fault of today's.
            let readings = self.fleet.readings(&self.entry, &trouble, self.floor).into_iter();
            readings.filter(|reading| !reading.samples.is_empty()).for_each(&mut sink);
            if self.is_paced {
                tokio::time::sleep(started.elapsed()).await;
            }
        }
        Ok(())
    }

    /// Reads what is new at `now`, and returns a reading for each system that exists. Call it once a [`Self::period`].
    ///
    /// It takes no longer than the timeouts of its requests.
    pub async fn poll(&mut self, now: f64) -> Vec<Reading> {
        if self.is_left_out() || !now.is_finite() {
            return Vec::new();
        }
        let clock = self.follow_clock(now);
        let mut trouble = Trouble::default();
        self.position_reader(now);
        for harvest in
            join_all(self.scrapers.iter_mut().map(|scraper| scraper.scrape(&self.entry, clock))).await
        {
            trouble.errors.extend(harvest.errors);
            for found in harvest.pages.iter().flatten() {
                if let Some(assembler) = self.fleet.assembler(&self.entry, &found.binding.identity) {
                    assembler.record(&found.binding, found.time, found.value);
                }
            }
            for (system, replica, outcome) in harvest.probes {
                self.fleet.probe(&system, replica, now, outcome);
            }
        }
        let tick = Cut { at: clock.now(), stamp: now };
        let is_current = self.query(now, &mut trouble).await;
        if !self.has_history() {
            self.advance_on_ticks(tick);
        }
        self.fleet.readings(&self.entry, &trouble, if is_current { self.floor } else { f64::INFINITY })
    }

    /// The clock for this poll. If `now` has stepped, the interval that holds the step is dropped.
    fn follow_clock(&mut self, now: f64) -> Clock {
        // A poll may start late, but not early.
        let steady = -self.interval.max(1.0)..=self.interval.max(5.0);
        match self.clock {
            Some(clock) if steady.contains(&(clock.now() - now)) => return clock,
            Some(_) if !self.scrapers.is_empty() => self.start_at(now - self.interval, self.interval),
            _ => {}
        }
        *self.clock.insert(Clock::showing(now))
    }

    /// Samples younger than this may still be arriving, series by series.
    pub fn delay(&self) -> f64 {
        let delays = self.entry.spec.origins.iter().filter_map(|origin| match origin {
            Origin::Prometheus(server) => Some(server.delay.unwrap_or(self.interval.min(10.0))),
            Origin::Scrape(_) => None,
        });
        delays.fold(0.0, f64::max)
    }

    /// Starts afresh unless the reader can carry on from where it is.
    fn position_reader(&mut self, now: f64) {
        let Some(reader) = &self.reader else { return };
        let reach = now - CATCH_UP_SECONDS.max(8.0 * self.interval)..=now + self.interval;
        if !(reader.is_full() && reach.contains(&reader.cursor)) {
            self.start_at(now - self.delay() - 2.0 * self.interval, self.interval);
        }
    }

    fn start_at(&mut self, from: f64, step: f64) {
        self.fleet.restart(timing(&self.entry.spec, step));
        self.ticks.clear();
        self.floor = from;
        if let Some(reader) = &mut self.reader {
            reader.seek(from, step, step > self.interval);
        }
    }

    /// Reads the servers up to the present. What half a period does not suffice for is left to the next poll.
    ///
    /// False if what was read is not of the present, by the server's clock.
    async fn query(&mut self, now: f64, trouble: &mut Trouble) -> bool {
        let (to, started, has_history) = (now - self.delay(), Instant::now(), self.has_history());
        let Some(reader) = &mut self.reader else { return true };
        while reader.cursor < to {
            let (before, outcome) =
                (reader.cursor, reader.read_piece(&self.entry, &mut self.fleet, to).await);
            if has_history && reader.cursor > before {
                advance_on_grid(&mut self.fleet, reader.cursor, self.interval);
                reader.read_buckets(&self.entry, &mut self.fleet).await;
            }
            self.is_reachable = outcome.map_err(|failure| trouble.errors.push(failure.message)).is_ok();
            if !self.is_reachable || started.elapsed().as_secs_f64() > self.period / 2.0 {
                break;
            }
        }
        reader.report(trouble);
        if let Some(failure) = reader.clock_fault().await {
            trouble.errors.insert(0, failure.message);
            self.is_reachable = false;
            return false;
        }
        if reader.lag > NOTABLE_LAG {
            let messages = if reader.lag > STALE_LAG { &mut trouble.errors } else { &mut trouble.warnings };
            messages.push(lateness(now - to + reader.lag + self.period));
        }
        true
    }

    fn advance_on_ticks(&mut self, tick: Cut) {
        let oldest = tick.at - REMEMBERED_SECONDS.max(REMEMBERED_INTERVALS * self.interval);
        while self.ticks.pop_front_if(|old| old.at < oldest).is_some() {}
        if self.ticks.back().is_none_or(|last| last.stamp < tick.stamp) {
            self.ticks.push_back(tick);
        }
        self.fleet.advance(tick.at, tick.stamp, |time| {
            self.ticks.get(self.ticks.partition_point(|cut| cut.at < time)).copied()
        });
    }
}

/// The message for samples that reach the server up to `lag` seconds after their time.
fn lateness(lag: f64) -> String {
    let minutes = (lag / 60.0).ceil();
    format!(
        "samples reach the server up to {} late, so the figures are that old\n\
         Find what holds them up, such as remote write's queue. If that is usual, set `delay: {minutes}m` under `prometheus`.",
        span(minutes * 60.0)
    )
}

fn timing(spec: &SourceSpec, interval: f64) -> Timing {
    let queries = spec.origins.iter().any(|origin| matches!(origin, Origin::Prometheus(_)));
    if queries { Timing::of_server(interval) } else { Timing::of_pages(interval) }
}

fn advance_on_grid(fleet: &mut Fleet, until: f64, step: f64) {
    fleet.advance(until, until + ROUNDING, |time| {
        let stamp = end_of_step(time, step);
        let cut = Cut { at: (stamp + ROUNDING).max(time), stamp };
        (stamp <= until + ROUNDING).then_some(cut)
    });
}

#[cfg(test)]
mod tests;
