//! Samples merged into the forecast's steps, in the calibration's classes and resources.

use super::step::MergedStep;
use crate::calibrate::Calibration;
use crate::window::{Name, Row, Window};

/// The names that a step's values go by.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Columns {
    pub classes: Vec<Name>,
    /// The class that also holds every class not named here.
    pub rest: Option<usize>,
    pub resources: Vec<Name>,
}

impl Columns {
    pub fn of(calibration: &Calibration) -> Self {
        Self {
            classes: calibration.classes.iter().map(|class| class.name.clone()).collect(),
            rest: calibration.classes.iter().position(|class| &*class.name == "other"),
            resources: calibration.resources.iter().map(|resource| resource.name.clone()).collect(),
        }
    }

    /// The step that these rows make up. `None` without rows.
    pub fn step(&self, window: &Window, rows: &[Row]) -> Option<MergedStep> {
        let read = || rows.iter().filter(|row| row.has_requests);
        let mut rates = vec![0.0; self.classes.len()];
        let mut latencies = vec![Mean::default(); self.classes.len()];
        for class in window.classes().iter().chain(window.overflow()) {
            let Some(column) = self.classes.iter().position(|name| name == class.name()).or(self.rest) else {
                continue;
            };
            let mut rate = Mean::default();
            for row in read() {
                rate.add(class.offered(row.number), row.duration);
                latencies[column].add(
                    class.latency(row.number),
                    class.throughput(row.number).unwrap_or(0.0) * row.duration,
                );
            }
            rates[column] += rate.value();
        }
        if read().next().is_none() {
            rates.fill(f32::NAN);
        }
        let usage = self.resources.iter().map(|name| {
            let (mut utilization, mut capacity) = (Mean::default(), Mean::default());
            for (resource, row) in window.resource(name).into_iter().cycle().zip(rows) {
                let servers = resource.capacity(row.number);
                utilization.add(resource.measured(row.number), row.duration * servers.unwrap_or(0.0));
                capacity.add(servers, row.duration);
            }
            (utilization.value(), capacity.value())
        });
        let (utilizations, capacities): (Vec<_>, Vec<_>) = usage.unzip();
        let mut unserved = [Mean::default(); 2];
        for (all, row) in rows.iter().filter_map(|row| Some((window.outcomes().at(row.number)?, row))) {
            unserved[0].add(Some(all.failed.rate), row.duration);
            unserved[1].add(Some(all.refused.rate), row.duration);
        }
        Some(MergedStep {
            time: rows.last()?.time,
            seconds: read().map(|row| row.duration).sum(),
            rates: rates.into(),
            usual: Box::default(),
            latencies: latencies.iter().map(Mean::value).collect(),
            utilizations: utilizations.into(),
            capacities: capacities.into(),
            unserved: unserved.map(|mean| mean.value().max(0.0)),
        })
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Mean {
    sum: f64,
    weight: f64,
}

impl Mean {
    fn add(&mut self, value: Option<f64>, weight: f64) {
        if let Some(value) = value {
            self.sum += value * weight;
            self.weight += weight;
        }
    }

    fn value(&self) -> f32 {
        (self.sum / self.weight) as f32
    }
}
