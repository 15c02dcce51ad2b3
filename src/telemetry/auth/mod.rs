//! Credentials that are obtained and renewed: OAuth 2 tokens, and AWS signatures.

mod oauth;
mod sigv4;

use std::sync::{Arc, Mutex, PoisonError, Weak};

use reqwest::Request;

use super::Authorization;
use oauth::Tokens;
use sigv4::Signatures;

/// A thousand systems with the same keys need one token.
static SHARED: Mutex<Vec<(Authorization, Weak<Authenticator>)>> = Mutex::new(Vec::new());

pub enum Authenticator {
    OAuth(Tokens),
    SigV4(Signatures),
}

impl Authenticator {
    /// `None` for credentials that are only a header.
    pub fn shared(authorization: &Authorization) -> Option<Arc<Self>> {
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        shared.retain(|(_, known)| known.strong_count() > 0);
        let known =
            shared.iter().find(|(known, _)| known == authorization).and_then(|(_, known)| known.upgrade());
        known.or_else(|| {
            let new = Arc::new(match authorization {
                Authorization::OAuth2(spec) => Self::OAuth(Tokens::new((**spec).clone())),
                Authorization::SigV4(spec) => Self::SigV4(Signatures::new((**spec).clone())),
                Authorization::Basic { .. } | Authorization::Token { .. } => return None,
            });
            shared.push((authorization.clone(), Arc::downgrade(&new)));
            Some(new)
        })
    }

    /// Adds the credentials to a request that is otherwise complete. The error holds no secret.
    pub async fn authorize(&self, request: &mut Request) -> Result<(), String> {
        match self {
            Self::OAuth(tokens) => tokens.authorize(request).await,
            Self::SigV4(signatures) => signatures.sign(request).await,
        }
    }

    /// Has new credentials obtained for the next request, since a server has refused these.
    pub async fn forget(&self) {
        match self {
            Self::OAuth(tokens) => tokens.forget().await,
            Self::SigV4(signatures) => signatures.forget(),
        }
    }
}
