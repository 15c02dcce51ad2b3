//! The `prometheus` source against Debian's Prometheus and VictoriaMetrics, on a history whose truth is known.

use std::fmt::Write;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::init::Loadline;
use crate::support::{
    Daemon, Database, Process, Server, Service, certificates, free_port, now, scrape_job, wait_until,
};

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
            let (time, labels) =
                (start + scrape * SCRAPE_SECONDS + offset, format!("job=\"{app}\",instance=\"{instance}\""));
            for (class, (route, demand)) in DEMANDS.iter().enumerate() {
                let wave = (f64::from(scrape) / [9.0, 14.0][class]).sin();
                let requests = ([600.0, 45.0][class] * (1.0 + 0.6 * wave)).round();
                counts[class] += requests;
                cpu += requests * demand * cost;
                let (labels, count) = (format!("{labels},route=\"{route}\""), counts[class]);
                writeln!(series[3 * class], "wait_seconds_count{{{labels}}} {count} {time}").unwrap();
                writeln!(
                    series[3 * class + 1],
                    "wait_seconds_sum{{{labels}}} {} {time}",
                    count * demand * cost * 1.4
                )
                .unwrap();
                writeln!(series[3 * class + 2], "wait_seconds_bucket{{{labels},le=\"1.0\"}} {count} {time}")
                    .unwrap();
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
    let result =
        Loadline::with_config("analyze", config, &[&["--from", "-3h", "--format", "json"], flags].concat())
            .json();
    for (route, demand) in DEMANDS {
        let estimate =
            result["demands"]["cpu"][route]["value"].as_f64().unwrap_or_else(|| panic!("{result}"));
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

    let expressions = config(
        url,
        "",
        "sum by (route) (wait_seconds_count{job=\"b\"})",
        "sum(cpu_seconds_total{job=\"b\"})",
    );
    assert_demands(&expressions, &[], 2.0);

    let fleet = config(url, "for_each: [job]", "wait_seconds", "cpu_seconds_total");
    assert_eq!(check(&fleet)["systems"], json!(["shop:a", "shop:b"]));
    assert_demands(&fleet, &["--system", "shop:b"], 2.0);

    let derived = |metric| format!("label_replace({metric}, \"app\", \"app-$1\", \"job\", \"(.*)\")");
    let fleet = config(url, "for_each: [app]", &derived("wait_seconds"), &derived("cpu_seconds_total"));
    assert_demands(&fleet, &["--system", "shop:app-a"], 1.0);

    let daemon = Daemon::start(
        &config(url, "window: 30m", "wait_seconds{job=\"b\"}", "cpu_seconds_total{job=\"b\"}"),
        &[],
    );
    daemon.wait_for_metric("loadline_demand_seconds", &["/u/{id}"], |demand| {
        (demand / 0.08 - 1.0).abs() < 0.03
    });
    assert!(!daemon.process.log().contains("cannot load"), "{}", daemon.process.log());

    let misspelt = check(&config(url, "", "wait_seconds{job=\"c\"}", "cpu_second_total"));
    let errors = misspelt["errors"].to_string();
    assert!(
        errors.contains("that `job` has: a, b.") && errors.contains("Did you mean `cpu_seconds_total`?"),
        "{errors}"
    );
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
    assert_demands(
        &config(&database.url, "", "wait_seconds{job=\"a\"}", "cpu_seconds_total{job=\"a\"}"),
        &[],
        1.0,
    );
}

#[test]
fn victoria_metrics_is_followed_live() {
    let (service, jobs) = (Service::half_busy().serve(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&jobs, format!("scrape_configs:\n{}", scrape_job("shop", &service.url, "200ms"))).unwrap();
    let database = Database::victoria_metrics("", &["-promscrape.config", jobs.path().to_str().unwrap()]);
    let system = Service::system_from("shop", &format!("prometheus: {{ url: '{}' }}", database.url));
    let daemon = Daemon::start(&format!("interval: 200ms\nsystems:\n{system}"), &[]);
    daemon.wait_for_metric("loadline_demand_seconds", &["heavy"], |demand| {
        (demand / 0.0016 - 1.0).abs() < 0.15
    });
}

/// A protobuf field that holds bytes, fewer than 128 of them.
fn nested(field: u8, bytes: &[u8]) -> Vec<u8> {
    [&[field << 3 | 2, bytes.len() as u8], bytes].concat()
}

fn double(field: u8, value: f64) -> Vec<u8> {
    [&[field << 3 | 1][..], &value.to_le_bytes()].concat()
}

fn varint(field: u8, value: u64) -> Vec<u8> {
    let groups = (0..10).map(|group| (value >> (7 * group)) as u8 & 0x7f | if group < 9 { 0x80 } else { 0 });
    [field << 3].into_iter().chain(groups).collect()
}

/// A page in the protobuf format, the only one with native histograms. Every request takes 0.4 s.
fn native_page(requests: u64) -> Vec<u8> {
    // At schema 0, the bucket with index -1 (1 in zigzag form) runs from 0.25 to 0.5.
    let span = nested(12, &[varint(1, 1), varint(2, 1)].concat());
    let histogram = [
        varint(1, requests),
        double(2, 0.4 * requests as f64),
        double(6, 1e-9),
        span,
        varint(13, 2 * requests),
    ];
    let family = |name: &str, kind: u8, metric: Vec<u8>| {
        nested(0, &[nested(1, name.as_bytes()), vec![3 << 3, kind], nested(4, &metric)].concat())[1..]
            .to_vec()
    };
    let cpu = nested(3, &double(1, requests as f64 / 1000.0));
    [family("wait_seconds", 4, nested(7, &histogram.concat())), family("cpu_seconds_total", 0, cpu)].concat()
}

#[test]
fn native_histograms_are_read_from_prometheus() {
    let start = now();
    let service = Server::start(move |_, stream| {
        let kind =
            "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; encoding=delimited";
        let head = format!("HTTP/1.1 200 OK\r\ncontent-type: {kind}\r\nconnection: close\r\n\r\n");
        let page = native_page(((now() - start) * 100.0) as u64 + 1);
        let _ = std::io::Write::write_all(stream, &[head.as_bytes(), &page].concat());
    });
    let jobs = format!("scrape_configs:\n{}", scrape_job("shop", &service.url, "200ms"));
    let prometheus = Database::prometheus_with(&jobs, "", &["--enable-feature=native-histograms"]);
    prometheus.wait_for_value("count_over_time(cpu_seconds_total[1m]) > 8");
    let config = config(&prometheus.url, "interval: 200ms", "wait_seconds", "cpu_seconds_total");
    let report = check(&config.replace(", class_labels: [route]", "")).to_string();
    assert!(
        report.contains("as native histograms") && report.contains("taking 400 ms on average"),
        "{report}"
    );
}

#[test]
fn a_page_behind_mutual_tls_and_a_password_is_read() {
    let (folder, address) = (TempDir::new().unwrap(), format!("127.0.0.1:{}", free_port()));
    certificates(folder.path(), "DNS:server.test");
    let web = format!(
        "tls_server_config: {{ cert_file: server.crt, key_file: server.key, client_ca_file: ca.crt, \
         client_auth_type: RequireAndVerifyClientCert }}\nbasic_auth_users: {{ me: '{}' }}",
        bcrypt::hash("hunter2", 4).unwrap()
    );
    std::fs::write(folder.path().join("web.yml"), web).unwrap();
    std::fs::write(folder.path().join("password"), "hunter2\n").unwrap();
    let flags =
        ["--web.listen-address", &address, "--web.config.file=web.yml", "--collector.disable-defaults"];
    let mut exporter =
        Process::start(Command::new("prometheus-node-exporter").args(flags).current_dir(&folder));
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
    let (client, password) = (
        "cert_file: $/client.crt, key_file: $/client.key",
        "basic_auth: { username: me, password_file: $/password }",
    );
    let trusting = format!("{client}, ca_file: $/ca.crt, server_name: server.test");
    assert_eq!(errors(&trusting, password), "[]");
    assert_eq!(errors(&format!("{client}, insecure_skip_verify: true"), password), "[]");
    assert!(errors(&trusting, "").contains("HTTP 401"));
    assert!(errors(&format!("{client}, ca_file: $/ca.crt"), password).contains("server_name"));
    assert!(errors(client, password).contains("ca_file"));
}
