//! The daemon's CPU and memory, beside a Prometheus that only scrapes the same pages, and an idle node_exporter.
//!
//!     cargo bench --features internals --bench fleet -- [--seconds N] [SYSTEMS...]
//!
//! The daemon starts from stored, full windows, keeps storing, and has its `/metrics` read once an interval.
//! Prometheus starts empty, so its memory is less than it would be after two hours. Needs Linux.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark fails by panicking")]

#[path = "../../tests/common/mod.rs"]
pub mod common;
mod services;

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use common::{Daemon, Process, free_port, get, metric, now, wait_until};
use services::{CORES, DURATIONS, Service};

/// Shorter than the default of 15 s, so that a few minutes hold many assessments. Both programs use it.
const INTERVAL: f64 = 3.0;
const WINDOW_SAMPLES: u32 = 480;
/// After a start, the daemon searches for each class's usable rate, two classes an assessment. This outlasts that.
const WARM_UP: f64 = 150.0;

fn main() {
    let (mut seconds, mut sizes) = (360.0, Vec::new());
    let mut arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--seconds" => seconds = arguments.next().unwrap().parse().unwrap(),
            size => sizes.push(size.parse().unwrap()),
        }
    }
    loadline::internals::daemon::allow_many_files();
    for systems in if sizes.is_empty() { vec![1, 200, 1000] } else { sizes } {
        measure(systems, seconds);
    }
}

fn measure(systems: usize, seconds: f64) {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let address = runtime.block_on(services::serve(systems));
    let folder = tempfile::tempdir().unwrap();
    let (config, storage) = (config(systems, &address), folder.path().join("state"));
    let end = now();
    loadline::internals::daemon::store_history(&config, &storage, |index| {
        let mut service = Service::new(index);
        (0..WINDOW_SAMPLES)
            .rev()
            .map(|age| service.sample(end - f64::from(age) * INTERVAL, INTERVAL))
            .collect()
    })
    .unwrap();

    let (rival_name, rival) = if systems == 1 {
        ("idle node_exporter", node_exporter())
    } else {
        ("Prometheus", prometheus(systems, &address, folder.path()))
    };
    let start = || Daemon::start(&config, &["--storage.path", storage.to_str().unwrap()]);
    let mut daemon = start();
    let watch = |seconds: f64| {
        let begun = Instant::now();
        for tick in 1..=(seconds / INTERVAL) as u32 {
            std::thread::sleep(
                Duration::from_secs_f64(f64::from(tick) * INTERVAL).saturating_sub(begun.elapsed()),
            );
            daemon.get("/metrics").text();
        }
    };
    watch(WARM_UP);
    let processes = [&daemon.process, &rival];
    let (before, first_page) = (processes.map(cpu_seconds), daemon.get("/metrics").text());
    watch(seconds);
    let [ours, theirs] =
        [0, 1].map(|i| (cpu_seconds(processes[i]) - before[i]) / seconds * INTERVAL / systems as f64 * 1e3);
    let warming = before.map(|cpu| cpu / WARM_UP * INTERVAL / systems as f64 * 1e3);
    let [our_memory, their_memory] = processes.map(resident_megabytes);
    let page = daemon.get("/metrics").text();
    let gained = |name| metric(&page, name, &[]).unwrap() - metric(&first_page, name, &[]).unwrap();
    let assessed = gained("loadline_assessment_duration_seconds_count") / systems as f64;
    let scraped = gained("loadline_scrape_duration_seconds_count") / systems as f64;
    assert_eq!(
        predicted(&page),
        systems,
        "every system must have a model, or it is cheap for the wrong reason"
    );

    println!(
        "{systems} systems beside {rival_name}, {seconds} s, {scraped:.1} scrapes and {assessed:.1} assessments each"
    );
    if systems > 1 {
        println!("  CPU a scrape  {ours:7.3} ms against {theirs:7.3} ms  ({:.2})", ours / theirs);
        println!("  while warming {:7.3} ms against {:7.3} ms", warming[0], warming[1]);
    }
    println!(
        "  memory        {our_memory:7.1} MB against {their_memory:7.1} MB  ({:.2})",
        our_memory / their_memory
    );
    println!("  stored        {:7.1} MB", metric(&page, "loadline_storage_size_bytes", &[]).unwrap() / 1e6);
    drop(rival);
    daemon.process.kill();
    let killed = Instant::now();
    let daemon = start();
    wait_until("readiness", || daemon.get("/-/ready").status == 200);
    let took = killed.elapsed().as_secs_f64();
    println!(
        "  after kill -9, {} systems had predictions again in {took:.2} s",
        predicted(&daemon.get("/metrics").text())
    );
}

/// How many systems have predictions.
fn predicted(page: &str) -> usize {
    page.lines().filter(|line| line.starts_with("loadline_offered_load_ratio{")).count()
}

fn config(systems: usize, address: &str) -> String {
    let system = |index| {
        format!(
            "  - name: app-{index}
    scrape: {{ urls: ['http://{address}/{index}'] }}
    requests: {{ histogram: {DURATIONS}, class_labels: [route] }}
    resources: [{{ name: cpu, busy_seconds: process_cpu_seconds_total, servers: {CORES} }}]
    slos: [{{ percentile: 0.95, threshold: 1s }}]\n"
        )
    };
    let (window, horizon) = (INTERVAL * f64::from(WINDOW_SAMPLES), INTERVAL * 240.0);
    format!(
        "interval: {INTERVAL}\nwindow: {window}\nhorizon: {horizon}\nsystems:\n{}",
        (0..systems).map(system).collect::<String>()
    )
}

fn prometheus(systems: usize, address: &str, folder: &Path) -> Process {
    let target = |index| {
        format!(
            "      - {{ targets: ['{address}'], labels: {{ __metrics_path__: /{index}, instance: app-{index} }} }}\n"
        )
    };
    let targets: String = (0..systems).map(target).collect();
    let file = folder.join("prometheus.yml");
    let config = format!(
        "scrape_configs:\n  - job_name: apps\n    scrape_interval: {INTERVAL}s\n    static_configs:\n{targets}"
    );
    std::fs::write(&file, config).unwrap();
    let mut command = Command::new("prometheus");
    command.arg("--config.file").arg(file).arg("--storage.tsdb.path").arg(folder.join("data"));
    let address = format!("127.0.0.1:{}", free_port());
    let mut process = Process::start(command.args(["--web.listen-address", &address]));
    process.wait_for_url(&format!("http://{address}/-/ready"));
    process
}

fn node_exporter() -> Process {
    let address = format!("127.0.0.1:{}", free_port());
    let mut process =
        Process::start(Command::new("prometheus-node-exporter").args(["--web.listen-address", &address]));
    process.wait_for_line("Listening on");
    get(&format!("http://{address}/")).text();
    process
}

fn cpu_seconds(process: &Process) -> f64 {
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

fn resident_megabytes(process: &Process) -> f64 {
    let statm = std::fs::read_to_string(format!("/proc/{}/statm", process.id())).unwrap();
    statm.split(' ').nth(1).unwrap().parse::<f64>().unwrap() * rustix::param::page_size() as f64 / 1e6
}
