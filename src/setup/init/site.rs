//! Finding out what a URL is, and writing the section of the config that reaches it.

use std::collections::{BTreeMap, BTreeSet};

use super::draft::Draft;
use super::request::{PLACEHOLDER, Request, looks_secret};
use super::scope::{Scope, undotted};
use super::shape;
use crate::setup::catalog::{self, Catalog, Observed, Wanted, label_names, values};
use crate::software::kubernetes::{
    CONTAINER_CPU, Naming, Owners, POD_OWNER, REPLICA_SET_OWNER, may_name_a_cluster,
};
use crate::software::programs::{PROGRAMS, marks_an_exporter};
use crate::software::{is_of_hosts, pools, runtimes, tags};
use crate::telemetry::prometheus::api::{Api, Results, seconds};
use crate::telemetry::query::Selector;
use crate::telemetry::{Address, ClientSpec, Origin, PrometheusSpec, ScrapeSpec, SourceError, limits};

/// Where the page is, if the URL has no path: most software, Spring Boot, and Envoy.
const USUAL_PATHS: [&str; 3] = ["metrics", "actuator/prometheus", "stats/prometheus"];

/// Pages or a server, and what they hold.
pub struct Site {
    pub origin: Origin,
    pub catalog: Catalog,
    /// For a server, the seconds between the samples of each job. Series without a job are under the empty name.
    pub paces: BTreeMap<String, f64>,
    /// The labels that tell its clusters apart, if it holds several, with their values.
    pub clusters: BTreeMap<String, BTreeSet<String>>,
    /// Whether a page's CPU time moves in whole seconds.
    pub has_coarse_cpu: bool,
    owners: Owners,
}

/// Whether a metric's series are of use, and how urgently. The CPU's and the pools' have other labels than the
/// requests', so `select` does not apply to them.
fn want(name: &str, select: &Selector) -> Option<Wanted> {
    let name = &undotted(name);
    let program = PROGRAMS.iter().find(|program| program.has(name));
    let is_exporter = marks_an_exporter(name, name);
    if program.is_some_and(|program| program.counts(name)) && !pools::is_known(name) {
        Some(Wanted { urgency: u32::MAX - 1, conditions: select.clone() })
    } else if is_of_hosts(name)
        || runtimes::is_known(name)
        || pools::is_known(name)
        || is_exporter
        || tags::describes_a_process(name)
        || shape::rate_recorded_in(name).is_some_and(runtimes::is_cpu_time)
        || program.is_some()
    {
        Some(Wanted { urgency: u32::MAX, conditions: Selector::default() })
    } else if pools::may_be_of_a_pool(name) && !shape::may_count_requests(name) {
        Some(Wanted { urgency: 0, conditions: Selector::default() })
    } else {
        (shape::may_count_requests(name) || shape::is_recorded_traffic(name))
            .then(|| Wanted { urgency: shape::promise(name), conditions: select.clone() })
    }
}

impl Site {
    pub fn new(origin: Origin, catalog: Catalog, paces: BTreeMap<String, f64>) -> Self {
        let labels = |name| catalog.of(name).iter().map(|series| &series.labels);
        let owners = Owners::new(labels(POD_OWNER), labels(REPLICA_SET_OWNER));
        let containers = catalog.of(CONTAINER_CPU);
        let clusters =
            label_names(containers).into_iter().filter(|label| may_name_a_cluster(label)).map(|label| {
                (
                    label.to_owned(),
                    values(containers, label).into_iter().map(Into::into).collect::<BTreeSet<_>>(),
                )
            });
        let clusters = clusters.filter(|(_, all)| all.len() > 1).collect();
        Self { origin, catalog, paces, clusters, has_coarse_cpu: false, owners }
    }

    /// The workload of a pod, and how that names its pods.
    pub fn workload(&self, namespace: &str, pod: &str) -> (String, Naming) {
        self.owners.workload(namespace, pod)
    }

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
        let may_be_server =
            addresses.len() == 1 && !first.url().path().trim_end_matches('/').ends_with("/metrics");
        let pages = Self::of_pages(&addresses, &client, scope).await;
        // A query would show up among a service's own requests, so only a Go program is asked: every server is one.
        let is_no_server = |site: &Self| !site.catalog.names.iter().any(|name| name.starts_with("go_"));
        let server = PrometheusSpec { url: first.as_server(), delay: None, client };
        let mut api = Api::new(&server);
        if !may_be_server
            || pages.as_ref().is_ok_and(is_no_server)
            || catalog::query(&mut api, "vector(1)", now).await.is_err()
        {
            return pages;
        }
        let catalog = Catalog::of_server(&mut api, now, &|name| want(name, scope)).await;
        let catalog = catalog.map_err(|failure| SourceError(failure.message))?;
        let paces = paces(&mut api, &catalog, now).await;
        Ok(Self::new(Origin::Prometheus(server), catalog, paces))
    }

    async fn of_pages(
        addresses: &[Address],
        client: &ClientSpec,
        scope: &Selector,
    ) -> Result<Self, SourceError> {
        let has_no_path = addresses.first().is_some_and(|first| first.url().path() == "/");
        let mut first_error = None;
        for path in USUAL_PATHS.iter().take(if has_no_path { USUAL_PATHS.len() } else { 1 }) {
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
            let (catalog, errors) = Catalog::of_pages(&pages, &|name| want(name, scope).is_some()).await;
            match errors.into_iter().next() {
                None => {
                    let has_coarse_cpu = catalog.has_cpu_in_whole_seconds(&pages).await;
                    return Ok(Self {
                        has_coarse_cpu,
                        ..Self::new(Origin::Scrape(pages), catalog, BTreeMap::new())
                    });
                }
                Some(error) => first_error.get_or_insert(error),
            };
        }
        Err(SourceError(first_error.unwrap_or_default()))
    }

    pub fn scope(&self) -> Scope<'_> {
        Scope::new(self.catalog.all(), Selector::default())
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
            && instances.into_iter().all(|one| host(one) == "localhost")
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

/// `up` gives the pace of the jobs that are scraped. A job that pushes has none, so one of its own metrics is read.
async fn paces(api: &mut Api, catalog: &Catalog, now: f64) -> BTreeMap<String, f64> {
    const MOST_QUERIES: usize = 20;
    let mut paces = paces_of(api, "up", now).await.unwrap_or_default();
    let mut asked = BTreeSet::new();
    for series in catalog.all().filter(|series| !series.name.ends_with("_bucket")) {
        let is_known = paces.contains_key(series.labels.get("job").map_or("", String::as_str));
        let name = series.name.strip_suffix("_count").filter(|_| series.native).unwrap_or(&series.name);
        if !is_known && asked.len() < MOST_QUERIES && asked.insert(name) {
            for (job, pace) in paces_of(api, name, now).await.unwrap_or_default() {
                paces.entry(job).or_insert(pace);
            }
        }
    }
    paces
}

/// The usual gap between the samples of a metric, in the slowest series of each job.
async fn paces_of(api: &mut Api, metric: &str, now: f64) -> Option<BTreeMap<String, f64>> {
    let parameters = [("query", format!("{}[10m]", Selector::named(metric))), ("time", seconds(now))];
    let body = api.call("query", &parameters, limits::PAGE_BYTES).await.ok()?;
    let mut paces = BTreeMap::new();
    for series in api.series(api.open::<Results<'_>>(&body).ok()?.data).ok()?.flatten() {
        let floats = series.values.iter().map(|sample| sample.0);
        let times: Vec<f64> = floats.chain(series.histograms.iter().map(|sample| sample.0)).collect();
        let mut gaps: Vec<f64> = times.windows(2).rev().take(3).map(|pair| pair[1] - pair[0]).collect();
        gaps.sort_by(f64::total_cmp);
        if let Some(gap) = gaps.get(gaps.len().saturating_sub(1) / 2) {
            let pace: &mut f64 = paces.entry(series.labels()?.remove("job").unwrap_or_default()).or_default();
            *pace = pace.max(gap.round());
        }
    }
    Some(paces)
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

/// The host of an `instance` label.
pub fn host(instance: &str) -> &str {
    match instance.rsplit_once(':').map_or(instance, |(host, _)| host) {
        "127.0.0.1" | "[::1]" => "localhost",
        host => host,
    }
}
