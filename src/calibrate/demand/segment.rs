//! One regression over a run of rows in which no demand changed: the size of its blocks, and which to use.

use std::ops::Range;

use super::past::Recalled;
use super::prior::Priors;
use super::regression::{Inputs, Regression};
use crate::calibrate::frame::{Block, Frame, Measure};
use crate::calibrate::queue::{stretch, typical_demand};
use crate::calibrate::stats;
use crate::window::ResourceHistory;

/// An overloaded process need not show 100%: real ones have shown 91% while their queues grew.
pub const BUSY: f64 = 0.88;
/// At this utilization the measurement may be cut off.
const FULL: f64 = 0.985;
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
let merged = wanted.min(guide.len() / ENOUGH_BLOCKS).max(1);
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
        let too_few =
            count < LEAST_BLOCKS.min(blocks.len()) || (knows && count < (4 * ENOUGH_BLOCKS).min(blocks.len() / 4));
        let saturated = too_few && !knows;
        if saturated {
            // A utilization stuck at the top does not follow the rates, so only its level says anything.
            blocks = frame.blocks(resource, measure, rows, usize::MAX);
        } else if too_few {
            blocks.clear();
        } else if count < blocks.len() {
            blocks = keep(&blocks, &usable);
        }
        let mut regression = Inputs { blocks: &blocks, priors: &priors, past: past.as_ref(), extra: None }.fit()?;
if wanted > 2 * merged && !too_few && !(knows && scarce) {
    allow_for_short_blocks(&mut regression, &blocks, wanted as f64 / merged as f64);
}
        Some(Self { blocks, priors, past, regression, saturated })
    }

    /// The blocks that the regression did not leave out.
    pub fn kept(&self) -> impl Iterator<Item = &Block> + Clone {
        self.blocks.iter().zip(&self.regression.kept).filter_map(|(block, &kept)| kept.then_some(block))
    }
}

/// Blocks that are `times` too short shift work from the requests to the background, and among the
/// classes, by an unknown amount. The total is still right.
fn allow_for_short_blocks(regression: &mut Regression, blocks: &[Block], times: f64) {
    let classes = regression.values.len() - 1;
    let rates: Vec<f64> = (0..classes).map(|class| Block::mean(blocks, |block| block.rates[class])).collect();
    let (work, replicas) = (Block::mean(blocks, |block| block.work), Block::mean(blocks, |block| block.replicas).max(1.0));
    let factor = (0.06 * (times - 2.0)).min(0.5) * work / stats::dot(&rates, &regression.values).max(1e-3 * work).max(1e-300);
    let mut shift = |moved: &dyn Fn(usize) -> f64| {
        let mut direction: Vec<f64> = (0..classes).map(|class| factor * regression.values[class] * moved(class)).collect();
        direction.push(-stats::dot(&rates, &direction) / replicas);
        regression.unconstrained.widen_together(&direction);
    };
    shift(&|_| 1.0);
    (0..classes).for_each(|one| shift(&|class| if class == one { 0.5 } else { 0.0 }));
}

/// The mean response time of the requests, weighted by their work.
fn response_time(block: &Block, demands: &[f64]) -> f64 {
    let timed = (0..block.rates.len()).filter_map(|c| Some((block.latency(c)?, block.rates[c] * demands[c])));
    stats::weighted_mean(timed).unwrap_or(0.0)
}

/// How many blocks to merge so that few requests straddle a block's end, and few of the busy periods
/// that they prolong.
fn merging(blocks: &[Block], demands: &[f64], is_work: bool) -> usize {
    /// Blocks are this many times as long as the queue takes to settle, and as a request takes.
    const SETTLINGS: f64 = 14.0;
    const RESPONSES: f64 = 3.0;
    let at = |quantile: f64, of: &dyn Fn(&Block) -> f64| {
        let some = blocks.iter().step_by(1 + blocks.len() / 128);
        stats::quantile(some.map(of).filter(|&value| value > 0.0), quantile).unwrap_or(0.0)
    };
    let response = |block: &Block| response_time(block, demands);
    let demand = |block: &Block| typical_demand(&block.rates, demands);
    let by_utilization = at(0.5, &|block| demand(block) * stretch(block.servers, block.utilization().min(0.75)).powi(2));
    // A process that is starved of its core queues far more than its utilization shows.
    let wait = at(0.75, &response) - at(0.1, &response);
    let by_waits = wait * (wait / at(0.5, &demand)).min(5.0);
    let settling = if is_work { by_utilization.max(0.5 * by_waits) } else { 0.0 };
    ((SETTLINGS * settling).max(RESPONSES * at(0.5, &response)) / at(0.5, &|block| block.duration)).round() as usize
}

/// Which blocks may be saturated. A block's own utilization counts for little here, since choosing
/// blocks by it would keep only those whose noise is low.
fn busy(blocks: &[Block]) -> Vec<bool> {
    let level = |blocks: &[Block]| Block::mean(blocks, Block::utilization);
    let is_busy = |(index, block): (usize, &Block)| {
        let beside = || {
            level(&blocks[index.saturating_sub(2)..index])
                .max(level(&blocks[index + 1..(index + 3).min(blocks.len())]))
        };
        block.utilization() >= FULL || (block.utilization() >= 0.8 && beside() >= BUSY)
    };
    blocks.iter().enumerate().map(is_busy).collect()
}

/// Which blocks obey the utilization law. In saturation, work piles up in unfinished requests, and
/// rates may count requests that were never served.
fn usable(blocks: &[Block], values: &[f64]) -> Vec<bool> {
    let busy = busy(blocks);
    // A system that lives near its limit has nothing calmer to offer.
    let mostly_busy = 3 * busy.iter().filter(|&&busy| !busy).count() < blocks.len();
    let is_cut_off = |block: &Block| {
        block.utilization() >= FULL || (block.load(values) > 0.97 && block.utilization() > 0.8)
    };
    let near_limit = mostly_busy && follows_the_load(&keep(blocks, &busy), values);
    let mut usable = Vec::with_capacity(blocks.len());
    for spell in busy.chunk_by(|a, b| a == b) {
        let (start, end) = (usable.len(), usable.len() + spell.len());
        let before = start.saturating_sub(16)..start;
        let is_news = spell[0]
            && !busy[before.clone()].contains(&true)
            && is_not_from_traffic(&blocks[before], &blocks[start..end], values);
        usable.extend(
            blocks[start..end]
                .iter()
                .map(|block| is_news || ((near_limit || !spell[0]) && !is_cut_off(block))),
        );
        }

// A backlog builds at any utilization when the process is starved of its core. It shows in requests
// that take far longer than usual, and longer than a block.
let responses: Vec<f64> = blocks.iter().map(|block| response_time(block, values)).collect();
let usual = stats::quantile(responses.iter().copied().filter(|&response| response > 0.0), 0.25).unwrap_or(0.0);
for (index, block) in blocks.iter().enumerate().filter(|&(index, _)| !busy[index]) {
    let around = &responses[index.saturating_sub(1)..(index + 2).min(blocks.len())];
    usable[index] &= stats::median(around.iter().copied()) <= Some(block.duration.max(6.0 * usual));
}
usable
}

/// Whether the utilization of busy blocks still moves with their load, and is not stuck at the top.
fn follows_the_load(blocks: &[Block], values: &[f64]) -> bool {
    let utilization = Block::mean(blocks, Block::utilization);
    let load = Block::mean(blocks, |block| block.load(values));
    let moved = stats::robust_deviation(blocks.windows(2).map(|pair| pair[1].work - pair[0].work));
    let expected = stats::robust_deviation(
        blocks.windows(2).map(|pair| pair[1].expected_work(values) - pair[0].expected_work(values)),
    );
    utilization < 0.96 && (utilization - load).abs() < 0.1 && moved > expected.map(|expected| 0.5 * expected)
}

/// Saturation that came with no more traffic is news about the demands, even if only a lower limit.
fn is_not_from_traffic(before: &[Block], spell: &[Block], values: &[f64]) -> bool {
    let load = |blocks: &[Block]| Block::mean(blocks, |block| block.load(values));
    let rate = |blocks: &[Block]| Block::mean(blocks, |block| block.rates.iter().sum());
    let is_no_more =
        |during: &[Block]| load(during) < 1.15 * load(before) + 0.02 && rate(during) < 1.15 * rate(before);
    let had_room = before.len() >= 8 && load(&before[before.len() - 4..]).max(load(before)) < 0.7;
    had_room && is_no_more(spell) && is_no_more(&spell[..spell.len().min(8)])
}

fn keep(blocks: &[Block], kept: &[bool]) -> Vec<Block> {
    let after_kept = std::iter::once(&false).chain(kept);
    let marked = blocks.iter().zip(kept).zip(after_kept).filter(|((_, kept), _)| **kept);
    marked
        .map(|((block, _), after_kept)| Block { follows: block.follows && *after_kept, ..block.clone() })
        .collect()
}
