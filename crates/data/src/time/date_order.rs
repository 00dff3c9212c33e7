//! Finds whether the day or the month comes first in dates such as `01/02/2024`.

use super::stamp::{Date, Stamp};
use crate::{
    DateOrder, Error, Result,
    missing::is_missing,
    selection::Columns,
    table::{Row, Table},
};

/// With this many rows to a date, the period does not depend on the order.
const ROWS_PER_DATE: usize = 3;
const ORDERS: [DateOrder; 2] = [DateOrder::DayFirst, DateOrder::MonthFirst];

pub(super) enum Found {
    /// A date shows it, or it does not matter.
    Certain(DateOrder),
    /// Under it, more of the dates follow on the day before.
    Likely(DateOrder),
}

/// Reads on until a date shows its order. Rows outside the selected range are evidence too.
pub(super) fn find(table: &mut dyn Table, columns: &Columns, column: usize) -> Result<Found> {
    let mut changes = Changes::default();
    let mut has_dates = false;

    table.rewind(&columns.used())?;
    let mut row = 0;
    while let Some(kind) = table.advance()? {
        let is_selected = columns.rows.contains(&row);
        row += usize::from(kind.is_counted());
        if kind != Row::Data {
            continue;
        }
        let Some(text) = table.text(column) else {
            break;
        };

        let Some(date) = Stamp::parse(text).and_then(|stamp| stamp.date) else {
            if has_dates || is_missing(text) {
                continue;
            }
            break;
        };
        has_dates = true;
        if let Some(order) = date.evident_order() {
            return Ok(Found::Certain(order));
        }
        if is_selected {
            changes.add(date, || Error::AmbiguousDate {
                place: table.cell_place(column),
                value: String::from_utf8_lossy(text).into_owned(),
            });
        }
    }
    changes.verdict()
}

/// How the dates of the selected rows follow on each other.
#[derive(Default)]
struct Changes {
    last: Option<Date>,
    rows: usize,
    count: usize,
    /// For each order, the changes that go to a neighbouring day.
    by_one_day: [usize; 2],
    /// The error to give if they leave the order open.
    doubt: Option<Error>,
}

impl Changes {
    fn add(&mut self, date: Date, doubt: impl FnOnce() -> Error) {
        self.rows += 1;
        let Some(last) = self.last.replace(date).filter(|&last| last != date) else {
            return;
        };

        self.count += 1;
        self.doubt.get_or_insert_with(doubt);
        for (count, order) in self.by_one_day.iter_mut().zip(ORDERS) {
            let days = date.days(order).zip(last.days(order));
            *count += usize::from(days.is_some_and(|(now, before)| now.abs_diff(before) == 1));
        }
    }

    fn verdict(self) -> Result<Found> {
        match self.doubt {
            None => Ok(Found::Certain(DateOrder::DayFirst)),
            Some(doubt) if self.rows < ROWS_PER_DATE * (self.count + 1) => Err(doubt),
            Some(_) => {
                let [day_first, month_first] = self.by_one_day;
                Ok(Found::Likely(ORDERS[usize::from(month_first > day_first)]))
            }
        }
    }
}
