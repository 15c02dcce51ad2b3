//! The SQLite file: its schema and its queries.
//!
//! Each write is one transaction in a write-ahead log, so a process killed at any moment leaves the state as it
//! was after a whole assessment. A power cut may lose the last few. SQLite does not notice damage inside a value,
//! so each blob ends in a checksum.

use std::path::Path;

use rusqlite::{Connection, ErrorCode, OptionalExtension, params};

use super::Identity;
use crate::daemon::shard::stable_hash;

/// Raised by a change that older versions could not read.
pub const SCHEMA_VERSION: i64 = 1;
/// Marks the file as this program's: "LdLn".
const APPLICATION_ID: i64 = 0x4c64_4c6e;
/// What was learned of a system that is no longer seen is kept this long, in case it comes back.
const KEEP_UNSEEN: f64 = 14.0 * 86_400.0;

const SCHEMA: &str = "
    CREATE TABLE systems (
        id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, entry TEXT NOT NULL, fingerprint TEXT NOT NULL,
        labels TEXT NOT NULL, window REAL NOT NULL, latest REAL NOT NULL
    );
    CREATE TABLE progress (system INTEGER PRIMARY KEY REFERENCES systems ON DELETE CASCADE, data BLOB NOT NULL);
    CREATE TABLE seasons (system INTEGER PRIMARY KEY REFERENCES systems ON DELETE CASCADE, data BLOB NOT NULL);
    CREATE TABLE batches (
        system INTEGER NOT NULL REFERENCES systems ON DELETE CASCADE, latest REAL NOT NULL, data BLOB NOT NULL,
        UNIQUE (system, latest)
    );";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Corrupt(String),
    #[error("its schema is version {0}")]
    Newer(i64),
    /// A full disk, or any other failure that may pass.
    #[error("{0}")]
    Unavailable(rusqlite::Error),
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::Error::{FromSqlConversionFailure, InvalidColumnType};
        // `Unknown` is SQLite's word for a statement that does not fit the tables that it finds.
        let codes = [ErrorCode::DatabaseCorrupt, ErrorCode::NotADatabase, ErrorCode::Unknown];
        let damaged = error.sqlite_error_code().is_some_and(|code| codes.contains(&code))
            || matches!(error, FromSqlConversionFailure(..) | InvalidColumnType(..));
        if damaged { Self::Corrupt(error.to_string()) } else { Self::Unavailable(error) }
    }
}

/// A system's state, or what is new of it, encoded.
#[derive(Debug, Default, PartialEq)]
pub struct Blobs {
    pub progress: Option<Vec<u8>>,
    pub seasons: Option<Vec<u8>>,
    /// Runs of samples in time order, each with the time of its last.
    pub batches: Vec<(f64, Vec<u8>)>,
}

pub struct Database(Connection);

impl Database {
    /// Opens or creates the file. One that is refused is not written to.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let connection = Connection::open(path)?;
        // One process has the folder, so the log needs no shared memory, which a full disk could not provide.
        connection.pragma_update(None, "locking_mode", "exclusive")?;
        let number = |sql: &str| connection.query_row(sql, [], |row| row.get::<_, i64>(0));
        let version = number("PRAGMA user_version")?;
        if version > SCHEMA_VERSION {
            return Err(Error::Newer(version));
        }
        let empty = number("SELECT count(*) FROM sqlite_schema")? == 0;
        if !empty && number("PRAGMA application_id")? != APPLICATION_ID {
            return Err(Error::Corrupt("it is not loadline's database".into()));
        }
        if empty {
            connection.pragma_update(None, "auto_vacuum", "incremental")?;
        }
        connection.execute_batch(
            "PRAGMA journal_mode = wal; PRAGMA synchronous = normal; PRAGMA foreign_keys = on;
             PRAGMA cache_size = -256; PRAGMA journal_size_limit = 8388608;",
        )?;
        if empty {
            connection.execute_batch(&format!(
                "BEGIN; {SCHEMA} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;"
            ))?;
        }
        Ok(Self(connection))
    }

    /// Every stored system, with the time of its newest sample.
    pub fn systems(&self) -> Result<Vec<(Identity, f64)>, Error> {
        let mut query = self.0.prepare("SELECT name, entry, fingerprint, labels, latest FROM systems")?;
        let rows = query.query_map([], |row| {
            let labels = serde_json::from_str(&row.get::<_, String>(3)?).unwrap_or_default();
            Ok((
                Identity { name: row.get(0)?, entry: row.get(1)?, fingerprint: row.get(2)?, labels },
                row.get(4)?,
            ))
        })?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    /// All that is stored of a system.
    pub fn read(&self, identity: &Identity) -> Result<Blobs, Error> {
        let mut query = self.0.prepare_cached(
            "SELECT id, progress.data, seasons.data FROM systems
             LEFT JOIN progress ON progress.system = id LEFT JOIN seasons ON seasons.system = id
             WHERE name = ? AND fingerprint = ?",
        )?;
        let found = query.query_row([&identity.name, &identity.fingerprint], |row| {
            Ok((row.get::<_, i64>(0)?, row.get::<_, Option<Vec<u8>>>(1)?, row.get::<_, Option<Vec<u8>>>(2)?))
        });
        let Some((id, progress, seasons)) = found.optional()? else { return Ok(Blobs::default()) };
        let mut query =
            self.0.prepare_cached("SELECT latest, data FROM batches WHERE system = ? ORDER BY latest")?;
        let rows = query.query_map([id], |row| Ok((row.get(0)?, row.get(1)?)))?;
        let batches =
            rows.map(|row| row.map_err(Error::from).and_then(|(latest, data)| Ok((latest, unseal(data)?))));
        Ok(Blobs {
            batches: batches.collect::<Result<_, _>>()?,
            progress: progress.map(unseal).transpose()?,
            seasons: seasons.map(unseal).transpose()?,
        })
    }

    /// Adds what is new of a system, and drops its samples outside the `window` that ends at `latest`.
    pub fn write(
        &mut self,
        identity: &Identity,
        window: f64,
        latest: f64,
        blobs: Blobs,
    ) -> Result<(), Error> {
        let Identity { name, entry, fingerprint, labels } = identity;
        let labels = serde_json::to_string(labels).unwrap_or_default();
        let transaction = self.0.transaction()?;
        let execute =
            |sql: &str, values: &[&dyn rusqlite::ToSql]| transaction.prepare_cached(sql)?.execute(values);
        execute("DELETE FROM systems WHERE name = ? AND fingerprint != ?", params![name, fingerprint])?;
        execute(
            "INSERT INTO systems (name, entry, fingerprint, labels, window, latest) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
             ON CONFLICT (name) DO UPDATE SET entry = ?2, labels = ?4, window = ?5, latest = ?6",
            params![name, entry, fingerprint, labels, window, latest],
        )?;
        let id: i64 = transaction
            .prepare_cached("SELECT id FROM systems WHERE name = ?")?
            .query_row([name], |row| row.get(0))?;
        execute("DELETE FROM batches WHERE system = ? AND latest <= ?", params![id, latest - window])?;
        execute("DELETE FROM batches WHERE system = ? AND latest > ?", params![id, latest])?;
        for (end, data) in blobs.batches {
            execute("REPLACE INTO batches VALUES (?, ?, ?)", params![id, end, seal(data)])?;
        }
        if let Some(data) = blobs.progress {
            execute("REPLACE INTO progress VALUES (?, ?)", params![id, seal(data)])?;
        }
        if let Some(data) = blobs.seasons {
            execute("REPLACE INTO seasons VALUES (?, ?)", params![id, seal(data)])?;
        }
        Ok(transaction.commit()?)
    }

    /// Drops what belongs to systems that are gone, and gives the space back.
    pub fn sweep(&self, now: f64) -> Result<(), Error> {
        self.0.execute("DELETE FROM systems WHERE latest < ?", [now - KEEP_UNSEEN])?;
        self.0.execute(
            "DELETE FROM batches WHERE system IN (SELECT id FROM systems WHERE latest + window < ?)",
            [now],
        )?;
        // The pragma frees one page for each row that is fetched.
        Ok(self.0.pragma_query(None, "incremental_vacuum", |_| Ok(()))?)
    }

    /// Makes writes fail as on a full disk once the file has this many pages.
    #[cfg(test)]
    pub fn limit_pages(&self, pages: i64) {
        self.0.pragma_update(None, "max_page_count", pages).unwrap();
    }
}

fn seal(mut data: Vec<u8>) -> Vec<u8> {
    data.extend(stable_hash(&data).to_le_bytes());
    data
}

fn unseal(mut data: Vec<u8>) -> Result<Vec<u8>, Error> {
    let checksum = data.split_off(data.len().saturating_sub(8));
    if checksum == stable_hash(&data).to_le_bytes() {
        Ok(data)
    } else {
        Err(Error::Corrupt("a checksum is wrong".into()))
    }
}
