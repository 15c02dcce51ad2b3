//! One entry of `resources`: a CPU or disk, or a pool.

use std::path::Path;

use super::{Builder, label_names};
use crate::config::file::Resource;
use crate::config::yaml::Place;
use crate::config::{Fault, origin, refuse};
use crate::telemetry::{CONTAINER_CPU, Feed, Measure, NODE_CPU, Query, ResourceSpec, Role, is_limit};
use crate::window::ResourceKind;

impl Builder<'_> {
    pub(super) fn resource(
        &mut self,
        index: usize,
        resource: &Resource,
        directory: &Path,
    ) -> Result<(), Fault> {
        let place = self.system.key("resources").index(index);
        let origins = &mut self.spec.origins;
        let origin =
            match origin::of(resource.scrape.as_ref(), resource.prometheus.as_ref(), &place, directory)? {
                None => 0,
                Some(own) => origins.iter().position(|known| *known == own).unwrap_or_else(|| {
                    origins.push(own);
                    origins.len() - 1
                }),
            };
        let role = |measure| Role::Resource(index, measure);
        let load = match resource.slots {
            Some(_) => self.load_of_pool(resource, &place)?,
            None => Some(load_of_server(resource, &place)?),
        };
        if let Some((measure, text)) = load {
            self.feed(role(measure), text, origin)?;
            if measure != Measure::InUse {
                self.scale(resource.unit, &place)?;
            }
        }
        let slots = self.amount(resource.slots.as_ref(), role(Measure::Slots), origin)?;
        let servers = self.amount(resource.servers.as_ref(), role(Measure::Servers), origin)?;
        let max_servers = self.amount(resource.max_servers.as_ref(), role(Measure::MaxServers), origin)?;
        for (measure, text) in
            [(Measure::Operations, &resource.operations), (Measure::Waiting, &resource.waiting)]
        {
            if let Some(text) = text {
                self.feed(role(measure), text, origin)?;
            }
        }
        let metric = |measure| self.spec.feeds.get(self.spec.feed_with(role(measure))?)?.query.metric();
        let is_quota = metric(Measure::Servers).is_some_and(is_limit)
            || self.spec.may_borrow(index)
            || metric(Measure::Busy) == Some(CONTAINER_CPU) && servers.is_some();
        let kind = match (&resource.slots, load) {
            (Some(_), None) => ResourceKind::RequestPool,
            (Some(_), Some(_)) => ResourceKind::MeasuredPool,
            (None, _) if is_quota => ResourceKind::Quota,
            (None, _) => ResourceKind::Plain,
        };
        let work_has_steal = self.add_steal(index);
        let for_each = resource.for_each.as_ref().map_or(&self.spec.for_each, |names| &names.0);
        if for_each.len() != self.spec.for_each.len() {
            let message = "a resource's `for_each` renames the system's, so it needs as many labels";
            return refuse(place.key("for_each"), message);
        }
        let replica_labels = resource.replica_labels.as_ref();
        self.spec.resources.push(ResourceSpec {
            name: resource.name.as_str().into(),
            kind,
            servers: servers.or(slots),
            max_servers,
            work_has_steal,
            replica_labels: replica_labels
                .map(|names| label_names(&names.0, place.key("replica_labels")))
                .transpose()?,
            for_each: label_names(for_each, place.key("for_each"))?,
        });
        Ok(())
    }

    /// The metric of a pool's use, if it has one.
    fn load_of_pool<'a>(
        &self,
        resource: &'a Resource,
        place: &Place,
    ) -> Result<Option<(Measure, &'a str)>, Fault> {
        let foreign = [
            (
                "busy_seconds",
                resource.busy_seconds.is_some(),
                "A counter of time held goes under `held_seconds`.",
            ),
            (
                "idle_seconds",
                resource.idle_seconds.is_some(),
                "A counter of time held goes under `held_seconds`.",
            ),
            ("utilization", resource.utilization.is_some(), "A gauge of slots in use goes under `in_use`."),
            ("servers", resource.servers.is_some(), "Its size is `slots`."),
            ("max_servers", resource.max_servers.is_some(), "Its size is `slots`."),
            (
                "unit",
                resource.unit.is_some() && resource.held_seconds.is_none(),
                "Only `held_seconds` has a unit.",
            ),
        ];
        if let Some((key, _, advice)) = foreign.into_iter().find(|(_, is_given, _)| *is_given) {
            return refuse(
                place.key(key),
                format!("`{}` has `slots`, so it is a pool and takes no `{key}`\n{advice}", resource.name),
            );
        }
        match (&resource.held_seconds, &resource.in_use) {
            (Some(_), Some(_)) => refuse(
                place.key("in_use"),
                "both `held_seconds` and `in_use` are given\nKeep `held_seconds`, which is less noisy.",
            ),
            (Some(text), None) => Ok(Some((Measure::Held, text))),
            (None, Some(text)) => Ok(Some((Measure::InUse, text))),
            (None, None) if self.spec.is_timed() => Ok(None),
            (None, None) => refuse(
                place.key("slots"),
                format!(
                    "the use of `{}` follows from the response times, and none are measured\n\
                     Add a `histogram` to `requests`, or give the pool `held_seconds` or `in_use`.",
                    resource.name
                ),
            ),
        }
    }

    /// Where a resource reads node_exporter's CPU, adds the same machines' steal. True if its work includes steal.
    fn add_steal(&mut self, index: usize) -> bool {
        let is_work = |feed: &&Feed| matches!(feed.role, Role::Resource(own, Measure::Busy | Measure::Idle) if own == index);
        let Some(work) = self.spec.feeds.iter().find(is_work) else { return false };
        let Some(selector) = work.query.selector().filter(|selector| selector.name() == Some(NODE_CPU))
        else {
            return false;
        };
        let has_steal =
            selector.admits("mode", "steal") == (work.role == Role::Resource(index, Measure::Busy));
        let query = Query::Selector(selector.clone().without("mode").with("mode", "steal"));
        self.spec.feeds.push(Feed { role: Role::Resource(index, Measure::Steal), query, ..work.clone() });
        has_steal
    }
}

/// The metric of a CPU's or a disk's work.
fn load_of_server<'a>(resource: &'a Resource, place: &Place) -> Result<(Measure, &'a str), Fault> {
    let of_pools = [
        ("held_seconds", &resource.held_seconds),
        ("in_use", &resource.in_use),
        ("waiting", &resource.waiting),
    ];
    if let Some((key, _)) = of_pools.into_iter().find(|(_, text)| text.is_some()) {
        let message = format!(
            "`{key}` is for a pool, and `{}` has no `slots`\nAdd `slots:` with the size of one replica's pool.",
            resource.name
        );
        return refuse(place.key(key), message);
    }
    match (&resource.busy_seconds, &resource.idle_seconds, &resource.utilization) {
        (Some(text), None, None) => Ok((Measure::Busy, text)),
        (None, Some(text), None) => Ok((Measure::Idle, text)),
        (None, None, Some(text)) => Ok((Measure::Utilization, text)),
        _ => {
            let message = "needs exactly one of `busy_seconds`, `idle_seconds`, `utilization` and `slots`";
            refuse(place.clone(), format!("the resource `{}` {message}", resource.name))
        }
    }
}
