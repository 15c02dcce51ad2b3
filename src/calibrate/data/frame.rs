//! A stretch of a window as dense rows, after folding.

use super::folding::Folding;
use crate::window::{ClassHistory, Row, Window};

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
}
