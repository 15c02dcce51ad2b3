//! The feeds of one server, read over a stretch of time into the assemblers.
//!
//! A selector is read as raw samples, with their own timestamps. An expression can only be evaluated in steps,
//! and then repeats its last value until the next scrape, or for five minutes after its series stop. The time of
//! the newest sample under it is therefore asked for too, and steps at which that has not moved are dropped.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use reqwest::StatusCode;

use super::api::{Answer, Api, Results, Series, number, seconds, shortened};
use super::native;
use super::promql::{narrowed, range};
use super::stretch::Stretch;
use super::targets::{self, Scrapes, Targets};
use crate::telemetry::fleet::Fleet;
use crate::telemetry::http::{Failure, FailureKind};
use crate::telemetry::identity::{Binder, Entry, Part};
use crate::telemetry::labels::NAME_LABEL;
use crate::telemetry::query::Selector;
use crate::telemetry::{Feed, Measure, PrometheusSpec, Query, Role};

/// Other tasks get a turn after this many series.
const SERIES_A_TURN: usize = 256;
const LONGEST_PAUSE: f64 = 300.0;
const MOST_WARNINGS: usize = 10;

pub struct Server {
    pub origin: usize,
    api: Api,
    binder: Binder,
    targets: Targets,
    /// While the server is being spared: the failure that caused it, and until when.
    pause: Option<(Failure, Instant)>,
    /// Such failures in a row.
    refusals: u32,
    pub warnings: BTreeSet<String>,
}

/// How much the answers for a stretch held.
#[derive(Debug, Clone, Copy, Default)]
pub struct Size {
    pub series: usize,
    pub values: usize,
    /// Of the largest answer.
    pub bytes: usize,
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
            pause: None,
            refusals: 0,
            warnings: BTreeSet::new(),
        }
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
        for (index, feed) in entry.spec.feeds_of(self.origin) {
            let from = stretch.start_for(fleet.needs_from(index));
            if let Err(failure) = self.read_feed(entry, fleet, (index, feed), from, stretch, size).await {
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

    async fn read_scrapes(&mut self, fleet: &mut Fleet, stretch: &Stretch) -> Result<(), Failure> {
        let Some((conditions, from)) = self.targets.query(stretch).filter(|_| !stretch.coarse) else {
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
                let query = series_of(selector, feed.role, true) + &range(stretch.to - from);
                self.api
                    .call("query", &[("query", query), ("time", seconds(stretch.to))], stretch.limit)
                    .await?
            }
            Query::Selector(selector) => {
                let averaged = matches!(feed.role, Role::Rate | Role::Resource(_, Measure::Utilization));
                let function = if averaged { "avg_over_time" } else { "last_over_time" };
                let query =
                    format!("{function}({}{})", series_of(selector, feed.role, false), range(stretch.step));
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
        let answer = self.open(&body)?;
        for series in self.api.series(answer.data)? {
            let series = series?;
            size.series += 1;
            size.values += series.values.len() + 10 * series.histograms.len();
            self.record(entry, fleet, (index, feed), &series, freshness.as_ref(), stretch);
            if size.series.is_multiple_of(SERIES_A_TURN) {
                tokio::task::yield_now().await;
            }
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

    fn record(
        &mut self,
        entry: &Entry,
        fleet: &mut Fleet,
        (index, feed): (usize, &Feed),
        series: &Series<'_>,
        freshness: Option<&Freshness>,
        stretch: &Stretch,
    ) {
        let Some(binding) = self.binder.lookup(index, series.metric.get().as_bytes(), |binder| {
            let labels = series.labels()?;
            // Some functions drop the name.
            let name =
                labels.get(NAME_LABEL).map(String::as_str).or(feed.query.selector().and_then(Selector::name));
            binder.bind(entry, index, name.unwrap_or_default().as_bytes(), &labels)
        }) else {
            return;
        };
        let Some(assembler) = fleet.assembler(entry, &binding.identity) else { return };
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
    }
}

/// PromQL for all the series that a feed needs. A histogram's are classic or native, and never a summary's quantiles.
pub fn series_of(selector: &Selector, role: Role, with_buckets: bool) -> String {
    match (role, with_buckets) {
        (Role::Histogram, true) => {
            selector.clone().with("quantile", "").family(&["", "_count", "_sum", "_bucket"])
        }
        (Role::Histogram, false) => selector.clone().with("quantile", "").family(&["", "_count", "_sum"]),
        _ => selector.to_string(),
    }
}

fn step_key(time: f64) -> i64 {
    (time * 1e3).round() as i64
}
