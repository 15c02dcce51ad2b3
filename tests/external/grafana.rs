//! The Grafana dashboards' queries, against a real Prometheus that scrapes loadline.

use serde_json::Value;

use crate::support::*;

fn strings<'a>(list: &'a Value, key: &'a str) -> impl Iterator<Item = &'a str> {
    list.as_array().unwrap().iter().filter_map(move |item| item[key].as_str())
}

#[test]
fn every_panel_and_variable_of_both_dashboards_finds_data() {
    let (service, start) = (Service::half_busy(), std::time::Instant::now());
    let shop = Server::page(move || {
        let failures = start.elapsed().as_millis() / 100;
        let series = "http_request_duration_seconds_count{route=\"heavy\",code=\"500\"}";
        format!("{series} {failures}\n{} 0\n{}", series.replace("_count", "_sum"), service.page())
    });
    let search = Service::new(&[("find", 0.001, 1300.0)]).serve();
    let systems = [
        Service::system("shop", &shop.url)
            .replace("servers: 1 }", "servers: 1 }, { name: threads, slots: 8 }"),
        "    slos: [{ class: heavy, percentile: 0.95, threshold: 50ms }]\n".into(),
        Service::system("search", &search.url),
    ];
    let daemon = Daemon::start(
        &format!("interval: 100ms\nwindow: 1m\nhorizon: 30s\nsystems:\n{}", systems.concat()),
        &[],
    );
    let prometheus =
        Database::prometheus(&format!("scrape_configs:\n{}", scrape_job("loadline", &daemon.url, "500ms")));

    for file in ["fleet", "system"] {
        let text = std::fs::read_to_string(format!("deploy/grafana/dashboards/{file}.json")).unwrap();
        let dashboard: Value = serde_json::from_str(&text).unwrap();
        let system = if file == "fleet" { ".+" } else { "shop" };
        let finds_data = |query: &str| {
            let query = query.replace("$system", system).replace("$resource", "cpu");
            wait_until(&query, || !prometheus.query(&query).is_empty());
        };
        for variable in strings(&dashboard["templating"]["list"], "definition") {
            let (series, label) = variable.strip_prefix("label_values(").unwrap().rsplit_once(", ").unwrap();
            finds_data(&format!(
                "{series} and on ({}) count by ({0}) ({series})",
                label.trim_end_matches(')')
            ));
        }
        let panels = dashboard["panels"].as_array().unwrap();
        assert!(panels.len() >= 8);
        for panel in panels {
            assert_eq!(panel["datasource"]["uid"], "${datasource}", "{}", panel["title"]);
            assert!(
                panel["fieldConfig"]["defaults"]["noValue"].is_string(),
                "{} can be empty with no reason",
                panel["title"]
            );
            assert!(strings(&panel["targets"], "expr").map(finds_data).count() > 0);
        }
    }
}
