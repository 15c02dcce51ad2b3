//! A fleet read from a real Prometheus: history at the start, members that come and go, and an outage.

use std::fmt::Write;

use crate::support::{Daemon, Database, Service, now, scrape_job, wait_until};

const HEAVY: &str = "class=\"heavy\"";

fn fleet(url: &str) -> String {
    Service::system_from("apps", &format!("prometheus: {{ url: '{url}' }}\n    for_each: [job]"))
}

fn wait_for_true_demand(daemon: &Daemon, system: &str, truth: f64) {
    daemon.wait_for_metric("loadline_demand_seconds", &[system, HEAVY], |demand| {
        (demand / truth - 1.0).abs() < 0.1
    });
}

#[test]
fn history_gives_predictions_at_once() {
    let (mut requests, mut cpu) = (String::new(), String::new());
    let (mut light, mut heavy, start) = (0, 0, now() as u64 - 3 * 3600);
    for step in 0..=720 {
        (light, heavy) = (light + 200 + step * 37 % 140, heavy + 20 + step * 11 % 23);
        let time = start + 15 * step;
        for (route, count) in [("light", light), ("heavy", heavy)] {
            writeln!(requests, "requests_total{{job=\"shop\",route=\"{route}\"}} {count} {time}").unwrap();
        }
        writeln!(
            cpu,
            "process_cpu_seconds_total{{job=\"shop\"}} {} {time}",
            light as f64 * 0.01 + heavy as f64 * 0.16
        )
        .unwrap();
    }
    let prometheus = Database::prometheus_with("", &(requests + &cpu), &[]);
    let entry =
        fleet(&prometheus.url).replace("histogram: http_request_duration_seconds", "counter: requests_total");
    // Learning from new samples would take ten minutes at this interval, and there are none.
    let daemon = Daemon::start(&format!("interval: 15s\nsystems:\n{entry}"), &[]);
    wait_for_true_demand(&daemon, "shop", 0.16);
}

#[test]
fn a_fleet_outlasts_an_outage_and_follows_its_members() {
    let (shop, search) = (Service::half_busy().serve(), Service::half_busy().serve());
    let jobs = scrape_job("shop", &shop.url, "200ms") + &scrape_job("search", &search.url, "200ms");
    let mut prometheus = Database::prometheus(&format!("scrape_configs:\n{jobs}"));
    let mut daemon = Daemon::start(&format!("interval: 200ms\nsystems:\n{}", fleet(&prometheus.url)), &[]);
    wait_for_true_demand(&daemon, "shop", 0.0016);
    wait_for_true_demand(&daemon, "search", 0.0016);

    prometheus.process.kill();
    daemon.wait_for_metric("loadline_up", &["shop"], |up| up == 0.0);
    wait_until("predictions to vanish", || daemon.metric("loadline_demand_seconds", &[]).is_none());
    assert_eq!(daemon.metric("loadline_up", &["search"]), Some(0.0));

    drop(search);
    prometheus.restart();
    daemon.wait_for_metric("loadline_up", &["shop"], |up| up == 1.0);
    wait_for_true_demand(&daemon, "shop", 0.0016);
    wait_until("search to be dropped", || daemon.metric("loadline_up", &["search"]).is_none());
    assert_eq!(daemon.process.terminate(), Some(0));
}
