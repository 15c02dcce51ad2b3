//! Sources against stand-in servers on loopback, which misbehave as real ones only sometimes do.

use std::collections::HashMap;
use std::io::Write;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use axum::extract::Query;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::*;
use crate::window::Scrape;

/// A multiple of every interval used here.
const START: f64 = 1_800_000_000.0;

struct Call {
    parameters: HashMap<String, String>,
    headers: HeaderMap,
    uri: Uri,
    body: String,
    /// Calls before this one.
    number: u32,
}

/// Serves until the test's runtime ends, and returns `127.0.0.1:PORT`.
async fn serve<R: IntoResponse>(answer: impl Fn(&Call) -> R + Send + Sync + 'static) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, shared) = (listener.local_addr().unwrap(), Arc::new((answer, AtomicU32::new(0))));
    let handler = move |Query(parameters), headers, uri, body| {
        let call = Call { parameters, headers, uri, body, number: shared.1.fetch_add(1, Ordering::SeqCst) };
        std::future::ready(shared.0(&call).into_response())
    };
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(handler)).into_future());
    address.to_string()
}

fn source(keys: &str) -> Source {
    let metrics =
        "requests: { histogram: t, class_labels: [route] }, resources: [{ name: cpu, busy_seconds: cpu }]";
    let system = crate::config::parse(&format!("systems: [{{ name: s, {keys}, {metrics} }}]"), "test")
        .unwrap()
        .systems
        .remove(0);
    Source::new("s", &system.source, system.settings.interval).unwrap()
}

fn scraping(address: &str, keys: &str) -> Source {
    source(&format!("scrape: {{ urls: ['{address}'], timeout: 60, {keys} }}"))
}

fn page(call: &Call) -> String {
    format!("other 1,5\nt_count{{route=\"a\"}} {}\ncpu 1\n", call.number)
}

async fn error_of(source: &mut Source) -> String {
    source.poll(START).await.remove(0).error.map(|fault| fault.to_string()).unwrap_or_default()
}

fn throughput(sample: &Sample) -> f64 {
    sample.classes.iter().flatten().filter_map(|class| class.throughput).sum()
}

#[tokio::test]
async fn a_page_that_is_not_usable_is_an_error_that_names_the_cause() {
    let cases: [(u16, &str, &str); 7] = [
        (200, "<html><form><input type=password></form>", "a login page"),
        (200, "<!doctype html><p>Hello", "a web page"),
        (200, "", "is empty"),
        (200, "cpu 1\nt_count 1,5", "a line of `t_count` is broken: the value has a decimal comma"),
        (200, "unrelated 1", "`t` matches no current series"),
        (401, "", "`basic_auth`"),
        (503, "", "HTTP 503"),
    ];
    for (status, body, expected) in cases {
        let address = serve(move |_| (StatusCode::from_u16(status).unwrap(), body)).await;
        let error = error_of(&mut scraping(&format!("http://me:hunter2@{address}/?key=hunter2"), "")).await;
        assert!(error.contains(expected) && !error.contains("hunter2"), "{error}");
    }
}

#[tokio::test]
async fn gzip_is_read_and_its_size_is_limited_after_decompression() {
    let gzipped = |part: Vec<u8>, times: usize| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        (0..times).for_each(|_| encoder.write_all(&part).unwrap());
        let body = encoder.finish().unwrap();
        serve(move |_| ([("content-encoding", "gzip"), ("content-type", "")], body.clone()))
    };
    assert_eq!(error_of(&mut scraping(&gzipped(b"t_count 1\ncpu 1".into(), 1).await, "")).await, "");
    let bomb = gzipped(vec![b'#'; 1 << 20], 129).await;
    assert!(error_of(&mut scraping(&bomb, "")).await.contains("larger than the limit of 128 MiB"));
}

#[tokio::test]
async fn too_many_series_on_a_page_are_refused() {
    let address = serve(|_| "cpu 1\n".repeat(crate::telemetry::limits::PAGE_SERIES + 1)).await;
    assert!(error_of(&mut scraping(&address, "")).await.contains("limit of 200000 series"));
}

#[tokio::test]
async fn a_secret_file_is_read_again_for_each_request() {
    let (seen, file) = (Arc::new(Mutex::new(Vec::new())), tempfile::NamedTempFile::new().unwrap());
    let log = seen.clone();
    let address = serve(move |call| {
        log.lock()
            .unwrap()
            .push(format!("{:?} {:?}", call.headers["authorization"], call.headers["x-scope-orgid"]));
        page(call)
    })
    .await;
    let keys = format!(
        "authorization: {{ credentials_file: {:?} }}, http_headers: {{ X-Scope-OrgID: 7 }}",
        file.path()
    );
    let mut source = scraping(&address, &keys);
    for token in ["one\n", "two"] {
        std::fs::write(file.path(), token).unwrap();
        assert_eq!(error_of(&mut source).await, "");
    }
    assert_eq!(*seen.lock().unwrap(), [r#""Bearer one" "7""#, r#""Bearer two" "7""#]);
}

#[tokio::test]
async fn a_redirect_to_another_server_is_reported_and_not_followed() {
    let other = serve(page).await;
    let address =
        serve(move |_| (StatusCode::FOUND, [("location", format!("http://{other}/metrics"))])).await;
    assert!(error_of(&mut scraping(&address, "")).await.contains("It redirects to"));
}

#[tokio::test]
async fn a_proxy_is_asked_for_the_page() {
    let target = serve(|_| StatusCode::FORBIDDEN).await;
    let expected = target.clone();
    let proxy = serve(move |call| {
        if call.uri.authority().is_some_and(|to| to.as_str() == expected) {
            page(call)
        } else {
            String::new()
        }
    })
    .await;
    assert_eq!(error_of(&mut scraping(&target, &format!("proxy_url: '{proxy}'"))).await, "");
}

#[tokio::test]
async fn a_replica_found_through_dns_is_asked_under_its_name() {
    let address = serve(|call| {
        if call.headers["host"].as_bytes().starts_with(b"localhost:") { page(call) } else { String::new() }
    })
    .await;
    let mut source =
        source(&format!("scrape: {{ dns: ['{}'], timeout: 60 }}", address.replace("127.0.0.1", "localhost")));
    assert_eq!(error_of(&mut source).await, "");
}

#[tokio::test]
async fn a_step_of_the_clock_costs_one_sample_and_distorts_none() {
    let (mut source, clock) = (scraping(&serve(page).await, ""), Clock::showing(START));
    let mut samples = Vec::new();
    for step in [0.0, 0.0, 3600.0, 3600.0, -3600.0, -3600.0] {
        samples.extend(source.poll(clock.now() + step).await.remove(0).samples);
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    assert_eq!(
        samples.iter().map(|sample| ((sample.time - START) / 3600.0).round()).collect::<Vec<_>>(),
        [0.0, 1.0, -1.0]
    );
    assert!(samples.iter().all(|sample| sample.duration < 60.0 && (throughput(sample) * sample.duration - 1.0).abs() < 1e-3));
}

#[tokio::test]
async fn a_page_whose_own_clock_is_wrong_is_still_read() {
    let address = serve(|call| {
        format!("t_count {0} {1}\ncpu 1 {1}\n", call.number, 1_000_000_000_000 + u64::from(call.number) * 4)
    })
    .await;
    let (mut source, clock) = (scraping(&address, ""), Clock::showing(START));
    source.poll(clock.now()).await;
    tokio::time::sleep(Duration::from_millis(10)).await;
    let sample = source.poll(clock.now()).await.remove(0).samples.remove(0);
    assert!((throughput(&sample) - 250.0).abs() < 0.1, "{sample:?}");
}

#[tokio::test]
async fn a_scrape_is_timed_and_one_that_times_out_gives_a_sample_without_requests() {
    let (mut source, clock) = (scraping(&serve(page).await, ""), Clock::showing(START));
    source.poll(clock.now()).await;
    tokio::time::sleep(Duration::from_millis(5)).await;
    let answered = source.poll(clock.now()).await.remove(0).samples.remove(0);
    assert!(matches!(answered.scrape, Some(Scrape::Answered(seconds)) if seconds > 0.0));

    let never_accepts = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let keys = format!("scrape: {{ urls: ['{}'], timeout: 20ms }}", never_accepts.local_addr().unwrap());
    let timed_out = self::source(&keys).poll(START).await.remove(0).samples;
    assert_eq!(
        timed_out,
        [Sample { time: START, duration: 15.0, scrape: Some(Scrape::TimedOut), ..Sample::default() }]
    );

    let broken = serve(|_| StatusCode::INTERNAL_SERVER_ERROR).await;
    assert_eq!(scraping(&broken, "").poll(START).await.remove(0).samples, []);
}

/// The times of the scrapes that a range selector covers. They are 15 s apart, 3 s after each multiple.
fn scrape_times(call: &Call) -> Vec<f64> {
    let to: f64 = call.parameters["time"].parse().unwrap();
    let from = to - range_of(call);
    ((from / 15.0) as u64..=(to / 15.0) as u64)
        .map(|k| k as f64 * 15.0 + 3.0)
        .filter(|&time| time > from && time <= to)
        .collect()
}

fn range_of(call: &Call) -> f64 {
    call.parameters["query"].rsplit_once('[').unwrap().1.trim_end_matches("ms]").parse::<f64>().unwrap() / 1e3
}

/// The result for instances that each serve 2 req/s at a quarter of a core, where `has` says which samples are there.
fn result(call: &Call, instances: u32, has: impl Fn(u32, f64) -> bool) -> Value {
    let (name, rate) =
        if call.parameters["query"].starts_with("cpu") { ("cpu", 0.25) } else { ("t_count", 2.0) };
    let series = (0..instances).map(|instance| {
        let times = scrape_times(call).into_iter().filter(|&time| has(instance, time));
        let values: Vec<Value> = times.map(|time| json!([time, ((time - 1e9) * rate).to_string()])).collect();
        json!({ "metric": { "__name__": name, "instance": instance.to_string(), "route": "a" }, "values": values })
    });
    json!({ "status": "success", "data": { "resultType": "matrix", "result": series.collect::<Vec<_>>() } })
}

fn answer(body: Value) -> Response {
    axum::Json(body).into_response()
}

async fn querying(keys: &str, answer: impl Fn(&Call) -> Response + Send + Sync + 'static) -> Source {
    source(&format!("prometheus: {{ url: '{}' }} {keys}", serve(answer).await))
}

async fn history(source: &mut Source, seconds: f64) -> Result<Vec<Sample>, SourceError> {
    let mut samples = Vec::new();
    source
        .backfill(START - seconds, START, Resolution::Full, |reading| samples.extend(reading.samples))
        .await?;
    Ok(samples)
}

#[track_caller]
fn assert_unbroken(samples: &[Sample], rate: f64) {
    assert!(samples.windows(2).all(|pair| pair[1].time - pair[0].time == 15.0));
    for sample in samples {
        assert_eq!(
            (sample.duration, throughput(sample), sample.resources[0].utilization),
            (15.0, rate, Some(0.25))
        );
    }
}

#[tokio::test]
async fn polls_carry_on_from_history_and_fetch_only_what_is_new() {
    let mut source = querying("", |call| {
        assert_eq!(
            (call.parameters["partial_response"].as_str(), call.parameters["nocache"].as_str()),
            ("false", "1")
        );
        assert!(call.parameters["time"].parse::<f64>().unwrap() <= START || range_of(call) < 35.0);
        answer(result(call, 1, |_, _| true))
    })
    .await;
    let mut samples = history(&mut source, 3600.0).await.unwrap();
    assert_eq!(samples.len(), 240);
    for tick in 1..=10 {
        samples.extend(source.poll(START + 15.0 * f64::from(tick)).await.remove(0).samples);
    }
    assert_eq!(samples.len(), 249);
    assert_unbroken(&samples, 2.0);
}

#[tokio::test]
async fn coarse_history_takes_one_value_a_step_and_no_buckets() {
    let mut source = querying("", |call| {
        let [start, end, step] = ["start", "end", "step"].map(|key| call.parameters[key].parse::<f64>().unwrap());
        let query = &call.parameters["query"];
        assert!(!query.contains("_bucket") && (end - start) / step < 11_000.0);
        let (name, rate) = if query.contains("cpu") { ("cpu", 0.25) } else { ("t_count", 2.0) };
        let times = (0..).map(|index| start + f64::from(index) * step).take_while(|&time| time <= end);
        let values: Vec<Value> = times.map(|time| json!([time, (time * rate).to_string()])).collect();
        answer(json!({ "status": "success", "data": { "result": [{ "metric": { "__name__": name }, "values": values }] } }))
    })
    .await;
    let mut samples = Vec::new();
    let sink = |reading: Reading| samples.extend(reading.samples);
    source.backfill(START - 28.0 * 86_400.0, START, Resolution::Every(600.0), sink).await.unwrap();
    assert_eq!(samples.len(), 28 * 144);
    assert!(
        samples
            .iter()
            .all(|one| (one.duration, throughput(one), one.resources[0].utilization)
                == (600.0, 2.0, Some(0.25)))
    );
}

#[tokio::test]
async fn a_replica_whose_samples_arrive_late_is_waited_for() {
    let mut source = querying("", |call| {
        let now: f64 = call.parameters["time"].parse().unwrap();
        answer(result(call, 2, |instance, time| instance == 0 || time < START + 30.0 || time < now - 50.0))
    })
    .await;
    let mut samples = history(&mut source, 60.0).await.unwrap();
    for tick in 1..=20 {
        samples.extend(source.poll(START + 15.0 * f64::from(tick)).await.remove(0).samples);
    }
    assert!(samples.len() >= 19);
    assert_unbroken(&samples, 4.0);
}

#[tokio::test]
async fn a_range_that_the_server_finds_too_long_is_split() {
    let mut source = querying("", |call| match range_of(call) > 600.0 {
        true => {
            (StatusCode::UNPROCESSABLE_ENTITY, r#"{"status":"error","error":"would load too many samples"}"#)
                .into_response()
        }
        false => answer(result(call, 1, |_, _| true)),
    })
    .await;
    let samples = history(&mut source, 7200.0).await.unwrap();
    assert_eq!(samples.len(), 480);
    assert_unbroken(&samples, 2.0);
}

#[tokio::test]
async fn a_server_that_asks_for_a_pause_gets_it() {
    let busy = |seconds| (StatusCode::TOO_MANY_REQUESTS, [("retry-after", seconds)]).into_response();
    let mut source =
        querying(
            "",
            move |call| if call.number == 0 { busy("200") } else { answer(result(call, 1, |_, _| true)) },
        )
        .await;
    for _ in 0..3 {
        assert!(error_of(&mut source).await.contains("HTTP 429"));
    }
    let mut source =
        querying(
            "",
            move |call| if call.number == 1 { busy("0") } else { answer(result(call, 1, |_, _| true)) },
        )
        .await;
    assert_eq!(history(&mut source, 600.0).await.unwrap().len(), 40);
}

#[tokio::test]
async fn a_warning_is_reported_and_a_partial_answer_refused() {
    let with = |key: &'static str, value: Value| {
        querying("", move |call| {
            let mut body = result(call, 1, |_, _| true);
            body[key] = value.clone();
            answer(body)
        })
    };
    let reading = with("warnings", json!(["PromQL info: odd \"metric\""])).await.poll(START).await.remove(0);
    assert!(
        reading.error.is_none()
            && !reading.samples.is_empty()
            && reading.warnings[0].message.ends_with("warns: PromQL info: odd \"metric\"")
    );
    for (key, value) in [("isPartial", json!(true)), ("warnings", json!(["shard 2 has gone fishing"]))] {
        let reading = with(key, value).await.poll(START).await.remove(0);
        assert!(reading.samples.is_empty() && reading.error.unwrap().message.contains("partial"));
    }
}

#[tokio::test]
async fn a_fleet_follows_its_members_with_two_queries_a_poll() {
    let calls = Arc::new(AtomicU32::new(0));
    let count = calls.clone();
    let mut source = querying(", for_each: [instance], labels: { team: a }", move |call| {
        count.fetch_add(1, Ordering::SeqCst);
        answer(result(call, 50, |instance, time| match instance {
            0 => time < START + 60.0,
            1 => time > START + 60.0,
            _ => true,
        }))
    })
    .await;
    source.retain(|name| name != "s:2");
    let names =
        |readings: &[Reading]| readings.iter().map(|reading| reading.system.clone()).collect::<Vec<_>>();
    let mut readings = source.poll(START).await;
    assert_eq!((readings.len(), names(&readings[..2])), (48, vec!["s:0".into(), "s:10".into()]));
    assert_eq!(readings[0].labels, [("instance".into(), "0".into()), ("team".into(), "a".into())]);
    for tick in 1..30 {
        readings = source.poll(START + 15.0 * f64::from(tick)).await;
    }
    // The first poll asks again for the buckets, once it knows that they are few.
    assert_eq!((readings.len(), readings[0].system.as_str(), calls.load(Ordering::SeqCst)), (48, "s:1", 61));
    assert!(readings.iter().all(|reading| reading.error.is_none() && reading.samples.len() == 1));
}

#[tokio::test]
async fn native_histograms_give_throughput_latency_and_buckets() {
    let mut source = querying("", |call| {
        let mut body = result(call, 1, |_, _| true);
        if !call.parameters["query"].starts_with("cpu") {
            let native = |time: f64| {
                let count = ((time - 1e9) * 2.0).to_string();
                json!([time, { "count": count, "sum": ((time - 1e9) * 0.75).to_string(), "buckets": [[0, "0.3535533905932738", "0.5", count]] }])
            };
            let histograms: Vec<Value> = scrape_times(call).into_iter().map(native).collect();
            body["data"]["result"] = json!([{ "metric": { "__name__": "t", "instance": "0" }, "histograms": histograms }]);
        }
        answer(body)
    })
    .await;
    let samples = history(&mut source, 60.0).await.unwrap();
    assert_unbroken(&samples, 2.0);
    let class = &samples[0].classes.as_ref().unwrap()[0];
    let histogram = class.histogram.as_ref().unwrap();
    let full = histogram.counts.iter().position(|&count| count == 30.0).unwrap();
    assert_eq!((class.latency, histogram.bounds[full]), (Some(0.375), 0.5));
}

#[tokio::test]
async fn a_member_whose_scrapes_time_out_keeps_getting_samples_and_one_that_refuses_goes() {
    let mut source = querying(", for_each: [instance]", |call| {
        let mut body = result(call, 2, |_, time| time < START);
        let series = body["data"]["result"].as_array_mut().unwrap();
        series.iter_mut().for_each(|series| series["metric"]["job"] = json!("app"));
        if call.parameters["query"].contains("scrape_duration_seconds") {
            assert!(call.parameters["query"].contains(r#"job=~"app",instance=~"0|1""#));
            let metrics = [("up", 0, 1.0, 0.0), ("up", 1, 1.0, 0.0)].into_iter();
            let durations = [(0, 10.0), (1, 0.001)].map(|(instance, after)| ("scrape_duration_seconds", instance, 0.2, after));
            *series = Vec::from_iter(metrics.chain(durations).map(|(name, instance, before, after)| {
                let value = |time: f64| json!([time, f64::to_string(if time < START { &before } else { &after })]);
                let values: Vec<Value> = scrape_times(call).into_iter().map(value).collect();
                json!({ "metric": { "__name__": name, "job": "app", "instance": instance.to_string() }, "values": values })
            }));
        }
        answer(body)
    })
    .await;
    let before = history(&mut source, 60.0).await.unwrap();
    assert!(before.len() == 8 && before.iter().all(|sample| sample.scrape == Some(Scrape::Answered(0.2))));
    let (mut samples, mut readings) = (Vec::new(), Vec::new());
    for tick in 1..=41 {
        readings = source.poll(START + 15.0 * f64::from(tick)).await;
        samples.extend(readings.iter().flat_map(|reading| reading.samples.clone()));
    }
    assert_eq!((readings.len(), readings[0].system.as_str(), samples.len()), (1, "s:0", 40));
    assert!(readings[0].error.as_ref().unwrap().message.contains("time out"));
    assert!(
        samples
            .iter()
            .all(|one| (&one.classes, one.scrape, one.duration) == (&None, Some(Scrape::TimedOut), 15.0))
    );
}

#[tokio::test]
async fn a_server_that_takes_no_extra_parameter_or_name_pattern_is_read_after_its_first_refusals() {
    let refusals = Arc::new(AtomicU32::new(0));
    let count = refusals.clone();
    let mut source = querying("", move |call| {
        let query = &call.parameters["query"];
        let unknown = call.parameters.keys().find(|name| !["query", "time"].contains(&name.as_str()));
        let message = match unknown {
            Some(name) => format!("Unknown name \"{name}\": Cannot bind query parameter."),
            None if query.contains("__name__=~") => "=~ is not supported for __name__".into(),
            None if query.contains("t_count") || query.starts_with("cpu") => {
                return answer(result(call, 1, |_, _| true));
            }
            None => return answer(result(call, 0, |_, _| true)),
        };
        count.fetch_add(1, Ordering::SeqCst);
        (StatusCode::BAD_REQUEST, axum::Json(json!({ "error": { "code": 400, "message": message } })))
            .into_response()
    })
    .await;
    let samples = history(&mut source, 3600.0).await.unwrap();
    assert_eq!((samples.len(), refusals.load(Ordering::SeqCst)), (240, 2));
    assert_unbroken(&samples, 2.0);
}

#[tokio::test]
async fn the_errors_of_google_and_amazon_are_quoted() {
    for body in [json!({ "error": { "code": 403, "message": "No way." } }), json!({ "message": "No way." })] {
        let refuse = move |_: &Call| (StatusCode::FORBIDDEN, axum::Json(body.clone())).into_response();
        assert!(
            error_of(&mut querying("", refuse).await).await.contains("HTTP 403 Forbidden: No way.\nCheck")
        );
    }
}

#[tokio::test]
async fn a_bad_query_does_not_cost_a_server_its_extra_parameters() {
    let mut source = querying("", |call| match call.number {
        0..3 => (StatusCode::BAD_REQUEST, format!(r#"{{"error":"bad {}"}}"#, call.number)).into_response(),
        _ => answer(result(call, u32::from(call.parameters.contains_key("nocache")), |_, _| true)),
    })
    .await;
    assert!(error_of(&mut source).await.ends_with("bad 0"));
    assert_eq!(error_of(&mut source).await, "");
}

#[tokio::test]
async fn a_shard_stops_asking_for_the_systems_of_others_and_still_finds_new_ones() {
    let queries = Arc::new(Mutex::new(Vec::new()));
    let log = queries.clone();
    let mut source = querying(", for_each: [instance]", move |call| {
        log.lock().unwrap().push(call.parameters["query"].clone());
        answer(result(call, 5, |instance, time| instance < 4 || time > START + 30.0))
    })
    .await;
    source.retain(|name| ["s:0", "s:4"].contains(&name));
    source.poll(START - 15.0).await;
    source.poll(START).await;
    queries.lock().unwrap().clear();
    let mut readings = Vec::new();
    for tick in 1..8 {
        readings = source.poll(START + 15.0 * f64::from(tick)).await;
    }
    assert!(queries.lock().unwrap().iter().all(|query| query.contains(r#"instance!~"1|2|3""#)));
    assert!(readings.len() == 2 && readings.iter().all(|reading| reading.samples.len() == 1));
}

#[tokio::test]
async fn an_oauth_token_is_shared_and_is_renewed_when_it_is_refused() {
    let issuer = serve(|call| {
        let expected =
            "grant_type=client_credentials&scope=a+b&client_id=me&client_secret=hunter2&audience=x";
        match call.body == expected {
            true => answer(json!({ "access_token": format!("t{}", call.number), "expires_in": "600" })),
            false => {
                (StatusCode::UNAUTHORIZED, axum::Json(json!({ "error": "invalid_client" }))).into_response()
            }
        }
    })
    .await;
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    let address = serve(move |call| {
        log.lock().unwrap().push(call.headers["authorization"].to_str().unwrap().to_owned());
        (if call.number == 2 { StatusCode::UNAUTHORIZED } else { StatusCode::OK }, page(call))
    })
    .await;
    let keys = |secret| {
        format!(
            "oauth2: {{ client_id: me, client_secret: {secret}, token_url: '{issuer}', scopes: [a, b], endpoint_params: {{ audience: x }} }}"
        )
    };
    let mut sources = [0; 2].map(|_| scraping(&address, &keys("hunter2")));
    for index in [0, 1, 0, 1] {
        sources[index].poll(START).await;
    }
    assert_eq!(*seen.lock().unwrap(), ["Bearer t1", "Bearer t1", "Bearer t1", "Bearer t3"]);
    let error = error_of(&mut scraping(&address, &keys("hunter3"))).await;
    assert!(error.contains("it answers `invalid_client`") && !error.contains("hunter"), "{error}");
}

/// The signature that AWS would expect of a GET, worked out from its specification.
fn aws_signature(call: &Call, signed_headers: &str) -> String {
    use ring::{digest, hmac};
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let hash = |text: &str| hex(digest::digest(&digest::SHA256, text.as_bytes()).as_ref());
    let encoded = |text: &str| {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte);
        text.bytes()
            .map(|byte| if is_plain(byte) { char::from(byte).into() } else { format!("%{byte:02X}") })
            .collect::<String>()
    };
    let header = |name: &str| call.headers[name].to_str().unwrap();
    let mut query: Vec<String> =
        call.parameters.iter().map(|(name, value)| format!("{name}={}", encoded(value))).collect();
    query.sort();
    let headers: String =
        signed_headers.split(';').map(|name| format!("{name}:{}\n", header(name))).collect();
    let request =
        ["GET", call.uri.path(), &query.join("&"), &headers, signed_headers, &hash(&call.body)].join("\n");
    let scope = [&header("x-amz-date")[..8], "eu-west-1", "aps", "aws4_request"];
    let text = ["AWS4-HMAC-SHA256", header("x-amz-date"), &scope.join("/"), &hash(&request)].join("\n");
    let sign = |key: Vec<u8>, part: &str| {
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), part.as_bytes()).as_ref().to_vec()
    };
    hex(&scope.into_iter().chain([text.as_str()]).fold(b"AWS4hunter2".to_vec(), sign))
}

#[tokio::test]
async fn queries_are_signed_as_aws_expects() {
    let address = serve(|call| {
        let header = call.headers["authorization"].to_str().unwrap();
        let field = |name| header.split(name).nth(1).unwrap().split(',').next().unwrap();
        match field("Signature=") == aws_signature(call, field("SignedHeaders=")) {
            true => answer(result(call, 1, |_, _| true)),
            false => StatusCode::FORBIDDEN.into_response(),
        }
    })
    .await;
    let config = format!(
        "systems: [{{ name: s, requests: {{ histogram: 't{{route!=\"a b+c\"}}' }}, resources: [{{ name: cpu, busy_seconds: cpu }}], \
         prometheus: {{ url: '{address}/workspaces/w', sigv4: {{ region: eu-west-1, access_key: KEY, secret_key: hunter2 }} }} }}]"
    );
    let system = crate::config::parse(&config, "test").unwrap().systems.remove(0);
    assert_eq!(history(&mut Source::new("s", &system.source, 15.0).unwrap(), 60.0).await.unwrap().len(), 4);
}

#[tokio::test]
async fn a_login_page_in_front_of_a_server_is_called_one() {
    let form = |_: &Call| "<!DOCTYPE html><title>Sign in</title>".into_response();
    let sent_on =
        |_: &Call| (StatusCode::FOUND, [("location", "https://127.0.0.1:1/oauth2/start")]).into_response();
    for mut source in [querying("", form).await, querying("", sent_on).await] {
        let error = error_of(&mut source).await;
        assert!(error.contains("a login page") && error.contains("`authorization`"), "{error}");
    }
}

#[tokio::test]
async fn a_pause_may_be_asked_for_with_a_date() {
    let headers =
        [("date", "Fri, 01 Jan 2021 00:00:00 GMT"), ("retry-after", "Fri, 01 Jan 2021 00:03:00 GMT")];
    let mut source = querying("", move |_| (StatusCode::TOO_MANY_REQUESTS, headers).into_response()).await;
    source.poll(START).await;
    assert!((170..=180).contains(&source.reader.unwrap().pause().unwrap().as_secs()));
}

#[tokio::test]
async fn history_goes_on_after_an_answer_that_is_cut_short() {
    let mut source = querying("", |call| match call.number {
        3 => ([("content-encoding", "gzip")], "cut").into_response(),
        _ => answer(result(call, 1, |_, _| true)),
    })
    .await;
    let samples = history(&mut source, 3600.0).await.unwrap();
    assert_eq!(samples.len(), 240);
    assert_unbroken(&samples, 2.0);
}

#[tokio::test]
async fn samples_that_were_held_up_for_twenty_minutes_are_filled_in() {
    for keys in ["", ", for_each: [route]"] {
        let mut source = querying(keys, |call| {
            let now: f64 = call.parameters["time"].parse().unwrap();
            let mut body = result(call, 1, |_, time| time < START || now > START + 1200.0);
            body["data"]["result"].as_array_mut().unwrap().retain(|series| series["values"] != json!([]));
            answer(body)
        })
        .await;
        let mut samples = history(&mut source, 60.0).await.unwrap();
        for tick in 1..=90 {
            samples.extend(source.poll(START + 15.0 * f64::from(tick)).await.remove(0).samples);
        }
        samples.dedup_by_key(|sample| sample.time);
        let late: Vec<Sample> = samples.into_iter().filter(|sample| sample.time > START).collect();
        assert_eq!(late.iter().map(|sample| sample.duration).sum::<f64>(), 89.0 * 15.0, "{keys}");
    }
}

#[tokio::test]
async fn samples_that_always_come_late_are_read_and_the_lag_is_named() {
    let mut source = querying("", |call| {
        let now: f64 = call.parameters["time"].parse().unwrap();
        answer(result(call, 1, |_, time| time < now - 590.0))
    })
    .await;
    let (mut samples, mut error) = (Vec::new(), None);
    for tick in 0..60 {
        let reading = source.poll(START + 15.0 * f64::from(tick)).await.remove(0);
        samples.extend(reading.samples);
        error = reading.error;
    }
    assert!(samples.len() >= 20);
    assert_unbroken(&samples, 2.0);
    let error = error.unwrap().message;
    assert!(error.contains("11 min late") && error.contains("`delay: 11m`"), "{error}");
}

#[tokio::test]
async fn a_server_whose_clock_is_off_gives_no_samples_but_a_proxy_s_clock_does_not_matter() {
    for (proxy, server, expected) in
        [(600.0, 600.0, "10 min ahead of"), (-600.0, -600.0, "10 min behind"), (600.0, 0.0, "")]
    {
        let mut source = querying("", move |call| {
            let now = crate::telemetry::wall_clock();
            let body = match call.parameters["query"].as_str() {
                "vector(time())" => {
                    let series = json!({ "metric": {}, "value": [now, (now + server).to_string()] });
                    json!({ "status": "success", "data": { "result": [series] } })
                }
                _ => result(call, 1, |_, _| true),
            };
            let date = httpdate::fmt_http_date(std::time::UNIX_EPOCH + Duration::from_secs_f64(now + proxy));
            ([("date", date)], answer(body)).into_response()
        })
        .await;
        let reading = source.poll(START).await.remove(0);
        assert_eq!(reading.samples.is_empty(), !expected.is_empty());
        assert!(reading.error.map(|fault| fault.to_string()).unwrap_or_default().contains(expected));
    }
}

#[tokio::test]
async fn a_server_that_cannot_be_read_differs_from_one_that_has_nothing() {
    use crate::telemetry::FaultKind::{Absent, Unread};
    let down = querying("", |_| StatusCode::BAD_GATEWAY.into_response()).await;
    let empty = querying("", |call| answer(result(call, 0, |_, _| true))).await;
    for (mut source, kind) in [(down, Unread), (empty, Absent)] {
        assert_eq!(source.poll(START).await.remove(0).error.map(|fault| fault.kind), Some(kind));
    }
}

#[tokio::test]
async fn nothing_is_learned_under_a_mistyped_class_label() {
    for (labels, is_mistyped) in
        [("rout", true), ("handler", true), ("instance, routes", true), ("method, route", false)]
    {
        let address = serve(|call| answer(result(call, 1, |_, _| true))).await;
        let mut spec = (*source(&format!("prometheus: {{ url: '{address}' }}")).entry.spec).clone();
        spec.classes.labels = labels.split(", ").map(Into::into).collect();
        let reading = Source::new("s", &spec, 15.0).unwrap().poll(START).await.remove(0);
        let is_named = reading.error.is_some_and(|fault| fault.message.contains("class label"));
        assert_eq!((reading.samples.is_empty(), is_named), (is_mistyped, is_mistyped), "{labels}");
    }
}
