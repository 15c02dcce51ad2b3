//! Outcomes, and files that count their replicas or tell them apart.

use super::*;
use crate::window::{ReplicaState, Sample};

const ROLLOUT: &str = "\
time,replica,state,release,zone,throughput:a,failed:a,latency:a,utilization:cpu,utilization:db
10,web-1,,1.9,east,30,1,0.01,0.6,
10,web-2,,1.9,west,10,0,0.05,0.2,
10,,,,,,,,,0.3
20,web-1,,,,30,1,0.01,0.6,
20,,,,,,,,,0.3
30,web-1,,,,20,0,0.01,0.4,
30,web-2,,,,20,0,0.01,0.4,
30,web-3,starting,1.10,west,2,0,0.01,0.7,
30,,,,,,,,,0.3
40,web-1,,,,20,0,0.01,0.4,
40,web-3,,,,20,0,0.01,0.5,
40,,,,,,,,,0.3
";

fn samples(text: &str) -> Vec<Sample> {
    parse_samples(text.as_bytes()).unwrap().samples
}

fn rate(sample: &Sample) -> f64 {
    sample.classes.as_ref().unwrap()[0].throughput.unwrap()
}

#[test]
fn failed_and_refused_requests_stand_apart_from_the_served() {
    let text = "time,throughput:a,failed:a,refused:a,refused_latency:a (ms),utilization:cpu\n10,5,1,20,2,0.5\n20,5,,,,0.5";
    let classes: Vec<_> = samples(text).into_iter().map(|sample| sample.classes.unwrap().remove(0)).collect();
    assert_eq!((classes[0].completed(), classes[0].refused.latency), (Some(26.0), Some(0.002)));
    assert_eq!(classes[1].completed(), Some(5.0));
}

#[test]
fn each_replica_has_its_state_its_tags_and_its_own_counts() {
    use ReplicaState::{Gone, Serving, Starting, Unread};
    let samples = samples(ROLLOUT);
    let states = |sample: &Sample| sample.replicas.iter().flatten().map(|one| one.state).collect::<Vec<_>>();
    assert_eq!(
        samples.iter().map(states).collect::<Vec<_>>(),
        [
            vec![Serving; 2],
            vec![Serving, Unread],
            vec![Serving, Serving, Starting],
            vec![Serving, Gone, Serving]
        ]
    );
    let new = &samples[3].replicas.as_ref().unwrap()[2];
    assert_eq!(
        (&*new.name, new.release.as_deref(), new.zone.as_deref()),
        ("web-3", Some("1.10"), Some("west"))
    );
    assert_eq!(samples[0].replicas.as_ref().unwrap()[0].rate(), Some(31.0));
    assert_eq!(samples[1].replicas.as_ref().unwrap()[1].requests, None);
}

#[test]
fn the_totals_take_an_unread_replica_to_be_like_the_rest() {
    let samples = samples(ROLLOUT);
    assert_eq!(samples.iter().map(rate).collect::<Vec<_>>(), [40.0, 60.0, 42.0, 40.0]);
    assert!((samples[0].classes.as_ref().unwrap()[0].latency.unwrap() - 0.02).abs() < 1e-12);
    let [cpu, db] = &samples[0].resources[..] else { panic!() };
    assert_eq!((cpu.work(), cpu.replicas.len(), cpu.is_local), (Some(0.8), 2, Some(true)));
    assert_eq!((db.work(), db.is_local), (Some(0.3), Some(false)));
    assert_eq!(cpu.replicas[1].id, samples[0].replicas.as_ref().unwrap()[1].id);
    assert_eq!(samples[1].resources[0].replicas.len(), 2);
}

#[test]
fn the_order_of_the_rows_and_the_moments_of_the_scrapes_do_not_matter() {
    let (header, rows) = ROLLOUT.split_once('\n').unwrap();
    let reversed = format!("{header}\n{}", rows.lines().rev().collect::<Vec<_>>().join("\n"));
    for text in [reversed, ROLLOUT.replace("0,web-2", "3,web-2")] {
        assert_eq!(samples(&text), samples(ROLLOUT), "{text}");
    }
}

#[test]
fn a_state_that_is_not_known_names_its_line() {
    assert!(
        problem(&ROLLOUT.replace("starting", "warm")).starts_with("f.csv:9: `warm` in the column `state`")
    );
}

#[test]
fn a_column_of_replicas_multiplies_the_mean_utilization() {
    let text = "time,throughput:a,latency:a,utilization:cpu,slots:threads,replicas,release\n10,40,0.1,0.5,2,4,1.1\n20,40,0.1,0.5,2,,\n";
    for sample in samples(text) {
        let work: Vec<_> = sample.resources.iter().map(|resource| resource.work().unwrap()).collect();
        let replicas = sample.replicas.unwrap();
        assert_eq!((work, replicas.len(), replicas[0].release.as_deref()), (vec![2.0, 4.0], 4, Some("1.1")));
    }
    assert!(problem(&text.replace(",4,", ",1e9,")).contains("replicas"));
}

#[test]
fn a_column_that_is_headed_as_a_count_is_of_its_interval() {
    let read = |heading: &str, cells: [&str; 2]| {
        let text = format!("time,{heading},utilization:cpu\n60,{},0.5\n120,{},0.5", cells[0], cells[1]);
        let hints =
            Hints { columns: vec![format!("{heading}=throughput:a").parse().unwrap()], ..Hints::default() };
        let recording = samples::join_files(&[("f.csv".into(), text.into())], &hints).unwrap();
        (rate(&recording.samples[0]), recording.warnings.len())
    };
    assert_eq!(read("RequestCount Sum", ["1200", "900"]), (20.0, 1));
    assert_eq!(read("RequestCount Sum (req/s)", ["1200", "900"]), (1200.0, 0));
    assert_eq!(read("sum(rate(requests_count[1m]))", ["12", "9"]), (12.0, 0));
}
