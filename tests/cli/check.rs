//! `loadline check` and `loadline init`, against stand-in services.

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
