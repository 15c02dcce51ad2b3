//! Tests of the library as a whole, through its public interface.

mod closed;
mod percentiles;
mod pools;
mod properties;

use super::*;

fn close(found: f64, expected: f64, tolerance: f64) -> bool {
    (found - expected).abs() <= tolerance * expected.abs()
}

#[track_caller]
fn assert_close(found: impl Into<Option<f64>>, expected: impl Into<Option<f64>>, tolerance: f64) {
    let (found, expected) = (found.into().unwrap(), expected.into().unwrap());
    assert!(close(found, expected, tolerance), "{found} is not within {tolerance} of {expected}");
}

fn stations(kinds: &[(Discipline, f64)]) -> Vec<Station> {
    let station =
        |(index, &(discipline, servers))| Station::new(format!("s{index}"), discipline).with_servers(servers);
    kinds.iter().enumerate().map(station).collect()
}

/// One visit to each station in turn.
fn visits(demands: &[f64], scv: f64) -> Vec<Visit> {
    demands.iter().enumerate().map(|(station, &demand)| Visit::new(station, demand).with_scv(scv)).collect()
}

/// Bursts of `peak` times the mean rate, a quarter of the time, that last for `requests` mean gaps.
fn bursts(rate: f64, peak: f64, requests: f64) -> Mmpp {
    let leave = rate / requests;
    Mmpp::new(
        vec![rate * (4.0 - peak) / 3.0, rate * peak],
        vec![vec![-leave / 3.0, leave / 3.0], vec![leave, -leave]],
    )
    .unwrap()
}

fn solved(model: &Model, method: Method) -> Solution {
    solve(model, &Options::new(method)).unwrap()
}

fn simulated(model: &Model, requests: u64) -> Solution {
    solve(model, &Options { requests, ..Options::new(Method::Simulation) }).unwrap()
}
