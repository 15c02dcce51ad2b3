//! Sources of samples: `/metrics` pages, Prometheus's query API, and files.

pub mod csv;
mod address;
mod classes;
mod crypto;

pub mod exposition;
mod labels;
pub mod limits;
mod query;
mod source;
mod spec;
mod units;

pub use address::Address;
pub use classes::{ClassRule, ClassRules, ONLY_CLASS, Pattern};
pub use crypto::crypto_provider;
pub use labels::{RESERVED_LABELS, is_plain_name};
pub use query::{Expression, Query};
pub use source::{Reading, Resolution, Source, SourceError};
pub use spec::{
    Authorization, ClientSpec, Feed, Measure, Origin, PrometheusSpec, ResourceSpec, Role, ScrapeSpec, Secret,
    SourceSpec, Transport,
};
pub use units::scale_in_name;
