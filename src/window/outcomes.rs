//! How a window's requests ended.

use std::collections::{BTreeMap, VecDeque};

use serde::Serialize;

use super::series::Series;
use super::{ClassSample, Name, Row, Unserved, measured};

/// The rows for which each class's failures are kept.
const DETAILED_ROWS: usize = 128;
/// Failures are unusual when their share is this much above the usual one, and there are this many more of them.
const UNUSUAL: (f64, f64) = (0.05, 5.0);
/// The usual share fades over this part of the window, so that failures which last never fill it with unusual rows.
const USUAL_MEMORY: f64 = 0.25;

/// Requests a second by outcome.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Outcomes {
    pub served: f64,
    pub failed: Unserved,
    pub refused: Unserved,
}

impl Outcomes {
    pub fn unserved(&self) -> f64 {
        self.failed.rate + self.refused.rate
    }

    pub fn total(&self) -> f64 {
        self.served + self.unserved()
    }

    /// The share that was not served.
    pub fn share(&self) -> f64 {
        if self.unserved() > 0.0 { self.unserved() / self.total() } else { 0.0 }
    }
}

impl Unserved {
    /// Adds other requests, with their rate times `weight`.
    pub fn add(&mut self, more: Self, weight: f64) {
        let rate = weight * measured(Some(more.rate)).unwrap_or(0.0);
        if let Some(latency) = measured(more.latency).filter(|_| rate > 0.0) {
            let earlier = self.latency.unwrap_or(latency);
            self.latency = Some(earlier + (latency - earlier) * rate / (self.rate + rate));
        }
        self.rate += rate;
    }
}

/// The classes of one row that had failed or refused requests.
type Detail = Vec<(Name, [Unserved; 2])>;

/// Rows are addressed by [`Row::number`].
#[derive(Debug, Clone)]
pub struct OutcomeHistory {
    served: Series,
    failed: Series,
    refused: Series,
    details: VecDeque<(u64, Detail)>,
    usual_share: f64,
    seconds: f64,
    last_unusual: Option<f64>,
}

impl OutcomeHistory {
    pub(super) fn new() -> Self {
        Self {
            served: Series::unknown(),
            failed: Series::zeros(),
            refused: Series::zeros(),
            details: VecDeque::new(),
            usual_share: 0.0,
            seconds: 0.0,
            last_unusual: None,
        }
    }

    /// Of all classes, without response times. `None` if the requests were not read.
    pub fn at(&self, row: u64) -> Option<Outcomes> {
        let part = |series: &Series| Unserved { rate: series.get(row).unwrap_or(0.0), latency: None };
        Some(Outcomes {
            served: self.served.get(row)?,
            failed: part(&self.failed),
            refused: part(&self.refused),
        })
    }

    /// The end of the last row in which far more requests than usual were not served.
    pub fn last_unusual(&self) -> Option<f64> {
        self.last_unusual
    }

    /// The mean failed and refused requests over some of the latest rows, of each class that had any.
    pub fn by_class(&self, rows: &[Row]) -> BTreeMap<Name, [Unserved; 2]> {
        let (mut classes, seconds) = (BTreeMap::new(), rows.iter().map(|row| row.duration).sum::<f64>());
        for row in rows {
            let Ok(at) = self.details.binary_search_by_key(&row.number, |(number, _)| *number) else {
                continue;
            };
            for (name, parts) in &self.details[at].1 {
                let sums: &mut [Unserved; 2] = classes.entry(name.clone()).or_default();
                sums.iter_mut().zip(parts).for_each(|(sum, &part)| sum.add(part, row.duration / seconds));
            }
        }
        classes
    }

    /// Returns whether the row's failures are unusual. `span` is the window's.
    pub(super) fn record(&mut self, row: Row, classes: &[ClassSample], span: f64) -> bool {
        let (mut all, mut detail) = (Outcomes::default(), Detail::new());
        for class in classes {
            all.served += measured(class.throughput).unwrap_or(0.0);
            if class.failed.rate > 0.0 || class.refused.rate > 0.0 {
                all.failed.add(class.failed, 1.0);
                all.refused.add(class.refused, 1.0);
                detail.push((class.name.clone(), [class.failed, class.refused]));
            }
        }
        self.served.set(row.number, Some(all.served));
        self.failed.set(row.number, Some(all.failed.rate));
        self.refused.set(row.number, Some(all.refused.rate));
        if !detail.is_empty() {
            self.details.push_back((row.number, detail));
        }
        self.details.pop_front_if(|(number, _)| *number + DETAILED_ROWS as u64 <= row.number);

        let excess = all.share() - self.usual_share;
        let is_unusual =
            self.seconds > 0.0 && excess > UNUSUAL.0 && excess * all.total() * row.duration >= UNUSUAL.1;
        self.seconds = (self.seconds + row.duration).min(USUAL_MEMORY * span).max(row.duration);
        self.usual_share += excess * row.duration / self.seconds;
        self.last_unusual = if is_unusual { Some(row.time) } else { self.last_unusual };
        is_unusual
    }

    pub(super) fn forget_before(&mut self, row: u64) {
        [&mut self.served, &mut self.failed, &mut self.refused]
            .into_iter()
            .for_each(|it| it.forget_before(row));
    }
}
