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
        let size = least_size * merging(guide, rough, can_saturate).min(guide.len() / ENOUGH_BLOCKS).max(1);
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
            count < LEAST_BLOCKS.min(blocks.len()) || (knows && count < ENOUGH_BLOCKS.min(blocks.len() / 4));
        let saturated = too_few && !knows;
        if saturated {
            // A utilization stuck at the top does not follow the rates, so only its level says anything.
            blocks = frame.blocks(resource, measure, rows, usize::MAX);
        } else if too_few {
            blocks.clear();
        } else if count < blocks.len() {
            blocks = keep(&blocks, &usable);
        }
        let regression =
            Inputs { blocks: &blocks, priors: &priors, past: past.as_ref(), extra: None }.fit()?;
        Some(Self { blocks, priors, past, regression, saturated })
    }

    /// The blocks that the regression did not leave out.
    pub fn kept(&self) -> impl Iterator<Item = &Block> + Clone {
        self.blocks.iter().zip(&self.regression.kept).filter_map(|(block, &kept)| kept.then_some(block))
    }
}

/// How many blocks to merge so that few requests straddle a block's end, and few of the busy periods
/// that they prolong.
fn merging(blocks: &[Block], demands: &[f64], is_work: bool) -> usize {
    let seconds = |block: &Block| {
        let timed =
            (0..block.rates.len()).filter_map(|c| Some((block.latency(c)?, block.rates[c] * demands[c])));
        let response = stats::weighted_mean(timed).unwrap_or(0.0);
        let settling = typical_demand(&block.rates, demands)
            * stretch(block.servers, block.utilization().min(0.75)).powi(2);
        (3.0 * response).max(if is_work { 14.0 * settling } else { 0.0 }) / block.duration
    };
    stats::median(blocks.iter().step_by(1 + blocks.len() / 64).map(seconds))
        .map_or(1, |size| size.round() as usize)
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
