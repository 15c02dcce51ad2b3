//! How evenly a resource's replicas are loaded, and which of them are no guide to the rest.
//!
//! A replica that is starting, or is stuck at full use, does work that no request causes. Its utilization is replaced by
//! what its requests take on the others. One that is hot because it gets more requests is kept as it is.

use super::{Name, Replica, ReplicaSample, ReplicaState, measured};
use crate::stats;

/// Rows over which each replica's share is averaged, and over which its present utilization is.
const BALANCE_ROWS: f64 = 30.0;
const PRESENT_ROWS: f64 = 4.0;
/// A replica is left out of the balance until it has been seen this often.
const SETTLED_ROWS: f64 = 4.0;
/// A replica stands out when it has used this share of the room that the others have left, and is this much busier. It is
/// then hot from the first level below, and stuck from the second unless its traffic explains it.
const STANDS_OUT: (f64, f64) = (0.55, 0.08);
const HOT: f64 = 0.8;
const STUCK: f64 = 0.9;
const FULL: f64 = 0.97;

#[derive(Debug, Clone, Default)]
pub(super) struct Balance {
    /// The replicas of the latest row, by ascending id.
    members: Vec<Member>,
    hot: Option<HotReplica>,
    /// The typical utilization and requests a second, when a replica that had warmed up was last seen.
    guide: (Option<f64>, Option<f64>),
}

/// Fading sums over the rows in which one replica was present.
#[derive(Debug, Clone, Copy, Default)]
struct Member {
    id: u64,
    rows: f64,
    own: f64,
    mean_of_all: f64,
    /// Fading means of its utilization, of the others', and of what its requests would take on the others.
    busy: f64,
    others: f64,
    explained: f64,
}

/// The replica that is much busier than the others.
#[derive(Debug, Clone, PartialEq, serde::Serialize)]
pub struct HotReplica {
    /// Empty where it is not known.
    pub name: Name,
    pub utilization: f64,
    /// The median of the others.
    pub others: f64,
    /// Whether its traffic does not explain it.
    pub is_stuck: bool,
}

impl Member {
    fn stands_out(&self, expected: f64) -> bool {
        self.busy - expected >= (STANDS_OUT.0 * (1.0 - expected)).max(STANDS_OUT.1)
    }

    fn is_hot(&self) -> bool {
        self.rows >= SETTLED_ROWS && self.busy >= HOT && self.stands_out(self.others)
    }

    fn is_stuck(&self) -> bool {
        self.is_hot() && self.busy >= STUCK && self.stands_out(self.explained)
    }
}

impl Balance {
    /// Takes in one row. Returns the part of the mean utilization that starting and stuck replicas add, and whether
    /// all are starting.
    pub fn record(&mut self, mean: f64, loads: &[ReplicaSample], replicas: &[Replica]) -> (f64, bool) {
        let mut by_id: Vec<&Replica> = replicas.iter().collect();
        by_id.sort_unstable_by_key(|replica| replica.id);
        let about = |id: u64| by_id.binary_search_by_key(&id, |replica| replica.id).ok().map(|at| by_id[at]);
        let is_in = |id: u64, state| about(id).is_some_and(|replica| replica.state == state);
        let loads: Vec<_> = loads.iter().filter(|load| measured(Some(load.utilization)).is_some()).collect();
        let is_guide = |id: u64| !is_in(id, ReplicaState::Starting) && !is_in(id, ReplicaState::Unread);
        let guides = || loads.iter().filter(|load| is_guide(load.id));
        // The lower median, so that of two replicas the cooler one is the guide.
        let middle = |values: Vec<f64>| stats::quantile(values, 0.5 - 1e-9);
        let typical = middle(guides().map(|load| load.utilization).collect());
        let rates = guides().filter_map(|load| about(load.id)?.rate());
        let typical_rate = middle(rates.collect()).filter(|&rate| rate > 0.0);
        let are_all_starting =
            typical.is_none() && loads.iter().any(|load| is_in(load.id, ReplicaState::Starting));
        // While all warm up, the earlier ones are the guide. Replicas that are all full are still full.
        let (typical, typical_rate) = match are_all_starting {
            true if mean < FULL => self.guide,
            _ => (typical, typical_rate),
        };
        self.guide = if are_all_starting { self.guide } else { (typical, typical_rate) };

        let keep = 1.0 - 1.0 / BALANCE_ROWS;
        let mut excess = 0.0;
        let follow = |load: &&ReplicaSample| {
            let found = self.members.binary_search_by_key(&load.id, |known| known.id);
            let mut member = found.map(|index| self.members[index]).unwrap_or_default();
            let (others, is_starting) =
                (typical.unwrap_or(load.utilization), is_in(load.id, ReplicaState::Starting));
            let share = about(load.id).and_then(Replica::rate).zip(typical_rate).map(|(own, all)| own / all);
            let explained =
                share.map_or(if is_starting { others } else { load.utilization }, |share| share * others);
            member = Member { id: load.id, rows: member.rows * keep + 1.0, ..member };
            let weight = 1.0 / member.rows.min(PRESENT_ROWS);
            member.busy += weight * (if is_starting { others } else { load.utilization } - member.busy);
            member.others += weight * (others - member.others);
            member.explained += weight * (explained - member.explained);
            let is_odd = is_starting || member.is_stuck();
            let counted = if is_odd { explained.min(load.utilization) } else { load.utilization };
            excess += (load.utilization - counted) / loads.len() as f64;
            Member { own: member.own * keep + counted, ..member }
        };
        let mut members: Vec<Member> = loads.iter().map(follow).collect();
        members.iter_mut().for_each(|member| member.mean_of_all = member.mean_of_all * keep + mean - excess);
        members.sort_unstable_by_key(|member| member.id);
        let hottest =
            members.iter().filter(|member| member.is_hot()).max_by(|a, b| a.busy.total_cmp(&b.busy));
        self.hot = hottest.map(|member| HotReplica {
            name: about(member.id).map(|replica| replica.name.clone()).unwrap_or_default(),
            utilization: member.busy,
            others: member.others,
            is_stuck: member.is_stuck(),
        });
        self.members = members;
        (excess, are_all_starting)
    }

    pub fn hot(&self) -> Option<&HotReplica> {
        self.hot.as_ref()
    }

    /// The hottest replica's load over the mean load, not counting a `background` share that all carry. Then the same of
    /// the second hottest.
    pub fn imbalances(&self, background: f64) -> [f64; 2] {
        let ratios = self.members.iter().filter(|member| member.rows >= SETTLED_ROWS).map(|member| {
            // The floor keeps differences between idle replicas from passing for an uneven balancer.
            let load = (member.mean_of_all / member.rows - background).max(0.05);
            1.0 + (member.own - member.mean_of_all) / member.rows / load
        });
        let highest = ratios
            .fold([1.0_f64; 2], |[first, second], ratio| [first.max(ratio), second.max(first.min(ratio))]);
        highest.map(|ratio| ratio.min(self.members.len().max(1) as f64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::window::ReplicaRequests;

    /// Four replicas at 50% and 100 req/s, and a fifth as given.
    fn followed(busy: f64, served: f64, state: ReplicaState) -> (Balance, f64) {
        let each =
            |id: u64| if id == 4 { (busy, served, state) } else { (0.5, 100.0, ReplicaState::Serving) };
        let loads: Vec<_> = (0..5).map(|id| ReplicaSample { id, utilization: each(id).0 }).collect();
        let replica = |id: u64| Replica {
            id,
            name: format!("pod-{id}").into(),
            state: each(id).2,
            requests: Some(vec![ReplicaRequests { served: each(id).1, ..Default::default() }]),
            ..Default::default()
        };
        let (mut balance, replicas) = (Balance::default(), Vec::from_iter((0..5).map(replica)));
        let excess = (0..200).fold(0.0, |_, _| balance.record((2.0 + busy) / 5.0, &loads, &replicas).0);
        (balance, excess)
    }

    #[test]
    fn a_stuck_replica_is_named_and_adds_neither_work_nor_imbalance() {
        let (balance, excess) = followed(1.0, 100.0, ReplicaState::Serving);
        assert!(balance.hot().is_some_and(|hot| hot.is_stuck && &*hot.name == "pod-4"));
        assert!((excess - 0.1).abs() < 1e-9 && balance.imbalances(0.0)[0] < 1.01);
    }

    #[test]
    fn a_replica_with_twice_the_traffic_is_hot_and_its_work_counts() {
        let (balance, excess) = followed(1.0, 200.0, ReplicaState::Serving);
        assert!(balance.hot().is_some_and(|hot| !hot.is_stuck));
        assert!(excess == 0.0 && (balance.imbalances(0.0)[0] - 1.0 / 0.6).abs() < 1e-6);
    }

    #[test]
    fn a_starting_replica_counts_for_its_requests_alone_and_is_not_hot() {
        let (balance, excess) = followed(1.0, 50.0, ReplicaState::Starting);
        assert!(balance.hot().is_none() && (excess - 0.15).abs() < 1e-9);
    }

    #[test]
    fn while_all_are_starting_the_earlier_ones_are_the_guide_unless_they_are_full() {
        for (busy, expected) in [(0.9, 0.4), (1.0, 0.0)] {
            let requests = Some(vec![ReplicaRequests { served: 100.0, ..Default::default() }]);
            let new = Replica { id: 9, state: ReplicaState::Starting, requests, ..Default::default() };
            let (mut balance, _) = followed(0.5, 100.0, ReplicaState::Serving);
            let (excess, are_starting) =
                balance.record(busy, &[ReplicaSample { id: 9, utilization: busy }], &[new]);
            assert!(are_starting && (excess - expected).abs() < 1e-9, "{excess}");
        }
    }
}
