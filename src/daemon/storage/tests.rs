use tempfile::TempDir;

use super::*;
use crate::window::ClassSample;

fn identity(name: &str) -> Identity {
    let labels = vec![("namespace".into(), "prod".into())];
    Identity { name: name.into(), entry: "apps".into(), fingerprint: "requests and cpu".into(), labels }
}

fn sample(time: f64) -> Sample {
    let class = |i| ClassSample {
        name: format!("/route/{i}").into(),
        throughput: Some(time / 7.0),
        ..Default::default()
    };
    Sample { time, duration: 1.0, classes: Some((0..20).map(class).collect()), ..Sample::default() }
}

/// Saves one sample a second, with a window of 100 s. Returns how many were written.
fn fill(store: &Store, name: &str, times: std::ops::Range<u32>) -> usize {
    let save = |time| {
        store.save(&identity(name), 100.0, time, Update { samples: vec![sample(time)], ..Update::default() })
    };
    times.map(f64::from).filter(|&time| save(time)).count()
}

fn samples(store: &Store, identity: &Identity) -> Vec<Sample> {
    store.load(identity).samples.decode().collect()
}

fn kept_aside(folder: &TempDir) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.to_string_lossy().contains(".corrupt-")).collect()
}

#[test]
fn the_last_window_comes_back_after_a_restart() {
    let folder = TempDir::new().unwrap();
    fill(&Store::open(folder.path()).unwrap(), "shop", 0..250);
    let store = Store::open(folder.path()).unwrap();
    assert_eq!(store.systems(), [(identity("shop"), 249.0)]);
    assert_eq!(
        samples(&store, &identity("shop")),
        (150..250).map(|time| sample(time.into())).collect::<Vec<_>>()
    );
}

#[test]
fn the_file_stops_growing_and_shrinks_when_systems_go() {
    let folder = TempDir::new().unwrap();
    let size_after = |work: &dyn Fn(&Store)| {
        work(&Store::open(folder.path()).unwrap());
        fs::metadata(folder.path().join(FILE)).unwrap().len()
    };
    let full = size_after(&|store| _ = fill(store, "shop", 0..200));
    assert!(size_after(&|store| _ = fill(store, "shop", 200..1200)) < full * 5 / 4);
    assert!(size_after(&|store| store.sweep(2000.0)) < full / 2);
    size_after(&|store| {
        assert_eq!(store.systems().len(), 1);
        store.sweep(15.0 * 86_400.0);
        assert_eq!(store.systems(), []);
    });
}

#[test]
fn what_was_learned_from_other_metrics_is_dropped() {
    let folder = TempDir::new().unwrap();
    let store = Store::open(folder.path()).unwrap();
    fill(&store, "shop", 0..10);
    let changed = Identity { fingerprint: "requests and disk".into(), ..identity("shop") };
    assert_eq!(samples(&store, &changed), []);
    store.save(&changed, 100.0, 10.0, Update { samples: vec![sample(10.0)], ..Update::default() });
    assert_eq!(samples(&store, &changed), [sample(10.0)]);
}

#[test]
fn a_corrupt_file_is_set_aside_and_a_new_one_is_used() {
    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes[..100].fill(b'x'),
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| bytes[8192..].fill(0xff),
        |bytes| {
            let at = bytes.windows(9).rposition(|text| text == b"/route/17").unwrap();
            bytes[at + 8] = b'8';
        },
    ];
    for damage in damages {
        let folder = TempDir::new().unwrap();
        fill(&Store::open(folder.path()).unwrap(), "shop", 0..50);
        let mut bytes = fs::read(folder.path().join(FILE)).unwrap();
        damage(&mut bytes);
        fs::write(folder.path().join(FILE), &bytes).unwrap();

        let store = Store::open(folder.path()).unwrap();
        assert_eq!(samples(&store, &identity("shop")), []);
        assert_eq!(
            kept_aside(&folder).iter().map(|path| fs::read(path).unwrap()).collect::<Vec<_>>(),
            [bytes]
        );
        assert_eq!(fill(&store, "shop", 50..53), 3);
        assert_eq!(samples(&store, &identity("shop")).len(), 3);
    }
}

#[test]
fn a_newer_schema_is_refused_and_left_as_it_is() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join(FILE);
    fill(&Store::open(folder.path()).unwrap(), "shop", 0..5);
    rusqlite::Connection::open(&file)
        .unwrap()
        .pragma_update(None, "user_version", SCHEMA_VERSION + 1)
        .unwrap();
    let before = fs::read(&file).unwrap();
    assert!(matches!(Store::open(folder.path()), Err(OpenError::Newer { .. })));
    assert_eq!(fs::read(&file).unwrap(), before);
}

#[test]
fn a_full_disk_is_reported_and_writing_resumes_when_there_is_room() {
    let folder = TempDir::new().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let limit = |pages| lock(&store.database).as_ref().unwrap().limit_pages(pages);
    limit(12);
    let written = fill(&store, "shop", 0..90);
    assert!((1..90).contains(&written) && !store.is_up());
    assert_eq!(store.errors(), 90 - written as u64);
    limit(1_000_000);
    assert_eq!(fill(&store, "shop", 90..95), 5);
    assert!(store.is_up() && kept_aside(&folder).is_empty());
    assert_eq!(samples(&store, &identity("shop")).len(), written + 5);
}
