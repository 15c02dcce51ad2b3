//! Members, systems and workers together, without sources or HTTP.

use std::sync::mpsc::channel;

use super::members::Members;
use super::*;
use crate::telemetry::Reading;
use crate::window::Sample;

const FLEET: &str = "interval: 100ms
assess_every: 100ms
systems:
  - name: apps
    prometheus: { url: 'http://127.0.0.1:1' }
    for_each: [app]
    requests: { counter: requests_total }
    resources: [{ name: cpu, busy_seconds: cpu_seconds_total, servers: 1 }]";

fn fleet() -> (Arc<Shared>, Members) {
    let shared = Arc::new(Shared::new(Shard::ALL, None, 1).unwrap());
    let entry = &config::parse(FLEET, "test").unwrap().systems[0];
    (shared.clone(), Members::new(shared, entry, Vec::new(), Vec::new()))
}

fn reading(system: &str, time: f64) -> Reading {
    let sample = Sample { time, duration: 0.1, classes: Some(Vec::new()), ..Sample::default() };
    Reading { system: system.into(), samples: vec![sample], ..Reading::default() }
}

/// Each system's name, and whether it is up.
fn states(shared: &Shared) -> Vec<(String, bool)> {
    shared.fleet.all().iter().map(|system| system.status()).map(|status| (status.name, status.up)).collect()
}

fn wait_until(mut condition: impl FnMut() -> bool) {
    assert!((0..6000).any(|_| condition() || {
        std::thread::sleep(Duration::from_millis(10));
        false
    }));
}

#[test]
fn a_member_that_is_gone_is_dropped_once_stale_but_not_during_an_outage() {
    let (shared, mut members) = fleet();
    members.take(vec![reading("a", 1.0), reading("b", 1.0)], 1.0);
    assert_eq!(states(&shared), [("a".into(), true), ("b".into(), true)]);

    wait_until(|| !shared.fleet.get("b").unwrap().is_fresh());
    members.take(
        vec![Reading { system: "apps".into(), error: Some("refused".into()), ..Reading::default() }],
        2.0,
    );
    assert_eq!(states(&shared), [("a".into(), false), ("apps".into(), false), ("b".into(), false)]);

    members.take(vec![reading("a", 3.0), reading("c", 3.0)], 3.0);
    assert_eq!(states(&shared), [("a".into(), true), ("c".into(), true)]);
}

#[test]
fn reading_and_serving_go_on_while_the_workers_are_stuck() {
    let (shared, mut members) = fleet();
    let (release, stuck) = channel::<()>();
    shared.workers.run(move || _ = stuck.recv());
    for time in (1..1000).map(f64::from) {
        members.take(vec![reading("a", time)], time);
    }
    let system = shared.fleet.get("a").unwrap();
    assert!(system.status().up && system.status().assessment.is_none());
    assert!(metrics::render(&shared, &shared.fleet.all()).unwrap().contains("loadline_systems 1"));

    drop(release);
    wait_until(|| shared.metrics.assessment_duration.get_sample_count() > 0);
    assert_eq!(
        shared.metrics.assessment_duration.get_sample_count(),
        1,
        "missed assessments are not made up"
    );
}
