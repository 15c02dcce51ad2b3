//! The growth of a load over weeks, as a share of today's load a day.
//!
//! As in the seasonal Kendall slope (Hirsch, Slack and Smith, 1982), only the same hours of the same weekday are compared,
//! so neither the day's shape nor the week's passes for growth. The line is straight. Surges are trimmed off.

use super::usage::SLOT;
use crate::calibrate::Estimate;
use crate::stats::{self, Z95};

pub const SLOTS_A_DAY: usize = (86_400.0 / SLOT) as usize;
const BLOCKS_A_DAY: usize = 4;
const WEEK: usize = 7 * BLOCKS_A_DAY;
/// A slope counts unless it is this many robust deviations from the median.
const OUTLIER: f64 = 3.0;
/// Neighbouring blocks share their noise, so this many count as one.
const CORRELATED: f64 = 2.0;
/// One step or one odd week looks like growth. This is the relative error that it leaves with a week of history.
const ERROR_OF_A_WEEK: f64 = 0.35;

/// `loads` are by slot, up to now, and NaN where not known. `None` with under eight days.
pub fn growth(loads: &[f64]) -> Option<Estimate> {
    // Newest first.
    let blocks: Vec<&[f64]> = loads.rchunks_exact(SLOTS_A_DAY / BLOCKS_A_DAY).collect();
    let time = |block: usize| -(block as f64 + 0.5) / BLOCKS_A_DAY as f64;
    let slope = |(new, old): (usize, usize)| {
        let both: Vec<_> =
            blocks[new].iter().zip(blocks[old]).filter(|&(new, old)| (new + old).is_finite()).collect();
        let (later, earlier) =
            both.iter().fold((0.0, 0.0), |sums, (new, old)| (sums.0 + **new, sums.1 + **old));
        // later / earlier = (1 + g t_new) / (1 + g t_old)
        let slope = (later - earlier) / (earlier * time(new) - later * time(old));
        (2 * both.len() >= blocks[new].len() && slope.is_finite()).then_some((slope, later + earlier))
    };
    let pairs =
        (0..blocks.len()).flat_map(|new| (new + WEEK..blocks.len()).step_by(WEEK).map(move |old| (new, old)));
    let mut slopes: Vec<(f64, f64)> = pairs.filter_map(slope).collect();
    (slopes.len() >= BLOCKS_A_DAY).then_some(())?;
    let median = stats::median(slopes.iter().map(|&(slope, _)| slope))?;
    let scatter = stats::robust_deviation(slopes.iter().map(|(slope, _)| slope - median))?;
    slopes.retain(|(slope, _)| (slope - median).abs() <= OUTLIER * scatter);
    let value = stats::weighted_mean(slopes.iter().copied())?;
    let independent = slopes.len().min(blocks.len() - WEEK) as f64 / CORRELATED;
    let margin = Z95
        * (scatter / independent.sqrt()).hypot(value * ERROR_OF_A_WEEK * WEEK as f64 / blocks.len() as f64);
    Some(Estimate { value, low: value - margin, high: value + margin })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn weeks(days: usize, growth: f64) -> Vec<f64> {
        let load = |slot: usize| {
            let (day, weekend) = (slot as f64 / SLOTS_A_DAY as f64, slot / SLOTS_A_DAY % 7 >= 5);
            (1.0 + growth * (day - days as f64))
                * (1.2 + (day * std::f64::consts::TAU).sin())
                * if weekend { 0.4 } else { 1.0 }
        };
        (0..days * SLOTS_A_DAY).map(load).collect()
    }

    #[test]
    fn weekends_and_a_surge_are_not_growth() {
        let mut loads = weeks(12, 0.01);
        loads[1000..1012].iter_mut().for_each(|load| *load *= 5.0);
        loads[300..340].fill(f64::NAN);
        assert!((growth(&loads).unwrap().value - 0.01).abs() < 5e-4);
        assert!(growth(&weeks(12, 0.0)).unwrap().value.abs() < 1e-9);
        assert_eq!(growth(&weeks(7, 0.01)), None);
    }
}
