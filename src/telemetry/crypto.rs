//! The cryptography behind every TLS connection, outgoing or incoming.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

/// The process's provider, installed on first use. reqwest needs it before any client is built, even for plain HTTP.
pub fn crypto_provider() -> Arc<CryptoProvider> {
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but builds in seconds with a C compiler"
    )]
    let provider = rustls::crypto::ring::default_provider();
    // This fails only when it is already installed.
    let _ = provider.clone().install_default();
    Arc::new(provider)
}
