//! Laws that hold for every model.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use Discipline::{Delay, Fcfs, LcfsPr, Ps};

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Product-form networks with closed classes, and an open one that takes up to half of a server.
fn mixed() -> impl Strategy<Value = Model> {
    let kinds = prop::collection::vec(
        prop::sample::select(vec![(Ps, 1.0), (Ps, 2.5), (Ps, 4.0), (LcfsPr, 1.0), (Delay, 1.0)]),
        3,
    );
    let demands = || prop::collection::vec(0.01..0.1, 3);
    (kinds, prop::collection::vec((1..9_u8, 0.0..1.0, demands()), 1..4), 0.0..5.0, demands()).prop_map(
        |(kinds, closed, rate, open)| {
            let class = |(index, (users, think_time, demands)): (usize, &(u8, f64, Vec<f64>))| {
                Class::closed(format!("c{index}"), f64::from(*users), *think_time, visits(demands, 1.0))
            };
            let classes =
                closed.iter().enumerate().map(class).chain([Class::open("open", rate, visits(&open, 1.0))]);
            Model::new(stations(&kinds), classes.collect())
        },
    )
}

/// Valid models whose figures span many orders of magnitude.
fn wild() -> impl Strategy<Value = Model> {
    let size = || prop_oneof![1 => Just(0.0), 6 => (-3.0..1.0).prop_map(|power| 10f64.powf(power)), 1 => (-14.0..9.0).prop_map(|power| 10f64.powf(power))];
    let servers = prop::sample::select(vec![0.5_f64, 1.0, 1.0, 2.5, 8.0, 128.0]);
    let station = (
        prop::sample::select(vec![Ps, Ps, Fcfs, Fcfs, LcfsPr, Delay]),
        servers,
        prop::sample::select(vec![1.0, 1.0, 2.0, 7.3]),
        0.0..0.4,
    );
    let visit = (
        0..3_usize,
        size(),
        prop::sample::select(vec![1.0, 1.0, 1.0, 0.0, 0.3, 2.5, 400.0]),
        prop::sample::select(vec![0.0, 0.05, 0.25, 1.0, 1.0, 4.0, 1e4]),
    );
    let class = (0..7, size(), prop::collection::vec(visit, 0..4));
    let load = prop_oneof![6 => 0.0..1.0_f64, 1 => Just(0.999_999), 1 => Just(1e-9), 1 => 1.0..2.0];
    let states = prop::collection::vec((size(), size()), 1..5);
    (prop::collection::vec(station, 3), prop::collection::vec(class, 1..4), states, load).prop_map(
        |(stations, classes, states, load)| {
            let stations =
                stations.into_iter().zip(0..).map(|((discipline, servers, replicas, background), index)| {
                    let servers = if discipline == Ps { servers } else { servers.ceil() };
                    Station::new(format!("s{index}"), discipline)
                        .with_servers(servers)
                        .with_replicas(replicas)
                        .with_background(background)
                });
            let classes = classes.into_iter().zip(0..).map(|((kind, size, visits), index)| {
                let visit =
                    |(station, time, count, scv)| Visit::new(station, time).with_count(count).with_scv(scv);
                let load = match kind {
                    0 => Load::Closed { population: (size * 20.0).round(), think_time: 0.1 },
                    1 | 2 => Load::Open { rate: size },
                    _ => Load::Share { share: size.min(1.0) },
                };
                Class::new(format!("c{index}"), load, visits.into_iter().map(visit).collect())
            });
            let next = |from: usize| (0..states.len()).map(move |to| (to, from)).collect::<Vec<_>>();
            let rate = |(to, from): (usize, usize)| {
                (states[from].1 + 1e-6)
                    * (f64::from(u8::from(to == (from + 1) % states.len())) - f64::from(u8::from(to == from)))
            };
            let generator =
                (0..states.len()).map(|from| next(from).into_iter().map(rate).collect()).collect();
            let mmpp = Mmpp::new(states.iter().map(|state| state.0).collect(), generator).unwrap();
            let model = Model::new(stations.collect(), classes.collect()).with_mmpp(mmpp);
            model.at_rate(Growth::Mix, (load * saturation_rate(&model, Growth::Mix).unwrap_or(1.0)).min(1e12))
        },
    )
}

proptest! {
    #![proptest_config(config(40))]

    #[test]
    fn exact_means_keep_littles_law_and_their_bounds(model in mixed()) {
        let solution = solved(&model, Method::Exact);
        for (class, found) in model.classes.iter().zip(&solution.classes) {
            let Load::Closed { population, think_time } = class.load else { continue };
            prop_assert!(close(found.queue_length.unwrap() + found.throughput * think_time, population, 1e-9));
            let (least, most) = (found.bounds.min_throughput.unwrap(), found.bounds.max_throughput.unwrap());
            prop_assert!((least * (1.0 - 1e-9)..=most * (1.0 + 1e-9)).contains(&found.throughput));
        }
        prop_assert!(solution.stations.iter().all(|station| !station.queues || station.utilization <= 1.0 + 1e-9));
    }

    #[test]
    fn the_approximations_stay_near_the_exact_means(model in mixed()) {
        let exact = solved(&model, Method::Exact);
        for (method, tolerance) in [(Method::Linearizer, 0.05), (Method::Schweitzer, 0.15)] {
            for (found, exact) in solved(&model, method).classes.iter().zip(&exact.classes) {
                prop_assert!(close(found.throughput, exact.throughput, tolerance), "{method}: {} {}", found.throughput, exact.throughput);
            }
        }
    }
}

proptest! {
    #![proptest_config(config(8))]

    #[test]
    fn the_simulators_intervals_hold_the_exact_means(model in mixed()) {
        for (simulated, exact) in simulated(&model, 40_000).classes.iter().zip(&solved(&model, Method::Exact).classes) {
            // Twice the 95% interval, and only for a class that is seen in every batch.
            let Some(width) = simulated.confidence.as_ref().unwrap().response_time else { continue };
            prop_assert!((simulated.response_time.unwrap() - exact.response_time.unwrap()).abs() <= 2.0 * width);
        }
    }
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn any_valid_model_has_finite_and_rising_percentiles(model in wild()) {
        let latencies = Latencies::of(&model).unwrap();
        for (index, class) in model.classes.iter().enumerate() {
            let Some(mean) = latencies.mean(index) else { continue };
            let demand: f64 = (0..3).map(|station| class.demand(station)).sum();
            prop_assert!(mean.is_finite() && mean >= demand * (1.0 - 1e-9), "mean {mean}, demand {demand}");
            let times = [0.01, 0.5, 0.95, 0.9999].map(|quantile| latencies.percentile(index, quantile).unwrap());
            prop_assert!(times[0] >= 0.0 && times[3].is_finite() && times.is_sorted_by(|a, b| *a <= b * (1.0 + 1e-6)), "{times:?}");
            // Markov's inequality.
            prop_assert!(times[2] <= 20.5 * mean, "p95 {}, mean {mean}", times[2]);
            prop_assert!(latencies.exceeds(index, times[2] * 1.001).unwrap() <= 0.0501);
        }
    }
}
