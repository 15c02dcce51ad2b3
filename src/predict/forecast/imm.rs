//! The level and slope of one rate, from an interacting multiple-model (IMM) Kalman filter (Blom and Bar-Shalom, 1988).
//!
//! Traffic is in one of a few modes, and switches among them as a Markov chain. In each,
//!
//! ```text
//! level′ = level + slope + noise      slope′ = persistence × slope + noise      rate = level + noise
//! ```
//!
//! Each mode has its own filter, and the data weigh them. So a steady rate is averaged over a long time, yet a jump
//! or the start of a ramp is followed at once, and a jump is not mistaken for a ramp.
//!
//! Time is counted in units of a sixtieth of the horizon, and changes are relative to the level, so one set of
//! constants serves every interval and every size of traffic. They were found by a search for the best warnings on
//! the World Cup and NASA traces and on simulated ramps. Noise is taken to be independent from step to step;
//! [`super::dispersion`] inflates it where it is not.

const COUNT: usize = 7;
/// A squared innovation beyond three standard deviations is judged by a heavy tail, not a Gaussian one.
const TAIL: f64 = 9.0;

struct Mode {
    /// Standard deviation of the level's random change in one unit, relative to the level.
    level_noise: f64,
    /// The same for the slope.
    slope_noise: f64,
    /// The part of the slope that is left after one unit.
    persistence: f64,
    /// Whether it is one sudden change, and not a state that lasts.
    sudden: bool,
    /// The chance, in one unit, of switching to each mode.
    switches: [f64; COUNT],
}

/// The chances, in one unit, of a jump, of a bend into a ramp, and of a bend into a steep one.
const JUMP: f64 = 0.0002;
const BEND: f64 = 0.004;
const SURGE: f64 = 0.0004;

#[rustfmt::skip]
const MODES: [Mode; COUNT] = [
    // Steady.
    Mode { level_noise: 0.001, slope_noise: 0.0, persistence: 0.8, sudden: false,
           switches: [0.0, 0.0, 0.0, 0.0007, JUMP, BEND, SURGE] },
    // A straight ramp.
    Mode { level_noise: 0.001, slope_noise: 2.5e-5, persistence: 1.0, sudden: false,
           switches: [0.0016, 0.0, 0.001, 0.003, JUMP, 0.1 * BEND, 0.02 * SURGE] },
    // Accelerating growth.
    Mode { level_noise: 0.001, slope_noise: 2.5e-5, persistence: 1.015, sudden: false,
           switches: [0.0016, 0.003, 0.0, 0.003, JUMP, 0.1 * BEND, 0.02 * SURGE] },
    // A random walk, as a crowd makes.
    Mode { level_noise: 0.02, slope_noise: 9e-4, persistence: 0.8, sudden: false,
           switches: [0.0017, 0.0, 0.0, 0.0, 0.005, BEND, SURGE] },
    // A jump to another level.
    Mode { level_noise: 0.2, slope_noise: 0.0, persistence: 0.84, sudden: true,
           switches: [0.2, 0.0, 0.0, 0.5, 0.0, 0.0, 0.0] },
    // A bend into a ramp.
    Mode { level_noise: 0.001, slope_noise: 0.008, persistence: 1.0, sudden: true,
           switches: [0.0, 0.85, 0.05, 0.0, 0.0, 0.0, 0.0] },
    // A bend into a steep ramp, as when a small class takes off.
    Mode { level_noise: 0.001, slope_noise: 0.025, persistence: 1.0, sudden: true,
           switches: [0.0, 0.85, 0.05, 0.0, 0.0, 0.0, 0.0] },
];

/// The prior: mostly steady, and possibly in the middle of a ramp.
const FIRST_WEIGHTS: [f64; COUNT] = [0.6, 0.0, 0.0, 0.3, 0.0, 0.09, 0.01];

/// One mode's probability, and its Gaussian posterior.
#[derive(Debug, Clone, Copy, Default)]
struct Posterior {
    weight: f64,
    level: f64,
    slope: f64,
    level_variance: f64,
    covariance: f64,
    slope_variance: f64,
}

/// One measurement of the rate.
#[derive(Debug, Clone, Copy)]
pub struct Observation {
    pub rate: f64,
    pub variance: f64,
    /// Units since the one before.
    pub units: f64,
    /// The smallest rate that can be told from zero.
    pub resolution: f64,
}

/// How each mode carries its slope a given time ahead. It is the same for every class.
#[derive(Debug, Clone)]
pub struct Reach {
    pub units: f64,
    /// What a slope of 1 adds to the level.
    gains: [f64; COUNT],
}

impl Reach {
    pub fn new(units: f64) -> Self {
        let gain = |mode: &Mode, units: f64| match mode.persistence {
            1.0 => units,
            persistence => (persistence.powf(units) - 1.0) / (persistence - 1.0),
        };
        Self { units, gains: MODES.each_ref().map(|mode| gain(mode, units)) }
    }
}

/// Each mode's slope, times its share of the estimate.
#[derive(Debug, Clone, Copy)]
pub struct FilteredTrend([f64; COUNT]);

impl FilteredTrend {
    /// What it adds to the level within a reach.
    pub fn rise(&self, reach: &Reach) -> f64 {
        self.0.iter().zip(&reach.gains).map(|(slope, gain)| slope * gain).sum()
    }
}

#[derive(Debug, Clone)]
pub struct ImmFilter {
    posteriors: [Posterior; COUNT],
}

impl ImmFilter {
    pub fn new(first: &Observation) -> Self {
        let posterior = |weight| Posterior {
            weight,
            level: first.rate,
            level_variance: first.variance,
            ..Posterior::default()
        };
        let mut posteriors = FIRST_WEIGHTS.map(posterior);
        for (posterior, mode) in posteriors.iter_mut().zip(&MODES) {
            posterior.slope_variance = (mode.slope_noise * first.rate).powi(2);
        }
        Self { posteriors }
    }

    pub fn updated(&self, observation: &Observation) -> Self {
        let scale = self.level().max(observation.resolution);
        let mut next: [Posterior; COUNT] = std::array::from_fn(|mode| self.entering(mode, observation.units));
        for (posterior, mode) in next.iter_mut().zip(&MODES) {
            // A jump from almost nothing must be able to reach the new rate.
            let scale =
                if mode.sudden && mode.slope_noise == 0.0 { scale.max(observation.rate) } else { scale };
            posterior.advance(mode, observation, scale);
            posterior.correct(observation);
        }
        let total: f64 = next.iter().map(|posterior| posterior.weight).sum();
        if total.is_normal() {
            Self {
                posteriors: next.map(|posterior| Posterior { weight: posterior.weight / total, ..posterior }),
            }
        } else {
            Self::new(observation)
        }
    }

    /// The mixture of posteriors from which a mode is entered, as one Gaussian.
    fn entering(&self, to: usize, units: f64) -> Posterior {
        let weights: [f64; COUNT] = std::array::from_fn(|from| {
            let mode = &MODES[from];
            let leaving: f64 = mode.switches.iter().sum();
            let time = if mode.sudden { 1.0 } else { units.min(0.5 / leaving) };
            let chance = if from == to { 1.0 - leaving * time } else { mode.switches[to] * time };
            chance * self.posteriors[from].weight + 1e-30
        });
        let weight: f64 = weights.iter().sum();
        let mean = |value: &dyn Fn(&Posterior) -> f64| {
            self.posteriors
                .iter()
                .zip(weights)
                .map(|(posterior, weight)| weight * value(posterior))
                .sum::<f64>()
                / weight
        };
        let (level, slope) = (mean(&|posterior| posterior.level), mean(&|posterior| posterior.slope));
        Posterior {
            weight,
            level,
            slope,
            level_variance: mean(&|posterior| posterior.level_variance + (posterior.level - level).powi(2)),
            covariance: mean(&|posterior| {
                posterior.covariance + (posterior.level - level) * (posterior.slope - slope)
            }),
            slope_variance: mean(&|posterior| posterior.slope_variance + (posterior.slope - slope).powi(2)),
        }
    }

    pub fn level(&self) -> f64 {
        self.shares(|posterior| posterior.level).iter().sum::<f64>().max(0.0)
    }

    pub fn trend(&self) -> FilteredTrend {
        FilteredTrend(self.shares(|posterior| posterior.slope))
    }

    /// Squared weights lean to the likeliest mode, as a median does. A mean would shorten every ramp.
    fn shares(&self, value: impl Fn(&Posterior) -> f64) -> [f64; COUNT] {
        let total: f64 = self.posteriors.iter().map(|posterior| posterior.weight.powi(2)).sum();
        self.posteriors.each_ref().map(|posterior| posterior.weight.powi(2) / total * value(posterior))
    }
}

impl Posterior {
    fn advance(&mut self, mode: &Mode, observation: &Observation, scale: f64) {
        let units = observation.units;
        let kept = mode.persistence.powf(units);
        let spread = scale * scale * if mode.sudden { 1.0 } else { units };
        self.level = (self.level + units * self.slope).max(0.0);
        self.slope *= kept;
        self.level_variance +=
            units * (2.0 * self.covariance + units * self.slope_variance) + mode.level_noise.powi(2) * spread;
        self.covariance = kept * (self.covariance + units * self.slope_variance);
        self.slope_variance = kept * kept * self.slope_variance + mode.slope_noise.powi(2) * spread;
    }

    fn correct(&mut self, observation: &Observation) {
        let error = observation.rate - self.level;
        let variance = self.level_variance + observation.variance;
        let innovation = error * error / variance;
        let capped = if innovation < TAIL { innovation } else { TAIL * (1.0 + (innovation / TAIL).ln()) };
        self.weight *= (-0.5 * capped).exp() / variance.sqrt();
        let (level_gain, slope_gain) = (self.level_variance / variance, self.covariance / variance);
        self.level += level_gain * error;
        self.slope += slope_gain * error;
        self.slope_variance = (self.slope_variance - slope_gain * self.covariance).max(0.0);
        self.covariance *= 1.0 - level_gain;
        self.level_variance *= 1.0 - level_gain;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seen(rate: f64) -> Observation {
        Observation { rate, variance: 4.0, units: 1.0, resolution: 0.01 }
    }

    #[test]
    fn one_mode_without_noise_of_its_own_is_least_squares() {
        // scipy.stats.linregress([-4, -3, -2, -1, 0], [1, 3, 2, 5, 4]) gives 4.6 and 0.8.
        let mode = Mode { level_noise: 0.0, slope_noise: 0.0, ..MODES[1] };
        let mut posterior = Posterior { level_variance: 1e7, slope_variance: 1e7, ..Posterior::default() };
        for rate in [1.0, 3.0, 2.0, 5.0, 4.0] {
            posterior.advance(&mode, &seen(rate), 1.0);
            posterior.correct(&seen(rate));
        }
        assert!(
            (posterior.level - 4.6).abs() < 1e-4 && (posterior.slope - 0.8).abs() < 1e-4,
            "{posterior:?}"
        );
    }

    #[test]
    fn a_ramp_is_carried_on_and_a_jump_is_not() {
        let after = |rate: fn(f64) -> f64| {
            let filter = (1..100)
                .fold(ImmFilter::new(&seen(100.0)), |filter, time| filter.updated(&seen(rate(time.into()))));
            filter.level() + filter.trend().rise(&Reach::new(30.0))
        };
        let (ramp, jump) =
            (after(|time| time.max(60.0) + 40.0), after(|time| if time < 90.0 { 100.0 } else { 140.0 }));
        assert!((ramp - 169.0).abs() < 5.0 && (jump - 140.0).abs() < 3.0, "{ramp} and {jump}");
    }
}
