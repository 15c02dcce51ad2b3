//! Configs for the pages of known and unknown software.

use super::*;
use crate::telemetry::{Address, Origin, PrometheusSpec, ScrapeSpec};

const CPU: &str = "process_cpu_seconds_total 1";

fn page(text: &str) -> Site {
    let urls = vec![Address::parse("http://me:hunter2@shop:8080/metrics").unwrap()];
    Site {
        origin: Origin::Scrape(ScrapeSpec { urls, dns: Vec::new(), client: ClientSpec::default() }),
        paces: BTreeMap::from([("edge".into(), 60.0)]),
        catalog: Catalog::of_text(text),
    }
}

fn server(text: &str) -> Site {
    let url = Address::parse("http://prometheus:9090").unwrap();
    Site {
        origin: Origin::Prometheus(PrometheusSpec { url, delay: None, client: ClientSpec::default() }),
        paces: BTreeMap::from([("edge".into(), 60.0)]),
        catalog: Catalog::of_text(text),
    }
}

/// The proposed text, which must be a valid config whose every selector matches.
fn config(site: &Site, elsewhere: Option<&Site>) -> Result<String, String> {
    let text = write(&Request::default(), &Selector::default(), site, elsewhere)?;
    for system in
        crate::config::parse(&text, "proposed").unwrap_or_else(|error| panic!("{error}\n{text}")).systems
    {
        for feed in system.source.feeds.iter().filter(|feed| !feed.role.is_implied()) {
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
        guesses[1].starts_with("`servers: 1`: set this") && guesses[1].ends_with("scales with it."),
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
        "pod=~\"cart-[a-z0-9]+-[a-z0-9]+\"",
        "servers: kube_pod",
        "name: edge",
        "instance=\"lb:9100\"",
        "requests of far",
        "interval: 60s",
    ];
    assert_holds(&config(&server(&series.join(";")), None).unwrap(), &expected);
}
