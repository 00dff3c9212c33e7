//! The time column: its values in seconds, its direction, its period and its gaps.

mod axis;
pub(crate) mod calendar;
mod candidates;
mod clock;
mod date_order;
mod pace;
mod period;
mod stamp;
mod unit;

pub use self::{axis::TimeAxis, unit::TimeUnit};
pub(crate) use self::{
    candidates::{date_column, evident_columns, is_name},
    pace::{Pace, Rates},
    period::{Step, Steps},
    stamp::Stamp,
};
use self::{clock::Clock, date_order::Found, period::Period};
use crate::{
    Error, Note, ReadOptions, Result, Selection, Tally,
    labels::{Label, Labels},
    selection::Columns,
    table::{Row, Table},
};

/// The number of steps at the start of a file from which its period is estimated.
pub(crate) const SURVEYED_STEPS: usize = 20_000;
/// A file runs backwards if this many times as many steps go back as forth.
const BACKWARD_MAJORITY: usize = 4;

pub(crate) struct Timeline {
    clock: Clock,
    period: Option<Period>,
    /// Whether the newest row comes first.
    pub is_backward: bool,
    /// What had to be assumed in order to read the times.
    pub notes: Vec<Note>,
    pub axis: TimeAxis,
}

impl Timeline {
    /// Looks ahead in the file, so that its first step can be judged as well as its last.
    pub(crate) fn survey(
        table: &mut dyn Table,
        selection: &Selection,
        columns: &Columns,
        column: usize,
        options: &ReadOptions,
    ) -> Result<Self> {
        let file = table.file().to_owned();
        let mut notes = Vec::new();
        let found = match options.date_order {
            Some(order) => Found::Certain(order),
            None => date_order::find(table, columns, columns.date.unwrap_or(column))?,
        };
        let (Found::Certain(order) | Found::Likely(order)) = found;
        if let Found::Likely(order) = found {
            let file = file.clone();
            notes.push(Note::AssumedDateOrder { file, order });
        }

        let named = || TimeUnit::of_name(&table.header().names()[column]);
        let typed = table.kind(column)?.time_unit();
        let unit = typed.or(options.time_unit).or_else(named);
        let mut clock = Clock::new(column, columns.date, order, unit);
        let mut survey = Survey::of(table, selection, columns, clock.clone())?;

        // Independent rows need no order, and on a grid the last of equal stamps stands for them.
        let ordered = selection.next.is_empty();
        let is_backward = ordered && survey.turn_if_backward();
        clock.is_backward = is_backward;
        let may_stall = !ordered || (selection.resample.is_some() && !survey.forward.is_empty());
        if let Some(stalls) = survey.stalls.take()
            && stalls.count > survey.forward.len()
            && !may_stall
        {
            return Err(Error::TimeStandsStill(stalls.first));
        }

        if unit.is_none() {
            clock.unit = survey.guess_unit(&file, &mut notes);
        }
        let period = Period::estimate(&survey.forward);
        if is_backward {
            notes.push(Note::NewestFirst { file: file.clone() });
        }
        if period.as_ref().is_some_and(|period| period.rounded) {
            notes.push(Note::RoundedTimes { file: file.clone() });
        }
        if survey.clock.assumed_hours {
            notes.push(Note::AssumedHours { file });
        }

        let axis = match survey.clock.first_number {
            Some(first) => {
                let unit = clock.unit.unwrap_or(TimeUnit::Seconds);
                TimeAxis::of_numbers(unit.seconds(first), typed.is_none().then_some(unit))
            }
            None => TimeAxis {
                start: survey.clock.first_moment,
                ..TimeAxis::default()
            },
        };
        Ok(Self {
            axis,
            clock,
            period,
            is_backward,
            notes,
        })
    }

    pub(crate) fn period(&self) -> Option<f64> {
        self.period.as_ref().map(|period| period.mean)
    }

    /// The longest step that is no gap.
    pub(crate) fn longest_regular(&self) -> f64 {
        (self.period.as_ref()).map_or(0.0, |period| period.longest_regular)
    }

    /// The time of the current row in seconds since the origin. A missing time is not finite.
    pub(crate) fn read(&mut self, table: &dyn Table) -> Result<f64> {
        self.clock.read(table)
    }

    /// The same from the `cells` of a row as numbers, if those are all that it takes.
    #[inline]
    pub(crate) fn of_plain(&self, cells: &[f64]) -> Option<f64> {
        self.clock.of_plain(cells)
    }

    pub(crate) fn origin(&self) -> f64 {
        self.clock.origin()
    }

    /// Whether the column holds plain numbers, and not dates or clock times.
    pub(crate) fn is_numeric(&self) -> bool {
        self.clock.first_number.is_some()
    }

    pub(crate) fn judge(&self, step: f64) -> Step {
        if step <= 0.0 {
            Step::Reversal
        } else if step <= self.longest_regular() {
            Step::Regular
        } else {
            Step::Gap
        }
    }
}

/// The first steps within the episodes of a file.
struct Survey {
    /// The clock as it is after them.
    clock: Clock,
    /// The sizes of the steps that go forth and back.
    forward: Vec<f64>,
    backward: Vec<f64>,
    /// The steps that do not go forth.
    stalls: Option<Tally>,
}

impl Survey {
    fn of(
        table: &mut dyn Table,
        selection: &Selection,
        columns: &Columns,
        clock: Clock,
    ) -> Result<Self> {
        let mut survey = Self {
            clock,
            forward: Vec::new(),
            backward: Vec::new(),
            stalls: None,
        };
        let mut labels = Labels::default();
        let mut previous = f64::NAN;

        table.rewind(&columns.used())?;
        let mut row = 0;
        while row < columns.rows.end
            && survey.forward.len() + survey.backward.len() < SURVEYED_STEPS
            && let Some(kind) = table.advance()?
        {
            let is_selected = row >= columns.rows.start;
            row += usize::from(kind.is_counted());
            if kind == Row::Boundary {
                previous = f64::NAN;
            }
            if kind != Row::Data || !is_selected {
                continue;
            }

            let time = match survey.clock.read(table) {
                Err(Error::NotATime { .. }) if selection.skip_bad_times => f64::NAN,
                other => other?,
            };
            let label = match columns.episode {
                Some(episode) => labels.read(table, episode)?,
                None => Label::Same,
            };
            let step = time - std::mem::replace(&mut previous, time);
            if label == Label::Same && step.is_finite() {
                survey.add(step, table, columns);
            }
        }
        Ok(survey)
    }

    fn add(&mut self, step: f64, table: &dyn Table, columns: &Columns) {
        if step > 0.0 {
            return self.forward.push(step);
        }
        if step < 0.0 {
            self.backward.push(-step);
        }
        let place = || (columns.time).map_or_else(|| table.row_place(), |c| table.cell_place(c));
        Tally::add(&mut self.stalls, 1, place);
    }

    /// If nearly all steps go back, takes that for forth, and says so.
    fn turn_if_backward(&mut self) -> bool {
        let (back, forth) = (self.backward.len(), self.forward.len());
        let is_backward = back >= 2 && back >= BACKWARD_MAJORITY * forth;
        if is_backward {
            std::mem::swap(&mut self.forward, &mut self.backward);
            if let Some(stalls) = &mut self.stalls {
                stalls.count = stalls.count - back + forth;
            }
        }
        is_backward
    }

    /// The unit that the size of the stamps shows, in which the steps are then given. If it is
    /// seconds for want of any sign, `notes` get the doubts.
    fn guess_unit(&mut self, file: &str, notes: &mut Vec<Note>) -> Option<TimeUnit> {
        let first = self.clock.first_number?;
        let step = Period::estimate(&self.forward)?.mean;
        let file = file.to_owned();

        let could_be_days = unit::could_be_day_number(first);
        let of_days = (could_be_days && unit::is_step_of_days(step)).then_some(TimeUnit::Days);
        let of_epoch = TimeUnit::of_epoch(first).filter(|of| unit::is_plausible(of.seconds(step)));
        let guess = of_epoch.or(of_days);
        match guess {
            Some(unit) => {
                for step in &mut self.forward {
                    *step = unit.seconds(*step);
                }
                notes.push(Note::AssumedUnit { file, unit });
            }
            None if could_be_days => notes.push(Note::AssumedSeconds { file }),
            None if !unit::is_plausible(step) => {
                notes.push(Note::ImplausiblePeriod { file, period: step });
            }
            None => {}
        }
        guess
    }
}
