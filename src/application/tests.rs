//! A simulated application: `web` calls `api`, which calls `db`, which counts no requests.

use std::f64::consts::TAU;
use std::sync::{Arc, LazyLock};

use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Normal, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::calibrate::Estimate;
use crate::predict::Settings;
use crate::window::{ClassSample, Replica, ReplicaSample, ResourceSample, Sample};

const START: f64 = 1_780_272_000.0;
const DAY: f64 = 86_400.0;
const DAYS: f64 = 10.0;
/// A day, as a share of the last day's traffic.
const GROWTH: f64 = 0.01;
/// At the last day's peak, at 18:00.
const PEAK: [f64; 3] = [60.0, 10.0, 4.0];
const WEB: [&str; 3] = ["/home", "/search", "/buy"];
const API: [&str; 2] = ["item", "find"];
/// Of each class of `api`, by class of `web`.
const VISITS: [[f64; 3]; 2] = [[1.0, 0.0, 3.0], [0.0, 2.0, 0.0]];
const WEB_COSTS: [f64; 3] = [0.01, 0.01, 0.02];
const API_COSTS: [f64; 2] = [0.01, 0.04];
const DB_COSTS: [f64; 2] = [0.005, 0.06];

/// What is unusual about one simulation.
#[derive(Default, Clone, Copy)]
struct Twist {
    /// Requests a second of `item` from outside, at the peak.
    outside: f64,
    /// Whether the work of `api` has nothing to do with its requests.
    is_erratic: bool,
    /// Cores that `db` spends on a job from 03:00 to 04:00.
    job: f64,
}

fn sample(
    time: f64,
    duration: f64,
    classes: Option<Vec<ClassSample>>,
    work: f64,
    (replicas, servers): (u64, f64),
) -> Sample {
    let utilization = work / replicas as f64 / servers;
    let replica =
        |id| Replica { id, zone: Some(["a", "b", "c"][id as usize % 3].into()), ..Replica::default() };
    let cpu = ResourceSample {
        name: "cpu".into(),
        utilization: Some(utilization),
        servers,
        replicas: (0..replicas).map(|id| ReplicaSample { id, utilization }).collect(),
        ..ResourceSample::default()
    };
    Sample {
        time: START + time,
        duration,
        classes,
        resources: vec![cpu],
        replicas: Some((0..replicas).map(replica).collect()),
        ..Sample::default()
    }
}

/// The samples of `api`, `db` and `web` that end at `time`.
fn samples(time: f64, duration: f64, twist: Twist, random: &mut Xoshiro256PlusPlus) -> [Sample; 3] {
    let tide = (0.65 + 0.35 * (TAU * (time / DAY - 0.75)).cos()) * (1.0 + GROWTH * (time / DAY - DAYS));
    let is_crawled = (4.2 * DAY..4.3 * DAY).contains(&time);
    let mut count =
        |rate: f64| Poisson::new(rate * duration).map_or(0.0, |count| count.sample(random)) / duration;
    let web: [f64; 3] = std::array::from_fn(|class| {
        count(PEAK[class] * tide + if is_crawled && class == 1 { 15.0 } else { 0.0 })
    });
    let mut api = VISITS.map(|visits| crate::stats::dot(&visits, &web));
    api[0] += count(twist.outside * tide);
    let erratic = if twist.is_erratic { 0.2 + 1.4 * random.random::<f64>() } else { 0.0 };
    let mut work = |costs: &[f64], rates: &[f64]| {
        crate::stats::dot(costs, rates) * Normal::new(1.0, 0.005).unwrap().sample(random)
    };
    let classes = |names: &[&str], rates: &[f64]| {
        let class = |(name, &rate): (&&str, &f64)| ClassSample {
            name: (*name).into(),
            throughput: Some(rate),
            ..ClassSample::default()
        };
        Some(names.iter().zip(rates).map(class).collect())
    };
    let job = if (3.0..4.0).contains(&((time - duration / 2.0) % DAY / 3600.0)) { twist.job } else { 0.0 };
    let api_work = if twist.is_erratic { erratic } else { work(&API_COSTS, &api) };
    [
        sample(time, duration, classes(&API, &api), api_work, (if tide > 0.6 { 3 } else { 2 }, 1.0)),
        sample(time, duration, None, work(&DB_COSTS, &api) + job, (1, 4.0)),
        sample(time, duration, classes(&WEB, &web), work(&WEB_COSTS, &web), (3, 1.0)),
    ]
}

fn simulate(twist: Twist, edges: &[(&str, &str)]) -> Application {
    let (mut random, split) = (Xoshiro256PlusPlus::seed_from_u64(1), (DAYS - 1.0) * DAY);
    let mut records =
        [(); 3].map(|()| Record::new(Settings { interval: 120.0, window: DAY, ..Settings::default() }));
    for slot in 1..=(split / SLOT) as u32 {
        let samples = samples(f64::from(slot) * SLOT, SLOT, twist, &mut random);
        records.iter_mut().zip(samples).for_each(|(record, sample)| record.observe_coarse(&sample));
    }
    for step in 1..=720 {
        let samples = samples(split + f64::from(step) * 120.0, 120.0, twist, &mut random);
        records.iter_mut().zip(samples).for_each(|(record, sample)| record.observe(sample));
    }
    let traffic = ["api", "db", "web"]
        .into_iter()
        .zip(&mut records)
        .map(|(name, record)| (name.into(), record.take_traffic()));
    let edges: Vec<Edge> = edges.iter().map(|&(caller, callee)| (caller.into(), callee.into())).collect();
    let network = Network::learn(traffic.collect(), &edges, START + split);
    let bounds =
        [Bounds { most: Some(5), is_hpa: true, ..Bounds::default() }, Bounds::default(), Bounds::default()];
    let members = records
        .into_iter()
        .zip(bounds)
        .enumerate()
        .map(|(index, (record, bounds))| record.fit(&network, index, bounds));
    Application {
        members: members.collect(),
        network: Arc::new(network),
        from: START,
        to: START + DAYS * DAY,
    }
}

const EDGES: [(&str, &str); 2] = [("web", "api"), ("api", "db")];
static PLAIN: LazyLock<Application> = LazyLock::new(|| simulate(Twist::default(), &EDGES));

fn plan(application: &Application, scenario: Scenario) -> Plan {
    application.plans(&[scenario]).unwrap().remove(0)
}

fn growing(class: &str, factor: f64) -> Scenario {
    Scenario { grow: vec![(class.into(), factor)], ..Scenario::default() }
}

fn system<'a>(plan: &'a Plan, name: &str) -> &'a SystemPlan {
    plan.systems.iter().find(|system| *system.name == *name).unwrap()
}

#[track_caller]
fn assert_holds(said: Option<Estimate>, truth: f64, within: f64) {
    let said = said.unwrap();
    assert!(
        (said.value / truth - 1.0).abs() < within && said.low < 1.01 * truth && said.high > 0.99 * truth,
        "{said:?} for {truth}"
    );
}

#[test]
fn each_hop_is_learned_from_rates_that_share_one_tide() {
    let calls = PLAIN.network.calls();
    let found = Vec::from_iter(
        calls
            .iter()
            .map(|call| (&*call.class, &*call.callee_class, (call.visits.value * 10.0).round() / 10.0)),
    );
    assert_eq!(found, [("/search", "find", 2.0), ("/buy", "item", 3.0), ("/home", "item", 1.0)]);
}

#[test]
fn the_review_has_the_usual_peak_without_the_surge_and_the_days_left() {
    let review = plan(&PLAIN, Scenario::default());
    let (api, db) = (system(&review, "api"), system(&review, "db"));
    assert_holds(api.load, 1.52 / 3.0, 0.03);
    assert_holds(db.load, 1.56 / 4.0, 0.03);
    assert_holds(db.days_left, (4.0 / 1.56 - 1.0) / GROWTH, 0.15);
    assert_holds(api.days_left, (5.0 / 1.52 - 1.0) / GROWTH, 0.15);
    assert_eq!((review.verdict, &*review.systems[0].name, api.replicas), (Verdict::Fits, "db", Some(3)));
    assert!(["17:", "18:"].iter().any(|hour| db.peak.as_ref().unwrap().starts_with(hour)), "{:?}", db.peak);
    assert!(
        review.notes.iter().any(|note| note.starts_with("Left out, as it came only once: 2026-06-05")),
        "{:?}",
        review.notes
    );
}

#[test]
fn one_class_at_the_entry_fills_a_database_two_hops_away() {
    let search = plan(&PLAIN, growing("/s*", 4.0));
    assert_holds(system(&search, "db").load, (0.36 + 4.0 * 1.2) / 4.0, 0.04);
    assert_eq!(
        search.actions,
        ["db needs 7 cores, and has 4", "api must scale from 3 to 5 replicas, within its bounds"]
    );
    assert_eq!((search.verdict, system(&search, "db").needed_replicas), (Verdict::DoesNotFit, None));

    let class = search.classes.iter().find(|class| *class.name == *"/search").unwrap();
    assert_holds(class.traffic.limit.saturation_rate, (3.0 - 0.72) / 0.08, 0.04);
    assert_holds(class.traffic.at_max_replicas.saturation_rate, (4.0 - 0.36) / 0.12, 0.04);
    assert_eq!(
        [&class.traffic.limit, &class.traffic.at_max_replicas].map(|limit| limit.limited_by.as_deref()),
        [Some("api"), Some("db")]
    );
}

#[test]
fn a_remedy_is_tried_and_an_autoscalers_bound_is_named() {
    let resized =
        |factor| plan(&PLAIN, Scenario { resize: vec![("db".into(), 16.0)], ..growing("/search", factor) });
    assert_eq!(resized(4.0).verdict, Verdict::FitsAfterScaling);
    assert_eq!(resized(6.6).answer, "It does not fit: api needs 8 replicas, and its HPA allows 5.");
}

#[test]
fn a_share_spares_a_single_replica_and_a_zone_does_not() {
    let losing = |loss: &str| plan(&PLAIN, Scenario { lose: loss.parse().ok(), ..Scenario::default() });
    let (third, worst, other) = (losing("1/3"), losing("zone"), losing("zone=b"));
    assert_holds(system(&third, "api").load, 1.52 / 2.0, 0.03);
    assert_eq!([&third, &worst, &other].map(|plan| system(plan, "db").replicas), [Some(1), Some(0), Some(1)]);
    assert_eq!(
        (worst.lost_zone.as_deref(), worst.verdict, other.verdict),
        (Some("a"), Verdict::DoesNotFit, Verdict::Fits)
    );
    let settings = system(&third, "api").settings.as_ref().unwrap();
    assert_eq!((settings.min_replicas, settings.zones), (3, Some(3)));
    assert!((settings.hpa_target.unwrap() - 0.8 * 2.0 / 3.0).abs() < 0.01);
}

#[test]
fn traffic_from_outside_grows_with_all_traffic_and_not_with_one_class() {
    let application = simulate(Twist { outside: 80.0, ..Twist::default() }, &EDGES);
    assert_holds(
        system(&plan(&application, growing("/home", 2.0)), "api").load,
        (1.52 + 0.8 + 0.6) / 3.0,
        0.07,
    );
    let doubled = plan(&application, Scenario { traffic: Some(2.0), ..Scenario::default() });
    assert_holds(system(&doubled, "api").load, 2.0 * (1.52 + 0.8) / 3.0, 0.03);
    assert!(
        doubled.notes.iter().any(|note| note.contains("of item does not follow the callers")),
        "{:?}",
        doubled.notes
    );
}

#[test]
fn an_untrusted_system_makes_unknown_only_what_depends_on_it() {
    let review = plan(&simulate(Twist { is_erratic: true, ..Twist::default() }, &EDGES), Scenario::default());
    assert_eq!(
        (review.verdict, system(&review, "api").load, review.mix.limit.saturation_rate),
        (Verdict::Unknown, None, None)
    );
    assert_eq!(review.mix.limit.unknown, ["api".into()]);
    assert_holds(system(&review, "db").load, 1.56 / 4.0, 0.03);
}

#[test]
fn a_nightly_job_is_not_the_peak_and_counts_once_it_would_saturate() {
    let application = simulate(Twist { job: 3.0, ..Twist::default() }, &EDGES);
    let review = plan(&application, Scenario::default());
    assert_holds(system(&review, "db").load, 1.56 / 4.0, 0.04);
    assert!(
        review.notes.iter().any(|note| note.starts_with("db also reaches") && note.contains("at 03:")),
        "{:?}",
        review.notes
    );
    let answer = plan(&application, Scenario { traffic: Some(1.9), ..Scenario::default() }).answer;
    assert!(answer.ends_with("when a daily job runs."), "{answer}");
}

#[test]
fn a_cycle_is_named_and_leaves_a_change_of_the_mix_unknown() {
    let application = simulate(Twist::default(), &[EDGES[0], EDGES[1], ("api", "web")]);
    let review = plan(&application, Scenario::default());
    assert!(review.verdict == Verdict::Fits && review.notes.iter().any(|note| note.contains("in a cycle")));
    let entry = &application.network.systems[application.network.graph.order[0]];
    let class = &application.network.flows[entry.flows.start].class;
    assert_eq!(plan(&application, growing(class, 1.1)).verdict, Verdict::Unknown);
}

#[test]
fn without_calls_each_system_is_scaled_alone() {
    let doubled =
        plan(&simulate(Twist::default(), &[]), Scenario { traffic: Some(2.0), ..Scenario::default() });
    assert_holds(system(&doubled, "api").load, 2.0 * 1.52 / 3.0, 0.03);
    assert!(doubled.notes.iter().any(|note| note.contains("each was scaled alone")));
}

#[test]
fn an_unknown_name_gets_the_nearest() {
    let error = |scenario| PLAIN.plans(&[scenario]).unwrap_err().to_string();
    assert!(error(growing("/serach", 2.0)).ends_with("Did you mean \"/search\"?"));
    assert!(error(growing("item@apo", 2.0)).ends_with("Did you mean \"api\"?"));
    assert!(error(growing("item", 2.0)).ends_with("write \"item@api\""));
    assert!(error(Scenario { at: At::Time(0.0), ..Scenario::default() }).ends_with("which were read"));
}

#[test]
fn the_cause_of_a_callees_load_is_the_class_that_grew_at_the_entry() {
    let cause = |end: f64| {
        let (mut traffic, mut random) = (vec![Traffic::default(); 3], Xoshiro256PlusPlus::seed_from_u64(2));
        for step in (0..120).rev() {
            let samples = samples(end * DAY - 60.0 * f64::from(step), 60.0, Twist::default(), &mut random);
            traffic.iter_mut().zip(samples).for_each(|(traffic, sample)| traffic.observe(&sample));
        }
        Cause::of(
            &PLAIN.network.with_traffic(traffic.into_iter()),
            1,
            PLAIN.members[1].model.as_ref().ok(),
            60.0,
            7200.0,
        )
    };
    assert_eq!((cause(4.22).map(|cause| cause.name()), cause(4.75)), (Some("/search at web".into()), None));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn doing_what_a_plan_says_makes_it_fit(traffic in 0.0..20.0, factor in 0.0..20.0, target in 0.3..0.85) {
        let asked = Scenario { traffic: Some(traffic), target: Some(target), ..growing("/buy", factor) };
        let first = plan(&PLAIN, asked.clone());
        let replicas = first.systems.iter().filter_map(|system| Some((system.name.to_string(), system.needed_replicas? as f64)));
        let cores = system(&first, "db").needed_cores.unwrap().ceil().max(4.0);
        let second = plan(&PLAIN, Scenario { replicas: replicas.collect(), resize: vec![("db".into(), cores)], ..asked });
        prop_assert!(second.systems.iter().all(|system| system.load.unwrap().value <= 1.005 * target), "{:?}", second.actions);
    }
}
