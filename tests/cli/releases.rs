//! `compare` on files, and the gates in `deploy/gates` against a running daemon.

use std::fmt::Write;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::common::{Daemon, Server, Service, get, post, wait_for, wait_until};
use crate::support::{Run, loadline};

const DEPLOYED: &str = "1790010800";

/// Four hours by the minute. After three, `/heavy` costs `factor` times as much.
fn compare(factor: f64, flags: &[&str]) -> Run {
    let mut text = String::from("time,throughput:/light,throughput:/heavy,utilization:cpu\n");
    for minute in 1..=240 {
        let wave = |period: f64| (f64::from(minute) / period).sin();
        let (light, heavy) = (20.0 + 3.0 * wave(1.3), 2.0 + 0.4 * wave(0.7));
        let work = 0.01 * light + 0.1 * heavy * if minute > 180 { factor } else { 1.0 };
        writeln!(
            text,
            "{},{light},{heavy},{}",
            1_790_000_000 + 60 * minute,
            work * (1.0 + 0.01 * wave(0.37))
        )
        .unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shop.csv");
    std::fs::write(&path, text).unwrap();
    loadline([&["compare", path.to_str().unwrap()], flags].concat())
}

#[test]
fn the_exit_code_is_the_verdict() {
    let dearer = compare(1.5, &["--at", DEPLOYED, "--format", "json"]);
    let answer: Value = serde_json::from_str(&dearer.stdout).unwrap();
    assert_eq!(
        (dearer.code, &answer["verdict"], &answer["changed"]),
        (Some(3), &json!("dearer"), &json!(["/heavy"]))
    );
    assert!((answer["capacity"]["value"].as_f64().unwrap() - 0.8).abs() < 0.02, "{answer}");
    assert!(compare(1.5, &["--at", DEPLOYED, "--max-loss", "30%"]).text().starts_with("shop: same"));
    assert!(compare(1.0, &["--at", DEPLOYED]).text().starts_with("shop: same"));
    assert!(compare(0.5, &["--at", DEPLOYED]).text().starts_with("shop: cheaper"));
    let early = compare(1.0, &["--at", DEPLOYED, "--to", "1790010920"]);
    assert!(early.code == Some(4) && early.stdout.contains("more should settle it"), "{}", early.stdout);
}

#[test]
fn a_question_with_no_answer_names_the_cause() {
    assert!(compare(1.0, &["--at", "2020-01-01T00:00:00Z"]).error(1).contains("outside the history"));
    assert!(compare(1.0, &[]).error(1).contains("no column names a release"));
    assert!(compare(1.0, &["--max-loss", "5"]).error(2).contains("such as 5%"));
}

fn shipped(name: &str) -> Value {
    serde_yaml::from_str(&std::fs::read_to_string(format!("deploy/gates/{name}.yaml")).unwrap()).unwrap()
}

/// What Argo Rollouts would read, with the template's defaults.
fn argo(daemon: &Daemon, release: &str) -> String {
    let spec = &shipped("argo-rollouts")["spec"];
    let web = &spec["metrics"][0]["provider"]["web"];
    let given = json!({ "system": "shop", "release": release, "address": daemon.url });
    let url = spec["args"].as_array().unwrap().iter().fold(
        web["url"].as_str().unwrap().to_owned(),
        |url, argument| {
            let name = argument["name"].as_str().unwrap();
            url.replace(
                &format!("{{{{args.{name}}}}}"),
                given[name].as_str().or(argument["value"].as_str()).unwrap(),
            )
        },
    );
    let field = web["jsonPath"].as_str().unwrap().trim_start_matches("{$.").trim_end_matches('}');
    get(&url).json()[field].as_str().unwrap().into()
}

/// The types of Flagger's hooks that would pass.
fn flagger(daemon: &Daemon) -> Vec<String> {
    let canary = shipped("flagger");
    let passes = |hook: &&Value| {
        let url = hook["url"].as_str().unwrap().replace("http://loadline.monitoring:9766", &daemon.url);
        let payload = json!({ "name": "shop", "namespace": "default", "phase": "Progressing", "metadata": hook["metadata"] });
        let status = post(&url, &payload.to_string()).status;
        assert!([200, 409].contains(&status), "{status}");
        status == 200
    };
    let hooks = canary["spec"]["analysis"]["webhooks"].as_array().unwrap();
    hooks.iter().filter(passes).map(|hook| hook["type"].as_str().unwrap().into()).collect()
}

#[test]
fn the_gates_wait_then_promote_or_roll_back_and_a_restart_keeps_the_verdicts() {
    let build = |release: &'static str, heavy: f64| {
        (release, Service::new(&[("light", 0.0001, 900.0), ("heavy", heavy, 100.0)]))
    };
    let replicas = [(); 3].map(|()| Arc::new(Mutex::new(build("v1", 0.0016))));
    let servers = replicas.clone().map(|replica| {
        Server::page(move || {
            let (release, service) = &*replica.lock().unwrap();
            format!("{}build_info{{version=\"{release}\"}} 1\n", service.page())
        })
    });
    let urls = Vec::from_iter(servers.iter().map(|server| format!("{}/metrics", server.url)));
    let source =
        format!("scrape: {{ urls: {urls:?} }}\n    release: {{ metric: build_info, label: version }}");
    let config =
        format!("interval: 100ms\nassess_every: 400ms\nsystems:\n{}", Service::system_from("shop", &source));
    let storage = tempfile::tempdir().unwrap();
    let flags = ["--storage.path", storage.path().to_str().unwrap()];
    let mut daemon = Daemon::start(&config, &flags);
    daemon.wait_for_metric("loadline_model_trusted", &[], |trusted| trusted == 1.0);
    assert_eq!((argo(&daemon, "v2"), flagger(&daemon)), ("unknown".into(), vec![]));

    *replicas[2].lock().unwrap() = build("v2", 0.0016);
    wait_until("v2 passes", || argo(&daemon, "v2") == "same" && flagger(&daemon) == ["confirm-promotion"]);
    assert_eq!(argo(&daemon, "v3"), "unknown");

    *replicas[2].lock().unwrap() = build("v3", 0.004);
    wait_until("v3 fails", || argo(&daemon, "v3") == "dearer" && flagger(&daemon) == ["rollback"]);
    daemon.wait_for_metric("loadline_release_verdict", &["new_release=\"v3\"", "verdict=\"dearer\""], |is| {
        is == 1.0
    });
    daemon.process.wait_for_line("Release v3 carries");

    *replicas[2].lock().unwrap() = build("v1", 0.0016);
    wait_until("no canary runs", || flagger(&daemon).is_empty());
    assert_eq!(daemon.process.terminate(), Some(0));
    let daemon = Daemon::start(&config, &flags);
    let listed = wait_for("the stored releases", || {
        Some(daemon.get("/api/v1/systems/shop").json()["releases"].as_array()?.clone())
            .filter(|all| !all.is_empty())
    });
    assert_eq!(
        Vec::from_iter(listed.iter().map(|one| one["after"]["release"].as_str().unwrap())),
        ["v3", "v2"]
    );
    assert_eq!(daemon.get("/api/v1/releases/shop?release=v3").json()["verdict"], "dearer");
    assert_eq!(argo(&daemon, "v3"), "unknown");
    assert_eq!(daemon.get("/api/v1/releases/shop?relase=v3").status, 400);
}
