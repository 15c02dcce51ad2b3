//! The config file as it is written. The comments here become the descriptions in the JSON Schema.

use std::path::PathBuf;

use serde::Deserialize;

use super::values::{Amount, Number, TextOr};
use super::yaml::{Entries, List, Seconds};

/// Declares a part of the file. Serde cannot both flatten and refuse unknown keys, so shared keys are spliced in.
macro_rules! section {
    ($(#[$doc:meta])* $name:ident with timing { $($fields:tt)* }) => {
        section!($(#[$doc])* $name {
            $($fields)*
            /// Time between samples, at least 100ms. Default: 15s.
            pub interval: Option<Seconds>,
            /// Time between assessments. Default: 4 intervals.
            pub assess_every: Option<Seconds>,
            /// History used to calibrate. Default: 2h, kept within 120 to 480 intervals.
            pub window: Option<Seconds>,
            /// How far ahead to warn. Default: 1h.
            pub horizon: Option<Seconds>,
            /// From 0 (the fewest false alerts) to 1 (the earliest warnings). Default: 0.5.
            pub sensitivity: Option<Number>,
            /// Classes beyond this many, by work done, are folded into `other`. Default: 20.
            pub max_classes: Option<Number>,
            /// The cost of one replica for one hour, in the currency of the SLOs' `penalty`.
            pub cost: Option<Number>,
            /// Time from asking for a replica until it serves, by which `loadline_desired_replicas` looks ahead. Default: 5m.
            pub scale_up_time: Option<Seconds>,
            /// The zone whose clock the traffic follows: a name such as Europe/Berlin, or a POSIX rule. Default: UTC.
            pub timezone: Option<String>,
            /// Your own labels, added to every exported metric of a system.
            #[serde(default)]
            pub labels: Entries<String>,
        });

        impl $name {
            pub fn timing(&self) -> Timing {
                let Self { interval, assess_every, window, horizon, sensitivity, max_classes, cost, scale_up_time, .. } = *self;
                Timing { interval, assess_every, window, horizon, sensitivity, max_classes, cost, scale_up_time }
            }
        }
    };
    ($(#[$doc:meta])* $name:ident with client { $($fields:tt)* }) => {
        section!($(#[$doc])* $name {
            $($fields)*
            /// The longest that one request may take. Default: 80% of the interval, from 1s to 10s, for a page; 30s for a query.
            pub timeout: Option<Seconds>,
            /// HTTP basic authentication.
            pub basic_auth: Option<BasicAuth>,
            /// A token in the `Authorization` header.
            pub authorization: Option<Authorization>,
            /// Tokens from an OAuth 2 server, by client credentials.
            pub oauth2: Option<OAuth2>,
            /// Signs requests for Amazon Managed Service for Prometheus. Write `{}` to take everything from the environment.
            pub sigv4: Option<SigV4>,
            /// Certificates for HTTPS.
            pub tls_config: Option<TlsConfig>,
            /// Extra headers by name, such as `X-Scope-OrgID` for Mimir or `THANOS-TENANT` for Thanos.
            #[serde(default)]
            pub http_headers: Entries<TextOr<Header>>,
            /// An HTTP proxy.
            pub proxy_url: Option<String>,
            /// Hosts that `proxy_url` is not used for, separated by commas.
            pub no_proxy: Option<String>,
            /// Use the proxy named by `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`. Default: false.
            #[serde(default)]
            pub proxy_from_environment: bool,
        });

        impl $name {
            pub fn client(&self) -> Client<'_> {
                Client {
                    timeout: self.timeout,
                    basic_auth: self.basic_auth.as_ref(),
                    authorization: self.authorization.as_ref(),
                    oauth2: self.oauth2.as_ref(),
                    sigv4: self.sigv4.as_ref(),
                    tls_config: self.tls_config.as_ref(),
                    http_headers: &self.http_headers,
                    proxy_url: self.proxy_url.as_deref(),
                    no_proxy: self.no_proxy.as_deref(),
                    proxy_from_environment: self.proxy_from_environment,
                }
            }
        }
    };
    ($(#[$doc:meta])* $name:ident { $($fields:tt)* }) => {
        $(#[$doc])*
        #[derive(Deserialize)]
        #[cfg_attr(test, derive(schemars::JsonSchema))]
        #[serde(deny_unknown_fields)]
        pub struct $name { $($fields)* }
    };
}

/// The keys that stand at the top of the file and that a system may override.
#[derive(Clone, Copy)]
pub struct Timing {
    pub interval: Option<Seconds>,
    pub assess_every: Option<Seconds>,
    pub window: Option<Seconds>,
    pub horizon: Option<Seconds>,
    pub sensitivity: Option<Number>,
    pub max_classes: Option<Number>,
    pub cost: Option<Number>,
    pub scale_up_time: Option<Seconds>,
}

/// The keys that both sources have.
#[derive(Clone, Copy)]
pub struct Client<'a> {
    pub timeout: Option<Seconds>,
    pub basic_auth: Option<&'a BasicAuth>,
    pub authorization: Option<&'a Authorization>,
    pub oauth2: Option<&'a OAuth2>,
    pub sigv4: Option<&'a SigV4>,
    pub tls_config: Option<&'a TlsConfig>,
    pub http_headers: &'a Entries<TextOr<Header>>,
    pub proxy_url: Option<&'a str>,
    pub no_proxy: Option<&'a str>,
    pub proxy_from_environment: bool,
}

section! {
    /// The configuration of loadline.
    File with timing {
        /// The services to watch.
        pub systems: Vec<System>,
        /// Who calls whom, from a service graph's or a mesh's counter.
        pub graph: Option<Graph>,
    }
}

section! {
    /// A counter of calls between services. Only its labels are used, so it may count sampled traces.
    Graph {
        /// The server that has it.
        pub prometheus: Prometheus,
        /// Its selector, such as `traces_service_graph_request_total`.
        pub counter: String,
        /// The label that names the service that calls.
        pub caller: String,
        /// The label that names the service that is called.
        pub callee: String,
    }
}

section! {
    /// A service to watch, or with `for_each` a fleet of them.
    System with timing {
        /// The value of the `system` label.
        pub name: String,
        /// Read `/metrics` pages directly.
        pub scrape: Option<Scrape>,
        /// Read a Prometheus, Thanos, Mimir or VictoriaMetrics.
        pub prometheus: Option<Prometheus>,
        /// Watch a system for each combination of these labels' values.
        #[serde(default)]
        pub for_each: List<String>,
        /// The metrics that count and time requests. A system without them, such as a database, takes its callers' classes.
        pub requests: Option<Requests>,
        /// The systems that this one calls, beside those that `graph` finds.
        #[serde(default)]
        pub calls: List<String>,
        /// The fewest replicas that its autoscaler allows. Default: its HPA's.
        pub min_replicas: Option<Number>,
        /// The most replicas that it can have: 1 for a primary database. Default: its HPA's.
        pub max_replicas: Option<Number>,
        /// What the requests use: CPUs, disks, pools.
        pub resources: Vec<Resource>,
        /// The label that names each replica's release.
        pub release: Option<TextOr<Tag>>,
        /// The label that names each replica's zone.
        pub zone: Option<TextOr<Tag>>,
        /// Latency objectives.
        #[serde(default)]
        pub slos: Vec<Slo>,
    }
}

section! {
    /// A label that says something of each replica.
    Tag {
        /// The label's name.
        pub label: String,
        /// A metric with that label and a series for each replica, such as `target_info`. Default: that of the requests.
        pub metric: Option<String>,
    }
}

section! {
    /// Pages in the Prometheus or OpenMetrics text format.
    Scrape with client {
        /// One page for each replica. A URL with no path means `/metrics`.
        #[serde(default)]
        pub urls: List<String>,
        /// Pages whose host name has an address for each replica, as a headless Kubernetes service does.
        #[serde(default)]
        pub dns: List<String>,
    }
}

section! {
    /// A server with Prometheus's query API.
    Prometheus with client {
        /// The server's base URL, without `/api/v1`.
        pub url: String,
        /// Samples younger than this are left for later, as they may be incomplete. Default: one interval, at most 10s.
        pub delay: Option<Seconds>,
    }
}

section! {
    /// A user name and a password.
    BasicAuth {
        /// The user name.
        pub username: Option<String>,
        /// A file that holds the user name.
        pub username_file: Option<PathBuf>,
        /// The password.
        pub password: Option<String>,
        /// A file that holds the password. It is read for each request.
        pub password_file: Option<PathBuf>,
    }
}

section! {
    /// A token.
    Authorization {
        /// The scheme. Default: Bearer.
        pub r#type: Option<String>,
        /// The token.
        pub credentials: Option<String>,
        /// A file that holds the token. It is read for each request.
        pub credentials_file: Option<PathBuf>,
    }
}

section! {
    /// A client of an OAuth 2 server.
    OAuth2 {
        /// The client's name.
        pub client_id: String,
        /// Its secret.
        pub client_secret: Option<String>,
        /// A file that holds the secret. It is read for each new token.
        pub client_secret_file: Option<PathBuf>,
        /// Where tokens come from.
        pub token_url: String,
        /// The scopes to ask for.
        #[serde(default)]
        pub scopes: List<String>,
        /// More parameters of the request for a token, such as `audience`.
        #[serde(default)]
        pub endpoint_params: Entries<String>,
        /// Certificates for `token_url`.
        pub tls_config: Option<TlsConfig>,
        /// An HTTP proxy for `token_url`.
        pub proxy_url: Option<String>,
        /// Hosts that `proxy_url` is not used for, separated by commas.
        pub no_proxy: Option<String>,
        /// Use the proxy named by the environment for `token_url`. Default: false.
        #[serde(default)]
        pub proxy_from_environment: bool,
    }
}

section! {
    /// AWS credentials.
    SigV4 {
        /// Default: `AWS_REGION`.
        pub region: Option<String>,
        /// The access key. Default: those of the environment, the profile, the pod or the instance.
        pub access_key: Option<String>,
        /// The secret key.
        pub secret_key: Option<String>,
        /// A profile in AWS's shared files.
        pub profile: Option<String>,
        /// A role to assume with those credentials.
        pub role_arn: Option<String>,
        /// The external ID that the role asks for.
        pub external_id: Option<String>,
    }
}

section! {
    /// Certificates, as PEM files. They are read again when they change.
    TlsConfig {
        /// The authorities to trust, in place of the machine's.
        pub ca_file: Option<PathBuf>,
        /// The client's certificate.
        pub cert_file: Option<PathBuf>,
        /// The client's private key.
        pub key_file: Option<PathBuf>,
        /// The name that the server's certificate must have, if it is not the URL's host.
        pub server_name: Option<String>,
        /// Accept any certificate. Default: false.
        #[serde(default)]
        pub insecure_skip_verify: bool,
    }
}

section! {
    /// The values of one header.
    Header {
        /// Values.
        #[serde(default)]
        pub values: Vec<String>,
        /// Values that are secret. No header's value is ever shown.
        #[serde(default)]
        pub secrets: Vec<String>,
        /// Files that each hold a value. They are read for each request.
        #[serde(default)]
        pub files: Vec<PathBuf>,
    }
}

section! {
    /// The metrics of requests. Each is a PromQL selector; with `prometheus` it may be an expression.
    Requests {
        /// A histogram or summary of response times, without `_bucket`. `_count` and `_sum` are enough.
        pub histogram: Option<String>,
        /// A counter of completed requests, in place of `histogram` or beside it.
        pub counter: Option<String>,
        /// A gauge of completed requests a second, where no counter exists. It hides bursts.
        pub rate: Option<String>,
        /// A gauge of the mean response time, where no histogram exists.
        pub latency: Option<String>,
        /// The unit of `histogram` or `latency`. Default: from the metric's name, or else seconds.
        pub unit: Option<Unit>,
        /// A counter of started requests. It keeps the offered load true past saturation.
        pub arrivals: Option<String>,
        /// A gauge of requests in progress.
        pub in_flight: Option<String>,
        /// The users or workers that send the requests, which makes classes closed: a gauge, or a number if there is one class.
        pub population: Option<Amount>,
        /// A class is named by the values of these labels, joined by spaces.
        #[serde(default)]
        pub class_labels: List<String>,
        /// Classes defined by patterns. The first that matches wins, and the rest of the series go by `class_labels`.
        #[serde(default)]
        pub classes: Vec<Class>,
        /// Patterns of class names or class label values to leave out. Their work counts as background.
        #[serde(default)]
        pub ignore: List<String>,
        /// The label that says how a request ended. Default: a usual one, such as `code`, `status` or `grpc_code`.
        pub outcome: Option<TextOr<Outcome>>,
        /// The keys here whose values are guesses, as `init` marks them. The model is not trusted until the samples confirm them.
        #[serde(default)]
        pub guessed: List<String>,
    }
}

section! {
    /// How to tell served requests from failed and refused ones.
    Outcome {
        /// The label that says how a request ended. Default: a usual one.
        pub label: Option<String>,
        /// Patterns of its values for errors and time-outs. Default: 5xx, and their like in gRPC and in words.
        pub failed: Option<List<String>>,
        /// Patterns of its values for requests that were turned away. Default: 429, 503 and their like.
        pub refused: Option<List<String>>,
    }
}

section! {
    /// A class of requests.
    Class {
        /// The class's name.
        pub name: String,
        /// A pattern for each label: its exact value, or a regular expression for all of it.
        #[serde(default)]
        pub r#match: Entries<String>,
        /// The users or workers that send this class, which makes it closed: a number or a gauge.
        pub population: Option<Amount>,
    }
}

section! {
    /// A CPU, disk or pool. A pool has `slots`. Any other has one of `busy_seconds`, `idle_seconds` and `utilization`.
    Resource {
        /// The value of the `resource` label.
        pub name: String,
        /// A counter of time spent working. The series of a replica are added.
        pub busy_seconds: Option<String>,
        /// A counter of time spent idle. The series of a replica are added.
        pub idle_seconds: Option<String>,
        /// A gauge of the busy share of all the servers of a replica.
        pub utilization: Option<String>,
        /// The unit of that metric. Default: from its name, or else seconds or a ratio.
        pub unit: Option<Unit>,
        /// Servers in each replica: a number, a gauge, or `count(SELECTOR)`. Default: the values of a `cpu` label, or else 1.
        pub servers: Option<Amount>,
        /// The most servers that one replica can use, such as 1 for an event loop: a number, a gauge, or `count(SELECTOR)`. It also stands for a replica that `servers` does not name.
        pub max_servers: Option<Amount>,
        /// The threads, workers or connections in each replica, which makes this a pool: a number or a gauge. Alone, it means that a request holds a slot for its whole response time.
        pub slots: Option<Amount>,
        /// A counter of the time for which a pool's slots were held, where a request holds one for a part of its time.
        pub held_seconds: Option<String>,
        /// A gauge of a pool's slots in use, where no such counter exists.
        pub in_use: Option<String>,
        /// A gauge of the requests that wait for one of a pool's slots.
        pub waiting: Option<String>,
        /// A counter of the operations that the resource completes, from which visits are learned.
        pub operations: Option<String>,
        /// The labels that tell replicas apart. Default: `pod`, or else the page and `instance`; and `device`.
        pub replica_labels: Option<List<String>>,
        /// Whether all the system's replicas use this one, so that more of them do not help. Default: unless it is a pool, or is measured on them.
        pub shared: Option<bool>,
        /// The keys here whose values are guesses, as `init` marks them. A guessed metric withholds trust, and a guessed size widens the range, until the samples confirm it.
        #[serde(default)]
        pub guessed: List<String>,
        /// This resource's names for the system's `for_each` labels, in the same order.
        pub for_each: Option<List<String>>,
        /// Pages to read this resource from, if not the system's source.
        pub scrape: Option<Scrape>,
        /// A server to read this resource from, if not the system's source.
        pub prometheus: Option<Prometheus>,
    }
}

section! {
    /// A latency objective: `percentile` of the requests finish within `threshold`.
    Slo {
        /// The class that it covers. Default: all requests.
        pub class: Option<String>,
        /// Between 0 and 1, such as 0.95.
        pub percentile: Number,
        /// The response time to stay within.
        pub threshold: Seconds,
        /// The cost of each request that takes longer than the threshold.
        pub penalty: Option<Number>,
    }
}

/// The unit of a metric.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Unit {
    #[serde(alias = "seconds")]
    S,
    #[serde(alias = "milliseconds")]
    Ms,
    #[serde(alias = "microseconds", alias = "µs")]
    Us,
    #[serde(alias = "nanoseconds")]
    Ns,
    Ratio,
    #[serde(alias = "%")]
    Percent,
}
