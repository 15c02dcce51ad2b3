//! Live sources of samples: `/metrics` pages and Prometheus's query API.

mod address;
pub mod assembler;
mod auth;
pub mod classes;
mod connect;
mod copies;
mod crypto;
pub mod exposition;
mod fault;
mod fleet;
pub mod http;
pub mod identity;
pub mod limits;
mod outcomes;
mod probe;
pub mod prometheus;
pub mod query;
pub mod relabel;
pub mod scrape;
mod source;
mod spec;
mod time;
mod topology;
mod units;

pub use crate::software::conventions::NODE_CPU;
pub use crate::software::kubernetes::{CONTAINER_CPU, is_limit};
pub use crate::software::labels::{Labels, RESERVED_LABELS, is_plain_name};
pub use address::Address;
pub use classes::{ClassRule, ClassRules, ONLY_CLASS, Pattern};
pub use crypto::crypto_provider;
pub use fault::{Fault, FaultKind};
pub use outcomes::OutcomeRules;
pub use query::{Expression, Query};
pub use source::{Reading, Resolution, Source, SourceError};
pub use spec::{
    Authorization, ClientSpec, Feed, Measure, OAuth2Spec, Origin, PrometheusSpec, ResourceSpec, Role,
    ScrapeSpec, Secret, SigV4Spec, SourceSpec, Tag, Transport,
};
pub use time::{parse_duration, wall_clock};
pub use topology::{Autoscalers, GraphSpec};
pub use units::scale_in_name;
