//! `loadline fit`.

use std::path::Path;

use crate::support::{Run, loadline};

fn run(command: &str, directory: &Path, contents: &str, flags: &[&str]) -> Run {
    let path = directory.join(command);
    std::fs::write(&path, contents).unwrap();
    loadline([command, path.to_str().unwrap()].iter().chain(flags))
}

/// 5 requests a second, and 40 for 10 seconds of every 50.
fn requests_in(second: u32) -> u32 {
    if second % 50 < 10 { 40 } else { 5 }
}

#[test]
fn the_printed_states_can_be_pasted_into_a_model() {
    let directory = tempfile::tempdir().unwrap();
    let counts: String = (0..600).map(|second| format!("{},{}\n", second + 1, requests_in(second))).collect();
    let table = run("fit", directory.path(), &format!("time,requests\n{counts}"), &[]).text();
    assert!(
        table.starts_with("Bursty: 12 req/s on average, in 2 states") && table.contains("Dispersion"),
        "{table}"
    );
    let (_, mmpp) = table.split_once("# For a model file:\n").unwrap();
    let model = format!(
        "stations: [{{ name: s }}]\nclasses: [{{ name: a, share: 1, demands: {{ s: 10ms }} }}]\n{mmpp}"
    );
    let solution = run("solve", directory.path(), &model, &["--format", "json"]).json();
    assert!((solution["system"]["throughput"].as_f64().unwrap() - 12.0).abs() < 0.05);
}

#[test]
fn request_times_give_the_states_and_the_resolution() {
    let directory = tempfile::tempdir().unwrap();
    let times = (0..600)
        .flat_map(|second| (0..requests_in(second)).map(move |_| format!("{}\n", 1_790_000_000 + second)));
    let fit =
        run("fit", directory.path(), &format!("time\n{}", times.collect::<String>()), &["--format", "json"])
            .json();
    assert_eq!((fit["rates"].as_array().unwrap().len(), fit["resolution"].as_f64()), (2, Some(1.0)));
    assert!(fit["dispersion"][0]["observed"].as_f64().unwrap() > 10.0);
}

#[test]
fn a_ramp_is_one_state_once_the_trend_is_removed() {
    let directory = tempfile::tempdir().unwrap();
    let counts: String =
        (1..=200).map(|minute| format!("{},{}\n", minute * 60, 1000 + 20 * minute)).collect();
    let table =
        run("fit", directory.path(), &format!("time,requests\n{counts}"), &["--remove-trend", "1h"]).text();
    assert!(table.starts_with("No bursts found"), "{table}");
}
