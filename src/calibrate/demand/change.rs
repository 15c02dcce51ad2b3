//! Finds the moment at which a demand, all demands or the background stepped to a new value.
//!
//! A quick scan of the residuals proposes a moment. The regression is then fitted again with a step
//! there, so that the noise is judged with the step taken out, and the step must be beyond doubt, hold
//! throughout, and be too large for its age to be wander: on a shared machine, costs leave their usual
//! level by a fifth for a minute, and come back.

use super::belief::Normal;
use super::regression::{Inputs, Regression};
use super::segment::Segment;
use crate::calibrate::frame::Block;
use crate::calibrate::stats::{self, dot};

/// Of the work. A smaller step is left to the regression.
const LEAST_CHANGE: f64 = 0.05;
const LEAST_BLOCKS_BEFORE: usize = 10;
const LEAST_BLOCKS_AFTER: usize = 4;
/// On each side of a step. The mean cost of fewer requests is mostly chance.
pub const LEAST_REQUESTS: f64 = 40.0;
const LEAST_ROWS_AFTER: usize = 8;
/// A step in the background must outlast a cron job.
const LEAST_ROWS_OF_BACKGROUND: usize = 28;
/// In standard errors. The best of many moments and causes is tested, at every fit.
const BEYOND_DOUBT: f64 = 5.0;
/// A cause whose chi-square is within this of the best one's is not ruled out.
const AS_GOOD: f64 = 10.0;

#[derive(Debug, Clone)]
pub enum Verdict {
    Steady,
    /// There seems to be a step, but it is too young to be sure of.
    Suspected,
    Changed(Change),
}

#[derive(Debug, Clone)]
pub struct Change {
    /// The rows of the frame in which it happened. They belong to neither side.
    pub rows: std::ops::Range<usize>,
    /// Each way in which the demands and background may have moved, with a generous size.
    pub directions: Vec<Vec<f64>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cause {
    Class(usize),
    AllClasses,
    Background,
}

impl Cause {
    /// What the step's size is multiplied by to give a block's extra work.
    fn exposure(self, block: &Block, demands: &[f64]) -> f64 {
        match self {
            Self::Class(class) => block.rates[class],
            Self::AllClasses => dot(&block.rates, demands),
            Self::Background => block.replicas,
        }
    }

    fn column(self, blocks: &[Block], demands: &[f64], at: usize) -> Vec<f64> {
        blocks
            .iter()
            .enumerate()
            .map(|(index, block)| if index < at { 0.0 } else { self.exposure(block, demands) })
            .collect()
    }

    fn direction(self, size: f64, values: &[f64]) -> Vec<f64> {
        let background = values.len() - 1;
        let entry = |(unknown, &value): (usize, &f64)| match self {
            Self::Class(class) if class == unknown => size,
            Self::AllClasses if unknown != background => size * value,
            Self::Background if unknown == background => size,
            _ => 0.0,
        };
        values.iter().enumerate().map(entry).collect()
    }
}

#[derive(Debug, Clone, Copy)]
struct Step {
    cause: Cause,
    /// The first block after it.
    at: usize,
    size: f64,
    chi_square: f64,
}

/// The least change of cost, as a log ratio, that counts as a step, given the seconds before and after
/// it and the wander seen so far. A short history may not have shown how far costs wander.
fn least_change(before: f64, after: f64, wander: f64) -> f64 {
    const MOST_WANDER: f64 = 0.3;
    let passing = (4.0 * wander + MOST_WANDER * (-before / 900.0).exp()).clamp(0.1, MOST_WANDER);
    LEAST_CHANGE + 1.5 * wander.min(0.1) + passing * (-after.min(before) / 600.0).exp()
}

pub fn find(segment: &Segment) -> Verdict {
    let (blocks, plain) = (&segment.blocks, &segment.regression);
    let classes = plain.values.len() - 1;
    let causes: Vec<Cause> =
        [Cause::AllClasses, Cause::Background].into_iter().chain((0..classes).map(Cause::Class)).collect();
    let Some(mut step) = scan(blocks, plain, &plain.residuals, &causes) else { return Verdict::Steady };
    let extra_work = |step: &Step, demands: &[f64]| {
        step.size * Block::mean(&blocks[step.at..], |block| step.cause.exposure(block, demands))
    };
    if segment.saturated
        || step.chi_square < 16.0
        || extra_work(&step, &plain.values).abs()
            < 0.015 * Block::mean(&blocks[step.at..], |block| block.work)
    {
        return Verdict::Steady;
    }

    let mut found = None;
    let mut demands = plain.values.clone();
    for _ in 0..3 {
        let column = step.cause.column(blocks, &demands, step.at);
        let inputs =
            Inputs { blocks, priors: &segment.priors, past: segment.past.as_ref(), extra: Some(&column) };
        let Some(stepped) = inputs.fit() else { break };
        let Some(size) = stepped.effect_of(&column).map(|effect| effect.mean) else { break };
        demands.clone_from(&stepped.values);
        let mut unexplained = stepped.residuals.clone();
        stats::add_scaled(&mut unexplained, &column, size);
        let at = scan(blocks, &stepped, &unexplained, &[step.cause]).map_or(step.at, |moved| moved.at);
        let test = |&cause: &Cause| {
            let Normal { mean, variance } = stepped.effect_of(&cause.column(blocks, &demands, at))?;
            // No class can lose more than all its demand.
            let possible = !matches!(cause, Cause::Class(class) if mean + 2.0 * variance.sqrt() < -1.5 * demands[class].max(plain.values[class]));
            possible.then(|| Step { cause, at, size: mean, chi_square: mean * mean / variance })
        };
        let mut steps: Vec<Step> = causes.iter().filter_map(test).collect();
        steps.sort_by(|a, b| b.chi_square.total_cmp(&a.chi_square));
        let Some(&best) = steps.first() else { break };
        let own = steps.iter().find(|other| other.cause == step.cause).map_or(0.0, |own| own.chi_square);
        let settled = (at == step.at && own > best.chi_square - 2.0) || best.chi_square < 9.0;
        steps.retain(|other| other.chi_square > best.chi_square - AS_GOOD.max(0.03 * best.chi_square));
        (step, found) =
            (best, Some((steps, unexplained, stepped.noise.map_or(0.0, |noise| noise.wander.sqrt()))));
        if settled {
            break;
        }
    }
    let Some((plausible, unexplained, wander)) = found else { return Verdict::Steady };
    let after = &blocks[step.at..];
    let work_before = Block::mean(after, |block| block.expected_work(&demands));
    let of_all_work = log_ratio(extra_work(&step, &demands), work_before);
    let is_common = plausible.iter().any(|step| !matches!(step.cause, Cause::Class(_)));
    let change = match step.cause {
        // One class's cost wanders more than the total does, so it takes a larger step.
        Cause::Class(class) if !is_common => {
            (0.85 * log_ratio(step.size, demands[class])).min(3.0 * of_all_work).max(of_all_work)
        }
        _ => of_all_work,
    };
    if step.chi_square < 12.0 || change < LEAST_CHANGE || !holds(&step, blocks, &demands, &unexplained) {
        return Verdict::Steady;
    }
    let rows: usize = after.iter().map(|block| block.rows.len()).sum();
    let likely = || plausible.iter().filter(|other| other.chi_square > step.chi_square - 4.0);
    let least_rows = match likely().filter(|other| other.cause == Cause::Background).count() {
        0 => LEAST_ROWS_AFTER,
        _ if likely().count() > 1 => 2 * LEAST_ROWS_AFTER,
        _ => LEAST_ROWS_OF_BACKGROUND,
    };
    let seconds = |blocks: &[Block]| blocks.iter().map(|block| block.duration).sum::<f64>();
    let requests = |blocks: &[Block]| match step.cause {
        Cause::Class(class) => Block::requests(blocks, class),
        _ => (0..classes).map(|class| Block::requests(blocks, class)).sum(),
    };
    let old_enough =
        rows >= least_rows && requests(after).min(requests(&blocks[..step.at])) >= LEAST_REQUESTS;
    if !old_enough
        || step.chi_square < BEYOND_DOUBT.powi(2)
        || change < least_change(seconds(&blocks[..step.at]), seconds(after), wander)
    {
        return if change > 0.15 && after.len() < 64 { Verdict::Suspected } else { Verdict::Steady };
    }

    let mut directions: Vec<Vec<f64>> =
        plausible.iter().map(|step| step.cause.direction(1.5 * step.size, &demands)).collect();
    // A deploy that changes one demand a lot may change the others a little.
    directions
        .extend((0..classes).map(|class| Cause::Class(class).direction(0.06 * demands[class], &demands)));
    let margin = usize::from(after.len() > 12);
    Verdict::Changed(Change {
        rows: blocks[step.at - 1].rows.start..blocks[step.at + margin].rows.start,
        directions,
    })
}

fn log_ratio(added: f64, base: f64) -> f64 {
    (1.0 + added / base.max(1e-300)).max(0.01).ln().abs()
}

/// The step that best explains the residuals, ignoring that the other coefficients would move with it.
fn scan(blocks: &[Block], regression: &Regression, residuals: &[f64], causes: &[Cause]) -> Option<Step> {
    let noise = regression.noise?;
    let last = blocks.len().checked_sub(LEAST_BLOCKS_AFTER).filter(|_| residuals.len() == blocks.len())?;
    let weights: Vec<f64> = regression.exposures.iter().map(|block| noise.quick(block).recip()).collect();
    // A few spikes must not outweigh a long run.
    let limit = |block| 4.0 * noise.total(block).sqrt();
    let clipped: Vec<f64> = residuals
        .iter()
        .zip(&regression.exposures)
        .map(|(residual, block)| residual.min(limit(block)).max(-limit(block)))
        .collect();
    let mut best: Option<Step> = None;
    for &cause in causes {
        let exposures: Vec<f64> =
            blocks.iter().map(|block| cause.exposure(block, &regression.values)).collect();
        let weighted: Vec<f64> =
            exposures.iter().zip(&weights).map(|(exposure, weight)| exposure * weight).collect();
        let (all_weight, all_sum) = (dot(&weighted, &exposures), dot(&weighted, &clipped));
        let (mut weight, mut sum) = (0.0, 0.0);
        for at in (LEAST_BLOCKS_BEFORE..blocks.len()).rev() {
            weight += weighted[at] * exposures[at];
            sum += weighted[at] * clipped[at];
            let before = all_weight - weight;
            if at <= last && weight > 0.0 && before > 1e-3 * all_weight {
                let size = sum / weight - (all_sum - sum) / before;
                let chi_square = size * size * weight * before / all_weight;
                if best.is_none_or(|best| chi_square > best.chi_square) {
                    best = Some(Step { cause, at, size, chi_square });
                }
            }
        }
    }
    best
}

/// Whether most blocks show the step, in the earlier half of those after it and in the later half.
fn holds(step: &Step, blocks: &[Block], demands: &[f64], unexplained: &[f64]) -> bool {
    let shown: Vec<f64> = (blocks.iter().zip(unexplained).skip(step.at))
        .map(|(block, unexplained)| unexplained / (step.size * step.cause.exposure(block, demands)))
        .filter(|share| share.is_finite())
        .collect();
    let (earlier, later) = shown.split_at(shown.len() / 2);
    [earlier, later]
        .iter()
        .all(|half| stats::quantile(half.iter().copied(), 0.45).is_some_and(|share| share > 0.3))
}
