//! A blocking HTTP client.

use std::sync::LazyLock;
use std::time::Duration;

use reqwest::header::HeaderMap;
use reqwest::{Client, Method};
use tokio::runtime::Runtime;

/// A server's whole answer.
#[derive(Debug)]
pub struct Reply {
    /// The status code.
    pub status: u16,
    /// The response's headers.
    pub headers: HeaderMap,
    /// The body, as text.
    pub body: String,
}

impl Reply {
    /// The body of an answer that must be a success.
    #[track_caller]
    pub fn text(self) -> String {
        assert_eq!(self.status, 200, "{}", self.body);
        self.body
    }

    /// The body as JSON, whatever the status.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error}: {}", self.body))
    }
}

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
});

static CLIENT: LazyLock<Client> = LazyLock::new(|| {
    #[expect(deprecated, reason = "reqwest needs a provider even for plain HTTP, and ring is the one built")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let builder = Client::builder().no_proxy().tls_certs_only([]).pool_max_idle_per_host(0);
    builder.timeout(Duration::from_secs(60)).build().unwrap()
});

/// Sends one request. `None` when nothing answers.
pub fn request(method: &str, url: &str, headers: &[(&str, &str)], body: &str) -> Option<Reply> {
    let request = CLIENT.request(Method::from_bytes(method.as_bytes()).unwrap(), url).body(body.to_owned());
    let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    RUNTIME.block_on(async {
        let response = request.send().await.ok()?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Some(Reply { status, headers, body: response.text().await.ok()? })
    })
}

/// A GET to a server that may not be up.
pub fn try_get(url: &str) -> Option<Reply> {
    request("GET", url, &[], "")
}

/// A GET to a server that must answer.
#[track_caller]
pub fn get(url: &str) -> Reply {
    try_get(url).unwrap_or_else(|| panic!("no answer from {url}"))
}

/// A POST of JSON to a server that must answer.
#[track_caller]
pub fn post(url: &str, json: &str) -> Reply {
    request("POST", url, &[("content-type", "application/json")], json)
        .unwrap_or_else(|| panic!("no answer from {url}"))
}

/// Text as one part of a URL's path or query.
pub fn encode(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}
