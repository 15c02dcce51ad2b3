//! Finding out what a URL is, and writing the section of the config that reaches it.

use std::collections::BTreeMap;
use std::path::Path;

use super::draft::{Draft, scalar};
use super::{Request, Scope, cpu, requests, shape};
use crate::telemetry::catalog::{self, Catalog, Observed, values};
use crate::telemetry::prometheus::api::{Api, Results, seconds};
use crate::telemetry::query::Selector;
use crate::telemetry::{
    Address, Authorization, ClientSpec, Origin, PrometheusSpec, ScrapeSpec, Secret, SourceError, Transport,
    limits,
};

/// Where the page is, if the URL has no path: most software, Spring Boot, and Envoy.
const USUAL_PATHS: [&str; 3] = ["metrics", "actuator/prometheus", "stats/prometheus"];
const SECRET_WORDS: [&str; 7] = ["token", "key", "secret", "pass", "auth", "cookie", "sig"];
/// Stands in a printed config for a secret that was given on the command line.
const PLACEHOLDER: &str = "CHANGE_ME";

/// Pages or a server, and what they hold.
pub struct Site {
    pub origin: Origin,
    pub catalog: Catalog,
    /// For a server, the seconds between the scrapes of each job.
    pub paces: BTreeMap<String, f64>,
}

fn is_wanted(name: &str) -> bool {
    cpu::is_known(name) || requests::is_known(name) || shape::may_count_requests(name)
}

impl Site {
    /// Looks at one URL, which may be a page or a server, or at the pages of several replicas.
    pub async fn open(
        urls: &[String],
        client: ClientSpec,
        scope: &Selector,
        now: f64,
    ) -> Result<Self, SourceError> {
        let addresses =
            urls.iter().map(|url| Address::parse(url)).collect::<Result<Vec<_>, _>>().map_err(SourceError)?;
        let Some(first) = addresses.first() else { return Err(SourceError("no URL is given".into())) };
        let server = PrometheusSpec { url: first.as_server(), delay: None, client: client.clone() };
        let mut api = Api::new(&server);
        let may_be_server =
            addresses.len() == 1 && !first.url().path().trim_end_matches('/').ends_with("/metrics");
        if may_be_server && catalog::query(&mut api, "vector(1)", now).await.is_ok() {
            // The CPU's series have other labels than the requests', so the scope does not apply to them.
            let select = |name: &str| {
                is_wanted(name)
                    .then(|| if cpu::is_known(name) { Selector::named(name) } else { scope.renamed(name) })
            };
            let catalog = Catalog::of_server(&mut api, now, &select)
                .await
                .map_err(|failure| SourceError(failure.message))?;
            let paces = paces(&mut api, now).await.unwrap_or_default();
            return Ok(Self { origin: Origin::Prometheus(server), catalog, paces });
        }
        let mut first_error = None;
        for path in USUAL_PATHS.iter().take(if first.url().path() == "/" { USUAL_PATHS.len() } else { 1 }) {
            let mut urls: Vec<Address> = Vec::new();
            for url in addresses
                .iter()
                .map(|url| if url.url().path() == "/" { url.below(path) } else { url.clone() })
            {
                if !urls.contains(&url) {
                    urls.push(url);
                }
            }
            let pages = ScrapeSpec { urls, dns: Vec::new(), client: client.clone() };
            let (catalog, errors) = Catalog::of_pages(&pages, &is_wanted).await;
            match errors.into_iter().next() {
                None => return Ok(Self { origin: Origin::Scrape(pages), catalog, paces: BTreeMap::new() }),
                Some(error) => first_error.get_or_insert(error),
            };
        }
        Err(SourceError(first_error.unwrap_or_default()))
    }

    pub fn scope(&self) -> Scope<'_> {
        Scope { catalog: &self.catalog, conditions: Selector::default() }
    }

    pub fn is_page(&self) -> bool {
        matches!(self.origin, Origin::Scrape(_))
    }

    fn addresses(&self) -> &[Address] {
        match &self.origin {
            Origin::Scrape(pages) => &pages.urls,
            Origin::Prometheus(server) => std::slice::from_ref(&server.url),
        }
    }

    /// Whether the processes that export `series` are reached on loopback.
    pub fn is_on_this_machine(&self, series: &[&Observed]) -> bool {
        let instances = values(series.iter().copied(), "instance");
        self.addresses().iter().all(Address::is_loopback)
            && instances.into_iter().all(|one| cpu::host(one) == "localhost")
    }

    /// The `scrape` or `prometheus` section, with the client keys of `request` if it is given.
    pub fn draft(&self, request: Option<&Request>, keep_secrets: bool) -> Draft {
        let mut body = Draft::default();
        let urls: Vec<String> =
            self.addresses().iter().map(|address| written(address, keep_secrets)).collect();
        match (&self.origin, urls.first()) {
            (Origin::Prometheus(_), Some(url)) => body.set("url", url),
            _ => body.list("urls", &urls),
        };
        if let Some(request) = request {
            request.write_client(&mut body);
        }
        let mut draft = Draft::default();
        if body.clone().into_text().contains(PLACEHOLDER) {
            draft.comment(&format!("CHECK: secrets are not printed. Replace {PLACEHOLDER}, or use `basic_auth` or `authorization` with a file."));
        }
        draft.section(if self.is_page() { "scrape" } else { "prometheus" }, &body);
        draft
    }
}

/// The last gap between scrapes, in the slowest target of each job. A server that is written to has none.
async fn paces(api: &mut Api, now: f64) -> Option<BTreeMap<String, f64>> {
    let parameters = [("query", "up[10m]".into()), ("time", seconds(now))];
    let body = api.call("query", &parameters, limits::PAGE_BYTES).await.ok()?;
    let mut paces = BTreeMap::new();
    for series in api.series(api.open::<Results<'_>>(&body).ok()?.data).ok()?.flatten() {
        if let ([.., (before, _), (last, _)], Some(job)) =
            (&series.values[..], series.labels()?.remove("job"))
        {
            let pace: &mut f64 = paces.entry(job).or_default();
            *pace = pace.max((last - before).round());
        }
    }
    Some(paces)
}

fn looks_secret(name: &str) -> bool {
    SECRET_WORDS.iter().any(|word| name.to_lowercase().contains(word))
}

fn written(address: &Address, keep_secrets: bool) -> String {
    let mut url = address.url().clone();
    if !keep_secrets {
        // These fail only for a URL with no host, which an address never is.
        if url.password().is_some() {
            let _ = url.set_password(Some(PLACEHOLDER));
        } else if !url.username().is_empty() {
            let _ = url.set_username(PLACEHOLDER);
        }
        if url.query_pairs().any(|(name, _)| looks_secret(&name)) {
            let pairs = address.url().query_pairs().map(|(name, value)| {
                (name.clone(), if looks_secret(&name) { PLACEHOLDER.into() } else { value })
            });
            url.query_pairs_mut().clear().extend_pairs(pairs);
        }
    }
    if url.path() == "/" && url.query().is_none() {
        url.as_str().trim_end_matches('/').into()
    } else {
        url.into()
    }
}

impl Request {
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

    fn write_client(&self, draft: &mut Draft) {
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
