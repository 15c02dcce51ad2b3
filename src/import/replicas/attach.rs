//! Gives samples their replicas: from the rows of each, or from a column that counts them.

use std::collections::BTreeMap;

use super::roll::{Column, Entry, Roll};
use crate::import::meaning::Kind;
use crate::stats::mean;
use crate::window::{
    Replica, ReplicaRequests, ReplicaSample, ReplicaState, ResourceKind, ResourceSample, Sample,
};

/// Spreads a resource over `count` replicas that are alike. A count that is a mean over the interval is rounded, and
/// the work stays what it was.
pub fn count_replicas(resource: &mut ResourceSample, count: f64) {
    let whole = count.round().max(1.0);
    // The use of such a pool follows from the requests of all replicas.
    let share = if resource.kind == ResourceKind::RequestPool { 1.0 } else { count };
    resource.utilization = resource.utilization.map(|busy| busy * share / whole);
    let each = |id| ReplicaSample { id, utilization: resource.utilization.unwrap_or(0.0) };
    resource.replicas = (0..whole as u64).map(each).collect();
}

impl Roll {
    /// `count` is the number of replicas that a column gives for the whole system.
    pub fn attach(&self, sample: &mut Sample, count: Option<f64>) {
        let common = self.common[..self.common.partition_point(|row| row.0 <= sample.time)].iter().rev();
        // A change of release is on some row, so the search back is short unless the column is empty.
        let release = common.clone().take(1000).find_map(|row| row.1.release.clone());
        let zone = common.take(1000).find_map(|row| row.1.zone.clone());
        if self.replicas.is_empty() {
            let count = count.or((release.is_some() || zone.is_some()).then_some(1.0));
            let each =
                |id| Replica { id, release: release.clone(), zone: zone.clone(), ..Replica::default() };
            sample.replicas = count.map(|count| (0..count.round().max(1.0) as u64).map(each).collect());
            return;
        }
        let until = |time: f64| self.rows.partition_point(|row| row.0 <= time + 1e-3);
        let mut by_replica = BTreeMap::<usize, Vec<&Entry>>::new();
        for entry in
            self.rows[until(sample.time - sample.duration)..until(sample.time)].iter().flat_map(|row| &row.1)
        {
            by_replica.entry(entry.replica).or_default().push(entry);
        }
        let counting = by_replica.iter().filter(|(index, _)| self.replicas[**index].counts_requests());
        let replicas = counting.filter_map(|(&index, entries)| {
            let (known, last) = (&self.replicas[index], entries.last()?);
            Some(Replica {
                id: known.id,
                name: known.name.clone(),
                state: last.state,
                release: last.tags.release.clone().or(release.clone()),
                zone: last.tags.zone.clone().or(zone.clone()),
                requests: self.requests(sample, entries).filter(|_| last.state != ReplicaState::Gone),
            })
        });
        let replicas: Vec<Replica> = replicas.collect();
        sample.resources.iter_mut().for_each(|resource| self.spread(resource, &by_replica, &replicas));
        sample.replicas = Some(replicas).filter(|replicas| !replicas.is_empty());
    }

    fn mean_of(&self, entries: &[&Entry], kind: Kind, name: &str) -> Option<f64> {
        let column: Column = (kind, name.into());
        mean(entries.iter().filter_map(|entry| self.value(entry, &column)))
    }

    /// `None` unless each class that the replica has is known.
    fn requests(&self, sample: &Sample, entries: &[&Entry]) -> Option<Vec<ReplicaRequests>> {
        let known = &self.replicas[entries.first()?.replica];
        let classes =
            sample.classes.iter().flatten().filter(|class| known.has(Kind::Throughput, &class.name));
        let each = classes.map(|class| {
            let rate = |kind| self.mean_of(entries, kind, &class.name);
            let (failed, refused) = (rate(Kind::Failed).unwrap_or(0.0), rate(Kind::Refused).unwrap_or(0.0));
            Some(ReplicaRequests {
                class: class.name.clone(),
                served: rate(Kind::Throughput)?,
                failed,
                refused,
            })
        });
        each.collect::<Option<Vec<_>>>().filter(|_| sample.classes.is_some())
    }

    /// Gives a resource the replicas whose rows have it. A pool of threads that none has is in each that serves.
    fn spread(
        &self,
        resource: &mut ResourceSample,
        by_replica: &BTreeMap<usize, Vec<&Entry>>,
        serving: &[Replica],
    ) {
        let name = resource.name.clone();
        let present = by_replica
            .iter()
            .filter(|(_, entries)| entries.last().is_some_and(|last| last.state != ReplicaState::Gone));
        let owners = present.filter(|(index, _)| {
            [Kind::Utilization, Kind::Slots, Kind::InUse]
                .into_iter()
                .any(|kind| self.replicas[**index].has(kind, &name))
        });
        let mut each: Vec<(u64, Option<f64>)> = owners
            .map(|(&index, entries)| {
                let value = |kind| self.mean_of(entries, kind, &name);
                let in_use =
                    value(Kind::InUse).map(|used| used / value(Kind::Slots).unwrap_or(resource.servers));
                (self.replicas[index].id, in_use.or(value(Kind::Utilization)).filter(|busy| busy.is_finite()))
            })
            .collect();
        if !resource.replicas.is_empty() {
            return;
        }
        if resource.kind == ResourceKind::RequestPool {
            if each.is_empty() {
                each = serving.iter().filter(|one| one.is_present()).map(|one| (one.id, None)).collect();
            }
            resource.utilization = resource.utilization.map(|busy| busy / each.len().max(1) as f64);
        }
        resource.is_local = Some(each.iter().any(|(id, _)| serving.iter().any(|one| one.id == *id)));
        let of_all = resource.utilization.unwrap_or(0.0);
        resource.replicas = each
            .into_iter()
            .map(|(id, own)| ReplicaSample { id, utilization: own.unwrap_or(of_all) })
            .collect();
    }
}
