//! Prometheus as the monitored application: a server whose costs nobody here chose.

use std::time::Instant;

use crate::support::{Daemon, Database, encode, get, metric, now};
use crate::traffic;

const CHEAP: &str = "/api/v1/query";
const COSTLY: &str = "/api/v1/query_range";

#[test]
fn demands_learned_at_light_loads_predict_the_utilization_of_another_mix() {
    let prometheus = Database::prometheus("");
    let url = &prometheus.url;
    let cheap = format!("{url}{CHEAP}?query=1");
    let work = encode("max_over_time(sum(sin(vector(time())))[3h:1s])");
    let costly = format!("{url}{COSTLY}?query={work}&start={0}&end={0}&step=1", now().floor());
    traffic::send(&[(&cheap, 50.0), (&costly, 10.0)], 1.0, 0);
    let config = format!(
        "interval: 500ms
systems:
  - name: prometheus
    scrape: {{ urls: ['{url}/metrics'] }}
    requests: {{ histogram: 'prometheus_http_request_duration_seconds{{handler=~\"/api/.*\"}}', class_labels: [handler] }}
    resources: [{{ name: cpu, busy_seconds: process_cpu_seconds_total, servers: 1 }}]"
    );
    let daemon = Daemon::start(&config, &[]);
    let demand = |class| daemon.metric("loadline_demand_seconds", &[&format!("class=\"{class}\"")]);
    let mixes = [(20.0, 2.0), (150.0, 4.0), (30.0, 10.0), (120.0, 8.0), (60.0, 1.0)];
    let learned = mixes.iter().cycle().zip(1..50).any(|(&(cheap_rate, costly_rate), round)| {
        traffic::send(&[(&cheap, cheap_rate), (&costly, costly_rate)], 2.0, round);
        round >= 15 && demand(COSTLY).is_some()
    });
    assert!(learned);
    let (cheap_demand, costly_demand) = (demand(CHEAP).unwrap(), demand(COSTLY).unwrap());
    assert!(costly_demand > 5.0 * cheap_demand && cheap_demand > 0.0, "{cheap_demand} {costly_demand}");
    let background = daemon.metric("loadline_background_load_ratio", &[]).unwrap();
    drop(daemon);

    let counters = || {
        let page = get(&format!("{url}/metrics")).text();
        let count = |class| {
            metric(&page, "prometheus_http_request_duration_seconds_count", &[&format!("\"{class}\"")])
        };
        [count(CHEAP), count(COSTLY), metric(&page, "process_cpu_seconds_total", &[])].map(Option::unwrap)
    };
    let (before, start) = (counters(), Instant::now());
    traffic::send(&[(&cheap, 80.0), (&costly, 16.0)], 6.0, 99);
    let after = counters();
    let [cheap_rate, costly_rate, measured] =
        [0, 1, 2].map(|i| (after[i] - before[i]) / start.elapsed().as_secs_f64());
    let predicted = background + cheap_rate * cheap_demand + costly_rate * costly_demand;
    println!("demands {cheap_demand} and {costly_demand}; predicted {predicted:.3}, measured {measured:.3}");
    assert!((predicted / measured - 1.0).abs() < 0.3);
}
