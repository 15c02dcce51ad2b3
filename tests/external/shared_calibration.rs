//! Calibration on recordings of real servers, which are not part of the package.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

fn shared(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared").join(path)
}

fn run(command: &str, file: &Path, flags: &[String]) -> Value {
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
fn flat_healthy_load_has_a_limit_for_its_mix_and_raises_no_alert() {
    let mut pods = csv::Reader::from_path(shared("data/online_boutique_nezha.csv")).unwrap();
    let names = pods.headers().unwrap().clone();
    let rows: Vec<csv::StringRecord> = pods.records().map(Result::unwrap).collect();
    let others =
        names.iter().enumerate().filter_map(|(column, name)| Some((column, name.strip_prefix("rate_")?)));
    let others: Vec<(usize, &str)> = others.filter(|&(_, service)| service != "frontend").collect();
    let cpu = names.iter().position(|name| name == "cpu_millicores_frontend").unwrap();

    // Whether the front end is nearly idle or not depends on the limit that it is measured against.
    for limit in [1000.0, 25.0] {
        let mut text = others.iter().map(|(_, service)| format!("throughput:{service},")).collect::<String>();
        text += "time,utilization:cpu\n";
        for row in &rows {
            text.extend(others.iter().map(|&(column, _)| format!("{},", &row[column])));
            text += &format!("{},{}\n", &row[0], row[cpu].parse::<f64>().unwrap() / limit);
        }
        let file = tempfile::NamedTempFile::with_suffix(".csv").unwrap();
        std::fs::write(&file, text).unwrap();
        let analysis = run("analyze", file.path(), &[]);
        let (now, text) = (&analysis["before"], analysis.to_string());
        let low = now["mix"]["saturation_rate"]["low"].as_f64().unwrap();
        assert!(analysis["trusted"] == true && low > 96.0, "{analysis}");
        assert!(limit > 100.0 || text.contains("too steady to tell the classes apart"), "{analysis}");
        assert_eq!(run("backtest", file.path(), &[])["alerts"].as_array().unwrap().len(), 0);
    }
}

#[test]
fn the_drift_of_real_servers_is_neither_a_deploy_nor_a_reason_for_distrust() {
    for recording in ["noisy-host", "recordings/caddy"] {
        let backtest = run("backtest", &shared(&format!("reference/{recording}/samples.csv")), &[]);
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
        serde_json::from_slice(&std::fs::read(shared("reference/noisy-host/truth.json")).unwrap()).unwrap();
    let (_overload, steady) = truth["plateaus"].as_array().unwrap().split_last().unwrap();
    assert_eq!(steady.len(), 4);
    for plateau in steady {
        let rates: Vec<String> = plateau["throughput"]
            .as_object()
            .unwrap()
            .iter()
            .map(|(class, rate)| format!("--rate={class}={rate}"))
            .collect();
        let after = &run("analyze", &shared("reference/noisy-host/samples.csv"), &rates)["after"];
        for (range, measured) in [
            (&after["resources"][0]["load"], &plateau["utilization"]),
            (&after["classes"][2]["percentiles"]["0.95"], &plateau["client_latency"]["query_range"]["0.95"]),
        ] {
            let covered = range["low"].as_f64().unwrap()..=range["high"].as_f64().unwrap_or(f64::INFINITY);
            assert!(covered.contains(&measured.as_f64().unwrap()), "{measured} is outside {range}");
        }
    }
}
