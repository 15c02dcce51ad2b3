//! One replica of a station in a simulation: who is there, and who finishes next.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::queueing::Discipline;

/// Items in order of a time that is never negative, and so sorts as its bits do.
#[derive(Debug, Clone)]
pub struct Agenda<T>(BinaryHeap<Reverse<(u64, T)>>);

impl<T: Ord + Copy> Agenda<T> {
    pub fn new() -> Self {
        Self(BinaryHeap::new())
    }

    pub fn add(&mut self, time: f64, item: T) {
        self.0.push(Reverse((time.to_bits(), item)));
    }

    pub fn take(&mut self) -> Option<(f64, T)> {
        self.0.pop().map(|Reverse((time, item))| (f64::from_bits(time), item))
    }

    fn next_time(&self) -> Option<f64> {
        self.0.peek().map(|Reverse((time, _))| f64::from_bits(*time))
    }
}

#[derive(Debug, Clone)]
pub struct Queue {
    discipline: Discipline,
    servers: f64,
    /// The service that a request would have had if it had always been in service.
    attained: f64,
    updated: f64,
    /// The requests in service, by the value of `attained` at which they finish.
    serving: Agenda<usize>,
    /// Under LCFS, the same requests in order of arrival.
    arrived: VecDeque<usize>,
    /// The others, with the service that they still need.
    waiting: VecDeque<(usize, f64)>,
}

impl Queue {
    pub fn new(discipline: Discipline, servers: f64) -> Self {
        let servers = if discipline == Discipline::Delay { f64::INFINITY } else { servers };
        let (serving, arrived, waiting) = (Agenda::new(), VecDeque::new(), VecDeque::new());
        Self { discipline, servers, attained: 0.0, updated: 0.0, serving, arrived, waiting }
    }

    pub fn arrive(&mut self, now: f64, request: usize, service: f64) {
        self.advance(now);
        let full = self.serving.0.len() as f64 >= self.servers;
        match self.discipline {
            Discipline::Fcfs if full => return self.waiting.push_back((request, service)),
            Discipline::LcfsPr => {
                if full {
                    self.interrupt_oldest();
                }
                self.arrived.push_back(request);
            }
            _ => {}
        }
        self.serving.add(self.attained + service, request);
    }

    /// When the next request finishes, unless another arrives first.
    pub fn next_departure(&self) -> Option<f64> {
        self.serving.next_time().map(|due| self.updated + (due - self.attained).max(0.0) * self.slowdown())
    }

    pub fn depart(&mut self, now: f64) -> Option<usize> {
        self.advance(now);
        let (_, request) = self.serving.take()?;
        self.arrived.retain(|&other| other != request);
        if let Some((next, service)) = self.waiting.pop_front() {
            self.serving.add(self.attained + service, next);
            if self.discipline == Discipline::LcfsPr {
                self.arrived.push_front(next);
            }
        }
        Some(request)
    }

    fn slowdown(&self) -> f64 {
        (self.serving.0.len() as f64 / self.servers).max(1.0)
    }

    fn advance(&mut self, now: f64) {
        let served = (now - self.updated) / self.slowdown();
        self.attained = if self.serving.0.is_empty() { 0.0 } else { self.attained + served };
        self.updated = now;
    }

    fn interrupt_oldest(&mut self) {
        let oldest = self.arrived.pop_front();
        self.serving.0.retain(|&Reverse((due, request))| {
            if Some(request) == oldest {
                self.waiting.push_front((request, (f64::from_bits(due) - self.attained).max(0.0)));
            }
            Some(request) != oldest
        });
    }
}
