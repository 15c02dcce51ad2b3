//! Faults of a fleet: what is said of them, and what the autoscaler's signal does.

use super::pods::{Course, Fault, HEALTHY, PODS};
use super::*;
use crate::predict::AlertKind::{ReplicaHot, ReplicasUnread, RequestsFailing, SloAtRisk};
use crate::predict::{Action, Room};
use crate::queueing::Growth;

/// Looks at the fault's course on three seeds, with the pods following the signal.
fn followed(fault: Fault, look: impl Fn(&Course) -> bool) {
    followed_over_time(|_| fault, look);
}

/// The same for a fault that changes with the seconds since it began.
fn followed_over_time(fault: impl Fn(f64) -> Fault, look: impl Fn(&Course) -> bool) {
    for seed in 1..=3 {
        let course = Course::of(seed, Settings::default(), true, &fault);
        let desired: Vec<_> = course.0.iter().filter_map(|(seen, _)| seen.desired_replicas).collect();
        assert!(
            look(&course),
            "seed {seed}: {desired:?}\n{}\n{}",
            course.after(4).summary(),
            course.after(30).summary()
        );
    }
}

fn fixed(settings: Settings, fault: Fault) -> Course {
    Course::of(1, settings, false, |_| fault)
}

#[test]
fn a_healthy_fleet_keeps_its_size_and_raises_nothing() {
    followed(HEALTHY, |course| {
        let (fewest, most) = course.extremes();
        fewest >= 0.8 && most <= 1.25 && course.0.iter().all(|(seen, _)| seen.firing().count() == 0)
    });
}

#[test]
fn triple_traffic_is_caught_up_with_and_not_overshot() {
    followed(Fault { traffic: 3.0, ..HEALTHY }, |course| {
        course.overloaded() <= 3.0 && course.extremes().1 <= 4.6
    });
}

#[test]
fn the_warm_up_of_new_pods_asks_for_no_more_of_them() {
    let fault = Fault { traffic: 1.6, warm_up: 120.0, ..HEALTHY };
    followed(fault, |course| course.overloaded() <= 2.0 && course.extremes().1 <= 2.3);
}

#[test]
fn the_count_does_not_fall_while_requests_fail_replicas_are_unread_or_traffic_has_vanished() {
    let faults = [
        Fault { failing: (1.0, 0.01), ..HEALTHY },
        Fault { traffic: 0.0, ..HEALTHY },
        Fault { traffic: 0.5, unread: 1, ..HEALTHY },
    ];
    for fault in faults {
        followed(fault, |course| course.after(44).desired_replicas >= course.after(1).desired_replicas);
    }
}

#[test]
fn retries_are_named_and_are_not_growth() {
    followed(Fault { retries: 2.0, ..HEALTHY }, |course| {
        let seen = course.after(30);
        course.extremes().1 <= 1.25
            && seen.summary().contains("of requests are refused")
            && seen.summary().contains("not at a ceiling")
            && Room::of(seen.found()).is_none()
    });
}

#[test]
fn requests_that_are_shed_are_demand_and_get_their_replicas() {
    followed(Fault { traffic: 2.0, sheds_at: 0.75, ..HEALTHY }, |course| {
        let refused = course.after(40).condition.requests.unwrap().share();
        (1.8..=3.2).contains(&course.extremes().1) && refused < 0.05
    });
}

#[test]
fn a_limiter_s_rate_is_the_limit_and_more_replicas_are_not_offered() {
    let course = fixed(Settings::default(), Fault { traffic: 1.5, limit: 450.0 * 2.0, cost: 0.4, ..HEALTHY });
    for seen in [course.after(30), course.after(44)] {
        let limit = seen.found().now.saturation_rate(Growth::Mix).unwrap();
        assert!(limit.low <= 900.0 && 900.0 <= limit.high && limit.high < 1000.0, "{limit:?}");
        assert_eq!(Room::of(seen.found()).unwrap().now.value, 0.0);
        assert!(seen.summary().contains("so that is its limit"), "{}", seen.summary());
        assert!(Action::of(seen).unwrap().sentence.starts_with("Raise the limit"));
    }
    assert!(course.after(65).ceiling.is_none(), "it serves more once the limiter is gone");
}

#[test]
fn fast_failures_make_no_class_cheap_and_miss_the_objective() {
    let course = fixed(with_slo(None, 1.0), Fault { failing: (0.6, 0.25), ..HEALTHY });
    let seen = course.after(30);
    assert!(seen.explanation(RequestsFailing).unwrap().contains("60% of requests fail"));
    assert!(seen.explanation(SloAtRisk).unwrap().contains("fail or are refused"));
    assert_near(seen.found().now.calibration.resources[0].demands[1].value, 0.02, 0.1);
    // A quarter of the mean cost of a request, which is 6.7 ms.
    assert_near(seen.found().loads[0].other.failure_costs.unwrap()[0], 0.00167, 0.2);
}

#[test]
fn one_stuck_or_hot_replica_is_named_and_multiplies_nothing() {
    for (fault, cause) in [
        (Fault { first_burns: 1.0, ..HEALTHY }, "may be stuck"),
        (Fault { first_gets: 1.6, ..HEALTHY }, "more of the work"),
    ] {
        followed(fault, |course| {
            let said = course.after(20).explanation(ReplicaHot).unwrap_or_default();
            course.extremes().1 <= 1.35 && said.contains("replica pod-0") && said.contains(cause)
        });
    }
}

#[test]
fn unread_replicas_are_counted_in_the_summary() {
    let course = fixed(Settings::default(), Fault { unread: 4, ..HEALTHY });
    assert!(course.after(5).explanation(ReplicasUnread).is_some() && course.after(55).firing().count() == 0);
    let summary = course.after(5).summary();
    assert!(
        summary.contains("4 of 10 replicas cannot be read (pod-6, pod-7, pod-8 and 1 more)"),
        "{summary}"
    );
}

#[test]
fn replicas_that_each_burn_their_own_cpu_are_not_multiplied_at_every_start_up() {
    followed(Fault { burn: 1.0, ..HEALTHY }, |course| course.extremes().1 <= 5.0);
}

#[test]
fn a_cold_cache_is_warned_of_and_its_replicas_are_given_back() {
    let fault = |time: f64| Fault { cost: 1.0 + 1.5 * (-time / 400.0).exp(), ..HEALTHY };
    followed_over_time(fault, |course| {
        let last = course.after(65).desired_replicas.unwrap() as f64;
        course.after(3).firing().any(|alert| alert.kind <= AlertKind::SaturationPredicted)
            && course.extremes().1 <= 3.0
            && last <= 1.3 * PODS as f64
    });
}

#[test]
fn a_deploy_that_doubles_every_cost_gets_twice_the_replicas() {
    followed(Fault { cost: 2.0, ..HEALTHY }, |course| {
        course.overloaded() <= 2.0 && course.extremes().1 <= 3.0 && course.0[40].1 < 0.9
    });
}

#[test]
fn a_dependency_that_flaps_moves_no_replica_and_makes_one_alert() {
    let fault = |time: f64| Fault { failing: (if time % 360.0 < 180.0 { 0.8 } else { 0.0 }, 0.1), ..HEALTHY };
    followed_over_time(fault, |course| {
        let (fewest, most) = course.extremes();
        fewest >= 0.85
            && most <= 1.3
            && (3..44).all(|minute| course.after(minute).explanation(RequestsFailing).is_some())
    });
}

#[test]
fn one_client_that_is_throttled_shows_no_limit_of_the_service() {
    let fault = |time: f64| Fault { retries: 0.5 + 0.4 * (time / 70.0).sin(), ..HEALTHY };
    followed_over_time(fault, |course| {
        course.extremes().1 <= 1.3 && course.after(30).ceiling.is_none() && course.after(60).ceiling.is_none()
    });
}

#[test]
fn a_herd_that_returns_after_an_outage_finds_its_replicas_and_does_not_multiply_them() {
    let traffic =
        |time: f64| [(600.0, 0.0), (900.0, 2.0)].iter().find(|(end, _)| time < *end).map_or(1.0, |it| it.1);
    followed_over_time(
        |time| Fault { traffic: traffic(time), ..HEALTHY },
        |course| {
            let (fewest, most) = course.extremes();
            fewest >= 0.85 && most <= 2.5 && course.overloaded() <= 1.5
        },
    );
}
