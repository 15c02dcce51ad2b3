//! Which blocks are too near saturation to learn demands from.
//!
//! A saturated resource's utilization is censored at the top, its work piles up in unfinished requests, and its rates may
//! count requests that were never served. Such blocks are left out. They are chosen by their neighbours' utilization more
//! than by their own, since selecting on the outcome would keep only those whose noise is low.

use crate::calibrate::data::Block;
use crate::stats;

/// An overloaded process need not show 100%: real ones have shown 91% while their queues grew.
pub const BUSY: f64 = 0.88;
/// At this utilization the measurement may be censored.
const FULL: f64 = 0.985;
/// A block from this utilization belongs to a busy spell beside it, and is censored if its rates imply [`FULL`].
const HIGH: f64 = 0.8;
/// A busy spell is compared with this many blocks before it, or at least half as many.
const BLOCKS_BEFORE: usize = 16;
/// It did not come from traffic if the load before was below the first, and traffic grew by less than the second.
const HAD_ROOM: f64 = 0.7;
const NO_MORE_TRAFFIC: f64 = 1.15;
/// Response times this many times their lower quartile, and longer than a block, are a backlog.
const BACKLOG: f64 = 6.0;
const LOWER_QUARTILE: f64 = 0.25;

/// Which blocks may be saturated. A gauge that is `sampled` finds a small pool full by chance, so one reading says nothing.
pub fn busy(blocks: &[Block], sampled: bool) -> Vec<bool> {
    let level = |blocks: &[Block]| Block::mean(blocks, Block::utilization);
    let is_busy = |(index, block): (usize, &Block)| {
        let later = &blocks[index + 1..];
        let beside =
            || level(&blocks[index.saturating_sub(2)..index]).max(level(&later[..later.len().min(2)]));
        if sampled {
            let around =
                index.saturating_sub(BLOCKS_BEFORE / 2)..(index + BLOCKS_BEFORE / 2).min(blocks.len());
            return level(&blocks[around]) >= BUSY;
        }
        block.utilization() >= FULL || (block.utilization() >= HIGH && beside() >= BUSY)
    };
    blocks.iter().enumerate().map(is_busy).collect()
}

/// Which blocks obey the utilization law, given rough demands and the background.
pub fn usable(blocks: &[Block], values: &[f64], sampled: bool) -> Vec<bool> {
    let busy = busy(blocks, sampled);
    let is_censored = |block: &Block| {
        block.utilization() >= FULL || (block.load(values) > FULL && block.utilization() > HIGH)
    };
    let mut usable = Vec::with_capacity(blocks.len());
    for spell in busy.chunk_by(|a, b| a == b) {
        let (start, end) = (usable.len(), usable.len() + spell.len());
        let before = start.saturating_sub(BLOCKS_BEFORE)..start;
        // Saturation that came with no more traffic is a deploy, and gives a lower limit on the new demands.
        let is_deploy = spell[0]
            && !busy[before.clone()].contains(&true)
            && is_not_from_traffic(&blocks[before], &blocks[start..end], values);
        usable.extend(
            blocks[start..end]
                .iter()
                .map(|block| is_deploy || (!spell[0] && (sampled || !is_censored(block)))),
        );
    }

    // A backlog outlasts its overload, and builds at any utilization when the process is starved of its core.
    let responses: Vec<f64> = blocks.iter().map(|block| response_time(block, values)).collect();
    let usual = stats::quantile(responses.iter().copied().filter(|&response| response > 0.0), LOWER_QUARTILE)
        .unwrap_or(0.0);
    for (index, block) in blocks.iter().enumerate().filter(|&(index, _)| !busy[index]) {
        let around = &responses[index.saturating_sub(1)..(index + 2).min(blocks.len())];
        usable[index] &= stats::median(around.iter().copied()) <= Some(block.duration.max(BACKLOG * usual));
    }
    usable
}

fn is_not_from_traffic(before: &[Block], spell: &[Block], values: &[f64]) -> bool {
    let load = |blocks: &[Block]| Block::mean(blocks, |block| block.load(values));
    let rate = |blocks: &[Block]| Block::mean(blocks, |block| block.rates.iter().sum());
    let is_no_more = |during: &[Block]| {
        load(during) < NO_MORE_TRAFFIC * load(before) && rate(during) < NO_MORE_TRAFFIC * rate(before)
    };
    let half = BLOCKS_BEFORE / 2;
    let had_room =
        before.len() >= half && load(&before[before.len() - half / 2..]).max(load(before)) < HAD_ROOM;
    had_room && is_no_more(spell) && is_no_more(&spell[..spell.len().min(half)])
}

/// The mean response time of the requests, weighted by their work.
pub fn response_time(block: &Block, demands: &[f64]) -> f64 {
    let timed = (0..block.rates.len()).filter_map(|c| Some((block.latency(c)?, block.rates[c] * demands[c])));
    stats::weighted_mean(timed).unwrap_or(0.0)
}
