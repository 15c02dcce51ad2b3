//! What both cases start and measure.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use loadline::internals::daemon::Sample;

use crate::common::{Daemon, Process, free_port, wait_until};

const WINDOW_SAMPLES: u32 = 480;

#[derive(Clone, Copy)]
pub struct Run {
    pub systems: usize,
    /// How long CPU time is measured for.
    pub seconds: f64,
    /// Of the scrapes, and of the daemon's samples.
    pub interval: f64,
}

impl Run {
    /// The head of a config, up to its list of systems.
    pub fn settings(self) -> String {
        let (window, horizon) = (self.interval * f64::from(WINDOW_SAMPLES), self.interval * 240.0);
        format!("interval: {}\nwindow: {window}\nhorizon: {horizon}\nsystems:\n", self.interval)
    }

    /// A full window of what `sample` gives for each time, up to `end`.
    pub fn window(self, end: f64, sample: impl FnMut(f64) -> Sample) -> Vec<Sample> {
        (0..WINDOW_SAMPLES).rev().map(|age| end - f64::from(age) * self.interval).map(sample).collect()
    }

    /// Milliseconds for each system and interval, of `cpu` seconds that were used over `seconds`.
    pub fn each(self, cpu: f64, seconds: f64) -> f64 {
        cpu / seconds * self.interval / self.systems as f64 * 1e3
    }

    /// Starts a Prometheus in `folder`, and gives its address. Each target is an address, and its labels as YAML.
    pub fn prometheus(self, folder: &Path, targets: &[(&str, String)]) -> (Process, String) {
        let target = |(address, labels): &(&str, String)| {
            format!("      - {{ targets: ['{address}'], labels: {{ {labels} }} }}\n")
        };
        let config = format!(
            "scrape_configs:\n  - job_name: apps\n    scrape_interval: {}s\n    static_configs:\n{}",
            self.interval,
            targets.iter().map(target).collect::<String>()
        );
        std::fs::create_dir_all(folder).unwrap();
        std::fs::write(folder.join("prometheus.yml"), config).unwrap();
        let address = format!("127.0.0.1:{}", free_port());
        let mut command = Command::new("prometheus");
        command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
        let mut process =
            Process::start(command.current_dir(folder).args(["--web.listen-address", &address]));
        process.wait_for_url(&format!("http://{address}/-/ready"));
        (process, address)
    }
}

/// Kills the daemon, and reports how soon the one that `start` gives serves predictions.
pub fn restart(mut daemon: Daemon, start: impl Fn() -> Daemon) {
    daemon.process.kill();
    let killed = Instant::now();
    let daemon = start();
    wait_until("readiness", || daemon.get("/-/ready").status == 200);
    let (systems, took) = (predicted(&daemon.get("/metrics").text()), killed.elapsed().as_secs_f64());
    println!("  after kill -9, {systems} systems had predictions in {took:.2} s");
    while daemon.get("/api/v1/systems").text().contains("\"from_storage\":true") {
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    let (refitted, cpu) = (killed.elapsed().as_secs_f64(), cpu_seconds(&daemon.process));
    println!("  and new fits in {refitted:.0} s, for {cpu:.0} s of CPU");
}

/// How many systems have predictions.
pub fn predicted(page: &str) -> usize {
    page.lines().filter(|line| line.starts_with("loadline_offered_load_ratio{")).count()
}

pub fn cpu_seconds(process: &Process) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", process.id())).unwrap();
    let ticks = stat
        .rsplit(") ")
        .next()
        .unwrap()
        .split(' ')
        .skip(11)
        .take(2)
        .map(|field| field.parse::<f64>().unwrap());
    ticks.sum::<f64>() / rustix::param::clock_ticks_per_second() as f64
}

pub fn resident_megabytes(process: &Process) -> f64 {
    let statm = std::fs::read_to_string(format!("/proc/{}/statm", process.id())).unwrap();
    statm.split(' ').nth(1).unwrap().parse::<f64>().unwrap() * rustix::param::page_size() as f64 / 1e6
}
