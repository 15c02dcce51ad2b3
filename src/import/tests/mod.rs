mod exports;
mod replicas;
mod traffic;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

const PLAIN: &str =
    "time,throughput:a,utilization:cpu,latency:a\n1790000010,1234.5,0.25,0.01\n1790000020,2,0.5,\n";

fn problem(text: &str) -> String {
    parse_samples(text.as_bytes()).unwrap_err().to_string()
}

fn durations(text: &str) -> Vec<f64> {
    match parse_arrivals(text.as_bytes()).unwrap() {
        Arrivals::Counts(counts) => counts.iter().map(|count| count.duration).collect(),
        Arrivals::Timestamps(_) => panic!("not counts"),
    }
}

#[test]
fn an_empty_cell_is_missing_and_not_zero() {
    let recording = parse_samples(PLAIN.as_bytes()).unwrap();
    let class = |row: usize| recording.samples[row].classes.as_ref().unwrap()[0].clone();
    assert_eq!(recording.interval, 10.0);
    assert_eq!((class(0).throughput, class(0).latency), (Some(1234.5), Some(0.01)));
    assert_eq!((class(1).throughput, class(1).latency), (Some(2.0), None));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf16: Vec<u8> = format!("\u{feff}{PLAIN}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        format!("\u{feff}{}", PLAIN.replace('\n', "\r\n")),
        PLAIN.replace('\n', "\r"),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', ";").replace('.', ",").replace("1234,5", "1.234,5"),
        PLAIN.replace("1234.5", "\"1,234.5\"").replace("0.25", "25%"),
        PLAIN.replace("1790000010", "1790000010000").replace("1790000020", "1790000020000"),
        PLAIN.replace("1790000010", "2026-09-21 14:13:30").replace("1790000020", "2026-09-21T16:13:40+02:00"),
        format!("Export of shop\n\n{PLAIN},,,\nTotal,1236.5,0.75,0.01\n"),
        "Latency:a, Utilization:cpu, note, Throughput:a, Time\nn/a, 0.5, x, 2, 1790000020\n.01, .25, y, 1234.5, 1790000010".into(),
    ];
    let expected = parse_samples(PLAIN.as_bytes());
    assert_eq!(parse_samples(&utf16), expected);
    for text in texts {
        assert_eq!(parse_samples(text.as_bytes()), expected, "{text}");
    }
}

#[test]
fn an_error_names_the_line_the_value_and_the_fix() {
    let header = "time,throughput:a,utilization:cpu\n";
    for (rows, expected) in [
        ("1,2,0.5\n\n\n2,about 3,0.5\n", "f.csv:5: `about 3` in the column `throughput:a` is not a number"),
        ("1,2,52\n2,2,50\n", "f.csv:2: `52` in the column `utilization:cpu` is not a busy share from 0 to 1"),
        ("1,-2,0.5\n2,2,0.5\n", "f.csv:2: `-2` in the column `throughput:a` is negative"),
        (
            "1,\"1,234\",1\n2,2,1\n",
            "f.csv:2: `1,234` in the column `throughput:a` could have a decimal comma",
        ),
        ("1,2,0,5\n", "f.csv:2: the row has 4 cells and the header 3"),
        ("s,1/s,%\n1,2,0.5\n", "f.csv:2: this looks like a row of units"),
        (
            "01/02/2026,2,0.5\n",
            "f.csv:2: `01/02/2026` in the column `time` could have the day or the month first",
        ),
        ("1,2,0.5\n1,3,0.5\n", "f.csv:3: `1` in the column `time` is also the time of line 2"),
        ("", "f.csv:1: there are no rows below the header"),
    ] {
        let message = problem(&format!("{header}{rows}"));
        assert!(message.starts_with(expected), "{message}");
    }
    assert!(problem("time,thruput:a\n1,2\n").contains("Did you mean `throughput:a`?"));
    assert!(problem(&PLAIN.replace("latency:a", "latency:b")).contains("has no `throughput:b` beside it"));
}

#[test]
fn a_long_step_is_a_gap_unless_its_count_is_larger_to_match() {
    assert_eq!(durations("time,requests\n10,100\n20,90\n30,110\n60,105\n70,100\n"), [10.0; 5]);
    assert_eq!(
        durations("time,requests\n10,100\n20,90\n30,110\n60,290\n70,100\n"),
        [10.0, 10.0, 10.0, 30.0, 10.0]
    );
}

#[test]
fn counts_under_another_heading_are_not_taken_for_single_requests() {
    assert!(parse_arrivals(b"time,hits\n10,5\n20,7\n30,6\n").unwrap_err().to_string().contains("`hits`"));
    assert_eq!(
        parse_arrivals(b"time,size\n0.5,9\n0.1,7\n2,3\n"),
        Ok(Arrivals::Timestamps(vec![0.1, 0.5, 2.0]))
    );
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn whatever_the_rows_hold_accepted_samples_are_ordered_and_finite(rows in "([0-9]{1,3}[,;][0-9.,e% \"é-]{0,5},0?[.,][0-9]\n){0,4}") {
        if let Ok(recording) = parse_samples(format!("time,throughput:a,utilization:cpu\n{rows}").as_bytes()) {
            prop_assert!(recording.samples.is_sorted_by(|a, b| a.time < b.time));
            let mut rates = recording.samples.iter().flat_map(|s| s.classes.iter().flatten()).filter_map(|c| c.throughput);
            prop_assert!(rates.all(|rate| rate.is_finite() && rate >= 0.0));
        }
    }
}
