//! Bytes to a header and rows of cells, each row with its time.

use std::borrow::Cow;

use csv::StringRecord;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Problem;
use super::cells::{self, DecimalMark};
use crate::words::printable;

const SEPARATORS: [u8; 4] = *b",;\t|";
const TIME_HEADINGS: [&str; 2] = ["time", "timestamp"];
const SUMMARY_WORDS: [&str; 5] = ["total", "totals", "grand total", "sum", "average"];
/// How far down a title and export details may push the header.
const LINES_ABOVE_HEADER: usize = 50;

/// A table with a `time` column. Rows are in time order.
pub struct Sheet {
    pub header: Vec<String>,
    pub header_line: u64,
    pub time_column: usize,
    pub rows: Vec<Row>,
    decimal_mark: DecimalMark,
}

pub struct Row {
    pub line: u64,
    pub time: f64,
    pub cells: StringRecord,
}

impl Sheet {
    pub fn parse(bytes: &[u8]) -> Result<Self, Problem> {
        let text = decode(bytes)?;
        let (mut sheet, separator, body) = find_header(&text)?;
        let mut reader = reader(body, separator);
        let mut lines = LineCounter { text: body.as_bytes(), offset: 0, line: sheet.header_line + 1 };
        for record in reader.records() {
            let cells = record.map_err(|error| Problem::whole(error.to_string()))?;
            let line = lines.at(cells.position().map_or(0, |position| position.byte() as usize));
            if sheet.is_data(&cells, line)? {
                sheet.rows.push(Row { line, time: 0.0, cells });
            }
        }
        if sheet.rows.is_empty() {
            return Err(Problem::at(sheet.header_line, "there are no rows below the header"));
        }
        sheet.decimal_mark = DecimalMark::of(sheet.rows.iter().flat_map(|row| &row.cells));
        sheet.read_times()?;
        Ok(sheet)
    }

    /// The non-negative number in a cell; `None` where the cell says that it is missing.
    pub fn number(&self, row: &Row, column: usize) -> Result<Option<f64>, Problem> {
        match cells::parse_number(row.cells.get(column).unwrap_or_default(), self.decimal_mark) {
            Ok(Some(value)) if value < 0.0 => Err(self.problem(row, column, "is negative")),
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

    /// Blank rows, comments, code fences, repeated headers and a spreadsheet's totals are not data.
    fn is_data(&self, cells: &StringRecord, line: u64) -> Result<bool, Problem> {
        let Some(first) = cells.iter().find(|cell| !cell.is_empty()) else { return Ok(false) };
        let summary = SUMMARY_WORDS.iter().any(|word| first.trim_end_matches(':').eq_ignore_ascii_case(word));
        let comment = first.starts_with("```") || first.starts_with("# ");
        if summary || comment || cells.iter().eq(self.header.iter().map(String::as_str)) {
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

    fn read_times(&mut self) -> Result<(), Problem> {
        let mut rows = std::mem::take(&mut self.rows);
        for (index, row) in rows.iter_mut().enumerate() {
            let cell = row.cells.get(self.time_column).unwrap_or_default();
            row.time = cells::parse_time_with(cell, self.decimal_mark).map_err(|cause| {
                if index == 0
                    && !row
                        .cells
                        .iter()
                        .any(|cell| matches!(cells::parse_number(cell, self.decimal_mark), Ok(Some(_))))
                {
                    let advice = "Remove it, and give times in seconds and rates per second";
                    Problem::at(row.line, format!("this looks like a row of units, not of values. {advice}"))
                } else {
                    self.problem(row, self.time_column, cause)
                }
            })?;
        }
        rows.sort_by(|a, b| a.time.total_cmp(&b.time));
        self.rows = rows;
        Ok(())
    }

    /// Drops rows that repeat another whole, as overlapping exports do. Two different rows for one time are an error.
    pub fn require_distinct_times(&mut self) -> Result<(), Problem> {
        self.rows.dedup_by(|a, b| a.cells == b.cells);
        match self.rows.windows(2).find(|pair| pair[0].time == pair[1].time) {
            Some([first, second]) => {
                let cause = format!("is also the time of line {}, which has other values", first.line);
                Err(self.problem(second, self.time_column, &cause))
            }
            _ => Ok(()),
        }
    }

    /// The time since the row before, for each row but the first.
    pub fn steps(&self) -> Vec<f64> {
        self.rows.windows(2).map(|pair| pair[1].time - pair[0].time).collect()
    }
}

/// The value that a `share` of `values` lie below.
pub fn quantile(values: &[f64], share: f64) -> Option<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.get((sorted.len().saturating_sub(1) as f64 * share) as usize).copied()
}

/// Text with `\n` line ends.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Problem> {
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
fn find_header(text: &str) -> Result<(Sheet, u8, &str), Problem> {
    let mut offset = 0;
    for (line, header_line) in text.split_inclusive('\n').take(LINES_ABOVE_HEADER).zip(1..) {
        offset += line.len();
        for separator in SEPARATORS {
            let Some(Ok(cells)) = reader(line, separator).records().next() else { continue };
            // After "a, " a quote no longer opens a quoted cell, and so stays in the text.
            let unquoted = |cell: &str| cells::unquoted(cell).to_owned();
            let header: Vec<String> = cells.iter().map(unquoted).collect();
            let is_time = |cell: &String| TIME_HEADINGS.iter().any(|name| cell.eq_ignore_ascii_case(name));
            if let Some(time_column) = header.iter().position(is_time) {
                let decimal_mark = DecimalMark::Unknown;
                let sheet = Sheet { header, header_line, time_column, rows: Vec::new(), decimal_mark };
                return Ok((sheet, separator, text.get(offset..).unwrap_or_default()));
            }
        }
    }
    Err(Problem::whole(if text.trim().is_empty() {
        "the file is empty"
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
