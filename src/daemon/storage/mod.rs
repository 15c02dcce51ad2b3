//! What the daemon has learned, kept in a folder so that it survives a restart.
//!
//! Only opening can fail. Later trouble is logged and exported, and the daemon carries on from memory: samples
//! that could not be written are a gap after the next restart. Damage costs the records that it touches, and no others.

mod codec;
#[cfg(test)]
mod compatibility;
mod database;
mod identity;
mod salvage;
#[cfg(test)]
mod tests;

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, Once};
use std::time::Duration;

use database::{Blobs, Database, Error, SCHEMA_VERSION};
pub use identity::Identity;
use tracing::{error, info, warn};

use super::{clock, lock};
use crate::predict::{Progress, Seasons};
use crate::report::Digest;
use crate::window::Sample;

const FILE: &str = "loadline.db";
const LOG_FILE: &str = "loadline.db-wal";
/// Where the sound records of a corrupt file are gathered.
const SALVAGE_FILE: &str = "loadline.db.new";

/// Why a folder cannot hold the state.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("cannot use {} for storage: {reason}", folder.display())]
    Unusable { folder: PathBuf, reason: String },
    #[error("{} is in use by another loadline\nGive each daemon its own --storage.path.", .0.display())]
    Locked(PathBuf),
    #[error(
        "{} was written by a newer loadline: its schema is version {version}, and this one reads up to \
         {SCHEMA_VERSION}\nUpgrade loadline, or move the file away to learn afresh.",
        file.display()
    )]
    Newer { file: PathBuf, version: i64 },
}

/// All that is stored of a system.
#[derive(Default)]
pub struct Stored {
    pub progress: Option<Progress>,
    pub seasons: Option<Seasons>,
    pub samples: Samples,
}

impl Stored {
    pub fn is_empty(&self) -> bool {
        self.progress.is_none() && self.seasons.is_none() && self.samples.0.is_empty()
    }
}

/// Stored samples in time order. They are decoded as they are used, since a whole window of them is large.
#[derive(Default)]
pub struct Samples(Vec<Vec<u8>>);

impl Samples {
    pub fn decode(self) -> impl Iterator<Item = Sample> {
        self.0.into_iter().filter_map(|bytes| decoded(codec::decode_samples(&bytes))).flatten()
    }
}

/// What is new of a system.
#[derive(Default)]
pub struct Update<'a> {
    pub progress: Option<Progress>,
    pub seasons: Option<Seasons>,
    pub digest: Option<&'a Digest>,
    pub samples: Vec<Sample>,
}

/// The storage folder. Its methods block.
pub struct Store {
    folder: PathBuf,
    /// `None` while the file cannot be opened.
    database: Mutex<Option<Database>>,
    failing: AtomicBool,
    errors: AtomicU64,
    claim: Mutex<File>,
}

impl Store {
    /// Takes `folder` for this process, and creates it if need be.
    pub fn open(folder: &Path) -> Result<Self, OpenError> {
        let store = Self {
            claim: Mutex::new(claim(folder)?),
            folder: folder.into(),
            database: Mutex::default(),
            failing: AtomicBool::new(false),
            errors: AtomicU64::new(0),
        };
        match store.attempt(Database::systems) {
            Ok(_) => {}
            Err(Error::Newer(version)) => return Err(OpenError::Newer { file: folder.join(FILE), version }),
            Err(error) => store.report(&error),
        }
        Ok(store)
    }

    /// Every stored system, with the time of its newest sample.
    pub fn systems(&self) -> Vec<(Identity, f64)> {
        self.with(Database::systems).unwrap_or_default()
    }

    /// What is stored of a system, without its damaged parts. `None` if it cannot be read now, which is not the same
    /// as empty.
    pub fn load(&self, identity: &Identity) -> Option<Stored> {
        let Blobs { progress, seasons, batches, .. } = self.with(|database| database.read(identity))?;
        Some(Stored {
            progress: progress.and_then(|bytes| decoded(codec::decode(&bytes))),
            seasons: seasons.and_then(|bytes| decoded(codec::decode(&bytes))),
            samples: Samples(batches.into_iter().map(|(_, bytes)| bytes).collect()),
        })
    }

    /// What a system last published.
    pub fn digest(&self, identity: &Identity) -> Option<Digest> {
        codec::decode(&self.with(|database| database.digest(identity))??)
    }

    /// Adds what is new of a system, and drops its samples outside the `window` that ends at `latest`.
    /// Returns whether it was written.
    pub fn save(&self, identity: &Identity, window: f64, latest: f64, update: Update<'_>) -> bool {
        if !self.is_in_place() {
            return false;
        }
        let end = update.samples.last().map(|sample| sample.time);
        let blobs = Blobs {
            progress: update.progress.as_ref().and_then(codec::encode),
            seasons: update.seasons.as_ref().and_then(codec::encode),
            digest: update.digest.and_then(codec::encode),
            batches: end.zip(codec::encode_samples(update.samples)).into_iter().collect(),
        };
        let saved = self.with(|database| database.write(identity, window, latest, &blobs)).is_some();
        if saved && self.failing.swap(false, Ordering::Relaxed) {
            info!(path = %self.folder.display(), "storage works again");
        }
        saved
    }

    /// Drops what belongs to systems that are gone.
    pub fn sweep(&self, now: f64) {
        self.with(|database| database.sweep(now));
    }

    /// Whether the last write succeeded.
    pub fn is_up(&self) -> bool {
        !self.failing.load(Ordering::Relaxed)
    }

    /// How many reads and writes have failed.
    pub fn errors(&self) -> u64 {
        self.errors.load(Ordering::Relaxed)
    }

    /// The size of the database and its log, in bytes.
    pub fn size(&self) -> u64 {
        [FILE, LOG_FILE]
            .iter()
            .filter_map(|name| fs::metadata(self.folder.join(name)).ok())
            .map(|file| file.len())
            .sum()
    }

    /// Runs statements that bring about a fault.
    #[cfg(test)]
    pub fn execute(&self, sql: &str) {
        lock(&self.database).as_ref().unwrap().execute(sql);
    }

    /// Makes the folder again if it was deleted, since writes to the open file would succeed and be lost.
    fn is_in_place(&self) -> bool {
        let mut slot = lock(&self.database);
        if self.folder.join(FILE).exists() || slot.is_none() && self.folder.is_dir() {
            return true;
        }
        if slot.take().is_some() {
            error!(path = %self.folder.display(), "the stored state was deleted, and is written anew from now on");
        }
        self.errors.fetch_add(1, Ordering::Relaxed);
        let mut held = lock(&self.claim);
        // The folder may be the one that is held, with only its file gone.
        let _ = held.unlock();
        claim(&self.folder).map(|handle| *held = handle).inspect_err(|error| self.fail(error)).is_ok()
    }

    fn with<T>(&self, work: impl Fn(&mut Database) -> Result<T, Error>) -> Option<T> {
        self.attempt(work).inspect_err(|error| self.report(error)).ok()
    }

    /// Does `work`, and does it again on a salvaged file if the file proves corrupt.
    fn attempt<T>(&self, work: impl Fn(&mut Database) -> Result<T, Error>) -> Result<T, Error> {
        let mut slot = lock(&self.database);
        let once = |slot: &mut Option<Database>| match slot {
            Some(database) => work(database),
            None => Database::open(&self.folder.join(FILE)).and_then(|database| work(slot.insert(database))),
        };
        let mut result = once(&mut slot);
        if let Err(Error::Corrupt(reason)) = &result {
            *slot = None;
            self.errors.fetch_add(1, Ordering::Relaxed);
            self.replace_file(reason);
            result = once(&mut slot);
        }
        if let records @ 1.. = slot.as_mut().map_or(0, Database::take_damaged) {
            self.errors.fetch_add(records, Ordering::Relaxed);
            warn!(records, path = %self.folder.display(), "damaged records are left out of the stored state");
        }
        result
    }

    fn report(&self, error: &Error) {
        self.errors.fetch_add(1, Ordering::Relaxed);
        self.fail(error);
    }

    fn fail(&self, error: &dyn std::fmt::Display) {
        if !self.failing.swap(true, Ordering::Relaxed) {
            error!(path = %self.folder.display(), "storage fails, so carrying on from memory: {error}");
        }
    }

    /// Puts a file with the readable records in the place of a corrupt one, which is kept under another name.
    fn replace_file(&self, reason: &str) {
        let (file, salvaged) = (self.folder.join(FILE), self.folder.join(SALVAGE_FILE));
        // An earlier salvage may have been cut short.
        let _ = fs::remove_file(&salvaged);
        let _ = fs::remove_file(self.folder.join(format!("{SALVAGE_FILE}-wal")));
        let records = match Database::open(&salvaged) {
            Ok(mut sound) => sound.salvage(&file),
            Err(error) => {
                return self.fail(&format_args!("it is corrupt ({reason}) and cannot be copied: {error}"));
            }
        };
        let mut names = (clock::wall() as u64..).map(|time| format!("{FILE}.corrupt-{time}"));
        let name = names.find(|name| !self.folder.join(name).exists()).unwrap_or_default();
        let kept = self.folder.join(&name);
        let replaced = fs::rename(&file, &kept).and_then(|()| {
            // There is a log only after an unclean end.
            let _ = fs::rename(self.folder.join(LOG_FILE), self.folder.join(format!("{name}-wal")));
            fs::rename(&salvaged, &file)
        });
        match replaced {
            Ok(()) => error!(
                kept = %kept.display(),
                records,
                "the stored state is corrupt, and was replaced by the records that can be read: {reason}"
            ),
            Err(error) => {
                self.fail(&format_args!("it is corrupt ({reason}) and cannot be set aside: {error}"))
            }
        }
    }
}

/// Passes on the result of decoding, and logs the first that failed.
fn decoded<T>(part: Option<T>) -> Option<T> {
    static LOGGED: Once = Once::new();
    if part.is_none() {
        LOGGED.call_once(|| warn!("a part of the stored state cannot be read, and will be learned again"));
    }
    part
}

/// Locks the folder itself, which needs no space, and checks that its file can be written.
fn claim(folder: &Path) -> Result<File, OpenError> {
    let unusable =
        |reason: &dyn ToString| OpenError::Unusable { folder: folder.into(), reason: reason.to_string() };
    if folder.is_file() {
        return Err(unusable(&"it is a file, and --storage.path takes a folder"));
    }
    let handle =
        fs::create_dir_all(folder).and_then(|()| File::open(folder)).map_err(|error| unusable(&error))?;
    // A daemon that has just been killed may hold the lock a moment longer.
    let mut tries = 0;
    while let Err(error) = handle.try_lock() {
        match error {
            TryLockError::Error(error) => return Err(unusable(&error)),
            TryLockError::WouldBlock if tries == 25 => return Err(OpenError::Locked(folder.into())),
            TryLockError::WouldBlock => std::thread::sleep(Duration::from_millis(20)),
        }
        tries += 1;
    }
    match File::options().append(true).create(true).open(folder.join(FILE)) {
        Err(error) if !matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => {
            Err(unusable(&error))
        }
        _ => Ok(handle),
    }
}
