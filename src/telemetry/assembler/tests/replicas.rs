//! A replica's life, and the outcomes of requests.

use super::*;
use crate::window::ReplicaState::{self, Gone, Serving, Starting, Unread};

/// Pods whose requests cost 10 ms each.
struct Pods {
    bench: Bench,
    counts: Vec<f64>,
    extra_cpu: Vec<f64>,
}

impl Pods {
    /// After three readings of `count` pods at 50 requests a second.
    fn new(count: usize) -> Self {
        let mut pods =
            Self { bench: Bench::new(COUNTER, CPU), counts: vec![1e4; 16], extra_cpu: vec![0.0; 16] };
        pods.serve(3, &vec![Some(50.0); count]);
        pods
    }

    /// Each pod's rate, or `None` for one that is not on the page.
    fn serve(&mut self, readings: usize, rates: &[Option<f64>]) {
        for _ in 0..readings {
            let lines = rates.iter().enumerate().filter_map(|(pod, rate)| {
                self.counts[pod] += 10.0 * rate.unwrap_or(50.0);
                let (count, labels) = (self.counts[pod], format!("{{pod='p{pod}'}}"));
                rate.map(|_| {
                    format!("done{labels} {count};cpu{labels} {}", count / 100.0 + self.extra_cpu[pod])
                })
            });
            let page = lines.collect::<Vec<_>>().join(";");
            self.bench.read(self.bench.time + 10.0, &page);
        }
    }

    fn count(&self, state: ReplicaState) -> usize {
        let replicas = self.bench.samples.last().unwrap().replicas.iter().flatten();
        replicas.filter(|replica| replica.state == state).count()
    }

    /// The last sample's requests a second, utilization and replicas.
    fn load(&self) -> (f64, f64, usize) {
        let cpu = self.bench.resource();
        (*self.bench.rates().last().unwrap(), rounded(cpu.utilization.unwrap()), cpu.replica_count())
    }
}

#[test]
fn replicas_whose_traffic_nobody_takes_up_are_unread_and_serve_on() {
    let mut pods = Pods::new(4);
    pods.serve(30, &[Some(50.0), None, None, None]);
    assert_eq!((pods.count(Unread), pods.load()), (3, (200.0, 0.5, 4)));
    pods.serve(3, &[Some(50.0); 4]);
    assert_eq!((pods.count(Serving), pods.load()), (4, (200.0, 0.5, 4)));
    assert!(pods.bench.rates().iter().all(|&rate| rate == 200.0), "{:?}", pods.bench.rates());
}

#[test]
fn replicas_whose_traffic_goes_to_the_others_have_gone_even_if_their_pages_fail() {
    let mut pods = Pods::new(4);
    pods.bench.failing = 2;
    pods.serve(8, &[Some(95.0), Some(95.0), None, None]);
    assert_eq!((pods.count(Serving), pods.load()), (2, (190.0, 0.95, 2)));
    let listed = pods.bench.samples.iter().flat_map(|sample| sample.replicas.iter().flatten());
    assert_eq!(listed.filter(|replica| replica.state == Gone).count(), 2);
}

#[test]
fn one_of_many_is_unread_only_while_its_page_fails() {
    for (failing, replicas) in [(0, 9), (1, 10)] {
        let (mut pods, mut rates) = (Pods::new(10), [Some(50.0); 10]);
        (pods.bench.failing, rates[9]) = (failing, None);
        pods.serve(20, &rates);
        assert_eq!((pods.count(Unread), pods.load().2), (failing, replicas));
    }
}

#[test]
fn a_late_replica_s_traffic_is_not_put_on_the_other() {
    let mut bench = Bench::new(COUNTER, CPU);
    bench.assembler.restart(Timing::of_server(10.0));
    for time in (1..80).map(|step| f64::from(step) * 10.0) {
        let pod = |pod, at: f64| {
            format!("done{{pod='{pod}'}} {} {at};cpu{{pod='{pod}'}} {} {at}", 50.0 * at, 0.5 * at)
        };
        bench.read(
            time,
            &[pod("a", time), pod("b", if time > 200.0 { (time - 120.0).max(200.0) } else { time })]
                .join(";"),
        );
    }
    assert!(bench.samples.last().unwrap().time > 600.0);
    for (sample, rate) in bench.samples.iter().zip(bench.rates()) {
        let cpu = &sample.resources[0];
        assert_eq!(
            (rate, rounded(cpu.utilization.unwrap()), cpu.replica_count()),
            (100.0, 0.5, 2),
            "at {}",
            sample.time
        );
    }
}

#[test]
fn counters_that_all_stand_still_are_a_stale_page_and_their_jump_is_spread() {
    let mut pods = Pods::new(2);
    pods.serve(4, &[Some(0.0); 2]);
    let last = pods.bench.samples.last().unwrap();
    assert!(last.classes.is_none() && last.resources.is_empty() && pods.count(Unread) == 2);
    assert!(pods.bench.messages().1.contains("stand still"));
    pods.serve(1, &[Some(250.0); 2]);
    assert_eq!((pods.count(Serving), pods.load()), (2, (100.0, 0.5, 2)));
}

#[test]
fn a_replica_with_no_requests_whose_cpu_ticks_is_idle_and_not_stale() {
    let mut pods = Pods::new(1);
    pods.extra_cpu[0] += 0.01;
    pods.serve(4, &[Some(0.0)]);
    assert_eq!((pods.count(Serving), pods.load()), (1, (0.0, 0.0, 1)));
}

#[test]
fn a_new_replica_is_starting_until_its_requests_cost_what_the_others_do() {
    let mut pods = Pods::new(4);
    for _ in 0..5 {
        pods.extra_cpu[4] += 4.0;
        pods.serve(1, &[Some(40.0); 5]);
        assert_eq!(pods.count(Starting), 1);
    }
    pods.serve(1, &[Some(40.0); 5]);
    assert_eq!(pods.count(Serving), 5);
}

#[test]
fn each_outcome_has_its_own_rate_and_latency() {
    let bench = Bench::new("histogram: took, class_labels: [route]", CPU).steady(|step| {
        let series = [(200, 100.0, 0.1), (404, 20.0, 0.1), (500, 10.0, 2.0), (503, 300.0, 0.001)].map(
            |(code, each, seconds)| {
                let labels = format!("{{route='a',code='{code}'}}");
                format!("took_count{labels} {};took_sum{labels} {}", each * step, each * step * seconds)
            },
        );
        format!("{};cpu {step}", series.join(";"))
    });
    let class = bench.class("a");
    let parts = [
        (class.throughput.unwrap(), class.latency),
        (class.failed.rate, class.failed.latency),
        (class.refused.rate, class.refused.latency),
    ];
    assert_eq!(
        parts.map(|(rate, latency)| (rounded(rate), rounded(latency.unwrap()))),
        [(12.0, 0.1), (1.0, 2.0), (30.0, 0.001)]
    );
}

#[test]
fn a_release_and_a_zone_come_from_the_requests_or_from_another_metric() {
    let tags = "release: version, zone: { metric: placed, label: zone }";
    let bench = Bench::with(COUNTER, CPU, tags).steady(|step| {
        let pod = |pod| {
            format!("done{{pod='p{pod}',version='v{pod}'}} {step};cpu{{pod='p{pod}'}} {step};placed{{pod='p{pod}',zone='z{pod}'}} 1")
        };
        [pod(1), pod(2)].join(";")
    });
    let replicas = bench.samples.last().unwrap().replicas.iter().flatten();
    let mut tagged: Vec<_> = replicas
        .map(|one| format!("{} {} {}", one.name, one.release.as_ref().unwrap(), one.zone.as_ref().unwrap()))
        .collect();
    tagged.sort();
    assert_eq!(tagged, ["p1 v1 z1", "p2 v2 z2"]);
    let plain = Bench::new(COUNTER, CPU).entry.spec.fingerprint();
    let detailed = Bench::with(&format!("{COUNTER}, outcome: code"), CPU, tags).entry.spec.fingerprint();
    assert_eq!(plain, detailed);
}
