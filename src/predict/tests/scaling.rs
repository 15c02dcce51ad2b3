use super::*;
use crate::predict::AlertKind::Saturated;
use crate::predict::backtest::Replay;
use crate::window::ReplicaSample;

/// Ten replicas that together are the one server.
fn fleet(mut samples: Vec<Sample>) -> Vec<Sample> {
    for cpu in samples.iter_mut().map(|sample| &mut sample.resources[0]) {
        cpu.replicas =
            (0..10).map(|id| ReplicaSample { id, utilization: cpu.utilization.unwrap() }).collect();
        cpu.is_local = Some(true);
    }
    samples
}

fn desired(settings: &Settings, samples: &[Sample]) -> Vec<usize> {
    assessments(settings, samples).iter().map(|seen| seen.desired_replicas.unwrap()).collect()
}

fn with_daily_job(days: f64) -> Vec<Sample> {
    fleet(minutes(days, 1, |time| [9.0, if in_job(START + time, 2.0 * HOUR) { 5.0 } else { 1.0 }]))
}

#[test]
fn replicas_are_asked_for_a_start_up_before_a_daily_job_and_given_back_after_it() {
    let samples = with_daily_job(4.0);
    let job = samples.iter().rposition(|sample| in_job(sample.time, 2.0 * HOUR)).unwrap() - 6;
    let desired = desired(&by_minute(), &samples);
    assert!(desired[job - 6] >= 9, "{:?}", &desired[job - 12..job + 40]);
    assert!(desired[job - 10] <= 6 && desired[job + 40] <= 6, "{:?}", &desired[job - 12..job + 41]);
}

#[test]
fn a_backtest_shows_that_foreseeing_a_job_is_cheaper_than_a_fixed_target() {
    let mut replay = Replay::new("shop", by_minute(), 0.8);
    with_daily_job(6.0).iter().for_each(|sample| replay.observe(sample));
    let scaling = replay.finish(0.001).unwrap().0.autoscaling.unwrap();
    assert!(
        scaling.saving.unwrap() > 0.3 && scaling.loadline.overload_minutes < 30.0,
        "{:?}",
        (scaling.loadline, scaling.best_hpa)
    );
}

#[test]
fn without_a_model_it_follows_utilization_and_without_data_it_stays() {
    let mut samples = fleet(minutes(0.1, 2, |_| [18.0, 2.0]));
    for (minute, sample) in samples.iter_mut().enumerate() {
        sample.classes = None;
        sample.resources[0].utilization =
            [(20, 0.95), (60, 0.34)].into_iter().find(|&(end, _)| minute < end).map(|(_, busy)| busy);
    }
    let desired = desired(&by_minute(), &samples);
    assert_eq!([0, 25, 59, 143].map(|minute| desired[minute]), [14, 14, 5, 10]);
}

#[test]
fn an_objective_takes_more_replicas_than_stability_does() {
    let samples = fleet(minutes(0.2, 3, |_| [18.0, 2.0]));
    let last = |settings| *desired(&Settings { interval: 60.0, ..settings }, &samples).last().unwrap();
    let (stable, prompt) = (last(Settings::default()), last(with_slo(Some("heavy"), 9.0)));
    assert!((6..=8).contains(&stable) && prompt > stable, "{stable} and {prompt}");
}

#[test]
fn a_shared_bottleneck_adds_no_replicas_and_the_alert_says_so() {
    let mut samples = fleet(minutes(0.15, 4, |time| [18.0, 2.0 + (time / HOUR - 1.0).clamp(0.0, 1.0) * 2.6]));
    for sample in &mut samples {
        let utilization = sample.resources[0].utilization.map(|busy| (1.3 * busy).min(1.0));
        sample.resources.push(ResourceSample {
            name: "db".into(),
            utilization,
            is_local: Some(false),
            ..Default::default()
        });
    }
    let all = assessments(&by_minute(), &samples);
    let last = all.last().unwrap();
    assert!(all.iter().all(|seen| seen.desired_replicas <= Some(10)));
    let said = last
        .firing()
        .find(|alert| alert.kind == Saturated && alert.resource.as_deref() == Some("db"))
        .unwrap();
    assert!(
        said.explanation.ends_with("More replicas of shop will not help, since they all share db."),
        "{}",
        said.explanation
    );
    assert!(
        desired(&Settings { shared: vec![("db".into(), false)], ..by_minute() }, &samples).last() > Some(&10)
    );
}
