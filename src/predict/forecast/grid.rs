//! The times for which a forecast is made.

use std::ops::Range;

/// The forecast advances in units of a sixtieth of the horizon, or of the window if that is shorter.
pub const UNITS_IN_HORIZON: f64 = 60.0;
/// Times in the second horizon, which only says roughly when a limit is reached.
const FAR_POINTS: usize = 12;
/// A load counts as reached when it holds for this many steps, as an overload does in a backtest.
pub const SUSTAINED_STEPS: usize = 3;
/// Alerts are decided on this share of the horizon. Further out a warning is seldom right, and if right, too early.
const NEAR_SHARE: f64 = 0.7;

/// All times are seconds.
#[derive(Debug, Clone)]
pub struct TimeGrid {
    /// From now to twice the horizon, ascending from 0.
    pub ahead: Vec<f64>,
    pub horizon: f64,
    pub unit: f64,
    /// The usual length of a step: a unit, or a sample if that is longer.
    pub step: f64,
}

impl TimeGrid {
    pub fn new(horizon: f64, window: f64, interval: f64) -> Self {
        let unit = horizon.min(window) / UNITS_IN_HORIZON;
        let units = |unit: f64| (0..=UNITS_IN_HORIZON as usize).map(move |point| point as f64 * unit);
        // Where the window is the shorter, its times come first and the horizon's take over.
        let later = units(horizon / UNITS_IN_HORIZON).filter(|&time| time > (UNITS_IN_HORIZON + 0.5) * unit);
        let far = (1..=FAR_POINTS).map(|point| horizon * (1.0 + point as f64 / FAR_POINTS as f64));
        Self { ahead: units(unit).chain(later).chain(far).collect(), horizon, unit, step: unit.max(interval) }
    }

    pub fn near(&self) -> f64 {
        NEAR_SHARE * self.horizon
    }

    /// The points after now, up to `lead` seconds ahead. There is at least one.
    pub fn within(&self, lead: f64) -> Range<usize> {
        1..self.ahead.partition_point(|&time| time <= lead + 0.5 * self.unit).max(2)
    }

    /// At each point, the lowest value from there over [`SUSTAINED_STEPS`].
    pub fn sustained(&self, values: &[f64]) -> Vec<f64> {
        let lasting = (SUSTAINED_STEPS as f64 - 0.5) * self.step;
        let lowest = |(point, &start): (usize, &f64)| {
            let later = self.ahead[point..].iter().zip(&values[point..]);
            later
                .take_while(|(time, _)| **time < start + lasting)
                .fold(f64::INFINITY, |low, (_, &value)| low.min(value))
        };
        self.ahead.iter().enumerate().map(lowest).collect()
    }

    /// The highest of the values after now, up to `lead` seconds ahead.
    pub fn peak(&self, values: &[f64], lead: f64) -> f64 {
        values[self.within(lead)].iter().copied().fold(0.0, f64::max)
    }
}
