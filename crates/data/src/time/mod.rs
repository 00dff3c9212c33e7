//! The time column: its values in seconds, its period and its gaps.

mod clock;
mod period;
mod stamp;

use self::{clock::Clock, period::Period};
pub(crate) use self::{
    period::{Step, Steps},
    stamp::Stamp,
};
use crate::{
    DateOrder, Error, Note, Result, Tally,
    labels::{Label, Labels},
    selection::Columns,
    table::{Row, Table},
};

/// The number of steps at the start of a file from which its period is estimated.
const SURVEYED_STEPS: usize = 20_000;

pub(crate) struct Timeline {
    clock: Clock,
    period: Option<Period>,
    /// What had to be assumed in order to read the times.
    pub notes: Vec<Note>,
}

impl Timeline {
    /// Looks ahead in the file, so that its first step can be judged as well as its last.
    ///
    /// Rows that are not `ordered` are independent, and their time need not advance.
    pub(crate) fn survey(
        table: &mut dyn Table,
        columns: &Columns,
        column: usize,
        date_order: Option<DateOrder>,
        ordered: bool,
    ) -> Result<Self> {
        let date_order = match date_order {
            Some(order) => order,
            None => find_date_order(table, columns, column)?,
        };
        let fresh = Clock::new(table.header(), column, date_order);

        // Collect the steps within episodes, and count those that do not advance.
        let mut clock = fresh.clone();
        let mut labels = Labels::default();
        let mut steps = Vec::new();
        let mut stalls = None;
        let mut previous = f64::NAN;
        for_each_row(table, columns, |table| {
            let time = clock.read(table)?;
            let label = match columns.episode {
                Some(episode) => labels.read(table, episode)?,
                None => Label::Same,
            };
            let step = time - previous;
            previous = time;

            if label == Label::Same && step.is_finite() {
                if step > 0.0 {
                    steps.push(step);
                } else {
                    Tally::add(&mut stalls, 1, || table.cell_place(column));
                }
            }
            Ok(steps.len() < SURVEYED_STEPS)
        })?;
        if let Some(stalls) = stalls.filter(|stalls| ordered && stalls.count > steps.len()) {
            return Err(Error::TimeStandsStill(stalls.first));
        }

        let period = Period::estimate(&steps);
        let file = || table.file().to_owned();
        let mut notes = Vec::new();
        if period.as_ref().is_some_and(|period| period.rounded) {
            notes.push(Note::RoundedTimes { file: file() });
        }
        if clock.assumed_hours {
            notes.push(Note::AssumedHours { file: file() });
        }
        if clock.assumed_seconds {
            notes.push(Note::AssumedSeconds { file: file() });
        }

        Ok(Self {
            clock: fresh,
            period,
            notes,
        })
    }

    pub(crate) fn period(&self) -> Option<f64> {
        self.period.as_ref().map(|period| period.mean)
    }

    /// The time of the current row in seconds. A missing time is not finite.
    pub(crate) fn read(&mut self, table: &dyn Table) -> Result<f64> {
        self.clock.read(table)
    }

    pub(crate) fn judge(&self, step: f64) -> Step {
        match &self.period {
            _ if step <= 0.0 => Step::Reversal,
            Some(period) if step <= period.longest_regular => Step::Regular,
            _ => Step::Gap,
        }
    }
}

/// Reads on until a date shows its order. If the date never changes, the order does not matter.
fn find_date_order(table: &mut dyn Table, columns: &Columns, column: usize) -> Result<DateOrder> {
    let mut order = None;
    let mut first = None;
    // The error to give if the selected dates differ and none shows the order.
    let mut doubt = None;

    // Rows outside the selected range are evidence too.
    table.rewind(&columns.used())?;
    let mut row = 0;
    while order.is_none()
        && let Some(kind) = table.advance()?
    {
        let selected = columns.rows.contains(&row);
        row += usize::from(kind.is_counted());
        let Some(text) = table.text(column) else {
            break;
        };
        if kind != Row::Data || crate::text::is_missing(text) {
            continue;
        }
        let Some(date) = Stamp::parse(text).and_then(|stamp| stamp.date) else {
            break;
        };

        order = date.evident_order();
        if selected && *first.get_or_insert(date) != date && doubt.is_none() {
            let value = String::from_utf8_lossy(text).into_owned();
            doubt = Some(Error::AmbiguousDate {
                place: table.cell_place(column),
                value,
            });
        }
    }

    match (order, doubt) {
        (None, Some(error)) => Err(error),
        (order, _) => Ok(order.unwrap_or(DateOrder::DayFirst)),
    }
}

/// Visits the selected data rows for as long as `visit` returns true.
fn for_each_row(
    table: &mut dyn Table,
    columns: &Columns,
    mut visit: impl FnMut(&dyn Table) -> Result<bool>,
) -> Result<()> {
    table.rewind(&columns.used())?;
    let mut row = 0;
    while row < columns.rows.end
        && let Some(kind) = table.advance()?
    {
        if kind == Row::Data && row >= columns.rows.start && !visit(table)? {
            break;
        }
        row += usize::from(kind.is_counted());
    }
    Ok(())
}
