//! Whole files, as users write them.

use super::*;
use crate::telemetry::{Authorization, Origin, Secret};

const SHOP: &str = "\
interval: 10s
systems:
  - name: shop
    scrape: { urls: ['127.0.0.1:8080'] }
    requests:
      histogram: latency_seconds
      class_labels: [route]
    resources:
      - name: cpu
        busy_seconds: cpu_seconds_total
    slos:
      - { class: /a, percentile: 0.95, threshold: 1s }
";

fn shop_with(old: &str, new: &str) -> Result<SystemConfig, String> {
    assert!(SHOP.contains(old), "{old}");
    let config = parse(&SHOP.replacen(old, new, 1), "etc/shop.yaml").map_err(|error| error.to_string());
    Ok(config?.systems.remove(0))
}

#[test]
fn every_shipped_config_is_valid() {
    let examples = std::fs::read_dir("config/examples").unwrap().map(|entry| entry.unwrap().path());
    let loaded: Vec<Config> =
        examples.chain(["config/loadline.yaml".into()]).map(|path| load(&path).unwrap()).collect();
    assert!(loaded.len() > 5);
}

#[test]
fn the_commented_config_states_the_true_defaults() {
    let settings = load(Path::new("config/loadline.yaml")).unwrap().systems.remove(0).settings;
    assert_eq!(Settings { slos: Vec::new(), ..settings }, Settings::default());
}

#[test]
fn a_system_overrides_the_globals_and_the_defaults_follow_its_interval() {
    let settings = shop_with("name: shop", "name: shop\n    interval: 1s\n    cost: 2").unwrap().settings;
    assert_eq!([settings.interval, settings.assess_every, settings.window], [1.0, 4.0, 480.0]);
    assert_eq!(settings.replica_cost, Some(2.0));
    let settings = shop_with("interval: 10s", "interval: 5m\nsensitivity: '0.9'").unwrap().settings;
    assert_eq!([settings.window, settings.sensitivity], [36_000.0, 0.9]);
}

#[test]
fn a_mistake_gets_its_line_its_cause_and_a_suggestion() {
    let cases = [
        ("interval: 10s", "intreval: 10s", 1, "Did you mean `interval`?"),
        ("10s", "10ms", 1, "must be from 100 ms"),
        ("10s", "10s\nwindow: 1m", 2, "holds 6 samples"),
        ("10s", "10s\nassess_every: 1s", 2, "shorter than the interval"),
        ("10s", "10s\nlabels: { class: a }", 2, "sets the label `class` itself"),
        ("urls:", "url:", 4, "Did you mean `urls`?"),
        ("'127.0.0.1:8080'", "'ftp://a'", 4, "only http and https"),
        ("'127.0.0.1:8080'", "a, 'http://a/metrics'", 4, "listed twice"),
        ("    scrape: { urls: ['127.0.0.1:8080'] }\n", "", 3, "there is no source"),
        ("latency_seconds", "latency{code=404}", 6, "not valid PromQL"),
        ("latency_seconds", "sum(latency_bucket)", 6, "only a `prometheus` source"),
        ("latency_seconds", "{\"a.b\"}", 6, "single quotes"),
        ("[route]", "method, route", 7, "Write several as a list"),
        ("[route]", "[route]\n      population: 5", 8, "Give each its own"),
        ("cpu_seconds_total", "rate(cpu_seconds_total[1m])", 10, "Select the counter itself"),
        ("cpu_seconds_total", "a\n        idle_seconds: b", 9, "exactly one of"),
        ("cpu_seconds_total", "a\n        servers: 0", 11, "must be above 0"),
        ("cpu_seconds_total", "a\n        servers: .nan", 11, "`.nan`"),
        ("cpu_seconds_total", "a\n        unit: percent", 11, "`s`, `ms`, `us` or `ns`"),
        ("cpu_seconds_total", "a\n      - { name: cpu, busy_seconds: b }", 11, "used twice"),
        ("cpu_seconds_total", "a\n        slots: 8", 10, "goes under `held_seconds`"),
        ("busy_seconds: cpu_seconds_total", "in_use: a", 10, "has no `slots`"),
        ("busy_seconds: cpu_seconds_total", "slots: 0", 10, "must be above 0"),
        ("busy_seconds: cpu_seconds_total", "slots: 8\n        servers: 2", 11, "Its size is `slots`"),
        ("0.95", "99.9", 12, "Write it as 0.999."),
        (", threshold: 1s", "", 12, "`threshold` is missing"),
    ];
    for (old, new, line, expected) in cases {
        let error = shop_with(old, new).unwrap_err();
        assert!(
            error.starts_with(&format!("etc/shop.yaml:{line}: ")) && error.contains(expected),
            "{new}: {error}"
        );
    }
}

#[test]
fn secrets_appear_in_no_error_and_no_debug_output() {
    let keys = [
        "basic_auth: 'me:hunter2'",
        "basic_auth: { username: me, password: hunter2 }",
        "basic_auth: { username: me, password:hunter2 }",
        "authorization: Bearer hunter2",
        "http_headers: { A: hunter2 }",
        "http_headers: { 'A:hunter2' }",
        "http_headers: { A: { values: hunter2 } }",
        "proxy_url: 'socks://me:hunter2@a'",
    ];
    for key in keys {
        let outcome = format!("{:?}", shop_with("] }", &format!("], {key} }}")));
        assert!(!outcome.contains("hunter2"), "{outcome}");
    }
}

#[test]
fn a_selector_inside_label_replace_stays_a_selector() {
    let source = shop_with("cpu_seconds_total", "label_replace(cpu_ns, 'app', '$1', 'pod', '(.*)-.*')")
        .unwrap()
        .source;
    let cpu = &source.feeds[1];
    assert_eq!((cpu.query.to_string().as_str(), cpu.rewrites.len(), cpu.scale), ("cpu_ns", 1, 1e-9));
}

#[test]
fn a_secret_file_is_relative_to_the_config() {
    let source = shop_with("] }", "], authorization: { credentials_file: token } }").unwrap().source;
    let Origin::Scrape(pages) = &source.origins[0] else { panic!() };
    let expected =
        Authorization::Token { scheme: "Bearer".into(), credentials: Secret::File("etc/token".into()) };
    assert_eq!(pages.client.authorization, Some(expected));
}

#[test]
fn the_fingerprint_follows_what_is_measured_and_not_where() {
    let fingerprint = |old, new| shop_with(old, new).unwrap().source.fingerprint();
    // Stored state depends on this value.
    assert_eq!(fingerprint("8080", "8081"), "ebc3cb0c2aac38d8");
    assert_ne!(fingerprint("[route]", "[method]"), fingerprint("8080", "8081"));
}

#[test]
fn a_pool_that_nothing_measures_is_refused() {
    let text = SHOP.replace("histogram", "counter").replace("busy_seconds: cpu_seconds_total", "slots: 8");
    assert!(parse(&text, "a").unwrap_err().message.contains("Add a `histogram`"));
    assert!(parse(&text.replace("slots: 8", "slots: 8\n        in_use: busy"), "a").is_ok());
}

#[test]
fn the_implied_steal_leaves_the_fingerprint_alone() {
    let mut source = shop_with("cpu_seconds_total", "node_cpu_seconds_total{mode!='idle'}").unwrap().source;
    let with_steal = source.fingerprint();
    assert_eq!(source.feeds.pop().unwrap().query.to_string(), "node_cpu_seconds_total{mode=\"steal\"}");
    assert_eq!(with_steal, source.fingerprint());
}

#[test]
fn deep_nesting_is_refused_before_it_is_parsed() {
    for opening in ["[", "{a: ", "[\"]\", ", "[ # ]\n"] {
        let error = parse(&format!("systems: {}", opening.repeat(100_000)), "a").unwrap_err();
        assert!(error.message.contains("nested more than"), "{opening}: {error}");
    }
    let brackets = "[".repeat(500);
    assert!(shop_with("name: shop", &format!("name: '{brackets}' # {brackets}")).is_ok());
    assert!(shop_with("name: shop", &format!("name: a{brackets}")).is_ok());
}
