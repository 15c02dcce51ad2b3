//! The TLS, users and headers in force. Their files are watched, so that a renewed certificate needs no restart.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use tokio_rustls::TlsAcceptor;
use tracing::{error, info};

use super::auth::Users;
use super::tls;
use crate::config::web::{self, TlsServerConfig};
use crate::daemon::{lock, one_line};

/// One reading of the web config file.
#[derive(Default)]
pub struct Policy {
    pub tls: Option<TlsAcceptor>,
    pub users: Users,
    pub headers: HeaderMap,
    /// The certificate and key files that it was read from.
    files: Vec<PathBuf>,
}

/// The modification time and size of each file.
type Stamps = Vec<Option<(SystemTime, u64)>>;

/// The current [`Policy`]. Without a file, that is plain HTTP for anyone.
#[derive(Default)]
pub struct Protection {
    file: Option<PathBuf>,
    policy: Mutex<Arc<Policy>>,
    stamps: Mutex<Stamps>,
}

impl Protection {
    /// Reads the web config file.
    pub fn load(file: &Path) -> Result<Self, String> {
        let policy = Policy::load(file)?;
        let stamps = Mutex::new(policy.stamps(file));
        Ok(Self { file: Some(file.into()), policy: Mutex::new(Arc::new(policy)), stamps })
    }

    /// Whether there are files to watch.
    pub fn is_watched(&self) -> bool {
        self.file.is_some()
    }

    /// The policy in force.
    pub fn policy(&self) -> Arc<Policy> {
        lock(&self.policy).clone()
    }

    /// Reads the files again if any has changed. Bad ones are logged once and leave the policy as it is. Blocks.
    pub fn refresh(&self) {
        let Some(file) = &self.file else { return };
        let old = self.policy();
        let stamps = old.stamps(file);
        if std::mem::replace(&mut *lock(&self.stamps), stamps.clone()) == stamps {
            return;
        }
        // A file caught empty while it is rewritten must not open the server to everyone.
        match Policy::load(file).and_then(|new| old.check_successor(new)) {
            Ok(policy) => {
                *lock(&self.policy) = Arc::new(policy);
                info!("reloaded the web config");
            }
            Err(error) => error!("kept the old web config: {}", one_line(&error)),
        }
    }
}

impl Policy {
    fn load(file: &Path) -> Result<Self, String> {
        let config = web::load(file).map_err(|error| error.to_string())?;
        let in_file = |problem: String| format!("{}: {problem}", file.display());
        let mut headers = HeaderMap::new();
        for (name, value) in config.http_server_config.unwrap_or_default().headers {
            let header = HeaderName::try_from(&name).ok().zip(HeaderValue::try_from(value).ok());
            let (name, value) = header.ok_or_else(|| in_file(format!("the header {name:?} is not valid")))?;
            if !value.is_empty() {
                headers.insert(name, value);
            }
        }
        let tls = config.tls_server_config.filter(|tls| *tls != TlsServerConfig::default());
        Ok(Self {
            tls: tls.as_ref().map(tls::acceptor).transpose().map_err(in_file)?,
            users: Users::new(config.basic_auth_users.unwrap_or_default()).map_err(in_file)?,
            headers,
            files: tls
                .into_iter()
                .flat_map(|tls| [tls.cert_file, tls.key_file, tls.client_ca_file])
                .flatten()
                .collect(),
        })
    }

    fn check_successor(&self, new: Self) -> Result<Self, String> {
        if self.tls.is_some() != new.tls.is_some() || (new.users.is_empty() && !self.users.is_empty()) {
            return Err("turning TLS on or off, or removing the last user, takes a restart".into());
        }
        Ok(new)
    }

    fn stamps(&self, config_file: &Path) -> Stamps {
        let stamp = |path: &Path| path.metadata().and_then(|file| Ok((file.modified()?, file.len()))).ok();
        self.files.iter().map(PathBuf::as_path).chain([config_file]).map(stamp).collect()
    }
}
