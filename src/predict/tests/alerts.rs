use rand::RngExt;

use super::*;
use crate::predict::AlertKind::{
    BurstOverload, DemandChanged, ModelUntrusted, Saturated, SaturationPredicted, SloAtRisk,
};
use crate::window::Scrape;

/// When the heavy class's ramp reaches 5.125 req/s.
const SATURATES: f64 = HOUR * (1.0 + 3.125 / 1.5);

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

#[test]
fn growth_in_the_heavy_class_alone_is_announced_with_its_name_and_the_time_left() {
    let mut errors = Vec::new();
    for seed in 1..=7 {
        let all = assessments(&Settings::default(), &server(|_| 0.0, ramp).seed(seed).samples(740));
        let first = all.iter().position(|seen| seen.explanation(SaturationPredicted).is_some()).unwrap();
        let lead = SATURATES - all[first].elapsed();
        assert!((2400.0..SATURATES - HOUR).contains(&lead), "seed {seed}: warned {lead} s ahead");
        assert!(
            all[first..].iter().all(|seen| seen.explanation(SaturationPredicted).is_some()),
            "seed {seed}: it flapped"
        );
        let text = all[first].explanation(SaturationPredicted).unwrap();
        assert!(text.contains("heavy grew from"), "seed {seed}: {text}");

        let early = all[first..].iter().filter(|seen| SATURATES - seen.elapsed() > 1500.0);
        let error = |seen: &Assessment| {
            seen.found().loads[0].saturation.time.value / (SATURATES - seen.elapsed()) - 1.0
        };
        errors.push(median(early.map(|seen| error(seen).abs()).collect()));
    }
    assert!(
        median(errors.clone()) < 0.2 && errors.iter().all(|&error| error < 0.4),
        "typical errors: {errors:?}"
    );
}

#[test]
fn the_same_growth_in_the_light_class_raises_nothing() {
    for seed in 1..=3 {
        assert_eq!(starts(&Settings::default(), &server(ramp, |_| 0.0).seed(seed).samples(900)), []);
    }
}

#[test]
fn steady_traffic_raises_nothing_from_the_start_however_short_the_interval_and_window() {
    for (seed, window) in (1..=6).zip([20.0, 60.0, 7200.0].into_iter().cycle()) {
        let classes = [Traffic::new("light", 1800.0, 1e-4), Traffic::new("heavy", 200.0, 16e-4)];
        let samples = Scenario::new(classes).interval(0.1).seed(seed).samples(700);
        let settings = Settings { interval: 0.1, assess_every: 0.4, window, ..Settings::default() };
        assert_eq!(starts(&settings, &samples), [], "seed {seed}, window {window}");
    }
}

#[test]
fn a_steady_bursty_week_at_half_load_raises_no_saturation_alert() {
    // Each state's load and mean stay. The second week's bursts overload the server.
    for states in [[(0.3, 12.0), (0.93, 6.0)], [(0.3, 90.0), (1.1, 30.0)]] {
        let (mut random, mut state) = (Xoshiro256PlusPlus::seed_from_u64(5), 0);
        let samples = minutes(7.0, 1, |_| {
            let seconds = (0..60).map(|_| {
                state ^= usize::from(random.random_bool(1.0 / states[state].1));
                states[state].0
            });
            let load = seconds.sum::<f64>() / 60.0;
            [36.0 * load, 4.0 * load]
        });
        let raised = starts(&by_minute(), &samples);
        assert!(raised.iter().all(|(kind, _)| *kind == BurstOverload), "{raised:?}");
    }
}

#[test]
fn bursts_that_overload_a_stable_system_raise_their_own_alert() {
    let bursty = |peak: f64| {
        let factor = move |time: f64| {
            if crate::calibrate::testing::draw(9, (time / 45.0) as u64) < 0.2 { peak } else { 0.7 }
        };
        let scenario =
            server(move |time| 18.0 * (factor(time) - 1.0), move |time| 2.0 * (factor(time) - 1.0));
        assessments(&Settings::default(), &scenario.counts_arrivals().samples(720)).pop().unwrap()
    };
    let overloaded = bursty(2.6);
    assert!(
        overloaded.explanation(BurstOverload).is_some_and(|text| text.contains("a burst takes it to 1")),
        "{}",
        overloaded.summary()
    );
    assert_eq!(bursty(1.5).firing().count(), 0);
}

#[test]
fn an_slo_alert_comes_before_the_measured_percentile_crosses_its_threshold() {
    for (class, threshold) in [(Some("heavy"), 2.5), (None, 1.0)] {
        let samples = server(|_| 0.0, ramp).histograms().samples(720);
        let late_share = |samples: &[Sample]| {
            let classes = samples.iter().flat_map(|sample| sample.classes.iter().flatten());
            let histograms = classes
                .filter(|seen| class.is_none_or(|name| *seen.name == *name))
                .filter_map(|seen| seen.histogram.as_ref());
            let counts = histograms
                .map(|seen| (seen.share_above(threshold).unwrap_or(0.0) * seen.total(), seen.total()));
            let (late, all) = counts.fold((0.0, 0.0), |sum, counts| (sum.0 + counts.0, sum.1 + counts.1));
            late / all
        };
        let crossed =
            samples.windows(20).find(|minutes| late_share(minutes) > 0.05).unwrap()[19].time - START;
        let raised = starts(&with_slo(class, threshold), &samples);
        let (_, first) = raised.iter().find(|(kind, _)| *kind == SloAtRisk).unwrap();
        assert!((HOUR..crossed - 600.0).contains(first), "raised at {first}, crossed at {crossed}");
    }
}

#[test]
fn a_low_traffic_system_stays_quiet_even_with_an_slo_that_it_misses() {
    for rate in [0.0, 0.03] {
        let samples = Scenario::new([Traffic::new("heavy", rate, 0.16)])
            .interval(15.0)
            .background(|_| 0.01)
            .histograms()
            .samples(720);
        assert_eq!(starts(&with_slo(Some("heavy"), 0.1), &samples), []);
    }
}

#[test]
fn a_process_that_queues_below_full_utilization_is_saturated_once_and_recovers() {
    let surge = |time: f64| if (HOUR..1.3 * HOUR).contains(&time) { 3.2 } else { 0.0 };
    let all = assessments(&Settings::default(), &server(|_| 0.0, surge).ceiling(0.93).samples(520));
    let saturated: Vec<f64> =
        all.iter().filter(|seen| seen.explanation(Saturated).is_some()).map(Assessment::elapsed).collect();
    assert!((HOUR..HOUR + 420.0).contains(&saturated[0]), "{saturated:?}");
    assert!(saturated.windows(2).all(|pair| pair[1] - pair[0] == 60.0), "{saturated:?}");
    // With the surge in most of its short record, a repeat is still given a chance.
    let last = all.last().unwrap();
    assert!(
        last.explanation(Saturated).is_none() && !last.found().expects_saturation(),
        "{}",
        last.summary()
    );
}

#[test]
fn a_deploy_is_announced_with_the_old_cost_and_the_new_and_then_forgotten() {
    let heavy = Traffic::new("heavy", 2.0, 0.1).varying(300.0, 2).deploy(1.5 * HOUR, 1.6);
    let scenario = Scenario::new([Traffic::new("light", 18.0, 0.01).varying(300.0, 1), heavy]).interval(15.0);
    let all = assessments(&Settings::default(), &scenario.samples(720));
    let text = all.iter().filter_map(|seen| seen.explanation(DemandChanged)).next_back().unwrap();
    assert!(
        text.starts_with("shop: heavy now costs 1") && text.contains("of cpu a request, up from"),
        "{text}"
    );
    assert_eq!(all.last().unwrap().explanation(DemandChanged), None);
}

#[test]
fn an_untrusted_model_holds_back_its_predictions() {
    let stray = |time: f64| 0.5 * crate::calibrate::testing::draw(4, (time / 120.0) as u64);
    let samples = server(|_| -12.0, |time| ramp(time) - 1.0).background(stray).samples(560);
    // The heavy class misses this objective at any load, so a trusted model would alert.
    let all = assessments(&with_slo(Some("heavy"), 0.2), &samples);
    let untrusted: Vec<_> = all.iter().filter(|seen| seen.explanation(ModelUntrusted).is_some()).collect();
    assert!(untrusted.len() > all.len() / 2, "untrusted in {} of {} assessments", untrusted.len(), all.len());
    // Later the measured load is high, which warns without a model.
    for seen in untrusted.iter().filter(|seen| seen.elapsed() < HOUR) {
        let is_new = |alert: &&crate::predict::Alert| alert.since == Some(seen.time);
        assert!(seen.firing().filter(is_new).all(|alert| alert.kind == ModelUntrusted), "{}", seen.summary());
    }
    let is_calm =
        |seen: &&&Assessment| seen.found().loads.iter().all(|load| !load.is_going_up && !load.is_climbing);
    assert!(untrusted.iter().filter(is_calm).all(|seen| seen.explanation(SloAtRisk).is_none()));
}

#[test]
fn a_higher_sensitivity_warns_earlier() {
    let samples = server(|_| 0.0, ramp).samples(740);
    let first = |sensitivity| starts(&Settings { sensitivity, ..Settings::default() }, &samples)[0].1;
    let times = [1.0, 0.5, 0.0].map(first);
    assert!(times.is_sorted() && times[0] + 600.0 < times[2] && times[2] < SATURATES, "{times:?}");
}

#[test]
fn a_restored_monitor_keeps_its_alert_and_the_same_samples_count_only_once() {
    let (settings, samples) = (Settings::default(), server(|_| 0.0, ramp).samples(600));
    let (mut monitor, mut last) = (Monitor::new("shop", settings.clone()), None);
    follow(&mut monitor, &settings, &samples, |assessment| last = Some(assessment));
    let (before, window) = (last.unwrap(), samples[120..].iter().cloned());
    let mut restored =
        Monitor::restore("shop", settings, Some(monitor.progress()), Some(monitor.seasons()), window);
    for _ in 0..20 {
        let after = restored.assess(before.time);
        let since = |assessment: &Assessment| {
            assessment.firing().map(|alert| (alert.kind, alert.since)).collect::<Vec<_>>()
        };
        assert_eq!((since(&after), since(&after).len()), (since(&before), 1));
        assert_near(after.found().loads[0].load.value, before.found().loads[0].load.value, 0.03);
    }
}

#[test]
fn a_wavering_ramp_is_warned_of_before_a_threshold_even_after_days_of_rises_that_levelled_off() {
    for (seed, pace) in [(1, 0.008), (2, 0.014), (3, 0.014)] {
        let samples = minutes(2.1, seed, |time| {
            let (minute, cycle) = (time / 60.0, time / 60.0 % 317.0);
            let spent = (cycle * pace).min((150.0 - cycle) * 0.01).clamp(0.0, 0.25);
            let load = 0.4 + if minute < 2853.0 { spent } else { (minute - 2853.0) * pace };
            [18.0, (load * (1.0 + 0.05 * (minute / 3.0).sin()) - 0.2) / 0.16]
        });
        let over = |sample: &Sample| sample.resources[0].utilization > Some(0.8);
        let threshold = samples[2853..].windows(5).find(|run| run.iter().all(over)).unwrap()[4].time;
        let all = assessments(&by_minute(), &samples);
        let warned = all[2853..].iter().find(|seen| seen.explanation(SaturationPredicted).is_some()).unwrap();
        assert!(warned.time <= threshold, "seed {seed}: {} s after the threshold", warned.time - threshold);
    }
}

/// The server with its heavy class growing by `growth` in half an hour, whose scrapes then time out for three hours.
fn falling_silent(growth: f64, last_scrape: f64) -> Vec<Assessment> {
    let mut samples = minutes(1.0 / 12.0, 3, |time| [18.0, 2.0 + growth * (time / 1800.0 - 3.0).max(0.0)]);
    samples.iter_mut().for_each(|sample| sample.scrape = Some(Scrape::Answered(0.02)));
    samples[119].scrape = Some(Scrape::Answered(last_scrape));
    let silent = |minute: u32| Sample {
        time: START + 60.0 * f64::from(minute),
        duration: 60.0,
        scrape: Some(Scrape::TimedOut),
        ..Sample::default()
    };
    samples.extend((121..300).map(silent));
    assessments(&by_minute(), &samples)
}

#[test]
fn scrapes_that_time_out_as_the_load_nears_the_limit_mean_saturation_for_as_long_as_they_do() {
    for all in [falling_silent(2.6, 0.02), falling_silent(1.5, 3.0)] {
        assert!(all[123..].iter().all(|seen| seen.explanation(Saturated).is_some()));
        let last = all.last().unwrap();
        assert!(
            last.summary().starts_with("shop: cpu is saturated: scrapes have timed out since"),
            "{}",
            last.summary()
        );
        assert_eq!(last.desired_replicas, Some(2));
    }
}

#[test]
fn saturation_that_is_still_held_does_not_call_a_low_utilization_full() {
    let heavy = |time: f64| if (7200.0..8400.0).contains(&time) { 8.0 } else { 2.0 };
    let all = assessments(&by_minute(), &minutes(0.1, 3, |time| [18.0, heavy(time)]));
    let last = all.iter().rev().find_map(|seen| seen.explanation(Saturated)).unwrap();
    assert!(last.contains("it was full moments ago, and has fallen to"), "{last}");
}

#[test]
fn a_service_that_goes_silent_at_a_low_load_is_not_saturated() {
    for all in [falling_silent(-0.5, 3.0), falling_silent(1.0, 0.02)] {
        assert!(all.iter().all(|seen| seen.explanation(Saturated).is_none()));
    }
}
