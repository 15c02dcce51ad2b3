//! The buckets of a large entry's histogram, summed by the server.
//!
//! Buckets are most of the series, and a server's cost goes by series and not by samples. So they are asked for once
//! in a block of intervals. `increase` takes each series' own resets into account before anything is summed.
//!
//! A sum is matched to its system and class by the labels that it shares with the `_count` series, which are read in
//! full. If the labels that are summed away tell systems or classes apart, nothing is summed away.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use super::api::{Series, number};
use super::promql::range;
use crate::software::labels::{LabelMap, NAME_LABEL};
use crate::telemetry::assembler::{Bucket, Growth};
use crate::telemetry::identity::{Binding, ByHash};
use crate::telemetry::limits;
use crate::window::{Name, Outcome};

/// The intervals in a block. The recent histogram fades over as many.
pub const BLOCK_STEPS: f64 = 16.0;
/// The labels that usually tell only replicas apart.
const REPLICA_LABELS: [&str; 8] = [
    "instance",
    "pod",
    "node",
    "pod_name",
    "kubernetes_pod_name",
    "k8s_pod_name",
    "pod_template_hash",
    "service_instance_id",
];

/// A system and a class. `None` for series that are ignored, of unserved requests, or another shard's.
type Owner = Option<(Name, Name)>;

/// By time in milliseconds, then by system and class.
pub type Sums = BTreeMap<i64, BTreeMap<Name, BTreeMap<Name, Growth>>>;

/// Whose each sum is.
#[derive(Default)]
pub struct Groups {
    owners: ByHash<Owner>,
    /// Whether two owners have been seen to differ only in [`REPLICA_LABELS`].
    keeps_replicas: bool,
    is_stale: bool,
}

/// The series of one answer, by time in milliseconds and by group.
#[derive(Default)]
pub struct Gathered(BTreeMap<i64, ByHash<Growth>>);

impl Groups {
    /// Notes the labels of a `_count` series.
    pub fn note(&mut self, labels: &LabelMap, binding: Option<&Binding>) {
        let served = binding.filter(|one| one.identity.outcome == Outcome::Served);
        let owner = served.and_then(|one| Some((one.identity.system.clone(), one.identity.class.name()?)));
        if *self.owners.entry(self.key(labels)).or_insert_with(|| owner.clone()) != owner
            && !self.keeps_replicas
        {
            (self.keeps_replicas, self.is_stale) = (true, true);
        }
    }

    /// Whether the series must be noted again, after [`Self::clear`]. There are `series` of them at present.
    pub fn is_stale(&self, series: usize) -> bool {
        self.is_stale || self.owners.len() > 4 * series + 1024
    }

    pub fn clear(&mut self) {
        *self = Self { keeps_replicas: self.keeps_replicas, ..Self::default() };
    }

    fn key(&self, labels: &LabelMap) -> u64 {
        let is_left_out = |name: &str| {
            name == NAME_LABEL || name == "le" || !self.keeps_replicas && REPLICA_LABELS.contains(&name)
        };
        let kept: Vec<_> = labels.iter().filter(|(name, _)| !is_left_out(name)).collect();
        foldhash::quality::FixedState::default().hash_one(kept)
    }

    /// PromQL for the growth over `seconds` of the buckets that `selector` selects.
    pub fn query(&self, selector: &str, seconds: f64) -> String {
        let growth = format!("increase({selector}{})", range(seconds));
        if self.keeps_replicas {
            growth
        } else {
            format!("sum without ({}) ({growth})", REPLICA_LABELS.join(","))
        }
    }

    /// Takes in one series of that query's answer. `scale` turns its bound into seconds.
    pub fn gather(&self, series: &Series<'_>, scale: f64, gathered: &mut Gathered) {
        let Some(labels) = series.labels() else { return };
        let (key, bound) =
            (self.key(&labels), labels.get("le").map_or(f64::NAN, |text| number(text) * scale));
        let values = series.values.iter().map(|&(time, value)| (time, number(value)));
        for (time, below) in values.filter(|(_, below)| bound > 0.0 && (0.0..1e18).contains(below)) {
            let sum = gathered.0.entry((time * 1e3).round() as i64).or_default().entry(key).or_default();
            let (at, has_room) = (
                sum.buckets.partition_point(|bucket| bucket.bound < bound),
                sum.buckets.len() < limits::BUCKETS,
            );
            match sum.buckets.get_mut(at) {
                _ if bound.is_infinite() => sum.bucketed += below,
                // One bound may be written as `1` and as `1.0`.
                Some(bucket) if bucket.bound == bound => bucket.below += below,
                _ if has_room => sum.buckets.insert(at, Bucket { bound, below }),
                _ => {}
            }
        }
    }

    pub fn by_class(&self, gathered: Gathered) -> Sums {
        let mut sums = Sums::new();
        for (time, groups) in gathered.0 {
            for (key, sum) in groups {
                if let Some(Some((system, class))) = self.owners.get(&key) {
                    let classes = sums.entry(time).or_default().entry(system.clone()).or_default();
                    classes.entry(class.clone()).or_default().add(sum);
                }
            }
        }
        sums
    }
}
