//! Closed and mixed networks.

use super::*;
use Discipline::{Delay, Fcfs, Ps};

/// The throughput of users who think and then queue at one station, from its birth-and-death chain.
fn repairman(users: u32, think_time: f64, service: f64, servers: f64) -> f64 {
    let speed = |length: u32| f64::from(length).min(servers) / service;
    let mut logs = vec![0.0];
    for length in 1..=users {
        logs.push(logs[logs.len() - 1] + (f64::from(users - length + 1) / think_time / speed(length)).ln());
    }
    let top = logs.iter().copied().fold(0.0, f64::max);
    let weights = || logs.iter().map(|log| (log - top).exp());
    weights().zip(0..).map(|(weight, length)| weight * speed(length)).sum::<f64>() / weights().sum::<f64>()
}

#[test]
fn exact_means_keep_their_digits_with_a_thousand_servers() {
    for (users, servers) in [(300, 64.0), (4000, 1000.0), (40, 2.5), (5, 0.5), (3, 8.0)] {
        let model = Model::new(
            stations(&[(Ps, servers)]),
            vec![Class::closed("a", f64::from(users), 3.0, visits(&[1.0], 1.0))],
        );
        let class = &solved(&model, Method::Exact).classes[0];
        assert_close(class.throughput, repairman(users, 3.0, 1.0, servers), 1e-10);
        assert_close(class.throughput * (class.response_time.unwrap() + 3.0), f64::from(users), 1e-10);
    }
}

#[test]
fn replicas_are_separate_stations_with_a_share_of_the_visits() {
    for servers in [1.0, 3.0] {
        let classes = |demands: &[f64]| {
            vec![
                Class::closed("a", 9.0, 1.0, visits(demands, 1.0)),
                Class::open("b", 1.5, visits(demands, 1.0)),
            ]
        };
        let mut together = Model::new(stations(&[(Ps, 2.0), (Ps, servers)]), classes(&[0.1, 0.8]));
        together.stations[1].replicas = 2.0;
        let apart =
            Model::new(stations(&[(Ps, 2.0), (Ps, servers), (Ps, servers)]), classes(&[0.1, 0.4, 0.4]));
        for (together, apart) in
            solved(&together, Method::Exact).classes.iter().zip(&solved(&apart, Method::Exact).classes)
        {
            assert_close(together.response_time, apart.response_time, 1e-10);
        }
    }
}

#[test]
fn a_mixed_network_of_several_servers_agrees_with_the_simulator() {
    let classes = vec![
        Class::closed("staff", 7.0, 0.4, visits(&[0.3, 0.05, 0.1], 0.25)),
        Class::closed("batch", 2.0, 0.0, visits(&[0.5, 0.2, 0.0], 1.0)),
        Class::open("web", 12.0, visits(&[0.12, 0.06, 0.02], 4.0)),
    ];
    let model = Model::new(stations(&[(Ps, 4.0), (Ps, 1.5), (Delay, 1.0)]), classes);
    for (exact, simulated) in
        solved(&model, Method::Exact).classes.iter().zip(&simulated(&model, 300_000).classes)
    {
        assert_close(simulated.response_time, exact.response_time, 0.04);
        assert_close(simulated.throughput, exact.throughput, 0.04);
        assert_close(exact.percentiles[1].value, simulated.percentiles[1].value, 0.2);
    }
}

#[test]
fn a_lone_user_never_waits() {
    let model = Model::new(stations(&[(Fcfs, 1.0)]), vec![Class::closed("a", 1.0, 0.0, visits(&[2.0], 1.0))]);
    assert_close(solved(&model, Method::Auto).classes[0].percentiles[1].value, 2.0 * 20f64.ln(), 1e-5);
}

#[test]
fn a_model_too_large_for_exact_analysis_is_refused_with_a_method_that_works() {
    let classes =
        (0..12).map(|class| Class::closed(format!("c{class}"), 500.0, 1.0, visits(&[0.01, 0.02], 1.0)));
    let model = Model::new(stations(&[(Ps, 1.0), (Ps, 4.0)]), classes.collect());
    let Err(Error::Refused { instead, .. }) = solve(&model, &Options::new(Method::Exact)) else {
        panic!("not refused")
    };
    let solution = solved(&model, instead);
    assert_eq!((solution.method.as_str(), solution.exact), ("Linearizer", false));
    assert_close(solution.system.throughput, 100.0, 1e-3);
}

#[test]
fn unequal_classes_at_a_fcfs_station_get_an_approximation_that_says_so() {
    let classes = vec![
        Class::closed("a", 6.0, 1.0, visits(&[0.02], 1.0)),
        Class::closed("b", 3.0, 1.0, visits(&[0.2], 1.0)),
    ];
    let model = Model::new(stations(&[(Fcfs, 1.0)]), classes);
    let solution = solved(&model, Method::Auto);
    assert!(!solution.exact && solution.notes[0].contains("Product form does not hold at s0"));
    assert_close(solution.classes[0].response_time, simulated(&model, 100_000).classes[0].response_time, 0.2);
}

#[test]
fn users_behind_a_saturated_station_get_nothing_through() {
    let classes = vec![
        Class::open("flood", 2.0, visits(&[1.0], 1.0)),
        Class::closed("users", 3.0, 1.0, visits(&[0.1], 1.0)),
    ];
    let solution = solved(&Model::new(stations(&[(Ps, 1.0)]), classes), Method::Auto);
    assert!(!solution.stable);
    assert_eq!((solution.classes[1].throughput, solution.classes[1].response_time), (0.0, None));
}
