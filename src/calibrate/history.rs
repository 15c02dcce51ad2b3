//! The window by class and resource, for charts.

use super::fit::Fit;
use super::frame::Frame;
use super::stats::weighted_mean;
use crate::window::Window;

/// One or more adjacent samples. Lists are in the order of the calibration's classes and resources.
#[derive(Debug, Clone, PartialEq)]
pub struct Moment {
    /// The end of the last sample.
    pub time: f64,
    pub duration: f64,
    /// Requests offered a second.
    pub rates: Vec<Option<f64>>,
    /// Mean response times.
    pub latencies: Vec<Option<f64>>,
    pub utilizations: Vec<Option<f64>>,
}

/// Oldest first, merged to at most `most` moments.
pub fn moments(window: &Window, fit: &Fit, most: usize) -> Vec<Moment> {
    let frame = Frame::of(window, &fit.folding, usize::MAX);
    let resources: Vec<_> = fit.demands.iter().filter_map(|fit| window.resource(&fit.resource)).collect();
    let places: Vec<usize> = (0..frame.rows.len()).collect();
    let moment = |places: &[usize]| {
        let rows = || places.iter().map(|&place| (place, frame.rows[place]));
        let read = || rows().filter(|&(place, _)| frame.complete[place]);
        let rate = |class: usize| {
            weighted_mean(read().map(|(place, row)| (frame.offered(place)[class], row.duration)))
        };
        let latency = |class: usize| {
            let timed = read()
                .map(|(place, row)| (frame.present(place)[class], frame.timed(place)[class], row.duration));
            weighted_mean(
                timed
                    .filter(|&(_, timed, _)| timed > 0.0)
                    .map(|(present, timed, duration)| (present / timed, timed * duration)),
            )
        };
        Some(Moment {
            time: rows().next_back()?.1.time,
            duration: rows().map(|(_, row)| row.duration).sum(),
            rates: (0..frame.classes).map(rate).collect(),
            latencies: (0..frame.classes).map(latency).collect(),
            utilizations: (resources.iter())
                .map(|resource| {
                    weighted_mean(
                        rows().filter_map(|(_, row)| Some((resource.utilization(row.number)?, row.duration))),
                    )
                })
                .collect(),
        })
    };
    places.rchunks(places.len().div_ceil(most.max(1)).max(1)).rev().filter_map(moment).collect()
}
