//! Overrides for what is otherwise detected.

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use crate::{Error, Result, TimeUnit};

/// How to read files. Every field that is `None` is detected, file by file.
///
/// ```
/// use liftline_data::{ReadOptions, Selection, Source};
///
/// // By itself, 1.250 would be one and a quarter.
/// let mut options = ReadOptions::default();
/// options.decimal = Some(',');
/// let source = Source::from_bytes("log.txt", "x\tu\n1.250\t0\n1.500\t1\n", &options)?;
/// let log = source.read(&Selection::new(["x"], ["u"]))?;
/// assert_eq!(log.episodes[0].states().as_flat(), [1250.0, 1500.0]);
/// # Ok::<(), liftline_data::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The ASCII character between the fields of text. A space means any run of spaces and tabs.
    pub delimiter: Option<char>,
    /// The decimal mark, `.` or `,`. The other one may then group thousands.
    pub decimal: Option<char>,
    /// The encoding of text that has no byte-order mark, such as `windows-1251` or `shift_jis`.
    pub encoding: Option<String>,
    /// Whether a row of names stands above the data.
    pub header: Option<bool>,
    /// The number of lines to ignore at the top of each text file or sheet.
    pub skip_lines: Option<usize>,
    /// The sheet of a workbook, by name or 1-based number.
    pub sheet: Option<String>,
    /// How to read dates such as `01/02/2024`.
    pub date_order: Option<DateOrder>,
    /// The unit of a time column that holds plain numbers.
    pub time_unit: Option<TimeUnit>,
}

/// The order of day and month in a date that ends with the year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DateOrder {
    /// `01/02/2024` is the first of February.
    DayFirst,
    /// `01/02/2024` is the second of January.
    MonthFirst,
}

impl ReadOptions {
    pub(crate) fn validate(&self) -> Result<()> {
        let separates = |c: char| c == '\t' || c == ' ' || c.is_ascii_punctuation();
        if let Some(c) = self
            .delimiter
            .filter(|&c| !separates(c) || "\".+-".contains(c))
        {
            let expected = "a tab, a space, or ASCII punctuation other than \" . + -";
            return Err(Error::BadOption {
                option: "--delimiter",
                value: c.into(),
                expected,
            });
        }
        if let Some(c) = self.decimal.filter(|c| !matches!(c, '.' | ',')) {
            let expected = "a point or a comma";
            return Err(Error::BadOption {
                option: "--decimal",
                value: c.into(),
                expected,
            });
        }
        self.named_encoding().map(|_| ())
    }

    pub(crate) fn named_encoding(&self) -> Result<Option<&'static Encoding>> {
        let Some(label) = &self.encoding else {
            return Ok(None);
        };
        // Python spells several labels with other punctuation than the web does.
        [
            label.clone(),
            label.replace('_', "-"),
            label.replace(['-', '_'], ""),
        ]
        .iter()
        .find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()))
        .map(Some)
        .ok_or_else(|| Error::BadOption {
            option: "--encoding",
            value: label.clone(),
            expected: "a name such as utf-8, utf-16le, windows-1252 or shift_jis",
        })
    }
}
