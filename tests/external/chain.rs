//! The whole way of a warning: a loaded server, Prometheus, loadline, the shipped rules, Alertmanager, a webhook.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use serde_json::Value;

use crate::support::{Daemon, Database, Process, Server, free_port, get, respond, run, scrape_job};
use crate::traffic;

/// The server is said to have this much of a core, which a busy machine can still give it.
const CORES: f64 = 0.4;
const HEAVY_RATE: f64 = 3.0;
/// The light class is the one that grows, since its larger counts show a trend sooner.
const STEADY_LIGHT_RATE: f64 = 100.0;

fn start_alertmanager(folder: &std::path::Path, webhook: &str) -> (Process, String) {
    let config = folder.join("alertmanager.yml");
    let route = "route: { receiver: hook, group_by: [alertname], group_wait: 0s, group_interval: 1s }";
    std::fs::write(
        &config,
        format!("{route}\nreceivers: [{{ name: hook, webhook_configs: [{{ url: '{webhook}' }}] }}]\n"),
    )
    .unwrap();
    let address = format!("127.0.0.1:{}", free_port());
    let mut command = Command::new("prometheus-alertmanager");
    command.arg("--config.file").arg(config).arg("--storage.path").arg(folder);
    let mut process =
        Process::start(command.args(["--web.listen-address", &address, "--cluster.listen-address="]));
    process.wait_for_url(&format!("http://{address}/-/ready"));
    (process, address)
}

#[test]
fn a_webhook_is_warned_of_saturation_with_the_class_and_the_time_left() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_loadline"));
    let mut server =
        command.args(["demo", "--server"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut addresses = BufReader::new(server.stdout.take().unwrap()).lines().map(Result::unwrap);
    let (server_url, metrics_url) = (addresses.next().unwrap(), addresses.next().unwrap());

    let received = Arc::new(Mutex::new(Vec::new()));
    let inbox = received.clone();
    let webhook = Server::start(move |request, stream| {
        let notification: Value = serde_json::from_str(&request.body).unwrap();
        inbox.lock().unwrap().extend(notification["alerts"].as_array().unwrap().clone());
        respond(stream, 200, "");
    });
    let warning = || {
        received
            .lock()
            .unwrap()
            .iter()
            .find(|alert: &&Value| alert["labels"]["alertname"] == "LoadlineSaturationPredicted")
            .cloned()
    };
    let folder = tempfile::tempdir().unwrap();
    let (_alertmanager, alertmanager) = start_alertmanager(folder.path(), &webhook.url);

    let address = format!("127.0.0.1:{}", free_port());
    let prometheus = Database::prometheus(&format!(
        "global: {{ evaluation_interval: 500ms }}
rule_files: ['{}/deploy/prometheus/rules.yml']
alerting: {{ alertmanagers: [{{ static_configs: [{{ targets: ['{alertmanager}'] }}] }}] }}
scrape_configs:\n{}{}",
        env!("CARGO_MANIFEST_DIR"),
        scrape_job("shop", &metrics_url, "250ms"),
        scrape_job("loadline", &address, "500ms"),
    ));
    let config = format!(
        "interval: 250ms
horizon: 1m
systems:
  - name: shop
    prometheus: {{ url: '{}', delay: 500ms }}
    requests: {{ counter: 'http_request_duration_seconds_count{{job=\"shop\"}}', class_labels: [class] }}
    resources: [{{ name: cpu, busy_seconds: 'process_cpu_seconds_total{{job=\"shop\"}}', servers: {CORES} }}]",
        prometheus.url
    );
    let daemon = Daemon::start(&config, &["--web.listen-address", &address]);

    let (light, heavy) = (format!("{server_url}/light"), format!("{server_url}/heavy"));
    let send = |rate, second: u32| traffic::send(&[(&light, rate), (&heavy, HEAVY_RATE)], 1.0, second.into());
    let learned = (0..90).any(|second| {
        send(STEADY_LIGHT_RATE, second);
        second > 20 && daemon.metric("loadline_demand_seconds", &[]).is_some()
    });
    assert!(learned && warning().is_none());
    let rate = |second| STEADY_LIGHT_RATE + 5.0 * f64::from(second);
    let limit = (CORES - HEAVY_RATE * 0.016) / 0.001;
    let warning = (0..).take_while(|&second| rate(second) < limit).find_map(|second| {
        send(rate(second), 100 + second);
        warning()
    });

    let warning = warning.expect("no warning came before the overload");
    assert_eq!(
        (&warning["labels"]["system"], &warning["labels"]["severity"]),
        (&"shop".into(), &"warning".into())
    );
    let description = warning["annotations"]["description"].as_str().unwrap();
    assert!(description.contains("is left") && description.contains("The class light"), "{description}");
    let runbook = warning["annotations"]["runbook_url"].as_str().unwrap();
    assert!(get(runbook).text().contains("id=\"saturation_predicted\""), "{runbook}");

    assert_eq!(prometheus.wait_for_value("up{job=\"loadline\"}"), 1.0);
    assert_eq!(run(Command::new("promtool").args(["check", "metrics"]), &daemon.get("/metrics").text()), "");
    assert!(server.wait().unwrap().success());
}
