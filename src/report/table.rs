//! Aligned columns for a terminal.

use std::fmt;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::words::printable;

const GAP: usize = 2;

/// A table whose text columns align left and whose columns of figures align right.
///
/// One that is wider than the terminal is continued below, with its first column repeated.
#[derive(Debug, Clone)]
pub struct Table {
    rows: Vec<Vec<String>>,
}

/// The width that output must fit: `COLUMNS`, or else the terminal's. `None` for a pipe or a file.
pub fn terminal_width() -> Option<usize> {
    let stated = std::env::var("COLUMNS").ok().and_then(|text| text.parse().ok());
    stated.or_else(|| Some(console::Term::stdout().size_checked()?.1.into())).filter(|&width| width >= 20)
}

impl Table {
    /// A table with these column headings.
    pub fn new<S: AsRef<str>>(headings: impl IntoIterator<Item = S>) -> Self {
        let mut table = Self { rows: Vec::new() };
        table.row(headings);
        table
    }

    /// Adds a row. Control characters in a cell are escaped, so that no name can steer the terminal.
    pub fn row<S: AsRef<str>>(&mut self, cells: impl IntoIterator<Item = S>) {
        self.rows.push(cells.into_iter().map(|cell| printable(cell.as_ref()).into_owned()).collect());
    }

    fn holds_figures(&self, column: usize) -> bool {
        let mut cells = self.rows.iter().skip(1).filter_map(|row| row.get(column));
        column > 0 && cells.any(|cell| cell.starts_with(|c: char| c.is_ascii_digit()))
    }

    /// The table within `room` characters. No column gets more than half of them, unless everything fits.
    fn text(&self, room: usize) -> String {
        let width =
            |column: usize| self.rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.width()).max();
        let mut widths: Vec<usize> = (0..).map_while(width).collect();
        if widths.iter().map(|width| width + GAP).sum::<usize>().saturating_sub(GAP) > room {
            widths.iter_mut().for_each(|width| *width = (*width).min((room - GAP) / 2));
        }
        let Some(&first) = widths.first() else { return String::new() };
        let (mut parts, mut used) = (vec![vec![0]], first);
        for (column, width) in widths.iter().enumerate().skip(1) {
            if used + GAP + width > room {
                parts.push(vec![0]);
                used = first;
            }
            used += GAP + width;
            parts.last_mut().into_iter().for_each(|part| part.push(column));
        }
        let figures: Vec<bool> = (0..widths.len()).map(|column| self.holds_figures(column)).collect();
        let line = |columns: &[usize], row: &[String]| {
            let cells = columns.iter().filter_map(|&column| {
                let cell = cut(row.get(column)?, widths[column]);
                let padding = " ".repeat(widths[column].saturating_sub(cell.width()));
                Some(if figures[column] { padding + &cell } else { cell + &padding })
            });
            cells.collect::<Vec<_>>().join(&" ".repeat(GAP)).trim_end().to_owned() + "\n"
        };
        let part = |columns: &Vec<usize>| self.rows.iter().map(|row| line(columns, row)).collect::<String>();
        parts.iter().map(part).collect::<Vec<_>>().join("\n")
    }
}

/// `text` without as much of its middle as does not fit. The end of a route says most.
fn cut(text: &str, room: usize) -> String {
    if text.width() <= room {
        return text.into();
    }
    let within = |letters: &mut dyn Iterator<Item = char>, mut left: usize| -> Vec<char> {
        let fits =
            |letter: &char| left.checked_sub(letter.width().unwrap_or(0)).map(|rest| left = rest).is_some();
        letters.take_while(fits).collect()
    };
    let (start, end) =
        (within(&mut text.chars(), room / 4), within(&mut text.chars().rev(), room - room / 4 - 1));
    start.into_iter().chain(['…']).chain(end.into_iter().rev()).collect()
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text(terminal_width().unwrap_or(usize::MAX)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_align_right_and_escape_codes_stay_text() {
        let mut table = Table::new(["class", "rate"]);
        table.row(["商品", "5"]);
        table.row(["\x1b[m", "120"]);
        assert_eq!(table.text(80), "class     rate\n商品         5\n\\u{1b}[m   120\n");
    }

    #[test]
    fn a_wide_table_is_continued_below_and_loses_no_figure() {
        let mut table = Table::new(["class", "rate", "limit"]);
        table.row(["GET /organizations/webhooks", "12345678", "87654321"]);
        let parts = "class             rate\nGET…webhooks  12345678\n\nclass            limit\nGET…webhooks  87654321\n";
        assert_eq!(table.text(26), parts);
    }
}
