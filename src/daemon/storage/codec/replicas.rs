//! The replicas of a batch of samples, in about 15 bytes a replica and sample.
//!
//! Three things are given up for that. A utilization is rounded to four places, and a replica's requests to a whole
//! number. Its name is dropped. And its mix of classes and outcomes is that of its release, which is stored once.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use crate::window::{Name, Replica, ReplicaRequests, ReplicaSample, ReplicaState, Sample};

/// A utilization is stored in this many parts.
const PARTS: f64 = 1e4;
/// A state is stored as its place here, so a new one goes last.
const STATES: [ReplicaState; 4] =
    [ReplicaState::Serving, ReplicaState::Starting, ReplicaState::Unread, ReplicaState::Gone];

#[derive(Default, Serialize, Deserialize)]
pub struct ReplicaColumn {
    /// Classes, releases and zones.
    names: Vec<Name>,
    identities: Vec<Identity>,
    /// By sample.
    rows: Vec<Row>,
    #[serde(skip)]
    places: HashMap<Identity, usize>,
}

/// The id, and the places of the release and the zone among the names.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Identity(u64, Option<usize>, Option<usize>);

/// The replicas that count the requests, each release's requests, and by resource its replicas.
#[derive(Serialize, Deserialize)]
struct Row(Option<Vec<Member>>, BTreeMap<Option<usize>, Mix>, Vec<Vec<(usize, u32)>>);

/// The place of its identity, its state, and its requests.
#[derive(Serialize, Deserialize)]
struct Member(usize, usize, Option<u64>);

/// By the place of a class's name, the requests served, failed and refused.
type Mix = BTreeMap<usize, [u64; 3]>;

impl ReplicaColumn {
    /// Takes the replicas out of the next sample.
    pub fn pack(&mut self, sample: &mut Sample) {
        let (mut mixes, mut places) = (BTreeMap::<_, Mix>::new(), HashMap::new());
        let count = |rate: f64| (rate * sample.duration).round() as u64;
        let mut member = |replica: Replica| {
            let [release, zone] =
                [&replica.release, &replica.zone].map(|name| Some(self.name(name.as_ref()?)));
            for own in replica.requests.iter().flatten() {
                let sums = mixes.entry(release).or_default().entry(self.name(&own.class)).or_default();
                for (sum, rate) in sums.iter_mut().zip([own.served, own.failed, own.refused]) {
                    *sum = sum.saturating_add(count(rate));
                }
            }
            let place = self.identity(Identity(replica.id, release, zone));
            places.insert(replica.id, place);
            let state = STATES.iter().position(|state| *state == replica.state).unwrap_or_default();
            Member(place, state, replica.rate().map(count))
        };
        let members = sample.replicas.take().map(|all| all.into_iter().map(&mut member).collect());
        let loads = sample.resources.iter_mut().map(|resource| {
            let load = |ReplicaSample { id, utilization }| {
                let place =
                    places.get(&id).copied().unwrap_or_else(|| self.identity(Identity(id, None, None)));
                (place, (utilization * PARTS).round() as u32)
            };
            resource.replicas.drain(..).map(load).collect()
        });
        let row = Row(members, mixes, loads.collect());
        self.rows.push(row);
    }

    /// Gives the sample at `index` its replicas back. `None` if the column is damaged.
    pub fn unpack(&self, index: usize, sample: &mut Sample) -> Option<()> {
        let Some(Row(members, mixes, loads)) = self.rows.get(index) else { return Some(()) };
        for (resource, loads) in sample.resources.iter_mut().zip(loads) {
            let load = |&(place, parts): &(usize, u32)| {
                Some(ReplicaSample {
                    id: self.identities.get(place)?.0,
                    utilization: f64::from(parts) / PARTS,
                })
            };
            resource.replicas = loads.iter().map(load).collect::<Option<_>>()?;
        }
        let replica = |&Member(place, state, count): &Member| {
            let Identity(id, release, zone) = *self.identities.get(place)?;
            let name = |place: Option<usize>| self.names.get(place?).cloned();
            Some(Replica {
                id,
                name: Name::default(),
                state: *STATES.get(state)?,
                release: name(release),
                zone: name(zone),
                requests: count
                    .map(|count| self.share_of(mixes.get(&release), count as f64 / sample.duration)),
            })
        };
        if let Some(members) = members {
            sample.replicas = Some(members.iter().map(replica).collect::<Option<_>>()?);
        }
        Some(())
    }

    /// `rate` requests a second, in the proportions of `mix`.
    fn share_of(&self, mix: Option<&Mix>, rate: f64) -> Vec<ReplicaRequests> {
        let classes = || mix.into_iter().flatten();
        let total: f64 = classes().flat_map(|(_, counts)| counts).map(|&count| count as f64).sum();
        let class = |(&place, counts): (&usize, &[u64; 3])| {
            let [served, failed, refused] = counts.map(|count| rate * count as f64 / total.max(1.0));
            Some(ReplicaRequests { class: self.names.get(place)?.clone(), served, failed, refused })
        };
        classes().filter_map(class).collect()
    }

    fn name(&mut self, name: &Name) -> usize {
        self.names.iter().position(|known| known == name).unwrap_or_else(|| {
            self.names.push(name.clone());
            self.names.len() - 1
        })
    }

    fn identity(&mut self, identity: Identity) -> usize {
        *self.places.entry(identity).or_insert_with(|| {
            self.identities.push(identity);
            self.identities.len() - 1
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::{decode_samples, encode_samples};
    use super::*;
    use crate::window::ResourceSample;

    /// Every other replica is of a release that gets twice the requests.
    fn sample(replicas: u64, classes: usize) -> Sample {
        let id = |index: u64| index.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let replica = |index: u64| {
            let size = (1 + index % 2) as f64;
            let class = |class| ReplicaRequests {
                class: format!("/route/{class}").into(),
                served: 3.0 * size,
                failed: size,
                refused: 0.0,
            };
            Replica {
                id: id(index),
                name: Name::default(),
                state: STATES[index as usize % STATES.len()],
                release: Some(format!("v{}", index % 2).into()),
                zone: (index > 0).then(|| format!("zone-{}", index % 3).into()),
                requests: (index != 2).then(|| (0..classes).map(class).collect()),
            }
        };
        let loads = (0..replicas).map(|index| ReplicaSample { id: id(index), utilization: 0.6125 });
        Sample {
            duration: 15.0,
            resources: vec![ResourceSample { replicas: loads.collect(), ..ResourceSample::default() }],
            replicas: Some((0..replicas).map(replica).collect()),
            ..Sample::default()
        }
    }

    #[test]
    fn replicas_come_back_with_their_states_releases_zones_and_counts() {
        let samples = vec![sample(5, 3), sample(0, 0), Sample::default(), sample(1, 2)];
        assert_eq!(decode_samples(&encode_samples(samples.clone()).unwrap()), Some(samples));
    }

    #[test]
    fn a_replica_takes_under_twenty_bytes_a_sample_however_many_classes_it_serves() {
        let bytes = encode_samples(vec![sample(100, 20); 8]).unwrap().len();
        assert!(bytes < 20 * 100 * 8, "{bytes}");
    }
}
