//! Configs for the pages of known and unknown software.

mod clusters;
mod evidence;
mod pages;

use std::collections::BTreeMap;

use super::*;
use crate::setup::catalog::{Catalog, Observed};
use crate::telemetry::{Address, Origin, PrometheusSpec, ScrapeSpec};

const CPU: &str = "process_cpu_seconds_total 1";

fn site(origin: Origin, text: &str) -> Site {
    Site::new(origin, Catalog::of_text(text), BTreeMap::from([("edge".into(), 60.0)]))
}

fn page(text: &str) -> Site {
    let urls = vec![Address::parse("http://me:hunter2@shop:8080/metrics").unwrap()];
    site(Origin::Scrape(ScrapeSpec { urls, dns: Vec::new(), client: ClientSpec::default() }), text)
}

fn server(text: &str) -> Site {
    let url = Address::parse("http://prometheus:9090").unwrap();
    site(Origin::Prometheus(PrometheusSpec { url, delay: None, client: ClientSpec::default() }), text)
}

/// The proposed text, which must be a valid config whose every selector matches.
fn config(site: &Site, elsewhere: Option<&Site>) -> Result<String, String> {
    let text = entries::write(&Request::default(), &Selector::default(), site, elsewhere)?;
    for system in
        crate::config::parse(&text, "proposed").unwrap_or_else(|error| panic!("{error}\n{text}")).systems
    {
        for feed in system
            .source
            .feeds
            .iter()
            .filter(|feed| !feed.role.is_implied() && feed.query.selector().is_some())
        {
            let mut all = [site].into_iter().chain(elsewhere).flat_map(|site| site.catalog.all());
            let named = |series: &Observed| {
                crate::telemetry::identity::part_named(feed, series.name.as_bytes()).is_some()
            };
            assert!(
                all.any(
                    |series| named(series) && feed.query.selector().unwrap().matches_labels(&series.labels)
                ),
                "{text}"
            );
        }
    }
    assert!(!text.contains("hunter2"));
    Ok(text)
}

fn histogram(name: &str, labels: &[&str]) -> String {
    let lines = labels.iter().map(|labels| {
        format!("{name}_count{{{labels}}} 5;{name}_sum{{{labels}}} 1;{name}_bucket{{le='1',{labels}}} 5")
    });
    lines.collect::<Vec<_>>().join(";")
}

#[track_caller]
fn assert_holds(text: &str, expected: &[&str]) {
    expected.iter().for_each(|part| assert!(text.contains(part), "no `{part}` in\n{text}"));
}

#[test]
fn known_software_gets_its_own_labels_units_and_filters() {
    let cases: [(String, &[&str]); 10] = [
        (
            histogram("http_server_request_duration_seconds", &["http_route='/a',http_request_method='GET'"]),
            &["OpenTelemetry", "[http_request_method, http_route]"],
        ),
        (
            histogram("prometheus_http_request_duration_seconds", &["handler='/metrics'"]),
            &["[handler]", "ignore: [/metrics, '/-/.*']"],
        ),
        (
            histogram(
                "caddy_http_request_duration_seconds",
                &[
                    "server='s',method='GET',handler='encode'",
                    "server='s',method='GET',handler='file_server'",
                ],
            ),
            &["handler!~", "[server, method]"],
        ),
        (
            histogram("traefik_router_request_duration_seconds", &["router='a@file'"]),
            &["[router]", "metrics.prometheus.buckets"],
        ),
        (
            histogram("traefik_service_request_duration_seconds", &["service='a@file'"]),
            &["[service]", "@internal"],
        ),
        (
            histogram(
                "istio_request_duration_milliseconds",
                &["reporter='destination',destination_workload='a'"],
            ),
            &["reporter=\"destination\"", "[destination_workload]"],
        ),
        (
            histogram("envoy_cluster_upstream_rq_time", &["envoy_cluster_name='a'"])
                + ";envoy_cluster_upstream_rq_total{envoy_cluster_name='a'} 5",
            &["counter: envoy", "unit: ms"],
        ),
        (
            "grpc_server_handled_total{grpc_method='Get'} 1;grpc_server_started_total{grpc_method='Get'} 1"
                .into(),
            &["arrivals: grpc_server_started_total", "handling-time histogram"],
        ),
        (
            histogram("django_http_requests_latency_seconds_by_view_method", &["view='cart'"]),
            &["[view]", "prometheus-django-metrics"],
        ),
        (
            histogram("http_request_duration_seconds", &["handler='/a'"])
                + ";http_request_duration_highr_seconds_count 1;python_info 1",
            &["FastAPI", "one core at a time"],
        ),
    ];
    for (text, expected) in cases {
        assert_holds(&config(&page(&format!("{text};{CPU}")), None).unwrap(), expected);
    }
}

#[test]
fn spring_boot_uses_its_cpu_counter_or_else_its_gauge() {
    let requests = "http_server_requests_seconds_count{method='GET',uri='/u/{id}',application='cart'} 1;process_cpu_usage 0.1;system_cpu_count 4";
    let expected = [
        "name: cart",
        "utilization: process_cpu_usage",
        "servers: system_cpu_count",
        "percentiles-histogram",
        "/actuator",
    ];
    assert_holds(&config(&page(requests), None).unwrap(), &expected);
    assert_holds(
        &config(&page(&format!("{requests};process_cpu_time_ns_total 1")), None).unwrap(),
        &["busy_seconds: process_cpu_time_ns_total"],
    );
}

#[test]
fn an_unknown_app_is_read_by_the_shape_of_its_metrics() {
    let routes = ["path='/u/17',code='200'", "path='/u/18',code='500'", "path='/api/ping',code='200'"];
    let decoys = [
        histogram("http_client_request_duration_seconds", &["path='/x'"]),
        histogram("go_gc_duration_seconds", &[""]),
        histogram("shop_response_size_bytes", &routes),
    ];
    let text = format!(
        "{};{};shop_requests_total 1;{CPU}",
        decoys.join(";"),
        histogram("shop_request_latency", &routes).replace("} 1", "} 400")
    );
    let expected = [
        "histogram: shop_request_latency",
        "unit: ms",
        "[path]",
        "name: '/u/{id}'",
        "/api/ping",
        "CHECK: set this",
    ];
    assert_holds(&config(&page(&text), None).unwrap(), &expected);
}

#[test]
fn a_guess_is_reported_with_the_line_that_it_is_about() {
    let guesses = guesses(&config(&page(&format!("app_requests_total 1;{CPU}")), None).unwrap());
    assert!(
        guesses[2].starts_with("`servers: 1`: set this") && guesses[2].ends_with("scales with it."),
        "{guesses:?}"
    );
}

#[test]
fn label_values_cannot_write_the_config() {
    let value = r"a: b\n- \\'# {x}\\/health";
    let text = format!(
        "app_requests_total{{route='{}'}} 1;app_requests_total{{route='null'}} 1;{CPU}",
        value.replace('\'', "")
    );
    let config = crate::config::parse(&config(&page(&text), None).unwrap(), "proposed").unwrap();
    assert_eq!(config.systems[0].source.classes.ignore[0].text(), "a: b\n- \\# {x}\\/health");
}

#[test]
fn what_is_missing_is_named_with_the_way_to_get_it() {
    let haproxy = page("haproxy_backend_http_requests_total{proxy='app'} 1");
    assert_holds(&config(&haproxy, None).unwrap_err(), &["node_exporter", "--cpu"]);
    assert_holds(
        &config(&haproxy, Some(&page("node_cpu_seconds_total{cpu='0',mode='idle'} 1"))).unwrap(),
        &["idle_seconds"],
    );
    assert_holds(
        &config(&page("caddy_admin_http_requests_total 1"), None).unwrap_err(),
        &["servers { metrics }"],
    );
    assert_holds(
        &config(&page("promhttp_metric_handler_requests_total 1"), None).unwrap_err(),
        &["first request"],
    );
}

#[test]
fn a_server_gets_a_system_for_each_job_with_the_cpu_of_its_pods_or_machine() {
    let pod = "namespace='prod',pod='cart-7d9f8b6c5-x2k4q'";
    let series = [
        histogram("http_server_request_duration_seconds", &[&format!("job='cart',http_route='/a',{pod}")]),
        format!("container_cpu_usage_seconds_total{{container='app',{pod}}} 1"),
        format!("kube_pod_container_resource_limits{{container='app',resource='cpu',{pod}}} 0.5"),
        "haproxy_backend_http_requests_total{job='edge',instance='lb:8404',proxy='a'} 1".into(),
        "node_cpu_seconds_total{instance='lb:9100',mode='idle'} 1;node_cpu_seconds_total{instance='db:9100',mode='idle'} 1".into(),
        "app_requests_total{job='far',instance='far:80'} 1".into(),
    ];
    let expected = [
        "name: cart",
        "pod=~\"cart-[^aeiou013-]{6,10}-[^-]{5}\"",
        "servers: 'kube_pod",
        "name: edge",
        "instance=\"lb:9100\"",
        "requests of far",
        "interval: 60s",
    ];
    assert_holds(&config(&server(&series.join(";")), None).unwrap(), &expected);
}

#[test]
fn candidates_are_ranked_by_traffic_and_the_runners_up_are_named() {
    let timers = [("app_login_request", 100), ("app_core_request", 2000), ("app_barrier_get", 9000)];
    let timers = timers.map(|(name, count)| format!("{name}_count {count};{name}_sum {}", 3 * count));
    let guesses = guesses(&config(&page(&format!("{};{CPU}", timers.join(";"))), None).unwrap());
    assert_holds(
        &guesses[1],
        &["`histogram: app_core_request`", "app_login_request (100), app_barrier_get (9000)"],
    );
}

#[test]
fn a_page_with_nothing_but_scrapes_is_refused_with_its_nearest_metrics() {
    let text =
        format!("{};{CPU}", histogram("http_request_duration_microseconds", &["handler='prometheus'"]));
    assert_holds(
        &config(&page(&text), None).unwrap_err(),
        &["other than scrapes", "nearest metrics are: http_request_duration"],
    );
}

#[test]
fn an_unknown_exporter_s_own_cpu_is_not_taken() {
    for marker in ["queue_up 1", "queue_exporter_build_info 1"] {
        let text = format!("queue_requests_total 5;{marker};{CPU}");
        assert_holds(&config(&page(&text), None).unwrap_err(), &["is that of the exporter", "--cpu"]);
    }
}

#[test]
fn a_route_of_long_polls_is_ignored() {
    let text = "t_request_seconds_count{route='/a'} 90;t_request_seconds_sum{route='/a'} 1;\
                t_request_seconds_count{route='/wait'} 9;t_request_seconds_sum{route='/wait'} 270";
    assert_holds(
        &config(&page(&format!("{text};{CPU}")), None).unwrap(),
        &["look like long polls", ", /wait]"],
    );
}

#[test]
fn the_size_of_a_pool_is_asked_for_where_it_is_not_exported() {
    let flask = page(&format!("{};{CPU}", histogram("flask_http_request_duration_seconds", &["path='/a'"])));
    assert_holds(&config(&flask, None).unwrap(), &["--slots N", "#   slots: N"]);
    let request = Request { slots: Some(8.0), without_cpu: true, ..Request::default() };
    let text = entries::write(&request, &Selector::default(), &flask, None).unwrap();
    let resources = crate::config::parse(&text, "proposed").unwrap().systems.remove(0).source.resources;
    assert_eq!(
        resources.iter().map(|pool| (&*pool.name, pool.servers)).collect::<Vec<_>>(),
        [("threads", Some(8.0))]
    );
}

#[test]
fn cpu_time_under_the_program_s_own_prefix_is_found() {
    let cases = [
        (
            "queue_up 1;process_cpu_seconds_total 1;queue_cpu_seconds_total 9",
            "busy_seconds: queue_cpu_seconds_total",
        ),
        (
            "queue_up 1;queue_user_cpu_seconds_total 9;queue_system_cpu_seconds_total 9",
            "user_cpu_seconds_total|queue_system",
        ),
        ("app_process_cpu_seconds_total 9;app_nodejs_version_info 1", "A Node.js process"),
        ("process_cpu_seconds_total 9;queue_gc_cpu_seconds_total 1", "busy_seconds: process_cpu"),
    ];
    for (text, expected) in cases {
        assert_holds(&config(&page(&format!("queue_requests_total 5;{text}")), None).unwrap(), &[expected]);
    }
}
