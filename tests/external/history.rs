//! `analyze` and `backtest` on a real Prometheus's history.

use std::fmt::Write;
use std::process::Command;

use serde_json::Value;

use crate::support::*;

/// Five hours of one-minute samples. In the last three, the heavy class grows until the server is full.
fn history(start: f64) -> String {
    let mut series = [String::new(), String::new(), String::new()];
    let mut totals = [0.0; 3];
    for minute in 0..300 {
        let wave = |period: f64| 1.0 + 0.08 * (f64::from(minute) / period).sin();
        let (light, heavy) = (18.0 * wave(1.3), 2.0 * wave(0.7) + 0.022 * f64::from(minute - 120).max(0.0));
        let rates = [light, heavy, f64::min(0.01 * light + 0.16 * heavy, 1.0)];
        let names =
            ["requests_total{route=\"light\"}", "requests_total{route=\"heavy\"}", "cpu_seconds_total"];
        for (((text, total), rate), name) in series.iter_mut().zip(&mut totals).zip(rates).zip(names) {
            *total += 60.0 * rate;
            writeln!(text, "{name} {total} {}", start + 60.0 * f64::from(minute)).unwrap();
        }
    }
    series.concat()
}

#[test]
fn a_range_of_a_prometheus_is_analyzed_and_backtested() {
    let start = (now() / 60.0).floor() * 60.0 - 9.0 * 3600.0;
    let prometheus = Database::prometheus_with("", &history(start), &[]);
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("loadline.yaml");
    let system = serde_json::json!({
        "name": "shop",
        "prometheus": { "url": prometheus.url },
        "requests": { "counter": "requests_total", "class_labels": ["route"] },
        "resources": [{ "name": "cpu", "busy_seconds": "cpu_seconds_total", "servers": 1 }],
    });
    std::fs::write(&config, format!("interval: 1m\nassess_every: 1m\nsystems: [{system}]\n")).unwrap();
    let loadline = |command: &str, to: f64| -> Value {
        let mut program = Command::new(env!("CARGO_BIN_EXE_loadline"));
        program
            .args([command, "--format=json", "--from=10h", &format!("--to={to}"), "--config.file"])
            .arg(&config);
        serde_json::from_str(&run(&mut program, "")).unwrap()
    };

    let demand =
        loadline("analyze", start + 3.0 * 3600.0)["demands"]["cpu"]["heavy"]["value"].as_f64().unwrap();
    assert!((0.15..0.17).contains(&demand), "{demand}");
    let backtest = loadline("backtest", start + 5.0 * 3600.0);
    assert_eq!(backtest["overloads"].as_array().unwrap().len(), 1, "{backtest}");
    assert!(backtest["overloads"][0]["lead_times"][0].as_f64().unwrap() > 1200.0, "{backtest}");
}
