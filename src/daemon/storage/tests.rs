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
    store.load(identity).unwrap().samples.decode().collect()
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
fn going_back_to_an_earlier_config_restores_what_was_learned() {
    let folder = TempDir::new().unwrap();
    let store = Store::open(folder.path()).unwrap();
    fill(&store, "shop", 0..10);
    let changed = Identity { fingerprint: "mistyped".into(), ..identity("shop") };
    store.save(&changed, 100.0, 10.0, Update { samples: vec![sample(10.0)], ..Update::default() });
    assert!(store.systems().contains(&(identity("shop"), 9.0)));
    fill(&store, "shop", 11..13);
    assert_eq!((samples(&store, &identity("shop")).len(), samples(&store, &changed).len()), (12, 1));
}

#[test]
fn a_deleted_folder_is_made_again_or_else_storage_is_down() {
    let parent = TempDir::new().unwrap();
    let folder = parent.path().join("state");
    let store = Store::open(&folder).unwrap();
    fill(&store, "shop", 0..5);
    fs::remove_dir_all(&folder).unwrap();
    fs::write(&folder, "in the way").unwrap();
    assert_eq!((fill(&store, "shop", 5..7), store.is_up()), (0, false));
    fs::remove_file(&folder).unwrap();
    assert_eq!((fill(&store, "shop", 7..9), store.is_up()), (2, true));
    drop(store);
    assert_eq!(samples(&Store::open(&folder).unwrap(), &identity("shop")).len(), 2);
}

const FLEET: [&str; 5] = ["a", "b", "c", "d", "e"];

/// A folder with 50 samples of each of five systems, and the bytes of its file.
fn fleet() -> (TempDir, Vec<u8>) {
    let folder = TempDir::new().unwrap();
    let store = Store::open(folder.path()).unwrap();
    for time in 0..50 {
        FLEET.iter().for_each(|name| _ = fill(&store, name, time..time + 1));
    }
    drop(store);
    let bytes = fs::read(folder.path().join(FILE)).unwrap();
    (folder, bytes)
}

fn samples_of_fleet(store: &Store) -> [usize; 5] {
    FLEET.map(|name| samples(store, &identity(name)).len())
}

#[test]
fn a_damaged_record_costs_only_itself() {
    let (folder, _) = fleet();
    let store = Store::open(folder.path()).unwrap();
    store.execute(
        "UPDATE batches SET data = randomblob(length(data)) WHERE system = 2 AND latest = 7;
         UPDATE batches SET data = 'text' WHERE system = 3 AND latest = 9;
         INSERT INTO seasons VALUES (4, x'00'); UPDATE systems SET latest = 'text' WHERE id = 5",
    );
    assert_eq!((samples_of_fleet(&store), store.errors()), ([50, 49, 49, 50, 50], 3));
    assert_eq!(store.systems().len(), 4);
    assert!(store.is_up() && kept_aside(&folder).is_empty());
}

#[test]
fn a_damaged_page_costs_only_the_records_on_it() {
    const PAGE: usize = 4096;
    let (_, sound) = fleet();
    // The first pages hold the schema, the systems, and the root of each table.
    for page in (9..sound.len() / PAGE).step_by(5) {
        let (folder, mut bytes) = (TempDir::new().unwrap(), sound.clone());
        let on_page = bytes[page * PAGE..][..PAGE].windows(9).filter(|text| text == b"/route/17").count();
        bytes[page * PAGE..][..PAGE].fill(0xff);
        fs::write(folder.path().join(FILE), &bytes).unwrap();
        let store = Store::open(folder.path()).unwrap();
        assert_eq!(samples_of_fleet(&store).iter().sum::<usize>(), 250 - on_page, "page {page}");
        assert_eq!(fill(&store, "a", 50..53), 3);
    }
}

#[test]
fn a_corrupt_file_is_kept_and_a_new_one_is_used() {
    type Damage = fn(&mut Vec<u8>);
    let damages: [(Damage, std::ops::Range<usize>); 3] = [
        (|bytes| bytes[..100].fill(b'x'), 0..1),
        (|bytes| bytes.truncate(bytes.len() / 8192 * 4096), 15..25),
        (|bytes| bytes[8192..].fill(0xff), 0..1),
    ];
    for (damage, left) in damages {
        let (folder, mut bytes) = fleet();
        damage(&mut bytes);
        fs::write(folder.path().join(FILE), &bytes).unwrap();

        let store = Store::open(folder.path()).unwrap();
        let found = samples_of_fleet(&store);
        assert!(found.iter().all(|count| left.contains(count)), "{found:?}");
        let kept: Vec<_> = kept_aside(&folder).iter().map(|path| fs::read(path).unwrap()).collect();
        assert!(kept == [bytes]);
        assert_eq!(fill(&store, "a", 50..53), 3);
        assert_eq!(samples(&store, &identity("a")).len(), found[0] + 3);
    }
}

#[test]
fn a_statement_that_fails_is_no_corruption() {
    let (folder, _) = fleet();
    let store = Store::open(folder.path()).unwrap();
    store.execute("ALTER TABLE batches RENAME COLUMN latest TO other");
    assert!(store.load(&identity("a")).is_none() && fill(&store, "a", 50..51) == 0 && !store.is_up());
    store.execute("ALTER TABLE batches RENAME COLUMN other TO latest");
    assert_eq!((fill(&store, "a", 51..52), samples_of_fleet(&store)), (1, [51, 50, 50, 50, 50]));
    assert!(store.is_up() && kept_aside(&folder).is_empty());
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
    let limit = |pages| store.execute(&format!("PRAGMA max_page_count = {pages}"));
    limit(13);
    let written = fill(&store, "shop", 0..90);
    assert!((1..90).contains(&written) && !store.is_up());
    assert_eq!(store.errors(), 90 - written as u64);
    limit(1_000_000);
    assert_eq!(fill(&store, "shop", 90..95), 5);
    assert!(store.is_up() && kept_aside(&folder).is_empty());
    assert_eq!(samples(&store, &identity("shop")).len(), written + 5);
}
