//! State that an earlier release stored must stay readable.
//!
//! `tests/fixtures/state-vN.db` was written by the first release with schema version N, and is never written
//! again. After raising the version, add its file with:
//!
//! ```text
//! cargo test --lib write_the_fixture -- --ignored
//! ```

use super::*;
use crate::calibrate::testing::{Scenario, Traffic};
use crate::config::{self, SystemConfig};
use crate::daemon::learner::{Learner, Save};
use crate::predict::AlertKind;

const CONFIG: &str = "systems:
  - name: shop
    scrape: { urls: ['http://127.0.0.1:1/metrics'] }
    requests: { histogram: 'http_request_duration_seconds{code!=\"404\"}', class_labels: [route] }
    resources: [{ name: cpu, busy_seconds: process_cpu_seconds_total, servers: 1 }]
    slos: [{ class: /download, percentile: 0.95, threshold: 2s }]";
const SAMPLES: usize = 240;

fn fixture(version: i64) -> PathBuf {
    format!("{}/tests/fixtures/state-v{version}.db", env!("CARGO_MANIFEST_DIR")).into()
}

fn system() -> (SystemConfig, Identity) {
    let entry = config::parse(CONFIG, "config").unwrap().systems.remove(0);
    let identity = Identity::of(&entry);
    (entry, identity)
}

#[test]
fn stored_state_of_every_schema_gives_its_model_and_its_firing_alert() {
    for version in 1..=SCHEMA_VERSION {
        let folder = tempfile::tempdir().unwrap();
        fs::copy(fixture(version), folder.path().join(FILE)).unwrap();
        let (entry, identity) = system();
        let store = Store::open(folder.path()).unwrap();
        let state = store.load(&identity).unwrap();
        assert!(state.progress.is_some() && state.seasons.is_some());
        assert_eq!((state.samples.decode().count(), store.errors()), (SAMPLES, 0));

        let mut learner = Learner::new("shop", entry.settings, true);
        learner.read(&store, &identity);
        let latest = learner.latest().unwrap();
        let assessment = learner.assess(latest);
        let alert = assessment.firing().find(|alert| alert.kind == AlertKind::SaturationPredicted).unwrap();
        assert!(alert.since.unwrap() < latest - 60.0);
        let calibration = assessment.findings.unwrap().now.calibration;
        let demand = calibration.resources[0].demands[calibration.class_of("/download").unwrap()];
        assert!((demand.value / 0.16 - 1.0).abs() < 0.1, "{demand:?}");
    }
}

/// `state-v1-replicas.db` is from a daemon of the last release with schema 1, which scraped three pods with a pool each.
#[test]
fn stored_replicas_of_the_first_schema_open_whole_under_a_config_with_new_keys() {
    let config = "interval: 200ms
systems:
  - name: shop
    scrape: { urls: ['http://127.0.0.1:1/metrics'] }
    requests: { histogram: http_request_duration_seconds, class_labels: [route], outcome: code }
    resources: [{ name: cpu, busy_seconds: process_cpu_seconds_total, servers: 1 }, { name: threads, slots: 8 }]
    release: { metric: build_info, label: version }";
    let folder = tempfile::tempdir().unwrap();
    fs::copy(fixture(1).with_file_name("state-v1-replicas.db"), folder.path().join(FILE)).unwrap();
    let entry = config::parse(config, "config").unwrap().systems.remove(0);
    // The second time, the file has been upgraded.
    for _ in 0..2 {
        let (store, identity) = (Store::open(folder.path()).unwrap(), Identity::of(&entry));
        let samples: Vec<_> = store.load(&identity).unwrap().samples.decode().collect();
        assert!(samples.len() > 60 && store.errors() == 0, "{}", samples.len());
        assert!(samples.iter().flat_map(|sample| &sample.resources).all(|one| one.replica_count() == 3));

        let mut learner = Learner::new("shop", entry.settings.clone(), true);
        learner.read(&store, &identity);
        let calibration = learner.assess(learner.latest().unwrap()).findings.unwrap().now.calibration;
        let demand = calibration.resources[0].demands[calibration.class_of("/download").unwrap()];
        assert!((demand.value / 16e-4 - 1.0).abs() < 0.1, "{demand:?}");
    }
}

#[test]
#[ignore = "writes the fixture of a new schema version"]
fn write_the_fixture() {
    let file = fixture(SCHEMA_VERSION);
    assert!(!file.exists(), "a released fixture is never written again");
    let growing = Traffic::new("/download", 2.0, 0.16).rate(|time| 2.0 + (time - 1500.0).max(0.0) / 1000.0);
    let samples = Scenario::new([Traffic::new("/list", 18.0, 0.01), growing])
        .interval(15.0)
        .histograms()
        .samples(SAMPLES);
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let (entry, identity) = system();
    let mut learner = Learner::new("shop", entry.settings, true);
    learner.read(&store, &identity);
    for batch in samples.chunks(4) {
        learner.observe(batch.to_vec());
        learner.assess(learner.latest().unwrap());
        learner.save(&store, &identity, Save::Everything);
    }
    drop(store);
    fs::create_dir_all(file.parent().unwrap()).unwrap();
    fs::copy(folder.path().join(FILE), file).unwrap();
}
