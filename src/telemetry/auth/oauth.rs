//! Tokens by OAuth 2's client credentials grant (RFC 6749, section 4.4).

use std::time::{Duration, Instant};

use futures_util::TryFutureExt;
use oauth2::basic::BasicClient;
use oauth2::{AuthType, ClientId, ClientSecret, RequestTokenError, Scope, TokenResponse, TokenUrl};
use reqwest::Request;
use reqwest::header::{AUTHORIZATION, HeaderValue};
use serde_json::{Map, Value};
use tokio::sync::Mutex;

use crate::telemetry::OAuth2Spec;
use crate::telemetry::connect::{Recipe, exchange, reveal};
use crate::words::printable;

/// A token is renewed after this share of its life.
const USED_LIFE: f64 = 0.8;
/// After a failure, the token server is left alone this long, however many systems wait for it.
const PAUSE: Duration = Duration::from_secs(1);

/// A header or why there is none, and until when that stands.
type Answer = (Result<HeaderValue, String>, Option<Instant>);

pub struct Tokens {
    spec: OAuth2Spec,
    last: Mutex<Option<Answer>>,
}

impl Tokens {
    pub fn new(spec: OAuth2Spec) -> Self {
        Self { spec, last: Mutex::default() }
    }

    pub async fn authorize(&self, request: &mut Request) -> Result<(), String> {
        let mut last = self.last.lock().await;
        let stands = |until: &Option<Instant>| until.is_none_or(|until| Instant::now() < until);
        let answer = match last.take().filter(|(_, until)| stands(until)) {
            Some(answer) => answer,
            None => match self.obtain().await {
                Ok((header, life)) => {
                    (Ok(header), life.and_then(|life| Instant::now().checked_add(life.mul_f64(USED_LIFE))))
                }
                Err(cause) => {
                    let message = format!("no OAuth 2 token from {}: {cause}", self.spec.token_url);
                    (Err(message), Some(Instant::now() + PAUSE))
                }
            },
        };
        request.headers_mut().insert(AUTHORIZATION, last.insert(answer).0.clone()?);
        Ok(())
    }

    pub async fn forget(&self) {
        self.last.lock().await.take_if(|(answer, _)| answer.is_ok());
    }

    /// The header, and the token's life. As in Prometheus, the secret goes in a header, or else in the body.
    async fn obtain(&self) -> Result<(HeaderValue, Option<Duration>), String> {
        let (spec, url) = (&self.spec, self.spec.token_url.url());
        let http = Recipe::new(&spec.transport, url.scheme() == "https", None).client()?;
        let mut client = BasicClient::new(ClientId::new(spec.client_id.clone()))
            .set_token_uri(TokenUrl::from_url(url.clone()));
        if let Some(secret) = &spec.client_secret {
            client = client.set_client_secret(ClientSecret::new(reveal(secret)?));
        }
        let send = move |request| exchange(http.clone(), request).map_ok(|answer| answer.map(standardized));
        let mut cause = String::new();
        for manner in [AuthType::BasicAuth, AuthType::RequestBody] {
            let client = client.clone().set_auth_type(manner);
            let mut request =
                client.exchange_client_credentials().add_scopes(spec.scopes.iter().cloned().map(Scope::new));
            for (name, value) in &spec.parameters {
                request = request.add_extra_param(name, reveal(value)?);
            }
            cause = match request.request_async(&send).await {
                Ok(token) => {
                    let mut header =
                        HeaderValue::try_from(format!("Bearer {}", token.access_token().secret()))
                            .map_err(|_| "the token is not one line")?;
                    header.set_sensitive(true);
                    return Ok((header, token.expires_in()));
                }
                Err(RequestTokenError::Request(error)) => return Err(error.to_string()),
                // The description is left out, as some servers quote the request in it.
                Err(RequestTokenError::ServerResponse(refusal)) => {
                    let code: String = refusal.error().as_ref().chars().take(60).collect();
                    format!("it answers `{}`\nCheck `client_id`, the secret and `scopes`.", printable(&code))
                }
                Err(_) => "the answer is not a token\nCheck `token_url`.".into(),
            };
        }
        Err(cause)
    }
}

/// A token's body as the RFC has it. Azure gives `expires_in` as a string, and some servers leave out `token_type`.
fn standardized(body: Vec<u8>) -> Vec<u8> {
    let Ok(mut fields) = serde_json::from_slice::<Map<String, Value>>(&body) else { return body };
    fields.entry("token_type").or_insert("Bearer".into());
    if let Some(life) = fields.get_mut("expires_in") {
        let seconds = life.as_f64().or_else(|| life.as_str()?.trim().parse().ok());
        *life = seconds.filter(|seconds| *seconds >= 1.0).map(|seconds| seconds as u64).into();
    }
    Value::from(fields).to_string().into_bytes()
}
