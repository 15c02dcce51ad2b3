//! Follows each replica from sample to sample, and gives it its state.
//!
//! A replica whose series end has either gone or is unread, and only the traffic tells which: the balancer gives the
//! share of one that has gone to the others. Where that share is too small to see, a replica is unread if its page
//! fails or its CPU is still busy. A fall in traffic at the very moment of a scale-down is mistaken for unread
//! replicas, until the traffic recovers or [`LONGEST_UNREAD`] has passed.

use std::collections::BTreeMap;

use super::counters::Serving;
use crate::stats;
use crate::window::{Replica, ReplicaState};

/// From this share of the traffic, the others' rates show whether they have taken it up.
const VISIBLE_SHARE: f64 = 0.2;
/// They have once they carry the first share of it. Against a sign of life it takes the second, which a swing in traffic
/// seldom gives.
const TAKEN_UP: (f64, f64) = (0.5, 0.8);
/// A balancer stops using a dead replica within this many intervals. A later rise of the others' traffic is growth.
const FAILOVER: f64 = 8.0;
/// In intervals: the longest default window.
const LONGEST_UNREAD: f64 = 480.0;
/// After a sample with this many requests, a process's counters do not all stand still by chance.
const BUSY_REQUESTS: f64 = 20.0;
/// A new replica has warmed up once its CPU is within this factor, plus this share, of what its traffic explains.
const WARM: (f64, f64) = (1.15, 0.02);
/// After this many intervals, or this many seconds, what a new replica costs is its release's cost.
const LONGEST_START: (f64, f64) = (40.0, 600.0);

#[derive(Debug, Default)]
pub struct Roster {
    members: BTreeMap<u64, Member>,
    /// The requests that all served a second, in the last sample from which none was absent.
    whole: f64,
    /// The utilization for each request a second, when replicas that had warmed up were last seen.
    usual_cost: Option<f64>,
}

#[derive(Debug, Default)]
struct Member {
    /// As it was last listed, without its requests.
    replica: Replica,
    /// Its requests a second when they were last known: with any outcome, and those served.
    rate: f64,
    served: f64,
    /// The seconds since it started, while it warms up.
    age: Option<f64>,
    /// The seconds for which its series have been missing, and for which its counters have stood still.
    absent: f64,
    still: f64,
    has_cpu: bool,
    /// Whether the last sample counted its requests.
    is_counted: bool,
}

/// What one interval shows of the replicas.
pub struct Evidence<'a> {
    pub serving: BTreeMap<u64, Serving>,
    /// Each replica's utilization by a counter of its own work, where there is one. `None` if that has restarted.
    pub cpu: &'a BTreeMap<u64, Option<f64>>,
    /// The pages whose scrapes fail.
    pub failing: usize,
    pub duration: f64,
    pub interval: f64,
}

/// The replicas of one sample.
#[derive(Debug, Default)]
pub struct Attendance {
    pub replicas: Vec<Replica>,
    /// The replicas whose counters move again after standing still, each with the share of their growth that belongs to
    /// this interval.
    pub thawed: BTreeMap<u64, f64>,
    /// From the counted requests to those of all replicas. `None` if no replica was read.
    pub scale: Option<f64>,
}

impl Roster {
    pub fn contains(&self, id: u64) -> bool {
        self.members.contains_key(&id)
    }

    /// Whether some replica's counters stand still.
    pub fn has_stale(&self) -> bool {
        self.members.values().any(|member| member.absent == 0.0 && member.still > 0.0)
    }

    pub fn call(&mut self, mut evidence: Evidence<'_>) -> Attendance {
        let (is_first, mut attendance) = (self.members.is_empty(), Attendance::default());
        self.members.values_mut().for_each(|member| member.absent += evidence.duration);
        for (id, serving) in std::mem::take(&mut evidence.serving) {
            let member = self.members.entry(id);
            let member =
                member.or_insert_with(|| Member { age: (!is_first).then_some(0.0), ..Member::default() });
            let (replica, thawed) = member.answer(id, serving, &evidence);
            attendance.replicas.push(replica);
            attendance.thawed.extend(thawed.map(|share| (id, share)));
        }
        self.follow_warm_up(&mut attendance.replicas, &evidence);
        let read = self.members.values().filter(|member| member.absent == 0.0 && member.is_counted).count();
        let absent = self.judge_absent(&attendance.replicas, &evidence);
        attendance.replicas.extend(absent);
        attendance.scale = (read > 0).then(|| self.members.len() as f64 / read as f64);
        attendance
    }

    fn follow_warm_up(&mut self, replicas: &mut [Replica], evidence: &Evidence<'_>) {
        let usage = |replica: &Replica| evidence.cpu.get(&replica.id).copied().flatten().zip(replica.rate());
        let is_warm = |replica: &&Replica| self.members.get(&replica.id).is_some_and(|one| one.age.is_none());
        let costs = replicas.iter().filter(is_warm).filter_map(usage).filter(|&(_, rate)| rate > 0.0);
        self.usual_cost = stats::median(costs.map(|(busy, rate)| busy / rate)).or(self.usual_cost);
        let longest = (LONGEST_START.0 * evidence.interval).min(LONGEST_START.1);
        for replica in replicas.iter_mut().filter(|replica| replica.state == ReplicaState::Serving) {
            let Some(member) = self.members.get_mut(&replica.id) else { continue };
            let works_harder = match usage(replica).zip(self.usual_cost) {
                Some(((busy, rate), cost)) => busy > WARM.0 * cost * rate + WARM.1,
                None => replica.requests.is_none(),
            };
            member.age =
                member.age.map(|age| age + evidence.duration).filter(|&age| works_harder && age <= longest);
            if member.age.is_some() {
                replica.state = ReplicaState::Starting;
            }
        }
    }

    /// The members that are missing from `present`, each as unread or gone.
    fn judge_absent(&mut self, present: &[Replica], evidence: &Evidence<'_>) -> Vec<Replica> {
        let absent = || self.members.values().filter(|member| member.absent > 0.0);
        let (count, missed) = (absent().count(), absent().map(|member| member.served).sum::<f64>());
        // Failures bring retries, which are not the absent replicas' traffic.
        let carried =
            stats::mean(present.iter().filter_map(Replica::served)).map(|each| each * present.len() as f64);
        if count == 0 {
            self.whole = carried.unwrap_or(self.whole);
            return Vec::new();
        }
        let is_visible = missed > 0.0 && missed >= VISIBLE_SHARE * self.whole;
        let taken_up = carried.filter(|_| is_visible).map(|carried| 1.0 - (self.whole - carried) / missed);
        let busy = |id: &u64| evidence.cpu.get(id).copied().flatten();
        let usual = stats::mean(present.iter().filter_map(|replica| busy(&replica.id)));
        let (mut failing, mut judged) = (evidence.failing, Vec::with_capacity(count));
        self.members.retain(|id, member| {
            if member.absent == 0.0 {
                return true;
            }
            let is_alive = failing > 0 || busy(id).zip(usual).is_some_and(|(own, usual)| own > 0.5 * usual);
            let intervals = member.absent / evidence.interval;
            let is_unread = intervals <= LONGEST_UNREAD
                && match taken_up.map(|share| share > if is_alive { TAKEN_UP.1 } else { TAKEN_UP.0 }) {
                    Some(true) => is_alive && intervals > FAILOVER,
                    Some(false) => true,
                    None => is_alive,
                };
            failing = failing.saturating_sub(1);
            let state = if is_unread { ReplicaState::Unread } else { ReplicaState::Gone };
            judged.push(Replica { state, ..member.replica.clone() });
            is_unread
        });
        judged
    }
}

impl Member {
    /// The replica in a sample that has its series, and the share of their growth that is this interval's, if not all.
    fn answer(&mut self, id: u64, serving: Serving, evidence: &Evidence<'_>) -> (Replica, Option<f64>) {
        let Serving { name, release, zone, mut requests, has_moved, has_restarted, .. } = serving;
        let (cpu, duration) = (evidence.cpu.get(&id), evidence.duration);
        let was_busy = self.still > 0.0 || self.rate * duration >= BUSY_REQUESTS;
        let is_still = was_busy && requests.is_some() && !has_moved && cpu == Some(&Some(0.0));
        let thawed = (self.still > 0.0 && !is_still).then(|| duration / (duration + self.still));
        self.still = if is_still { self.still + duration } else { 0.0 };
        if has_restarted {
            self.age = Some(0.0);
        }
        // A replica that comes back has no earlier reading to count from.
        let is_back = self.absent > duration && requests.is_none() && !has_restarted;
        self.is_counted = !is_still && !is_back;
        let is_unread = !self.is_counted || (self.has_cpu && cpu.is_none() && !evidence.cpu.is_empty());
        (self.absent, self.has_cpu) = (0.0, self.has_cpu || cpu.is_some());
        requests.take_if(|_| is_still);
        self.replica = Replica {
            id,
            name,
            state: if is_unread { ReplicaState::Unread } else { ReplicaState::Serving },
            release: release.or(self.replica.release.take()),
            zone: zone.or(self.replica.zone.take()),
            requests: None,
        };
        let replica = Replica { requests, ..self.replica.clone() };
        self.rate = replica.rate().map_or(self.rate, |rate| rate * thawed.unwrap_or(1.0));
        self.served = replica.served().map_or(self.served, |rate| rate * thawed.unwrap_or(1.0));
        (replica, thawed)
    }
}
