//! Files that tell replicas apart: a `replica` column, and a row for each replica and time.
//!
//! Each replica's rows are read as a sheet of their own. Their totals then stand beside the other columns, and each
//! sample gets its replicas once it is made.

mod attach;
mod roll;

use std::collections::BTreeMap;

pub use attach::count_replicas;
pub use roll::Roll;

use super::columns;
use super::meaning::{ColumnFlag, Meaning, Role, Tag};
use super::problem::Problem;
use super::series::{Found, Series};
use super::sheet::{Row, Sheet};
use crate::window::{Name, ReplicaState};

const STATES: [(&str, ReplicaState); 9] = [
    ("serving", ReplicaState::Serving),
    ("running", ReplicaState::Serving),
    ("ready", ReplicaState::Serving),
    ("starting", ReplicaState::Starting),
    ("pending", ReplicaState::Starting),
    ("unread", ReplicaState::Unread),
    ("unknown", ReplicaState::Unread),
    ("gone", ReplicaState::Gone),
    ("terminated", ReplicaState::Gone),
];

/// What a row's columns of text say.
#[derive(Debug, Clone, Default)]
struct Tags {
    state: Option<ReplicaState>,
    release: Option<Name>,
    zone: Option<Name>,
}

/// One replica's columns, and its tags at each time.
#[derive(Default)]
struct Member {
    series: Vec<Series>,
    tags: Vec<(f64, Tags)>,
}

/// The replicas of all files, by name. The empty name has the tags of rows that are of the whole system.
#[derive(Default)]
pub struct Members(BTreeMap<Name, Member>);

/// The columns of text in a sheet of measurements. In a long sheet such a column names a series, unless it is `replica`.
fn tag_columns(sheet: &Sheet, flags: &[ColumnFlag]) -> BTreeMap<Tag, usize> {
    let flagged = |heading: &String| flags.iter().find(|flag| flag.header == *heading).map(|flag| &flag.role);
    let has_meaning = |heading: &String| {
        matches!(flagged(heading), Some(Role::Holds(_)))
            || matches!(Meaning::of_heading(heading), Ok(Some(_)))
    };
    let is_wide = sheet.header.iter().any(has_meaning) || sheet.column_named("replica").is_some();
    let mut tags = BTreeMap::new();
    for (column, heading) in sheet.header.iter().enumerate() {
        match flagged(heading) {
            Some(Role::Names(tag)) => _ = tags.insert(*tag, column),
            Some(_) => {}
            None => Tag::of_heading(heading).filter(|_| is_wide).into_iter().for_each(|(tag, is_usual)| {
                if is_usual || !tags.contains_key(&tag) {
                    tags.insert(tag, column);
                }
            }),
        }
    }
    if !tags.contains_key(&Tag::Replica) {
        tags.remove(&Tag::State);
    }
    tags
}

impl Members {
    /// Reads a sheet: the rows of the whole system into `found`, and those of replicas into these.
    pub fn read(
        &mut self,
        mut sheet: Sheet,
        file: &str,
        flags: &[ColumnFlag],
        found: &mut Found,
    ) -> Result<(), Problem> {
        let add = |sheet: &Sheet, found: &mut Found, of_a_part: bool| {
            let is_given =
                |column: &&columns::Column<'_>| !of_a_part || column.cells().any(|cell| !cell.is_empty());
            columns::of(sheet)?.iter().filter(is_given).try_for_each(|column| found.add(column, file, flags))
        };
        let tags = tag_columns(&sheet, flags);
        if tags.is_empty() {
            return add(&sheet, found, false);
        }
        found.note_used(flags, |flag| {
            matches!(flag.role, Role::Names(_)) && sheet.header.contains(&flag.header)
        });
        let text = |row: &Row, tag| -> Option<Name> {
            Some(row.cells.get(*tags.get(&tag)?)?).filter(|cell| !cell.is_empty()).map(Name::from)
        };
        let mut parts = BTreeMap::<Name, Vec<Row>>::new();
        for row in std::mem::take(&mut sheet.rows) {
            parts.entry(text(&row, Tag::Replica).unwrap_or_default()).or_default().push(row);
        }
        let is_split = parts.len() > 1;
        for (name, rows) in parts {
            let (mut part, member) = (sheet.with_rows(rows), self.0.entry(name.clone()).or_default());
            for (time, row) in
                part.clocks.first().map(|clock| part.timed_rows(clock)).transpose()?.unwrap_or_default()
            {
                let state = text(row, Tag::State).map(|word| {
                    let state = STATES.iter().find(|(known, _)| word.eq_ignore_ascii_case(known));
                    let cause = "is no state. Write serving, starting, unread or gone";
                    state.map(|state| state.1).ok_or_else(|| part.problem(row, tags[&Tag::State], cause))
                });
                let (release, zone) = (text(row, Tag::Release), text(row, Tag::Zone));
                member.tags.push((time, Tags { state: state.transpose()?, release, zone }));
            }
            part.blank(&tags.values().copied().collect::<Vec<_>>());
            if name.is_empty() {
                add(&part, found, is_split)?;
                continue;
            }
            std::mem::swap(&mut found.series, &mut member.series);
            add(&part, found, true)?;
            std::mem::swap(&mut found.series, &mut member.series);
        }
        Ok(())
    }
}
