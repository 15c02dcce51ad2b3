//! The desired number of replicas over time. It rises at once, and falls slowly and only on whole evidence.

use std::cmp::Ordering;
use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::need::ReplicaNeed;
use crate::predict::settings::Settings;

/// A need is held for this many times `scale_up_time`, since a replica given up too soon takes that long to return,
/// and surges come in clusters. At equal overload, real traffic needed fewer replica-hours with 4 than with 1 or 2.
const HELD_START_UPS: f64 = 4.0;
const LEAST_HELD_ASSESSMENTS: f64 = 5.0;
/// One assessment gives up one replica in this many, or else one.
const FALLS_BY_ONE_IN: usize = 10;
/// Traffic has vanished when it falls under the first share of its mean over this many assessments, and is back at the
/// second. It is waited for during this many times `scale_up_time`.
const VANISHED: (f64, f64) = (0.25, 0.5);
const TRAFFIC_MEMORY: f64 = 5.0;
const AWAITED_START_UPS: f64 = 24.0;
/// With fewer requests in an assessment, a lull is chance.
const LEAST_REQUESTS: f64 = 30.0;
/// A rise is judged once the replicas have grown by this factor. The served work over the utilization should grow as much,
/// and the rise has helped if that grew by the square root.
const JUDGED: f64 = 1.25;

/// It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ReplicaSignal {
    desired: Option<usize>,
    /// Counts the assessments that had data.
    round: u64,
    /// The needs that no later one has reached, each with its round. The first is the highest.
    held: VecDeque<(u64, usize)>,
    /// The fading mean of the requests a second, and the assessments for which they have been missing.
    traffic: f64,
    missing: f64,
    rise: Option<BeforeRise>,
    /// The replicas at the last assessment, and whether they have followed the desired count since it took them down.
    present: usize,
    was_followed_down: bool,
}

/// How things stood when more replicas were first asked for.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct BeforeRise {
    replicas: usize,
    /// The served work over the utilization.
    useful: f64,
    /// The assessments since then in which the rise seemed futile.
    futile: f64,
}

impl ReplicaSignal {
    pub fn desired(&self) -> Option<usize> {
        self.desired
    }

    /// Whether the `present` replicas are few because it asked for that, and are at most one step short.
    pub fn has_chosen_the_load(&self, present: usize) -> bool {
        self.is_followed_down(present) && self.desired <= Some(present + (present / FALLS_BY_ONE_IN).max(1))
    }

    fn is_followed_down(&self, present: usize) -> bool {
        let is_as_asked = Some(present) == self.desired;
        match present.cmp(&self.present) {
            Ordering::Less => is_as_asked,
            Ordering::Equal => self.was_followed_down,
            Ordering::Greater => is_as_asked && self.was_followed_down,
        }
    }

    /// Whether it holds the count for traffic that has vanished.
    pub fn awaits_traffic(&self) -> bool {
        self.missing > 0.0
    }

    /// Takes in an assessment's need. It starts from the replicas that there are.
    pub fn update(&mut self, need: Option<ReplicaNeed>, settings: &Settings) {
        let Some(need) = need else { return };
        let before = self.desired.unwrap_or(need.present);
        (self.was_followed_down, self.present) = (self.is_followed_down(need.present), need.present);
        let needed = if self.is_futile(&need, settings) { need.present } else { need.needed };
        let may_fall = !self.has_vanished(&need, settings) && need.may_fall;
        if !may_fall && needed <= before.max(need.present) {
            self.desired = Some(before.max(need.present));
            return;
        }
        if self.held.is_empty() {
            self.held.push_back((self.round, before));
        }
        self.round += 1;
        self.held.retain(|&(_, earlier)| earlier > needed);
        self.held.push_back((self.round, needed));
        let rounds = (HELD_START_UPS * settings.scale_up_time / settings.assess_every)
            .max(LEAST_HELD_ASSESSMENTS) as u64;
        self.held.retain(|&(round, _)| self.round.saturating_sub(round) < rounds);
        let highest = self.held.front().map_or(needed, |&(_, highest)| highest);
        self.desired = Some(highest.max(before.saturating_sub((before / FALLS_BY_ONE_IN).max(1))));
    }

    /// Whether more are needed though the last rise changed nothing, as when each replica burns its own CPU. After the
    /// usual hold it tries again, in case something else changed at the same time.
    fn is_futile(&mut self, need: &ReplicaNeed, settings: &Settings) -> bool {
        let Some(served) = need.served.filter(|_| need.needed > need.present && need.utilization > 0.0)
        else {
            self.rise = None;
            return false;
        };
        let now = BeforeRise { replicas: need.present, useful: served / need.utilization, futile: 0.0 };
        let before = self.rise.get_or_insert(now);
        let growth = now.replicas as f64 / before.replicas as f64;
        let is_futile = growth >= JUDGED
            && now.useful < growth.sqrt() * before.useful
            && before.futile * settings.assess_every < HELD_START_UPS * settings.scale_up_time;
        if is_futile {
            before.futile += 1.0;
        } else if growth <= 1.0 || growth >= JUDGED {
            *before = now;
        }
        is_futile
    }

    /// Whether the traffic has gone all at once, as when a balancer in front is down.
    fn has_vanished(&mut self, need: &ReplicaNeed, settings: &Settings) -> bool {
        let Some(rate) = need.rate else { return self.missing > 0.0 };
        let least = if self.missing > 0.0 { VANISHED.1 } else { VANISHED.0 };
        let is_missing =
            rate < least * self.traffic && self.traffic * settings.assess_every >= LEAST_REQUESTS;
        let is_awaited = self.missing * settings.assess_every < AWAITED_START_UPS * settings.scale_up_time;
        self.missing = if is_missing && is_awaited { self.missing + 1.0 } else { 0.0 };
        if self.missing == 0.0 {
            self.traffic += (rate - self.traffic) / if is_missing { 1.0 } else { TRAFFIC_MEMORY };
        }
        self.missing > 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn followed(present: usize, needs: impl IntoIterator<Item = Option<usize>>) -> Vec<usize> {
        let (mut signal, settings) =
            (ReplicaSignal::default(), Settings { scale_up_time: 60.0, ..Settings::default() });
        let follow = |needed: Option<usize>| {
            let (needed, may_fall) = (needed.unwrap_or(1), needed.is_some());
            signal.update(Some(ReplicaNeed { present, needed, may_fall, ..Default::default() }), &settings);
            signal.desired().unwrap()
        };
        needs.into_iter().map(follow).collect()
    }

    #[test]
    fn it_rises_at_once_and_falls_in_steps_after_a_hold() {
        let desired = followed(4, [2, 30, 2, 2, 2, 2, 2, 2, 40].map(Some));
        assert_eq!(desired, [4, 30, 30, 30, 30, 30, 27, 25, 40]);
    }

    #[test]
    fn time_without_data_lowers_nothing_then_or_afterwards() {
        let needs = [Some(9)].into_iter().chain([None; 50]).chain([Some(1); 4]);
        assert_eq!(followed(4, needs), [9; 55]);
    }
}
