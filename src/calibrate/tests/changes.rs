use super::*;
use crate::calibrate::testing::{START, Timer, draw};

#[test]
fn a_deploy_is_reported_soon_with_its_class_and_both_values() {
    for (seed, timer) in [(1, Timer::Mean), (2, Timer::Mean), (3, Timer::None)] {
        let samples =
            Scenario::new([browse().deploy(4500.0, 2.0), download()]).timer(timer).seed(seed).samples(480);
        let calibrations = replay(&samples, 480.0);
        let (noticed, _) =
            calibrations.iter().find(|(_, calibration)| !calibration.changes.is_empty()).unwrap();
        assert!((301..=332).contains(noticed), "seed {seed}: {noticed}");
        assert!(calibrations.iter().all(|(_, calibration)| calibration.trust.trusted));
        let last = &calibrations.last().unwrap().1;
        let [change] = &last.changes[..] else { panic!("{:?}", last.changes) };
        assert_eq!((&*change.class, &*change.resource), ("browse", "cpu"));
        assert!((change.time - START - 4500.0).abs() <= 60.0, "{change:?}");
        assert_near(change.old, 0.01, 0.1);
        assert_near(change.new, 0.02, 0.1);
        assert_demands(last, &[0.02, 0.16], 0.1);
    }
}

#[test]
fn a_deploy_that_makes_everything_cheaper_names_every_class() {
    let calibration =
        analyze(&Scenario::new([browse().deploy(3600.0, 0.6), download().deploy(3600.0, 0.6)]).samples(480));
    assert_eq!(calibration.changes.len(), 2);
    assert_demands(&calibration, &[0.006, 0.096], 0.06);
}

#[test]
fn after_several_deploys_the_demands_are_those_at_the_end() {
    let classes = [browse().deploy(2000.0, 1.8), download().deploy(4000.0, 0.5).deploy(5500.0, 1.7)];
    let calibration = analyze(&Scenario::new(classes).samples(480));
    assert_demands(&calibration, &[0.018, 0.136], 0.08);
    assert_near(calibration.changes.last().unwrap().old, 0.08, 0.15);
}

#[test]
fn a_deploy_that_saturates_the_server_is_not_hidden_by_the_saturation() {
    let classes =
        [Traffic::new("browse", 18.0, 0.01), Traffic::new("download", 2.0, 0.16).deploy(3000.0, 3.0)];
    let last = replay(&Scenario::new(classes).samples(260), 480.0).pop().unwrap().1;
    assert!(last.load(0, &last.rates()).value > 0.9, "{last:?}");
}

#[test]
fn a_new_costly_class_is_learned_within_a_few_assessments() {
    let export = Traffic::new("export", 0.0, 0.5).rate(|time| if time < 4500.0 { 0.0 } else { 0.4 });
    let mut samples = Scenario::new([browse(), download(), export]).samples(316);
    samples[..300].iter_mut().for_each(|sample| classes_of(sample).truncate(2));
    let calibrations = replay(&samples, 480.0);
    assert_uneventful(&calibrations);
    assert_demands(&calibrations.last().unwrap().1, &[0.01, 0.16, 0.5], 0.25);
}

#[test]
fn cron_jobs_and_drift_are_not_deploys() {
    let cron = |time: f64| if draw(3, (time / 30.0) as u64) < 0.05 { 0.35 } else { 0.02 };
    assert_uneventful(&replay(&shop().background(cron).samples(720), 480.0));
    assert_uneventful(&replay(&shop().drift(0.1).samples(720), 480.0));
}

#[test]
fn a_slower_dependency_is_a_delay_and_not_a_demand() {
    let waiting = browse().delay(|time| if time < 3600.0 { 0.0 } else { 0.015 });
    let calibrations = replay(&Scenario::new([waiting, download()]).samples(480), 480.0);
    assert!(calibrations.iter().all(|(_, calibration)| calibration.changes.is_empty()));
    let last = &calibrations.last().unwrap().1;
    assert_demands(last, &DEMANDS, 0.1);
    assert_near(last.classes[0].delay, 0.015, 0.25);
}

#[test]
fn the_chance_costs_of_a_few_requests_are_not_deploys() {
    for (seed, rate) in [(1, 0.03), (2, 0.03), (3, 0.005)] {
        let scenario = Scenario::new([Traffic::new("rare", rate, 0.16)]).background(|_| 0.01).seed(seed);
        let calibrations = replay(&scenario.samples(720), 480.0);
        assert_uneventful(&calibrations);
        assert_demands(&calibrations.last().unwrap().1, &[0.16], 0.4);
    }
}

#[test]
fn a_service_that_is_nearly_idle_reports_no_change() {
    let scenario = Scenario::new([Traffic::new("all", 10.0, 0.001).varying(300.0, 1).deploy(1800.0, 1.8)])
        .background(|_| 0.002);
    assert_eq!(analyze(&scenario.samples(240)).changes, []);
}
