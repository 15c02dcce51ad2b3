//! Samples as Grafana, Prometheus and spreadsheets export them.

use super::super::samples::join_files;
use super::*;
use crate::window::ResourceKind;

const ROWS: u32 = 30;
const START: u32 = 1_790_000_000;

/// The rates of `/a` and `/b`, and the utilization, in one row.
fn values(row: u32) -> (f64, f64, f64) {
    let (a, b) = (f64::from(10 + row * 7 % 9), f64::from(1 + row * 5 % 4));
    (a, b, (a + 10.0 * b) / 100.0)
}

/// A header, and a line from each row's time and values.
fn table(header: &str, line: impl Fn(u32, f64, f64, f64) -> String) -> String {
    let rows =
        (0..ROWS).map(|row| (START + 15 * row, values(row))).map(|(time, (a, b, cpu))| line(time, a, b, cpu));
    format!("{header}\n{}\n", rows.collect::<Vec<_>>().join("\n"))
}

fn plain() -> String {
    table("time,throughput:/a,throughput:/b,utilization:cpu", |time, a, b, cpu| {
        format!("{time},{a},{b},{cpu}")
    })
}

fn read(files: &[String], flags: &[&str]) -> Result<Recording, String> {
    let files: Vec<_> =
        (1..).zip(files).map(|(n, text)| (format!("{n}.csv"), text.clone().into_bytes())).collect();
    let hints =
        Hints { columns: flags.iter().map(|flag| flag.parse().unwrap()).collect(), slots: Vec::new() };
    join_files(&files, &hints).map_err(|problem| problem.to_string())
}

/// Each sample's time, rates and utilization, to six decimals.
fn figures(recording: &Recording) -> Vec<String> {
    let figures = recording.samples.iter().map(|sample| {
        let classes: Vec<_> =
            sample.classes.iter().flatten().map(|class| (&class.name, class.throughput)).collect();
        format!("{} {classes:.6?} {:.6?}", sample.time, sample.resources[0].utilization)
    });
    figures.collect()
}

#[track_caller]
fn assert_reads_as_plain(files: &[String], flags: &[&str]) -> Vec<String> {
    let recording = read(files, flags).unwrap();
    assert_eq!(figures(&recording), figures(&read(&[plain()], &[]).unwrap()));
    recording.warnings
}

fn rates() -> String {
    table("Time,throughput:/a,throughput:/b", |time, a, b, _| format!("{time},{a},{b}"))
}

fn busy() -> String {
    table("Time,utilization:cpu", |time, _, _, cpu| format!("{time},{cpu}"))
}

#[test]
fn units_are_read_from_cells_and_headings() {
    let cells =
        table("\"Time\",\"throughput:/a\",\"throughput:/b\",\"utilization:cpu\"", |time, a, b, cpu| {
            format!("{time},{}K req/s,{} ops/m,{}%", a / 1e3, 60.0 * b, 100.0 * cpu)
        });
    let headings =
        table("time,throughput:/a (rps),throughput [req/min]:/b,utilization:cpu (%)", |time, a, b, cpu| {
            format!("{time},{a},{},{}", 60.0 * b, 100.0 * cpu)
        });
    for text in [cells, headings] {
        assert!(assert_reads_as_plain(&[text], &[]).is_empty());
    }
    let text =
        "time,throughput:a,utilization:c,latency:a (ms)\n1,1,0,250\n2,1,0,1.5 s\n3,1,0,500 µs\n4,1,0,2 mins";
    let samples = read(&[text.into()], &[]).unwrap().samples;
    let latencies: Vec<f64> =
        samples.iter().filter_map(|sample| sample.classes.as_ref()?[0].latency).collect();
    assert_eq!(latencies, [0.25, 1.5, 0.0005, 120.0]);
    assert!(
        read(&[text.replace("1,1,0,", "1,1 ms,0,")], &[])
            .unwrap_err()
            .contains("a unit that `throughput` cannot have")
    );
}

#[test]
fn files_and_panels_are_joined_on_time() {
    let (rates, busy, plain) = (rates(), busy(), plain());
    assert_reads_as_plain(&[busy.clone(), rates.clone()], &[]);
    assert_reads_as_plain(&[format!("{rates}\n{busy}")], &[]);
    let newest_first = busy.lines().take(1).chain(busy.lines().rev().take(ROWS as usize));
    let beside: Vec<String> =
        rates.lines().zip(newest_first).map(|(left, right)| format!("{left},{right}")).collect();
    assert_reads_as_plain(&[beside.join("\n")], &[]);
    let lines: Vec<&str> = plain.lines().collect();
    assert_reads_as_plain(&[lines[..20].join("\n"), [&lines[..1], &lines[15..]].concat().join("\n")], &[]);
    let later = busy.replace("17900", "17901");
    assert!(read(&[rates, later], &[]).unwrap_err().contains("no time in common"));
}

#[test]
fn a_finer_panel_is_averaged_over_the_coarser_one_s_intervals() {
    let rates = "time,throughput:a\n10,1\n20,3\n30,5\n40,9".into();
    let recording = read(&[rates, "time,utilization:c\n20,0.2\n40,0.7".into()], &[]).unwrap();
    let rates: Vec<_> =
        recording.samples.iter().map(|sample| sample.classes.as_ref().unwrap()[0].throughput).collect();
    assert_eq!((recording.interval, rates), (20.0, vec![Some(2.0), Some(7.0)]));
}

#[test]
fn the_long_form_and_a_saved_query_are_read() {
    let long = table("Time,Metric,Value", |time, a, b, cpu| {
        format!("{time},throughput:/a,{a}\n{time},throughput:/b,{b}\n{time},utilization:cpu,{cpu}")
    });
    assert_reads_as_plain(&[long.replace("\n", ",note\n")], &[]);
    assert_reads_as_plain(&[long], &[]);
    let tidy = table("route,time,throughput", |time, a, b, _| format!("/a,{time},{a}\n/b,{time},{b}"));
    assert_reads_as_plain(&[tidy, busy()], &[]);
    let series = |route: &str, value: fn(u32) -> f64| {
        let values: Vec<_> = (0..ROWS).map(|row| (START + 15 * row, value(row).to_string())).collect();
        serde_json::json!({ "metric": { "job": "shop", "route": route }, "values": values })
    };
    let result = [series("/a", |row| values(row).0), series("/b", |row| values(row).1)];
    let answer =
        serde_json::json!({ "status": "success", "data": { "resultType": "matrix", "result": result } });
    assert_reads_as_plain(&[format!("```json\n{answer}\n```\n"), busy()], &["1.csv=throughput"]);
}

#[test]
fn flags_give_legends_their_meaning() {
    let legends = plain()
        .replace("throughput:/a", "\"{route=\"\"/a\"\"}\"")
        .replace("throughput:", "")
        .replace("utilization:", "");
    let error = read(std::slice::from_ref(&legends), &[]).unwrap_err();
    assert!(error.contains(r#"--column '{route="/a"}=throughput:/a'"#), "{error}");
    let flags = [r#"{route="/a"}=throughput:/a"#, "1.csv:/b=throughput", "cpu=utilization:cpu", "when=time"];
    assert_reads_as_plain(&[legends.replacen("time", "when", 1)], &flags);
    assert!(read(&[legends], &["cpus=utilization:cpu"]).unwrap_err().contains("Did you mean `cpu`?"));
}

#[test]
fn a_column_of_numbers_is_never_left_out_in_silence() {
    let text = plain().replace("throughput:/b", "/b");
    assert!(read(std::slice::from_ref(&text), &[]).unwrap().warnings[0].contains("they hold: /b."));
    assert!(read(&[text], &["/b=ignore"]).unwrap().warnings.is_empty());
}

#[test]
fn a_total_is_left_out_but_not_half_of_a_fixed_mix() {
    for name in ["Total", "shop"] {
        let header = format!("time,throughput:/a,throughput:/b,throughput:{name},utilization:cpu");
        let text = table(&header, |time, a, b, cpu| format!("{time},{a},{b},{},{cpu}", a + b));
        assert!(assert_reads_as_plain(&[text], &[])[0].contains(name));
    }
    let header = "time,throughput:a,throughput:b,throughput:c,utilization:cpu";
    let fixed = table(header, |time, a, _, cpu| format!("{time},{a},{a},{},{cpu}", 2.0 * a));
    assert!(read(&[fixed], &[]).unwrap().warnings.is_empty());
}

#[test]
fn counters_are_differenced_and_a_ramp_is_not() {
    let header = "time,throughput:/a,throughput:/b,utilization:cpu";
    let counters = table(header, |time, _, _, _| {
        let rows = (0..=(time - START) / 15).map(values);
        let (a, b, cpu) =
            rows.fold((0.0, 0.0, 0.0), |sum, row| (sum.0 + row.0, sum.1 + row.1, sum.2 + row.2));
        format!("{time},{},{},{}", 15.0 * a, 15.0 * b, 15.0 * cpu)
    });
    let recording = read(&[counters], &[]).unwrap();
    assert_eq!(figures(&recording)[1..], figures(&read(&[plain()], &[]).unwrap())[1..]);
    assert!(recording.warnings[0].contains("read as counters"));
    let ramp = table(header, |time, _, _, _| {
        format!("{time},{},1,{}", time - START, f64::from(time - START) / 500.0)
    });
    assert!(read(&[ramp], &[]).unwrap().warnings.is_empty());
}

#[test]
fn bare_milliseconds_are_named_and_left_out() {
    let header = "time,throughput:/a,throughput:/b,utilization:cpu,latency:/a";
    let text = table(header, |time, a, b, cpu| format!("{time},{a},{b},{cpu},18.3"));
    assert!(assert_reads_as_plain(std::slice::from_ref(&text), &[])[0].contains("milliseconds"));
    assert!(assert_reads_as_plain(&[text.replace("latency:/a", "latency:/a (s)")], &[]).is_empty());
}

#[test]
fn dates_are_read_in_any_order_that_the_column_shows() {
    let spellings = [
        "21/09/2026 14:13:20",
        "9/21/26 2:13:20 PM",
        "21.09.2026 14:13:20",
        "21-Sep-2026 14:13:20",
        "Sep 21, 2026 @ 14:13:20.000",
        "Mon, 21 Sep 2026 14:13:20 GMT",
        "21/Sep/2026:16:13:20 +0200",
        "46286.5925925926",
    ];
    for text in spellings {
        assert_eq!(parse_time(text), Ok(f64::from(START)), "{text}");
    }
    let past_midnight =
        times::parse_column(&["01/02/2026 23:59", "02/02/2026 00:00"], cells::DecimalMark::Point).unwrap();
    assert_eq!(past_midnight[1] - past_midnight[0], 60.0);
    let apart = "Date,Time,throughput:a,utilization:c\n2026-09-21,14:13:20,1,0\n2026-09-21,14:13:35,1,0";
    assert_eq!(read(&[apart.into()], &[]).unwrap().samples[0].time, f64::from(START));
}

#[test]
fn slots_make_a_pool_with_or_without_a_cpu() {
    let text = "time,throughput:a,latency:a,slots:threads,slots:db,in_use:db\n1,10,0.2,8,4,1\n2,10,4,,4,3\n";
    let recording = read(&[text.into()], &[]).unwrap();
    let pools: Vec<_> = recording.samples[1]
        .resources
        .iter()
        .map(|pool| (pool.kind, pool.servers, pool.utilization))
        .collect();
    assert_eq!(
        pools,
        [(ResourceKind::MeasuredPool, 4.0, Some(0.75)), (ResourceKind::RequestPool, 8.0, Some(5.0))]
    );
    let hints = Hints { slots: vec![("threads".into(), 8.0)], ..Hints::default() };
    let flagged = |text: &str| join_files(&[("f".into(), text.into())], &hints);
    assert_eq!(
        flagged("time,throughput:a,latency:a\n1,10,0.2\n2,1,1").unwrap().samples[0].resources[0].utilization,
        Some(0.25)
    );
    assert!(
        flagged("time,throughput:a\n1,10\n2,1")
            .unwrap_err()
            .to_string()
            .contains("no `latency:CLASS` column for a")
    );
}
