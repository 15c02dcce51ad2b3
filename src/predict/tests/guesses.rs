//! What follows from a config that only guesses.

use super::*;
use crate::calibrate::Guess;

fn swinging() -> Vec<Sample> {
    minutes(0.1, 1, |time| [18.0 + 9.0 * (time / 600.0).sin(), 1.0])
}

fn with(guess: Guess, samples: &[Sample]) -> Assessment {
    last_assessment(Settings { guesses: vec![guess], ..by_minute() }, samples)
}

fn with_cpu(mut samples: Vec<Sample>, change: impl Fn(&mut ResourceSample)) -> Vec<Sample> {
    samples.iter_mut().for_each(|sample| change(&mut sample.resources[0]));
    samples
}

#[test]
fn a_guessed_metric_is_trusted_once_the_work_follows_the_requests() {
    assert!(with(Guess::Requests, &swinging()).found().is_trusted());
    let of_monitor = with_cpu(swinging(), |cpu| cpu.utilization = cpu.utilization.map(|busy| busy / 100.0));
    assert!(last_assessment(by_minute(), &of_monitor).found().is_trusted());
    for guess in [Guess::Requests, Guess::Work("cpu".into())] {
        let doubted = with(guess, &of_monitor);
        let summary = doubted.summary();
        assert!(!doubted.found().is_trusted() && summary.contains("`guessed`"), "{summary}");
    }
}

#[test]
fn a_guessed_size_proves_only_the_load_that_was_seen() {
    let on_a_node = with_cpu(swinging(), |cpu| {
        (cpu.utilization, cpu.servers) = (cpu.utilization.map(|busy| busy / 8.0), 8.0)
    });
    let (stated, guessed) =
        (last_assessment(by_minute(), &on_a_node), with(Guess::Size("cpu".into()), &on_a_node));
    let [sure, wide] = [&stated, &guessed].map(|assessment| assessment.found().now.headroom().unwrap());
    assert!(sure.low > 10.0 && wide.low < 1.5 && wide.value == sure.value, "{sure:?} {wide:?}");
    assert!(guessed.found().is_trusted() && guessed.summary().contains("the size of cpu is a guess"));
}

#[test]
fn a_guessed_size_is_confirmed_by_a_load_that_nearly_fills_it() {
    let busy = minutes(0.1, 1, |time| [40.0 + 20.0 * (time / 600.0).sin(), 1.0]);
    assert_eq!(with(Guess::Size("cpu".into()), &busy).found().now.calibration.trust.proven_servers, []);
}

#[test]
fn room_within_a_cpu_request_is_called_so() {
    assert!(
        with(Guess::Borrowing("cpu".into()), &swinging()).summary().contains("room within its CPU request")
    );
}
