//! Pools, containers and steal.

use super::*;
use crate::window::ResourceKind;

const TIMED: &str = "histogram: t, class_labels: [route], ignore: [/health]";
const LIMITED: &str =
    "busy_seconds: container_cpu_usage_seconds_total, servers: kube_pod_container_resource_limits";
const POD: &str = "pod='shop-7d9f8b6c5-x2k4q'";

/// Ten requests a second, each of which takes `seconds`.
fn timed(labels: &str, step: f64, seconds: f64) -> String {
    format!("t_count{{{labels}}} {};t_sum{{{labels}}} {}", 100.0 * step, 100.0 * step * seconds)
}

/// A container that uses `cores` of its `limit`. With a limit of 0 it has none.
fn container(labels: &str, step: f64, cores: f64, limit: f64) -> String {
    let limit = if limit > 0.0 {
        format!(";kube_pod_container_resource_limits{{{labels}}} {limit}")
    } else {
        "".into()
    };
    format!("container_cpu_usage_seconds_total{{{labels}}} {}{limit}", 10.0 * step * cores)
}

fn facts(bench: &Bench) -> (ResourceKind, f64, f64) {
    let resource = bench.resource();
    (resource.kind, resource.servers, rounded(resource.utilization.unwrap()))
}

#[test]
fn a_pool_of_threads_holds_every_request_in_progress_in_each_replica() {
    let bench = Bench::new(TIMED, "slots: 8").steady(|step| {
        let series = [
            ("route='/a',instance='1'", 0.5),
            ("route='/health',instance='1'", 0.1),
            ("route='/a',instance='2'", 0.2),
        ];
        series.map(|(labels, seconds)| timed(labels, step, seconds)).join(";")
    });
    assert_eq!(facts(&bench), (ResourceKind::RequestPool, 8.0, 0.5));
    let mut each: Vec<f64> = bench.resource().replicas.iter().map(|one| rounded(one.utilization)).collect();
    each.sort_by(f64::total_cmp);
    assert_eq!(each, [0.25, 0.75]);
}

#[test]
fn a_timer_that_includes_the_wait_may_fill_a_pool_many_times_over() {
    let bench = Bench::new(TIMED, "slots: size").steady(|step| timed("route='/a'", step, 4.0) + ";size 4");
    assert_eq!((facts(&bench), bench.messages().0), ((ResourceKind::RequestPool, 4.0, 10.0), "".into()));
}

#[test]
fn gauges_of_rate_and_latency_give_a_pool_too() {
    let bench = Bench::new("rate: r, latency: l", "slots: 8").steady(|_| "r 10;l 0.2".into());
    assert_eq!(facts(&bench), (ResourceKind::RequestPool, 8.0, 0.25));
}

#[test]
fn a_measured_pool_is_read_from_its_counter_or_its_gauge() {
    let page = |step: f64| format!("done {step};held_ms {};active 3;size 10;pending 2", 30_000.0 * step);
    for keys in ["held_seconds: held_ms", "in_use: active"] {
        let bench = Bench::new(COUNTER, &format!("slots: size, waiting: pending, {keys}")).steady(page);
        assert_eq!(
            (facts(&bench), bench.resource().waiting),
            ((ResourceKind::MeasuredPool, 10.0, 0.3), Some(2.0))
        );
    }
}

#[test]
fn a_pool_with_no_limit_is_left_out_and_is_no_error() {
    let bench = Bench::new(COUNTER, "slots: size, in_use: active")
        .steady(|step| format!("done {step};active 3;size 0"));
    let (errors, warnings) = bench.messages();
    assert!(bench.utilizations() == [None; 4] && errors.is_empty() && warnings.contains("has no limit"));
}

#[test]
fn steal_is_reported_and_is_not_work() {
    let page = |step: f64| {
        let modes = [("idle", 5.0), ("user", 3.0), ("steal", 2.0)];
        let lines = modes.map(|(mode, seconds)| {
            format!("node_cpu_seconds_total{{cpu='0',mode='{mode}'}} {}", seconds * step)
        });
        format!("done {step};{}", lines.join(";"))
    };
    let selectors =
        [("idle", "='idle'"), ("idle", "=~'idle|steal'"), ("busy", "!='idle'"), ("busy", "='user'")];
    for (key, mode) in selectors {
        let bench = Bench::new(COUNTER, &format!("{key}_seconds: \"node_cpu_seconds_total{{mode{mode}}}\""))
            .steady(page);
        assert_eq!((facts(&bench).2, bench.resource().steal.map(rounded)), (0.3, Some(0.2)), "{mode}");
    }
}

#[test]
fn the_fullest_container_is_the_bottleneck() {
    for (proxy, expected, name) in [(0.03, (0.5, 0.95), "app"), (1.98, (2.0, 0.99), "istio-proxy")] {
        let bench = Bench::new(COUNTER, LIMITED).steady(|step| {
            let all = [
                ("app", 0.475, 0.5),
                ("istio-proxy", proxy, 2.0),
                ("", 0.475 + proxy, 0.0),
                ("POD", 0.0, 0.0),
            ];
            let all = all.map(|(name, cores, limit)| {
                container(&format!("{POD},container='{name}'"), step, cores, limit)
            });
            format!("done {step};{}", all.join(";"))
        });
        assert_eq!(facts(&bench), (ResourceKind::Quota, expected.0, expected.1));
        assert!(bench.messages().1.contains(&format!("fullest is watched: {name}")));
    }
}

#[test]
fn a_process_is_held_to_its_own_container_s_limit() {
    for own in [",container='app'", ""] {
        let bench = Bench::new(COUNTER, "busy_seconds: cpu, servers: kube_pod_container_resource_limits")
            .steady(|step| {
                let [app, proxy] = [("app", 0.5), ("istio-proxy", 2.0)]
                    .map(|(name, limit)| container(&format!("{POD},container='{name}'"), step, 0.0, limit));
                format!("done {step};cpu{{{POD}{own}}} {};{app};{proxy}", 4.0 * step)
            });
        assert_eq!(facts(&bench), (ResourceKind::Quota, 0.5, 0.8));
    }
}

#[test]
fn max_servers_caps_a_limit_and_stands_in_for_a_missing_one() {
    let read = |keys: &str, limit: f64| {
        Bench::new(COUNTER, &format!("{LIMITED}{keys}")).steady(|step| {
            let proxy = container(&format!("{POD},container='istio-proxy'"), step, 0.01, 2.0);
            format!("done {step};{};{proxy}", container(&format!("{POD},container='app'"), step, 0.4, limit))
        })
    };
    assert_eq!(facts(&read(", max_servers: 1", 2.0)), (ResourceKind::Plain, 1.0, 0.4));
    assert_eq!(facts(&read(", max_servers: 1", 0.5)), (ResourceKind::Quota, 0.5, 0.8));
    assert_eq!(facts(&read(", max_servers: 4", 0.0)), (ResourceKind::Plain, 4.0, 0.1));
    assert!(read("", 0.0).messages().0.contains("the container app has no CPU limit"));
}

#[test]
fn only_pods_that_serve_the_requests_are_replicas() {
    let bench = Bench::new(COUNTER, LIMITED).steady(|step| {
        let pods = [("shop-7d9f8b6c5-x2k4q", 0.3), ("shop-7d9f8b6c5-zzzzz", 0.0), ("shop-postgresql-0", 0.9)];
        let pods =
            pods.map(|(pod, cores)| container(&format!("pod='{pod}',container='c'"), step, cores, 1.0));
        format!("done{{{POD}}} {step};{}", pods.join(";"))
    });
    assert_eq!((facts(&bench).2, bench.resource().replica_count()), (0.3, 1));
    assert!(bench.messages().1.contains("another workload (shop-postgresql)"));
}

#[test]
fn a_limit_is_found_under_exported_labels() {
    let bench = Bench::new(COUNTER, LIMITED).steady(|step| {
        let pods = [("a", 0.5), ("b", 2.0)].map(|(pod, limit)| {
            let own = format!("pod='ksm',container='ksm',exported_pod='{pod}',exported_container='app'");
            let usage = container(&format!("pod='{pod}',container='app'"), step, limit / 2.0, 0.0);
            format!("{usage};kube_pod_container_resource_limits{{{own}}} {limit}")
        });
        format!("done {step};{}", pods.join(";"))
    });
    assert!(bench.resource().replicas.iter().map(|one| rounded(one.utilization)).eq([0.5, 0.5]));
}

#[test]
fn a_container_that_is_reported_twice_counts_once() {
    for (label, values) in
        [("service", ["old", "new"]), ("metrics_path", ["/cadvisor", "/resource"]), ("instance", ["a", "b"])]
    {
        let bench = Bench::new(COUNTER, LIMITED).steady(|step| {
            let copies = values
                .map(|value| container(&format!("{POD},container='app',{label}='{value}'"), step, 0.4, 1.0));
            format!("done {step};{}", copies.join(";"))
        });
        assert_eq!(facts(&bench), (ResourceKind::Quota, 1.0, 0.4));
        assert_eq!(bench.messages().1.matches(&format!("twice, with different `{label}`")).count(), 1);
    }
}
