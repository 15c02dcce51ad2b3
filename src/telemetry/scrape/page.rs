//! One `/metrics` page, and the selected series on it.

use std::collections::BTreeSet;

use reqwest::header::{self, HeaderMap};

use super::Clock;
use crate::software::labels::stable_hash;
use crate::telemetry::exposition::{Line, Parser, Visitor};
use crate::telemetry::http::{Endpoint, Failure, FailureKind, Receiver, login_page};
use crate::telemetry::identity::{Binder, Binding, Entry, Part, part_named};
use crate::telemetry::limits;
use crate::window::Name;
use crate::words::printable;

/// Without `escaping`, a page turns the dots in its names into underscores, and they differ from those in Prometheus.
const ACCEPT: &str = "text/plain;version=1.0.0;escaping=allow-utf-8;q=0.9,\
    text/plain;version=0.0.4;escaping=allow-utf-8;q=0.8,\
    application/openmetrics-text;version=1.0.0;escaping=allow-utf-8;q=0.5,*/*;q=0.1";
/// A page's own timestamps that are further than this from our clock come from a clock that is wrong.
const OLDEST_TIMESTAMP: f64 = 300.0;
const NEWEST_TIMESTAMP: f64 = 1.0;
/// This many bytes of an answer without samples are kept, to say what it is.
const KEPT_START: usize = 64 << 10;

pub struct Page {
    pub endpoint: Endpoint,
    /// Tells it from the other replicas.
    pub id: u64,
    binder: Binder,
    /// The members of a fleet whose requests it had when it was last read.
    members: BTreeSet<Name>,
    /// What is added to the page's own timestamps, and the newest of them.
    skew: f64,
    newest_timestamp: Option<f64>,
}

/// One value of one selected series.
pub struct Found {
    pub binding: Binding,
    pub time: f64,
    pub value: f64,
}

/// What the headers say of a page.
pub struct Head {
    /// When the answer began, which is when an exporter has just read its counters.
    pub time: f64,
    pub is_openmetrics: bool,
    /// The `Server` header.
    pub server: String,
}

/// Streams a page through the parser.
struct Stream<'a, V> {
    parser: Parser,
    visitor: &'a mut V,
    clock: Clock,
    head: Head,
    /// The start of the body, while it has shown no sample.
    start: Vec<u8>,
}

impl<V: Visitor> Receiver for Stream<'_, V> {
    fn begin(&mut self, headers: &HeaderMap) {
        let text = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let is_openmetrics = text(header::CONTENT_TYPE).contains("openmetrics");
        self.head = Head { time: self.clock.now(), is_openmetrics, server: text(header::SERVER).into() };
    }

    fn piece(&mut self, bytes: &[u8]) -> Result<(), String> {
        self.parser.feed(bytes, self.visitor);
        if !self.parser.has_samples() {
            self.start.extend(bytes.iter().take(KEPT_START - self.start.len()));
        }
        Ok(())
    }
}

/// Reads the page at `endpoint` into `visitor`.
pub async fn visit(
    endpoint: &mut Endpoint,
    clock: Clock,
    visitor: &mut impl Visitor,
) -> Result<Head, Failure> {
    let head = Head { time: clock.now(), is_openmetrics: false, server: String::new() };
    let mut stream = Stream { parser: Parser::default(), visitor, clock, head, start: Vec::new() };
    let build = |client: &reqwest::Client, url| client.get(url).header(header::ACCEPT, ACCEPT);
    endpoint.fetch(build, limits::PAGE_BYTES, &mut stream).await?;
    stream.parser.finish(stream.visitor);
    if stream.parser.has_samples() {
        return Ok(stream.head);
    }
    if let Some(cause) = login_page(&stream.start) {
        return Err(endpoint.failure(FailureKind::Other, &cause));
    }
    let cause = match stream.start.trim_ascii_start().first() {
        None => "the page is empty",
        Some(b'#') => "the page has comments but no samples",
        Some(b'<') => {
            "this is a web page, not a page of metrics\nThe path is usually /metrics, or /actuator/prometheus."
        }
        Some(b'{' | b'[') => {
            "this is JSON, not a page of metrics\nThe path is usually /metrics, or /actuator/prometheus."
        }
        Some(_) => "the answer is not in the Prometheus or OpenMetrics text format",
    };
    Err(endpoint.failure(FailureKind::Other, cause))
}

/// A broken line, for a message. Its values would change the message with each scrape, so only its name is given.
pub fn describe_broken(text: &[u8], cause: &str) -> String {
    let text = String::from_utf8_lossy(&text[..text.len().min(200)]);
    let name = text.split(['{', ' ', ',']).find(|part| !part.is_empty()).unwrap_or_default();
    format!("a line of `{}` is broken: {cause}", printable(name))
}

impl Page {
    pub fn new(endpoint: Endpoint) -> Self {
        // Two pages may differ only in a query, which `describe` hides.
        let name =
            format!("{} {}", endpoint.describe(), endpoint.address().url().query().unwrap_or_default());
        Self {
            id: stable_hash([&name]),
            binder: Binder::for_page(&name),
            endpoint,
            members: BTreeSet::new(),
            skew: 0.0,
            newest_timestamp: None,
        }
    }

    /// The systems whose requests it serves.
    pub fn systems<'a>(&'a self, entry: &'a Entry) -> impl Iterator<Item = &'a Name> {
        self.members.iter().chain((!entry.spec.is_fleet()).then_some(&entry.name))
    }

    /// The values of the series that the feeds of `origin` select. Part of a page is never returned.
    pub async fn read(&mut self, entry: &Entry, origin: usize, clock: Clock) -> Result<Vec<Found>, Failure> {
        let binder = &mut self.binder;
        let mut picker = Picker {
            entry,
            origin,
            binder,
            name: Vec::new(),
            feeds: Vec::new(),
            seen: 0,
            found: Vec::new(),
            fault: None,
        };
        let head = visit(&mut self.endpoint, clock, &mut picker).await;
        let Picker { mut found, fault, .. } = picker;
        self.binder.tidy();
        let head = head?;
        if let Some(fault) = fault {
            return Err(self.endpoint.failure(FailureKind::Other, &fault));
        }
        self.place_in_time(&mut found, &head);
        if entry.spec.is_fleet() {
            let requests = found
                .iter()
                .map(|found| &found.binding)
                .filter(|one| one.identity.feed == 0 && one.part == Part::Value);
            self.members = requests.map(|binding| binding.identity.system.clone()).collect();
        }
        Ok(found)
    }

    /// Gives each value its time on our clock. Until here, `time` is the timestamp as written, or NaN.
    fn place_in_time(&mut self, found: &mut [Found], head: &Head) {
        // A page with no Content-Type may still be OpenMetrics; as milliseconds, such numbers would be in 1970.
        let seconds = |stamp: f64| {
            if head.is_openmetrics || (1e9..1e11).contains(&stamp) { stamp } else { stamp / 1e3 }
        };
        let newest = found
            .iter()
            .map(|value| seconds(value.time))
            .filter(|time| !time.is_nan())
            .max_by(f64::total_cmp);
        if let Some(newest) = newest.filter(|newest| Some(*newest) != self.newest_timestamp) {
            let plausible = (-NEWEST_TIMESTAMP..OLDEST_TIMESTAMP).contains(&(head.time - newest - self.skew));
            if !plausible
                || self.newest_timestamp.is_some_and(|before| newest < before - OLDEST_TIMESTAMP / 5.0)
            {
                self.skew = head.time - newest;
            }
            self.newest_timestamp = Some(newest);
        }
        for value in found {
            value.time = if value.time.is_nan() { head.time } else { seconds(value.time) + self.skew };
        }
    }
}

/// Keeps the selected series of a page.
struct Picker<'a> {
    entry: &'a Entry,
    origin: usize,
    binder: &'a mut Binder,
    /// The current metric, and the feeds that want it.
    name: Vec<u8>,
    feeds: Vec<usize>,
    seen: usize,
    found: Vec<Found>,
    fault: Option<String>,
}

impl Visitor for Picker<'_> {
    fn wants(&mut self, name: &[u8]) -> bool {
        let feeds = self.entry.spec.feeds_of(self.origin);
        self.feeds.clear();
        self.feeds.extend(
            feeds
                .filter(|(_, feed)| part_named(feed, name).is_some_and(|part| part != Part::Native))
                .map(|(i, _)| i),
        );
        if !self.feeds.is_empty() {
            name.clone_into(&mut self.name);
        }
        !self.feeds.is_empty()
    }

    fn sample(&mut self, line: &Line<'_>) {
        self.seen += 1;
        if self.seen > limits::PAGE_SERIES {
            let limit = limits::PAGE_SERIES;
            self.fault.get_or_insert_with(|| {
                format!("the selected metrics have more than the limit of {limit} series")
            });
            return;
        }
        for &feed in &self.feeds {
            let binding = self
                .binder
                .lookup(feed, line.series, |binder| binder.bind(self.entry, feed, &self.name, line));
            let time = line.timestamp.unwrap_or(f64::NAN);
            self.found.extend(binding.map(|binding| Found { binding, time, value: line.value }));
        }
    }

    /// To skip the line would make its requests vanish, so the whole page is refused.
    fn broken(&mut self, _: usize, text: &[u8], cause: &'static str) {
        self.fault.get_or_insert_with(|| describe_broken(text, cause));
    }
}
