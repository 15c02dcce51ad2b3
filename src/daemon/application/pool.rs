//! Every system's recent requests, and the samples of systems without requests, which wait here for their callers'.

use std::collections::{BTreeMap, VecDeque};

use crate::application::{Network, Traffic, with_callers_classes};
use crate::config::{Config, SystemConfig};
use crate::daemon::clock;
use crate::daemon::storage::Identity;
use crate::predict::Settings;
use crate::window::{Name, Sample};

/// Entries take turns to load their history, so for this many seconds after a start all of it is kept for the others.
const LOADING: f64 = 600.0;
/// A sample waits for its callers' for this many assessments, or for [`LOADING`] while some system has sent none.
const PATIENCE: f64 = 2.0;
const MOST_HELD: usize = 20_000;

#[derive(Default)]
pub struct Pool {
    /// By entry, whether it counts requests and has history. Empty while the config has no calls.
    entries: BTreeMap<String, (bool, bool)>,
    /// On the monotonic clock.
    loading_until: f64,
    is_loading: bool,
    has_news: bool,
    systems: BTreeMap<String, Followed>,
}

#[derive(Default)]
struct Followed {
    traffic: Traffic,
    /// Each with the time on the monotonic clock at which it came.
    held: VecDeque<(f64, Sample)>,
    /// The name of one of its replicas.
    pod: Option<Name>,
}

impl Pool {
    pub fn configure(&mut self, config: Option<&Config>) {
        let entries = config.iter().flat_map(|config| &config.systems);
        self.entries = entries
            .map(|entry| (entry.name.clone(), (entry.source.counts_requests, entry.source.has_history())))
            .collect();
        let awaits_history = self.entries.values().any(|&(counts, has_history)| !counts && has_history);
        self.loading_until = clock::monotonic() + if awaits_history { LOADING } else { 0.0 };
        self.systems.retain(|_, _| config.is_some());
    }

    /// Returns the samples that need not wait.
    pub fn take(&mut self, identity: &Identity, samples: Vec<Sample>) -> Vec<Sample> {
        let Some((&(counts_requests, _), last)) = self.entries.get(&identity.entry).zip(samples.last())
        else {
            return samples;
        };
        let followed = self.systems.entry(identity.name.clone()).or_default();
        followed.pod =
            last.replicas.iter().flatten().next().map(|replica| replica.name.clone()).or(followed.pod.take());
        self.has_news = true;
        if counts_requests {
            samples.iter().for_each(|sample| followed.traffic.observe(sample));
            return samples;
        }
        followed.held.extend(samples.into_iter().map(|sample| (clock::monotonic(), sample)));
        followed.held.drain(..followed.held.len().saturating_sub(MOST_HELD));
        Vec::new()
    }

    pub fn has_news_to_join(&self) -> bool {
        self.has_news && self.systems.values().any(|followed| !followed.held.is_empty())
    }

    pub fn pod(&self, system: &str) -> Option<Name> {
        self.systems.get(system)?.pod.clone()
    }

    /// The requests of these systems, which are in the order of their names. The others are forgotten, as is what is old.
    pub fn traffic(&mut self, systems: &[(&str, &SystemConfig)]) -> Vec<(Name, Traffic)> {
        self.systems
            .retain(|name, _| systems.binary_search_by_key(&name.as_str(), |&(name, _)| name).is_ok());
        let may_load = clock::monotonic() < self.loading_until;
        let mut all = Vec::new();
        (self.has_news, self.is_loading) = (false, false);
        for &(name, entry) in systems {
            let traffic = &mut self.systems.entry(name.into()).or_default().traffic;
            match traffic.end() {
                Some(end) if !may_load => traffic.forget_before(end - entry.settings.window),
                end => self.is_loading |= may_load && entry.source.counts_requests && end.is_none(),
            }
            all.push((name.into(), traffic.clone()));
        }
        all
    }

    /// The samples of a system whose callers' requests are in, or are overdue.
    pub fn release(&mut self, network: &Network, system: usize, settings: &Settings) -> Vec<Sample> {
        let Some(followed) =
            self.systems.get_mut(&*network.systems[system].name).filter(|_| !self.is_loading)
        else {
            return Vec::new();
        };
        let ends = network.graph.callers[system].iter().filter_map(|&caller| network.traffic(caller).end());
        let (reached, now) = (ends.min_by(f64::total_cmp).unwrap_or(f64::NEG_INFINITY), clock::monotonic());
        let is_ready = |(came, sample): &mut (f64, Sample)| {
            sample.time <= reached || now - *came > PATIENCE * settings.assess_every
        };
        let ready = std::iter::from_fn(|| followed.held.pop_front_if(is_ready));
        ready.map(|(_, sample)| with_callers_classes(network, system, sample)).collect()
    }
}
