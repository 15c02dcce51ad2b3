//! Each sample page goes through `init`, and its config must measure what the page's first lines expect.
//!
//! A page holds its counters after 100 s of steady traffic. Its line `# EXPECT` has `rate` (req/s), `mean` (s),
//! `classes`, and the utilization of each resource by its name. `# ASKS` says that `init` must ask for `--cpu`, which
//! is then a machine that is 30% busy. A page whose series have a `job` stands for a Prometheus.

use std::sync::Arc;

use super::*;
use crate::telemetry::assembler::{Assembler, Cut, Timing};
use crate::telemetry::identity::{Binder, Entry};
use crate::window::Sample;

const NODE: &str = "node_cpu_seconds_total{cpu='0',mode='idle'} 70";
/// Counters whose names do not say so.
const COUNTERS: [&str; 5] =
    ["_xact_commit", "_xact_rollback", "_accepted_connections", "_controller_requests", "cpu.time"];

/// The sample that a config makes of the sites' series, when they grow for 10 s more.
pub fn measure(config: &str, system: &str, sites: &[&Site]) -> Sample {
    let entries = crate::config::parse(config, "proposed").unwrap().systems;
    let own = entries
        .into_iter()
        .find(|entry| system.is_empty() || system.split(':').next() == Some(&entry.name))
        .unwrap();
    let entry = Entry { name: own.name.as_str().into(), spec: Arc::new(own.source), keep: None };
    let (mut assembler, mut samples) =
        (Assembler::new(entry.spec.clone(), Timing::of_pages(10.0)), Vec::new());
    for time in [100.0, 110.0] {
        for (index, feed) in entry.spec.feeds.iter().enumerate() {
            for series in sites[feed.origin].catalog.all() {
                let grows = ["_total", "_count", "_sum", "_bucket"]
                    .iter()
                    .chain(&COUNTERS)
                    .any(|end| series.name.ends_with(end));
                let value = if grows && feed.role.is_cumulative() {
                    series.value * time / 100.0
                } else {
                    series.value
                };
                let binding = Binder::default().bind(&entry, index, series.name.as_bytes(), &series.labels);
                if let Some(binding) =
                    binding.filter(|one| system.is_empty() || *one.identity.system == *system)
                {
                    assembler.record(&binding, time, value);
                }
            }
        }
        samples.extend(assembler.advance(
            time,
            |from| (from <= time).then_some(Cut { at: time, stamp: time }),
            |_| 0,
        ));
    }
    samples.pop().unwrap_or_else(|| panic!("nothing is measured by\n{config}"))
}

/// A sample's figures as a page's `# EXPECT` gives them.
pub fn figures(sample: &Sample) -> String {
    let classes = sample.classes.as_ref().unwrap();
    let rate: f64 = classes.iter().filter_map(|class| class.throughput).sum();
    let waited: Option<f64> = classes.iter().map(|class| Some(class.throughput? * class.latency?)).sum();
    let all = [
        ("rate", Some(rate)),
        ("mean", waited.map(|time| time / rate)),
        ("classes", Some(classes.len() as f64)),
    ];
    let all = all
        .into_iter()
        .chain(sample.resources.iter().map(|resource| (&*resource.name, resource.utilization)));
    all.filter_map(|(name, value)| Some(format!("{name}={}", crate::words::number(value?))))
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn every_sample_page_is_measured_rightly() {
    let (mut wrong, mut configs) = (Vec::new(), String::new());
    for file in std::fs::read_dir("tests/fixtures/pages").unwrap().map(|entry| entry.unwrap().path()) {
        let text = std::fs::read_to_string(&file).unwrap();
        let (site, node) =
            (if text.contains("job=\"") { server(&text) } else { page(&text) }, site_of_node());
        let config = match (config(&site, None), text.contains("# ASKS")) {
            (Err(refusal), true) if refusal.contains("--cpu") => config(&site, Some(&node)).unwrap(),
            (Ok(config), false) => config,
            (outcome, _) => panic!("{}: {outcome:?}", file.display()),
        };
        let expected = text.lines().find_map(|line| line.strip_prefix("# EXPECT ")).unwrap();
        let measured = figures(&measure(&config, "", &[&site, &node]));
        if measured != expected {
            wrong.push(format!("{}: {measured}, and not {expected}\n{config}", file.display()));
        }
        configs += &config;
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(configs.matches("Recognised as").count() >= 15);
}

fn site_of_node() -> Site {
    let urls = vec![Address::parse("http://node:9100/metrics").unwrap()];
    site(Origin::Scrape(ScrapeSpec { urls, dns: Vec::new(), client: ClientSpec::default() }), NODE)
}
