//! Aligned columns.

use std::fmt::{self, Display};

use unicode_width::UnicodeWidthStr;

use super::escape;

/// A column that holds only numbers is aligned to the right.
#[derive(Debug)]
pub struct Table<const COLUMNS: usize> {
    headings: [&'static str; COLUMNS],
    rows: Vec<[String; COLUMNS]>,
}

impl<const COLUMNS: usize> Table<COLUMNS> {
    pub fn new(headings: [&'static str; COLUMNS]) -> Self {
        Self { headings, rows: Vec::new() }
    }

    pub fn row(&mut self, cells: [&dyn Display; COLUMNS]) {
        self.rows.push(cells.map(|cell| escape(&cell.to_string()).into_owned()));
    }
}

impl<const COLUMNS: usize> Display for Table<COLUMNS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let headings = self.headings.map(String::from);
        let lines = || [&headings].into_iter().chain(&self.rows);
        let columns: [(usize, bool); COLUMNS] = std::array::from_fn(|column| {
            let width = lines().map(|cells| cells[column].width()).max().unwrap_or_default();
            let is_number = |cell: &str| {
                cell.trim_end_matches(['%', 'k', 'M', 'G', 'T']).parse::<f32>().is_ok()
                    || matches!(cell, "" | "-")
            };
            let mut cells = self.rows.iter().map(|cells| cells[column].as_str());
            (width, cells.clone().all(is_number) && cells.any(|cell| cell != "-"))
        });
        for cells in lines() {
            let padded = cells.iter().zip(columns).map(|(cell, (width, numbers))| {
                let gap = " ".repeat(width - cell.width());
                if numbers { gap + cell } else { format!("{cell}{gap}") }
            });
            writeln!(f, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

/// A cell for a value that may be absent.
pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}
