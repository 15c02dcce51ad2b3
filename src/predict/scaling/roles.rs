//! Which of a system's resources grow with its replicas.
//!
//! Those do that are measured on the replicas that count the requests, pools, and those with as many replicas as the
//! system has. Where no CPU or disk is measured there, as behind a proxy or in a file, the one with the most
//! replicas is taken for the system's own. The config overrules all this.

use crate::window::{Name, ResourceKind, Sample};

/// More resources than a window holds.
const MOST_RESOURCES: usize = 128;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ResourceRole {
    /// Each replica has its own.
    Grows,
    /// All replicas use the same.
    Shared,
    /// Nothing says which. It is not scaled for, and nothing is claimed of it.
    Unknown,
}

#[derive(Debug, Clone)]
struct SeenResource {
    name: Name,
    kind: ResourceKind,
    replicas: usize,
    /// Whether it was measured on the replicas that count the requests.
    is_local: Option<bool>,
    /// As the config says.
    is_shared: Option<bool>,
}

/// Each resource as it was last measured.
#[derive(Debug, Clone, Default)]
pub struct ResourceRoles(Vec<SeenResource>);

impl ResourceRoles {
    /// `stated` says of some resources whether they are shared.
    pub fn observe(&mut self, sample: &Sample, stated: &[(Name, bool)]) {
        for resource in sample.resources.iter().filter(|resource| resource.utilization.is_some()) {
            let seen = SeenResource {
                name: resource.name.clone(),
                kind: resource.kind,
                replicas: resource.replica_count(),
                is_local: resource.is_local,
                is_shared: stated.iter().find(|(name, _)| *name == resource.name).map(|&(_, shared)| shared),
            };
            match self.0.iter().position(|known| known.name == resource.name) {
                Some(index) => self.0[index] = seen,
                None if self.0.len() < MOST_RESOURCES => self.0.push(seen),
                None => {}
            }
        }
    }

    /// Forgets the resources that are no longer measured.
    pub fn retain(&mut self, is_measured: impl Fn(&str) -> bool) {
        self.0.retain(|seen| is_measured(&seen.name));
    }

    /// The resource whose replicas are the system's.
    fn own(&self) -> Option<&SeenResource> {
        let candidates = self.0.iter().rev().filter(|seen| seen.is_shared != Some(true));
        candidates.max_by_key(|seen| {
            (!seen.kind.is_pool(), seen.is_local == Some(true), seen.is_shared == Some(false), seen.replicas)
        })
    }

    /// The system's replicas. `None` if no resource grows with them.
    pub fn replicas(&self) -> Option<usize> {
        self.own().map(|own| own.replicas)
    }

    /// The resources that grow, each with its own count of replicas.
    pub fn growing(&self) -> impl Iterator<Item = (&Name, usize)> {
        self.0
            .iter()
            .filter(|seen| self.of(&seen.name) == ResourceRole::Grows)
            .map(|seen| (&seen.name, seen.replicas))
    }

    /// A resource that was never measured is inferred from response times, and is taken to be shared.
    pub fn of(&self, name: &str) -> ResourceRole {
        let Some(seen) = self.seen(name) else { return ResourceRole::Shared };
        let matches_own = self
            .own()
            .is_some_and(|own| own.name == seen.name || (own.replicas > 1 && own.replicas == seen.replicas));
        match (seen.is_shared, seen.is_local) {
            (Some(true), _) => ResourceRole::Shared,
            (Some(false), _) | (_, Some(true)) => ResourceRole::Grows,
            _ if seen.kind.is_pool() || matches_own => ResourceRole::Grows,
            (_, Some(false)) => ResourceRole::Shared,
            (_, None) => ResourceRole::Unknown,
        }
    }

    pub fn is_pool(&self, name: &str) -> bool {
        self.seen(name).is_some_and(|seen| seen.kind.is_pool())
    }

    pub fn is_inferred(&self, name: &str) -> bool {
        self.seen(name).is_none()
    }

    fn seen(&self, name: &str) -> Option<&SeenResource> {
        self.0.iter().find(|seen| *seen.name == *name)
    }
}

#[cfg(test)]
mod tests {
    use super::ResourceRole::{Grows, Shared, Unknown};
    use super::*;
    use crate::window::{ReplicaSample, ResourceSample};

    fn roles(
        resources: &[(&str, usize, Option<bool>)],
        stated: &[(Name, bool)],
    ) -> (Vec<ResourceRole>, Option<usize>) {
        let resource = |&(name, replicas, is_local): &(&str, usize, _)| ResourceSample {
            name: name.into(),
            utilization: Some(0.5),
            replicas: vec![ReplicaSample { id: 0, utilization: 0.5 }; replicas],
            kind: if name == "threads" { ResourceKind::RequestPool } else { ResourceKind::Plain },
            is_local,
            ..Default::default()
        };
        let mut roles = ResourceRoles::default();
        roles.observe(
            &Sample { resources: resources.iter().map(resource).collect(), ..Default::default() },
            stated,
        );
        assert_eq!(roles.of("unseen"), Shared);
        (resources.iter().map(|(name, ..)| roles.of(name)).collect(), roles.replicas())
    }

    #[test]
    fn what_is_measured_on_the_serving_replicas_grows_unless_the_config_says_otherwise() {
        let tiers = [("db", 5, Some(false)), ("cpu", 3, Some(true)), ("threads", 3, Some(true))];
        assert_eq!(roles(&tiers, &[]), (vec![Shared, Grows, Grows], Some(3)));
        assert_eq!(
            roles(&tiers, &[("db".into(), false), ("threads".into(), true)]).0,
            [Grows, Grows, Shared]
        );
        assert_eq!(roles(&tiers[..1], &[("db".into(), true)]), (vec![Shared], None));
    }

    #[test]
    fn behind_a_proxy_or_in_a_file_the_resource_with_most_replicas_is_the_systems_own() {
        assert_eq!(
            roles(&[("db", 1, Some(false)), ("cpu", 4, Some(false))], &[]),
            (vec![Shared, Grows], Some(4))
        );
        assert_eq!(roles(&[("cpu", 1, None), ("disk", 1, None)], &[]), (vec![Grows, Unknown], Some(1)));
    }
}
