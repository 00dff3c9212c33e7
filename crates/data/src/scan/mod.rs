//! One pass over the files of a source.

mod account;
mod file;
mod grid;
mod plain;
mod reversal;
mod rows;
mod state;

use std::ops::Range;

pub use self::account::Account;
pub(crate) use self::state::Scan;
use self::{
    account::{ColumnName, FileNames},
    file::FileScan,
    rows::Rows,
};
use crate::{
    Error, ReadOptions, Result,
    header::positional_name,
    selection::Columns,
    table::Table,
    time::{self, Timeline},
};

/// What an [`Excerpt`](crate::Excerpt) knows of the frame around it.
pub(crate) struct Surroundings<'a> {
    pub lead: Box<dyn Table + 'a>,
    pub own: Range<usize>,
}

impl<'a> Scan<'a> {
    /// Begins the next file.
    pub(crate) fn file<'s>(
        &'s mut self,
        mut table: Box<dyn Table + 's>,
        surroundings: Option<Surroundings<'s>>,
        size: u64,
        options: &ReadOptions,
    ) -> Result<FileScan<'s, 'a>> {
        let mut columns = self.selection.resolve(table.file(), table.header())?;
        self.account.compare_names(names_in(&*table, &columns));

        let (timeline, own) = match surroundings {
            Some(Surroundings { mut lead, own }) => {
                let timeline = self.timeline(&mut *lead, &mut columns, options)?;
                self.check_local(table.file(), timeline.as_ref())?;
                (timeline, own)
            }
            None => {
                let timeline = self.timeline(&mut *table, &mut columns, options)?;
                (timeline, 0..usize::MAX)
            }
        };

        table.rewind(&columns.used())?;
        for note in table.notes() {
            self.account.note_once(note);
        }
        FileScan::new(Rows::new(self, table, columns, timeline, own)?, size)
    }

    /// Surveys the time column, if there is one, and enters its column of dates in `columns`.
    fn timeline(
        &mut self,
        table: &mut dyn Table,
        columns: &mut Columns,
        options: &ReadOptions,
    ) -> Result<Option<Timeline>> {
        let Some(column) = columns.time else {
            return Ok(None);
        };
        let is_free = |date: &usize| !columns.used().contains(date);
        columns.date = time::date_column(table, column)?.filter(is_free);

        let selection = self.selection;
        let timeline = Timeline::survey(table, selection, columns, column, options)?;
        let keeps_period = selection.next.is_empty() && selection.resample.is_none();
        if let Some(period) = timeline.period().filter(|_| keeps_period) {
            self.account.compare_periods(table.file(), period)?;
        }
        for note in &timeline.notes {
            self.account.note_once(note.clone());
        }
        (self.account.time_axis).get_or_insert_with(|| timeline.axis.clone());
        Ok(Some(timeline))
    }

    /// Refuses to read an excerpt in ways that depend on rows far from it.
    fn check_local(&self, file: &str, timeline: Option<&Timeline>) -> Result<()> {
        let refuse = |kind, remedy| {
            Err(Error::Unsupported {
                file: file.to_owned(),
                kind,
                remedy,
            })
        };
        if self.selection.resample.is_some() {
            return refuse(
                "a partitioned frame that is to be resampled",
                "resample it first, or give its files, each of which gets a grid of its own",
            );
        }
        if self.selection.rows.is_some() {
            return refuse(
                "a partitioned frame of which only some rows are chosen",
                "cut the frame itself, and leave out --rows",
            );
        }
        if timeline.is_some_and(|timeline| timeline.is_backward) {
            return refuse(
                "a partitioned frame with its newest row first",
                "sort it by time",
            );
        }
        Ok(())
    }
}

fn names_in(table: &dyn Table, columns: &Columns) -> FileNames {
    let name_of = |&column: &usize| {
        let name = table.header().unique_name(column);
        ColumnName {
            is_position: name == positional_name(column),
            name,
        }
    };
    FileNames {
        file: table.file().to_owned(),
        columns: columns.values.iter().map(name_of).collect(),
    }
}
