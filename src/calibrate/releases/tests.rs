use super::simulation::{DEPLOYED, Deploy, Strategy};
use super::*;
use crate::window::{ResourceKind, ResourceSample, Sample};

fn rolling(seed: u64, loss: f64) -> Deploy {
    Deploy { strategy: Strategy::Rolling, replicas: 6, loss, drift: 0.01, warm_up: 60.0, ..Deploy::new(seed) }
}

fn canary(seed: u64, loss: f64) -> Deploy {
    Deploy { loss, warm_up: 60.0, ..Deploy::new(seed) }
}

/// The samples up to some minutes after the deploy, each as `alter` leaves it.
fn log_of(deploy: &Deploy, minutes: f64, mut alter: impl FnMut(&mut Sample)) -> Log {
    let mut log = Log::new(15.0, f64::INFINITY, 0.0);
    for mut sample in deploy.samples().take_while(|sample| sample.time <= DEPLOYED + 60.0 * minutes) {
        alter(&mut sample);
        log.observe(&sample);
    }
    log
}

fn compared(log: &Log, question: &Question) -> Comparison {
    Comparison::of(log, &Rollout::find(log, question).unwrap(), &["calls".into()])
}

fn latest(deploy: &Deploy, minutes: f64) -> Comparison {
    compared(&log_of(deploy, minutes, |_| {}), &Question::LATEST)
}

fn holds(comparison: &Comparison, truth: f64) -> bool {
    comparison.capacity.is_some_and(|capacity| (capacity.low..capacity.high).contains(&truth))
}

/// A resource that all replicas share, whose work is `each` for a request, and `factor` times that for the release's.
fn shared(sample: &Sample, name: &str, each: f64, factor: f64) -> ResourceSample {
    let work = sample.replicas.iter().flatten().map(|replica| {
        each * replica.rate().unwrap() * if replica.release.as_deref() == Some("v2") { factor } else { 1.0 }
    });
    ResourceSample { name: name.into(), utilization: Some(work.sum()), ..ResourceSample::default() }
}

#[test]
fn harmless_deploys_are_not_called_dearer_however_often_it_is_asked() {
    for (seed, strategy) in (0..6).zip([Strategy::Canary, Strategy::Rolling, Strategy::BlueGreen].repeat(2)) {
        assert_eq!(Deploy { strategy, ..Deploy::new(seed) }.watch(1200.0).dearer, None, "{seed}");
    }
}

#[test]
fn a_dearer_canary_is_caught_side_by_side() {
    let all: Vec<Comparison> = (0..10).map(|seed| latest(&canary(seed, 0.2), 18.0)).collect();
    assert!(all.iter().all(|one| one.side_by_side && one.is_canary));
    assert!(all.iter().filter(|one| one.verdict(MAX_LOSS) == Verdict::Dearer).count() >= 9);
    assert!(all.iter().filter(|one| holds(one, 0.8)).count() >= 8);
}

#[test]
fn a_rolling_update_names_the_class_that_changed_and_no_other() {
    let comparison = latest(&rolling(1, 0.2), 45.0);
    assert_eq!(comparison.resources[0].changed, ["/0".into()]);
    assert!(comparison.judge(MAX_LOSS).summary.starts_with("Release v2 carries"));
    assert_eq!(comparison.verdict(0.4), Verdict::Same);
}

#[test]
fn classes_that_move_together_are_suspects_and_their_total_is_known() {
    let twins = |sample: &mut Sample| {
        let classes = sample.classes.as_mut().unwrap();
        classes.push(crate::window::ClassSample { name: "/twin".into(), ..classes[0].clone() });
        for requests in sample.replicas.iter_mut().flatten().filter_map(|replica| replica.requests.as_mut()) {
            requests.push(crate::window::ReplicaRequests { class: "/twin".into(), ..requests[0].clone() });
        }
    };
    let comparison = compared(&log_of(&rolling(1, 0.2), 45.0, twins), &Question::LATEST);
    let cpu = &comparison.resources[0];
    assert!(cpu.suspects.contains(&"/0".into()) && cpu.suspects.contains(&"/twin".into()), "{cpu:?}");
    assert!(cpu.changed.is_empty() && comparison.verdict(MAX_LOSS) == Verdict::Dearer);
}

#[test]
fn a_time_finds_a_rolling_update_with_or_without_names() {
    let unnamed =
        |sample: &mut Sample| sample.replicas.iter_mut().flatten().for_each(|one| one.release = None);
    let totals = |sample: &mut Sample| {
        sample.replicas = None;
        sample.resources[0].replicas.iter_mut().zip(0..).for_each(|(replica, id)| replica.id = id);
    };
    for alter in [|_: &mut Sample| {}, unnamed, totals] {
        let comparison = compared(&log_of(&rolling(2, 0.25), 45.0, alter), &Question::At(DEPLOYED));
        assert!((comparison.capacity.unwrap().value - 0.75).abs() < 0.05, "{comparison:?}");
    }
}

#[test]
fn warm_up_is_left_out_and_reported() {
    let deploy = Deploy { warm_up: 150.0, strategy: Strategy::BlueGreen, ..rolling(3, 0.0) };
    let early = latest(&deploy, 6.0);
    assert_eq!(early.verdict(MAX_LOSS), Verdict::Unknown);
    assert!(early.judge(MAX_LOSS).wait_seconds.is_some(), "{early:?}");
    let later = latest(&deploy, 40.0);
    assert!((300.0..800.0).contains(&later.after.warm_up.unwrap().seconds), "{later:?}");
    assert_eq!(later.verdict(MAX_LOSS), Verdict::Same);
}

#[test]
fn a_release_that_is_cheap_because_it_fails_does_not_pass() {
    let judgement = latest(&Deploy { failing: 0.4, ..rolling(4, -0.3) }, 30.0).judge(MAX_LOSS);
    assert_eq!(judgement.verdict, Verdict::Unknown);
    assert!(judgement.summary.contains("fails or refuses 40%"), "{}", judgement.summary);
    assert_eq!(latest(&rolling(4, -0.1), 30.0).verdict(0.03), Verdict::Cheaper);
}

#[test]
fn a_pool_counts_once_it_fills_first() {
    let with_pool = |each: f64| {
        let add = |sample: &mut Sample| {
            let pool =
                ResourceSample { kind: ResourceKind::MeasuredPool, ..shared(sample, "pool", each, 2.0) };
            sample.resources.push(pool);
        };
        compared(&log_of(&rolling(5, 0.0), 30.0, add), &Question::LATEST)
    };
    assert_eq!(with_pool(0.0003).verdict(MAX_LOSS), Verdict::Same);
    let tight = with_pool(0.0018);
    assert_eq!((tight.verdict(MAX_LOSS), &*tight.resources[0].name), (Verdict::Dearer, "pool"));
}

#[test]
fn twice_the_calls_is_dearer_though_the_cpu_is_the_same() {
    let add = |sample: &mut Sample| sample.resources.push(shared(sample, "calls", 1.0, 2.0));
    let comparison = compared(&log_of(&rolling(6, 0.0), 30.0, add), &Question::LATEST);
    assert!((comparison.capacity.unwrap().value - 0.5).abs() < 0.05, "{comparison:?}");
    assert_eq!(comparison.verdict(MAX_LOSS), Verdict::Dearer);
}

#[test]
fn what_cannot_be_compared_says_why() {
    let before = log_of(&canary(7, 0.0), 0.0, |_| {});
    assert_eq!(Rollout::find(&before, &Question::LATEST), Err(NoRollout::OneRelease("v1".into())));
    assert!(matches!(Rollout::find(&before, &Question::At(DEPLOYED + 60.0)), Err(NoRollout::Outside { .. })));
    let idle = |sample: &mut Sample| {
        let new = sample.replicas.iter_mut().flatten().filter(|one| one.release.as_deref() == Some("v2"));
        new.for_each(|replica| replica.requests = Some(Vec::new()));
    };
    let judgement = compared(&log_of(&canary(7, 0.0), 10.0, idle), &Question::LATEST).judge(MAX_LOSS);
    assert_eq!(judgement.summary, "Release v2 has served no requests, so its cost is not known.");
}

#[test]
fn a_rollback_is_a_release_of_its_own_and_each_is_noticed_once() {
    let mut tracker = Tracker::new(15.0, 7200.0, Releases::default());
    let (dearer, again) = (rolling(8, 0.25), Deploy { loss: 0.0, ..rolling(8, 0.25) });
    let mut notices = std::collections::BTreeSet::new();
    for (first, mut second) in dearer.samples().zip(again.samples()).take(4 * 190) {
        for replica in second.replicas.iter_mut().flatten() {
            replica.release = Some("v1".into());
        }
        tracker.observe(if first.time <= DEPLOYED + 1800.0 { &first } else { &second });
        if first.time % 300.0 == 0.0 {
            tracker.update();
        }
        notices.extend(tracker.releases().iter().filter_map(|one| Some(one.notice.as_ref()?.time as u64)));
    }
    let verdicts =
        tracker.releases().iter().map(|one| (one.comparison.verdict(MAX_LOSS), one.comparison.has_ended));
    assert_eq!(Vec::from_iter(verdicts), [(Verdict::Dearer, true), (Verdict::Cheaper, false)]);
    assert_eq!(notices.len(), 2);
}

#[test]
fn no_figure_in_a_sample_causes_a_panic() {
    let odd = [f64::NAN, f64::INFINITY, -1.0, 0.0, 1e-300, 1e12, 1e300];
    for (value, every) in odd.into_iter().flat_map(|value| [(value, 1), (value, 7)]) {
        for field in 0..4 {
            let mut count = 0;
            let spoil = |sample: &mut Sample| {
                count += 1;
                match field {
                    _ if count % every != 0 => {}
                    0 => sample.resources[0].replicas.iter_mut().for_each(|one| one.utilization = value),
                    1 => sample.resources[0].servers = value,
                    2 => sample
                        .classes
                        .iter_mut()
                        .flatten()
                        .for_each(|one| (one.throughput, one.latency) = (Some(value), Some(value))),
                    _ => sample.replicas.as_mut().unwrap()[0]
                        .requests
                        .iter_mut()
                        .flatten()
                        .for_each(|one| one.served = value),
                }
            };
            let log = log_of(&Deploy { replicas: 2, ..canary(9, 0.0) }, 8.0, spoil);
            assert!(!compared(&log, &Question::LATEST).judge(MAX_LOSS).summary.is_empty());
        }
    }
}
