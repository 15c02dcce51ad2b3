//! Requests as servers log them and load generators record them.

use super::*;

const START: f64 = 1_790_000_000.0;

fn counts(text: &str) -> Vec<f64> {
    let Ok(Arrivals::Counts(counts)) = parse_arrivals(text.as_bytes()) else { panic!("not counts") };
    counts.iter().map(|count| count.requests).collect()
}

#[test]
fn each_request_of_a_log_is_one_arrival() {
    // SS stands for the second.
    let logs = [
        ("", r#"::1 - - [21/Sep/2026:14:13:SS +0000] "GET /?time=1 HTTP/1.1" 200 6 "-" "curl""#),
        (
            "",
            r#"Sep 21 14:13:59 lb haproxy[9]: 10.0.0.1:4 [21/Sep/2026:14:13:SS.000] in app/1 200 "GET / HTTP/1.1""#,
        ),
        ("", r#"[2026-09-21T14:13:SS.000Z] "POST /a HTTP/2" 200"#),
        ("#Fields: date time cs-method\n", "2026-09-21 14:13:SS GET /a 200"),
        ("{\"ts\":1,\"msg\":\"started\"}\n", r#"{"ts":"2026-09-21T14:13:SSZ","request":{},"status":200}"#),
        (
            "{\"type\":\"Point\",\"metric\":\"vus\",\"data\":{\"time\":\"2026-09-21T14:13:00Z\"}}\n",
            r#"{"type":"Point","metric":"http_reqs","data":{"time":"2026-09-21T14:13:SSZ","value":1}}"#,
        ),
        ("Metric Name,timestamp,metric_value\nvus,1790000000,1\n", "http_reqs,2026-09-21T14:13:SSZ,1"),
    ];
    for (head, line) in logs {
        let text = head.to_owned() + &["22", "20", "20"].map(|second| line.replace("SS", second)).join("\n");
        assert_eq!(
            parse_arrivals(text.as_bytes()),
            Ok(Arrivals::Timestamps(vec![START, START, START + 2.0])),
            "{line}"
        );
    }
}

#[test]
fn locust_s_running_total_is_differenced() {
    let rows = "1,/a,9,5\n1,Aggregated,9,10\n2,/a,9,7\n2,Aggregated,9,14\n3,Aggregated,9,30";
    assert_eq!(counts(&format!("Timestamp,Name,Requests/s,Total Request Count\n{rows}")), [4.0, 16.0]);
}

#[test]
fn a_separator_in_a_count_is_of_thousands() {
    assert_eq!(counts("time;requests\n1;1.239\n2;980"), [1239.0, 980.0]);
    assert_eq!(counts("time,requests\n1,\"1,239\"\n2,980"), [1239.0, 980.0]);
    assert!(problem("time;throughput:a;utilization:c\n1;1.239;1\n2;5;0").contains("`1.239`"));
}

#[test]
fn a_counter_of_requests_is_differenced() {
    let rows: String = (0..30).map(|row| format!("{row},{}\n", 1000 + 7 * row)).collect();
    assert_eq!(counts(&format!("time,requests\n{rows}")), [7.0; 29]);
}
