use super::*;
use crate::calibrate::testing::draw;

/// Whether a burst is on: a third of the time, in spells of four seconds and their multiples.
fn bursting(time: f64) -> bool {
    draw(11, (time / 4.0) as u64) < 1.0 / 3.0
}

/// The rate of the busiest arrival state over the mean rate.
fn peak(classes: [Traffic; 2]) -> f64 {
    let mmpp = analyze(&Scenario::new(classes).interval(1.0).samples(960)).arrivals.mmpp.clone();
    mmpp.rates().last().unwrap() / mmpp.mean_rate()
}

fn light(burst: f64) -> Traffic {
    Traffic::new("light", 0.0, 0.004).rate(move |time| if bursting(time) { 15.0 * burst } else { 15.0 })
}

fn heavy(burst: f64) -> Traffic {
    Traffic::new("heavy", 0.0, 0.064).rate(move |time| if bursting(time) { 2.0 * burst } else { 2.0 })
}

#[test]
fn bursts_of_all_classes_are_found_at_their_size() {
    assert_near(peak([light(3.0), heavy(3.0)]), 1.8, 0.15);
}

#[test]
fn bursts_of_a_rare_costly_class_count_by_their_work() {
    assert_near(peak([light(1.0), heavy(5.0)]), 0.7 / 0.359, 0.15);
}

#[test]
fn a_mix_that_shifts_now_and_then_is_not_bursty() {
    assert_near(peak([light(1.0).varying(30.0, 1), heavy(1.0).varying(30.0, 2)]), 1.0, 1e-9);
}

#[test]
fn a_level_that_drifts_in_small_steps_is_not_bursty() {
    let tide = |rate: f64, seed: u64| {
        move |time: f64| {
            rate * (1.0 + 0.35 * ((time / 6.0).floor() * 0.45).sin())
                * (0.75 + 0.5 * draw(seed, (time / 6.0) as u64))
        }
    };
    let classes = [
        Traffic::new("light", 0.0, 0.001).rate(tide(150.0, 1)),
        Traffic::new("heavy", 0.0, 0.01).rate(tide(15.0, 2)),
    ];
    assert!(peak(classes) < 1.15);
}

#[test]
fn an_outage_and_the_return_from_it_are_no_burst() {
    let level = |time: f64| {
        if (3000.0..8400.0).contains(&time) { 0.01 } else { 0.9 + 0.2 * draw(5, (time / 60.0) as u64) }
    };
    let samples = Scenario::new([Traffic::new("all", 0.0, 0.02).rate(move |time| 25.0 * level(time))])
        .interval(60.0)
        .samples(280);
    for (rows, calibration) in replay(&samples, 120.0) {
        let mmpp = &calibration.arrivals.mmpp;
        assert!(*mmpp.rates().last().unwrap() <= 1.3 * mmpp.mean_rate(), "{rows}: {mmpp:?}");
    }
}

#[test]
fn growth_of_a_steady_class_does_not_scale_the_bursts_of_another() {
    let calibration = analyze(&Scenario::new([light(5.0), heavy(1.0)]).interval(1.0).samples(960));
    let swing = |heavy: f64| {
        let loads: Vec<f64> = calibration
            .rates_by_state(&[35.0, heavy])
            .iter()
            .map(|rates| calibration.load_value(0, rates))
            .collect();
        loads[loads.len() - 1] - loads[0]
    };
    assert_near(swing(2.0), 60.0 * 0.004, 0.3);
    assert_near(swing(10.0), swing(2.0), 0.01);
}
