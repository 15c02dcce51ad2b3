//! A high load that keeps rising, which is warned of however such rises turned out before.
//!
//! The forecast learns from rises that levelled off, and so may believe the next one late. This test has no memory.
//! A least-squares line through the last horizon, or its later half, must be at a high load within a few steps, be
//! steep beyond doubt, and reach 100% within the near part of a horizon on the part of its slope that earlier days do
//! not explain.

use std::sync::Arc;

use crate::predict::forecast::{FittedLine, LinearLoad, MergedStep, TimeGrid, UNITS_IN_HORIZON};
use crate::stats::{dot, mean};

/// Just under the usual threshold rule's 80%. The line must be there within this many steps, so that on a steep rise too
/// the alert's hold has passed before the rule's has.
const HIGH_LOAD: f64 = 0.78;
const HIGH_WITHIN: f64 = 3.0;
/// Below this load the test is not worth its cost.
pub const WORTH_TESTING: f64 = 0.65;
/// The slope over its standard error. It is far above 2 since residuals of real traffic are not independent.
const LEAST_SIGNIFICANCE: f64 = 7.0;
/// The later half of the line must have this share of its slope. After a jump it has none.
const STILL_RISING: f64 = 0.5;
/// Just after a jump, a step leaves less than this share of the line's squared residuals.
const STEP_FITS: f64 = 0.6;
/// The load must be this many times the highest before the rise, or it is only returning from a dip.
const NEW_HIGH: f64 = 1.15;
/// The steps in the means that are compared for that, and the fewest that a line goes through.
const BLOCK: usize = 8;

/// The seconds until the load reaches 100% at its present pace, if it is high and keeps rising.
pub fn time_at_this_pace(trail: &[Arc<MergedStep>], load: &LinearLoad, grid: &TimeGrid) -> Option<f64> {
    let now = trail.last()?.time;
    let series = |of: fn(&MergedStep) -> &[f32]| -> Vec<(f64, f64)> {
        trail.iter().map(|step| (step.middle() - now, load.measured(of(step)).unwrap_or(f64::NAN))).collect()
    };
    let (loads, usual) = (series(|step| &step.rates), series(|step| &step.usual));
    let line = |series: &[(f64, f64)], span: f64| {
        FittedLine::through(series.iter().copied().filter(|&(time, _)| time > -span), BLOCK)
    };
    let level =
        |block: &[(f64, f64)]| mean(block.iter().map(|&(_, load)| load).filter(|load| load.is_finite()));
    let latest = level(loads.rchunks(BLOCK).next()?)?;
    let time = |span: f64| {
        let (whole, later) = (line(&loads, span)?, line(&loads, 0.5 * span)?);
        let before = &loads[..loads.partition_point(|&(time, _)| time <= -0.5 * span)];
        let highest = before.windows(BLOCK).filter_map(level).reduce(f64::max)?;
        let explained =
            line(&usual, span).map_or(0.0, |usual| (usual.slope * whole.mean / usual.mean).max(0.0));
        let keeps_rising = whole.slope - explained > LEAST_SIGNIFICANCE * whole.slope_error
            && later.slope > STILL_RISING * whole.slope
            && step_residuals(&loads, span) >= STEP_FITS * whole.residuals
            && latest >= NEW_HIGH * highest;
        let room = (1.0 - whole.intercept).max(0.0);
        let is_high = whole.intercept + HIGH_WITHIN * grid.step * whole.slope >= HIGH_LOAD;
        (is_high && keeps_rising && room <= (whole.slope - explained) * grid.near())
            .then(|| room / whole.slope)
    };
    let span = UNITS_IN_HORIZON * grid.unit;
    time(0.5 * span).or_else(|| time(span))
}

/// The least sum of squared residuals that two levels leave, one after the other, over the last `span` seconds.
fn step_residuals(series: &[(f64, f64)], span: f64) -> f64 {
    let known = series.iter().filter(|(time, load)| *time > -span && load.is_finite());
    let loads: Vec<f64> = known.map(|&(_, load)| load).collect();
    let explained = |part: &[f64]| part.iter().sum::<f64>().powi(2) / part.len() as f64;
    let best =
        (1..loads.len()).map(|at| explained(&loads[..at]) + explained(&loads[at..])).fold(0.0, f64::max);
    dot(&loads, &loads) - best
}
