//! `run --target.refresh`, on a real Prometheus in which pods come under one job.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::support::{Daemon, Database, Server, Service, wait_until};

fn names(daemon: &Daemon) -> Vec<String> {
    let systems = daemon.get("/api/v1/systems").json();
    let names = systems["systems"].as_array().unwrap().iter().map(|one| one["name"].as_str().unwrap());
    // Until its first poll, an entry stands in for its members.
    let mut members: Vec<String> = names.filter(|name| name.contains(':')).map(String::from).collect();
    members.sort();
    members
}

#[test]
fn a_new_service_joins_and_the_earlier_one_keeps_its_name_and_its_traffic() {
    let pods = [("shop-7d9f8b6c5-x2k4q", 500.0), ("cart-5c6b7d8f9-m4n5p", 2000.0)];
    let (started, mut targets, mut servers) = (Arc::new(AtomicUsize::new(0)), Vec::new(), Vec::new());
    for (index, (pod, rate)) in pods.into_iter().enumerate() {
        let (service, started) =
            (Service::new(&[("/a", 0.0001, rate), ("/b", 0.0002, rate)]), started.clone());
        let server = Server::page(move || {
            if started.load(Ordering::Relaxed) > index { service.page() } else { String::new() }
        });
        let address = server.url.trim_start_matches("http://");
        targets.push(format!("{{ targets: ['{address}'], labels: {{ namespace: prod, pod: {pod} }} }}"));
        servers.push(server);
    }
    let job =
        format!("{{ job_name: pods, scrape_interval: 200ms, static_configs: [{}] }}", targets.join(", "));
    let prometheus = Database::prometheus(&format!("scrape_configs: [{job}]"));
    let folder = tempfile::tempdir().unwrap();
    let start = || {
        let state = folder.path().to_str().unwrap();
        let flags = ["--target.refresh=1s", "--header=X-Token: hunter2", "--storage.path", state];
        Daemon::without_config(&[&["--target", &prometheus.url], &flags[..]].concat())
    };

    let mut daemon = start();
    daemon.process.wait_for_line("found no new service");
    started.store(1, Ordering::Relaxed);
    wait_until("the first service", || names(&daemon).len() == 1);
    let first = names(&daemon).remove(0);
    assert!(first.ends_with(":prod:shop"), "{first}");
    started.store(2, Ordering::Relaxed);
    wait_until("the second service", || names(&daemon).len() == 2);
    let both = names(&daemon);
    assert!(both.contains(&first) && both.iter().any(|name| name.ends_with(":prod:cart")), "{both:?}");

    assert_eq!(daemon.process.terminate(), Some(0));
    let stored = std::fs::read_to_string(folder.path().join("found.json")).unwrap();
    assert!(!stored.contains("hunter2") && !daemon.process.log().contains("hunter2"));
    let stored: serde_json::Value = serde_json::from_str(&stored).unwrap();
    for entry in stored["systems"].as_array().unwrap() {
        let counts = entry["requests"]["histogram"].as_str().unwrap().replace("_seconds", "_seconds_count");
        assert_eq!(prometheus.query(&format!("count by (pod) ({counts})")).len(), 1, "{entry}");
    }
    let again = start();
    wait_until("the same systems", || names(&again) == both);
}
