//! Bytes to tables: a header, rows of cells, and the columns that hold times.

use std::borrow::Cow;

use csv::StringRecord;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::cells::{self, DecimalMark, Unit};
use super::meaning::Tag;
use super::problem::Problem;
use super::{query_range, times};
use crate::stats::median;
use crate::words::printable;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// The likeliest first.
const TIME_HEADINGS: [&str; 8] =
    ["time", "timestamp", "@timestamp", "_time", "datetime", "date time", "ts", "date"];
const SUMMARY_WORDS: [&str; 5] = ["total", "totals", "grand total", "sum", "average"];
/// How far down a title and export details may push the header.
const LINES_ABOVE_HEADER: usize = 50;

/// A table with at least one column of times.
pub struct Sheet {
    pub header: Vec<String>,
    pub header_line: u64,
    /// One for each panel that was pasted side by side.
    pub clocks: Vec<Clock>,
    pub rows: Vec<Row>,
    pub decimal_mark: DecimalMark,
}

/// Where the times of some columns are.
#[derive(Clone)]
pub struct Clock {
    pub column: usize,
    /// A column of dates, for times of day that have none.
    date: Option<usize>,
}

pub struct Row {
    pub line: u64,
    pub cells: StringRecord,
}

/// The place of a heading among the [`TIME_HEADINGS`]. `Time (UTC)` and a pasted panel's `Time 2` count as `time`.
fn time_rank(heading: &str) -> Option<usize> {
    let word =
        heading.split_once('(').filter(|(_, zone)| zone.contains("UTC")).map_or(heading, |(word, _)| word);
    let word = word.trim_end_matches(|c: char| c.is_ascii_digit()).trim_end_matches([' ', '.', '_']);
    TIME_HEADINGS.iter().position(|name| word.eq_ignore_ascii_case(name))
}

impl Sheet {
    /// The tables of a file, of which each has its own header. `named` are more headings of columns of times.
    pub fn parse(text: &str, named: &[&str]) -> Result<Vec<Self>, Problem> {
        if let Some(text) = query_range::within(text) {
            let sheet = Self::with_header(&query_range::HEADER[..].into(), 1, &[]);
            let rows =
                query_range::rows(text)?.into_iter().map(|cells| Row { line: 1, cells: cells[..].into() });
            return Ok(Vec::from_iter(sheet.map(|sheet| Self {
                rows: rows.collect(),
                decimal_mark: DecimalMark::Point,
                ..sheet
            })));
        }
        let (mut sheet, separator, body) = find_header(text, named)?;
        let mut sheets = Vec::new();
        let mut lines = LineCounter { text: body.as_bytes(), offset: 0, line: sheet.header_line + 1 };
        for record in reader(body, separator).records() {
            let cells = record.map_err(|error| Problem::whole(error.to_string()))?;
            let line = lines.at(cells.position().map_or(0, |position| position.byte() as usize));
            let may_be_header = !cells.iter().any(|cell| cell.starts_with(|c: char| c.is_ascii_digit()));
            match may_be_header.then(|| Self::with_header(&cells, line, named)).flatten() {
                Some(next) if next.header == sheet.header => {}
                Some(next) => sheets.push(std::mem::replace(&mut sheet, next)),
                None if sheet.is_data(&cells, line)? => sheet.rows.push(Row { line, cells }),
                None => {}
            }
        }
        // What looked like a header with no rows was a line of the title.
        sheets.retain(|sheet| !sheet.rows.is_empty());
        if sheet.rows.is_empty() && sheets.is_empty() {
            return Err(Problem::at(sheet.header_line, "there are no rows below the header"));
        }
        sheets.extend(Some(sheet).filter(|sheet| !sheet.rows.is_empty()));
        for sheet in &mut sheets {
            // The point of a release such as 1.10 is no decimal mark.
            let is_text: Vec<bool> =
                sheet.header.iter().map(|name| Tag::of_heading(name).is_some()).collect();
            let cells = sheet.rows.iter().flat_map(|row| row.cells.iter().zip(&is_text));
            sheet.decimal_mark = match DecimalMark::of(cells.filter(|cell| !cell.1).map(|cell| cell.0)) {
                DecimalMark::Unknown if separator == b';' => DecimalMark::Doubtful,
                mark => mark,
            };
        }
        Ok(sheets)
    }

    /// A sheet with no rows, if one of these cells heads a column of times.
    fn with_header(cells: &StringRecord, header_line: u64, named: &[&str]) -> Option<Self> {
        // After "a, " a quote no longer opens a quoted cell, and so stays in the text.
        let header: Vec<String> = cells.iter().map(|cell| cells::unquoted(cell).to_owned()).collect();
        let rank = |column: usize| match named.contains(&header[column].as_str()) {
            true => Some(0),
            // Of `time` and `timestamp`, the first column is taken.
            false => time_rank(&header[column]).map(|rank| rank.max(1)),
        };
        let best = (0..header.len()).filter_map(rank).min()?;
        let mut columns: Vec<usize> =
            (0..header.len()).filter(|&column| rank(column) == Some(best)).collect();
        let first = *columns.first()?;
        // A second panel repeats the first one's heading, and has columns of its own.
        columns.retain(|&column| {
            column == first
                || column + 1 < header.len() && time_rank(&header[column]) == time_rank(&header[first])
        });
        // A title's "Date: ..." has no other columns beside it.
        if best > 1
            && header
                .iter()
                .filter(|name| !name.is_empty())
                .skip(1)
                .all(|name| name.starts_with(|c: char| c.is_ascii_digit()))
            && header.len() > 1
        {
            return None;
        }
        let date = header.iter().position(|name| name.eq_ignore_ascii_case("date"));
        let clocks = columns.into_iter().map(|column| Clock { column, date }).collect();
        Some(Self { header, header_line, clocks, rows: Vec::new(), decimal_mark: DecimalMark::Unknown })
    }

    /// The same table with other rows.
    pub fn with_rows(&self, rows: Vec<Row>) -> Self {
        Self { header: self.header.clone(), clocks: self.clocks.clone(), rows, ..*self }
    }

    /// Empties some columns, with their headings.
    pub fn blank(&mut self, columns: &[usize]) {
        columns.iter().for_each(|&column| self.header[column].clear());
        for row in &mut self.rows {
            let cells = row.cells.iter().enumerate();
            row.cells =
                cells.map(|(column, cell)| if columns.contains(&column) { "" } else { cell }).collect();
        }
    }

    pub fn column_named(&self, name: &str) -> Option<usize> {
        self.header.iter().position(|heading| heading.eq_ignore_ascii_case(name))
    }

    pub fn is_about_time(&self, column: usize) -> bool {
        self.clocks.iter().any(|clock| clock.column == column) || time_rank(&self.header[column]).is_some()
    }

    /// Whether most of the cells that are not empty are numbers.
    pub fn holds_numbers<'a>(&self, cells: impl Iterator<Item = &'a str>) -> bool {
        let parsed = cells
            .map(|cell| cells::parse_quantity(cell, DecimalMark::Point))
            .filter(|cell| *cell != Ok(None));
        parsed.take(200).map(|cell| if cell.is_ok() { 1 } else { -1 }).sum::<i32>() > 0
    }

    /// The non-negative number in a cell, and its unit; `None` where the cell says that it is missing.
    pub fn quantity(&self, row: &Row, column: usize) -> Result<Option<(f64, Option<Unit>)>, Problem> {
        match cells::parse_quantity(row.cells.get(column).unwrap_or_default(), self.decimal_mark) {
            Ok(Some((value, _))) if value < 0.0 => Err(self.problem(row, column, "is negative")),
            Ok(value) => Ok(value),
            Err(cause) => Err(self.problem(row, column, cause)),
        }
    }

    pub fn problem(&self, row: &Row, column: usize, cause: &str) -> Problem {
        let cell: String = row.cells.get(column).unwrap_or_default().chars().take(60).collect();
        let heading = self.header.get(column).map_or("", String::as_str);
        Problem::at(
            row.line,
            format!("`{}` in the column `{}` {cause}", printable(&cell), printable(heading)),
        )
    }

    /// The problem of a row that has the time of an `earlier` line, and other values.
    pub fn repeated_time(&self, row: &Row, column: usize, earlier: u64) -> Problem {
        let advice = match row.cells.get(column).map_or(0, |cell| cell.matches(':').count()) {
            0 => ". If the rows are of several replicas, name each in a `replica` column",
            1 => {
                ". A spreadsheet may have dropped the seconds: format the column to show them, and save it again"
            }
            _ => ". If the clocks went back then, export the times in UTC",
        };
        self.problem(
            row,
            column,
            &format!("is also the time of line {earlier}, which has other values{advice}"),
        )
    }

    /// Blank rows, comments, code fences and a spreadsheet's totals are not data.
    fn is_data(&self, cells: &StringRecord, line: u64) -> Result<bool, Problem> {
        let Some(first) = cells.iter().find(|cell| !cell.is_empty()) else { return Ok(false) };
        let has_time = || {
            self.clocks.iter().any(|clock| {
                cells.get(clock.column).is_some_and(|cell| cell.contains(|c: char| c.is_ascii_digit()))
            })
        };
        let summary = SUMMARY_WORDS.iter().any(|word| first.trim_end_matches(':').eq_ignore_ascii_case(word));
        if summary && !has_time() || first.starts_with("```") || first.starts_with("# ") {
            return Ok(false);
        }
        if cells.iter().skip(self.header.len()).any(|cell| !cell.is_empty()) {
            let (found, expected) = (cells.len(), self.header.len());
            let advice =
                "If its numbers have decimal commas, quote them or separate the cells with semicolons";
            return Err(Problem::at(
                line,
                format!("the row has {found} cells and the header {expected}. {advice}"),
            ));
        }
        Ok(true)
    }

    /// The rows with their times, in time order. Of several panels, one may have fewer rows than the sheet.
    pub fn timed_rows(&self, clock: &Clock) -> Result<Vec<(f64, &Row)>, Problem> {
        fn cell(row: &Row, column: usize) -> &str {
            row.cells.get(column).unwrap_or_default()
        }
        let rows: Vec<&Row> = self
            .rows
            .iter()
            .filter(|row| self.clocks.len() == 1 || !cell(row, clock.column).is_empty())
            .collect();
        let texts: Vec<Cow<'_, str>> = (rows.iter())
            .map(|row| match (cell(row, clock.column), clock.date) {
                (time, Some(date)) if times::is_clock_only(time) => {
                    format!("{} {time}", cell(row, date)).into()
                }
                (time, _) => time.into(),
            })
            .collect();
        let mark =
            if self.decimal_mark == DecimalMark::Doubtful { DecimalMark::Unknown } else { self.decimal_mark };
        let times = times::parse_column(&texts.iter().map(AsRef::as_ref).collect::<Vec<_>>(), mark).map_err(
            |(index, cause)| {
                if index == 0
                    && !rows[0]
                        .cells
                        .iter()
                        .any(|cell| matches!(cells::parse_number(cell, mark), Ok(Some(_))))
                    && !texts[0].contains(':')
                {
                    let advice =
                        "Remove it, and put each unit at the end of its heading, as in `latency:/cart (ms)`";
                    Problem::at(
                        rows[0].line,
                        format!("this looks like a row of units, not of values. {advice}"),
                    )
                } else {
                    self.problem(rows[index], clock.column, cause)
                }
            },
        )?;
        let mut timed: Vec<(f64, &Row)> = times.into_iter().zip(rows).collect();
        timed.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(timed)
    }
}

/// The median of some steps between rows. Of two in the middle it is the shorter, since the longer may be a gap.
pub fn usual_step(steps: &[f64]) -> Option<f64> {
    median(steps.iter().map(|step| -step)).map(|step| -step)
}

/// Text with `\n` line ends.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Problem> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\x1f\x8b") {
        return Err(Problem::whole("this is a workbook or a compressed file. Save or unpack it as CSV"));
    }
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => encoding,
        (None, [_, 0, _, 0, ..]) => UTF_16LE,
        (None, [0, _, 0, _, ..]) => UTF_16BE,
        (None, _) if std::str::from_utf8(bytes).is_ok() => UTF_8,
        (None, _) => {
            tracing::warn!("the file is not UTF-8, so names in it are read as Windows-1252");
            WINDOWS_1252
        }
    };
    let (text, ..) = encoding.decode(bytes);
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text })
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes())
}

/// The header is the first line that has a `time` cell under some separator. Also returns the text below it.
fn find_header<'a>(text: &'a str, named: &[&str]) -> Result<(Sheet, u8, &'a str), Problem> {
    let mut offset = 0;
    for (line, header_line) in text.split_inclusive('\n').take(LINES_ABOVE_HEADER).zip(1..) {
        offset += line.len();
        for separator in SEPARATORS {
            let Some(Ok(cells)) = reader(line, separator).records().next() else { continue };
            if let Some(sheet) = Sheet::with_header(&cells, header_line, named) {
                return Ok((sheet, separator, text.get(offset..).unwrap_or_default()));
            }
        }
    }
    Err(Problem::whole(if text.trim().is_empty() {
        "the file is empty"
    } else if text.starts_with("Type,Name,Request Count") {
        "this is Locust's summary, which has no times. Give its file whose name ends in _stats_history.csv"
    } else {
        "no line names a `time` column. The file needs a header, such as `time,requests` or \
         `time,throughput:CLASS,utilization:RESOURCE`"
    }))
}

/// Line numbers of records. The CSV reader places a record where the one before ended, above any blank lines.
struct LineCounter<'a> {
    text: &'a [u8],
    offset: usize,
    line: u64,
}

impl LineCounter<'_> {
    fn at(&mut self, start: usize) -> u64 {
        while let Some(&byte) =
            self.text.get(self.offset).filter(|&&byte| self.offset < start || byte == b'\n')
        {
            self.line += u64::from(byte == b'\n');
            self.offset += 1;
        }
        self.line
    }
}
