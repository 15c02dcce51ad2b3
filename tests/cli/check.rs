//! `loadline check` and `loadline init`, against stand-in services.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use tempfile::TempDir;

use crate::common::{Server, Service, free_port, respond};
use crate::support::{Run, loadline};

fn check(config: &str, flags: &[&str]) -> Run {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("shop.yaml");
    std::fs::write(&file, config).unwrap();
    loadline(["check", "--config.file", file.to_str().unwrap()].iter().chain(flags))
}

fn shop(url: &str) -> String {
    format!(
        "systems:
  - name: shop
    scrape: {{ urls: ['{url}'] }}
    requests:
      histogram: http_request_duration_seconds
      class_labels: [route]
    resources:
      - {{ name: cpu, busy_seconds: process_cpu_seconds_total }}
    slos:
      - {{ class: heavy, percentile: 0.95, threshold: 1s }}
"
    )
}

#[test]
fn check_says_what_each_selector_matched_and_what_it_measured() {
    let server = Service::half_busy().serve();
    let run = check(&shop(&server.url).replace("class: heavy", "class: haevy"), &[]);
    assert!(
        run.stderr.contains("shop.yaml:10: ") && run.stderr.contains("Did you mean `heavy`?"),
        "{}",
        run.stderr
    );
    let text = run.text();
    for expected in
        ["2 classes: heavy, light", "cpu, busy_seconds: process_cpu_seconds_total", "busy, on 1 server"]
    {
        assert!(text.contains(expected), "{text}");
    }
}

#[test]
fn check_says_why_a_selector_matched_nothing() {
    let server = Service::half_busy().serve();
    let error =
        check(&shop(&server.url).replace("duration_seconds", "duration_seconds{job=\"shop\"}"), &[]).error(1);
    let expected = format!(
        "shop.yaml:5: system \"shop\": `http_request_duration_seconds{{job=\"shop\"}}` matches no series at {}/metrics\n\
         The page has `http_request_duration_seconds` without a `job` label: Prometheus adds that label, the service does not.",
        server.url
    );
    assert!(error.contains(&expected), "{error}");
    assert!(
        check(&shop(&server.url).replace("[route]", "[rout]"), &[])
            .error(1)
            .contains("Did you mean `route`?")
    );
}

#[test]
fn offline_a_source_that_is_down_is_no_fault_but_an_unknown_key_is() {
    let config = shop(&format!("127.0.0.1:{}", free_port()));
    assert!(check(&config, &[]).error(1).contains("Nothing listens there"));
    assert_eq!(check(&config, &["--offline", "--format", "json"]).json()["ok"], true);
    let error = check(&config.replace("class_labels", "class_label"), &["--offline"]).error(1);
    assert!(
        error.ends_with("shop.yaml:6: unknown key `class_label`\nDid you mean `class_labels`?\n"),
        "{error}"
    );
}

#[test]
fn check_names_workers_that_take_turns_behind_one_port() {
    let turn = AtomicU32::new(0);
    let server = Server::page(move || {
        let count = [19, 11][turn.fetch_add(1, Ordering::SeqCst) as usize % 2];
        format!(
            "http_request_duration_seconds_count{{route=\"heavy\"}} {count}\nprocess_cpu_seconds_total 1\n"
        )
    });
    assert!(check(&shop(&server.url), &[]).error(1).contains("Several workers"));
}

#[test]
fn init_finds_the_page_and_writes_a_config_that_check_accepts() {
    let service = Service::half_busy();
    let server = Server::start(move |request, stream| match request.path.as_str() {
        "/actuator/prometheus" => respond(stream, 200, &service.page()),
        _ => respond(stream, 404, ""),
    });
    let config = loadline(["init", &server.url, "--name", "shop"]).text();
    let report = check(&config, &["--format", "json"]).json();
    assert_eq!(report["systems"][0]["name"], "shop");
    assert_eq!(report["systems"][0]["classes"], serde_json::json!(["heavy", "light"]));
}

#[test]
fn init_prints_no_secret() {
    let server = Service::half_busy().serve();
    let url = server.url.replace("//", "//me:hunter2@") + "/metrics?format=text&api_key=hunter2";
    let config =
        loadline(["init", &url, "--header", "X-Api-Token: hunter2", "--header", "X-Scope-OrgID: shop"])
            .text();
    assert!(
        !config.contains("hunter2") && config.contains("format=text") && config.contains("[shop]"),
        "{config}"
    );
}

/// A page with no traffic, and these lines too.
fn idle(more: &'static str) -> Server {
    Server::page(move || format!("http_request_duration_seconds_count{{route=\"heavy\"}} 9\n{more}\n"))
}

#[test]
fn check_is_ready_only_if_it_measured_every_resource() {
    let server = idle("process_cpu_seconds_total NaN");
    assert!(check(&shop(&server.url), &[]).error(1).contains("has the value NaN"));
    // Its timestamp never moves, so there is only ever one reading.
    let server = idle("process_cpu_seconds_total 5 1790000000000");
    let error = check(&format!("interval: 1s\n{}", shop(&server.url)), &[]).error(1);
    assert!(error.contains("could not be measured"), "{error}");
}

#[test]
fn check_warns_of_no_traffic_of_an_exporter_s_cpu_and_of_cores_that_cannot_be_used() {
    let cases = [
        ("process_cpu_seconds_total 1", "no traffic"),
        ("process_cpu_seconds_total 1\nstatsd_exporter_build_info 1", "the CPU of the exporter"),
        ("process_cpu_seconds_total 1\nnodejs_version_info 1", "shop (Node.js) uses one core at most"),
    ];
    for (page, expected) in cases {
        let server = idle(page);
        let run = check(&shop(&server.url).replace("name: cpu,", "name: cpu, servers: 2,"), &[]);
        assert!(run.stderr.contains(expected), "{}", run.stderr);
        assert!(!run.text().contains("Everything is ready"));
    }
}

#[test]
fn check_refuses_more_systems_than_one_daemon_watches() {
    let keys = "scrape: { urls: [a] }, requests: { counter: a }, resources: [{ name: a, busy_seconds: a }]";
    let config =
        (0..=20_000).fold("systems:\n".to_owned(), |text, n| text + &format!("- {{ name: s{n}, {keys} }}\n"));
    assert!(check(&config, &["--offline"]).error(1).contains("--shards"));
}

#[test]
fn init_sends_a_service_no_query_that_would_become_one_of_its_classes() {
    let (service, queries) = (Service::half_busy(), Arc::new(AtomicU32::new(0)));
    let counted = queries.clone();
    let server = Server::start(move |request, stream| {
        counted.fetch_add(u32::from(request.path != "/metrics"), Ordering::SeqCst);
        respond(stream, 200, &service.page())
    });
    loadline(["init", &server.url]).text();
    assert_eq!(queries.load(Ordering::SeqCst), 0);
}
