use super::*;
use crate::predict::AlertKind::{Saturated, SaturationPredicted};
use crate::predict::LocalClock;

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
fn a_daily_rush_that_the_server_carries_raises_nothing_once_it_is_usual() {
    let raised = starts(&by_minute(), &minutes(6.0, 2, |time| [18.0, if in_rush(time) { 3.4 } else { 0.5 }]));
    // The first one passes 80%, which is new to this system.
    assert!(raised.iter().all(|&(kind, time)| kind == SaturationPredicted && time < DAY), "{raised:?}");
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

#[test]
fn the_daily_peak_gets_the_replicas_that_it_had_unless_they_are_gone_for_good() {
    // Four times the work at noon, on four replicas. The history ends at night.
    let room = |at_night: usize, at_the_end: usize| {
        let is_noon = |time: f64| (10.0 * HOUR..14.0 * HOUR).contains(&(time % DAY));
        let mut samples =
            minutes(3.0, 11, |time| [18.0, 2.0].map(|rate| rate * if is_noon(time) { 1.0 } else { 0.25 }));
        for sample in &mut samples {
            let time = sample.time - START;
            let count = if is_noon(time) {
                4
            } else if time > 2.99 * DAY {
                at_the_end
            } else {
                at_night
            };
            let cpu = &mut sample.resources[0];
            let utilization = (cpu.utilization.unwrap() - 0.02) * 4.0 / count as f64;
            cpu.utilization = Some(utilization);
            cpu.replicas =
                (0..count as u64).map(|id| crate::window::ReplicaSample { id, utilization }).collect();
        }
        let seen = last_assessment(Settings { window: DAY, ..by_minute() }, &samples);
        crate::predict::Room::of(seen.found()).unwrap().daily_peak.unwrap().value
    };
    assert!(room(1, 1) > 0.6, "{}", room(1, 1));
    assert_eq!(room(4, 1), 0.0);
}

/// The warnings that began after the first `days`, each with the seconds since midnight UTC and its text.
fn warnings_after(days: f64, settings: &Settings, samples: &[Sample]) -> Vec<(f64, String)> {
    let mut warnings = Vec::new();
    follow(&mut Monitor::new("shop", settings.clone()), settings, samples, |seen| {
        let new =
            seen.firing().filter(|alert| alert.kind == SaturationPredicted && alert.since == Some(seen.time));
        let new = new.filter(|_| seen.time > samples[0].time + days * DAY);
        warnings.extend(new.map(|alert| (seen.time % DAY, alert.explanation.clone())));
    });
    warnings
}

#[test]
fn a_job_of_seven_minutes_is_foreseen_to_the_minute_with_its_precedent() {
    let samples = minutes(5.2, 7, |time| [18.0, if in_job(START + time, 2.0 * HOUR) { 8.0 } else { 2.0 }]);
    let warnings = warnings_after(4.0, &by_minute(), &samples);
    let (time, text) = warnings.last().unwrap();
    assert!(warnings.len() <= 2 && (HOUR..1.5 * HOUR).contains(time), "{warnings:?}");
    assert!(
        text.contains("heavy is expected to rise")
            && text.contains("as at 02:00 on each of the last 4 days (UTC)"),
        "{text}"
    );
}

#[test]
fn an_hourly_job_is_foreseen_on_the_first_day() {
    let is_busy = |time: f64| (1200.0..1620.0).contains(&((START + time - 30.0) % HOUR));
    let all =
        assessments(&by_minute(), &minutes(0.4, 8, |time| [18.0, if is_busy(time) { 8.0 } else { 2.0 }]));
    let before = all.iter().rfind(|seen| (seen.time % HOUR - 300.0).abs() < 30.0).unwrap();
    assert_near(before.found().loads[0].saturation.time.value, 900.0, 0.1);
    assert!(before.summary().contains("as at minute 20 of the last hours"), "{}", before.summary());
}

#[test]
fn a_job_on_local_time_is_foreseen_on_the_day_that_summer_time_begins() {
    let (clock, change) = (LocalClock::central_european(), 1_774_746_000.0);
    let shift = change - 4.4 * DAY - START;
    let local = |time: f64| clock.time_of_day((START + shift + time) as i64) as f64;
    let mut samples = minutes(4.9, 9, |time| [18.0, if in_job(local(time), 9.0 * HOUR) { 8.0 } else { 2.0 }]);
    samples.iter_mut().for_each(|sample| sample.time += shift);
    let in_time = |settings: &Settings| {
        warnings_after(4.4, settings, &samples)
            .into_iter()
            .find(|(time, _)| (6.0 * HOUR..6.8 * HOUR).contains(time))
    };
    let (_, text) = in_time(&Settings { clock: clock.clone(), ..by_minute() }).unwrap();
    assert!(text.contains("as at 09:00 on each of the last 4 days (CEST)"), "{text}");
    assert_eq!(in_time(&by_minute()), None);
}

#[test]
fn an_outage_is_no_pattern_and_the_return_from_it_no_trend() {
    let is_out = |time: f64| (1.3 * DAY..1.3 * DAY + 1.5 * HOUR).contains(&time);
    let samples =
        minutes(9.0, 10, |time| [18.0, 3.0].map(|rate| if is_out(time) { 0.01 * rate } else { rate }));
    assert_eq!(starts(&by_minute(), &samples), []);
}

#[test]
fn seasons_without_minutes_still_foretell_a_daily_rush() {
    let samples = minutes(5.5, 1, |time| [18.0, if in_rush(time) { 7.5 } else { 2.0 }]);
    let (earlier, later) = samples.split_at(5 * 1440);
    let seasons = Monitor::restore("shop", by_minute(), None, None, earlier.iter().cloned()).seasons();
    // These are the fields that version 0.1 stores.
    let mut stored = serde_json::to_value(seasons).unwrap();
    let keep = |value: &mut serde_json::Value, fields: &[&str]| {
        value.as_object_mut().unwrap().retain(|field, _| fields.contains(&field.as_str()));
    };
    keep(&mut stored, &["latest", "slot", "covered", "total", "classes"]);
    keep(&mut stored["total"], &["slots", "requests"]);
    stored["classes"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .for_each(|class| keep(&mut class[1], &["slots", "requests"]));

    let mut monitor =
        Monitor::restore("shop", by_minute(), None, Some(serde_json::from_value(stored).unwrap()), []);
    let mut first = None;
    follow(&mut monitor, &by_minute(), later, |seen| {
        first = first.or(seen.explanation(SaturationPredicted).map(|_| seen.elapsed() % DAY))
    });
    assert!((8.0 * HOUR..9.0 * HOUR - 600.0).contains(&first.unwrap()), "{first:?}");
}
