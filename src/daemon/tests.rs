//! Members, systems and workers together, without sources or HTTP.

use std::sync::mpsc::channel;

use super::members::Members;
use super::*;
use crate::report;
use crate::telemetry::Reading;
use crate::window::{Sample, Scrape};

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
    shared
        .fleet
        .all()
        .iter()
        .map(|system| system.status())
        .map(|status| (status.name, status.outage.is_none()))
        .collect()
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
    assert!(system.status().outage.is_none() && system.status().assessment.is_none());
    assert!(metrics::render(&shared, &shared.fleet.all()).unwrap().contains("loadline_systems 1"));

    drop(release);
    wait_until(|| shared.metrics.assessment_duration.get_sample_count() > 0);
    assert_eq!(
        shared.metrics.assessment_duration.get_sample_count(),
        1,
        "missed assessments are not made up"
    );
}

#[test]
fn after_a_restart_the_stored_result_is_served_with_its_own_time_until_it_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let entry = &config::parse(&FLEET.replace("100ms", "1m"), "test").unwrap().systems[0];
    let open = || Arc::new(Shared::new(Shard::ALL, Some(Store::open(folder.path()).unwrap()), 1).unwrap());
    let (shared, then) = (open(), clock::wall() - 30.0);
    let mut members = Members::new(shared.clone(), entry, Vec::new(), Vec::new());
    members.take(vec![reading("a", then)], then);
    let page = |shared: &Shared| report::metrics::render(&[shared.fleet.get("a").unwrap().status()], "");
    wait_until(|| page(&shared).contains("loadline_model_trusted"));
    let before = page(&shared);
    drop(members);
    wait_until(|| Arc::strong_count(&shared) == 1);
    drop(shared);

    let (shared, (release, stuck)) = (open(), channel::<()>());
    shared.workers.run(move || _ = stuck.recv());
    let stored = supervisor::remembered(&shared).remove("apps").unwrap();
    let _members = Members::new(shared.clone(), entry, Vec::new(), stored);
    let system = shared.fleet.get("a").unwrap();
    assert_eq!((page(&shared), system.assessed_at(), system.is_restoring()), (before, Some(then), false));
    assert!(system.status().from_storage);

    let full = system.full_status(&shared);
    assert!(!full.from_storage && full.assessment.unwrap().time > then + 29.0);
    drop(release);
}

#[test]
fn scrapes_that_time_out_are_assessed_but_keep_no_old_figures_alive() {
    let (shared, mut members) = fleet();
    let timed_out = |time| {
        let sample = Sample { time, duration: 0.1, scrape: Some(Scrape::TimedOut), ..Sample::default() };
        Reading { samples: vec![sample], error: Some("timed out".into()), ..reading("a", time) }
    };
    members.take(vec![reading("a", 1.0)], 1.0);
    let system = shared.fleet.get("a").unwrap();
    members.take(vec![timed_out(2.0)], 2.0);
    wait_until(|| system.assessed_at() == Some(2.0));
    let assessments = shared.metrics.assessment_duration.get_sample_count();
    members.take(vec![timed_out(9.0)], 9.0);
    wait_until(|| shared.metrics.assessment_duration.get_sample_count() > assessments);
    wait_until(|| system.assessed_at().is_none());
}
