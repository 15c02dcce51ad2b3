//! One HTTP request, bounded in time and size, with its failures in words.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, RequestBuilder, Response, StatusCode};
use url::Url;

use super::auth::Authenticator;
use super::connect::{Recipe, reveal, root_cause};
use super::{Address, Authorization, ClientSpec};
use crate::words::span;

/// Of an error's body, this much is read.
const ERROR_BYTES: usize = 8192;
/// Other tasks get a turn after this many bytes of a body.
const BYTES_A_TURN: usize = 1 << 20;

const GIVE_CREDENTIALS: &str = "Give `basic_auth`, `authorization` or `oauth2` (to `init`, --token-file or --header), \
    or an address that needs no login.";

/// A page or a server, and the client that reaches it.
pub struct Endpoint {
    address: Address,
    /// The replica to ask, where the address's host has several.
    replica: Option<IpAddr>,
    settings: Arc<ClientSpec>,
    timeout: f64,
    client: Option<(Recipe, Arc<Client>)>,
    authenticator: Option<Arc<Authenticator>>,
}

/// Why a request gave nothing.
#[derive(Debug, Clone)]
pub struct Failure {
    /// The cause. A suggestion may follow on a line of its own.
    pub message: String,
    pub kind: FailureKind,
}

#[derive(Debug, Clone, PartialEq)]
pub enum FailureKind {
    /// The server answered with this status and body, and perhaps the seconds to wait.
    Status {
        status: StatusCode,
        body: Vec<u8>,
        retry_after: Option<f64>,
    },
    TimedOut,
    /// The answer was too large, or the server found the query too costly.
    TooLarge,
    /// The connection failed, or the server says that it has only a part of the answer.
    Incomplete,
    Other,
}

impl FailureKind {
    /// Whether asking for less might help.
    pub fn is_too_much(&self) -> bool {
        matches!(self, Self::TimedOut | Self::TooLarge)
    }

    /// Whether the same request may succeed later.
    pub fn may_pass(&self) -> bool {
        match self {
            Self::Status { status, .. } => {
                *status == StatusCode::TOO_MANY_REQUESTS || status.is_server_error()
            }
            Self::TimedOut | Self::Incomplete => true,
            Self::TooLarge | Self::Other => false,
        }
    }
}

/// Receives a successful answer.
pub trait Receiver {
    /// The answer has begun.
    fn begin(&mut self, _headers: &HeaderMap) {}

    /// The next piece of the body. An error ends the request.
    fn piece(&mut self, bytes: &[u8]) -> Result<(), String>;
}

impl Receiver for Vec<u8> {
    fn piece(&mut self, bytes: &[u8]) -> Result<(), String> {
        self.extend_from_slice(bytes);
        Ok(())
    }
}

impl Endpoint {
    /// `usual_timeout` holds unless the settings have one.
    pub fn new(
        address: Address,
        replica: Option<IpAddr>,
        settings: Arc<ClientSpec>,
        usual_timeout: f64,
    ) -> Self {
        let authenticator = settings.authorization.as_ref().and_then(Authenticator::shared);
        Self {
            authenticator,
            address,
            replica,
            timeout: settings.timeout.unwrap_or(usual_timeout),
            settings,
            client: None,
        }
    }

    pub fn address(&self) -> &Address {
        &self.address
    }

    /// The address for messages, with the replica's if it has one.
    pub fn describe(&self) -> String {
        self.replica.map_or_else(|| self.address.to_string(), |ip| format!("{} at {ip}", self.address))
    }

    /// A failure of this endpoint.
    pub fn failure(&self, kind: FailureKind, cause: &str) -> Failure {
        Failure { message: format!("{}: {cause}", self.describe()), kind }
    }

    /// Makes the request that `build` starts from the endpoint's URL, and streams at most `limit` bytes of its answer.
    pub async fn fetch(
        &mut self,
        build: impl FnOnce(&Client, Url) -> RequestBuilder,
        limit: usize,
        receiver: &mut impl Receiver,
    ) -> Result<(), Failure> {
        let request = self.request(build).map_err(|cause| self.failure(FailureKind::Other, &cause))?;
        let timeout = Duration::try_from_secs_f64(self.timeout).unwrap_or(Duration::MAX);
        tokio::time::timeout(timeout, self.exchange(request, limit, receiver)).await.unwrap_or_else(|_| {
            Err(self.failure(
                FailureKind::TimedOut,
                &format!("no complete answer within the `timeout` of {}", span(self.timeout)),
            ))
        })
    }

    fn request(
        &mut self,
        build: impl FnOnce(&Client, Url) -> RequestBuilder,
    ) -> Result<RequestBuilder, String> {
        let mut url = self.address.url().clone();
        let mut headers = headers(&self.settings)?;
        let https = url.scheme() == "https";
        let host = url.host_str().unwrap_or_default().to_owned();
        let mut pinned = self.replica.filter(|_| https).map(|ip| ip.to_string());
        if let Some(name) = self.settings.transport.server_name.as_ref().filter(|_| https) {
            pinned.get_or_insert_with(|| host.trim_matches(['[', ']']).into());
            url.set_host(Some(name)).map_err(|_| "`server_name` is not a host name")?;
        } else if let Some(ip) = self.replica.filter(|_| !https) {
            let authority = url.port().map_or(host.clone(), |port| format!("{host}:{port}"));
            headers
                .entry(header::HOST)
                .or_insert(HeaderValue::try_from(authority).map_err(|error| error.to_string())?);
            url.set_ip_host(ip).map_err(|()| "the URL has no host")?;
        }
        // Compressing costs both sides more CPU than loopback does.
        if self.address.is_loopback() {
            headers.entry(header::ACCEPT_ENCODING).or_insert(HeaderValue::from_static("identity"));
        }
        let recipe = Recipe::new(&self.settings.transport, https, pinned);
        let client = match &self.client {
            Some((known, client)) if *known == recipe => client.clone(),
            _ => recipe.client()?,
        };
        let request = build(&client, url).headers(headers);
        self.client = Some((recipe, client));
        Ok(request)
    }

    async fn exchange(
        &self,
        request: RequestBuilder,
        limit: usize,
        receiver: &mut impl Receiver,
    ) -> Result<(), Failure> {
        let (client, request) = request.build_split();
        let mut request = request.map_err(|error| self.broken(&error))?;
        if let Some(authenticator) = &self.authenticator {
            authenticator
                .authorize(&mut request)
                .await
                .map_err(|cause| self.failure(FailureKind::Other, &cause))?;
        }
        let mut response = client.execute(request).await.map_err(|error| self.broken(&error))?;
        let is_denied = matches!(response.status(), StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN);
        if let Some(authenticator) = self.authenticator.as_ref().filter(|_| is_denied) {
            authenticator.forget().await;
        }
        if !response.status().is_success() {
            return Err(self.refusal(response).await);
        }
        receiver.begin(response.headers());
        let mut size = 0;
        while let Some(piece) = response.chunk().await.map_err(|error| self.broken(&error))? {
            let turn = size / BYTES_A_TURN;
            size += piece.len();
            if size > limit {
                let cause = format!("the answer is larger than the limit of {} MiB", limit >> 20);
                return Err(self.failure(FailureKind::TooLarge, &cause));
            }
            receiver.piece(&piece).map_err(|cause| self.failure(FailureKind::Other, &cause))?;
            if size / BYTES_A_TURN > turn {
                tokio::task::yield_now().await;
            }
        }
        Ok(())
    }

    fn broken(&self, error: &reqwest::Error) -> Failure {
        let cause = root_cause(error);
        let advice = [
            ("refused", "Nothing listens there. Check the port, and that the service is running."),
            ("lookup", "Check the host's name."),
            ("UnknownIssuer", "Name its authority under `tls_config: { ca_file: FILE }`."),
            ("not valid for name", "Use that name in the URL, or under `tls_config: { server_name: NAME }`."),
            (
                "CaUsedAsEndEntity",
                "The server's certificate is marked as an authority. Issue one with CA:FALSE.",
            ),
            ("CertificateRequired", "Give `cert_file` and `key_file` under `tls_config`."),
            ("corrupt message", "The server does not speak TLS. Try http://."),
        ];
        let advice =
            advice.iter().find(|(sign, _)| cause.contains(sign)).map(|(_, advice)| format!("\n{advice}"));
        self.failure(FailureKind::Incomplete, &format!("{cause}{}", advice.unwrap_or_default()))
    }

    async fn refusal(&self, mut response: Response) -> Failure {
        let status = response.status();
        let text = |name| response.headers().get(name).and_then(|value: &HeaderValue| value.to_str().ok());
        let retry_after = retry_after(response.headers());
        let moved =
            text(header::LOCATION).and_then(|location| response.url().join(location).ok()).map(Address::from);
        let advice = match (status, moved) {
            (_, Some(moved)) if status.is_redirection() && is_login_address(moved.url()) => {
                format!("\nIt redirects to a login page, {moved}. {GIVE_CREDENTIALS}")
            }
            (_, Some(moved)) if status.is_redirection() => {
                format!("\nIt redirects to {moved}. If that is right, use it.")
            }
            (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN, _) => {
                "\nCheck `basic_auth`, `authorization`, `oauth2`, `sigv4` or the tenant in `http_headers`."
                    .into()
            }
            (StatusCode::NOT_FOUND, _) => "\nCheck the URL's path.".into(),
            _ => String::new(),
        };
        let mut body = Vec::new();
        while body.len() < ERROR_BYTES
            && let Ok(Some(piece)) = response.chunk().await
        {
            body.extend_from_slice(&piece);
        }
        self.failure(FailureKind::Status { status, body, retry_after }, &format!("HTTP {status}{advice}"))
    }
}

/// The Unix time in a header that holds a date.
pub fn date_in(headers: &HeaderMap, name: HeaderName) -> Option<f64> {
    let time: SystemTime = httpdate::parse_http_date(headers.get(name)?.to_str().ok()?.trim()).ok()?;
    Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs_f64())
}

/// The seconds that `Retry-After` asks for. A date is counted from the answer's own, as the two clocks may differ.
fn retry_after(headers: &HeaderMap) -> Option<f64> {
    let seconds = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim().parse::<u32>().ok();
    seconds.map(f64::from).or_else(|| {
        let now = date_in(headers, header::DATE).unwrap_or_else(super::wall_clock);
        Some((date_in(headers, header::RETRY_AFTER)? - now).max(0.0))
    })
}

fn is_login_address(url: &Url) -> bool {
    let place = format!("{}{}", url.host_str().unwrap_or_default(), url.path()).to_lowercase();
    let words = ["login", "signin", "sign_in", "oauth2", "authorize", "auth", "sso", "saml"];
    place.split(['/', '.', '-']).any(|word| words.contains(&word))
        || url.query_pairs().any(|(name, _)| name == "redirect_uri")
}

/// The cause and the remedy, if a body is a web page that asks for a login.
pub fn login_page(body: &[u8]) -> Option<String> {
    let text = String::from_utf8_lossy(body.trim_ascii_start()).to_lowercase();
    let signs = ["password", "sign in", "sign-in", "signin", "log in", "login"];
    (text.starts_with('<') && signs.iter().any(|sign| text.contains(sign)))
        .then(|| format!("the answer is a login page\n{GIVE_CREDENTIALS}"))
}

/// The configured headers, with files read afresh.
fn headers(settings: &ClientSpec) -> Result<HeaderMap, String> {
    let authorization = match &settings.authorization {
        None | Some(Authorization::OAuth2(_) | Authorization::SigV4(_)) => None,
        Some(Authorization::Token { scheme, credentials }) => {
            Some(format!("{scheme} {}", reveal(credentials)?))
        }
        Some(Authorization::Basic { username, password }) => {
            let pair = format!(
                "{}:{}",
                reveal(username)?,
                password.as_ref().map(reveal).transpose()?.unwrap_or_default()
            );
            Some(format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(pair)))
        }
    };
    let extra =
        settings.headers.iter().map(|(name, secret)| Ok::<_, String>((name.as_str(), reveal(secret)?)));
    let mut headers = HeaderMap::new();
    for header in extra.chain(authorization.map(|text| Ok(("Authorization", text)))) {
        let (name, text) = header?;
        let mut value = HeaderValue::try_from(text.trim())
            .map_err(|_| format!("the value for `{name}` is not one line"))?;
        value.set_sensitive(true);
        headers.append(HeaderName::try_from(name).map_err(|error| error.to_string())?, value);
    }
    Ok(headers)
}
