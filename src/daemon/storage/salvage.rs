//! Copying the readable rows out of an SQLite file that has damaged pages.
//!
//! A scan ends at the first damaged page. It is taken up again at a later row id, and what that skipped is then read
//! backwards, so only the rows on the damaged pages are lost.

use std::path::Path;

use rusqlite::{Connection, Result, Row, params_from_iter};

/// Each attempt to get past damage goes further by this fraction of the way already gone: 700 attempts span all ids.
const SKIP_DIVISOR: i64 = 16;

/// Copies what it can of `tables` from the file `corrupt` to those of the same name in `sound`. Returns how many rows.
pub fn copy(corrupt: &Path, sound: &mut Connection, tables: &[&str]) -> usize {
    let Ok(corrupt) = Connection::open(corrupt) else { return 0 };
    // With a writable schema, SQLite puts up with a file that is cut short.
    let _ = corrupt.execute_batch("PRAGMA locking_mode = exclusive; PRAGMA writable_schema = on;");
    tables.iter().map(|table| copy_table(&corrupt, sound, table).unwrap_or(0)).sum()
}

fn copy_table(corrupt: &Connection, sound: &mut Connection, table: &str) -> Result<usize> {
    let select = format!("SELECT rowid, * FROM {table} WHERE rowid");
    let mut forwards = corrupt.prepare(&format!("{select} >= ? ORDER BY rowid"))?;
    let mut backwards = corrupt.prepare(&format!("{select} BETWEEN ? AND ? ORDER BY rowid DESC"))?;
    let columns = 1..forwards.column_count();
    let transaction = sound.transaction()?;
    let mut insert = transaction
        .prepare(&format!("INSERT INTO {table} VALUES ({})", vec!["?"; columns.len()].join(",")))?;
    let mut copied = 0;
    // A row whose system is lost breaks a constraint, and is left out.
    let mut keep = |row: &Row<'_>| {
        let values = columns.clone().filter_map(|column| row.get_ref(column).ok());
        copied += insert.execute(params_from_iter(values)).unwrap_or(0);
    };

    // Rows from `unread` on are still to be copied. The scan starts at `next`, which is further after a failure.
    let (mut unread, mut next) = (0_i64, 0_i64);
    while next < i64::MAX {
        let (skipped, mut rows) = (unread..next, forwards.query([next])?);
        let finished = loop {
            match rows.next().map(|row| row.map(|row| (row.get::<_, i64>(0), row))) {
                Ok(Some((Ok(id), row))) if id >= next => {
                    keep(row);
                    next = id.saturating_add(1);
                    unread = next;
                }
                Ok(None) => break true,
                _ => break false,
            }
        };
        if !skipped.is_empty() && (finished || unread > skipped.start) {
            let mut rows = backwards.query([skipped.start, skipped.end - 1])?;
            while let Ok(Some(row)) = rows.next() {
                keep(row);
            }
        }
        next = if finished { i64::MAX } else { next.saturating_add(1 + (next - unread) / SKIP_DIVISOR) };
    }
    drop(insert);
    transaction.commit().map(|()| copied)
}
