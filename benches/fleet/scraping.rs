//! The daemon scrapes every system, beside a Prometheus that only scrapes the same pages, or an idle node_exporter.
//!
//! The daemon has its `/metrics` read once an interval. Prometheus starts empty, so its memory is less than it would
//! be after two hours.

use std::process::Command;
use std::time::{Duration, Instant};

use crate::common::{Daemon, Process, free_port, get, metric, now};
use crate::rig::{self, Run, cpu_seconds, predicted, resident_megabytes};
use crate::services::{self, CORES, DURATIONS, Service, Shape};

const SHAPE: Shape = Shape { routes: 20, pods: 1, series: 600 };
/// After a start, the daemon searches for each class's usable rate, two classes an assessment. This outlasts that.
const WARM_UP_INTERVALS: f64 = 50.0;

pub fn measure(run: Run) {
    let Run { systems, seconds, interval } = run;
    let (_runtime, address) = services::serve(systems, SHAPE);
    let folder = tempfile::tempdir().unwrap();
    let (config, storage, end) = (config(run, &address), folder.path().join("state"), now());
    loadline::internals::daemon::store_history(&config, &storage, &[], |index| {
        let mut service = Service::new(index, 0, SHAPE);
        run.window(end, |time| service.sample(time, interval))
    })
    .unwrap();

    let (rival_name, rival) = if systems == 1 {
        ("idle node_exporter", node_exporter())
    } else {
        let target = |index| (address.as_str(), format!("__metrics_path__: /{index}, instance: app-{index}"));
        ("Prometheus", run.prometheus(folder.path(), &Vec::from_iter((0..systems).map(target))).0)
    };
    let start = || Daemon::start(&config, &["--storage.path", storage.to_str().unwrap()]);
    let daemon = start();
    let watch = |seconds: f64| {
        let begun = Instant::now();
        for tick in 1..=(seconds / interval) as u32 {
            std::thread::sleep(
                Duration::from_secs_f64(f64::from(tick) * interval).saturating_sub(begun.elapsed()),
            );
            daemon.get("/metrics").text();
        }
    };
    watch(WARM_UP_INTERVALS * interval);
    let processes = [&daemon.process, &rival];
    let (before, first_page) = (processes.map(cpu_seconds), daemon.get("/metrics").text());
    watch(seconds);
    let [ours, theirs] = [0, 1].map(|i| run.each(cpu_seconds(processes[i]) - before[i], seconds));
    let warming = before.map(|cpu| run.each(cpu, WARM_UP_INTERVALS * interval));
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
    rig::restart(daemon, start);
}

fn config(run: Run, address: &str) -> String {
    let system = |index| {
        format!(
            "  - name: app-{index}
    scrape: {{ urls: ['http://{address}/{index}'] }}
    requests: {{ histogram: {DURATIONS}, class_labels: [route] }}
    resources: [{{ name: cpu, busy_seconds: process_cpu_seconds_total, servers: {CORES} }}]
    slos: [{{ percentile: 0.95, threshold: 1s }}]\n"
        )
    };
    run.settings() + &(0..run.systems).map(system).collect::<String>()
}

fn node_exporter() -> Process {
    let address = format!("127.0.0.1:{}", free_port());
    let mut process =
        Process::start(Command::new("prometheus-node-exporter").args(["--web.listen-address", &address]));
    process.wait_for_line("Listening on");
    get(&format!("http://{address}/")).text();
    process
}
