use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::calibrate::{Assume, Memory};
use crate::window::{Histogram, ReplicaSample, ResourceSample, Unserved};

#[test]
fn a_restart_gives_a_full_result_at_once_and_counts_nothing_twice() {
    let samples = Scenario::new([browse().deploy(4000.0, 2.0), download()]).samples(360);
    let mut running = Calibrator::new(settings(15.0, 3600.0));
    for sample in &samples {
        running.observe(sample);
        running.calibrate().ok();
    }
    let before = running.calibrate_fully().unwrap();
    let stored = serde_json::to_string(&running.memory()).unwrap();
    assert!(stored.len() < 4000, "{}", stored.len());

    let mut restarted =
        Calibrator::restore(settings(15.0, 3600.0), serde_json::from_str::<Memory>(&stored).unwrap());
    samples[100..].iter().chain(&samples[300..]).for_each(|sample| restarted.observe(sample));
    let after = restarted.calibrate().unwrap();
    assert_eq!(after.resources[0].demands, before.resources[0].demands);
    assert_eq!((&after.changes, &after.trust), (&before.changes, &before.trust));
    assert_eq!(after.changes.len(), 1);
}

#[test]
fn learning_says_what_is_missing() {
    let reason = |edit: fn(&mut Sample)| {
        let mut calibrator = Calibrator::new(settings(15.0, 7200.0));
        for mut sample in shop().samples(50) {
            edit(&mut sample);
            calibrator.observe(&sample);
        }
        calibrator.calibrate().unwrap_err().reason
    };
    assert_eq!(reason(|sample| sample.resources.clear()), "no resource's utilization has been read yet");
    assert_eq!(reason(|sample| sample.classes = None), "the requests have not been read yet");
    assert_eq!(reason(|sample| classes_of(sample).clear()), "no request has been seen yet");
}

#[test]
fn exact_data_give_exact_demands() {
    let mut samples = shop().timer(crate::calibrate::testing::Timer::None).samples(200);
    for sample in &mut samples {
        let work: f64 = classes_of(sample)
            .iter()
            .zip(DEMANDS)
            .map(|(class, demand)| class.throughput.unwrap() * demand)
            .sum();
        sample.resources[0].utilization = Some(work);
    }
    assert_uneventful(&replay(&samples, 100.0));
    assert_demands(&analyze(&samples), &DEMANDS, 0.005);
}

#[test]
fn a_constant_load_is_split_by_its_response_times() {
    let mut samples = shop().samples(60);
    for sample in &mut samples {
        for ((class, demand), rate) in classes_of(sample).iter_mut().zip(DEMANDS).zip([18.0, 2.0]) {
            (class.throughput, class.latency) = (Some(rate), Some(2.0 * demand));
        }
        sample.resources[0].utilization = Some(0.5);
    }
    assert_demands(&analyze(&samples), &DEMANDS, 0.1);
}

fn any_figure() -> impl Strategy<Value = f64> + Clone {
    let odd = [0.0, 1.0, -1.0, 1e-300, 1e-30, 1e11, 1e300, f64::NAN, f64::INFINITY];
    prop_oneof![8 => 0.0..1.0, 1 => prop::sample::select(odd.to_vec())]
}

fn any_sample() -> impl Strategy<Value = Sample> {
    let maybe = || prop::option::weighted(0.8, any_figure());
    let class =
        (0..5, [maybe(), maybe(), maybe(), maybe(), maybe()], prop::collection::vec(any_figure(), 0..4));
    let class = class.prop_map(|(name, [throughput, arrivals, in_flight, population, latency], counts)| {
        ClassSample {
            name: format!("c{name}").into(),
            throughput,
            arrivals,
            in_flight,
            population: population.filter(|_| name == 0),
            latency,
            histogram: Some(Histogram { bounds: [0.1, 1.0].into(), counts }),
            failed: Unserved { rate: in_flight.unwrap_or(0.0), latency },
            refused: Unserved { rate: population.unwrap_or(0.0), latency: None },
        }
    });
    let resource = (0..2, maybe(), maybe(), any_figure(), prop::collection::vec(any_figure(), 0..3));
    let resource = resource.prop_map(|(name, utilization, operations, servers, replicas)| ResourceSample {
        name: format!("r{name}").into(),
        utilization,
        operations,
        servers: if servers < 0.9 && servers > 0.1 { 1.0 } else { servers },
        replicas: (0..).zip(replicas).map(|(id, utilization)| ReplicaSample { id, utilization }).collect(),
        ..ResourceSample::default()
    });
    (
        any_figure(),
        prop::option::weighted(0.9, prop::collection::vec(class, 0..5)),
        prop::collection::vec(resource, 0..4),
    )
        .prop_map(|(duration, classes, resources)| Sample {
            time: 0.0,
            duration,
            classes,
            resources,
            scrape: None,
            replicas: None,
        })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn any_samples_give_a_solvable_model_or_none(samples in prop::collection::vec(any_sample(), 40..160), max_classes in 0_usize..7) {
        let mut calibrator = Calibrator::new(Settings { max_classes, ..settings(1.0, 60.0) });
        for (time, sample) in (0..).zip(samples) {
            calibrator.observe(&Sample { time: f64::from(time), ..sample });
            let Ok(calibration) = calibrator.calibrate() else { continue };
            for (place, resource) in calibration.resources.iter().enumerate() {
                for estimate in resource.demands.iter().chain([&calibration.load(place, &calibration.rates())]) {
                    prop_assert!(0.0 <= estimate.low && estimate.low <= estimate.value && estimate.value <= estimate.high, "{estimate:?}");
                    prop_assert!(estimate.high.is_finite());
                }
            }
            if time % 32 == 0 {
                let model = calibration.model(&calibration.rates(), Assume::High);
                prop_assert_eq!(crate::queueing::Latencies::of(&model).err().map(|error| error.to_string()), None);
            }
        }
        let stored = serde_json::to_string(&calibrator.memory()).unwrap();
        prop_assert!(serde_json::from_str::<Memory>(&stored).is_ok(), "{stored}");
    }
}
