//! The file of `--web.config.file`: TLS, basic authentication and headers, in the format that Prometheus uses.
//!
//! A key of that format that would restrict access and is not supported here is an error, never ignored.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::yaml::{ConfigError, Document};

/// How the daemon's own HTTP server is protected.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WebConfig {
    pub tls_server_config: Option<TlsServerConfig>,
    pub http_server_config: Option<HttpServerConfig>,
    /// Each user's bcrypt hash.
    pub basic_auth_users: Option<BTreeMap<String, String>>,
}

/// Certificates and keys are PEM, given as text or as a file.
#[derive(Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsServerConfig {
    pub cert: Option<String>,
    pub cert_file: Option<PathBuf>,
    pub key: Option<String>,
    pub key_file: Option<PathBuf>,
    pub client_ca: Option<String>,
    pub client_ca_file: Option<PathBuf>,
    pub client_auth_type: ClientAuth,
    pub min_version: Option<TlsVersion>,
    pub max_version: Option<TlsVersion>,
    /// For TLS 1.2. Empty means all that are supported.
    pub cipher_suites: Vec<String>,
    /// Empty means all that are supported.
    pub curve_preferences: Vec<String>,
    pub prefer_server_cipher_suites: Option<bool>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
pub enum ClientAuth {
    #[default]
    NoClientCert,
    VerifyClientCertIfGiven,
    RequireAndVerifyClientCert,
}

/// Versions before 1.2 may be named as a minimum, and are never spoken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum TlsVersion {
    Tls10,
    Tls11,
    Tls12,
    Tls13,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpServerConfig {
    /// Accepted so that a file can be shared with other exporters. Only HTTP/1.1 is spoken.
    #[serde(rename = "http2")]
    _http2: Option<bool>,
    /// Added to every response.
    pub headers: BTreeMap<String, String>,
}

/// Reads the file. The paths in it are taken from its own folder.
pub fn load(path: &Path) -> Result<WebConfig, ConfigError> {
    let document = Document::read(path)?;
    let mut config: WebConfig = document.decode()?;
    if let Some(tls) = &mut config.tls_server_config {
        for file in [&mut tls.cert_file, &mut tls.key_file, &mut tls.client_ca_file].into_iter().flatten() {
            *file = document.directory().join(&file);
        }
    }
    Ok(config)
}
