//! What can go wrong, with the place and the remedy.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

use crate::{MAX_COLUMNS, MAX_LINE_BYTES, MAX_LOG_BYTES, MAX_UNPACKED_BYTES};

/// The result of reading data.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A line of a file, or one cell of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Place {
    /// The name of the file.
    pub file: String,
    /// The 1-based line of text, or row of a sheet or array.
    pub line: usize,
    /// The 1-based number and the name of the column.
    pub column: Option<(usize, String)>,
}

impl Place {
    pub(crate) fn line(file: &str, line: usize) -> Self {
        Self {
            file: file.to_owned(),
            line,
            column: None,
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, line {}", self.file, self.line)?;
        match &self.column {
            Some((number, name)) => write!(f, ", column {number} ({})", quoted(name)),
            None => Ok(()),
        }
    }
}

/// Why data could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system could not open or read a file.
    #[error("cannot read {file}: {cause}")]
    Io {
        /// The name of the file.
        file: String,
        /// What the operating system reported.
        cause: io::Error,
    },
    /// The list of files is empty.
    #[error("no data files were given")]
    NoFiles,
    /// An option or a selection makes no sense, whatever the files hold.
    #[error("{option} cannot be {}: expected {expected}", quoted(.value))]
    BadOption {
        /// The option, as the command spells it.
        option: &'static str,
        /// What was given.
        value: String,
        /// What would be accepted.
        expected: &'static str,
    },
    /// No column has this name or number.
    #[error("{file} has no column {}; its columns are {}", quoted(.name), listed(.columns))]
    UnknownColumn {
        /// The name of the file.
        file: String,
        /// What was asked for.
        name: String,
        /// The columns that the file has.
        columns: Vec<String>,
    },
    /// Several columns answer to this name.
    #[error(
        "{file}: {} could be any of {}; give the full name or the number",
        quoted(.name), .matches.join(", ")
    )]
    AmbiguousColumn {
        /// The name of the file.
        file: String,
        /// What was asked for.
        name: String,
        /// The number and name of each column that matches.
        matches: Vec<String>,
    },
    /// A variable that was asked for, or every variable of the file, gives no column.
    #[error(
        "{file}: no column can be read from {}; save the signals as real vectors or matrices",
        PassedOver::list(.variables)
    )]
    PassedOver {
        /// The name of the file.
        file: String,
        /// Those variables.
        variables: Vec<PassedOver>,
    },
    /// One column was selected twice.
    #[error("{file}: column {} is selected twice; give each column one role", quoted(.name))]
    RepeatedColumn {
        /// The name of the file.
        file: String,
        /// The name of the column.
        name: String,
    },
    /// The sheet that was asked for is not there, or several sheets hold data.
    #[error("{file}: choose one of the sheets {} with --sheet", listed(.sheets))]
    WhichSheet {
        /// The name of the file.
        file: String,
        /// The sheets to choose from.
        sheets: Vec<String>,
    },
    /// The file is of a kind that is not read.
    #[error("{file} is {kind}, which is not supported; {remedy}")]
    Unsupported {
        /// The name of the file.
        file: String,
        /// What the file is.
        kind: &'static str,
        /// How to turn it into something readable.
        remedy: &'static str,
    },
    /// A binary file breaks the rules of its format.
    #[error("{file} is damaged or cut short ({cause}); save or copy it again")]
    Damaged {
        /// The name of the file.
        file: String,
        /// The rule that it breaks.
        cause: String,
    },
    /// A line is longer than [`MAX_LINE_BYTES`].
    #[error(
        "{0}: the line is longer than the limit of {mib} MiB; write one sample per line",
        mib = MAX_LINE_BYTES >> 20
    )]
    LineTooLong(Place),
    /// A file has more than [`MAX_COLUMNS`] columns.
    #[error("{file} has more than the limit of {MAX_COLUMNS} columns; write one sample per row")]
    TooManyColumns {
        /// The name of the file.
        file: String,
    },
    /// A binary file unpacks to more than [`MAX_UNPACKED_BYTES`].
    #[error(
        "{file} unpacks to more than the limit of {} GiB; split it, or save it as CSV",
        MAX_UNPACKED_BYTES >> 30
    )]
    TooLarge {
        /// The name of the file.
        file: String,
    },
    /// The selected data takes more than [`MAX_LOG_BYTES`].
    #[error(
        "the data takes more than the limit of {} GiB in memory; choose a part with --rows",
        MAX_LOG_BYTES >> 30
    )]
    LogTooLarge,
    /// A quoted field does not end where a field ends.
    #[error("{0}: a quoted field is not closed; close it, and double any quote inside it")]
    OpenQuote(Place),
    /// A row is wider than the table, so its values may be in the wrong columns.
    #[error(
        "{place}: {found} fields where {expected} were expected; quote fields that contain the \
         delimiter, or set --delimiter, --header or --skip-lines"
    )]
    FieldCount {
        /// The row.
        place: Place,
        /// The number of fields in it.
        found: usize,
        /// The width of the table.
        expected: usize,
    },
    /// The first row could be names or data.
    #[error("{0}: this could be a header or data; pass --header yes or --header no")]
    AmbiguousHeader(Place),
    /// A used column holds text.
    #[error(
        "{place}: {} is not a number; correct it, empty the cell to set the row aside, or leave \
         the row out with --rows or --skip-lines", quoted(.value)
    )]
    NotANumber {
        /// The cell.
        place: Place,
        /// Its text.
        value: String,
    },
    /// The mark in a number such as `1,234` could be a decimal mark or group thousands.
    #[error(
        "{place}: the mark in {} could be a decimal mark or group thousands; name the decimal \
         mark with --decimal . or --decimal ,", quoted(.value)
    )]
    AmbiguousNumber {
        /// The cell.
        place: Place,
        /// Its text.
        value: String,
    },
    /// A cell of the time column is no time, or another kind of time than those above it.
    #[error(
        "{place}: cannot read {} as a time; write the whole column as numbers, as 13:45:30.5 or \
         as 2024-01-31 13:45:30.5, and check any --date-order", quoted(.value)
    )]
    NotATime {
        /// The cell.
        place: Place,
        /// Its text.
        value: String,
    },
    /// No date in the file shows whether the day or the month comes first.
    #[error(
        "{place}: {} could have the day or the month first; pass --date-order dmy or \
         --date-order mdy",
        quoted(.value)
    )]
    AmbiguousDate {
        /// The cell.
        place: Place,
        /// Its text.
        value: String,
    },
    /// Most time stamps repeat or go backwards.
    #[error(
        "{0}: time does not advance here, nor on most other rows; sort the rows by episode and \
         time, or leave out --time if the stamps are coarser than the sampling"
    )]
    TimeStandsStill(Place),
    /// The rows of different episodes alternate.
    #[error(
        "{0}: the rows of different episodes are interleaved; sort them by episode, then by time"
    )]
    Interleaved(Place),
    /// Two selected arrays have different numbers of samples.
    #[error(
        "{file}: {} has {} samples but {} has {}; choose columns of one length",
        quoted(&.first.0), .first.1, quoted(&.second.0), .second.1
    )]
    UnequalLengths {
        /// The name of the file.
        file: String,
        /// The name and length of one column.
        first: (String, usize),
        /// The name and length of the other.
        second: (String, usize),
    },
    /// Two selected arrays have different numbers of episodes.
    #[error(
        "{file}: {} has {} episodes but {} has {}; choose columns that belong together, or single \
         elements such as Y{{1}} or S(1).y",
        quoted(&.first.0), .first.1, quoted(&.second.0), .second.1
    )]
    UnequalEpisodes {
        /// The name of the file.
        file: String,
        /// The name of one column, and the number of its episodes.
        first: (String, usize),
        /// The same of the other.
        second: (String, usize),
    },
    /// Two files are sampled at rates too different for one model.
    #[error(
        "{} is sampled every {:.4e} s but {} every {:.4e} s; put them on one grid with \
         --resample, or use them apart",
        .first.0, .first.1, .second.0, .second.1
    )]
    DifferentPeriods {
        /// The name and period of one file.
        first: (String, f64),
        /// The name and period of the other.
        second: (String, f64),
    },
    /// A file is empty, or holds nothing like a table of numbers.
    #[error(
        "{file} holds no table of numbers; check the file, and any --delimiter, --encoding or \
         --skip-lines"
    )]
    NoTable {
        /// The name of the file.
        file: String,
    },
    /// The files have no data rows, or none in the selected range.
    #[error("{file}: no rows to use among its {rows} data rows; check the file and any --rows")]
    NoRows {
        /// The name of the last file.
        file: String,
        /// The number of data rows in it.
        rows: usize,
    },
    /// Every row lacks a value.
    #[error(
        "no usable rows: all {rows} lack a value, the first at {first}; choose columns that are \
         filled"
    )]
    NoCompleteRows {
        /// The number of rows set aside.
        rows: usize,
        /// The first of them.
        first: Place,
    },
    /// The values do not form an episode.
    #[error(transparent)]
    Dynamics(#[from] liftline_dynamics::Error),
}

impl Error {
    /// Whether the request is at fault, as with an unknown column, and not the file.
    pub fn is_usage(&self) -> bool {
        matches!(
            self,
            Self::NoFiles
                | Self::BadOption { .. }
                | Self::UnknownColumn { .. }
                | Self::AmbiguousColumn { .. }
                | Self::RepeatedColumn { .. }
                | Self::WhichSheet { .. }
        )
    }

    pub(crate) fn io(file: &str, cause: io::Error) -> Self {
        Self::Io {
            file: file.to_owned(),
            cause,
        }
    }

    pub(crate) fn damaged(file: &str, cause: impl fmt::Display) -> Self {
        Self::Damaged {
            file: file.to_owned(),
            cause: printable(&cause.to_string(), 200),
        }
    }
}

/// A variable of a file that gives no column.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PassedOver {
    /// Its name.
    pub name: String,
    /// What it is, such as "text" or "complex".
    pub reason: &'static str,
}

impl PassedOver {
    /// The first few `variables` with their reasons, as one line.
    pub fn list(variables: &[Self]) -> String {
        const SHOWN: usize = 12;
        let describe =
            |variable: &Self| format!("{} ({})", quoted(&variable.name), variable.reason);
        let shown: Vec<String> = variables.iter().take(SHOWN).map(describe).collect();
        match variables.len().saturating_sub(SHOWN) {
            0 => shown.join(", "),
            more => format!("{} and {more} more", shown.join(", ")),
        }
    }
}

/// Text from a file, made safe and short enough for a terminal.
fn printable(text: &str, limit: usize) -> String {
    let shown = text
        .chars()
        .take(limit)
        .map(|c| if c.is_control() { ' ' } else { c });
    shown.chain(text.chars().nth(limit).map(|_| '…')).collect()
}

pub(crate) fn quoted(text: &str) -> String {
    format!("\"{}\"", printable(text, 60))
}

fn listed(names: &[String]) -> String {
    const SHOWN: usize = 60;
    let list = names
        .iter()
        .take(SHOWN)
        .map(|name| quoted(name))
        .collect::<Vec<_>>()
        .join(", ");
    match names.len().saturating_sub(SHOWN) {
        0 => list,
        more => format!("{list} and {more} more"),
    }
}
