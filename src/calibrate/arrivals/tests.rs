//! Fits of generated traffic whose truth is known.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::SeedableRng;
use rand_distr::{Distribution, Exp1, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::queueing::MmppQueue;

const SLOW: Trend = Trend::Remove { time_scale: 900.0 };

/// Poisson counts around the requests that `expected` gives for the times of each interval.
fn counts(durations: impl IntoIterator<Item = f64>, mut expected: impl FnMut(f64, f64) -> f64) -> Vec<Count> {
    let (mut random, mut end) = (Xoshiro256PlusPlus::seed_from_u64(3), 0.0);
    let count = |duration: f64| {
        end += duration;
        let requests =
            Poisson::new(expected(end - duration, end)).map_or(0.0, |poisson| poisson.sample(&mut random));
        Count { end, duration, requests }
    };
    durations.into_iter().map(count).collect()
}

/// The requests expected between two times, of a process that alternates between two rates.
fn alternating(rates: [f64; 2], stays: [f64; 2]) -> impl FnMut(f64, f64) -> f64 {
    let (mut random, mut state, mut until) = (Xoshiro256PlusPlus::seed_from_u64(4), 1, 0.0);
    move |mut from, to| {
        let mut sum = 0.0;
        while until < to {
            sum += rates[state] * (until - from);
            (from, state) = (until, 1 - state);
            until += stays[state] * Distribution::<f64>::sample(&Exp1, &mut random);
        }
        sum + rates[state] * (to - from)
    }
}

fn assert_two_states(fit: &ArrivalFit, rates: [f64; 2], stays: [f64; 2], tolerance: f64) {
    assert_eq!(fit.mmpp.rates().len(), 2, "{fit:?}");
    for state in 0..2 {
        assert!((fit.mmpp.rates()[state] / rates[state] - 1.0).abs() < tolerance, "{fit:?}");
        assert!((fit.mmpp.mean_stay(state) / stays[state] - 1.0).abs() < 3.0 * tolerance, "{fit:?}");
    }
}

#[test]
fn switches_inside_an_interval_do_not_invent_a_state() {
    let counts = counts([15.0; 3000], alternating([7.1, 22.1], [12.5, 5.9]));
    assert_two_states(&fit(&counts, None, Trend::Keep).unwrap(), [7.1, 22.1], [12.5, 5.9], 0.07);
}

#[test]
fn large_fractional_counts_over_uneven_intervals_with_gaps_give_the_true_states() {
    let durations = [10.0, 15.0, 31.0, 14.0].into_iter().cycle().take(2000);
    let mut counts = counts(durations, alternating([300.0, 900.0], [120.0, 40.0]));
    counts.iter_mut().for_each(|count| count.requests += 0.37);
    counts.retain(|count| count.end % 1000.0 > 150.0);
    assert_two_states(&fit(&counts, None, Trend::Keep).unwrap(), [300.0, 900.0], [120.0, 40.0], 0.07);
}

#[test]
fn poisson_traffic_gets_one_state_at_any_rate() {
    for rate in [0.0, 0.002, 1.0, 1e5] {
        let counts = counts([15.0; 480], |from, to| rate * (to - from));
        assert_eq!(fit(&counts, None, Trend::Keep).unwrap().mmpp.rates().len(), 1, "{rate}");
    }
}

#[test]
fn a_cycle_a_ramp_and_a_shift_of_level_are_not_bursts() {
    let shapes: [fn(f64) -> f64; 3] = [
        |t| 1.2 + (t / 1200.0).sin(),
        |t| 1.0 + (t - 4000.0).max(0.0) / 900.0,
        |t| if t > 3900.0 { 3.0 } else { 1.0 },
    ];
    for shape in shapes {
        let counts = counts([15.0; 480], |from, _| 3000.0 * shape(from));
        assert_eq!(fit(&counts, None, SLOW).unwrap().mmpp.rates().len(), 1);
        assert!(fit(&counts, None, Trend::Keep).unwrap().mmpp.rates().len() > 1);
    }
}

#[test]
fn a_tide_is_a_level_at_any_period_depth_and_interval() {
    for (interval, rows) in [(15.0, 480), (60.0, 120), (60.0, 700)] {
        for (period, trough, crest) in
            [(900.0, 30.0, 100.0), (1800.0, 8.0, 100.0), (1800.0, 0.5, 5.0), (3600.0, 0.0, 900.0)]
        {
            let rate =
                |time: f64| trough + (crest - trough) * (std::f64::consts::PI * time / period).sin().powi(4);
            let counts = counts(vec![interval; rows], |from, to| interval * rate(0.5 * (from + to)));
            let mmpp = fit(&counts, None, Trend::Remove { time_scale: 60.0 * interval }).unwrap().mmpp;
            let height = mmpp.rates().last().unwrap() / mmpp.mean_rate();
            assert!(height < 1.15, "every {period} s to {crest}, in {rows} counts of {interval} s: {mmpp:?}");
        }
    }
}

#[test]
fn bursts_on_a_tide_keep_their_height() {
    let mut bursts = alternating([1.0, 2.5], [60.0, 15.0]);
    let tide = |time: f64| 10.0 + 90.0 * (std::f64::consts::PI * time / 1800.0).sin().powi(4);
    let counts = counts([15.0; 960], |from, to| bursts(from, to) * tide(from));
    let mmpp = fit(&counts, None, SLOW).unwrap().mmpp;
    let height = mmpp.rates().last().unwrap() / mmpp.mean_rate();
    assert!((1.5..2.5).contains(&height), "{mmpp:?}");
}

#[test]
fn a_small_shift_near_either_end_is_not_a_burst() {
    for at in [6.0, 300.0, 460.0, 470.0, 475.0, 479.0] {
        let counts = counts([15.0; 480], |from, _| if from >= at * 15.0 { 1110.0 } else { 936.0 });
        assert_eq!(fit(&counts, None, SLOW).unwrap().mmpp.rates().len(), 1, "{at}");
    }
}

#[test]
fn bursts_on_a_ramp_keep_their_height() {
    let mut bursts = alternating([10.0, 30.0], [150.0, 45.0]);
    let counts = counts([15.0; 480], |from, to| bursts(from, to) * (1.0 + from / 3000.0));
    let mmpp = fit(&counts, None, SLOW).unwrap().mmpp;
    let height = mmpp.rates()[mmpp.rates().len() - 1] / mmpp.rates()[0];
    assert!((2.6..4.0).contains(&height), "{mmpp:?}");
}

#[test]
fn a_state_that_is_never_left_does_not_take_all_the_time() {
    let counts = counts([1.0; 90], |from, _| if from < 60.0 { 20.0 } else { 80.0 });
    let mmpp = fit(&counts, None, Trend::Keep).unwrap().mmpp;
    assert!((mmpp.stationary()[0] - 2.0 / 3.0).abs() < 0.03, "{mmpp:?}");
}

#[test]
fn a_refit_follows_the_traffic_into_bursts_and_out_again() {
    let calm = counts([15.0; 480], |_, _| 200.0);
    let bursty = counts([15.0; 480], alternating([10.0, 30.0], [150.0, 45.0]));
    let first = fit(&bursty, Some(&fit(&calm, None, SLOW).unwrap()), SLOW).unwrap();
    let second = fit(&bursty[40..], Some(&first), SLOW).unwrap();
    assert_two_states(&second, [10.0, 30.0], [150.0, 45.0], 0.1);
    assert_eq!(fit(&calm, Some(&second), SLOW).unwrap().mmpp.rates().len(), 1);
}

#[test]
fn the_fit_of_a_regular_wave_gives_about_the_backlog_that_it_causes() {
    // 15 a second for 100 s at a server of 12.5 leaves a backlog of 20 s. Exponential stays would triple that.
    let counts = counts([1.0; 4000], |from, _| if from % 200.0 < 100.0 { 15.0 } else { 5.0 });
    let p95 = MmppQueue::new(&fit(&counts, None, Trend::Keep).unwrap().mmpp, 12.5).unwrap().percentile(0.95);
    assert!((12.0..30.0).contains(&p95), "{p95}");
}

#[test]
fn times_in_whole_seconds_are_not_counted_more_finely() {
    let times: Vec<f64> = (0..5000).map(|request| f64::from(request / 50)).collect();
    let counts = count_times(&times, None);
    assert!(counts.len() == 100 && counts.iter().all(|count| count.requests == 50.0));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_counts_give_an_ordered_fit_with_their_mean_rate(
        rows in prop::collection::vec((prop_oneof![9 => 0.5..20.0, 1 => prop::num::f64::ANY], prop_oneof![5 => 0.0..50.0, 3 => Just(0.0), 1 => 0.0..1e12, 1 => prop::num::f64::ANY]), 0..70),
        trend in prop_oneof![Just(Trend::Keep), prop::num::f64::ANY.prop_map(|time_scale| Trend::Remove { time_scale })],
    ) {
        let counts: Vec<Count> = rows.iter().zip(0..).map(|(&(duration, requests), row)| Count { end: f64::from(row) * 10.0, duration, requests }).collect();
        if let Ok(found) = fit(&counts, None, trend) {
            let mean = Series::new(&counts, Trend::Keep).unwrap().mean_rate;
            prop_assert!(found.mmpp.rates().is_sorted());
            prop_assert!((found.mmpp.mean_rate() - mean).abs() <= 1e-9 * mean);
        }
    }
}
