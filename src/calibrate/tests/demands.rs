use super::*;
use crate::calibrate::Assume;
use crate::calibrate::testing::study::Accuracy;
use crate::calibrate::testing::{Timer, draw};
use crate::window::{ReplicaSample, ResourceSample};

#[test]
fn demands_beat_plain_regression_and_their_intervals_hold() {
    for kind in
        ["varied mix", "steady mix, 1 s samples", "cron spikes", "deploy", "first come", "waits elsewhere"]
    {
        let accuracy = Accuracy::of(kind, 0..6);
        assert!(accuracy.error < 0.04 && accuracy.error < accuracy.plain_error, "{kind}: {accuracy:?}");
        assert!(accuracy.coverage > 0.8 && accuracy.width < 0.2, "{kind}: {accuracy:?}");
    }
}

#[test]
fn the_intervals_hold_the_truth_19_times_in_20() {
    // 450 intervals. A true coverage of 88% passes one time in 500, and one of 95% fails one time in 5,000.
    let coverage = ["40 samples", "40 samples, no latency", "40 samples, first come"]
        .map(|kind| Accuracy::of(kind, 0..50).coverage);
    assert!(coverage.iter().sum::<f64>() / 3.0 > 0.92, "{coverage:?}");
}

#[test]
fn the_first_estimates_come_within_40_samples() {
    let samples = shop().samples(40);
    let mut calibrator = Calibrator::new(settings(15.0, 7200.0));
    samples[..10].iter().for_each(|sample| calibrator.observe(sample));
    let learning = calibrator.calibrate().unwrap_err();
    assert!(learning.samples == 10 && learning.needed <= 40, "{learning:?}");
    samples[10..].iter().for_each(|sample| calibrator.observe(sample));
    assert_demands(&calibrator.calibrate().unwrap(), &DEMANDS, 0.15);
}

#[test]
fn one_class_follows_the_utilization_law() {
    let calibration =
        analyze(&Scenario::new([Traffic::new("all", 20.0, 0.025)]).timer(Timer::None).samples(240));
    assert_demands(&calibration, &[0.025], 0.08);
    assert!(calibration.resources[0].evidence.starts_with("the utilization law"));
}

#[test]
fn a_large_background_is_told_from_the_requests() {
    let calibration = analyze(&shop().background(|_| 0.2).timer(Timer::None).samples(480));
    assert_demands(&calibration, &DEMANDS, 0.1);
    assert_near(calibration.resources[0].background, 0.2, 0.1);
}

#[test]
fn the_motivating_overload_leaves_demands_and_trust_intact() {
    for (seed, interval) in [(1, 0.25), (2, 0.25), (3, 0.5)] {
        let heavy = Traffic::new("heavy", 0.0, 0.016)
            .rate(|time| 20.0 + 40.0 * ((time - 45.0) / 60.0).clamp(0.0, 1.0));
        let scenario = Scenario::new([Traffic::new("light", 180.0, 0.001).scv(0.0), heavy.scv(0.0)]);
        let samples = scenario
            .interval(interval)
            .ceiling(0.93)
            .histograms()
            .seed(seed)
            .samples((200.0 / interval) as usize);
        let calibrations = replay(&samples, 90.0 / interval);
        assert_uneventful(&calibrations);
        for (_, calibration) in calibrations.iter().filter(|(samples, _)| *samples as f64 * interval >= 45.0)
        {
            assert_demands(calibration, &[0.001, 0.016], 0.1);
        }
    }
}

#[test]
fn the_load_stays_true_through_hours_of_overload_and_quiet_nights() {
    let level = |time: f64| [1.0, 1.4, 8.0, 8.0, 8.0, 0.03, 0.03, 1.0][(time / 7200.0) as usize % 8];
    let classes = [
        Traffic::new("browse", 0.0, 0.01).rate(move |time| 18.0 * level(time)),
        Traffic::new("download", 0.0, 0.16).rate(move |time| 2.0 * level(time)),
    ];
    // Rates count what was offered, and no backlog is left for the night.
    let scenario = Scenario::new(classes).servers(8).background(|_| 0.0025).interval(60.0).timer(Timer::None);
    let mut samples = scenario.samples(960);
    for cpu in samples.iter_mut().map(|sample| &mut sample.resources[0]) {
        (cpu.utilization, cpu.servers) = (cpu.work().map(|work| work.min(1.0)), 1.0);
    }
    let calibrations = replay(&samples, 120.0);
    assert_uneventful(&calibrations);
    for (_, calibration) in calibrations.iter().filter(|(samples, _)| *samples > 200) {
        assert_near(calibration.load(0, &[36.0, 4.0]).value, 1.02, 0.06);
    }
}

#[test]
fn a_server_seen_only_in_saturation_is_known_to_be_full() {
    let overloaded = Scenario::new([Traffic::new("browse", 50.0, 0.01), Traffic::new("download", 4.0, 0.16)]);
    let calibration = analyze(&overloaded.counts_arrivals().samples(60));
    assert!(calibration.load(0, &calibration.rates()).value > 1.0);
    assert!(calibration.resources[0].evidence.contains("saturated"));
}

#[test]
fn counted_arrivals_keep_the_offered_load_true_past_saturation() {
    let surge = download().rate(|time| if time < 3000.0 { 1.5 } else { 8.0 });
    let calibration =
        analyze(&Scenario::new([Traffic::new("browse", 18.0, 0.01), surge]).counts_arrivals().samples(220));
    assert_near(calibration.load(0, &calibration.rates()).value, 1.48, 0.1);
}

#[test]
fn gaps_and_missing_cells_are_not_zeros() {
    let mut samples = shop().samples(480);
    for (index, sample) in samples.iter_mut().enumerate() {
        match (draw(1, index as u64) * 12.0) as u32 {
            0 => classes_of(sample)[1].throughput = None,
            1 => sample.classes = None,
            2 => sample.resources.clear(),
            _ => {}
        }
    }
    samples.drain(200..260);
    assert_demands(&analyze(&samples), &DEMANDS, 0.06);
}

#[test]
fn a_utilization_that_lags_the_requests_does_not_shrink_the_demands() {
    let mut samples = Scenario::new([browse().varying(30.0, 3), download().varying(30.0, 4)])
        .timer(Timer::None)
        .samples(960);
    let mut last = 0.4;
    for utilization in samples.iter_mut().filter_map(|sample| sample.resources[0].utilization.as_mut()) {
        *utilization = 0.4 * *utilization + 0.6 * std::mem::replace(&mut last, *utilization);
    }
    assert_demands(&analyze(&samples), &DEMANDS, 0.1);
}

#[test]
fn more_cores_change_the_load_and_not_the_demands() {
    let mut samples = shop().samples(240);
    samples.extend(shop().servers(4).background(|_| 0.005).seed(2).samples(480).split_off(240));
    let calibrations = replay(&samples, 480.0);
    assert_uneventful(&calibrations);
    let last = &calibrations.last().unwrap().1;
    assert_demands(last, &DEMANDS, 0.06);
    assert_near(last.load(0, &[18.0, 2.0]).value, 0.13, 0.06);
}

#[test]
fn the_hottest_replica_sets_the_load() {
    let mut samples = shop().timer(Timer::None).samples(480);
    for (index, cpu) in samples.iter_mut().map(|sample| &mut sample.resources[0]).enumerate().skip(240) {
        let work = cpu.utilization.unwrap() - 0.02;
        cpu.replicas = [(1, 0.7), (2, 0.3)]
            .map(|(id, share)| ReplicaSample { id, utilization: 0.02 + share * work })
            .into();
        cpu.replicas.rotate_left(index % 2);
        cpu.utilization = Some(0.02 + work / 2.0);
    }
    let calibration = analyze(&samples);
    assert_demands(&calibration, &DEMANDS, 0.08);
    assert_eq!((calibration.resources[0].replicas, calibration.changes.len()), (2, 0));
    assert_near(calibration.load(0, &[18.0, 2.0]).value, 0.02 + 0.7 * 0.5, 0.04);
    assert_near(calibration.model(&[18.0, 2.0], Assume::Best).stations[0].replicas, 1.0 / 0.7, 0.03);
}

#[test]
fn a_second_tier_gets_its_own_demands_and_visits() {
    let mut samples = shop().samples(480);
    for (index, sample) in samples.iter_mut().enumerate() {
        let rates: Vec<f64> = classes_of(sample).iter().map(|class| class.throughput.unwrap()).collect();
        let utilization = (0.02 * rates[0] + 0.01 * rates[1]) * (0.95 + 0.1 * draw(5, index as u64));
        for (class, demand) in classes_of(sample).iter_mut().zip([0.02, 0.01]) {
            class.latency = class.latency.map(|latency| latency + demand / (1.0 - utilization));
        }
        let operations = Some(4.0 * rates[0] + 2.0 * rates[1]);
        sample.resources.push(ResourceSample {
            name: "db".into(),
            utilization: Some(utilization),
            operations,
            ..Default::default()
        });
    }
    let calibration = analyze(&samples);
    assert_demands(&calibration, &DEMANDS, 0.06);
    let db = &calibration.resources[1];
    assert_near(db.demands[0].value, 0.02, 0.05);
    assert_near(db.demands[1].value, 0.01, 0.25);
    assert!(
        calibration.classes[0].delay < 0.005 && calibration.trust.trusted,
        "{:?}",
        calibration.classes[0]
    );
    let visit = calibration.model(&calibration.rates(), Assume::Best).classes[0].visits[1];
    assert_near(visit.count, 4.0, 0.01);
    assert_near(visit.service_time, 0.005, 0.05);
}

#[test]
fn the_range_of_a_load_covers_drifting_costs() {
    let samples = shop().drift(0.1).samples(720);
    let calibration = analyze(&samples[..480]);
    let covered = samples[480..].chunks(4).filter(|minute| {
        let mean = |of: &dyn Fn(&Sample) -> Option<f64>| minute.iter().filter_map(of).sum::<f64>() / 4.0;
        let load = calibration
            .load(0, &[0, 1].map(|class| mean(&|sample| sample.classes.as_ref()?[class].throughput)));
        (load.low..=load.high).contains(&mean(&|sample| sample.resources[0].utilization))
    });
    assert!(covered.count() >= 51);
    assert_near(calibration.resources[0].drift, 0.1, 0.35);
}

#[test]
fn the_models_at_the_ends_of_the_range_have_the_loads_at_its_ends() {
    let calibration = analyze(&shop().samples(120));
    let (rates, load) = ([18.0, 4.0], calibration.load(0, &[18.0, 4.0]));
    for (assume, expected) in [(Assume::Low, load.low), (Assume::Best, load.value), (Assume::High, load.high)]
    {
        let model = calibration.model(&rates, assume);
        let work: f64 = model.classes.iter().zip(rates).map(|(class, rate)| class.demand(0) * rate).sum();
        assert_near(work + model.stations[0].background, expected, 1e-9);
    }
}
