//! `plan` against a stand-in Prometheus: an hour of `web`, whose `/search` costs a database without requests 40 ms.

use std::collections::HashMap;

use serde_json::json;

use crate::common::{Server, respond};
use crate::support::{Run, loadline};

const END: u32 = 1_780_003_600;
const ODD: &str = "=</td><img src=x>";

/// The requests of each route up to a time.
fn counts(time: f64) -> [f64; 2] {
    [(20.0, 90.0), (10.0, 55.0)].map(|(rate, period)| rate * (time + 0.3 * period * (time / period).sin()))
}

fn prometheus() -> Server {
    Server::start(|request, stream| {
        let asked: HashMap<_, _> =
            url::form_urlencoded::parse(request.path.split_once('?').unwrap().1.as_bytes()).collect();
        let (name, range) = asked["query"].split_once('[').unwrap_or_default();
        let (to, range) = (asked["time"].parse::<f64>().unwrap(), range.trim_end_matches(']'));
        let from = to - humantime::parse_duration(range).unwrap_or_default().as_secs_f64();
        let series = |labels: serde_json::Value, weights: [f64; 2]| {
            let times =
                (END - 3600..=END).step_by(15).map(f64::from).filter(|&time| from < time && time <= to);
            let value = |time: f64| {
                counts(time - f64::from(END - 3600))
                    .iter()
                    .zip(weights)
                    .map(|(count, weight)| count * weight)
                    .sum::<f64>()
            };
            json!({ "metric": labels, "values": Vec::from_iter(times.map(|time| json!([time, value(time).to_string()]))) })
        };
        let result = match name {
            "requests_total" => vec![
                series(json!({ "__name__": name, "route": ODD }), [1.0, 0.0]),
                series(json!({ "__name__": name, "route": "/search" }), [0.0, 1.0]),
            ],
            "web_cpu" => vec![series(json!({ "__name__": name }), [0.005, 0.005])],
            "db_cpu" => vec![series(json!({ "__name__": name }), [0.002, 0.04])],
            _ => Vec::new(),
        };
        respond(stream, 200, &json!({ "status": "success", "data": { "result": result } }).to_string());
    })
}

fn run(command: &str, callee: &str, flags: &[&str]) -> Run {
    let (server, file) = (prometheus(), tempfile::NamedTempFile::new().unwrap());
    let (source, cpu) = (
        json!({ "url": server.url }),
        |metric| json!([{ "name": "cpu", "busy_seconds": metric, "servers": 1 }]),
    );
    let requests = json!({ "counter": "requests_total", "class_labels": ["route"] });
    let web = json!({ "name": "web", "prometheus": source, "calls": [callee], "requests": requests, "resources": cpu("web_cpu") });
    let db = json!({ "name": "shop:db", "prometheus": source, "resources": cpu("db_cpu") });
    std::fs::write(&file, json!({ "systems": [web, db] }).to_string()).unwrap();
    let (from, to) = ((END - 3600).to_string(), END.to_string());
    loadline(
        [command, "--config.file", file.path().to_str().unwrap(), "--from", &from, "--to", &to]
            .iter()
            .chain(flags),
    )
}

#[test]
fn a_plan_opens_with_its_verdict_which_require_turns_into_the_exit_code() {
    let run = run("plan", "db", &["--rate", "/search=50", "--require", "fits_after_scaling"]);
    assert_eq!(
        (run.code, run.stdout.lines().next()),
        (Some(3), Some("It does not fit: db needs 3 cores, and has 1.")),
        "{}",
        run.stderr
    );
}

#[test]
fn scenarios_share_one_run_and_one_report_in_which_names_stay_text() {
    let folder = tempfile::tempdir().unwrap();
    let [scenarios, report] =
        ["scenarios.yaml", "plan.html"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    std::fs::write(&scenarios, format!("scenarios: [{{ name: '{ODD}' }}, {{ name: Sale, traffic: 3 }}]"))
        .unwrap();
    let answer =
        run("plan", "db", &["--scenarios", &scenarios, "--report", &report, "--format", "json"]).json();
    assert_eq!(
        [&answer["scenarios"][0]["verdict"], &answer["verdict"], &answer["mix"]["limited_by"]],
        ["fits", "does_not_fit", "shop:db"]
    );
    let page = std::fs::read_to_string(report).unwrap();
    assert!(
        page.contains("&lt;img src=x&gt;") && !page.contains("<img") && page.matches("<svg").count() == 2
    );
    let sheet = run("plan", "db", &["--scenarios", &scenarios, "--format", "csv"]).text();
    assert!(sheet.lines().count() == 5 && sheet.contains(&format!("\n'{ODD},shop:db,fits,")), "{sheet}");
}

#[test]
fn an_unknown_name_gets_the_nearest() {
    assert!(
        run("plan", "dbs", &[])
            .error(1)
            .contains("`calls`: there is no system \"dbs\". Did you mean \"db\"?")
    );
    assert!(run("plan", "db", &["--grow", "/serach=2"]).error(2).contains("Did you mean \"/search\"?"));
    assert!(run("plan", "db", &["--lose", "zone"]).error(2).contains("Set `zone` in the config"));
}

#[test]
fn analyze_and_backtest_give_a_system_without_requests_its_callers_classes() {
    let answer =
        run("analyze", "db", &["--system", "db", "--grow", "/search@*=2", "--format", "json"]).json();
    let load = |when: &str| answer[when]["resources"][0]["load"]["value"].as_f64().unwrap();
    assert!(
        (1.8..2.0).contains(&(load("after") / load("before"))),
        "{} to {}",
        load("before"),
        load("after")
    );
    let all = run("backtest", "db", &["--format", "json"]).json();
    assert_eq!([&all["systems"][0]["name"], &all["systems"][1]["name"]], ["shop:db", "web"]);
}
