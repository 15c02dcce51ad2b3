//! What a series stands for: its system, process, class and replica.
//!
//! Working this out takes regular expressions and hashing, so it is done once a series and remembered.

use std::borrow::Cow;
use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::Arc;

use super::classes::{LabelUse, Membership};
use super::copies::Provenance;
use super::relabel::rewritten;
use super::{Feed, Query, Role, SourceSpec, Tag};
use crate::software::conventions::long_lived;
use crate::software::kubernetes::{WORKLOAD_LABEL, is_about_containers, subject, workload_of};
use crate::software::labels::{Labels, NAME_LABEL, stable_hash};
use crate::window::{Name, Outcome};

/// A map whose keys are already hashes.
pub type ByHash<V> = HashMap<u64, V, foldhash::fast::FixedState>;

/// Says whether a system, by its name, is this process's to watch.
pub type Keep = Box<dyn Fn(&str) -> bool + Send + Sync>;

/// One counter, gauge or whole histogram.
#[derive(Debug)]
pub struct Identity {
    pub key: u64,
    /// An index into [`SourceSpec::feeds`].
    pub feed: usize,
    pub system: Name,
    /// The values of the `for_each` labels.
    pub system_values: Vec<String>,
    /// The process that exports it. The series of one target are read together and restart together.
    pub target: u64,
    pub provenance: Provenance,
    pub class: Membership,
    /// Only of the series that count requests.
    pub class_labels: LabelUse,
    pub outcome: Outcome,
    /// The label that marks it as one of long-lived connections, for which it is ignored.
    pub long_lived: Option<&'static str>,
    pub pod: Option<Box<Pod>>,
    pub replica: u64,
    /// A hash of its `cpu` label.
    pub core: Option<u64>,
    /// Only of the series that count requests, and of tags.
    pub about: Option<Box<About>>,
}

/// What a series' labels say of its replica.
#[derive(Debug)]
pub struct About {
    /// Its pod, its instance or its page.
    pub name: Name,
    pub release: Option<Name>,
    pub zone: Option<Name>,
}

/// Where in Kubernetes a series belongs.
#[derive(Debug)]
pub struct Pod {
    pub workload: Name,
    /// Empty for a series of the whole pod.
    pub container: Name,
    /// Whether the series is the kubelet's or kube-state-metrics' report on the container, and not its own.
    pub is_reported: bool,
}

/// Which of a histogram's series this is. Any other series is a `Value`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Part {
    Value,
    Sum,
    Bucket(f64),
    /// The series of a native histogram, or a summary's quantile. Its floats mean nothing here.
    Native,
}

/// A series' place in the assembler.
#[derive(Debug, Clone)]
pub struct Binding {
    pub identity: Arc<Identity>,
    pub part: Part,
}

/// One config entry, as far as it decides identities.
pub struct Entry {
    pub name: Name,
    pub spec: Arc<SourceSpec>,
    pub keep: Option<Keep>,
}

/// Remembers the bindings of the series of one page or server.
#[derive(Default)]
pub struct Binder {
    /// Tells this page's series from the same series on another.
    page: u64,
    /// The page's address, without its query.
    address: Name,
    /// `None` for a series that is not selected.
    bindings: ByHash<Option<Binding>>,
    identities: ByHash<Arc<Identity>>,
    lookups: usize,
}

/// The part of `feed` that a metric of this name gives, if any. A bucket's bound is still to be read.
pub fn part_named(feed: &Feed, name: &[u8]) -> Option<Part> {
    match (&feed.query, feed.role) {
        (Query::Selector(selector), Role::Histogram) => {
            match name.strip_prefix(selector.name()?.as_bytes())? {
                b"_count" => Some(Part::Value),
                b"_sum" => Some(Part::Sum),
                b"_bucket" => Some(Part::Bucket(f64::NAN)),
                b"" => Some(Part::Native),
                _ => None,
            }
        }
        (Query::Selector(selector), _) => selector.matches_name(name).then_some(Part::Value),
        (Query::Expression(_), Role::Histogram) if name.ends_with(b"_sum") => Some(Part::Sum),
        (Query::Expression(_), _) => Some(Part::Value),
    }
}

impl Binder {
    /// A binder for the page at `address`, which ends in a space and its query.
    pub fn for_page(address: &str) -> Self {
        let shown = address.rsplit_once(' ').map_or(address, |(shown, _query)| shown);
        Self { page: stable_hash([address]), address: shown.into(), ..Self::default() }
    }

    /// The binding of the series written as `text`. `work_out` is called if it is new.
    pub fn lookup(
        &mut self,
        feed: usize,
        text: &[u8],
        work_out: impl FnOnce(&mut Self) -> Option<Binding>,
    ) -> Option<Binding> {
        self.lookups += 1;
        let key = foldhash::quality::FixedState::with_seed(feed as u64).hash_one(text);
        if let Some(known) = self.bindings.get(&key) {
            return known.clone();
        }
        let binding = work_out(self);
        self.bindings.insert(key, binding.clone());
        binding
    }

    /// Ends a round of reading, and forgets everything if most of it is of series that have gone.
    pub fn tidy(&mut self) {
        if self.bindings.len() > 2 * self.lookups + 1024 {
            *self = Self { page: self.page, address: self.address.clone(), ..Self::default() };
        }
        self.lookups = 0;
    }

    /// Works out a binding. `None` if the series is not selected, or belongs to no system of this process.
    pub fn bind(
        &mut self,
        entry: &Entry,
        index: usize,
        name: &[u8],
        labels: &impl Labels,
    ) -> Option<Binding> {
        let feed = entry.spec.feeds.get(index)?;
        if feed.query.selector().is_some_and(|selector| !selector.matches_labels(labels)) {
            return None;
        }
        let is_histogram = feed.role == Role::Histogram;
        let bound = labels.value("le");
        let part = match part_named(feed, name)? {
            Part::Bucket(_) | Part::Value if is_histogram && !bound.is_empty() => {
                Part::Bucket(bound.parse().ok().filter(|bound: &f64| !bound.is_nan())?)
            }
            Part::Bucket(_) => return None,
            part => part,
        };
        // The labels' hashes are added, so that their order does not matter.
        let mut sum = if is_histogram { 0 } else { mixed(name) };
        labels.each(&mut |label, value| {
            if !(label == NAME_LABEL || value.is_empty() || is_histogram && label == "le") {
                sum = sum.wrapping_add(mixed((label, value)));
            }
        });
        let key = mixed((self.page, index, sum));
        if !self.identities.contains_key(&key) {
            let identity = match feed.rewrites.as_slice() {
                [] => self.identify(entry, index, key, labels),
                rewrites => self.identify(entry, index, key, &rewritten(labels, rewrites)),
            };
            self.identities.insert(key, Arc::new(identity?));
        }
        Some(Binding { identity: self.identities.get(&key)?.clone(), part })
    }

    fn identify(&self, entry: &Entry, index: usize, key: u64, labels: &impl Labels) -> Option<Identity> {
        let (spec, feed) = (&entry.spec, entry.spec.feeds.get(index)?);
        let system_values: Vec<String> =
            spec.system_labels(feed).iter().map(|name| system_value(feed, labels, name)).collect();
        if system_values.iter().any(String::is_empty) {
            return None;
        }
        let system = system_name(&entry.name, &system_values);
        if entry.keep.as_ref().is_some_and(|keep| !keep(&system)) {
            return None;
        }
        let is_chosen = |label: &&str| {
            feed.query.selector().is_none_or(|selector| selector.asks_for(label)) || spec.classes.uses(label)
        };
        let is_of_requests = !matches!(feed.role, Role::Resource(..) | Role::Population(_) | Role::Tag(_));
        let long_lived =
            long_lived(labels).map(|(label, _)| label).filter(|label| is_of_requests && !is_chosen(label));
        let class = match feed.role {
            _ if long_lived.is_some() => Membership::Ignored,
            Role::Resource(..) | Role::Tag(_) => Membership::Unlabelled,
            Role::Population(Some(rule)) => Membership::Class(spec.classes.rules.get(rule)?.name.clone()),
            _ => spec.classes.classify(labels),
        };
        let chosen = spec.resource_of(feed).and_then(|resource| resource.replica_labels.as_deref());
        let (core, pod) = (labels.value("cpu"), subject(labels, "pod"));
        let is_reported = !pod.is_empty() && feed.query.metric().is_some_and(is_about_containers);
        let provenance = Provenance::of(labels, self.page, is_reported);
        let about = (index == 0 || matches!(feed.role, Role::Tag(_))).then(|| {
            let given = |text: Cow<'_, str>| (!text.is_empty()).then(|| Name::from(text));
            let tag = |tag| given(labels.value(spec.tag_label(tag, index)?));
            let name = given(pod.clone())
                .or_else(|| given(labels.value("instance")))
                .unwrap_or(self.address.clone());
            Box::new(About { name, release: tag(Tag::Release), zone: tag(Tag::Zone) })
        });
        let outcome = match feed.role {
            Role::Counter | Role::Rate | Role::Histogram => spec.outcomes.classify(labels, &spec.classes),
            _ => Outcome::Served,
        };
        let pod = (!pod.is_empty()).then(|| {
            let (workload, container) = (workload_of(&pod).0.into(), subject(labels, "container").into());
            Box::new(Pod { workload, container, is_reported })
        });
        Some(Identity {
            key,
            feed: index,
            system,
            system_values,
            target: provenance.hash(),
            provenance,
            class,
            class_labels: if index == 0 { spec.classes.label_use(labels) } else { LabelUse::default() },
            outcome,
            about,
            long_lived,
            pod,
            replica: self.replica(chosen, labels, spec.resource_of(feed).is_some()),
            core: (!core.is_empty()).then(|| stable_hash([core])),
        })
    }

    /// A hash that identifies a series' replica. A pod's leaves out the page, since its use and its limit come from
    /// two exporters.
    fn replica(&self, chosen: Option<&[String]>, labels: &impl Labels, of_resource: bool) -> u64 {
        // On requests, `device` is the client's.
        let device = if of_resource { labels.value("device") } else { "".into() };
        let in_pod = !subject(labels, "pod").is_empty();
        match chosen {
            Some(names) => {
                let page = if in_pod && names.iter().any(|name| name == "pod") { 0 } else { self.page };
                page ^ stable_hash(names.iter().map(|name| labels.value(name)))
            }
            None if in_pod => stable_hash([subject(labels, "namespace"), subject(labels, "pod"), device]),
            None => {
                let exported = labels.value("exported_instance");
                let instance = if exported.is_empty() { labels.value("instance") } else { exported };
                self.page ^ stable_hash([instance, device])
            }
        }
    }
}

/// The value of a `for_each` label. Where a series has no `workload`, its pod's name gives it.
pub fn system_value(feed: &Feed, labels: &impl Labels, name: &str) -> String {
    let is_reported = feed.query.metric().is_some_and(is_about_containers);
    match if is_reported { subject(labels, name) } else { labels.value(name) } {
        own if own.is_empty() && name == WORKLOAD_LABEL => workload_of(&subject(labels, "pod")).0.into(),
        own => own.into(),
    }
}

/// The name of a fleet's member: `shop:prod:cart`.
pub fn system_name(entry: &Name, values: &[String]) -> Name {
    if values.is_empty() { entry.clone() } else { format!("{entry}:{}", values.join(":")).into() }
}

fn mixed(value: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}
