//! What an origin has right now, for the commands that look before anything is watched.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::join_all;

use crate::software::labels::{LabelMap, Labels, NAME_LABEL};
use crate::software::runtimes::is_cpu_time;
use crate::telemetry::exposition::{Line, Visitor};
use crate::telemetry::http::Failure;
use crate::telemetry::prometheus::api::{Api, Results, number, seconds};
use crate::telemetry::prometheus::promql::{list, narrowed};
use crate::telemetry::query::{Selector, condition};
use crate::telemetry::scrape::{Clock, Scraper, describe_broken, visit};
use crate::telemetry::{ScrapeSpec, limits};

/// A person waits for these pages, so they get the longest usual timeout, as under this interval.
const PATIENT_INTERVAL: f64 = 60.0;
const SECOND_LOOK: std::time::Duration = std::time::Duration::from_millis(430);
const MOST_NAMES: usize = 100_000;
/// A server is asked for this many metrics at a time, in this many queries at most.
const NAMES_A_QUERY: usize = 40;
const MOST_QUERIES: usize = 250;

/// One series and its present value. A native histogram appears as its `_count`.
#[derive(Debug, Clone)]
pub struct Observed {
    pub name: String,
    pub labels: LabelMap,
    pub value: f64,
    /// The index of the page that it is on.
    pub page: usize,
    pub native: bool,
}

/// Which of a metric's series to ask a server for.
pub struct Wanted {
    /// Where a server has too many metrics to ask for all, the most urgent are read.
    pub urgency: u32,
    pub conditions: Selector,
}

/// The names of all metrics, and the series of those that were asked for.
#[derive(Debug, Default)]
pub struct Catalog {
    pub names: BTreeSet<String>,
    series: BTreeMap<String, Vec<Observed>>,
    /// By metric, the first line of it that is broken.
    pub broken: BTreeMap<String, String>,
    /// By metric, whether a page declares it as a counter or as a gauge.
    pub is_counter: BTreeMap<String, bool>,
    /// The `Server` header of a page.
    pub server: String,
}

impl Catalog {
    /// Reads every page, keeping the series of the metrics that are `wanted`. Also gives the pages' failures.
    pub async fn of_pages(spec: &ScrapeSpec, wanted: &(dyn Fn(&str) -> bool + Sync)) -> (Self, Vec<String>) {
        let mut scraper = Scraper::new(0, spec, PATIENT_INTERVAL);
        let (endpoints, mut errors) = scraper.endpoints().await;
        let pages = endpoints.into_iter().enumerate().map(|(page, endpoint)| async move {
            let mut collector = Collector {
                catalog: Self::default(),
                wanted,
                name: String::new(),
                page,
                room: limits::PAGE_SERIES,
            };
            visit(endpoint, Clock::showing(0.0), &mut collector)
                .await
                .map(|head| Self { server: head.server, ..collector.catalog })
        });
        let mut all = Self::default();
        for page in join_all(pages).await {
            match page {
                Ok(page) => {
                    all.names.extend(page.names);
                    all.broken.extend(page.broken);
                    all.is_counter.extend(page.is_counter);
                    all.server = page.server;
                    page.series.into_values().flatten().for_each(|series| all.add(series));
                }
                Err(failure) => errors.push(failure.message),
            }
        }
        (all, errors)
    }

    /// Asks a server for its recent metrics, and for the series of those that it should `want`.
    pub async fn of_server(
        api: &mut Api,
        now: f64,
        want: &(dyn Fn(&str) -> Option<Wanted> + Sync),
    ) -> Result<Self, Failure> {
        let recent = [("start", seconds(now - 3600.0)), ("end", seconds(now))];
        let body = api.call("label/__name__/values", &recent, limits::ANSWER_BYTES).await?;
        let names = api.open::<BTreeSet<String>>(&body)?.data;
        let mut wanted: Vec<(&str, Wanted)> =
            names.iter().filter_map(|name| Some((name.as_str(), want(name)?))).collect();
        wanted.sort_by_key(|(_, wanted)| std::cmp::Reverse(wanted.urgency));
        let mut catalog = Self { names: names.clone(), ..Self::default() };
        let (mut rest, mut most) = (wanted.as_slice(), NAMES_A_QUERY);
        for _ in 0..MOST_QUERIES {
            let Some((name, Wanted { conditions, .. })) = rest.first() else { break };
            let alike = rest.iter().take(most).take_while(|(_, other)| other.conditions == *conditions);
            let batch: Vec<&str> = alike.map(|(name, _)| *name).collect();
            let promql = match batch.len() {
                1 => conditions.renamed(name).to_string(),
                _ => narrowed(
                    &format!("{{{}}}", list(NAME_LABEL, "=~", batch.iter().copied())),
                    &conditions.conditions().map(condition).collect::<Vec<_>>(),
                ),
            };
            match query(api, &promql, now).await {
                Ok(found) => {
                    found.into_iter().for_each(|series| catalog.add(series));
                    rest = &rest[batch.len()..];
                }
                // Some servers take no pattern for the name, and others no answer of that size.
                Err(_) if batch.len() > 1 => most = 1,
                Err(failure) => return Err(failure),
            }
        }
        Ok(catalog)
    }

    /// Whether the CPU time on these pages is a whole number of seconds, now and a moment later. A counter with the
    /// usual ticks of 10 ms is whole once in a hundred times.
    pub async fn has_cpu_in_whole_seconds(&self, pages: &ScrapeSpec) -> bool {
        let is_in_seconds = |name: &str| is_cpu_time(name) && name.contains("seconds");
        let is_whole = |catalog: &Self| {
            let used: Vec<_> =
                catalog.all().filter(|one| is_in_seconds(&one.name) && one.value > 0.0).collect();
            !used.is_empty() && used.iter().all(|one| one.value.fract() == 0.0)
        };
        if !is_whole(self) {
            return false;
        }
        tokio::time::sleep(SECOND_LOOK).await;
        is_whole(&Self::of_pages(pages, &is_in_seconds).await.0)
    }

    pub fn add(&mut self, series: Observed) {
        self.names.insert(series.name.clone());
        self.series.entry(series.name.clone()).or_default().push(series);
    }

    /// The series of one metric.
    pub fn of(&self, name: &str) -> &[Observed] {
        self.series.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn all(&self) -> impl Iterator<Item = &Observed> {
        self.series.values().flatten()
    }
}

/// The series that an instant query finds.
pub async fn query(api: &mut Api, promql: &str, now: f64) -> Result<Vec<Observed>, Failure> {
    let body =
        api.call("query", &[("query", promql.into()), ("time", seconds(now))], limits::ANSWER_BYTES).await?;
    let found = api.series(api.open::<Results<'_>>(&body)?.data)?.map(|series| {
        let series = series?;
        let mut labels = series.labels().unwrap_or_default();
        let name = labels.remove(NAME_LABEL).unwrap_or_default();
        Ok(match (&series.histogram, series.value) {
            (Some((_, histogram)), _) => Observed {
                name: format!("{name}_count"),
                labels,
                value: number(histogram.count),
                page: 0,
                native: true,
            },
            (None, value) => Observed {
                name,
                labels,
                value: value.map_or(f64::NAN, |(_, text)| number(text)),
                page: 0,
                native: false,
            },
        })
    });
    found.collect()
}

/// The values that a label has among some series.
pub fn values<'a>(series: impl IntoIterator<Item = &'a Observed>, label: &str) -> BTreeSet<&'a str> {
    series
        .into_iter()
        .filter_map(|series| series.labels.get(label))
        .map(String::as_str)
        .filter(|value| !value.is_empty())
        .collect()
}

/// The names of the labels that some series have.
pub fn label_names<'a>(series: impl IntoIterator<Item = &'a Observed>) -> BTreeSet<&'a str> {
    let labels = series.into_iter().flat_map(|series| &series.labels);
    labels.filter(|(name, value)| *name != "le" && !value.is_empty()).map(|(name, _)| name.as_str()).collect()
}

struct Collector<'a> {
    catalog: Catalog,
    wanted: &'a (dyn Fn(&str) -> bool + Sync),
    name: String,
    page: usize,
    room: usize,
}

impl Visitor for Collector<'_> {
    fn wants(&mut self, name: &[u8]) -> bool {
        self.name = String::from_utf8_lossy(name).into();
        if self.catalog.names.len() < MOST_NAMES {
            self.catalog.names.insert(self.name.clone());
        }
        self.room > 0 && (self.wanted)(&self.name)
    }

    fn sample(&mut self, line: &Line<'_>) {
        let Some(room) = self.room.checked_sub(1) else { return };
        self.room = room;
        let mut labels = LabelMap::new();
        line.each(&mut |name, value| drop(labels.insert(name.into(), value.into())));
        self.catalog.add(Observed {
            name: self.name.clone(),
            labels,
            value: line.value,
            page: self.page,
            native: false,
        });
    }

    fn comment(&mut self, text: &[u8]) {
        let text = String::from_utf8_lossy(text);
        if let ["#", "TYPE", name, kind @ ("counter" | "gauge")] =
            text.split_whitespace().collect::<Vec<_>>()[..]
            && self.catalog.is_counter.len() < MOST_NAMES
        {
            self.catalog.is_counter.insert(name.trim_matches('"').into(), kind == "counter");
        }
    }

    fn broken(&mut self, number: usize, text: &[u8], cause: &'static str) {
        let shown: String = String::from_utf8_lossy(text).chars().take(200).collect();
        let describe =
            || format!("{}\nIt is line {number} of the page: {shown}", describe_broken(text, cause));
        self.catalog.broken.entry(self.name.clone()).or_insert_with(describe);
    }
}

#[cfg(test)]
impl Catalog {
    /// All the series of lines separated by `;`, with `'` for `"`.
    pub fn of_text(page: &str) -> Self {
        let mut collector = Collector {
            catalog: Self::default(),
            wanted: &|_| true,
            name: String::new(),
            page: 0,
            room: usize::MAX,
        };
        let page = format!("{}\n", page.replace(';', "\n").replace('\'', "\""));
        crate::telemetry::exposition::Parser::default().feed(page.as_bytes(), &mut collector);
        collector.catalog
    }
}
