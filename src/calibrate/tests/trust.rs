use super::*;
use crate::calibrate::testing::{Timer, draw};

fn reason(calibration: &Calibration) -> &str {
    assert!(!calibration.trust.trusted && calibration.trust.advice.is_some(), "{:?}", calibration.trust);
    calibration.trust.reason.as_deref().unwrap()
}

/// The numbers of samples after which trust changed.
fn flips(calibrations: &[(usize, Arc<Calibration>)]) -> Vec<usize> {
    calibrations
        .windows(2)
        .filter(|pair| pair[0].1.trust.trusted != pair[1].1.trust.trusted)
        .map(|pair| pair[1].0)
        .collect()
}

#[test]
fn a_utilization_that_ignores_the_load_is_not_trusted_at_any_time() {
    for (rows_a_level, steady) in [(1, false), (1, true), (10, false), (10, true)] {
        let scenario =
            if steady { Scenario::new([browse().rate(|_| 18.0), download().rate(|_| 2.0)]) } else { shop() };
        let mut samples = scenario.timer(Timer::None).samples(480);
        for (index, sample) in samples.iter_mut().enumerate() {
            sample.resources[0].utilization = Some(0.15 + 0.6 * draw(9, index as u64 / rows_a_level));
        }
        assert!(reason(&analyze(&samples)).contains("cpu"));
        let calibrations = replay(&samples, 480.0);
        assert!(
            matches!(flips(&calibrations)[..], [..=120]),
            "{rows_a_level}, {steady}: {:?}",
            flips(&calibrations)
        );
        assert_eq!(calibrations.last().unwrap().1.changes, []);
    }
}

#[test]
fn a_lock_is_named_while_it_slows_requests_and_trust_returns_after() {
    let locked = |time: f64| if (4500.0..5400.0).contains(&time) { 1.5 } else { 0.0 };
    let samples = Scenario::new([browse().delay(locked), download().delay(locked)]).samples(480);
    assert!(reason(&analyze(&samples[..360])).contains("no modelled resource is busy"));
    let flips = flips(&replay(&samples, 480.0));
    assert!(matches!(flips[..], [304..=328, 364..=420]), "{flips:?}");
}

#[test]
fn a_pool_that_fills_only_at_the_daily_peak_is_not_forgotten_after_it() {
    let at_peak = |time: f64| (2000.0..3500.0).contains(&time);
    let traffic = browse()
        .rate(move |time| if at_peak(time) { 40.0 } else { 15.0 })
        .delay(move |time| if at_peak(time) { 0.3 } else { 0.0 });
    assert!(reason(&analyze(&Scenario::new([traffic]).samples(480))).contains("at high traffic"));
}

#[test]
fn other_work_that_starts_is_unexplained_at_first_and_background_later() {
    let calibrations =
        replay(&shop().background(|time| if time < 3600.0 { 0.02 } else { 0.27 }).samples(480), 480.0);
    assert!(matches!(flips(&calibrations)[..], [244..=290, 300..=340]), "{:?}", flips(&calibrations));
    let last = &calibrations.last().unwrap().1;
    assert_eq!(last.changes, []);
    assert_near(last.resources[0].background, 0.27, 0.12);
}

#[test]
fn one_dead_exporter_stops_neither_the_scoring_nor_the_latency_check() {
    let locked = |time: f64| if time > 6300.0 { 1.5 } else { 0.0 };
    let mut samples = Scenario::new([browse().delay(locked), download().delay(locked)]).samples(460);
    for sample in &mut samples[..30] {
        let disk = crate::window::ResourceSample {
            name: "disk".into(),
            utilization: Some(0.01),
            ..Default::default()
        };
        sample.resources.push(disk);
    }
    let last = replay(&samples, 480.0).pop().unwrap().1;
    assert_eq!(last.resources.len(), 2);
    assert!(reason(&last).contains("latency") && last.trust.utilization_error.is_some(), "{:?}", last.trust);
}

#[test]
fn a_timer_that_misses_the_run_queue_does_no_harm() {
    let mut samples = shop().samples(480);
    samples.iter_mut().for_each(|sample| classes_of(sample)[0].latency = Some(0.004));
    let calibrations = replay(&samples, 480.0);
    assert_uneventful(&calibrations);
    assert_demands(&calibrations.last().unwrap().1, &DEMANDS, 0.1);
}

#[test]
fn an_idle_system_is_trusted_and_says_how_little_it_knows() {
    let noise = |time: f64| 0.02 * draw(4, (time / 15.0) as u64);
    let samples =
        Scenario::new([Traffic::new("health", 0.1, 0.001)]).background(noise).timer(Timer::None).samples(480);
    let calibrations = replay(&samples, 480.0);
    assert_uneventful(&calibrations);
    let last = &calibrations.last().unwrap().1;
    assert!(last.trust.reason.as_ref().unwrap().contains("too little load"));
    let demand = last.resources[0].demands[0];
    assert!(demand.low < 0.001 && demand.high > 0.003, "{demand:?}");
}

#[test]
fn past_predictions_are_scored_as_samples_come_and_on_a_file() {
    let samples = shop().samples(240);
    for calibration in [analyze(&samples), replay(&samples, 480.0).pop().unwrap().1] {
        assert!(
            (0.002..0.04).contains(&calibration.trust.utilization_error.unwrap()),
            "{:?}",
            calibration.trust
        );
        assert!((0.02..0.3).contains(&calibration.trust.latency_error.unwrap()), "{:?}", calibration.trust);
    }
}

#[test]
fn a_flat_load_without_response_times_is_trusted_for_its_mix_alone() {
    let classes =
        [Traffic::new("a", 30.0, 0.005), Traffic::new("b", 20.0, 0.008), Traffic::new("c", 10.0, 0.01)];
    let mut samples = Scenario::new(classes).timer(Timer::None).interval(60.0).samples(240);
    for (index, sample) in samples.iter_mut().enumerate() {
        sample.resources[0].utilization = Some(0.43 * (0.8 + 0.4 * draw(6, index as u64)));
    }
    let calibrations = replay(&samples, 120.0);
    assert_uneventful(&calibrations);
    let last = &calibrations.last().unwrap().1;
    assert!(last.trust.reason.as_ref().unwrap().contains("tell the classes apart"));
    assert!(last.load(0, &[60.0, 40.0, 20.0]).high > 0.84);
}
