//! The action and the room to grow, on the storage server: 18 req/s of 10 ms and 2 req/s of 160 ms.

use super::*;
use crate::predict::{Action, Room, misses_an_slo};

fn with_heavy_at(rate: f64, settings: Settings) -> Assessment {
    let varied =
        server(|time| 6.0 * (time / 300.0).sin(), move |time| rate - 2.0 + 0.3 * (time / 130.0).sin());
    last_assessment(settings, &varied.samples(440))
}

#[test]
fn a_system_with_room_needs_no_action_and_an_slo_ends_its_room_first() {
    let free = with_heavy_at(2.0, Settings::default());
    let bound = with_heavy_at(2.0, with_slo(Some("heavy"), 2.0));
    assert!(Action::of(&free).is_none() && Action::of(&bound).is_none());
    let [to_saturation, to_slo] = [&free, &bound].map(|assessment| Room::of(assessment.found()).unwrap());
    assert!(!to_saturation.limited_by_slo && to_slo.limited_by_slo);
    assert_near(to_saturation.now.value, free.found().headroom().unwrap().value, 1e-9);

    let traffic = Some(1.0 + to_slo.now.value);
    let at_limit = bound.what_if(&crate::predict::WhatIf { traffic, ..Default::default() }).unwrap().after;
    assert_near(at_limit.slos[0].latency.value, 2.0, 0.1);
}

#[test]
fn a_missed_slo_leaves_no_room_and_each_remedy_meets_it() {
    let assessment = with_heavy_at(3.2, with_slo(Some("heavy"), 1.2));
    assert!(misses_an_slo(assessment.found()) && Room::of(assessment.found()).unwrap().now.high == 0.0);
    let action = Action::of(&assessment).unwrap();
    let expected = "Add 1 replica (from 1 to 2), or 1 core (from 1 to 2), or limit heavy to ";
    assert!(action.sentence.starts_with(expected), "{}", action.sentence);
    let rates = [("heavy".to_owned(), action.hold.unwrap().rate)].into();
    let held = crate::predict::WhatIf { rates, ..Default::default() };
    let latency = held.apply(&assessment.found().peak()).unwrap().responses(crate::calibrate::Assume::Best);
    assert!((1.1..=1.2).contains(&latency.percentile(Some(1), 0.95)));
}

#[test]
fn every_warning_along_a_ramp_has_an_action_whose_remedies_meet_the_slo() {
    let settings = with_slo(Some("heavy"), 2.0);
    let samples = server(|time| 3.0 * (time / 300.0).sin(), |time| 2.0 * ramp(time)).samples(520);
    let warned = assessments(&settings, &samples).into_iter().filter(|seen| {
        seen.firing().any(|alert| !matches!(alert.kind, AlertKind::ModelUntrusted | AlertKind::DemandChanged))
    });
    let mut remedies = 0;
    for seen in warned.step_by(4) {
        let action = Action::of(&seen).unwrap();
        assert!(!action.additions.is_empty(), "{}", action.sentence);
        let mut changes: Vec<_> = action
            .additions
            .iter()
            .map(|addition| {
                let field = if addition.more == "replicas" { "replicas" } else { "servers" };
                serde_json::json!({ field: { "cpu": addition.to } })
            })
            .collect();
        changes.extend(action.hold.map(|hold| serde_json::json!({ "rates": { &*hold.class: hold.rate } })));
        for change in changes.into_iter().filter(|_| seen.found().is_trusted()) {
            let change: crate::predict::WhatIf = serde_json::from_value(change).unwrap();
            let after = change.apply(&seen.found().peak()).unwrap().responses(crate::calibrate::Assume::Best);
            assert!(after.percentile(Some(1), 0.95) <= 2.01, "{change:?}");
            remedies += 1;
        }
    }
    assert!(remedies >= 6, "{remedies}");
}

#[test]
fn without_a_trusted_model_the_action_rests_on_the_measured_load() {
    let samples = server(|time| 3.0 * (time / 300.0).sin(), |time| 6.0 * ramp(time)).samples(360);
    let mut assessment = assessments(&Settings::default(), &samples).pop().unwrap();
    let now = &mut assessment.findings.as_mut().unwrap().now;
    *now = now.edited(|calibration| calibration.trust.trusted = false);
    let action = Action::of(&assessment).unwrap();
    assert!(
        action.sentence.starts_with("Add 1 replica (from 1 to 2), or 1 core (from 1 to 2)."),
        "{action:?}"
    );
    assert!(action.hold.is_none());
}

#[test]
fn the_room_at_the_daily_peak_is_that_of_the_busiest_hour() {
    let tide = |time: f64| 1.0 + 0.5 * (std::f64::consts::TAU * time / DAY).sin();
    let samples = minutes(2.75, 1, |time| [18.0 * tide(time) + 3.0 * (time / 700.0).sin(), 2.0 * tide(time)]);
    let room = Room::of(last_assessment(by_minute(), &samples).found()).unwrap();
    assert!(room.now.value > 2.0, "{room:?}");
    assert_near(1.0 + room.daily_peak.unwrap().value, 0.98 / 0.78, 0.12);
}
