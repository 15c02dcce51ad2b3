//! Rough demands of more classes than a full fit can take, by ridge regression with coordinate descent.
//!
//! The model is `ΔU_t = Σ_c d_c Δλ_ct + e_t`, on first differences, which remove the background and slow drifts. Each `d_c`
//! has a normal prior centred on its share of the response time, with a deviation as large. It only ranks classes: it has
//! no intervals, and cannot separate classes that move together.

use crate::stats::{self, TINY, dot};
use crate::window::{ClassHistory, ResourceHistory, Row, Window};

/// The latest rows that are looked at, which bounds the cost.
const SCREENED_ROWS: usize = 4000;
/// The ranking stops changing after this many passes.
const SWEEPS: usize = 6;
/// The rows whose mean is a class's present rate.
const LATEST_ROWS: usize = 16;
/// A response time that would make one class more than this share of the work is mostly a wait elsewhere.
const MOST_GUESSED_SHARE: f64 = 0.3;
/// Successive differences share a row, which makes them worth two thirds as many.
const OVERLAP: f64 = 1.5;
/// The chi-square beyond which a class escapes its prior. Chance gives that to one class in 5,000.
const STANDS_OUT: f64 = 14.0;
/// Ranks classes by their rate where no resource has been measured, and is too small to matter otherwise.
const TIE_BREAK: f64 = 1e-15;

/// Each class's largest share of any resource's capacity.
pub fn importance(window: &Window, classes: &[&ClassHistory]) -> Vec<f64> {
    let readable = window.rows().iter().filter(|row| row.has_requests);
    let mut rows: Vec<Row> = readable.rev().take(SCREENED_ROWS).copied().collect();
    rows.reverse();
    let profiles: Vec<Profile> =
        classes.iter().copied().chain(window.overflow()).map(|class| Profile::of(class, &rows)).collect();
    let mut importance: Vec<f64> = profiles.iter().map(|profile| TIE_BREAK * profile.rate).collect();
    for resource in window.resources() {
        let demands = screen(&profiles, resource, &rows);
        for ((importance, profile), demand) in importance.iter_mut().zip(&profiles).zip(demands) {
            *importance = importance.max(demand * profile.high_rate);
        }
    }
    importance.truncate(classes.len());
    importance
}

/// One class's traffic over the screened rows.
struct Profile {
    rate: f64,
    /// The rate with an allowance for its swings, which makes a rare class count for more than its mean.
    high_rate: f64,
    latency: Option<f64>,
    /// From each row to the next.
    changes: Vec<f64>,
}

impl Profile {
    fn of(class: &ClassHistory, rows: &[Row]) -> Self {
        let rates: Vec<f64> = rows.iter().map(|row| class.throughput(row.number).unwrap_or(0.0)).collect();
        let rate = stats::mean(rates.iter().copied()).unwrap_or(0.0);
        let lately = stats::mean(rates.iter().rev().take(LATEST_ROWS).copied()).unwrap_or(0.0);
        let swing = stats::mean(rates.iter().map(|each| (each - rate).powi(2))).unwrap_or(0.0).sqrt();
        Self {
            rate,
            high_rate: rate.max(lately) + swing,
            latency: stats::weighted_mean(
                rows.iter().zip(&rates).filter_map(|(row, &rate)| Some((class.latency(row.number)?, rate))),
            ),
            changes: rates.windows(2).map(|pair| pair[1] - pair[0]).collect(),
        }
    }
}

/// Rough demands, as shares of capacity.
fn screen(profiles: &[Profile], resource: &ResourceHistory, rows: &[Row]) -> Vec<f64> {
    let utilizations: Vec<Option<f64>> = rows.iter().map(|row| resource.utilization(row.number)).collect();
    let utilization = stats::mean(utilizations.iter().flatten().copied()).unwrap_or(0.0);
    let servers = rows
        .iter()
        .rev()
        .find_map(|row| Some(resource.servers(row.number)? * resource.replicas(row.number)?))
        .unwrap_or(1.0);

    let rate: f64 = profiles.iter().map(|profile| profile.rate).sum();
    let average = utilization / rate.max(TINY);
    let guess = |profile: &Profile| {
        profile.latency.map_or(average, |latency| {
            (latency / servers).min(MOST_GUESSED_SHARE * utilization / profile.rate.max(TINY))
        })
    };
    let guessed_work: f64 = profiles.iter().map(|profile| profile.rate * guess(profile)).sum();
    let guesses: Vec<f64> =
        profiles.iter().map(|profile| guess(profile) * utilization / guessed_work.max(TINY)).collect();

    let changes: Vec<Option<f64>> = utilizations.windows(2).map(|pair| Some(pair[1]? - pair[0]?)).collect();
    let unknown: Vec<usize> = (0..changes.len()).filter(|&row| changes[row].is_none()).collect();
    let mut residuals: Vec<f64> = changes.iter().map(|change| change.unwrap_or(0.0)).collect();
    let mut demands = guesses.clone();
    let settle = |residuals: &mut [f64], profile: &Profile, added: f64| {
        stats::add_scaled(residuals, &profile.changes, -added);
        unknown.iter().for_each(|&row| residuals[row] = 0.0);
    };
    profiles.iter().zip(&demands).for_each(|(profile, &demand)| settle(&mut residuals, profile, demand));
    let sizes: Vec<f64> = profiles.iter().map(|profile| dot(&profile.changes, &profile.changes)).collect();
    for _ in 0..SWEEPS {
        let noise = OVERLAP * dot(&residuals, &residuals) / residuals.len().max(1) as f64;
        for class in (0..profiles.len()).filter(|&class| sizes[class] > 0.0) {
            let (guess, variance) = (guesses[class], noise / sizes[class]);
            let alone = demands[class] + dot(&profiles[class].changes, &residuals) / sizes[class];
            let stands_out = (alone - guess).powi(2) > STANDS_OUT * variance;
            let weight = if stands_out { 1.0 } else { guess * guess / (guess * guess + variance).max(TINY) };
            let demand = (guess + weight * (alone - guess)).max(0.0);
            settle(&mut residuals, &profiles[class], demand - demands[class]);
            demands[class] = demand;
        }
    }
    demands
}
