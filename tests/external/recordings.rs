//! Calibration on the lab's recordings of real servers.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

fn case(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/lab/cases").join(path)
}

pub fn run(command: &str, file: &Path, flags: &[String]) -> Value {
    let output = Command::new(env!("CARGO_BIN_EXE_loadline"))
        .arg(command)
        .arg(file)
        .args(flags)
        .args(["--format", "json"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn the_drift_of_real_servers_is_neither_a_deploy_nor_a_reason_for_distrust() {
    for recording in ["noisy-host", "recordings/caddy"] {
        let backtest = run("backtest", &case(&format!("{recording}/samples.csv")), &[]);
        for alert in backtest["alerts"].as_array().unwrap() {
            assert!(
                alert["alert"] != "demand_changed" && alert["alert"] != "model_untrusted",
                "{recording}: {alert}"
            );
        }
    }
}

#[test]
fn the_ranges_on_a_noisy_host_cover_what_was_measured_later() {
    let truth: Value =
        serde_json::from_slice(&std::fs::read(case("noisy-host/truth.json")).unwrap()).unwrap();
    let (_overload, steady) = truth["plateaus"].as_array().unwrap().split_last().unwrap();
    assert_eq!(steady.len(), 4);
    for plateau in steady {
        let rates: Vec<String> = plateau["throughput"]
            .as_object()
            .unwrap()
            .iter()
            .map(|(class, rate)| format!("--rate={class}={rate}"))
            .collect();
        let after = &run("analyze", &case("noisy-host/samples.csv"), &rates)["after"];
        for (range, measured) in [
            (&after["resources"][0]["load"], &plateau["utilization"]),
            (&after["classes"][2]["percentiles"]["0.95"], &plateau["client_latency"]["query_range"]["0.95"]),
        ] {
            let covered = range["low"].as_f64().unwrap()..=range["high"].as_f64().unwrap_or(f64::INFINITY);
            assert!(covered.contains(&measured.as_f64().unwrap()), "{measured} is outside {range}");
        }
    }
}
