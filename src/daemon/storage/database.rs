//! The SQLite file: its schema and its queries.
//!
//! Each write is one transaction in a write-ahead log, so a process killed at any moment leaves the state as it
//! was after a whole assessment. A power cut may lose the last few. SQLite does not notice damage inside a value,
//! so each blob ends in a checksum. A damaged blob is passed over, and is replaced by a later write.

use std::path::Path;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, ErrorCode, OptionalExtension, params};

use super::identity::Identity;
use super::salvage;
use crate::daemon::shard::stable_hash;

/// Raised by a change that older versions would misread. Version 2 keeps a sample's replicas in a column of their own.
/// Its tables are those of version 1, whose records are read as they are.
pub const SCHEMA_VERSION: i64 = 2;
/// Marks the file as this program's: "LdLn".
const APPLICATION_ID: i64 = 0x4c64_4c6e;
/// What was learned of a system that is no longer seen is kept this long, in case it comes back.
const KEEP_UNSEEN: f64 = 14.0 * 86_400.0;

/// What was learned under another fingerprint is kept too, so that a change of the config can be undone. Its name is the
/// system's, this, and the fingerprint.
const SHELVED: &str = "\u{1f}";
const MOST_SHELVED: i64 = 3;

const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS systems (
        id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, entry TEXT NOT NULL, fingerprint TEXT NOT NULL,
        labels TEXT NOT NULL, window REAL NOT NULL, latest REAL NOT NULL
    );
    CREATE TABLE IF NOT EXISTS progress (
        system INTEGER PRIMARY KEY REFERENCES systems ON DELETE CASCADE, data BLOB NOT NULL
    );
    CREATE TABLE IF NOT EXISTS seasons (
        system INTEGER PRIMARY KEY REFERENCES systems ON DELETE CASCADE, data BLOB NOT NULL
    );
    CREATE TABLE IF NOT EXISTS batches (
        system INTEGER NOT NULL REFERENCES systems ON DELETE CASCADE, latest REAL NOT NULL, data BLOB NOT NULL,
        UNIQUE (system, latest)
    );
    CREATE TABLE IF NOT EXISTS digests (
        system INTEGER PRIMARY KEY REFERENCES systems ON DELETE CASCADE, data BLOB NOT NULL
    );";

/// The tables in the order in which they are salvaged: what takes longest to learn comes first.
const TABLES: [&str; 5] = ["systems", "seasons", "progress", "digests", "batches"];

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The file's own structure is damaged.
    #[error("{0}")]
    Corrupt(String),
    #[error("its schema is version {0}")]
    Newer(i64),
    /// A full disk, a statement that fails, or any other failure that may pass.
    #[error("{0}")]
    Unavailable(rusqlite::Error),
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        let damaged =
            matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase));
        if damaged { Self::Corrupt(error.to_string()) } else { Self::Unavailable(error) }
    }
}

/// A system's state, or what is new of it, encoded.
#[derive(Debug, Default, PartialEq)]
pub struct Blobs {
    pub progress: Option<Vec<u8>>,
    pub seasons: Option<Vec<u8>>,
    pub digest: Option<Vec<u8>>,
    /// Runs of samples in time order, each with the time of its last.
    pub batches: Vec<(f64, Vec<u8>)>,
}

pub struct Database {
    connection: Connection,
    /// Records passed over since [`Self::take_damaged`].
    damaged: u64,
}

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
        let database = Self { connection, damaged: 0 };
        database.add_missing_tables();
        if version < SCHEMA_VERSION {
            // On a full disk this fails too, and then nothing of the new version is written either.
            let _ = database.connection.pragma_update(None, "user_version", SCHEMA_VERSION);
        }
        Ok(database)
    }

    /// On a full disk this fails, and the tables that exist can still be read.
    fn add_missing_tables(&self) {
        let _ = self.connection.execute_batch(SCHEMA);
    }

    /// Copies in every record that can be read from a corrupt file. Returns their number.
    pub fn salvage(&mut self, corrupt: &Path) -> usize {
        salvage::copy(corrupt, &mut self.connection, &TABLES)
    }

    /// The number of damaged records met since the last call.
    pub fn take_damaged(&mut self) -> u64 {
        std::mem::take(&mut self.damaged)
    }

    /// Every stored system, with the time of its newest sample.
    pub fn systems(&mut self) -> Result<Vec<(Identity, f64)>, Error> {
        let mut query =
            self.connection.prepare("SELECT name, entry, fingerprint, labels, latest FROM systems")?;
        let system = |row: &rusqlite::Row<'_>| -> rusqlite::Result<_> {
            let labels = serde_json::from_str(&row.get::<_, String>(3)?).unwrap_or_default();
            let (name, fingerprint): (String, String) = (row.get(0)?, row.get(2)?);
            let name = name.strip_suffix(&format!("{SHELVED}{fingerprint}")).unwrap_or(&name).into();
            let identity = Identity { name, entry: row.get(1)?, fingerprint, labels };
            Ok((identity, row.get(4)?))
        };
        let rows = query.query_map([], |row| Ok(system(row).inspect_err(|_| self.damaged += 1).ok()))?;
        Ok(rows.filter_map(Result::transpose).collect::<Result<_, _>>()?)
    }

    /// All that a system has learned, which leaves out its digest.
    pub fn read(&mut self, identity: &Identity) -> Result<Blobs, Error> {
        let Some(id) = self.id_of(identity)? else { return Ok(Blobs::default()) };
        let (progress, seasons) = (self.blob("progress", id)?, self.blob("seasons", id)?);
        let mut query = self
            .connection
            .prepare_cached("SELECT latest, data FROM batches WHERE system = ? ORDER BY latest")?;
        let rows = query.query_map([id], |row| {
            let batch = row.get(0).ok().zip(unseal(row.get_ref(1)?));
            self.damaged += u64::from(batch.is_none());
            Ok(batch)
        })?;
        let batches = rows.filter_map(Result::transpose).collect::<Result<_, _>>()?;
        Ok(Blobs { progress, seasons, digest: None, batches })
    }

    /// What a system last published.
    pub fn digest(&mut self, identity: &Identity) -> Result<Option<Vec<u8>>, Error> {
        self.id_of(identity)?.map_or(Ok(None), |id| self.blob("digests", id))
    }

    fn id_of(&self, identity: &Identity) -> Result<Option<i64>, Error> {
        let mut query = self.connection.prepare_cached(
            "SELECT id FROM systems WHERE name IN (?1, ?1 || ?3 || ?2) AND fingerprint = ?2",
        )?;
        Ok(query.query_row([&identity.name, &identity.fingerprint, SHELVED], |row| row.get(0)).optional()?)
    }

    fn blob(&mut self, table: &str, id: i64) -> Result<Option<Vec<u8>>, Error> {
        let mut query =
            self.connection.prepare_cached(&format!("SELECT data FROM {table} WHERE system = ?"))?;
        let found = query.query_row([id], |row| Ok(unseal(row.get_ref(0)?))).optional()?;
        self.damaged += u64::from(found == Some(None));
        Ok(found.flatten())
    }

    /// Adds what is new of a system, and drops its samples outside the `window` that ends at `latest`.
    pub fn write(
        &mut self,
        identity: &Identity,
        window: f64,
        latest: f64,
        blobs: &Blobs,
    ) -> Result<(), Error> {
        self.transact(identity, window, latest, blobs).inspect_err(|_| self.add_missing_tables())
    }

    fn transact(
        &mut self,
        identity: &Identity,
        window: f64,
        latest: f64,
        blobs: &Blobs,
    ) -> Result<(), Error> {
        let Identity { name, entry, fingerprint, labels } = identity;
        let labels = serde_json::to_string(labels).unwrap_or_default();
        let transaction = self.connection.transaction()?;
        let execute =
            |sql: &str, values: &[&dyn rusqlite::ToSql]| transaction.prepare_cached(sql)?.execute(values);
        let shelve = "UPDATE OR REPLACE systems SET name = name || ?3 || fingerprint WHERE name = ?1 AND fingerprint != ?2";
        if execute(shelve, params![name, fingerprint, SHELVED])? > 0 {
            execute(
                "UPDATE systems SET name = ?1 WHERE name = ?1 || ?3 || ?2",
                params![name, fingerprint, SHELVED],
            )?;
            execute(
                "DELETE FROM systems WHERE id IN (
                     SELECT id FROM systems WHERE name = ?1 || ?2 || fingerprint ORDER BY latest DESC LIMIT -1 OFFSET ?3
                 )",
                params![name, SHELVED, MOST_SHELVED],
            )?;
        }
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
        for (end, data) in &blobs.batches {
            execute("REPLACE INTO batches VALUES (?, ?, ?)", params![id, end, seal(data)])?;
        }
        for (table, data) in
            [("progress", &blobs.progress), ("seasons", &blobs.seasons), ("digests", &blobs.digest)]
        {
            if let Some(data) = data {
                execute(&format!("REPLACE INTO {table} VALUES (?, ?)"), params![id, seal(data)])?;
            }
        }
        Ok(transaction.commit()?)
    }

    /// Drops what belongs to systems that are gone, and gives the space back.
    pub fn sweep(&self, now: f64) -> Result<(), Error> {
        self.connection.execute("DELETE FROM systems WHERE latest < ?", [now - KEEP_UNSEEN])?;
        self.connection.execute(
            "DELETE FROM batches WHERE system IN (SELECT id FROM systems WHERE latest + window < ?)",
            [now],
        )?;
        // The pragma frees one page for each row that is fetched.
        Ok(self.connection.pragma_query(None, "incremental_vacuum", |_| Ok(()))?)
    }

    /// Runs statements that bring about a fault.
    #[cfg(test)]
    pub fn execute(&self, sql: &str) {
        self.connection.execute_batch(sql).unwrap();
    }
}

fn seal(data: &[u8]) -> Vec<u8> {
    [data, &stable_hash(data).to_le_bytes()].concat()
}

fn unseal(value: ValueRef<'_>) -> Option<Vec<u8>> {
    let (data, checksum) = value.as_blob().ok()?.split_last_chunk()?;
    (*checksum == stable_hash(data).to_le_bytes()).then(|| data.to_vec())
}
