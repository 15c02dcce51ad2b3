//! A real Prometheus or VictoriaMetrics.

use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::{Process, encode, free_port, get, request, run, wait_for};

/// A running server of the Prometheus query API.
pub struct Database {
    /// The process, for its log and for signals.
    pub process: Process,
    /// The base address, as `http://127.0.0.1:PORT`.
    pub url: String,
    command: Command,
    _folder: TempDir,
}

impl Database {
    /// Starts Prometheus on the text of a config, in which `$SELF` stands for its own host and port.
    pub fn prometheus(config: &str) -> Self {
        Self::prometheus_with(config, "", &[])
    }

    /// Starts Prometheus with more flags, and with `history`: OpenMetrics text with timestamps, or nothing.
    pub fn prometheus_with(config: &str, history: &str, flags: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let address = format!("127.0.0.1:{}", free_port());
        let (file, data) = (folder.path().join("prometheus.yml"), folder.path().join("data"));
        std::fs::write(&file, config.replace("$SELF", &address)).unwrap();
        if !history.is_empty() {
            write_blocks(history, &folder.path().join("history.om"), &data);
        }
        let mut command = Command::new("prometheus");
        command.arg("--config.file").arg(file).arg("--storage.tsdb.path").arg(data);
        command.args(["--web.listen-address", &address, "--storage.tsdb.retention.time=10y"]).args(flags);
        Self::start(command, &address, folder)
    }

    /// Starts VictoriaMetrics with `history`: OpenMetrics text with timestamps, or nothing.
    pub fn victoria_metrics(history: &str, flags: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let address = format!("127.0.0.1:{}", free_port());
        let mut command = Command::new("victoria-metrics");
        command.arg("-storageDataPath").arg(folder.path());
        command.args(["-httpListenAddr", &address, "-retentionPeriod=120"]).args(flags);
        let database = Self::start(command, &address, folder);
        if !history.is_empty() {
            let reply =
                request("POST", &format!("{}/api/v1/import/prometheus", database.url), &[], history).unwrap();
            assert_eq!(reply.status, 204, "{}", reply.body);
            get(&format!("{}/internal/force_flush", database.url)).text();
        }
        database
    }

    fn start(mut command: Command, address: &str, folder: TempDir) -> Self {
        let url = format!("http://{address}");
        Self { process: Self::launch(&mut command, &url), url, command, _folder: folder }
    }

    fn launch(command: &mut Command, url: &str) -> Process {
        let mut process = Process::start(command);
        process.wait_for_url(&format!("{url}/api/v1/query?query=1"));
        process
    }

    /// Starts it again on the same address and data, after ending it if it still runs.
    pub fn restart(&mut self) {
        self.process.kill();
        self.process = Self::launch(&mut self.command, &self.url);
    }

    /// The series that an instant query finds now. The query must be valid.
    #[track_caller]
    pub fn query(&self, promql: &str) -> Vec<Value> {
        let reply = get(&format!("{}/api/v1/query?query={}", self.url, encode(promql)));
        assert_eq!(reply.status, 200, "{promql}: {}", reply.body);
        reply.json()["data"]["result"].as_array().unwrap().clone()
    }

    /// Waits until an instant query finds a series, and returns the value of the first.
    #[track_caller]
    pub fn wait_for_value(&self, promql: &str) -> f64 {
        wait_for(promql, || self.query(promql).first()?["value"][1].as_str()?.parse().ok())
    }
}

fn write_blocks(history: &str, file: &Path, data: &Path) {
    std::fs::write(file, format!("{}\n# EOF\n", history.trim_end().trim_end_matches("# EOF").trim_end()))
        .unwrap();
    let arguments = ["tsdb", "create-blocks-from", "--max-block-duration=720h", "openmetrics"];
    run(Command::new("promtool").args(arguments).arg(file).arg(data), "");
}
