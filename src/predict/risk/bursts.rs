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

    /// The standard deviation that the spells alone give to means of a load over `step` seconds, as an on-off source.
    pub fn scatter(&self, mean_load: f64, step: f64) -> f64 {
        let calm = 1.0 - self.length * self.frequency;
        let variance = (self.load - mean_load).powi(2) * (1.0 - calm) / calm;
        let memory = self.length * calm / step;
        (variance * 2.0 * memory * (1.0 + memory * (-1.0 / memory).exp_m1())).sqrt()
    }

    /// Seconds that a request waits at the end of a spell.
    pub fn backlog(&self) -> f64 {
        (self.load - 1.0) * self.length
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_spells_average_out_within_a_step_and_long_ones_do_not() {
        // On at 1.2 for a quarter of the time and off otherwise: a deviation of 0.52, and a memory of 3/4 of a spell.
        let scatter = |length: f64| Burst { load: 1.2, length, frequency: 0.25 / length }.scatter(0.3, 60.0);
        assert!((scatter(6e4) - 0.52).abs() < 0.005, "{}", scatter(6e4));
        assert!((scatter(0.4) - 0.052).abs() < 0.001, "{}", scatter(0.4));
    }
}
