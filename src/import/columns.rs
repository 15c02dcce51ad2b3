//! A sheet's columns of values, each with its own times.
//!
//! A wide sheet has a column for each series, and one of times for each panel that was pasted into it. A long sheet
//! has a row for each series and time, and columns of text that name the series.

use std::collections::BTreeMap;

use super::meaning::{Kind, Meaning};
use super::problem::Problem;
use super::sheet::{Row, Sheet};

/// Headings of a long sheet's one column of values.
const VALUE_HEADINGS: [&str; 4] = ["value", "_value", "metric_value", "values"];

/// One series as the file has it.
pub struct Column<'a> {
    pub sheet: &'a Sheet,
    pub heading: String,
    /// The positions in a row of its time and its value.
    pub time_cell: usize,
    pub cell: usize,
    /// In time order. A long sheet has no row for a series at a time when only others have a value.
    pub rows: Vec<(f64, Option<&'a Row>)>,
}

impl Column<'_> {
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.rows.iter().filter_map(|(_, row)| row.as_ref()?.cells.get(self.cell))
    }

    /// The heading as a name. A legend such as `rate{handler="/a"}` gives its labels' values.
    pub fn legend(&self) -> String {
        let inside =
            self.heading.strip_suffix('}').and_then(|rest| rest.split_once('{')).map_or("", |parts| parts.1);
        let values: Vec<&str> = inside.split('"').skip(1).step_by(2).collect();
        if values.is_empty() { self.heading.clone() } else { values.join(" ") }
    }
}

pub fn of(sheet: &Sheet) -> Result<Vec<Column<'_>>, Problem> {
    let mut columns = Vec::new();
    for (index, clock) in sheet.clocks.iter().enumerate() {
        let rows = sheet.timed_rows(clock)?;
        let start = if index == 0 { 0 } else { clock.column };
        let end = sheet.clocks.get(index + 1).map_or(sheet.header.len(), |next| next.column);
        let cells: Vec<usize> = (start..end).filter(|cell| !sheet.is_about_time(*cell)).collect();
        let wide = |&cell: &usize| Column {
            sheet,
            heading: sheet.header[cell].clone(),
            time_cell: clock.column,
            cell,
            rows: rows.iter().map(|&(time, row)| (time, Some(row))).collect(),
        };
        columns.extend(
            pivoted(sheet, clock.column, &cells, &rows).unwrap_or_else(|| cells.iter().map(wide).collect()),
        );
    }
    Ok(columns)
}

/// The series of a long sheet. `None` if it is wide.
fn pivoted<'a>(
    sheet: &'a Sheet,
    time_cell: usize,
    cells: &[usize],
    rows: &[(f64, &'a Row)],
) -> Option<Vec<Column<'a>>> {
    let heading = |cell: usize| sheet.header[cell].as_str();
    if cells.iter().any(|&cell| Meaning::of_heading(heading(cell)) != Ok(None)) {
        return None;
    }
    let is_value = |cell: usize| VALUE_HEADINGS.iter().any(|name| heading(cell).eq_ignore_ascii_case(name));
    let has_value = cells.iter().any(|&cell| is_value(cell));
    let (values, keys): (Vec<usize>, Vec<usize>) = cells.iter().partition(|&&cell| match has_value {
        true => is_value(cell),
        false => sheet.holds_numbers(rows.iter().filter_map(|(_, row)| row.cells.get(cell))),
    });
    let mut times: Vec<f64> = rows.iter().map(|(time, _)| *time).collect();
    times.dedup();
    if keys.is_empty() || times.len() == rows.len() && !has_value {
        return None;
    }
    // A column that says the same in every row names nothing, unless it is the only one.
    let tells = |cell: &usize| {
        let first = rows.first().and_then(|(_, row)| row.cells.get(*cell));
        first.and_then(Kind::parse).is_some() || rows.iter().any(|(_, row)| row.cells.get(*cell) != first)
    };
    let keys = Some(keys.iter().copied().filter(tells).collect::<Vec<_>>())
        .filter(|telling| !telling.is_empty())
        .unwrap_or(keys);
    let mut by_key = BTreeMap::<String, Vec<(f64, &Row)>>::new();
    for &(time, row) in rows {
        let words = keys.iter().filter_map(|&cell| row.cells.get(cell)).filter(|word| !word.is_empty());
        let (kinds, rest): (Vec<&str>, Vec<&str>) = words.partition(|word| Kind::parse(word).is_some());
        let key =
            if kinds.is_empty() { rest.join(" ") } else { format!("{}:{}", kinds.join(" "), rest.join(" ")) };
        by_key.entry(key).or_default().push((time, row));
    }
    // Keys that are nearly all different are notes or IDs, and would make a table of the square of the file's size.
    if by_key.len() * times.len() > 100 * rows.len() {
        return None;
    }
    let series = by_key.iter().flat_map(|(key, own)| values.iter().map(move |&cell| (key, own, cell)));
    let columns = series.map(|(key, own, cell)| {
        let is_absent = |time: &&f64| own.binary_search_by(|(own, _)| own.total_cmp(time)).is_err();
        let mut rows: Vec<_> = own.iter().map(|&(time, row)| (time, Some(row))).collect();
        rows.extend(times.iter().filter(is_absent).map(|&time| (time, None)));
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let heading = if has_value { key.clone() } else { format!("{}:{key}", heading(cell)) };
        Column { sheet, heading, time_cell, cell, rows }
    });
    Some(columns.collect())
}
