//! Which columns and rows to read.

use std::{ops::Range, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{Error, Result, header::Header};

/// The columns and rows to read from each file.
///
/// A column is given by name or by 1-based number. A name is matched exactly, then in any letter
/// case, then without its unit: `temperature 1` finds `Temperature 1 (degC)`. The names `column1`,
/// `column2` and so on stand for positions, with or without a header. A number is a position only
/// if no column has it for its name.
///
/// ```
/// let mut selection = liftline_data::Selection::new(["level", "flow"], ["pump"]);
/// selection.time = Some("t".into());
/// selection.rows = Some(0..1_000);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Selection {
    /// The state columns; at least one.
    pub states: Vec<String>,
    /// The input columns. The input of a row is applied at the state of that row.
    pub inputs: Vec<String>,
    /// One column per state, holding its successor. If given, rows are independent transitions.
    pub next: Vec<String>,
    /// A column of numbers or text. Each change of its value begins a new episode.
    pub episode: Option<String>,
    /// A column of numbers, dates or clock times. It gives the period, and splits at gaps.
    pub time: Option<String>,
    /// The 0-based data rows to read from each file. The end may lie past the last row.
    pub rows: Option<Range<usize>>,
    /// Whether a row that lacks only states stays in its episode, with those readings
    /// [missing](liftline_dynamics::Episode::with_gaps). Otherwise it is set aside.
    pub keep_gaps: bool,
    /// Whether a row whose time cannot be read is set aside. Otherwise it is an error.
    pub skip_bad_times: bool,
    /// Puts the rows on an even grid of this period: inputs are held and states are interpolated,
    /// never across a gap. It needs a `time` column.
    pub resample: Option<Duration>,
    /// Whether the index of a [`Frame`](crate::Frame) or a Parquet file counts. One of dates or
    /// durations then takes the place of `time`. Without any time, one of numbers that skips or
    /// starts again gets a note.
    #[serde(default)]
    pub use_index: bool,
}

impl Selection {
    /// Selects these state and input columns, in all rows.
    pub fn new(
        states: impl IntoIterator<Item = impl AsRef<str>>,
        inputs: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        Self {
            states: states
                .into_iter()
                .map(|name| name.as_ref().to_owned())
                .collect(),
            inputs: inputs
                .into_iter()
                .map(|name| name.as_ref().to_owned())
                .collect(),
            ..Self::default()
        }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let refuse = |option, value, expected| {
            Err(Error::BadOption {
                option,
                value,
                expected,
            })
        };
        if self.states.is_empty() {
            return refuse("--states", String::new(), "at least one column");
        }
        if !self.next.is_empty() && self.next.len() != self.states.len() {
            return refuse("--next", self.next.join(","), "one column for each state");
        }
        if let Some(period) = self.resample {
            let seconds = period.as_secs_f64().to_string();
            if period.is_zero() {
                return refuse("--resample", seconds, "a nanosecond or more");
            }
            if self.time.is_none() || !self.next.is_empty() {
                return refuse(
                    "--resample",
                    seconds,
                    "consecutive rows, with a --time column",
                );
            }
        }
        match &self.rows {
            Some(Range { start, end }) if start >= end => {
                refuse("--rows", format!("{start}:{end}"), "a start before the end")
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn resolve(&self, file: &str, header: &Header) -> Result<Columns> {
        let find = |name: &String| header.find(file, name);
        let values = self.states.iter().chain(&self.inputs).chain(&self.next);
        let mut columns = Columns {
            values: values.map(find).collect::<Result<_>>()?,
            episode: self.episode.as_ref().map(find).transpose()?,
            time: None,
            date: None,
            counter: None,
            rows: self.rows.clone().unwrap_or(0..usize::MAX),
        };

        let taken = columns.used();
        let counts = |level: &usize| self.use_index && !taken.contains(level);
        columns.time = match header.index.clock.filter(counts) {
            Some(clock) => Some(clock),
            None => self.time.as_ref().map(find).transpose()?,
        };
        if columns.time.is_none() {
            columns.counter = header.index.counter.filter(counts);
        }

        let mut used = columns.used();
        used.sort_unstable();
        match used.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(Error::RepeatedColumn {
                file: file.to_owned(),
                name: header.names()[pair[0]].clone(),
            }),
            None => Ok(columns),
        }
    }
}

/// A selection as 0-based positions in one file.
pub(crate) struct Columns {
    /// The states, then the inputs, then the successors.
    pub values: Vec<usize>,
    pub episode: Option<usize>,
    pub time: Option<usize>,
    /// The dates of the clock times in `time`, if they have a column of their own.
    pub date: Option<usize>,
    /// The level of an index that counts the rows, if they have no time.
    pub counter: Option<usize>,
    pub rows: Range<usize>,
}

impl Columns {
    pub(crate) fn used(&self) -> Vec<usize> {
        self.values
            .iter()
            .copied()
            .chain(self.episode)
            .chain(self.time)
            .chain(self.date)
            .chain(self.counter)
            .collect()
    }
}
