//! What one system's resources did and had, by the quarter of an hour.

use std::collections::{BTreeMap, VecDeque};

use crate::window::{Name, Sample};

/// Seconds.
pub const SLOT: f64 = 900.0;
const MOST_RESOURCES: usize = 16;

#[derive(Debug, Clone, Default)]
pub struct Usage {
    resources: Vec<Name>,
    /// With their numbers, counted from the Unix epoch.
    slots: VecDeque<(i64, Slot)>,
}

#[derive(Debug, Clone, Default)]
struct Slot {
    /// By resource.
    used: Vec<Used>,
    /// The replicas in each zone at its end. Empty unless every replica has one.
    zones: Vec<(Name, usize)>,
}

/// The means of one resource over one slot.
#[derive(Debug, Clone, Copy, Default)]
pub struct Used {
    seconds: f64,
    /// Busy servers, over all replicas.
    pub work: f64,
    /// Over all replicas.
    pub servers: f64,
    pub replicas: f64,
}

/// The slot that holds the moment just before `time`.
pub fn slot_of(time: f64) -> i64 {
    (time / SLOT).ceil() as i64 - 1
}

impl Usage {
    /// Samples come in time order.
    pub fn observe(&mut self, sample: &Sample) {
        let number = slot_of(sample.time.clamp(0.0, 1e12));
        if self.slots.back().is_none_or(|(last, _)| *last < number) {
            self.slots.push_back((number, Slot::default()));
        }
        let Some((_, slot)) = self.slots.back_mut().filter(|_| sample.duration > 0.0) else { return };
        for resource in &sample.resources {
            let Some(share) = resource.utilization.filter(|share| (0.0..1e6).contains(share)) else {
                continue;
            };
            if !self.resources.contains(&resource.name) && self.resources.len() < MOST_RESOURCES {
                self.resources.push(resource.name.clone());
            }
            let Some(index) = self.resources.iter().position(|name| *name == resource.name) else { continue };
            slot.used.reserve_exact(self.resources.len() - slot.used.len());
            slot.used.resize(self.resources.len(), Used::default());
            let (used, replicas) = (&mut slot.used[index], resource.replica_count() as f64);
            used.seconds += sample.duration;
            let blend = |mean: f64, value: f64| mean + (value - mean) * sample.duration / used.seconds;
            let servers = resource.servers * replicas;
            *used = Used {
                work: blend(used.work, share * servers),
                servers: blend(used.servers, servers),
                replicas: blend(used.replicas, replicas),
                ..*used
            };
        }
        let mut zones = BTreeMap::<&Name, usize>::new();
        let mut present = sample.replicas.iter().flatten().filter(|replica| replica.is_present());
        if present
            .all(|replica| replica.zone.as_ref().map(|zone| *zones.entry(zone).or_default() += 1).is_some())
            && !zones.is_empty()
        {
            slot.zones = zones.into_iter().map(|(zone, count)| (zone.clone(), count)).collect();
        }
    }

    fn slot(&self, number: i64) -> Option<&Slot> {
        Some(&self.slots[self.slots.binary_search_by_key(&number, |(own, _)| *own).ok()?].1)
    }

    pub fn resources(&self) -> &[Name] {
        &self.resources
    }

    pub fn used(&self, resource: &str, slot: i64) -> Option<Used> {
        let index = self.resources.iter().position(|name| **name == *resource)?;
        self.slot(slot)?.used.get(index).copied().filter(|used| used.seconds > 0.0 && used.servers > 0.0)
    }

    /// Each slot in which a resource was measured, oldest first.
    pub fn history<'a>(&'a self, resource: &'a str) -> impl DoubleEndedIterator<Item = (i64, Used)> + 'a {
        self.slots.iter().filter_map(move |&(slot, _)| Some((slot, self.used(resource, slot)?)))
    }

    /// The replicas in each zone in a slot, or else in the latest that has any.
    pub fn zones(&self, slot: i64) -> &[(Name, usize)] {
        let mut slots = self.slot(slot).into_iter().chain(self.slots.iter().rev().map(|(_, slot)| slot));
        slots.find(|slot| !slot.zones.is_empty()).map_or(&[], |slot| &slot.zones)
    }
}
