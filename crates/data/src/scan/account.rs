//! What a scan has counted so far. The accounts of consecutive parts of a log add up.

use std::mem::discriminant;

use serde::{Deserialize, Serialize};

use crate::{
    Error, Note, Result, Selection, Summary, TimeAxis, header::fold, summary::Tallies, time::Steps,
};

/// Periods that differ by more than this ratio cannot belong to one model.
const GROSS_RATIO: f64 = 1.2;
/// Steps and periods that differ by more than this share are worth a note.
const NOTED_SHARE: f64 = 0.01;

/// The counts of a scan, from which its [`Summary`] is made.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Account {
    pub(super) rows_used: usize,
    pub(super) episodes: usize,
    pub(super) counts: Counts,
    notes: Vec<Note>,
    /// The value columns of the first file.
    names: Option<FileNames>,
    periods: Option<PeriodRange>,
    pub(super) time_axis: Option<TimeAxis>,
    /// The name and the number of data rows of the file that was read last.
    pub(super) last_file: (String, usize),
}

/// What is counted row by row.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Counts {
    pub tallies: Tallies,
    pub steps: Steps,
}

/// What one file calls the value columns.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct FileNames {
    pub file: String,
    pub columns: Vec<ColumnName>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ColumnName {
    pub name: String,
    /// Whether the name only says where the column stands.
    pub is_position: bool,
}

/// The names and periods of the files with the shortest and the longest period.
#[derive(Clone, Serialize, Deserialize)]
struct PeriodRange {
    shortest: (String, f64),
    longest: (String, f64),
}

impl Account {
    /// Adds the account of the rows that come next.
    ///
    /// # Errors
    /// [`Error::DifferentPeriods`] if the two were sampled at different rates.
    pub fn merge(&mut self, later: Self) -> Result<()> {
        if let Some(names) = later.names {
            self.compare_names(names);
        }
        if let Some(PeriodRange { shortest, longest }) = later.periods {
            self.compare_periods(&shortest.0, shortest.1)?;
            self.compare_periods(&longest.0, longest.1)?;
        }
        for note in later.notes {
            self.note_once(note);
        }

        self.time_axis = self.time_axis.take().or(later.time_axis);
        self.rows_used += later.rows_used;
        self.episodes += later.episodes;
        self.counts.tallies.merge(later.counts.tallies);
        self.counts.steps.merge(&later.counts.steps);
        self.last_file = later.last_file;
        Ok(())
    }

    /// The summary of a whole log that was read with `selection`.
    ///
    /// # Errors
    /// If no row was usable.
    pub fn finish(self, selection: &Selection) -> Result<Summary> {
        let Counts { tallies, steps } = self.counts;
        let rows_set_aside = tallies.set_aside().map(|tally| tally.count).sum();
        if self.rows_used == 0 {
            let (file, rows) = self.last_file;
            return Err(match tallies.set_aside().next() {
                Some(tally) => Error::NoCompleteRows {
                    rows: rows_set_aside,
                    first: tally.first.clone(),
                },
                None => Error::NoRows { file, rows },
            });
        }

        let columns = self.names.into_iter().flat_map(|names| names.columns);
        let mut names = columns.map(|column| column.name);
        let mut summary = Summary {
            state_names: names.by_ref().take(selection.states.len()).collect(),
            input_names: names.take(selection.inputs.len()).collect(),
            rows_used: self.rows_used,
            episodes: self.episodes,
            dt: steps.mean(),
            time_axis: self.time_axis,
            rows_set_aside,
            notes: self.notes,
        };
        summary.notes.extend(tallies.into_notes());

        match selection.resample {
            Some(period) => summary.dt = Some(period.as_secs_f64()),
            None => {
                let note = unevenness(self.periods.as_ref(), &steps, &summary);
                summary.notes.extend(note);
            }
        }
        Ok(summary)
    }

    /// A thousand files from one logger would otherwise repeat its quirks a thousand times.
    pub(super) fn note_once(&mut self, note: Note) {
        let same_kind =
            (self.notes.iter_mut()).find(|other| discriminant(*other) == discriminant(&note));
        match (same_kind, note) {
            (Some(Note::TitleLines(all)), Note::TitleLines(more)) => all.count += more.count,
            (Some(_), _) => {}
            (None, note) => self.notes.push(note),
        }
    }

    pub(super) fn compare_names(&mut self, names: FileNames) {
        let Some(first) = &self.names else {
            self.names = Some(names);
            return;
        };

        let differ = |(expected, found): &(&ColumnName, &ColumnName)| {
            fold(&found.name) != fold(&expected.name) && !found.is_position && !expected.is_position
        };
        if let Some((expected, found)) = first.columns.iter().zip(&names.columns).find(differ) {
            self.note_once(Note::DifferentNames {
                file: names.file,
                name: found.name.clone(),
                expected: expected.name.clone(),
            });
        }
    }

    pub(super) fn compare_periods(&mut self, file: &str, period: f64) -> Result<()> {
        let this = (file.to_owned(), period);
        let PeriodRange { shortest, longest } = self.periods.get_or_insert_with(|| PeriodRange {
            shortest: this.clone(),
            longest: this.clone(),
        });
        if period < shortest.1 {
            *shortest = this;
        } else if period > longest.1 {
            *longest = this;
        }

        if longest.1 > GROSS_RATIO * shortest.1 {
            return Err(Error::DifferentPeriods {
                first: shortest.clone(),
                second: longest.clone(),
            });
        }
        Ok(())
    }
}

/// What to tell of steps that are not all equal. Other periods explain them, so jitter is noted
/// only without those.
fn unevenness(periods: Option<&PeriodRange>, steps: &Steps, summary: &Summary) -> Option<Note> {
    if let Some(periods) = periods {
        let (_, shortest) = periods.shortest;
        let (_, longest) = periods.longest;
        if longest > shortest * (1.0 + NOTED_SHARE) {
            return Some(Note::DifferentPeriods { shortest, longest });
        }
    }

    let dt = summary.dt?;
    let changes_rate = |note: &Note| matches!(note, Note::RateChanges { .. });
    let jitters = (steps.longest - dt).max(dt - steps.shortest) > NOTED_SHARE * dt;
    (jitters && !summary.notes.iter().any(changes_rate)).then_some(Note::Jitter {
        shortest: steps.shortest,
        longest: steps.longest,
    })
}
