//! What `loadline check` finds out about one config entry: what each selector matches, and what is wrong.

mod evidence;
mod matched;
mod processes;
mod trial;
mod twins;
mod why;

use std::collections::BTreeSet;

use serde::Serialize;

use crate::setup::catalog::{self, Catalog, Observed, Wanted};
use crate::telemetry::identity::part_named;
use crate::telemetry::prometheus::{api::Api, series_of};
use crate::telemetry::query::Selector;
use crate::telemetry::{Feed, Origin, PrometheusSpec, Query, Role, ScrapeSpec, SourceSpec};
use crate::window::Name;

/// The part of an entry that a finding is about.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Subject {
    /// The origin with this index.
    Origin(usize),
    Feed(Role),
    ClassLabels,
    /// The class rule with this index.
    Class(usize),
    ForEach,
    Whole,
}

/// Something that the user should change or know.
#[derive(Debug, Clone)]
pub struct Finding {
    pub subject: Subject,
    /// Whether it keeps loadline from predicting, or would make it predict wrongly.
    pub fatal: bool,
    pub message: String,
}

/// What one selector or expression matched.
#[derive(Debug, Clone, Serialize)]
pub struct Match {
    pub key: &'static str,
    pub resource: Option<Name>,
    pub query: String,
    /// A histogram counts as one.
    pub series: usize,
    /// In words, a line each.
    pub details: Vec<String>,
}

/// The result of trying one entry.
#[derive(Debug, Default)]
pub struct ConfigCheck {
    pub matches: Vec<Match>,
    pub classes: BTreeSet<Name>,
    /// The members of a fleet.
    pub systems: BTreeSet<Name>,
    /// What a short trial measured, in words.
    pub measured: Option<String>,
    pub findings: Vec<Finding>,
}

/// The series of a feed, or why it has none.
type Looked = Result<Vec<Observed>, String>;

impl ConfigCheck {
    /// Tries every origin and feed of an entry. `now` is in Unix seconds.
    pub async fn of(name: &str, spec: &SourceSpec, interval: f64, now: f64) -> Self {
        let (mut check, mut requests) = (Self::default(), Vec::new());
        for (index, origin) in spec.origins.iter().enumerate() {
            let looked = match origin {
                Origin::Scrape(pages) => check.look_at_pages(spec, index, pages).await,
                Origin::Prometheus(server) => check.look_at_server(spec, index, server, now).await,
            };
            for ((feed_index, feed), looked) in spec.feeds_of(index).zip(looked) {
                match looked {
                    _ if feed.role.is_implied() || feed_index == 0 && !spec.counts_requests => {}
                    Ok(series) => {
                        check.describe(name, spec, feed_index, &series);
                        check.compare_clusters(spec, feed, &series);
                        if feed_index == 0 {
                            requests = series;
                        }
                    }
                    Err(message) if spec.may_be_absent(feed) => {
                        check.complain(Subject::Feed(feed.role), false, message)
                    }
                    Err(message) => check.complain(Subject::Feed(feed.role), true, message),
                }
            }
        }
        if !check.findings.iter().any(|finding| finding.fatal) {
            let trial = trial::run(name, spec, interval, now).await;
            let doubts = processes::doubts(name, spec, &requests, &trial.samples, now).await;
            doubts
                .into_iter()
                .for_each(|(role, message)| check.complain(Subject::Feed(role), false, message));
            for (fatal, message) in &trial.findings {
                check.complain(Subject::Whole, *fatal, message.clone());
            }
            check.weigh(trial.busiest().map_or(&[], |(_, samples)| samples));
            check.look_beside(spec, &requests, interval, now).await;
            check.measured = trial.measured;
        }
        check
    }

    /// What the recent history of an entry says against its requests and its CPU belonging together.
    pub async fn doubts_in_history(name: &str, spec: &SourceSpec, interval: f64, now: f64) -> Vec<String> {
        let (mut check, trial) = (Self::default(), trial::run(name, spec, interval, now).await);
        check.weigh(trial.busiest().map_or(&[], |(_, samples)| samples));
        check.findings.into_iter().map(|finding| finding.message).collect()
    }

    fn complain(&mut self, subject: Subject, fatal: bool, message: String) {
        self.findings.push(Finding { subject, fatal, message });
    }

    async fn look_at_pages(&mut self, spec: &SourceSpec, origin: usize, pages: &ScrapeSpec) -> Vec<Looked> {
        let feeds = || spec.feeds_of(origin).map(|(_, feed)| feed);
        let is_of = |feed: &Feed, name: &str| part_named(feed, name.as_bytes()).is_some();
        let (catalog, errors) = Catalog::of_pages(pages, &|name| feeds().any(|feed| is_of(feed, name))).await;
        errors.into_iter().for_each(|error| self.complain(Subject::Origin(origin), true, error));
        let look = |feed: &Feed| {
            if let Some((_, broken)) = catalog.broken.iter().find(|(name, _)| is_of(feed, name)) {
                return Err(broken.clone());
            }
            let selector = feed.query.selector().ok_or("a page cannot evaluate an expression")?;
            let is_part = |series: &&Observed| {
                is_of(feed, &series.name)
                    && (feed.role != Role::Histogram || selector.name() != Some(&series.name))
            };
            let found: Vec<Observed> = catalog
                .all()
                .filter(is_part)
                .filter(|series| selector.matches_labels(&series.labels))
                .cloned()
                .collect();
            let why = || why::nothing_matches(selector, feed.role, &catalog, true);
            if found.is_empty() { Err(unmatched(spec, feed, &why())) } else { Ok(found) }
        };
        feeds().filter(|_| !catalog.names.is_empty()).map(look).collect()
    }

    async fn look_at_server(
        &mut self,
        spec: &SourceSpec,
        origin: usize,
        server: &PrometheusSpec,
        now: f64,
    ) -> Vec<Looked> {
        let (mut api, now) = (Api::new(server), now - server.delay.unwrap_or(0.0).max(0.0));
        if let Err(failure) = catalog::query(&mut api, "vector(1)", now).await {
            self.complain(Subject::Origin(origin), true, failure.message);
            return Vec::new();
        }
        if let Some(failure) = api.clock_fault().await {
            self.complain(Subject::Origin(origin), true, failure.message);
            return Vec::new();
        }
        let mut looked = Vec::new();
        for (_, feed) in spec.feeds_of(origin) {
            let promql = feed
                .query
                .selector()
                .map_or_else(|| feed.query.to_string(), |selector| series_of(selector, feed.role, true));
            let found = catalog::query(&mut api, &promql, now).await.map_err(|failure| failure.message);
            // A float under a histogram's own name is not part of it.
            let is_part = |series: &Observed| {
                feed.role != Role::Histogram
                    || feed.query.selector().and_then(Selector::name) != Some(&series.name)
            };
            looked.push(match found.map(|found| found.into_iter().filter(is_part).collect::<Vec<_>>()) {
                Ok(found) if found.is_empty() => {
                    Err(unmatched(spec, feed, &why_on_server(&mut api, feed, now).await))
                }
                other => other,
            });
        }
        looked
    }
}

async fn why_on_server(api: &mut Api, feed: &Feed, now: f64) -> String {
    let (selector, role) = match &feed.query {
        Query::Selector(selector) => (Some(selector), feed.role),
        Query::Expression(expression) => (expression.basis.as_ref(), Role::Counter),
    };
    let Some((selector, name)) = selector.and_then(|selector| Some((selector, selector.name()?))) else {
        return "Try it in the server's own query page.".into();
    };
    let related = |other: &str| {
        (other == name || other.strip_suffix("_count") == Some(name))
            .then(|| Wanted { urgency: 0, conditions: Selector::default() })
    };
    match Catalog::of_server(api, now, &related).await {
        Ok(catalog)
            if feed.query.selector().is_none()
                && catalog.of(name).iter().any(|one| selector.matches_labels(&one.labels)) =>
        {
            format!("`{selector}` has series, so the rest of the expression drops them.")
        }
        Ok(catalog) => why::nothing_matches(selector, role, &catalog, false),
        Err(failure) => format!("The server's metrics could not be listed: {}", failure.message),
    }
}

fn unmatched(spec: &SourceSpec, feed: &Feed, why: &str) -> String {
    let origin = spec.origins.get(feed.origin).map(Origin::describe).unwrap_or_default();
    format!("`{}` matches no series at {origin}\n{why}", feed.query)
}
