//! Reading `/metrics` pages directly, all replicas at once.

mod dns;
mod page;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use futures_util::future::join_all;
pub use page::{Found, describe_broken, visit};

use super::http::{Endpoint, FailureKind};
use super::identity::Entry;
use super::probe::Outcome;
use super::{Address, ClientSpec, ScrapeSpec};
use crate::window::Name;
use page::Page;

/// Names are resolved again after this many seconds, or after any failure.
const DNS_SECONDS: f64 = 30.0;

/// Unix time that runs on the monotonic clock, so that no step of the wall clock distorts a rate.
#[derive(Debug, Clone, Copy)]
pub struct Clock {
    start: f64,
    started: Instant,
}

impl Clock {
    /// A clock that now shows `now`.
    pub fn showing(now: f64) -> Self {
        Self { start: now, started: Instant::now() }
    }

    pub fn now(&self) -> f64 {
        self.start + self.started.elapsed().as_secs_f64()
    }
}

/// The pages of one origin.
pub struct Scraper {
    origin: usize,
    names: Vec<Address>,
    settings: Arc<ClientSpec>,
    timeout: f64,
    listed: Vec<Page>,
    /// By the index of their name, and their address.
    discovered: BTreeMap<(usize, IpAddr), Page>,
    resolved: Option<Instant>,
}

/// One round of scrapes.
#[derive(Default)]
pub struct Harvest {
    pub pages: Vec<Vec<Found>>,
    pub errors: Vec<String>,
    /// For the pages that have requests: the system, the replica, and how its scrape went.
    pub probes: Vec<(Name, u64, Outcome)>,
}

impl Scraper {
    pub fn new(origin: usize, spec: &ScrapeSpec, interval: f64) -> Self {
        let (settings, timeout) = (Arc::new(spec.client.clone()), (0.8 * interval).clamp(1.0, 10.0));
        let listed = spec
            .urls
            .iter()
            .map(|url| Page::new(Endpoint::new(url.clone(), None, settings.clone(), timeout)));
        let (listed, names) = (listed.collect(), spec.dns.clone());
        Self { origin, names, settings, timeout, listed, discovered: BTreeMap::new(), resolved: None }
    }

    pub async fn scrape(&mut self, entry: &Entry, clock: Clock) -> Harvest {
        let mut harvest = Harvest { errors: self.discover().await, ..Harvest::default() };
        let (origin, listed) = (self.origin, self.listed.iter_mut().map(|page| (None, page)));
        let pages = listed.chain(self.discovered.iter_mut().map(|(key, page)| (Some(*key), page)));
        let mut failures = Vec::new();
        let reads = pages.map(|(key, page)| async move {
            let started = Instant::now();
            let result = page.read(entry, origin, clock).await;
            (key, page, result, started.elapsed().as_secs_f64())
        });
        for (key, page, result, seconds) in join_all(reads).await {
            let outcome = match &result {
                Ok(_) => Outcome::Answered(seconds),
                Err(failure) if failure.kind == FailureKind::TimedOut => Outcome::TimedOut,
                Err(_) => Outcome::Failed,
            };
            if origin == 0 {
                harvest.probes.extend(page.systems(entry).map(|system| (system.clone(), page.id, outcome)));
            }
            match result {
                Ok(found) => harvest.pages.push(found),
                Err(failure) => failures.push((key, failure.message)),
            }
        }
        // A replica that a rollout has removed since the last lookup is no fault.
        if harvest.errors.is_empty() && failures.iter().any(|(key, _)| key.is_some()) {
            self.resolved = None;
            harvest.errors = self.discover().await;
        }
        failures.retain(|(key, _)| key.is_none_or(|key| self.discovered.contains_key(&key)));
        harvest.errors.extend(failures.into_iter().map(|(_, message)| message));
        harvest
    }

    /// The endpoints of all replicas, and why some could not be found.
    pub async fn endpoints(&mut self) -> (Vec<&mut Endpoint>, Vec<String>) {
        let errors = self.discover().await;
        (
            self.listed
                .iter_mut()
                .chain(self.discovered.values_mut())
                .map(|page| &mut page.endpoint)
                .collect(),
            errors,
        )
    }

    /// Brings the discovered pages up to date. Those of a name that cannot be resolved are kept.
    async fn discover(&mut self) -> Vec<String> {
        if self.names.is_empty() || self.resolved.is_some_and(|at| at.elapsed().as_secs_f64() < DNS_SECONDS) {
            return Vec::new();
        }
        let results = join_all(self.names.iter().map(dns::replicas)).await;
        let mut errors = Vec::new();
        for (index, result) in results.into_iter().enumerate() {
            match result {
                Ok(replicas) => self.set_replicas(index, &replicas),
                Err(error) => errors.push(error),
            }
        }
        self.resolved = errors.is_empty().then(Instant::now);
        errors
    }

    fn set_replicas(&mut self, index: usize, replicas: &[IpAddr]) {
        let Some(name) = self.names.get(index) else { return };
        self.discovered.retain(|(owner, ip), _| *owner != index || replicas.contains(ip));
        for &ip in replicas {
            let page =
                || Page::new(Endpoint::new(name.clone(), Some(ip), self.settings.clone(), self.timeout));
            self.discovered.entry((index, ip)).or_insert_with(page);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pages_of_a_name_follow_its_addresses() {
        let dns = vec![Address::parse("shop:8080/metrics").unwrap()];
        let mut scraper =
            Scraper::new(0, &ScrapeSpec { urls: Vec::new(), dns, client: ClientSpec::default() }, 15.0);
        let ip = |last: u8| IpAddr::from([127, 0, 0, last]);
        scraper.set_replicas(0, &[ip(1), ip(2)]);
        scraper.set_replicas(0, &[ip(2), ip(3)]);
        let pages: Vec<String> = scraper.discovered.values().map(|page| page.endpoint.describe()).collect();
        assert_eq!(pages, ["http://shop:8080/metrics at 127.0.0.2", "http://shop:8080/metrics at 127.0.0.3"]);
    }
}
