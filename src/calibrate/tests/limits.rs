//! Limits that are not the CPU, and costs that vary with load.

use super::*;
use crate::calibrate::testing::{SlotMetric, Timer, draw};
use crate::calibrate::{Assume, ResourceFit};
use crate::queueing::{Discipline, Growth, Latencies, saturation_rate};
use crate::window::{ResourceKind, ResourceSample};

/// Three routes that hardly use the CPU. At their mean rates, the last two keep `0.35 × scale` slots busy.
pub(crate) fn orders(scale: f64, seed: u64) -> [Traffic; 3] {
    let route = |name, rate, index| Traffic::new(name, rate, 0.001).varying(300.0, 3 * seed + index);
    [
        route("/order", 12.0, 0).delay(|_| 0.004).jitter(0.5),
        route("/reserve", 6.0, 1).holds(0.025 * scale),
        route("/pay", 2.0, 2).holds(0.1 * scale),
    ]
}

fn resource<'a>(calibration: &'a Calibration, name: &str) -> Option<(usize, &'a ResourceFit)> {
    calibration.resources.iter().enumerate().find(|(_, resource)| &*resource.name == name)
}

/// The rate of the last class at which a resource is full, beside these rates of the others.
fn limit(calibration: &Calibration, name: &str, others: [f64; 2]) -> f64 {
    calibration.rate_at_load(
        resource(calibration, name).unwrap().0,
        &[others[0], others[1], 0.0],
        &[0.0, 0.0, 1.0],
        1.0,
    )
}

/// Adds a pool that every request holds for its whole response time.
pub(crate) fn with_threads(mut samples: Vec<Sample>, slots: f64) -> Vec<Sample> {
    for sample in &mut samples {
        let in_use: f64 =
            classes_of(sample).iter().filter_map(|class| Some(class.throughput? * class.latency?)).sum();
        let (name, kind) = ("threads".into(), ResourceKind::RequestPool);
        sample.resources.push(ResourceSample {
            name,
            utilization: Some(in_use / slots),
            servers: slots,
            kind,
            ..Default::default()
        });
    }
    samples
}

pub(crate) fn waiting_routes() -> Scenario {
    let route = |name, rate, delay: f64| {
        Traffic::new(name, rate, 0.002).varying(300.0, rate as u64).delay(move |_| delay).jitter(0.3)
    };
    Scenario::new([
        route("/profile", 20.0, 0.018),
        route("/checkout", 10.0, 0.078),
        route("/quote", 3.0, 0.248),
    ])
}

#[test]
fn threads_fill_by_littles_law_with_or_without_a_cpu_metric() {
    let mut samples = with_threads(waiting_routes().samples(120), 8.0);
    for has_cpu in [true, false] {
        samples
            .iter_mut()
            .for_each(|sample| sample.resources.retain(|resource| has_cpu || &*resource.name != "cpu"));
        let calibration = analyze(&samples);
        assert!(calibration.trust.trusted && resource(&calibration, "unseen").is_none(), "{calibration:?}");
        assert_near(limit(&calibration, "threads", [20.0, 10.0]), (8.0 - 1.2) / 0.25, 0.04);
        let model = calibration.model(&[20.0, 10.0, 3.0], Assume::Best);
        assert_near(saturation_rate(&model, Growth::Class(2)).unwrap(), (8.0 - 1.2) / 0.25, 0.04);
        let p95 = |quotes| {
            Latencies::of(&model.at_rate(Growth::Class(2), quotes)).unwrap().percentile(0, 0.95).unwrap()
        };
        assert!(p95(3.0) < 0.05 && p95(24.0) > 0.3, "{} {}", p95(3.0), p95(24.0));
    }
}

#[test]
fn threads_are_held_longer_as_the_cpu_fills_and_a_large_pool_is_not_blamed_for_it() {
    let calibration = analyze(&with_threads(shop().samples(240), 4.0));
    let held = |rate: f64| calibration.load(1, &[rate, 0.0]).value * 4.0 / rate;
    assert_near(held(1.0), 0.01, 0.1);
    assert!(held(80.0) > 2.0 * held(1.0));
    let large = analyze(&with_threads(shop().samples(240), 200.0));
    assert!(large.load(1, &[18.0, 6.0]).value < 0.1 && large.load(0, &[18.0, 6.0]).value > 1.1);
}

#[test]
fn connections_are_learned_from_a_counter_or_a_gauge() {
    for (metric, tolerance) in [(SlotMetric::Counter, 0.05), (SlotMetric::Gauge, 0.25)] {
        let classes = orders(4.0, 1).map(|class| class.delay(|_| 0.15));
        let calibration = analyze(&Scenario::new(classes).slots(4, metric).samples(480));
        assert!(calibration.trust.trusted && calibration.resources.len() == 2, "{metric:?}: {calibration:?}");
        assert!(!calibration.resources[1].whole_request);
        assert_near(limit(&calibration, "pool", [12.0, 6.0]), (4.0 - 0.6) / 0.4, tolerance);
        let latencies = Latencies::of(&calibration.model(&[12.0, 6.0, 1.0], Assume::Best)).unwrap();
        assert_near(latencies.mean(2).unwrap(), 0.553, 0.1);
    }
}

#[test]
fn a_lock_is_found_with_its_classes_and_its_limit() {
    for seed in 0..4 {
        let calibration = analyze(&Scenario::new(orders(1.0, seed)).seed(seed).samples(240));
        let (_, lock) = resource(&calibration, "unseen").unwrap();
        assert_eq!(
            (lock.servers, lock.demands[0].value, calibration.trust.trusted),
            (1.0, 0.0, true),
            "{lock:?}"
        );
        assert_near(limit(&calibration, "unseen", [12.0, 6.0]), (1.0 - 0.15) / 0.1, 0.2);
        assert!(calibration.classes[2].delay < 0.02);
    }
}

#[test]
fn a_lock_that_is_held_for_a_part_of_the_wait_is_not_taken_for_a_larger_pool() {
    for seed in 0..4 {
        let [order, reserve, pay] = orders(1.0, seed);
        let routes = [order, reserve.delay(|_| 0.01).jitter(0.2), pay.delay(|_| 0.04).jitter(0.2)];
        let calibration = analyze(&Scenario::new(routes).seed(seed).samples(240));
        let (place, lock) = resource(&calibration, "unseen").unwrap();
        let at_the_limit = calibration.load(place, &[12.0, 6.0, (1.0 - 0.15) / 0.1]);
        assert!(
            lock.servers == 1.0 && (at_the_limit.low..at_the_limit.high).contains(&1.0),
            "{at_the_limit:?}"
        );
    }
}

#[test]
fn a_hidden_pool_of_several_slots_is_found() {
    let calibration = analyze(&Scenario::new(orders(6.0, 1)).slots(4, SlotMetric::None).samples(480));
    assert!((3.0..=5.0).contains(&resource(&calibration, "unseen").unwrap().1.servers));
    assert_near(limit(&calibration, "unseen", [12.0, 6.0]), (4.0 - 0.9) / 0.6, 0.2);
}

#[test]
fn a_hidden_limit_stays_where_it_is_while_a_class_climbs_to_it() {
    let cases =
        [(1, 1.0), (2, 2.0), (5, 5.0)].into_iter().flat_map(|pool| (0..8).map(move |seed| (pool, seed)));
    let mut errors = Vec::new();
    for ((slots, scale), seed) in cases {
        let (truth, [order, reserve, pay]) = ((1.0 - 0.15) / 0.1, orders(scale, seed));
        let climb = move |time: f64| 2.0 + (truth - 2.0) * ((time - 2400.0) / 600.0).max(0.0);
        let scenario = Scenario::new([order, reserve, pay.rate(climb)]).slots(slots, SlotMetric::None);
        errors.push(limit(&analyze(&scenario.seed(seed).samples(200)), "unseen", [12.0, 6.0]) / truth - 1.0);
    }
    assert!(errors.iter().map(|error| error.abs()).sum::<f64>() < 0.09 * errors.len() as f64, "{errors:.2?}");
}

/// A server without a hidden limit, whose routes wait for a neighbour that is steady, drifts, or has hiccups.
fn without_a_limit(seed: u64, rows: usize, more: u64) -> Vec<Sample> {
    let smooth = move |time: f64, seconds: f64| {
        let (step, part) = ((time / seconds) as u64, (time / seconds).fract());
        (1.0 - part) * draw(seed, step) + part * draw(seed, step + 1)
    };
    let neighbour = move |time: f64| match seed % 5 {
        0 => 1.0,
        1 => 0.6 + 0.8 * smooth(time, 400.0),
        2 => 0.8 + 0.4 * smooth(time, 45.0),
        3 => 1.0 + time / 3600.0,
        _ => 1.0 + 2.0 * f64::from(draw(seed, (time / 10.0) as u64) < 0.03),
    };
    let route = |index: u64, rate: f64, demand, delay: f64| {
        let route = Traffic::new(&format!("/{index}"), rate, demand);
        // Where the neighbour slows down steadily, the traffic grows beside it.
        let route = if seed % 5 == 3 {
            route.rate(move |time| rate * (0.6 + time / 7200.0))
        } else {
            route.varying(300.0, 3 * seed + index)
        };
        route.delay(move |time| delay * neighbour(time)).jitter([0.1, 1.0, 3.0][seed as usize % 3])
    };
    let demand = [0.001, 0.02][seed as usize % 2];
    let first = [route(0, 6.0, demand, 0.01), route(1, 3.0, demand, 0.05), route(2, 1.0, 8.0 * demand, 0.2)];
    let more = (3..3 + more).map(|index| route(index, 3.0, 0.0005, 0.005 * 40_f64.powf(draw(seed, index))));
    Scenario::new(first.into_iter().chain(more)).seed(seed).samples(rows)
}

#[test]
fn pure_delays_and_a_drifting_neighbour_are_no_limit() {
    for (more, servers, most) in [(0, 100, 1), (15, 150, 3)] {
        let has_one = |&seed: &u64| resource(&analyze(&without_a_limit(seed, 160, more)), "unseen").is_some();
        assert!((0..servers).filter(has_one).count() <= most, "with {more} more routes");
    }
}

#[test]
fn a_lock_of_two_routes_is_found_among_many_that_wait_elsewhere() {
    for seed in 0..6 {
        let other = |index: u64| {
            let route = Traffic::new(&format!("/{index}"), 3.0, 0.0005).varying(300.0, 100 * seed + index);
            route.delay(move |_| 0.02 * index as f64).jitter(0.4)
        };
        let routes = orders(1.0, seed).into_iter().chain((1..16).map(other));
        let calibration = analyze(&Scenario::new(routes).seed(seed).samples(240));
        let (_, lock) = resource(&calibration, "unseen").unwrap();
        assert_eq!(lock.demands.iter().filter(|demand| demand.value > 0.0).count(), 2, "{lock:?}");
        assert_near(lock.demands[2].value / lock.servers, 0.1, 0.15);
    }
}

#[test]
fn a_lock_is_remembered_through_a_quiet_night_and_forgotten_once_it_is_gone() {
    let night = |class: Traffic| class.rate(|_| 0.05);
    let mut samples = Scenario::new(orders(1.0, 1)).samples(240);
    samples.extend(Scenario::new(orders(1.0, 1).map(night)).samples(600).split_off(240));
    samples.extend(Scenario::new(orders(0.0, 1)).samples(900).split_off(600));
    let calibrations = replay(&samples, 240.0);
    let has_lock =
        |rows| resource(&calibrations.iter().find(|(seen, _)| *seen == rows).unwrap().1, "unseen").is_some();
    assert_eq!([240, 600, 900].map(has_lock), [true, true, false]);
}

#[test]
fn a_cost_that_varies_with_load_is_used_where_it_shows_and_covered_where_not() {
    let day = |time: f64| 0.3 + 1.4 * (time / 1800.0).fract();
    for slope in [-0.3, 0.5] {
        let swinging = Traffic::new("all", 0.0, 0.008).rate(move |time| 45.0 * day(time));
        let full = 0.02 + 0.8 * (1.0 + slope * 0.8);
        assert_near(
            analyze(&Scenario::new([swinging]).cost_slope(slope).samples(480)).load(0, &[100.0]).value,
            full,
            0.05,
        );
    }
    let calibration =
        analyze(&Scenario::new([Traffic::new("all", 35.0, 0.008)]).cost_slope(-0.2).samples(120));
    assert!(calibration.load(0, &[120.0]).low < 0.02 + 0.96 * (1.0 - 0.2 * 0.96));
}

#[test]
fn steal_is_lost_capacity_and_no_part_of_a_cost() {
    let mut samples = shop().timer(Timer::None).samples(240);
    samples.iter_mut().for_each(|sample| {
        sample.resources[0].steal = sample.resources[0].utilization.map(|work| 0.25 * work)
    });
    let calibration = analyze(&samples);
    assert_demands(&calibration, &DEMANDS, 0.08);
    assert_near(calibration.load(0, &[18.0, 2.0]).value, 1.25 * 0.52, 0.04);
}

#[test]
fn timers_that_show_no_queue_are_an_event_loops() {
    let mut samples = Scenario::new([browse().scv(0.0), download().scv(0.0)]).first_come().samples(120);
    for (index, sample) in samples.iter_mut().enumerate() {
        for (class, demand) in classes_of(sample).iter_mut().zip(DEMANDS) {
            class.latency = Some(demand * (0.96 + 0.04 * draw(2, index as u64)));
        }
    }
    assert_eq!(analyze(&samples).resources[0].discipline, Discipline::Fcfs);
}

/// A gateway whose routes wait for one callee, each for its own time. The callee has three cores and is 55% busy.
fn before_a_callee(seed: u64) -> Vec<Sample> {
    const CALLS: [(f64, f64); 4] = [(40.0, 0.006), (25.0, 0.014), (12.0, 0.03), (10.0, 0.07)];
    let route = |(index, &(rate, _)): (usize, &(f64, f64))| {
        Traffic::new(&format!("/{index}"), rate, 0.002)
            .rate(move |time| rate * (0.7 + 0.6 * draw(seed, (time / 120.0) as u64)))
    };
    let mut samples = Scenario::new(CALLS.iter().enumerate().map(route)).seed(seed).samples(240);
    for (row, sample) in (0..).zip(&mut samples) {
        let classes = classes_of(sample);
        let busy: f64 =
            classes.iter().zip(CALLS).map(|(class, (_, time))| class.throughput.unwrap() * time).sum();
        let slowdown = crate::queueing::erlang::slowdown(3.0, (busy / 3.0).min(0.9));
        for ((class, (_, time)), index) in classes.iter_mut().zip(CALLS).zip(0..) {
            let noise = 0.9 + 0.2 * draw(seed + 100, 4 * row + index);
            class.latency = class.latency.map(|own| own + time * slowdown * noise);
        }
    }
    samples
}

#[test]
fn a_callee_that_slows_down_with_the_traffic_is_no_pool_of_the_callers() {
    for seed in 0..6 {
        assert!(resource(&analyze(&before_a_callee(seed)), "unseen").is_none(), "{seed}");
    }
}
