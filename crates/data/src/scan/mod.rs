//! One pass over the files of a source: what is carried from file to file.

mod file;
mod grid;
mod reversal;
mod rows;

use std::mem::discriminant;

use self::{file::FileScan, rows::Rows};
use crate::{
    Error, Note, ReadOptions, Result, Selection, Summary,
    header::{fold, positional_name},
    selection::Columns,
    summary::Tallies,
    table::Table,
    time::{self, Steps, Timeline},
};

/// Periods that differ by more than this ratio cannot belong to one model.
const GROSS_RATIO: f64 = 1.2;
/// Steps and periods that differ by more than this share are worth a note.
const NOTED_SHARE: f64 = 0.01;

/// The names and periods of the files with the shortest and the longest period.
struct PeriodRange {
    shortest: (String, f64),
    longest: (String, f64),
}

pub(crate) struct Scan<'a> {
    selection: &'a Selection,
    summary: Summary,
    tallies: Tallies,
    steps: Steps,
    /// The names of the value columns in the first file.
    names: Vec<String>,
    periods: Option<PeriodRange>,
    files_done: usize,
    bytes_done: u64,
    /// The name and the number of data rows of the file that was read last.
    last_file: (String, usize),
}

impl<'a> Scan<'a> {
    pub(crate) fn new(selection: &'a Selection) -> Result<Self> {
        selection.validate()?;
        Ok(Self {
            selection,
            summary: Summary::default(),
            tallies: Tallies::default(),
            steps: Steps::default(),
            names: Vec::new(),
            periods: None,
            files_done: 0,
            bytes_done: 0,
            last_file: Default::default(),
        })
    }

    /// Begins the next file.
    pub(crate) fn file<'s>(
        &'s mut self,
        mut table: Box<dyn Table + 's>,
        size: u64,
        options: &ReadOptions,
    ) -> Result<FileScan<'s, 'a>> {
        let mut columns = self.selection.resolve(table.file(), table.header())?;
        self.compare_names(&*table, &columns);

        let mut timeline = None;
        if let Some(column) = columns.time {
            let is_free = |date: &usize| !columns.used().contains(date);
            columns.date = time::date_column(&mut *table, column).filter(is_free);

            let selection = self.selection;
            let surveyed = Timeline::survey(&mut *table, selection, &columns, column, options)?;
            let keeps_period = selection.next.is_empty() && selection.resample.is_none();
            if let Some(period) = surveyed.period().filter(|_| keeps_period) {
                self.compare_periods(table.file(), period)?;
            }
            for note in &surveyed.notes {
                self.note_once(note.clone());
            }
            timeline = Some(surveyed);
        }

        table.rewind(&columns.used())?;
        for note in table.notes() {
            self.note_once(note);
        }
        FileScan::new(Rows::new(self, table, columns, timeline), size)
    }

    pub(crate) fn finish(self) -> Result<Summary> {
        let Self {
            selection,
            mut summary,
            tallies,
            steps,
            mut names,
            periods,
            ..
        } = self;
        summary.rows_set_aside = tallies.set_aside().map(|tally| tally.count).sum();
        if summary.rows_used == 0 {
            let (file, rows) = self.last_file;
            return Err(match tallies.set_aside().next() {
                Some(tally) => Error::NoCompleteRows {
                    rows: summary.rows_set_aside,
                    first: tally.first.clone(),
                },
                None => Error::NoRows { file, rows },
            });
        }

        summary.state_names = names.drain(..selection.states.len()).collect();
        summary.input_names = names.drain(..selection.inputs.len()).collect();
        summary.notes.extend(tallies.into_notes());
        if let Some(period) = selection.resample {
            summary.dt = Some(period.as_secs_f64());
            return Ok(summary);
        }
        summary.dt = steps.mean();

        // Other periods explain uneven steps, so jitter is noted only without them.
        let changes_rate = |note: &Note| matches!(note, Note::RateChanges { .. });
        if let Some(PeriodRange {
            shortest: (_, shortest),
            longest: (_, longest),
        }) = periods
            && longest > shortest * (1.0 + NOTED_SHARE)
        {
            summary
                .notes
                .push(Note::DifferentPeriods { shortest, longest });
        } else if let Some(dt) = summary.dt
            && !summary.notes.iter().any(changes_rate)
            && (steps.longest - dt).max(dt - steps.shortest) > NOTED_SHARE * dt
        {
            summary.notes.push(Note::Jitter {
                shortest: steps.shortest,
                longest: steps.longest,
            });
        }
        Ok(summary)
    }

    /// A thousand files from one logger would otherwise repeat its quirks a thousand times.
    fn note_once(&mut self, note: Note) {
        let notes = &mut self.summary.notes;
        let same_kind = notes
            .iter_mut()
            .find(|other| discriminant(*other) == discriminant(&note));
        match (same_kind, note) {
            (Some(Note::TitleLines(all)), Note::TitleLines(more)) => all.count += more.count,
            (Some(_), _) => {}
            (None, note) => notes.push(note),
        }
    }

    fn compare_names(&mut self, table: &dyn Table, columns: &Columns) {
        for (position, &column) in columns.values.iter().enumerate() {
            let name = table.header().unique_name(column);
            let Some(expected) = self.names.get(position).cloned() else {
                self.names.push(name);
                continue;
            };
            let unnamed = positional_name(column);
            if fold(&name) != fold(&expected) && name != unnamed && expected != unnamed {
                let file = table.file().to_owned();
                self.note_once(Note::DifferentNames {
                    file,
                    name,
                    expected,
                });
            }
        }
    }

    fn compare_periods(&mut self, file: &str, period: f64) -> Result<()> {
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
