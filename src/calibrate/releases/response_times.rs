//! What response times say about which class changed. They never set the size of a change.
//!
//! Work that is added to a class lengthens its response time by about as much. Load and dependencies move response
//! times too, so only a class's move beyond the median class's counts, with a Student's t likelihood.

use super::sides::Sides;
use crate::stats::{self, Normal};

/// A class's response time moves by this much against the others' for no reason, as a log ratio.
const DRIFT: f64 = 0.06;
/// How far queueing stretches added work, and the relative doubt about that.
const STRETCH: (f64, f64) = (1.4, 0.4);
/// The degrees of freedom of the t distribution.
const FREEDOM: f64 = 3.0;
/// The blocks that are used on each side.
const BLOCKS: std::ops::RangeInclusive<usize> = 3..=60;

#[derive(Debug, Clone)]
pub struct ResponseTimes {
    /// Each class's response time before, and the log of its ratio after.
    classes: Vec<Option<(f64, Normal)>>,
    /// The release's share of the requests, after.
    share: f64,
}

impl ResponseTimes {
    /// From the blocks whose replicas are all at least `warm` seconds old.
    pub fn of(sides: &Sides, warm: f64) -> Option<Self> {
        let (mut before, mut after, mut shares) = (Vec::new(), Vec::new(), Vec::new());
        for (index, block) in sides.blocks.iter().enumerate().rev() {
            let share = sides.rollout.new_share(block).filter(|_| sides.youngest(block).0 >= warm);
            let side = match share {
                Some(0.0) if block.middle() < sides.rollout.start => &mut before,
                Some(share) if share > 0.0 && after.len() < *BLOCKS.end() => {
                    shares.push(share);
                    &mut after
                }
                _ => continue,
            };
            if side.len() < *BLOCKS.end() {
                let timed = || block.served.iter().zip(&block.latency).map(|(&rate, &time)| (rate, time));
                let times = sides.by_class(index, timed().map(|(rate, time)| (rate * time.max(0.0)).into()));
                let rates = sides.by_class(index, timed().map(|(rate, _)| rate.into()));
                side.push(Vec::from_iter(times.iter().zip(&rates).map(|(time, rate)| (time / rate).ln())));
            }
        }
        let class = |class: usize| {
            let [before, after] = [&before, &after].map(|side| {
                let known: Vec<f64> =
                    side.iter().map(|logs| logs[class]).filter(|log| log.is_finite()).collect();
                let middle =
                    stats::median(known.iter().copied()).filter(|_| BLOCKS.contains(&known.len()))?;
                let spread = stats::robust_deviation(known.iter().map(|log| log - middle))?;
                Some(Normal { mean: middle, variance: spread * spread * 2.0 / known.len() as f64 })
            });
            let (before, after) = (before?, after?);
            let ratio = Normal { mean: after.mean - before.mean, variance: before.variance + after.variance };
            Some((before.mean.exp(), ratio))
        };
        Some(Self { classes: (0..sides.classes.len()).map(class).collect(), share: stats::median(shares)? })
    }

    /// Up to a factor, given the seconds of work that the release adds to a request of each class.
    pub fn likelihood(&self, added: &[f64]) -> f64 {
        let misfit = |(known, added): (&Option<(f64, Normal)>, &f64)| {
            let (before, ratio) = (*known)?;
            let expected = (STRETCH.0 * self.share * added / before).max(-0.9).ln_1p();
            let variance = ratio.variance + DRIFT.powi(2) + (STRETCH.1 * expected).powi(2);
            Some(Normal { mean: ratio.mean - expected, variance })
        };
        let misfits: Vec<Normal> = self.classes.iter().zip(added).filter_map(misfit).collect();
        let Some(common) = stats::median(misfits.iter().map(|misfit| misfit.mean)) else { return 1.0 };
        let density = |&Normal { mean, variance }: &Normal| {
            let tail = 1.0 + (mean - common).powi(2) / (FREEDOM * variance);
            DRIFT / variance.sqrt() * tail.powf(-0.5 * (FREEDOM + 1.0))
        };
        misfits.iter().map(density).product()
    }
}
