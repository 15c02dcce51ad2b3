//! The rules that a model must keep before any method sees it.

use std::collections::HashSet;

use super::error::Flaw;
use super::{Class, Discipline, Error, Load, Model, Place, Pool, Station};

/// No time, rate or count may be larger, so that third moments stay finite.
pub(super) const LARGEST: f64 = 1e15;
const MOST_SERVERS: f64 = 100_000.0;
const LARGEST_SCV: f64 = 1e6;
/// The work of solving a pool grows with the square of its slots.
const MOST_SLOTS: f64 = 10_000.0;
const MOST_POOLS: usize = 64;
const MOST_PAIRS: usize = 1_000_000;

/// Says what is wrong with a figure that must be finite and not negative.
pub(super) fn amount(what: &str, value: f64) -> Result<(), String> {
    match value {
        _ if (0.0..=LARGEST).contains(&value) => Ok(()),
        _ if !value.is_finite() => Err(format!("{what} is {value}, but must be a finite number")),
        _ if value < 0.0 => Err(format!("{what} is {value}, but cannot be negative")),
        _ => Err(format!("{what} is {value:e}, above the limit of {LARGEST:e}")),
    }
}

/// Says what is wrong with a percentile.
pub(super) fn quantile(value: f64) -> Result<(), String> {
    match value {
        _ if value > 0.0 && value < 1.0 => Ok(()),
        _ if value > 1.0 && value < 100.0 => Err(format!(
            "the percentile {value} is not between 0 and 1; for p{value} write {}",
            (value * 1e8).round() / 1e10
        )),
        _ => Err(format!("the percentile {value} is not between 0 and 1")),
    }
}

impl Model {
    /// Checks the model. Everything that solves one does this first.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`], with the first place that is wrong.
    pub fn validate(&self) -> Result<(), Error> {
        if self.stations.is_empty() || self.classes.is_empty() {
            return Err(Place::Model.invalid("it needs at least one station and one class"));
        }
        if self.stations.len().saturating_mul(self.classes.len()) > MOST_PAIRS {
            return Err(
                Place::Model.invalid(format!("stations times classes is above the limit of {MOST_PAIRS}"))
            );
        }
        let mut names = HashSet::with_capacity(self.stations.len().max(self.classes.len()));
        for station in &self.stations {
            let checked = if names.insert(&station.name) { check_station(station) } else { Err(repeated()) };
            checked.map_err(|reason| Place::Station(station.name.clone()).invalid(reason))?;
        }
        if self.pools.len() > MOST_POOLS {
            return Err(Place::Model.invalid(format!("it has more pools than the limit of {MOST_POOLS}")));
        }
        for pool in &self.pools {
            let checked = if names.insert(&pool.name) { self.check_pool(pool) } else { Err(repeated()) };
            checked.map_err(|reason| Place::Pool(pool.name.clone()).invalid(reason))?;
        }
        names.clear();
        for class in &self.classes {
            let checked = if names.insert(&class.name) { self.check_class(class) } else { Err(repeated()) };
            checked.map_err(|reason| Place::Class(class.name.clone()).invalid(reason))?;
        }
        if let Some(mmpp) = &self.mmpp {
            amount("the mean rate", mmpp.mean_rate()).map_err(|reason| Place::Mmpp.invalid(reason))?;
        }
        self.percentiles
            .iter()
            .try_for_each(|&q| quantile(q))
            .map_err(|reason| Place::Percentiles.invalid(reason))
    }

    fn check_pool(&self, pool: &Pool) -> Result<(), Flaw> {
        let Pool { slots, replicas, .. } = *pool;
        if !(1.0..=MOST_SLOTS).contains(&slots) || slots.fract() != 0.0 {
            return Err(Flaw::of(
                "slots",
                format!("slots is {slots}, but must be a whole number from 1 to {MOST_SLOTS}"),
            ));
        }
        check_replicas(replicas)?;
        let distinct: HashSet<&usize> =
            pool.stations.iter().filter(|&&station| station < self.stations.len()).collect();
        if distinct.is_empty() || distinct.len() < pool.stations.len() {
            return Err(Flaw::of(
                "stations",
                "stations must list at least one of the model's stations, and none twice",
            ));
        }
        if pool.classes.iter().flatten().any(|&class| class >= self.classes.len()) {
            return Err(Flaw::of("classes", "classes lists one that does not exist"));
        }
        for (index, class) in self.classes.iter().enumerate() {
            let visits = || class.visits.iter().filter(|visit| visit.count * visit.service_time > 0.0);
            let inside: Vec<bool> = visits().map(|visit| pool.holds(index, visit.station)).collect();
            let stays = inside.chunk_by(|a, b| a == b).filter(|run| run[0]).count();
            if stays > 1 || (stays == 1 && class.routing.is_some() && inside.contains(&false)) {
                return Err(Flaw::of(
                    "stations",
                    format!(
                        "stations are not visited in one stretch by the class {:?}, which would take a slot twice",
                        class.name
                    ),
                ));
            }
            let within = |inner: &Pool, outer: &Pool| {
                inner.stations.iter().all(|station| outer.stations.contains(station))
            };
            let crosses = |other: &&Pool| {
                let shared = visits()
                    .any(|visit| pool.holds(index, visit.station) && other.holds(index, visit.station));
                shared && !within(pool, other) && !within(other, pool)
            };
            if let Some(other) = self.pools.iter().find(crosses) {
                return Err(Flaw::of(
                    "stations",
                    format!(
                        "stations overlap those of the pool {:?}, and neither lies within the other",
                        other.name
                    ),
                ));
            }
        }
        Ok(())
    }

    fn check_class(&self, class: &Class) -> Result<(), Flaw> {
        for visit in &class.visits {
            let station = self.stations.get(visit.station).ok_or_else(|| {
                format!("it visits station {}, but the last is {}", visit.station, self.stations.len() - 1)
            })?;
            amount("the service time", visit.service_time)
                .and(amount("the number of visits", visit.count))
                .and(amount("scv", visit.scv))
                .map_err(|reason| format!("at {:?}, {reason}", station.name))?;
            if visit.scv > LARGEST_SCV {
                return Err(Flaw::of(
                    "scv",
                    format!("scv is {}, above the limit of {LARGEST_SCV}", visit.scv),
                ));
            }
        }
        if class.routing.as_ref().is_some_and(|routing| !routing.explains(&class.visits)) {
            return Err("its visits were changed, and no longer follow from its routing".into());
        }
        match class.load {
            Load::Open { rate } => field("rate", rate),
            Load::Share { .. } if self.mmpp.is_none() => {
                Err("it has a `share`, but the model has no `mmpp` to take a share of; give a `rate`".into())
            }
            Load::Share { share } => field("share", share),
            Load::Closed { population, think_time } => {
                field("population", population).and(field("think_time", think_time))?;
                let cycle = class.visits.iter().map(|visit| visit.count * visit.service_time).sum::<f64>();
                if cycle + think_time < 1.0 / LARGEST {
                    return Err("with no demand and no think time, its throughput has no limit".into());
                }
                Ok(())
            }
        }
    }
}

fn repeated() -> Flaw {
    Flaw::of("name", "the name is used twice")
}

fn field(name: &'static str, value: f64) -> Result<(), Flaw> {
    amount(name, value).map_err(|reason| Flaw::of(name, reason))
}

fn check_station(station: &Station) -> Result<(), Flaw> {
    let Station { servers, replicas, background, discipline, .. } = *station;
    field("servers", servers).and(field("background", background))?;
    if !(1e-6..=MOST_SERVERS).contains(&servers) {
        return Err(Flaw::of(
            "servers",
            format!(
                "servers is {servers}, but must be above 0 and at most {MOST_SERVERS}; \
             a station that never queues has the discipline `delay`"
            ),
        ));
    }
    if servers.fract() != 0.0 && matches!(discipline, Discipline::Fcfs | Discipline::LcfsPr) {
        return Err(Flaw::of(
            "servers",
            format!("servers is {servers}, but only the discipline `ps` takes a fraction"),
        ));
    }
    check_replicas(replicas)
}

fn check_replicas(replicas: f64) -> Result<(), Flaw> {
    field("replicas", replicas)?;
    if replicas < 1.0 {
        return Err(Flaw::of("replicas", format!("replicas is {replicas}, but must be at least 1")));
    }
    Ok(())
}
