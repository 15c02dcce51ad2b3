//! The rules for counters, on readings written as the lines of a page.

mod doubts;
mod replicas;
mod resources;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::telemetry::exposition::{Line, Parser, Visitor};
use crate::telemetry::identity::{Binder, Entry};
use crate::window::{ClassSample, ResourceSample};

const COUNTER: &str = "counter: done, class_labels: [route]";
const CPU: &str = "busy_seconds: cpu";

/// A system with an interval of 10 s.
struct Bench {
    entry: Entry,
    assembler: Assembler,
    name: Vec<u8>,
    time: f64,
    failing: usize,
    samples: Vec<Sample>,
}

impl Bench {
    fn new(requests: &str, resource: &str) -> Self {
        Self::with(requests, resource, "")
    }

    /// With more keys of the system.
    fn with(requests: &str, resource: &str, more: &str) -> Self {
        let text = format!(
            "systems:\n- {{ name: s, scrape: {{ urls: [a] }}, requests: {{ {requests} }}, resources: [{{ name: r, {resource} }}], {more} }}"
        );
        let spec = Arc::new(crate::config::parse(&text, "test").unwrap().systems.remove(0).source);
        let assembler = Assembler::new(spec.clone(), Timing::of_pages(10.0));
        Self {
            entry: Entry { name: "s".into(), spec, keep: None },
            assembler,
            name: Vec::new(),
            time: 0.0,
            failing: 0,
            samples: Vec::new(),
        }
    }

    /// Reads lines separated by `;` at `time`, or at their own timestamps in seconds.
    fn read(&mut self, time: f64, page: &str) {
        self.time = time;
        Parser::default().feed(format!("{}\n", page.replace(';', "\n").replace('\'', "\"")).as_bytes(), self);
        let cut_from = |from: f64| {
            Some((from / 10.0).ceil() * 10.0).filter(|&at| at <= time).map(|at| Cut { at, stamp: at })
        };
        self.samples.extend(self.assembler.advance(time, cut_from, |_| self.failing));
    }

    /// Reads one page each interval.
    fn run<S: AsRef<str>>(mut self, pages: impl IntoIterator<Item = S>) -> Self {
        pages.into_iter().for_each(|page| self.read(self.time + 10.0, page.as_ref()));
        self
    }

    fn rates(&self) -> Vec<f64> {
        let total = |sample: &Sample| {
            sample.classes.iter().flatten().filter_map(|class| class.throughput).sum::<f64>()
        };
        self.samples.iter().map(|sample| rounded(total(sample))).collect()
    }

    fn utilizations(&self) -> Vec<Option<f64>> {
        self.samples
            .iter()
            .map(|sample| sample.resources.first().and_then(|r| r.utilization).map(rounded))
            .collect()
    }

    fn class(&self, name: &str) -> &ClassSample {
        self.samples
            .last()
            .unwrap()
            .classes
            .iter()
            .flatten()
            .find(|class| class.name.as_ref() == name)
            .unwrap()
    }

    /// Reads `page` five times. It is given the number of intervals since the process started, from 100.
    fn steady(self, page: impl Fn(f64) -> String) -> Self {
        self.run((100..105).map(|step| page(f64::from(step))))
    }

    /// The errors and then the warnings.
    fn messages(&self) -> (String, String) {
        let Health { errors, warnings } = self.assembler.health();
        let text = |faults: Vec<_>| faults.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n");
        (text(errors), text(warnings))
    }

    fn resource(&self) -> &ResourceSample {
        &self.samples.last().unwrap().resources[0]
    }
}

fn rounded(value: f64) -> f64 {
    (value * 1e6).round() / 1e6
}

impl Visitor for Bench {
    fn wants(&mut self, name: &[u8]) -> bool {
        self.name = name.into();
        true
    }

    fn sample(&mut self, line: &Line<'_>) {
        for feed in 0..self.entry.spec.feeds.len() {
            if let Some(binding) = Binder::default().bind(&self.entry, feed, &self.name, line) {
                self.assembler.record(&binding, line.timestamp.unwrap_or(self.time), line.value);
            }
        }
    }

    fn broken(&mut self, _: usize, text: &[u8], cause: &'static str) {
        panic!("{}: {cause}", String::from_utf8_lossy(text));
    }
}

/// A page of replicas, each with its count of requests and a hundredth of it as CPU time.
fn replicas(counts: &[Option<u32>]) -> String {
    let lines = counts.iter().enumerate().filter_map(|(index, count)| {
        Some(format!(
            "done{{instance='{index}'}} {};cpu{{instance='{index}'}} {}",
            (*count)?,
            f64::from((*count)?) / 100.0
        ))
    });
    lines.collect::<Vec<_>>().join(";")
}

#[test]
fn a_series_counts_from_zero_when_it_appears_and_takes_nothing_away_when_it_goes() {
    let pages = [
        "done{route='a'} 500",
        "done{route='a'} 510;done{route='b'} 30",
        "done{route='b'} 50",
        "done{route='a'} 20;done{route='b'} 50",
    ];
    assert_eq!(Bench::new(COUNTER, CPU).run(pages).rates(), [4.0, 2.0, 2.0]);
}

#[test]
fn an_old_series_that_comes_into_sight_is_no_burst() {
    let pages = [
        "done{route='a'} 0",
        "done{route='a'} 10;done{route='b'} 9000000",
        "done{route='a'} 20;done{route='b'} 9000010",
    ];
    assert_eq!(Bench::new(COUNTER, CPU).run(pages).rates(), [2.0]);
}

#[test]
fn the_interval_of_a_restart_is_missing() {
    let bench = Bench::new(COUNTER, CPU).run([9000, 9100, 30, 130].map(|count| replicas(&[Some(count)])));
    assert_eq!((bench.rates(), bench.utilizations()), (vec![10.0; 2], vec![Some(0.1); 2]));
    assert!(bench.assembler.health().errors.is_empty());
}

#[test]
fn one_of_many_replicas_may_restart_without_a_gap_or_a_dip() {
    let page = |own: u32, rest: u32| replicas(&[Some(own), Some(rest), Some(rest), Some(rest)]);
    let bench = Bench::new(COUNTER, CPU).run([page(9000, 0), page(7, 100), page(107, 200)]);
    assert_eq!((bench.rates(), bench.utilizations()), (vec![40.0; 2], vec![Some(0.1); 2]));
}

#[test]
fn the_interval_in_which_a_second_replica_joins_is_missing_and_not_a_dip() {
    let pages = [[Some(0), None], [Some(100), None], [Some(150), Some(50)], [Some(200), Some(100)]];
    assert_eq!(Bench::new(COUNTER, CPU).run(pages.map(|counts| replicas(&counts))).rates(), [10.0, 10.0]);
}

#[test]
fn a_tiny_step_back_is_no_restart() {
    let pages = ["5482.82", "5482.81", "5482.82"].map(|seconds| format!("done 1;cpu {seconds}"));
    assert_eq!(Bench::new(COUNTER, CPU).run(pages).utilizations(), [Some(0.0), Some(0.001)]);
}

#[test]
fn workers_behind_one_port_are_named_and_give_no_samples() {
    let bench =
        Bench::new(COUNTER, CPU).run([19, 11, 19, 11, 20, 21, 12, 22].map(|count| replicas(&[Some(count)])));
    assert_eq!(bench.rates(), [0.0; 0]);
    assert!(bench.assembler.health().errors[0].message.contains("Several workers"));
}

#[test]
fn a_failed_scrape_makes_one_longer_sample_and_an_outage_a_gap() {
    let counts =
        [Some(0), Some(100), None, Some(300), None, None, None, None, None, None, Some(9000), Some(9100)];
    let bench = Bench::new(COUNTER, CPU).run(counts.map(|count| replicas(&[count])));
    assert_eq!(
        bench.samples.iter().map(|s| (s.time, s.duration)).collect::<Vec<_>>(),
        [(20.0, 10.0), (40.0, 20.0), (120.0, 10.0)]
    );
    assert_eq!((bench.rates(), bench.utilizations()), (vec![10.0; 3], vec![Some(0.1); 3]));
}

#[test]
fn a_replica_that_misses_a_scrape_is_waited_for_and_one_that_stays_silent_is_not() {
    let second = [Some(0), Some(100), None, Some(300), None, None, None, None, None];
    let bench = Bench::new(COUNTER, CPU)
        .run((0..).zip(second).map(|(step, second)| replicas(&[Some(step * 100), second])));
    assert_eq!(bench.rates(), [20.0; 7]);
    assert_eq!(bench.utilizations(), [Some(0.1); 7]);
}

#[test]
fn replicas_keep_their_own_utilization_and_their_own_limits() {
    let page = |step: f64| {
        let cpu = format!(
            "cpu{{pod='a',container='x'}} {};cpu{{pod='a',container='y'}} {step};cpu{{pod='b'}} {step}",
            3.0 * step
        );
        format!("done 0;{cpu};limit{{pod='a',instance='ksm'}} 0.5;limit{{pod='b',instance='ksm'}} 1.5")
    };
    let bench = Bench::new(COUNTER, "busy_seconds: cpu, servers: limit").run([0.0, 1.0].map(page));
    let mut each: Vec<f64> =
        bench.resource().replicas.iter().map(|replica| rounded(replica.utilization)).collect();
    each.sort_by(f64::total_cmp);
    assert_eq!(
        (each, bench.resource().servers, bench.resource().work()),
        (vec![0.066667, 0.8], 1.0, Some(0.5))
    );
}

#[test]
fn idle_time_gives_the_cores_and_their_utilization() {
    let page = |step: u32| {
        format!("done 0;idle{{cpu='0'}} {};idle{{cpu='1'}} {};ops {}", 9 * step, 5 * step, 70 * step)
    };
    for servers in ["", ", servers: count(idle)"] {
        let bench = Bench::new(COUNTER, &format!("idle_seconds: idle, operations: ops{servers}"))
            .run([0, 1].map(page));
        assert_eq!((bench.utilizations(), bench.resource().servers), (vec![Some(0.3)], 2.0));
        assert_eq!(bench.resource().operations, Some(7.0));
    }
}

#[test]
fn a_coarse_source_is_differenced_over_its_own_timestamps() {
    // The counter runs at half a core, and is refreshed every 13 s.
    let page = |step: u32| {
        format!("done {step};cpu{{pod='a'}} {} {}", f64::from(step * 10 / 13 * 13) / 2.0, step * 10 / 13 * 13)
    };
    let bench = Bench::new(COUNTER, CPU).run((1..30).map(page));
    assert!(bench.samples.len() >= 26);
    assert!(bench.utilizations().iter().all(|&share| share == Some(0.5)), "{:?}", bench.utilizations());
}

#[test]
fn samples_are_no_finer_than_a_much_coarser_resource() {
    let page = |step: u32| format!("done {};cpu{{pod='a'}} {} {}", step * 10, step / 6 * 6, step / 6 * 60);
    let bench = Bench::new(COUNTER, CPU).run((1..60).map(page));
    assert!(bench.samples.iter().skip(6).all(|sample| sample.duration >= 50.0));
    assert_eq!((bench.rates().pop(), bench.utilizations().pop()), (Some(1.0), Some(Some(0.1))));
    assert!(bench.assembler.health().warnings[0].message.contains("refreshed less often"));
}

#[test]
fn units_come_from_the_config_or_the_name() {
    let page = |step: u32| {
        let times = format!("t_milliseconds_count {};t_milliseconds_sum {}", 10 * step, 250 * step);
        format!("{times};cpu_time_ns_total {step}e9;busy 40")
    };
    let bench =
        Bench::new("histogram: t_milliseconds", "busy_seconds: cpu_time_ns_total").run([1, 2].map(page));
    assert_eq!((bench.class("requests").latency, bench.utilizations()), (Some(0.025), vec![Some(0.1)]));
    assert_eq!(bench.class("requests").histogram, None);
    let bench =
        Bench::new("histogram: t_milliseconds", "utilization: busy, unit: percent").run([1, 2].map(page));
    assert_eq!(bench.utilizations(), [Some(0.4)]);
}

#[test]
fn buckets_are_matched_by_number_and_added_at_the_bounds_that_all_have() {
    let page = |n: u32, one: &str| {
        let first = format!(
            "t_bucket{{c='1',le='{one}'}} {};t_bucket{{c='1',le='0.5'}} {n};t_bucket{{c='1',le='+Inf'}} {}",
            2 * n,
            3 * n
        );
        format!("{first};t_bucket{{c='2',le='1'}} {n};t_bucket{{c='2',le='2'}} {n};t_count{{c='2'}} {n}")
    };
    let bench = Bench::new("histogram: t_bucket", CPU).run([page(1, "1"), page(11, "1.0")]);
    let histogram = bench.class("requests").histogram.clone().unwrap();
    assert_eq!((histogram.bounds.to_vec(), histogram.counts), (vec![1.0], vec![30.0, 10.0]));
}

#[test]
fn arrivals_gauges_and_populations_reach_their_classes() {
    let requests = format!(
        "{COUNTER}, arrivals: started, in_flight: busy, ignore: [/health], \
         classes: [{{ name: a, population: 20 }}, {{ name: b, population: users }}]"
    );
    let page = |n: u32| {
        let done = format!("done{{route='a'}} {};done{{route='b'}} {n};done{{route='/health'}} {n}", 3 * n);
        format!("{done};started{{route='a'}} {};started{{route='b'}} {n};busy 8;users 5", 5 * n)
    };
    let bench = Bench::new(&requests, CPU).run([0, 10].map(page));
    let facts = |name| bench.class(name).clone();
    let facts = ["a", "b"]
        .map(facts)
        .map(|class| [class.arrivals, class.in_flight, class.population].map(Option::unwrap));
    assert_eq!((bench.rates(), facts), (vec![4.0], [[5.0, 6.0, 20.0], [1.0, 2.0, 5.0]]));
}

#[test]
fn more_work_than_servers_is_an_error_and_not_an_overload() {
    let bench = Bench::new(COUNTER, CPU).run((0..5).map(|step| format!("done 0;cpu {}", step * 30)));
    assert_eq!(bench.utilizations(), [None; 4]);
    assert!(bench.assembler.health().errors[0].message.contains("Set `servers`"));
}

#[test]
fn too_many_classes_are_refused_with_the_cause() {
    let page: Vec<String> = (0..=limits::CLASSES).map(|id| format!("done{{route='/u/{id}'}} 1")).collect();
    let bench = Bench::new(COUNTER, CPU).run([page.join(";"), page.join(";")]);
    assert!(
        bench.samples.is_empty()
            && bench.assembler.health().errors[0].message.contains("more than 5000 classes")
    );
}

#[test]
fn series_that_come_and_go_take_bounded_memory() {
    let page = |step: u32| {
        format!(
            "done{{route='a'}} {step};done{{route='{step}'}} 1;cpu{{id='{step}'}} 1;done{{pod='{step}'}} 1"
        )
    };
    let bench = Bench::new(COUNTER, CPU).run((0..2000).map(page));
    assert!(bench.assembler.stores.by_feed.iter().map(Store::series).sum::<usize>() < 400);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_request_is_counted_once_whichever_single_scrapes_fail(steps in prop::collection::vec((1_u32..900, any::<bool>()), 2..40)) {
        let (mut total, mut pages) = (0, vec![replicas(&[Some(0)])]);
        for (requests, fails) in steps {
            total += requests;
            pages.extend(fails.then(String::new));
            pages.push(replicas(&[Some(total)]));
        }
        pages.push(replicas(&[Some(total)]));
        let bench = Bench::new(COUNTER, CPU).run(pages);
        let counted: f64 = bench.rates().iter().zip(&bench.samples).map(|(rate, sample)| rate * sample.duration).sum();
        prop_assert!((counted - f64::from(total)).abs() < 1e-3);
    }

    #[test]
    fn any_readings_give_finite_samples_in_order(readings in prop::collection::vec((0_usize..5, 0_u8..3, prop_oneof![any::<f64>(), 0.0..50.0], -30.0..30.0), 0..200)) {
        let mut bench = Bench::new("histogram: t, arrivals: cpu, in_flight: t_sum", "busy_seconds: cpu, servers: limit");
        for (step, (metric, instance, value, offset)) in (0..).zip(readings) {
            let name = ["t_count", "t_sum", "t_bucket", "cpu", "limit"][metric];
            let (time, bound) = (f64::from(step) * 2.0, if metric == 2 { "1" } else { "" });
            bench.read(time, &format!("{name}{{instance='{instance}',le='{bound}'}} {value} {}", time + offset));
        }
        prop_assert!(bench.samples.is_sorted_by(|a, b| a.time < b.time));
        let text = format!("{:?}", bench.samples);
        prop_assert!(!text.contains("NaN") && !text.contains("inf") && !text.contains("Some(-"), "{text}");
    }
}
