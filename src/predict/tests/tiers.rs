//! What comes with a replica, on a web server with a pool of threads and a database.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::calibrate::tests::limits::{waiting_routes, with_threads};
use crate::predict::{Action, CapacityReport};

/// The web server, the database and the threads under these names, listed in the order of their names.
fn shop(names: [&str; 3], settings: Settings) -> Assessment {
    let mut samples = with_threads(waiting_routes().samples(120), 8.0);
    for sample in &mut samples {
        let web = sample.resources[0].clone();
        let database = ResourceSample { utilization: web.utilization.map(|share| 0.6 * share), ..web };
        sample.resources.insert(1, database);
        sample.resources.iter_mut().zip(names).for_each(|(resource, name)| resource.name = name.into());
        sample.resources.sort_by(|a, b| a.name.cmp(&b.name));
    }
    last_assessment(settings, &samples)
}

fn after(assessment: &Assessment, question: Value) -> CapacityReport {
    assessment.what_if(&serde_json::from_value(question).unwrap()).unwrap().after
}

fn limit(report: &CapacityReport) -> f64 {
    report.mix.capacity.saturation_rate.unwrap().value
}

fn priced() -> Settings {
    let slo = Slo { class: None, percentile: 0.95, threshold: 2.0, penalty: Some(0.01) };
    Settings { slos: vec![slo], replica_cost: Some(1.0), ..Settings::default() }
}

#[test]
fn threads_come_with_the_web_server_and_not_with_the_database() {
    let shop = shop(["web", "db", "threads"], Settings::default());
    let gain = |question| limit(&after(&shop, question)) / limit(&after(&shop, json!({})));
    assert_near(gain(json!({ "replicas": { "db": 3 } })), 1.0, 0.03);
    assert_near(gain(json!({ "replicas": { "web": 3 } })), 3.0, 0.05);
    assert_near(gain(json!({ "replicas": { "web": 3, "threads": 3 } })), 3.0, 0.05);
    let unequal = serde_json::from_value(json!({ "replicas": { "web": 3, "threads": 2 } })).unwrap();
    assert!(shop.what_if(&unequal).unwrap_err().to_string().contains("come with the same replicas"));
}

#[test]
fn a_shared_pool_stays_as_it_is_with_more_replicas() {
    let settings = Settings { shared: vec![("threads".into(), true)], ..Settings::default() };
    let grown = after(&shop(["web", "db", "threads"], settings), json!({ "replicas": { "web": 3 } }));
    assert_eq!(Vec::from_iter(grown.resources.iter().map(|resource| resource.replicas)), [1, 1, 3]);
}

#[test]
fn the_cheapest_count_brings_cpu_as_well_as_threads() {
    let shop = last_assessment(priced(), &with_threads(waiting_routes().samples(120), 30.0));
    let cheapest = after(&shop, json!({ "traffic": 60 })).money.unwrap().cheapest.unwrap();
    let there = after(&shop, json!({ "traffic": 60, "replicas": { "cpu": cheapest.replicas } }));
    assert!(there.stable && cheapest.total < 2.0 * cheapest.cost, "{cheapest:?}");
}

#[test]
fn the_action_and_the_report_give_one_count() {
    let samples = server(|time| 3.0 * (time / 300.0).sin(), |_| 2.7).samples(240);
    let settings = Settings::default();
    let (mut monitor, mut counts) = (Monitor::new("shop", settings.clone()), Vec::new());
    follow(&mut monitor, &settings, &samples, |seen| {
        let Some(action) =
            Action::of(&seen).filter(|_| seen.findings.as_ref().is_ok_and(Findings::is_trusted))
        else {
            return;
        };
        let needed = CapacityReport::of(&seen.found().peak(), &settings).resources[0].recommended_replicas;
        counts.push((Some(action.additions[0].to as usize), needed));
    });
    assert!(!counts.is_empty() && counts.iter().all(|(asked, needed)| asked == needed), "{counts:?}");
}

/// Every figure that depends on the tiers, in the order of `names`.
fn answers(names: [&str; 3]) -> Vec<f64> {
    let shop = shop(names, priced());
    let busy = after(&shop, json!({ "traffic": 20 }));
    let needed = |name: &str| busy.resources.iter().find(|it| *it.name == *name)?.recommended_replicas;
    let limits = names.map(|name| limit(&after(&shop, json!({ "replicas": { name: 3 } }))));
    let counts =
        [shop.desired_replicas, busy.money.as_ref().and_then(|money| Some(money.cheapest?.replicas))];
    let counts = names.map(needed).into_iter().chain(counts).map(|count| count.unwrap() as f64);
    limits.into_iter().chain(counts).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn no_answer_depends_on_the_order_of_names(names in Just(["a", "b", "c"]).prop_shuffle()) {
        for (said, expected) in answers(names).into_iter().zip(answers(["x", "y", "z"])) {
            prop_assert!((said / expected - 1.0).abs() < 1e-3, "{said} for {expected}");
        }
    }
}
