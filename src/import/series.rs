//! The columns of several files that have a meaning, as numbers in base units.

use super::cells::{Dimension, Unit, parse_quantity};
use super::columns::Column;
use super::meaning::{ColumnFlag, Kind, Meaning, Role};
use super::plausibility::divide_counts;
use super::problem::Problem;
use crate::words::{closest, printable, some_of};

/// Timing noise takes a busy share a little past 1. Beyond this it is a percentage or a number of cores.
pub const MOST_UTILIZATION: f64 = 1.5;

const MOST_REPLICAS: f64 = 5000.0;

/// One measurement over time.
#[derive(Debug, Clone)]
pub struct Series {
    pub kind: Kind,
    pub name: String,
    /// Whether its heading or its cells state a unit.
    pub has_unit: bool,
    /// In time order, each time once.
    pub points: Vec<(f64, Option<f64>)>,
    pub file: String,
    pub header_line: u64,
    /// The first busy share that is too large, which is an error unless the column is a counter.
    pub excess: Option<Problem>,
}

/// The series of all files, and the columns of numbers that have no meaning.
#[derive(Default)]
pub struct Found {
    pub series: Vec<Series>,
    pub unnamed: Vec<Unnamed>,
    /// What was read otherwise than its heading says.
    pub warnings: Vec<String>,
    /// How many columns each flag has matched.
    uses: Vec<usize>,
    headings: Vec<String>,
}

pub struct Unnamed {
    pub heading: String,
    legend: String,
    /// What its cells' unit suggests.
    kind: Option<Kind>,
}

impl Series {
    pub fn heading(&self) -> String {
        format!("`{}:{}`", self.kind.word(), printable(&self.name))
    }

    pub fn problem(&self, cause: impl Into<String>) -> Problem {
        Problem::at(self.header_line, cause).in_file(&self.file)
    }

    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.points.iter().filter_map(|point| point.1)
    }

    fn read(column: &Column<'_>, meaning: Meaning, file: &str) -> Result<Self, Problem> {
        let (sheet, kind) = (column.sheet, meaning.kind);
        let mut series = Self {
            kind,
            name: meaning.name,
            has_unit: meaning.unit.is_some(),
            points: Vec::with_capacity(column.rows.len()),
            file: file.into(),
            header_line: sheet.header_line,
            excess: None,
        };
        let mut last_line = 0;
        for &(time, row) in &column.rows {
            let Some(row) = row else {
                // Prometheus has no series for a class that has had no requests.
                series.points.push((time, (kind.dimension() == Dimension::Rate).then_some(0.0)));
                continue;
            };
            let refuse = |cause: &str| sheet.problem(row, column.cell, cause);
            let value = match sheet.quantity(row, column.cell)? {
                Some((_, Some(unit))) if unit.dimension != kind.dimension() => {
                    return Err(refuse(&format!("has a unit that `{}` cannot have", kind.word())));
                }
                Some((value, unit)) => {
                    series.has_unit |= unit.is_some();
                    Some(unit.or(meaning.unit).map_or(value, |unit| unit.to_base(value)))
                }
                None => None,
            };
            if kind == Kind::Servers && value == Some(0.0) {
                return Err(refuse("must be more than 0"));
            }
            if kind == Kind::Replicas && value > Some(MOST_REPLICAS) {
                return Err(refuse(&format!("is more than the limit of {MOST_REPLICAS} replicas")));
            }
            if kind.dimension() == Dimension::Share
                && series.excess.is_none()
                && value > Some(MOST_UTILIZATION)
            {
                let cause = "is not a busy share from 0 to 1. For percentages, end the heading with ` (%)`. Divide busy \
                             cores by the number of cores";
                series.excess = Some(refuse(cause).in_file(file));
            }
            match series.points.last() {
                // Overlapping exports repeat whole rows.
                Some(&(last, known)) if last == time && known == value => {}
                Some(&(last, _)) if last == time => {
                    return Err(sheet.repeated_time(row, column.time_cell, last_line));
                }
                _ => series.points.push((time, value)),
            }
            last_line = row.line;
        }
        Ok(series)
    }

    /// Adds the same measurement from another file or panel, which may cover other times.
    fn merge(&mut self, other: Self) -> Result<(), Problem> {
        self.points.extend(&other.points);
        self.points.sort_by(|a, b| a.0.total_cmp(&b.0).then(b.1.is_some().cmp(&a.1.is_some())));
        let disagree = |pair: &[(f64, Option<f64>)]| {
            pair[0].0 == pair[1].0 && pair[1].1.is_some() && pair[0].1 != pair[1].1
        };
        if self.points.windows(2).any(disagree) {
            let elsewhere =
                if self.file == other.file { String::new() } else { format!(", here and in {}", self.file) };
            return Err(other.problem(format!(
                "the column {} appears twice{elsewhere}, with different values for one time. Give each its own name",
                self.heading()
            )));
        }
        self.points.dedup_by_key(|point| point.0);
        self.excess = self.excess.take().or(other.excess);
        Ok(())
    }
}

impl Found {
    pub fn add(&mut self, column: &Column<'_>, file: &str, flags: &[ColumnFlag]) -> Result<(), Problem> {
        let is_new = !self.headings.contains(&column.heading);
        self.headings.extend(is_new.then(|| column.heading.clone()));
        let own = Meaning::of_heading(&column.heading);
        let is_legend = !matches!(own, Ok(Some(_)));
        let holds_numbers = column.sheet.holds_numbers(column.cells());
        let role = match self.flag_for(column, file, flags, holds_numbers && is_legend) {
            Some(flag) => Some(flag.role.clone()),
            None => own.map_err(|cause| Problem::at(column.sheet.header_line, cause))?.map(Role::Holds),
        };
        let mut meaning = match role {
            Some(Role::Holds(meaning)) => meaning,
            None if holds_numbers && !column.heading.is_empty() => {
                if self.unnamed.iter().all(|known| known.heading != column.heading) {
                    self.unnamed.push(Unnamed::of(column));
                }
                return Ok(());
            }
            _ => return Ok(()),
        };
        let legend = column.legend();
        let (name, unit) = meaning.kind.split_unit(&legend);
        meaning.unit = meaning.unit.or(unit);
        if meaning.name.is_empty() {
            meaning.name = name.into();
        }
        let mut series = Series::read(column, meaning, file)?;
        if is_legend && series.kind.dimension() == Dimension::Rate && column.heading == legend {
            self.warnings.extend(divide_counts(&mut series, &legend).filter(|_| is_new));
        }
        match self.series.iter_mut().find(|known| (known.kind, &known.name) == (series.kind, &series.name)) {
            Some(known) => known.merge(series)?,
            None => self.series.push(series),
        }
        Ok(())
    }

    /// Flags that repeat a header go to the columns with that header in turn.
    fn flag_for<'a>(
        &mut self,
        column: &Column<'_>,
        file: &str,
        flags: &'a [ColumnFlag],
        follows_file: bool,
    ) -> Option<&'a ColumnFlag> {
        self.uses.resize(flags.len(), 0);
        let files = [file, file.rsplit(['/', '\\']).next().unwrap_or(file)];
        let headings = [column.heading.clone(), column.legend()];
        let is_heading = |text: &str| headings.iter().any(|heading| heading == text);
        let tests: [&dyn Fn(&str) -> bool; 3] = [
            &|text| {
                files.iter().any(|file| {
                    text.strip_prefix(file).and_then(|rest| rest.strip_prefix(':')).is_some_and(is_heading)
                })
            },
            &is_heading,
            &|text| follows_file && files.contains(&text),
        ];
        let index = tests.iter().find_map(|test| {
            (0..flags.len()).filter(|&index| test(&flags[index].header)).min_by_key(|&index| self.uses[index])
        })?;
        self.uses[index] += 1;
        flags.get(index)
    }

    /// Counts some flags as having matched a column.
    pub fn note_used(&mut self, flags: &[ColumnFlag], is_used: impl Fn(&ColumnFlag) -> bool) {
        self.uses.resize(flags.len(), 0);
        self.uses.iter_mut().zip(flags).for_each(|(uses, flag)| *uses += usize::from(is_used(flag)));
    }

    /// Why a flag matched no column, if one did not.
    pub fn unused_flag(&self, flags: &[ColumnFlag]) -> Option<String> {
        let is_unused = |(index, flag): &(usize, &ColumnFlag)| {
            flag.role != Role::Time && self.uses.get(*index).is_none_or(|uses| *uses == 0)
        };
        let (_, flag) = flags.iter().enumerate().find(is_unused)?;
        let advice = match closest(&flag.header, self.headings.iter().map(String::as_str)) {
            Some(meant) => format!("Did you mean `{}`?", printable(meant)),
            None => format!("The columns are: {}", some_of(&self.headings)),
        };
        Some(format!(
            "--column names `{}`, and no further column has that header. {advice}",
            printable(&flag.header)
        ))
    }

    /// How to give the unnamed columns a meaning, with `usual` for those whose cells suggest none.
    pub fn advice(&self, usual: Kind) -> String {
        let flag = |column: &Unnamed| {
            let text =
                format!("{}={}:{}", column.heading, column.kind.unwrap_or(usual).word(), column.legend);
            format!("--column '{}'", printable(&text).replace('\'', "'\\''"))
        };
        let suggested: Vec<String> =
            self.unnamed.iter().filter(|column| column.kind.is_some()).take(6).map(flag).collect();
        match self.unnamed.first() {
            None => String::new(),
            Some(first) => format!(
                ". These columns do not say what they hold: {}. Tell it with {}, and the like",
                some_of(self.unnamed.iter().map(|column| &column.heading)),
                if suggested.is_empty() { flag(first) } else { suggested.join(" ") }
            ),
        }
    }
}

impl Unnamed {
    fn of(column: &Column<'_>) -> Self {
        let unit = column.cells().find_map(|cell| parse_quantity(cell, column.sheet.decimal_mark).ok()??.1);
        let kinds = [Kind::Throughput, Kind::Latency, Kind::Utilization];
        let kind =
            kinds.into_iter().find(|kind| unit.is_some_and(|unit: Unit| unit.dimension == kind.dimension()));
        Self { heading: column.heading.clone(), legend: column.legend(), kind }
    }
}
