//! One pool in a simulation: its free slots, and who waits for one.

use std::collections::VecDeque;

use crate::queueing::Pool;

pub struct Slots {
    /// By replica, the free slots and the line.
    replicas: Vec<(usize, VecDeque<usize>)>,
}

impl Slots {
    pub fn new(pool: &Pool) -> Self {
        Self { replicas: vec![(pool.slots as usize, VecDeque::new()); pool.replicas as usize] }
    }

    /// Whether the request got a slot. If not, it is in line.
    pub fn take(&mut self, place: f64, request: usize) -> bool {
        let (free, line) = self.replica(place);
        if *free == 0 {
            line.push_back(request);
            return false;
        }
        *free -= 1;
        true
    }

    /// Frees a slot, or hands it to the first in line, which it returns.
    pub fn give_back(&mut self, place: f64) -> Option<usize> {
        let (free, line) = self.replica(place);
        let next = line.pop_front();
        *free += usize::from(next.is_none());
        next
    }

    fn replica(&mut self, place: f64) -> &mut (usize, VecDeque<usize>) {
        let replica = (place * self.replicas.len() as f64) as usize;
        &mut self.replicas[replica]
    }
}
