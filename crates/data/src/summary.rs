//! What a scan found, beside the data itself.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{DateOrder, Place, TimeAxis, TimeUnit, error::quoted};

/// The account of one pass over a [`Source`](crate::Source).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// The names of the state columns in the first file. They select the same columns again.
    pub state_names: Vec<String>,
    /// The names of the input columns in the first file.
    pub input_names: Vec<String>,
    /// The number of rows delivered.
    pub rows_used: usize,
    /// The number of episodes that these rows form.
    pub episodes: usize,
    /// The mean step of the time column within episodes, in seconds, to nine digits.
    pub dt: Option<f64>,
    /// How the first file writes its times, if it has any.
    pub time_axis: Option<TimeAxis>,
    /// The number of rows left out because they lack a value.
    pub rows_set_aside: usize,
    /// What the user should be told.
    pub notes: Vec<Note>,
}

/// How often something happened, and where it first did.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tally {
    /// The number of times, over all files.
    pub count: usize,
    /// The first occurrence.
    pub first: Place,
}

impl Tally {
    pub(crate) fn add(tally: &mut Option<Self>, count: usize, place: impl FnOnce() -> Place) {
        tally
            .get_or_insert_with(|| Self {
                count: 0,
                first: place(),
            })
            .count += count;
    }

    fn describe(&self, f: &mut fmt::Formatter<'_>, noun: &str, rest: &str) -> fmt::Result {
        match self.count {
            1 => write!(f, "1 {noun} {rest} (at {})", self.first),
            count => write!(f, "{count} {noun}s {rest} (first at {})", self.first),
        }
    }
}

/// Something that was set aside or assumed. Its `Display` is one line for the user.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Note {
    /// Rows were set aside because a used column has no value.
    MissingValues(Tally),
    /// Rows lack the reading of a state, and were kept because the selection asks for that.
    MissingReadings(Tally),
    /// Rows were set aside because they have too few fields.
    ShortRows(Tally),
    /// Empty rows between data rows were skipped, without ending the episode.
    EmptyRows(Tally),
    /// The header came again, and began a new episode.
    RepeatedHeaders(Tally),
    /// Comments that read as data rows were skipped, and ended their episodes.
    CommentedRows(Tally),
    /// Gaps in time began new episodes.
    Gaps(Tally),
    /// Time repeated or went backwards, which began new episodes.
    TimeReversals(Tally),
    /// Episode labels came back after other labels, and began new episodes.
    ReturningLabels(Tally),
    /// Lines above the table that are neither comments nor names were skipped.
    TitleLines(Tally),
    /// Steps in time differ from their mean by more than 1%.
    Jitter {
        /// The shortest step within an episode, in seconds.
        shortest: f64,
        /// The longest step within an episode, in seconds.
        longest: f64,
    },
    /// Evenly spread double steps were put down to rounded time stamps, and not to lost samples.
    RoundedTimes {
        /// The name of the file.
        file: String,
    },
    /// Times such as `12:30` were read as hours and minutes.
    AssumedHours {
        /// The name of the file.
        file: String,
    },
    /// Times that look like day numbers were read as seconds.
    AssumedSeconds {
        /// The name of the file.
        file: String,
    },
    /// The sampling periods of the files differ by more than 1%.
    DifferentPeriods {
        /// The shortest period, in seconds.
        shortest: f64,
        /// The longest period, in seconds.
        longest: f64,
    },
    /// A selected column has another name than in the first file.
    DifferentNames {
        /// The name of the later file.
        file: String,
        /// The name of the column there.
        name: String,
        /// Its name in the first file.
        expected: String,
    },
    /// The header is not UTF-8, and was read as Windows-1252.
    AssumedCodePage {
        /// The name of the file.
        file: String,
    },
    /// A matrix was read with one sample per column.
    Transposed {
        /// The name of the file.
        file: String,
    },
    /// A matrix that is wider than tall was read with one sample per row, like a vector beside it.
    WideMatrix {
        /// The name of the file.
        file: String,
    },
    /// Rows were set aside because their time cannot be read.
    BadTimes(Tally),
    /// Time runs backwards, so the rows were read from the last to the first.
    NewestFirst {
        /// The name of the file.
        file: String,
    },
    /// No date shows whether the day or the month comes first, but one order joins more days.
    AssumedDateOrder {
        /// The name of the file.
        file: String,
        /// That order.
        order: DateOrder,
    },
    /// The unit of the times was told from their size.
    AssumedUnit {
        /// The name of the file.
        file: String,
        /// That unit.
        unit: TimeUnit,
    },
    /// Times without a unit were read as seconds, which gives a period that few loggers have.
    ImplausiblePeriod {
        /// The name of the file.
        file: String,
        /// That period.
        period: f64,
    },
    /// The log has steady stretches at different rates.
    RateChanges {
        /// The period of the first, in seconds.
        first: f64,
        /// That of a later one.
        later: f64,
        /// A row early in that one.
        place: Place,
    },
    /// The grid is finer than the log, so most of its rows are interpolated.
    FinerGrid {
        /// The name of the file.
        file: String,
        /// The period of the log, in seconds.
        logged: f64,
    },
    /// The index of a frame shows that its rows may not follow each other.
    BrokenIndex {
        /// The name of the frame, or of its file.
        file: String,
    },
    /// More vectors than each has entries were read as episodes, though each may be one sample.
    ShortEpisodes {
        /// The name of the file.
        file: String,
        /// The name of the variable.
        name: String,
        /// The number of its vectors.
        episodes: usize,
        /// The length of the longest.
        rows: usize,
    },
    /// Each vector of a variable was read as one sample, and not as an episode.
    VectorSamples {
        /// The name of the file.
        file: String,
        /// The name of the variable.
        name: String,
    },
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MissingValues(t) => t.describe(f, "row", "set aside for a missing value"),
            Self::MissingReadings(t) => t.describe(f, "row", "kept with a reading missing"),
            Self::ShortRows(t) => t.describe(f, "row", "set aside for having too few fields"),
            Self::EmptyRows(t) => t.describe(f, "empty row", "skipped without ending the episode"),
            Self::RepeatedHeaders(t) => t.describe(f, "repeated header", "began a new episode"),
            Self::CommentedRows(t) => t.describe(f, "commented-out row", "ended an episode"),
            Self::Gaps(t) => t.describe(f, "gap", "in time began a new episode"),
            Self::TimeReversals(t) => t.describe(
                f,
                "time stamp",
                "repeated or went backwards, and began a new episode",
            ),
            Self::ReturningLabels(t) => t.describe(
                f,
                "label",
                "came back after another label, and began a new episode",
            ),
            Self::TitleLines(t) => t.describe(f, "line", "above the table skipped"),
            Self::Jitter { shortest, longest } => write!(
                f,
                "the time stamps jitter: steps of {shortest:.3e} s to {longest:.3e} s are treated \
                 as equal"
            ),
            Self::RoundedTimes { file } => write!(
                f,
                "{file}: evenly spread double steps in time are taken for rounded stamps, not for \
                 gaps"
            ),
            Self::AssumedHours { file } => {
                write!(
                    f,
                    "{file}: times with one colon are read as hours and minutes"
                )
            }
            Self::AssumedSeconds { file } => write!(
                f,
                "{file}: the times are read as seconds; if they are day numbers, pass --time-unit \
                 day"
            ),
            Self::DifferentPeriods { shortest, longest } => write!(
                f,
                "the files have sampling periods from {shortest:.3e} s to {longest:.3e} s, which \
                 are treated as equal"
            ),
            Self::DifferentNames {
                file,
                name,
                expected,
            } => {
                write!(
                    f,
                    "{file}: column {} stands in for {}",
                    quoted(name),
                    quoted(expected)
                )
            }
            Self::AssumedCodePage { file } => write!(
                f,
                "{file} is not UTF-8 and is read as windows-1252; pass --encoding if its names \
                 look wrong"
            ),
            Self::Transposed { file } => {
                write!(
                    f,
                    "{file}: a matrix is wider than tall or has times in its first row, and each \
                     column is read as a sample"
                )
            }
            Self::WideMatrix { file } => write!(
                f,
                "{file}: a wide matrix has as many rows as a vector beside it, and each row is \
                 read as a sample"
            ),
            Self::BadTimes(t) => t.describe(f, "row", "set aside for a time that cannot be read"),
            Self::NewestFirst { file } => write!(
                f,
                "{file}: time runs backwards, so the rows are read from the last to the first"
            ),
            Self::AssumedDateOrder { file, order } => {
                let first = match order {
                    DateOrder::DayFirst => "day",
                    DateOrder::MonthFirst => "month",
                };
                write!(
                    f,
                    "{file}: dates are read with the {first} first; if that is wrong, pass \
                     --date-order"
                )
            }
            Self::AssumedUnit { file, unit } => write!(
                f,
                "{file}: by their size the times are in {}; if that is wrong, pass --time-unit",
                unit.name()
            ),
            Self::ImplausiblePeriod { file, period } => write!(
                f,
                "{file}: the times are read as seconds, which gives a period of {period:.0} s; if \
                 they are in another unit, pass --time-unit"
            ),
            Self::RateChanges {
                first,
                later,
                place,
            } => write!(
                f,
                "the sampling rate changes, from a period of {first:.3e} s to one of {later:.3e} s \
                 (at {place}), and a model has only one; pass --resample with the longer period"
            ),
            Self::FinerGrid { file, logged } => write!(
                f,
                "{file}: the grid is finer than the log's period of {logged:.3e} s, and a model \
                 learns the interpolation too; resample to that period or a longer one"
            ),
            Self::BrokenIndex { file } => write!(
                f,
                "the index of {file} skips or starts again, but its rows are taken to follow each \
                 other"
            ),
            Self::ShortEpisodes {
                file,
                name,
                episodes,
                rows,
            } => write!(
                f,
                "{file}: {} is read as {episodes} episodes of {rows} rows; if each of those is one \
                 sample, choose the columns from {} on",
                quoted(name),
                quoted(&format!("{name}_1"))
            ),
            Self::VectorSamples { file, name } => write!(
                f,
                "{file}: each short vector of {} is read as one sample, and not as an episode",
                quoted(name)
            ),
        }
    }
}

/// The tallies of a scan, as they grow.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tallies {
    pub missing: Option<Tally>,
    pub readings: Option<Tally>,
    pub short: Option<Tally>,
    pub bad_times: Option<Tally>,
    pub empty: Option<Tally>,
    pub headers: Option<Tally>,
    pub commented: Option<Tally>,
    pub gaps: Option<Tally>,
    pub reversals: Option<Tally>,
    pub returns: Option<Tally>,
}

impl Tallies {
    pub(crate) fn set_aside(&self) -> impl Iterator<Item = &Tally> {
        self.missing
            .iter()
            .chain(&self.short)
            .chain(&self.bad_times)
    }

    /// Adds the tallies of later rows.
    pub(crate) fn merge(&mut self, later: Self) {
        for (tally, more) in [
            (&mut self.missing, later.missing),
            (&mut self.readings, later.readings),
            (&mut self.short, later.short),
            (&mut self.bad_times, later.bad_times),
            (&mut self.empty, later.empty),
            (&mut self.headers, later.headers),
            (&mut self.commented, later.commented),
            (&mut self.gaps, later.gaps),
            (&mut self.reversals, later.reversals),
            (&mut self.returns, later.returns),
        ] {
            if let Some(Tally { count, first }) = more {
                Tally::add(tally, count, || first);
            }
        }
    }

    pub(crate) fn into_notes(self) -> impl Iterator<Item = Note> {
        [
            self.missing.map(Note::MissingValues),
            self.readings.map(Note::MissingReadings),
            self.short.map(Note::ShortRows),
            self.bad_times.map(Note::BadTimes),
            self.empty.map(Note::EmptyRows),
            self.headers.map(Note::RepeatedHeaders),
            self.commented.map(Note::CommentedRows),
            self.gaps.map(Note::Gaps),
            self.reversals.map(Note::TimeReversals),
            self.returns.map(Note::ReturningLabels),
        ]
        .into_iter()
        .flatten()
    }
}
