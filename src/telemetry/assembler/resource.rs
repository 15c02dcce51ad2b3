//! A resource's series, as the utilization of each replica.

use std::collections::{BTreeMap, BTreeSet};

use super::counters::ENOUGH_REPLICAS;
use super::levels::Stretch;
use super::replicas::{Amounts, Replica, Usage, group};
use super::roster::{Attendance, Roster};
use super::stores::Stores;
use crate::telemetry::{Measure, ResourceSpec, Role};
use crate::window::{self, Name, ReplicaSample, ReplicaState, ResourceKind, ResourceSample};

/// Utilization above this, after allowing for the counter's ticks, cannot be noise.
const IMPOSSIBLE: f64 = 1.25;
/// Two of the 10 ms ticks in which CPU time is counted.
const TICKS: f64 = 0.02;
/// Replicas that vanish while the requests' do not are taken to be unread, and not gone, for this many samples.
const DOUBTED_SAMPLES: u32 = 4;
/// The weight of one sample in the smoothed utilization by which the fullest container is chosen.
const SMOOTHING: f64 = 0.05;
/// Another container takes over when it is this much fuller. Each change is a step in the demands.
const TAKEOVER: f64 = 1.2;

/// Reads one resource, and remembers what it needs to doubt a reading.
#[derive(Debug, Default)]
pub struct ResourceReader {
    /// The replicas of the last sample, ascending.
    replicas: Vec<u64>,
    targets: usize,
    doubted: u32,
    /// Samples in a row with an impossible utilization.
    impossible: u32,
    /// The smoothed utilization of each container, where a pod has several.
    fullness: BTreeMap<Name, f64>,
    pub remarks: Remarks,
}

/// What the latest reading showed of the resource's selectors.
#[derive(Debug, Default)]
pub struct Remarks {
    /// The container that is watched, where a pod has several with limits of their own.
    pub fullest: Option<Name>,
    /// The busiest container, if nothing says how many cores it has.
    pub without_limit: Option<Name>,
    /// Other workloads, whose pods are selected but serve none of the requests.
    pub strangers: BTreeSet<Name>,
    /// The gauge of slots says that there is no limit.
    pub is_unbounded: bool,
}

/// One replica, or one of its containers.
#[derive(Debug, Clone, Copy)]
pub struct Load {
    pub id: u64,
    pub servers: f64,
    /// `None` if its counters restarted.
    pub utilization: Option<f64>,
    steal: Option<f64>,
    /// Whether `max_servers` gave the servers.
    is_capped: bool,
}

/// Everything but the usage that a replica's load depends on.
struct Gauges<'a> {
    spec: &'a ResourceSpec,
    measure: Measure,
    servers: Option<Amounts<'a>>,
    max_servers: Option<Amounts<'a>>,
    steal: BTreeMap<u64, Replica<'a>>,
}

impl ResourceReader {
    /// Whether the resource keeps doing more work than its servers could.
    pub fn is_overfull(&self) -> bool {
        self.impossible >= 3
    }

    /// The containers that were compared.
    pub fn containers(&self) -> impl Iterator<Item = &Name> {
        self.fullness.keys()
    }

    /// Each replica's load during one interval, as far as it was read. `held` is the requests in progress there.
    pub fn read(
        &mut self,
        index: usize,
        stores: &Stores,
        (stretch, roster): (&Stretch, &Roster),
        held: Option<f64>,
    ) -> Option<Vec<Load>> {
        let spec = stores.spec.resources.get(index)?;
        let loads = match spec.kind {
            ResourceKind::RequestPool => request_pool(index, spec, stores, stretch, held)?,
            _ => self.loads(index, spec, stores, (stretch, roster))?,
        };
        let has_no_limit = loads.iter().any(|load| load.servers <= 0.0);
        self.remarks.is_unbounded = has_no_limit && spec.kind.is_pool();
        (!has_no_limit).then_some(loads)
    }

    /// The resource over all its replicas, if it is known. An unread replica is taken to be like the rest.
    pub fn sample(
        &mut self,
        index: usize,
        (stores, stretch): (&Stores, &Stretch),
        mut loads: Vec<Load>,
        attendance: &Attendance,
    ) -> Option<ResourceSample> {
        let spec = stores.spec.resources.get(index)?;
        let replicas: BTreeMap<u64, &window::Replica> =
            attendance.replicas.iter().map(|one| (one.id, one)).collect();
        let is_local = loads.iter().any(|load| replicas.contains_key(&load.id));
        let is_counter = spec.kind == ResourceKind::RequestPool || stores.counts_work(index);
        loads.retain_mut(|load| {
            let share = attendance.thawed.get(&load.id).filter(|_| is_counter);
            load.utilization = load.utilization.map(|busy| busy * share.unwrap_or(&1.0));
            match replicas.get(&load.id).map(|replica| replica.state) {
                Some(ReplicaState::Gone) => false,
                Some(ReplicaState::Unread) => load.utilization > Some(0.0),
                _ => true,
            }
        });
        let unread = self.unread(&loads, &replicas, is_local);
        let ids: Vec<u64> = loads.iter().map(|load| load.id).chain(unread.iter().copied()).collect();
        if loads.is_empty() || self.doubts(ids, replicas.values().filter(|one| one.is_present()).count()) {
            return None;
        }
        let mean = |share: fn(&Load) -> Option<f64>| {
            let known = loads.iter().filter_map(|load| Some((share(load)? * load.servers, load.servers)));
            let (work, servers, count) = known
                .fold((0.0, 0.0, 0.0), |sum, (work, servers)| (sum.0 + work, sum.1 + servers, sum.2 + 1.0));
            Some(work / servers)
                .filter(|mean| mean.is_finite() && count >= ENOUGH_REPLICAS * loads.len() as f64)
        };
        let utilization = mean(|load| load.utilization)?;
        let servers = loads.iter().map(|load| load.servers).sum::<f64>() / loads.len() as f64;
        // A timer that includes the wait for a slot counts far more requests than there are slots.
        let is_bounded = spec.kind != ResourceKind::RequestPool && !stores.spec.may_borrow(index);
        if is_bounded && utilization > IMPOSSIBLE + TICKS / (servers * stretch.mean.length()) {
            self.impossible = self.impossible.saturating_add(1);
            return None;
        }
        self.impossible = 0;
        let each =
            loads.iter().map(|load| (load.id, load.utilization)).chain(unread.iter().map(|&id| (id, None)));
        let each = each.map(|(id, own)| ReplicaSample { id, utilization: own.unwrap_or(utilization) });
        let to_all = 1.0 + unread.len() as f64 / loads.len() as f64;
        let levels = |measure| stores.levels(Role::Resource(index, measure));
        let operations = levels(Measure::Operations).and_then(|levels| {
            levels.rates(stretch).iter().map(|series| series.value).reduce(|sum, rate| Some(sum? + rate?))?
        });
        let waiting = levels(Measure::Waiting)
            .and_then(|levels| levels.latest(stretch).map(|(_, value)| value.max(0.0)).reduce(|a, b| a + b));
        // A process that cannot reach its limit is never throttled.
        let is_throttled = loads.iter().any(|load| !load.is_capped);
        Some(ResourceSample {
            name: spec.name.clone(),
            utilization: Some(utilization),
            servers,
            replicas: each.collect(),
            operations: operations.map(|rate| rate * to_all).filter(|rate| rate.is_finite()),
            kind: if spec.kind == ResourceKind::Quota && !is_throttled {
                ResourceKind::Plain
            } else {
                spec.kind
            },
            waiting,
            steal: mean(|load| load.steal).map(|share| share.min(1.0)),
            is_local: Some(is_local),
        })
    }

    /// The replicas of the last sample that are missing from `loads` and serve on.
    ///
    /// A resource that goes by other ids than the requests may miss as many as the requests do.
    fn unread(&self, loads: &[Load], replicas: &BTreeMap<u64, &window::Replica>, is_local: bool) -> Vec<u64> {
        let read: BTreeSet<u64> = loads.iter().map(|load| load.id).collect();
        let missing = self.replicas.iter().copied().filter(|id| !read.contains(id));
        if is_local {
            return missing
                .filter(|id| replicas.get(id).is_some_and(|replica| replica.is_present()))
                .collect();
        }
        missing
            .take(replicas.values().filter(|replica| replica.state == ReplicaState::Unread).count())
            .collect()
    }

    /// Whether replicas have vanished that the requests still come from.
    fn doubts(&mut self, mut replicas: Vec<u64>, targets: usize) -> bool {
        replicas.sort_unstable();
        let doubts =
            replicas.len() < self.replicas.len() && targets >= self.targets && self.doubted < DOUBTED_SAMPLES;
        if doubts {
            self.doubted += 1;
        } else {
            (self.replicas, self.targets, self.doubted) = (replicas, targets, 0);
        }
        doubts
    }

    fn loads(
        &mut self,
        index: usize,
        spec: &ResourceSpec,
        stores: &Stores,
        (stretch, roster): (&Stretch, &Roster),
    ) -> Option<Vec<Load>> {
        let levels = |measure| stores.levels(Role::Resource(index, measure));
        let (measure, usage) =
            Measure::LOADS.into_iter().find_map(|measure| Some((measure, levels(measure)?)))?;
        let is_counter = Role::Resource(index, measure).is_cumulative();
        let mut replicas = group(if is_counter { usage.rates(stretch) } else { usage.means(stretch) });
        if spec.replica_labels.is_none() {
            self.keep_serving_pods(&mut replicas, stretch, roster);
        }
        let servers = match spec.kind.is_pool() {
            true => (Measure::Slots, None),
            false => (Measure::Servers, Some(Measure::ServerCount)),
        };
        let gauges = Gauges {
            spec,
            measure,
            servers: Amounts::read(stores, index, servers, stretch),
            max_servers: Amounts::read(
                stores,
                index,
                (Measure::MaxServers, Some(Measure::MaxServerCount)),
                stretch,
            ),
            steal: levels(Measure::Steal).map(|steal| group(steal.rates(stretch))).unwrap_or_default(),
        };
        if gauges.servers.as_ref().is_some_and(Amounts::are_of_containers) {
            return self.fullest_containers(&replicas, &gauges);
        }
        let loads = replicas.iter().map(|(&id, replica)| {
            let mut usage = Usage::default();
            replica.containers.values().for_each(|part| usage.add(part));
            gauges.load(id, &usage, |servers| servers.of_replica(id))
        });
        loads.collect::<Option<Vec<_>>>().filter(|loads| !loads.is_empty())
    }

    /// Where some of the pods are those that the requests come from, the others are no replicas: they are starting,
    /// have ended, or belong to another workload.
    fn keep_serving_pods(
        &mut self,
        replicas: &mut BTreeMap<u64, Replica<'_>>,
        stretch: &Stretch,
        roster: &Roster,
    ) {
        self.remarks.strangers.clear();
        if !stretch.serving.iter().any(|(id, pod)| pod.workload.is_some() && replicas.contains_key(id)) {
            return;
        }
        let own: BTreeSet<&Name> = stretch.serving.values().filter_map(|pod| pod.workload.as_ref()).collect();
        replicas.retain(|id, replica| {
            self.remarks.strangers.extend(replica.workload.filter(|name| !own.contains(name)).cloned());
            stretch.serving.contains_key(id) || roster.contains(*id)
        });
    }

    /// A limit binds each container alone, so a pod is as full as its fullest container.
    fn fullest_containers(
        &mut self,
        replicas: &BTreeMap<u64, Replica<'_>>,
        gauges: &Gauges<'_>,
    ) -> Option<Vec<Load>> {
        let mut pods: Vec<Vec<(&str, Load)>> = Vec::new();
        self.remarks.without_limit = None;
        for (&id, replica) in replicas {
            let load = |(&name, usage): (&_, &Usage)| {
                Some((name, gauges.load(id, usage, |limits| limits.of_container(id, name))?))
            };
            let busiest = replica.containers.iter().max_by(|a, b| a.1.amount.total_cmp(&b.1.amount))?;
            if load(busiest).is_none() {
                self.remarks.without_limit = Some((*busiest.0).into());
                return None;
            }
            pods.push(replica.containers.iter().filter_map(load).collect());
        }
        self.smooth(pods.iter().filter(|pod| pod.len() > 1).flatten());
        let rank = |name: &str| {
            let is_watched = self.remarks.fullest.as_deref() == Some(name);
            self.fullness.get(name).copied().unwrap_or(0.0) * if is_watched { TAKEOVER } else { 1.0 }
        };
        let fullest =
            |pod: &Vec<(&str, Load)>| Some(pod.iter().max_by(|a, b| rank(a.0).total_cmp(&rank(b.0)))?.1);
        let loads: Vec<Load> = pods.iter().filter_map(fullest).collect();
        self.remarks.fullest = self.fullness.keys().max_by(|a, b| rank(a).total_cmp(&rank(b))).cloned();
        (!loads.is_empty()).then_some(loads)
    }

    fn smooth<'a>(&mut self, containers: impl Iterator<Item = &'a (&'a str, Load)>) {
        let mut sums = BTreeMap::<&str, (f64, f64)>::new();
        for (name, load) in containers {
            let (sum, count) = sums.entry(name).or_default();
            *sum += load.utilization.unwrap_or(0.0);
            *count += f64::from(load.utilization.is_some());
        }
        let smoothed = sums.into_iter().map(|(name, (sum, count))| {
            let now = Some(sum / count).filter(|share| share.is_finite());
            let before = self.fullness.get(name).copied().or(now).unwrap_or(0.0);
            (name.into(), before + SMOOTHING * (now.unwrap_or(before) - before))
        });
        self.fullness = smoothed.collect();
    }
}

impl Gauges<'_> {
    /// `None` if nothing says how many servers there are. `exported` finds them in the gauge of servers.
    fn load(&self, id: u64, usage: &Usage, exported: impl Fn(&Amounts<'_>) -> Option<f64>) -> Option<Load> {
        let cores = (!usage.cores.is_empty()).then_some(usage.cores.len() as f64);
        let cap = self
            .spec
            .max_servers
            .or_else(|| self.max_servers.as_ref()?.of_replica(id))
            .filter(|cap| *cap > 0.0);
        let stated = match &self.servers {
            Some(amounts) => exported(amounts),
            None if self.measure == Measure::Idle => self.spec.servers.or(cores).or(Some(usage.series)),
            None => self.spec.servers.or(cores.filter(|_| cap.is_none())).or(cap).or(Some(1.0)),
        };
        let is_capped = cap.is_some_and(|cap| stated.is_none_or(|stated| cap <= stated));
        let servers = if is_capped { cap } else { stated }?;
        let stolen =
            self.steal.get(&id).map(|steal| steal.containers.values().map(|part| part.amount).sum::<f64>());
        let work = match self.measure {
            Measure::Idle => cores.or(stated)? - usage.amount,
            Measure::Utilization => servers * usage.amount / usage.series,
            _ => usage.amount,
        };
        let utilization = (work - stolen.filter(|_| self.spec.work_has_steal).unwrap_or(0.0)) / servers;
        // More idle time than servers means that `servers` is wrong, which must not pass for no load.
        let utilization = if utilization < -0.5 { f64::MAX.sqrt() } else { utilization.max(0.0) };
        Some(Load {
            id,
            servers,
            utilization: (!usage.restarted).then_some(utilization),
            steal: stolen.map(|stolen| stolen / cores.unwrap_or(servers)),
            is_capped,
        })
    }
}

/// The loads of a pool whose slot is held for the whole response time. By Little's law, `held` slots are in use.
///
/// Its replicas are those that serve the requests, or those of the gauge of slots if that names more, as it does when
/// a balancer counts the requests.
fn request_pool(
    index: usize,
    spec: &ResourceSpec,
    stores: &Stores,
    stretch: &Stretch,
    held: Option<f64>,
) -> Option<Vec<Load>> {
    let gauge = Amounts::read(stores, index, (Measure::Slots, None), stretch);
    let is_balanced = |gauge: &&Amounts<'_>| {
        gauge.replicas().len() > stretch.serving.len()
            && !gauge.replicas().any(|id| stretch.serving.contains_key(&id))
    };
    let ids: Vec<u64> = match gauge.as_ref().filter(is_balanced) {
        Some(gauge) => gauge.replicas().collect(),
        None => stretch.serving.keys().copied().collect(),
    };
    let own = |id: &u64| stretch.serving.get(id)?.in_progress;
    let are_all_known = ids.iter().all(|id| own(id).is_some());
    let loads = ids.iter().map(|id| {
        let servers = spec.servers.or_else(|| gauge.as_ref()?.of_replica(*id))?;
        let in_use = own(id).filter(|_| are_all_known).or(held.map(|held| held / ids.len() as f64));
        Some(Load {
            id: *id,
            servers,
            utilization: in_use.map(|n| n / servers),
            steal: None,
            is_capped: false,
        })
    });
    loads.collect::<Option<Vec<_>>>().filter(|loads| !loads.is_empty())
}
