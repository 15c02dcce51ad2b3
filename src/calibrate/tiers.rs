//! Tiers: which resources come with each replica, which are shared, and how many replicas there may be.
//!
//! The system's own tier holds what is measured on the replicas that count the requests, its pools, and whatever has as
//! many replicas as it does. Any other resource is a tier by itself. The config overrules all this.
//!
//! Behind a proxy or in a file, nothing says which CPU is the system's. It is then the one with the most replicas, or
//! else the busiest whose name is not that of a store. The order of the resources decides nothing.

use serde::Serialize;

use super::calibration::Calibration;
use crate::window::{Name, ResourceKind, Sample};

/// More resources than a window holds.
const MOST_RESOURCES: usize = 128;
/// Words that mark a resource's name as that of something which a service uses.
const STORES: [&str; 11] = [
    "db",
    "database",
    "postgres",
    "postgresql",
    "mysql",
    "mongodb",
    "redis",
    "cache",
    "disk",
    "storage",
    "nfs",
];

/// How a tier relates to the system's replicas.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Sharing {
    /// Its replicas are the system's.
    Own,
    /// All the system's replicas use it, so more of them do not help.
    Shared,
    /// Nothing says which. It is not scaled for, and nothing is claimed of it.
    Unknown,
}

/// The resources that come with each replica of one workload.
#[derive(Debug, Clone, PartialEq)]
pub struct Tier {
    /// Its main resource, such as the CPU, whose replicas are counted.
    pub name: Name,
    pub sharing: Sharing,
    pub replicas: usize,
    /// The largest count that an autoscaler or the config allows.
    pub most: Option<usize>,
    pub members: Vec<Member>,
}

/// One resource of a tier, as it was last measured.
#[derive(Debug, Clone, PartialEq)]
pub struct Member {
    pub name: Name,
    pub kind: ResourceKind,
    /// In each of its replicas.
    pub servers: f64,
    /// Its own count for each replica of the tier: 1, unless a replica has several, as of disks or worker processes.
    per_replica: f64,
}

impl Tier {
    pub fn has(&self, resource: &str) -> bool {
        self.members.iter().any(|member| *member.name == *resource)
    }

    /// How many of a resource come with one replica.
    pub fn per_replica(&self, resource: &str) -> f64 {
        self.members.iter().find(|member| *member.name == *resource).map_or(1.0, |member| member.per_replica)
    }
}

/// Every measured resource of a system, each in one tier. The own tier is first.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Tiers(Vec<Tier>);

impl Tiers {
    pub fn all(&self) -> &[Tier] {
        &self.0
    }

    /// `None` if no resource comes with the system's replicas.
    pub fn own(&self) -> Option<&Tier> {
        self.0.first().filter(|tier| tier.sharing == Sharing::Own)
    }

    /// The system's replicas.
    pub fn replicas(&self) -> Option<usize> {
        self.own().map(|tier| tier.replicas)
    }

    /// `None` for a limit that is inferred from response times, whose count cannot be changed.
    pub fn of(&self, resource: &str) -> Option<&Tier> {
        self.0.iter().find(|tier| tier.has(resource))
    }

    /// An inferred limit is taken to be shared.
    pub fn sharing(&self, resource: &str) -> Sharing {
        self.of(resource).map_or(Sharing::Shared, |tier| tier.sharing)
    }

    pub fn member(&self, resource: &str) -> Option<&Member> {
        self.0.iter().flat_map(|tier| &tier.members).find(|member| *member.name == *resource)
    }

    pub fn is_pool(&self, resource: &str) -> bool {
        self.member(resource).is_some_and(|member| member.kind.is_pool())
    }

    pub fn is_inferred(&self, resource: &str) -> bool {
        self.of(resource).is_none()
    }
}

impl Calibration {
    /// Gives `count` replicas to the tier that holds `resource`. Nothing else changes a count.
    pub fn set_replicas(&mut self, resource: &str, count: usize) {
        let Some(tier) = self.tiers.0.iter_mut().find(|tier| tier.has(resource)) else { return };
        tier.replicas = count;
        for fit in &mut self.resources {
            if let Some(member) = tier.members.iter().find(|member| member.name == fit.name) {
                fit.replicas = ((member.per_replica * count as f64).round() as usize).max(1);
            }
        }
    }

    /// The places in [`Self::resources`] of a tier's resources.
    pub fn resources_of<'a>(&'a self, tier: &'a Tier) -> impl Iterator<Item = usize> + 'a {
        (0..self.resources.len()).filter(|&index| tier.has(&self.resources[index].name))
    }
}

#[derive(Debug, Clone, Default)]
struct Observed {
    name: Name,
    kind: ResourceKind,
    servers: f64,
    replicas: usize,
    /// Whether it was measured on the replicas that count the requests.
    is_local: Option<bool>,
    samples: f64,
    mean_utilization: f64,
}

/// Follows each resource from sample to sample, and groups them into tiers on request.
#[derive(Debug, Clone, Default)]
pub struct TierTracker(Vec<Observed>);

impl TierTracker {
    pub fn observe(&mut self, sample: &Sample) {
        for resource in &sample.resources {
            let Some(utilization) = resource.utilization.filter(|share| share.is_finite()) else { continue };
            let known = self.0.iter().position(|seen| seen.name == resource.name);
            if known.is_none() && self.0.len() < MOST_RESOURCES {
                self.0.push(Observed { name: resource.name.clone(), ..Observed::default() });
            }
            let Some(seen) = self.0.iter_mut().find(|seen| seen.name == resource.name) else { continue };
            (seen.kind, seen.servers, seen.is_local) = (resource.kind, resource.servers, resource.is_local);
            seen.replicas = resource.replica_count();
            seen.samples += 1.0;
            seen.mean_utilization += (utilization - seen.mean_utilization) / seen.samples;
        }
    }

    /// Forgets the resources that are no longer measured.
    pub fn retain(&mut self, is_measured: impl Fn(&str) -> bool) {
        self.0.retain(|seen| is_measured(&seen.name));
    }

    /// `stated` says of some resources whether they are shared. `most` is the own tier's largest count.
    pub fn tiers(&self, stated: &[(Name, bool)], most: Option<usize>) -> Tiers {
        let is_shared =
            |seen: &Observed| stated.iter().find(|(name, _)| *name == seen.name).map(|&(_, shared)| shared);
        let claim = |seen: &Observed| {
            let name = seen.name.to_lowercase();
            let is_store = name.split(|c: char| !c.is_alphabetic()).any(|word| STORES.contains(&word));
            let evidence = (seen.is_local == Some(true), is_shared(seen) == Some(false));
            (!seen.kind.is_pool(), evidence, !is_store, seen.replicas, name.contains("cpu"))
        };
        let mut ranked: Vec<&Observed> = self.0.iter().collect();
        ranked
            .sort_by(|a, b| claim(b).cmp(&claim(a)).then(b.mean_utilization.total_cmp(&a.mean_utilization)));
        let main = ranked.iter().find(|seen| is_shared(seen) != Some(true)).copied();
        let sharing = |seen: &Observed| {
            let is_alike = main.is_some_and(|main| {
                main.name == seen.name
                    || main.replicas == seen.replicas && (main.replicas > 1 || seen.kind.is_pool())
            });
            match (is_shared(seen), seen.is_local) {
                (Some(true), _) => Sharing::Shared,
                (Some(false), _) | (_, Some(true)) => Sharing::Own,
                _ if is_alike || seen.kind == ResourceKind::RequestPool => Sharing::Own,
                (_, Some(false)) => Sharing::Shared,
                (_, None) if seen.kind.is_pool() && seen.replicas > 1 => Sharing::Own,
                (_, None) => Sharing::Unknown,
            }
        };
        let tier = |main: &Observed, members: &[&Observed], most| {
            let member = |seen: &&Observed| Member {
                name: seen.name.clone(),
                kind: seen.kind,
                servers: seen.servers,
                per_replica: seen.replicas as f64 / main.replicas as f64,
            };
            let members = members.iter().map(member).collect();
            Tier { name: main.name.clone(), sharing: sharing(main), replicas: main.replicas, most, members }
        };
        let (own, others): (Vec<_>, Vec<_>) = ranked.iter().partition(|seen| sharing(seen) == Sharing::Own);
        let own = main.map(|main| tier(main, &own, most));
        Tiers(own.into_iter().chain(others.into_iter().map(|seen| tier(seen, &[seen], None))).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::Sharing::{Own, Shared, Unknown};
    use super::*;
    use crate::window::{ReplicaSample, ResourceSample};

    fn grouped(
        resources: &[(&str, usize, Option<bool>)],
        stated: &[(Name, bool)],
    ) -> (Vec<Sharing>, Option<usize>) {
        let resource = |&(name, replicas, is_local): &(&str, usize, _)| ResourceSample {
            name: name.into(),
            utilization: Some(0.5),
            replicas: vec![ReplicaSample { id: 0, utilization: 0.5 }; replicas],
            kind: if name == "pool" { ResourceKind::MeasuredPool } else { ResourceKind::Plain },
            is_local,
            ..Default::default()
        };
        let mut tracker = TierTracker::default();
        tracker
            .observe(&Sample { resources: resources.iter().map(resource).collect(), ..Default::default() });
        let tiers = tracker.tiers(stated, None);
        assert_eq!(tiers.sharing("unseen"), Shared);
        (resources.iter().map(|(name, ..)| tiers.sharing(name)).collect(), tiers.replicas())
    }

    #[test]
    fn what_is_measured_on_the_serving_replicas_is_their_own_unless_the_config_says_otherwise() {
        let resources = [("db", 5, Some(false)), ("cpu", 3, Some(true)), ("pool", 3, Some(true))];
        assert_eq!(grouped(&resources, &[]), (vec![Shared, Own, Own], Some(3)));
        assert_eq!(grouped(&resources, &[("db".into(), false), ("pool".into(), true)]).0, [Own, Own, Shared]);
        assert_eq!(grouped(&resources[..1], &[("db".into(), true)]), (vec![Shared], None));
    }

    #[test]
    fn one_pool_that_is_measured_apart_from_many_replicas_is_shared() {
        assert_eq!(grouped(&[("cpu", 3, Some(true)), ("pool", 1, Some(false))], &[]).0, [Own, Shared]);
    }

    #[test]
    fn behind_a_proxy_or_in_a_file_a_store_is_not_taken_for_the_system() {
        assert_eq!(
            grouped(&[("a", 1, Some(false)), ("b", 4, Some(false))], &[]),
            (vec![Shared, Own], Some(4))
        );
        assert_eq!(grouped(&[("db_cpu", 1, None), ("web", 1, None)], &[]), (vec![Unknown, Own], Some(1)));
    }
}
