//! The accuracy of the demands over many random servers of each kind, beside plain regression.

use nalgebra::{DMatrix, DVector};

use super::{Scenario, Timer, Traffic, draw};
use crate::calibrate::{Calibrator, Settings};
use crate::stats;
use crate::window::Sample;

/// Every kind of server in the study. Unless its name says otherwise, a server has three classes whose
/// rates vary, one shared core about half busy, and 480 samples of 15 s with mean response times.
#[cfg(feature = "internals")]
pub const KINDS: [&str; 22] = [
    "varied mix",
    "steady mix",
    "steady mix, 1 s samples",
    "steady mix, no latency",
    "steady mix, first come",
    "steady mix, waits elsewhere",
    "no latency",
    "first come",
    "waits elsewhere",
    "eight cores",
    "twelve classes",
    "twelve classes, no latency",
    "cron spikes",
    "deploy",
    "deploy, steady mix",
    "saturated spells",
    "heavy-tailed service",
    "drifting costs",
    "40 samples",
    "slow requests, 1 s samples, no latency",
    "near its limit, steady mix",
    "bursts, 1 s samples",
];

/// One random server.
pub struct Case {
    pub samples: Vec<Sample>,
    /// By class, at the end.
    pub demands: Vec<f64>,
}

impl Case {
    pub fn new(kind: &str, seed: u64) -> Self {
        let is = |word: &str| kind.contains(word);
        let mut draws = (0..).map(|index| draw(seed, 1 << 40 | index));
        let mut between = |low: f64, high: f64| low + (high - low) * draws.next().unwrap_or(0.5);
        let (classes, servers) = match () {
            () if is("twelve") => (12, 4),
            () if is("eight") => (4, 8),
            () if is("steady") => (2, 1),
            () => (3, 1),
        };
        let (interval, count) = match () {
            () if is("1 s") => (1.0, 1800),
            () if is("40") => (15.0, 40),
            () => (15.0, 480),
        };
        let (lightest, spread) =
            if classes == 2 { (0.01, 16.0_f64) } else { (0.004, 30.0 + 4.0 * classes as f64) };
        let mut demands: Vec<f64> = (0..classes)
            .map(|class| lightest * spread.powf(class as f64 / (classes - 1) as f64) * between(0.7, 1.3))
            .collect();
        let shares: Vec<f64> = (0..classes).map(|_| between(0.5, 1.5)).collect();
        let load = match () {
            () if is("deploy") || is("bursts") => between(0.3, 0.42),
            () if is("near") => between(0.85, 0.88),
            () => between(0.4, 0.58),
        };
        if is("slow") {
            demands.iter_mut().for_each(|demand| *demand *= 5.0);
        }
        let (changed, when) =
            (between(0.0, classes as f64) as usize, between(0.4, 0.8) * interval * count as f64);
        let mut traffic = Vec::new();
        for (class, demand) in demands.iter_mut().enumerate() {
            let rate = load * f64::from(servers) * shares[class] / shares.iter().sum::<f64>() / *demand;
            let mut each = Traffic::new(&format!("c{class}"), rate, *demand);
            if is("saturated") {
                each = each.rate(move |time| {
                    rate * if time % 2400.0 > 2100.0 && time < 6000.0 { 1.15 / load } else { 1.0 }
                });
            }
            if is("bursts") {
                each = each
                    .rate(move |time| rate * if draw(seed, (time / 4.0) as u64) < 0.25 { 2.0 } else { 0.67 });
            } else if !is("steady") {
                each = each.varying(300.0, seed * 100 + class as u64);
            }
            if is("deploy") && class == changed {
                let factor = between(1.5, 2.1);
                (each, *demand) = (each.deploy(when, factor), *demand * factor);
            }
            if is("waits") && (class == changed || between(0.0, 1.0) < 0.5) {
                let delay = 0.005 * 60.0_f64.powf(between(0.0, 1.0));
                each = each.delay(move |_| delay);
            }
            traffic.push(each.scv(if is("heavy") {
                6.0
            } else {
                [0.25, 1.0, 1.0][between(0.0, 3.0) as usize]
            }));
        }
        let (background, spikes) = (between(0.0, 0.05), if is("cron") { 0.4 } else { 0.0 });
        let mut scenario = (Scenario::new(traffic).seed(seed).interval(interval).servers(servers))
            .background(move |time| {
                background + if draw(seed, (time / 15.0) as u64) < 0.06 { spikes } else { 0.0 }
            })
            .drift(if is("drift") { 0.1 } else { 0.0 })
            .timer(if is("no latency") { Timer::None } else { Timer::Mean });
        if is("first come") {
            scenario = scenario.first_come();
        }
        if seed.is_multiple_of(2) {
            scenario = scenario.background_yields();
        }
        Self { samples: scenario.samples(count), demands }
    }

    /// Least squares of the work on the rates and a constant.
    fn plain_regression(&self) -> Vec<f64> {
        let rate = |row: usize, class: usize| {
            self.samples[row].classes.as_ref().and_then(|classes| classes.get(class)?.throughput)
        };
        let rates = DMatrix::from_fn(self.samples.len(), self.demands.len() + 1, |row, class| {
            rate(row, class).unwrap_or(1.0)
        });
        let work = DVector::from_fn(self.samples.len(), |row, _| {
            self.samples[row].resources[0].work().unwrap_or(0.0)
        });
        rates
            .tr_mul(&rates)
            .cholesky()
            .map(|normal| normal.solve(&rates.tr_mul(&work)).as_slice().to_vec())
            .unwrap_or_default()
    }

    fn error_of(&self, estimates: impl IntoIterator<Item = f64>) -> f64 {
        stats::mean(
            self.demands.iter().zip(estimates).map(|(truth, estimate)| (estimate / truth - 1.0).abs()),
        )
        .unwrap_or(f64::INFINITY)
    }
}

/// Errors are the mean relative error of a server's demands.
#[derive(Debug, Clone, Copy, Default)]
pub struct Accuracy {
    pub error: f64,
    pub worst_error: f64,
    pub plain_error: f64,
    /// The share of the 95% intervals that hold the truth.
    pub coverage: f64,
    /// Their median width, relative to the truth.
    pub width: f64,
    /// The shares of the servers that are trusted, and that have a change of demand reported.
    pub trusted: f64,
    pub changed: f64,
}

impl Accuracy {
    pub fn of(kind: &str, seeds: std::ops::Range<u64>) -> Self {
        let share = 1.0 / (seeds.end - seeds.start) as f64;
        let (mut accuracy, mut widths) = (Self::default(), Vec::new());
        for case in seeds.map(|seed| Case::new(kind, seed)) {
            let mut calibrator = Calibrator::new(Settings {
                interval: case.samples[0].duration,
                window: f64::INFINITY,
                max_classes: 20,
                keep: Vec::new(),
                guesses: Vec::new(),
                shared: Vec::new(),
            });
            case.samples.iter().for_each(|sample| calibrator.observe(sample));
            let calibration = calibrator.calibrate_fully().ok();
            let demands =
                calibration.as_ref().map_or(&[][..], |calibration| &calibration.resources[0].demands);
            let error = case.error_of(demands.iter().map(|demand| demand.value));
            accuracy.error += share * error;
            accuracy.worst_error = accuracy.worst_error.max(error);
            accuracy.plain_error += share * case.error_of(case.plain_regression());
            for (demand, truth) in demands.iter().zip(&case.demands) {
                accuracy.coverage +=
                    share * f64::from((demand.low..=demand.high).contains(truth)) / demands.len() as f64;
                widths.push((demand.high - demand.low) / truth);
            }
            accuracy.trusted +=
                share * f64::from(calibration.as_ref().is_some_and(|calibration| calibration.trust.trusted));
            accuracy.changed +=
                share * f64::from(calibration.is_some_and(|calibration| !calibration.changes.is_empty()));
        }
        Self { width: stats::median(widths).unwrap_or(f64::NAN), ..accuracy }
    }
}

/// The study as a Markdown table.
#[cfg(feature = "internals")]
pub fn table(seeds: std::ops::Range<u64>) -> String {
    let head = "| Server | Error | Worst server | Plain regression | Intervals that hold the truth | Their width | Trusted | Change reported |\n|---|--:|--:|--:|--:|--:|--:|--:|\n";
    let row = |kind: &str| {
        let Accuracy { error, worst_error, plain_error, coverage, width, trusted, changed } =
            Accuracy::of(kind, seeds.clone());
        let cells =
            [error, worst_error, plain_error, coverage, width, trusted, changed].map(crate::words::percent);
        format!("| {kind} | {} |\n", cells.join(" | "))
    };
    head.to_owned() + &KINDS.map(row).concat()
}

/// The mean seconds of CPU to observe four samples and calibrate, with a full window of 480 samples.
#[cfg(feature = "internals")]
pub fn assessment_cost(classes: u32, clock: impl Fn() -> f64) -> f64 {
    let traffic = |class: u32| {
        let demand = 0.004 * 40.0_f64.powf(draw(1, class.into()));
        Traffic::new(&format!("c{class}"), 0.45 / f64::from(classes) / demand, demand)
            .varying(300.0, class.into())
    };
    let samples = Scenario::new((0..classes).map(traffic)).histograms().samples(2400);
    let mut calibrator = Calibrator::new(Settings {
        interval: 15.0,
        window: 7200.0,
        max_classes: 20,
        keep: Vec::new(),
        guesses: Vec::new(),
        shared: Vec::new(),
    });
    let mut replay = |samples: &[Sample]| {
        let start = clock();
        for four in samples.chunks(4) {
            four.iter().for_each(|sample| calibrator.observe(sample));
            calibrator.calibrate().ok();
        }
        (clock() - start) * 4.0 / samples.len() as f64
    };
    replay(&samples[..480]);
    replay(&samples[480..])
}
