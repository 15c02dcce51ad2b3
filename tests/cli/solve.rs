//! `loadline solve`, on the worked examples and on mistakes.

use serde_json::Value;

use crate::support::{Run, loadline};

fn solve(example: &str, flags: &str) -> Run {
    loadline(["solve", &format!("config/models/{example}.yaml")].into_iter().chain(flags.split_whitespace()))
}

fn solve_text(model: &str, flags: &str) -> Run {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("model.yaml");
    std::fs::write(&path, model).unwrap();
    loadline(["solve", path.to_str().unwrap()].into_iter().chain(flags.split_whitespace()))
}

#[test]
fn each_example_gives_the_figures_that_its_comment_states() {
    for (example, pointer, expected) in [
        ("storage-server", "/classes/large/max_rate", 5.125),
        ("storage-server", "/classes/small/response_time", 0.02),
        ("storage-server-fcfs", "/classes/small/response_time", 0.116),
        ("three-ways-to-scale", "/classes/one-fast-server/response_time", 0.1),
        ("three-ways-to-scale", "/classes/one-queue/response_time", 0.150_943),
        ("three-ways-to-scale", "/classes/four-queues/response_time", 0.4),
        ("routing", "/classes/job/response_time", 4.25),
        ("routing", "/stations/cpu/visits", 5.0),
        ("closed", "/classes/job/throughput", 0.436_63),
        ("shop", "/classes/order/stations/database/demand", 0.03),
        ("bursts", "/mmpp/exact/percentiles/0.95", 0.655_388),
        ("bursts", "/classes/all/percentiles/0.95", 0.655_388),
        ("file-sizes", "/stations/server/utilization", 0.543_375),
    ] {
        let found = solve(example, "--format json").json().pointer(pointer).and_then(Value::as_f64).unwrap();
        assert!((found / expected - 1.0).abs() < 1e-4, "{example} {pointer}: {found}");
    }
}

#[test]
fn the_table_leads_with_the_verdict_and_names_the_method() {
    let table = solve("shop", "").text();
    assert!(table.starts_with("Stable. The bottleneck is database, 51% busy."), "{table}");
    assert!(table.contains("Method: exact MVA. Means are exact") && table.contains("within SLOs"), "{table}");
    assert!(solve("file-sizes", "").text().contains("The superpositions do not apply"));
}

#[test]
fn a_sweep_past_saturation_is_a_result_with_empty_latencies() {
    let csv = solve("storage-server", "--sweep large=2:6 --steps 4 --format csv").text();
    let rows: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(rows[0][..4], ["load", "stable", "utilization:storage", "queue_length:storage"]);
    assert_eq!((rows.len(), rows[1][1], rows[5][1], rows[5][3]), (6, "1", "0", ""));
    assert!(solve("storage-server", "--sweep large=2:6").text().contains("114%"));
    assert_eq!(
        solve("closed", "--sweep job=1:5 --format json").json()["points"].as_array().unwrap().len(),
        5
    );
}

#[test]
fn a_simulation_repeats_with_its_seed_and_has_intervals() {
    let run = |seed: u32| {
        solve("routing", &format!("--method simulation --requests 5000 --seed {seed} --format json")).json()
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1)["classes"], run(2)["classes"]);
    assert!(run(1)["classes"]["job"]["confidence"]["percentiles"]["0.95"].as_f64().unwrap() > 0.0);
}

#[test]
fn an_slo_gives_the_usable_capacity() {
    let model =
        "stations: [{ name: s, discipline: fcfs }]\nclasses: [{ name: a, rate: 20, demands: { s: 10ms } }]";
    let solution = solve_text(model, "--slo a:p95:100ms --format json").json();
    assert!((solution["classes"]["a"]["usable_rate"].as_f64().unwrap() - 70.04).abs() < 0.1);
    assert_eq!(solution["slos"][0]["met"], true);
}

#[test]
fn mistakes_are_refused_with_the_place_and_the_way_out() {
    let class = "stations: [{ name: s }]\nclasses: [{ name: a, share: 1, demands: { s: 1 } }]\n";
    let error =
        solve_text(&format!("{class}mmpp:\n  rates: [1, 2]\n  generator: [[-1, 1], [1, -2]]"), "").error(1);
    assert!(error.contains("model.yaml:5: mmpp: generator row 2 sums to -1, not 0"), "{error}");
    assert!(solve("file-sizes", "--method exact").error(1).contains("Use --method auto."));
    assert!(solve("shop", "--sweep brose=1:2").error(2).contains("Did you mean `browse`?"));
    assert!(solve("shop", "--seed 2").error(2).contains("--method simulation"));
}

#[test]
fn a_search_for_limits_that_would_take_minutes_is_refused() {
    let each = |line: fn(u32) -> String| (0..1000).map(line).collect::<String>();
    let stations = each(|n| format!("- {{ name: s{n} }}\n"));
    let classes = each(|n| format!("- {{ name: c{n}, rate: 1, demands: {{ s{n}: 0.1 }} }}\n"));
    let error = solve_text(&format!("stations:\n{stations}classes:\n{classes}"), "--slo all:p95:1s").error(1);
    assert!(error.contains("1000 classes and 1000 stations"), "{error}");
}
