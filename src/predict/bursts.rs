//! Bursts that overload a resource which is stable on average.
//!
//! All the arrival states that overload it count as one spell. The backlog is that of a fluid queue at
//! the end of a spell of average length; one spell in twenty lasts three times as long.

use super::Situation;
use crate::queueing::Growth;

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
    pub fn of(now: &Situation, resource: usize) -> Option<Self> {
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

/// The rate of all open classes in each arrival state, scaled to the situation's mean.
pub fn state_rates(now: &Situation) -> Vec<f64> {
    let (mmpp, mean) = (&now.calibration.arrivals.mmpp, now.rate(Growth::Mix));
    mmpp.rates()
        .iter()
        .map(|rate| if mmpp.mean_rate() > 0.0 { rate / mmpp.mean_rate() * mean } else { mean })
        .collect()
}

/// A resource's load in each arrival state.
pub fn state_loads(now: &Situation, resource: usize) -> Vec<f64> {
    let background = now.calibration.resources[resource].background;
    let load = |rate| background + now.grown(Growth::Mix, rate).class_loads(resource).iter().sum::<f64>();
    state_rates(now).into_iter().map(load).collect()
}
