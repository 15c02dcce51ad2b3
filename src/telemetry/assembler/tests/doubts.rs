//! Series that come twice, and values that cannot mean what they seem to.

use super::*;

/// Each bound, with the share of the requests up to it.
type Shares<'a> = &'a [(f64, f64)];
type Page = fn(f64) -> String;

const TIMED: &str = "histogram: t_seconds, class_labels: [route]";

/// A histogram of ten requests a second with this mean, and these shares up to each bound.
fn histogram(labels: &str, step: f64, mean: f64, shares: Shares<'_>) -> String {
    let count = 100.0 * step;
    let buckets =
        shares.iter().map(|(le, share)| format!(";t_seconds_bucket{{{labels},le='{le}'}} {}", share * count));
    format!(
        "t_seconds_count{{{labels}}} {count};t_seconds_sum{{{labels}}} {}{};cpu {step}",
        count * mean,
        buckets.collect::<String>()
    )
}

#[test]
fn copies_of_a_process_count_once_and_either_may_stop() {
    for copies in [
        ["prometheus_replica='a'", "prometheus_replica='b'"],
        ["replica='0'", "replica='1'"],
        ["job='a'", "job='b'"],
    ] {
        for stopping in [None, Some(0), Some(1)] {
            let page = |step: u32| {
                let live =
                    copies.iter().enumerate().filter(|(index, _)| step < 4 || Some(*index) != stopping);
                let lines = live.map(|(_, copy)| {
                    format!(
                        "done{{instance='a:80',{copy}}} {};cpu{{instance='a:80',{copy}}} {step}",
                        100 * step
                    )
                });
                lines.collect::<Vec<_>>().join(";")
            };
            let bench = Bench::new(COUNTER, CPU).run((0..12).map(page));
            assert_eq!(
                (bench.rates(), bench.utilizations()),
                (vec![10.0; 11], vec![Some(0.1); 11]),
                "{copies:?}"
            );
            assert_eq!(bench.messages().1.contains("counted once"), stopping.is_none());
        }
    }
}

#[test]
fn processes_that_only_look_like_copies_are_added() {
    let pairs = [
        ["instance='a:80',replica='model#x1'", "instance='a:80',replica='model#x2'"],
        ["instance='host',job='a'", "instance='host',job='b'"],
        ["instance='a:80',prometheus='x',cluster='x'", "instance='a:80',prometheus='y',cluster='y'"],
    ];
    for pair in pairs {
        let bench = Bench::new(COUNTER, CPU)
            .steady(|step| pair.map(|own| format!("done{{{own}}} {}", 100.0 * step)).join(";"));
        assert_eq!(bench.rates(), [20.0; 4], "{pair:?}");
    }
}

#[test]
fn a_series_that_is_repeated_on_a_page_counts_once() {
    let bench = Bench::new(COUNTER, CPU)
        .steady(|step| format!("done 0;done {};done 0;cpu 0;cpu {step}", 100.0 * step));
    assert_eq!((bench.rates(), bench.utilizations()), (vec![10.0; 4], vec![Some(0.1); 4]));
    assert!(bench.messages().1.contains("repeated on its page"));
}

#[test]
fn a_class_that_is_the_sum_of_the_others_is_left_out_only_if_its_name_agrees() {
    for (name, rate, says) in [("UNKNOWN", 4.0, "is left out"), ("/auth", 8.0, "If it counts them twice")] {
        let bench = Bench::new(COUNTER, CPU).steady(|step| {
            [("/a", 30.0), ("/b", 10.0), (name, 40.0)]
                .map(|(route, n)| format!("done{{route='{route}'}} {}", n * step))
                .join(";")
        });
        assert!(bench.rates() == [rate; 4] && bench.messages().1.contains(says), "{name}");
    }
}

#[test]
fn long_lived_connections_are_left_out_unless_they_are_asked_for() {
    for label in [
        "code='101'",
        "status='1xx'",
        "statusCode='101'",
        "grpc_type='bidi_stream'",
        "verb='WATCH'",
        "protocol='websocket'",
    ] {
        let page = |step| {
            histogram("route='/a'", step, 0.02, &[])
                + ";"
                + &histogram(&format!("route='/a',{label}"), step, 600.0, &[])
        };
        let bench = Bench::new(TIMED, CPU).steady(page);
        assert_eq!((bench.rates(), bench.class("/a").latency.map(rounded)), (vec![10.0; 4], Some(0.02)));
        assert!(bench.messages().1.contains("streams or watches are left out"));
        let bench = Bench::new(&format!("histogram: \"t_seconds{{{label}}}\", unit: s"), CPU).steady(page);
        assert_eq!(bench.class("requests").latency, Some(600.0));
    }
}

#[test]
fn times_that_cannot_be_right_are_named_and_not_used() {
    // The mean, the buckets, the warning, and whether the mean is still used.
    let cases: [(f64, Shares<'_>, &str, bool); 6] = [
        (0.03, &[(0.01, 0.6), (0.1, 0.35), (1.0, 0.05)], "not cumulative", true),
        (0.02, &[(5.0, 1.0), (10.0, 1.0)], "first bucket", true),
        (20.0, &[(1.0, 0.05), (10.0, 0.5)], "`unit: ms`", false),
        (20.0, &[], "`unit: ms`", false),
        (20.0, &[(10.0, 0.3), (100.0, 1.0), (10_000.0, 1.0)], "`unit: ms`", false),
        (20.0, &[(0.01, 0.4), (0.1, 1.0)], "does not fit its buckets", false),
    ];
    for (mean, buckets, says, has_mean) in cases {
        let bench = Bench::new(TIMED, CPU).steady(|step| histogram("route='/a'", step, mean, buckets));
        assert!(bench.messages().1.contains(says), "{says}: {:?}", bench.messages());
        assert_eq!(
            (bench.class("/a").latency.is_some(), &bench.class("/a").histogram),
            (has_mean, &None),
            "{says}"
        );
    }
}

#[test]
fn slow_requests_are_believed_where_the_buckets_or_the_config_expect_them() {
    for (unit, buckets) in [("", &[(10.0, 0.3), (60.0, 1.0)][..]), (", unit: s", &[])] {
        let bench = Bench::new(&format!("{TIMED}{unit}"), CPU)
            .steady(|step| histogram("route='/a'", step, 20.0, buckets));
        assert_eq!((bench.class("/a").latency, bench.messages()), (Some(20.0), Default::default()));
    }
}

#[test]
fn a_route_of_long_polls_is_named() {
    let bench = Bench::new(TIMED, CPU).steady(|step| {
        histogram("route='/a'", step, 0.02, &[]) + ";" + &histogram("route='/poll'", step, 30.0, &[])
    });
    assert!(bench.messages().1.contains("/poll last so long"));
}

#[test]
fn a_utilization_that_the_jvm_cannot_read_is_named() {
    let errors =
        Bench::new(COUNTER, "utilization: cpu").steady(|step| format!("done {step};cpu -1")).messages().0;
    assert!(errors.contains("`cpu` has the value -1"), "{errors}");
}

#[test]
fn nan_and_counters_that_keep_falling_are_errors() {
    let cases: [(Page, &str); 4] = [
        (|step| format!("done {step};cpu NaN"), "`cpu` has the value NaN"),
        (|step| format!("done NaN;cpu {step}"), "`done` has the value NaN"),
        (|step| format!("done {step};cpu {}", 500.0 - step / 10.0), "`cpu` keeps falling"),
        (|step| format!("done {};cpu {step}", 500.0 - step), "request counters keep falling"),
    ];
    for (page, says) in cases {
        let errors = Bench::new(COUNTER, CPU).steady(page).messages().0;
        assert!(errors.contains(says), "{says}: {errors}");
    }
}
