//! The monitor as a whole, on simulated servers.

mod advice;
mod alerts;
mod capacity;
mod guesses;
mod incidents;
mod limits;
mod measured;
mod pods;
mod replay;
mod scaling;
mod seasons;
mod tiers;

use rand::SeedableRng;
use rand_distr::{Distribution, Gamma, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{AlertKind, Assessment, Findings, Monitor, Settings, Slo};
use crate::calibrate::testing::{START, Scenario, Traffic};
use crate::window::{ClassSample, ResourceSample, Sample};

const HOUR: f64 = 3600.0;
const DAY: f64 = 86_400.0;
const DEMANDS: [f64; 2] = [0.01, 0.16];

/// The storage server: 18 req/s of 10 ms and 2 req/s of 160 ms, each plus what its function adds.
fn server(light: impl Fn(f64) -> f64 + 'static, heavy: impl Fn(f64) -> f64 + 'static) -> Scenario {
    Scenario::new([
        Traffic::new("light", 18.0, DEMANDS[0]).rate(move |time| 18.0 + light(time)),
        Traffic::new("heavy", 2.0, DEMANDS[1]).rate(move |time| 2.0 + heavy(time)),
    ])
    .interval(15.0)
}

/// Nothing for an hour, then 1.5 req/s more each hour.
fn ramp(time: f64) -> f64 {
    1.5 * (time / HOUR - 1.0).max(0.0)
}

/// One-minute samples of the same server from counts alone, which is fast enough for weeks. `rates` gives each
/// class's mean rate in the minute that ends at a time.
fn minutes(days: f64, seed: u64, mut rates: impl FnMut(f64) -> [f64; 2]) -> Vec<Sample> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let sample = |minute: u32| {
        let time = f64::from(minute) * 60.0;
        let counts =
            rates(time).map(|rate| Poisson::new(rate * 60.0).map_or(0.0, |count| count.sample(&mut random)));
        let work = counts
            .iter()
            .zip(DEMANDS)
            .map(|(&count, demand)| Gamma::new(count, demand).map_or(0.0, |work| work.sample(&mut random)));
        let utilization = Some((0.02 + work.sum::<f64>() / 60.0).min(1.0));
        let class = |(name, count): (&str, f64)| ClassSample {
            name: name.into(),
            throughput: Some(count / 60.0),
            ..Default::default()
        };
        Sample {
            scrape: None,
            replicas: None,
            time: START + time,
            duration: 60.0,
            classes: Some(["light", "heavy"].into_iter().zip(counts).map(class).collect()),
            resources: vec![ResourceSample { name: "cpu".into(), utilization, ..Default::default() }],
        }
    };
    (1..=(days * 1440.0) as u32).map(sample).collect()
}

/// Whether the minute that ends at `time` is one of the seven from `start` after midnight.
fn in_job(time: f64, start: f64) -> bool {
    (start..start + 420.0).contains(&(time - 30.0).rem_euclid(DAY))
}

fn by_minute() -> Settings {
    Settings { interval: 60.0, ..Settings::default() }
}

fn with_slo(class: Option<&str>, threshold: f64) -> Settings {
    let slo = Slo { class: class.map(Into::into), percentile: 0.95, threshold, penalty: None };
    Settings { slos: vec![slo], ..Settings::default() }
}

/// Passes each assessment that the daemon would make to `look`.
fn follow(monitor: &mut Monitor, settings: &Settings, samples: &[Sample], mut look: impl FnMut(Assessment)) {
    for batch in samples.chunks((settings.assess_every / settings.interval) as usize) {
        batch.iter().for_each(|sample| monitor.observe(sample));
        look(monitor.assess_alerts(batch[batch.len() - 1].time));
    }
}

fn assessments(settings: &Settings, samples: &[Sample]) -> Vec<Assessment> {
    let mut all = Vec::new();
    follow(&mut Monitor::new("shop", settings.clone()), settings, samples, |assessment| all.push(assessment));
    all
}

/// The seconds since the start at which each kind of alert began to fire.
fn starts(settings: &Settings, samples: &[Sample]) -> Vec<(AlertKind, f64)> {
    let mut starts = Vec::new();
    follow(&mut Monitor::new("shop", settings.clone()), settings, samples, |assessment| {
        let new = assessment.firing().filter(|alert| alert.since == Some(assessment.time));
        starts.extend(new.map(|alert| (alert.kind, assessment.time - START)));
    });
    starts
}

fn last_assessment(settings: Settings, samples: &[Sample]) -> Assessment {
    let monitor = &mut Monitor::restore("shop", settings, None, None, samples.iter().cloned());
    monitor.assess_fully(monitor.latest().unwrap())
}

impl Assessment {
    fn found(&self) -> &Findings {
        self.findings.as_ref().unwrap()
    }

    fn explanation(&self, kind: AlertKind) -> Option<&str> {
        self.firing().find(|alert| alert.kind == kind).map(|alert| alert.explanation.as_str())
    }

    fn elapsed(&self) -> f64 {
        self.time - START
    }
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}
