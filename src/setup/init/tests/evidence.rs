//! Programs that are in no table: what is chosen, and what is marked as a guess.

use super::pages::{figures, measure};
use super::*;
use crate::calibrate::Guess;

fn guessed(text: &str) -> Vec<Guess> {
    crate::config::parse(&config(&page(text), None).unwrap(), "proposed")
        .unwrap()
        .systems
        .remove(0)
        .settings
        .guesses
}

fn measured(text: &str) -> String {
    let site = page(text);
    figures(&measure(&config(&site, None).unwrap(), "", &[&site]))
}

fn timer(name: &str, labels: &str, count: f64, seconds: f64) -> String {
    format!("{name}_count{{{labels}}} {count};{name}_sum{{{labels}}} {seconds}")
}

#[test]
fn only_what_is_in_doubt_is_recorded_as_a_guess() {
    let http = timer("http_request_duration_seconds", "route='/a'", 2000.0, 400.0);
    let (work, size) = (Guess::Work("cpu".into()), Guess::Size("cpu".into()));
    assert_eq!(guessed(&format!("{http};process_cpu_seconds_total 30;python_info 1")), []);
    assert_eq!(guessed(&format!("{http};process_cpu_seconds_total 2;python_info 1")), [work]);
    assert_eq!(guessed("app_operations_total 9;process_cpu_seconds_total 3"), [Guess::Requests, size]);
}

#[test]
fn a_second_protocol_is_counted_too_unless_it_is_slight() {
    let http = timer("http_server_requests_seconds", "uri='/a'", 1000.0, 40.0);
    let with = |name: &str, seconds| {
        measured(&format!(
            "{http};{};process_cpu_seconds_total 50",
            timer(name, "topic='orders'", 3000.0, seconds)
        ))
    };
    assert_eq!(with("rabbitmq_consumer_duration_seconds", 30.0), "rate=40 classes=2 cpu=0.5");
    assert_eq!(with("rabbitmq_consumer_duration_seconds", 3000.0), "rate=30 mean=1 classes=1 cpu=0.5");
    for other in [
        "rabbitmq_publish_duration_seconds",
        "tasks_scheduled_execution_seconds",
        "job_wait_duration_seconds",
    ] {
        assert_eq!(with(other, 30.0), "rate=10 mean=0.04 classes=1 cpu=0.5", "{other}");
    }
}

#[test]
fn a_far_busier_counter_of_cpu_time_is_preferred() {
    let text = "kv_requests_total 1000;process_cpu_seconds_total 1;engine_cpu_user_seconds 30;engine_cpu_sys_seconds 10;\
                engine_cpu_idle_seconds_total 900";
    assert_holds(&config(&page(text), None).unwrap(), &["engine_cpu_user_seconds|engine_cpu_sys_seconds"]);
    assert!(guessed(text).contains(&Guess::Work("cpu".into())));
}

#[test]
fn caddy_s_handlers_are_left_out_only_where_they_repeat_another() {
    let with = |counts: &[(&str, f64)]| {
        let each = counts.iter().map(|(handler, count)| {
            timer(
                "caddy_http_request_duration_seconds",
                &format!("server='s',method='GET',handler='{handler}'"),
                *count,
                1.0,
            )
        });
        measured(&format!("{};process_cpu_seconds_total 50", each.collect::<Vec<_>>().join(";")))
    };
    assert!(with(&[("encode", 9900.0), ("reverse_proxy", 9900.0)]).starts_with("rate=99 "));
    assert!(with(&[("encode", 9900.0), ("file_server", 100.0)]).starts_with("rate=100 "));
    assert!(with(&[("subroute", 9900.0), ("metrics", 100.0)]).starts_with("rate=99 "));
}

#[test]
fn short_borrowings_are_read_from_the_gauge() {
    let with = |seconds| {
        let usage = timer("hikaricp_connections_usage_seconds", "", 1000.0, seconds);
        let text = format!(
            "app_requests_total 1;{CPU};hikaricp_connections_max 10;hikaricp_connections_active 1;{usage}"
        );
        config(&page(&text), None).unwrap()
    };
    assert_holds(&with(1.0), &["in_use: hikaricp"]);
    assert_holds(&with(50.0), &["held_seconds: hikaricp"]);
}

#[test]
fn gauges_that_look_like_a_full_pool_are_offered() {
    let text = format!("app_requests_total 1;{CPU};store_pool_max_size 10;store_pool_acquired 9");
    assert_holds(
        &config(&page(&text), None).unwrap(),
        &["#   slots: store_pool_max_size", "#   in_use: store_pool_acquired"],
    );
}

#[test]
fn the_label_of_the_outcome_is_found_by_its_name_or_its_values() {
    for (label, values) in [("code", ["200", "200"]), ("how", ["ok", "timeout"])] {
        let series = values.map(|value| format!("app_requests_total{{route='/a',{label}='{value}'}} 9"));
        let text = config(&page(&format!("{};{CPU}", series.join(";"))), None).unwrap();
        assert_holds(&text, &[&format!("outcome: {label}")]);
    }
}

#[test]
fn what_a_config_leaves_out_is_named() {
    let http = timer("http_request_duration_seconds", "route='/a'", 100.0, 4.0);
    let catalog = Catalog::of_text(&format!(
        "{http};{};worker_cpu_seconds_total 90",
        timer("grpc_server_handling_seconds", "", 90.0, 3.0)
    ));
    assert_holds(
        &left_out::requests(&catalog, |name| name.starts_with("http_")).unwrap(),
        &["grpc_server_handling_seconds"],
    );
    assert_eq!(left_out::requests(&catalog, |name| name.ends_with("_count")), None);
    assert!(left_out::cpu(&catalog, 2.0).is_some() && left_out::cpu(&catalog, 80.0).is_none());
}

#[test]
fn a_timer_of_steps_gives_way_to_that_of_whole_requests_and_to_its_counter() {
    let series = [
        timer("fs_store_request_seconds", "type='find'", 3600.0, 0.6),
        timer("fs_front_request_seconds", "type='GET'", 800.0, 8.0),
        timer("fs_front_request_seconds", "type='chunkDownload'", 800.0, 3.0),
        "fs_front_handler_total{type='chunkDownload'} 800;fs_front_handler_total{type='notfound'} 9".into(),
        "fs_front_request_total{type='GET',code='200'} 800;process_cpu_seconds_total 5".into(),
    ];
    assert_eq!(measured(&series.join(";")), "rate=8 mean=0.01 classes=1 cpu=0.05");
}

#[test]
fn a_counter_with_the_routes_that_a_timer_lacks_counts_the_requests() {
    let counter = "db_http_requests_total{path='/query'} 700;db_http_requests_total{path='/api/v1/import/prometheus'} 300";
    let text =
        format!("{};{counter};{CPU}", timer("db_request_duration_seconds", "path='/query'", 700.0, 9.0));
    assert_eq!(measured(&text), "rate=10 classes=2 cpu=0.01");
}

#[test]
fn probes_are_not_taken_for_the_work() {
    let probes = format!(
        "{};process_cpu_seconds_total 50",
        timer("http_server_requests_seconds", "uri='/actuator/health'", 20.0, 0.1)
    );
    assert!(
        measured(&format!("{probes};kafka_consumer_records_consumed_total 9000")).starts_with("rate=90 ")
    );
    let unnamed = format!("{probes};orders_processed_total 9000");
    assert_holds(&config(&page(&unnamed), None).unwrap(), &["only probes", "orders_processed_total"]);
    assert!(guessed(&unnamed).contains(&Guess::Requests));
}
