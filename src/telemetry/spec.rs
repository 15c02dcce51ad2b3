//! What to read for one config entry, and from where.

use std::path::PathBuf;

use super::relabel::Rewrite;
use super::{Address, ClassRules, OutcomeRules, Query};
use crate::software::labels::stable_hash;
use crate::window::{Name, ResourceKind};

/// Everything that decides an entry's samples. Two equal specs give the same samples.
#[derive(Debug, Clone, PartialEq)]
pub struct SourceSpec {
    /// The system's own origin, then those of resources that have another.
    pub origins: Vec<Origin>,
    /// The first feed is the one that counts requests.
    pub feeds: Vec<Feed>,
    pub classes: ClassRules,
    pub outcomes: OutcomeRules,
    /// The label that holds each tag: of the feed with that role, or else of the requests.
    pub tags: Vec<(Tag, String)>,
    /// Whether the config states the unit of the response times, which is then not doubted.
    pub unit_is_stated: bool,
    /// If not, the first feed is a resource's work, which only paces the samples. They then have no classes.
    pub counts_requests: bool,
    pub resources: Vec<ResourceSpec>,
    /// Each combination of these labels' values is a system of its own.
    pub for_each: Vec<String>,
    /// The user's own labels, for everything exported about the system.
    pub labels: Vec<(String, String)>,
}

/// Where series come from.
#[derive(Debug, Clone, PartialEq)]
pub enum Origin {
    Scrape(ScrapeSpec),
    Prometheus(PrometheusSpec),
}

/// `/metrics` pages, one a replica.
#[derive(Debug, Clone, PartialEq)]
pub struct ScrapeSpec {
    pub urls: Vec<Address>,
    /// Pages whose host name stands for a replica at each of its addresses.
    pub dns: Vec<Address>,
    pub client: ClientSpec,
}

/// A server with Prometheus's query API.
#[derive(Debug, Clone, PartialEq)]
pub struct PrometheusSpec {
    pub url: Address,
    /// Samples younger than this many seconds may be incomplete, and are left for later.
    pub delay: Option<f64>,
    pub client: ClientSpec,
}

/// One selector or expression, and what its series mean.
#[derive(Debug, Clone, PartialEq)]
pub struct Feed {
    pub role: Role,
    pub query: Query,
    /// Applied to the labels of the series that the query selects.
    pub rewrites: Vec<Rewrite>,
    /// An index into [`SourceSpec::origins`].
    pub origin: usize,
    /// Turns the metric's unit into seconds or a ratio.
    pub scale: f64,
}

/// What a feed measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A counter of completed requests.
    Counter,
    /// A gauge of completed requests a second.
    Rate,
    /// A histogram or summary of response times.
    Histogram,
    /// A gauge of the mean response time.
    Latency,
    /// A counter of started requests.
    Arrivals,
    /// A gauge of requests in progress.
    InFlight,
    /// A gauge of users or workers: of the class rule with this index, or else by class label.
    Population(Option<usize>),
    /// A measure of the resource with this index.
    Resource(usize, Measure),
    /// A series for each replica, with a tag in one of its labels.
    Tag(Tag),
}

/// What a label may say of a replica.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tag {
    Release,
    Zone,
}

/// What a feed says of a resource.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    Busy,
    Idle,
    Utilization,
    /// A gauge of servers.
    Servers,
    /// One series for each server.
    ServerCount,
    /// As `Servers` and `ServerCount`, for the most servers that a replica can use.
    MaxServers,
    MaxServerCount,
    Operations,
    /// A gauge of a pool's size.
    Slots,
    /// A counter of the time for which a pool's slots were held.
    Held,
    /// A gauge of a pool's slots in use.
    InUse,
    /// A gauge of the requests that wait for a slot.
    Waiting,
    /// A counter of the CPU time that a hypervisor gave to others. No key sets it: it follows from the CPU's selector.
    Steal,
}

impl Measure {
    /// Those that give a utilization. A resource has one at most.
    pub const LOADS: [Self; 5] = [Self::Busy, Self::Idle, Self::Utilization, Self::Held, Self::InUse];
}

impl Role {
    /// The config key that sets it.
    pub fn key(self) -> &'static str {
        match self {
            Self::Counter => "counter",
            Self::Rate => "rate",
            Self::Histogram => "histogram",
            Self::Latency => "latency",
            Self::Arrivals => "arrivals",
            Self::InFlight => "in_flight",
            Self::Population(_) => "population",
            Self::Tag(Tag::Release) => "release",
            Self::Tag(Tag::Zone) => "zone",
            Self::Resource(_, Measure::Busy) => "busy_seconds",
            Self::Resource(_, Measure::Idle) => "idle_seconds",
            Self::Resource(_, Measure::Utilization) => "utilization",
            Self::Resource(_, Measure::Servers | Measure::ServerCount) => "servers",
            Self::Resource(_, Measure::Operations) => "operations",
            Self::Resource(_, Measure::MaxServers | Measure::MaxServerCount) => "max_servers",
            Self::Resource(_, Measure::Slots) => "slots",
            Self::Resource(_, Measure::Held) => "held_seconds",
            Self::Resource(_, Measure::InUse) => "in_use",
            Self::Resource(_, Measure::Waiting) => "waiting",
            Self::Resource(_, Measure::Steal) => "steal",
        }
    }

    /// Whether its series only grow, and are differenced.
    pub fn is_cumulative(self) -> bool {
        matches!(
            self,
            Self::Counter
                | Self::Histogram
                | Self::Arrivals
                | Self::Resource(
                    _,
                    Measure::Busy | Measure::Idle | Measure::Operations | Measure::Held | Measure::Steal
                )
        )
    }

    /// Whether loadline adds it by itself, so that its series may be absent.
    pub fn is_implied(self) -> bool {
        matches!(self, Self::Resource(_, Measure::Steal))
    }
}

/// A CPU, disk or pool.
#[derive(Debug, Clone, PartialEq)]
pub struct ResourceSpec {
    pub name: Name,
    pub kind: ResourceKind,
    /// Servers or slots in each replica, where the config gives a number.
    pub servers: Option<f64>,
    /// The most servers that a replica can use, where the config gives a number.
    pub max_servers: Option<f64>,
    /// Whether the selector of its work counts steal as work, so that steal must be taken off.
    pub work_has_steal: bool,
    /// The labels that tell replicas apart, where the usual ones do not.
    pub replica_labels: Option<Vec<String>>,
    /// This resource's names for the labels of [`SourceSpec::for_each`].
    pub for_each: Vec<String>,
}

/// How to make requests.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ClientSpec {
    /// Seconds for one request.
    pub timeout: Option<f64>,
    pub authorization: Option<Authorization>,
    pub headers: Vec<(String, Secret)>,
    pub transport: Transport,
}

/// The `Authorization` header.
#[derive(Debug, Clone, PartialEq)]
pub enum Authorization {
    Basic { username: Secret, password: Option<Secret> },
    Token { scheme: String, credentials: Secret },
    OAuth2(Box<OAuth2Spec>),
    SigV4(Box<SigV4Spec>),
}

/// How to obtain tokens.
#[derive(Debug, Clone, PartialEq)]
pub struct OAuth2Spec {
    pub client_id: String,
    pub client_secret: Option<Secret>,
    pub scopes: Vec<String>,
    pub token_url: Address,
    pub parameters: Vec<(String, Secret)>,
    /// To the token's server.
    pub transport: Transport,
}

/// How to sign for AWS. What is not given comes from the environment.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct SigV4Spec {
    pub region: Option<String>,
    /// The access key and the secret key.
    pub keys: Option<(String, Secret)>,
    pub profile: Option<String>,
    pub role_arn: Option<String>,
    pub external_id: Option<String>,
}

/// How to connect. Requests with equal transports share connections.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Transport {
    pub ca_file: Option<PathBuf>,
    /// The certificate's file and the key's file.
    pub identity: Option<(PathBuf, PathBuf)>,
    pub server_name: Option<String>,
    pub insecure_skip_verify: bool,
    pub proxy_url: Option<Address>,
    pub no_proxy: Option<String>,
    pub proxy_from_environment: bool,
}

/// Text that is never shown.
#[derive(Clone, PartialEq)]
pub enum Secret {
    Text(String),
    /// Read for each request, so that it may be rotated.
    File(PathBuf),
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("<secret>")
    }
}

impl SourceSpec {
    /// Whether the past can be read, which needs the requests to come from a Prometheus.
    pub fn has_history(&self) -> bool {
        matches!(self.origins.first(), Some(Origin::Prometheus(_)))
    }

    /// Whether the entry stands for many systems.
    pub fn is_fleet(&self) -> bool {
        !self.for_each.is_empty()
    }

    /// What is measured, without where it is read. Samples stored under another fingerprint do not fit this spec.
    ///
    /// It is stored, so what goes into it must never change. Outcomes and tags only add detail, and stay out of it.
    pub fn fingerprint(&self) -> String {
        let written =
            self.feeds.iter().filter(|feed| !feed.role.is_implied() && !matches!(feed.role, Role::Tag(_)));
        let feeds =
            written.clone().map(|feed| format!("{} {} {:e}", feed.role.key(), feed.query, feed.scale));
        let rules = self.classes.rules.iter().flat_map(|rule| {
            rule.patterns.iter().map(|(label, pattern)| format!("{} {label} {}", rule.name, pattern.text()))
        });
        let texts = feeds
            .chain(self.classes.labels.iter().cloned())
            .chain(written.flat_map(|feed| &feed.rewrites).map(|rewrite| rewrite.texts().join(" ")))
            .chain(rules)
            .chain(self.classes.ignore.iter().map(|pattern| pattern.text().to_owned()))
            .chain(self.resources.iter().map(|resource| resource.name.to_string()));
        format!("{:016x}", stable_hash(texts))
    }

    /// The feeds read from one origin, with their indices.
    pub fn feeds_of(&self, origin: usize) -> impl Iterator<Item = (usize, &Feed)> {
        self.feeds.iter().enumerate().filter(move |(_, feed)| feed.origin == origin)
    }

    /// The index of the feed with this role.
    pub fn feed_with(&self, role: Role) -> Option<usize> {
        self.feeds.iter().position(|feed| feed.role == role)
    }

    /// The label of a feed's series that holds a tag.
    pub fn tag_label(&self, tag: Tag, feed: usize) -> Option<&str> {
        let (_, label) = self.tags.iter().find(|(known, _)| *known == tag)?;
        (self.feed_with(Role::Tag(tag)).unwrap_or(0) == feed).then_some(label)
    }

    /// Adds a pool of which a request holds a slot for its whole response time.
    pub fn add_pool(&mut self, name: &str, slots: f64) -> Result<(), &'static str> {
        if !self.is_timed() {
            return Err("a pool's use follows from the response times, and the config measures none");
        }
        self.resources.push(ResourceSpec {
            name: name.into(),
            kind: ResourceKind::RequestPool,
            servers: Some(slots),
            max_servers: None,
            work_has_steal: false,
            replica_labels: None,
            for_each: self.for_each.clone(),
        });
        Ok(())
    }

    /// Whether response times are measured.
    pub fn is_timed(&self) -> bool {
        self.feeds.iter().any(|feed| matches!(feed.role, Role::Histogram | Role::Latency))
    }

    /// Whether a feed gives `servers` for which `max_servers` stands in.
    pub fn may_be_absent(&self, feed: &Feed) -> bool {
        matches!(feed.role, Role::Resource(index, Measure::Servers | Measure::ServerCount) if self.is_capped(index))
    }

    /// Whether the resource with this index has `max_servers`.
    pub fn is_capped(&self, resource: usize) -> bool {
        let has = |measure| self.feed_with(Role::Resource(resource, measure)).is_some();
        self.resources.get(resource).is_some_and(|resource| resource.max_servers.is_some())
            || has(Measure::MaxServers)
            || has(Measure::MaxServerCount)
    }

    /// Whether the servers of the resource with this index are a CPU request, which it may exceed.
    pub fn may_borrow(&self, resource: usize) -> bool {
        let feed =
            self.feed_with(Role::Resource(resource, Measure::Servers)).and_then(|feed| self.feeds.get(feed));
        feed.and_then(|feed| feed.query.metric()).is_some_and(crate::software::kubernetes::is_request)
    }

    /// The resource that a feed measures.
    pub fn resource_of(&self, feed: &Feed) -> Option<&ResourceSpec> {
        match feed.role {
            Role::Resource(index, _) => self.resources.get(index),
            _ => None,
        }
    }

    /// The labels by which a feed's series are shared out among a fleet's systems.
    pub fn system_labels(&self, feed: &Feed) -> &[String] {
        self.resource_of(feed).map_or(&self.for_each, |resource| &resource.for_each)
    }

    /// A feed as messages name it: "`busy_seconds` of cpu".
    pub fn describe(&self, feed: &Feed) -> String {
        match self.resource_of(feed) {
            Some(resource) => format!("`{}` of {}", feed.role.key(), resource.name),
            None => format!("`{}`", feed.role.key()),
        }
    }
}

impl Origin {
    /// Its address, for messages.
    pub fn describe(&self) -> String {
        match self {
            Self::Prometheus(server) => server.url.to_string(),
            Self::Scrape(pages) => {
                let mut all = pages.urls.iter().chain(&pages.dns);
                let first = all.next().map(Address::to_string).unwrap_or_default();
                match all.count() {
                    0 => first,
                    more => format!("{first} and {more} more"),
                }
            }
        }
    }
}
