//! `loadline run`: its routes, reload, sharding and start-up errors.

use std::collections::BTreeSet;

use rustix::process::Signal;

use crate::common::{Daemon, Service, encode, post, request, wait_until};
use crate::support::loadline;

pub const HEAVY: &str = "class=\"heavy\"";

/// A config that samples ten times a second.
pub fn config(systems: &str) -> String {
    format!("interval: 100ms\nhorizon: 30s\nsystems:\n{systems}")
}

fn names(daemon: &Daemon) -> BTreeSet<String> {
    let fleet = daemon.get("/api/v1/systems").json();
    fleet["systems"]
        .as_array()
        .unwrap()
        .iter()
        .map(|system| system["name"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn a_system_of_any_name_is_learned_and_served() {
    let server = Service::half_busy().serve();
    let name = "prod/\"商品\" 100%?#/what-if";
    let mut daemon = Daemon::start(&config(&Service::system(name, &server.url)), &[]);
    daemon.wait_for_metric("loadline_demand_seconds", &[HEAVY], |demand| (demand / 0.0016 - 1.0).abs() < 0.1);

    for path in [encode(name), encode(name).replace("%2F", "/")] {
        assert_eq!(daemon.get(&format!("/api/v1/systems/{path}")).json()["name"], name);
        let url = format!("{}/api/v1/systems/{path}/what-if", daemon.url);
        let answer = post(&url, r#"{"rates": {"heavy": 600}}"#).json();
        assert_eq!(
            (&answer["before"]["stable"], &answer["after"]["stable"]),
            (&true.into(), &false.into()),
            "{answer}"
        );
        let too_large = " ".repeat(257 * 1024);
        for (body, status) in [("{", 400), (r#"{"rates": {"haevy": 1}}"#, 422), (&too_large, 413)] {
            let reply = post(&url, body);
            assert!(reply.status == status && reply.json()["error"].is_string(), "{reply:?}");
        }
    }
    assert_eq!(daemon.process.terminate(), Some(0));
}

#[test]
fn every_answer_has_security_headers_and_every_error_is_json() {
    let server = Service::half_busy().serve();
    let mut daemon = Daemon::start(&config(&Service::system("shop", &server.url)), &[]);
    let cases = [
        ("GET", "/", 200),
        ("GET", "/-/healthy", 200),
        ("GET", "/-/ready", 200),
        ("GET", "/api/v1/systems", 200),
        ("GET", "/nothing", 404),
        ("GET", "/api/v1/systems/shpo", 404),
        ("GET", "/api/v1/systems/%ff", 400),
        ("GET", "/api/v1/systems/shop/what-if", 405),
        ("POST", "/api/v1/systems/shop", 405),
        ("DELETE", "/metrics", 405),
        ("POST", "/", 405),
        ("POST", "/-/reload", 403),
    ];
    for (method, path, status) in cases {
        let reply = request(method, &format!("{}{path}", daemon.url), &[], "").unwrap();
        assert_eq!(reply.status, status, "{method} {path}: {}", reply.body);
        assert!(
            reply.headers.contains_key("content-security-policy")
                && reply.headers["x-content-type-options"] == "nosniff"
        );
        assert!(status == 200 || reply.json()["error"].is_string());
    }
    daemon.process.signal(Signal::INT);
    assert_eq!(daemon.process.wait(), Some(0));
}

#[test]
fn a_reload_keeps_what_was_learned_and_a_bad_config_changes_nothing() {
    let service = Service::half_busy();
    let (server, moved) = (service.serve(), service.serve());
    let system = |name| Service::system(name, &server.url);
    // Predictions last for five assessments, which must outlast a stall of a busy machine.
    let config = |systems: &str| config(systems) + "assess_every: 3s\n";
    let first = config(&["same", "moved", "remeasured", "removed"].map(system).concat());
    let mut daemon = Daemon::start(&first, &["--web.enable-lifecycle"]);
    let learned = |daemon: &Daemon, name| {
        daemon.metric("loadline_demand_seconds", &[&format!("system=\"{name}\"")]).is_some()
    };
    wait_until("estimates", || ["same", "moved", "remeasured"].iter().all(|name| learned(&daemon, *name)));

    std::fs::write(&daemon.config, first.replace("horizon", "horizn")).unwrap();
    let refusal = post(&format!("{}/-/reload", daemon.url), "");
    assert!(refusal.status == 500 && refusal.body.contains("loadline.yaml:2"), "{refusal:?}");
    assert_eq!(daemon.metric("loadline_config_last_reload_successful", &[]), Some(0.0));
    assert!(names(&daemon).contains("removed"));

    let systems = [
        system("same"),
        Service::system("moved", &moved.url)
            + "    slos: [{ class: heavy, percentile: 0.95, threshold: 1s }]\n    labels: { team: web }\n",
        system("remeasured").replace("name: cpu", "name: core"),
        system("added"),
    ];
    std::fs::write(&daemon.config, config(&systems.concat())).unwrap();
    daemon.process.signal(Signal::HUP);
    daemon.process.wait_for_line("reloaded the config");
    assert_eq!(
        daemon.metric("loadline_demand_seconds", &["system=\"remeasured\"", "resource=\"cpu\""]),
        None
    );
    assert!(learned(&daemon, "same") && learned(&daemon, "moved"));
    assert_eq!(Vec::from_iter(names(&daemon)), ["added", "moved", "remeasured", "same"]);
    assert_eq!(daemon.metric("loadline_config_last_reload_successful", &[]), Some(1.0));
    daemon.wait_for_metric(
        "loadline_slo_violation_probability",
        &["system=\"moved\"", "team=\"web\""],
        |_| true,
    );
}

#[test]
fn shards_share_out_the_systems_with_none_left_or_doubled() {
    let server = Service::half_busy().serve();
    let systems: String = (0..24).map(|i| Service::system(&format!("app-{i}"), &server.url)).collect();
    let shares = ["0/3", "1/3", "loadline-2/3"]
        .map(|shard| names(&Daemon::start(&config(&systems), &["--shard", shard])));
    assert!(shares.iter().all(|share| !share.is_empty()));
    assert_eq!(shares.iter().flatten().count(), 24);
    assert_eq!(shares.iter().flatten().collect::<BTreeSet<_>>().len(), 24);
}

#[test]
fn its_metrics_about_itself_are_those_in_the_manual() {
    let server = Service::half_busy().serve();
    let folder = tempfile::tempdir().unwrap();
    let flags = ["--storage.path", folder.path().to_str().unwrap()];
    let daemon = Daemon::start(&config(&Service::system("shop", &server.url)), &flags);
    daemon.wait_for_metric("loadline_last_assessment_timestamp_seconds", &[], |_| true);
    let page = daemon.get("/metrics").text();
    let own = &page[page.find("# HELP loadline_assessment_duration_seconds").unwrap()..];
    let served: BTreeSet<&str> =
        own.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    let manual = include_str!("../../docs/operations.md");
    let listed = manual.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    let listed: BTreeSet<&str> =
        listed.filter(|name| name.starts_with("loadline_") || name.starts_with("process_")).collect();
    assert!(
        if cfg!(target_os = "linux") { served == listed } else { served.is_subset(&listed) },
        "{served:?} {listed:?}"
    );
}

#[test]
fn what_keeps_it_from_starting_is_said_plainly() {
    let server = Service::half_busy().serve();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_str().unwrap();
    let first = Daemon::start(&config(&Service::system("shop", &server.url)), &["--storage.path", path]);
    let file = first.config.to_str().unwrap();
    let error =
        |flags: &[&str], code| loadline([&["run", "--config.file", file], flags].concat()).error(code);
    assert!(error(&["--storage.path", path], 1).contains("in use by another loadline"));
    assert!(error(&["--storage.path", file], 1).contains("takes a folder"));
    assert!(
        error(&["--web.listen-address", first.url.trim_start_matches("http://")], 1)
            .contains("cannot listen on")
    );
    assert!(error(&["--web.config.file", file], 1).contains("loadline.yaml:1"));
    assert!(error(&["--web.listen-address", "9766"], 2).contains("HOST:PORT"));
    assert!(error(&["--shard", "3/3"], 2).contains("from 0 to 2"));
    assert!(loadline(["run"]).error(2).contains("--target"));
}
