//! The simple forecasters of one class's rate, which [`super::ensemble`] combines.
//!
//! | Forecaster | The rate `h` ahead |
//! |---|---|
//! | Level | The IMM filter's level |
//! | Filter | That plus the filter's trend |
//! | Mean | The mean of the last horizon |
//! | Line | A least-squares line through the last horizon |
//! | Each of the five patterns of [`super::usual`] | `usual(t + h) × rate(t) / usual(t)`, the last two smoothed |
//! | Pattern and trend | The smooth pattern, plus the part of the line's slope that it does not explain |
//!
//! A ratio to a time when traffic was out would be huge, so a pattern takes the rate no higher than the pattern
//! itself, at today's size, allows.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::dispersion::{Dispersion, DispersionEstimator};
use super::grid::{TimeGrid, UNITS_IN_HORIZON};
use super::imm::{ImmFilter, Observation, Reach};
use super::step::MergedStep;
use super::usual::{ByPattern, PATTERNS, SMOOTH, UsualRates};
use crate::stats::FittedLine;

/// The forecasters, in the order of the table above. NaN where one has nothing to say.
pub type ByExpert = [f64; EXPERTS];
pub const EXPERTS: usize = 5 + PATTERNS;
pub const LEVEL: usize = 0;
/// The forecasters that stay at the level unless the data show a trend or a pattern.
pub const NEEDS_EVIDENCE: [bool; EXPERTS] =
    [false, true, false, false, false, true, true, true, false, false];

/// After a gap of this many units, the level and trend start afresh.
const LONGEST_GAP: f64 = 45.0;
/// A trend is carried no further than this many times the history that it rests on, or the window.
pub const FURTHEST: f64 = 2.0;
/// A line through fewer steps is mostly chance.
const LEAST_STEPS: usize = 10;
/// Units over which each pattern's ratio is smoothed. Those by the minute must follow a job to its end.
const RATIO_MEMORY: ByPattern = [15.0, 3.0, 5.0, 10.0, 10.0];
/// A ratio is drawn towards that of the last hours as if by this many requests, since fewer are mostly chance.
const RATIO_PRIOR_REQUESTS: f64 = 100.0;
/// How far above today's size a pattern's rise is believed. At 70% load, that stays clear of an alert.
const CEILING: f64 = 1.25;
/// A step's noise is taken at no less than this share of its own rate. At a level near zero it would be nil.
const LEAST_NOISE_LEVEL: f64 = 0.25;

/// What a class's forecaster has learned over more time than a window holds. It is stored.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Habits {
    dispersion: Dispersion,
}

#[derive(Debug, Clone)]
struct FilterState {
    filter: ImmFilter,
    /// The start of its first step, and the middle of its latest.
    since: f64,
    time: f64,
}

#[derive(Debug, Clone)]
pub struct ClassForecaster {
    /// Its place in a step.
    column: usize,
    unit: f64,
    state: Option<FilterState>,
    noise: DispersionEstimator,
    pub usual: UsualRates,
    /// The smoothed rate and usual rate, by pattern.
    ratios: [(f64, f64); PATTERNS],
}

impl ClassForecaster {
    pub fn new(column: usize, unit: f64, habits: Habits) -> Self {
        let noise = DispersionEstimator::new(habits.dispersion);
        Self { column, unit, state: None, noise, usual: UsualRates::default(), ratios: Default::default() }
    }

    pub fn habits(&self) -> Habits {
        Habits { dispersion: self.noise.dispersion }
    }

    pub fn level(&self) -> Option<f64> {
        self.state.as_ref().map(|state| state.filter.level())
    }

    /// The standard deviation of single steps around a level.
    pub fn scatter(&self, level: f64, step: f64) -> f64 {
        self.noise.variance(level, step).sqrt()
    }

    /// Takes in a whole step. Returns the smooth pattern's rate during it.
    pub fn update(&mut self, step: &MergedStep) -> f64 {
        let usual = self.usual.at(step.middle());
        let Some(rate) = step.rate(self.column) else { return usual[SMOOTH] };
        self.noise.update(rate, step.seconds);
        let units =
            self.state.as_ref().map_or(f64::INFINITY, |state| (step.middle() - state.time) / self.unit);
        for ((smoothed, usual), memory) in self.ratios.iter_mut().zip(usual).zip(RATIO_MEMORY) {
            let weight = (units / memory).clamp(0.0, 1.0);
            let (rate, usual) = if usual.is_nan() { (0.0, 0.0) } else { (rate, usual) };
            *smoothed =
                (smoothed.0 + weight * (rate - smoothed.0), smoothed.1 + weight * (usual - smoothed.1));
        }
        self.state = self.after(step);
        usual[SMOOTH]
    }

    /// The filter after one more step. `None` if its rate is unknown.
    fn after(&self, step: &MergedStep) -> Option<FilterState> {
        let (rate, time, seconds) = (step.rate(self.column)?, step.middle(), step.seconds);
        let known = self.state.as_ref().filter(|state| time - state.time < LONGEST_GAP * self.unit + seconds);
        let level = known.map_or(rate, |state| state.filter.level());
        let observation = Observation {
            rate,
            variance: self.noise.lasting_variance(level.max(LEAST_NOISE_LEVEL * rate), seconds),
            units: known.map_or(0.0, |known| (time - known.time) / self.unit),
            resolution: 1.0 / seconds,
        };
        Some(match known {
            Some(known) => {
                FilterState { filter: known.filter.updated(&observation), since: known.since, time }
            }
            None => FilterState { filter: ImmFilter::new(&observation), since: time - 0.5 * seconds, time },
        })
    }

    /// Every forecaster's rate at each time of the grid from `now`. `unfinished` is the step in progress.
    ///
    /// `None` before the first step.
    pub fn paths(
        &self,
        now: f64,
        (trail, unfinished): (&VecDeque<Arc<MergedStep>>, Option<&MergedStep>),
        (grid, reaches): (&TimeGrid, &[Reach]),
    ) -> Option<Vec<ByExpert>> {
        let latest = unfinished.and_then(|step| self.after(step));
        let FilterState { filter, since, time } = latest.as_ref().or(self.state.as_ref())?;
        let (level, trend, furthest) = (filter.level(), filter.trend(), FURTHEST * (time - since));

        let first = since.max(now - UNITS_IN_HORIZON * self.unit);
        let line = |of: fn(&MergedStep) -> &[f32]| {
            let steps = trail.iter().rev().take_while(|step| step.time > first);
            let value = |step: &MergedStep| of(step).get(self.column).map_or(f64::NAN, |&rate| rate.into());
            FittedLine::through(steps.map(|step| (step.middle() - now, value(step))), LEAST_STEPS)
        };
        let [intercept, slope, mean] =
            line(|step| &step.rates).map_or([f64::NAN; 3], |line| [line.intercept, line.slope, line.mean]);
        let UsualRates { sizes, floor, .. } = self.usual;
        let ratios: ByPattern = std::array::from_fn(|pattern| {
            let (rate, usual) = self.ratios[pattern];
            let floor = floor + RATIO_PRIOR_REQUESTS / (RATIO_MEMORY[pattern] * self.unit).max(grid.step);
            (rate + floor * sizes[pattern]) / (usual + floor)
        });
        // Where the pattern falls and the rate does not, that is no rise.
        let unexplained = line(|step| &step.usual).map_or(f64::NAN, |usual| {
            (slope - ratios[SMOOTH] * usual.slope).clamp(f64::NEG_INFINITY, slope.max(0.0))
        });

        let rates = |(&ahead, reach): (&f64, &Reach)| {
            if ahead <= 0.0 {
                return [level; EXPERTS];
            }
            let lead = (reach.units * self.unit).min(furthest);
            let usual = self.usual.at(now + ahead - 0.5 * grid.step);
            let [smooth, minutes, yesterday, weekly, hourly] = std::array::from_fn(|pattern| {
                let (rate, most) =
                    (usual[pattern] * ratios[pattern], level.max(usual[pattern] * sizes[pattern] * CEILING));
                if rate > most { most } else { rate }
            });
            let filtered = level + trend.rise(reach) * lead / (reach.units * self.unit);
            let (straight, both) =
                (intercept + slope * lead, smooth + unexplained * (lead + RATIO_MEMORY[SMOOTH] * self.unit));
            [level, filtered, mean, straight, smooth, minutes, yesterday, weekly, hourly, both]
                .map(|rate| if rate < 0.0 { 0.0 } else { rate })
        };
        Some(grid.ahead.iter().zip(reaches).map(rates).collect())
    }
}
