//! Loads that keep rising, which the forecast then follows however such rises turned out before.
//!
//! The forecasters' weights come from rises that levelled off, and so may believe the next one late. This test has no
//! memory. A least-squares line through the last horizon, or its later half, must be steep beyond doubt, must still rise
//! in its own later half, and must fit better than a step.

use std::sync::Arc;

use super::load::linearized;
use crate::predict::capacity::OperatingPoint;
use crate::predict::forecast::{FittedLine, Forecast, MergedStep, TimeGrid, UNITS_IN_HORIZON};
use crate::stats::{Step, mean};

/// Just under the usual threshold rule's 80%. Traffic's line must be there within this many steps.
const HIGH_LOAD: f64 = 0.78;
const HIGH_WITHIN: f64 = 3.0;
/// Below this load the test of the traffic is not worth its cost.
const WORTH_TESTING: f64 = 0.6;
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
/// Other work must have grown by this share of the capacity.
const LEAST_OTHER_GROWTH: f64 = 0.1;
/// A line is carried this many times as far as the history that it goes through.
const CARRIED: f64 = 2.0;
/// Such rises often level off, so the error of the peak is this share of the rise to it.
const RISE_ERROR: f64 = 0.7;
/// A utilization is still going up if its slope over this share of a horizon is this many standard errors.
const GOING_UP: (f64, f64) = (0.25, 2.0);

/// A steady rise of a load.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rise {
    /// A second.
    pub slope: f64,
    /// The seconds that it has been seen for.
    span: f64,
}

impl Rise {
    /// How much it adds within so many seconds.
    pub fn after(&self, seconds: f64) -> f64 {
        self.slope * seconds.min(CARRIED * self.span)
    }
}

/// Points of seconds from now, and a value.
type Series = [(f64, f64)];

fn series(trail: &[Arc<MergedStep>], value: impl Fn(&MergedStep) -> Option<f64>) -> Vec<(f64, f64)> {
    let now = trail.last().map_or(0.0, |step| step.time);
    trail.iter().map(|step| (step.middle() - now, value(step).unwrap_or(f64::NAN))).collect()
}

fn line(series: &Series, span: f64) -> Option<FittedLine> {
    FittedLine::through(series.iter().copied().filter(|&(time, _)| time > -span), BLOCK)
}

fn spans(grid: &TimeGrid) -> impl Iterator<Item = f64> {
    [0.5, 1.0].map(|share| share * UNITS_IN_HORIZON * grid.unit).into_iter()
}

/// The line through the last `span` seconds, if it rises steadily by more than the slope that is `explained`.
fn steady(series: &Series, span: f64, explained: f64) -> Option<FittedLine> {
    let whole = line(series, span).filter(|it| it.slope - explained > LEAST_SIGNIFICANCE * it.slope_error)?;
    let keeps_rising = line(series, 0.5 * span)?.slope > STILL_RISING * whole.slope;
    (keeps_rising && step_residuals(series, span) >= STEP_FITS * whole.residuals).then_some(whole)
}

/// Of the part of a load that the requests do not explain.
pub fn of_other_work(residuals: &Series, grid: &TimeGrid) -> Option<Rise> {
    let rise = |span: f64| Some(Rise { slope: steady(residuals, span, 0.0)?.slope, span });
    spans(grid).filter_map(rise).find(|rise| rise.slope * rise.span >= LEAST_OTHER_GROWTH)
}

/// Where traffic keeps a high load rising, so that it fills a resource within the near part of the horizon, puts each
/// class's line in place of a forecast that is lower. Returns whether it does rise so.
pub fn follow_traffic(
    forecast: &mut Forecast,
    now: &OperatingPoint,
    resource: usize,
    trail: &[Arc<MergedStep>],
) -> bool {
    let Some(rise) = of_traffic(now, resource, trail, &forecast.grid) else { return false };
    let slope =
        |class: usize| line(&series(trail, |step| step.rate(class)), rise.span).map_or(0.0, |it| it.slope);
    let slopes: Vec<f64> = (0..now.rates.len()).map(slope).collect();
    let (near, load) = (forecast.grid.near(), |rates: &[f64]| now.load_at(resource, rates));
    if forecast.grid.peak(&forecast.path(load), near) < load(&now.rates) + rise.after(near) {
        forecast
            .adjust(|class, ahead, _| now.rates[class] + Rise { slope: slopes[class], ..rise }.after(ahead));
    }
    forecast.assume_errors(RISE_ERROR * (1.0 + rise.after(forecast.grid.horizon) / load(&now.rates)).ln());
    true
}

fn of_traffic(
    now: &OperatingPoint,
    resource: usize,
    trail: &[Arc<MergedStep>],
    grid: &TimeGrid,
) -> Option<Rise> {
    (now.load_at(resource, &now.rates) >= WORTH_TESTING).then_some(())?;
    let load = linearized(now, resource);
    let loads = series(trail, |step| load.measured(&step.rates));
    let usual = series(trail, |step| load.measured(&step.usual));
    let level = |block: &Series| mean(block.iter().map(|&(_, load)| load).filter(|load| load.is_finite()));
    let latest = level(loads.rchunks(BLOCK).next()?)?;
    spans(grid).find_map(|span| {
        // The part of the slope that earlier days had too, at today's size.
        let size = line(&loads, span)?.mean;
        let explained = line(&usual, span).map_or(0.0, |usual| (usual.slope * size / usual.mean).max(0.0));
        let whole = steady(&loads, span, explained)?;
        let before = &loads[..loads.partition_point(|&(time, _)| time <= -0.5 * span)];
        let highest = before.windows(BLOCK).filter_map(level).reduce(f64::max)?;
        let is_high = whole.intercept + HIGH_WITHIN * grid.step * whole.slope >= HIGH_LOAD;
        let fills = 1.0 - whole.intercept <= (whole.slope - explained) * grid.near();
        (is_high && fills && latest >= NEW_HIGH * highest).then_some(Rise { slope: whole.slope, span })
    })
}

/// Whether a resource's measured utilization has gone up lately. This is a far weaker test than the others.
pub fn is_going_up(trail: &[Arc<MergedStep>], resource: usize, grid: &TimeGrid) -> bool {
    let span = (GOING_UP.0 * UNITS_IN_HORIZON * grid.unit).max(BLOCK as f64 * grid.step);
    line(&series(trail, |step| Some(step.utilizations[resource].into())), span)
        .is_some_and(|line| line.slope > GOING_UP.1 * line.slope_error)
}

/// The least sum of squared residuals that two levels leave, one after the other, over the last `span` seconds.
fn step_residuals(series: &Series, span: f64) -> f64 {
    let known = series.iter().filter(|(time, load)| *time > -span && load.is_finite());
    let loads: Vec<f64> = known.map(|&(_, load)| load).collect();
    let level = mean(loads.iter().copied()).unwrap_or(0.0);
    let step = Step::best(loads.iter().map(|&load| (1.0, load, 1.0)), [1, 1]);
    loads.iter().map(|load| (load - level).powi(2)).sum::<f64>() - step.map_or(0.0, |step| step.gain)
}
