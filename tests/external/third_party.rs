//! Other projects' pages and measurements, from the folder in `LOADLINE_TEST_DATA`. See `tests/lab/README.md`.

use std::path::PathBuf;

use crate::init::Loadline;
use crate::recordings::run;
use crate::support::Server;

fn data(name: &str) -> PathBuf {
    let folder = std::env::var_os("LOADLINE_TEST_DATA");
    PathBuf::from(folder.expect("set LOADLINE_TEST_DATA, or pass --skip third_party")).join(name)
}

#[test]
fn flat_healthy_load_has_a_limit_for_its_mix_and_raises_no_alert() {
    let mut pods = csv::Reader::from_path(data("online_boutique_nezha.csv")).unwrap();
    let names = pods.headers().unwrap().clone();
    let rows: Vec<csv::StringRecord> = pods.records().map(Result::unwrap).collect();
    let others =
        names.iter().enumerate().filter_map(|(column, name)| Some((column, name.strip_prefix("rate_")?)));
    let others: Vec<(usize, &str)> = others.filter(|&(_, service)| service != "frontend").collect();
    let cpu = names.iter().position(|name| name == "cpu_millicores_frontend").unwrap();

    // Whether the front end is nearly idle or not depends on the limit that it is measured against.
    for limit in [1000.0, 25.0] {
        let mut text = others.iter().map(|(_, service)| format!("throughput:{service},")).collect::<String>();
        text += "time,utilization:cpu\n";
        for row in &rows {
            text.extend(others.iter().map(|&(column, _)| format!("{},", &row[column])));
            text += &format!("{},{}\n", &row[0], row[cpu].parse::<f64>().unwrap() / limit);
        }
        let file = tempfile::NamedTempFile::with_suffix(".csv").unwrap();
        std::fs::write(&file, text).unwrap();
        let analysis = run("analyze", file.path(), &[]);
        let (now, text) = (&analysis["before"], analysis.to_string());
        let low = now["mix"]["saturation_rate"]["low"].as_f64().unwrap();
        assert!(analysis["trusted"] == true && low > 96.0, "{analysis}");
        assert!(limit > 100.0 || text.contains("too steady to tell the classes apart"), "{analysis}");
        assert_eq!(run("backtest", file.path(), &[])["alerts"].as_array().unwrap().len(), 0);
    }
}

#[test]
fn every_page_parses_with_no_sample_lost() {
    let files: Vec<_> =
        std::fs::read_dir(data("expositions")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!files.is_empty());
    let pages = files.iter().map(|file| std::fs::read_to_string(file).unwrap());
    std::thread::scope(|threads| {
        for (file, page) in files.iter().zip(pages) {
            threads.spawn(move || {
                let samples =
                    page.lines().filter(|line| !line.trim().is_empty() && !line.starts_with('#')).count();
                let server = Server::page(move || page.clone());
                let config = format!(
                    "systems:
  - name: page
    scrape: {{ urls: ['{}'] }}
    requests: {{ counter: '{{__name__=~\".+\"}}' }}
    resources: [{{ name: cpu, busy_seconds: absent }}]",
                    server.url
                );
                let report = Loadline::with_config("check", &config, &["--format", "json"]).json();
                assert_eq!(
                    report["systems"][0]["matches"][0]["series"],
                    samples,
                    "{}: {report}",
                    file.display()
                );
            });
        }
    });
}
