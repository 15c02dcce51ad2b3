use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::predict::backtest::{Backtest, Replay};
use crate::report::{SystemStatus, json, metrics};

/// Three days whose peaks are 60%, 115% and 155%.
fn history() -> Vec<Sample> {
    let tide = |time: f64| (time / DAY * std::f64::consts::PI).sin().powi(8);
    minutes(3.0, 6, |time| [18.0, 1.0 + [1.5, 5.0, 7.5, 0.0][(time / DAY) as usize] * tide(time)])
}

fn replayed(samples: &[Sample]) -> Backtest {
    let mut replay = Replay::new("shop", Settings { interval: 60.0, ..with_slo(Some("heavy"), 3.0) }, 0.8);
    samples.iter().for_each(|sample| replay.observe(sample));
    replay.finish(0.001).unwrap().0
}

#[test]
fn each_overload_is_listed_with_the_lead_time_of_every_rule() {
    let backtest = replayed(&history());
    assert_eq!(backtest.overloads.len(), 2);
    assert_eq!((backtest.scores[0].warned, backtest.scores[0].false_alerts), (2, 0));
    assert!(backtest.overloads.iter().all(|overload| overload.lead_times.len() == 3 && overload.lead_times.iter().all(Option::is_some)));
}

#[test]
fn cutting_off_the_future_changes_no_earlier_alert() {
    let samples = history();
    let whole = replayed(&samples).alerts;
    assert!(whole.len() >= 6);
    for cut in [700, 2040, 2200, 3500] {
        let (part, end) = (replayed(&samples[..cut]).alerts, samples[cut - 1].time);
        let earlier = whole.iter().filter(|fired| fired.start <= end).cloned().map(|mut fired| {
            (fired.ongoing, fired.end) = (fired.end > end, fired.end.min(end));
            fired
        });
        assert_eq!(part, earlier.collect::<Vec<_>>());
    }
}

fn wild() -> impl Strategy<Value = Option<f64>> {
    let odd = prop::sample::select(vec![0.0, -1.0, 1e-300, 1e11, 1e300, f64::NAN, f64::INFINITY]);
    prop::option::weighted(0.9, prop_oneof![4 => 0.0..2.0, 1 => odd])
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Config::default() })]

    #[test]
    fn damaged_samples_never_give_a_broken_report(
        damage in prop::collection::vec((0..120_usize, 0..5_u8, wild()), 0..60),
        horizon in prop::sample::select(vec![1.0, 3600.0, 1e8]),
    ) {
        let mut samples = minutes(120.0 / 1440.0, 7, |time| [18.0, 2.0 + time / HOUR]);
        for (index, field, value) in damage {
            let sample = &mut samples[index];
            match (field, sample.classes.as_mut()) {
                (0, Some(classes)) => classes[1].throughput = value,
                (1, Some(classes)) => classes[0].latency = value,
                (2, _) => sample.resources[0].utilization = value,
                (3, _) => sample.duration = value.unwrap_or(0.0) * 60.0,
                _ => sample.classes = None,
            }
        }
        let mut monitor = Monitor::new("shop", Settings { interval: 60.0, horizon, ..with_slo(None, 1.0) });
        for batch in samples.chunks(30) {
            batch.iter().for_each(|sample| monitor.observe(sample));
            let status = SystemStatus::recorded(monitor.assess(batch[0].time));
            prop_assert!(!json::system(&status)["summary"].as_str().unwrap().contains("unknown"));
            // The metrics page leaves out what is not a number, so the figures themselves are searched.
            if let Some(Findings { now, forecast, loads, slos, capacity, .. }) = status.findings() {
                let figures = format!("{:?}", (&now.rates, forecast, loads, slos, &capacity.classes, &capacity.resources));
                prop_assert!(!figures.contains("NaN"), "{figures}");
                prop_assert!(metrics::render(std::slice::from_ref(&status), "").contains("loadline_offered_load_ratio"));
            }
        }
    }
}
