//! Detects a step in one demand, in all of them or in the background, by a generalized likelihood-ratio test (Willsky
//! and Jones, 1976).
//!
//! Without a step, the work in block t is `x_t · d + b + e_t`. With one at block k, `δ × z_t` is added from k on, where `z_t`
//! is one class's rate, all the requests' work, or the replicas. A CUSUM scan of the residuals proposes k. The regression
//! is then fitted with that step, so that the noise is judged without it, and the statistic is the largest `δ² / var δ`.
//!
//! Significance is not enough on a real server, whose costs leave their level by a fifth for a minute and come back. So a
//! step must also last, and be too large for its age to be such a drift. The test finds one step at a time, and takes a
//! slow ramp of cost for drift.

use super::regression::{Inputs, Regression};
use super::segment::Segment;
use crate::calibrate::data::Block;
use crate::stats::{self, Normal, TINY, Z95, dot};

/// The statistic's penalty for trying every block and cause at every fit: five standard errors.
const THRESHOLD: f64 = 25.0;
/// From four standard errors a step is worth fitting, and worth looking at again soon if it is this large and this young.
const SUSPECTED: f64 = 16.0;
const SUSPECTED_CHANGE: f64 = 0.15;
const SUSPECTED_BLOCKS: usize = 64;
/// A cause whose statistic is within this of the best one's is not ruled out.
const AS_GOOD: f64 = 10.0;
/// Nor is one within this share of it, since a large statistic magnifies small errors of the model.
const MODEL_ERROR: f64 = 0.03;
/// Of the work, as a log ratio. A smaller step is left to the regression.
const LEAST_CHANGE: f64 = 0.05;
/// Costs on shared machines have been seen to leave their level by up to this much, for about this many seconds.
const MOST_DRIFT: f64 = 0.3;
const LEAST_DRIFT: f64 = 0.1;
const DRIFT_SECONDS: f64 = 600.0;
/// Excursions reach this many of the fitted drift's deviations, which a history shorter than this understates.
const EXCURSION: f64 = 4.0;
const HISTORY_SECONDS: f64 = 900.0;
/// A step in one class shows in the total work diluted, so its own size counts, up to this many times that.
const DILUTION: f64 = 3.0;
/// The least on each side of a step. The mean cost of fewer requests is mostly chance.
const LEAST_BLOCKS_BEFORE: usize = 10;
const LEAST_BLOCKS_AFTER: usize = 4;
pub const LEAST_REQUESTS: f64 = 40.0;
/// The rows that a step must have lasted. One that may be in the background must outlast a cron job.
const LEAST_ROWS: usize = 8;
const LEAST_ROWS_OF_BACKGROUND: usize = 28;
/// Each half of the blocks since must show this share of the step at its median, or it was a spike.
const SHOWN: f64 = 0.4;
/// Residuals are clipped at this many deviations in the scan (Huber), so that a few spikes do not outweigh a long run.
const CLIP: f64 = 4.0;
/// What the earlier rows say is widened by this many times the step, and by this share of every other demand.
const DOUBT_OF_STEP: f64 = 1.5;
const DOUBT_OF_OTHERS: f64 = 0.06;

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
    /// `z_t`.
    fn exposure(self, block: &Block, demands: &[f64]) -> f64 {
        match self {
            Self::Class(class) => block.rates[class],
            Self::AllClasses => dot(&block.rates, demands),
            Self::Background => block.usage.replicas,
        }
    }

    fn column(self, blocks: &[Block], demands: &[f64], at: usize) -> Vec<f64> {
        let entry =
            |(index, block): (usize, &Block)| if index < at { 0.0 } else { self.exposure(block, demands) };
        blocks.iter().enumerate().map(entry).collect()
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
    statistic: f64,
}

impl Step {
    /// As a log ratio of the work since.
    fn change(&self, blocks: &[Block], demands: &[f64]) -> f64 {
        let after = &blocks[self.at..];
        let added = self.size * Block::mean(after, |block| self.cause.exposure(block, demands));
        log_ratio(added, Block::mean(after, |block| block.expected_work(demands)))
    }
}

pub fn find(segment: &Segment) -> Verdict {
    test(segment).unwrap_or(Verdict::Steady)
}

fn test(segment: &Segment) -> Option<Verdict> {
    let (blocks, plain, classes) = (&segment.blocks, &segment.regression, segment.classes());
    let causes: Vec<Cause> =
        [Cause::AllClasses, Cause::Background].into_iter().chain((0..classes).map(Cause::Class)).collect();
    let proposed = scan(blocks, plain, &plain.residuals, &causes).filter(|_| !segment.saturated)?;
    // The fit without a step has absorbed much of it, so the scan understates its size.
    (proposed.statistic >= SUSPECTED && DILUTION * proposed.change(blocks, &plain.values) >= LEAST_CHANGE)
        .then_some(())?;

    let column = proposed.cause.column(blocks, &plain.values, proposed.at);
    let stepped = Inputs {
        blocks,
        priors: &segment.priors,
        carryover: segment.carryover.as_ref(),
        extra: Some(&column),
        sampled: segment.sampled,
    }
    .fit()?;
    let (demands, mut residuals) = (&stepped.values, stepped.residuals.clone());
    stats::add_scaled(&mut residuals, &column, stepped.effect_of(&column)?.mean);
    let at = scan(blocks, &stepped, &residuals, &[proposed.cause])?.at;
    let tested = |&cause: &Cause| {
        let Normal { mean, variance } = stepped.effect_of(&cause.column(blocks, demands, at))?;
        // No class can lose more than all its demand.
        let is_possible = !matches!(cause, Cause::Class(class) if mean + Z95 * variance.sqrt() < -DOUBT_OF_STEP * demands[class].max(plain.values[class]));
        is_possible.then(|| Step { cause, at, size: mean, statistic: mean * mean / variance })
    };
    let mut plausible: Vec<Step> = causes.iter().filter_map(tested).collect();
    let step = *plausible.iter().max_by(|a, b| a.statistic.total_cmp(&b.statistic))?;
    plausible.retain(|other| other.statistic > step.statistic - AS_GOOD.max(MODEL_ERROR * step.statistic));
    let change = match (step.cause, step.change(blocks, demands)) {
        (Cause::Class(class), of_all)
            if plausible.iter().all(|step| matches!(step.cause, Cause::Class(_))) =>
        {
            log_ratio(step.size, demands[class]).min(DILUTION * of_all)
        }
        (_, of_all) => of_all,
    };
    (step.statistic >= SUSPECTED && change >= LEAST_CHANGE && holds(&step, blocks, demands, &residuals))
        .then_some(())?;

    let (before, after) = blocks.split_at(at);
    let drift = stepped.noise.map_or(0.0, |noise| noise.drift.sqrt());
    if step.statistic < THRESHOLD
        || !has_lasted(&plausible, step, before, after)
        || change < beyond_drift(before, after, drift)
    {
        return (change > SUSPECTED_CHANGE && after.len() < SUSPECTED_BLOCKS).then_some(Verdict::Suspected);
    }
    let of_step = plausible.iter().map(|step| step.cause.direction(DOUBT_OF_STEP * step.size, demands));
    let of_others =
        (0..classes).map(|class| Cause::Class(class).direction(DOUBT_OF_OTHERS * demands[class], demands));
    // The step may lie in the block on either side of k. The later one is left out only where it can be spared.
    let margin = usize::from(after.len() > LEAST_BLOCKS_BEFORE);
    let rows = blocks[at - 1].rows.start..blocks[at + margin].rows.start;
    Some(Verdict::Changed(Change { rows, directions: of_step.chain(of_others).collect() }))
}

fn has_lasted(plausible: &[Step], step: Step, before: &[Block], after: &[Block]) -> bool {
    let likely = || plausible.iter().filter(|other| other.statistic > step.statistic - AS_GOOD / 2.0);
    let least_rows = match likely().any(|other| other.cause == Cause::Background) {
        false => LEAST_ROWS,
        true if likely().count() > 1 => 2 * LEAST_ROWS,
        true => LEAST_ROWS_OF_BACKGROUND,
    };
    let requests = |blocks: &[Block]| match step.cause {
        Cause::Class(class) => Block::requests(blocks, class),
        _ => blocks.iter().map(|block| block.duration * block.rates.iter().sum::<f64>()).sum(),
    };
    after.iter().map(|block| block.rows.len()).sum::<usize>() >= least_rows
        && requests(after).min(requests(before)) >= LEAST_REQUESTS
}

/// The least change, as a log ratio, that is no drift of this deviation. It falls as the step lasts.
fn beyond_drift(before: &[Block], after: &[Block], drift: f64) -> f64 {
    let [before, after] =
        [before, after].map(|blocks| blocks.iter().map(|block| block.duration).sum::<f64>());
    let excursion =
        (EXCURSION * drift + MOST_DRIFT * (-before / HISTORY_SECONDS).exp()).clamp(LEAST_DRIFT, MOST_DRIFT);
    LEAST_CHANGE
        + DOUBT_OF_STEP * drift.min(LEAST_DRIFT)
        + excursion * (-after.min(before) / DRIFT_SECONDS).exp()
}

fn log_ratio(added: f64, base: f64) -> f64 {
    (1.0 + added / base.max(TINY)).max(f64::EPSILON).ln().abs()
}

/// The step that best explains the residuals, ignoring that the other coefficients would move with it.
fn scan(blocks: &[Block], regression: &Regression, residuals: &[f64], causes: &[Cause]) -> Option<Step> {
    let noise = regression.noise?;
    let weights: Vec<f64> =
        regression.exposures.iter().map(|block| noise.without_drift(block).recip()).collect();
    let limits = regression.exposures.iter().map(|block| CLIP * noise.total(block).sqrt());
    let clipped: Vec<f64> =
        residuals.iter().zip(limits).map(|(residual, limit)| residual.min(limit).max(-limit)).collect();
    let best = |&cause: &Cause| {
        let points = (blocks.iter().zip(&clipped).zip(&weights)).map(|((block, &residual), &weight)| {
            (cause.exposure(block, &regression.values), residual, weight)
        });
        let step = stats::Step::best(points, [LEAST_BLOCKS_BEFORE, LEAST_BLOCKS_AFTER])?;
        Some(Step { cause, at: step.at, size: step.size, statistic: step.gain })
    };
    causes.iter().filter_map(best).max_by(|a, b| a.statistic.total_cmp(&b.statistic))
}

fn holds(step: &Step, blocks: &[Block], demands: &[f64], residuals: &[f64]) -> bool {
    let shown: Vec<f64> = (blocks.iter().zip(residuals).skip(step.at))
        .map(|(block, residual)| residual / (step.size * step.cause.exposure(block, demands)))
        .filter(|share| share.is_finite())
        .collect();
    let (earlier, later) = shown.split_at(shown.len() / 2);
    // The lower median, so that a spike in half of the blocks does not pass.
    [earlier, later]
        .iter()
        .all(|half| stats::median(half.iter().map(|share| -share)).is_some_and(|share| -share > SHOWN))
}
