//! Adjacent rows of a frame, averaged.

use std::ops::Range;

use super::frame::Frame;
use crate::stats::{self, add_scaled};
use crate::window::{ResourceHistory, Row};

/// The requests of some rows, beside what one resource or several did meanwhile.
#[derive(Debug, Clone)]
pub struct Block<U = Usage> {
    /// Places in the frame.
    pub rows: Range<usize>,
    pub end: f64,
    pub duration: f64,
    /// Whether the block before it ends where this one starts.
    pub follows: bool,
    /// By class, requests completed a second.
    pub rates: Vec<f64>,
    /// By class, the rate of the requests that have a response time.
    pub timed: Vec<f64>,
    /// By class, the mean number of those requests in the system.
    pub present: Vec<f64>,
    pub usage: U,
}

/// What one resource did during a block.
#[derive(Debug, Clone, Copy)]
pub struct Usage {
    /// Busy servers, over all replicas.
    pub work: f64,
    /// The share of the capacity that was stolen, which `work` leaves out.
    pub steal: f64,
    pub servers: f64,
    pub replicas: f64,
}

/// What of a resource the requests are to explain.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    Work,
    Operations,
}

impl<U> Block<U> {
    /// The mean over the given rows, of which there must be at least one, in rising order.
    pub fn over(frame: &Frame, rows: &[usize], usage: U) -> Self {
        let (first, last) = (rows.first().copied().unwrap_or(0), rows.last().copied().unwrap_or(0));
        let duration: f64 = rows.iter().map(|&row| frame.rows[row].duration).sum();
        let mean = |table: fn(&Frame, usize) -> &[f64]| {
            let mut sums = vec![0.0; frame.classes];
            rows.iter().for_each(|&row| {
                add_scaled(&mut sums, table(frame, row), frame.rows[row].duration / duration)
            });
            sums
        };
        Self {
            rows: first..last + 1,
            end: frame.rows[last].time,
            duration,
            follows: false,
            rates: mean(Frame::throughput),
            timed: mean(Frame::timed),
            present: mean(Frame::present),
            usage,
        }
    }

    /// The mean response time of a class.
    pub fn latency(&self, class: usize) -> Option<f64> {
        (self.timed[class] > 0.0).then(|| self.present[class] / self.timed[class])
    }

    /// The number of a class's requests that have a response time.
    pub fn timed_requests(&self, class: usize) -> f64 {
        self.timed[class] * self.duration
    }

    pub fn requests(blocks: &[Self], class: usize) -> f64 {
        blocks.iter().map(|block| block.rates[class] * block.duration).sum()
    }

    /// The mean of `value` over the time of the blocks, or zero without any.
    pub fn mean<'a>(blocks: impl IntoIterator<Item = &'a Self>, value: impl Fn(&Self) -> f64) -> f64
    where
        U: 'a,
    {
        stats::weighted_mean(blocks.into_iter().map(|block| (value(block), block.duration))).unwrap_or(0.0)
    }

    /// Each class's mean rate.
    pub fn mean_rates(blocks: &[Self], classes: usize) -> Vec<f64> {
        (0..classes).map(|class| Self::mean(blocks, |block| block.rates[class])).collect()
    }
}

impl Block {
    /// Merges up to `size` adjacent rows at a time, of those among `rows` in which both the requests and the resource
    /// are known. No block spans a gap or a change of capacity, and the newest block of each run is a full one.
    pub fn series(
        frame: &Frame,
        resource: &ResourceHistory,
        measure: Measure,
        rows: Range<usize>,
        size: usize,
    ) -> Vec<Self> {
        let usage = |index: usize| {
            let row = frame.rows[index].number;
            let (servers, replicas) = (resource.servers(row)?, resource.replicas(row)?);
            let (work, steal) = match (measure, resource.steal(row)) {
                (Measure::Work, steal) => {
                    ((resource.utilization(row)? - steal).max(0.0) * servers * replicas, steal)
                }
                (Measure::Operations, _) => (resource.operations(row)?, 0.0),
            };
            Some((index, Usage { work, steal, servers, replicas }))
        };
        let (known, usages): (Vec<usize>, Vec<Usage>) =
            rows.filter(|&row| frame.complete[row]).filter_map(usage).unzip();
        let adjacent = |before: usize, after: usize| {
            let Row { time, duration, .. } = frame.rows[known[before]];
            frame.rows[known[after]].time - frame.rows[known[after]].duration - time < duration / 2.0
        };
        let capacity = |place: usize| (usages[place].servers, usages[place].replicas);
        let places: Vec<usize> = (0..known.len()).collect();
        let runs = places.chunk_by(|&a, &b| adjacent(a, b) && capacity(a) == capacity(b));
        let block = |places: &[usize]| {
            let (first, last) = (places[0], places[places.len() - 1]);
            let mean = |of: fn(&Usage) -> f64| {
                let each =
                    places.iter().map(|&place| (of(&usages[place]), frame.rows[known[place]].duration));
                stats::weighted_mean(each).unwrap_or(0.0)
            };
            let usage =
                Usage { work: mean(|usage| usage.work), steal: mean(|usage| usage.steal), ..usages[first] };
            Self {
                follows: first > 0 && adjacent(first - 1, first),
                ..Self::over(frame, &known[first..=last], usage)
            }
        };
        runs.flat_map(|run| run.rchunks(size).rev()).map(block).collect()
    }

    pub fn capacity(&self) -> f64 {
        self.usage.servers * self.usage.replicas
    }

    pub fn work(&self) -> f64 {
        self.usage.work
    }

    /// The share of the capacity that was not free.
    pub fn utilization(&self) -> f64 {
        self.usage.work / self.capacity() + self.usage.steal
    }

    /// The work that the regression's terms imply: each class's demand, and then the background.
    pub fn expected_work(&self, values: &[f64]) -> f64 {
        stats::dot(&self.rates, values) + self.usage.replicas * values.get(self.rates.len()).unwrap_or(&0.0)
    }

    /// [`Self::expected_work`] as a utilization.
    pub fn load(&self, values: &[f64]) -> f64 {
        self.expected_work(values) / self.capacity() + self.usage.steal
    }
}

/// The blocks that are marked. One that loses the block before it no longer follows anything.
pub fn keep(blocks: &[Block], kept: &[bool]) -> Vec<Block> {
    let after_kept = std::iter::once(&false).chain(kept);
    let marked = blocks.iter().zip(kept).zip(after_kept).filter(|((_, kept), _)| **kept);
    marked
        .map(|((block, _), after_kept)| Block { follows: block.follows && *after_kept, ..block.clone() })
        .collect()
}
