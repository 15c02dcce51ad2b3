//! The measurement outranks the model, and everything that is said comes from one forecast.

use super::*;
use crate::predict::Action;
use crate::predict::AlertKind::{Saturated, SaturationPredicted};
use crate::predict::charts::Charts;

const CALM: f64 = 3.0 * HOUR;

/// The server at 40%, with ten times the requests at a tenth of the cost, and `other` work on it.
fn with_other_work(days: f64, heavy: impl Fn(f64) -> f64, other: impl Fn(f64) -> f64) -> Vec<Sample> {
    let mut samples = minutes(days, 7, |time| [180.0, 12.5 + heavy(time) / 0.016]);
    for sample in &mut samples {
        let rates = sample.classes.iter().flatten().map(|class| class.throughput.unwrap());
        let work: f64 = rates.zip(DEMANDS).map(|(rate, demand)| 0.1 * rate * demand).sum();
        sample.resources[0].utilization = Some((0.02 + work + other(sample.time - START)).min(1.0));
    }
    samples
}

fn warns(seen: &Assessment) -> bool {
    seen.explanation(SaturationPredicted).or(seen.explanation(Saturated)).is_some()
}

#[test]
fn work_that_no_class_counts_is_shown_forecast_and_warned_of_before_a_threshold() {
    let other = |time: f64| (time - CALM).max(0.0) / 4000.0;
    let all = assessments(&by_minute(), &with_other_work(0.15, |_| 0.0, other));
    for seen in all.iter().filter(|seen| (0.1..0.55).contains(&other(seen.elapsed()))) {
        let (ahead, measured) = (&seen.found().loads[0], seen.measured[0].utilization);
        assert!((ahead.load.value - measured).abs() < 0.07, "{:?} at {measured}", ahead.load);
        if measured > 0.8 {
            assert!(seen.summary().contains("not explained by the traffic"), "{}", seen.summary());
            assert_near(ahead.saturation.time.value, (1.0 - measured) * 4000.0, 0.6);
            assert!(warns(seen) && seen.found().has_outlook() && Action::of(seen).is_some());
        }
    }
}

#[test]
fn a_jump_shows_within_three_minutes_whatever_its_cause() {
    let jump = |time: f64| if time > CALM { 0.45 } else { 0.0 };
    for samples in [with_other_work(0.135, jump, |_| 0.0), with_other_work(0.135, |_| 0.0, jump)] {
        let all = assessments(&by_minute(), &samples);
        assert!(!all[..180].iter().any(warns) && all[182..].iter().all(warns));
        assert!((all[182].found().loads[0].load.value - 0.85).abs() < 0.05);
    }
}

#[test]
fn a_nightly_job_is_news_only_on_its_first_night_or_when_it_does_not_end() {
    let job = |time: f64| {
        let length = if time > 3.0 * DAY { 4.0 * HOUR } else { 0.75 * HOUR };
        if (6.0 * HOUR..6.0 * HOUR + length).contains(&(time % DAY)) { 0.54 } else { 0.0 }
    };
    let raised = starts(&by_minute(), &with_other_work(3.5, |_| 0.0, job));
    let hours: Vec<f64> =
        raised.iter().filter(|(kind, _)| *kind <= SaturationPredicted).map(|it| it.1 / HOUR).collect();
    assert!(hours.len() == 2 && hours[0] < 6.1 && (78.75..80.0).contains(&hours[1]), "{hours:?}");
}

#[test]
fn the_sentence_the_time_the_chance_the_chart_and_the_action_agree_all_along_a_ramp() {
    for (seed, pace) in [(1, 0.004), (2, 0.015), (3, 0.04)] {
        let load = |time: f64| 0.45 + pace * (time - CALM).max(0.0) / 60.0;
        let days = (CALM + 0.5 / pace * 60.0) / DAY;
        let all = assessments(&by_minute(), &minutes(days, seed, |time| [18.0, (load(time) - 0.2) / 0.16]));
        for seen in all.iter().filter(|seen| seen.elapsed() > CALM) {
            let (ahead, summary) = (&seen.found().loads[0], seen.summary());
            let is_expected = ahead.saturation.time.value.is_finite();
            let chart = Charts::of(seen.found(), &seen.settings, seen.time).forecast.loads.remove(0);
            assert_eq!(ahead.saturation.probability() >= 0.5, is_expected, "{summary}");
            assert!(!is_expected || chart.iter().any(|load| load.value >= 1.0), "{summary}");
            assert!(
                is_expected || ahead.peak_load() < 1.05 && !summary.contains("saturates in"),
                "{summary}"
            );
            assert!(
                !(is_expected || warns(seen)) || !Action::of(seen).unwrap().additions.is_empty(),
                "{summary}"
            );
        }
        assert!(all.last().is_some_and(warns));
    }
}
