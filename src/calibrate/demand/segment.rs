//! One regression over a run of rows in which no demand changed: the size of its blocks, and which of them to use.

use std::ops::Range;

use super::carryover::MatchedPosterior;
use super::feedback::Direction;
use super::prior::Priors;
use super::regression::{Inputs, Regression};
use super::saturation::{busy, response_time, usable};
use crate::calibrate::data::queue::{stretch, typical_demand};
use crate::calibrate::data::{Block, Frame, Measure, keep};
use crate::stats::{self, TINY};
use crate::window::ResourceHistory;

/// Long runs are merged down to this many blocks, which bounds the cost of a fit.
pub const MOST_BLOCKS: usize = 1200;
/// Rows are merged no further than to this many blocks, which the noise needs to be fitted.
const ENOUGH_BLOCKS: usize = 24;
/// Fewer usable blocks than this are not fitted.
const LEAST_BLOCKS: usize = 4;
/// Nor are fewer than this share of all blocks, and than this many, where a carryover saw calmer times.
const FRINGE: (f64, usize) = (0.25, 96);
/// A block is this many times as long as the queue takes to settle, and as a request takes, so that few busy periods and
/// few requests straddle its ends.
const SETTLINGS: f64 = 14.0;
const RESPONSES: f64 = 3.0;
/// The utilization is capped at this in the settling time, which would otherwise leave too few blocks.
const SETTLING_UTILIZATION: f64 = 0.75;
/// A block has this many requests on average, since its noise is far from normal with fewer.
const ENOUGH_REQUESTS: f64 = 5.0;
/// The share of the work that may be misplaced for each time that blocks are too short, and at most. From simulations.
const SHORT_BLOCKS: (f64, f64) = (0.06, 0.5);
/// The size of the blocks is chosen from about this many of them.
const SAMPLED_BLOCKS: usize = 128;

/// What earlier windows say of a resource.
#[derive(Debug, Clone, Default)]
pub struct Carryovers {
    /// From before the window.
    pub settled: Option<MatchedPosterior>,
    /// Newer, but overlapping the window: for when little of the window can be used.
    pub recent: Option<MatchedPosterior>,
}

#[derive(Debug, Clone)]
pub struct Segment {
    /// The blocks that the regression was given.
    pub blocks: Vec<Block>,
    pub priors: Priors,
    pub carryover: Option<MatchedPosterior>,
    pub regression: Regression,
    /// Whether there was nothing but saturated blocks to go on.
    pub saturated: bool,
    /// Whether the work may come from a gauge, as a pool's does.
    pub sampled: bool,
}

impl Segment {
    /// `None` without any block, or with figures too extreme for the arithmetic.
    pub fn fit(
        frame: &Frame,
        resource: &ResourceHistory,
        measure: Measure,
        rows: Range<usize>,
        carryovers: &Carryovers,
    ) -> Option<Self> {
        let series = |size: usize| Block::series(frame, resource, measure, rows.clone(), size);
        let least_size = rows.len().div_ceil(MOST_BLOCKS).max(1);
        let mut blocks = Some(series(least_size)).filter(|blocks| !blocks.is_empty())?;
        let newest = carryovers.recent.as_ref().or(carryovers.settled.as_ref());
        let priors = Priors::new(
            &blocks,
            &newest.map_or_else(|| vec![0.0; frame.classes], |known| known.demands.clone()),
        );
        let (can_saturate, sampled) = (measure == Measure::Work, resource.kind().is_pool());

        let calm = keep(
            &blocks,
            &busy(&blocks, sampled).iter().map(|busy| !(*busy && can_saturate)).collect::<Vec<_>>(),
        );
        let guide = if calm.len() >= LEAST_BLOCKS || newest.is_some() { &calm } else { &blocks };
        let rough =
            Inputs { blocks: guide, priors: &priors, carryover: newest, extra: None, sampled }.first_fit()?;
        let rough = &rough[..=frame.classes];
        let wanted = blocks_to_merge(guide, rough, can_saturate);
        let merged = (wanted.round() as usize).min(guide.len() / ENOUGH_BLOCKS).max(1);
        if merged > 1 {
            blocks = series(least_size * merged);
        }

        let usable = if can_saturate { usable(&blocks, rough, sampled) } else { vec![true; blocks.len()] };
        let count = usable.iter().filter(|&&usable| usable).count();
        let scarce = count < ENOUGH_BLOCKS.max(blocks.len() / 2);
        let carryover = if scarce { newest } else { carryovers.settled.as_ref() }.cloned();
        let knows = carryover.as_ref().is_some_and(|carryover| !carryover.superseded);
        let is_fringe = count < FRINGE.1.min((FRINGE.0 * blocks.len() as f64) as usize);
        let too_few = count < LEAST_BLOCKS.min(blocks.len()) || (knows && is_fringe);
        let saturated = too_few && !knows;
        if saturated {
            // A utilization stuck at the top does not follow the rates, so only its level says anything.
            blocks = series(usize::MAX);
        } else if too_few {
            blocks.clear();
        } else if count < blocks.len() {
            blocks = keep(&blocks, &usable);
        }
        let mut regression =
            Inputs { blocks: &blocks, priors: &priors, carryover: carryover.as_ref(), extra: None, sampled }
                .fit()?;
        if !(too_few || knows && scarce) {
            // Blocks that are too short shift work to the background, and among the classes, by an unknown amount.
            let share = (SHORT_BLOCKS.0 * (wanted / merged as f64 - 1.0)).clamp(0.0, SHORT_BLOCKS.1);
            let direction = Direction::of(&regression.values, &blocks);
            direction.shift(&mut regression.unconstrained, 0.0, share);
            direction.loosen(&mut regression.unconstrained, share / 2.0);
        }
        Some(Self { blocks, priors, carryover, regression, saturated, sampled })
    }

    pub fn classes(&self) -> usize {
        self.priors.each.len() - 1
    }

    /// The blocks that the regression did not leave out.
    pub fn kept(&self) -> impl Iterator<Item = &Block> + Clone {
        self.blocks.iter().zip(&self.regression.kept).filter_map(|(block, &kept)| kept.then_some(block))
    }
}

fn blocks_to_merge(blocks: &[Block], demands: &[f64], is_work: bool) -> f64 {
    let median = |of: &dyn Fn(&Block) -> f64| {
        let some = blocks.iter().step_by(1 + blocks.len() / SAMPLED_BLOCKS);
        stats::median(some.map(of).filter(|&value| value > 0.0)).unwrap_or(0.0)
    };
    // The relaxation time of an M/M/c queue is about its demand times the square of its stretch.
    let settling = median(&|block| {
        let stretch = stretch(block.usage.servers, block.utilization().min(SETTLING_UTILIZATION));
        f64::from(is_work) * typical_demand(&block.rates, demands) * stretch * stretch
    });
    let seconds = (SETTLINGS * settling).max(RESPONSES * median(&|block| response_time(block, demands)));
    let requests = Block::mean(blocks, |block| block.duration * block.rates.iter().sum::<f64>());
    (seconds / median(&|block| block.duration).max(TINY)).max(ENOUGH_REQUESTS / requests.max(TINY))
}
