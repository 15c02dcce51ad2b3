//! The series that a feed matched, in words.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::twins::label_of_copies;
use super::{ConfigCheck, Match, Subject, why};
use crate::setup::catalog::{Observed, values};
use crate::software::kubernetes::{CONTAINER_CPU, is_sidecar};
use crate::telemetry::classes::{ClassRules, Membership};
use crate::telemetry::identity::{Binder, Binding, Entry, Identity, Part, system_value};
use crate::telemetry::relabel::rewritten;
use crate::telemetry::{Feed, Measure, Role, SourceSpec};
use crate::window::Name;
use crate::words::{counted, number, seconds, some_of};

impl ConfigCheck {
    /// Adds what the feed with this index matched, as the assembler would see it.
    pub(super) fn describe(&mut self, name: &str, spec: &SourceSpec, index: usize, series: &[Observed]) {
        let Some(feed) = spec.feeds.get(index) else { return };
        let entry = Entry { name: name.into(), spec: Arc::new(spec.clone()), keep: None };
        let mut binders = BTreeMap::new();
        let bound: Vec<(Binding, &Observed)> = (series.iter())
            .filter_map(|one| {
                let binder =
                    binders.entry(one.page).or_insert_with(|| Binder::for_page(&one.page.to_string()));
                Some((binder.bind(&entry, index, one.name.as_bytes(), &one.labels)?, one))
            })
            .collect();
        let identities: BTreeMap<u64, &Identity> =
            bound.iter().map(|(binding, _)| (binding.identity.key, &*binding.identity)).collect();
        let identities: Vec<&Identity> = identities.into_values().collect();

        let relabel =
            |one: &Observed| Observed { labels: rewritten(&one.labels, &feed.rewrites), ..one.clone() };
        let series = &series.iter().map(relabel).collect::<Vec<_>>();
        if let Some(message) = why::pitfall(feed, series) {
            self.complain(Subject::Feed(feed.role), true, message);
        }
        let is_broken = |bound: &&str| !bound.parse::<f64>().is_ok_and(|bound| !bound.is_nan());
        let broken: Vec<&str> = values(series, "le").into_iter().filter(is_broken).collect();
        if feed.role == Role::Histogram && !broken.is_empty() {
            let message = format!(
                "some bounds of `{}` are not numbers, so their buckets are left out: {}\n\
                 An exporter writes a decimal comma when it runs under such a locale.",
                feed.query,
                some_of(broken.iter().map(|bound| format!("le=\"{bound}\"")))
            );
            self.complain(Subject::Feed(feed.role), false, message);
        }
        let mut details =
            vec![counted(identities.len(), "series", "series") + &extent(feed, &identities, &bound)];
        if spec.is_fleet() {
            details.extend(self.systems_of(spec, index, &identities, series));
        }
        if index == 0 {
            if let Some(label) = label_of_copies(series, &[&spec.classes.labels[..], &spec.for_each].concat())
            {
                let message = format!(
                    "each series comes with the same value for several values of `{label}`, so requests may count twice\n\
                     If they are duplicates, select one `{label}` in every selector."
                );
                self.complain(Subject::Feed(feed.role), false, message);
            }
            details.extend(self.classes_of(&spec.classes, &identities, series));
        } else if matches!(
            feed.role,
            Role::Arrivals | Role::InFlight | Role::Histogram | Role::Latency | Role::Population(None)
        ) {
            details.extend(self.fit_of_classes(feed, &identities));
        }
        let resource = spec.resource_of(feed).map(|resource| resource.name.clone());
        self.matches.push(Match {
            key: feed.role.key(),
            resource,
            query: feed.query.to_string(),
            series: identities.len(),
            details,
        });
    }

    fn systems_of(
        &mut self,
        spec: &SourceSpec,
        index: usize,
        identities: &[&Identity],
        series: &[Observed],
    ) -> Option<String> {
        let feed = spec.feeds.get(index)?;
        let is_absent =
            |label: &&String| series.iter().all(|one| system_value(feed, &one.labels, label).is_empty());
        if let Some(label) = spec.system_labels(feed).iter().find(is_absent) {
            let advice = if index == 0 {
                ""
            } else {
                " A resource may rename the labels with a `for_each` of its own."
            };
            let message = format!(
                "`{}` has no label `{label}` for `for_each`\n{}{advice}",
                feed.query,
                why::other_labels(label, series)
            );
            self.complain(
                if index == 0 { Subject::ForEach } else { Subject::Feed(feed.role) },
                true,
                message,
            );
            return None;
        }
        let sidecars: Vec<&str> =
            values(series, "container").into_iter().filter(|name| is_sidecar(name)).collect();
        if feed.query.metric() == Some(CONTAINER_CPU)
            && spec.system_labels(feed).iter().any(|label| label == "container")
            && !sidecars.is_empty()
        {
            let message = format!(
                "systems are matched to containers by name, so their sidecars ({}) are not watched, though a limit binds \
                 each container alone\nUse `for_each: [namespace, workload]`, with a resource for each container.",
                some_of(sidecars)
            );
            self.complain(Subject::Feed(feed.role), false, message);
        }
        let found: BTreeSet<Name> = identities.iter().map(|identity| identity.system.clone()).collect();
        if index == 0 {
            self.systems = found;
            return Some(format!(
                "{}: {}",
                counted(self.systems.len(), "system", "systems"),
                some_of(&self.systems)
            ));
        }
        let lacking: Vec<&Name> = self.systems.difference(&found).collect();
        if !lacking.is_empty() && !spec.may_be_absent(feed) {
            let message = format!("`{}` has no series for {}", feed.query, some_of(&lacking));
            self.complain(Subject::Feed(feed.role), lacking.len() == self.systems.len(), message);
        }
        None
    }

    fn classes_of(
        &mut self,
        rules: &ClassRules,
        identities: &[&Identity],
        series: &[Observed],
    ) -> Vec<String> {
        for label in rules.labels.iter().filter(|label| values(series, label).is_empty()) {
            let message = format!(
                "no series of requests has the label `{label}`\n{}",
                why::other_labels(label, series)
            );
            self.complain(Subject::ClassLabels, true, message);
        }
        self.classes = identities.iter().filter_map(|identity| identity.class.name()).collect();
        let keeping_all = ClassRules { ignore: Vec::new(), ..rules.clone() };
        let ignored = series.iter().filter(|one| rules.classify(&one.labels) == Membership::Ignored);
        let ignored: BTreeSet<Name> =
            ignored.filter_map(|one| keeping_all.classify(&one.labels).name()).collect();
        for (index, rule) in rules.rules.iter().enumerate() {
            if !self.classes.contains(&rule.name) && !ignored.contains(&rule.name) {
                self.complain(
                    Subject::Class(index),
                    false,
                    format!("no series belongs to the class `{}` yet", rule.name),
                );
            }
        }
        if let Some(label) =
            rules.labels.iter().find(|label| !values(series, &format!("exported_{label}")).is_empty())
        {
            let message = format!(
                "`{label}` is a label of the scrape, and Prometheus has renamed the service's own\nUse `exported_{label}`."
            );
            self.complain(Subject::ClassLabels, false, message);
        }
        let mut details = vec![match self.classes.len() {
            0 => "no classes yet: every request so far is ignored".into(),
            count => format!("{}: {}", counted(count, "class", "classes"), some_of(&self.classes)),
        }];
        details.extend((!ignored.is_empty()).then(|| format!("ignored: {}", some_of(ignored))));
        details
    }

    /// Says so if a second metric of requests does not have the classes of the first.
    fn fit_of_classes(&mut self, feed: &Feed, identities: &[&Identity]) -> Option<String> {
        let mut own = identities.iter().filter_map(|identity| identity.class.name());
        if self.classes.is_empty() || own.any(|class| self.classes.contains(&class)) {
            return None;
        }
        if matches!(feed.role, Role::Arrivals | Role::InFlight) {
            return Some("it lacks the class labels, so its total is shared among the classes".into());
        }
        self.complain(
            Subject::Feed(feed.role),
            false,
            format!("`{}` lacks the class labels, and is not used", feed.query),
        );
        None
    }
}

/// What follows the count of series: the replicas, buckets or values.
fn extent(feed: &Feed, identities: &[&Identity], bound: &[(Binding, &Observed)]) -> String {
    let distinct = |id: fn(&Identity) -> u64| {
        identities.iter().map(|identity| id(identity)).collect::<BTreeSet<_>>().len()
    };
    let replicas = if matches!(feed.role, Role::Resource(..)) {
        distinct(|one| one.replica)
    } else {
        distinct(|one| one.target)
    };
    let mut text = format!(" of {}", counted(replicas, "replica", "replicas"));
    if feed.role == Role::Histogram {
        let mut bounds: Vec<f64> = (bound.iter())
            .filter_map(|(binding, _)| match binding.part {
                Part::Bucket(bound) if bound.is_finite() => Some(bound * feed.scale),
                _ => None,
            })
            .collect();
        bounds.sort_by(f64::total_cmp);
        bounds.dedup();
        text += &match (bounds.first(), bounds.last()) {
            _ if bound.iter().any(|(_, series)| series.native) => ", as native histograms".into(),
            (Some(&low), Some(&high)) => format!(
                ", with {} from {} to {}",
                counted(bounds.len(), "bucket", "buckets"),
                seconds(low),
                seconds(high)
            ),
            _ => ", with no buckets: only mean latencies are measured".into(),
        };
    } else if matches!(feed.role, Role::Population(_) | Role::Resource(_, Measure::Servers | Measure::Slots))
    {
        text += &format!(", {} in all", number(bound.iter().map(|(_, series)| series.value).sum()));
    }
    text
}
