use std::fmt;

/// Named columns of numbers, whose rows are made one at a time as they are read.
pub struct Table<'a> {
    header: Vec<String>,
    rows: Box<dyn Iterator<Item = Vec<f64>> + 'a>,
}

impl<'a> Table<'a> {
    pub(crate) fn new(header: Vec<String>, rows: impl Iterator<Item = Vec<f64>> + 'a) -> Self {
        Self {
            header,
            rows: Box::new(rows),
        }
    }

    /// The names of the columns.
    pub fn header(&self) -> &[String] {
        &self.header
    }
}

/// The header of a CSV file, without the end of its line.
#[doc(hidden)]
pub fn csv_header(names: &[String]) -> String {
    let field = |name: &String| {
        // A spreadsheet would run a name that starts like a formula.
        let is_formula = name.starts_with(['=', '+', '-', '@', '\t', '\r']);
        let inert = format!("{}{name}", if is_formula { "'" } else { "" });
        if inert.contains([',', '"', '\n', '\r']) {
            format!("\"{}\"", inert.replace('"', "\"\""))
        } else {
            inert
        }
    };
    names.iter().map(field).collect::<Vec<_>>().join(",")
}

impl Iterator for Table<'_> {
    type Item = Vec<f64>;

    fn next(&mut self) -> Option<Vec<f64>> {
        self.rows.next()
    }
}

impl fmt::Debug for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table")
            .field("header", &self.header)
            .finish_non_exhaustive()
    }
}
