//! One regression over a run of rows in which no demand changed: the size of its blocks, and which to use.

use std::ops::Range;

use super::past::Recalled;
use super::prior::Priors;
use super::regression::{Inputs, Regression};
use super::saturation::{busy, keep, response_time, usable};
use crate::calibrate::frame::{Block, Frame, Measure};
use crate::calibrate::queue::{stretch, typical_demand};
use crate::calibrate::stats;
use crate::window::ResourceHistory;

/// Long runs are merged down to this many blocks, which bounds the cost of a fit.
pub const MOST_BLOCKS: usize = 1200;
/// Rows are merged no further than to this many blocks.
const ENOUGH_BLOCKS: usize = 24;
const LEAST_BLOCKS: usize = 4;

/// The past of a resource, as of two times.
#[derive(Debug, Clone, Default)]
pub struct Pasts {
    /// From before the window.
    pub settled: Option<Recalled>,
    /// Newer, but overlapping the window: for when little of the window can be used.
    pub recent: Option<Recalled>,
}

#[derive(Debug, Clone)]
pub struct Segment {
    /// The blocks that the regression was given.
    pub blocks: Vec<Block>,
    pub priors: Priors,
    pub past: Option<Recalled>,
    pub regression: Regression,
    /// Whether there was nothing but saturated blocks to go on.
    pub saturated: bool,
}

impl Segment {
    /// `None` without any block, or with figures too extreme for the arithmetic.
    pub fn fit(
        frame: &Frame,
        resource: &ResourceHistory,
        measure: Measure,
        rows: Range<usize>,
        pasts: &Pasts,
    ) -> Option<Self> {
        let least_size = rows.len().div_ceil(MOST_BLOCKS).max(1);
        let mut blocks = frame.blocks(resource, measure, rows.clone(), least_size);
        let loose_past = pasts.recent.as_ref().or(pasts.settled.as_ref());
        if blocks.is_empty() {
            return None;
        }
        let priors = Priors::new(
            &blocks,
            &loose_past.map_or_else(|| vec![0.0; frame.classes], |past| past.demands.clone()),
        );
        let can_saturate = measure == Measure::Work;

        let calm: Vec<Block> =
            keep(&blocks, &busy(&blocks).iter().map(|busy| !(*busy && can_saturate)).collect::<Vec<_>>());
        let guide = if calm.len() >= LEAST_BLOCKS || loose_past.is_some() { &calm } else { &blocks };
        let rough = Inputs { blocks: guide, priors: &priors, past: loose_past, extra: None }.rough()?;
        let rough = &rough[..=frame.classes];
        let wanted = merging(guide, rough, can_saturate);
        let merged =
            (wanted.max(for_enough_requests(guide)).round() as usize).min(guide.len() / ENOUGH_BLOCKS).max(1);
        let size = least_size * merged;
        if size > least_size {
            blocks = frame.blocks(resource, measure, rows.clone(), size);
        }

        let usable = if can_saturate { usable(&blocks, rough) } else { vec![true; blocks.len()] };
        let count = usable.iter().filter(|&&usable| usable).count();
        let scarce = count < ENOUGH_BLOCKS.max(blocks.len() / 2);
        let past = if scarce { loose_past } else { pasts.settled.as_ref() }.cloned();
        let knows = past.as_ref().is_some_and(|past| !past.superseded);
        // The fringe of a long overload is a poor witness beside a past that saw calm times.
        let too_few = count < LEAST_BLOCKS.min(blocks.len())
            || (knows && count < (4 * ENOUGH_BLOCKS).min(blocks.len() / 4));
        let saturated = too_few && !knows;
        if saturated {
            // A utilization stuck at the top does not follow the rates, so only its level says anything.
            blocks = frame.blocks(resource, measure, rows, usize::MAX);
        } else if too_few {
            blocks.clear();
        } else if count < blocks.len() {
            blocks = keep(&blocks, &usable);
        }
        let mut regression =
            Inputs { blocks: &blocks, priors: &priors, past: past.as_ref(), extra: None }.fit()?;
        if !(too_few || knows && scarce) {
            allow_for_short_blocks(&mut regression, &blocks, wanted / merged as f64);
        }
        Some(Self { blocks, priors, past, regression, saturated })
    }

    /// The blocks that the regression did not leave out.
    pub fn kept(&self) -> impl Iterator<Item = &Block> + Clone {
        self.blocks.iter().zip(&self.regression.kept).filter_map(|(block, &kept)| kept.then_some(block))
    }
}

/// Short blocks shift work from the requests to the background, and among the classes, by an unknown
/// amount. The total is still right. `times` is the length that they should have over their length.
fn allow_for_short_blocks(regression: &mut Regression, blocks: &[Block], times: f64) {
    let classes = regression.values.len() - 1;
    let rates: Vec<f64> = (0..classes).map(|class| Block::mean(blocks, |block| block.rates[class])).collect();
    let (work, replicas) =
        (Block::mean(blocks, |block| block.work), Block::mean(blocks, |block| block.replicas).max(1.0));
    let factor = (0.06 * (times - 1.2)).clamp(0.0, 0.5) * work
        / stats::dot(&rates, &regression.values).max(1e-3 * work).max(1e-300);
    let mut shift = |moved: &dyn Fn(usize) -> f64| {
        let mut direction: Vec<f64> =
            (0..classes).map(|class| factor * regression.values[class] * moved(class)).collect();
        direction.push(-stats::dot(&rates, &direction) / replicas);
        regression.unconstrained.widen_together(&direction);
    };
    shift(&|_| 1.0);
    (0..classes).for_each(|one| shift(&|class| if class == one { 0.5 } else { 0.0 }));
}

/// How many blocks to merge so that each has several requests. Noise is far from normal with fewer.
fn for_enough_requests(blocks: &[Block]) -> f64 {
    const ENOUGH_REQUESTS: f64 = 5.0;
    let requests = Block::mean(blocks, |block| block.duration * block.rates.iter().sum::<f64>());
    ENOUGH_REQUESTS / requests.max(1e-9)
}

/// How many blocks to merge so that few requests straddle a block's end, and few of the busy periods
/// that they prolong.
fn merging(blocks: &[Block], demands: &[f64], is_work: bool) -> f64 {
    /// Blocks are this many times as long as the queue takes to settle, and as a request takes.
    const SETTLINGS: f64 = 14.0;
    const RESPONSES: f64 = 3.0;
    let at = |quantile: f64, of: &dyn Fn(&Block) -> f64| {
        let some = blocks.iter().step_by(1 + blocks.len() / 128);
        stats::quantile(some.map(of).filter(|&value| value > 0.0), quantile).unwrap_or(0.0)
    };
    let response = |block: &Block| response_time(block, demands);
    let demand = |block: &Block| typical_demand(&block.rates, demands);
    let by_utilization =
        at(0.5, &|block| demand(block) * stretch(block.servers, block.utilization().min(0.75)).powi(2));
    // A process that is starved of its core queues far more than its utilization shows.
    let wait = at(0.75, &response) - at(0.1, &response);
    let by_waits = wait * (wait / at(0.5, &demand)).min(5.0);
    let settling = if is_work { by_utilization.max(0.5 * by_waits) } else { 0.0 };
    (SETTLINGS * settling).max(RESPONSES * at(0.5, &response)) / at(0.5, &|block| block.duration).max(1e-9)
}
