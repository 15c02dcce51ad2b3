//! Limits that are not the CPU, from the samples to the sentence.

use crate::calibrate::testing::{Scenario, Timer, Traffic, draw};
use crate::calibrate::tests::limits::{orders, waiting_routes, with_threads};
use crate::predict::{Assessment, Monitor, Settings, WhatIf};
use crate::queueing::Growth;
use crate::window::Sample;

fn assessed(samples: &[Sample]) -> Assessment {
    let mut monitor = Monitor::new("shop", Settings::default());
    samples.iter().for_each(|sample| monitor.observe(sample));
    monitor.assess_fully(samples.last().unwrap().time)
}

fn limit(assessment: &Assessment, growth: Growth) -> crate::calibrate::Estimate {
    assessment.findings.as_ref().unwrap().now.saturation_rate(growth).unwrap()
}

#[test]
fn time_that_no_resource_explains_lowers_the_range_to_the_concurrency_seen() {
    let assessment = assessed(&waiting_routes().samples(120));
    let (mix, summary) = (limit(&assessment, Growth::Mix), assessment.summary());
    // Eight threads would fill at about 135 req/s, and the CPU at 500.
    assert!((45.0..135.0).contains(&mix.low) && mix.value > 300.0, "{mix:?}");
    assert!(
        summary.contains("proven room")
            && summary.contains("have been seen; if there are fewer threads, state `slots`"),
        "{summary}"
    );
}

#[test]
fn a_cpu_that_explains_the_response_times_keeps_its_narrow_range() {
    let mix = limit(
        &assessed(&Scenario::new([Traffic::new("all", 30.0, 0.01).varying(300.0, 1)]).samples(240)),
        Growth::Mix,
    );
    assert!(mix.low > 0.8 * mix.value && (mix.low..mix.high).contains(&98.0), "{mix:?}");
}

#[test]
fn an_exporters_own_cpu_proves_nothing() {
    let mut samples =
        Scenario::new([Traffic::new("get", 40.0, 0.01).varying(300.0, 1)]).timer(Timer::None).samples(240);
    // One that moves on its own loses trust. One that is merely flat keeps it, without a claim to room.
    for (noise, words) in [(1e-3, "does not rise and fall with"), (1e-4, "hardly move with the requests")] {
        for (index, sample) in samples.iter_mut().enumerate() {
            sample.resources[0].utilization = Some(0.002 + noise * draw(1, index as u64));
        }
        let assessment = assessed(&samples);
        assert!(limit(&assessment, Growth::Mix).low < 70.0);
        assert!(assessment.summary().contains(words), "{}", assessment.summary());
    }
}

#[test]
fn a_lock_is_described_with_its_classes_and_its_limit() {
    let summary = assessed(&Scenario::new(orders(1.0, 1)).samples(240)).summary();
    assert!(
        summary.contains("wait for something that serves one at a time, such as a lock. It fills at "),
        "{summary}"
    );
    assert!(
        summary.contains("/pay") && summary.contains("/reserve") && !summary.contains("/order"),
        "{summary}"
    );
}

#[test]
fn more_slots_and_more_replicas_raise_a_pools_limit_and_a_faster_cpu_hardly_does() {
    let assessment = assessed(&with_threads(waiting_routes().samples(120), 4.0));
    let gain = |question: &str| {
        let comparison = assessment.what_if(&serde_json::from_str::<WhatIf>(question).unwrap()).unwrap();
        comparison.after.mix.capacity.saturation_rate.unwrap().value
            / comparison.before.mix.capacity.saturation_rate.unwrap().value
    };
    assert!((gain(r#"{"servers": {"threads": 8}}"#) - 2.0).abs() < 0.05);
    assert!((gain(r#"{"replicas": {"cpu": 3}}"#) - 3.0).abs() < 0.05);
    assert!((1.01..1.05).contains(&gain(r#"{"speed": {"cpu": 2}}"#)));
    assert!(
        assessment
            .what_if(&WhatIf { servers: [("threads".into(), 2.5)].into(), ..WhatIf::default() })
            .is_err()
    );
}

#[test]
fn threads_that_are_about_to_run_out_are_warned_of_with_the_cpu_idle() {
    let quotes = Traffic::new("/quote", 0.0, 0.002)
        .rate(|time| 4.0 + (time - 1800.0).max(0.0) / 120.0)
        .delay(|_| 0.25)
        .jitter(0.3);
    let samples =
        with_threads(Scenario::new([Traffic::new("/profile", 20.0, 0.002), quotes]).samples(280), 8.0);
    let mut monitor = Monitor::new("shop", Settings::default());
    let warning = samples.chunks(4).find_map(|four| {
        four.iter().for_each(|sample| monitor.observe(sample));
        let assessment = monitor.assess(four[3].time);
        assessment.firing().next().map(|alert| (four[3].time - samples[0].time, alert.explanation.clone()))
    });
    let (time, explanation) = warning.unwrap();
    assert!(
        time > 1800.0 && explanation.contains("threads") && explanation.contains("/quote"),
        "{time}: {explanation}"
    );
}
