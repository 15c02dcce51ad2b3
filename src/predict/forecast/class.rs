//! The forecast of one class: its level and trend, its noise, its record and its season together.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::damping::TrendDamping;
use super::dispersion::{Dispersion, DispersionEstimator};
use super::imm::{ImmFilter, Observation, Reach};
use super::path::Path;
use super::profile::SeasonalProfile;

pub const UNITS_IN_HORIZON: f64 = 60.0;
/// Expectations are checked after this many units.
const CHECK_AFTER: f64 = 30.0;
/// A level above its average over this many units may be a burst that will pass.
const USUAL_OVER: f64 = 55.0;
/// After a gap of this many units, the level and trend start afresh.
const LONGEST_GAP: f64 = 45.0;
/// The standard deviation, relative to the level, of changes that have not begun yet, a horizon ahead.
const UNFORESEEN: f64 = 0.075;
/// Steep trends come true less often than the average one, so the damping is raised to this power.
const SCEPTICISM: f64 = 1.5;
/// A trend is carried no further than this many times the history that it rests on.
const FURTHEST: f64 = 2.0;
/// The filter follows the season no faster than this each unit. A sharper change is a jump, of uncertain time.
const FASTEST_SEASON: f64 = 0.015;

/// What a track has learned over more time than a window holds.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Habits {
    dispersion: Dispersion,
    trend: TrendDamping,
    excess: TrendDamping,
}

/// One step's rate.
#[derive(Debug, Clone, Copy)]
pub struct Measurement {
    /// The middle of the step, in Unix seconds.
    pub time: f64,
    pub seconds: f64,
    pub rate: f64,
}

/// What was expected at one time. `trend` and `excess` are relative to the level.
#[derive(Debug, Clone, Copy)]
struct Expectation {
    time: f64,
    without_trend: f64,
    trend: f64,
    excess: f64,
}

#[derive(Debug, Clone)]
struct FilterState {
    filter: ImmFilter,
    /// The start of its first step, and the middle of its latest.
    since: f64,
    time: f64,
    usual: f64,
}

#[derive(Debug, Clone)]
pub struct ClassForecaster {
    /// Seconds.
    unit: f64,
    state: Option<FilterState>,
    noise: DispersionEstimator,
    trend: TrendDamping,
    excess: TrendDamping,
    check_reach: Reach,
    expectations: VecDeque<Expectation>,
}

impl ClassForecaster {
    pub fn new(unit: f64, habits: Habits) -> Self {
        Self {
            unit,
            state: None,
            noise: DispersionEstimator::new(habits.dispersion),
            trend: habits.trend,
            excess: habits.excess,
            check_reach: Reach::new(CHECK_AFTER),
            expectations: VecDeque::new(),
        }
    }

    pub fn habits(&self) -> Habits {
        Habits { dispersion: self.noise.dispersion, trend: self.trend, excess: self.excess }
    }

    /// Takes in a whole step. Returns its error in standard deviations.
    pub fn update(&mut self, measurement: Measurement, season: &SeasonalProfile) -> f64 {
        let units = measurement.seconds / self.unit;
        let before = self.state.as_ref().map_or(measurement.rate, |state| state.filter.level());
        self.noise.update(measurement.rate, measurement.seconds);
        let state = self.after(measurement, season);
        let level = state.filter.level().max(1.0 / measurement.seconds);
        let due = CHECK_AFTER * self.unit;
        while let Some(then) = self.expectations.pop_front_if(|then| measurement.time - then.time >= due) {
            if measurement.time - then.time < due + 2.0 * measurement.seconds {
                let rise = level / then.without_trend - 1.0;
                self.trend.update(then.trend, rise, units);
                self.excess.update(then.excess, then.excess + rise, units);
            }
        }
        self.expectations.push_back(Expectation {
            time: measurement.time,
            without_trend: season.project(level, level, measurement.time, due).rate.max(0.01 * level),
            trend: state.filter.rise(&self.check_reach) / level,
            excess: 1.0 - state.usual / level,
        });
        self.state = Some(state);
        (measurement.rate - before) / self.noise.lasting_variance(before, measurement.seconds).sqrt()
    }

    fn after(
        &self,
        Measurement { time, seconds, rate }: Measurement,
        season: &SeasonalProfile,
    ) -> FilterState {
        let known = self.state.as_ref().filter(|state| time - state.time < LONGEST_GAP * self.unit + seconds);
        let level = known.map_or(rate, |state| state.filter.level());
        let mut observation = Observation {
            rate,
            // Scatter at the old level would make a jump from near zero look far more certain than it is.
            variance: self.noise.lasting_variance(level.max(0.25 * rate), seconds),
            units: 0.0,
            seasonal_growth: 1.0,
            resolution: 1.0 / seconds,
        };
        let Some(known) = known else {
            return FilterState {
                filter: ImmFilter::new(&observation),
                since: time - 0.5 * seconds,
                time,
                usual: rate,
            };
        };
        observation.units = (time - known.time) / self.unit;
        let fastest = FASTEST_SEASON * observation.units.max(0.0);
        observation.seasonal_growth =
            season.log_growth(known.time, time - known.time).max(-fastest).min(fastest).exp();
        let mut filter = known.filter.clone();
        filter.update(&observation);
        let usual = known.usual * observation.seasonal_growth;
        let usual = usual + (filter.level() - usual) * (observation.units / USUAL_OVER).min(1.0);
        FilterState { filter, since: known.since, time, usual }
    }

    /// The rate at each of the times `ahead`, for which `reaches` are given. `unfinished` is the step in progress.
    pub fn path(
        &self,
        unfinished: Option<Measurement>,
        season: &SeasonalProfile,
        ahead: &[f64],
        reaches: &[Reach],
    ) -> Option<Path> {
        let latest = unfinished.map(|measurement| self.after(measurement, season));
        let FilterState { filter, since, time, usual } = latest.as_ref().or(self.state.as_ref())?;
        let level = filter.level();
        let damping = self.trend.share().powf(SCEPTICISM);
        let passing = (1.0 - self.excess.share()) * (level - usual).max(0.0);
        let (rates, deviations) = ahead
            .iter()
            .zip(reaches)
            .map(|(&ahead, reach)| {
                let damping = damping * (FURTHEST * (time - since) / (reach.units * self.unit)).min(1.0);
                let trended =
                    if ahead > 0.0 { level + damping * filter.rise(reach) - passing } else { level };
                let seasonal = season.project(level, trended.max(0.0), *time, ahead);
                let unforeseen = UNFORESEEN * seasonal.rate * reach.units / UNITS_IN_HORIZON;
                let variance = filter.variance(reach, damping) * seasonal.growth.powi(2) + seasonal.variance;
                (seasonal.rate, (variance + unforeseen.powi(2)).sqrt())
            })
            .unzip();
        Some(Path { values: rates, deviations, scatter: self.noise.variance(level, self.unit).sqrt() })
    }
}
