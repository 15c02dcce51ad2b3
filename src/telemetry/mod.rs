//! Sources of samples: `/metrics` pages, Prometheus's query API, and files.

mod address;
mod assembler;
mod auth;
mod catalog;
pub mod check;
mod classes;
mod connect;
mod copies;
mod crypto;
pub mod csv;
pub mod exposition;
mod fleet;
mod http;
mod identity;
pub mod init;
mod labels;
pub mod limits;
mod probe;
mod prometheus;
mod query;
mod relabel;
mod scrape;
mod software;
mod source;
mod spec;
mod time;
mod units;

pub use address::Address;
pub use classes::{ClassRule, ClassRules, ONLY_CLASS, Pattern};
pub use crypto::crypto_provider;
pub use labels::{Labels, RESERVED_LABELS, is_plain_name};
pub use query::{Expression, Query};
pub use software::conventions::NODE_CPU;
pub use software::kubernetes::{CONTAINER_CPU, is_limit};
pub use source::{Reading, Resolution, Source, SourceError};
pub use spec::{
    Authorization, ClientSpec, Feed, Measure, OAuth2Spec, Origin, PrometheusSpec, ResourceSpec, Role,
    ScrapeSpec, Secret, SigV4Spec, SourceSpec, Transport,
};
pub use time::{parse_duration, wall_clock};
pub use units::scale_in_name;
