use super::*;
use crate::calibrate::Assume;
use crate::calibrate::testing::{Timer, draw};
use crate::queueing::Load;

/// Three hundred cheap routes, and one that is the rarest of all and a quarter of the work.
fn many_routes(timer: Timer) -> Vec<Sample> {
    let route = |index: u32| {
        Traffic::new(&format!("/r{index}"), 8.0 / f64::from(index + 1), 0.002 + 0.006 * draw(7, index.into()))
    };
    Scenario::new((0..300).map(route).chain([Traffic::new("/report", 0.025, 3.0).scv(0.3)]))
        .timer(timer)
        .samples(300)
}

#[test]
fn a_rare_costly_route_keeps_its_name_among_hundreds() {
    for timer in [Timer::Mean, Timer::None] {
        let keep = vec!["/r250".into()];
        let calibration =
            analyze_with(Settings { max_classes: 10, keep, ..settings(15.0, 7200.0) }, &many_routes(timer));
        let name_of = |route: &str| &*calibration.classes[calibration.class_of(route).unwrap()].name;
        assert_eq!(["/report", "/r0", "/r250", "/r200"].map(name_of), ["/report", "/r0", "/r250", "other"]);
        assert_eq!((calibration.classes.len(), calibration.classes[9].members.len()), (10, 292));
        assert_near(
            calibration.resources[0].demands[calibration.class_of("/report").unwrap()].value,
            3.0,
            0.2,
        );
        assert!(calibration.trust.trusted);
    }
}

#[test]
fn a_route_that_is_itself_called_other_joins_the_folded_ones() {
    let classes = [
        browse(),
        Traffic::new("other", 2.0, 0.05),
        Traffic::new("a", 1.0, 0.001),
        Traffic::new("b", 1.0, 0.001),
    ];
    let calibration = analyze_with(
        Settings { max_classes: 2, ..settings(15.0, 7200.0) },
        &Scenario::new(classes).samples(60),
    );
    assert_eq!(calibration.classes.iter().map(|class| &*class.name).collect::<Vec<_>>(), ["browse", "other"]);
    assert_near(calibration.classes[1].rate, 4.0, 0.15);
}

#[test]
fn classes_that_always_come_together_are_reported_and_their_sum_is_known() {
    let mut samples = shop().timer(Timer::None).samples(1500);
    for classes in samples.iter_mut().map(classes_of) {
        classes.push(ClassSample { name: "thumbnail".into(), ..classes[1].clone() });
    }
    let calibration = replay(&samples, 120.0).pop().unwrap().1;
    assert_eq!(calibration.inseparable, [vec!["download".into(), "thumbnail".into()]]);
    let alone = calibration.resources[0].demands[1];
    assert!(alone.high - alone.low > 0.12, "{alone:?}");
    let load = calibration.load(0, &[18.0, 2.0, 2.0]);
    assert!(load.low < 0.52 && load.high > 0.52 && load.high - load.low < 0.08, "{load:?}");
}

#[test]
fn a_class_with_a_population_is_closed_and_its_think_time_follows_from_the_response_time_law() {
    let mut samples = Scenario::new([browse(), Traffic::new("staff", 2.0, 0.1)]).samples(120);
    samples.iter_mut().for_each(|sample| classes_of(sample)[1].population = Some(10.0));
    let calibration = analyze(&samples);
    let model = calibration.model(&calibration.rates(), Assume::Best);
    let Load::Closed { population, think_time } = model.classes[1].load else { panic!("{model:?}") };
    assert_eq!((population, calibration.classes[0].closed), (10.0, None));
    assert_near(think_time, 10.0 / 2.0 - 0.17, 0.08);
    assert_near(crate::queueing::Latencies::of(&model).unwrap().throughput(1).unwrap(), 2.0, 0.08);
}
