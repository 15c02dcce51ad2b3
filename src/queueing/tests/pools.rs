//! Pools, quotas and time slices, against closed forms and the simulator.

use super::*;
use Discipline::{Delay, Ps};

/// A cheap class and one that mostly waits, at `load` of their limit: a CPU, a database's CPU and a delay.
fn web(cpu: f64, pools: Vec<Pool>, load: f64) -> Model {
    let classes = vec![
        Class::open("page", 8.0, visits(&[cpu, 0.002, 0.02], 0.5)),
        Class::open("quote", 2.0, visits(&[3.0 * cpu, 0.01, 0.2], 0.5)),
    ];
    let model = Model::new(stations(&[(Ps, 1.0), (Ps, 2.0), (Delay, 1.0)]), classes).with_pools(pools);
    model.at_rate(Growth::Mix, load * saturation_rate(&model, Growth::Mix).unwrap())
}

fn threads(slots: f64) -> Pool {
    Pool::new("threads", slots, vec![0, 1, 2])
}

#[track_caller]
fn assert_matches_simulation(model: &Model, of_means: f64, of_tails: f64) {
    let (found, truth) = (solved(model, Method::Auto), simulated(model, 200_000));
    for (found, truth) in found.classes.iter().zip(&truth.classes) {
        assert_close(found.throughput, truth.throughput, 0.08);
        assert_close(found.response_time, truth.response_time, of_means);
        assert_close(found.percentiles[1].value, truth.percentiles[1].value, of_tails);
    }
    for (found, truth) in found.stations.iter().zip(&truth.stations).filter(|(found, _)| found.pool) {
        assert_close(found.utilization, truth.utilization, 0.1);
    }
}

#[test]
fn a_pool_around_a_delay_is_erlangs_queue() {
    let classes = vec![Class::open("a", 30.0, visits(&[0.1], 1.0))];
    let model =
        Model::new(stations(&[(Delay, 1.0)]), classes).with_pools(vec![Pool::new("pool", 4.0, vec![0])]);
    let solution = solved(&model, Method::Auto);
    assert_close(solution.classes[0].response_time, 0.150_943, 1e-3);
    assert_close(solution.classes[0].max_rate, 40.0, 1e-6);
    assert_close(solution.stations[1].utilization, 0.75, 1e-9);
    assert_eq!(solution.bottleneck.as_deref(), Some("pool"));
    assert_close(simulated(&model, 200_000).classes[0].response_time, 0.150_943, 0.03);
}

#[test]
fn threads_match_the_simulator_whether_they_or_the_cpu_are_the_limit() {
    for (cpu, slots) in [(0.001, 8.0), (0.005, 8.0), (0.02, 8.0), (0.005, 2.0), (0.005, 1.0)] {
        assert_matches_simulation(&web(cpu, vec![threads(slots)], 0.75), 0.15, 0.25);
    }
}

#[test]
fn the_limit_is_the_throughput_of_a_load_test() {
    for (cpu, slots) in [(0.001, 8.0), (0.005, 8.0), (0.005, 2.0)] {
        let class = Class::closed("a", 100.0, 0.0, visits(&[cpu, 0.002, 0.04], 1.0));
        let crowded = Model { classes: vec![class.clone()], ..web(cpu, vec![threads(slots)], 0.5) };
        let open =
            Model { classes: vec![Class { load: Load::Open { rate: 1.0 }, ..class }], ..crowded.clone() };
        assert_close(
            saturation_rate(&open, Growth::Mix),
            simulated(&crowded, 50_000).system.throughput,
            0.02,
        );
    }
}

#[test]
fn connections_inside_threads_and_replicas_match_the_simulator() {
    let connections = || Pool::new("connections", 4.0, vec![1, 2]);
    assert_matches_simulation(&web(0.003, vec![threads(8.0), connections()], 0.7), 0.15, 0.25);
    assert_matches_simulation(&web(0.003, vec![connections().with_classes(vec![1])], 0.7), 0.15, 0.25);
    let mut replicated = web(0.003, vec![threads(4.0).with_replicas(3.0)], 0.5);
    replicated.stations[0].replicas = 3.0;
    assert_matches_simulation(&replicated.at_rate(Growth::Mix, 130.0), 0.15, 0.25);
}

#[test]
fn closed_classes_at_a_pool_match_the_simulator() {
    for (users, think_time) in [(20.0, 0.0), (30.0, 0.3), (3.0, 0.1)] {
        let classes = vec![Class::closed("a", users, think_time, visits(&[0.004, 0.002, 0.05], 1.0))];
        assert_matches_simulation(&Model { classes, ..web(0.004, vec![threads(4.0)], 0.5) }, 0.2, 1.0);
    }
}

#[test]
fn a_pool_that_never_fills_changes_nothing() {
    let open = web(0.02, Vec::new(), 0.7);
    let [without, with] =
        [open.clone(), open.with_pools(vec![threads(500.0)])].map(|model| solved(&model, Method::Auto));
    for (without, with) in without.classes.iter().zip(&with.classes) {
        assert_close(with.percentiles[1].value, without.percentiles[1].value, 0.01);
        assert_close(with.max_rate, without.max_rate, 0.001);
    }
}

#[test]
fn a_full_pool_is_unstable_with_the_cpu_idle() {
    let solution = solved(&web(0.001, vec![threads(8.0)], 1.1), Method::Simulation);
    assert_eq!((solution.stable, solution.bottleneck.as_deref()), (false, Some("threads")));
    assert!(solution.stations[0].utilization < 0.3 && solution.classes[0].response_time.is_none());
}

#[test]
fn pools_that_cannot_be_held_as_described_are_refused() {
    let reason = |pools| Model { pools, ..web(0.001, Vec::new(), 0.5) }.validate().unwrap_err().to_string();
    assert!(reason(vec![Pool::new("p", 2.0, vec![0, 2])]).contains("take a slot twice"));
    assert!(
        reason(vec![Pool::new("p", 2.0, vec![0, 1]), Pool::new("q", 2.0, vec![1, 2])]).contains("overlap")
    );
    assert!(reason(vec![threads(2.5)]).contains("whole number"));
    assert!(reason(vec![Pool::new("p", 2.0, vec![7])]).contains("stations must list"));
}

#[test]
fn a_quota_does_not_slow_a_lone_request_and_keeps_its_limit() {
    let station = Station { quota_period: 0.1, ..Station::new("cpu", Ps).with_servers(0.4) };
    let model = Model::new(vec![station], vec![Class::open("a", 0.1, visits(&[0.01], 0.1))]);
    let p95 = |rate| Latencies::of(&model.at_rate(Growth::Mix, rate)).unwrap().percentile(0, 0.95);
    assert_close(p95(0.1), 0.0157, 0.05);
    // A simulation in numpy of the kernel's rule, with 40 ms in each 100.
    assert_close(p95(24.0), 0.062, 0.3);
    assert_close(p95(34.0), 0.255, 0.3);
    assert_eq!(p95(41.0), None);
}

#[test]
fn a_costly_request_is_throttled_for_longer_than_a_cheap_one() {
    // From a simulation in Python of the kernel's rule, at 80% of the quota with constant service in order of arrival.
    for (quota, costs, costly_share, truth) in
        [(0.5, [0.002, 0.02], 0.1, [0.117, 0.147]), (0.25, [0.001, 0.005], 0.2, [0.038, 0.054])]
    {
        let station = Station {
            quota_period: 0.1,
            time_slice: f64::INFINITY,
            ..Station::new("cpu", Ps).with_servers(quota)
        };
        let shares = [1.0 - costly_share, costly_share];
        let rate = 0.8 * quota / (shares[0] * costs[0] + shares[1] * costs[1]);
        let class =
            |class: usize| Class::open(class.to_string(), rate * shares[class], visits(&[costs[class]], 0.0));
        let model = Model::new(vec![station], vec![class(0), class(1)]);
        let latencies = Latencies::of(&model).unwrap();
        for (class, truth) in truth.into_iter().enumerate() {
            assert_close(latencies.percentile(class, 0.95).unwrap(), truth, 0.2);
        }
    }
}
