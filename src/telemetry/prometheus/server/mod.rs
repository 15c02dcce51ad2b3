//! The feeds of one server, read over a stretch of time into the assemblers.
//!
//! A selector is read as raw samples, with their own timestamps. An expression can only be evaluated in steps,
//! and then repeats its last value until the next scrape, or for five minutes after its series stop. The time of
//! the newest sample under it is therefore asked for too, and steps at which that has not moved are dropped.
//!
//! A large histogram's buckets are left out of that, and summed by the server: see [`super::buckets`].

mod summing;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use reqwest::StatusCode;

use super::api::{Answer, Api, Results, Series, number, seconds, shortened};
use super::buckets::Groups;
use super::native;
use super::promql::{narrowed, range};
use super::share::Share;
use super::stretch::Stretch;
use super::targets::{self, Scrapes, Targets};
use crate::software::labels::NAME_LABEL;
use crate::telemetry::fleet::Fleet;
use crate::telemetry::http::{Failure, FailureKind};
use crate::telemetry::identity::{Binder, Entry, Part, part_named};
use crate::telemetry::query::Selector;
use crate::telemetry::{Feed, Measure, PrometheusSpec, Query, Role};

/// Other tasks get a turn after this many series.
const SERIES_A_TURN: usize = 256;
const LONGEST_PAUSE: f64 = 300.0;
const MOST_WARNINGS: usize = 10;
/// A shard reads every system in one piece of this many, to forget the values that have gone.
const PIECES_A_FULL_READ: u32 = 20;

pub struct Server {
    pub origin: usize,
    api: Api,
    binder: Binder,
    targets: Targets,
    /// By feed. Empty unless this is one of several shards.
    shares: BTreeMap<usize, Share>,
    /// Pieces since the shares were cleared.
    pieces: u32,
    histogram: HistogramReading,
    /// While the server is being spared: the failure that caused it, and until when.
    pause: Option<(Failure, Instant)>,
    /// Such failures in a row.
    refusals: u32,
    pub warnings: BTreeSet<String>,
}

/// How the histogram of the requests is read.
#[derive(Default)]
struct HistogramReading {
    /// The most `_count` series whose buckets are read raw.
    most_raw: usize,
    /// Those in the last answer that had any.
    series: Option<usize>,
    is_summed: bool,
    groups: Groups,
    /// The end of the last block whose buckets were summed.
    covered: f64,
}

/// How much the answers for a stretch held.
#[derive(Debug, Clone, Copy, Default)]
pub struct Size {
    pub series: usize,
    pub values: usize,
    /// Of the largest answer.
    pub bytes: usize,
    /// The time of the newest sample of requests.
    pub newest: Option<f64>,
}

/// For each step that has new data under it, in milliseconds, the time of that data.
type Freshness = BTreeMap<i64, f64>;

impl Server {
    pub fn new(origin: usize, spec: &PrometheusSpec) -> Self {
        Self {
            origin,
            api: Api::new(spec),
            binder: Binder::default(),
            targets: Targets::default(),
            shares: BTreeMap::new(),
            pieces: 0,
            histogram: HistogramReading::default(),
            pause: None,
            refusals: 0,
            warnings: BTreeSet::new(),
        }
    }

    /// Has the buckets summed if there are more than `most` histograms. Until that is known, they are if it is `likely`.
    pub fn limit_raw_histograms(&mut self, most: usize, likely: bool) {
        (self.histogram.most_raw, self.histogram.is_summed) = (most, likely);
    }

    pub async fn clock_fault(&mut self) -> Option<Failure> {
        self.api.clock_fault().await
    }

    /// How much longer the server is to be left alone.
    pub fn pause(&self) -> Option<Duration> {
        self.pause.as_ref().and_then(|(_, until)| until.checked_duration_since(Instant::now()))
    }

    /// Reads every feed, with one query each, or two for an expression.
    pub async fn read(
        &mut self,
        entry: &Entry,
        fleet: &mut Fleet,
        stretch: &Stretch,
        size: &mut Size,
    ) -> Result<(), Failure> {
        if let Some((failure, _)) = self.pause.as_ref().filter(|_| self.pause().is_some()) {
            return Err(failure.clone());
        }
        self.forget_when_due(entry);
        for (index, feed) in entry.spec.feeds_of(self.origin) {
            let from = stretch.start_for(fleet.needs_from(index));
            let manner = |server: &Self| (server.api.room_for_lists(), server.histogram.is_summed);
            let (room, was_summed) = manner(self);
            let mut outcome = self.read_feed(entry, fleet, (index, feed), from, stretch, size).await;
            // The lists were too long for this server, or the histogram has proved small.
            if manner(self).0 < room || was_summed && !manner(self).1 {
                outcome = self.read_feed(entry, fleet, (index, feed), from, stretch, size).await;
            }
            if let Err(failure) = outcome {
                self.back_off(&failure);
                return Err(failure);
            }
        }
        // The samples are good without their scrapes.
        if let Err(failure) = self.read_scrapes(fleet, stretch).await {
            self.warnings
                .insert(format!("`up` cannot be read, so time-outs are not seen: {}", failure.message));
        }
        self.binder.tidy();
        (self.pause, self.refusals) = (None, 0);
        Ok(())
    }

    /// Shares and groups are learned while series are bound, so all three are forgotten together.
    fn forget_when_due(&mut self, entry: &Entry) {
        self.pieces += u32::from(entry.keep.is_some());
        if self.pieces > PIECES_A_FULL_READ
            || self.histogram.groups.is_stale(self.histogram.series.unwrap_or(0))
        {
            (self.binder, self.shares, self.pieces) = (Binder::default(), BTreeMap::new(), 1);
            self.histogram.groups.clear();
        }
    }

    /// `selector` of a feed, without the systems that are known to be other shards'.
    fn own(&self, feed: usize, selector: &str) -> String {
        let conditions = self.shares.get(&feed).map(|share| share.conditions(self.api.room_for_lists()));
        narrowed(selector, &conditions.unwrap_or_default())
    }

    async fn read_scrapes(&mut self, fleet: &mut Fleet, stretch: &Stretch) -> Result<(), Failure> {
        let Some((conditions, from)) =
            self.targets.query(stretch, self.api.room_for_lists()).filter(|_| !stretch.coarse)
        else {
            return Ok(());
        };
        let both = Selector::named("").family(&targets::METRICS);
        let query = narrowed(&both, &conditions) + &range(stretch.to - from);
        let body =
            self.api.call("query", &[("query", query), ("time", seconds(stretch.to))], stretch.limit).await?;
        let (answer, mut scrapes) = (self.open(&body)?, Scrapes::default());
        for series in self.api.series(answer.data)? {
            scrapes.add(&series?);
        }
        self.targets.record(scrapes, fleet, stretch);
        Ok(())
    }

    /// After 429 or 5xx, waits as long as the server asks, or else twice as long as the last time.
    fn back_off(&mut self, failure: &Failure) {
        if let FailureKind::Status { status, retry_after, .. } = failure.kind
            && (status == StatusCode::TOO_MANY_REQUESTS || status.is_server_error())
        {
            self.spare(failure, retry_after);
        }
    }

    /// Leaves the server alone for a while.
    pub fn spare(&mut self, failure: &Failure, asked: Option<f64>) {
        let doubled = 0.5 * f64::from(self.refusals.min(7)).exp2();
        let pause = Duration::try_from_secs_f64(asked.unwrap_or(0.0).max(doubled).min(LONGEST_PAUSE))
            .unwrap_or_default();
        self.refusals = self.refusals.saturating_add(1);
        self.pause = Some((failure.clone(), Instant::now() + pause));
    }

    async fn read_feed(
        &mut self,
        entry: &Entry,
        fleet: &mut Fleet,
        (index, feed): (usize, &Feed),
        from: f64,
        stretch: &Stretch,
        size: &mut Size,
    ) -> Result<(), Failure> {
        let mut freshness = None;
        let body = match &feed.query {
            Query::Selector(selector) if !stretch.coarse => {
                let query = self.own(index, &series_of(selector, feed.role, !self.histogram.is_summed))
                    + &range(stretch.to - from);
                self.api
                    .call("query", &[("query", query), ("time", seconds(stretch.to))], stretch.limit)
                    .await?
            }
            Query::Selector(selector) => {
                let averaged = matches!(feed.role, Role::Rate | Role::Resource(_, Measure::Utilization));
                let function = if averaged { "avg_over_time" } else { "last_over_time" };
                let query = format!(
                    "{function}({}{})",
                    self.own(index, &parts_of(selector, feed.role, COUNTS)),
                    range(stretch.step)
                );
                self.in_steps(query, from, stretch).await?
            }
            Query::Expression(expression) => {
                if let Some(basis) = &expression.basis {
                    freshness = self.freshness(basis, from, stretch).await?;
                }
                self.in_steps(expression.text.clone(), from, stretch).await?
            }
        };
        size.bytes = size.bytes.max(body.len());
        let (answer, mut counts) = (self.open(&body)?, 0);
        for series in self.api.series(answer.data)? {
            let series = series?;
            size.series += 1;
            if index == 0 {
                let last =
                    series.values.last().map(|one| one.0).or(series.histograms.last().map(|one| one.0));
                size.newest = size.newest.into_iter().chain(last).reduce(f64::max);
            }
            size.values += series.values.len() + 10 * series.histograms.len();
            let part = self.record(entry, fleet, (index, feed), &series, freshness.as_ref(), stretch);
            counts += usize::from(part == Some(Part::Value));
            if size.series.is_multiple_of(SERIES_A_TURN) {
                tokio::task::yield_now().await;
            }
        }
        if feed.role == Role::Histogram && feed.query.selector().is_some() && counts > 0 && !stretch.coarse {
            let reading = &mut self.histogram;
            // The margin keeps an entry near the limit from changing to and fro.
            let stays_summed = reading.is_summed && reading.series.is_some() && 2 * counts > reading.most_raw;
            (reading.series, reading.is_summed) = (Some(counts), counts > reading.most_raw || stays_summed);
        }
        Ok(())
    }

    fn open<'a>(&mut self, body: &'a [u8]) -> Result<Answer<'a, Results<'a>>, Failure> {
        let answer = self.api.open(body)?;
        let room = MOST_WARNINGS.saturating_sub(self.warnings.len());
        let warnings = answer.warnings.iter().take(room);
        self.warnings
            .extend(warnings.map(|warning| format!("{} warns: {}", self.api.describe(), shortened(warning))));
        Ok(answer)
    }

    /// Evaluates a query at the multiples of the step, from the last one before `from`.
    async fn in_steps(&mut self, query: String, from: f64, stretch: &Stretch) -> Result<Vec<u8>, Failure> {
        let start = (from / stretch.step).floor() * stretch.step;
        let parameters = [
            ("query", query),
            ("start", seconds(start)),
            ("end", seconds(stretch.to)),
            ("step", seconds(stretch.step)),
        ];
        self.api.call("query_range", &parameters, stretch.limit).await
    }

    /// `None` if the selector has no series, as when it is one side of an `or`.
    async fn freshness(
        &mut self,
        basis: &Selector,
        from: f64,
        stretch: &Stretch,
    ) -> Result<Option<Freshness>, Failure> {
        // timestamp() drops the name, which fails if that is all that tells two series apart.
        if basis.name().is_none() {
            return Ok(None);
        }
        let body = self.in_steps(format!("max(timestamp({basis}))"), from - stretch.step, stretch).await?;
        let answer = self.open(&body)?;
        let Some(series) = self.api.series(answer.data)?.next().transpose()? else { return Ok(None) };
        let mut newest = f64::NEG_INFINITY;
        let fresh = series.values.iter().filter_map(|&(step, time)| {
            let time = number(time);
            (time > std::mem::replace(&mut newest, time)).then_some((step_key(step), time))
        });
        Ok(Some(fresh.collect()))
    }

    /// Returns which part of a histogram the series is, if it is used.
    fn record(
        &mut self,
        entry: &Entry,
        fleet: &mut Fleet,
        (index, feed): (usize, &Feed),
        series: &Series<'_>,
        freshness: Option<&Freshness>,
        stretch: &Stretch,
    ) -> Option<Part> {
        let binding = self.binder.lookup(index, series.metric.get().as_bytes(), |binder| {
            let labels = series.labels()?;
            // Some functions drop the name.
            let name =
                labels.get(NAME_LABEL).map(String::as_str).or(feed.query.selector().and_then(Selector::name));
            let name = name.unwrap_or_default().as_bytes();
            let binding = binder.bind(entry, index, name, &labels);
            if entry.keep.is_some() {
                let share = self.shares.entry(index).or_default();
                share.note(feed, entry.spec.system_labels(feed), &labels, binding.is_some());
            }
            if feed.role == Role::Histogram && part_named(feed, name) == Some(Part::Value) {
                self.histogram.groups.note(&labels, binding.as_ref());
            }
            binding
        })?;
        let assembler = fleet.assembler(entry, &binding.identity)?;
        if index == 0 && !stretch.coarse && matches!(binding.part, Part::Value | Part::Native) {
            self.targets.note(&binding.identity, series, stretch);
        }
        let time_of = |step: f64| freshness.map_or(Some(step), |fresh| fresh.get(&step_key(step)).copied());
        for (step, value) in series.values.iter().filter(|_| binding.part != Part::Native) {
            if let Some(time) = time_of(*step) {
                assembler.record(&binding, time, number(value));
            }
        }
        for (step, histogram) in &series.histograms {
            if let Some(point) = time_of(*step).and_then(|time| native::point(time, histogram, feed.scale)) {
                assembler.record_native(&binding.identity, point);
            }
        }
        Some(binding.part)
    }
}

/// The endings of the names of a histogram's series. A native histogram has none.
const ALL_PARTS: &[&str] = &["", "_count", "_sum", "_bucket"];
const WITHOUT_BUCKETS: &[&str] = &["", "_count", "_sum"];
const COUNTS: &[&str] = &["", "_count"];

/// PromQL for all the series that a feed needs.
pub fn series_of(selector: &Selector, role: Role, with_buckets: bool) -> String {
    parts_of(selector, role, if with_buckets { ALL_PARTS } else { WITHOUT_BUCKETS })
}

/// A histogram's series are classic or native, and never a summary's quantiles.
fn parts_of(selector: &Selector, role: Role, parts: &[&str]) -> String {
    match role {
        Role::Histogram => selector.clone().with("quantile", "").family(parts),
        _ => selector.to_string(),
    }
}

fn step_key(time: f64) -> i64 {
    (time * 1e3).round() as i64
}
