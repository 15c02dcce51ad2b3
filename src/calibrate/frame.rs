//! A stretch of a window as dense rows, after folding, and its rows merged into blocks.

use std::ops::Range;

use super::folding::Folding;
use super::stats::{add_scaled, dot};
use crate::window::{ClassHistory, ResourceHistory, Row, Window};

/// A class that is missing more often than this is taken to have no requests where it is missing:
/// that is how exports show a route that is rare, new or retired.
const OFTEN_MISSING: f64 = 0.2;

/// Requests by row and class. Tables are row by row.
#[derive(Debug, Clone)]
pub struct Frame {
    pub rows: Vec<Row>,
    pub classes: usize,
    /// Whether every class's throughput is known in the row.
    pub complete: Vec<bool>,
    throughput: Vec<f64>,
    offered: Vec<f64>,
    /// The part of the throughput that has a response time.
    timed: Vec<f64>,
    /// That part times its mean response time: by Little's law, the mean number in the system.
    present: Vec<f64>,
}

impl Frame {
    /// The last `most` rows of the window.
    pub fn of(window: &Window, folding: &Folding, most: usize) -> Self {
        let rows: Vec<Row> =
            window.rows().iter().skip(window.rows().len().saturating_sub(most)).copied().collect();
        let cells = vec![0.0; rows.len() * folding.len()];
        let mut frame = Self {
            complete: rows.iter().map(|row| row.has_requests).collect(),
            rows,
            classes: folding.len(),
            throughput: cells.clone(),
            offered: cells.clone(),
            timed: cells.clone(),
            present: cells,
        };
        let readable = frame.complete.clone();
        for (class, history) in folding.histories(window) {
            frame.add(class, history);
        }
        // With many classes, scattered holes can spoil most rows. Then the filled-in rates must do.
        let count = |flags: &[bool]| flags.iter().filter(|&&flag| flag).count();
        if 2 * count(&frame.complete) < count(&readable) {
            frame.complete = readable;
        }
        frame
    }

    fn add(&mut self, class: usize, history: &ClassHistory) {
        let missing = self.rows.iter().filter(|row| history.throughput(row.number).is_none()).count();
        let often_missing = missing as f64 > OFTEN_MISSING * self.rows.len() as f64;
        let mut last_known = 0.0;
        for (index, row) in self.rows.iter().enumerate() {
            let throughput = match history.throughput(row.number) {
                Some(throughput) => throughput,
                None if often_missing => 0.0,
                None => {
                    self.complete[index] = false;
                    last_known
                }
            };
            last_known = throughput;
            let cell = index * self.classes + class;
            self.throughput[cell] += throughput;
            self.offered[cell] += history.offered(row.number).unwrap_or(throughput);
            if let Some(latency) = history.latency(row.number) {
                self.timed[cell] += throughput;
                self.present[cell] += throughput * latency;
            }
        }
    }

    /// Drops all but the first `rows` rows.
    pub fn truncate(&mut self, rows: usize) {
        self.rows.truncate(rows);
        self.complete.truncate(rows);
    }

    fn cells<'a>(&self, table: &'a [f64], row: usize) -> &'a [f64] {
        &table[row * self.classes..(row + 1) * self.classes]
    }

    pub fn throughput(&self, row: usize) -> &[f64] {
        self.cells(&self.throughput, row)
    }

    pub fn offered(&self, row: usize) -> &[f64] {
        self.cells(&self.offered, row)
    }

    pub fn timed(&self, row: usize) -> &[f64] {
        self.cells(&self.timed, row)
    }

    pub fn present(&self, row: usize) -> &[f64] {
        self.cells(&self.present, row)
    }

    /// The place of the first row that ends after `time`.
    pub fn after(&self, time: f64) -> usize {
        self.rows.partition_point(|row| row.time <= time)
    }

    /// Merges up to `size` adjacent rows at a time, of those among `rows` in which both the requests
    /// and the resource are known. No block spans a gap or a change of capacity.
    pub fn blocks(
        &self,
        resource: &ResourceHistory,
        measure: Measure,
        rows: Range<usize>,
        size: usize,
    ) -> Vec<Block> {
        let mut blocks: Vec<Block> = Vec::new();
        // Backwards, so that the newest block is a full one.
        for index in rows.rev() {
            let row = self.rows[index];
            let Some(reading) = Reading::of(resource, row.number, measure).filter(|_| self.complete[index])
            else {
                continue;
            };
            let adjacent = blocks.last_mut().filter(|next| next.start - row.time < 0.5 * row.duration);
            match adjacent {
                Some(next)
                    if next.rows.len() < size
                        && (next.servers, next.replicas) == (reading.servers, reading.replicas) =>
                {
                    next.prepend(self, index, reading.work);
                }
                adjacent => {
                    if let Some(next) = adjacent {
                        next.follows = true;
                    }
                    let mut block = Block::ending_at(self, index, &reading);
                    block.prepend(self, index, reading.work);
                    blocks.push(block);
                }
            }
        }
        blocks.reverse();
        blocks.iter_mut().for_each(Block::totals_to_rates);
        blocks
    }
}

/// What of a resource the requests are to explain.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    Work,
    Operations,
}

struct Reading {
    work: f64,
    servers: f64,
    replicas: f64,
}

impl Reading {
    fn of(resource: &ResourceHistory, row: u64, measure: Measure) -> Option<Self> {
        let (servers, replicas) = (resource.servers(row)?, resource.replicas(row)?);
        let work = match measure {
            Measure::Work => resource.utilization(row)? * servers * replicas,
            Measure::Operations => resource.operations(row)?,
        };
        Some(Self { work, servers, replicas })
    }
}

/// Adjacent rows, averaged.
#[derive(Debug, Clone)]
pub struct Block {
    /// Places in the frame.
    pub rows: Range<usize>,
    pub start: f64,
    pub end: f64,
    pub duration: f64,
    /// Whether the block before it ends where this one starts.
    pub follows: bool,
    /// The most work in any one row.
    pub peak: f64,
    /// Busy servers, over all replicas.
    pub work: f64,
    pub servers: f64,
    pub replicas: f64,
    pub rates: Vec<f64>,
    /// By class, the rate of requests that have a response time.
    pub timed: Vec<f64>,
    /// By class, the mean number of those requests in the system.
    pub present: Vec<f64>,
}

impl Block {
    fn ending_at(frame: &Frame, row: usize, reading: &Reading) -> Self {
        let end = frame.rows[row].time;
        Self {
            rows: row + 1..row + 1,
            start: end,
            end,
            duration: 0.0,
            follows: false,
            peak: 0.0,
            work: 0.0,
            servers: reading.servers,
            replicas: reading.replicas,
            rates: vec![0.0; frame.classes],
            timed: vec![0.0; frame.classes],
            present: vec![0.0; frame.classes],
        }
    }

    fn prepend(&mut self, frame: &Frame, row: usize, work: f64) {
        let Row { time, duration, .. } = frame.rows[row];
        self.rows.start = row;
        self.start = time - duration;
        self.duration += duration;
        self.work += work * duration;
        self.peak = self.peak.max(work);
        add_scaled(&mut self.rates, frame.throughput(row), duration);
        add_scaled(&mut self.timed, frame.timed(row), duration);
        add_scaled(&mut self.present, frame.present(row), duration);
    }

    fn totals_to_rates(&mut self) {
        let totals = self.rates.iter_mut().chain(&mut self.timed).chain(&mut self.present);
        totals.chain([&mut self.work]).for_each(|total| *total /= self.duration);
    }

    pub fn capacity(&self) -> f64 {
        self.servers * self.replicas
    }

    pub fn utilization(&self) -> f64 {
        self.work / self.capacity()
    }

    /// The work that the rates imply, given each class's demand and, last, the background.
    pub fn expected_work(&self, values: &[f64]) -> f64 {
        dot(&self.rates, values) + self.replicas * values.get(self.rates.len()).unwrap_or(&0.0)
    }

    /// [`Self::expected_work`] as a utilization.
    pub fn load(&self, values: &[f64]) -> f64 {
        self.expected_work(values) / self.capacity()
    }

    /// The mean response time of a class.
    pub fn latency(&self, class: usize) -> Option<f64> {
        (self.timed[class] > 0.0).then(|| self.present[class] / self.timed[class])
    }

    pub fn requests(blocks: &[Self], class: usize) -> f64 {
        blocks.iter().map(|block| block.rates[class] * block.duration).sum()
    }

    /// The mean of `value` over the time of the blocks, or zero without any.
    pub fn mean<'a>(blocks: impl IntoIterator<Item = &'a Self>, value: impl Fn(&Self) -> f64) -> f64 {
        super::stats::weighted_mean(blocks.into_iter().map(|block| (value(block), block.duration)))
            .unwrap_or(0.0)
    }
}
