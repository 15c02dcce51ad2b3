//! The server's side of TLS.

use std::path::PathBuf;
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::version::{TLS12, TLS13};
use rustls::{RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;

use crate::config::web::{ClientAuth, TlsServerConfig, TlsVersion};
use crate::telemetry::crypto_provider;

/// Reads the certificates and the key that `config` names. No message quotes them.
pub fn acceptor(config: &TlsServerConfig) -> Result<TlsAcceptor, String> {
    let chain = certificates("cert", &pem("cert", &config.cert, &config.cert_file)?)?;
    let key = PrivateKeyDer::from_pem_slice(&pem("key", &config.key, &config.key_file)?)
        .map_err(|_| "`key_file` holds no unencrypted private key in PEM form")?;
    let allowed =
        config.min_version.unwrap_or(TlsVersion::Tls12)..=config.max_version.unwrap_or(TlsVersion::Tls13);
    let versions = [(TlsVersion::Tls13, &TLS13), (TlsVersion::Tls12, &TLS12)];
    let versions: Vec<_> =
        versions.into_iter().filter(|(name, _)| allowed.contains(name)).map(|pair| pair.1).collect();
    let provider = Arc::new(provider(config));
    let mut server = ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions)
        .map_err(
            |_| "the versions, cipher suites and curves allow no connection; TLS12 and TLS13 are supported",
        )?
        .with_client_cert_verifier(client_verifier(config, provider)?)
        .with_single_cert(chain, key)
        .map_err(|error| format!("the certificate and the key cannot be used together: {error}"))?;
    server.ignore_client_order = config.prefer_server_cipher_suites.unwrap_or(true);
    server.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Arc::new(server).into())
}

/// The supported cipher suites and curves, narrowed to those that `config` lists by Go's names for them.
fn provider(config: &TlsServerConfig) -> CryptoProvider {
    let mut provider = CryptoProvider::clone(&crypto_provider());
    if !config.cipher_suites.is_empty() {
        provider.cipher_suites.retain(|suite| {
            suite.tls13().is_some()
                || config.cipher_suites.iter().any(|name| suite.suite().as_str() == Some(name))
        });
    }
    if !config.curve_preferences.is_empty() {
        let group = |name: &String| match name.as_str() {
            "X25519" => Some(ring::kx_group::X25519),
            "CurveP256" => Some(ring::kx_group::SECP256R1),
            "CurveP384" => Some(ring::kx_group::SECP384R1),
            _ => None,
        };
        provider.kx_groups = config.curve_preferences.iter().filter_map(group).collect();
    }
    provider
}

fn client_verifier(
    config: &TlsServerConfig,
    provider: Arc<CryptoProvider>,
) -> Result<Arc<dyn ClientCertVerifier>, String> {
    if config.client_auth_type == ClientAuth::NoClientCert {
        if config.client_ca.is_some() || config.client_ca_file.is_some() {
            return Err(
                "a client CA has no effect without `client_auth_type: RequireAndVerifyClientCert`".into()
            );
        }
        return Ok(WebPkiClientVerifier::no_client_auth());
    }
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates(
        "client_ca",
        &pem("client_ca", &config.client_ca, &config.client_ca_file)?,
    )?);
    let mut builder = WebPkiClientVerifier::builder_with_provider(Arc::new(roots), provider);
    if config.client_auth_type == ClientAuth::VerifyClientCertIfGiven {
        builder = builder.allow_unauthenticated();
    }
    builder.build().map_err(|error| format!("`client_ca_file` cannot be used: {error}"))
}

fn pem(key: &str, text: &Option<String>, file: &Option<PathBuf>) -> Result<Vec<u8>, String> {
    match (text, file) {
        (Some(text), None) => Ok(text.clone().into_bytes()),
        (None, Some(file)) => {
            std::fs::read(file).map_err(|error| format!("cannot read {}: {error}", file.display()))
        }
        _ => Err(format!("`tls_server_config` needs either `{key}_file` or `{key}`")),
    }
}

fn certificates(key: &str, pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let found = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().unwrap_or_default();
    if found.is_empty() { Err(format!("`{key}_file` holds no certificate in PEM form")) } else { Ok(found) }
}
