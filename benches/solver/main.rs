//! The speed of the queueing solver and of the arrival fit. `compare.py` runs this beside Octave and LINE.

#![allow(clippy::unwrap_used, missing_docs, reason = "a benchmark fails by panicking")]

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use loadline::internals::arrivals::{Count, Trend, fit};
use loadline::queueing::*;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Deserialize;

/// The models that the other solvers are given too.
#[derive(Deserialize)]
struct Shared {
    population: f64,
    think_time: f64,
    /// By class, then by station.
    demands: Vec<Vec<f64>>,
    mmpp: Mmpp,
    service_rate: f64,
}

fn compared(criterion: &mut Criterion) {
    let shared: Shared = serde_json::from_str(include_str!("models.json")).unwrap();
    let stations =
        (0..shared.demands[0].len()).map(|k| Station::new(format!("s{k}"), Discipline::Ps)).collect();
    let classes = shared.demands.iter().enumerate().map(|(class, demands)| {
        let visits =
            demands.iter().enumerate().map(|(station, &demand)| Visit::new(station, demand)).collect();
        Class::closed(format!("c{class}"), shared.population, shared.think_time, visits)
    });
    let (model, options) =
        (Model::new(stations, classes.collect()).with_percentiles(Vec::new()), Options::new(Method::Exact));
    let throughput = || solve(black_box(&model), &options).unwrap().classes[0].throughput;
    let queue_length =
        || MmppQueue::new(black_box(&shared.mmpp), shared.service_rate).unwrap().queue_length();
    println!("answers {} {}", throughput(), queue_length());
    criterion.bench_function("exact_mva", |bencher| bencher.iter(throughput));
    criterion.bench_function("mmpp_mean", |bencher| bencher.iter(queue_length));
}

/// Classes of rising size and mixed variability, which load the first station to 60%.
fn open_model(stations: &[(Discipline, f64)], classes: usize, states: usize) -> Model {
    let class = |class: usize| {
        let visit = |(station, &(_, servers)): (usize, &(Discipline, f64))| {
            let size = 0.002 * 1.4_f64.powi(((class + 3 * station) % 10) as i32) * servers
                / (1.0 + 0.5 * station as f64);
            Visit::new(station, size).with_scv([1.0, 0.25, 1.0, 4.0][class % 4])
        };
        Class::share(
            format!("c{class}"),
            1.0 / classes as f64,
            stations.iter().enumerate().map(visit).collect(),
        )
    };
    let station =
        |(k, &(discipline, servers))| Station::new(format!("s{k}"), discipline).with_servers(servers);
    let generator = (0..states)
        .map(|from| (0..states).map(|to| if from == to { 0.1 - 0.1 * states as f64 } else { 0.1 }).collect());
    let mmpp = Mmpp::new(
        (0..states).map(|state| 1.0 + 2.0 * state as f64 / states as f64).collect(),
        generator.collect(),
    );
    let model =
        Model::new(stations.iter().enumerate().map(station).collect(), (0..classes).map(class).collect())
            .with_mmpp(mmpp.unwrap());
    model.at_rate(Growth::Mix, 0.6 * saturation_rate(&model, Growth::Mix).unwrap())
}

fn percentiles(criterion: &mut Criterion) {
    use Discipline::{Fcfs, Ps};
    let network = open_model(&[(Ps, 2.0), (Fcfs, 1.0), (Ps, 8.0)], 10, 3);
    criterion.bench_function("percentiles_10_classes_3_stations_3_states", |bencher| {
        bencher.iter(|| {
            let latencies = Latencies::of(black_box(&network)).unwrap();
            (0..10)
                .flat_map(|class| [0.5, 0.95, 0.99].map(|quantile| latencies.percentile(class, quantile)))
                .sum::<Option<f64>>()
        });
    });
    for (name, model) in [
        ("one_percentile_ps", open_model(&[(Ps, 1.0)], 3, 1)),
        ("one_percentile_fcfs", open_model(&[(Fcfs, 4.0)], 3, 1)),
        ("one_percentile_20_classes_128_servers_8_states", open_model(&[(Ps, 128.0)], 20, 8)),
    ] {
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| Latencies::of(black_box(&model)).unwrap().percentile(0, 0.95))
        });
    }
}

fn refits(criterion: &mut Criterion) {
    let trend = Trend::Remove { time_scale: 900.0 };
    for (name, rates) in [("refit_poisson", [20.0; 3]), ("refit_3_states", [10.0, 25.0, 60.0])] {
        let (mut random, mut state) = (Xoshiro256PlusPlus::seed_from_u64(1), 0);
        let count = |interval: u32| {
            state = if random.random_bool(0.3) { random.random_range(0..3) } else { state };
            Count {
                end: 15.0 * f64::from(interval),
                duration: 15.0,
                requests: Poisson::new(15.0 * rates[state]).unwrap().sample(&mut random),
            }
        };
        let counts: Vec<Count> = (0..720).map(count).collect();
        let previous = fit(&counts[..480], None, trend).unwrap();
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| fit(black_box(&counts[240..]), Some(&previous), trend))
        });
    }
}

criterion_group!(benches, compared, percentiles, refits);
criterion_main!(benches);
