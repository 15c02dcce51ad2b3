//! `analyze` and `backtest` on files.

use std::fmt::Write;

use crate::support::loadline;

/// A simulated eight-core server, whose classes `c0` to `c3` cost 4.85, 19, 58.6 and 315 ms.
const EIGHT_CORES: &str = "tests/fixtures/eight-cores.csv";

fn analyze(more: &[&str]) -> crate::support::Run {
    loadline([&["analyze", EIGHT_CORES, "--servers", "cpu=8"], more].concat())
}

/// Six hours by the minute. After three, the class with the awkward name grows until the server is full.
fn ramp(folder: &tempfile::TempDir) -> String {
    let mut text = String::from("time,throughput:light,\"throughput:a,b=\x1b[31m\",utilization:cpu\n");
    for minute in 0..360 {
        let wave = |period: f64| 1.0 + 0.08 * (f64::from(minute) / period).sin();
        let (light, heavy) = (18.0 * wave(1.3), 2.0 * wave(0.7) + 0.022 * f64::from(minute - 180).max(0.0));
        writeln!(
            text,
            "{},{light},{heavy},{}",
            1_790_000_000 + 60 * minute,
            f64::min(0.01 * light + 0.16 * heavy, 1.0)
        )
        .unwrap();
    }
    let path = folder.path().join("shop.csv");
    std::fs::write(&path, text).unwrap();
    path.to_str().unwrap().into()
}

#[test]
fn servers_says_what_the_recording_had_and_resize_changes_it() {
    let result = analyze(&["--resize", "cpu=16", "--format", "json"]).json();
    let number = |pointer: &str| result.pointer(pointer).unwrap().as_f64().unwrap();
    assert!((number("/demands/cpu/c3/value") / 0.315 - 1.0).abs() < 0.05);
    let (before, after) =
        (number("/before/resources/0/load/value"), number("/prediction/stations/cpu/utilization"));
    // Not exactly, since the fitted cost varies a little with the load.
    assert!((before / after - 2.0).abs() < 0.02, "{before} then {after}");
}

#[test]
fn an_overload_is_a_result_with_before_and_after() {
    let table =
        analyze(&["--rate", "c3=40", "--slo", "c3:p95:2s", "--penalty", "0.01", "--cost", "3"]).text();
    for part in [
        "What a request costs of cpu",
        "Before",
        "After: cpu is overloaded",
        "c3 p95 within 2 s: MISSED",
        "an hour",
        "Ways to add cpu",
    ] {
        assert!(table.contains(part), "{part:?} is not in\n{table}");
    }
    let result = analyze(&["--rate", "c3=40", "--format", "json"]).json();
    assert_eq!(result["prediction"]["stable"], false);
    assert!(result["prediction"]["classes"]["c3"]["response_time"].is_null());
}

#[test]
fn a_wrong_flag_is_a_usage_error_and_a_wrong_file_a_failure() {
    assert!(analyze(&["--rate", "c33=1"]).error(2).contains("Did you mean \"c3\"?"));
    assert!(analyze(&["--slo", "c33:p95:1s"]).error(2).contains("Did you mean \"c3\"?"));
    assert!(analyze(&["--rate", "c3=-1"]).error(2).contains("not a number of 0 or more"));
    assert!(analyze(&["--to", "1790000100"]).error(1).contains("not enough to learn from"));
    assert!(
        loadline(["backtest", "Cargo.toml"])
            .error(1)
            .starts_with("Cargo.toml: no line names a `time` column")
    );
}

#[test]
fn a_backtest_shows_each_overload_beside_the_usual_rules_and_names_stay_text() {
    let folder = tempfile::tempdir().unwrap();
    let (file, report) = (ramp(&folder), folder.path().join("report.html"));
    let table = loadline(["backtest", &file, "--report", report.to_str().unwrap()]).text();
    for part in [
        "saturation_predicted",
        "min ahead",
        "1 of 1",
        "utilization > 0.8 for 5 min",
        "predict_linear over 30 min",
    ] {
        assert!(table.contains(part), "{part:?} is not in\n{table}");
    }
    assert!(!std::fs::read_to_string(report).unwrap().contains(" src="));
    let analysis = loadline(["analyze", &file, "--rate", "a,b=\x1b[31m=1"]).text();
    assert!(analysis.contains("a,b=\\u{1b}[31m") && !analysis.contains('\x1b'), "{analysis}");
}

#[test]
fn a_backtest_leads_with_missed_breaches_and_states_its_budget_of_overload() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("jump.csv");
    let row = |minute: u32| {
        let rate = 30.0 + f64::from(minute % 7);
        let latency = if (300..320).contains(&minute) { 2.0 } else { 0.01 / (1.0 - 0.01 * rate) };
        format!("{},{rate},{},{latency}\n", 1_790_000_000 + 60 * minute, 0.01 * rate)
    };
    let rows: String = (0..400).map(row).collect();
    std::fs::write(&file, format!("time,throughput:a,utilization:cpu,latency:a\n{rows}")).unwrap();
    let flags =
        ["backtest", file.to_str().unwrap(), "--slo=a:p95:1s", "--replicas=8", "--overload-budget=1%"];
    let table = loadline(flags).text();
    assert!(table.starts_with("loadline would have warned of 0 of 1 SLO breach, "), "{table}");
    assert!(table.contains("The budget of overload is 1% of the time"), "{table}");
}

#[test]
fn cutting_a_file_short_changes_no_earlier_alert() {
    let folder = tempfile::tempdir().unwrap();
    let file = ramp(&folder);
    let first = || loadline(["backtest", &file, "--format", "json"]).json()["alerts"][0].clone();
    let whole = first();
    let rows = (whole["start"].as_f64().unwrap() as usize - 1_790_000_000) / 60 + 2;
    let cut: String = std::fs::read_to_string(&file).unwrap().split_inclusive('\n').take(rows).collect();
    std::fs::write(&file, cut).unwrap();
    let part = first();
    assert_eq!((&part["start"], &part["explanation"]), (&whole["start"], &whole["explanation"]));
}
