//! Which blocks are too near saturation to learn demands from.

use crate::calibrate::frame::Block;
use crate::calibrate::stats;

/// An overloaded process need not show 100%: real ones have shown 91% while their queues grew.
pub const BUSY: f64 = 0.88;
/// At this utilization the measurement may be cut off.
const FULL: f64 = 0.985;

/// Which blocks may be saturated. A block's own utilization counts for little here, since choosing
/// blocks by it would keep only those whose noise is low.
pub fn busy(blocks: &[Block]) -> Vec<bool> {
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
pub fn usable(blocks: &[Block], values: &[f64]) -> Vec<bool> {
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
    let usual =
        stats::quantile(responses.iter().copied().filter(|&response| response > 0.0), 0.25).unwrap_or(0.0);
    for (index, block) in blocks.iter().enumerate().filter(|&(index, _)| !busy[index]) {
        let around = &responses[index.saturating_sub(1)..(index + 2).min(blocks.len())];
        usable[index] &= stats::median(around.iter().copied()) <= Some(block.duration.max(6.0 * usual));
    }

    // A long block can hide a short overload. Where full rows are common, they are only chance.
    let hides_overload = |block: &Block| {
        block.rows.len() >= 8 && block.peak >= FULL * block.capacity() && block.utilization() < BUSY
    };
    if 4 * blocks.iter().filter(|block| hides_overload(block)).count() < blocks.len() {
        usable.iter_mut().zip(blocks).for_each(|(usable, block)| *usable &= !hides_overload(block));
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

pub fn keep(blocks: &[Block], kept: &[bool]) -> Vec<Block> {
    let after_kept = std::iter::once(&false).chain(kept);
    let marked = blocks.iter().zip(kept).zip(after_kept).filter(|((_, kept), _)| **kept);
    marked
        .map(|((block, _), after_kept)| Block { follows: block.follows && *after_kept, ..block.clone() })
        .collect()
}

/// The mean response time of the requests, weighted by their work.
pub fn response_time(block: &Block, demands: &[f64]) -> f64 {
    let timed = (0..block.rates.len()).filter_map(|c| Some((block.latency(c)?, block.rates[c] * demands[c])));
    stats::weighted_mean(timed).unwrap_or(0.0)
}
