//! Aligned columns for a terminal.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use crate::words::printable;

/// A table whose text columns align left and whose columns of figures align right.
#[derive(Debug, Clone)]
pub struct Table {
    rows: Vec<Vec<String>>,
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
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width =
            |column: usize| self.rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.width()).max();
        let columns: Vec<(usize, bool)> =
            (0..).map_while(|i| Some((width(i)?, self.holds_figures(i)))).collect();
        for row in &self.rows {
            let cells = row.iter().zip(&columns).map(|(cell, &(width, right))| {
                let padding = " ".repeat(width - cell.width());
                if right { format!("{padding}{cell}") } else { format!("{cell}{padding}") }
            });
            writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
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
        assert_eq!(table.to_string(), "class     rate\n商品         5\n\\u{1b}[m   120\n");
    }
}
