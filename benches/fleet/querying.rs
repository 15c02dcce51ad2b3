//! The daemon reads a fleet from a Prometheus, beside a second Prometheus that scrapes the same pages and is left alone.
//!
//! The one that is read also scrapes the daemon. The pages hold only what the daemon reads, which is the hardest case:
//! any other series would add to the cost of both servers alike.

use std::time::Duration;

use crate::common::{Daemon, free_port, metric, now};
use crate::rig::{self, Run, cpu_seconds, predicted, resident_megabytes};
use crate::services::{self, CORES, DURATIONS, Service, Shape};

const SHAPE: Shape = Shape { routes: 10, pods: 3, series: 0 };
/// This outlasts the search for each class's usable rate.
const WARM_UP_INTERVALS: f64 = 28.0;
/// Prometheus takes this many seconds to start scraping.
const FIRST_SCRAPE: f64 = 6.0;

pub fn measure(run: Run) {
    let Run { systems, seconds, interval } = run;
    let (_runtime, address) = services::serve(systems, SHAPE);
    let (folder, listen) = (tempfile::tempdir().unwrap(), format!("127.0.0.1:{}", free_port()));
    let storage = folder.path().join("state");
    let names: Vec<String> = (0..systems).map(|index| format!("app-{index}")).collect();
    let end = now();
    loadline::internals::daemon::store_history(&config(run, "localhost"), &storage, &names, |index| {
        let mut service = Service::new(index, 0, SHAPE);
        run.window(end, |time| service.sample_of_all_pods(time, interval))
    })
    .unwrap();

    let target = |pod: usize| {
        let name = &names[pod / SHAPE.pods];
        let labels =
            format!("namespace: prod, service: {name}, pod: {name}-{pod}, instance: 'pod-{pod}:8080'");
        (address.as_str(), format!("__metrics_path__: /{pod}, {labels}"))
    };
    let mut targets: Vec<_> = (0..systems * SHAPE.pods).map(target).collect();
    let (alone, _) = run.prometheus(&folder.path().join("alone"), &targets);
    targets.push((&listen, "job: loadline".into()));
    let (read, url) = run.prometheus(&folder.path().join("read"), &targets);
    let wait = |seconds| std::thread::sleep(Duration::from_secs_f64(seconds));
    wait(FIRST_SCRAPE + 2.0 * interval);
    let flags = ["--storage.path", storage.to_str().unwrap(), "--web.listen-address", &listen];
    let start = || Daemon::start(&config(run, &url), &flags);
    let daemon = start();

    wait(WARM_UP_INTERVALS * interval);
    let processes = [&alone, &read, &daemon.process];
    let (first_page, before) = (daemon.get("/metrics").text(), processes.map(cpu_seconds));
    wait(seconds);
    let [baseline, with, ours] = [0, 1, 2].map(|i| run.each(cpu_seconds(processes[i]) - before[i], seconds));
    let page = daemon.get("/metrics").text();
    let assessments = |page: &str| metric(page, "loadline_assessment_duration_seconds_count", &[]).unwrap();
    let assessed = (assessments(&page) - assessments(&first_page)) / systems as f64;
    assert_eq!(
        predicted(&page),
        systems,
        "every system must have a model, or it is cheap for the wrong reason"
    );
    let count = |start: &str| page.lines().filter(|line| line.starts_with(start)).count();

    println!("{systems} services through Prometheus, {seconds} s, {assessed:.1} assessments each");
    println!("  CPU for a service and interval");
    println!("    Prometheus alone  {baseline:7.3} ms");
    println!("    Prometheus, read  {with:7.3} ms  ({:.2})", with / baseline);
    println!("    loadline          {ours:7.3} ms  ({:.2})", ours / baseline);
    println!("  memory of loadline  {:7.1} MB", resident_megabytes(&daemon.process));
    println!("  measured percentiles {}", count("loadline_observed_latency_seconds{"));
    rig::restart(daemon, start);
}

fn config(run: Run, url: &str) -> String {
    run.settings()
        + &format!(
            "  - name: prod
    prometheus: {{ url: 'http://{url}' }}
    for_each: [service]
    requests: {{ histogram: {DURATIONS}, class_labels: [route] }}
    resources: [{{ name: cpu, busy_seconds: process_cpu_seconds_total, servers: {CORES} }}]
    slos: [{{ percentile: 0.95, threshold: 1s }}]\n"
        )
}
