//! Real pages of other projects, which are not part of this repository.

use crate::init::Loadline;
use crate::support::Server;

#[test]
fn every_page_parses_with_no_sample_lost() {
    let files: Vec<_> =
        std::fs::read_dir("../shared/data/expositions").unwrap().map(|entry| entry.unwrap().path()).collect();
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
