//! The calibrator on simulated servers whose truth is known.

mod bursts;
mod changes;
mod classes;
pub mod closed;
mod demands;
mod latency;
pub mod limits;
mod robustness;
mod trust;

use std::sync::Arc;

use super::testing::{Scenario, Traffic};
use super::{Calibration, Calibrator, Settings};
use crate::window::{ClassSample, Sample};

/// The demands of [`shop`].
const DEMANDS: [f64; 2] = [0.01, 0.16];

fn browse() -> Traffic {
    Traffic::new("browse", 18.0, DEMANDS[0]).varying(300.0, 1)
}

fn download() -> Traffic {
    Traffic::new("download", 1.5, DEMANDS[1]).varying(300.0, 2)
}

fn shop() -> Scenario {
    Scenario::new([browse(), download()])
}

fn settings(interval: f64, window: f64) -> Settings {
    Settings { interval, window, max_classes: 20, keep: Vec::new(), guesses: Vec::new(), shared: Vec::new() }
}

fn analyze_with(settings: Settings, samples: &[Sample]) -> Arc<Calibration> {
    let mut calibrator = Calibrator::new(settings);
    samples.iter().for_each(|sample| calibrator.observe(sample));
    calibrator.calibrate_fully().unwrap()
}

/// All samples fitted at once.
fn analyze(samples: &[Sample]) -> Arc<Calibration> {
    analyze_with(settings(samples[0].duration, f64::INFINITY), samples)
}

/// The calibration after every fourth sample, with the number of samples by then.
fn replay(samples: &[Sample], window_rows: f64) -> Vec<(usize, Arc<Calibration>)> {
    let mut calibrator = Calibrator::new(settings(samples[0].duration, window_rows * samples[0].duration));
    let assess = |(index, four): (usize, &[Sample])| {
        four.iter().for_each(|sample| calibrator.observe(sample));
        Some((4 * (index + 1), calibrator.calibrate().ok()?))
    };
    samples.chunks(4).enumerate().filter_map(assess).collect()
}

fn classes_of(sample: &mut Sample) -> &mut Vec<ClassSample> {
    sample.classes.as_mut().unwrap()
}

#[track_caller]
fn assert_near(value: f64, truth: f64, tolerance: f64) {
    assert!((value / truth - 1.0).abs() <= tolerance, "{value} is not within {tolerance} of {truth}");
}

#[track_caller]
fn assert_demands(calibration: &Calibration, truth: &[f64], tolerance: f64) {
    let demands = &calibration.resources[0].demands;
    assert_eq!(demands.len(), truth.len());
    for (demand, &truth) in demands.iter().zip(truth) {
        assert_near(demand.value, truth, tolerance);
    }
}

#[track_caller]
fn assert_uneventful(calibrations: &[(usize, Arc<Calibration>)]) {
    assert!(!calibrations.is_empty());
    for (samples, calibration) in calibrations {
        assert!(calibration.trust.trusted, "after {samples} samples: {:?}", calibration.trust);
        assert_eq!(calibration.changes, [], "after {samples} samples");
    }
}
