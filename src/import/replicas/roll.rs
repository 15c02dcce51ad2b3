//! Which replicas there are at each time, and the totals of their columns.
//!
//! A replica that is unread is taken to be like the rest, as it is in a live source.

use std::collections::BTreeMap;

use super::{Member, Members, Tags};
use crate::import::meaning::Kind;
use crate::import::plausibility::difference_counters;
use crate::import::problem::Problem;
use crate::import::series::Series;
use crate::import::sheet::usual_step;
use crate::software::labels::stable_hash;
use crate::stats::{mean, weighted_mean};
use crate::window::{Name, ReplicaState};

/// A replica that comes back within this many rows was unread. After more, it had gone.
const LONGEST_ABSENCE: usize = 4;

/// One measurement of one class or resource.
pub type Column = (Kind, String);

/// One replica at one time.
#[derive(Clone)]
pub(super) struct Entry {
    /// An index into [`Roll::replicas`].
    pub replica: usize,
    pub tags: Tags,
    pub state: ReplicaState,
    /// By the replica's own columns.
    values: Vec<Option<f64>>,
}

pub(super) struct Known {
    pub id: u64,
    pub name: Name,
    /// The place of each of its columns among its values.
    columns: BTreeMap<Column, usize>,
}

#[derive(Default)]
pub struct Roll {
    pub(super) replicas: Vec<Known>,
    /// In time order.
    pub(super) rows: Vec<(f64, Vec<Entry>)>,
    /// The tags of the whole system, in time order.
    pub(super) common: Vec<(f64, Tags)>,
    /// A series of each column, without its points.
    columns: BTreeMap<Column, Series>,
}

impl Known {
    pub fn has(&self, kind: Kind, name: &str) -> bool {
        self.columns.contains_key(&(kind, name.into()))
    }

    pub fn counts_requests(&self) -> bool {
        self.columns.keys().any(|(kind, _)| *kind == Kind::Throughput)
    }
}

/// Puts times on one grid, where each replica was read at its own moment.
fn aligner(members: &BTreeMap<Name, Member>) -> impl Fn(f64) -> f64 + use<> {
    let gaps = members.values().flat_map(|member| member.tags.windows(2).map(|pair| pair[1].0 - pair[0].0));
    let step = usual_step(&gaps.filter(|gap| *gap > 0.0).collect::<Vec<_>>());
    let mut times: Vec<f64> = members.values().flat_map(|member| &member.tags).map(|row| row.0).collect();
    times.sort_by(f64::total_cmp);
    times.dedup();
    let first = times.first().copied().unwrap_or(0.0);
    let step = step.filter(|step| times.windows(2).any(|pair| pair[1] - pair[0] <= 0.5 * step));
    move |time| step.map_or(time, |step| first + ((time - first) / step).round() * step)
}

impl Roll {
    /// Also adds to `warnings` what was read otherwise than its heading says.
    pub fn of(Members(mut members): Members, warnings: &mut Vec<String>) -> Result<Self, Problem> {
        members.values_mut().for_each(|member| member.tags.sort_by(|a, b| a.0.total_cmp(&b.0)));
        let mut roll = Self { common: members.remove("").unwrap_or_default().tags, ..Self::default() };
        let align = aligner(&members);
        let mut times: Vec<f64> =
            members.values().flat_map(|member| &member.tags).map(|row| align(row.0)).collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        roll.rows = times.iter().map(|&time| (time, Vec::new())).collect();
        let row_of = |time: f64| times.partition_point(|own| *own < align(time));
        for (name, mut member) in members {
            let same_times =
                |pair: &[Series]| pair[0].points.iter().map(|p| p.0).eq(pair[1].points.iter().map(|p| p.0));
            if member.series.windows(2).all(same_times) {
                let warning = difference_counters(&mut member.series);
                warnings.extend(warning.filter(|warning| !warnings.contains(warning)));
            }
            if let Some(problem) = member.series.iter().find_map(|series| series.excess.clone()) {
                return Err(problem);
            }
            member.series.retain(|series| series.values().next().is_some());
            roll.add(name, member, &row_of);
        }
        Ok(roll)
    }

    fn add(&mut self, name: Name, Member { series, tags }: Member, row_of: &impl Fn(f64) -> usize) {
        let blank = Entry {
            replica: self.replicas.len(),
            tags: Tags::default(),
            state: ReplicaState::Unread,
            values: vec![None; series.len()],
        };
        let (mut entries, mut last) = (BTreeMap::<usize, Entry>::new(), Tags::default());
        for (time, tags) in tags {
            // A release and a zone stand until the next.
            last = Tags {
                state: tags.state,
                release: tags.release.or(last.release),
                zone: tags.zone.or(last.zone),
            };
            let entry = entries.entry(row_of(time)).or_insert_with(|| blank.clone());
            entry.tags = Tags { state: last.state.or(entry.tags.state), ..last.clone() };
        }
        let mut columns = BTreeMap::new();
        for (place, mut series) in series.into_iter().enumerate() {
            for (time, value) in std::mem::take(&mut series.points) {
                if let Some(entry) = entries.get_mut(&row_of(time)) {
                    entry.values[place] = value.or(entry.values[place]);
                }
            }
            let column = (series.kind, series.name.clone());
            columns.insert(column.clone(), place);
            self.columns.entry(column).or_insert(series);
        }
        self.replicas.push(Known { id: stable_hash([&name]), name, columns });
        let (mut entries, mut is_present) = (entries.into_iter().peekable(), false);
        while let Some((row, mut entry)) = entries.next() {
            let is_read = entry.values.iter().any(Option::is_some);
            entry.state = entry.tags.state.unwrap_or(if is_read {
                ReplicaState::Serving
            } else {
                ReplicaState::Unread
            });
            let absent = |state| Entry { state, tags: entry.tags.clone(), ..blank.clone() };
            let next = entries.peek().map(|next| next.0).filter(|next| next - row <= LONGEST_ABSENCE + 1);
            let was_present = std::mem::replace(&mut is_present, entry.state != ReplicaState::Gone);
            match (entry.state, next) {
                (ReplicaState::Gone, _) => {
                    self.rows[row].1.extend(was_present.then(|| absent(ReplicaState::Gone)))
                }
                (_, Some(next)) => {
                    (row + 1..next).for_each(|row| self.rows[row].1.push(absent(ReplicaState::Unread)))
                }
                (_, None) => {
                    self.rows
                        .get_mut(row + 1)
                        .into_iter()
                        .for_each(|row| row.1.push(absent(ReplicaState::Gone)));
                    is_present = false;
                }
            }
            match entry.state {
                ReplicaState::Gone => {}
                ReplicaState::Unread => self.rows[row].1.push(absent(ReplicaState::Unread)),
                _ => self.rows[row].1.push(entry),
            }
        }
    }

    pub(super) fn value(&self, entry: &Entry, column: &Column) -> Option<f64> {
        entry.values[*self.replicas[entry.replica].columns.get(column)?]
    }

    /// Each column for the whole system.
    pub fn totals(&self) -> impl Iterator<Item = Series> {
        self.columns.iter().map(|(column, series)| Series {
            points: self.rows.iter().map(|(time, entries)| (*time, self.total(entries, column))).collect(),
            ..series.clone()
        })
    }

    fn total(&self, entries: &[Entry], column: &Column) -> Option<f64> {
        let (kind, name) = column;
        let has = |entry: &&Entry| self.replicas[entry.replica].columns.contains_key(column);
        let present = || entries.iter().filter(|entry| entry.state != ReplicaState::Gone).filter(has);
        let plain = mean(present().filter_map(|entry| self.value(entry, column)));
        let weight = match kind {
            Kind::Latency => Kind::Throughput,
            Kind::FailedLatency => Kind::Failed,
            Kind::RefusedLatency => Kind::Refused,
            Kind::Utilization => Kind::Servers,
            Kind::Servers | Kind::Slots | Kind::InUse | Kind::Steal => return plain,
            _ => return Some(plain? * present().count() as f64),
        };
        let weight = (weight, name.clone());
        let weighted =
            present().filter_map(|entry| self.value(entry, column).zip(self.value(entry, &weight)));
        weighted_mean(weighted).or(plain)
    }
}
