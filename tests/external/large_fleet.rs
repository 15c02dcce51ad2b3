//! A fleet so large that a real Prometheus sums its buckets, with every series there twice and a pod that restarts.

use std::fmt::Write;

use serde_json::Value;

use crate::init::Loadline;
use crate::support::{Daemon, Database, now, wait_until};

const SERVICES: u32 = 18;
const SCRAPES: u32 = 100;
const BOUNDS: [f64; 4] = [0.02, 0.05, 0.1, 0.25];

/// Response times are exponential, and slower in each service than in the one before.
fn history() -> String {
    let start = now() as u32 - SCRAPES * 15;
    let mut text = [const { String::new() }; 4];
    for (service, pod, copy) in (0..SERVICES * 6).map(|index| (index / 6, index / 2 % 3, index % 2)) {
        let labels = format!(
            r#"job="apps",service="s{service}",instance="s{service}-{pod}:80",prometheus_replica="prometheus-{copy}""#
        );
        let mut totals = [0.0; 2];
        for scrape in 0..SCRAPES {
            if (pod, scrape) == (1, SCRAPES - 30) {
                totals = [0.0; 2];
            }
            let time = start + 15 * scrape + 4 * pod + copy;
            for (class, total) in totals.iter_mut().enumerate() {
                *total += (90.0 + 50.0 * (f64::from(scrape) / [3.0, 5.0][class]).sin()).round();
                let mean = [0.02, 0.05][class] * (1.0 + f64::from(service) / 20.0);
                let labels = format!(r#"{labels},route="/{class}""#);
                writeln!(text[0], "wait_seconds_count{{{labels}}} {total} {time}").unwrap();
                writeln!(text[1], "wait_seconds_sum{{{labels}}} {} {time}", *total * mean).unwrap();
                for bound in BOUNDS.into_iter().chain([f64::INFINITY]) {
                    let (below, le) =
                        (*total * (1.0 - (-bound / mean).exp()), bound.to_string().replace("inf", "+Inf"));
                    writeln!(text[2], r#"wait_seconds_bucket{{{labels},le="{le}"}} {below:.0} {time}"#)
                        .unwrap();
                }
            }
            writeln!(
                text[3],
                "cpu_seconds_total{{{labels}}} {:.2} {time}",
                0.01 * totals[0] + 0.03 * totals[1]
            )
            .unwrap();
        }
    }
    text.concat()
}

fn config(url: &str, conditions: &str) -> String {
    format!(
        "systems:
  - name: prod
    prometheus: {{ url: '{url}' }}
    for_each: [service]
    requests: {{ histogram: 'wait_seconds{{{conditions}}}', class_labels: [route] }}
    resources: [{{ name: cpu, busy_seconds: 'cpu_seconds_total{{{conditions}}}', servers: 1 }}]
    slos: [{{ class: /1, percentile: 0.9, threshold: 1s }}]"
    )
}

#[test]
fn summed_buckets_give_what_raw_ones_do_and_shards_divide_the_fleet() {
    let prometheus = Database::prometheus_with("", &history(), &[]);
    let analyze = |conditions: &str| {
        let flags = ["--system", "prod:s7", "--format", "json"];
        Loadline::with_config("analyze", &config(&prometheus.url, conditions), &flags).json()
    };
    let (summed, raw) = (analyze(r#"job="apps""#), analyze(r#"service="s7""#));
    let figures: [fn(&Value) -> &Value; 3] = [
        |result| &result["outlook"]["slos"][0]["observed"],
        |result| &result["model"]["classes"][1]["rate"],
        |result| &result["demands"]["cpu"]["/1"]["value"],
    ];
    for figure in figures {
        let ratio = figure(&summed).as_f64().unwrap() / figure(&raw).as_f64().unwrap();
        assert!((ratio - 1.0).abs() < 0.01, "{} against {}", figure(&summed), figure(&raw));
    }

    let config = format!("window: 30m\n{}", config(&prometheus.url, r#"job="apps""#));
    let shards = ["0/2", "1/2"].map(|shard| Daemon::start(&config, &["--shard", shard]));
    let measured = |daemon: &Daemon| {
        let page = daemon.get("/metrics").text();
        let lines = page.lines().filter(|line| line.starts_with("loadline_observed_latency_seconds"));
        lines.filter(|line| line.contains(r#"class="/1",percentile="0.9""#)).count() as u32
    };
    wait_until("each service's percentile in one shard", || {
        shards.iter().map(measured).sum::<u32>() == SERVICES
    });
    assert!(shards.iter().all(|daemon| measured(daemon) > 0 && !daemon.process.log().contains("cannot")));
}
