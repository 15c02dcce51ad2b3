//! The one interface to both sources.

use super::SourceSpec;
use crate::window::Sample;

/// Why a source cannot be read. It holds no secrets.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct SourceError(pub String);

/// What is new about one system.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Reading {
    pub system: String,
    pub labels: Vec<(String, String)>,
    pub samples: Vec<Sample>,
    pub error: Option<String>,
    pub warnings: Vec<String>,
}

/// How finely history is read.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Resolution {
    Full,
    Every(f64),
}

/// The reader of one config entry.
pub struct Source {
    name: String,
    spec: SourceSpec,
}

impl Source {
    pub fn new(name: &str, spec: &SourceSpec, _interval: f64) -> Result<Self, SourceError> {
        Ok(Self { name: name.into(), spec: spec.clone() })
    }

    pub fn has_history(&self) -> bool {
        self.spec.has_history()
    }

    pub fn retain(&mut self, _keep: impl Fn(&str) -> bool + Send + Sync + 'static) {}

    pub async fn backfill(
        &mut self,
        _from: f64,
        _to: f64,
        _: Resolution,
        _sink: impl FnMut(Reading),
    ) -> Result<(), SourceError> {
        Err(SourceError("reading history is not written yet".into()))
    }

    pub async fn poll(&mut self, _now: f64) -> Vec<Reading> {
        vec![Reading {
            system: self.name.clone(),
            error: Some("polling is not written yet".into()),
            ..Reading::default()
        }]
    }
}
