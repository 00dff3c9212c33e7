//! A self-contained HTML page.

use crate::text::{escape, shorten, single_line};
use crate::{Error, Figure};

const STYLE: &str = include_str!("report.css");
/// The longest title or heading, in ems: about two lines.
const MAX_HEADING_WIDTH: f64 = 100.0;

/// A page of text, tables and figures that needs no script and no other file.
///
/// Every string is shown as it is written, never read as markup.
///
/// ```
/// use liftline_plot::{Report, format_number};
///
/// let mut report = Report::new("Pendulum");
/// report.heading("Validation");
/// report.table(&["model", "error"], &[vec!["Koopman".into(), format_number(0.012345)]]);
/// assert!(report.to_html().contains("Koopman"));
/// ```
#[derive(Clone, Debug)]
pub struct Report {
    title: String,
    body: String,
}

impl Report {
    /// A page that holds only its title.
    pub fn new(title: impl AsRef<str>) -> Self {
        Self {
            title: heading_html(title.as_ref()),
            body: String::new(),
        }
    }

    /// Starts a section.
    pub fn heading(&mut self, text: impl AsRef<str>) {
        self.body += &format!("<h2>{}</h2>\n", heading_html(text.as_ref()));
    }

    /// Adds a paragraph.
    pub fn paragraph(&mut self, text: impl AsRef<str>) {
        self.body += &format!("<p>{}</p>\n", escape(text.as_ref()));
    }

    /// Adds a block of monospaced text that keeps its lines and spaces.
    pub fn code(&mut self, text: impl AsRef<str>) {
        self.body += &format!("<pre><code>{}</code></pre>\n", escape(text.as_ref()));
    }

    /// Adds a table. Short rows are padded, and an empty `header` is left out.
    ///
    /// Numbers, bare or with a short unit, are aligned right, as is the rest of a column that
    /// holds mostly numbers.
    pub fn table(&mut self, header: &[&str], rows: &[Vec<String>]) {
        let columns = rows.iter().map(Vec::len).fold(header.len(), usize::max);
        let mostly_numbers = |column: usize| {
            let cells = rows.iter().filter_map(|row| row.get(column));
            2 * cells.filter(|cell| is_number(cell)).count() >= rows.len().max(1)
        };
        let numeric: Vec<bool> = (0..columns).map(mostly_numbers).collect();
        self.body += "<div class=\"table\"><table>\n";
        if !header.is_empty() {
            self.body += &format!("<thead>{}</thead>\n", row_html("th", header, &numeric));
        }
        self.body += "<tbody>\n";
        self.body
            .extend(rows.iter().map(|row| row_html("td", row, &numeric)));
        self.body += "</tbody></table></div>\n";
    }

    /// Adds a figure, inline, above its caption.
    ///
    /// # Errors
    ///
    /// Those of [`Figure::to_svg`]. The page is then unchanged.
    pub fn figure(&mut self, figure: &Figure, caption: impl AsRef<str>) -> Result<(), Error> {
        let svg = figure.to_svg()?;
        let caption = escape(caption.as_ref());
        self.body += &format!("<figure>\n{svg}<figcaption>{caption}</figcaption>\n</figure>\n");
        Ok(())
    }

    /// The whole page.
    pub fn to_html(&self) -> String {
        let Self { title, body } = self;
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\"/>\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\"/>\n\
             <title>{title}</title>\n<style>\n{STYLE}</style>\n</head>\n\
             <body>\n<h1>{title}</h1>\n{body}</body>\n</html>\n"
        )
    }
}

fn heading_html(text: &str) -> String {
    escape(&shorten(&single_line(text), 1.0, MAX_HEADING_WIDTH))
}

fn row_html(tag: &str, cells: &[impl AsRef<str>], numeric_columns: &[bool]) -> String {
    let mut html = String::from("<tr>");
    for (column, &numeric) in numeric_columns.iter().enumerate() {
        let cell = cells.get(column).map_or("", AsRef::as_ref);
        let is_right = numeric || (tag == "td" && is_number(cell));
        let class = if is_right { " class=\"number\"" } else { "" };
        html += &format!("<{tag}{class}>{}</{tag}>", escape(cell));
    }
    html + "</tr>\n"
}

fn is_number(cell: &str) -> bool {
    let (number, unit) = cell.trim().split_once(' ').unwrap_or((cell.trim(), ""));
    unit.chars().count() <= 3 && number.trim_end_matches(['%', '×']).parse::<f64>().is_ok()
}
