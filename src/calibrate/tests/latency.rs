use super::*;
use crate::calibrate::Assume;
use crate::calibrate::testing::Timer;
use crate::queueing::{Discipline, Latencies};
use crate::window::Histogram;

fn timers() -> [Timer; 3] {
    [
        Timer::Histogram(crate::calibrate::testing::BUCKETS.into()),
        Timer::Histogram([0.1, 0.5, 1.0].into()),
        Timer::Mean,
    ]
}

#[test]
fn a_route_that_waits_200_ms_elsewhere_is_predicted_at_200_ms_and_more() {
    for timer in timers() {
        let calibration =
            analyze(&Scenario::new([browse().delay(|_| 0.2), download()]).timer(timer.clone()).samples(480));
        assert_demands(&calibration, &DEMANDS, 0.08);
        assert_near(calibration.classes[0].delay, 0.2, 0.03);
        assert!(calibration.classes[1].delay < 0.02 && calibration.trust.trusted, "{calibration:?}");
        let latencies = Latencies::of(&calibration.model(&[18.0, 1.5], Assume::Best)).unwrap();
        assert!((0.2..0.24).contains(&latencies.mean(0).unwrap()), "{timer:?}");
        assert!(calibration.classes[0].delay_scv < 0.1, "{timer:?}: {:?}", calibration.classes[0]);
    }
}

#[test]
fn the_variability_of_service_is_learned_with_or_without_buckets() {
    for timer in timers().into_iter().chain([Timer::None]) {
        for (scv, plausible) in [(0.0, 0.0..0.2), (1.0, 0.7..1.4), (4.0, 2.5..6.0)] {
            let calibration =
                analyze(&Scenario::new([browse(), download().scv(scv)]).timer(timer.clone()).samples(480));
            assert!(
                plausible.contains(&calibration.classes[1].scv),
                "{timer:?}, {scv}: {:?}",
                calibration.classes[1]
            );
        }
    }
}

#[test]
fn one_line_is_told_from_a_shared_server() {
    let waiting = || Scenario::new([browse().delay(|_| 0.05), download()]);
    for scenario in [shop(), waiting()] {
        assert_eq!(analyze(&scenario.samples(240)).resources[0].discipline, Discipline::Ps);
        assert_eq!(analyze(&scenario.first_come().samples(240)).resources[0].discipline, Discipline::Fcfs);
    }
}

#[test]
fn percentiles_at_a_load_not_yet_seen_match_those_measured_there() {
    let fine: Arc<[f64]> = (0..200).map(|step| 0.001 * 1.05_f64.powi(step)).collect();
    for (scv, first_come) in [(0.0, false), (1.0, false), (1.0, true)] {
        let server = |classes: [Traffic; 2]| {
            let scenario = Scenario::new(classes.map(|class| class.scv(scv)));
            if first_come { scenario.first_come() } else { scenario }
        };
        let calibration = analyze(&server([browse(), download()]).histograms().samples(480));
        let predicted = Latencies::of(&calibration.model(&[18.0, 3.0], Assume::Best)).unwrap();
        let later = server([browse().rate(|_| 18.0), download().rate(|_| 3.0)])
            .timer(Timer::Histogram(fine.clone()))
            .samples(1200);
        for class in 0..2 {
            let mut measured = Histogram::default();
            later.iter().for_each(|sample| {
                measured.add(sample.classes.as_ref().unwrap()[class].histogram.as_ref().unwrap())
            });
            let ratio = predicted.percentile(class, 0.95).unwrap() / measured.quantile(0.95).unwrap();
            assert!(
                (0.8..1.25).contains(&ratio),
                "scv {scv}, first come {first_come}, class {class}: {ratio}"
            );
        }
    }
}

/// The p95 of `browse` at the high end of the range, over the best estimate.
fn doubt_of_the_cheap_class(calibration: &Calibration) -> f64 {
    let p95 = |assume| {
        Latencies::of(&calibration.model(&[18.0, 1.5], assume)).unwrap().percentile(0, 0.95).unwrap()
    };
    p95(Assume::High) / p95(Assume::Best)
}

#[test]
fn the_range_covers_first_come_service_unless_the_timers_show_sharing() {
    let unknown = analyze(&shop().first_come().timer(Timer::None).samples(240));
    let p95 = |model: &crate::queueing::Model| Latencies::of(model).unwrap().percentile(0, 0.95).unwrap();
    let mut in_order = unknown.model(&[18.0, 1.5], Assume::Best);
    in_order.stations[0].discipline = Discipline::Fcfs;
    let (truth, high) = (p95(&in_order), p95(&unknown.model(&[18.0, 1.5], Assume::High)));
    assert!(
        doubt_of_the_cheap_class(&unknown) > 4.0 && (truth..3.0 * truth).contains(&high),
        "{truth} {high}"
    );
    assert!(doubt_of_the_cheap_class(&analyze(&shop().histograms().samples(240))) < 1.6);
}

#[test]
fn scrapes_that_wait_behind_requests_show_a_queue_that_no_timer_does() {
    let slice = |mean_wait: f64| {
        let mut samples = shop().timer(Timer::None).samples(240);
        for (row, sample) in (0..).zip(&mut samples) {
            let draw = |stream| crate::calibrate::testing::draw(stream, row);
            let waits = draw(1) < sample.resources[0].utilization.unwrap();
            let wait = if waits { -mean_wait * draw(2).ln() } else { 0.0 };
            sample.scrape = Some(crate::window::Scrape::Answered(0.002 + 0.001 * draw(3) + wait));
        }
        analyze(&samples).resources[0].time_slice
    };
    assert_eq!(slice(0.0), 0.0);
    // In order, one that waits does so for the residual service of 0.096 s over the idle share of 0.56.
    assert!(slice(0.17) > 0.06, "{}", slice(0.17));
    assert!((0.003..0.02).contains(&slice(0.02)), "{}", slice(0.02));
}
