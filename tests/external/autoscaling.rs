//! The queries of `deploy/kubernetes/keda` and `hpa`, on a real Prometheus that scrapes two loadlines.

use crate::support::{Daemon, Database, Service, scrape_job, wait_until};

/// The value of a key that stands on one line of a file in `deploy/kubernetes`.
fn setting(file: &str, key: &str) -> String {
    let text = std::fs::read_to_string(format!("deploy/kubernetes/{file}")).unwrap();
    text.lines().find_map(|line| line.trim().strip_prefix(key)?.strip_prefix(": ")).unwrap().into()
}

#[test]
fn two_loadlines_give_one_count_and_none_gives_no_value_rather_than_zero() {
    let service = Service::new(&[("light", 0.0001, 1800.0), ("heavy", 0.0016, 480.0)]).serve();
    let config = format!("interval: 100ms\nsystems:\n{}", Service::system("shop", &service.url));
    let mut daemons = [(); 2].map(|()| Daemon::start(&config, &[]));
    let jobs =
        scrape_job("first", &daemons[0].url, "200ms") + &scrape_job("second", &daemons[1].url, "200ms");
    let prometheus = Database::prometheus(&format!("scrape_configs:\n{jobs}"));
    let adapter = setting("hpa/adapter-values.yaml", "metricsQuery")
        .replace("<<.Series>>", "loadline_desired_replicas")
        .replace("<<.LabelMatchers>>", "system=\"shop\"");
    let queries = [setting("keda/scaled-object.yaml", "query"), adapter];
    let wait_for_answers = |daemons: usize, expected: &[&str]| {
        wait_until("the series", || prometheus.query("loadline_desired_replicas").len() == daemons);
        for query in &queries {
            wait_until(query, || {
                prometheus.query(query).iter().map(|series| &series["value"][1]).eq(expected)
            });
        }
    };

    // The one replica is 95% busy.
    wait_for_answers(2, &["2"]);
    daemons[0].process.kill();
    wait_for_answers(1, &["2"]);
    daemons[1].process.kill();
    wait_for_answers(0, &[]);
    assert_eq!(setting("keda/scaled-object.yaml", "ignoreNullValues"), "\"false\"");
}
