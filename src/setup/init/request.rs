//! What `init` is asked to look at, and the client keys that reach it.

use std::path::{Path, PathBuf};

use super::draft::{Draft, scalar};
use crate::setup::catalog::Observed;
use crate::telemetry::query::Selector;
use crate::telemetry::{Authorization, ClientSpec, Secret, Transport};

const SECRET_WORDS: [&str; 7] = ["token", "key", "secret", "pass", "auth", "cookie", "sig"];
/// Stands in a printed config for a secret that was given on the command line.
pub const PLACEHOLDER: &str = "CHANGE_ME";

/// What to look at.
#[derive(Clone, Default)]
pub struct Request {
    /// A Prometheus, or the page of each replica.
    pub urls: Vec<String>,
    /// Where the CPU is measured, if not there.
    pub cpu: Vec<String>,
    /// Watch no CPU, but only pools.
    pub without_cpu: bool,
    /// The size of a pool that does not export it.
    pub slots: Option<f64>,
    /// The system's name, or the start of each if there are several.
    pub name: Option<String>,
    /// Conditions on the labels of the requests, in PromQL.
    pub select: Option<String>,
    pub headers: Vec<(String, String)>,
    pub token_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    /// Write secrets that the URLs and headers hold into the text, which must then not be shown.
    pub keep_secrets: bool,
    /// For a config that grows: the requests that it reads already. Their services are left out, and each new entry
    /// names its workloads, so that a later one is judged on its own.
    pub watched: Option<Vec<Selector>>,
}

impl Request {
    /// A request for a config that is run at once and never shown.
    pub fn new(url: &str) -> Self {
        Self { urls: vec![url.into()], keep_secrets: true, ..Self::default() }
    }

    /// Whether `watched` has this series.
    pub(super) fn is_watched(&self, series: &Observed) -> bool {
        let names = [&series.name, series.name.strip_suffix("_count").unwrap_or(&series.name)];
        self.watched.iter().flatten().any(|selector| {
            names.iter().any(|name| selector.matches_name(name.as_bytes()))
                && selector.matches_labels(&series.labels)
        })
    }

    /// How to reach the service's URLs.
    pub(super) fn client(&self) -> ClientSpec {
        let token = |file| Authorization::Token { scheme: "Bearer".into(), credentials: Secret::File(file) };
        ClientSpec {
            timeout: None,
            authorization: self.token_file.clone().map(token),
            headers: self
                .headers
                .iter()
                .map(|(name, value)| (name.clone(), Secret::Text(value.clone())))
                .collect(),
            transport: Transport { ca_file: self.ca_file.clone(), ..Transport::default() },
        }
    }

    pub(super) fn write_client(&self, draft: &mut Draft) {
        // The config may be saved anywhere.
        let path =
            |file: &Path| scalar(&std::path::absolute(file).unwrap_or(file.into()).to_string_lossy(), true);
        if let Some(file) = &self.token_file {
            draft.line(&format!("authorization: {{ credentials_file: {} }}", path(file)));
        }
        if let Some(file) = &self.ca_file {
            draft.line(&format!("tls_config: {{ ca_file: {} }}", path(file)));
        }
        let mut headers = Draft::default();
        for (name, value) in &self.headers {
            let value = if looks_secret(name) && !self.keep_secrets { PLACEHOLDER } else { value };
            headers.line(&format!("{}: {{ values: [{}] }}", scalar(name, true), scalar(value, true)));
        }
        if !self.headers.is_empty() {
            draft.section("http_headers", &headers);
        }
    }
}

pub fn looks_secret(name: &str) -> bool {
    SECRET_WORDS.iter().any(|word| name.to_lowercase().contains(word))
}
