//! Tells when two series are one quantity that reached us twice.
//!
//! That happens with two Prometheus replicas, with two jobs that scrape one address, and with a container that is
//! reported by two Services of a kubelet, two of its pages, or two kube-state-metrics.

use crate::software::conventions::{HA_LABELS, SITE_LABELS, names_a_prometheus};
use crate::software::kubernetes::subject;
use crate::software::labels::{Labels, stable_hash};

/// The labels of a scrape, of which only `job` can differ between copies of a process's own series.
const SCRAPE_LABELS: [&str; 5] = ["job", "metrics_path", "service", "endpoint", "instance"];
const LABELS: usize = HA_LABELS.len() + SCRAPE_LABELS.len();

/// What a series measures, and the way by which it came. Series of one subject and two routes are copies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Provenance {
    /// A hash of the process or the container.
    pub subject: u64,
    pub route: Route,
}

/// A hash of each label that may differ between copies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Route([u32; LABELS]);

impl Provenance {
    /// `page` is a hash of the page that the series is on. `of_container` says that it is a third party's report.
    pub fn of(labels: &impl Labels, page: u64, of_container: bool) -> Self {
        let mut route = [0; LABELS];
        let (servers, scrape) = route.split_at_mut(HA_LABELS.len());
        let mut site = 0;
        for (hash, name) in servers.iter_mut().zip(HA_LABELS) {
            let value = labels.value(name);
            if names_a_prometheus(name, &value, !labels.value("instance").is_empty()) {
                *hash = stable_hash([value]) as u32;
                site = stable_hash(SITE_LABELS.map(|name| labels.value(name)));
            }
        }
        // An address with a port is one process, whichever job scrapes it. A bare host may run several.
        let is_address = labels.value("instance").contains(':');
        let varying = if of_container { SCRAPE_LABELS.len() } else { usize::from(is_address) };
        for (hash, name) in scrape.iter_mut().zip(SCRAPE_LABELS).take(varying) {
            *hash = (stable_hash([labels.value(name)]) ^ if name == "instance" { page } else { 0 }) as u32;
        }
        let subject = if of_container {
            stable_hash(["namespace", "pod", "container"].map(|name| subject(labels, name)))
        } else {
            let names = ["job", "instance", "pod", "exported_job", "exported_instance", "exported_pod"];
            page ^ stable_hash(names.iter().skip(varying).map(|name| labels.value(name)))
        };
        Self { subject: subject ^ site, route: Route(route) }
    }

    /// A hash of the subject and the route together.
    pub fn hash(&self) -> u64 {
        self.route.0.iter().fold(self.subject, |hash, part| hash.rotate_left(7) ^ u64::from(*part))
    }
}

impl Route {
    /// The first label in which two routes differ.
    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        let names = HA_LABELS.into_iter().chain(SCRAPE_LABELS);
        names.zip(self.0.iter().zip(other.0)).find(|(_, (own, other))| *own != other).map(|(name, _)| name)
    }
}
