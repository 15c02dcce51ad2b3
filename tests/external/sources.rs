//! The `prometheus` source against Debian's Prometheus and VictoriaMetrics, on a history whose truth is known.

use std::fmt::Write;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::init::Loadline;
use crate::support::{Process, free_port, now, run, wait_until};
use crate::support::Database;

const SCRAPES: u32 = 480;
const SCRAPE_SECONDS: u32 = 15;
const DEMANDS: [(&str, f64); 2] = [("/cheap", 0.002), ("/u/{id}", 0.040)];

/// Two hours that end now, of the service `a` on two replicas, and of `b`, whose demands are twice as large.
/// The replicas are scraped at different moments, and one restarts.
fn history() -> String {
    let start = now() as u32 - SCRAPES * SCRAPE_SECONDS;
    let mut lines = [String::new(), String::new()];
    for (app, instance, offset, cost) in [("a", 1, 0, 1.0), ("a", 2, 7, 1.0), ("b", 3, 4, 2.0)] {
        let (mut counts, mut cpu) = ([0.0; 2], 0.0);
        let mut series = [const { String::new() }; 7];
        for scrape in 0..SCRAPES {
            if instance == 2 && scrape == 200 {
                (counts, cpu) = ([0.0; 2], 0.0);
            }
            let (time, labels) = (start + scrape * SCRAPE_SECONDS + offset, format!("job=\"{app}\",instance=\"{instance}\""));
            for (class, (route, demand)) in DEMANDS.iter().enumerate() {
                let wave = (f64::from(scrape) / [9.0, 14.0][class]).sin();
                let requests = ([600.0, 45.0][class] * (1.0 + 0.6 * wave)).round();
                counts[class] += requests;
                cpu += requests * demand * cost;
                let (labels, count) = (format!("{labels},route=\"{route}\""), counts[class]);
                writeln!(series[3 * class], "wait_seconds_count{{{labels}}} {count} {time}").unwrap();
                writeln!(series[3 * class + 1], "wait_seconds_sum{{{labels}}} {} {time}", count * demand * cost * 1.4).unwrap();
                writeln!(series[3 * class + 2], "wait_seconds_bucket{{{labels},le=\"1.0\"}} {count} {time}").unwrap();
            }
            writeln!(series[6], "cpu_seconds_total{{{labels}}} {cpu:.2} {time}").unwrap();
        }
        lines[0] += &series[..6].concat();
        lines[1] += &series[6];
    }
    lines.concat()
}

fn config(url: &str, keys: &str, histogram: &str, cpu: &str) -> String {
    format!(
        "systems:
  - name: shop
    prometheus: {{ url: '{url}' }}
    {keys}
    requests: {{ histogram: '{histogram}', class_labels: [route] }}
    resources: [{{ name: cpu, busy_seconds: '{cpu}' }}]
"
    )
}

#[track_caller]
fn assert_demands(config: &str, flags: &[&str], cost: f64) {
    let result = Loadline::with_config("analyze", config, &[&["--from", "-3h", "--format", "json"], flags].concat()).json();
    for (route, demand) in DEMANDS {
        let estimate = result["demands"]["cpu"][route]["value"].as_f64().unwrap_or_else(|| panic!("{result}"));
        assert!((estimate / (demand * cost) - 1.0).abs() < 0.03, "{route}: {estimate}\n{config}");
    }
}

fn check(config: &str) -> Value {
    Loadline::with_config("check", config, &["--format", "json"]).json()["systems"][0].clone()
}

fn selectors_expressions_and_fleets_give_the_true_demands(database: &Database) {
    let url = &database.url;
    wait_until("the history is there", || database.query("cpu_seconds_total[10m]").len() == 3);
    let selectors = config(url, "", "wait_seconds{job=\"a\"}", "cpu_seconds_total{job=\"a\"}");
    assert_demands(&selectors, &[], 1.0);
    let report = check(&selectors);
    assert_eq!((&report["errors"], &report["classes"]), (&json!([]), &json!(["/cheap", "/u/{id}"])));
    assert!(report["measured"].as_str().unwrap().contains("on 2 × 1 server"), "{report}");

    let expressions = config(url, "", "sum by (route) (wait_seconds_count{job=\"b\"})", "sum(cpu_seconds_total{job=\"b\"})");
    assert_demands(&expressions, &[], 2.0);

    let fleet = config(url, "for_each: [job]", "wait_seconds", "cpu_seconds_total");
    assert_eq!(check(&fleet)["systems"], json!(["shop:a", "shop:b"]));
    assert_demands(&fleet, &["--system", "shop:b"], 2.0);

    let misspelt = check(&config(url, "", "wait_seconds{job=\"c\"}", "cpu_second_total"));
    let errors = misspelt["errors"].to_string();
    assert!(errors.contains("that `job` has: a, b.") && errors.contains("Did you mean `cpu_seconds_total`?"), "{errors}");
}

#[test]
fn prometheus_gives_the_true_demands() {
    selectors_expressions_and_fleets_give_the_true_demands(&Database::prometheus_with("", &history(), &[]));
}

#[test]
fn victoria_metrics_gives_the_true_demands() {
    selectors_expressions_and_fleets_give_the_true_demands(&Database::victoria_metrics(&history(), &[]));
}

#[test]
fn history_is_split_to_fit_a_prometheus_that_loads_few_samples() {
    let database = Database::prometheus_with("", &history(), &["--query.max-samples=700"]);
    assert_demands(&config(&database.url, "", "wait_seconds{job=\"a\"}", "cpu_seconds_total{job=\"a\"}"), &[], 1.0);
}

/// Writes `NAME.crt` and `NAME.key`, signed by `ca` unless it is the authority itself.
fn certificate(folder: &TempDir, name: &str) {
    let mut command = Command::new("openssl");
    command.current_dir(folder).args(["req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]);
    command.args(["-subj", &format!("/CN={name}"), "-keyout", &format!("{name}.key"), "-out", &format!("{name}.crt")]);
    if name != "ca" {
        command.args(["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]);
        command.args(["-addext", &format!("subjectAltName=DNS:{name}.test")]);
    }
    run(&mut command, "");
}

#[test]
fn a_page_behind_mutual_tls_and_a_password_is_read() {
    let (folder, address) = (TempDir::new().unwrap(), format!("127.0.0.1:{}", free_port()));
    ["ca", "server", "client"].iter().for_each(|name| certificate(&folder, name));
    let web = format!(
        "tls_server_config: {{ cert_file: server.crt, key_file: server.key, client_ca_file: ca.crt, \
         client_auth_type: RequireAndVerifyClientCert }}\nbasic_auth_users: {{ me: '{}' }}",
        bcrypt::hash("hunter2", 4).unwrap()
    );
    std::fs::write(folder.path().join("web.yml"), web).unwrap();
    std::fs::write(folder.path().join("password"), "hunter2\n").unwrap();
    let flags = ["--web.listen-address", &address, "--web.config.file=web.yml", "--collector.disable-defaults"];
    let mut exporter = Process::start(Command::new("prometheus-node-exporter").args(flags).current_dir(&folder));
    exporter.wait_for_line("TLS is enabled");

    let errors = |tls: &str, keys: &str| {
        let config = format!(
            "systems:
  - name: node
    scrape: {{ urls: ['https://{address}'], tls_config: {{ {tls} }}, {keys} }}
    requests: {{ counter: promhttp_metric_handler_requests_total }}
    resources: [{{ name: cpu, busy_seconds: process_cpu_seconds_total }}]"
        );
        check(&config.replace('$', folder.path().to_str().unwrap()))["errors"].to_string()
    };
    let (client, password) = ("cert_file: $/client.crt, key_file: $/client.key", "basic_auth: { username: me, password_file: $/password }");
    let trusting = format!("{client}, ca_file: $/ca.crt, server_name: server.test");
    assert_eq!(errors(&trusting, password), "[]");
    assert_eq!(errors(&format!("{client}, insecure_skip_verify: true"), password), "[]");
    assert!(errors(&trusting, "").contains("HTTP 401"));
    assert!(errors(&format!("{client}, ca_file: $/ca.crt"), password).contains("server_name"));
    assert!(errors(client, password).contains("ca_file"));
}
