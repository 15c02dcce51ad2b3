//! Narrowing one feed's query to the systems of this shard.
//!
//! PromQL cannot hash a name, so a shard leaves out the label values that it has seen only on other shards' systems.
//! A new service or pod is then still found at once: every shard reads it one time. Where several labels name a system,
//! a new combination of old values stays hidden until the lists are next cleared.

use std::collections::{BTreeMap, BTreeSet};

use super::promql::list;
use crate::software::labels::LabelMap;
use crate::telemetry::Feed;

/// By label.
#[derive(Default)]
pub struct Share(BTreeMap<String, Values>);

#[derive(Default)]
struct Values {
    own: BTreeSet<String>,
    others: BTreeSet<String>,
}

impl Share {
    /// Notes the labels of a series of `feed`, whose system is named by `system_labels`.
    pub fn note(&mut self, feed: &Feed, system_labels: &[String], labels: &LabelMap, is_own: bool) {
        for name in system_labels {
            let Some((label, value)) = labels.get_key_value(source_of(name, feed, labels)) else { continue };
            let values = self.0.entry(label.clone()).or_default();
            if is_own { &mut values.own } else { &mut values.others }.insert(value.clone());
        }
    }

    /// The conditions, of about `room` bytes together. Values that do not fit are still asked for.
    pub fn conditions(&self, room: usize) -> Vec<String> {
        let mut used = 0;
        let condition = |(label, values): (&String, &Values)| {
            let fits = |value: &&str| {
                used += value.len() + 1;
                used <= room
            };
            let others: Vec<&str> =
                values.others.difference(&values.own).map(String::as_str).take_while(fits).collect();
            (!others.is_empty()).then(|| list(label, "!~", others))
        };
        self.0.iter().filter_map(condition).collect()
    }
}

/// The label on the server from which the label `name` comes. One that is not there comes from the pod's name.
fn source_of<'a>(name: &'a str, feed: &'a Feed, labels: &LabelMap) -> &'a str {
    let rewrites = feed.rewrites.iter().rev().map(|rewrite| rewrite.texts());
    let source =
        rewrites.fold(name, |name, [target, _, source, _]| if target == name { source } else { name });
    [source, "exported_pod", "pod"].into_iter().find(|name| labels.contains_key(*name)).unwrap_or(source)
}
