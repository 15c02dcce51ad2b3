//! HTTP clients, shared among all that connect in the same way.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex, PoisonError, Weak};
use std::time::SystemTime;

use axum::http;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::{Certificate, Client, ClientBuilder, Identity, NoProxy, Proxy, redirect};

use super::{Secret, Transport};

/// The largest file of certificates or secrets that is read.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// A client holds a pool of connections and the root certificates, which a thousand systems need only once.
static SHARED: LazyLock<Mutex<HashMap<Recipe, Weak<Client>>>> = LazyLock::new(Mutex::default);

/// Everything that makes one client differ from another.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Recipe {
    transport: Transport,
    uses_tls: bool,
    /// The host to connect to, whatever name the URL has.
    pinned: Option<String>,
    /// When each certificate file was changed, and its size.
    versions: Vec<Option<(SystemTime, u64)>>,
}

impl Recipe {
    /// The recipe as of now: it changes when a certificate file does.
    pub fn new(transport: &Transport, https: bool, pinned: Option<String>) -> Self {
        let identity = transport.identity.iter().flat_map(|(certificate, key)| [certificate, key]);
        let version =
            |path| std::fs::metadata(path).ok().and_then(|file| Some((file.modified().ok()?, file.len())));
        let tls_proxy = transport.proxy_url.as_ref().is_some_and(|proxy| proxy.url().scheme() == "https");
        Self {
            uses_tls: https || tls_proxy || transport.proxy_from_environment,
            pinned,
            versions: transport.ca_file.iter().chain(identity).map(version).collect(),
            transport: transport.clone(),
        }
    }

    /// The client of this recipe, which is built unless somebody holds one.
    pub fn client(&self) -> Result<Arc<Client>, String> {
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(client) = shared.get(self).and_then(Weak::upgrade) {
            return Ok(client);
        }
        let client = Arc::new(self.build()?);
        shared.retain(|_, client| client.strong_count() > 0);
        shared.insert(self.clone(), Arc::downgrade(&client));
        Ok(client)
    }

    fn build(&self) -> Result<Client, String> {
        super::crypto_provider();
        // Headers may hold secrets, so they follow no redirect to another server.
        let redirects = redirect::Policy::custom(|attempt| {
            let stays =
                attempt.previous().first().is_some_and(|first| first.origin() == attempt.url().origin());
            if stays && attempt.previous().len() <= 5 { attempt.follow() } else { attempt.stop() }
        });
        let mut builder = Client::builder()
            .user_agent(concat!("loadline/", env!("CARGO_PKG_VERSION")))
            .redirect(redirects)
            .referer(false);
        if let Some(host) = &self.pinned {
            builder = builder.dns_resolver(Pinned(host.clone()));
        }
        if let Some(address) = &self.transport.proxy_url {
            let proxy =
                Proxy::all(address.url().clone()).map_err(|_| format!("{address} cannot be a proxy"))?;
            builder = builder
                .proxy(proxy.no_proxy(self.transport.no_proxy.as_deref().and_then(NoProxy::from_string)));
        } else if !self.transport.proxy_from_environment {
            builder = builder.no_proxy();
        }
        self.with_tls(builder)?.build().map_err(|error| format!("cannot set up TLS: {}", root_cause(&error)))
    }

    fn with_tls(&self, mut builder: ClientBuilder) -> Result<ClientBuilder, String> {
        if !self.uses_tls {
            return Ok(builder.tls_certs_only([]));
        }
        if let Some(path) = &self.transport.ca_file {
            let roots =
                Certificate::from_pem_bundle(&read_file(path)?).ok().filter(|roots| !roots.is_empty());
            builder = builder
                .tls_certs_only(roots.ok_or_else(|| format!("{} holds no PEM certificate", path.display()))?);
        }
        if let Some((certificate, key)) = &self.transport.identity {
            let pem = [read_file(certificate)?, read_file(key)?].join(&b'\n');
            builder = builder.identity(Identity::from_pem(&pem).map_err(|_| {
                format!(
                    "{} and {} are not a PEM certificate and its key",
                    certificate.display(),
                    key.display()
                )
            })?);
        }
        Ok(builder.tls_danger_accept_invalid_certs(self.transport.insecure_skip_verify))
    }
}

/// Reads a small file of certificates or secrets.
pub fn read_file(path: &Path) -> Result<Vec<u8>, String> {
    let refuse = |cause: &dyn std::fmt::Display| format!("cannot read {}: {cause}", path.display());
    let file = std::fs::metadata(path).map_err(|error| refuse(&error))?;
    // A pipe or a device could block for ever.
    if !file.is_file() || file.len() > MAX_FILE_BYTES {
        return Err(refuse(&"it is not a file of at most 4 MiB"));
    }
    std::fs::read(path).map_err(|error| refuse(&error))
}

/// A secret's text. A file is read afresh.
pub fn reveal(secret: &Secret) -> Result<String, String> {
    match secret {
        Secret::Text(text) => Ok(text.clone()),
        Secret::File(path) => {
            Ok(String::from_utf8_lossy(&read_file(path)?).trim_start_matches('\u{feff}').trim().into())
        }
    }
}

/// Makes a request that a library has built, for a small answer such as a token.
pub async fn exchange(
    client: Arc<Client>,
    request: http::Request<Vec<u8>>,
) -> io::Result<http::Response<Vec<u8>>> {
    let failed = |error| io::Error::other(root_cause(&error));
    let mut response = client.execute(request.try_into().map_err(failed)?).await.map_err(failed)?;
    let mut whole = http::Response::new(Vec::new());
    (*whole.status_mut(), *whole.headers_mut()) = (response.status(), response.headers().clone());
    while let Some(piece) = response.chunk().await.map_err(failed)? {
        whole.body_mut().extend(piece);
        if whole.body().len() as u64 > MAX_FILE_BYTES {
            return Err(io::Error::other("the answer is too large"));
        }
    }
    Ok(whole)
}

/// The innermost cause of an error. The outer ones repeat the URL, which may hold secrets.
pub fn root_cause(error: &reqwest::Error) -> String {
    let causes = std::iter::successors(std::error::Error::source(error), |cause| cause.source());
    let text = causes.last().map_or_else(|| "the request failed".into(), ToString::to_string);
    text.split(" (os error").next().unwrap_or_default().to_owned()
}

/// Resolves every name to one host, so that a certificate can be checked against another name.
struct Pinned(String);

impl Resolve for Pinned {
    fn resolve(&self, _: Name) -> Resolving {
        let host = self.0.clone();
        Box::pin(async move {
            let found: Vec<SocketAddr> = tokio::net::lookup_host((host.as_str(), 0)).await?.collect();
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_transports_share_a_client() {
        let client = |skip| {
            Recipe::new(&Transport { insecure_skip_verify: skip, ..Transport::default() }, false, None)
                .client()
                .unwrap()
        };
        let held = client(false);
        assert!(Arc::ptr_eq(&held, &client(false)) && !Arc::ptr_eq(&held, &client(true)));
    }

    #[test]
    fn a_certificate_file_that_changes_calls_for_a_new_client() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let recipe = || {
            Recipe::new(&Transport { ca_file: Some(file.path().into()), ..Transport::default() }, true, None)
        };
        let before = recipe();
        std::fs::write(&file, "rotated").unwrap();
        assert_ne!(before, recipe());
        assert!(recipe().client().unwrap_err().ends_with("holds no PEM certificate"));
    }
}
