//! `loadline run` in the background.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::{Process, Reply, get, metric, wait_for};

/// A running daemon.
pub struct Daemon {
    /// The process, for its log and for signals.
    pub process: Process,
    /// The base address, as `http://127.0.0.1:PORT`.
    pub url: String,
    /// Its config file.
    pub config: PathBuf,
    _folder: TempDir,
}

impl Daemon {
    /// Runs the daemon on the text of a config, with more flags, and waits until it listens.
    /// It takes a free port unless `flags` name an address.
    #[track_caller]
    pub fn start(config_text: &str, flags: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let config = folder.path().join("loadline.yaml");
        std::fs::write(&config, config_text).unwrap();
        Self::run(&[&["--config.file", config.to_str().unwrap()], flags].concat(), folder)
    }

    /// The same with no config file.
    #[track_caller]
    pub fn without_config(flags: &[&str]) -> Self {
        Self::run(flags, TempDir::new().unwrap())
    }

    #[track_caller]
    fn run(flags: &[&str], folder: TempDir) -> Self {
        let config = folder.path().join("loadline.yaml");
        let mut command = Command::new(env!("CARGO_BIN_EXE_loadline"));
        command.arg("run").args(flags);
        if !flags.iter().any(|flag| flag.starts_with("--web.listen-address")) {
            command.arg("--web.listen-address=127.0.0.1:0");
        }
        let mut process = Process::start(&mut command);
        let line = process.wait_for_line("listening on ");
        let url = line.split("listening on ").nth(1).unwrap().split([' ', '"']).next().unwrap();
        Self { process, url: url.trim_end_matches('/').to_owned(), config, _folder: folder }
    }

    /// A GET of `path`, which starts with a slash.
    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        get(&format!("{}{path}", self.url))
    }

    /// The value now of a series on `/metrics`; see [`metric`].
    #[track_caller]
    pub fn metric(&self, name: &str, labels: &[&str]) -> Option<f64> {
        metric(&self.get("/metrics").text(), name, labels)
    }

    /// Waits until a series exists with a value that `accept` takes, and returns the value.
    #[track_caller]
    pub fn wait_for_metric(&self, name: &str, labels: &[&str], accept: impl Fn(f64) -> bool) -> f64 {
        wait_for(&format!("{name} {labels:?}"), || self.metric(name, labels).filter(|&value| accept(value)))
    }
}
