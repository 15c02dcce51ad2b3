//! `init` and then `check`, as a new user runs them, against Debian's Prometheus, Caddy and HAProxy.

use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Database, Process, Server, free_port, get, scrape_job};

/// A finished run of the program.
pub struct Loadline {
    pub success: bool,
    pub stdout: String,
    pub stderr: String,
}

impl Loadline {
    pub fn run(arguments: &[&str]) -> Self {
        let output = Command::new(env!("CARGO_BIN_EXE_loadline")).args(arguments).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { success: output.status.success(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    pub fn with_config(command: &str, config: &str, flags: &[&str]) -> Self {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, config).unwrap();
        Self::run(&[&[command, "--config.file", file.path().to_str().unwrap()], flags].concat())
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("{}{}", self.stdout, self.stderr))
    }
}

/// The config that `init` writes, and the report on its systems of a `check` that must accept it.
#[track_caller]
fn init_and_check(arguments: &[&str]) -> (String, Value) {
    let init = Loadline::run(&[&["init"], arguments].concat());
    assert!(init.success, "{}", init.stderr);
    let check = Loadline::with_config("check", &init.stdout, &["--format", "json"]);
    assert!(check.success, "{}{}{}", init.stdout, check.stdout, check.stderr);
    (init.stdout, check.json()["systems"].clone())
}

#[track_caller]
fn refusal(arguments: &[&str]) -> String {
    let init = Loadline::run(&[&["init"], arguments].concat());
    assert!(!init.success && init.stdout.is_empty(), "{}", init.stdout);
    init.stderr
}

fn node_exporter() -> (Process, String) {
    let address = format!("127.0.0.1:{}", free_port());
    let flags = ["--web.listen-address", &address, "--collector.disable-defaults", "--collector.cpu"];
    let mut process = Process::start(Command::new("prometheus-node-exporter").args(flags));
    process.wait_for_url(&format!("http://{address}/metrics"));
    (process, format!("http://{address}"))
}

fn caddy(folder: &TempDir, options: &str) -> (Process, String) {
    let port = free_port();
    let config = format!(
        "{{\nadmin off\nauto_https off\n{options}\n}}\n\
         :{port} {{\nbind 127.0.0.1\nencode gzip\nheader X-A b\nmetrics /metrics\nrespond /hello hello\nfile_server\n}}\n"
    );
    std::fs::write(folder.path().join("Caddyfile"), config).unwrap();
    let mut command = Command::new("caddy");
    command
        .arg("run")
        .current_dir(folder)
        .envs(["XDG_DATA_HOME", "XDG_CONFIG_HOME"].map(|name| (name, folder.path())));
    let (mut process, url) = (Process::start(&mut command), format!("http://127.0.0.1:{port}"));
    process.wait_for_url(&format!("{url}/hello"));
    (process, url)
}

fn haproxy(folder: &TempDir, backend: &Server) -> (Process, String) {
    let (port, backend) = (free_port(), backend.url.trim_start_matches("http://"));
    let config = format!(
        "defaults\n mode http\n timeout client 5s\n timeout server 5s\n timeout connect 5s\n\
         frontend web\n bind 127.0.0.1:{port}\n http-request use-service prometheus-exporter if {{ path /metrics }}\n \
         use_backend images if {{ path /images }}\n default_backend pages\n\
         backend pages\n server a {backend}\nbackend images\n server a {backend}\n"
    );
    std::fs::write(folder.path().join("haproxy.cfg"), config).unwrap();
    let mut process =
        Process::start(Command::new("haproxy").args(["-db", "-f", "haproxy.cfg"]).current_dir(folder));
    let url = format!("http://127.0.0.1:{port}");
    process.wait_for_url(&format!("{url}/images"));
    (process, url)
}

#[test]
fn prometheus_as_the_service_is_classed_by_handler() {
    let prometheus = Database::prometheus("");
    let (config, systems) = init_and_check(&[&format!("{}/metrics", prometheus.url)]);
    assert!(config.contains("Recognised as Prometheus"), "{config}");
    assert_eq!(systems[0]["classes"], json!(["/api/v1/query"]));
    assert!(refusal(&[&prometheus.url]).contains("give its /metrics page"));
}

#[test]
fn caddy_is_told_what_to_enable_and_then_counts_each_request_once() {
    let folder = TempDir::new().unwrap();
    let (_without, url) = caddy(&folder, "");
    assert!(refusal(&[&url]).contains("servers { metrics }"));

    let (_with, url) = caddy(&folder, "servers {\nmetrics\n}");
    std::fs::write(folder.path().join("file"), "").unwrap();
    get(&format!("{url}/file")).text();
    get(&format!("{url}/metrics")).text();
    let (_, systems) = init_and_check(&[&url]);
    assert_eq!(systems[0]["classes"], json!(["srv0 GET file_server", "srv0 GET static_response"]));
}

#[test]
fn haproxy_is_told_to_add_node_exporter_and_then_works_directly_and_through_prometheus() {
    let (folder, backend) = (TempDir::new().unwrap(), Server::page(String::new));
    let ((_haproxy, url), (_node, node)) = (haproxy(&folder, &backend), node_exporter());
    assert!(refusal(&[&url]).contains("--cpu http://HOST:9100/metrics"));
    assert!(refusal(&[&node]).contains("This is node_exporter"));
    let (_, systems) = init_and_check(&[&url, "--cpu", &node]);
    assert_eq!(systems[0]["classes"], json!(["images", "pages"]));
    assert!(systems[0]["measured"].as_str().unwrap().contains("cpu is"), "{systems}");

    let jobs = scrape_job("edge", &url, "1s") + &scrape_job("node", &node, "1s");
    let prometheus = Database::prometheus(&format!("scrape_configs:\n{jobs}"));
    prometheus.wait_for_value("count(up == 1) == 2");
    let (config, systems) = init_and_check(&[&prometheus.url]);
    assert!(config.contains("node_cpu_seconds_total{instance="), "{config}");
    assert_eq!((systems.as_array().unwrap().len(), &systems[0]["name"]), (1, &json!("edge")));
}

#[test]
fn the_pace_of_pushed_metrics_comes_from_their_samples() {
    let start = crate::support::now() as u32 - 20 * 60 - 5;
    let series = [
        ("http_requests_total{job=\"shop\",route=\"/a\"}", 600),
        ("process_cpu_seconds_total{job=\"shop\"}", 12),
    ];
    let lines = series
        .map(|(name, step)| (0..=20).map(move |at| format!("{name} {} {}\n", at * step, start + 60 * at)));
    let prometheus = Database::prometheus_with("", &lines.into_iter().flatten().collect::<String>(), &[]);
    let (config, systems) = init_and_check(&[&prometheus.url]);
    assert!(
        config.contains("interval: 60s") && !systems.to_string().contains("less often"),
        "{config}{systems}"
    );
}
