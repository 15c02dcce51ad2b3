//! Configs for a Prometheus that scrapes a Kubernetes cluster.

use super::pages::{figures, measure};
use super::*;

/// A container that has used `cores` for 100 s, and its limit if it has one.
fn container(pod: &str, name: &str, cores: f64, limit: Option<f64>) -> String {
    let labels = format!("namespace='prod',pod='{pod}',container='{name}'");
    let limit =
        limit.map(|limit| format!(";kube_pod_container_resource_limits{{{labels},resource='cpu'}} {limit}"));
    format!("container_cpu_usage_seconds_total{{{labels}}} {}{}", 100.0 * cores, limit.unwrap_or_default())
}

/// A pod that has served ten requests a second, with more series of its own.
fn app(job: &str, pod: &str, more: &[(&str, f64)]) -> String {
    let labels = format!("job='{job}',instance='{pod}:80',namespace='prod',pod='{pod}',container='app'");
    let own = more.iter().map(|(name, value)| format!(";{name}{{{labels}}} {value}"));
    format!("http_requests_total{{{labels},route='/a'}} 1000{}", own.collect::<String>())
}

fn measured(series: &[String], system: &str) -> (String, String) {
    let site = server(&series.join(";"));
    let config = config(&site, None).unwrap();
    (figures(&measure(&config, system, &[&site])), config)
}

#[test]
fn workloads_that_are_alike_share_one_entry_and_the_others_do_not_join_it() {
    for job in [None, Some("kubernetes-pods")] {
        let workloads = [("cart", 0.2, false), ("shop", 0.6, false), ("web", 0.9, true)];
        let series = workloads.map(|(name, cores, is_node)| {
            let pod = format!("{name}-7d9f8b6c5-x2k4q");
            let own = [("process_cpu_seconds_total", 100.0 * cores), ("nodejs_version_info", 1.0)];
            app(job.unwrap_or(name), &pod, if is_node { &own } else { &[] })
                + ";"
                + &container(&pod, "app", cores, Some(2.0))
        });
        let (shop, config) = measured(&series, "service:prod:shop");
        assert_eq!(
            (shop.as_str(), config.matches("for_each: [namespace, workload]").count()),
            ("rate=10 classes=1 cpu=0.3", 1)
        );
        assert_holds(&config, &["pod=~\"(cart|shop)-[^aeiou013-]{6,10}-[^-]{5}\""]);
        let web = job.map_or("web".into(), |job| format!("{job}-web"));
        assert_eq!(measured(&series, &web).0, "rate=10 classes=1 cpu=0.9");
    }
}

#[test]
fn the_owner_decides_where_a_pod_s_name_misleads() {
    let owner = |pod: &str, kind: &str, name: &str| {
        format!("kube_pod_owner{{namespace='prod',pod='{pod}',owner_kind='{kind}',owner_name='{name}'}} 1")
    };
    let (own, job) = ("shop-7d9f8b6c5-x2k4q", "shop-dbsync-zzzzz");
    let series = [
        app("shop", own, &[]),
        container(own, "app", 0.3, Some(1.0)),
        container(job, "app", 0.9, Some(1.0)),
        owner(own, "ReplicaSet", "shop-7d9f8b6c5"),
        owner(job, "Job", "shop-dbsync"),
    ];
    let (figures, config) = measured(&series, "shop");
    assert_eq!(figures, "rate=10 classes=1 cpu=0.3");
    assert_holds(&config, &["pod!~\"shop-dbsync(-.+)?\""]);
}

#[test]
fn a_pod_with_no_limit_has_its_runtime_s_cores() {
    let pod = "shop-7d9f8b6c5-x2k4q";
    let own = [("process_cpu_seconds_total", 200.0), ("go_sched_gomaxprocs_threads", 8.0)];
    let series = [
        app("shop", pod, &own),
        container(pod, "app", 2.0, None),
        container(pod, "istio-proxy", 0.2, Some(2.0)),
    ];
    assert_eq!(measured(&series, "shop").0, "rate=10 classes=1 cpu=0.25 cpu-istio-proxy=0.1");
}

#[test]
fn workers_that_report_no_cpu_are_measured_by_their_container() {
    let pod = "shop-7d9f8b6c5-x2k4q";
    let own = [("process_cpu_seconds_total", 2.0), ("python_info", 1.0)];
    let (figures, config) =
        measured(&[app("shop", pod, &own), container(pod, "app", 3.0, Some(4.0))], "shop");
    assert_eq!(figures, "rate=10 classes=1 cpu=0.75");
    assert_holds(&config, &["CHECK: each Python process uses one core"]);
}

#[test]
fn limits_under_exported_labels_are_found() {
    let pod = "shop-7d9f8b6c5-x2k4q";
    let limit = format!(
        "kube_pod_container_resource_limits{{namespace='kube',pod='ksm-0',container='ksm',resource='cpu',\
         exported_namespace='prod',exported_pod='{pod}',exported_container='app'}} 0.5"
    );
    assert_eq!(
        measured(&[app("shop", pod, &[]), container(pod, "app", 0.4, None), limit], "shop").0,
        "rate=10 classes=1 cpu=0.8"
    );
}

#[test]
fn each_cluster_s_workloads_are_systems_of_their_own() {
    let pod = "shop-0";
    let series = [("east", 0.2), ("west", 0.7)].map(|(cluster, cores)| {
        let text = app("shop", pod, &[]) + ";" + &container(pod, "app", cores, Some(1.0));
        text.replace("namespace=", &format!("cluster='{cluster}',namespace="))
    });
    assert_eq!(measured(&series, "service:west:prod:shop").0, "rate=10 classes=1 cpu=0.7");
}

#[test]
fn a_pod_with_a_request_and_no_limit_may_exceed_its_request() {
    let pod = "shop-7d9f8b6c5-x2k4q";
    let request = container(pod, "app", 1.0, Some(0.5)).replace("resource_limits", "resource_requests");
    let (figures, config) = measured(&[app("shop", pod, &[]), request], "shop");
    assert_eq!(figures, "rate=10 classes=1 cpu=2");
    assert_holds(&config, &["no CPU limit", "borrow"]);
}

#[test]
fn a_limit_that_only_cadvisor_shows_is_its_quota_over_its_period() {
    let pod = "shop-7d9f8b6c5-x2k4q";
    for owner in ["app", ""] {
        let labels = format!("{{namespace='prod',pod='{pod}',container='{owner}'}}");
        let quota =
            format!("container_spec_cpu_quota{labels} 50000;container_spec_cpu_period{labels} 100000");
        let site = server(&[app("shop", pod, &[]), container(pod, "app", 0.4, None), quota].join(";"));
        assert_holds(
            &config(&site, None).unwrap(),
            &[&format!("container=\"{owner}\"}} / container_spec_cpu_period")],
        );
    }
}

#[test]
fn the_release_and_the_zone_are_found_wherever_they_are_named() {
    let pod = "shop-7d9f8b6c5-x2k4q";
    let about = |name: &str, labels: &str| format!("{name}{{namespace='prod',pod='{pod}',{labels}}} 1");
    let own = |name: &str, labels: &str| about(name, &format!("job='shop',instance='{pod}:80',{labels}"));
    let cases = [
        (own("target_info", "service_version='1.2',cloud_availability_zone='a'"), Some("1.2"), Some("a")),
        (own("shop_build_info", "version='1.3'") + ";" + &own("go_info", "version='go1'"), Some("1.3"), None),
        (
            about("kube_pod_owner", "owner_kind='ReplicaSet',owner_name='shop-7d9f8b6c5'"),
            Some("shop-7d9f8b6c5"),
            None,
        ),
        (about("kube_pod_container_info", "container='app',image_id='sha256:1'"), Some("sha256:1"), None),
        (
            format!(
                "kube_endpointslice_endpoints{{namespace='prod',targetref_name='{pod}',endpoint_zone='b'}} 1"
            ),
            None,
            Some("b"),
        ),
        (own("nodejs_version_info", "version='v22'"), None, None),
    ];
    for (more, release, zone) in cases {
        let site = server(&[app("shop", pod, &[]), container(pod, "app", 0.4, Some(1.0)), more].join(";"));
        let text = config(&site, None).unwrap();
        let replica = measure(&text, "shop", &[&site]).replicas.unwrap().remove(0);
        assert_eq!((replica.release.as_deref(), replica.zone.as_deref()), (release, zone), "{text}");
    }
}

#[test]
fn a_version_that_varies_within_a_replica_is_no_release() {
    let text = |second: &str| {
        let series = ["v1", second]
            .map(|version| format!("app_requests_total{{route='/{version}',version='{version}'}} 9"));
        config(&page(&format!("{};{CPU}", series.join(";"))), None).unwrap()
    };
    assert!(text("v1").contains("release: version") && !text("v2").contains("release:"));
}
