//! Bursts that overload a resource which is stable on average.
//!
//! All the arrival states that overload it count as one spell. The backlog is that of a fluid queue at
//! the end of a spell of average length; one spell in twenty lasts three times as long.

use crate::predict::capacity::{OperatingPoint, state_loads};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Burst {
    /// The mean offered load during a spell.
    pub load: f64,
    /// The mean length of a spell, in seconds.
    pub length: f64,
    /// Spells a second.
    pub frequency: f64,
}

impl Burst {
    /// `None` when no state overloads the resource, or all do.
    pub fn of(now: &OperatingPoint, resource: usize) -> Option<Self> {
        let mmpp = &now.calibration.arrivals.mmpp;
        let loads = state_loads(now, resource);
        let (mut share, mut load, mut frequency) = (0.0, 0.0, 0.0);
        for (state, &probability) in
            mmpp.stationary().iter().enumerate().filter(|&(state, _)| loads[state] >= 1.0)
        {
            let exits = mmpp.generator()[state].iter().zip(&loads).filter(|&(_, &load)| load < 1.0);
            share += probability;
            load += probability * loads[state];
            frequency += probability * exits.map(|(rate, _)| rate).sum::<f64>();
        }
        (frequency > 0.0).then(|| Self { load: load / share, length: share / frequency, frequency })
    }

    /// Seconds that a request waits at the end of a spell.
    pub fn backlog(&self) -> f64 {
        (self.load - 1.0) * self.length
    }
}
