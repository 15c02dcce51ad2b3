//! The desired number of replicas over time. It rises at once, and falls slowly and only on data.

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

/// It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ReplicaSignal {
    desired: Option<usize>,
    /// Counts the assessments that had data.
    round: u64,
    /// The needs that no later one has reached, each with its round. The first is the highest.
    held: VecDeque<(u64, usize)>,
}

impl ReplicaSignal {
    pub fn desired(&self) -> Option<usize> {
        self.desired
    }

    /// Takes in an assessment's need. It starts from the replicas that there are.
    pub fn update(&mut self, need: Option<ReplicaNeed>, settings: &Settings) {
        let Some(ReplicaNeed { present, needed }) = need else { return };
        let before = self.desired.unwrap_or(present);
        let Some(needed) = needed else {
            self.desired = Some(before.max(present));
            return;
        };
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
}

#[cfg(test)]
mod tests {
    use super::*;

    fn followed(present: usize, needs: impl IntoIterator<Item = Option<usize>>) -> Vec<usize> {
        let (mut signal, settings) =
            (ReplicaSignal::default(), Settings { scale_up_time: 60.0, ..Settings::default() });
        let follow = |needed| {
            signal.update(Some(ReplicaNeed { present, needed }), &settings);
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
