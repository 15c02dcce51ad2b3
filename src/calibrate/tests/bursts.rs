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
