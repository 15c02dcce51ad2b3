//! A rate by the minute of the day or of the hour, as an exponentially weighted mean over days or hours.

use serde::{Deserialize, Serialize};

pub const MINUTES_A_SLOT: usize = 15;
/// The weight of the newest day or hour. A job that is new has over half its size after three days.
const NEWEST: f64 = 0.25;

/// A rate as the upper half of an `f32`, which is within 0.4% of it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PackedRate(u16);

impl PackedRate {
    pub const MISSING: Self = Self(u16::MAX);

    pub fn new(rate: f64) -> Self {
        Self(((rate as f32).to_bits().saturating_add(0x8000) >> 16) as u16)
    }

    pub fn get(self) -> Option<f64> {
        (self != Self::MISSING).then(|| f64::from(f32::from_bits(u32::from(self.0) << 16)))
    }
}

/// It is empty until the first slot is recorded.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MinuteProfile {
    rates: Vec<PackedRate>,
    /// How often each slot has been recorded.
    passes: Vec<u8>,
}

impl MinuteProfile {
    /// The cycle is `slots` quarters of an hour long, and `slot` counts from the local midnight.
    pub fn record(&mut self, slots: usize, slot: usize, rates: [f64; MINUTES_A_SLOT]) {
        self.rates.resize(slots * MINUTES_A_SLOT, PackedRate::MISSING);
        self.passes.resize(slots, 0);
        let passes = &mut self.passes[slot % slots];
        *passes = passes.saturating_add(1);
        let weight = NEWEST.max(1.0 / f64::from(*passes));
        for (known, rate) in self.rates[slot % slots * MINUTES_A_SLOT..].iter_mut().zip(rates) {
            *known = PackedRate::new(known.get().map_or(rate, |mean| mean + weight * (rate - mean)));
        }
    }

    /// The rate in each minute of a slot, if it has been recorded `passes` times.
    pub fn slot(&self, slot: usize, passes: u8) -> Option<[f64; MINUTES_A_SLOT]> {
        let slot = slot.checked_rem(self.passes.len())?;
        let rates: &[_; MINUTES_A_SLOT] = self.rates.get(slot * MINUTES_A_SLOT..)?.first_chunk()?;
        (*self.passes.get(slot)? >= passes).then(|| rates.map(|rate| rate.get().unwrap_or(0.0)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_plain_mean_of_the_first_four_passes_and_then_fades() {
        let mut profile = MinuteProfile::default();
        let means = [8.0, 4.0, 0.0, 4.0, 20.0].map(|rate| {
            profile.record(4, 5, [rate; MINUTES_A_SLOT]);
            profile.slot(1, 1).unwrap()[7]
        });
        assert_eq!(means, [8.0, 6.0, 4.0, 4.0, 8.0]);
        assert_eq!((profile.slot(0, 1), profile.slot(1, 6)), (None, None));
    }
}
