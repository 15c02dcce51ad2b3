use serde_json::json;

use super::*;
use crate::calibrate::{Assume, Calibration};
use crate::predict::capacity::{OperatingPoint, SloSolver};
use crate::predict::{CapacityReport, Comparison, WhatIf};
use crate::queueing::Discipline;

/// The half-busy server with an SLO of 2.5 s on the heavy class, and a second resource that no request uses.
fn assessed() -> Assessment {
    let mut samples = server(|_| 0.0, |_| 0.0).samples(480);
    for sample in &mut samples {
        sample.resources.push(ResourceSample {
            name: "spare".into(),
            utilization: Some(0.0),
            ..Default::default()
        });
    }
    let mut settings = with_slo(Some("heavy"), 2.5);
    (settings.slos[0].penalty, settings.replica_cost) = (Some(0.01), Some(1.0));
    last_assessment(settings, &samples)
}

fn ask(assessment: &Assessment, question: serde_json::Value) -> Result<Comparison, String> {
    assessment.what_if(&serde_json::from_value(question).unwrap()).map_err(|error| error.to_string())
}

fn after(assessment: &Assessment, question: serde_json::Value) -> CapacityReport {
    ask(assessment, question).unwrap().after
}

#[test]
fn each_class_has_a_knee_below_its_usable_rate_below_its_limit() {
    let assessment = assessed();
    let now = after(&assessment, json!({ "rates": { "light": 18, "heavy": 2 } }));
    for (class, limit) in now.classes.iter().zip([68.0, 5.125]) {
        let capacity = &class.traffic.capacity;
        let [knee, usable, saturation] =
            [capacity.knee_rate, capacity.usable_rate, capacity.saturation_rate].map(Option::unwrap);
        assert!(saturation.low < limit && limit < saturation.high, "{saturation:?}");
        assert!(knee.value < usable.value && usable.value < saturation.value, "{capacity:?}");
        let mut rates = json!({ "light": 18, "heavy": 2 });
        rates[&*class.name] = usable.value.into();
        assert_near(after(&assessment, json!({ "rates": rates })).slos[0].latency.value, 2.5, 0.02);
    }
    assert_near(now.mix.capacity.saturation_rate.unwrap().value, 40.0, 0.04);
}

#[test]
fn each_kind_of_change_moves_the_load_as_arithmetic_says() {
    let assessment = assessed();
    for (mut question, load) in [
        (json!({}), 1.14),
        (json!({ "remove": ["heavy"] }), 0.18),
        (json!({ "scale_demands": [{ "class": "heavy", "factor": 0.5 }] }), 0.66),
        (json!({ "move_demands": [{ "class": "light", "from": "cpu", "to": "spare" }] }), 0.96),
        (json!({ "servers": { "cpu": 2 } }), 0.57),
        (json!({ "speed": { "cpu": 1.5 } }), 0.76),
        (json!({ "replicas": { "cpu": 3 } }), 0.38),
    ] {
        question["rates"] = json!({ "light": 18, "heavy": 6 });
        let then = after(&assessment, question);
        let predicted = then.resources[0].load.value;
        assert!((predicted - load).abs() < 0.05, "{predicted} for {load}");
        assert_eq!(then.stable, load < 1.0);
    }
}

#[test]
fn the_recommended_replicas_meet_the_slo_and_one_fewer_do_not() {
    let assessment = assessed();
    for traffic in [1.9, 7.0, 60.0] {
        let needed =
            after(&assessment, json!({ "traffic": traffic })).resources[0].recommended_replicas.unwrap();
        let meets = |replicas: usize| {
            after(&assessment, json!({ "traffic": traffic, "replicas": { "cpu": replicas } })).slos[0].met
        };
        assert!(meets(needed) && !meets(needed - 1), "{needed} replicas for {traffic} times the traffic");
    }
    let hopeless = after(&assessment, json!({ "scale_demands": [{ "class": "heavy", "factor": 20 }] }));
    assert_eq!(hopeless.resources[0].recommended_replicas, None);
}

#[test]
fn no_other_number_of_replicas_is_cheaper_than_the_cheapest() {
    let assessment = assessed();
    let money = |replicas: usize| {
        after(&assessment, json!({ "traffic": 4, "replicas": { "cpu": replicas } })).money.unwrap()
    };
    let cheapest = money(1).cheapest.unwrap();
    assert!((1..10).all(|replicas| money(replicas).present.total >= cheapest.total * 0.999), "{cheapest:?}");
    // Overloaded, every one of about 8 heavy requests a second is late.
    assert_near(money(1).present.penalty, 8.0 * 3600.0 * 0.01, 0.1);
}

#[test]
fn faster_cores_beat_more_cores_which_beat_more_replicas() {
    let upgrades = after(&assessed(), json!({ "traffic": 1.5 })).upgrades;
    assert_eq!(
        upgrades.iter().map(|upgrade| upgrade.more).collect::<Vec<_>>(),
        ["none", "replicas", "servers", "speed"]
    );
    assert!(upgrades.is_sorted_by(|a, b| a.p95.value > b.p95.value), "{upgrades:?}");
}

#[test]
fn more_users_of_a_closed_class_fill_the_server_and_never_overload_it() {
    let closed = assessed().found().now.edited(|calibration| {
        calibration.classes[1].closed = Some(crate::calibrate::Closed { population: 10.0, think_time: 4.7 });
    });
    let with = |users: f64| {
        WhatIf { populations: [("heavy".into(), users)].into(), ..WhatIf::default() }.apply(&closed).unwrap()
    };
    assert_near(with(10.0).rates[1], 2.0, 0.05);
    assert_near(with(200.0).load(0).value, 1.0, 0.01);
    assert!(with(200.0).responses(Assume::Best).mean(Some(1)).is_finite());
}

#[test]
fn a_what_if_that_makes_no_sense_says_why() {
    let assessment = assessed();
    for (question, expected) in [
        (json!({ "rates": { "haevy": 1 } }), "there is no class \"haevy\". Did you mean \"heavy\"?"),
        (json!({ "servers": { "gpu0": 1 } }), "there is no resource \"gpu0\". There is \"cpu\", \"spare\""),
        (json!({ "rates": { "heavy": -1 } }), "the rate of \"heavy\" must be from 0 to"),
        (json!({ "replicas": { "cpu": 1.5 } }), "the replicas of \"cpu\" must be a whole number"),
        (json!({ "populations": { "heavy": 5 } }), "the class \"heavy\" has no population"),
    ] {
        let error = ask(&assessment, question).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn extreme_what_ifs_have_answers() {
    let assessment = assessed();
    for question in [
        json!({ "traffic": 0 }),
        json!({ "rates": { "heavy": 1e9 }, "servers": { "cpu": 0.01 }, "speed": { "cpu": 0.001 } }),
        json!({ "traffic": 1000, "servers": { "cpu": 4096 }, "replicas": { "cpu": 100_000 }, "speed": { "cpu": 1000 } }),
        json!({ "scale_demands": [{ "class": "heavy", "factor": 0 }, { "class": "light", "factor": 0 }] }),
    ] {
        assert!(after(&assessment, question).resources[0].load.value >= 0.0);
    }
}

#[test]
fn the_headline_gives_no_limit_for_classes_that_cannot_be_told_apart() {
    assert!(assessed().summary().contains("heavy does the most work, and can go from"));
    let mut samples = minutes(0.1, 1, |_| [18.0, 2.0]);
    for sample in &mut samples {
        sample.resources[0].utilization = Some(0.5);
        for (class, rate) in sample.classes.iter_mut().flatten().zip([10.0, 5.0]) {
            class.throughput = Some(rate);
        }
    }
    let summary = last_assessment(by_minute(), &samples).summary();
    assert!(summary.contains("cpu is at 50%") && summary.contains("do not yet show"), "{summary}");
}

#[test]
fn an_slo_is_solved_again_when_its_class_changes_beside_a_slow_one() {
    let slow = assessed().found().now.edited(|calibration| {
        calibration.classes[1].delay = 30.0;
        calibration.resources[0].discipline = Discipline::Ps;
    });
    let goal = crate::queueing::Slo::class(0, 0.95, 0.3);
    let limit = |solver: &mut SloSolver, point: &OperatingPoint| solver.solve(point, point, &goal, 0).limit;
    let edits: [fn(&mut Calibration); 3] = [
        |calibration| calibration.classes[0].delay = 0.1,
        |calibration| calibration.classes[0].scv = 4.0,
        |calibration| calibration.resources[0].discipline = Discipline::Fcfs,
    ];
    for edit in edits {
        let (solver, changed) = (&mut SloSolver::default(), slow.edited(edit));
        let (before, after) = (limit(solver, &slow), limit(solver, &changed));
        assert_ne!(after, before);
        assert_eq!(after, limit(&mut SloSolver::default(), &changed));
    }
}

#[test]
fn a_long_queue_is_put_down_to_the_busiest_resource_alone() {
    let queued = assessed().found().now.edited(|calibration| {
        calibration.resources[1].demands = calibration.resources[0].demands.clone();
        calibration.resources[0].utilization = Some(0.9);
        calibration.resources[1].utilization = Some(0.99);
        for (class, demand) in calibration.classes.iter_mut().zip(&calibration.resources[0].demands) {
            (class.delay, class.observed_mean) = (0.0, Some(200.0 * demand.value));
        }
    });
    assert_near(queued.measured_slowdown(0).unwrap(), 10.0, 1e-6);
    assert_near(queued.measured_slowdown(1).unwrap(), 190.0, 1e-6);
}
