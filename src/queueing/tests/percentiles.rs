//! Response-time distributions, against closed forms and the simulator.

use super::*;
use Discipline::{Delay, Fcfs, LcfsPr, Ps};

#[track_caller]
fn assert_matches_simulation(model: &Model, tolerance: f64) {
    for (found, simulated) in
        solved(model, Method::Auto).classes.iter().zip(&simulated(model, 400_000).classes)
    {
        assert_close(found.response_time, simulated.response_time, tolerance);
        for (found, simulated) in found.percentiles.iter().zip(&simulated.percentiles) {
            assert_close(found.value, simulated.value, tolerance);
        }
    }
}

#[test]
fn several_exponential_servers_give_erlangs_tail() {
    let latencies = Latencies::of(&Model::new(
        stations(&[(Fcfs, 4.0)]),
        vec![Class::open("a", 2.5, visits(&[1.0], 1.0))],
    ))
    .unwrap();
    let (waits, drain) = (erlang::erlang_c(4.0, 2.5), 1.5_f64);
    for time in [0.5_f64, 2.0, 6.0] {
        let expected = (-time).exp() * (1.0 + waits * -((1.0 - drain) * time).exp_m1() / (drain - 1.0));
        assert_close(latencies.exceeds(0, time), expected, 0.02);
    }
}

#[test]
fn a_constant_delay_shifts_every_percentile() {
    let model = |delay: f64| {
        let visits = vec![Visit::new(0, 0.002).with_scv(4.0), Visit::new(1, delay).with_scv(0.0)];
        Model::new(stations(&[(Ps, 1.0), (Delay, 1.0)]), vec![Class::open("a", 300.0, visits)])
    };
    let (without, with) = (Latencies::of(&model(0.0)).unwrap(), Latencies::of(&model(0.2)).unwrap());
    for quantile in [0.5, 0.95, 0.99] {
        assert_close(with.percentile(0, quantile).unwrap() - 0.2, without.percentile(0, quantile), 0.04);
    }
}

#[test]
fn the_general_method_agrees_with_the_exact_queue_when_bursts_overload_it() {
    let mmpp = bursts(50.0, 3.0, 2000.0);
    let exact = MmppQueue::new(&mmpp, 100.0).unwrap();
    let model = Model::new(
        stations(&[(Fcfs, 1.0), (Delay, 1.0)]),
        vec![Class::share("a", 1.0, visits(&[0.01], 1.0))],
    );
    let latencies = Latencies::of(&model.with_mmpp(mmpp)).unwrap();
    assert_close(latencies.mean(0), exact.mean(), 1e-4);
    for quantile in [0.5, 0.95, 0.999] {
        assert_close(latencies.percentile(0, quantile), exact.percentile(quantile), 0.02);
    }
}

#[test]
fn unequal_classes_match_the_simulator_under_each_discipline() {
    for (discipline, servers, scv) in
        [(Ps, 1.0, 0.25), (Ps, 2.5, 4.0), (Fcfs, 1.0, 0.0), (Fcfs, 4.0, 1.0), (LcfsPr, 1.0, 1.0)]
    {
        let classes = vec![
            Class::open("a", 30.0 * servers, visits(&[0.01], scv)),
            Class::open("b", 8.0 * servers, visits(&[0.04], scv)),
        ];
        assert_matches_simulation(
            &Model::new(stations(&[(discipline, servers)]), classes),
            if discipline == LcfsPr { 0.2 } else { 0.1 },
        );
    }
}

#[test]
fn a_burst_through_three_stations_matches_the_simulator() {
    let classes = vec![
        Class::share("a", 0.8, visits(&[0.006, 0.003, 0.02], 1.0)),
        Class::share("b", 0.2, visits(&[0.025, 0.01, 0.05], 1.0)),
    ];
    let model = Model::new(stations(&[(Ps, 1.0), (Fcfs, 1.0), (Ps, 4.0)]), classes);
    assert_matches_simulation(&model.with_mmpp(bursts(50.0, 2.2, 30.0)), 0.1);
}

#[test]
fn random_routes_and_fractions_of_visits_match_the_simulator() {
    let stations = stations(&[(Ps, 1.0), (Fcfs, 1.0)]);
    let routing = Routing::new().enter(0, 1.0).step(0, 1, 0.7).leave(0, 0.3).step(1, 0, 1.0);
    let routed =
        Class::routed("a", Load::Open { rate: 2.0 }, visits(&[0.08, 0.1], 1.0), &routing, &stations).unwrap();
    assert_matches_simulation(&Model::new(stations.clone(), vec![routed]), 0.1);
    let sometimes = vec![Visit::new(0, 0.01).with_count(2.5), Visit::new(1, 0.2).with_count(0.1)];
    assert_matches_simulation(&Model::new(stations, vec![Class::open("a", 20.0, sometimes)]), 0.1);
}

#[test]
fn replicas_background_and_half_a_server_match_the_simulator() {
    let station = Station::new("cpu", Ps).with_servers(0.5).with_replicas(3.0).with_background(0.2);
    let model = Model::new(vec![station], vec![Class::share("a", 1.0, visits(&[0.01], 0.5))])
        .with_mmpp(bursts(60.0, 1.8, 60.0));
    assert_close(solved(&model, Method::Auto).stations[0].utilization, 0.6, 1e-12);
    assert_matches_simulation(&model, 0.08);
}

#[test]
fn the_usable_rate_just_meets_the_objective_as_the_bursts_grow_with_it() {
    let classes =
        vec![Class::share("a", 0.9, visits(&[0.01], 1.0)), Class::share("b", 0.1, visits(&[0.16], 1.0))];
    let model = Model::new(stations(&[(Ps, 1.0)]), classes).with_mmpp(bursts(10.0, 2.0, 50.0));
    let usable = usable_rate(&model, Growth::Class(1), &[Slo::class(0, 0.95, 0.2)]).unwrap();
    let there = Latencies::of(&model.at_rate(Growth::Class(1), usable)).unwrap();
    assert_close(there.percentile(0, 0.95), 0.2, 0.01);
    assert_close(there.throughput(0), 9.0, 1e-12);
    assert_eq!(usable_rate(&model, Growth::Mix, &[Slo::class(1, 0.95, 0.2)]), Some(0.0));
}
