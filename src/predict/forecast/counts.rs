//! The long history of a resource's replicas: the most that it had in each quarter of an hour.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

/// It is stored as the slots at which the count changed, so a count that stays costs nothing.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ReplicaCounts(VecDeque<(i64, u32)>);

impl ReplicaCounts {
    /// Notes a count in `slot`, and forgets what ended before the slot `oldest`.
    pub fn record(&mut self, slot: i64, count: usize, oldest: i64) {
        let count = u32::try_from(count).unwrap_or(u32::MAX);
        self.0.pop_back_if(|(since, _)| *since > slot);
        match self.0.back_mut() {
            Some((_, last)) if *last == count => {}
            // This slot keeps the higher count, which served a part of its traffic.
            Some((_, last)) if *last > count => self.0.push_back((slot + 1, count)),
            Some((since, last)) if *since == slot => *last = count,
            _ => self.0.push_back((slot, count)),
        }
        while self.0.get(1).is_some_and(|&(since, _)| since <= oldest) {
            self.0.pop_front();
        }
    }

    /// `None` before the first slot that was recorded.
    pub fn at(&self, slot: i64) -> Option<usize> {
        let index = self.0.partition_point(|&(since, _)| since <= slot).checked_sub(1)?;
        Some(self.0[index].1 as usize)
    }
}
