use super::*;
use crate::predict::AlertKind::{Saturated, SaturationPredicted};

/// Whether `time` is in the hour from 09:00, counting from the start.
fn in_rush(time: f64) -> bool {
    (9.0 * HOUR..10.0 * HOUR).contains(&(time % DAY))
}

/// The days on which a warning began in the hour before the rush, at least ten minutes ahead.
fn days_warned(samples: &[Sample]) -> Vec<u32> {
    let timely = |time: f64| (7.75 * HOUR..9.0 * HOUR - 600.0).contains(&(time % DAY));
    let raised = starts(&by_minute(), samples).into_iter();
    raised
        .filter(|&(kind, time)| kind == SaturationPredicted && timely(time))
        .map(|(_, time)| (time / DAY) as u32)
        .collect()
}

#[test]
fn a_sudden_daily_rush_is_foreseen_once_it_has_been_seen() {
    let days = days_warned(&minutes(6.0, 1, |time| [18.0, if in_rush(time) { 7.5 } else { 2.0 }]));
    assert!(days.ends_with(&[2, 3, 4, 5]) && !days.contains(&0), "{days:?}");
}

#[test]
fn a_daily_rush_that_the_server_carries_raises_nothing() {
    assert_eq!(
        starts(&by_minute(), &minutes(6.0, 2, |time| [18.0, if in_rush(time) { 3.4 } else { 0.5 }])),
        []
    );
}

#[test]
fn a_weekly_rush_is_foreseen_on_its_day_alone() {
    let rush = |time: f64| in_rush(time) && (time / DAY) as u32 % 7 == 2;
    let days = days_warned(&minutes(26.0, 3, |time| [18.0, if rush(time) { 7.5 } else { 2.0 }]));
    assert_eq!(days.into_iter().filter(|&day| day >= 17).collect::<Vec<_>>(), [23]);
}

#[test]
fn accelerating_growth_is_foreseen_sooner_than_its_present_slope_would_say() {
    // Ten times the traffic of the other tests, for a clear signal, on a curve that doubles each half hour.
    let growth = |time: f64| 0.1 * (time / 1800.0).exp2();
    let mut samples = minutes(0.09, 4, |time| [180.0, 20.0 + 10.0 * growth(time)]);
    for sample in &mut samples {
        let rates: Vec<f64> = sample.classes.iter().flatten().filter_map(|class| class.throughput).collect();
        sample.resources[0].utilization = Some(0.001 * rates[0] + 0.016 * rates[1]);
    }
    let last = assessments(&by_minute(), &samples[..118]).pop().unwrap();
    let left = 1800.0 * 31.25_f64.log2() - last.elapsed();
    let straight = (3.125 - growth(last.elapsed())) / (growth(last.elapsed()) * 2.0_f64.ln() / 1800.0);
    let foreseen = last.found().loads[0].saturation.time.value;
    assert!(
        foreseen > 0.8 * left && foreseen < straight,
        "{foreseen} s, against {left} s and {straight} s on a straight line"
    );
    assert_eq!(last.explanation(Saturated), None);
}

#[test]
fn the_long_view_counts_the_days_until_the_daily_peak_saturates() {
    let days = |growth: f64, history: f64| {
        let tide = |time: f64| (time / DAY * std::f64::consts::PI).sin().powi(2);
        let samples = minutes(history, 5, |time| [18.0, 1.0 + (2.0 + growth * time / DAY) * tide(time)]);
        last_assessment(Settings { window: 2.0 * DAY, ..by_minute() }, &samples).found().capacity.resources[0]
            .days_until_saturation
            .map(|days| days.value)
    };
    // The peak of 3 req/s gains 0.05 a day, and 5 saturate: on day 40, or a little sooner by chance.
    assert_near(days(0.05, 21.0).unwrap(), 18.0, 0.25);
    assert!(days(0.0, 21.0).unwrap() > 200.0);
    assert_eq!(days(0.05, 3.0), None);
}
